"""Controls who are too far from the rest to be part of the norm."""

import numpy as np
from scipy import special

from vfcortex.arrays import Array
from vfcortex.normative.model.predictive import People, mean
from vfcortex.normative.model.scales import quantile

# The chance that a normal cohort loses anyone to each test. It is low because unusual healthy
# people are what teaches the norms their tails.
_LEVEL = 0.005
# At most one control in this many is set aside by each test.
_ONE_IN = 5
# An uneven control must also be this many times as uneven as the median one.
_GROSSLY_UNEVEN = 2
# Log unevenness is taken to vary at least this much between people.
_LEAST_LOG_SD = 0.05


def outlying(working: Array, people: People, least_sd: float) -> Array:
    """Which people stand apart in the height of their field, or in its unevenness.

    Parameters
    ----------
    working
        Controls' working values as (scan, measure, place), with a value in every scan.
    """
    if working.shape[2] == 1:
        return np.zeros(len(people), bool)
    departure = working - quantile(working, 0.5, axis=0)
    height = people.each(mean(departure, axis=(1, 2)))
    # About the person's height, so that one bad eye, visit or measure shows as unevenness.
    uneven = np.sqrt(mean((departure - height[people.index, None, None]) ** 2, axis=2))
    worst = np.zeros(len(people))
    np.fmax.at(worst, people.index, np.fmax.reduce(uneven, axis=1) + least_sd)
    gross = worst > _GROSSLY_UNEVEN * np.median(worst)
    return _extreme(height, least_sd) | (_extreme(np.log(worst), _LEAST_LOG_SD) & gross)


def _extreme(values: Array, least_sd: float) -> Array:
    """The generalised extreme Studentised deviate test, in which no outlier hides another."""
    kept, outliers = np.ones(len(values), bool), np.zeros(len(values), bool)
    for _ in range(len(values) // _ONE_IN):
        worst = np.argmax(np.where(kept, np.abs(values - values[kept].mean()), -1))
        kept[worst] = False
        rest = values[kept]
        sd = max(rest.std(ddof=1), least_sd) * np.sqrt(1 + 1 / len(rest))
        p = 2 * special.stdtr(len(rest) - 1, -abs(values[worst] - rest.mean()) / sd)
        if p * len(values) < _LEVEL:
            outliers = ~kept
    return outliers
