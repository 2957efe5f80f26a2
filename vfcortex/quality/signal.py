"""The signal at each vertex: how noisy it is, and where it drops out."""

import numpy as np

from vfcortex.arrays import Array

# Shares of the typical vertex's intensity and tSNR.
DARK = 0.5
NOISY = 0.33


def temporal_snr(percent: Array) -> Array:
    """Mean over noise for (vertex, volume) percent change.

    The noise comes from successive differences, so that a strong response does not count as noise.
    """
    steps = np.diff(percent, axis=1)
    noise = np.sqrt(np.einsum("vt,vt->v", steps, steps) / (2 * steps.shape[1]))
    return np.asarray(100 / np.where(noise > 0, noise, np.nan))


def dropout(intensity: Array | None, tsnr: Array) -> Array:
    """Vertices with no signal, or far less than is typical: under a sinus or at the slab's edge.

    ``intensity`` is each vertex's raw mean, or None if the data came as percent change.
    """
    lost = ~np.isfinite(tsnr)
    if lost.all():
        return lost
    # Above the median, so that it still describes good cortex when half of the cortex is lost.
    typical = 60
    faint = tsnr < NOISY * np.percentile(tsnr[~lost], typical)
    if intensity is not None:
        faint |= intensity < DARK * np.percentile(intensity[~lost], typical)
    return np.asarray(lost | faint)
