"""Maps of a perimeter's grid, as the patient sees the field: right is right, for either eye.

Values are given by point name (``L9U3``), as a dict or a Series. A point with neither a value
nor a mark is drawn as not stimulated if it lies beyond the stimulus, and otherwise as not mapped:
never as normal.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from vfcortex.field import grid
from vfcortex.field.sectors import GRID_PATTERNS, shape
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page, Point
from vfcortex.reports.kit.palette import BLUE, INK, MUTED, RULE, UNKNOWN, WHITE
from vfcortex.reports.kit.symbols import Mark, draw_blind_spot, draw_mark, draw_probability
from vfcortex.reports.kit.text import number, printable, width

# The letters at the left and right ends of the horizontal meridian.
SIDES = {"OD": ("N", "T"), "OS": ("T", "N"), "OU": ("L", "R")}
# Degrees from fixation to the side and to the top of each pattern's frame.
_FRAMES = {"24-2": (30.0, 24.0), "10-2": (10.0, 10.0)}
# Points of width for each of those letters.
_LETTER = 8.0


def titled(page: Page, box: Box, title: str) -> Box:
    """Print a map's title, if it has one, in the top 14 points of a box. Returns the rest."""
    if not title:
        return box
    head, rest = box.cut_top(14)
    x, y = head.centre
    page.label(x, y - 2, title, size=7.5, bold=True, align="centre", width=head.width)
    return rest


def draw_sides(page: Page, eye: str, left: float, right: float, y: float) -> None:
    """Print the nasal and temporal letters outside a map's left and right edges."""
    for x, letter in zip((left - 4.5, right + 4.5), SIDES[eye], strict=True):
        page.label(x, y, letter, size=6.5, bold=True, colour=MUTED, align="centre")


def withheld(page: Page, box: Box, title: str, reason: str) -> None:
    """Say why a map is not there."""
    frame = titled(page, box, title).inset(6, 2)
    page.rect(frame, stroke=RULE, dash=(2, 2))
    page.text(frame.inset(6), reason, size=7.5, colour=MUTED, align="centre", valign="middle")


class FieldMap:
    """The frame of a 24-2 or 10-2 map, for drawing one's own symbols.

    Loop over `cells`, then call `finish`. The map is as large as fits its box.

    Parameters
    ----------
    radius
        The stimulus radius in degrees, drawn as a dashed circle. None for perimetry.
    layout
        ``24-2``, ``24-2-points`` or ``10-2-points``.
    """

    def __init__(
        self,
        page: Page,
        box: Box,
        eye: str,
        *,
        radius: float | None = None,
        title: str = "",
        layout: str = "24-2",
    ) -> None:
        self.page, self.eye, self.radius = page, eye, radius
        self.layout, self.pattern = layout, GRID_PATTERNS[layout]
        self._side, self._top = _FRAMES[self.pattern]
        box = titled(page, box, title)
        self.unit = min((box.width - 2 * _LETTER) / self._side, box.height / self._top) / 2
        self.origin = box.centre[0], box.y + self._top * self.unit

    def at(self, x: float, y: float) -> Point:
        """The place on the page of a place in the field."""
        return self.origin[0] + x * self.unit, self.origin[1] - y * self.unit

    def cell(self, x: float, y: float) -> Box:
        """The grid's square about a point."""
        return Box.around(*self.at(x, y), grid.SPACINGS[self.pattern] * self.unit)

    def cells(
        self, values: Any, marks: Mapping[str, Mark] | None = None
    ) -> Iterator[tuple[Box, Any, bool]]:
        """Yield the square, value (or None) and at-floor flag of each point that was measured.

        The other points' marks are drawn on the way. Blind-spot points with no value stay empty.
        """
        values, marks = dict(values), marks or {}
        for x, y in grid.points(self.eye, self.pattern):
            name = grid.point_name(x, y)
            value = None if pd.isna(values.get(name)) else values[name]
            mark = marks.get(name)
            if mark is Mark.FLOOR or (mark is None and value is not None):
                yield self.cell(x, y), value, mark is Mark.FLOOR
            elif mark or (x, y) not in grid.blind_spot(self.eye):
                beyond = self.radius and not shape(self.layout, name).stimulated(self.radius)
                mark = mark or (Mark.NOT_STIMULATED if beyond else Mark.NOT_MAPPED)
                if mark in (Mark.NOT_MAPPED, Mark.NO_SIGNAL):
                    self.page.rect(self.cell(x, y), fill=UNKNOWN)
                draw_mark(self.page, self.cell(x, y), mark)

    def finish(self) -> None:
        """Draw the meridians, the side letters, the stimulated circle and the blind spot."""
        page, at = self.page, self.at
        frame = Box.around(*self.origin, 2 * self._side * self.unit, 2 * self._top * self.unit)
        page.line([at(-self._side, 0), at(self._side, 0)], colour=INK, width=0.5)
        page.line([at(0, -self._top), at(0, self._top)], colour=INK, width=0.5)
        draw_sides(page, self.eye, frame.x, frame.right, self.origin[1])
        if self.radius and self.radius <= self._side:
            with page.clipped(frame.inset(-1)):
                reach = self.radius * self.unit
                page.circle(*self.origin, reach, stroke=BLUE, width=0.6, dash=(2.5, 1.5))
        for x, _ in grid.blind_spot(self.eye)[:1] if self.pattern == "24-2" else ():
            draw_blind_spot(page, *at(x, -0.2), min(1.5 * self.unit, 5))


def number_map(
    page: Page,
    box: Box,
    eye: str,
    values: Any,
    *,
    marks: Mapping[str, Mark] | None = None,
    radius: float | None = None,
    title: str = "",
    layout: str = "24-2",
    digits: int = 0,
) -> FieldMap:
    """Print each point's number, or its text."""
    field = FieldMap(page, box, eye, radius=radius, title=title, layout=layout)
    cells = list(field.cells(values, marks))
    field.finish()
    for cell, value, at_floor in cells:
        shown = "floor" if at_floor else value if isinstance(value, str) else number(value, digits)
        size, room = min(cell.width * 0.45, 7.5), cell.width * 0.9
        # The stimulated circle passes behind the numbers.
        span = min(width(printable(shown), size), room)
        page.rect(Box.around(*cell.centre, span, size * (1.5 if at_floor else 1)), fill=WHITE)
        if at_floor:
            draw_mark(page, cell, Mark.FLOOR)
        else:
            page.label(*cell.centre, shown, size=size, align="centre", width=room)
    return field


def probability_map(
    page: Page,
    box: Box,
    eye: str,
    p: Any,
    *,
    marks: Mapping[str, Mark] | None = None,
    radius: float | None = None,
    title: str = "",
    layout: str = "24-2",
) -> FieldMap:
    """Draw each point's probability symbol. A point at floor never gets the normal dot."""
    field = FieldMap(page, box, eye, radius=radius, title=title, layout=layout)
    for cell, value, at_floor in field.cells(p, marks):
        if at_floor and (value is None or value >= 0.05):
            draw_mark(page, cell, Mark.FLOOR)
        else:
            draw_probability(page, cell, value)
    field.finish()
    return field
