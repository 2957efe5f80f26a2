"""Contrast-response curves, ring by ring."""

import numpy as np
import pandas as pd

from vfcortex.field.sectors import sector_names
from vfcortex.reports.kit import scales, wording
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.palette import MUTED, tint
from vfcortex.reports.kit.plot import Axes, Style, legend, series
from vfcortex.reports.visit.data import Panel, VisitView

_CONTRASTS = np.linspace(0, 1, 25) ** 2
_PLACES = [("field", "all"), *(("ring", name) for name in sector_names("ring"))]


def draw(document: Document, visit: VisitView) -> None:
    """Add the curves at the frequencies of page one, if the responses were kept."""
    rows = visit.table("responses")
    frequencies = sorted(each for metric, each in visit.headline if metric == "slope" and each)
    if rows.empty or not frequencies:
        return
    rows = rows[(rows["area"] == visit.area) & rows["spatial_frequency"].isin(frequencies)]
    rows = rows[rows["layout"].isin(["field", "ring"]) & rows["beta"].notna()]
    if rows.empty:
        return
    flow = Flow(
        document,
        "Contrast response",
        f"The response of {visit.area} at each contrast, ± 1 standard error, with the fitted "
        "curve: slope × √contrast.",
        follow=True,
    )
    styles = {frequency: series(index) for index, frequency in enumerate(frequencies)}
    entries = [(wording.short_name("slope", each), styles[each]) for each in frequencies]
    expected = [
        value
        for eye in visit.eyes
        for each in frequencies
        if (panel := visit.panel(eye, "slope", each))
        for value in panel.column("ring", "expected").values()
    ]
    if expected:
        entries.append(("pale lines: expected from the norms", _pale(series(0))))
    legend(*flow.take(11, gap=0), entries)
    y = scales.linear(rows["beta"], expected, 0, 1, label="% signal")
    for eye in visit.eyes:
        if eye in set(rows["eye"]):
            _eye(flow, visit, eye, rows[rows["eye"] == eye], styles, y)


def _eye(
    flow: Flow,
    visit: VisitView,
    eye: str,
    rows: pd.DataFrame,
    styles: dict[float, Style],
    y: scales.Scale,
) -> None:
    height = min(0.43 * flow.page.body.height, 290)
    flow.heading(wording.eye_heading(eye, visit.unreliable[eye]), keep=height)
    page, box = flow.take(height, gap=0)
    x = scales.linear(0, 103, ticks=(0, 25, 50, 75, 100), label="Contrast, %")
    curves = rows.groupby(["layout", "sector", "spatial_frequency"]).indices
    points = rows[["contrast", "beta", "se"]].to_numpy(float, na_value=np.nan)
    for (layout, sector), place in zip(_PLACES, box.grid(2, 3, 6), strict=True):
        axes = Axes(page, place, x, y, title="Whole field" if layout == "field" else f"{sector}°")
        found = {f: curves[layout, sector, f] for f in styles if (layout, sector, f) in curves}
        if not found:
            page.label(*axes.area.centre, "not measured", size=7, colour=MUTED, align="centre")
        for frequency, curve in found.items():
            if panel := visit.panel(eye, "slope", frequency):
                _fitted(axes, panel, layout, sector, styles[frequency])
            contrast, beta, se = points[curve].T
            axes.error_bars(100 * contrast, beta - se, beta + se, styles[frequency])
            axes.points(100 * contrast, beta, styles[frequency])


def _fitted(axes: Axes, panel: Panel, layout: str, sector: str, style: Style) -> None:
    for column, look in (("expected", _pale(style)), ("value", style)):
        slope = panel.column(layout, column).get(sector, np.nan)
        axes.line(100 * _CONTRASTS, slope * np.sqrt(_CONTRASTS), look)


def _pale(style: Style) -> Style:
    return Style(tint(style.colour, 0.28), None, style.dash and (6, 2), 2.5)
