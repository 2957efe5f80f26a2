import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from vfcortex.normative.trial.linear import NotEstimable, ancova, paired
from vfcortex.normative.trial.mixed import fit_mixed


def two_arms(seed, n=12, visits=3):
    """Values, and a design with an intercept and an arm effect for each visit."""
    rng = np.random.default_rng(seed)
    y = np.cumsum(rng.normal(size=(n, visits)), axis=1)
    columns = np.column_stack([np.ones(n), np.arange(n) % 2])
    return y, np.array([np.kron(np.eye(visits), person) for person in columns])


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_with_nothing_missing_it_is_students_t_test(seed):
    y, design = two_arms(seed)
    effect = fit_mixed(y, design).contrast(np.eye(6)[-1])
    expected = stats.ttest_ind(y[1::2, -1], y[::2, -1])
    assert (effect.p, effect.df) == pytest.approx((expected.pvalue, 10), rel=1e-4)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([1e-4, 1e4]))
def test_the_units_and_the_order_of_people_make_no_difference(seed, unit):
    y, design = two_arms(seed, n=16)
    y[0, 1:] = y[3, 2] = y[4, 0] = np.nan
    plain = fit_mixed(y, design).contrast(np.eye(6)[-1])
    other = fit_mixed(unit * y[::-1], design[::-1]).contrast(np.eye(6)[-1])
    assert (other.value / unit, other.p) == pytest.approx((plain.value, plain.p), abs=1e-4)


def test_dropout_that_depends_on_earlier_values_biases_completers_but_not_the_model():
    y, design = two_arms(0, n=2000, visits=2)
    y[(np.arange(2000) % 2 == 1) & (y[:, 0] < 0), 1] = np.nan
    assert np.nanmean(y[1::2, 1]) - np.mean(y[::2, 1]) > 0.6
    assert abs(fit_mixed(y, design).contrast(np.eye(4)[-1]).value) < 0.15


def test_visits_that_nobody_shares_fall_back_to_a_simpler_covariance():
    y, design = two_arms(1, n=16)
    y = y[:, :1] + np.random.default_rng(2).normal(size=y.shape)
    y[:8, 0] = y[8:, 2] = np.nan
    assert fit_mixed(y, design).structure == "common-covariance"


def test_baselines_that_are_all_at_the_floor_leave_a_t_test():
    change, arm = two_arms(2)[0][:, 0], np.arange(12) % 2
    effect = ancova(change, arm, 2, np.full((12, 1), -13.98)).contrast(np.array([1, -1]))
    assert effect.p == pytest.approx(stats.ttest_ind(change[::2], change[1::2]).pvalue)


def test_a_covariate_that_is_the_arm_in_disguise_is_refused():
    arm = np.arange(12) % 2
    with pytest.raises(NotEstimable, match="told apart"):
        ancova(two_arms(2)[0][:, 0], arm, 2, 5.0 * arm[:, None])


def test_identical_differences_give_no_p_value():
    with pytest.raises(NotEstimable, match="do not vary"):
        paired(np.full(6, 0.1))


def test_adjustment_removes_the_false_gain_from_treating_the_worse_eye():
    before, after = np.random.default_rng(0).normal(size=(2, 500))
    before = -np.abs(before)
    assert paired(after - before).p < 1e-10
    assert paired(after - before, before).p > 0.05
