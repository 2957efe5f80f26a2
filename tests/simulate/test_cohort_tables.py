import numpy as np
import pytest
from scipy import stats

from vfcortex.simulate.cohort import Loss, Population, region, simulate_cohort


def logs(population):
    table = simulate_cohort(3000, population, layouts=["ring"])
    return np.log(table["value"].to_numpy().reshape(3000, 5))


def test_sectors_share_a_gain_and_neighbours_share_more():
    covariance = np.cov(logs(Population(0.2, 0.3, 0, 0, noise=0, correlation=0.5)).T)
    assert covariance[0] == pytest.approx(0.2**2 + 0.3**2 * 0.5 ** np.arange(5), abs=0.008)


@pytest.mark.parametrize(("tails", "skewness"), [("left-skewed", -1), ("right-skewed", 1)])
def test_skewed_effects_keep_their_sd(tails, skewness):
    gain = logs(Population(0.2, 0, 0, 0, noise=0, tails=tails))[:, 0]
    assert gain.std() == pytest.approx(0.2, rel=0.05)
    assert stats.skew(gain) == pytest.approx(skewness, abs=0.2)


def test_a_loss_touches_only_the_person_eye_visit_and_place_asked_for():
    design = {
        "population": Population(noise=0),
        "visits": 2,
        "eyes": ("OD", "OS"),
        "layouts": ["24-2"],
    }
    loss = Loss(region("24-2", "L9U3"), 0.25, eyes=["OS"], visits=[2], people=[3])
    table = simulate_cohort(3, losses=[loss], **design)
    table["ratio"] = table["value"] / simulate_cohort(3, **design)["value"]
    changed = table.loc[
        table["ratio"] < 1, ["participant_id", "session_id", "eye", "sector", "ratio"]
    ]
    assert changed.to_numpy().tolist() == [["sub-c03", "ses-2", "OS", "L9U3", 0.25]]
