"""Where a new healthy person will fall, given a few controls.

Everything here is Student's t for a new observation (Crawford and Howell), with two additions for
sectors that come in families: they lend each other variance, and share one shape.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse, special

from vfcortex.arrays import Array

# Probabilities are kept this far from 0 and 1, so that z is finite.
SMALLEST_P = 1e-15
# However alike a family's variances look, they are worth no more than this many controls.
_MOST_PRIOR_DF = 40
# A skewness from this many independent values is believed by half.
_HALF_BELIEF = 10


@dataclass(frozen=True, eq=False)
class People:
    """Which rows belong to one person. Each person counts once, however many rows they have."""

    starts: Array
    index: Array
    membership: sparse.csr_array

    @classmethod
    def of(cls, labels: Array) -> Self:
        """From one label a row, in sorted order."""
        _, starts, index = np.unique(labels, return_index=True, return_inverse=True)
        rows = np.arange(len(labels))
        membership = np.ones(len(rows)), rows, np.append(starts, len(rows))
        return cls(starts, index, sparse.csr_array(membership, shape=(len(starts), len(rows))))

    def __len__(self) -> int:
        return len(self.starts)

    def each(self, values: Array) -> Array:
        """Each person's mean of (rows, ...) values, skipping NaN."""
        if len(self) == len(values):
            return values
        known = np.isfinite(values)
        return divided(self.membership @ np.where(known, values, 0), self.membership @ known)

    def count(self, values: Array) -> Array:
        """How many people have a value."""
        return np.isfinite(self.each(values)).sum(axis=0)

    def mean(self, values: Array) -> Array:
        """The mean of people's means."""
        return mean(self.each(values), axis=0)


@dataclass(frozen=True, eq=False)
class Predictive:
    """The distribution of a new healthy person's departures from what is expected of them."""

    variance: Array
    df: Array
    skewness: Array | float = 0.0

    def p(self, departure: Array, extra_variance: Array | float = 0.0) -> Array:
        """The chance of a departure this low or lower."""
        t = departure / np.sqrt(self.variance + extra_variance)
        bend = np.divide(self.skewness, -3)
        p = special.stdtr(self.df, _bent(t, bend) - bend / 2)
        return np.clip(p, SMALLEST_P, 1 - SMALLEST_P)

    def with_tails(self, df: Array | float) -> Self:
        """The same, with tails at least as heavy as those of t with these degrees of freedom."""
        return replace(self, df=1 / (1 / self.df + 1 / df))

    def limit(self, p: float, extra_variance: Array | float = 0.0) -> Array:
        """The departure that has this probability."""
        bend = np.divide(self.skewness, -3)
        t = _bent(special.stdtrit(self.df, p) + bend / 2, -bend)
        return t * np.sqrt(self.variance + extra_variance)


def _bent(t: Array, bend: Array) -> Array:
    """t + bend·t²/2 near zero, which removes skewness, but monotone. Negating `bend` inverts it."""
    bend = np.where(np.abs(bend) < 1e-9, 1e-9, bend)
    u = bend * t
    return np.where(u > 0, np.expm1(np.minimum(u, 100)), -np.log1p(np.abs(u))) / bend


def moderation(variance: Array, df: Array, family: Array) -> tuple[Array, Array]:
    """Each variance's family mean, and how many degrees of freedom that mean is worth to it.

    This is empirical Bayes: the less that log variances scatter beyond what sampling explains, the
    more the mean is worth. ``family`` numbers the families from 0.
    """
    size = np.bincount(family)[family]
    logs = np.log(variance)
    scatter = family_mean((logs - family_mean(logs, family)) ** 2, family)
    sampling = family_mean(special.zeta(2, df / 2), family)  # the trigamma function
    beyond = np.maximum(scatter * size / np.maximum(size - 1, 1) - sampling, 1e-6)
    most = np.minimum(df * np.clip(size - 2, 0, 2), _MOST_PRIOR_DF)
    return family_mean(variance, family), np.minimum(2 / beyond, most)


def moderated(variance: Array, df: Array, family: Array) -> Predictive:
    """Variances drawn towards their family's mean, by `moderation`."""
    prior, prior_df = moderation(variance, df, family)
    return Predictive((df * variance + prior_df * prior) / (df + prior_df), df + prior_df)


def skewness(third_moment: Array, family: Array, independent: Array) -> Array:
    """A family's skewness, drawn towards 0 if it rests on few ``independent`` values."""
    belief = independent / (independent + _HALF_BELIEF)
    return belief * np.clip(family_mean(third_moment, family), -1.5, 1.0)


def against_controls(value: Array, controls: Array, people: People, least_sd: float) -> Array:
    """The chance of an index this low or lower, given its value in each row of stand-ins."""
    centre = people.mean(controls)
    variance = np.fmax(people.mean((controls - centre) ** 2), least_sd**2)
    return Predictive(variance, np.maximum(people.count(controls) - 1, 1)).p(value - centre)


def simes(p: Array, weights: Array) -> Array:
    """One p for each row of tests, by Simes's rule with weights. NaN is no test.

    It holds its level for independent and for positively dependent tests.
    """
    weights = np.where(np.isnan(p), 0, weights)
    order = np.argsort(p, axis=-1)
    spent = np.cumsum(np.take_along_axis(weights, order, axis=-1), axis=-1)
    adjusted = divided(np.take_along_axis(p, order, axis=-1) * spent[..., -1:], spent)
    return np.fmin.reduce(adjusted, axis=-1)


def family_mean(values: Array, family: Array) -> Array:
    return np.bincount(family, values)[family] / np.bincount(family)[family]


def mean(values: Array, axis: int, weights: Array | None = None) -> Array:
    """A weighted mean that skips NaN, and is NaN, without a warning, if nothing is left."""
    known = np.isfinite(values)
    filled = np.where(known, values, 0)
    if weights is None:
        return divided(filled.sum(axis), known.sum(axis))
    return divided((filled * weights).sum(axis), (known * weights).sum(axis))


def divided(top: Array, bottom: Array) -> Array:
    """A quotient that is NaN wherever the divisor is not positive."""
    return top / np.where(bottom > 0, bottom, np.nan)
