"""Total and pattern deviation, sector by sector, and the indices of each field."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from vfcortex.arrays import Array
from vfcortex.normative.model import height, scales
from vfcortex.normative.model.description import NORMAL_BAND
from vfcortex.normative.model.fitting import FieldLimits, LayoutNorms
from vfcortex.normative.model.height import Indices
from vfcortex.normative.model.mixed_model import MixedModel
from vfcortex.normative.model.predictive import divided, mean

# A sector can show loss if no response at all would be rarer than this in health.
_BLIND_P = 0.01
# Pattern deviation is withheld if general height, or this share of the sectors, is below this p.
_DEPRESSED_P = 0.01
_MOST_OF_THE_FIELD = 0.7
# A wide local loss lowers general height a little. Above this slope, it is still a fair baseline.
_SLIGHT_DB = -3.0
# A quarter of the normal response. Below it a field has no pattern, and is never called normal.
SEVERE_DB = -12.0
_FEWEST_FOR_A_PATTERN = 3  # sectors
# A sector counts as missing from an eye only if this share of the controls have it.
_USUALLY_MEASURED = 0.9

TOO_LOW = "Most of the field is depressed, so its general height is no baseline for a pattern."
TOO_FEW = "Too few sectors have a value to find the field's general height."


@dataclass(frozen=True, eq=False)
class Deviations:
    """Some scans against one layout's model. Arrays are (scan, measure, place), unless noted.

    Attributes
    ----------
    value, se
        In the metric's units.
    age, site
        (scan,).
    pattern_only
        (scan, measure): whether the field's height cannot be compared with the norms.
    """

    norms: LayoutNorms
    value: Array
    se: Array
    age: Array
    site: Array
    pattern_only: Array

    @property
    def model(self) -> MixedModel:
        return self.norms.model

    @cached_property
    def prediction(self) -> tuple[Array, Array]:
        """The expected working values, and the variance that age and site add to them."""
        return self.model.expected(self.age, self.site)

    @cached_property
    def expected(self) -> Array:
        return self.model.scale.inverse(self.prediction[0])

    @cached_property
    def residual(self) -> Array:
        """In working units."""
        return np.asarray(self.model.scale.forward(self.value) - self.prediction[0])

    @cached_property
    def excess(self) -> Array:
        """The working variance of noise beyond the controls'."""
        return self.model.excess(self.se, self.expected)

    @cached_property
    def deviation(self) -> Array:
        """In `scales.DEVIATION_UNITS`."""
        return scales.deviation(self.model.metric, self.value, self.expected)

    @cached_property
    def p(self) -> Array:
        return self.comparable(self.model.total.p(self.residual, self.excess + self.prediction[1]))

    @cached_property
    def shows_loss(self) -> Array:
        """Whether blind cortex would be flagged here."""
        limit = self.model.total.limit(_BLIND_P, self.excess + self.prediction[1])
        return np.asarray(self.model.blind - self.prediction[0] < limit)

    def comparable(self, scores: Array) -> Array:
        """Scores that depend on the field's height, with NaN where it cannot be compared."""
        return np.where(self.pattern_only.T, np.nan, scores.T).T

    def limit(self, p: float) -> Array:
        """The value that this share of healthy people fall below."""
        expected, variance = self.prediction
        return self.model.scale.inverse(expected + self.model.total.limit(p, variance))

    def columns(self, fields: "Fields") -> dict[str, Array]:
        """The score columns, given the same scans' fields in the layout of the verdict."""
        patterns = height.pattern(self.model, self.value, self.prediction[0], fields.height)
        shown = np.equal(fields.withheld, None)[:, :, None]  # type: ignore[call-overload]
        pattern_p = np.where(shown, self.norms.pattern.p(patterns, self.excess), np.nan)
        pattern = self.deviation - fields.general_height[:, :, None]
        columns = {
            "expected": self.expected,
            "deviation": self.comparable(self.deviation),
            "z": special.ndtri(self.p),
            "p": self.p,
            "pattern_deviation": np.where(shown, pattern, np.nan),
            "pattern_z": special.ndtri(pattern_p),
            "pattern_p": pattern_p,
            "informative": self.shows_loss,
            "responds": self.model.responds,
            "normal_lower": self.comparable(self.limit(NORMAL_BAND[0])),
            "normal_upper": self.comparable(self.limit(NORMAL_BAND[1])),
        }
        valued = np.isfinite(self.residual)
        return {name: np.where(valued, column, np.nan) for name, column in columns.items()}


