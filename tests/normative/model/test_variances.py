import numpy as np
import pytest
from norms_tables import build, patient

from vfcortex.normative.model.scales import DB
from vfcortex.normative.model.variances import endpoint_variances, retest
from vfcortex.simulate.cohort import Population, simulate_cohort

POPULATION = Population(visit_sd=0.1, visit_sector_sd=0.08, noise=0.001, correlation=0.5)
LAYOUTS = ["ring-quadrant", "field"]


@pytest.fixture(scope="module")
def norms():
    return build(simulate_cohort(150, POPULATION, visits=3, layouts=LAYOUTS))


def test_repeat_visits_give_back_the_planted_variances(norms):
    limits = retest(norms, patient())
    assert limits.repeated
    assert limits.gain_df == 300
    covariance = limits.covariance / np.outer(limits.loading, limits.loading) / DB**2
    assert np.sqrt(np.diag(covariance)) == pytest.approx(np.hypot(0.1, 0.08), rel=0.1)
    # Neighbours share the day's gain and half of the rest.
    assert covariance[0, 1] == pytest.approx(0.1**2 + 0.5 * 0.08**2, rel=0.15)


def test_a_lone_sector_carries_gain_and_sector_together(norms):
    limits = retest(norms, patient(layouts=["field"]))
    whole = limits.gain_variance + limits.sector_variance[0] / limits.loading[0] ** 2
    assert np.sqrt(whole) == pytest.approx(DB * np.hypot(0.1, 0.08), rel=0.1)


def test_an_endpoint_is_split_between_people_and_visits(norms):
    found = endpoint_variances(norms, patient().head(1), endpoint=lambda v: np.log(v[:, 0]))
    assert np.sqrt(found.person) == pytest.approx(np.hypot(0.2, 0.15), rel=0.15)
    assert np.sqrt(found.visit) == pytest.approx(np.hypot(0.1, 0.08), rel=0.1)


def test_without_repeat_visits_the_limits_are_wider_and_say_so(norms):
    once = retest(build(simulate_cohort(20, POPULATION, eyes=("OD", "OS"))), patient())
    assert not once.repeated
    assert "between 20 controls" in once.basis
    assert once.gain_variance > 2 * retest(norms, patient()).gain_variance


def test_a_measure_that_the_norms_lack_has_no_variances(norms):
    assert retest(norms, patient(measures=[("auc", None)])) is None
    assert endpoint_variances(norms, patient(layouts=["24-2"])) is None
