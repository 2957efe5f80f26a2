"""Rank correlation and kappa, with intervals that do not take points to be independent.

Within one eye, neighbouring points are alike, so 30 points may carry the evidence of 8. Each
field's spatial correlation is estimated, and the two give an effective number of points: one plus
the reciprocal of the variance that a correlation between two such unrelated fields would have.
Across patients, the patient is the unit, and intervals come from leaving out each in turn.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from vfcortex.arrays import Array

# The coverage of every interval.
LEVEL = 0.95
# Our convention. With fewer points, an interval would span nearly every possible value.
FEWEST_POINTS = 8
# With two people, an interval would rest on one degree of freedom.
FEWEST_PEOPLE = 3
# Degrees: the candidate ranges of spatial correlation, from about one 24-2 step to the whole field.
_RANGES = (5.0, 9.0, 16.0, 28.0, 50.0)
# The candidate shares of a field's variance that are spatially correlated; the rest is independent.
_SHARES = np.array([0.0, 0.2, 0.4, 0.6, 0.75, 0.85, 0.93, 0.98])
# Draws from kappa's posterior. A hundred of them lie beyond each limit.
_DRAWS = 4000
# Correlations are clipped to this, because Fisher's z of 1 is infinite.
_NEARLY_ONE = 0.999


class Estimate(NamedTuple):
    """A value and its 95% interval; NaN where either cannot be had."""

    value: float = np.nan
    lower: float = np.nan
    upper: float = np.nan


def ranks(values: Array) -> Array:
    """Ranks from 1, with ties sharing their mean."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - (counts - 1) / 2)[which])


def spearman(a: Array, b: Array) -> float:
    """Rank correlation; NaN if either is constant."""
    if len(a) < 2 or (a == a[0]).all() or (b == b[0]).all():
        return np.nan
    return float(np.corrcoef(ranks(a), ranks(b))[0, 1])


def kappa(a: Array, b: Array) -> float:
    """Cohen's kappa of two arrays of booleans; NaN if none, or both all true or all false."""
    return float(_kappa(_cell_shares(a, b))) if len(a) else np.nan


def effective_points(a: Array, b: Array, positions: Array) -> float:
    """How many independent points two fields at these (point, 2) positions are worth."""
    first, second = _spatial_covariance(a, positions), _spatial_covariance(b, positions)
    return float(min(1 + np.trace(first) * np.trace(second) / np.sum(first * second), len(a)))


def field_correlation(a: Array, b: Array, positions: Array) -> tuple[Estimate, float]:
    """The rank correlation of two fields, and the effective number of points behind it."""
    rho = spearman(a, b) if len(a) >= FEWEST_POINTS else np.nan
    if np.isnan(rho):
        return Estimate(), np.nan
    n = effective_points(ranks(a), ranks(b), positions)
    # Fisher's z, whose variance is a little larger for ranks than for normal values.
    spread = special.ndtri((1 + LEVEL) / 2) * np.sqrt((1 + rho**2 / 2) / max(n - 3, 1e-3))
    return _fisher_interval(rho, float(spread)), n


def field_kappa(a: Array, b: Array, n: float) -> Estimate:
    """Kappa between two boolean maps of defects, whose fields are worth ``n`` points."""
    value = kappa(a, b) if len(a) >= FEWEST_POINTS else np.nan
    if np.isnan(value + n) or np.ptp(a * 1) == 0 or np.ptp(b * 1) == 0:
        # Against a map that is all one thing, kappa is 0 whatever the other shows.
        return Estimate(value)
    # Jeffreys' posterior of the 2 x 2 table, shrunk to the effective number of points.
    tables = np.random.default_rng(0).dirichlet(_cell_shares(a, b) * n + 0.5, _DRAWS)
    lower, upper = np.quantile(_kappa(tables), [(1 - LEVEL) / 2, (1 + LEVEL) / 2])
    return Estimate(value, min(float(lower), value), max(float(upper), value))


