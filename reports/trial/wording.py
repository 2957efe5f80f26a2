"""How a trial's numbers and methods are put into words."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from vfcortex.normative.trial.accounting import ANALYSED
from vfcortex.normative.trial.conduct import Trial
from vfcortex.normative.trial.datasets import demographic_gaps
from vfcortex.normative.trial.plan import Plan
from vfcortex.normative.trial.randomisation import DRAWS, MAX_ENUMERATED
from vfcortex.reports.kit.text import number, probability

ANALYSES = {
    "ancova": "ANCOVA",
    "change": "Change",
    "mmrm": "MMRM",
    "fellow-eye": "Paired eyes",
    "responder": "Responders",
}


def confidence(plan: Plan) -> str:
    return f"{100 * (1 - plan.alpha):g}% CI"


def digits(*values: Any) -> int:
    """The decimal places that show the largest of these numbers to three figures."""
    sizes = np.abs(np.hstack(values).astype(float))
    largest = np.max(sizes, initial=0, where=np.isfinite(sizes))
    return min(max(2 - math.floor(math.log10(largest or 1)), 0), 5)


def percent(fraction: float, places: int = 0) -> str:
    return number(100 * fraction, places)


def estimate(result: Any, places: int | None = None) -> str:
    """A row of the results as ``+1.20 (0.40 to 2.00)``. Responder rates are in percent."""
    if math.isnan(result.estimate):
        return "not estimable"
    numbers = np.array([result.estimate, result.lower, result.upper])
    if result.analysis == "responder":
        numbers, places = 100 * numbers, 0
    places = digits(numbers) if places is None else places
    lower, upper = (number(end, places) for end in numbers[1:])
    return f"{number(numbers[0], places, signed=True)} ({lower} to {upper})"


def units(result: Any) -> str:
    """The units in which `estimate` gives a result."""
    return "percentage points" if result.analysis == "responder" else str(result.units)


def comparison(result: Any) -> str:
    return f"{ANALYSES[result.analysis]}: {result.arm} against {result.versus}"


def p_values(result: Any) -> str:
    """Such as "p < 0.001, re-randomisation p = 0.029"."""
    named = {"p": result.p, "re-randomisation p": result.p_randomisation}
    shown = {name: probability(p) for name, p in named.items() if not math.isnan(p)}
    return ", ".join(f"{name} {p if p[0] in '<>' else '= ' + p}" for name, p in shown.items())


def primary_result(test: Any, plan: Plan) -> str:
    """A row of the tests table as one sentence."""
    if math.isnan(test.estimate):
        return f"At {test.visit} the primary test could not be made ({test.note})."
    found = {"benefit": "a benefit", "harm": "harm"}.get(test.outcome, "no significant difference")
    value, _, interval = estimate(test).partition(" (")
    return (
        f"At {test.visit} the primary test shows {found}: {test.arm} against {test.versus}, "
        f"{value} {units(test)} ({confidence(plan)} {interval[:-1]}; {p_values(test)})."
    ) + " Re-randomisation does not confirm it." * unconfirmed(test, plan)


def unconfirmed(test: Any, plan: Plan) -> bool:
    """Whether a test is significant by its model and not by re-randomisation."""
    return test.outcome in ("benefit", "harm") and bool(test.p_randomisation >= plan.alpha)


def tipping_sentence(test: Any, trial: Trial) -> str:
    """What missing values could do to a row of the tests table; empty if none is missing."""
    grid = trial.tables["tipping"].query("order == @test.order")
    if grid.empty:
        return ""
    counts = {test.arm: test.missing, test.versus: test.missing_versus}
    lacking = " and ".join(f"{n:.0f} in the {arm} arm" for arm, n in counts.items() if n > 0)
    start = f"There is no value at {test.visit} for {lacking}."
    ways = [
        f"those missing from the {arm} arm had done {number(abs(point), digits(point))} "
        f"{test.units} {'worse' if point < 0 else 'better'} than predicted "
        f"({abs(point / test.estimate):.1f} times the effect)"
        for arm, point in ((test.arm, test.tipping_point), (test.versus, test.tipping_point_versus))
        if not math.isnan(point)
    ]
    if ways:
        return f"{start} The model's result would not be significant if {', or if '.join(ways)}."
    lowest, highest = (probability(p) for p in (grid["p"].min(), grid["p"].max()))
    return f"{start} Over the assumptions tried for them, p runs from {lowest} to {highest}."


def summary_lines(trial: Trial) -> Iterator[str]:
    """What came of a trial, for a terminal."""
    people = trial.tables["participants"]
    labels = " (simulated data)" * trial.simulated + " (blinded)" * trial.blinded
    yield f"{trial.plan.study_id}{labels}, plan SHA-256 {trial.plan_sha256}"
    yield (
        f"{people['enrolled'].sum()} in the trial, of whom {sum(people['status'] == ANALYSED)} "
        "have a baseline and a later value."
    )
    for test in [] if trial.blinded else trial.tables["tests"].itertuples():
        yield f"{test.order}. {test.endpoint}, {test.visit}, {comparison(test)}: {test.outcome}"
        numbers = f"{estimate(test)} {units(test)}, {p_values(test)}".replace("−", "-")
        yield f"   {test.note if math.isnan(test.p) else numbers}"
    yield from filter(None, [demographic_gaps(trial)])


def methods(plan: Plan, *, blinded: bool) -> Iterator[str]:
    """Paragraphs on what was done, for this plan."""
    quality = plan.quality
    same = ", ".join(quality.same_as_baseline).replace("_", " ")
    yield (
        f"A sector is unusable if it has no value, or has lost over "
        f"{quality.max_signal_dropout:.0%} of its cortex to signal dropout. A blind sector is "
        f"usable. A baseline needs {quality.min_sector_share:.0%} of the planned sectors, and "
        "each later scan needs the same ones. Scans marked unreliable are "
        + ("excluded." if quality.exclude_unreliable else "kept.")
        + (f" A scan is excluded if it differs from its baseline in {same}." if same else "")
        + " A scan from after treatment never enters a baseline."
    )
    if not blinded:
        yield from _analyses(plan)


def _analyses(plan: Plan) -> Iterator[str]:
    fitted = (
        f"by REML with {plan.model.covariance} covariance and Kenward-Roger standard errors and "
        "degrees of freedom. It assumes that visits are missing at random"
    )
    if plan.arms.control:
        terms = ", ".join(["arm", "baseline", *plan.model.covariates, *plan.model.factors])
        yield (
            "Participants are analysed in the arm allocated. ANCOVA fits the study eye's change "
            f"at one visit, among those who have it, by: {terms}. The mixed model for repeated "
            "measures (MMRM) fits all visits, with each of those terms crossed with visit, "
            f"{fitted}."
        )
        strata = ", ".join(plan.randomisation.strata)
        yield (
            "The re-randomisation p is the share of allocations of the two arms' participants "
            f"{f'within each stratum ({strata}) ' * bool(strata)}that would give a standardised "
            "effect at least as far from zero. Each allocation keeps the arms' sizes. All are "
            f"tried if there are at most {MAX_ENUMERATED:,}, and otherwise {DRAWS:,} at random. It "
            "is valid only if the arms were randomised in that way."
        )
    else:
        yield (
            "Change is a paired t test of the study eye against its baseline. The mixed model for "
            f"repeated measures (MMRM) fits a mean for the baseline and each visit, {fitted}. With "
            "no control arm, change includes natural recovery and regression to the mean."
        )
    yield (
        "The tipping-point analysis adds a shift to the value that a test's own analysis predicts "
        "for each participant with none (delta adjustment). For responders it instead counts "
        "different numbers of them as having responded."
    )
    if "fellow" in plan.eyes.roles:
        adjusted = (
            ", adjusted to eyes with equal baselines" if plan.eyes.adjust_for_baseline else ""
        )
        yield (
            f"Paired eyes is a t test of the study eye's change less the fellow eye's{adjusted}. "
            "Any effect of treatment on the fellow eye makes it an underestimate."
        )
    if any(endpoint.responder for endpoint in plan.endpoints):
        yield "Responder rates have Clopper-Pearson intervals. " + (
            "Arms are compared by Fisher's exact test. The interval for their difference is "
            "Newcombe's, which can exclude zero when the more cautious exact test does not."
            if plan.arms.control
            else "Where the plan states a chance rate, the test against it is exact binomial."
        )
