"""How much healthy people vary between visits, for judging change and for planning trials."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.normative.model import predictive
from vfcortex.normative.model.fitting import Model, fit
from vfcortex.normative.model.measures import Measure, Place
from vfcortex.normative.model.norms import Norms
from vfcortex.normative.model.predictive import People, divided, mean
from vfcortex.normative.model.scales import Scale
from vfcortex.normative.scoring import regions

# With fewer people seen twice, the spread between people is the better guide.
_FEWEST_REPEATED = 3
_CORRELATIONS = np.linspace(0, 0.9, 19)
_BETWEEN = (
    "The norms hold too few repeat visits, so the limits rest on differences between {n} controls. "
    "They are wider than test-retest limits would be."
)
_WITHIN = "The limits rest on repeat visits of {n} controls."


@dataclass(frozen=True, eq=False)
class Retest:
    """The variance of one visit about a stable person's own level, in working units.

    In sector s it is ``loading[s]**2 * gain_variance + sector_variance[s]``, plus `excess`.

    Attributes
    ----------
    sectors, normal, loading
        The sectors, their normal values in the metric's units, and how far each follows the field.
    gain_variance, gain_df
        The day's shift of the whole field.
    sector_variance, sector_df, correlation
        What is left in each sector, the controls' usual measurement noise included.
    noise, trust
        That usual noise, and how much of a stated ``se`` the controls' spread bears out.
    repeated, basis
        Whether repeat visits back these figures, and a sentence that says what does. If they do
        not, the variances are those between people, which are an upper bound.
    """

    sectors: list[str]
    scale: Scale
    normal: Array
    loading: Array
    gain_variance: float
    gain_df: float
    sector_variance: Array
    sector_df: float
    correlation: Array
    noise: Array
    trust: Array
    repeated: bool
    basis: str

    def excess(self, se: Array, at: Array) -> Array:
        """The working variance that errors of this size, at these values, add to the usual."""
        return np.fmax(self.trust * (se * self.scale.derivative(at)) ** 2 - self.noise, 0)


@dataclass(frozen=True)
class EndpointVariances:
    """An endpoint's mean in controls, and its variance between people and between visits.

    With no repeat visits, all of the variance is counted as between visits.
    """

    person: float
    visit: float
    mean: float
    visit_df: float
    repeated: bool
    basis: str


def retest(norms: Norms, rows: pd.DataFrame) -> Retest | None:
    """Test-retest variances for rows of one eye, measure and layout; None if the norms lack it."""
    found = _covered(norms, rows)
    if found is None:
        return None
    model, columns = found
    loading, least = model.loading[columns], model.scale.least_sd**2
    working = model.scale.forward(model.controls.value[model.rows])[:, columns]
    residual, df, repeated, basis = _residuals(model, working)

    # The gain is estimated with an error of its own, which moves variance from sectors to it.
    gain = mean(residual / loading, axis=1, weights=loading**2)
    local = mean((residual - gain[:, None] * loading) ** 2, axis=0)
    local = np.fmax(np.where(np.isnan(local), mean(local, axis=0), local), least)
    spread = predictive.moderated(local, np.full(len(local), df), np.zeros(len(local), int))
    places = tuple(model.controls.places[column] for column in columns)
    correlation, sector_variance = _unmixed(
        residual - gain[:, None] * loading, spread.variance, loading, regions.regions_of(places)
    )
    weights = loading / (loading @ loading) * np.sqrt(sector_variance)
    gain_variance = max(float(mean(gain**2, axis=0) - weights @ correlation @ weights), 0)

    noise = model.noise[columns]
    whole = sector_variance.sum() + gain_variance * (loading @ loading)
    trust = np.where(noise > 0, min(whole / max(noise.sum(), 1e-30), 1), 0)
    knee = np.broadcast_to(model.scale.knee, model.normal.shape)[columns]
    return Retest(
        sectors=[place.sector for place in places],
        scale=Scale(model.scale.kind, knee),
        normal=model.scale.inverse(model.normal)[columns],
        loading=loading,
        gain_variance=gain_variance,
        gain_df=df,
        sector_variance=sector_variance,
        sector_df=float(spread.df[0]),
        correlation=correlation,
        noise=trust * noise,
        trust=trust,
        repeated=repeated,
        basis=basis,
    )


def endpoint_variances(
    norms: Norms, rows: pd.DataFrame, *, endpoint: Callable[[Array], Array] | None = None
) -> EndpointVariances | None:
    """Variances of an endpoint over the sectors in rows of one eye, measure and layout.

    Parameters
    ----------
    endpoint
        Turns (visits, sectors) values in the metric's units, which may hold NaN, into one number
        a visit. By default it is the mean of the working values.
    """
    found = _covered(norms, rows)
    if found is None:
        return None
    model, columns = found
    values = model.controls.value[model.rows]
    if endpoint is None:
        scores = mean(model.scale.forward(values)[:, columns], axis=1)
    else:
        scores = np.asarray(endpoint(values[:, columns]), float)
    residual, df, repeated, basis = _residuals(model, scores[:, None])
    visit = float(mean(residual[:, 0] ** 2, axis=0))
    whole = float(mean(_between(model.people, scores[:, None])[:, 0] ** 2, axis=0))
    return EndpointVariances(
        person=max(whole - visit, 0),
        visit=visit,
        mean=float(model.people.mean(scores)),
        visit_df=df,
        repeated=repeated,
        basis=basis,
    )


def _covered(norms: Norms, rows: pd.DataFrame) -> tuple[Model, Array] | None:
    """The model for some rows' measure, and the columns of those of their sectors that it has."""
    first = rows.iloc[0]
    reference = norms.reference(Measure.of(first))
    if reference is None:
        return None
    model = fit(reference.controls)
    known = {p: i for i, p in enumerate(reference.places) if np.isfinite(model.normal[i])}
    places = [Place.of(first["eye"], first["layout"], name) for name in rows["sector"].unique()]
    columns = [known[place] for place in places if place in known]
    return (model, np.array(columns)) if columns else None


