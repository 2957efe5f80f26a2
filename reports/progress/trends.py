"""The progression report's plots against time: the cortex's trends, and perimetry's."""

from dataclasses import replace

import pandas as pd

from vfcortex.field import grid
from vfcortex.field.schema import UNITS
from vfcortex.reports.kit import scales
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.field import FieldMap
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.measures import interval, rows_of, spread
from vfcortex.reports.kit.palette import INK, WHITE, grey
from vfcortex.reports.kit.plot import Axes, Style, legend, series
from vfcortex.reports.kit.symbols import grey_key
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import number
from vfcortex.reports.kit.wording import EYE_NAMES

_COARSE = ("quadrant", "wedge", "ring")
_MOST_LINES = 5
_TREATMENT = Style(INK, None, (3, 2), 0.8)
_BRIGHTEST_DB = 30


def draw(flow: Flow, values: pd.DataFrame, trends: pd.DataFrame, visits: pd.DataFrame) -> None:
    """Plot and tabulate one measure's trends, for the whole field and its coarsest sectors."""
    lines, heading = _chosen(trends[trends["trend"].notna()])
    if lines.empty:
        return
    unit, per = UNITS.get(values["metric"].iloc[0], "value"), lines["per"].iloc[0]
    visits = visits.set_index("visit")
    if per == "year":
        when, x = visits["date"], scales.dates(visits["date"], visits["treatment_date"])
    else:
        when, x = (
            visits.index.to_series() - 1,
            scales.categories(list(visits["session_id"].fillna(""))),
        )
    used = values[values["unreliable"].isna() & values["value"].notna()]
    points = [rows_of(used, dict(line[["layout", "sector"]])) for _, line in lines.iterrows()]

    flow.heading(heading, keep=135)
    page, box = flow.take(135, gap=0)
    left, right = box.columns(2, 12)
    plot, key = left.cut_top(110, 2)
    # The axis reaches the normal level, so that a blind eye's noise is not magnified into a trend.
    y = scales.linear(0, *(own[["value", "normal"]] for own in points), label=unit)
    axes = Axes(page, plot, x, y)
    names = ["whole field" if name == "all" else name for name in lines["sector"]]
    for index, (line, own) in enumerate(zip(lines.itertuples(), points, strict=True)):
        fitted = own[own["visit"].map(visits["role"]) != "not used"]
        style = replace(series(index), width=0.7)
        axes.line(fitted["visit"].map(when), line.intercept + line.trend * fitted["time"], style)
        axes.points(own["visit"].map(when), own["value"], style)
    if per == "year":
        _mark_treatment(axes, visits)
    legend(page, key, [(name, series(index)) for index, name in enumerate(names)], size=6.5)
    rows = [
        [name, number(line.trend, 2, signed=True), interval(line.lower, line.upper)]
        for name, line in zip(names, lines.itertuples(), strict=True)
    ]
    clear = {i for i, line in enumerate(lines.itertuples()) if line.lower * line.upper > 0}
    Table(["Sector", f"{unit} a {per}", "95% interval"], rows, bold=clear).draw(page, right)


def _chosen(trends: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    coarse = [layout for layout in _COARSE if layout in set(trends["layout"])]
    if coarse or len(trends) <= _MOST_LINES:
        return trends[trends["layout"].isin(["field", *coarse[:1]]) | (not coarse)], "Trends"
    clearest = trends[["p_worse", "p_better"]].min(axis=1).nsmallest(_MOST_LINES).index
    heading = f"The {_MOST_LINES} clearest of {len(trends)} trends; choosing them overstates them"
    return trends.loc[clearest], heading


def _mark_treatment(axes: Axes, visits: pd.DataFrame) -> None:
    for date in visits["treatment_date"].dropna().unique():
        axes.rule(x=date, style=_TREATMENT, label="treatment")


def draw_perimetry(document: Document, points: pd.DataFrame, visits: pd.DataFrame) -> None:
    """A page of the perimetry over the same period, if there is any."""
    if points.empty:
        return
    flow = Flow(document, "Perimetry over the same period", "As the patient sees the field")
    x = scales.dates(points["date"].unique(), visits["date"], visits["treatment_date"])
    for eye, own in points.groupby("eye"):
        flow.heading(EYE_NAMES[eye], keep=100)
        exams = own.drop_duplicates(["exam", "date"])
        page, box = flow.take(100)
        shown = spread(exams.to_dict("records"), _MOST_LINES)
        for place, exam in zip(box.columns(_MOST_LINES, 4), shown, strict=False):
            title = f"{exam['date']} · {exam['pattern']}"
            field = FieldMap(page, place, eye, title=title)
            _shade(field, rows_of(own, {"exam": exam["exam"], "date": exam["date"]}))
        column = "md" if exams["md"].notna().all() else "mean_sensitivity"
        label = {"md": "Mean deviation, dB", "mean_sensitivity": "Mean sensitivity, dB"}[column]
        page, box = flow.take(130, gap=0)
        axes = Axes(page, box, x, scales.linear(0, exams[column], label=label))
        entries = []
        # Perimeters and grids read differently, so each has its own line.
        for index, ((device, pattern), line) in enumerate(exams.groupby(["device", "pattern"])):
            axes.line(line["date"], line[column], series(index))
            axes.points(line["date"], line[column], series(index))
            entries.append((f"{pattern}, device: {device}", series(index)))
        scan = Style(INK, "triangle", width=0, size=5, hollow=True)
        axes.points(visits["date"], axes.y.low, scan)
        _mark_treatment(axes, visits)
        legend(*flow.take(11), [*entries, ("fMRI visit", scan)])
    page, box = flow.take(26)
    steps = [str(level) for level in range(0, _BRIGHTEST_DB + 1, 5)]
    grey_key(page, box.cut_left(180)[0], steps, "Sensitivity, dB")


def _shade(field: FieldMap, points: pd.DataFrame) -> None:
    spacing = 2 if points["pattern"].iloc[0] == "10-2" else grid.SPACING
    # The map's frame is the 24-2's, which the top and bottom rows of a 30-2 lie beyond.
    inside = points[(points["y"].abs() < 24) & (points["x"].abs() < 30)]
    for point in inside.dropna(subset="sensitivity").itertuples():
        cell = Box.around(*field.at(point.x, point.y), spacing * field.unit)
        field.page.rect(cell, fill=grey(point.sensitivity / _BRIGHTEST_DB), stroke=WHITE, width=0.3)
    field.finish()
