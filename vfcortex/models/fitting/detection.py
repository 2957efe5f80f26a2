"""Autocorrelated noise, and whether a vertex responds more than such noise would.

The statistic is the data's length along the best candidate's prediction, over the SD that noise
has along that prediction. That SD comes from the vertex's own residual autocovariance, under a
Tukey taper, so no form of noise is assumed. The statistic is a maximum over the grid and its
denominator is uncertain, so it has no standard distribution: its null is found by putting
simulated noise through the same cleaning, search and estimate.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import types

from vfcortex.arrays import Array
from vfcortex.models.fitting.compiled import MATRIX, compiled
from vfcortex.models.fitting.search import GridSearch, prepare
from vfcortex.models.glm.series import Series, squares

# A vertex is responsive if noise would fit as well at most this often.
ALPHA = 0.01
# Series of each kind of noise, so that 40 lie beyond `ALPHA`.
N_SIMULATED = 4000
# The longest lag of the noise's autocovariance: about the length of an HRF.
TAPER_SECONDS = 20.0
# Time constants, in seconds, of the simulated noises. A p value is the largest that any gives.
_TIME_CONSTANTS = (0.0, 3.0)
# Series at a time, to bound the memory.
_BATCH = 250


@dataclass(frozen=True, eq=False)
class Screening:
    """What the grid search says of some vertices.

    Attributes
    ----------
    cross : (vertex, feature)
        X'y.
    total : (vertex,)
        y'y.
    winners, lengths : (vertex, grid)
        Each grid's best candidate, and the data's length along it.
    best : (vertex,)
        The best candidate of all.
    along, overall : (vertex,)
        The noise variance along the best prediction, and averaged over all directions.
    """

    cross: Array
    total: Array
    winners: Array
    lengths: Array
    best: Array
    along: Array
    overall: Array

    @property
    def statistic(self) -> Array:
        return np.asarray(self.lengths.max(axis=1) / np.sqrt(self.along).clip(1e-150))

    @property
    def inflation(self) -> Array:
        """How many volumes are worth one independent sample."""
        return np.asarray(np.maximum(self.along / self.overall.clip(1e-300), 1))


@dataclass(frozen=True, eq=False)
class NullDistribution:
    """Sorted statistics of simulated noise, (kind of noise, draw)."""

    statistics: Array

    def p(self, statistic: Array) -> Array:
        """The chance that noise alone scores this high."""
        below = np.min([np.searchsorted(kind, statistic) for kind in self.statistics], axis=0)
        return np.asarray(1 - below / (self.statistics.shape[1] + 1))


@dataclass(frozen=True, eq=False)
class Detector:
    """A grid search that also weighs the evidence for what it finds.

    Attributes
    ----------
    weights : (candidate, lag)
        Turn the noise's autocovariance into its variance along each candidate's prediction.
    """

    series: Series
    search: GridSearch
    weights: Array

    def screen(self, data: Array) -> Screening:
        """Search the grids for clean (vertex, volume) data, and measure the noise that is left."""
        cross = data @ self.search.design.T
        winners, lengths = self.search.best(cross)
        best = winners[np.arange(len(winners)), lengths.argmax(axis=1)]
        along, overall = self.noise(data, self.search.predict(best), best)
        return Screening(cross, squares(data), winners, lengths, best, along, overall)

    def noise(self, data: Array, fitted: Array, candidate: Array) -> tuple[Array, Array]:
        """The noise variance along each vertex's candidate, and averaged over all directions.

        The noise is what is left of (vertex, volume) data once a multiple of ``fitted`` is taken
        out. The two variances are equal if it is white.
        """
        covariance = _lag_products(data, fitted, self.weights.shape[1]) / (self.series.dof - 1)
        along, overall = np.vecdot(covariance, self.weights[candidate]), covariance[:, 0]
        # The taper's spectrum dips below zero, so the sum could too.
        return np.maximum(along, overall / 4), overall

    def simulate_null(self) -> NullDistribution:
        """Find the statistic's distribution under white and under autocorrelated noise."""
        random, series = np.random.default_rng(0), self.series
        statistics = np.empty((len(_TIME_CONSTANTS), N_SIMULATED))
        autoregress = compiled(_autoregress, types.void(MATRIX, types.float64))
        for start in range(0, N_SIMULATED, _BATCH):
            white = random.standard_normal((_BATCH, series.n_volumes))
            for kind, time_constant in zip(statistics, _TIME_CONSTANTS, strict=True):
                noise = white.copy()
                if time_constant:
                    autoregress(noise, np.exp(-series.tr / time_constant))
                kind[start : start + _BATCH] = self.screen(series.clean(noise)).statistic
        return NullDistribution(np.sort(statistics))


def detector(series: Series, design: Array, grids: Sequence[Array]) -> Detector:
    """Set up grids of (candidate, feature) responses for a clean (feature, volume) design."""
    search = prepare(design, grids)
    lags = int(np.clip(TAPER_SECONDS / series.tr, 2, max(2, series.dof // 5)))
    taper = 1 + np.cos(np.pi * np.arange(lags) / lags)  # counts negative lags too
    taper[0] = 1
    weights = np.empty((len(search.responses), lags))
    for start in range(0, len(weights), _BATCH):
        batch = slice(start, start + _BATCH)
        predictions = search.predict(batch)
        weights[batch] = taper * _lag_products(predictions, np.zeros_like(predictions), lags)
    return Detector(series, search, weights)


def _lag_products(data: Array, fitted: Array, lags: int) -> Array:
    """Σ e[t]·e[t + lag], (row, lag), for e the residual of each row of data on that of fitted."""
    out = np.empty((len(data), lags))
    kernel = compiled(_sum_lags, types.void(MATRIX, types.float32[:, ::1], MATRIX))
    kernel(np.asarray(data, float), np.asarray(fitted, np.float32), out)
    return out


def _autoregress(noise: Array, rho: float) -> None:
    for v in range(len(noise)):
        noise[v, 0] /= np.sqrt(1 - rho * rho)
        for t in range(1, noise.shape[1]):
            noise[v, t] += rho * noise[v, t - 1]


def _sum_lags(data: Array, fitted: Array, out: Array) -> None:
    n, lags = data.shape[1], out.shape[1]
    # Zeros past the end let every lag run over the same whole number of vectors. Single precision,
    # on a residual scaled into its range, halves the time.
    padded = (n + 31) // 32 * 32
    e = np.zeros(padded + lags + 4, np.float32)
    for v in range(len(data)):
        energy, match, total = 1e-300, 0.0, 1e-300
        for t in range(n):
            energy += np.float64(fitted[v, t]) * fitted[v, t]
            match += fitted[v, t] * data[v, t]
            total += data[v, t] * data[v, t]
        amplitude, scale = match / energy, 1 / np.sqrt(total)
        for t in range(n):
            e[t] = (data[v, t] - amplitude * fitted[v, t]) * scale
        for lag in range(0, lags, 4):
            later = e[lag:]
            s0 = s1 = s2 = s3 = np.float32(0)
            for t in range(padded):
                s0 += e[t] * later[t]
                s1 += e[t] * later[t + 1]
                s2 += e[t] * later[t + 2]
                s3 += e[t] * later[t + 3]
            for i in range(min(4, lags - lag)):
                out[v, lag + i] = total * (s0, s1, s2, s3)[i]
