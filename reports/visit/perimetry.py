"""The cortical field beside perimetry: a picture and a sentence for page one, and a page an eye."""

from typing import Any

import numpy as np
import pandas as pd

from vfcortex.errors import counted
from vfcortex.field import grid
from vfcortex.field.sectors import GRID_PATTERNS, Point
from vfcortex.normative.perimetry.pairing import DEEPEST
from vfcortex.reports.kit import scales
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.field import FieldMap, number_map
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.grey_scale import GreyScale
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import BLACK, BLUE, MUTED, ORANGE
from vfcortex.reports.kit.plot import Axes, Style
from vfcortex.reports.kit.shading import Shading
from vfcortex.reports.kit.symbols import Mark, draw_mark, field_key
from vfcortex.reports.kit.wording import EYE_NAMES, agreement_totals, joined
from vfcortex.reports.visit import maps, perimetry_tables
from vfcortex.reports.visit.data import Panel, Row, VisitView

# By whether the cortex, and whether perimetry, shows a defect.
_OUTCOMES: dict[tuple[bool, bool], tuple[str, str, Style]] = {
    (True, True): ("both_defect", "defect in both", Style(BLACK, "square")),
    (False, True): ("perimetry_only", "in perimetry only", Style(ORANGE, "diamond")),
    (True, False): ("cortex_only", "in fMRI only", Style(BLUE, "triangle")),
    (False, False): ("neither", "no defect in either", Style(MUTED, "circle", hollow=True)),
}
_SHADINGS = {
    "total deviation": Shading("perimetry_db", DEEPEST, 0, "Perimetry, total deviation, dB"),
    "sensitivity": Shading("perimetry_db", 0, -DEEPEST, "Perimetry, sensitivity, dB"),
}
_BLIND_SPOT = {
    "absent": "The exam shows no blind spot: check its fixation, and which eye it is.",
    "unchecked": "The blind spot could not confirm which eye the exam is of.",
}
_CORTEX_SCALES = {
    "relative response": "Not scored: the fMRI's dB are against its own best points, not against "
    "normal.",
    "pattern deviation": "The fMRI's pattern deviation cannot show a loss that is even.",
}
# Days between the tests beyond which the field may well have changed.
_LONG_GAP = 180
# Points of height for the keys, the closing paragraph and the gaps.
_FIXED_HEIGHT = 86.0


def agreement_row(visit: VisitView, panel: Panel) -> Row:
    """A panel's row of the agreement table; empty if it was not compared."""
    if (panel.area, panel.metric) != ("V1", "slope"):
        return {}
    row = visit.record("perimetry_agreement", eye=panel.eye, spatial_frequency=panel.frequency)
    # Release 1.0.0 always compared the squares.
    return row and {"layout": "24-2"} | row


def shading(visit: VisitView, panel: Panel) -> Shading | None:
    """The greys of the exam that a panel was compared with."""
    return _SHADINGS.get(agreement_row(visit, panel).get("perimetry_scale", ""))


def picture(visit: VisitView, panel: Panel, reach: float) -> GreyScale:
    """The exam's grey scale, out to ``reach`` degrees."""
    row, points = agreement_row(visit, panel), _points(visit, panel)
    points = points[points["perimetry_db"].notna()]
    side = grid.SPACINGS[GRID_PATTERNS[row["layout"]]]
    levels = _SHADINGS[row["perimetry_scale"]].levels(points["perimetry_db"].to_numpy(float))
    shapes = [Point(x, y, side) for x, y in points[["x", "y"]].to_numpy(float).tolist()]
    return GreyScale(panel.eye, shapes, np.where(points["seen"], levels.clip(0, 1), 0), {}, reach)


def in_brief(visit: VisitView, panel: Panel) -> str:
    """How many of perimetry's defects the fMRI shows, and how many normal points it clears."""
    row = agreement_row(visit, panel)
    if not row:
        return ""
    defects, normal = agreement_totals(row)
    if not defects + normal:
        return "No point could be compared with perimetry."
    shows = f"shows {row['both_defect']} of perimetry's {counted(defects, 'defect')}"
    whose = "its" if defects else "perimetry's"
    clears = f"clears {row['neither']} of {whose} {counted(normal, 'normal point')}"
    parts = [f"fMRI {joined([shows * bool(defects), clears * bool(normal)], ', and ')}."]
    if unjudged := defects + normal - row["n_points"]:
        parts.append(f"It cannot judge {counted(unjudged, 'point')}.")
    if untested := row.get("defects_untested", 0):
        parts.append(f"Perimetry has {counted(untested, 'defect')} where fMRI did not measure.")
    return " ".join(parts)


