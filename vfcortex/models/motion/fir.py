"""Deconvolution with no assumed HRF: finite impulse responses, and the voxels that show them."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from vfcortex.arrays import Array
from vfcortex.models.design import Run, nuisance_basis
from vfcortex.models.glm.amplitudes import shared_conditions, timing
from vfcortex.models.motion.model import RESPONSE_LENGTH
from vfcortex.models.motion.trials import BY

# The paper averages this many voxels of each area.
BEST_VOXELS = 25
# Above the paper's 3,240 columns; the normal equations grow with the square of this.
_MAX_COLUMNS = 5000
# Vertices at a time, to bound the memory.
_BATCH = 4096


def lags(runs: Sequence[Run]) -> Array:
    """The seconds after a trial's onset at which its response is estimated."""
    return np.arange(0, RESPONSE_LENGTH - 1e-9, max(run.tr for run in runs))


def _design(run: Run, which: Array, n_conditions: int, at: Array) -> sparse.csr_array:
    """(volume, condition × lag). A volume between two lags is shared between them."""
    position = (run.times[:, None] - timing(run)[0]) / (at[1] - at[0])
    volume, event = np.nonzero((position > -1) & (position < len(at)))
    position = position[volume, event]
    lag = np.floor(position).astype(int) + np.array([[0], [1]])
    weight = 1 - np.abs(position - lag)
    kept = (lag >= 0) & (lag < len(at)) & (weight > 1e-9)
    row, column = np.broadcast_to(volume, lag.shape), which[event] * len(at) + lag
    shape = run.n_volumes, n_conditions * len(at)
    return sparse.csr_array((weight[kept], (row[kept], column[kept])), shape=shape)


def _normal_equations(
    runs: Sequence[Run], which: list[Array], high_pass: float | None
) -> tuple[Array, Array, Array]:
    """X'X, X'y and y'y with drift and confounds projected out, keeping X sparse."""
    at, n_conditions = lags(runs), max(index.max(initial=0) for index in which) + 1
    designs = [_design(run, i, n_conditions, at) for run, i in zip(runs, which, strict=True)]
    n = len(runs[0].bold)
    moments, total, nuisance = np.zeros((n_conditions * len(at), n)), np.zeros(n), []
    for run, design in zip(runs, designs, strict=True):
        basis = nuisance_basis(run, high_pass)
        nuisance.append(design.T @ basis)
        for start in range(0, n, _BATCH):
            rows = slice(start, start + _BATCH)
            series = run.bold[rows].T.astype(float)
            series -= basis @ (basis.T @ series)
            moments[:, rows] += design.T @ series
            total[rows] += (series**2).sum(axis=0)
    stacked, shared = sparse.vstack(designs), np.hstack(nuisance)
    return (stacked.T @ stacked).toarray() - shared @ shared.T, moments, total


def trial_r2(runs: Sequence[Run], high_pass: float | None) -> Array:
    """The share of each vertex's variance that one response to every trial explains; else NaN.

    It is blind to what the trials showed, so choosing voxels by it cannot favour a model.
    """
    alike = [np.zeros(len(timing(run)[0]), int) for run in runs]
    gram, moments, total = _normal_equations(runs, alike, high_pass)
    explained = (moments * (np.linalg.pinv(gram, 1e-10, hermitian=True) @ moments)).sum(axis=0)
    return np.asarray(explained / np.where(total > 0, total, np.nan))


def best_voxels(r2: Array, count: int = BEST_VOXELS) -> Array:
    """The indices of the highest values, never of a NaN."""
    return np.argsort(-r2, kind="stable")[: min(count, np.isfinite(r2).sum())]


def deconvolve(runs: Sequence[Run], high_pass: float | None) -> Array | None:
    """Each condition's response, as (vertex, condition, lag); None if the scan cannot give them."""
    levels, which = shared_conditions(runs, BY)
    columns = len(levels) * len(lags(runs))
    if columns > min(_MAX_COLUMNS, sum(run.n_volumes for run in runs) / 2):
        return None
    gram, moments, _ = _normal_equations(runs, which, high_pass)
    try:
        factor = linalg.cho_factor(gram, overwrite_a=True, check_finite=False)
    except linalg.LinAlgError:
        return None
    if np.diag(factor[0]).min() < 1e-3:  # trials at a fixed interval leave it all but singular
        return None
    solved = linalg.cho_solve(factor, moments, check_finite=False)
    return np.asarray(solved.T.reshape(moments.shape[1], len(levels), -1))
