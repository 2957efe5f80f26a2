"""The effects of age and site on the height of the whole field."""

from dataclasses import dataclass

import numpy as np

from vfcortex.arrays import Array
from vfcortex.normative.model.predictive import People

# Whether a term is used depends on the design alone. Choosing terms by their significance would
# make every later probability too small.
_FEWEST_DF = 5
_LEAST_AGE_SPAN = 10
_LEAST_SHARE_WITH_AGE = 0.8
_FEWEST_AT_A_SITE = 3


@dataclass(frozen=True, eq=False)
class Covariates:
    """A regression of height on age and site, in which each person counts once.

    Attributes
    ----------
    mean_age
        None if age is not a term.
    sites
        The sites that have their own level; empty if site is not a term.
    centre, effects, precision
        The terms' means and coefficients, and the inverse of their sums of products.
    variance
        Of people's heights about the regression.
    """

    mean_age: float | None
    sites: tuple[str, ...]
    centre: Array
    effects: Array
    precision: Array
    variance: float

    def __len__(self) -> int:
        return len(self.effects)

    def terms(self, age: Array, site: Array) -> Array:
        """The centred design, as (rows, terms). Age comes first."""
        return _terms(age, site, self.mean_age, self.sites) - self.centre

    def predict(self, age: Array, site: Array) -> tuple[Array, Array]:
        """The shift in height for each person, and the variance of that estimate."""
        terms = self.terms(age, site)
        return terms @ self.effects, self.variance * ((terms @ self.precision) * terms).sum(axis=1)


def fit_covariates(height: Array, age: Array, site: Array, people: People) -> Covariates:
    """Fit the terms that these controls can support. Each argument has one entry a row."""
    n = len(people)
    weights = 1 / np.bincount(people.index)[people.index]
    mean_age = None
    if (
        people.count(age) >= max(_FEWEST_DF + 2, _LEAST_SHARE_WITH_AGE * n)
        and np.nanmax(age) - np.nanmin(age) >= _LEAST_AGE_SPAN
    ):
        mean_age = float(people.mean(age))
    sites = tuple(
        name
        for name in sorted(set(site) - {None})
        if len(set(people.index[site == name])) >= _FEWEST_AT_A_SITE
    )
    if len(sites) < 2 or n - len(sites) - 2 < _FEWEST_DF:
        sites = ()
    terms = _terms(age, site, mean_age, sites)
    centre = weights @ terms / n
    terms -= centre
    precision = np.linalg.pinv((terms.T * weights) @ terms, rcond=1e-10, hermitian=True)
    effects = precision @ (terms.T * weights) @ height
    left = people.each(height - terms @ effects)
    variance = float(left.var() * n / (n - 1 - len(effects)))
    return Covariates(mean_age, sites, centre, effects, precision, variance)


def _terms(age: Array, site: Array, mean_age: float | None, sites: tuple[str, ...]) -> Array:
    columns = [] if mean_age is None else [np.where(np.isnan(age), mean_age, age)]
    # Controls from a site too small for its own level sit midway between the others.
    listed = np.array([name in sites for name in site])
    columns += [np.where(listed, site == name, 1 / len(sites)) for name in sites[1:]]
    return np.array(columns, float).reshape(len(columns), len(age)).T
