"""Apertures as a Gaussian pyramid, so that a pRF of any size reads only a few hundred samples.

A Gaussian of SD σ is one of SD s blurred by one of SD √(σ² − s²). So a pRF's overlap with a frame
equals a narrower Gaussian's overlap with that frame blurred by s, and a blurred frame needs few
samples. Level 0 is the pixels themselves. The cost is the same for grey and binary apertures.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.models.design import Aperture
from vfcortex.models.fitting.model import check_size

# Finer apertures are averaged down to at most this many pixels a side.
MAX_PIXELS = 200
# Gaussians are cut off at this many SDs, which leaves out 6e-7 of their mass along each axis.
CUT_OFF = 5.0
# The largest pRF that reads the pixels themselves, as σ in pixels.
_LARGEST_ON_PIXELS = 2.0
# Samples to one SD of a level's blur. The aliasing error is exp(−π² × 1.1²), or 7e-6.
_SAMPLES_PER_SD = 1.1
# The columns of `Pyramid.levels`.
LARGEST, BLUR, FIRST_ROW, COUNT, POSITIONS = range(5)


@dataclass(frozen=True, eq=False)
class Pyramid:
    """The distinct frames of some apertures, at every scale.

    Attributes
    ----------
    levels : (level × 2, column)
        Two rows a level, for x and then y. Each holds the largest σ that the level serves, the SD
        of its blur, its first row in ``samples``, the number of samples along that axis, and their
        rising positions. Level 0 gives the pixels' edges instead. All lengths are in degrees.
    samples : (level × y × x, frame)
        The brightness, from 0 to 1. Above level 0 it is multiplied by the area that a sample
        stands for.
    frames
        For each aperture, the frame shown at each volume; -1 for a blank.
    radius
        How far the stimulus reaches from fixation along x or y, in degrees.
    """

    levels: Array
    samples: Array
    frames: dict[Aperture, Array]
    radius: float

    @property
    def n_frames(self) -> int:
        return int(self.samples.shape[1])


def build_pyramid(apertures: Sequence[Aperture], largest_in_radii: float) -> Pyramid:
    """The pyramid for pRFs whose σ is at most this many times the stimulus's radius."""
    x, y, pixels, frames = _distinct_frames(list(dict.fromkeys(apertures)))
    radius = float(np.abs(np.r_[x, y]).max())
    largest = _LARGEST_ON_PIXELS * max(np.diff(x).mean(), np.diff(y).mean())
    headers = [[largest, 0, 0, len(edges) - 1, *edges] for edges in (x, y)]
    images = [pixels.reshape(-1, pixels.shape[2])]
    while largest < largest_in_radii * radius:
        # Each level serves half an octave of σ, so √(σ² − s²) is never narrower than its blur s.
        blur, largest = largest / math.sqrt(2), largest * math.sqrt(2)
        (at_x, across), (at_y, down) = _blurring(x, blur), _blurring(y, blur)
        first_row = sum(map(len, images))
        headers += [[largest, blur, first_row, len(at), *at] for at in (at_x, at_y)]
        images.append((across @ np.tensordot(down, pixels, 1)).reshape(-1, pixels.shape[2]))
    levels = np.zeros((len(headers), max(map(len, headers))))
    for row, header in zip(levels, headers, strict=True):
        row[: len(header)] = header
    return Pyramid(levels, np.concatenate(images), frames, radius)


def _blurring(edges: Array, blur: float) -> tuple[Array, Array]:
    """Along one axis, the samples' positions and the (sample, pixel) weights that give them."""
    step, margin = blur / _SAMPLES_PER_SD, CUT_OFF * blur
    positions = np.arange(edges[0] - margin, edges[-1] + margin + step, step)
    weights = step * np.diff(special.ndtr((edges - positions[:, None]) / blur))
    # Products of smaller weights would be subnormal, which slows arithmetic many times over.
    return positions, np.where(weights > 1e-12, weights, 0).astype(np.float32)


def _distinct_frames(
    apertures: Sequence[Aperture],
) -> tuple[Array, Array, Array, dict[Aperture, Array]]:
    """Pixel edges along x and y, the (y, x, frame) pixels between them, and `Pyramid.frames`.

    Apertures may differ in size and resolution, so all are put on the union of their edges.
    Margins that are never lit are left out.
    """
    brightest = max(float(aperture.frames.max()) for aperture in apertures)
    if brightest <= 0:
        raise InputError("aperture", "is blank in every volume", "Mark the stimulus with 1")
    reduced = [_reduced(aperture) for aperture in apertures]
    x, y = (np.unique(np.concatenate([each[axis] for each in reduced])) for axis in range(2))
    numbers = {np.zeros((len(y) - 1, len(x) - 1), np.float32).tobytes(): -1}
    frames = {}
    for aperture, (own_x, own_y, movie) in zip(apertures, reduced, strict=True):
        # With a border of zeros, for whatever lies beyond this aperture.
        rows, columns = np.searchsorted(own_y, y[1:]), np.searchsorted(own_x, x[1:])
        order = []
        for frame in movie:
            key = (np.pad(frame, 1)[rows][:, columns] / brightest).tobytes()
            order.append(numbers.setdefault(key, len(numbers) - 1))
            check_size("aperture", len(numbers) - 1, "frames")
        frames[aperture] = np.array(order)
    pixels = np.stack([np.frombuffer(key, np.float32) for key in list(numbers)[1:]], axis=1)
    pixels = pixels.reshape(len(y) - 1, len(x) - 1, -1)
    left, right = np.flatnonzero(pixels.any(axis=(0, 2)))[[0, -1]]
    bottom, top = np.flatnonzero(pixels.any(axis=(1, 2)))[[0, -1]]
    pixels = np.ascontiguousarray(pixels[bottom : top + 1, left : right + 1])
    return x[left : right + 2], y[bottom : top + 2], pixels, frames


def _reduced(aperture: Aperture) -> tuple[Array, Array, Array]:
    """Rising edges along x and y, and (volume, y, x) pixels, at most `MAX_PIXELS` a side."""
    _, n_rows, n_columns = aperture.frames.shape
    pixel, step = aperture.width / n_columns, math.ceil(max(n_rows, n_columns) / MAX_PIXELS)
    rows, columns = np.r_[0:n_rows:step, n_rows], np.r_[0:n_columns:step, n_columns]
    movie = aperture.frames
    if step > 1:
        sums = [
            np.add.reduceat(np.add.reduceat(frame.astype(float), columns[:-1], axis=1), rows[:-1])
            for frame in movie
        ]
        movie = np.array(sums) / np.outer(np.diff(rows), np.diff(columns))
    x, y = (columns - n_columns / 2) * pixel, (n_rows / 2 - rows) * pixel
    # Row 0 is at the top, and y rises.
    return x.round(9), y[::-1].round(9), np.asarray(movie[:, ::-1], np.float32)
