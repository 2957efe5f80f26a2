"""A panel's maps, in whichever layout. An eye with unreliable data is never shaded or scored."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from vfcortex.arrays import Array
from vfcortex.field import schema
from vfcortex.reports.kit.field import grey_map, number_map, probability_map
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import MUTED, RULE
from vfcortex.reports.kit.polar import polar_map
from vfcortex.reports.kit.symbols import Mark, field_key, grey_key
from vfcortex.reports.kit.text import number
from vfcortex.reports.visit.data import Panel, VisitView

_STEPS = 6


@dataclass(frozen=True)
class Shading:
    """A grey scale: which column it shows, and the values that are darkest and lightest."""

    column: str
    dark: float
    light: float
    caption: str
    digits: int = 0
    logarithmic: bool = False
    steps: int = _STEPS

    def levels(self, values: Array) -> Array:
        if self.logarithmic:
            return np.log(np.maximum(values / self.dark, 1)) / math.log(self.light / self.dark)
        return (values - self.dark) / (self.light - self.dark)

    def key(self, page: Page, box: Box) -> None:
        space = np.geomspace if self.logarithmic else np.linspace
        labels = [
            f"{v:.3g}".replace("-", "−") for v in space(self.dark, self.light, self.steps + 1)
        ]
        grey_key(page, box, [f"≤{labels[0]}", *labels[1:-1], f"≥{labels[-1]}"], self.caption)


# Fixed scales, so that a grey means the same in every report.
_DEVIATION = Shading("deviation", -18, 0, "dB from normal; −6 is half the normal response")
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
        return _DEVIATION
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


def withheld(page: Page, box: Box, title: str, reason: str) -> None:
    """Say why a map is not there."""
    if title:
        head, box = box.cut_top(14)
        x, y = head.centre
        page.label(x, y - 2, title, size=7.5, bold=True, align="centre", width=head.width)
    frame = box.inset(6, 2)
    page.rect(frame, stroke=RULE, dash=(2, 2))
    page.text(frame.inset(6), reason, size=7.5, colour=MUTED, align="centre", valign="middle")
