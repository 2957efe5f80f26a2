"""Degrees of visual field as the patient sees it: x right, y up, angle anticlockwise from right."""

import numpy as np

from vfcortex.arrays import Array

EYES = ("OD", "OS", "OU")
# Degrees. Cortical magnification goes as 1 / (eccentricity + this) (Horton & Hoyt, 1991).
FOVEAL_OFFSET = 0.75


def to_polar(x: Array, y: Array) -> tuple[Array, Array]:
    """Eccentricity, and polar angle from 0 up to 360, in degrees."""
    return np.hypot(x, y), np.degrees(np.arctan2(y, x)) % 360


def to_cartesian(eccentricity: Array, polar_angle: Array) -> tuple[Array, Array]:
    """x and y, from eccentricity and polar angle in degrees."""
    angle = np.radians(polar_angle)
    return eccentricity * np.cos(angle), eccentricity * np.sin(angle)


def to_cortex(x: Array, y: Array) -> Array:
    """Each place on a flat map of its hemisphere's V1, as a complex number (Schwartz, 1980).

    The map is ``log(|x| + iy + FOVEAL_OFFSET)``. Its unit is the magnification's scale, which is
    about 15 mm in V1.
    """
    return np.asarray(np.log(np.abs(x) + 1j * np.asarray(y) + FOVEAL_OFFSET))


def quadrant_of(x: Array, y: Array) -> Array:
    """0 to 3: upper-right, upper-left, lower-right, lower-left. Meridians count as right and up."""
    return np.asarray((np.asarray(x) < 0) + 2 * (np.asarray(y) < 0))
