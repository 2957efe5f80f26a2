"""Who responded, with exact intervals and tests."""

import math

import numpy as np
from scipy import stats
from scipy.special import betaincinv, ndtri

from vfcortex.arrays import Array
from vfcortex.normative.trial.endpoint import Responder
from vfcortex.normative.trial.outcomes import sector_mean

# 0.7 - 0.2 is a hair under 0.5 in floating point, and must still be a gain of 0.5.
_ROUNDING = 1e-9


def responded(rule: Responder, change: Array) -> Array:
    """1 or 0 for changes of shape (..., sector), and NaN where no sector has one."""
    mean, enough = sector_mean(change), rule.gain * (1 - _ROUNDING)
    met = np.sum(change >= enough, -1) >= rule.min_sectors if rule.min_sectors else mean >= enough
    return np.where(np.isnan(mean), np.nan, met)


def tally(rule: Responder, responses: Array) -> tuple[int, int]:
    """The responders, and the number that they are counted out of."""
    counted = responses.size if rule.missing == "non-responder" else np.sum(~np.isnan(responses))
    return int(np.nansum(responses)), int(counted)


def exact_interval(k: int, n: int, alpha: float) -> tuple[float, float]:
    """Clopper and Pearson's interval for a rate of k in n."""
    lower = float(betaincinv(k, n - k + 1, alpha / 2)) if k else 0.0
    upper = float(betaincinv(k + 1, n - k, 1 - alpha / 2)) if k < n else 1.0
    return lower, upper


def binomial_p(k: int, n: int, chance: float) -> float:
    """Twice the smaller tail, which is below alpha just when `exact_interval` excludes chance."""
    return float(min(1, 2 * stats.binom.cdf(k, n, chance), 2 * stats.binom.sf(k - 1, n, chance)))


def fisher_p(active: tuple[int, int], control: tuple[int, int]) -> float:
    """Fisher's exact two-sided test of two (responders, total) pairs."""
    return float(stats.fisher_exact([[k, n - k] for k, n in (active, control)]).pvalue)


def difference_interval(
    active: tuple[int, int], control: tuple[int, int], alpha: float
) -> tuple[float, float]:
    """Newcombe's score interval for a difference of rates, which holds up at 0 and at 100%."""
    (below, above), (control_below, control_above) = (
        _wilson_margins(*counts, alpha) for counts in (active, control)
    )
    difference = active[0] / active[1] - control[0] / control[1]
    return (
        difference - math.hypot(below, control_above),
        difference + math.hypot(above, control_below),
    )


def _wilson_margins(k: int, n: int, alpha: float) -> tuple[float, float]:
    z = float(ndtri(1 - alpha / 2))
    centre = (k + z**2 / 2) / (n + z**2)
    half = z * math.sqrt(k * (n - k) / n + z**2 / 4) / (n + z**2)
    return k / n - (centre - half), centre + half - k / n
