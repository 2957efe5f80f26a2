"""The tipping-point analysis: how unlike the others those with no value must be to undo a result.

A continuous endpoint has a delta adjustment. Each missing value is what the test's own analysis
predicts, plus a shift that is the same throughout an arm. Least squares is linear in the outcome,
so analysing the shifts alone (0 for those with a value) gives what they add to the estimate, and
to its variance. Multiple imputation with Rubin's rules tends to the same as imputations are added,
but this has no Monte Carlo error, and with no shift it is exactly the planned analysis.

A responder endpoint has an enumeration of how many of those with no value responded.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import numpy as np
from scipy.special import stdtrit

from vfcortex.arrays import Array
from vfcortex.normative.trial import responders
from vfcortex.normative.trial.analyses import Result, compare_rates
from vfcortex.normative.trial.endpoint import Endpoint
from vfcortex.normative.trial.linear import Estimate, arm_design
from vfcortex.normative.trial.outcomes import STUDY, Outcomes
from vfcortex.normative.trial.plan import Plan
from vfcortex.normative.trial.sequence import outcome_of

GRID_COLUMNS = [
    *("order", "endpoint", "analysis", "visit", "arm", "versus", "shift", "shift_versus"),
    *("estimate", "lower", "upper", "p", "outcome"),
]
_STEPS = 8  # of each arm's shift, beyond 0
_REACH = 1.2  # the grid spans at least this multiple of the tipping point, or else of the effect
_MOST_COUNTS = 13  # of responders that are tried in each arm


@dataclass(frozen=True)
class Tipping:
    """What missing values could do to one test.

    Attributes
    ----------
    missing, missing_versus
        How many have no value, in the active arm and in any control arm.
    point, point_versus
        For each of those arms, the shift of its missing values alone at which a significant result
        is lost, in the endpoint's units. NaN if there is no such result, or none is missing.
    grid
        The analysis under each pair of shifts, or for responders each pair of counts.
    """

    missing: int
    missing_versus: float
    point: float
    point_versus: float
    grid: list[dict[str, Any]]


def tipping(plan: Plan, endpoint: Endpoint, data: Outcomes, result: Result) -> Tipping:
    """The tipping-point analysis of one result, counting everyone in its arms."""
    visit, arm = plan.visit_names.index(result.visit) - 1, plan.arms.names.index(result.arm)
    paired_eyes = result.analysis == "fellow-eye"
    change = (data.change_between_eyes if paired_eyes else data.change[:, STUDY])[:, visit]
    between = plan.arms.control is not None and not paired_eyes
    control = between & (data.arm == len(plan.arms.active))
    lost = np.isnan(change)[:, None] & np.column_stack([data.arm == arm, control])
    points, grid = [math.nan, math.nan], []
    if lost.any() and not math.isnan(result.p):
        if result.analysis == "responder":
            grid = list(_enumerated(plan, endpoint, data, visit, arm))
        else:
            if between:
                shifts = _Shifts.between_arms(data, lost, arm, len(plan.arms.names))
            else:
                adjusted = paired_eyes and plan.eyes.adjust_for_baseline
                shifts = _Shifts.within_arm(data, lost, arm, adjusted=adjusted)
            points = [shifts.tipping_point(result, side, plan.alpha) for side in (0, 1)]
            grid = list(_shifted(result, shifts, float(np.fmax(*np.abs(points))), plan.alpha))
    keys = {key: getattr(result, key) for key in ("endpoint", "analysis", "visit", "arm", "versus")}
    rows = [keys | r | {"outcome": outcome_of(r["estimate"], r["p"], plan.alpha)} for r in grid]
    missing, versus = lost.sum(axis=0).tolist()
    return Tipping(missing, versus if between else math.nan, points[0], points[1], rows)


@dataclass(frozen=True)
class _Shifts:
    """Shifts d, of the active and the control arm, add k'd to an estimate and d'Cd to its variance.

    ``slope`` is k, shape (2,), and ``covariance`` is C, shape (2, 2). They come from ``lost``,
    which marks those with no value in each of the two arms, shape (participant, 2).
    """

    slope: Array
    covariance: Array
    any_missing: Array

    @classmethod
    def between_arms(cls, data: Outcomes, lost: Array, arm: int, n_arms: int) -> Self:
        # Someone with no baseline is given the mean, which randomisation makes unbiased.
        centred = np.nan_to_num(data.covariates - np.nanmean(data.covariates, axis=0))
        design = arm_design(data.arm, n_arms, centred)
        weights = np.eye(design.shape[1])
        return cls._fit(lost, design, weights[arm] - weights[n_arms - 1])

    @classmethod
    def within_arm(cls, data: Outcomes, lost: Array, arm: int, *, adjusted: bool) -> Self:
        """If ``adjusted``, the estimate is that for two eyes with equal baselines."""
        own = data.arm == arm
        design = np.ones((own.sum(), 1))
        if adjusted:
            start = data.baseline_between_eyes[own]
            design = np.column_stack([design, np.nan_to_num(start, nan=np.nanmean(start))])
        return cls._fit(lost[own], design, np.eye(design.shape[1])[0])

    @classmethod
    def _fit(cls, lost: Array, design: Array, weights: Array) -> Self:
        y, solver = lost.astype(float), np.linalg.pinv(design)
        residual, contrast = y - design @ solver @ y, weights @ solver
        variance = residual.T @ residual / max(len(y) - design.shape[1], 1)
        return cls(contrast @ y, variance * (contrast @ contrast), y.sum(axis=0) > 0)

    def applied(self, result: Result, shifts: Array) -> Estimate:
        se = math.sqrt(result.se**2 + shifts @ self.covariance @ shifts)
        return Estimate(result.estimate + float(self.slope @ shifts), se, result.df)

    def tipping_point(self, result: Result, side: int, alpha: float) -> float:
        """The nearest d that solves (estimate + kd)² = t²(se² + Cd²). Side 1 is control."""
        if result.p >= alpha or not self.any_missing[side]:
            return math.nan
        t2, k = float(stdtrit(result.df, 1 - alpha / 2)) ** 2, self.slope[side]
        margin = result.estimate**2 - t2 * result.se**2
        roots = np.roots([k**2 - t2 * self.covariance[side, side], 2 * k * result.estimate, margin])
        against = [r.real for r in roots if np.isreal(r) and r.real * k * result.estimate < 0]
        return float(min(against, key=abs, default=math.nan))


def _shifted(
    result: Result, shifts: _Shifts, point: float, alpha: float
) -> Iterator[dict[str, float]]:
    """Round shifts that work against a benefit if there is one, and otherwise towards one."""
    size = max(abs(result.estimate), result.se) * 2 if math.isnan(point) else point
    least = _REACH * size / _STEPS
    power = 10.0 ** math.floor(math.log10(least))
    step = power * next(each for each in (1, 2, 2.5, 5, 10) if each * power >= least)
    benefit = outcome_of(result.estimate, result.p, alpha) == "benefit"
    steps = (step if benefit else -step) * np.arange(_STEPS + 1)
    active, control = (steps if some else steps[:1] for some in shifts.any_missing)
    for versus, own in product(control + 0.0, 0.0 - active):
        found = shifts.applied(result, np.array([own, versus]))
        lower, upper = found.interval(alpha)
        numbers = {"estimate": found.value, "lower": lower, "upper": upper, "p": found.p}
        yield {"shift": own, "shift_versus": versus, **numbers}


def _enumerated(
    plan: Plan, endpoint: Endpoint, data: Outcomes, visit: int, arm: int
) -> Iterator[dict[str, float]]:
    """Here a shift is how many of an arm's missing are counted as responders."""
    assert endpoint.responder is not None
    response = responders.responded(endpoint.responder, data.sector_change[:, STUDY, visit])

    def possible(responses: Array) -> dict[int, tuple[int, int]]:
        more = np.unique(np.linspace(0, np.isnan(responses).sum(), _MOST_COUNTS).round())
        return {int(k): (int(np.nansum(responses) + k), len(responses)) for k in more}

    active = possible(response[data.arm == arm])
    control = possible(response[data.arm == len(plan.arms.active)])
    for versus, own in product(control, active):
        against = control[versus] if plan.arms.control else endpoint.responder.chance_rate
        assert against is not None
        numbers = compare_rates(active[own], against, plan.alpha)
        yield {"shift": own, "shift_versus": versus, **numbers}
