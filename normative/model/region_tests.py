"""Tests for loss in each region, by generalised least squares (GLS), and their limits in health.

A test looks at one region in one *scope*: every measure, one area, one frequency, or one measure.
With residuals r, their covariance Σ, and the shape c of that loss, its score is

    c' Σ⁻¹ r / √(c' Σ⁻¹ c)

which discounts whatever healthy people do anyway. Results are (scope, region) arrays.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from vfcortex.arrays import Array
from vfcortex.normative.model import predictive
from vfcortex.normative.model.measures import Measure
from vfcortex.normative.model.mixed_model import MixedModel
from vfcortex.normative.model.predictive import People, Predictive, divided, mean
from vfcortex.normative.model.regions import FINE

# Each kind of scope's share of the chance of a false alarm. Disease of the eye or the optic nerve
# reaches every area, so the widest has most. The narrower ones repeat much of its evidence, so the
# sum may exceed 1: benchmarks/norms_calibration.py measures the rate that results.
_WEIGHTS = {"all": 1.0, "area": 0.2, "frequency": 0.14, "measure": 0.06}
# The levels in which two eyes at one visit differ.
BETWEEN_EYES = ("eye", "scan")
# A score has unit variance under the model. No test is given less than this.
_LEAST_VARIANCE = 0.25
# The model has standardised the scores, so tests of one kind may share their variance almost fully.
_MOST_PRIOR_DF = 200
# Rare large values seldom show in a few controls. A single sector's score, and any score between
# the eyes, is given tails at least as heavy as those of t with these degrees of freedom.
_SECTOR_TAIL_DF = 40
_FELLOW_TAIL_DF = 20
# The fewer values the controls have, the less they show of the tails. In a fine layout, a sector's
# t has one degree of freedom for this many values, down to the fewest.
_VALUES_A_TAIL_DF = 20
_FEWEST_TAIL_DF = 6


@dataclass(frozen=True, eq=False)
class Scopes:
    """Sets of measures: ``inside`` is (measure, scope). The first holds them all."""

    kinds: Array
    weights: Array
    inside: Array


@lru_cache(maxsize=64)
def scopes_of(measures: tuple[Measure, ...]) -> Scopes:
    keys: dict[str, Sequence[object]] = {
        "all": [None] * len(measures),
        "area": [measure.area for measure in measures],
        "frequency": [measure.spatial_frequency for measure in measures],
        "measure": list(measures),
    }
    found: dict[tuple[bool, ...], str] = {}
    for kind, labels in keys.items():
        for label in labels:
            found.setdefault(tuple(other == label for other in labels), kind)
    kinds = list(found.values())
    weights = np.array([_WEIGHTS[kind] / kinds.count(kind) for kind in kinds])
    return Scopes(np.array(kinds), weights, np.array(list(found)).T)


class RegionTests:
    """The tests for scans that have values in the same cells.

    Parameters
    ----------
    cells, covariance
        Those cells, as flat indices of (measure, place), and their covariance.

    Attributes
    ----------
    information
        c' Σ⁻¹ c; NaN for a test that has none of the cells.
    weights
        Each test's share of the chance of a false alarm.
    """

    def __init__(self, model: MixedModel, cells: Array, covariance: Array) -> None:
        self.model, self.cells = model, cells
        self.scopes, self.regions = scopes_of(tuple(model.measures)), model.regions
        self._loading = model.loading.ravel()[cells]
        self.precision = np.linalg.inv(covariance)
        measures, places = model.normal.shape
        spread = np.zeros((measures * places,) * 2)
        spread[np.ix_(cells, cells)] = self.precision * np.outer(self._loading, self._loading)
        blocks = spread.reshape(measures, places, measures, places).swapaxes(1, 2)
        pairs = self.scopes.inside[:, None] & self.scopes.inside
        # (scope, place, place): c' Σ⁻¹ c for any two places in a scope.
        self._products = np.tensordot(pairs, blocks, ((0, 1), (0, 1)))
        inside = self.regions.inside
        information = ((self._products @ inside) * inside).sum(axis=1)
        self.information = np.where(information > 0, information, np.nan)
        weights = np.outer(self.scopes.weights, self.regions.weights) * (information > 0)
        self.weights = divided(weights, weights[0].sum() * (weights > 0))

    def sums(self, per_cell: Array) -> Array:
        """Σ c · x for each test, given x as (..., cell)."""
        full = np.zeros((*per_cell.shape[:-1], self.model.normal.size))
        full[..., self.cells] = per_cell * self._loading
        grid = full.reshape(*per_cell.shape[:-1], *self.model.normal.shape)
        return np.asarray(self.scopes.inside.T @ grid @ self.regions.inside)

    def shapes(self, measures: Array, region: int) -> Array:
        """c as (cell, set), for one region in each set of ``measures`` (measure, set)."""
        measure, place = np.divmod(self.cells, len(self.model.places))
        own = self._loading * self.regions.inside[place, region]
        return np.asarray(measures[measure] * own[:, None])

    def scores(self, residual: Array) -> Array:
        """Each test's score, given residuals as (..., cell)."""
        return np.asarray(self.sums(residual @ self.precision) / np.sqrt(self.information))

    def n_independent(self, scope: int, regions: Array) -> float:
        """The effective number of these regions' scores: (tr R)² / tr R², for correlations R."""
        inside = self.regions.inside[:, regions & np.isfinite(self.information[scope])]
        products = inside.T @ self._products[scope] @ inside
        squares = products**2 / np.outer(np.diag(products), np.diag(products))
        return float(len(squares) ** 2 / squares.sum()) if squares.size else 0.0


