"""Drawing a frame of gratings, noise or checks for a screen."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from vfcortex.arrays import Array
from vfcortex.field.coordinates import to_cartesian, to_polar
from vfcortex.stimulus import apertures
from vfcortex.stimulus.schedule import Frame
from vfcortex.stimulus.screen import Screen

# Chow-Wing-Bom et al.'s artificial scotomas, by eccentricity and polar angle.
SCOTOMAS: dict[str, Callable[[Array, Array], Array]] = {
    "ring": lambda eccentricity, angle: (eccentricity >= 3) & (eccentricity <= 8),
    "quadrant": lambda eccentricity, angle: angle <= 90,
}
# In cpd (Aghajari, Vinke and Ling, 2020).
_NOISE_BANDWIDTH = 0.1
# Of the radius of one ring of checks to that of the last (Chow-Wing-Bom et al., 2025).
_CHECK_RATIO = 1.37
# Degrees of polar angle, which makes a check about as wide as it is deep.
_CHECK_ANGLE = 15.0


@dataclass(frozen=True, kw_only=True)
class Canvas:
    """The part of a screen that is stimulated. Lengths are in degrees.

    Attributes
    ----------
    hole
        The radius of a grey centre.
    soft_edge
        The width of a raised-cosine rim, inside ``radius``.
    scotoma
        A key of `SCOTOMAS`: that part stays grey.
    """

    screen: Screen
    radius: float
    hole: float = 0.0
    soft_edge: float = 0.0
    scotoma: str | None = None
    seed: int = 0

    def draw(self, frame: Frame) -> Array:
        """The levels to display, as (row, column), row 0 at the top, flipped for any mirror."""
        screen = self.screen
        image = np.full((screen.rows, screen.columns), screen.grey, np.uint16)
        if frame.pattern == "blank":
            return image
        rng = np.random.default_rng([self.seed, zlib.crc32(frame.name.encode())])
        if frame.pattern == "noise":
            pattern = self._noise(frame, rng)
        else:
            pattern = self._grating(frame) if frame.pattern == "grating" else self._checks(frame)
        modulation = (-pattern if frame.phase else pattern) * self._window
        image[self._inside] = screen.levels(modulation, frame.contrast, rng)
        return screen.mirrored(image)

    @cached_property
    def _pixels(self) -> tuple[Array, Array]:
        """Every pixel's distance right of and above fixation, in pixels."""
        right = np.arange(self.screen.columns, dtype=np.float32) - (self.screen.columns - 1) / 2
        up = (self.screen.rows - 1) / 2 - np.arange(self.screen.rows, dtype=np.float32)
        x, y = np.meshgrid(right, up)
        return x, y

    def _polar(self, x: Array, y: Array) -> tuple[Array, Array]:
        distance, angle = to_polar(x, y)
        return np.degrees(np.arctan(distance / self.screen.focal_length)), angle

    @cached_property
    def _inside(self) -> Array:
        eccentricity, angle = self._polar(*self._pixels)
        inside = (eccentricity >= self.hole) & (eccentricity <= self.radius)
        return inside & ~SCOTOMAS[self.scotoma](eccentricity, angle) if self.scotoma else inside

    @cached_property
    def _stimulated(self) -> tuple[Array, Array]:
        x, y = self._pixels
        return x[self._inside], y[self._inside]

    @cached_property
    def _window(self) -> Array | float:
        if not self.soft_edge:
            return 1.0
        depth = ((self.radius - self._polar(*self._stimulated)[0]) / self.soft_edge).clip(0, 1)
        return np.asarray((1 - np.cos(np.pi * depth)) / 2)

    def _grating(self, frame: Frame) -> Array:
        assert frame.spatial_frequency is not None
        x, y = self._stimulated
        turn = math.radians(frame.variant)
        per_pixel = 2 * math.pi * frame.spatial_frequency / self.screen.pixels_per_degree
        return np.asarray(np.sin(per_pixel * (y * math.cos(turn) - x * math.sin(turn))))

    def _noise(self, frame: Frame, rng: np.random.Generator) -> Array:
        assert frame.spatial_frequency is not None
        shape, step = self._inside.shape, 1 / self.screen.pixels_per_degree
        down, across = fft.fftfreq(shape[0], step), fft.rfftfreq(shape[1], step)
        # A small screen's spectrum is too coarse for the band, which must not fall between samples.
        half = max(_NOISE_BANDWIDTH, down[1], across[1]) / 2
        squared = down[:, None] ** 2 + across**2
        low, high = max(frame.spatial_frequency - half, 1e-6), frame.spatial_frequency + half
        spectrum = fft.rfft2(rng.random(shape, np.float32))
        spectrum *= (squared >= low**2) & (squared <= high**2)
        noise = fft.irfft2(spectrum, shape)[self._inside]
        # Both extremes must reach the contrast while the mean stays grey, so one tip is clipped.
        return np.asarray((noise / min(noise.max(), -noise.min())).clip(-1, 1))

    @cached_property
    def _board(self) -> tuple[Array, Array, Array]:
        """Each stimulated pixel's x and y in degrees, and the sign of its check."""
        eccentricity, angle = self._polar(*self._stimulated)
        ring = np.log(eccentricity.clip(0.1) / self.radius) // math.log(_CHECK_RATIO)
        return *to_cartesian(eccentricity, angle), (ring + angle // _CHECK_ANGLE) % 2 * 2 - 1

    def _checks(self, frame: Frame) -> Array:
        x, y, sign = self._board
        return np.asarray(sign * apertures.mask(frame.variant, x, y, self.radius))
