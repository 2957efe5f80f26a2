"""A trial's figures: the flow of participants, forest plots, and each participant's change."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.normative.trial.accounting import ANALYSED
from vfcortex.normative.trial.conduct import Trial
from vfcortex.normative.trial.plan import Plan
from vfcortex.reports.kit import scales, text
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Align, Page
from vfcortex.reports.kit.palette import INK, MUTED, PANEL, RULE, tint
from vfcortex.reports.kit.plot import Axes, Style, legend, series
from vfcortex.reports.trial.wording import ANALYSES, confidence, digits, estimate

CHANGE_HEIGHT = 150.0  # points, of a panel of changes
_LINK = 8.0  # points, of the line that joins one box of the flow to the next
_PAD = 3.0  # points, inside a box of the flow
_ROW = 12.0  # points, of a row of a forest plot
_MOST_ROWS = 40  # of a forest plot, so that it fits on a page
_PANELS = 3  # arms side by side


def participant_flow(flow: Flow, trial: Trial, endpoint: str) -> None:
    """A column of boxes for each arm, from enrolment to the last visit."""
    people, counts = trial.tables["participants"], trial.tables["flow"]
    height = 27 * (len(trial.plan.visit_names) + 4)
    flow.heading(f"Flow of participants: study eyes, {endpoint}", keep=min(height, 300))
    counts = counts[(counts["endpoint"] == endpoint) & (counts["role"] == "study")]
    enrolled = people[people["enrolled"]]
    outside = people["status"][~people["enrolled"]].value_counts()
    _boxes(flow, [(f"Listed or scanned: {len(people)}", outside)], linked=False)
    _boxes(flow, [(f"In the trial: {len(enrolled)}", pd.Series())])
    if len(trial.arms) > 1:
        _boxes(flow, [(f"{arm}: {sum(enrolled['arm'] == arm)}", pd.Series()) for arm in trial.arms])
    for visit in trial.plan.visit_names:
        here = counts[counts["visit"] == visit]
        arms = [here[here["arm"] == arm].set_index("status")["n"] for arm in trial.arms]
        _boxes(flow, [_stage(f"{visit}, with a value", each) for each in arms])
    arms = [enrolled["status"][enrolled["arm"] == arm].value_counts() for arm in trial.arms]
    _boxes(flow, [_stage("With a baseline and a later value", each) for each in arms])


def _stage(name: str, counts: pd.Series) -> tuple[str, pd.Series]:
    return f"{name}: {counts.get(ANALYSED, 0)}", counts.drop(ANALYSED, errors="ignore")


def _boxes(flow: Flow, contents: list[tuple[str, pd.Series]], *, linked: bool = True) -> None:
    """One row of boxes, each with a title and, below it, those who were lost and why."""
    width = flow.free.columns(len(contents), 12)[0].width - 2 * _PAD
    reasons = ["\n".join(f"{n} {why}" for why, n in lost.items()) for _, lost in contents]
    head = max(text.height(title, width, 8, True) for title, _ in contents)
    body = max(text.height(each, width, 7) if each else 0 for each in reasons)
    page, row = flow.take(_LINK * linked + head + min(body, 400) + 2 * _PAD, gap=0)
    for column, (title, _), lost in zip(
        row.columns(len(contents), 12), contents, reasons, strict=True
    ):
        link, box = column.cut_top(_LINK * linked)
        page.line([(link.centre[0], link.y), (link.centre[0], link.bottom)], colour=MUTED)
        page.rect(box, fill=PANEL, stroke=RULE)
        top, rest = box.inset(_PAD).cut_top(head)
        page.text(top, title, size=8, bold=True, align="centre")
        if lost:
            page.text(rest, lost, size=7, align="centre")


def forest(flow: Flow, plan: Plan, effects: pd.DataFrame, units: str) -> None:
    """Each effect with its interval, drawn and in numbers. The planned tests are in bold."""
    across = scales.linear(0, effects["lower"], effects["upper"], label=f"Effect, {units}")
    places = digits(effects["lower"], effects["upper"])
    planned = {(t.endpoint, t.analysis, t.visit, plan.arm_of(t)) for t in plan.tests}
    for first in range(0, len(effects), _MOST_ROWS):
        rows = list(effects.iloc[first : first + _MOST_ROWS].itertuples())
        page, box = flow.take(_ROW * (len(rows) + 1) + 28)
        columns = box.columns(
            [50, 42, 88, 28, 122, 102, 36, 42][: 8 if plan.arms.control else 7], 4
        )
        plot = columns.pop(4)
        down = replace(scales.categories(rows, reverse=True), ticks=())
        axes = Axes(page, plot.cut_top(_ROW)[1], across, down)
        axes.rule(x=0)
        header = ["Analysis", "Visit", "Comparison", "n", f"Effect ({confidence(plan)})", "p"]
        header += ["Re-rand. p"]
        _line(page, columns, box.y + _ROW / 2, header, colour=MUTED)
        for place, row in enumerate(rows):
            tested = (row.endpoint, row.analysis, row.visit, row.arm) in planned
            style = Style(INK, "square", size=4, hollow=not tested)
            axes.error_bars(place, row.lower, row.upper, style, horizontal=True)
            axes.points(row.estimate, place, style)
            n = f"{row.n}" if pd.isna(row.n_versus) else f"{row.n}, {row.n_versus:.0f}"
            cells = [ANALYSES[row.analysis], row.visit, f"{row.arm} − {row.versus}", n]
            cells += [estimate(row, places), *map(text.probability, (row.p, row.p_randomisation))]
            _line(page, columns, axes.at(0, place)[1], cells, bold=tested)


def _line(page: Page, columns: list[Box], y: float, cells: list[str], **style: Any) -> None:
    for place, (column, cell) in enumerate(zip(columns, cells, strict=False)):
        align: Align = "left" if place < 3 else "right"
        x = column.x if align == "left" else column.right
        page.label(x, y, cell, size=7, align=align, width=column.width, **style)


def changes_by_eye(plan: Plan, values: pd.DataFrame) -> Array:
    """Rows of the values table as changes, shape (eye, participant, visit). A baseline's is 0."""
    change = values["change"].mask(values["visit"] == plan.visit_names[0], values["value"] * 0)
    shape = (-1, len(plan.eyes.roles), len(plan.visit_names))
    return np.asarray(change, float).reshape(shape).transpose(1, 0, 2)


