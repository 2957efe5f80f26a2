"""The re-randomisation test: how often another allocation would give as large a statistic.

If treatment changes nothing, each participant's values, and which of them are missing, would have
been the same in either arm. The test is then exact for any distribution and any size of trial.

Refitting the mixed model for each allocation would take minutes. The statistic is instead the
generalised least-squares estimate over its standard error, with the covariance between visits
fitted once, to both arms pooled. That fit does not depend on the allocation, so the test is still
exact. For one visit it orders the allocations just as ANCOVA's t statistic does.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import combinations, product

import numpy as np

from vfcortex.arrays import Array
from vfcortex.normative.trial.analyses import Result
from vfcortex.normative.trial.endpoint import Endpoint
from vfcortex.normative.trial.linear import NotEstimable, independent_columns
from vfcortex.normative.trial.mixed import fit_mixed
from vfcortex.normative.trial.outcomes import STUDY, Outcomes
from vfcortex.normative.trial.plan import Plan
from vfcortex.normative.trial.responders import responded

MAX_ENUMERATED = 20_000  # allocations; two arms of eight have 12,870
DRAWS = 9_999  # of larger trials' allocations; a p of 0.05 then has a standard error of 0.002
_TIE = 1e-6  # statistics within this share of each other differ only by rounding
_RIDGE = 1e-10  # gives a statistic of 0 to an allocation that leaves an arm with no values


def with_randomisation(
    plan: Plan, endpoint: Endpoint, data: Outcomes, results: list[Result]
) -> list[Result]:
    """One endpoint's results, with a ``p_randomisation`` for each comparison of arms."""
    compared = [r for r in results if r.n_versus is not None and not math.isnan(r.p)]
    found = {
        (analysis, arm): _of_analysis(plan, endpoint, data, analysis, plan.arms.names.index(arm))
        for analysis, arm in {(r.analysis, r.arm) for r in compared}
    }
    visits = plan.visit_names[1:]
    return [
        replace(r, p_randomisation=float(found[r.analysis, r.arm][visits.index(r.visit)]))
        if r in compared
        else r
        for r in results
    ]


def _of_analysis(plan: Plan, endpoint: Endpoint, data: Outcomes, analysis: str, arm: int) -> Array:
    """The p at each visit for one active arm and the control. Other arms are left out."""
    y, covariates = data.change[:, STUDY], data.covariates
    if analysis == "responder" and (rule := endpoint.responder):
        y, covariates = responded(rule, data.sector_change[:, STUDY]), covariates[:, :0]
        y = np.nan_to_num(y) if rule.missing == "non-responder" else y
    pair = np.isin(data.arm, [arm, len(plan.arms.active)])
    design = covariates[pair], data.arm[pair] == arm, data.strata[pair], plan.model.covariance
    # The mixed model takes the visits together, and the other analyses one at a time.
    parts = [y] if analysis == "mmrm" else np.hsplit(y, y.shape[1])
    return np.concatenate([randomisation_p(part[pair], *design) for part in parts])


def allocations(active: Array, strata: Array) -> Array:
    """Allocations that keep each arm's size within each stratum, shape (allocation, participant).

    ``active`` is true for those in the active arm and false for controls, and ``strata`` numbers
    their strata; both have shape (participant,). The true allocation is among the rows. The rest
    are all the others or, if there are over `MAX_ENUMERATED`, a seeded sample.
    """
    return _allocations(tuple(active.tolist()), tuple(strata.tolist()))


