"""Where a new healthy person will fall, given a few controls.

This is Student's t for a new observation (Crawford and Howell), with a variance that is moderated
towards the mixed model's, and with corrections for skewness and for heavy tails.
"""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy import sparse, special

from vfcortex.arrays import Array
from vfcortex.normative.model.stored import Numbers

# Probabilities are kept this far from 0 and 1, so that z is finite.
SMALLEST_P = 1e-15
# However well a prior fits the variances, it is worth no more than this many degrees of freedom.
_MOST_PRIOR_DF = 20
# A sample skewness of n independent values is shrunk by n / (n + this).
_SKEWNESS_PRIOR = 10
# Beyond these, the correction for skewness is no longer accurate.
_SKEWNESS_RANGE = (-1.5, 1.0)


@dataclass(frozen=True, eq=False)
class People:
    """Which rows belong to one person. Each person counts once, however many rows they have."""

    index: Array
    membership: sparse.csr_array

    @classmethod
    def of(cls, labels: Array) -> Self:
        """From one label a row."""
        index = np.unique(labels, return_inverse=True)[1]
        return cls(index, sparse.csr_array((np.ones(len(index)), (index, np.arange(len(index))))))

    def __len__(self) -> int:
        return int(self.membership.shape[0])

    def each(self, values: Array) -> Array:
        """Each person's mean of (row, ...) values, skipping NaN."""
        flat = values.reshape(len(values), -1)
        known = np.isfinite(flat)
        means = divided(self.membership @ np.where(known, flat, 0), self.membership @ known)
        return means.reshape(-1, *values.shape[1:])

    def count(self, values: Array) -> Array:
        """How many people have a value."""
        counts = self.membership @ np.isfinite(values).reshape(len(values), -1)
        return np.asarray((counts > 0).sum(axis=0).reshape(values.shape[1:]))

    def mean(self, values: Array) -> Array:
        """The mean of people's means."""
        return mean(self.each(values), axis=0)


@dataclass(frozen=True, eq=False)
class Predictive:
    """The distribution of some statistics in new healthy people. Its arrays broadcast together."""

    variance: Numbers
    df: Numbers
    skewness: Numbers = field(default_factory=lambda: np.zeros(()))
    centre: Numbers = field(default_factory=lambda: np.zeros(()))

    def p(self, statistic: Array, extra_variance: Array | float = 0.0) -> Array:
        """The chance of a value this low or lower."""
        t = (statistic - self.centre) / np.sqrt(self.variance + extra_variance)
        bend = -self.skewness / 3
        p = special.stdtr(self.df, _bent(t, bend) - bend / 2)
        return np.clip(p, SMALLEST_P, 1 - SMALLEST_P)

    def at(self, index: Any) -> "Predictive":
        """The distribution of some of the statistics."""
        parts = np.broadcast_arrays(self.variance, self.df, self.skewness, self.centre)
        return Predictive(*(part[index] for part in parts))

    def limit(self, p: Array | float, extra_variance: Array | float = 0.0) -> Array:
        """The value that has this probability."""
        bend = -self.skewness / 3
        t = _bent(special.stdtrit(self.df, p) + bend / 2, -bend)
        return np.asarray(self.centre + t * np.sqrt(self.variance + extra_variance))


def _bent(t: Array, bend: Array) -> Array:
    """A monotone form of the Cornish-Fisher term t + bend·t²/2. Negating ``bend`` inverts it."""
    bend = np.where(np.abs(bend) < 1e-9, 1e-9, bend)
    u = bend * t
    return np.asarray(np.where(u > 0, np.expm1(np.minimum(u, 100)), -np.log1p(np.abs(u))) / bend)


def prior_weight(ratio: Array, df: Array, most: float = _MOST_PRIOR_DF) -> float:
    """The degrees of freedom that a prior is worth, given sample variances as ratios to it.

    This is empirical Bayes: a log ratio has the variance trigamma(df/2) from sampling, and about
    2/weight from true differences. NaN is skipped. Fewer than three ratios show nothing.
    """
    known = np.isfinite(ratio)
    if known.sum() < 3:
        return 0.0
    sampling = special.polygamma(1, np.broadcast_to(df, ratio.shape)[known] / 2).mean()
    beyond = np.log(ratio[known]).var(ddof=1) - sampling
    return float(2 / max(beyond, 2 / most))


def moderated(
    own: Array, df: Array, prior: Array | float, prior_df: Array | float, weight: float
) -> tuple[Array, Array]:
    """Sample variances drawn towards a prior, and the degrees of freedom of the result.

    The prior is estimated from the same people with ``prior_df``, which therefore bounds them.
    """
    doubt = 1 / np.maximum(prior_df, df)
    variance = (df * own + weight * prior) / (df + weight)
    return variance, 1 / (doubt + (1 - df * doubt) / (df + weight))


def skewness(standard: Array, independent: float) -> Array:
    """The skewness of standardised values, shrunk towards 0 if few of them are ``independent``."""
    third = np.nan_to_num(mean((standard * standard * standard).ravel(), axis=0))
    return np.asarray(np.clip(third, *_SKEWNESS_RANGE) / (1 + _SKEWNESS_PRIOR / independent))


def tail_df(standard: Array) -> float:
    """The degrees of freedom of the t that has these values' kurtosis, 3 + 6 / (df − 4)."""
    squares = standard[np.isfinite(standard)] ** 2
    if not squares.any():
        return np.inf
    excess = float(np.mean(squares**2) / np.mean(squares) ** 2 - 3)
    return 4 + 6 / excess if excess > 0 else np.inf


def mean(values: Array, axis: int | tuple[int, ...], weights: Array | None = None) -> Array:
    """A weighted mean that skips NaN, and is NaN, without a warning, if nothing is left."""
    known = np.isfinite(values)
    filled = np.where(known, values, 0)
    if weights is None:
        return divided(filled.sum(axis), known.sum(axis))
    return divided((filled * weights).sum(axis), (known * weights).sum(axis))


def divided(top: Array, bottom: Array) -> Array:
    """A quotient that is NaN wherever the divisor is not positive."""
    return np.asarray(top / np.where(bottom > 0, bottom, np.nan))
