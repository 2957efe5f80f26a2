"""Eccentricity from cortical area, by the magnification of Horton & Hoyt (1991).

Magnification is ``scale / (r + 0.75)`` mm a degree, so the area of one hemisphere's V1 within
``r`` degrees is ``π scale² (ln((r + 0.75) / 0.75) - r / (r + 0.75))``.
"""

import numpy as np

from vfcortex.arrays import Array
from vfcortex.field.coordinates import FOVEAL_OFFSET

# The choices of calibration. The first is the default.
CALIBRATIONS = ("horton-hoyt", "none")
# Degrees: where the template's V1 ends.
MAX_ECCENTRICITY = 90.0


def area_within(eccentricity: Array | float, scale: float) -> Array:
    """V1's area within an eccentricity, in mm²."""
    r = np.asarray(eccentricity)
    return np.asarray(np.pi * scale**2 * (np.log1p(r / FOVEAL_OFFSET) - r / (r + FOVEAL_OFFSET)))


def scale_for(v1_area: float) -> float:
    """The scale, in mm, that fits the whole field into this area."""
    return float(np.sqrt(v1_area / area_within(MAX_ECCENTRICITY, 1.0)))


def calibrate(eccentricity: Array, area_mm2: Array, in_v1: Array) -> Array:
    """New eccentricities for one hemisphere, in the template's order but at V1's own spacing.

    V1 defines a monotone map from old to new, which is applied to every other vertex too.

    Parameters
    ----------
    eccentricity : (vertex,)
        The template's, in degrees. The result has the same shape and unit.
    area_mm2 : (vertex,)
        Each vertex's share of the mid-thickness surface.
    in_v1 : (vertex,)
        True for the vertices of V1.
    """
    order = np.flatnonzero(in_v1)[np.argsort(eccentricity[in_v1], kind="stable")]
    areas = area_mm2[order]
    # `area_within` has no inverse in closed form, so it is tabulated.
    radii = np.geomspace(FOVEAL_OFFSET, MAX_ECCENTRICITY + FOVEAL_OFFSET, 20_000) - FOVEAL_OFFSET
    new = np.interp(np.cumsum(areas) - areas / 2, area_within(radii, scale_for(areas.sum())), radii)
    calibrated = np.interp(eccentricity, eccentricity[order], new)
    calibrated[order] = new
    return np.asarray(calibrated)
