"""The eye's optics: how much light, and how much contrast, reach the retina."""

import numpy as np

from vfcortex.arrays import Array

WAVELENGTH = 555e-9  # m. All light is treated as this wavelength, at the same luminance.
PUPILS = (2.0, 6.0)  # mm; the range over which the transfer function was fitted
_LUMENS_PER_WATT = 683.0  # at this wavelength, by the definition of the candela
_PLANCK_TIMES_C = 1.98645e-25  # J m
_LENS_DENSITY = 0.0795  # Stockman and Sharpe (2000), at this wavelength


def modulation_transfer(frequency: Array, pupil: float) -> Array:
    """The share of contrast that the mean human eye passes in white light (Watson 2013).

    Parameters
    ----------
    frequency
        Cycles per degree, of any shape.
    pupil
        Diameter in mm.
    """
    cutoff = np.radians(pupil * 1e-3 / WAVELENGTH)
    u = np.minimum(frequency / cutoff, 1.0)
    diffraction = 2 / np.pi * (np.arccos(u) - u * np.sqrt(1 - u**2))
    corner = 21.95 - 5.512 * pupil + 0.3922 * pupil**2
    return np.asarray((1 + (frequency / corner) ** 2) ** -0.62 * np.sqrt(diffraction))


def photon_flux(luminance: float, pupil: float) -> float:
    """Photons a second on a square degree of retina, from cd/m² and a pupil diameter in mm."""
    lumens = luminance * np.pi * (pupil * 1e-3 / 2) ** 2 * np.radians(1) ** 2
    return float(lumens / _LUMENS_PER_WATT * WAVELENGTH / _PLANCK_TIMES_C * 10**-_LENS_DENSITY)
