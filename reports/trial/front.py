"""Page one of a trial's report: the primary endpoint's plot, and the planned tests."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.normative.trial.conduct import Trial
from vfcortex.reports.kit import scales
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import INK, MUTED, tint
from vfcortex.reports.kit.plot import Axes, Style, legend, series
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import probability
from vfcortex.reports.trial.figures import changes_by_eye
from vfcortex.reports.trial.wording import (
    ANALYSES,
    comparison,
    confidence,
    estimate,
    primary_result,
    tipping_sentence,
    unconfirmed,
    units,
)

_PLOT_HEIGHT = 190.0  # points
_FELLOW = Style(MUTED, "circle", (2, 1.5), 1.2, 4, hollow=True)


def draw(flow: Flow, trial: Trial) -> None:
    plan = trial.plan
    endpoint = next(each for each in plan.endpoints if each.code == plan.tests[0].endpoint)
    flow.heading(f"Primary endpoint: {endpoint.title} ({endpoint.code})")
    page, box = flow.take(_PLOT_HEIGHT, gap=2)
    tests = [] if trial.blinded else list(trial.tables["tests"].itertuples())
    if not tests:
        _legend(flow, _changes(page, box, trial))
    else:
        primary = tests[0]
        left, right = box.columns([3, 2], 16)
        _effects(page, right, trial, primary)
        _legend(flow, _changes(page, left, trial))
        flow.paragraph(primary_result(primary, plan), size=9, bold=True)
        if not plan.arms.control and primary.analysis != "fellow-eye":
            flow.paragraph(
                "With no control arm, this includes natural recovery and regression to the mean."
            )
        if sentence := tipping_sentence(primary, trial):
            flow.paragraph(sentence)
    if trial.blinded:
        flow.paragraph(
            "Everyone is pooled, and no test is made. Individual values may still hint at an "
            "allocation, so keep this report from those who assess participants."
        )
    for note in trial.notes:
        flow.paragraph(note, bold=True)
    if trial.unrecorded:
        flow.paragraph(trial.unrecorded)
    if tests:
        _tests(flow, trial, tests)


def _changes(page: Page, box: Box, trial: Trial) -> list[tuple[str, Style]]:
    """Each study eye's change and each arm's mean. Returns the legend's entries."""
    plan, test = trial.plan, trial.plan.tests[0]
    values = trial.tables["values"].query("endpoint == @test.endpoint")
    arms = {arm: changes_by_eye(plan, values[values["arm"] == arm]) for arm in trial.arms}
    means = [
        (f"{arm}, mean", replace(series(place), width=1.8, size=5), eyes[0])
        for place, (arm, eyes) in enumerate(arms.items())
    ]
    if test.analysis == "fellow-eye" and not trial.blinded:
        means.append((f"{plan.arm_of(test)}, fellow eyes", _FELLOW, arms[plan.arm_of(test)][1]))
    label = f"Change from baseline, {trial.units[test.endpoint]}"
    up = scales.linear(0, *(lines for _, _, lines in means), label=label)
    axes = Axes(page, box, scales.categories(plan.visit_names), up, title="Each study eye")
    axes.rule(y=0)
    for _, style, lines in means[: len(arms)]:
        faint = replace(style, colour=tint(style.colour, 0.45), width=0.5, size=2.2)
        for line in lines:
            visits = np.flatnonzero(~np.isnan(line))
            axes.line(visits, line[visits], faint)
            axes.points(visits, line[visits], faint)
    for _, style, lines in means:
        mean = pd.DataFrame(lines).mean().dropna()
        axes.line(mean.index, mean, style)
        axes.points(mean.index, mean, style)
    return [(name, style) for name, style, _ in means]


def _legend(flow: Flow, entries: list[tuple[str, Style]]) -> None:
    flow.take(legend(flow.page, flow.free, entries))


def _effects(page: Page, box: Box, trial: Trial, primary: Any) -> None:
    """The primary analysis at every visit. The planned one is filled."""
    results = trial.tables["results"].query("term == 'effect'")
    keys = ["endpoint", "analysis", "arm"]
    results = results[(results[keys] == [getattr(primary, key) for key in keys]).all(axis=1)]
    numbers = results[["estimate", "lower", "upper"]] * (
        100 if primary.analysis == "responder" else 1
    )
    up = scales.linear(0, numbers, label=f"{primary.arm} − {primary.versus}, {units(primary)}")
    title = f"Effect ({ANALYSES[primary.analysis]}, {confidence(trial.plan)})"
    axes = Axes(page, box, scales.categories(list(results["visit"])), up, title=title)
    axes.rule(y=0)
    for place, (visit, row) in enumerate(zip(results["visit"], numbers.itertuples(), strict=True)):
        style = Style(INK, "square", size=5, hollow=visit != primary.visit)
        axes.error_bars(place, row.lower, row.upper, style)
        axes.points(place, row.estimate, style)
    if results["estimate"].isna().all():
        page.label(*axes.area.centre, "Not estimable", colour=MUTED, align="centre")


def _tests(flow: Flow, trial: Trial, tests: list[Any]) -> None:
    plan = trial.plan
    flow.heading("Planned tests, in order")
    header = ["", "Endpoint", "Comparison", f"Effect ({confidence(plan)})", "p"]
    header += ["Re-random-\nisation p"] * bool(plan.arms.control) + ["Outcome"]
    rows = [
        [
            str(test.order),
            f"{test.endpoint}, {test.visit}",
            comparison(test),
            estimate(test) + ("" if pd.isna(test.estimate) else f"\n{units(test)}"),
            probability(test.p),
            *[probability(test.p_randomisation)] * bool(plan.arms.control),
            test.outcome.capitalize(),
        ]
        for test in tests
    ]
    met = {place for place, test in enumerate(tests) if test.outcome == "benefit"}
    flow.table(Table(header, rows, align="lll" + "r" * (len(header) - 4) + "l", bold=met, size=7))
    flow.paragraph(" ".join(_about_tests(trial, tests)), size=7, colour=MUTED)


def _about_tests(trial: Trial, tests: list[Any]) -> Iterator[str]:
    alpha = trial.plan.alpha
    yield (
        f"Each test is two-sided at {alpha:g}, and testing stops at the first that shows no "
        "benefit. A positive effect is a benefit."
    )
    for test in tests:
        if test.decided_by != "model":
            yield f"As planned, the re-randomisation p decides test {test.order}."
        elif unconfirmed(test, trial.plan):
            yield f"Re-randomisation does not confirm test {test.order}."
        if test.analysis == "responder" and test.lower * test.upper > 0 and test.p >= alpha:
            yield f"The interval of test {test.order} is approximate, and less cautious than its p."
    yield (
        "The p-value of a test that was not reached, and every p-value in the later sections, is "
        "descriptive and supports no claim."
    )
