"""Whether two runs are copies of one acquisition: independent runs never share their noise."""

import numpy as np
from scipy import fft

from vfcortex.arrays import Array

# Independent runs correlate at about 0.02, and a smoothed or denoised copy at 0.4 or more.
MAX_CORRELATION = 0.2
_VERTICES = 128
# The strongest patterns are removed, since the response is among them and does repeat.
_PATTERNS = 24
_MAX_TRIMMED = 30  # volumes by which a copy may start earlier or later


def noise_fingerprint(bold: Array) -> Array:
    """The fast noise at a few vertices, from (vertex, volume) data, in rows of unit length."""
    rows = np.linspace(0, len(bold) - 1, min(_VERTICES, len(bold))).astype(int)
    noise = np.diff(np.nan_to_num(bold[rows].astype(float)), axis=1)
    patterns = np.linalg.eigh(noise @ noise.T)[1][:, len(noise) - min(noise.shape) // 2 :]
    strongest = patterns[:, -_PATTERNS:]
    noise -= strongest @ (strongest.T @ noise)
    return np.asarray(noise / np.linalg.norm(noise, axis=1, keepdims=True).clip(1e-30))


def shared_noise(first: Array, second: Array) -> float:
    """The correlation of two fingerprints, at the offset in time at which they match best."""
    size = fft.next_fast_len(max(first.shape[1], second.shape[1]) + 2 * _MAX_TRIMMED)
    spectrum = (fft.rfft(first, size) * fft.rfft(second, size).conj()).sum(axis=0)
    offsets = np.arange(-_MAX_TRIMMED, _MAX_TRIMMED + 1)
    energy = np.linalg.norm(first) * np.linalg.norm(second)
    return float(fft.irfft(spectrum, size)[offsets].max() / max(energy, 1e-30))