def region_limits(
    model: MixedModel, residual: Array, people: People, covariates: int, *, fellow: bool = False
) -> Predictive:
    """The distribution of every test's score, from the controls' own scores.

    Parameters
    ----------
    residual
        (scan, measure, place), spread as new people's would be; or, if ``fellow``, the
        differences between each visit's eyes, in both orders.
    covariates
        How many terms of age and site were fitted.
    """

    def tests_of(cells: Array) -> RegionTests:
        if fellow:
            return RegionTests(model, cells, 2 * model.noisy_covariance(cells, BETWEEN_EYES))
        return RegionTests(model, cells, model.noisy_covariance(cells))

    complete = tests_of(np.flatnonzero(model.judged))
    scores = np.full((len(residual), *complete.information.shape), np.nan)
    for cells, rows in _by_cells(np.isfinite(residual) & model.judged):
        tests = complete if len(cells) == len(complete.cells) else tests_of(cells)
        scores[rows] = tests.scores(residual[rows].reshape(len(rows), -1)[:, cells])
    return _score_limits(complete, scores, people, covariates, fellow)


def _score_limits(
    complete: RegionTests, scores: Array, people: People, covariates: int, fellow: bool
) -> Predictive:
    """A predictive t for each test, given the controls' (scan, scope, region) scores.

    A *family* is one kind of region in one kind of scope. Its tests share their tails, and share
    their variance as far as the controls bear that out.
    """
    kinds, scope_kinds = complete.regions.kinds, complete.scopes.kinds
    own = np.maximum(people.mean(scores**2), _LEAST_VARIANCE)
    df = people.count(scores) - (not fellow) * (1 + covariates * (kinds == "field"))
    df = np.maximum(df, 1)
    n_values = len(people) * len(complete.cells) if complete.model.layout in FINE else np.inf
    sector_df = np.clip(n_values / _VALUES_A_TAIL_DF, _FEWEST_TAIL_DF, _SECTOR_TAIL_DF)
    variance, total_df, skewness = np.zeros((3, *own.shape))
    for kind, scope_kind in product(dict.fromkeys(kinds), dict.fromkeys(scope_kinds)):
        scopes, regions = np.flatnonzero(scope_kinds == scope_kind).tolist(), kinds == kind
        family = np.ix_(scopes, regions)
        # Scopes of one kind share people's patterns, so they add no independent scores.
        size = max(1, *(complete.n_independent(scope, regions) for scope in scopes))
        prior = mean(own[family], axis=(0, 1))
        weight = predictive.prior_weight(own[family] / prior, df[family], _MOST_PRIOR_DF)
        variance[family], total_df[family] = predictive.moderated(
            own[family], df[family], prior, size * df[family], weight
        )
        if kind == "field":
            continue
        standard = scores[:, scopes][:, :, regions] / np.sqrt(variance[family])
        least = _FELLOW_TAIL_DF if fellow else sector_df if kind == "sector" else np.inf
        total_df[family] = 1 / (1 / total_df[family] + 1 / min(predictive.tail_df(standard), least))
        # Healthy people have local dips. Larger regions average them out.
        if kind == "sector":
            skewness[family] = min(float(predictive.skewness(standard, size * len(people))), 0)
    return Predictive(variance, total_df, skewness)


def _by_cells(valued: Array) -> Sequence[tuple[Array, list[int]]]:
    """Each distinct set of cells that scans have, with those scans."""
    rows = defaultdict(list)
    for row, has in enumerate(valued):
        rows[has.tobytes()].append(row)
    return [
        (np.flatnonzero(valued[same[0]]), same) for same in rows.values() if valued[same[0]].any()
    ]