def findings(visit: VisitView) -> list[str]:
    """For page one's notes: when each exam was made, or why it was not used."""
    exams = visit.records("perimetry_exams")
    found = [f"{_dates(used)}." for used in [[exam for exam in exams if exam["used"]]] if used]
    for exam in (exam for exam in exams if not exam["used"]):
        why = (
            "a scan with both eyes open needs an exam of each eye"
            if "OU" in visit.eyes and len(exams) == 1
            else "the scan has no V1 slopes for that eye at its points"
        )
        found.append(f"{_dates([exam])} was not compared: {why}.")
    return found


def draw(document: Document, visit: VisitView) -> None:
    """Add a page for each eye that was compared, at the frequency that leads page one."""
    for eye in visit.eyes:
        panels = [panel for panel in visit.headline_panels(eye) if agreement_row(visit, panel)]
        if panels:
            _page(document, visit, panels[0])


def _page(document: Document, visit: VisitView, panel: Panel) -> None:
    row, points = agreement_row(visit, panel), _points(visit, panel)
    exams = [e for e in visit.records("perimetry_exams") if e["eye"] in row["exams"].split(" + ")]
    title = f"{EYE_NAMES[panel.eye]} beside perimetry"
    flow = Flow(
        document,
        title,
        f"V1 at {panel.frequency:g} cpd. {_dates(exams)}.",
        follow=bool(panel.unreliable),
    )
    if panel.unreliable:
        flow.paragraph(f"The scan is unreliable: {panel.unreliable.rstrip('.')}.", bold=True)
        page, box = flow.take(150)
        _exam_numbers(page, box, row, points)
        flow.table(perimetry_tables.exams(exams))
        return
    flow.paragraph(in_brief(visit, panel), size=9, bold=True)
    if cautions := _cautions(row, exams):
        flow.paragraph(" ".join(cautions), size=7.5)
    by_frequency = visit.records("perimetry_agreement", eye=panel.eye)
    tables = [perimetry_tables.agreement(by_frequency, row), perimetry_tables.exams(exams)]
    room = flow.free.height - sum(table.height(flow.free.width) for table in tables) - _FIXED_HEIGHT
    room = min(max(room, 300), 450)
    _maps(flow, visit, panel, row, points, 0.72 * room)
    page, box = flow.take(0.28 * room, gap=2)
    left, right = box.columns((5, 6), 22)
    _scatter(page, left, row, points[points["compared"]])
    keys = {"eye": panel.eye, "spatial_frequency": panel.frequency}
    perimetry_tables.quadrants(page, right, visit.records("perimetry_quadrants", **keys))
    for table in tables:
        flow.table(table)
    flow.paragraph(_method(row), size=6.5, colour=MUTED)


def _points(visit: VisitView, panel: Panel) -> pd.DataFrame:
    table = visit.table("perimetry_points")
    own = (table["eye"] == panel.eye) & (table["spatial_frequency"] == panel.frequency)
    return table[own].set_index("sector")


def _dates(exams: list[Row]) -> str:
    """``Perimetry of OD and OS (2026-03-04, 10 days before the scan)``."""
    eyes: dict[str, list[str]] = {}
    for exam in exams:
        days, when = exam.get("days_after_scan"), exam.get("date", "undated")
        if days == 0:
            when += ", the day of the scan"
        elif days is not None:
            when += (
                f", {counted(round(abs(days)), 'day')} {'after' if days > 0 else 'before'} the scan"
            )
        elif "date" in exam:
            when += "; the scan is undated"
        eyes.setdefault("simulated, " * bool(exam.get("simulated")) + when, []).append(exam["eye"])
    parts = (f"{' and '.join(names)} ({when})" for when, names in eyes.items())
    return f"Perimetry of {' and '.join(parts)}"


def _cautions(row: Row, exams: list[Row]) -> list[str]:
    found = []
    if any(abs(exam.get("days_after_scan", 0)) > _LONG_GAP for exam in exams):
        found.append("The tests are over six months apart; the field may have changed in between.")
    checks = (exam.get("blind_spot", "") for exam in exams)
    found += dict.fromkeys(_BLIND_SPOT[check] for check in checks if check in _BLIND_SPOT)
    if row["cortex_scale"] in _CORTEX_SCALES:
        found.append(_CORTEX_SCALES[row["cortex_scale"]])
    if row["layout"] == "24-2":
        found.append("The fMRI's values are means over 6° squares, which can hide a scotoma.")
    return found