def individual_change(flow: Flow, trial: Trial, values: pd.DataFrame, units: str) -> None:
    """A panel for each arm, with a line for each eye, all on one scale."""
    plan = trial.plan
    across = scales.categories(plan.visit_names)
    up = scales.linear(0, values["change"], label=f"Change, {units}")
    fellow = Style(tint(MUTED, 0.6), "circle", (2, 1.5), 0.5, 2.4, hollow=True)
    for first in range(0, len(trial.arms), _PANELS):
        page, box = flow.take(CHANGE_HEIGHT, gap=2)
        panels = box.columns(min(len(trial.arms), _PANELS), 12)
        for place, (arm, panel) in enumerate(zip(trial.arms[first:], panels, strict=False), first):
            axes = Axes(page, panel, across, up, title=arm)
            axes.rule(y=0)
            study = Style(series(place).colour, width=0.7, size=2.8)
            eyes = changes_by_eye(plan, values[values["arm"] == arm])
            for lines, style in reversed(list(zip(eyes, (study, fellow), strict=False))):
                for line in lines:
                    visits = np.flatnonzero(~np.isnan(line))
                    axes.line(visits, line[visits], style)
                    axes.points(visits, line[visits], style)
    entries = [("Study eye", Style(INK, width=0.7, size=2.8)), ("Fellow eye", fellow)]
    legend(*flow.take(11), entries[: len(plan.eyes.roles)])
