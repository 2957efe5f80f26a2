"""The fixation mark, its guide lines, and the attention task (Chow-Wing-Bom et al., 2025)."""

from bisect import bisect_right

import numpy as np

from vfcortex.arrays import Array
from vfcortex.stimulus.presenter.window import Shapes
from vfcortex.stimulus.protocol import Protocol

# Degrees across: the paper's marks for controls and for patients.
DIAMETERS = {"small": 0.5, "large": 2.0}
# Seconds for which the mark turns black, as in the paper.
TARGET_DURATION = 0.2
# Seconds between targets. The shortest is twice the time allowed for a response.
_SHORTEST_GAP = 4.0
_LONGEST_GAP = 12.0
# A black rim, as a share of the mark's radius, keeps it visible on a grating's light bars.
_RIM = 0.2
# The guide lines are faint and thin, so that they hide little of the stimulus.
_GUIDE_CONTRAST = 0.3
_GUIDE_WIDTH = 0.1  # degrees
_SPOKES = 8
_CIRCLES = 4
# Straight sides that stand for a circle.
_SIDES = 64


class FixationMark:
    """A white disc, ``small`` or ``large``. The large one has a web of guide lines about it.

    Attributes
    ----------
    disc
        The mark alone.
    normal, target
        The mark with any guide lines: white, and black as in the attention task.
    """

    def __init__(self, protocol: Protocol, size: str) -> None:
        screen = protocol.screen
        radius = float(screen.to_pixels(DIAMETERS[size] / 2))
        black = _filled(_ring(0, radius), 0)
        white = _filled(_ring(0, radius - max(radius * _RIM, 1)), screen.white)
        dim = screen.luminance[screen.grey] * (1 - _GUIDE_CONTRAST)
        web = _filled(_web(protocol), int(np.searchsorted(screen.luminance, dim)))
        guides = [web] if size == "large" else []
        self.disc = [black, white]
        self.normal = [*guides, black, white]
        self.target = [*guides, black]


class Targets:
    """When the mark turns black: at random, but never in a run's first or last seconds."""

    def __init__(self, protocol: Protocol, run: int, duration: float) -> None:
        rng = np.random.default_rng([protocol.seed, run, 2])
        onsets = rng.uniform(_SHORTEST_GAP, _LONGEST_GAP, int(duration / _SHORTEST_GAP)).cumsum()
        self._onsets = onsets[onsets < duration - _SHORTEST_GAP].tolist()

    def at(self, time: float) -> bool:
        """Whether a target is showing, so many seconds after the stimulus began."""
        begun = bisect_right(self._onsets, time)
        return begun > 0 and time < self._onsets[begun - 1] + TARGET_DURATION


def _filled(triangles: Array, level: int) -> Shapes:
    return Shapes(triangles.astype(np.float32), np.full(len(triangles), level))


def _triangles(corners: list[Array]) -> Array:
    """Quadrilaterals, from their four corners as complex numbers, as (point, 2) triangles."""
    points = np.column_stack(corners)[:, [0, 1, 2, 0, 2, 3]].ravel()
    return np.column_stack([points.real, points.imag])


def _ring(inner: float, outer: float) -> Array:
    round_ = np.exp(2j * np.pi * np.arange(_SIDES + 1) / _SIDES)
    start, end = round_[:-1], round_[1:]
    return _triangles([inner * start, outer * start, outer * end, inner * end])


def _web(protocol: Protocol) -> Array:
    screen = protocol.screen
    half = max(_GUIDE_WIDTH * screen.pixels_per_degree, 1) / 2
    radii = screen.to_pixels(protocol.radius * np.arange(1, _CIRCLES + 1) / _CIRCLES)
    along = np.exp(2j * np.pi * np.arange(_SPOKES) / _SPOKES)
    tip, side = radii[-1] * along, 1j * half * along
    spokes = _triangles([side, tip + side, tip - side, -side])
    return np.concatenate([spokes, *(_ring(radius - half, radius + half) for radius in radii)])
