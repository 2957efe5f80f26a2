"""The normative model of one measure.

On the working scale, a control's value in sector s is

    normal[s] + loading[s] · (age + site + person + visit) + person[s] + visit[s] + noise[s]

It is fitted in closed form, so it cannot fail to converge. The controls' residuals are then
stretched until they spread as new people's would. These *stand-ins* go through every calculation
that a patient does, so the limits of any index carry the controls' own correlations.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from vfcortex.arrays import Array
from vfcortex.normative.model import predictive
from vfcortex.normative.model.covariates import Covariates, fit_covariates
from vfcortex.normative.model.norms import Controls
from vfcortex.normative.model.outliers import outlying
from vfcortex.normative.model.predictive import People, Predictive, family_mean, mean
from vfcortex.normative.model.scales import Scale, medians, scale_of
from vfcortex.normative.scoring import regions
from vfcortex.normative.scoring.height import Leveller

# A sector is judged only against this many people: five controls, less the one being scored.
_FEWEST = 4
_LEAST_LOADING = 0.05
# The knees that are tried, as multiples of normal, and the gain in log likelihood that moves one.
_KNEES, _CLEARLY = (0.0, 0.7, 1.4, 4.0), 2.0


@dataclass(frozen=True, eq=False)
class Model:
    """A fitted model. Arrays have one entry for each place in the reference, unless noted.

    Attributes
    ----------
    rows, people, set_aside
        The observations that it rests on, whose they are, and the controls left out as outliers.
    lead
        The places that indices and the verdict are taken from.
    normal
        The working value expected of a person of the controls' mean age; NaN with too few controls.
    noise, trust
        Controls' usual squared ``se`` in working units, and how much of it their spread bears out.
    total, pattern
        The distributions of total and pattern deviation, in working units.
    coverage
        The share of observations that have a value.
    total_stand_ins, pattern_stand_ins, height_stand_ins
        (rows, lead places), the same, and (rows,).
    """

    controls: Controls
    rows: Array
    people: People
    set_aside: list[int]
    lead: Array
    scale: Scale
    normal: Array
    loading: Array
    covariates: Covariates
    leveller: Leveller
    noise: Array
    trust: Array
    total: Predictive
    pattern: Predictive
    coverage: Array
    total_stand_ins: Array
    pattern_stand_ins: Array
    height_stand_ins: Array

    def expect(self, age: Array, site: Array) -> tuple[Array, Array]:
        """Expected working values as (people, places), and the variance of their height."""
        shift, variance = self.covariates.predict(age, site)
        return self.normal + shift[:, None] * self.loading, variance

    def excess(self, se: Array, at: Array) -> Array:
        """The working variance that errors of this size, at these values, add to the usual.

        A small ``se`` never narrows the limits: from a few runs it is often small by chance.
        """
        return self.trust * np.fmax((se * self.scale.derivative(at)) ** 2 - self.noise, 0)


def fit(
    controls: Controls,
    *,
    layouts: Collection[str] | None = None,
    without: int | None = None,
    age: bool = True,
    site: bool = True,
) -> Model:
    """Fit a measure's model, or return it if it was fitted lately.

    Parameters
    ----------
    layouts
        The lead layouts. By default, the best that the controls have.
    without
        A control to leave out, with all of their eyes and visits.
    age, site
        Whether these may be terms, which they cannot for someone whose own are unknown.
    """
    layouts = layouts or regions.lead_layouts({place.layout for place in controls.places})
    return _fit(controls, tuple(layouts), without, age, site and len(set(controls.site)) > 1)


@lru_cache(maxsize=1024)
def _fit(
    controls: Controls, layouts: tuple[str, ...], without: int | None, age: bool, site: bool
) -> Model:
    lead = np.array([p.layout in layouts and not p.blind_spot for p in controls.places])
    lead = lead if lead.any() else ~lead
    rows, set_aside = _screened(controls, lead, without)
    people = People.of(controls.control[rows])
    values = controls.value[rows]
    count = people.count(values)
    values = np.where(count >= _FEWEST, values, np.nan)
    count = np.maximum(count, _FEWEST)

    scale = _fitted_scale(
        scale_of(controls.metric, values, controls.se[rows]), values, lead, people
    )
    working = scale.forward(values)
    normal = people.mean(working)
    loading = np.fmax(scale.loading(scale.inverse(normal)), _LEAST_LOADING)
    ages = controls.age[rows] if age else np.full(len(rows), np.nan)
    sites = controls.site[rows] if site else np.full(len(rows), None)
    covariates = fit_covariates(_height(working - normal, loading, lead), ages, sites, people)
    shift = covariates.predict(ages, sites)[0][:, None] * loading
    normal = people.mean(working - shift)

    # A control is nearer to the mean than a new person is, having helped to make it.
    residual = working - shift - normal
    stretch = np.sqrt((count + 1) / (count - 1)) - 1
    stand_ins = residual + stretch * people.each(residual)[people.index]
    family = np.unique([place.layout for place in controls.places], return_inverse=True)[1]
    spread = _Spread(people, count, family, scale.least_sd)

    leveller = Leveller.of(scale, normal, loading, lead)
    stand_in_values = scale.inverse(normal + stand_ins)
    expected = np.broadcast_to(normal, values.shape)
    leveller = replace(leveller, usual=people.mean(leveller.height(stand_in_values, expected)))
    heights, pattern = leveller.level(stand_in_values, expected)
    leveller = replace(leveller, offset=people.mean(pattern))
    pattern -= leveller.offset

    total = spread.total(stand_ins, _height(stand_ins, loading, lead), loading, covariates)
    noise = np.nan_to_num((medians(controls.se[rows]) * scale.derivative(medians(values))) ** 2)
    borne_out = family_mean(total.variance, family) / np.fmax(family_mean(noise, family), 1e-30)
    return Model(
        controls=controls,
        rows=rows,
        people=people,
        set_aside=set_aside,
        lead=np.flatnonzero(lead),
        scale=scale,
        normal=normal,
        loading=loading,
        covariates=covariates,
        leveller=leveller,
        noise=noise,
        # With no se from the controls, their noise is in their spread, but its size is unknown.
        trust=np.where(noise > 0, np.minimum(borne_out, 1), 0),
        total=total,
        pattern=spread.pattern(pattern).with_tails(leveller.tail_df),
        coverage=np.isfinite(values).mean(axis=0),
        total_stand_ins=stand_ins[:, lead],
        pattern_stand_ins=pattern[:, lead],
        height_stand_ins=heights,
    )


def _screened(controls: Controls, lead: Array, without: int | None) -> tuple[Array, list[int]]:
    has_lead = np.isfinite(controls.value[:, lead]).any(axis=1)
    rows = np.flatnonzero(has_lead & (controls.control != without))
    values, people = controls.value[rows][:, lead], People.of(controls.control[rows])
    scale = scale_of(controls.metric, values, controls.se[rows][:, lead])
    apart = outlying(scale.forward(values), people, scale.least_sd)[people.index]
    return rows[~apart], np.unique(controls.control[rows[apart]]).tolist()


def _fitted_scale(scale: Scale, values: Array, lead: Array, people: People) -> Scale:
    """Raise the knee if the controls are clearly more normal on a straighter scale.

    This is Box and Cox's likelihood. On too logarithmic a scale, variation that really adds gets a
    long lower tail, and healthy people are flagged.
    """
    if scale.kind != "asinh" or lead.sum() < 3:
        return scale
    level = np.abs(medians(values))
    knees = [np.fmax(scale.knee, multiple * level) for multiple in _KNEES]
    likelihoods = []
    for knee in knees:
        trial = Scale("asinh", knee[lead])
        working = trial.forward(values[:, lead])
        residual = working - people.mean(working)
        loading = np.fmax(trial.loading(level[lead]), _LEAST_LOADING)
        height = _height(residual, loading, np.ones(len(loading), bool))
        local = people.mean((residual - height[:, None] * loading) ** 2) + scale.least_sd**2
        shared = people.mean(height**2) * (loading @ loading) + scale.least_sd**2
        stretch = people.mean(np.log(trial.derivative(values[:, lead])))
        log_spread = np.nansum(np.log(local)) * (1 - 1 / len(local)) + np.log(shared)
        likelihoods.append(len(people) * (np.nansum(stretch) - log_spread / 2))
    good_enough = np.array(likelihoods) >= max(likelihoods) - _CLEARLY
    return Scale("asinh", knees[0] if good_enough[0] else knees[np.argmax(likelihoods)])


def _height(residual: Array, loading: Array, lead: Array) -> Array:
    """The least-squares shift of each row's whole field."""
    return np.nan_to_num(mean((residual / loading)[:, lead], axis=1, weights=loading[lead] ** 2))


