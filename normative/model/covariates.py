"""The fixed effects of age and site, which move the whole field."""

from dataclasses import dataclass

import numpy as np

from vfcortex.arrays import Array
from vfcortex.normative.model.predictive import People
from vfcortex.normative.model.stored import Numbers

# Whether a term is used depends on the design alone. Choosing terms by their significance would
# make every later probability too small.
_FEWEST_DF = 5  # that must remain for the variance between people
_LEAST_AGE_SPAN = 10  # years
_LEAST_SHARE_WITH_AGE = 0.8
_FEWEST_AT_A_SITE = 3


@dataclass(frozen=True, eq=False)
class Covariates:
    """The terms that a set of controls can support. Age, if it is one, comes first.

    Attributes
    ----------
    ages
        The youngest and oldest control, in years. None if age is not a term.
    sites
        The sites that have their own level. Empty if site is not a term.
    centre, spread
        The terms' means and covariance among the controls.
    """

    ages: tuple[float, float] | None
    sites: tuple[str, ...]
    centre: Numbers
    spread: Numbers

    def __len__(self) -> int:
        return len(self.centre)

    def design(self, age: Array, site: Array) -> Array:
        """(scan, term), centred, with NaN where unknown. Age is held to the controls' range."""
        return _terms(age, site, self.ages, self.sites) - self.centre

    def predict(
        self, age: Array, site: Array, effects: Array, covariance: Array
    ) -> tuple[Array, Array]:
        """Each scan's shift, and its variance. What is unknown varies as it does in controls."""
        design = self.design(age, site)
        known, unknown = np.nan_to_num(design), np.isnan(design) * effects
        shape = len(self), len(self)
        variance = (known @ covariance.reshape(shape)) * known
        variance += (unknown @ self.spread.reshape(shape)) * unknown
        return known @ effects, variance.sum(axis=1)


def choose_covariates(age: Array, site: Array, people: People) -> Covariates:
    """The terms for controls with these ages and sites, one of each for every scan."""
    n, ages = len(people), None
    enough = people.count(age) >= max(_FEWEST_DF + 2, _LEAST_SHARE_WITH_AGE * n)
    if enough and np.nanmax(age) - np.nanmin(age) >= _LEAST_AGE_SPAN:
        ages = float(np.nanmin(age)), float(np.nanmax(age))
    sites = tuple(
        name
        for name in sorted(set(site) - {None})
        if len(set(people.index[site == name])) >= _FEWEST_AT_A_SITE
    )
    if len(sites) < 2 or n - len(sites) - 2 < _FEWEST_DF:
        sites = ()
    terms = _terms(age, site, ages, sites)
    if not terms.size:
        return Covariates(None, (), np.zeros(0), np.zeros(0))
    centre = people.mean(terms)
    centred = np.nan_to_num(people.each(terms) - centre)
    return Covariates(ages, sites, centre, centred.T @ centred / n)


def _terms(
    age: Array, site: Array, ages: tuple[float, float] | None, sites: tuple[str, ...]
) -> Array:
    columns = [] if ages is None else [np.clip(age, *ages)]
    listed = np.array([name in sites for name in site])
    columns += [np.where(listed, site == name, np.nan) for name in sites[1:]]
    return np.array(columns, float).reshape(len(columns), len(age)).T
