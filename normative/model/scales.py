"""The scale on which each metric's statistics are done, and the units of its deviation.

People differ in slope by a gain, which multiplies, while the scanner's noise adds. The inverse
hyperbolic sine evens out both: it is a logarithm well above its knee, and a straight line through
zero below it, so zero and negative slopes need no special case.
"""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from vfcortex.arrays import Array
from vfcortex.normative.model.stored import Numbers

DB = 20 / np.log(10)  # decibels in one natural-log unit
# A slope at or below a hundredth of normal, zero and negative included, is given this deviation.
LOWEST_DB = -40.0
DEVIATION_UNITS = {
    "slope": "dB",
    "auc": "points",
    "sfp": "octaves",
    "psft_peak": "octaves",
    "responsive": "fraction",
    "sensitivity": "dB",  # perimetry
}
_FREQUENCIES = ("sfp", "psft_peak")
_LOWEST_CPD = 1e-3  # keeps the logarithm of a frequency finite
# The arcsine is infinitely steep at 0 and 1, where shares of responsive cortex often lie.
_MARGIN = 0.05
# Noise and a gain that varies by a quarter are equal where the response is four times the noise.
_KNEE_IN_NOISE_SDS = 4
# The knee is at least this share of the normal response, for data that state almost no noise.
_LOWEST_KNEE = 1 / 8
# Gain seldom accounts for an SD above this share of the response. The rest is taken as noise.
_LARGEST_GAIN_SD = 0.4
_SD_PER_MAD = 1.4826  # for a normal distribution

Kind = Literal["asinh", "log2", "angular", "linear"]


@dataclass(frozen=True, eq=False)
class Scale:
    """A monotone map from a metric's values to the scale on which controls are near normal.

    Attributes
    ----------
    kind
        ``asinh`` is in dB well above the knee, ``log2`` in octaves, ``angular`` (arcsine of the
        square root) in radians, and ``linear`` in the metric's own units.
    knee
        Where ``asinh`` turns from linear to logarithmic, in the metric's units: one number, or
        one for each sector along the values' last axes.
    stretch
        A factor on ``asinh``, shaped like ``knee``. See `slope_scale`.
    """

    kind: Kind
    knee: Numbers = field(default_factory=lambda: np.ones(()))
    stretch: Numbers = field(default_factory=lambda: np.ones(()))

    def forward(self, values: Array) -> Array:
        """Values on the working scale. NaN stays NaN, and every other number is finite."""
        if self.kind == "asinh":
            return DB * self.stretch * np.arcsinh(values / self.knee)
        if self.kind == "log2":
            return np.log2(np.maximum(values, _LOWEST_CPD))
        if self.kind == "angular":
            return np.arcsin(np.sqrt(_off_the_ends(values)))
        return np.asarray(values, float)

    def inverse(self, working: Array) -> Array:
        """Working values in the metric's own units."""
        if self.kind == "asinh":
            return self.knee * np.sinh(np.clip(working / (DB * self.stretch), -300, 300))
        if self.kind == "log2":
            return np.exp2(np.minimum(working, 300))
        if self.kind == "angular":
            share = np.sin(np.clip(working, 0, np.pi / 2)) ** 2
            return np.clip((share - _MARGIN) / (1 - 2 * _MARGIN), 0, 1)
        return np.asarray(working, float)

    def derivative(self, values: Array) -> Array:
        """What a standard error is multiplied by, at these values."""
        if self.kind == "asinh":
            return DB * self.stretch / np.hypot(values, self.knee)
        if self.kind == "log2":
            return 1 / (np.log(2) * np.maximum(values, _LOWEST_CPD))
        if self.kind == "angular":
            inside = _off_the_ends(values)
            return (0.5 - _MARGIN) / np.sqrt(inside * (1 - inside))
        return np.ones(np.shape(values))

    def loading(self, normal: Array) -> Array:
        """How far each sector moves when the whole field moves by one working unit.

        A change of gain moves a strong sector fully, and one at the noise floor hardly at all.
        """
        if self.kind == "asinh":
            return np.maximum(normal, 0) * self.derivative(normal) / DB
        return np.ones(np.shape(normal))

    def at(self, index: Any, shape: tuple[int, ...]) -> "Scale":
        """The scale of some of the sectors, which have this shape in all."""
        knee, stretch = (np.broadcast_to(each, shape)[index] for each in (self.knee, self.stretch))
        return Scale(self.kind, knee, stretch)

    @property
    def least_sd(self) -> float:
        """No spread among controls is taken to be smaller than this, in working units.

        Every control may be wholly responsive, and one silent vertex is then still no defect.
        """
        return {"asinh": 0.01, "log2": 0.01, "angular": 0.04, "linear": 1e-6}[self.kind]


def _off_the_ends(shares: Array) -> Array:
    return _MARGIN + (1 - 2 * _MARGIN) * np.clip(shares, 0, 1)


def fixed_scale(metric: str) -> Scale:
    """The working scale of any metric but the slope."""
    if metric in _FREQUENCIES:
        return Scale("log2")
    return Scale("angular" if metric == "responsive" else "linear")


def slope_scale(values: Array, se: Array, straightness: float = 0.0) -> Scale:
    """The working scale for slopes, given controls' values and errors with a row for each scan.

    Parameters
    ----------
    straightness
        Raises each knee to this multiple of the normal response. The scale is then stretched, so
        that a small change about the normal response keeps its size.
    """
    level = np.nan_to_num(quantile(values, 0.5, axis=0))
    spread = _SD_PER_MAD * quantile(np.abs(values - level), 0.5, axis=0)
    beyond_gain = np.sqrt(np.maximum(spread**2 - (_LARGEST_GAIN_SD * level) ** 2, 0))
    noise = np.fmax(np.minimum(quantile(se, 0.5, axis=0), spread), beyond_gain)
    knee = np.fmax(np.fmax(_KNEE_IN_NOISE_SDS * noise, _LOWEST_KNEE * np.abs(level)), 1e-9)
    raised = np.maximum(knee, straightness * np.abs(level))
    return Scale("asinh", raised, np.hypot(level, raised) / np.hypot(level, knee))


def deviation(metric: str, value: Array, expected: Array) -> Array:
    """How far values are from those expected, in `DEVIATION_UNITS`.

    A slope's deviation stops at `LOWEST_DB`, and is NaN where the expected slope is not positive.
    """
    if metric == "slope":
        ratio = value / np.where(expected > 0, expected, np.nan)
        return DB * np.log(np.maximum(ratio, np.exp(LOWEST_DB / DB)))
    if metric in _FREQUENCIES:
        return Scale("log2").forward(value) - Scale("log2").forward(expected)
    return value - expected


def blind_value(metric: str) -> float | None:
    """What blind cortex measures. It has no preferred frequency, so for those this is None."""
    return None if metric in _FREQUENCIES else 0.0


def quantile(values: Array, share: Array | float, axis: int) -> Array:
    """A quantile that skips NaN. `numpy.nanquantile` loops over rows, and warns."""
    ordered = np.sort(values, axis=axis)
    at = share * np.maximum(np.isfinite(values).sum(axis=axis) - 1, 0)
    below, above = (
        np.take_along_axis(ordered, np.expand_dims(index.astype(int), axis), axis).squeeze(axis)
        for index in (np.floor(at), np.ceil(at))
    )
    return np.asarray(below + (at % 1) * (above - below))
