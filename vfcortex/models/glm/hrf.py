"""Haemodynamic response functions."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from vfcortex.arrays import Array

LENGTH = 32.0  # s, as in SPM
STEP = 0.02  # s, far finer than any TR
_LAGS = np.arange(0, LENGTH + STEP / 2, STEP)


@dataclass(frozen=True, eq=False)
class Hrf:
    """An impulse response, sampled from lag 0.

    Attributes
    ----------
    samples
        They sum to 1, so a sustained stimulus has a plateau of 1, unless they are a user's own.
    step
        Seconds between samples. None means one sample a volume: such an HRF is convolved with the
        stimulus as sampled once a volume.
    """

    name: str
    samples: Array
    step: float | None = STEP


def gamma_density(t: Array, shape: float, scale: float) -> Array:
    scaled = np.maximum(t, 0) / scale
    return np.exp(special.xlogy(shape - 1, scaled) - scaled - special.gammaln(shape)) / scale


def two_gamma(
    name: str,
    delay: float = 6.0,
    undershoot: float = 16.0,
    dispersion: float = 1.0,
    ratio: float = 1 / 6,
) -> Hrf:
    """SPM's family: a gamma density, less ``ratio`` of a later one. Times are means, in seconds."""
    rise = gamma_density(_LAGS, delay / dispersion, dispersion)
    curve = rise - ratio * gamma_density(_LAGS, undershoot / dispersion, dispersion)
    return Hrf(name, curve / curve.sum())


def _boynton() -> Hrf:
    """A gamma density with n = 3 and τ = 1.08 s, 2.05 s late, as pSFT studies use it."""
    curve = gamma_density(_LAGS - 2.05, 3, 1.08)
    return Hrf("boynton", curve / curve.sum())


SPM = two_gamma("spm")
NAMED = {"spm": SPM, "glover": two_gamma("glover", 6, 12, 0.9, 0.48), "boynton": _boynton()}
