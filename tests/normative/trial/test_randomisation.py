from itertools import combinations

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from small_trial import effect, make_study, one_endpoint

from vfcortex.errors import VfcortexWarning
from vfcortex.normative.trial.randomisation import allocations, randomisation_p


def one_stratum(active):
    return active, np.zeros(len(active), int)


def test_one_visit_matches_refitting_ancova_for_every_allocation():
    rng = np.random.default_rng(0)
    baseline, active = rng.normal(size=9), np.arange(9) < 4
    change = rng.standard_t(3, 9) - baseline + active
    change[2] = np.nan

    def t(chosen):
        design = np.column_stack([np.isin(range(9), chosen), np.ones(9), baseline])
        return abs(sm.OLS(change, design, missing="drop").fit().tvalues[0])

    every = np.array([t(chosen) for chosen in combinations(range(9), 4)])
    found = randomisation_p(change[:, None], baseline[:, None], *one_stratum(active))
    assert found == pytest.approx(np.mean(every >= every[0] - 1e-9))


def test_a_large_trial_samples_allocations_and_matches_scipy():
    rng, active = np.random.default_rng(1), np.arange(30) < 15
    y = rng.exponential(size=30) + 1.3 * active
    expected = stats.permutation_test(
        (y[active], y[~active]), lambda a, b, axis: a.mean(axis) - b.mean(axis), rng=rng
    ).pvalue
    found = randomisation_p(y[:, None], np.empty((30, 0)), *one_stratum(active))
    assert 0.02 < expected < 0.5
    assert found == pytest.approx(expected, abs=0.015)


def test_with_no_effect_the_mixed_models_p_is_uniform_over_the_allocations():
    """That is what makes the test exact, whatever the distribution and the missing visits."""
    rng = np.random.default_rng(2)
    y, baseline = np.cumsum(rng.exponential(size=(8, 2)), axis=1), rng.normal(size=(8, 1))
    y[0, 1] = y[5, 0] = np.nan
    every = allocations(*one_stratum(np.arange(8) < 4)).astype(bool)
    p = np.sort([randomisation_p(y, baseline, *one_stratum(active))[1] for active in every])
    # An allocation and its mirror image tie.
    np.testing.assert_allclose(p, np.repeat(np.arange(2, 71, 2), 2) / 70)


@pytest.mark.parametrize("size", [4, 12])
def test_allocations_keep_each_arms_size_in_each_stratum(size):
    strata, active = np.repeat([0, 1], size), np.tile(np.arange(size) % 4 == 0, 2)
    rows = allocations(active, strata)
    assert len(rows) == {4: 4 * 4, 12: 10_000}[size]
    assert (rows.reshape(-1, 2, size).sum(axis=2) == size // 4).all()
    assert (rows == active).all(axis=1).any()


def test_complete_separation_gives_the_smallest_p_that_the_design_allows(tmp_path):
    study = make_study(tmp_path, noise=0.01)
    plan = one_endpoint(responder={"gain": 0.5})
    for analysis in ("ancova", "mmrm", "responder"):
        assert effect(study.analyse(**plan), analysis)["p_randomisation"] == pytest.approx(2 / 70)
    study.people["block"] = list("AABBCCDD")
    paired = study.analyse(randomisation={"strata": ["block"]})
    assert effect(paired, "ancova")["p_randomisation"] == pytest.approx(2 / 2**4)
    assert np.isnan(effect(paired, "fellow-eye")["p_randomisation"])


def test_strata_that_differ_only_in_case_are_kept_apart_with_a_warning(tmp_path):
    study = make_study(tmp_path, noise=0.01)
    study.people["genotype"] = ["Aa"] * 4 + ["aa"] * 4
    with pytest.warns(VfcortexWarning, match="in genotype, Aa.* aa differ only in case"):
        trial = study.analyse(randomisation={"strata": ["genotype"]})
    assert effect(trial, "ancova")["p_randomisation"] == pytest.approx(2 / 6**2)


def test_when_nobody_responds_p_is_1(tmp_path):
    trial = make_study(tmp_path).analyse(**one_endpoint(responder={"gain": 99}))
    assert effect(trial, "responder")["p_randomisation"] == 1


def test_the_plan_can_let_re_randomisation_decide(tmp_path):
    study, (test,) = make_study(tmp_path, 3, noise=0.01), one_endpoint()["tests"]
    assert study.analyse().tables["tests"]["outcome"][0] == "benefit"
    decided = study.analyse(tests=[test | {"p_value": "re-randomisation"}]).tables["tests"].iloc[0]
    assert (decided["outcome"], decided["p_adjusted"]) == ("not significant", pytest.approx(2 / 20))
