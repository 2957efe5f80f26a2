"""A flat display, fixated at its centre: its geometry, and the levels that give a luminance."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from vfcortex.arrays import Array
from vfcortex.errors import InputError

MAX_PIXELS = 8192
# At two pixels a cycle, contrast is anything from full to none, depending on the phase.
PIXELS_PER_CYCLE = 3.0
# From this many levels between mean and peak, rounding changes contrast by under 1%.
_UNDITHERED_LEVELS = 24
# No real display has a perfect black, so a contrast may fall short by this fraction. Response
# goes with the square root of contrast, so that costs 0.1 dB at most.
CONTRAST_SHORTFALL = 0.025
# With fewer photometer readings, a spline misses the contrast by several percent.
MIN_READINGS = 9
# A reading may be below the one before by this share of white, which is a photometer's noise.
_READING_NOISE = 0.01
# Steps from mean to peak in the table that turns a pattern into levels: each is 0.01% of the peak.
_TABLE_STEPS = 8192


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
    readings
        Pairs of a level and the luminance that a photometer read for it, from black to white.
        If given, they are used in place of ``gamma``.
    flip_horizontal, flip_vertical
        Whether mirrors reverse the image on its way to the patient, so that it must be drawn
        reversed.
    """

    columns: int
    rows: int
    width: float
    distance: float
    gamma: float = 1.0
    bits: int = 8
    readings: tuple[tuple[int, float], ...] = ()
    flip_horizontal: bool = False
    flip_vertical: bool = False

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
        if self.readings:
            _check_readings(self.readings, self.white)

    def __str__(self) -> str:
        curve = f"{len(self.readings)} readings" if self.readings else f"gamma {self.gamma:g}"
        flips = ", flipped left to right" * self.flip_horizontal
        flips += ", flipped top to bottom" * self.flip_vertical
        return (
            f"{self.columns} x {self.rows} pixels, {self.width:g} cm wide at {self.distance:g} cm, "
            f"{curve}, {self.bits} bits{flips}"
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

    @cached_property
    def luminance(self) -> Array:
        """Of each level: a monotone cubic spline (PCHIP) through the readings, or the power law."""
        levels = np.arange(self.white + 1)
        if not self.readings:
            return np.asarray((levels / self.white) ** self.gamma)
        from scipy.interpolate import PchipInterpolator

        measured, luminance = np.array(self.readings).T
        return np.asarray(PchipInterpolator(measured, np.maximum.accumulate(luminance))(levels))

    @cached_property
    def grey(self) -> int:
        """The background: the highest level that is no brighter than half of black plus white."""
        middle = (self.luminance[0] + self.luminance[-1]) / 2
        return int(np.searchsorted(self.luminance, middle, side="right")) - 1

    @property
    def max_contrast(self) -> float:
        """The Michelson contrast at which a grating's dark bars reach the black level."""
        return float(1 - self.luminance[0] / self.luminance[self.grey])

    @property
    def max_frequency(self) -> float:
        """In cpd."""
        return self.pixels_per_degree / PIXELS_PER_CYCLE

    def to_pixels(self, eccentricity: Array | float) -> Array:
        """The distance from fixation, in pixels, of an eccentricity in degrees."""
        return np.asarray(self.focal_length * np.tan(np.radians(eccentricity)))

    def mirrored(self, image: Array) -> Array:
        """What to display so that the patient sees ``image``. Both are (row, column)."""
        return image[:: -1 if self.flip_vertical else 1, :: -1 if self.flip_horizontal else 1]

    def full_range(self, levels: Array) -> Array:
        """Levels as image files and graphics cards take them: uint8, or stretched to uint16."""
        if self.bits == 8:
            return np.ascontiguousarray(levels, np.uint8)
        return np.ascontiguousarray(np.rint(levels * (65535 / self.white)), np.uint16)

    def check_frequency(self, frequency: float) -> None:
        """Refuse a spatial frequency, in cpd, that is too fine for these pixels."""
        highest = self.max_frequency
        if frequency > highest:
            raise InputError(
                f"the screen ({self})",
                f"cannot draw {frequency:g} cpd: at {PIXELS_PER_CYCLE:g} pixels a cycle its limit "
                f"is {highest:.1f} cpd",
                f"View it from at least {math.ceil(self.distance * frequency / highest)} cm, "
                "use more pixels, or choose a lower --spatial-frequency or another protocol",
            )

    def check_contrast(self, contrast: float) -> None:
        """Refuse a Michelson contrast that would need a darker black than the display has."""
        if self.max_contrast < contrast * (1 - CONTRAST_SHORTFALL):
            most = math.floor(self.max_contrast * 100) / 100
            raise InputError(
                f"the screen ({self})",
                f"cannot show a contrast of {contrast:.0%}: its black level of "
                f"{self.luminance[0]:g} cd/m² allows {self.max_contrast:.1%}",
                f"Keep stray light off it and measure again, or give --max-contrast {most:g} for "
                "controls and patients alike",
            )

    def levels(self, modulation: Array, contrast: float, rng: np.random.Generator) -> Array:
        """The levels whose luminance is the background's times ``1 + contrast * modulation``.

        ``modulation`` has any shape, and lies between -1 and 1. A faint pattern is dithered: each
        pixel takes the level above or the one below at random, with the odds that make its
        expected luminance exact.
        """
        steps = np.linspace(-1, 1, 2 * _TABLE_STEPS + 1)
        wanted = self.luminance[self.grey] * (1 + min(contrast, self.max_contrast) * steps)
        # Interpolation is linear in luminance, so a level's fractional part is those odds.
        table = np.interp(wanted, self.luminance, np.arange(self.white + 1)).astype(np.float32)
        exact = table[np.rint((modulation + 1) * _TABLE_STEPS).astype(np.intp)]
        if table[-1] - table[0] >= 2 * _UNDITHERED_LEVELS:
            return np.asarray(np.rint(exact), np.uint16)
        below = np.floor(exact)
        return np.asarray(below + (rng.random(exact.shape, np.float32) < exact - below), np.uint16)


def _check_readings(readings: tuple[tuple[int, float], ...], white: int) -> None:
    source, again = "the photometer readings", "Check them, or measure again"
    levels, luminance = np.array(readings, float).T
    if len(readings) < MIN_READINGS:
        raise InputError(source, f"are only {len(readings)}", f"Give at least {MIN_READINGS}")
    if (levels[0], levels[-1]) != (0, white) or (np.diff(levels) <= 0).any():
        cause = f"must be for levels that rise from 0 to {white}"
        raise InputError(source, cause, "Check the levels and the bit depth")
    if not (np.isfinite(luminance).all() and luminance.min() >= 0):
        raise InputError(source, "must be numbers of cd/m², none negative", again)
    if luminance[-1] <= luminance[0]:
        raise InputError(source, "must rise from black to white", again)
    for (_, before), (level, after) in pairwise(readings):
        # No display makes half of its light in one step: that is a slipped decimal point.
        if not -_READING_NOISE <= (after - before) / luminance[-1] <= 0.5:
            raise InputError(source, f"go from {before:g} to {after:g} at level {level}", again)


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
