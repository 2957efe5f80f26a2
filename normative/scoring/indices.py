"""Tests of a whole field: mean deviation, unevenness, hemifields, and the search for local loss."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from vfcortex.arrays import Array
from vfcortex.normative.model import predictive
from vfcortex.normative.model.fitting import Model
from vfcortex.normative.model.predictive import Predictive, against_controls, divided, mean
from vfcortex.normative.scoring.deviations import TOO_LOW, Deviations
from vfcortex.normative.scoring.height import FEW_SECTORS
from vfcortex.normative.scoring.regions import Regions, regions_of

OUTSIDE, BORDERLINE = 0.05, 0.10
# The whole field's share of the chance of a false alarm. Regions have the rest.
WHOLE_FIELD_WEIGHT = 0.25
# A twentieth of the field is given the tails of t with this many degrees of freedom.
_TAIL_DF, _TAIL_SHARE = 7, 1 / 20
_MOST_KURTOSIS = 0.6
_CORRELATIONS = np.linspace(0, 0.9, 10)


@dataclass(frozen=True, eq=False)
class Indices:
    """The tests of some eyes that have values in the same lead sectors.

    Attributes
    ----------
    columns
        Those sectors, as indices of the reference's places.
    summary
        The summary table's numbers by column, each (eyes,).
    region_p, region_t
        (eyes, regions): p, allowing for the number of regions, and the contrast in SDs.
    """

    columns: Array
    regions: Regions
    summary: dict[str, Array]
    region_p: Array
    region_t: Array

    def best(self, row: int, among: Array | bool = True) -> tuple[int, float]:
        """The region that best accounts for an eye's loss, and the smallest p of any.

        Of the significant regions it is the one that stands out most, since very small
        probabilities say more about a region's size than about its depth.
        """
        p = np.where(among, self.region_p[row], np.inf)
        significant = (p < OUTSIDE) | (p == p.min())
        return int(np.argmin(np.where(significant, self.region_t[row], np.inf))), float(p.min())


@dataclass(frozen=True, eq=False)
class Search:
    """Each region's contrast with the rest of the field, as (sectors, regions), and its spread."""

    regions: Regions
    contrasts: Array
    spread: Predictive
    correlation: float


def indices(model: Model, found: Deviations, eyes: Array, has: Array) -> Indices:
    """Test some of the eyes in ``found``, which all have values in the lead sectors ``has``.

    The controls are put through the same tests on those sectors alone.
    """
    columns = model.lead[has]
    cells = np.ix_(eyes, columns)
    total, pattern, excess = found.total[cells], found.pattern[cells], found.excess[cells]
    weights = model.loading[columns] / model.loading[columns].sum()
    search = search_of(model, tuple(has))

    md_p = _whole_field(model, has, weights).p(
        total @ weights,
        # Unusual noise, such as breathing, is often shared by the whole field.
        (np.sqrt(excess) @ weights) ** 2
        + found.height_variance[eyes] * (weights @ model.loading[columns]) ** 2,
    )
    region_p = search.spread.p(_despiked(pattern, search), excess @ search.contrasts**2)
    region_weights = (1 - WHOLE_FIELD_WEIGHT) * search.regions.weights
    # A region that is lower than the rest, yet no lower than normal, is never more than borderline.
    not_low = total @ np.maximum(search.contrasts, 0) >= 0
    shares = np.append(WHOLE_FIELD_WEIGHT, region_weights)
    p = np.minimum(
        predictive.simes(np.column_stack([md_p, np.where(not_low, 1, region_p)]), shares),
        np.maximum(predictive.simes(np.column_stack([md_p, region_p]), shares), OUTSIDE),
    )
    region_p = np.clip(region_p / region_weights, not_low * OUTSIDE, 1)

    # Sectors at the noise floor would swamp a mean of decibels.
    counted = found.informative[cells] | ~found.informative[cells].any(axis=1, keepdims=True)
    shown = np.where(counted, found.deviation[cells], np.nan)
    md = mean(shown, axis=1)
    count = np.isfinite(shown).sum(axis=1)
    summary = {
        "md": md,
        "md_p": md_p,
        "psd": np.sqrt(divided(mean((shown - md[:, None]) ** 2, axis=1) * count, count - 1)),
        "psd_p": _unevenness_p(model, has, pattern, excess),
        "general_height": found.general_height[eyes],
        "p": p,
    }
    for name, side in (("upper_lower", search.regions.y), ("left_right", -search.regions.x)):
        summary[name] = mean(shown, 1, side > 0) - mean(shown, 1, side < 0)
        side_p = _hemifield_p(model, has, side, pattern, excess)
        summary[f"{name}_p"] = np.where(found.withheld[eyes] == TOO_LOW, np.nan, side_p)
    region_t = pattern @ search.contrasts / np.sqrt(search.spread.variance)
    return Indices(columns, search.regions, summary, region_p, region_t)


