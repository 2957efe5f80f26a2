"""The scale on which each metric's statistics are done, and the units of its deviation.

People differ in slope by a gain, which multiplies, while the scanner's noise adds. The inverse
hyperbolic sine evens out both: it is a logarithm well above its knee, and a straight line through
zero below it, so zero and negative slopes need no special case.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from vfcortex.arrays import Array

DB = 20 / np.log(10)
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
_LOWEST_CPD = 1e-3
# The arcsine is infinitely steep at 0 and 1, where shares of responsive cortex often lie.
_MARGIN = 0.05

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
        one for each sector along the values' last axis.
    """

    kind: Kind
    knee: Array | float = 1.0

    def forward(self, values: Array) -> Array:
        """Values on the working scale. NaN stays NaN, and every other number is finite."""
        if self.kind == "asinh":
            return DB * np.arcsinh(values / self.knee)
        if self.kind == "log2":
            return np.log2(np.maximum(values, _LOWEST_CPD))
        if self.kind == "angular":
            return np.arcsin(np.sqrt(_off_the_ends(values)))
        return np.asarray(values, float)

    def inverse(self, working: Array) -> Array:
        """Working values in the metric's own units."""
        if self.kind == "asinh":
            return self.knee * np.sinh(np.clip(working / DB, -300, 300))
        if self.kind == "log2":
            return np.exp2(np.minimum(working, 300))
        if self.kind == "angular":
            share = np.sin(np.clip(working, 0, np.pi / 2)) ** 2
            return np.clip((share - _MARGIN) / (1 - 2 * _MARGIN), 0, 1)
        return np.asarray(working, float)

    def derivative(self, values: Array) -> Array:
        """What a standard error is multiplied by, at these values."""
        if self.kind == "asinh":
            return DB / np.hypot(values, self.knee)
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
            return np.maximum(normal, 0) / np.hypot(normal, self.knee)
        return np.ones(np.shape(normal))

    @property
    def least_sd(self) -> float:
        """No spread among controls is taken to be smaller than this, in working units.

        Every control may be wholly responsive, and one silent vertex is then still no defect.
        """
        return {"asinh": 0.01, "log2": 0.01, "angular": 0.04, "linear": 1e-6}[self.kind]


def _off_the_ends(shares: Array) -> Array:
    return _MARGIN + (1 - 2 * _MARGIN) * np.clip(shares, 0, 1)


def scale_of(metric: str, values: Array, se: Array) -> Scale:
    """The working scale for a metric, given controls' values and errors as (eyes, sectors).

    A lone sector gives no way to tell gain from noise, so its slope stays as it is, and its test
    is exactly Crawford and Howell's.
    """
    if metric in _FREQUENCIES:
        return Scale("log2")
    if metric == "responsive":
        return Scale("angular")
    if metric != "slope" or values.shape[1] == 1:
        return Scale("linear")
    level = medians(values)
    spread = 1.4826 * medians(np.abs(values - level))
    # Gain seldom accounts for a spread above 40%: the rest is noise, whatever `se` claims.
    beyond_gain = np.sqrt(np.maximum(spread**2 - (0.4 * level) ** 2, 0))
    noise = np.fmax(np.minimum(medians(se), spread), beyond_gain)
    # Noise and a gain that varies by a quarter are equal at four times the noise.
    return Scale("asinh", np.fmax(np.fmax(4 * noise, np.abs(level) / 8), 1e-9))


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


def medians(values: Array) -> Array:
    """Each column's median without its NaNs, or NaN if it holds nothing else."""
    return quantiles(values.T, 0.5)


def quantiles(values: Array, share: float) -> Array:
    """Each row's quantile without its NaNs. `numpy.nanquantile` loops over rows, and warns."""
    ordered = np.sort(values, axis=1)
    at = share * np.maximum(np.isfinite(values).sum(axis=1) - 1, 0)
    rows = np.arange(len(values))
    below, above = ordered[rows, np.floor(at).astype(int)], ordered[rows, np.ceil(at).astype(int)]
    return below + (at % 1) * (above - below)
