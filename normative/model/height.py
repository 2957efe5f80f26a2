"""General height, the pattern that is left without it, and the indices of a whole field.

Arrays are (scan, measure, place), and results for a field are (scan, measure). ``expected`` is in
working units, and ``values`` in the metric's.
"""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from vfcortex.arrays import Array
from vfcortex.normative.model import scales
from vfcortex.normative.model.mixed_model import MixedModel
from vfcortex.normative.model.predictive import divided, mean
from vfcortex.normative.model.scales import DB, LOWEST_DB

T = TypeVar("T")
# Perimetry takes the 7th highest of 52 deviations.
_QUANTILE = 45 / 51
# Among fewer sectors than this, that would be the highest, so a lower quantile is taken.
_FEW_SECTORS = 10
_QUANTILE_OF_FEW = 0.6
# A sector with less than this share of the largest loading is mostly noise, and tells no height.
_LEAST_RELATIVE_LOADING = 0.5


class Indices(NamedTuple, Generic[T]):
    """One thing for each index of a field. Low values are abnormal in the first four.

    Attributes
    ----------
    mean
        The mean residual, weighted by loading.
    height
        General height: in dB for slopes, and otherwise in working units.
    response
        The field's whole response as a share of normal, in dB.
    evenness
        Minus the log SD of the pattern.
    upper_lower, left_right
        The difference between the two halves' mean patterns.
    """

    mean: T
    height: T
    response: T
    evenness: T
    upper_lower: T
    left_right: T


def near_top(model: MixedModel, deviations: Array) -> Array:
    """The general height of deviations in any units."""
    loading = np.where(model.judged, model.loading, 0)
    strong = model.judged & (loading >= _LEAST_RELATIVE_LOADING * loading.max(axis=1)[:, None])
    share = np.where(strong.sum(axis=1) >= _FEW_SECTORS, _QUANTILE, _QUANTILE_OF_FEW)
    return scales.quantile(np.where(strong, deviations, np.nan), share, axis=2)


def general_height(model: MixedModel, values: Array, expected: Array) -> Array:
    """`Indices.height`. It is above 0 in health, being taken near the top of the field."""
    if model.scale.kind == "asinh":
        return near_top(model, scales.deviation("slope", values, model.scale.inverse(expected)))
    return near_top(model, model.scale.forward(values) - expected)


def pattern(model: MixedModel, values: Array, expected: Array, height: Array) -> Array:
    """Working residuals, for fields that are ``height`` above the controls' mean height."""
    scale, height = model.scale, np.nan_to_num(height)[:, :, None]
    if scale.kind != "asinh":
        return np.asarray(scale.forward(values) - expected - height)
    # Scale down whichever is the stronger, the eye or the norm: scaling up magnifies noise.
    gain = np.exp(height / DB)
    norm = scale.inverse(expected) * np.minimum(gain, 1)
    return np.asarray(scale.forward(values / np.maximum(gain, 1)) - scale.forward(norm))


def index_weights(model: MixedModel, valued: Array) -> tuple[Array, Array, Array]:
    """The weights of the mean, upper less lower, and left less right; NaN if a part is absent."""

    def weights(part: Array) -> Array:
        raw = valued * part * model.loading
        return divided(raw, raw.sum(axis=-1, keepdims=True))

    x, y = model.regions.x, model.regions.y
    whole = weights(model.regions.inside[:, 0])
    return whole, weights(y > 0) - weights(y < 0), weights(x < 0) - weights(x > 0)


def indices(model: MixedModel, values: Array, expected: Array, patterns: Array) -> Indices[Array]:
    """The indices of some fields, given their `pattern`."""
    residual = model.scale.forward(values) - expected
    whole, vertical, horizontal = index_weights(model, np.isfinite(residual))
    patterns = np.where(whole > 0, patterns, np.nan)
    spread = mean((patterns - mean(patterns, axis=2)[:, :, None]) ** 2, axis=2)
    # The least-squares gain, in which the strongest sectors count most.
    counted = np.isfinite(residual) & model.judged & model.responds & np.isfinite(model.blind)
    normal = np.where(counted, model.scale.inverse(expected), 0)
    share = divided(np.nansum(values * normal, axis=2), np.sum(normal**2, axis=2))
    return Indices(
        mean=np.sum(whole * np.nan_to_num(residual), axis=2),
        height=general_height(model, values, expected),
        response=DB * np.log(np.maximum(share, np.exp(LOWEST_DB / DB))),
        evenness=-np.log(spread + model.scale.least_sd**2) / 2,
        upper_lower=np.sum(vertical * np.nan_to_num(patterns), axis=2),
        left_right=np.sum(horizontal * np.nan_to_num(patterns), axis=2),
    )
