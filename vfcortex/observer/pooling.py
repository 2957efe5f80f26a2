"""What a pair of templates, in cosine and sine phase, gathers from the cones under a grating.

Sums over cones are taken as integrals over their density. The pair is held as one complex
number, so that the grating's carrier drops out and only its envelope need be sampled.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.signal import fftconvolve

from vfcortex.arrays import Array
from vfcortex.observer import optics
from vfcortex.observer.mosaic import cones_at

HALF_WIDTH = 3.75  # cycles from the centre of the grating's half-cosine window to its edge
_SAMPLES = 193  # across twice the window, which leaves room for blur


@dataclass(frozen=True)
class Templates:
    """The templates at one spatial frequency. Signals are for a grating of contrast 1.

    Attributes
    ----------
    frequency
        Cycles per degree.
    information
        The ideal observer's squared d′ for each second of viewing.
    overlap
        The pair's signal in excitations a second, less its carrier, on a square grid of image
        displacements ``spacing`` degrees apart, with none at the centre. Rows are y.
    spacing
        Degrees.
    photon_noise
        The variance that one template gathers each second from Poisson excitations.
    cone_noise
        The sum of one template's squared weights, which scales each cone's own noise.
    mean_rate
        Excitations a second, averaged over the cones under the grating.
    """

    frequency: float
    information: float
    overlap: Array
    spacing: float
    photon_noise: float
    cone_noise: float
    mean_rate: float

    def signal(self, paths: Array) -> Array:
        """The pair's output, cosine + i sine, at displacements in degrees with shape (..., 2)."""
        index = np.moveaxis(paths[..., ::-1], -1, 0) / self.spacing + len(self.overlap) // 2
        carrier = np.exp(2j * np.pi * self.frequency * paths[..., 0])
        return np.asarray(map_coordinates(self.overlap, index, order=1) * carrier)


def templates_at(frequency: float, pupil: float, luminance: float) -> Templates:
    """The templates for a foveal grating with vertical bars. Units are cpd, mm and cd/m²."""
    edge = HALF_WIDTH / frequency
    x, spacing = np.linspace(-2 * edge, 2 * edge, _SAMPLES, retstep=True)
    profile = np.where(np.abs(x) < edge, np.cos(np.pi / 2 * x / edge), 0)
    window = np.outer(profile, profile)

    sidebands = np.fft.fftfreq(_SAMPLES, spacing)
    passed = optics.modulation_transfer(np.hypot(frequency + sidebands, sidebands[:, None]), pupil)
    image = np.fft.ifft2(np.fft.fft2(window) * passed)

    cones = cones_at(np.hypot(x, x[:, None]), optics.photon_flux(luminance, pupil))
    count = cones.density * spacing**2
    caught = count * cones.rate
    blur = cones.modulation_transfer(frequency)
    # Each half is the mean of a squared sinusoid.
    return Templates(
        frequency=frequency,
        information=float(np.sum(caught * np.abs(blur * image) ** 2) / 2),
        overlap=fftconvolve(caught * blur * window, image[::-1, ::-1].conj()) / 2,
        spacing=float(spacing),
        photon_noise=float(np.sum(caught * window**2) / 2),
        cone_noise=float(np.sum(count * window**2) / 2),
        mean_rate=float(np.average(cones.rate, weights=count * (window > 0))),
    )