@dataclass(frozen=True, eq=False)
class _Spread:
    """Turns stand-ins into distributions. A family is the sectors of one layout."""

    people: People
    count: Array
    family: Array
    least_sd: float

    def total(
        self, stand_ins: Array, height: Array, loading: Array, covariates: Covariates
    ) -> Predictive:
        n, terms = self.count, len(covariates)
        # The regression has absorbed some of the heights' spread.
        absorbed = loading**2 * covariates.variance * terms * (n + 1) / (n * (n - 1))
        own = self._variance(stand_ins) + absorbed
        shared = loading**2 * self.people.mean(height**2) + absorbed
        local = self._variance(stand_ins - height[:, None] * loading)
        df = np.maximum(n - 1 - terms, 1)
        pooled, prior_df = predictive.moderation(local, df, self.family)
        prior = shared + pooled
        share = shared / prior
        prior *= family_mean(own, self.family) / family_mean(prior, self.family)
        # Sectors can lend each other only their local variance: all have the same heights.
        size = np.bincount(self.family)[self.family]
        independent = np.where(size > 1, n / (share**2 + (1 - share**2) / size), 0)
        return Predictive(
            (df * own + prior_df * prior) / (df + prior_df),
            1 / (share**2 / df + (1 - share**2) / (df + prior_df)),
            self._skewness(stand_ins, independent),
        )

    def pattern(self, stand_ins: Array) -> Predictive:
        spread = predictive.moderated(self._variance(stand_ins), self.count - 1, self.family)
        independent = self.count * np.bincount(self.family)[self.family] / 2
        return replace(spread, skewness=self._skewness(stand_ins, independent))

    def _variance(self, stand_ins: Array) -> Array:
        variance = self.people.mean(stand_ins**2)
        # A sector with too few controls is never scored, and must not sway its family.
        typical = np.nan_to_num(mean(variance, axis=0))
        return np.maximum(np.where(np.isnan(variance), typical, variance), self.least_sd**2)

    def _skewness(self, stand_ins: Array, independent: Array) -> Array:
        standard = stand_ins / np.sqrt(self._variance(stand_ins))
        third = np.nan_to_num(self.people.mean(standard * standard * standard))
        return predictive.skewness(third, self.family, independent)
