"""Whether a volume lies where the surfaces say, judged by moving one against the other."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from scipy import fft, ndimage

from vfcortex.arrays import Array

# In mm. With this error the samples miss the cortex. A sound image can peak a voxel away.
MAX_SHIFT_MM = 4.0
# From mid-thickness, this many mm inward is white matter.
WHITE_DEPTH_MM = 2.5
_SEARCH_MM = 25.0
# The image's contrast is equalised over this SD in mm, so that the edge of the head does not lead.
_LOCAL_MM = 4.0
# The peak must stand this many SDs above the match at other shifts, of which there are thousands.
_CLEAR_PEAK = 6.0
# Shifts in mm at which the response is sampled, along each axis.
_RESPONSE_SHIFTS = np.arange(-10.0, 11.0, 2.0)
# Some shift must put this share of the response's power in a map of the field.
_CLEAR_MAP = 0.75
# A shift counts only if the surfaces do less than this share as well without it.
_CLEARLY_WORSE = 0.6


@dataclass(frozen=True)
class Alignment:
    """The distance in mm at which the surfaces match best, and whether that is a real error."""

    shift: float
    misaligned: bool


def by_anatomy(image: Array, affine: Array, grey: Array, white: Array) -> Alignment | None:
    """Find the shift that best parts grey from white matter, as boundary-based registration does.

    Parameters
    ----------
    image, affine
        A mean volume, and the (4, 4) map from its voxels to scanner RAS.
    grey, white : (vertex, 3)
        Points on either side of the white surface, in scanner RAS.

    Returns
    -------
    Alignment or None
        None if no shift stands out, as in an image with no contrast between tissues.
    """
    sizes = voxel_sizes(affine)
    reach = np.ceil(_SEARCH_MM / sizes).astype(int)
    voxels = [apply_affine(np.linalg.inv(affine), points) for points in (grey, white)]
    low = (np.floor(np.vstack(voxels).min(axis=0)).astype(int) - reach).clip(0, image.shape)
    high = np.ceil(np.vstack(voxels).max(axis=0)).astype(int) + reach
    box = image[tuple(map(slice, low, high.clip(0)))]
    detail = _equalised(np.nan_to_num(box.astype(float)), _LOCAL_MM / sizes)
    boundary = _splat(voxels[0] - low, box.shape) - _splat(voxels[1] - low, box.shape)
    padded = [fft.next_fast_len(int(n)) for n in np.maximum(box.shape, reach + 1) + reach]
    match = fft.irfftn(fft.rfftn(detail, padded) * fft.rfftn(boundary, padded).conj(), padded)
    # Grey matter is the brighter in most EPI, and the darker with strong T1 weighting.
    match = np.abs(match[np.ix_(*(np.arange(-n, n + 1) for n in reach))])
    if not match.max() > _CLEAR_PEAK * np.sqrt(np.mean(match**2)):
        return None
    peak = np.array(np.unravel_index(match.argmax(), match.shape)) - reach
    return _alignment(affine[:3, :3] @ peak, match[tuple(reach)] / match.max())


def by_response(image: Array, affine: Array, points: Array, sector: Array) -> Alignment | None:
    """Find the shift at which the response depends most purely on position in the field.

    That holds for any field defect, so a scotoma is not taken for a shift. But a smooth map fits
    almost as well some way off, so the response can show a misalignment and never rule one out.

    Parameters
    ----------
    image, affine
        Each voxel's response, and the (4, 4) map from voxels to scanner RAS.
    points : (vertex, 3)
        Mid-thickness points in scanner RAS.
    sector : (vertex,)
        A number from 1 for each sector of the field, and 0 beyond the stimulus.

    Returns
    -------
    Alignment or None
        None unless a shift gives a clear map, and a far better one than no shift does.
    """
    shifts = np.array(list(product(_RESPONSE_SHIFTS, repeat=3)))
    shifts = shifts[np.argsort(np.linalg.norm(shifts, axis=1))]  # the first is no shift
    shifts = shifts[np.linalg.norm(shifts, axis=1) <= _RESPONSE_SHIFTS[-1]]
    image, inverse = np.nan_to_num(image), np.linalg.inv(affine)
    count = np.bincount(sector).clip(1)
    unexplained = np.ones(len(shifts))
    for index, shift in enumerate(shifts):
        response = ndimage.map_coordinates(image, apply_affine(inverse, points + shift).T, order=1)
        mapped = (np.bincount(sector, response).clip(0) ** 2 / count)[1:].sum()
        unexplained[index] -= mapped / max(float(response @ response), 1e-30)
    if unexplained.min() > 1 - _CLEAR_MAP:
        return None
    found = _alignment(shifts[unexplained.argmin()], unexplained.min() / unexplained[0])
    return found if found.misaligned else None


def _alignment(shift: Array, relative_match: float) -> Alignment:
    distance = float(np.linalg.norm(shift))
    return Alignment(distance, bool(distance >= MAX_SHIFT_MM and relative_match < _CLEARLY_WORSE))


def _equalised(image: Array, width: Array) -> Array:
    """The image less its local mean, over its local SD. ``width`` is in voxels."""
    detail = image - ndimage.gaussian_filter(image, width)
    spread = np.sqrt(ndimage.gaussian_filter(detail**2, width))
    return np.asarray(detail / (spread + 0.1 * spread.mean() + 1e-30))


def _splat(voxels: Array, shape: tuple[int, ...]) -> Array:
    """A volume whose product with an image sums that image's values at (point, 3) voxels."""
    volume, corner = np.zeros(shape), np.floor(voxels).astype(int)
    for offset in product((0, 1), repeat=3):
        index = corner + offset
        inside = ((index >= 0) & (index < shape)).all(axis=1)
        np.add.at(volume, tuple(index[inside].T), (1 - np.abs(voxels - index)).prod(axis=1)[inside])
    return volume
