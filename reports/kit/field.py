"""24-2 maps, drawn as the patient sees the field: right is right and up is up, for either eye.

Values are given by point name (``L9U3``), as a dict or a Series. A point with neither a value
nor a mark is drawn as not stimulated if it lies beyond the stimulus, and otherwise as not mapped:
never as normal.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from vfcortex.field import grid
from vfcortex.field.sectors import Square
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page, Point
from vfcortex.reports.kit.palette import BLACK, BLUE, INK, MUTED, RULE, UNKNOWN, WHITE, grey
from vfcortex.reports.kit.symbols import Mark, draw_blind_spot, draw_mark, draw_probability
from vfcortex.reports.kit.text import number, printable, width

# The letters at the left and right ends of the horizontal meridian.
SIDES = {"OD": ("N", "T"), "OS": ("T", "N"), "OU": ("L", "R")}
_REACH = 30.0
_LETTER = 8.0


class FieldMap:
    """The frame of a 24-2 map, for drawing one's own symbols.

    Loop over `cells`, then call `finish`. A box 16 points wider than 1.25 times its height
    (less 14 points for a title) is filled exactly; any other is filled as far as it can be.

    Parameters
    ----------
    radius
        The stimulus radius in degrees, drawn as a dashed circle. None for perimetry.
    """

    def __init__(
        self, page: Page, box: Box, eye: str, *, radius: float | None = None, title: str = ""
    ) -> None:
        self.page, self.eye, self.radius = page, eye, radius
        if title:
            head, box = box.cut_top(14)
            x, y = head.centre
            page.label(x, y - 2, title, size=7.5, bold=True, align="centre", width=head.width)
        self.unit = min((box.width - 2 * _LETTER) / (2 * _REACH), box.height / 48)
        self.origin = box.centre[0], box.y + 24 * self.unit

    def at(self, x: float, y: float) -> Point:
        """The place on the page of a place in the field."""
        return self.origin[0] + x * self.unit, self.origin[1] - y * self.unit

    def cell(self, x: float, y: float) -> Box:
        """The 6 degree square about a point."""
        return Box.around(*self.at(x, y), grid.SPACING * self.unit)

    def cells(
        self, values: Any, marks: Mapping[str, Mark] | None = None
    ) -> Iterator[tuple[Box, Any, bool]]:
        """Yield the square, value (or None) and at-floor flag of each point that was measured.

        The other points' marks are drawn on the way. Blind-spot points with no value stay empty.
        """
        values, marks = dict(values), marks or {}
        for x, y in grid.points(self.eye):
            name = grid.point_name(x, y)
            value = None if pd.isna(values.get(name)) else values[name]
            mark = marks.get(name)
            if mark is Mark.FLOOR or (mark is None and value is not None):
                yield self.cell(x, y), value, mark is Mark.FLOOR
            elif mark or (x, y) not in grid.blind_spot(self.eye):
                beyond = self.radius is not None and not Square(x, y).stimulated(self.radius)
                mark = mark or (Mark.NOT_STIMULATED if beyond else Mark.NOT_MAPPED)
                if mark in (Mark.NOT_MAPPED, Mark.NO_SIGNAL):
                    self.page.rect(self.cell(x, y), fill=UNKNOWN)
                draw_mark(self.page, self.cell(x, y), mark)

    def finish(self) -> None:
        """Draw the meridians, the side letters, the stimulated circle and the blind spot."""
        page, at = self.page, self.at
        page.line([at(-_REACH, 0), at(_REACH, 0)], colour=INK, width=0.5)
        page.line([at(0, -24), at(0, 24)], colour=INK, width=0.5)
        for sign, letter in zip((-1, 1), SIDES[self.eye], strict=True):
            x, y = at(sign * _REACH, 0)
            page.label(x + sign * 4.5, y, letter, size=6.5, bold=True, colour=MUTED, align="centre")
        if self.radius:
            with page.clipped(Box.around(*self.origin, 2 * _REACH * self.unit, 49 * self.unit)):
                reach = self.radius * self.unit
                page.circle(*self.origin, reach, stroke=BLUE, width=0.6, dash=(2.5, 1.5))
        for x, _ in grid.blind_spot(self.eye)[:1]:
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
    digits: int = 0,
) -> FieldMap:
    """Print each point's number, or its text."""
    field = FieldMap(page, box, eye, radius=radius, title=title)
    cells = list(field.cells(values, marks))
    field.finish()
    for cell, value, at_floor in cells:
        shown = "floor" if at_floor else value if isinstance(value, str) else number(value, digits)
        size, room = min(cell.width * 0.42, 7.5), cell.width * 0.84
        # The stimulated circle passes behind the numbers.
        span = min(width(printable(shown), size), room)
        page.rect(Box.around(*cell.centre, span, size * (1.5 if at_floor else 1)), fill=WHITE)
        if at_floor:
            draw_mark(page, cell, Mark.FLOOR)
        else:
            page.label(*cell.centre, shown, size=size, align="centre", width=room)
    return field


def grey_map(
    page: Page,
    box: Box,
    eye: str,
    levels: Any,
    *,
    marks: Mapping[str, Mark] | None = None,
    radius: float | None = None,
    title: str = "",
) -> FieldMap:
    """Shade each point by its level, from 0 (black, lost) to 1. A point at floor is black."""
    field = FieldMap(page, box, eye, radius=radius, title=title)
    unjudged = (name for name, mark in (marks or {}).items() if mark is Mark.UNJUDGED)
    page.rect(*(field.cell(*grid.point_position(name)) for name in unjudged), fill=UNKNOWN)
    for cell, level, at_floor in field.cells(levels, marks):
        page.rect(cell, fill=BLACK if at_floor else grey(level), stroke=RULE, width=0.3)
        if at_floor:
            draw_mark(page, Box.around(*cell.centre, min(cell.width, 11)), Mark.FLOOR, on=BLACK)
    field.finish()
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
) -> FieldMap:
    """Draw each point's probability symbol. A point at floor never gets the normal dot."""
    field = FieldMap(page, box, eye, radius=radius, title=title)
    for cell, value, at_floor in field.cells(p, marks):
        if at_floor and (value is None or value >= 0.05):
            draw_mark(page, cell, Mark.FLOOR)
        else:
            draw_probability(page, cell, value)
    field.finish()
    return field
