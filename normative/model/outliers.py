"""Controls who are too far from the rest to be part of the norm."""

import math

import numpy as np
from scipy import special

from vfcortex.arrays import Array
from vfcortex.normative.model.predictive import People, mean
from vfcortex.normative.model.scales import medians, quantiles

# The chance that a normal cohort loses anyone to each test. It is low because unusual healthy
# people are what teaches the norms their tails.
_LEVEL = 0.005
_FEWEST_TO_JUDGE = 6


def outlying(working: Array, people: People, least_sd: float) -> Array:
    """Which people stand apart in the height of their field, or in its unevenness.

    Parameters
    ----------
    working
        Controls' working values as (rows, sectors), with a value in every row.
    """
    if len(people) < _FEWEST_TO_JUDGE or working.shape[1] == 1:
        return np.zeros(len(people), bool)
    departure = working - medians(working)
    height = mean(departure, axis=1)
    uneven = np.sqrt(mean((departure - height[:, None]) ** 2, axis=1)) + least_sd
    worst = np.maximum.reduceat(uneven, people.starts)
    gross = worst > 2 * quantiles(worst[None], 0.5)
    return _extreme(people.each(height), least_sd) | (_extreme(np.log(worst), 0.05) & gross)


def _extreme(values: Array, least_sd: float) -> Array:
    """Peel off the most extreme, up to a sixth, so that two outliers cannot hide each other."""
    order = np.argsort(values)
    ordered = (values[order] - values.mean()).tolist()
    first, last = 0, len(values) - 1
    total, squares = sum(ordered), sum(value**2 for value in ordered)
    peeled, t = [], []
    for n in range(last, last - len(values) // _FEWEST_TO_JUDGE, -1):
        low = ordered[first] + ordered[last] < 2 * total / (n + 1)
        worst = first if low else last
        first, last = first + low, last - (not low)
        total, squares = total - ordered[worst], squares - ordered[worst] ** 2
        variance = max((squares - total**2 / n) / (n - 1), least_sd**2)
        peeled.append(order[worst])
        t.append(abs(ordered[worst] - total / n) / math.sqrt(variance * (1 + 1 / n)))
    p = 2 * special.stdtr(len(values) - 2 - np.arange(len(t)), np.negative(t))
    count = np.flatnonzero(p * len(values) < _LEVEL).max(initial=-1) + 1
    return np.isin(np.arange(len(values)), peeled[:count])
