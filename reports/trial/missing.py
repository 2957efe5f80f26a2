"""What is missing from a trial, and what it could change: listings and the tipping point."""

from typing import Any

import pandas as pd

from vfcortex.normative.trial.accounting import ANALYSED
from vfcortex.normative.trial.conduct import Trial
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.palette import BLUE, MUTED, RED, RULE, WHITE, tint
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import MISSING, number, probability
from vfcortex.reports.trial.wording import comparison, tipping_sentence

_CELL_HEIGHT = 12.0  # points
_FILLS = {"benefit": tint(BLUE, 0.2), "harm": tint(RED, 0.2)}


def tipping_points(flow: Flow, trial: Trial) -> None:
    """For each planned test that lacks a value, its p under each assumption."""
    flow.heading("Tipping-point analysis")
    grids = dict(list(trial.tables["tipping"].groupby("order")))
    if not grids:
        flow.paragraph("None is needed: no planned test that could be made lacks a value.")
        return
    flow.paragraph(
        "Each cell is the model's p if those with no value had differed in this way from what the "
        "analysis predicts for them. Bold cells are significant: blue for benefit, red for harm.",
        size=7,
        colour=MUTED,
    )
    for test in trial.tables["tests"].itertuples():
        if test.order in grids:
            grid = grids[test.order]
            flow.need(60 + _CELL_HEIGHT * (grid["shift_versus"].nunique() + 2))
            title = f"Test {test.order}. {test.endpoint}, {test.visit}, {comparison(test)}"
            flow.paragraph(title, bold=True)
            flow.paragraph(tipping_sentence(test, trial), size=7.5)
            _grid(flow, test, grid)


def _grid(flow: Flow, test: Any, grid: pd.DataFrame) -> None:
    columns, rows = (list(grid[name].unique()) for name in ("shift", "shift_versus"))
    page, box = flow.take(_CELL_HEIGHT * (len(rows) + 2))
    side, body = box.cut_left(110, 4)
    body = body.cut_left(min(body.width, 46 * len(columns)))[0]
    cells, labels = body.grid(len(rows) + 2, len(columns)), side.rows(len(rows) + 2)
    counted = test.analysis == "responder"
    across = f"Responders among the missing, {test.arm}"
    across = across if counted else f"Shift of the missing, {test.arm} ({test.units})"
    style: dict[str, Any] = {"size": 7, "colour": MUTED}
    page.label(body.x, labels[0].centre[1], across, width=box.right - body.x, **style)

    def shift(value: float) -> str:
        return f"{value:{'g' if counted or not value else '+g'}}".replace("-", "−")

    for cell, value in zip(cells[len(columns) :], columns, strict=False):
        page.label(*cell.centre, shift(value), align="centre", width=cell.width, **style)
    if test.missing_versus > 0:
        for label, name in zip(labels[1:], [test.versus, *map(shift, rows)], strict=True):
            page.label(side.right, label.centre[1], name, align="right", width=side.width, **style)
    for row in grid.itertuples():
        cell = cells[(2 + rows.index(row.shift_versus)) * len(columns) + columns.index(row.shift)]
        page.rect(cell, fill=_FILLS.get(row.outcome, WHITE), stroke=RULE, width=0.3)
        bold = row.outcome in _FILLS
        page.label(*cell.centre, probability(row.p), size=6.5, bold=bold, align="centre")


def listings(flow: Flow, trial: Trial) -> None:
    """Every visit, scan and person that the analysis lacks, with the reason."""
    values, scans, people = (trial.tables[name] for name in ("values", "scans", "participants"))
    flow.heading("Planned visits with no value")
    missing = values[values["missing"].notna()]
    _listing(flow, missing, {"arm": "Arm", "visit": "Visit", "missing": "Reason"})
    flow.heading("Scans that do not count")
    unused = scans.assign(day=[number(day, 0) for day in scans["day"]])[~scans["used"]]
    _listing(flow, unused, {"session_id": "Session", "day": "Day", "reason": "Reason"})
    for status, rows in people[people["status"] != ANALYSED].groupby("status"):
        flow.heading(status.capitalize(), keep=20)
        flow.paragraph(", ".join(rows["participant_id"]), size=7.5)


def _listing(flow: Flow, rows: pd.DataFrame, columns: dict[str, str]) -> None:
    """One line for what befell both of a person's eyes, or several endpoints, alike."""
    if rows.empty:
        flow.paragraph("None.")
        return
    keys = ["participant_id", *columns]
    eyes = _joined(rows.astype(object).mask(rows.isna(), MISSING), [*keys, "endpoint"], "eye")
    lines = _joined(eyes, [*keys, "eye"], "endpoint").sort_values("participant_id", kind="stable")
    header = ["Participant", *columns.values(), "Eyes", "Endpoints"]
    flow.table(Table(header, lines.to_numpy().tolist(), align="l" * len(header), size=7))


def _joined(rows: pd.DataFrame, keys: list[str], column: str) -> Any:
    return rows.groupby(keys, sort=False)[column].agg(", ".join).reset_index()
