"""A panel's maps, in whichever layout. An eye with unreliable data is never shaded or scored."""

import math
from typing import Any

import numpy as np

from vfcortex.field import schema
from vfcortex.field.sectors import GRID_PATTERNS
from vfcortex.reports.kit.field import number_map, probability_map, withheld
from vfcortex.reports.kit.grey_scale import GreyScale, grey_scale, grey_scale_key
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import UNKNOWN, Colour
from vfcortex.reports.kit.polar import polar_map
from vfcortex.reports.kit.shading import DEVIATION, Shading
from vfcortex.reports.kit.symbols import Mark, field_key, z_fill
from vfcortex.reports.kit.text import number
from vfcortex.reports.visit.data import Panel, VisitView

_UNRELIABLE = "Not drawn: the data are unreliable."
# Fixed, so that a grey means the same in every report.
_FIXED = {
    "auc": Shading("value", 0, 90, "AUC, % of a standard curve"),
    "sfp": Shading("value", 0.125, 8, "SFp, cpd", 1, logarithmic=True),
    "psft_peak": Shading("value", 0.125, 8, "Preferred frequency, cpd", 1, logarithmic=True),
    "responsive": Shading("value", 0, 1, "Responsive fraction", 1, steps=5),
}
# % signal change. A raw scale never contracts to fit noise, which would make a blind eye bright.
_SMALLEST_STEP = 0.2


def shading(visit: VisitView, metric: str, *, scored: bool) -> Shading:
    """The greys of a metric. Scored slopes are shaded by their deviation."""
    if metric in _FIXED:
        return _FIXED[metric]
    if metric == "slope" and scored:
        return DEVIATION
    rows = visit.sectors
    rows = rows[(rows["metric"] == metric) & (rows["area"] == visit.area)]
    if shown := [frequency for each, frequency in visit.headline if each == metric and frequency]:
        rows = rows[rows["spatial_frequency"].isin(shown)]
    values = rows["value"].dropna().to_numpy(float)
    high = np.quantile(values, 0.9) if len(values) else 0
    step = max(math.ceil(10 * high / Shading.steps) / 10, _SMALLEST_STEP)
    caption = f"Raw value, {schema.UNITS.get(metric, metric)}"
    return Shading("value", 0, Shading.steps * step, caption, 1)


def picture(panel: Panel, scale: Shading) -> GreyScale:
    return grey_scale(panel.rows, scale, radius=panel.radius)


def continuous(page: Page, box: Box, panel: Panel, scale: Shading, title: str = "") -> None:
    """The grey scale."""
    if panel.unreliable:
        withheld(page, box, title, _UNRELIABLE)
    else:
        picture(panel, scale).draw(page, box, title)


def shaded(page: Page, box: Box, panel: Panel, scale: Shading, title: str = "") -> None:
    """The finest sectors, shaded and with their numbers; or, with no sectors, the grey scale."""
    if panel.unreliable or panel.polar is None:
        continuous(page, box, panel, scale, title)
        return
    values = panel.column(panel.polar, scale.column)
    levels = dict(zip(values, scale.levels(np.array([*values.values()])).tolist(), strict=True))
    labels = {sector: number(value, scale.digits) for sector, value in values.items()}
    options = _options(panel, panel.polar, scale.column, title)
    polar_map(page, box, panel.eye, levels=levels, labels=labels, **options)


def z_fills(panel: Panel, layout: str) -> dict[str, Colour]:
    """The background of each z-score."""
    marks = panel.marks(layout, "p")
    return {
        sector: UNKNOWN if marks.get(sector) is Mark.UNJUDGED else z_fill(p)
        for sector, p in panel.column(layout, "p").items()
    }


def z_title(panel: Panel) -> str:
    return "Pattern z-scores" if panel.pattern_only else "z-scores"


def z_scores(page: Page, box: Box, panel: Panel, title: str = "") -> None:
    """The z-score of each of the finest sectors, on a background that darkens as p falls."""
    layout = panel.polar or panel.finest
    z = panel.column(layout, "z")
    if panel.unreliable or not z or layout == "profile":
        withheld(page, box, title, _UNRELIABLE if panel.unreliable else "No sector was scored.")
    elif layout != panel.polar:
        numbers(page, box, panel, layout, "z", title, 1)
    else:
        options = _options(panel, layout, "z", title)
        options["marks"] = {s: mark for s, mark in options["marks"].items() if s not in z}
        labels = {sector: number(value, 1) for sector, value in z.items()}
        polar_map(page, box, panel.eye, fills=z_fills(panel, layout), labels=labels, **options)


def numbers(
    page: Page, box: Box, panel: Panel, layout: str, column: str, title: str, digits: int
) -> None:
    """A column's values, printed in their places."""
    labels = {s: number(value, digits) for s, value in panel.column(layout, column).items()}
    options = _options(panel, layout, column, title)
    if column == "z":  # a place at the floor still has a z-score
        options["marks"] = {s: m for s, m in options["marks"].items() if m is not Mark.FLOOR}
    if layout in GRID_PATTERNS:
        number_map(page, box, panel.eye, labels, **options)
    else:
        polar_map(page, box, panel.eye, labels=labels, **options)


def probabilities(
    page: Page, box: Box, panel: Panel, layout: str, title: str = "", column: str = "p"
) -> None:
    """A map of probability symbols."""
    p = panel.column(layout, column)
    options = _options(panel, layout, column, title)
    if layout in GRID_PATTERNS:
        probability_map(page, box, panel.eye, p, **options)
    else:
        polar_map(page, box, panel.eye, p=p, **options)


def symbol_key(page: Page, box: Box, visit: VisitView, *, probabilities: bool) -> None:
    """The key to the symbols; 27 points high."""
    marks = [mark for mark in Mark if visit.scored or mark is not Mark.UNJUDGED]
    spot = visit.eyes != ["OU"]
    field_key(
        page, box, probabilities=probabilities, marks=marks, blind_spot=spot, radius=visit.radius
    )


def grey_keys(page: Page, box: Box, visit: VisitView, *scales: Shading) -> None:
    """The strips of these shadings, and what a grey scale's blues mean; 26 points high."""
    blues, strips = box.cut_right(215, 10)
    for scale, strip in zip(scales, strips.columns(max(len(scales), 2), 10), strict=False):
        scale.key(page, strip if len(scales) > 1 else strips.cut_left(190)[0])
    grey_scale_key(page, blues, by_atlas=visit.facts.get("mapping") in ("atlas", "hybrid"))


def _options(panel: Panel, layout: str, column: str, title: str) -> dict[str, Any]:
    marks = panel.marks(layout, column)
    return {"layout": layout, "marks": marks, "radius": panel.radius, "title": title}
