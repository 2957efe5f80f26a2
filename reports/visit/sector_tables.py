"""Page one's numbers for whole rings and quadrants: each eye's, and one eye against the other."""

import math

from vfcortex.field import sectors
from vfcortex.field.summarise import FLOOR_Z
from vfcortex.reports.kit import text, wording
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import BAND, MUTED, RULE, WHITE, ink_on
from vfcortex.reports.kit.shading import DEVIATION
from vfcortex.reports.kit.symbols import Mark
from vfcortex.reports.kit.text import MISSING, number
from vfcortex.reports.kit.verdicts import verdict_words
from vfcortex.reports.visit import maps
from vfcortex.reports.visit.data import Panel, VisitView

_QUADRANTS = ("upper-left", "upper-right", "lower-left", "lower-right")
_SIDES = {"OS": "Left eye against right", "OD": "Right eye against left"}
# In points.
_SIZE = 7.5
_HEADING = 16.0
_DIFFERENCES = 23.0


def rings_and_quadrants(page: Page, box: Box, panels: list[Panel]) -> None:
    """A row for each ring and quadrant, and a column of z-scores, or raw values, for each panel."""
    panels = sorted(panels, key=lambda panel: panel.frequency or 0)
    places, scored = _places(panels[0]), any(panel.scored for panel in panels)
    height = min((box.height - 28) / max(len(places), 1), 14)
    shares = (1.9, *[1.0] * len(panels))
    head, box = box.cut_top(22)
    corner, *names = head.columns(shares, 1)
    page.text(corner, "z-score" if scored else "Raw value", size=7, bold=True, valign="bottom")
    for panel, cell in zip(panels, names, strict=True):
        name = f"{panel.frequency:.3g}\ncpd" if panel.frequency else panel.metric.upper()[:4]
        page.text(cell, name, size=7, colour=MUTED, align="centre", valign="bottom")
    for layout, sector in places:
        if sector == _QUADRANTS[0]:
            box = box.cut_top(4)[1]
        row, box = box.cut_top(height)
        label, *cells = row.columns(shares, 1)
        page.line([(row.x, row.y), (row.right, row.y)], colour=BAND, width=0.4)
        page.label(label.x, label.centre[1], _name(layout, sector), size=7, width=label.width)
        for panel, cell in zip(panels, cells, strict=True):
            value = panel.column(layout, "z" if scored else "value").get(sector)
            fill = maps.z_fills(panel, layout).get(sector, WHITE)
            page.rect(cell.inset(0, 0.5), fill=fill)
            at_floor = not scored and panel.marks(layout).get(sector) is Mark.FLOOR
            shown, ink = "< floor" if at_floor else number(value, 1), ink_on(fill)
            room = cell.width - 3 * at_floor
            page.label(*cell.centre, shown, size=_SIZE, colour=ink, align="centre", width=room)


def between_eyes_height(visit: VisitView, width: float) -> float:
    """The height, in points, that `between_eyes` needs."""
    words = text.height(_fellow_verdicts(visit), width, _SIZE)
    return _HEADING + words + _DIFFERENCES * bool(_pair(visit))


def between_eyes(page: Page, box: Box, visit: VisitView) -> None:
    """Each eye's verdict against its fellow, and their difference in each ring and quadrant."""
    page.line([(box.x, box.y), (box.right, box.y)], colour=RULE)
    head, box = box.cut_top(_HEADING)
    page.label(head.x, head.y + 9, "Between the eyes", size=9, bold=True)
    if pair := _pair(visit):
        strip, box = box.cut_bottom(_DIFFERENCES)
        places = _places(pair[0])
        label, *cells = strip.columns((1.5, *[1.0] * len(places)))
        name = f"Left less right,\ndB at {wording.short_name('slope', pair[0].frequency)}"
        page.text(label, name, size=7, colour=MUTED, valign="middle")
        for place, cell in zip(places, cells, strict=True):
            x, room = cell.centre[0], cell.width - 2
            page.label(
                x, cell.y + 7, _name(*place), size=7, colour=MUTED, align="centre", width=room
            )
            page.label(x, cell.y + 17, _difference(*pair, *place), size=8, align="centre")
    page.text(box, _fellow_verdicts(visit), size=_SIZE)


def _fellow_verdicts(visit: VisitView) -> str:
    lines = []
    for eye, name in _SIDES.items():
        row = visit.record("overall", eye=eye)
        if "fellow_verdict" in row:
            why = row.get("fellow_reason", "") if row["fellow_verdict"] != "within" else ""
            lines.append(f"{name}: {verdict_words(row['fellow_verdict'])}. {wording.sentence(why)}")
    untested = "The difference between the eyes was not tested against norms."
    return "\n".join(lines) or untested


def _pair(visit: VisitView) -> tuple[Panel, Panel] | None:
    """The left and right eyes' slopes at the leading frequency."""
    metric, frequency = visit.headline[0]
    left, right = (visit.panel(eye, metric, frequency) for eye in _SIDES)
    return (left, right) if metric == "slope" and left and right and _places(left) else None


def _difference(left: Panel, right: Panel, layout: str, sector: str) -> str:
    """The ratio of the eyes' responses in dB, or a bound on it if one is at the noise floor."""
    at_floor, values = [], []
    for panel in (left, right):
        at_floor.append(panel.marks(layout).get(sector) is Mark.FLOOR)
        column, factor = ("se", FLOOR_Z) if at_floor[-1] else ("value", 1.0)
        values.append(factor * panel.column(layout, column).get(sector, math.nan))
    deviations = (panel.column(layout, "deviation").get(sector, 0) for panel in (left, right))
    if all(at_floor) or max(deviations) <= DEVIATION.dark:
        return "both low"  # a ratio of next to nothing is noise
    if not all(value > 0 for value in values):
        return MISSING
    bound = "< " if at_floor[0] else "> " if at_floor[1] else ""
    return bound + number(20 * math.log10(values[0] / values[1]), 1, signed=True)


def _places(panel: Panel) -> list[tuple[str, str]]:
    rings = [name for name in sectors.RINGS if sectors.shape("ring", name).stimulated(panel.radius)]
    groups = {"ring": rings, "quadrant": _QUADRANTS}
    return [(layout, name) for layout in groups if panel.has(layout) for name in groups[layout]]


def _name(layout: str, sector: str) -> str:
    if layout == "ring":
        return f"{sector.replace('-', '–')}°"
    return sector.replace("-", " ").capitalize()
