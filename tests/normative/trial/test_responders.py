import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.proportion import confint_proportions_2indep

from vfcortex.normative.trial import responders
from vfcortex.normative.trial.endpoint import Responder

counts = st.integers(1, 40).flatmap(lambda n: st.tuples(st.integers(0, n), st.just(n)))


@given(counts)
def test_the_exact_interval_is_scipys(count):
    expected = stats.binomtest(*count).proportion_ci(0.9)
    assert responders.exact_interval(*count, 0.1) == pytest.approx(tuple(expected), abs=1e-9)


@given(counts, st.sampled_from([0.01, 0.2, 0.6]))
def test_the_binomial_test_agrees_with_its_interval(count, chance):
    lower, upper = responders.exact_interval(*count, 0.05)
    assert (responders.binomial_p(*count, chance) < 0.05) == (not lower <= chance <= upper)


@given(counts, counts)
def test_the_interval_for_a_difference_is_statsmodels(one, other):
    expected = confint_proportions_2indep(*one, *other, method="newcomb")
    assert responders.difference_interval(one, other, 0.05) == pytest.approx(expected, abs=1e-9)


def test_a_rule_counts_sectors_or_else_takes_their_mean():
    change = np.array([[0.7 - 0.2, 0.5, -3], [2, 0, np.nan], [np.nan] * 3])
    by_count = responders.responded(Responder(gain=0.5, min_sectors=2), change)
    np.testing.assert_equal(by_count, [1, 0, np.nan])
    np.testing.assert_equal(responders.responded(Responder(gain=0.5), change), [0, 1, np.nan])
    assert responders.tally(Responder(gain=0.5), by_count) == (1, 3)
    assert responders.tally(Responder(gain=0.5, missing="exclude"), by_count) == (1, 2)
