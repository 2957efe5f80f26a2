"""Controls who are too far from the rest to be part of the norm."""

import numpy as np
from scipy import special

from vfcortex.arrays import Array
from vfcortex.normative.predictive import People, mean
from vfcortex.normative.scales import medians, quantiles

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
    kept = np.ones(len(values), bool)
    found = ~kept
    for _ in range(len(values) // _FEWEST_TO_JUDGE):
        worst = np.argmax(np.abs(values - values[kept].mean()) * kept + kept)
        kept[worst] = False
        rest = values[kept]
        spread = max(rest.std(ddof=1), least_sd) * np.sqrt(1 + 1 / len(rest))
        p = 2 * special.stdtr(len(rest) - 1, -abs(values[worst] - rest.mean()) / spread)
        if p * len(values) < _LEVEL:
            found = ~kept
    return found
