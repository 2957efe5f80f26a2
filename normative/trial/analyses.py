"""Every analysis of one endpoint."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import nan
from typing import Any

import numpy as np

from vfcortex.arrays import Array
from vfcortex.normative.trial import linear, responders
from vfcortex.normative.trial.endpoint import Endpoint
from vfcortex.normative.trial.linear import Estimate, LinearFit, NotEstimable
from vfcortex.normative.trial.mixed import MixedFit, fit_mixed
from vfcortex.normative.trial.outcomes import STUDY, Outcomes
from vfcortex.normative.trial.plan import Analysis, Plan

FROM_BASELINE = "baseline"


@dataclass(frozen=True)
class Result:
    """One estimate: an arm against another arm, its own baseline, its fellow eyes, or chance.

    ``term`` is ``effect``, or ``adjusted-mean`` for an arm's own change within a comparison.
    ``p`` is the model's, and only a comparison of arms has a ``p_randomisation``.
    Numbers are NaN, and ``note`` says why, if the data could not support the analysis.
    """

    endpoint: str
    analysis: str
    visit: str
    arm: str
    versus: str
    term: str
    units: str
    n: int
    n_versus: int | None = None
    estimate: float = nan
    se: float = nan
    df: float = nan
    lower: float = nan
    upper: float = nan
    p: float = nan
    note: str | None = None
    p_randomisation: float = nan


@dataclass(frozen=True)
class _Task:
    """One analysis of one endpoint."""

    plan: Plan
    endpoint: Endpoint
    analysis: Analysis
    data: Outcomes

    def blank(self, visit: int, arm: int, versus: str, seen: Array) -> Result:
        """A result with no numbers yet. ``seen`` marks who has a value, shape (participant,)."""
        names = self.plan.visits[visit].name, self.plan.arms.names[arm]
        n = int(np.sum(seen & (self.data.arm == arm)))
        code, units = self.endpoint.code, self.data.units
        return Result(code, self.analysis, *names, versus, "effect", units, n)

    def filled(self, blank: Result, estimate: Estimate | NotEstimable) -> Result:
        if isinstance(estimate, NotEstimable):
            return replace(blank, note=f"not estimable: {estimate}")
        lower, upper = estimate.interval(self.plan.alpha)
        spread: dict[str, Any] = {"se": estimate.se, "df": estimate.df, "p": estimate.p}
        return replace(blank, estimate=estimate.value, lower=lower, upper=upper, **spread)


def analyse(plan: Plan, endpoint: Endpoint, data: Outcomes) -> list[Result]:
    """Run each analysis that the design allows, at each visit."""
    return [
        result
        for name in plan.analyses(endpoint)
        for result in _ANALYSES[name](_Task(plan, endpoint, name, data))
    ]


def _attempt(fit: Callable[..., Any], *arguments: Any) -> Any:
    """The fit, or else why there is none: one empty visit must not stop the others."""
    try:
        return fit(*arguments)
    except NotEstimable as reason:
        return reason


def _contrasts(
    task: _Task, visit: int, fit: LinearFit | MixedFit | NotEstimable, first: int = 0
) -> Iterator[Result]:
    """Each active arm against control, then each arm's mean, from coefficient ``first`` on."""
    seen = ~np.isnan(task.data.change[:, STUDY, visit])
    means = [task.blank(visit, a, FROM_BASELINE, seen) for a in range(len(task.plan.arms.names))]
    control, arms = means[-1], np.eye(len(means))
    wanted = [
        (replace(mean, versus=control.arm, n_versus=control.n), arm - arms[-1])
        for mean, arm in zip(means[:-1], arms[:-1], strict=True)
    ]
    wanted += [(replace(m, term="adjusted-mean"), a) for m, a in zip(means, arms, strict=True)]
    for blank, weights in wanted:
        if isinstance(fit, NotEstimable):
            yield task.filled(blank, fit)
        else:
            after = len(fit.coefficients) - first - len(weights)
            estimate = _attempt(fit.contrast, np.pad(weights, (first, after)))
            yield task.filled(_noted(blank, fit), estimate)


def _noted(blank: Result, fit: object) -> Result:
    return (
        replace(blank, note=f"{fit.structure} covariance") if isinstance(fit, MixedFit) else blank
    )


def _ancova(task: _Task) -> Iterator[Result]:
    for visit, change in enumerate(task.data.change[:, STUDY].T):
        n_arms = len(task.plan.arms.names)
        fit = _attempt(linear.ancova, change, task.data.arm, n_arms, task.data.covariates)
        yield from _contrasts(task, visit, fit)


def _mixed(task: _Task) -> Iterator[Result]:
    return _mixed_between_arms(task) if task.plan.arms.control else _mixed_within_arms(task)


