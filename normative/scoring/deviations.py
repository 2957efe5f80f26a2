"""Total and pattern deviation, sector by sector."""

from dataclasses import dataclass

import numpy as np

from vfcortex.arrays import Array
from vfcortex.normative.model import scales
from vfcortex.normative.model.fitting import Model
from vfcortex.normative.model.predictive import against_controls, divided

# A sector can show loss if no response at all would be rarer than this in health.
_BLIND_P = 0.01
_LOW_P = 0.01
_MOST_OF_THE_FIELD = 0.7
_QUARTER_GAIN_DB = -12.0

TOO_LOW = "Most of the field is depressed, so its general height is no baseline for a pattern."
TOO_FEW = "Too few sectors have a value to find the field's general height."


@dataclass(frozen=True, eq=False)
class Deviations:
    """Some eyes' scores. Arrays are (eyes, places), or (eyes,) where noted.

    Attributes
    ----------
    expected, deviation, pattern_deviation
        The first in the metric's units, the others in `scales.DEVIATION_UNITS`.
    total, pattern, excess
        Both deviations, and the variance of unusual noise, in working units.
    informative
        Whether a total loss would be flagged here.
    general_height, height_variance, withheld
        (eyes,): in deviation units; the working variance that estimating age and site adds; and
        why pattern deviation would mislead, or None.
    """

    expected: Array
    deviation: Array
    p: Array
    pattern_deviation: Array
    pattern_p: Array
    total: Array
    pattern: Array
    excess: Array
    informative: Array
    general_height: Array
    height_variance: Array
    withheld: Array


def deviations(model: Model, values: Array, se: Array, age: Array, site: Array) -> Deviations:
    """Score (eyes, places) values, given each eye's age and site."""
    scale, metric = model.scale, model.controls.metric
    normal, height_variance = model.expect(age, site)
    expected = scale.inverse(normal)
    total = scale.forward(values) - normal
    excess = model.excess(se, expected)
    extra = excess + height_variance[:, None] * model.loading**2
    p = model.total.p(total, extra)

    informative = np.isfinite(total)
    blind = scales.blind_value(metric)
    if blind is not None:
        nothing = scale.forward(np.full(len(model.normal), blind))
        informative &= nothing - normal < model.total.limit(_BLIND_P, extra)

    height, pattern = model.leveller.level(values, normal)
    deviation = scales.deviation(metric, values, expected)
    general_height = model.leveller.near_top(deviation)
    withheld = _withheld(model, height, p[:, model.lead], informative[:, model.lead])
    shown = np.array([reason is None for reason in withheld])[:, None]
    return Deviations(
        expected=np.where(np.isfinite(total), expected, np.nan),
        deviation=deviation,
        p=p,
        pattern_deviation=np.where(shown, deviation - general_height[:, None], np.nan),
        pattern_p=np.where(shown, model.pattern.p(pattern, excess), np.nan),
        total=total,
        pattern=pattern,
        excess=excess,
        informative=informative,
        general_height=general_height,
        height_variance=height_variance,
        withheld=withheld,
    )


def _withheld(model: Model, height: Array, p: Array, informative: Array) -> Array:
    height_p = against_controls(height, model.height_stand_ins, model.people, model.scale.least_sd)
    lost = divided(((p < _LOW_P) & informative).sum(axis=1), informative.sum(axis=1))
    low = (height_p < _LOW_P) | (lost >= _MOST_OF_THE_FIELD)
    if model.leveller.is_gain:
        low |= height < _QUARTER_GAIN_DB
    reasons = np.full(len(height), None)
    reasons[low] = TOO_LOW
    reasons[np.isnan(height) | (np.isfinite(p).sum(axis=1) < 3)] = TOO_FEW
    return reasons
