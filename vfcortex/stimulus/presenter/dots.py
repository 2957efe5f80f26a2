"""The two patches of moving dots of Birman and Gardner (2018)."""

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.stimulus.presenter.window import Shapes
from vfcortex.stimulus.protocol import Protocol

# From the paper's methods.
INNER_EDGE = 3.5  # degrees from the vertical meridian; the outer edge is the protocol's radius
HALF_HEIGHT = 7.0  # degrees
DENSITY = 21  # dots a square degree
SPEED = 6.0  # degrees a second
BASELINE_CONTRAST = 0.25  # between trials, when no dots move together
# The paper gives no size. At this one, in degrees, dots cover a fifth of a patch.
DOT_SIZE = 0.1
# Degrees. In a narrower patch a dot would cross in a few frames.
_MIN_WIDTH = 1.0


class Dots:
    """The dots of one run. Half are lighter than the background, and half darker.

    At each frame, each dot is chosen afresh to move with the others or in a random direction. In
    a trial the coherent dots of both patches move outward, or both inward. The stimulus is
    statistically the same in a mirror, so it is not flipped.

    Attributes
    ----------
    positions : (dot, 2)
        Degrees from the vertical meridian, and above the horizontal one.
    """

    def __init__(self, protocol: Protocol, run: int, events: pd.DataFrame) -> None:
        if protocol.radius < INNER_EDGE + _MIN_WIDTH:
            raise InputError(
                "motion",
                f"has its dots beyond {INNER_EDGE:g}°, and the radius is {protocol.radius:g}°",
                f"Give a radius of at least {INNER_EDGE + _MIN_WIDTH:g}°",
            )
        self._screen = screen = protocol.screen
        self._rng = rng = np.random.default_rng([protocol.seed, run, 1])
        half_height = min(HALF_HEIGHT, protocol.radius)
        self._corner = np.array([INNER_EDGE, -half_height], np.float32)
        self._extent = np.array([protocol.radius - INNER_EDGE, 2 * half_height], np.float32)
        count = 4 * round(DENSITY * float(self._extent.prod()) / 2)
        self.positions = self._corner + rng.random((count, 2), np.float32) * self._extent
        self._side = np.resize(np.array([1, 1, -1, -1], np.float32), count)
        # Light and dark alternate in drawing order, so that neither hides more of the other.
        polarity = np.resize([1.0, -1.0], count)
        self._levels = {
            contrast: screen.levels(polarity, contrast, rng)
            for contrast in sorted({BASELINE_CONTRAST, *events["contrast"]})
        }
        directions = rng.permutation(np.resize([0.0, np.pi], len(events)))
        self._trials = list(zip(events["contrast"], events["coherence"], directions, strict=True))
        self._size = max(1, round(DOT_SIZE * screen.pixels_per_degree))
        self._time: float | None = None

    def at(self, time: float, trial: int | None) -> Shapes:
        """Move the dots on to ``time``, in seconds, in a row of the events or between trials."""
        contrast, coherence, direction = (
            (BASELINE_CONTRAST, 0.0, 0.0) if trial is None else self._trials[trial]
        )
        # The step follows the clock, so that a dropped frame does not slow the dots.
        step, self._time = SPEED * (0 if self._time is None else time - self._time), time
        chance, turn = self._rng.random((2, len(self.positions)), np.float32)
        angle = np.where(chance < coherence, np.float32(direction), 2 * np.pi * turn)
        moved = self.positions + step * np.column_stack([np.cos(angle), np.sin(angle)])
        # A dot that leaves by one edge comes back by the other.
        self.positions = moved - np.floor((moved - self._corner) / self._extent) * self._extent
        return Shapes(self._on_screen(), self._levels[contrast], self._size)

    def _on_screen(self) -> Array:
        x, y = self.positions.T
        eccentricity = np.hypot(x, y)
        stretch = self._screen.to_pixels(eccentricity) / eccentricity
        return np.column_stack([x * stretch * self._side, y * stretch])