def pooled(statistic: Callable[[Array, Array], float], a: Array, b: Array, who: Array) -> Estimate:
    """A coefficient over everyone's points, with a jackknife interval over people."""
    people, which = np.unique(who, return_inverse=True)
    value, n = statistic(a, b), len(people)
    if n < FEWEST_PEOPLE or np.isnan(value):
        return Estimate(value)
    without = _fisher_z(np.array([statistic(a[which != i], b[which != i]) for i in range(n)]))
    # Jackknife terms of a correlation are products, and have heavy tails. Their variance is
    # estimated less precisely than a normal sample's, so the degrees of freedom are halved.
    return _fisher_interval(
        value, _t_quantile((n - 1) / 2) * float(np.sqrt((n - 1) * without.var()))
    )


def mean_correlation(values: Array) -> Estimate:
    """The mean of one correlation a person, with a t interval."""
    n = len(values)
    if n < FEWEST_PEOPLE:
        return Estimate(float(values.mean()) if n else np.nan)
    mean, spread = float(values.mean()), _t_quantile(n - 1) * float(values.std(ddof=1)) / np.sqrt(n)
    return Estimate(mean, max(mean - spread, -1.0), min(mean + spread, 1.0))


def _t_quantile(freedom: float) -> float:
    return float(special.stdtrit(freedom, (1 + LEVEL) / 2))


def _fisher_z(values: Array) -> Array:
    return np.asarray(np.arctanh(np.clip(values, -_NEARLY_ONE, _NEARLY_ONE)))


def _fisher_interval(value: float, spread: float) -> Estimate:
    if not spread > 0:
        return Estimate(value)
    lower, upper = np.tanh(_fisher_z(np.array(value)) + np.array([-spread, spread])).tolist()
    return Estimate(value, min(lower, value), max(upper, value))


def _cell_shares(a: Array, b: Array) -> Array:
    """The 2 x 2 table of two boolean arrays, as shares: neither, b only, a only, and both."""
    return np.bincount(2 * a.astype(int) + b.astype(int), minlength=4) / len(a)


def _kappa(shares: Array) -> Array:
    neither, only_b, only_a, both = np.moveaxis(shares, -1, 0)
    by_chance = (both + only_a) * (neither + only_a) + (both + only_b) * (neither + only_b)
    return np.asarray(1 - (only_a + only_b) / np.where(by_chance > 0, by_chance, np.nan))


def _spatial_covariance(values: Array, positions: Array) -> Array:
    """A field's covariance about its mean, averaged over the candidates by their likelihood."""
    eigenvalues, vectors = _candidate_correlations(tuple(map(tuple, positions.tolist())))
    variances = _SHARES[:, None, None] * eigenvalues + (1 - _SHARES[:, None, None])
    misfit = ((values @ vectors) ** 2 / variances).sum(axis=-1)
    log_likelihood = -(np.log(variances).sum(axis=-1) + (len(values) - 1) * np.log(misfit)) / 2
    weights = np.exp(log_likelihood - log_likelihood.max())
    spectra = np.einsum("sk,skm->km", weights / variances.sum(axis=-1), variances)
    return np.asarray(((vectors * spectra[:, None]) @ vectors.transpose(0, 2, 1)).sum(axis=0))


@lru_cache(maxsize=16)
def _candidate_correlations(positions: tuple[tuple[float, float], ...]) -> tuple[Array, Array]:
    """Matérn (3/2) correlations at each range, diagonalised in the space of contrasts.

    Each range has three forms: continuous; independent across the horizontal meridian, as retinal
    defects are; and independent across the vertical one, as defects behind the chiasm are.
    """
    places = np.array(positions)
    distance = np.linalg.norm(places[:, None] - places, axis=-1)
    scaled = np.sqrt(3) * distance / np.array(_RANGES)[:, None, None]
    whole = (1 + scaled) * np.exp(-scaled)
    cut = [whole * (side[:, None] == side) for side in np.sign(places).T]
    contrasts = np.linalg.svd(np.ones((len(places), 1)))[0][:, 1:]
    eigenvalues, vectors = np.linalg.eigh(contrasts.T @ np.concatenate([whole, *cut]) @ contrasts)
    return eigenvalues / eigenvalues.mean(axis=1, keepdims=True), contrasts @ vectors
