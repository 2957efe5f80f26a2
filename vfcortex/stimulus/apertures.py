"""The ring-and-wedge stimulus for pRF mapping."""

import numpy as np

from vfcortex.arrays import Array
from vfcortex.field.coordinates import FOVEAL_OFFSET, to_polar
from vfcortex.models.design import Aperture

# A run is a blank and two sweeps, each followed by a blank. The second sweep retraces the first
# backwards, so that a slow HRF cannot pass for a shift in position.
_LEAD_IN = 16  # seconds
_SWEEP = 144  # seconds
_BLANK = 24  # seconds
DURATION = float(_LEAD_IN + 2 * (_SWEEP + _BLANK))
RUNS = 3
# Periods that share no harmonic below the third keep angle and eccentricity apart.
_WEDGE_PERIOD = 24  # seconds
_RING_PERIOD = 18  # seconds
_WEDGE_ANGLE = 45.0  # degrees of polar angle
# The share of V1's length, from fovea to rim, that the ring covers at once.
_RING_SHARE = 0.2


def steps() -> Array:
    """The position shown in each second of a run, from 0; -1 is a blank."""
    forward = np.arange(_SWEEP) % np.lcm(_WEDGE_PERIOD, _RING_PERIOD)
    blank = np.full(_BLANK, -1)
    return np.concatenate([np.full(_LEAD_IN, -1), forward, blank, forward[::-1], blank])


def mask(step: int, x: Array, y: Array, radius: float) -> Array:
    """Which positions, in degrees, the wedge or the ring covers at one of `steps`."""
    eccentricity, angle = to_polar(x, y)
    if step < 0:
        return np.zeros(eccentricity.shape, bool)
    wedge = (angle - 360 * step / _WEDGE_PERIOD) % 360 < _WEDGE_ANGLE
    # Rings are evenly spaced on the cortex (Horton and Hoyt, 1991).
    depth = np.log1p(eccentricity / FOVEAL_OFFSET) / np.log1p(radius / FOVEAL_OFFSET)
    # The ring grows out of the centre and leaves by the rim: every place is covered equally long.
    front = (step % _RING_PERIOD + 1) / (_RING_PERIOD + 1) * (1 + _RING_SHARE)
    ring = (depth < front) & (depth >= front - _RING_SHARE)
    return np.asarray((wedge | ring) & (eccentricity <= radius))


def ring_and_wedge(*, tr: float = 1.0, radius: float = 20.0, pixels: int = 101) -> Aperture:
    """A turning wedge and a growing ring, shown together for a run of 352 s.

    Parameters
    ----------
    tr
        Seconds between volumes. A volume has the frame that is shown at its middle.
    radius
        Degrees. The aperture is twice this wide, edge to edge.
    pixels
        Rows, and columns.

    Returns
    -------
    Aperture
        Frames of 0 and 1 as uint8, (volume, row, column), row 0 at the top.
    """
    centres = ((np.arange(pixels) + 0.5) / pixels * 2 - 1) * radius
    x, y = np.meshgrid(centres, -centres)
    seconds = ((np.arange(int(DURATION / tr + 1e-6)) + 0.5) * tr).astype(int)
    distinct, which = np.unique(steps()[seconds], return_inverse=True)
    frames = np.array([mask(step, x, y, radius) for step in distinct], np.uint8)
    return Aperture(frames[which], 2 * radius)
