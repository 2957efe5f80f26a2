"""Follow-up visits against a baseline, for the sectors of one measure and layout."""

import numpy as np
from scipy import special

from vfcortex.arrays import Array
from vfcortex.normative.change.events import LEVEL
from vfcortex.normative.change.limits import Limits
from vfcortex.normative.model.scales import Scale

# With fewer responding sectors than this, a change of gain cannot be told from a local change.
FEWEST_FOR_GAIN = 4


def compare(
    limits: Limits, before: Array, before_se: Array, after: Array, after_se: Array
) -> dict[str, Array]:
    """Each later visit's change from the mean of the baseline visits, and its probability.

    Parameters
    ----------
    before, before_se
        Shape (baseline visits, sectors). NaN where there is no value.
    after, after_se
        Shape (later visits, sectors).

    Returns
    -------
    dict
        Columns of the change table, each shaped like ``after``.
    """
    known = np.isfinite(before)
    count = np.where(known.any(axis=0), known.sum(axis=0), np.nan)
    base_se = np.sqrt(_mean(np.where(known, before_se, np.nan) ** 2))
    scale = limits.scale(base_se)
    start, end = _mean(scale.forward(before)), scale.forward(after)
    # The pooled level, unlike the baseline's, is independent of the difference that it scales.
    level = scale.inverse((count * start + end) / (count + 1))
    then, now = (np.array(limits.variances(level, se, scale)) for se in (base_se, after_se))
    shared, local = now + then / count
    sd, df = np.sqrt(shared + local), limits.df(shared, local)
    reach = special.stdtrit(df, 1 - LEVEL) * sd

    baseline, floor = scale.inverse(start), limits.floor(base_se)
    responding = level > 2 * floor
    loading = scale.loading(level)
    gain, gain_variance = _gain_elsewhere(end - start, loading, local, responding)
    pattern = end - start - loading * gain
    pattern_t = pattern / np.sqrt(local + loading**2 * gain_variance)
    return {
        "baseline": np.broadcast_to(baseline, after.shape),
        "change": limits.change(after, baseline, floor),
        "limit_worse": limits.change(scale.inverse(start - reach), baseline, floor),
        "limit_better": limits.change(scale.inverse(start + reach), baseline, floor),
        "p_worse": special.stdtr(df, (end - start) / sd),
        "p_better": special.stdtr(df, (start - end) / sd),
        "pattern_change": limits.change(_without(gain, after, scale), baseline, floor),
        "pattern_p_worse": special.stdtr(limits.retest.sector_df, pattern_t),
        "pattern_p_better": special.stdtr(limits.retest.sector_df, -pattern_t),
        "censored": np.minimum(after, baseline) < floor,
    }


def _mean(values: Array) -> Array:
    """`numpy.nanmean` over visits, without its warning for a sector that has no values."""
    count = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(count > 0, count, np.nan)


def _without(gain: Array, values: Array, scale: Scale) -> Array:
    if scale.kind == "asinh":
        return values * 10 ** (-gain / 20)
    return scale.inverse(scale.forward(values) - gain)


def _gain_elsewhere(
    difference: Array, loading: Array, variance: Array, responding: Array
) -> tuple[Array, Array]:
    """For each sector, the shift of all the others, and the variance of that estimate.

    It is a median, so that one quadrant's real change is not taken for the day's gain, weighted so
    that blind sectors, which cannot show a gain, have no say. All shapes are (visits, sectors).
    """
    enough = responding.sum(axis=1, keepdims=True) >= FEWEST_FOR_GAIN
    if not enough.any():
        return np.full_like(difference, np.nan), np.full_like(difference, np.nan)
    shifts = np.where(responding, difference / np.where(responding, loading, 1), np.inf)
    weights = np.where(responding, loading / np.sqrt(variance), 0)
    order = np.argsort(shifts, axis=1)
    ranked = np.take_along_axis(shifts, order, axis=1)
    # Axes are visit, the sector left out, and rank.
    others = order[:, None, :] != np.arange(order.shape[1])[:, None]
    votes = others * np.take_along_axis(weights, order, axis=1)[:, None, :]
    share = np.cumsum(votes, axis=2) / np.maximum(votes.sum(axis=2, keepdims=True), 1e-300)
    ends = [np.argmax(share >= half, axis=2) for half in (0.5 - 1e-9, 0.5 + 1e-9)]
    gain = sum(np.take_along_axis(ranked, end, axis=1) for end in ends) / 2
    information = np.where(enough, (votes**2).sum(axis=2), np.nan)
    return np.where(enough, gain, np.nan), np.pi / 2 / information