@lru_cache(maxsize=8)
def _allocations(active: tuple[bool, ...], strata: tuple[int, ...]) -> Array:
    true = np.array(active, float)
    groups = [np.flatnonzero(np.equal(strata, stratum)) for stratum in sorted(set(strata))]
    sizes = [(group, int(true[group].sum())) for group in groups]
    if (count := math.prod(math.comb(len(group), k) for group, k in sizes)) <= MAX_ENUMERATED:
        rows = np.zeros((count, len(true)))
        for row, chosen in zip(rows, product(*(combinations(*s) for s in sizes)), strict=True):
            row[[member for members in chosen for member in members]] = 1
        return rows
    rows, rng = np.tile(true, (1 + DRAWS, 1)), np.random.default_rng(0)
    for group in groups:
        rows[1:, group] = rng.permuted(rows[1:, group], axis=1)
    return rows


def randomisation_p(
    y: Array, covariates: Array, active: Array, strata: Array, structure: str = "unstructured"
) -> Array:
    """The two-sided p for the difference between two arms at each visit, shape (visit,).

    Parameters
    ----------
    y
        The outcome, shape (participant, visit), with NaN where it is missing.
    covariates
        Shape (participant, term). Each has its own slope at each visit.
    active, strata
        As for `allocations`. Those with no values were randomised too, and must be included.
    structure
        Of the covariance between visits, as for `fit_mixed`.
    """
    p = np.full(y.shape[1], np.nan)
    blocks = {visit: _adjustment(values, covariates) for visit, values in enumerate(y.T)}
    visits = [v for v, block in blocks.items() if np.sum(~np.isnan(y[:, v])) > block.shape[1]]
    if not visits:
        return p
    y, one_visit = y[:, visits], np.eye(len(visits))
    design = np.concatenate(
        [one_visit[place][:, None] * blocks[v][:, None, :] for place, v in enumerate(visits)],
        axis=2,
    )
    covariance = one_visit
    if len(visits) > 1:
        with suppress(NotEstimable):
            covariance = fit_mixed(y, design, structure).visit_covariance
    rows = np.vstack([active, allocations(active, strata)])
    size = np.abs(_statistics(y, design, covariance, rows))
    p[visits] = np.mean(size[1:] >= size[0] * (1 - _TIE) - _TIE * size.max(axis=0), axis=0)
    return p


def _adjustment(y: Array, covariates: Array) -> Array:
    """A constant and the covariates, shape (participant, term); zero where ``y`` is missing."""
    seen = ~np.isnan(y)
    if not seen.any():
        return np.zeros((len(y), 1))
    kept = independent_columns(covariates[seen] - covariates[seen].mean(axis=0))
    block = np.zeros((len(y), 1 + kept.shape[1]))
    block[seen] = np.column_stack([np.ones(len(kept)), kept])
    return block


def _statistics(y: Array, design: Array, covariance: Array, rows: Array) -> Array:
    """The arm's effect over its standard error, shape (allocation, visit).

    With W the inverse covariance, X the design and Z an allocation's indicator at each visit, let
    P = W - WX(X'WX)⁻¹X'W. The effects are (Z'PZ)⁻¹Z'Py, and their covariance is (Z'PZ)⁻¹.
    """
    seen, identity = ~np.isnan(y), np.eye(y.shape[1])
    both = seen[:, :, None] & seen[:, None, :]
    w = np.linalg.inv(np.where(both, covariance / covariance.max(), identity)) * both
    wx, y = w @ design, np.where(seen, y, 0)
    inverse = np.linalg.inv(np.tensordot(design, wx, ([0, 1], [0, 1])))
    residual = y - design @ (inverse @ np.tensordot(y, wx, 2))
    residual[np.abs(residual) < 1e-12 * np.abs(y).max()] = 0  # as when all respond, or none
    zwx = np.tensordot(rows, wx, 1)
    zpz = np.tensordot(rows, w, 1) - zwx @ inverse @ zwx.transpose(0, 2, 1)
    variance = np.linalg.inv(zpz + _RIDGE * w.max() * identity)
    effects = np.einsum("bij,bj->bi", variance, rows @ np.einsum("nij,nj->ni", w, residual))
    return np.asarray(effects / np.sqrt(np.abs(np.diagonal(variance, axis1=1, axis2=2))))