def _residuals(model: Model, values: Array) -> tuple[Array, float, bool, str]:
    """Residuals whose mean square is one visit's variance; their df; and what they rest on."""
    control, eye = model.controls.control[model.rows], model.controls.eye[model.rows]
    series = control * 2 + (eye == "OS")
    order = np.argsort(series, kind="stable")
    eyes, ordered = People.of(series[order]), values[order]
    visits = np.add.reduceat(np.isfinite(ordered), eyes.starts, dtype=float)[eyes.index]
    within = (ordered - eyes.each(ordered)[eyes.index]) * np.sqrt(divided(visits, visits - 1))
    # Two eyes share the day, so a person gives only as many df as their better-followed eye.
    most = np.maximum.reduceat(visits.max(axis=1), model.people.starts)
    if (most > 1).sum() >= _FEWEST_REPEATED:
        df = float((most[most > 1] - 1).sum())
        return within, df, True, _WITHIN.format(n=(most > 1).sum())
    n = int((most > 0).sum())
    return _between(model.people, values), n - 1.0, False, _BETWEEN.format(n=n)


def _between(people: People, values: Array) -> Array:
    residual = values - people.mean(values)
    count = people.count(values)
    stretch = np.sqrt(divided(count, count - 1)) - 1
    return residual + stretch * people.each(residual)[people.index]


def _unmixed(
    local: Array, variance: Array, loading: Array, shapes: regions.Regions
) -> tuple[Array, Array]:
    """The correlation and variances that sectors had before the gain was taken out of them."""
    if len(loading) < 3:
        return np.eye(len(loading)), variance * len(loading)
    removal = np.eye(len(loading)) - np.outer(loading, loading) / (loading @ loading)
    known, filled = np.isfinite(local), np.nan_to_num(local / np.sqrt(variance))
    observed = divided(filled.T @ filled, known.T @ known.astype(float))
    candidates = _CORRELATIONS[:, None, None] ** shapes.steps
    left = removal @ candidates @ removal
    kept = np.diagonal(left, axis1=1, axis2=2)
    implied = left / np.sqrt(kept[:, :, None] * kept[:, None, :])
    best = np.argmin(np.nansum((implied - observed) ** 2, axis=(1, 2)))
    return candidates[best], variance / kept[best].mean()
