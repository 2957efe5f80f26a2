"""How much healthy people vary between visits, for judging change and for planning trials."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.normative.model.fitting import LayoutNorms
from vfcortex.normative.model.measures import Measure, Place
from vfcortex.normative.model.norms import Norms
from vfcortex.normative.model.repeats import local_correlation
from vfcortex.normative.model.scales import Scale

# People who are drawn from the model to find an endpoint's variances, good to about 1% in SD.
_DRAWS = 8000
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

    @property
    def covariance(self) -> Array:
        """(sector, sector), for a visit with the controls' usual noise."""
        sd = np.sqrt(self.sector_variance)
        shared = self.gain_variance * np.outer(self.loading, self.loading)
        return np.asarray(shared + np.outer(sd, sd) * self.correlation)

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
    return found and _retest(*found)


def endpoint_variances(
    norms: Norms, rows: pd.DataFrame, *, endpoint: Callable[[Array], Array] | None = None
) -> EndpointVariances | None:
    """Variances of an endpoint over the sectors in rows of one eye, measure and layout.

    Parameters
    ----------
    endpoint
        Turns (visit, sector) values in the metric's units into one number a visit. By default it
        is the mean of the working values.
    """
    found = _covered(norms, rows)
    if found is None:
        return None
    fitted, measure, places = found
    model, within = fitted.model, _retest(*found)
    lasting = model.measure_covariance(("person", "eye"))[np.ix_(places, places)] * within.repeated
    rng, centre = np.random.default_rng(0), model.normal[measure, places]
    people = rng.multivariate_normal(centre, lasting, _DRAWS, method="eigh")
    visits = people + rng.multivariate_normal(
        np.zeros(len(places)), within.covariance, (2, _DRAWS), method="eigh"
    )
    first, second = (
        np.asarray(endpoint(within.scale.inverse(visit)), float) if endpoint else visit.mean(axis=1)
        for visit in visits
    )
    visit = float(np.nanmean((first - second) ** 2) / 2)
    return EndpointVariances(
        person=max(float(np.nanvar([first, second])) - visit, 0) * within.repeated,
        visit=visit,
        mean=float(np.nanmean([first, second])),
        visit_df=within.gain_df,
        repeated=within.repeated,
        basis=within.basis,
    )


def _covered(norms: Norms, rows: pd.DataFrame) -> tuple[LayoutNorms, int, Array] | None:
    """The model for some rows, with the indices of their measure and of the sectors that it has."""
    first = rows.iloc[0]
    measure = Measure.of(first)
    fitted = norms.layouts_of(measure).get(first["layout"])
    if fitted is None:
        return None
    index = fitted.model.measures.index(measure)
    normal = fitted.model.normal[index]
    known = {place: i for i, place in enumerate(fitted.model.places) if np.isfinite(normal[i])}
    places = [Place.of(first["eye"], first["layout"], name) for name in rows["sector"].unique()]
    columns = [known[place] for place in places if place in known]
    return (fitted, index, np.array(columns)) if columns else None


def _retest(fitted: LayoutNorms, measure: int, places: Array) -> Retest:
    model, repeats, cells = fitted.model, fitted.repeats, (measure, places)
    assert repeats is not None
    loading, local, noise = model.loading[cells], repeats.local[cells], model.noise[cells]
    whole = local.sum() + repeats.gain[measure] * (loading @ loading)
    trust = np.where(noise > 0, min(whole / max(noise.sum(), 1e-30), 1), 0)
    correlation = local_correlation(model, repeats.repeated, repeats.neighbours)
    return Retest(
        sectors=[model.places[place].sector for place in places],
        scale=model.scale.at(cells, model.normal.shape),
        normal=model.scale.inverse(model.normal)[cells],
        loading=loading,
        gain_variance=float(repeats.gain[measure]),
        gain_df=repeats.gain_df,
        sector_variance=local,
        sector_df=repeats.local_df,
        correlation=correlation[np.ix_(places, places)],
        noise=trust * noise,
        trust=trust,
        repeated=repeats.repeated,
        basis=(_WITHIN if repeats.repeated else _BETWEEN).format(n=repeats.n_controls),
    )