@lru_cache(maxsize=1024)
def search_of(model: Model, has: tuple[bool, ...]) -> Search:
    """The search over the regions that some of a model's lead sectors make up.

    A contrast's variance is the controls' own, drawn towards what it would be if the correlation
    between sectors fell geometrically with the steps between them.
    """
    columns = model.lead[list(has)]
    regions = regions_of(tuple(model.controls.places[column] for column in columns))
    contrasts = _contrasts(regions.inside, regions.outside, model.loading[columns])
    if not regions.names:
        return Search(regions, contrasts, Predictive(np.ones(0), np.ones(0)), 0.0)
    combined = _combined(model.pattern_stand_ins[:, list(has)], contrasts)
    own = _spread(model, combined, contrasts)
    scaled = contrasts * np.sqrt(model.pattern.variance[columns])[:, None]
    modelled = ((_CORRELATIONS[:, None, None] ** regions.steps @ scaled) * scaled).sum(axis=1)
    best = np.argmin(np.log(own.variance / modelled).var(axis=1))
    ratio = predictive.moderated(own.variance / modelled[best], own.df, np.zeros(len(own.df), int))
    spread = replace(ratio, variance=ratio.variance * modelled[best])
    # Among a few sectors, skewness comes from taking out the height, which contrasts undo.
    skewness = np.mean(np.asarray(model.pattern.skewness)[columns]) * (len(columns) >= FEW_SECTORS)
    spread = _with_tails(spread, regions, skewness).with_tails(_shown_tail_df(model, combined, own))
    return Search(regions, contrasts, spread, float(_CORRELATIONS[best]))


def _despiked(pattern: Array, search: Search) -> Array:
    """Each region's contrast. The lowest of many sectors speaks only for itself.

    Otherwise one stray sector, which health often has, would drag down every region that holds it.
    """
    contrasts = pattern @ search.contrasts
    if pattern.shape[1] < FEW_SECTORS:
        return contrasts
    raised = np.maximum(pattern, np.partition(pattern, 1, axis=1)[:, [1]])
    return np.where(search.regions.inside.sum(axis=0) > 1, raised @ search.contrasts, contrasts)


def _shown_tail_df(model: Model, combined: Array, own: Predictive) -> float:
    """The degrees of freedom of the t whose excess kurtosis, about 6/df, the controls show."""
    fourth = model.people.mean((combined**2 / own.variance) ** 2)
    excess = np.nan_to_num(mean(fourth - 3 * own.df / (own.df + 2), axis=0))
    return 6 / float(np.clip(excess, 1e-6, _MOST_KURTOSIS))


def _with_tails(spread: Predictive, regions: Regions, skewness: float) -> Predictive:
    """Allow for tails that are too rare for the controls to show.

    A search of many regions reads each far out in its tail, and real tails are heavier than
    normal ones. Averaging over more of the field lightens them, and lessens skewness.
    """
    inside, outside = regions.inside.sum(axis=0), regions.outside.sum(axis=0)
    parts = np.maximum(np.minimum(inside, outside) / (inside + outside) / _TAIL_SHARE, 1)
    return replace(spread.with_tails(_TAIL_DF * parts), skewness=min(skewness, 0) / parts)


def _contrasts(inside: Array, outside: Array, loading: Array) -> Array:
    """Mean inside less mean outside. A sector counts by how much a loss would show in it."""
    first, second = inside * loading[:, None], outside * loading[:, None]
    return first / first.sum(axis=0) - second / second.sum(axis=0)


def _combined(stand_ins: Array, contrasts: Array) -> Array:
    """Each stand-in's contrasts, with each side's mean taken over the sectors that it has."""
    known, filled = np.isfinite(stand_ins), np.nan_to_num(stand_ins)
    first, second = np.maximum(contrasts, 0), np.maximum(-contrasts, 0)
    return divided(filled @ first, known @ first) - divided(filled @ second, known @ second)


def _spread(model: Model, combined: Array, contrasts: Array) -> Predictive:
    least = model.scale.least_sd**2 * np.maximum(contrasts, 0).max(axis=0)
    variance = np.fmax(model.people.mean(combined**2), least)
    return Predictive(variance, np.maximum(model.people.count(combined) - 1, 1))


def _whole_field(model: Model, has: Array, weights: Array) -> Predictive:
    means = mean(model.total_stand_ins[:, has], axis=1, weights=weights)
    n, terms = model.people.count(means), len(model.covariates)
    loading = weights @ model.loading[model.lead[has]]
    absorbed = loading**2 * model.covariates.variance * terms * (n + 1) / (n * (n - 1))
    variance = np.fmax(model.people.mean(means**2) + absorbed, model.scale.least_sd**2)
    skewness = np.mean(np.asarray(model.total.skewness)[model.lead[has]])
    return Predictive(variance, np.maximum(n - 1 - terms, 1), skewness)


def _unevenness_p(model: Model, has: Array, pattern: Array, excess: Array) -> Array:
    if has.sum() < 2:
        return np.full(len(pattern), np.nan)

    def log_sd(rows: Array) -> Array:
        variance = mean((rows - mean(rows, axis=1)[:, None]) ** 2, axis=1)
        return np.log(variance + model.scale.least_sd**2) / 2

    controls = log_sd(model.pattern_stand_ins[:, has])
    # Noise beyond the controls' makes a healthy field uneven.
    allowed = np.log1p(excess.mean(axis=1) / np.exp(2 * model.people.mean(controls))) / 2
    # Stretching has made the stand-ins as uneven as new people, but no more varied in that.
    n, centre = max(len(model.people), 2), model.people.mean(controls)
    stretched = (controls - centre) * np.sqrt((n + 1) / (n - 1))
    return against_controls(centre + allowed - log_sd(pattern), -stretched, model.people, 0.05)


def _hemifield_p(model: Model, has: Array, side: Array, pattern: Array, excess: Array) -> Array:
    if not side.min() < 0 < side.max():
        return np.full(len(pattern), np.nan)
    contrast = _contrasts(side[:, None] > 0, side[:, None] < 0, model.loading[model.lead[has]])
    spread = _spread(model, _combined(model.pattern_stand_ins[:, has], contrast), contrast)
    return 2 * spread.p(-np.abs(pattern @ contrast), excess @ contrast**2)[:, 0]
