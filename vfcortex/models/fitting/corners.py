"""Apertures as lists of corners.

A frame is a sum of quarter-planes, one at each pixel corner where its second difference is not
zero. A Gaussian's mass in a quarter-plane is a product of two normal integrals, so its overlap
with the frame is an exact sum over a few hundred corners in place of ten thousand pixels.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.models.design import Aperture
from vfcortex.models.fitting.model import check_size

# Finer apertures are averaged down to at most this many pixels a side.
MAX_PIXELS = 200
# Grey levels are rounded to integers, so that a frame's corners cancel exactly outside it.
FULL = 2**24


@dataclass(frozen=True, eq=False)
class Corners:
    """The distinct frames of some apertures.

    Attributes
    ----------
    edges : (2, edge)
        Positions of pixel edges in degrees, along x and along y. The shorter is padded.
    table : (frame + corner, 3)
        First a row for each frame, with the range of rows that hold its corners. Then a row for
        each corner: its x edge, y edge and weight. It stands for the quarter-plane to its right
        and below, and `FULL` is the brightest level.
    frames
        For each aperture, the frame shown at each volume; -1 for a blank.
    """

    edges: Array
    table: Array
    frames: dict[Aperture, Array]

    @property
    def n_frames(self) -> int:
        return int(self.table[0, 0])

    @property
    def radius(self) -> float:
        """How far the stimulus reaches from fixation along x or y, in degrees."""
        return float(np.abs(self.edges).max())


def find_corners(apertures: Sequence[Aperture]) -> Corners:
    brightest = max(float(aperture.frames.max()) for aperture in apertures)
    if brightest <= 0:
        raise InputError("aperture", "is blank in every volume", "Mark the stimulus with 1")
    numbers: dict[bytes, int] = {b"": -1}
    frames = {}
    for aperture in dict.fromkeys(apertures):
        order = []
        for frame in aperture.frames:
            key = _corners_of(frame, aperture.width, brightest).tobytes()
            order.append(numbers.setdefault(key, len(numbers) - 1))
            check_size("aperture", len(numbers) - 1, "frames")
        frames[aperture] = np.array(order)
    each = [np.frombuffer(key).reshape(-1, 3) for key in numbers if key]
    x, y, weight = np.vstack(each).T
    (xs, column), (ys, row) = np.unique(x, return_inverse=True), np.unique(y, return_inverse=True)
    edges = np.zeros((2, max(len(xs), len(ys))))
    edges[0, : len(xs)], edges[1, : len(ys)] = xs, ys
    ends = np.cumsum([len(each), *map(len, each)])
    table = np.r_[np.c_[ends[:-1], ends[1:], np.diff(ends)], np.c_[column, row, weight]]
    return Corners(edges, table.astype(np.int32, order="C"), frames)


def _corners_of(frame: Array, width: float, brightest: float) -> Array:
    """One frame's (corner, 3) x, y and weight."""
    n_rows, n_columns = frame.shape
    pixel, step = width / n_columns, -(-max(frame.shape) // MAX_PIXELS)
    rows, columns = np.r_[0:n_rows:step, n_rows], np.r_[0:n_columns:step, n_columns]
    frame = np.asarray(frame, float)
    if step > 1:
        sums = np.add.reduceat(np.add.reduceat(frame, columns[:-1], axis=1), rows[:-1], axis=0)
        frame = sums / np.outer(np.diff(rows), np.diff(columns))
    levels = np.pad(np.rint(frame * (FULL / brightest)), 1)
    weights = np.diff(np.diff(levels, axis=0), axis=1)
    i, j = np.nonzero(weights)
    x, y = (columns[j] - n_columns / 2) * pixel, (n_rows / 2 - rows[i]) * pixel
    return np.column_stack([x, y, weights[i, j]])
