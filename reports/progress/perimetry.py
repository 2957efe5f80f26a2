"""The progression report's page of perimetry, beside the cortex's maps over the same period."""

from typing import Any

import pandas as pd

from vfcortex.field import grid
from vfcortex.normative.model.scales import DEVIATION_UNITS
from vfcortex.reports.kit import scales
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.field import FieldMap, withheld
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.grey_scale import SQUARES_NOTE
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.measures import measure_name, rows_of, spread
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import BLUE, INK, MUTED, WHITE, grey
from vfcortex.reports.kit.plot import Axes, Style, legend, series
from vfcortex.reports.kit.symbols import grey_key
from vfcortex.reports.kit.wording import EYE_NAMES
from vfcortex.reports.progress.front import measure_to_show
from vfcortex.reports.progress.maps import visit_picture
from vfcortex.reports.progress.trends import mark_treatment
from vfcortex.reports.progress.wording import Tables

_MOST_EXAMS = 5
# The sensitivity that is drawn white: about that of a healthy eye.
_BRIGHTEST_DB = 30


def draw(document: Document, tables: Tables) -> None:
    """Add the page from one person's tables, if they have any perimetry."""
    points = tables["perimetry"]
    if points.empty:
        return
    flow = Flow(document, "Perimetry over the same period", "As the patient sees the field")
    for eye, own in points.sort_values("eye", ascending=False, kind="stable").groupby(
        "eye", sort=False
    ):
        scanned = (tables["values"]["eye"] == eye).any()
        measure = measure_to_show(tables, eye) if scanned else {"eye": eye}
        flow.heading(EYE_NAMES[eye], keep=280)
        _maps(flow, own, rows_of(tables["values"], measure))
        page, box = flow.take(126, gap=4)
        trend, scatter = box.columns([3, 2], 12)
        _trend(page, trend, own.drop_duplicates(["exam", "date"]), tables["visits"])
        _changes(page, scatter, own, rows_of(tables["change"], measure))
    page, box = flow.take(26)
    steps = [str(level) for level in range(0, _BRIGHTEST_DB + 1, 5)]
    key, rest = box.cut_left(180, 16)
    grey_key(page, key, steps, "Perimetry's sensitivity, dB")
    words = "Under each exam is the nearest visit within three months, shaded as on page one."
    page.text(rest, f"{words} The two kinds of dB are not the same measure.", size=7, colour=MUTED)
    if (points["layout"] == "24-2").any():
        flow.paragraph(SQUARES_NOTE, size=7, colour=MUTED)


def _maps(flow: Flow, points: pd.DataFrame, values: pd.DataFrame) -> None:
    """A row of exams, over a row of the visits that they stand for."""
    exams = spread(points.drop_duplicates(["exam", "date"]).to_dict("records"), _MOST_EXAMS)
    page, box = flow.take(168, gap=4)
    for column, exam in zip(box.columns(_MOST_EXAMS, 4), exams, strict=False):
        above, below = column.rows(2, 4)
        field = FieldMap(page, above, exam["eye"], title=f"{exam['date']} · {exam['pattern']}")
        _shade(field, rows_of(points, {"exam": exam["exam"], "date": exam["date"]}))
        if pd.isna(exam["session_id"]):
            withheld(page, below, "fMRI", "No visit near")
        elif picture := visit_picture(rows_of(values, {"session_id": exam["session_id"]})):
            picture.draw(page, below, f"fMRI, {exam['session_id']}")
        else:
            withheld(page, below, f"fMRI, {exam['session_id']}", "No usable scan")


def _shade(field: FieldMap, points: pd.DataFrame) -> None:
    spacing = grid.SPACINGS["10-2" if points["pattern"].iloc[0] == "10-2" else "24-2"]
    # The map's frame is the 24-2's, which the top and bottom rows of a 30-2 lie beyond.
    inside = points[(points["y"].abs() < 24) & (points["x"].abs() < 30)]
    for point in inside.dropna(subset="sensitivity").itertuples():
        cell = Box.around(*field.at(point.x, point.y), spacing * field.unit)
        field.page.rect(cell, fill=grey(point.sensitivity / _BRIGHTEST_DB), stroke=WHITE, width=0.3)
    field.finish()


def _trend(page: Page, box: Box, exams: pd.DataFrame, visits: pd.DataFrame) -> None:
    column = "md" if exams["md"].notna().all() else "mean_sensitivity"
    label = {"md": "Mean deviation, dB", "mean_sensitivity": "Mean sensitivity, dB"}[column]
    # Steady exams must not be magnified into a trend.
    reach = -_BRIGHTEST_DB / 2 if column == "md" else _BRIGHTEST_DB
    key, plot = box.cut_bottom(11)
    x = scales.dates(exams["date"], visits["date"], visits["treatment_date"])
    axes = Axes(page, plot, x, scales.linear(0, reach, exams[column], label=label))
    entries: list[tuple[str, Any]] = []
    # Perimeters and grids read differently, so each has its own line.
    for index, ((device, pattern), line) in enumerate(exams.groupby(["device", "pattern"])):
        axes.line(line["date"], line[column], series(index))
        axes.points(line["date"], line[column], series(index))
        entries.append((f"{pattern}, device: {device}", series(index)))
    scan = Style(INK, "triangle", width=0, size=5, hollow=True)
    axes.points(visits["date"], axes.y.low, scan)
    mark_treatment(axes, visits)
    legend(page, key, [*entries, ("fMRI visit", scan)], size=6.5)


def _changes(page: Page, box: Box, points: pd.DataFrame, change: pd.DataFrame) -> None:
    """Each point's change by fMRI against its change by perimetry, at the last shared visit."""
    keys = ["session_id", "layout", "sector"]
    exams = points.dropna(subset=[*keys, "sensitivity_change"]).astype(dict.fromkeys(keys, object))
    scans = change.dropna(subset="change").astype(dict.fromkeys(keys, object))
    pairs = exams[[*keys, "sensitivity_change"]].merge(scans, on=keys)
    if pairs.empty:
        reason = "Comparing change needs an exam near the baseline and one near a later visit."
        withheld(page, box, "", reason)
        return
    last = pairs.iloc[-1]
    pairs = rows_of(pairs, {"session_id": last["session_id"]})
    name = measure_name(last["metric"], last["spatial_frequency"]).rpartition(", ")[2]
    x = scales.linear(-5, 5, pairs["sensitivity_change"], label="Perimetry, dB")
    unit = DEVIATION_UNITS.get(last["metric"], "")
    y = scales.linear(-5, 5, pairs["change"], label=f"fMRI {name}, {unit}")
    axes = Axes(page, box, x, y, title=f"Each point's change at {last['session_id']}")
    axes.rule(x=0)
    axes.rule(y=0)
    axes.points(pairs["sensitivity_change"], pairs["change"], Style(BLUE, size=2.5))
