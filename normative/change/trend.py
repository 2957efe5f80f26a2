"""Straight-line trends over visits, sector by sector and for the whole field."""

import math
from functools import cache
from itertools import permutations

import numpy as np
from scipy import special

from vfcortex.arrays import Array

# Up to six visits, every order is tried.
MOST_ORDERS = 2000
# From this many visits on, a person's own scatter is better evidence than other people's.
_ENOUGH_VISITS = 8


def fit_trends(time: Array, values: Array, variances: Array, df: Array) -> dict[str, Array]:
    """Weighted least-squares lines, with 95% intervals.

    An interval rests on ``variances``, unless there are many visits or they scatter about the line
    significantly more than that; then it rests on their own scatter.

    Parameters
    ----------
    time
        Shape (visits,).
    values, variances
        Shape (visits, sectors). A missing value is left out.
    df
        The variances' degrees of freedom, shape (sectors,).
    """
    known = np.isfinite(values) & np.isfinite(variances)
    n, values = known.sum(axis=0), np.where(known, values, 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        weights = np.where(known, 1 / variances, 0.0)
        middle = time @ weights / weights.sum(axis=0)
        mean = (weights * values).sum(axis=0) / weights.sum(axis=0)
        lag = time[:, None] - middle
        first = np.where(known, lag, np.inf).min(axis=0)
        spread = np.where(first < -1e-9, (weights * lag**2).sum(axis=0), np.nan)
        trend = (weights * lag * values).sum(axis=0) / spread
        scatter = (weights * (values - mean - trend * lag) ** 2).sum(axis=0) / (n - 2)
        own = (n > 2) & (special.fdtrc(n - 2, df, scatter) < 0.05)
        own |= (n >= _ENOUGH_VISITS) & (scatter > 1e-12)
        se, df = np.sqrt(np.where(own, scatter, 1.0) / spread), np.where(own, n - 2, df)
        reach = special.stdtrit(df, 0.975) * se
        return {
            "n_visits": n,
            "intercept": mean - trend * middle,
            "trend": trend,
            "lower": trend - reach,
            "upper": trend + reach,
            "p_worse": special.stdtr(df, trend / se),
            "p_better": special.stdtr(df, -trend / se),
            "interval_from": np.where(own, "own scatter", "norms"),
        }


def permutation_test(time: Array, values: Array) -> tuple[float, float, float]:
    """Whether the field as a whole is getting worse, or better, with no use of norms.

    The statistic is the sum of -ln p over the sectors' one-sided trends, and is compared with its
    value under other orders of the visits (PoPLR). Whole visits are shuffled, which keeps the
    correlation between sectors.

    Parameters
    ----------
    time
        Shape (visits,).
    values
        Shape (visits, sectors). Empty visits are left out, and then sectors with any gap.

    Returns
    -------
    p_worse, p_better, smallest_p
        All NaN with fewer than three visits. ``smallest_p`` is one over the number of orders.
    """
    attended = np.isfinite(values).any(axis=1)
    time, values = time[attended], values[attended]
    if len(time) < 3 or np.ptp(time) == 0:
        return np.nan, np.nan, np.nan
    values = values[:, np.ptp(values, axis=0) > 0]
    if values.size == 0:
        return np.nan, np.nan, np.nan
    correlations = _unit(time)[_orders(len(time))] @ _unit(values)
    worse = _evidence(len(time))
    place = (np.clip(correlations, -1, 1) + 1) / 2 * (len(worse) - 1)
    steps = np.rint(place).astype(int)
    sums = (table[steps].sum(axis=1) for table in (worse, worse[::-1]))
    p_worse, p_better = (float(np.mean(total >= total[0] - 1e-9)) for total in sums)
    return p_worse, p_better, 1 / len(steps)


def _unit(values: Array) -> Array:
    centred = values - values.mean(axis=0)
    return centred / np.linalg.norm(centred, axis=0)


@cache
def _orders(n: int) -> Array:
    """Orders of n visits, the true one first."""
    if math.factorial(n) <= MOST_ORDERS:
        return np.array(list(permutations(range(n))))
    orders = np.tile(np.arange(n), (MOST_ORDERS, 1))
    orders[1:] = np.random.default_rng(0).permuted(orders[1:], axis=1)
    return orders


@cache
def _evidence(n: int) -> Array:
    """-ln p of a falling trend, tabulated over correlations from -1 to 1, for speed."""
    r = np.linspace(-1, 1, 20001) * (1 - 1e-5)
    p = special.stdtr(n - 2, r * np.sqrt((n - 2) / (1 - r**2)))
    return -np.log(np.maximum(p, np.finfo(float).tiny))
