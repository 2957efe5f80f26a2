"""Follow-up visits against a baseline, for the sectors of one measure and layout."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from vfcortex.arrays import Array
from vfcortex.normative.change.limits import LEVEL, Limits
from vfcortex.normative.model.scales import Scale

# With fewer sectors than this, a change of gain cannot be told from a local change.
FEWEST_FOR_GAIN = 4
# A sector responds if its slope is this many times its noise. Below that it cannot show a gain.
RESPONSE_TO_NOISE = 2.0


@dataclass(frozen=True, eq=False)
class Change:
    """Later visits less the baseline, on a scale where chance variation is near normal.

    Attributes
    ----------
    difference
        Shape (later visits, sectors). NaN where there is no test.
    baseline_covariance, visit_covariance
        Shape (later visits, sectors, sectors). The baseline's error recurs in every difference,
        and a visit's own does not.
    """

    difference: Array
    baseline_covariance: Array
    visit_covariance: Array

    @cached_property
    def sd(self) -> Array:
        """Of each difference in a stable person."""
        covariance = self.baseline_covariance + self.visit_covariance
        return np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))


@dataclass(frozen=True, eq=False)
class Comparison:
    """``columns`` of the change table, each (later visits, sectors), and what they came from."""

    columns: dict[str, Array]
    total: Change
    pattern: Change


def compare(
    limits: Limits, before: Array, before_se: Array, after: Array, after_se: Array
) -> Comparison:
    """Each later visit's change from the mean of the baseline visits, and its probability.

    Parameters
    ----------
    before, before_se
        Shape (baseline visits, sectors), in the metric's units. NaN where there is no value.
    after, after_se
        Shape (later visits, sectors).
    """
    count, base_se = _count(before), _pooled_se(before, before_se)
    scale = limits.scale(base_se)
    start, end = mean_over_visits(scale.forward(before)), scale.forward(after)
    # The pooled level, unlike the baseline's, is independent of the difference that it scales.
    level = scale.inverse((count * start + end) / (count + 1))
    then = np.array(limits.variances(level, base_se, scale)) / count
    now = np.array(limits.variances(level, after_se, scale))
    total = Change(end - start, *(limits.covariance(part.sum(axis=0)) for part in (then, now)))
    df = limits.df(*(then + now))
    p_worse = special.stdtr(df, total.difference / total.sd)
    p_better = special.stdtr(df, -total.difference / total.sd)

    baseline, floor = scale.inverse(start), limits.floor(base_se)
    loading = scale.loading(level)
    gain, gain_variance = days_gain(
        shift=total.difference / np.where(loading > 0, loading, np.nan),
        variance=(then[1] + now[1]) / np.where(loading > 0, loading, np.nan) ** 2,
        responsive=np.minimum(after, baseline) > RESPONSE_TO_NOISE * floor,
        stable=np.minimum(p_worse, p_better) >= LEVEL,
    )
    gain_error = gain_variance[..., None] * loading[:, :, None] * loading[:, None, :]
    pattern = Change(
        total.difference - loading * gain,
        limits.covariance(then[1], local=True) + gain_error,
        limits.covariance(now[1], local=True),
    )
    pattern_t, sector_df = pattern.difference / pattern.sd, limits.retest.sector_df
    reach = special.stdtrit(df, 1 - LEVEL) * total.sd
    columns = {
        "baseline": np.broadcast_to(baseline, after.shape),
        "change": limits.change(after, baseline, floor),
        "limit_worse": limits.change(scale.inverse(start - reach), baseline, floor),
        "limit_better": limits.change(scale.inverse(start + reach), baseline, floor),
        "p_worse": p_worse,
        "p_better": p_better,
        "pattern_change": limits.change(_without(gain, after, scale), baseline, floor),
        # An intersection-union test. Recovery that is too slight to detect still passes for gain,
        # so removing the gain may withdraw a finding and must never make one.
        "pattern_p_worse": np.maximum(special.stdtr(sector_df, pattern_t), p_worse),
        "pattern_p_better": np.maximum(special.stdtr(sector_df, -pattern_t), p_better),
        "censored": np.minimum(after, baseline) < floor,
    }
    return Comparison(columns, total, pattern)


def days_gain(
    shift: Array, variance: Array, responsive: Array, stable: Array
) -> tuple[Array, Array]:
    """The median shift of the sectors that respond at both visits and have not changed.

    It is withheld, as NaN, unless they are at least half of the responsive sectors: otherwise
    nothing says which part of the field stood still.

    Parameters
    ----------
    shift, variance
        The gain that each sector implies, and its variance. All inputs are (visits, sectors).

    Returns
    -------
    gain, variance
        Shape (visits, 1). A median's variance is π/2 times a mean's.
    """
    found = np.full((2, len(shift), 1), np.nan)
    for visit, used in enumerate(responsive & stable & np.isfinite(shift)):
        if used.sum() >= max(FEWEST_FOR_GAIN, responsive[visit].sum() / 2):
            found[0, visit] = np.median(shift[visit, used])
            found[1, visit] = np.pi / 2 * variance[visit, used].mean() / used.sum()
    return found[0], found[1]


def region_means(
    limits: Limits, before: Array, before_se: Array, after: Array, after_se: Array, inside: Array
) -> dict[str, Array]:
    """The mean of each region's tested sectors, and the range in which a stable person's stays.

    ``inside`` holds booleans, as (regions, sectors), and the rest are as for `compare`. Each
    result has shape (regions, later visits), in the metric's units.
    """
    baseline, base_se = mean_over_visits(before), _pooled_se(before, before_se)
    tested = np.isfinite(after - baseline)
    n_sectors = (inside[:, None] & tested).sum(axis=2)
    weights = (inside[:, None] & tested) / np.where(n_sectors > 0, n_sectors, np.nan)[..., None]
    scale, level = limits.scale(base_se), np.broadcast_to(baseline, after.shape)
    variance = (
        np.sum(limits.variances(level, after_se, scale), axis=0)
        + np.sum(limits.variances(level, base_se, scale), axis=0) / _count(before)
    ) / scale.derivative(level) ** 2
    covariance = limits.covariance(np.where(tested, variance, 0))
    sd = np.sqrt(np.einsum("rvi,vij,rvj->rv", weights, covariance, weights))
    reach = special.stdtrit(limits.region_df(weights), 1 - LEVEL) * sd
    normal, start, value = (
        (weights * np.where(tested, each, 0)).sum(axis=2)
        for each in (limits.retest.normal, baseline, after)
    )
    means = {"n_sectors": n_sectors, "normal": normal, "baseline": start, "value": value}
    return means | {"lower": start - reach, "upper": start + reach}


def mean_over_visits(values: Array) -> Array:
    """`numpy.nanmean` over visits, without its warning for a sector that has no values."""
    return np.nansum(values, axis=0) / _count(values)


def _count(values: Array) -> Array:
    """How many values each column has; NaN for none."""
    count = np.isfinite(values).sum(axis=0)
    return np.where(count > 0, count, np.nan)


def _pooled_se(values: Array, se: Array) -> Array:
    return np.sqrt(mean_over_visits(np.where(np.isfinite(values), se, np.nan) ** 2))


def _without(gain: Array, values: Array, scale: Scale) -> Array:
    if scale.kind == "asinh":
        return values * 10 ** (-gain / 20)
    return scale.inverse(scale.forward(values) - gain)
