"""A panel's maps, in whichever layout. An eye with unreliable data is never shaded or scored."""

import math
from typing import Any

import numpy as np

from vfcortex.field import schema
from vfcortex.reports.kit.field import grey_map, number_map, probability_map, withheld
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.polar import polar_map
from vfcortex.reports.kit.shading import DEVIATION, Shading
from vfcortex.reports.kit.symbols import Mark, field_key
from vfcortex.reports.kit.text import number
from vfcortex.reports.visit.data import Panel, VisitView

_STEPS = 6
# Fixed scales, so that a grey means the same in every report.
_FIXED = {
    "auc": Shading("value", 0, 120, "AUC, % of a standard curve"),
    "sfp": Shading("value", 0.125, 8, "SFp, cpd", 1, logarithmic=True),
    "psft_peak": Shading("value", 0.125, 8, "Preferred frequency, cpd", 1, logarithmic=True),
    "responsive": Shading("value", 0, 1, "Responsive fraction", 1, steps=5),
}


def shading(visit: VisitView, metric: str, *, scored: bool) -> Shading:
    """The grey scale of a metric. Scored slopes are shaded by their deviation."""
    if metric in _FIXED:
        return _FIXED[metric]
    if metric == "slope" and scored:
        return DEVIATION
    rows = visit.sectors
    rows = rows[(rows["metric"] == metric) & (rows["area"] == visit.area)]
    if shown := [frequency for each, frequency in visit.headline if each == metric and frequency]:
        rows = rows[rows["spatial_frequency"].isin(shown)]
    values = np.sort(rows["value"].to_numpy(float, na_value=np.nan))
    values = values[np.isfinite(values)]
    high = values[int(0.9 * len(values))] if len(values) else 0
    # The scale never contracts to fit noise, which would make a blind eye look bright.
    step = max(math.ceil(10 * high / _STEPS) / 10, 0.2)
    return Shading("value", 0, _STEPS * step, f"Raw value, {schema.UNITS.get(metric, metric)}", 1)


def shaded(
    page: Page,
    box: Box,
    panel: Panel,
    layout: str,
    scale: Shading,
    title: str = "",
    *,
    labelled: bool = False,
) -> None:
    """A grey-scale map. A polar one can have its numbers printed on it."""
    if panel.unreliable:
        withheld(page, box, title, "Not drawn: the data are unreliable.")
        return
    values = panel.column(layout, scale.column)
    levels = dict(zip(values, scale.levels(np.array([*values.values()])).tolist(), strict=True))
    common = _options(panel, layout, scale.column, title)
    if layout == "24-2":
        grey_map(page, box, panel.eye, levels, **common)
    else:
        labels = {s: number(value, scale.digits) for s, value in values.items() if labelled}
        polar_map(page, box, panel.eye, layout, levels=levels, labels=labels, **common)


def numbers(
    page: Page, box: Box, panel: Panel, layout: str, column: str, title: str, digits: int
) -> None:
    """A column's values, printed in their places."""
    labels = {s: number(value, digits) for s, value in panel.column(layout, column).items()}
    common = _options(panel, layout, column, title)
    if layout == "24-2":
        number_map(page, box, panel.eye, labels, **common)
    else:
        polar_map(page, box, panel.eye, layout, labels=labels, **common)


def probabilities(
    page: Page, box: Box, panel: Panel, layout: str, title: str = "", column: str = "p"
) -> None:
    """A map of probability symbols."""
    p = panel.column(layout, column)
    common = _options(panel, layout, column, title)
    if panel.unreliable:
        withheld(page, box, title, "Not drawn: the data are unreliable.")
    elif not p:
        withheld(page, box, title, "Not scored.")
    elif layout == "24-2":
        probability_map(page, box, panel.eye, p, **common)
    else:
        polar_map(page, box, panel.eye, layout, p=p, **common)


def key(
    page: Page, box: Box, visit: VisitView, *, scored: bool, probabilities: bool = True
) -> None:
    """The key to the symbols; 27 points high."""
    marks = [mark for mark in Mark if scored or mark is not Mark.UNJUDGED]
    symbols, spot = scored and probabilities, visit.eyes != ["OU"]
    field_key(page, box, probabilities=symbols, marks=marks, blind_spot=spot, radius=visit.radius)


def _options(panel: Panel, layout: str, column: str, title: str) -> dict[str, Any]:
    return {"marks": panel.marks(layout, column), "radius": panel.radius, "title": title}
