"""Response against eccentricity, as in Figure 9 of Chow-Wing-Bom et al. (2025)."""

import numpy as np

from vfcortex.field import schema, sectors
from vfcortex.reports.kit import scales, wording
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.palette import BAND, MUTED, UNKNOWN, Colour, tint
from vfcortex.reports.kit.plot import GUIDE, Axes, Style, legend, series
from vfcortex.reports.visit.data import Panel, VisitView

_RIM = tint(UNKNOWN, 0.45)


def panels_of(visit: VisitView) -> list[list[Panel]]:
    """For each of page one's measures, the reliable eyes that have a profile or rings."""
    measures = sorted(visit.headline, key=lambda measure: measure[1] or 0)
    rows = [[visit.panel(eye, *measure) for eye in visit.eyes] for measure in measures]
    kept = [[p for p in row if p and not p.unreliable and _layout(p)] for row in rows]
    return [row for row in kept if row]


def draw(flow: Flow, visit: VisitView, height: float) -> None:
    """Add a row of plots, each ``height`` points high, for each of page one's measures."""
    rows = panels_of(visit)
    if not rows:
        return
    steps = "1° rings" if _layout(rows[0][0]) == "profile" else "the five rings"
    flow.heading(f"Response against eccentricity, in {steps}", keep=height + 13)
    entries: list[tuple[str, Style | Colour]] = [("this visit, ± 1 SE", series(0))]
    for column, entry in (
        ("expected", ("typical of health", GUIDE)),
        ("normal_lower", ("90% of healthy people", BAND)),
    ):
        if any(panel.column(_layout(panel), column) for row in rows for panel in row):
            entries.append(entry)
    legend(*flow.take(11, gap=2), [*entries, ("rim: unsure", _RIM)])
    for row in rows:
        columns = ("value", "expected", "normal_upper")
        values = [v for p in row for name in columns for v in p.column(_layout(p), name).values()]
        units = schema.UNITS.get(row[0].metric, "").removesuffix(" change")
        x = scales.linear(0, min(visit.radius, sectors.RING_EDGES[-1]), label="Eccentricity, °")
        y = scales.linear(0, 1, values, label=units)
        page, box = flow.take(height, gap=2)
        for panel, place in zip(row, box.columns(len(row), 14), strict=True):
            name = wording.short_name(panel.metric, panel.frequency)
            _plot(Axes(page, place, x, y, title=f"{wording.EYE_NAMES[panel.eye]}, {name}"), panel)


def _layout(panel: Panel) -> str:
    """The 1° rings, unless only the wide ones are there, or only they are scored."""
    column = "p" if panel.scored else "value"
    return next((name for name in ("profile", "ring") if panel.column(name, column)), "")


def _plot(axes: Axes, panel: Panel) -> None:
    layout = _layout(panel)
    names = sectors.sector_names(layout)
    arcs = [arc for name in names if isinstance(arc := sectors.shape(layout, name), sectors.Arc)]
    x = [(arc.inner + min(arc.outer, max(panel.radius, arc.inner))) / 2 for arc in arcs]
    value, se, expected, lower, upper = (
        np.array([panel.column(layout, column).get(name, np.nan) for name in names])
        for column in ("value", "se", "expected", "normal_lower", "normal_upper")
    )
    rim = sectors.rim_start(panel.radius), panel.radius
    axes.band(rim, axes.y.low, axes.y.high, _RIM)
    axes.band(x, lower, upper)
    axes.rule(y=0, style=Style(MUTED, None, width=0.4))
    axes.line(x, expected, GUIDE)
    axes.error_bars(x, value - se, value + se, series(0))
    axes.line(x, value, series(0))
    axes.points(x, value, series(0))
