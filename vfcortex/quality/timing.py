"""Whether the response comes when the events say, and with the shape that the HRF assumes.

V1's mean time series is fitted with the HRF at many delays, and with HRFs of other shapes. Each
fit has free amplitudes for frequency and contrast, so that a response which does not follow √C
is not taken for a delay. Fits are compared by their likelihood ratio, after prewhitening.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from scipy import fft, linalg, special

from vfcortex.arrays import Array
from vfcortex.models.design import Run, nuisance_basis
from vfcortex.models.glm.hrf import LENGTH, Hrf, two_gamma

_STEP = 0.25  # s, of the clock on which responses are built
_NEAR = 5.0  # s; no HRF is further than this from a standard one
_FAR = 30.0  # s; more than any scanner's dummy volumes
# Delays in seconds, for the assumed HRF and for the other shapes.
_DELAYS = np.union1d(np.arange(-_NEAR, _NEAR, _STEP), np.arange(-_FAR, _FAR + 1))
_SHAPE_DELAYS = np.arange(-4.0, 4.1, 0.5)
# The other shapes are in SPM's family, and peak at 5 s as SPM's own does.
_DISPERSIONS = (0.35, 1.0, 2.0)  # s
_UNDERSHOOTS = (0.0, 1 / 6, 0.35)
_NOISE_MEMORY = 6.0  # s, the span of the autoregressive model
_BIAS_STEPS = 3  # of the correction to its coefficients, which changes little thereafter
# The p at which a response is clear enough to time. The best of some thousand fits is tested.
_RESPONSE_P = 1e-7
# Standard errors by which it must also rise with contrast. Slow noise that fits many free
# amplitudes by chance seldom does that too.
_RISE_Z = 4.0
# Fits within this χ² of the best are compatible with the data: 99.3% for three parameters.
_COMPATIBLE = 12.0
# A regular design matches itself again a cycle later, so a far delay must win by this χ², and by
# a tenth of its own.
_DECISIVE = 25.0


@dataclass(frozen=True, eq=False)
class TimingFits:
    """One run's fits. The first candidates are the assumed HRF at each of `_DELAYS`.

    Attributes
    ----------
    chi_squared : (candidate, region)
        Twice the log likelihood ratio, against no response.
    direction : (candidate, region)
        The z of the √C term alone, which is positive if the signal rises with the stimulus.
    kept : (candidate,)
        The share of the slope that the GLM would find, if that candidate were true.
    n_terms
        The amplitudes in each fit.
    """

    chi_squared: Array
    direction: Array
    kept: Array
    n_terms: int


@dataclass(frozen=True)
class Timing:
    """When the response came.

    Attributes
    ----------
    delay, least_delay
        Seconds after the time that the events and the HRF predict; and the smallest size of
        delay that is compatible with the data.
    cost, least_cost
        The share of the slope that is lost to the delay and the HRF's shape; and the least that
        is compatible with the data.
    """

    delay: float
    least_delay: float
    cost: float
    least_cost: float


def fit_timing(run: Run, series: Array, hrf: Hrf, high_pass: float | None) -> TimingFits:
    """Fit every candidate response to the (region, volume) mean time series of a run."""
    assert run.events is not None
    clock = np.arange(run.times[0] - _FAR - LENGTH, run.times[-1] + _FAR + 2 * _STEP, _STEP)
    size = fft.next_fast_len(len(clock) + round(LENGTH / _STEP))
    stimulus = fft.rfft(_stimulus(run.events, clock), size)

    def responses(shape: Hrf, delays: Array) -> Array:
        """(delay, term, volume)"""
        fine = fft.irfft(stimulus * fft.rfft(_kernel(shape, run.tr), size), size)
        part, whole = np.modf((run.times - delays[:, None] - clock[0]) / _STEP)
        index = whole.astype(int)
        return np.asarray(fine[:, index] * (1 - part) + fine[:, index + 1] * part).swapaxes(0, 1)

    nuisance = nuisance_basis(run, high_pass)
    assumed = responses(hrf, np.zeros(1))[0]
    drive = _without(nuisance, assumed[0])
    model = linalg.orth(np.column_stack([nuisance, assumed.T]))
    coefficients = _autoregression(series, model, run.tr)
    white_nuisance = linalg.orth(_whiten(nuisance.T, coefficients).T)
    data = _without(white_nuisance, _whiten(series, coefficients))
    n_terms = len(assumed) - 1
    dof = data.shape[1] - white_nuisance.shape[1] - n_terms / 2  # with Bartlett's correction

    def fit(candidates: Array) -> tuple[Array, Array, Array]:
        design = _without(white_nuisance, _whiten(candidates, coefficients))
        terms, cross = design[:, 1:], design @ data.T
        gram = terms @ terms.swapaxes(1, 2) + 1e-9 * np.eye(n_terms)
        explained = (cross[:, 1:] * np.linalg.solve(gram, cross[:, 1:])).sum(axis=1)
        left = (1 - explained / np.vecdot(data, data).clip(1e-30)).clip(1e-12)
        true = _without(nuisance, candidates[:, 0])
        # The lesser of the plateau that the GLM finds, and the two responses' correlation. A deep
        # undershoot makes the first large however badly the shapes match.
        norms = np.linalg.norm(true, axis=1).clip(np.linalg.norm(drive)) * np.linalg.norm(drive)
        variance = np.outer(np.vecdot(design[:, 0], design[:, 0]), np.vecdot(data, data)) / dof
        z = cross[:, 0] / np.sqrt(variance * left).clip(1e-30)
        return -dof * np.log(left), z, true @ drive / norms.clip(1e-30)

    fits = [fit(responses(hrf, _DELAYS))]
    fits += [fit(responses(shape, _SHAPE_DELAYS)) for shape in _other_shapes()]
    chi_squared, direction, kept = map(np.concatenate, zip(*fits, strict=True))
    return TimingFits(chi_squared, direction, kept, n_terms)


def best_timing(runs: Sequence[TimingFits]) -> Timing | None:
    """The timing of some runs together, in the region that responds most clearly, if any does."""
    either_sign = np.sum([run.chi_squared for run in runs], axis=0)
    rise = np.sum([run.direction for run in runs], axis=0) / np.sqrt(len(runs))
    rising = np.where(rise > 0, either_sign, 0.0)
    region = rising.max(axis=0).argmax()
    either_sign, support = either_sign[:, region], rising[:, region]
    delays = np.concatenate([_DELAYS, np.tile(_SHAPE_DELAYS, len(_other_shapes()))])
    near = np.abs(delays) < _NEAR
    if support.max() - either_sign[near].max() < max(_DECISIVE, 0.1 * support.max()):
        # Unstimulated or blind cortex may dim with the stimulus, which is no delay.
        support = np.where(near & (support.max() >= either_sign[near].max()), support, 0.0)
    clear = support.max() >= special.chdtri(sum(run.n_terms for run in runs), _RESPONSE_P)
    if not clear or rise[support.argmax(), region] < _RISE_Z:
        return None
    compatible = support > support.max() - _COMPATIBLE
    cost = (1 - np.mean([run.kept for run in runs], axis=0)).clip(0, 1)
    shifted = support[: len(_DELAYS)]
    return Timing(
        delay=float(_DELAYS[shifted.argmax()]),
        least_delay=float(np.abs(_DELAYS[shifted > shifted.max() - _COMPATIBLE]).min()),
        cost=float(cost[support.argmax()]),
        least_cost=float(cost[compatible].min()),
    )


@cache
def _other_shapes() -> list[Hrf]:
    pairs = product(_DISPERSIONS, _UNDERSHOOTS)
    return [two_gamma("", 5 + width, dispersion=width, ratio=ratio) for width, ratio in pairs]


def _stimulus(events: pd.DataFrame, clock: Array) -> Array:
    """The (term, time) stimulus: √C, and then three powers of contrast for each octave."""
    onset, duration, frequency, contrast = (
        events[["onset", "duration", "spatial_frequency", "contrast"]].to_numpy(float).T
    )
    octave = np.round(np.log2(frequency))
    powers = [(octave == each) * contrast**p for each in np.unique(octave) for p in (0, 0.25, 0.5)]
    heights = np.column_stack([np.sqrt(contrast), linalg.orth(np.column_stack(powers))])
    starts = clock - _STEP / 2
    shown = np.minimum((onset + duration)[:, None], starts + _STEP)
    shown -= np.maximum(onset[:, None], starts)
    return np.asarray(heights.T @ shown.clip(0) / _STEP)


def _kernel(hrf: Hrf, tr: float) -> Array:
    """An HRF on the fine clock, with unit area."""
    lags = np.arange(len(hrf.samples)) * (hrf.step or tr)
    if hrf.step is None:
        lags = lags - tr / 2  # it meets the stimulus of the whole interval after each volume
    kernel = np.interp(np.arange(0, LENGTH, _STEP), lags, hrf.samples, right=0)
    return np.asarray(kernel / max(kernel.sum(), 0.1 * np.abs(kernel).sum(), 1e-30))


def _without(basis: Array, rows: Array) -> Array:
    """What is left of (..., volume) rows once an orthonormal (volume, k) basis is removed."""
    flat = rows.reshape(-1, len(basis))
    return np.asarray(flat - (flat @ basis) @ basis.T).reshape(rows.shape)


def _autoregression(series: Array, model: Array, tr: float) -> Array:
    """Yule-Walker coefficients of the noise in (region, volume) series.

    Noise that is taken for whiter than it is passes for a response, at some delay or other, and
    would fail a blind eye. So the coefficients come from the region that varies most, which is the
    largest and has the slowest noise. And since the orthonormal (volume, k) ``model`` takes slow
    noise with it, they are adjusted until the residuals that they predict match those observed.
    """
    order, n = max(1, round(_NOISE_MEMORY / tr)), series.shape[1]
    residuals = _without(model, series)
    largest = residuals[np.vecdot(residuals, residuals).argmax()]

    def yule_walker(products: Array) -> Array:
        sums = np.array([np.trace(products, lag) for lag in range(order + 1)])
        correlation = sums[1:] / max(sums[0], 1e-30)
        return np.asarray(linalg.solve_toeplitz(np.r_[1 + 1e-6, correlation[:-1]], correlation))

    coefficients = observed = yule_walker(np.outer(largest, largest))
    for _ in range(_BIAS_STEPS):
        spectrum = np.abs(fft.rfft(np.r_[1, -coefficients], 8 * n)).clip(1e-3) ** -2
        covariance = linalg.toeplitz(fft.irfft(spectrum)[:n])
        expected = _without(model, _without(model, covariance).T)
        coefficients = coefficients + observed - yule_walker(expected)
    return coefficients


def _whiten(rows: Array, coefficients: Array) -> Array:
    """Each volume less its prediction from the last few. The first few are dropped."""
    windows = np.lib.stride_tricks.sliding_window_view(rows, len(coefficients) + 1, axis=-1)
    return np.asarray(np.einsum("...k,k", windows, np.r_[-coefficients[::-1], 1]))
