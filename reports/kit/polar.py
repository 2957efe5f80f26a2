"""Maps of rings, wedges and quadrants, as the patient sees the field.

Rings are drawn about equally wide, as the cortex magnifies them, over a ruler in degrees. Rings
beyond the stimulus are left out.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.field import sectors
from vfcortex.reports.kit.field import draw_sides, titled
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page, Point
from vfcortex.reports.kit.palette import BLACK, MUTED, RULE, UNKNOWN, WHITE, Colour, grey, ink_on
from vfcortex.reports.kit.symbols import LEVELS, Mark, draw_mark, draw_probability

# The unmeasured centre, as a share of the map's radius.
_HOLE = 0.08
# The innermost ring is this many times as wide as the others, so that its numbers fit.
_INNER_WIDTH = 1.6
# Points of height under the map, for its ruler.
_RULER = 11.0
# The whole sector darkens as p falls; with symbols alone, a lost quadrant would read as a streak.
_FLAGGED = (grey(0.93), grey(0.76), grey(0.52), BLACK)


def polar_map(
    page: Page,
    box: Box,
    eye: str,
    layout: str,
    *,
    levels: Any = None,
    fills: Any = None,
    labels: Any = None,
    p: Any = None,
    marks: Mapping[str, Mark] | None = None,
    radius: float | None = None,
    title: str = "",
) -> None:
    """Draw a layout of rings, wedges or quadrants. Each input is a dict or Series by sector name.

    Parameters
    ----------
    levels, fills
        The shade, from 0 (black, lost) to 1; or else a colour.
    labels, p
        Text to print in each sector; or else a probability, printed as its symbol.
    marks
        Sectors with no ordinary value. One that is given nothing at all is drawn as not mapped,
        or as not stimulated if it lies beyond ``radius`` degrees.
    """
    box = titled(page, box, title)
    edges = _edges(radius)
    reach = min(box.width - 18, box.height - _RULER) / 2
    centre = box.centre[0], box.y + reach
    shades = {name: grey(level) for name, level in _given(levels).items()} | _given(fills)
    labels, p, marks = _given(labels), _given(p), marks or {}
    shaded = levels is not None or fills is not None
    ring_width = reach * (1 - _HOLE) / (len(edges) - 2 + _INNER_WIDTH)
    side = min(ring_width, 16)
    size = min(side * 0.62, 8)
    texts = []
    for name in sectors.sector_names(layout):
        arc = sectors.shape(layout, name)
        assert isinstance(arc, sectors.Arc)
        if arc.inner > edges[-2]:
            continue
        radii = _radius(arc.inner, reach, edges), _radius(arc.outer, reach, edges)
        outline = centre, radii, arc.start, arc.span
        mark = marks.get(name)
        if mark is None and not (name in shades or name in labels or name in p):
            beyond = radius is not None and not arc.stimulated(radius)
            mark = Mark.NOT_STIMULATED if beyond else Mark.NOT_MAPPED
        level = sum(p.get(name, 1) < limit for limit in LEVELS) if name not in labels else 0
        flagged = level > 0 and mark in (None, Mark.FLOOR) and not shaded
        fill = _FLAGGED[level - 1] if flagged else _fill(mark, shades.get(name, WHITE), shaded)
        page.sector(*outline, fill=fill, stroke=RULE, width=0.5)
        middle = _middle(centre, sum(radii) / 2, arc.start + min(arc.span, 180) / 2)
        if mark is Mark.NOT_STIMULATED:
            with page.clipped_to_sector(*outline):
                page.hatch(Box.around(*centre, 2 * radii[1]), colour=RULE)
        elif flagged:
            draw_probability(page, Box.around(*middle, side), p[name])
        elif mark:
            draw_mark(page, Box.around(*middle, min(side, 12)), mark, on=fill)
        elif name in labels:
            place, room = middle, (radii[1] - radii[0]) * 1.2
            if layout == "ring-quadrant" and ring_width < 3 * size:
                place, room = _beside_meridian(centre, middle, 1.4 * size)
            texts.append((place, labels[name], ink_on(fill), room))
        elif name in p:
            draw_probability(page, Box.around(*middle, side), p[name])
    # Numbers come last, or the next ring's fill could cut a digit.
    for place, label, ink, room in texts:
        page.label(*place, label, size=size, colour=ink, align="centre", width=room)
    # Left white, the unmeasured centre would look like foveal sparing.
    with page.clipped_to_sector(centre, (0, _HOLE * reach), 0, 360):
        page.hatch(Box.around(*centre, 2 * _HOLE * reach), colour=MUTED, step=2)
    draw_sides(page, eye, centre[0] - reach, centre[0] + reach, centre[1])
    _ruler(page, centre, reach, edges)


def _edges(radius: float | None) -> list[float]:
    """The edges of the rings that were stimulated, in degrees."""
    if radius is None:
        return list(sectors.RING_EDGES)
    outer = [b for a, b in sectors.RINGS.values() if sectors.Arc(a, b).stimulated(radius)]
    return [sectors.RING_EDGES[0], *([min(b, radius) for b in outer] or sectors.RING_EDGES[1:2])]


def _fill(mark: Mark | None, shade: Colour, shaded: bool) -> Colour:
    if mark is None:
        return shade
    if mark in (Mark.NOT_MAPPED, Mark.NO_SIGNAL):
        return UNKNOWN
    return {Mark.FLOOR: BLACK, Mark.UNJUDGED: UNKNOWN}.get(mark, WHITE) if shaded else WHITE


def _given(values: Any) -> dict[str, Any]:
    pairs = {} if values is None else dict(values)
    return {name: v for name, v in pairs.items() if isinstance(v, tuple) or not pd.isna(v)}


def _radius(eccentricity: float, reach: float, edges: list[float]) -> float:
    """The distance on the page, in points, of an eccentricity from the map's centre."""
    steps = np.cumsum([0, _INNER_WIDTH, *[1] * (len(edges) - 2)])
    share = float(np.interp(eccentricity, edges, steps / steps[-1]))
    return reach * (_HOLE + (1 - _HOLE) * share)


def _middle(centre: Point, radius: float, angle: float) -> Point:
    turn = math.radians(angle)
    return centre[0] + radius * math.cos(turn), centre[1] - radius * math.sin(turn)


def _beside_meridian(centre: Point, middle: Point, offset: float) -> tuple[Point, float]:
    """A label's place and width beside the vertical meridian, where its ring runs along it."""
    dx, dy = middle[0] - centre[0], middle[1] - centre[1]
    across = min(offset, abs(dx))
    down = math.sqrt(dx**2 + dy**2 - across**2)
    place = centre[0] + math.copysign(across, dx), centre[1] + math.copysign(down, dy)
    return place, 2 * across - 1


def _ruler(page: Page, centre: Point, reach: float, edges: list[float]) -> None:
    y = centre[1] + reach + 3
    ends = [centre[0] + _radius(edge, reach, edges) for edge in edges]
    page.line([(ends[0], y), (ends[-1], y)], colour=MUTED, width=0.4)
    roomy = ends[-1] - ends[-2] >= 9.5
    for index, (x, edge) in enumerate(zip(ends, edges, strict=True)):
        page.line([(x, y - 1.5), (x, y)], colour=MUTED, width=0.4)
        if roomy or index % 2:
            name = f"{edge:g}" + "°" * (x == ends[-1])
            page.label(x, y + 4.5, name, size=5, colour=MUTED, align="centre")
