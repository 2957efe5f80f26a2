"""General height, and the pattern that is left when it is taken away."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from vfcortex.arrays import Array
from vfcortex.normative.model.scales import DB, Scale, deviation, quantiles

# Perimetry takes the 7th highest of 52 deviations. Among a few sectors that would be the highest.
_SHARE, _SHARE_OF_FEW, FEW_SECTORS = 45 / 51, 0.6, 10
_TAIL_DF_OF_FEW = 12
# Below this loading a sector is mostly noise, and its ratio to normal says nothing of gain.
_LEAST_FOR_GAIN = 0.4


@dataclass(frozen=True, eq=False)
class Leveller:
    """Brings a field to the controls' general height.

    Attributes
    ----------
    strong
        The places that the height is taken from.
    is_gain
        Whether height multiplies, and is in dB, rather than adding in working units.
    usual, offset
        Controls' mean height, and their mean pattern in each place. Neither is zero, because the
        height is taken near the top of the field.
    """

    scale: Scale
    strong: Array
    is_gain: bool
    usual: Array | float = 0.0
    offset: Array | float = 0.0

    @classmethod
    def of(cls, scale: Scale, normal: Array, loading: Array, lead: Array) -> Self:
        strongest = loading[lead].max()
        is_gain = scale.kind == "asinh" and strongest >= _LEAST_FOR_GAIN
        strong = lead & np.isfinite(normal) & (loading >= is_gain * strongest / 2)
        return cls(scale, strong if strong.any() else lead, bool(is_gain))

    @property
    def tail_df(self) -> float:
        """A height from a few sectors is itself one of them, which gives the pattern long tails."""
        return np.inf if self.strong.sum() >= FEW_SECTORS else _TAIL_DF_OF_FEW

    def near_top(self, deviations: Array) -> Array:
        """The general height of each row of (eyes, places) deviations."""
        share = _SHARE if self.strong.sum() >= FEW_SECTORS else _SHARE_OF_FEW
        return quantiles(deviations[:, self.strong], share)

    def height(self, values: Array, expected: Array) -> Array:
        """Each eye's height above the controls', given expected working values."""
        if self.is_gain:
            departure = deviation("slope", values, self.scale.inverse(expected))
        else:
            departure = self.scale.forward(values) - expected
        return self.near_top(departure) - self.usual

    def level(self, values: Array, expected: Array) -> tuple[Array, Array]:
        """Each eye's height, and its pattern deviations in working units."""
        height = self.height(values, expected)
        if not self.is_gain:
            return height, self.scale.forward(values) - expected - height[:, None] - self.offset
        # Scale down whichever is the stronger, the eye or the norm: scaling up magnifies noise.
        gain = np.exp(height / DB)[:, None]
        eye = self.scale.forward(values / np.maximum(gain, 1))
        norm = self.scale.forward(self.scale.inverse(expected) * np.minimum(gain, 1))
        return height, eye - norm - self.offset
