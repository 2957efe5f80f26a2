"""A flat display, fixated at its centre: its geometry, and the levels that give a luminance."""

import math
from dataclasses import dataclass

import numpy as np

from vfcortex.arrays import Array
from vfcortex.errors import InputError

MAX_PIXELS = 8192
# At two pixels a cycle, contrast is anything from full to none, depending on the phase.
PIXELS_PER_CYCLE = 3.0
# From this many levels between mean and peak, rounding changes contrast by under 1%.
_UNDITHERED_LEVELS = 24


@dataclass(frozen=True, kw_only=True)
class Screen:
    """A display with square pixels.

    Attributes
    ----------
    columns, rows
        Pixels.
    width
        Of the image, in cm.
    distance
        From the eye to the screen, by way of any mirror, in cm.
    gamma
        Luminance goes with the level to this power. It is 1 for a linearised display.
    bits
        The depth of its grey scale.
    """

    columns: int
    rows: int
    width: float
    distance: float
    gamma: float = 1.0
    bits: int = 8

    def __post_init__(self) -> None:
        for name, low, high, unit in (
            ("columns", 64, MAX_PIXELS, " pixels"),
            ("rows", 64, MAX_PIXELS, " pixels"),
            ("width", 1, 1000, " cm"),
            ("distance", 1, 2000, " cm"),
            ("gamma", 0.5, 4, ""),
            ("bits", 8, 16, ""),
        ):
            if not low <= getattr(self, name) <= high:
                raise InputError(
                    f"the screen's {name}",
                    f"{getattr(self, name):g} is out of range",
                    f"Give {low} to {high}{unit}",
                )

    def __str__(self) -> str:
        return (
            f"{self.columns} x {self.rows} pixels, {self.width:g} cm wide at {self.distance:g} cm, "
            f"gamma {self.gamma:g}, {self.bits} bits"
        )

    @property
    def focal_length(self) -> float:
        """The viewing distance, in pixels."""
        return self.distance * self.columns / self.width

    @property
    def pixels_per_degree(self) -> float:
        """At fixation, where they are fewest."""
        return math.radians(self.focal_length)

    @property
    def radius(self) -> float:
        """Of the largest disc that fits, in degrees."""
        return math.degrees(math.atan(min(self.columns, self.rows) / 2 / self.focal_length))

    @property
    def white(self) -> int:
        return (1 << self.bits) - 1

    @property
    def grey(self) -> int:
        """The background: the highest level that leaves room for full contrast."""
        return int(self.white * 0.5 ** (1 / self.gamma))

    def check_frequency(self, frequency: float) -> None:
        """Refuse a spatial frequency, in cpd, that is too fine for these pixels."""
        highest = self.pixels_per_degree / PIXELS_PER_CYCLE
        if frequency > highest:
            raise InputError(
                f"the screen ({self})",
                f"cannot draw {frequency:g} cpd: at {PIXELS_PER_CYCLE:g} pixels a cycle its limit "
                f"is {highest:.1f} cpd",
                f"View it from at least {math.ceil(self.distance * frequency / highest)} cm, "
                "use more pixels, or choose another protocol",
            )

    def levels(self, modulation: Array, contrast: float, rng: np.random.Generator) -> Array:
        """The levels whose luminance is the background's times ``1 + contrast * modulation``.

        A faint pattern is dithered: each pixel takes the level above or the one below at random,
        with the odds that make its expected luminance exact.
        """
        exact = self.grey * (1 + contrast * modulation).clip(0) ** (1 / self.gamma)
        if self.grey * contrast / self.gamma >= _UNDITHERED_LEVELS:
            return np.asarray(np.rint(exact), np.uint16)
        below = np.floor(exact)
        # Odds that are linear in the level would be biased, as luminance is not.
        dim, wanted, bright = below**self.gamma, exact**self.gamma, (below + 1) ** self.gamma
        up = rng.random(exact.shape, np.float32) * (bright - dim) < wanted - dim
        return np.asarray(below + up, np.uint16)


_WIDE = Screen(columns=1920, rows=1200, width=43.2, distance=34.0)
# The screens of Chow-Wing-Bom et al. and of Roelofzen et al. (32 inches, taken as 8 bits).
# Aghajari et al. give no geometry, so theirs is one that just holds their stimulus.
DEFAULT_SCREENS = {
    "gratings": _WIDE,
    "clinical": _WIDE,
    "prf": _WIDE,
    "motion": _WIDE,
    "ncsf": Screen(columns=1920, rows=1080, width=70.8, distance=220.0),
    "psft": Screen(columns=1024, rows=768, width=42.0, distance=90.0),
}
