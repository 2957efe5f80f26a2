"""Spatial-frequency tuning: its maps, each ring's CSF, and how the peak varies over the field."""

import numpy as np

from vfcortex.field.sectors import sector_names
from vfcortex.reports.kit import scales, wording
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.palette import BAND, MUTED, Colour
from vfcortex.reports.kit.plot import GUIDE, Axes, Style, legend, series
from vfcortex.reports.kit.symbols import field_key, z_key
from vfcortex.reports.visit import maps, tuning_tables
from vfcortex.reports.visit.data import CSF_PREFIX, Panel, VisitView

# Points of height for a metric's maps, and for an eye's curves.
_ROW = 150.0
_CURVES = 100.0
# As many metrics as fit on one page.
_MOST_IN_CLINIC = 3


def draw(document: Document, visit: VisitView) -> None:
    """Add the tuning maps and curves, if any metric besides the slope was measured."""
    measures = [measure for measure in visit.measures() if measure[0] != "slope"]
    if not visit.full:
        # The AUC already shows which cortex responds.
        spare = ("responsive", None) if ("auc", None) in measures else None
        measures = [measure for measure in measures if measure != spare][:_MOST_IN_CLINIC]
    if not measures or all(visit.unreliable.values()):
        return
    flow = Flow(
        document,
        "Spatial-frequency tuning",
        f"{visit.area}. Cortex that does not respond counts as AUC 0, and has no peak frequency.",
        follow=True,
    )
    for metric, frequency in measures:
        _maps(flow, visit, metric, frequency)
    if visit.scored:
        z_key(*flow.take(11, gap=0))
    field_key(*flow.take(13, gap=0), probabilities=False, blind_spot=False)
    if visit.full or len(measures) < _MOST_IN_CLINIC:
        _curves(flow, visit)
    if visit.full:
        tuning_tables.draw(flow, visit)


def _maps(flow: Flow, visit: VisitView, metric: str, frequency: float | None) -> None:
    """One row: each eye's values, and beside them their z-scores."""
    panels = [panel for eye in visit.eyes if (panel := visit.panel(eye, metric, frequency))]
    scale = maps.shading(visit, metric, scored=False)
    flow.need(_ROW + 30)
    page, head = flow.take(26, gap=0)
    strip, title = head.cut_right(170, 10)
    page.text(title, wording.short_name(metric, frequency), size=9.5, bold=True, valign="middle")
    scale.key(page, strip)
    page, box = flow.take(_ROW, gap=4)
    for panel, column in zip(panels, box.columns(len(panels)), strict=True):
        caption, pictures = column.cut_bottom(11)
        left, right = pictures.columns((1, 1.15))
        maps.shaded(page, left, panel, scale, wording.EYE_NAMES[panel.eye])
        if panel.scored:
            maps.z_scores(page, right, panel, maps.z_title(panel))
        elif panel.polar and panel.grids:
            maps.continuous(page, right, panel, scale, "Grey scale")
        line = "" if panel.unreliable else wording.index_line(panel.summary, "md", metric)
        page.label(*caption.centre, line, size=7.5, align="centre", width=caption.width)


def _curves(flow: Flow, visit: VisitView) -> None:
    names = [name for name in visit.sectors if str(name).startswith(CSF_PREFIX)]
    columns = dict(sorted((float(name.removeprefix(CSF_PREFIX)), name) for name in names))
    panels = [panel for eye in visit.eyes if (panel := visit.panel(eye, "auc"))]
    panels = [p for p in panels if not p.unreliable and any(p.column("ring", n) for n in names)]
    if not panels:
        return
    flow.heading(
        "Contrast sensitivity function (CSF) of each ring", keep=len(panels) * (_CURVES + 2) + 13
    )
    entries: list[tuple[str, Style | Colour]] = [("this visit", series(0))]
    if visit.records("csf_band"):
        entries += [("median of controls", GUIDE), ("normal range", BAND)]
    legend(*flow.take(11, gap=2), entries)
    for panel in panels:
        _rings(flow, visit, panel, columns)


def _rings(flow: Flow, visit: VisitView, panel: Panel, columns: dict[float, str]) -> None:
    page, box = flow.take(_CURVES, gap=2)
    rings, frequencies = sector_names("ring"), list(columns)
    x = scales.log(frequencies, label="cpd", ticks=(0.5, 1, 3, 6, 18))
    curves = [panel.column("ring", name) for name in columns.values()]
    for index, (ring, place) in enumerate(zip(rings, box.columns((1.12, 1, 1, 1, 1)), strict=True)):
        y = scales.log(1, 300, label="Sensitivity" * (index == 0), ticks=(1, 3, 10, 30, 100, 300))
        axes = Axes(page, place, x, y, title=f"{panel.eye}  {ring}°")
        band = visit.records("csf_band", eye=panel.eye, area=panel.area, sector=ring)
        band.sort(key=lambda row: row["spatial_frequency"])
        at = [row["spatial_frequency"] for row in band]
        lower, median, upper = (
            10 ** np.array([row.get(name, np.nan) for row in band])
            for name in ("lower", "median", "upper")
        )
        axes.band(at, lower, upper)
        axes.line(at, median, GUIDE)
        curve = 10 ** np.array([values.get(ring, np.nan) for values in curves])
        axes.line(frequencies, curve, series(0))
        axes.points(frequencies, curve, series(0))
        if np.isnan(curve).all():
            page.label(*axes.area.centre, "not measured", size=6.5, colour=MUTED, align="centre")
