"""Fitting the two-gamma HRF, with every condition free to take any amplitude."""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np
from scipy import optimize

from vfcortex.arrays import Array
from vfcortex.models.design import Run, nuisance_basis
from vfcortex.models.glm.amplitudes import estimate, shared_conditions, timing, without
from vfcortex.models.motion.model import RESPONSE_LENGTH, TwoGamma
from vfcortex.models.motion.trials import BY

# Bounds that hold every area of the paper's Table 1 with room to spare.
_LOWEST = TwoGamma(t0=0.0, tau0=0.25, t1=0.0, tau1=0.8, alpha1=-0.8)
_HIGHEST = TwoGamma(t0=5.0, tau0=1.5, t1=10.0, tau1=3.5, alpha1=0.0)
# Seconds between the lags at which the HRF is compared with the data.
_STEP = 0.25
_LAGS = np.arange(0, RESPONSE_LENGTH, _STEP)
# Amplitudes and shape hardly depend on each other, so fitting them in turn settles at once.
_ROUNDS = 3


def fit_two_gamma(runs: Sequence[Run], high_pass: float | None) -> TwoGamma:
    """The HRF of one time series: each run's ``bold`` has a single row."""
    _, which = shared_conditions(runs, BY)
    bases = [nuisance_basis(run, high_pass) for run in runs]
    series = np.concatenate([without(q, run.bold[0]) for q, run in zip(bases, runs, strict=True)])
    shape = TwoGamma()
    for _ in range(_ROUNDS):
        beta = estimate(runs, shape.sampled(), BY, high_pass).beta[0]
        design = np.vstack(
            [
                without(basis, _lagged(run, beta[index]))
                for run, basis, index in zip(runs, bases, which, strict=True)
            ]
        )
        shape = _closest(shape, design, series)
    return shape


def _lagged(run: Run, heights: Array) -> Array:
    """(volume, lag): how much stimulus there was about each lag before each volume."""
    onsets, durations = timing(run)
    corners = np.unique(np.r_[onsets, onsets + durations])
    so_far = (corners[:, None] - onsets).clip(0, durations) @ heights
    edges = run.times[:, None] - np.r_[_LAGS, _LAGS[-1] + _STEP] + _STEP / 2
    return -np.diff(np.interp(edges, corners, so_far), axis=1)


def _closest(start: TwoGamma, design: Array, series: Array) -> TwoGamma:
    # The same least squares, in as many dimensions as there are lags.
    values, vectors = np.linalg.eigh(design.T @ design)
    kept = values > 1e-10 * values[-1]
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    reduced, target = (vectors * roots).T, series @ design @ vectors / roots
    target /= np.linalg.norm(target)

    def residual(parameters: Array) -> Array:
        predicted = reduced @ TwoGamma(*parameters).at(_LAGS)
        return np.asarray(target - predicted * (predicted @ target) / (predicted @ predicted))

    bounds = astuple(_LOWEST), astuple(_HIGHEST)
    best = optimize.least_squares(residual, astuple(start), bounds=bounds, ftol=1e-6, max_nfev=40)
    return TwoGamma(*best.x.tolist())
