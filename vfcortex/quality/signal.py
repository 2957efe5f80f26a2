"""The signal at each vertex: how noisy it is, where it drops out, and when it is absent."""

import numpy as np

from vfcortex.arrays import Array
from vfcortex.models.design import is_raw

# Under this share of the typical intensity, a vertex or a volume holds no brain.
DARK = 0.5
# Under this share of the typical tSNR, a vertex would swamp its sector's mean with noise.
NOISY = 0.33
# The percentile that counts as typical. It still describes good cortex when half is lost.
_TYPICAL = 60
# Enough vertices to describe a whole volume.
_SAMPLE = 300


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
    faint = tsnr < NOISY * np.percentile(tsnr[~lost], _TYPICAL)
    if intensity is not None:
        faint |= intensity < DARK * np.percentile(intensity[~lost], _TYPICAL)
    return np.asarray(lost | faint)


def sample_of(bold: Array) -> Array:
    """Some evenly spaced rows of (vertex, volume) data, less any that are flat or not finite."""
    sample = np.asarray(bold[:: max(1, len(bold) // _SAMPLE)], float)
    sample = sample[np.isfinite(sample).all(axis=1)]
    return np.asarray(sample[np.ptp(sample, axis=1) > 0])


def empty_volumes(sample: Array) -> Array:
    """Which volumes of (vertex, volume) data, raw or in percent, hold no image of the brain.

    Sequences that are denoised with NORDIC end with volumes of pure noise, and a scan that was
    stopped may be padded with zeros.
    """
    if not len(sample):
        return np.zeros(sample.shape[1], bool)
    level = np.median(sample, axis=0)
    typical = np.percentile(level, _TYPICAL)
    if typical > 0 and is_raw(sample[:, level >= DARK * typical]):
        return np.asarray(level < DARK * typical)
    # In percent, all of cortex falls far below its ordinary range as well.
    usual_range = 10 * np.median(np.abs(level - np.median(level)))
    return np.asarray(level < typical - max(100 * (1 - DARK), usual_range))
