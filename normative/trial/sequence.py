"""The plan's tests, made in a fixed sequence."""

from dataclasses import asdict
from typing import Any

import numpy as np

from vfcortex.normative.trial.analyses import Result
from vfcortex.normative.trial.plan import Plan


def planned_results(plan: Plan, results: list[Result]) -> list[Result]:
    """The result that each of the plan's tests is about, in order."""
    effects = {(r.endpoint, r.analysis, r.visit, r.arm): r for r in results if r.term == "effect"}
    return [effects[t.endpoint, t.analysis, t.visit, plan.arm_of(t)] for t in plan.tests]


def outcome_of(estimate: float, p: float, alpha: float) -> str:
    """What one test shows, taken alone."""
    if np.isnan(p):
        return "not estimable"
    if p >= alpha:
        return "not significant"
    return "benefit" if estimate > 0 else "harm"


def fixed_sequence(plan: Plan, results: list[Result]) -> list[dict[str, Any]]:
    """The plan's tests in order, each with its ``outcome`` and ``p_adjusted``.

    Testing stops at the first that shows no benefit, which holds the chance of any false claim
    at alpha. A significant loss is no benefit, and neither is an analysis that could not be done.
    """
    rows: list[dict[str, Any]] = []
    adjusted = 0.0
    for test, result in zip(plan.tests, planned_results(plan, results), strict=True):
        p = result.p if test.p_value == "model" else result.p_randomisation
        reached = adjusted < plan.alpha
        adjusted = max(adjusted, p if result.estimate > 0 and not np.isnan(p) else 1.0)
        rows.append(
            {
                "order": len(rows) + 1,
                **asdict(result),
                "p_adjusted": adjusted,
                "outcome": outcome_of(result.estimate, p, plan.alpha) if reached else "not tested",
                "decided_by": test.p_value,
            }
        )
    return rows
