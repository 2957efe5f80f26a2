"""Axes, what is plotted on them, and legends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from vfcortex.arrays import Array
from vfcortex.reports.kit import text
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import MARKERS, Page, Point
from vfcortex.reports.kit.palette import BAND, INK, MUTED, PANEL, SERIES, Colour
from vfcortex.reports.kit.scales import Scale

_TICK_SIZE = 6.5
_DASHES = ((), (4, 2), (1, 1.5), (5, 1.5, 1, 1.5))


@dataclass(frozen=True)
class Style:
    """How a series looks. A ``width`` of 0 has no line, and a ``marker`` of None no marker."""

    colour: Colour = INK
    marker: str | None = "circle"
    dash: tuple[float, ...] = ()
    width: float = 1.0
    size: float = 3.6
    hollow: bool = False


PLAIN = Style()
GUIDE = Style(MUTED, None, (2, 2), 0.5)


def series(index: int, *, marker: bool = True) -> Style:
    """The style of the nth series, distinct in colour, marker and dash."""
    shape = MARKERS[index % len(MARKERS)] if marker else None
    return Style(SERIES[index % len(SERIES)], shape, _DASHES[index % len(_DASHES)])


class Axes:
    """A plot that fills a box, its ticks, labels and title included.

    Missing values are skipped, and nothing is drawn beyond the axes.

    Attributes
    ----------
    area
        The box that the data are drawn in.
    """

    def __init__(
        self, page: Page, box: Box, x: Scale, y: Scale, *, title: str = "", square: bool = False
    ) -> None:
        self.page, self.x, self.y = page, x, y
        widest = max((text.width(text.printable(n), _TICK_SIZE) for _, n in y.ticks), default=0)
        ticks = min(max(widest, 14), box.width * 0.4)
        left, top = ticks + 5 + (11 if y.label else 0), 15 if title else 4
        width, height = box.width - left - 5, box.height - top - (24 if x.label else 13)
        if square:
            width = height = min(width, height)
        self.area = area = Box(box.x + left, box.y + top, width, height)
        page.label(area.x, box.y + 5, title, size=7.5, bold=True, width=box.right - area.x)
        self._ticks(ticks, box)
        corners = [(area.x, area.y), (area.x, area.bottom), (area.right, area.bottom)]
        page.line(corners, colour=MUTED)
        across, down = area.centre
        style: dict[str, Any] = {"size": 7, "colour": MUTED, "align": "centre"}
        page.label(across, area.bottom + 19, x.label, width=width + 10, **style)
        page.label(box.x + 4, down, y.label, width=height + 8, upright=True, **style)

    def at(self, x: Any, y: Any) -> Point:
        """The place on the page of one data point."""
        across, down = self._place(x, y)[0]
        return float(across), float(down)

    def line(self, x: Any, y: Any, style: Style = PLAIN) -> None:
        """A line, broken where a value is missing."""
        with self.page.clipped(self.area.inset(-1)):
            for run in _runs(self._place(x, y)):
                self.page.line(run, colour=style.colour, width=style.width, dash=style.dash)

    def points(self, x: Any, y: Any, style: Style = PLAIN) -> None:
        """A marker at each point."""
        inside = self.area.inset(-0.5)
        for across, down in self._place(x, y).tolist():
            if inside.x <= across <= inside.right and inside.y <= down <= inside.bottom:
                _marker(self.page, across, down, style)

    def band(self, x: Any, lower: Any, upper: Any, colour: Colour = BAND) -> None:
        """Fill between two curves."""
        with self.page.clipped(self.area):
            for run in _runs(np.hstack([self._place(x, lower), self._place(x, upper)])):
                outline = [(a, b) for a, b, _, _ in run] + [(c, d) for _, _, c, d in run[::-1]]
                self.page.polygon(outline, fill=colour)

    def error_bars(
        self, at: Any, lower: Any, upper: Any, style: Style = PLAIN, *, horizontal: bool = False
    ) -> None:
        """Bars from ``lower`` to ``upper``, at these x (or, if horizontal, these y)."""
        ends = [self._place(*((end, at) if horizontal else (at, end))) for end in (lower, upper)]
        with self.page.clipped(self.area):
            for run in _runs(np.hstack(ends)):
                for a, b, c, d in run:
                    self.page.line([(a, b), (c, d)], colour=style.colour, width=0.7)

    def rule(self, *, x: Any = None, y: Any = None, style: Style = GUIDE, label: str = "") -> None:
        """A line right across the plot, at an x or at a y."""
        area, page = self.area, self.page
        share = float((self.y.fraction(y) if x is None else self.x.fraction(x))[0])
        if not 0 <= share <= 1:
            return
        if x is None:
            level = area.bottom - share * area.height
            ends, anchor = [(area.x, level), (area.right, level)], (area.right, level - 5)
        else:
            place = area.x + share * area.width
            ends = [(place, area.y), (place, area.bottom)]
            anchor = (place + (-3 if share > 0.5 else 3), area.y + 4)
        page.line(ends, colour=style.colour, width=style.width, dash=style.dash)
        page.label(
            *anchor,
            label,
            size=6,
            colour=style.colour,
            align="right" if x is None or share > 0.5 else "left",
            width=area.width / 2,
        )

    def _place(self, x: Any, y: Any) -> Array:
        across, up = np.broadcast_arrays(self.x.fraction(x), self.y.fraction(y))
        shares = np.clip(np.column_stack([across, 1 - up]), -20, 20)
        return shares * (self.area.width, self.area.height) + (self.area.x, self.area.y)

    def _ticks(self, room: float, box: Box) -> None:
        """Every tick is drawn, but a label is left out where it would touch the one before."""
        page, area, last = self.page, self.area, -np.inf
        style: dict[str, Any] = {"size": _TICK_SIZE, "colour": MUTED}
        for value, name in self.y.ticks:
            y = area.bottom - (value - self.y.low) / (self.y.high - self.y.low) * area.height
            page.line([(area.x, y), (area.right, y)], colour=PANEL)
            page.line([(area.x - 2, y), (area.x, y)], colour=MUTED)
            if abs(y - last) >= _TICK_SIZE + 0.5:
                page.label(area.x - 4, y, name, align="right", width=room, **style)
                last = y
        last = -np.inf
        widest = max(area.width / max(len(self.x.ticks), 1) - 3, 42)
        for value, name in self.x.ticks:
            x = area.x + (value - self.x.low) / (self.x.high - self.x.low) * area.width
            page.line([(x, area.bottom), (x, area.bottom + 2)], colour=MUTED)
            half = min(text.width(text.printable(name), _TICK_SIZE), widest) / 2
            x = min(x, box.right - half)
            if x - half >= last + 2:
                page.label(x, area.bottom + 8, name, align="centre", width=widest, **style)
                last = x + half


def legend(
    page: Page, box: Box, entries: Sequence[tuple[str, Style | Colour]], *, size: float = 7
) -> float:
    """Name series (a `Style`) and bands (a colour), in rows 11 points high. Returns the height."""
    x, y = box.x, box.y + 5.5
    for name, style in entries:
        span = min(text.width(text.printable(name), size), box.width - 20)
        if x > box.x and x + 20 + span > box.right:
            x, y = box.x, y + 11
        if isinstance(style, Style):
            if style.width:
                ends = [(x, y), (x + 16, y)]
                page.line(ends, colour=style.colour, width=style.width, dash=style.dash)
            _marker(page, x + 8, y, style)
        else:
            page.rect(Box(x, y - 3.5, 16, 7), fill=style)
        x += 32 + page.label(x + 20, y, name, size=size, width=box.width - 20)
    return y + 5.5 - box.y


def _marker(page: Page, x: float, y: float, style: Style) -> None:
    if style.marker:
        page.marker(x, y, style.marker, size=style.size, colour=style.colour, hollow=style.hollow)


def _runs(rows: Array) -> list[list[Any]]:
    """Stretches of consecutive rows that have no missing value."""
    pairs = ((all(map(math.isfinite, row)), row) for row in rows.tolist())
    return [[row for _, row in run] for whole, run in groupby(pairs, lambda p: p[0]) if whole]
