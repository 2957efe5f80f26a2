"""Correcting p values for the number of tests."""

import numpy as np

from vfcortex.arrays import Array


def holm(p: Array) -> Array:
    """Holm's step-down adjustment. A missing p stays missing and is not counted.

    statsmodels' version collects garbage at every call, which is too slow for a test a sector.
    """
    order = np.argsort(p)[: np.isfinite(p).sum()]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)
