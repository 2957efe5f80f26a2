"""The cone mosaic: density, aperture and photon catch, each varying with eccentricity."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import j1

from vfcortex.arrays import Array

MM_PER_DEGREE = 0.3  # on the retina, as in ISETBio

# Cones a mm² by mm from the fovea: Curcio et al. (1990), the mean of four meridians, with the
# peak that ISETBio gives it.
_DENSITY = PchipInterpolator(
    [0.0, 0.05, 0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0, 18.0],
    np.log([250e3, 151e3, 113e3, 73.0e3, 54.1e3, 35.2e3, 19.5e3, 11.2e3, 8420, 6000, 4600, 3960]),
)
# Outer segment length in µm by degrees: Banks, Sekuler and Anderson (1991).
_LENGTH = PchipInterpolator([0.0, 1.82, 4.86, 19.78, 39.9], [47.81, 26.16, 21.2, 21.2, 13.22])
# The next three are ISETBio's.
_FOVEAL_OPTICAL_DENSITY = 0.5  # of the pigment, at its peak
_QUANTAL_EFFICIENCY = 2 / 3  # excitations for each photon absorbed
_APERTURE_PER_SPACING = 0.79  # a cone's diameter, as a share of the distance between cones
# L and M cones: their shares of the mosaic, and their absorbance at 555 nm (Stockman and Sharpe
# 2000). S cones, the other tenth, absorb nothing there and are absent from the very centre.
_SHARES = np.array([0.6, 0.3])
_ABSORBANCE = np.array([0.997, 0.784])
_S_FREE_RADIUS = 0.15  # degrees


@dataclass(frozen=True)
class Cones:
    """The L and M cones at some places on the retina.

    Attributes
    ----------
    density
        Cones a square degree.
    aperture
        The diameter over which each gathers light, in degrees.
    rate
        Each one's mean excitations a second.
    """

    density: Array
    aperture: Array
    rate: Array

    def modulation_transfer(self, frequency: float) -> Array:
        """The share of a grating's contrast that survives averaging over the aperture."""
        u = np.pi * frequency * self.aperture
        return np.asarray(2 * j1(u) / u)


def cones_at(eccentricity: Array, flux: float) -> Cones:
    """The mosaic at eccentricities in degrees, under ``flux`` photons a second a square degree."""
    millimetres = np.minimum(eccentricity * MM_PER_DEGREE, _DENSITY.x[-1])
    density = np.exp(_DENSITY(millimetres)) * MM_PER_DEGREE**2
    hexagonal_spacing = np.sqrt(2 / (np.sqrt(3) * density))
    aperture = _APERTURE_PER_SPACING * hexagonal_spacing

    length = _LENGTH(np.minimum(eccentricity, _LENGTH.x[-1])) / _LENGTH(0)
    optical_density = _FOVEAL_OPTICAL_DENSITY * length[..., None] * _ABSORBANCE
    absorbed = np.average(1 - 10**-optical_density, axis=-1, weights=_SHARES)
    rate = flux * np.pi * (aperture / 2) ** 2 * absorbed * _QUANTAL_EFFICIENCY
    return Cones(
        density * np.where(eccentricity < _S_FREE_RADIUS, 1, _SHARES.sum()), aperture, rate
    )
