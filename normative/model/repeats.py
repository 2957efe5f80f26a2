"""How much one eye varies from visit to visit, as the mixed model and the controls show it."""

from dataclasses import dataclass

import numpy as np

from vfcortex.arrays import Array
from vfcortex.normative.model import predictive
from vfcortex.normative.model.controls import ControlScans, place_factors
from vfcortex.normative.model.mixed_model import MixedModel
from vfcortex.normative.model.predictive import People, divided, mean
from vfcortex.normative.model.reml import LEVELS
from vfcortex.normative.model.stored import Numbers

# With fewer people seen twice, the spread between people is the better guide.
_FEWEST_REPEATED = 3
# The correlations between neighbouring sectors that are tried.
_CORRELATIONS = np.linspace(0, 0.9, 10)


@dataclass(frozen=True, eq=False)
class RepeatVariances:
    """The variance of one visit about an eye's own level, in working units.

    Attributes
    ----------
    repeated, n_controls
        Whether this rests on repeat visits, and of how many people. If not, it is the variance
        between people, which is an upper bound.
    gain, gain_df
        (measure,): of the shift that all sectors share, for a loading of 1.
    local, local_df
        (measure, place): of the rest.
    neighbours
        The correlation of the rest in neighbouring sectors, which falls geometrically with
        distance. None for rings by quadrants or wedges, whose correlation is in the mixed model.
    """

    repeated: bool
    n_controls: int
    gain: Numbers
    gain_df: float
    local: Numbers
    local_df: float
    neighbours: float | None


def local_correlation(model: MixedModel, repeated: bool, neighbours: float | None) -> Array:
    """(place, place): the correlation of `RepeatVariances.local`."""
    if neighbours is not None:
        return np.asarray(neighbours**model.regions.steps)
    covariance = model.measure_covariance(_levels(repeated))
    # Sectors in different rings and quadrants share only the gain.
    local = covariance - covariance.min()
    return np.asarray(local / local[0, 0]) if local[0, 0] > 0 else np.eye(len(local))


def repeat_variances(model: MixedModel, scans: ControlScans) -> RepeatVariances:
    """The model's within-person variances, moderated by each sector's own."""
    working = np.where(np.isfinite(model.normal), model.scale.forward(scans.value), np.nan)
    residual, repeated, n, df = _residuals(working, scans)
    size, least = len(model.places), model.scale.least_sd**2
    covariance = model.measure_covariance(_levels(repeated))
    gain = mean(residual / model.loading, axis=2, weights=model.loading**2)
    centred = residual - gain[:, :, None] * model.loading

    own = np.fmax(mean(centred**2, axis=0), least)
    weight = predictive.prior_weight(np.where(np.isfinite(model.normal), own, np.nan), np.array(df))
    prior = max(covariance[0, 0] - covariance.mean(), least)
    local, local_df = predictive.moderated(own, np.array(df), prior, df * size / 2, weight)
    tails = predictive.tail_df(centred / np.sqrt(local))

    # The estimate of the gain takes in some of the sectors' own variation. Give that back.
    crossed = len(place_factors(model.places)) > 1
    neighbours = None if crossed else _neighbours(centred / np.sqrt(local), model.regions.steps)
    correlation = local_correlation(model, repeated, neighbours)
    local = local / (1 - correlation.mean()) if size > 1 else local
    weights = model.loading / np.sum(model.loading**2, axis=1)[:, None] * np.sqrt(local)
    taken = np.sum(weights @ correlation * weights, axis=1)
    return RepeatVariances(
        repeated=repeated,
        n_controls=n,
        gain=np.fmax(mean(gain**2, axis=0) - taken, 0),
        gain_df=df,
        local=local,
        local_df=float(1 / (1 / local_df + 1 / tails)),
        neighbours=neighbours,
    )


def _levels(repeated: bool) -> tuple[str, ...]:
    return ("visit", "scan") if repeated else LEVELS


def _residuals(working: Array, scans: ControlScans) -> tuple[Array, bool, int, float]:
    """Residuals whose mean square is one visit's variance; and `repeated`, `n_controls` and df."""
    series = np.unique(scans.codes[:, :2], axis=0, return_inverse=True)[1].ravel()
    people, eyes = People.of(scans.control), People.of(series)
    # Two eyes share the day, so a person gives only as many df as their better-followed eye.
    visits = np.zeros(len(people))
    np.maximum.at(visits, people.index, np.bincount(eyes.index)[eyes.index])
    if (visits > 1).sum() >= _FEWEST_REPEATED:
        known = np.isfinite(working).reshape(len(working), -1)
        count = (eyes.membership @ known)[eyes.index].reshape(working.shape)
        within = (working - eyes.each(working)[eyes.index]) * np.sqrt(divided(count, count - 1))
        return within, True, int((visits > 1).sum()), float((visits - 1).sum())
    count = people.count(working)
    between = (working - people.mean(working)) * np.sqrt(divided(count, count - 1))
    return between, False, len(people), len(people) - 1.0


def _neighbours(standard: Array, steps: Array) -> float:
    """The r for which r^steps, less the field's mean, best fits (scan, measure, place) values."""
    rows = standard.reshape(-1, len(steps))
    known, filled = np.isfinite(rows).astype(float), np.nan_to_num(rows)
    if len(steps) < 3:
        return 0.0
    observed = divided(filled.T @ filled, known.T @ known)
    centring = np.eye(len(steps)) - 1 / len(steps)
    implied = centring @ _CORRELATIONS[:, None, None] ** steps @ centring
    sd = np.sqrt(np.diagonal(implied, axis1=1, axis2=2))
    misfit = np.nansum((implied / sd[:, :, None] / sd[:, None, :] - observed) ** 2, axis=(1, 2))
    return float(_CORRELATIONS[np.argmin(misfit)])
