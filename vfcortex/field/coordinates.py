"""Degrees of visual field as the patient sees it: x right, y up, angle anticlockwise from right."""

import numpy as np

from vfcortex.arrays import Array

EYES = ("OD", "OS", "OU")


def to_polar(x: Array, y: Array) -> tuple[Array, Array]:
    """Eccentricity, and polar angle from 0 up to 360, in degrees."""
    return np.hypot(x, y), np.degrees(np.arctan2(y, x)) % 360


def to_cartesian(eccentricity: Array, polar_angle: Array) -> tuple[Array, Array]:
    """x and y, from eccentricity and polar angle in degrees."""
    angle = np.radians(polar_angle)
    return eccentricity * np.cos(angle), eccentricity * np.sin(angle)
