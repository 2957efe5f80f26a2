"""Autocorrelated noise, and whether a vertex responds more than such noise would.

The statistic is the data's length along the best candidate's prediction, over the SD that noise
has along that prediction. That SD comes from the vertex's own residual autocovariance, under a
Tukey taper, so no form of noise is assumed. The statistic is a maximum over the grid and its
denominator is uncertain, so it has no standard distribution: its null is found by putting
simulated noise through the same cleaning, search and estimate.
"""

from dataclasses import dataclass

import numpy as np
from numba import types

from vfcortex.arrays import Array
from vfcortex.models.compiled import MATRIX, VECTOR, compiled
from vfcortex.models.search import Search
from vfcortex.models.series import Series, squares

ALPHA = 0.01
N_SIMULATED = 4000
TAPER_SECONDS = 20.0
# Time constants, in seconds, of the simulated noises. A p value is the largest that any gives.
_MEMORIES = (0.0, 8.0)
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
    along, overall : (vertex,)
        The noise variance along the best prediction, and averaged over all directions.
    """

    cross: Array
    total: Array
    winners: Array
    lengths: Array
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
class Null:
    """Sorted statistics of simulated noise, (kind of noise, draw)."""

    statistics: Array

    def p(self, statistic: Array) -> Array:
        """The chance that noise alone scores this high."""
        below = np.min([np.searchsorted(kind, statistic) for kind in self.statistics], axis=0)
        return np.asarray(1 - below / (self.statistics.shape[1] + 1))


def variance_along(series: Series, data: Array, direction: Array) -> tuple[Array, Array]:
    """The noise variance along each row's direction, and averaged over all directions.

    Both arrays are (vertex, volume). The noise is what is left of the data once ``direction`` is
    fitted to them. The two variances are equal for white noise.
    """
    lags = int(np.clip(TAPER_SECONDS / series.tr, 2, max(2, series.dof // 5)))
    taper = 1 + np.cos(np.pi * np.arange(lags) / lags)
    taper[0] = 1
    out = np.empty((2, len(data)))
    signature = types.void(MATRIX, MATRIX, VECTOR, MATRIX)
    compiled(_tapered_sums, signature)(data, direction, taper, out)
    along, overall = out / (series.dof - 1)
    # The taper's spectrum dips below zero, so the sum could too.
    return np.maximum(along, overall / 4), overall


def screen(series: Series, search: Search, data: Array) -> Screening:
    """Search the grids for clean (vertex, volume) data, and measure the noise that is left."""
    cross = data @ search.design.T
    winners, lengths = search.best(cross)
    along, overall = variance_along(series, data, search.predict(winners, lengths))
    return Screening(cross, squares(data), winners, lengths, along, overall)


def simulate_null(series: Series, search: Search) -> Null:
    """Find the statistic's distribution under white and under strongly autocorrelated noise."""
    random = np.random.default_rng(0)
    statistics = np.empty((len(_MEMORIES), N_SIMULATED))
    for start in range(0, N_SIMULATED, _BATCH):
        white = random.standard_normal((_BATCH, series.n_volumes))
        for kind, memory in zip(statistics, _MEMORIES, strict=True):
            noise = white.copy()
            if memory:
                signature = types.void(MATRIX, types.float64)
                compiled(_autoregress, signature)(noise, np.exp(-series.tr / memory))
            kind[start : start + _BATCH] = screen(series, search, series.clean(noise)).statistic
    return Null(np.sort(statistics))


def _autoregress(noise: Array, rho: float) -> None:
    for v in range(len(noise)):
        noise[v, 0] /= np.sqrt(1 - rho * rho)
        for t in range(1, noise.shape[1]):
            noise[v, t] += rho * noise[v, t - 1]


def _tapered_sums(data: Array, direction: Array, taper: Array, out: Array) -> None:
    n = data.shape[1]
    # Zeros past the end let every lag run over the same range. Single precision halves the time.
    residual = np.zeros(n + len(taper), np.float32)
    unit = np.zeros(n + len(taper), np.float32)
    for v in range(len(data)):
        energy = match = total = 1e-300
        for t in range(n):
            energy += direction[v, t] * direction[v, t]
            match += direction[v, t] * data[v, t]
            total += data[v, t] * data[v, t]
        amplitude, to_data, to_unit = match / energy, 1 / np.sqrt(total), 1 / np.sqrt(energy)
        for t in range(n):
            residual[t] = (data[v, t] - amplitude * direction[v, t]) * to_data
            unit[t] = direction[v, t] * to_unit
        out[0, v] = 0.0
        for lag in range(len(taper)):
            later_residual, later_unit = residual[lag:], unit[lag:]
            noise = signal = np.float32(0)
            for t in range(n):
                noise += residual[t] * later_residual[t]
                signal += unit[t] * later_unit[t]
            out[0, v] += total * taper[lag] * noise * signal
            if lag == 0:
                out[1, v] = total * noise
