"""Choosing which of two intervals held the grating, from a pair of templates' outputs over time.

``signals`` is always the noise-free output at contrast 1, cosine + i sine, with a row for each
path of the eye and a column for each time bin. ``noise`` is either template's covariance between
bins. The observers know the statistics of the paths, but never which one the eye took.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from vfcortex.arrays import Array

CRITERION = 0.7071  # proportion correct at threshold
TRAINING_TRIALS = 922  # nine tenths of 1,024, as in Cottaris et al. (2020)
LOWEST_SENSITIVITY = 0.01  # a threshold of 100 times full contrast; below it, 0 is reported
_CERTAIN = 6.0  # SDs from chance, beyond which a choice is taken to be always the same


def ideal_sensitivity(d_prime: float) -> float:
    """Sensitivity, given the d′ at contrast 1 of an observer who knows the signal exactly."""
    found = float(d_prime / (np.sqrt(2) * ndtri(CRITERION)))
    return found if found >= LOWEST_SENSITIVITY else 0.0


def criterion_before_learning(n_bins: int, n_trials: int = TRAINING_TRIALS) -> float:
    """What the best weights must score for weights learnt from ``n_trials`` to reach threshold.

    A linear discriminant in p dimensions, learnt from n trials of classes Δ apart, scores
    Φ(Δ/2 ÷ √((1 + 4p/nΔ²) · n/(n − p))). This solves that for Δ.
    """
    load = 2 * n_bins / n_trials
    needed = (2 * ndtri(CRITERION)) ** 2 / (1 - load)
    squared = needed / 2 + np.sqrt(needed**2 / 4 + 4 * load * needed)
    return float(ndtr(np.sqrt(squared) / 2))


def linear_correct(signals: Array, noise: Array, contrast: float) -> float:
    """Proportion correct when the cosine template's output is weighed over time."""
    outputs = contrast * signals.real
    mean = outputs.mean(axis=0)
    scatter = (outputs - mean).T @ (outputs - mean) / len(outputs)
    weights = np.linalg.solve(2 * noise + scatter, mean)
    if not weights.any():
        return 0.5
    return float(ndtr(outputs @ weights / np.sqrt(2 * weights @ noise @ weights)).mean())


def energy_weights(signals: Array, noise: Array) -> Array:
    """The linear discriminant, for a faint grating, on the pair's energy in each bin."""
    return np.linalg.solve(noise**2, np.mean(np.abs(signals) ** 2, axis=0))


def energy_correct(signals: Array, noise: Array, contrast: float) -> float:
    """Proportion correct when the pair's summed squares are weighed over time.

    The difference between the intervals is a quadratic form in normal variables, so its
    characteristic function is known. Inverting that gives the chance that it is positive.
    """
    weights = energy_weights(signals, noise)
    if not weights.any():
        return 0.5
    root = np.linalg.cholesky(noise)
    gains, axes = np.linalg.eigh(root.T * weights @ root)
    gains /= np.sqrt(8 * np.sum(gains**2))  # the difference now has variance 1 with no grating
    power = np.abs(contrast * signals @ np.linalg.solve(root.T, axes)) ** 2

    mean, spread = power @ gains, np.sqrt(1 + 4 * power @ gains**2)
    correct = (mean > 0).astype(float)
    unsure = np.abs(mean) < _CERTAIN * spread
    if unsure.any():
        # The midpoint rule is exact but for mass that lies more than 2π/step from zero.
        step = 2 * np.pi / np.max(np.abs(mean[unsure]) + 20 * spread[unsure])
        t = (np.arange(min(int(20 / step), 600)) + 0.5) * step
        u = np.outer(gains, t)
        function = np.exp(power[unsure] @ (1j * u / (1 - 2j * u)) - np.log1p(4 * u**2).sum(axis=0))
        correct[unsure] = 0.5 + function.imag @ (step / t) / np.pi
    return float(correct.mean())


def learnt_sensitivity(
    correct: Callable[[Array, Array, float], float], signals: Array, noise: Array
) -> float:
    """One over the threshold contrast of an observer who learnt its weights from trials."""
    criterion = criterion_before_learning(len(noise))

    def margin(contrast: float) -> float:
        return correct(signals, noise, contrast) - criterion

    # No observer beats one who is told the path, so the search can start there and climb.
    told = np.sum(signals.conj() * np.linalg.solve(noise, signals.T).T, axis=1).real
    best = ideal_sensitivity(np.sqrt(told.max()))
    while best >= LOWEST_SENSITIVITY:
        if margin(2 / best) > 0:
            return float(1 / brentq(margin, 1 / best, 2 / best, xtol=1e-5 / best))
        best /= 2
    return 0.0