def _mixed_between_arms(task: _Task) -> Iterator[Result]:
    """Change by arm, baseline and covariates, each crossed with visit."""
    change, arm, n_arms = task.data.change[:, STUDY], task.data.arm, len(task.plan.arms.names)
    seen = ~np.isnan(change)
    # A visit that could not be analysed alone, as at an interim look, is left out of the model.
    fits = [_attempt(linear.ancova, each, arm, n_arms, task.data.covariates) for each in change.T]
    usable = [visit for visit, fit in enumerate(fits) if not isinstance(fit, NotEstimable)]
    first = dict.fromkeys(range(len(fits)), 0)
    if usable:
        in_model = seen[:, usable].any(axis=1)
        centred = task.data.covariates - task.data.covariates[in_model].mean(axis=0)
        design = np.zeros((len(arm), len(usable), 0))
        for place, visit in enumerate(usable):
            here = seen[:, visit]
            columns = linear.arm_design(arm[here], n_arms, centred[here])
            block = np.zeros((*design.shape[:2], columns.shape[1]))
            block[here, place] = columns
            first[visit], design = design.shape[2], np.concatenate([design, block], axis=2)
        joint = _attempt(fit_mixed, change[:, usable], design, task.plan.model.covariance)
        fits = [joint if visit in usable else fit for visit, fit in enumerate(fits)]
    for visit, fit in enumerate(fits):
        yield from _contrasts(task, visit, fit, first[visit])


def _mixed_within_arms(task: _Task) -> Iterator[Result]:
    """The baseline is a visit here. As a covariate it would hide the error in its own mean."""
    for arm in range(len(task.plan.arms.names)):
        change = task.data.change[task.data.arm == arm, STUDY]
        estimates = [_attempt(linear.paired, each) for each in change.T]
        kept = [0, *(v + 1 for v, each in enumerate(estimates) if isinstance(each, Estimate))]
        values, means = task.data.values[task.data.arm == arm, STUDY][:, kept], np.eye(len(kept))
        design = np.broadcast_to(means, (len(values), *means.shape))
        fit = _attempt(fit_mixed, values, design, task.plan.model.covariance)
        for visit, estimate in enumerate(estimates):
            seen = ~np.isnan(task.data.change[:, STUDY, visit])
            blank = task.blank(visit, arm, FROM_BASELINE, seen)
            if isinstance(estimate, NotEstimable):
                yield task.filled(blank, estimate)
            elif isinstance(fit, NotEstimable):
                yield task.filled(blank, fit)
            else:
                weights = means[kept.index(visit + 1)] - means[0]
                yield task.filled(_noted(blank, fit), _attempt(fit.contrast, weights))


def _paired(task: _Task, versus: str, differences: Array, start: Array | None) -> Iterator[Result]:
    for visit, difference in enumerate(differences.T):
        for arm in range(len(task.plan.arms.names)):
            own = np.where(task.data.arm == arm, difference, np.nan)
            blank = task.blank(visit, arm, versus, ~np.isnan(own))
            yield task.filled(blank, _attempt(linear.paired, own, start))


def _change(task: _Task) -> Iterator[Result]:
    return _paired(task, FROM_BASELINE, task.data.change[:, STUDY], None)


def _fellow_eye(task: _Task) -> Iterator[Result]:
    start = task.data.baseline_between_eyes if task.plan.eyes.adjust_for_baseline else None
    return _paired(task, "fellow eye", task.data.change_between_eyes, start)


def _responder(task: _Task) -> Iterator[Result]:
    rule, arms, alpha = task.endpoint.responder, task.plan.arms, task.plan.alpha
    assert rule is not None
    responses = responders.responded(rule, task.data.sector_change[:, STUDY])
    for visit, response in enumerate(responses.T):
        counts = [
            responders.tally(rule, response[task.data.arm == a]) for a in range(len(arms.names))
        ]
        observed = np.bincount(task.data.arm[~np.isnan(response)], minlength=len(arms.names))
        for arm, (k, n) in enumerate(counts[: len(arms.active)]):
            blank = task.blank(visit, arm, arms.control or "chance", ~np.isnan(response))
            n_versus = counts[-1][1] if arms.control else None
            blank = replace(blank, units="fraction", n=n, n_versus=n_versus)
            if not (observed[arm] and observed[-1 if arms.control else arm]):
                yield task.filled(blank, NotEstimable("nobody in an arm has a value"))
                continue
            if against := counts[-1] if arms.control else rule.chance_rate:
                yield replace(blank, **compare_rates((k, n), against, alpha))


def compare_rates(
    active: tuple[int, int], against: tuple[int, int] | float, alpha: float
) -> dict[str, Any]:
    """``estimate lower upper p`` for (responders, total) against a control's, or a fixed rate."""
    if isinstance(against, tuple):
        rate, p = against[0] / against[1], responders.fisher_p(active, against)
        lower, upper = responders.difference_interval(active, against, alpha)
    else:
        rate, p = against, responders.binomial_p(*active, against)
        lower, upper = (end - rate for end in responders.exact_interval(*active, alpha))
    return {"estimate": active[0] / active[1] - rate, "lower": lower, "upper": upper, "p": p}


_ANALYSES: dict[Analysis, Callable[[_Task], Iterator[Result]]] = {
    "ancova": _ancova,
    "change": _change,
    "mmrm": _mixed,
    "fellow-eye": _fellow_eye,
    "responder": _responder,
}
