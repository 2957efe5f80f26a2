"""A continuous field from its values at test points, which never crosses a meridian."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

from vfcortex.arrays import Array
from vfcortex.field.coordinates import quadrant_of

# In grid spacings: how far from a test point the field counts as tested. It bridges the blind spot.
_GAP_BRIDGED = 1.2


def between_points(
    points: Array, spacing: Array, values: Array, places: Array
) -> tuple[Array, Array]:
    """Interpolate within each quadrant.

    Parameters
    ----------
    points, spacing, values
        (point, 2) positions and (point,) grid spacings in degrees, and (point, column) values. A
        point has no value if its first column is NaN.
    places
        (place, 2) positions to interpolate at.

    Returns
    -------
    values, tested
        (place, column), with NaN where the nearest point has no value; and whether each place is
        near a point.
    """
    found, tested = np.full((len(places), values.shape[1]), np.nan), np.zeros(len(places), bool)
    quadrants, of_places = quadrant_of(*points.T), quadrant_of(*places.T)
    for quadrant in np.unique(quadrants):
        own, here = quadrants == quadrant, np.flatnonzero(of_places == quadrant)
        distance = cdist(places[here], points[own])
        tested[here] = (distance <= _GAP_BRIDGED * spacing[own].max()).any(axis=1)
        known = own & np.isfinite(values[:, 0])
        here = here[known[own][distance.argmin(axis=1)]]
        if known.any():
            keys = (np.asarray(each, float).tobytes() for each in (points[known], places[here]))
            found[here] = _spline_weights(*keys) @ values[known]
    return found, tested


@lru_cache(maxsize=64)
def _spline_weights(points: bytes, places: bytes) -> Array:
    """A linear radial-basis spline as a (place, point) matrix, kept since most fields share it.

    Each point is mirrored in both meridians, so that the spline meets them level. Otherwise a
    central scotoma would send a streak out along each.
    """
    known, wanted = (np.frombuffer(each).reshape(-1, 2) for each in (points, places))
    mirrored = np.vstack([known * (i, j) for i in (-1, 1) for j in (-1, 1)])
    spline = RBFInterpolator(mirrored, np.tile(np.eye(len(known)), (4, 1)), kernel="linear")
    return np.asarray(spline(wanted.copy()))
