"""What a scanner adds: noise that is correlated in time and space, drift, and head motion."""

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.io.bids.confounds import MOTION, framewise_displacement
from vfcortex.simulate.anatomy import smooth_fields

# Random waves whose sum is the noise that neighbouring vertices share.
_N_WAVES = 128
# The width of that noise's patches: about two voxels.
_PATCH_MM = 4.0


def autoregressive(
    shape: tuple[int, int], seconds: float, tr: float, rng: np.random.Generator
) -> Array:
    """Unit AR(1) series, one a row, with this time constant."""
    rho = np.exp(-tr / seconds)
    series = rng.standard_normal(shape[::-1], np.float32)
    series[1:] *= np.sqrt(1 - rho**2)
    for sample in range(1, len(series)):
        series[sample] += rho * series[sample - 1]
    return series.T


def head_motion(n_volumes: int, tr: float, spikes: int, rng: np.random.Generator) -> pd.DataFrame:
    """A confounds table with fMRIPrep's columns."""
    size = np.array([0.15, 0.15, 0.15, 0.002, 0.002, 0.002])
    motion = autoregressive((6, n_volumes), 200.0, tr, rng).T * size
    motion[rng.choice(np.arange(2, n_volumes), spikes, replace=False), 2] += 1.5
    table = pd.DataFrame(motion, columns=list(MOTION))
    table["framewise_displacement"] = np.r_[np.nan, framewise_displacement(motion)[1:]]
    table["non_steady_state_outlier00"] = (np.arange(n_volumes) == 0).astype(int)
    return table


def scanner_noise(
    points: Array, confounds: pd.DataFrame, tr: float, level: float, rng: np.random.Generator
) -> Array:
    """(vertex, volume) noise in percent, of SD ``level`` before drift and motion are added."""
    n = len(confounds)
    waves = smooth_fields(points, _PATCH_MM, _N_WAVES, rng)
    # The squares of these three weights sum to 1: thermal, local and whole-brain noise.
    noise = rng.standard_normal((len(points), n), np.float32)
    noise *= 0.7
    noise += waves @ (0.65 * autoregressive((_N_WAVES, n), 2.5, tr, rng))
    noise += 0.3 * autoregressive((1, n), 6.0, tr, rng)
    noise *= level

    motion = confounds[list(MOTION)].to_numpy()
    moved = (np.abs(np.diff(motion[:, 2], prepend=motion[0, 2])) > 1) * rng.normal(0, 8, n)
    clock = np.linspace(-1, 1, n)
    causes = np.vstack([clock, clock**2, 2 * motion[:, :3].T, moved])
    loadings = 0.5 + waves @ rng.normal(0, 0.5, (_N_WAVES, len(causes)))
    noise += loadings.astype(np.float32) @ causes.astype(np.float32)
    noise[:, 0] += 15  # the magnetisation has not settled
    return np.asarray(noise)
