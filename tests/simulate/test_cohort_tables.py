from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from vfcortex.normative.method import methods
from vfcortex.simulate.cohort import (
    VARIATIONS,
    Defect,
    Loss,
    Population,
    Variation,
    everywhere,
    region,
    simulate_cohort,
)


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


AREAS, SLOPES = ("V1", "V2", "V3"), (("slope", 0.3), ("slope", 3.0))


def log_values(n, variation, **design):
    """(person, visit, eye, area, frequency, ring, quadrant), less the mean over people."""
    table = simulate_cohort(n, variation=replace(variation, noise=0), measures=SLOPES, **design)
    sizes = [table[name].nunique() for name in ("session_id", "eye", "area")]
    values = np.log(table["value"].to_numpy().reshape(n, *sizes, 2, 5, 4))
    return values - values.mean(axis=0)


def test_an_anova_finds_the_papers_variance_components():
    # Chow-Wing-Bom et al., Table A3, by frequency (0), ring (1) and quadrant (2) within person.
    paper = {(): 0.3, (1,): 1.18, (2,): 0.93, (1, 2): 2.03}
    paper |= {(0,): 1.0, (0, 1): 0.76, (0, 2): 0.31, (0, 1, 2): 1.2}
    values = log_values(4000, Variation(eye_share=0, day_sd=0))[:, 0, 0, 0]
    levels = values.shape[1:]
    mean_squares, expectations = [], []
    for term in paper:
        effect = values
        for factor in range(3):
            mean = effect.mean(axis=factor + 1, keepdims=True)
            effect = effect - mean if factor in term else np.broadcast_to(mean, values.shape)
        df = (len(values) - 1) * np.prod([levels[factor] - 1 for factor in term])
        mean_squares.append((effect**2).sum() / df)
        repeats = [np.prod(levels) / np.prod([levels[f] for f in other]) for other in paper]
        expectations.append(np.multiply(repeats, [set(term) <= set(other) for other in paper]))
    found = np.linalg.solve(expectations, mean_squares) * sum(paper.values()) / 0.28**2
    assert found == pytest.approx(list(paper.values()), rel=0.05, abs=0.05)


@pytest.mark.parametrize(("total_sd", "correlation"), [(0.28, 0.4), (0.2, 0.85)])
def test_areas_eyes_and_days_differ_as_much_as_asked(total_sd, correlation):
    variation = Variation(total_sd=total_sd, area_correlation=correlation)
    values = log_values(400, variation, visits=2, eyes=("OD", "OS"), areas=AREAS[:2])
    pattern = np.diff(values[:, 0].mean(axis=1), axis=-1)
    found = np.corrcoef(pattern[:, 0].ravel(), pattern[:, 1].ravel())[0, 1]
    assert found == pytest.approx(correlation, abs=0.03)
    assert np.diff(values, axis=2).std() / 2**0.5 == pytest.approx(total_sd / 4, rel=0.04)
    days = np.diff(values, axis=1).reshape(400, -1)
    assert days.std() / 2**0.5 == pytest.approx(0.08, rel=0.1)
    assert np.ptp(days, axis=1).max() < 1e-9


def test_the_other_cohorts_have_the_shapes_that_they_are_named_for():
    def drawn(name):
        values = log_values(1000, replace(VARIATIONS[name], day_sd=0)).reshape(1000, -1)
        return values, (values - values.mean(axis=1, keepdims=True)).ravel()

    values, pattern = drawn("gain")
    assert 1 - pattern.var() / values.var() == pytest.approx(0.7, abs=0.06)
    assert stats.skew(drawn("skewed")[0].ravel()) == pytest.approx(-0.9, abs=0.15)
    assert stats.kurtosis(drawn("heavy-tailed")[0].ravel()) > 3
    assert stats.skew(drawn("dips")[1]) == pytest.approx(-0.9, abs=0.25)


def test_blind_sectors_hold_noise_of_the_stated_size_and_layouts_agree():
    table = simulate_cohort(500, layouts=["ring-quadrant", "field"], losses=[Loss(everywhere, 0)])
    assert (table["se"] * np.sqrt(table["area_mm2"])).to_numpy() == pytest.approx(1.5)
    assert stats.kstest(table["value"] / table["se"], "norm").pvalue > 0.001
    assert (table["status"] == "floor").mean() == pytest.approx(0.95, abs=0.01)
    table = simulate_cohort(1, layouts=["ring-quadrant", "field"])
    mean = np.average(table["value"][:20], weights=table["area_mm2"][:20])
    assert table["value"].iloc[20] == pytest.approx(mean)


def test_a_loss_can_be_confined_to_an_area_and_a_frequency():
    design = {"variation": Variation(noise=0), "areas": AREAS, "measures": SLOPES, "visits": 2}
    sector = "2.5-4.5/lower-left"
    loss = Loss(region("ring-quadrant", sector), 0.5, visits=[2], areas=["V2"], frequencies=[3])
    table = simulate_cohort(1, losses=[loss], **design)
    table["ratio"] = (table["value"] / simulate_cohort(1, **design)["value"]).round(9)
    columns = ["session_id", "area", "spatial_frequency", "sector", "ratio"]
    assert table.query("ratio != 1")[columns].to_numpy().tolist() == [
        ["ses-2", "V2", 3, sector, 0.5]
    ]


@pytest.mark.parametrize(
    "people", [{"variation": Variation(noise=0)}, {"population": Population(noise=0)}]
)
def test_points_and_the_profile_show_a_ring_scotoma_where_it_is(people):
    design = {"layouts": ["24-2-points", "10-2-points", "profile"], **people}
    table = simulate_cohort(1, losses=[Loss(Defect("ring").covers, 0)], **design)
    ratio = table["value"] / simulate_cohort(1, **design)["value"]
    kept = dict(zip(table["layout"] + " " + table["sector"], ratio, strict=True))
    assert kept["24-2-points L3U3"] < 0.1 < 0.9 < kept["24-2-points L9U9"]
    assert kept["10-2-points R5D1"] < 0.1 < 0.9 < kept["10-2-points R1D1"]
    assert (kept["profile 1.5-2.5"], kept["profile 4.5-5.5"]) == (1, 0)


def test_tables_hold_the_whole_method_record():
    (method,) = methods(simulate_cohort(2))
    assert None not in method.model_dump().values()