def _maps(
    flow: Flow, visit: VisitView, panel: Panel, row: Row, points: pd.DataFrame, height: float
) -> None:
    scale = maps.shading(visit, "slope", scored=panel.scored)
    ours = maps.picture(panel, scale)
    page, box = flow.take(0.52 * height, gap=2)
    first, second, third = box.columns(3, 6)
    name = "Perimetry, better eye" if " + " in row["exams"] else "Perimetry"
    picture(visit, panel, ours.reach).draw(page, first, name)
    ours.draw(page, second, "fMRI")
    strips = third.inset(10, 0).cut_top(18)[1].cut_top(64)[0].rows(2, 8)
    _SHADINGS[row["perimetry_scale"]].key(page, strips[0])
    scale.key(page, strips[1])
    note = "Blue is unsure: at the rim, or where healthy people vary widely or do not respond."
    page.text(third.inset(10, 0).cut_top(90)[1], note, size=6.5, colour=MUTED)

    page, box = flow.take(0.48 * height, gap=2)
    first, second, third = box.columns(3, 6)
    _exam_numbers(page, first, row, points)
    marks = panel.marks(row["layout"])
    marks |= dict.fromkeys(points.index[points["cortex_floor"]], Mark.FLOOR)
    options: dict[str, Any] = {"radius": panel.radius, "layout": row["layout"]}
    title = f"fMRI {row['cortex_scale']}, dB"
    number_map(page, second, panel.eye, points["cortex_db"], marks=marks, title=title, **options)
    field = FieldMap(page, third, panel.eye, title="Where they agree", **options)
    for point in points.itertuples():
        if point.compared:
            style = _OUTCOMES[point.cortex_defect, point.perimetry_defect][2]
            _symbol(page, *field.at(point.x, point.y), style)
        elif getattr(point, "cortex_unjudged", False):
            draw_mark(page, field.cell(point.x, point.y), Mark.UNJUDGED)
    field.finish()

    page, box = flow.take(24, gap=4)
    outcomes, others = box.cut_top(11)
    for (column, words, style), cell in zip(_OUTCOMES.values(), outcomes.columns(4), strict=True):
        _symbol(page, cell.x + 5, cell.centre[1], style)
        page.label(cell.x + 14, cell.centre[1], f"{words}: {row[column]}", size=7)
    shown = {*marks.values(), Mark.NOT_STIMULATED, Mark.UNJUDGED}
    field_key(page, others, probabilities=False, marks=shown, blind_spot=panel.eye != "OU")


def _exam_numbers(page: Page, box: Box, row: Row, points: pd.DataFrame) -> None:
    tested = points[points["perimetry_db"].notna()]
    thresholds = row["perimetry_scale"] == "sensitivity"
    printed = tested["perimetry_db"].astype(object).where(tested["seen"] | (not thresholds), "<0")
    untested = dict.fromkeys(points.index.difference(tested.index), Mark.NOT_STIMULATED)
    title = f"Perimetry {row['perimetry_scale']}, dB"
    number_map(page, box, row["eye"], printed, marks=untested, title=title, layout=row["layout"])


def _symbol(page: Page, x: float, y: float, style: Style) -> None:
    size = 3.5 if style.hollow else 7
    page.marker(x, y, style.marker or "circle", size=size, colour=style.colour, hollow=style.hollow)


def _scatter(page: Page, box: Box, row: Row, points: pd.DataFrame) -> None:
    greys = _SHADINGS[row["perimetry_scale"]]
    x = scales.linear(greys.dark, greys.light, points["perimetry_db"], label=greys.caption)
    y = scales.linear(DEEPEST, 0, points["cortex_db"], label="fMRI, dB")
    axes = Axes(page, box, x, y, title=f"The {len(points)} points compared")
    for (cortex, perimetry), (_, _, style) in _OUTCOMES.items():
        own = (points["cortex_defect"] == cortex) & (points["perimetry_defect"] == perimetry)
        axes.points(points["perimetry_db"][own], points["cortex_db"][own], style)


def _method(row: Row) -> str:
    return (
        f"A defect is, in perimetry, {row['perimetry_criterion']}, and in fMRI, "
        f"{row['cortex_criterion']}. Points beyond the stimulus or in the blind spot are left out. "
        "A point is not judged if a loss could not show there, as where healthy cortex is silent. "
        "Kappa and correlation say little when a field is all normal or all lost. Perimetry's dB "
        "are a light threshold and fMRI's a response to contrast, so they are not the same thing."
    )