@dataclass(frozen=True, eq=False)
class Fields:
    """The whole fields of some `Deviations`. Arrays are (scan, measure), unless noted."""

    sectors: Deviations

    @property
    def model(self) -> MixedModel:
        return self.sectors.model

    @property
    def limits(self) -> FieldLimits:
        assert self.sectors.norms.field is not None
        return self.sectors.norms.field

    @cached_property
    def valued(self) -> Array:
        """(scan, measure, place): the sectors that have a score, blind spots aside."""
        return np.asarray(np.isfinite(self.sectors.residual) & self.model.regions.inside[:, 0])

    @cached_property
    def height(self) -> Array:
        """General height above the controls' mean, in the units of `height.general_height`."""
        found = height.general_height(self.model, self.sectors.value, self.sectors.prediction[0])
        return np.asarray(found - self.limits.indices.height.centre)

    @cached_property
    def general_height(self) -> Array:
        """In `scales.DEVIATION_UNITS`."""
        return height.near_top(self.model, self.sectors.deviation)

    @cached_property
    def patterns(self) -> Array:
        """(scan, measure, place), in working units."""
        sectors = self.sectors
        return height.pattern(self.model, sectors.value, sectors.prediction[0], self.height)

    @cached_property
    def indices(self) -> Indices[Array]:
        sectors = self.sectors
        return height.indices(self.model, sectors.value, sectors.prediction[0], self.patterns)

    @cached_property
    def severe(self) -> Array:
        """Whether the field as a whole has under a quarter of the normal response."""
        return np.asarray(self.indices.response < SEVERE_DB)

    @cached_property
    def depressed(self) -> Array:
        """Whether too little of the field is normal to give it a general height."""
        sectors, counted = self.sectors, self.valued & self.sectors.shows_loss
        lost = divided((counted & (sectors.p < _DEPRESSED_P)).sum(axis=2), counted.sum(axis=2))
        height_p = sectors.comparable(self.limits.indices.height.p(self.indices.height))
        slight = (self.model.metric == "slope") & (self.general_height > _SLIGHT_DB)
        low = (height_p < _DEPRESSED_P) & ~slight | (lost >= _MOST_OF_THE_FIELD)
        if scales.blind_value(self.model.metric) is not None:
            in_db = scales.deviation("slope", sectors.value, sectors.expected)
            low |= height.near_top(self.model, in_db) < SEVERE_DB
        return np.asarray(low)

    @cached_property
    def withheld(self) -> Array:
        """Why pattern deviation would mislead, or None."""
        reasons = np.where(self.depressed, TOO_LOW, None)  # type: ignore[call-overload]
        reasons[np.isnan(self.height) | (self.valued.sum(axis=2) < _FEWEST_FOR_A_PATTERN)] = TOO_FEW
        return np.asarray(reasons)

    @cached_property
    def summary(self) -> dict[str, Array]:
        """The summary table's numbers, by column."""
        sectors, model, regions = self.sectors, self.model, self.model.regions
        # Sectors at the noise floor would swamp a mean of decibels.
        clear = self.valued & model.responds
        counted = np.where(clear.any(axis=2, keepdims=True), clear, self.valued)
        shown = np.where(counted, sectors.deviation, np.nan)
        md, count = mean(shown, axis=2), np.isfinite(shown).sum(axis=2)
        variance = divided(mean((shown - md[:, :, None]) ** 2, axis=2) * count, count - 1)
        usual = regions.inside[:, 0] & (model.coverage >= _USUALLY_MEASURED)
        whole, vertical, horizontal = height.index_weights(model, self.valued)
        summary = {
            "n_sectors": self.valued.sum(axis=2),
            "n_uninformative": (self.valued & ~sectors.shows_loss).sum(axis=2),
            "n_missing": (usual & ~self.valued).sum(axis=2),
            "md": sectors.comparable(md),
            "md_p": sectors.comparable(self._mean_p(whole)),
            "psd": np.sqrt(variance),
            "psd_p": np.where(self.valued.sum(axis=2) > 1, self._evenness_p(), np.nan),
            "general_height": sectors.comparable(self.general_height),
            "pattern_withheld": self.withheld,
        }
        halves = {"upper_lower": (regions.y, vertical), "left_right": (-regions.x, horizontal)}
        for name, (side, weights) in halves.items():
            extra = np.sum(sectors.excess * weights**2, axis=2)
            p = getattr(self.limits.indices, name).p(getattr(self.indices, name), extra)
            summary[name] = mean(shown, 2, side > 0) - mean(shown, 2, side < 0)
            summary[f"{name}_p"] = np.where(self.depressed, np.nan, 2 * np.minimum(p, 1 - p))
        return summary

    def _mean_p(self, weights: Array) -> Array:
        covariance = self.model.measure_covariance()
        complete = height.index_weights(self.model, np.isfinite(self.model.normal))[0]
        own, usual = (np.sum(w @ covariance * w, axis=-1) for w in (weights, complete))
        # Unusual noise, such as breathing, is often shared by the whole field, as age is.
        shared = np.sum(np.sqrt(self.sectors.excess + self.sectors.prediction[1]) * weights, axis=2)
        return self.limits.indices.mean.p(self.indices.mean, np.maximum(own - usual, 0) + shared**2)

    def _evenness_p(self) -> Array:
        # Noise beyond the controls' makes a healthy field uneven.
        limits, excess = self.limits.indices.evenness, mean(self.sectors.excess, 2, self.valued)
        return limits.p(self.indices.evenness + np.log1p(excess * np.exp(2 * limits.centre)) / 2)
