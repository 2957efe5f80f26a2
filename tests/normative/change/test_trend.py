from itertools import permutations

import numpy as np
import pytest
from scipy import stats

from vfcortex.normative.change.events import streaks
from vfcortex.normative.change.trend import fit_trends, permutation_test

TIME = np.array([0, 0.4, 1.1, 1.5, 3.0])


def test_the_permutation_test_matches_one_worked_by_brute_force():
    values = np.random.default_rng(0).normal(size=(5, 3)) - 0.3 * TIME[:, None]
    for side, ours in zip(("less", "greater"), permutation_test(TIME, values), strict=False):
        orders = np.array(list(permutations(TIME)))[:, :, None]
        p = stats.pearsonr(orders, values[None], alternative=side, axis=1).pvalue
        sums = -np.log(p).sum(axis=1)
        assert ours == pytest.approx(np.mean(sums >= sums[0]))


@pytest.mark.parametrize(("visits", "smallest"), [(3, 1 / 6), (4, 1 / 24), (12, 1 / 2000)])
def test_p_is_never_below_one_over_the_number_of_orders(visits, smallest):
    time = np.arange(visits, dtype=float)
    falling = np.column_stack([-time, np.ones(visits)])
    assert permutation_test(time, falling) == pytest.approx((smallest, 1, smallest))


def test_two_visits_or_one_date_give_no_permutation_test():
    assert np.isnan(permutation_test(TIME[:2], np.eye(2))).all()
    assert np.isnan(permutation_test(np.zeros(3), np.eye(3))).all()


def test_a_trend_uses_the_norms_variance_until_the_visits_contradict_it():
    wobble = np.array([1, -1, 1, -1, 1.0])
    values = np.column_stack([2 * TIME + 0.01 * wobble, 2 * TIME + 5 * wobble])
    fit = fit_trends(TIME, values, np.full((5, 2), 0.04), np.array([30, 30]))
    reach = stats.t.ppf(0.975, 30) * 0.2 / np.linalg.norm(TIME - TIME.mean())
    assert fit["upper"][0] - fit["trend"][0] == pytest.approx(reach)
    line = stats.linregress(TIME, values[:, 1])
    assert fit["lower"][1] == pytest.approx(line.slope - stats.t.ppf(0.975, 3) * line.stderr)
    assert fit["intercept"][1] == pytest.approx(line.intercept)


def test_a_missed_test_does_not_break_a_streak_but_a_reversal_does():
    worse = np.array([[0.01], [np.nan], [0.01], [0.99], [0.5], [0.99]])
    assert list(streaks(worse, 1 - worse).ravel()) == [-1, 0, -2, 1, 0, 1]
