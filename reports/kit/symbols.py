"""What a map prints in place of a value, its probability symbols, and their keys."""

from collections.abc import Iterable, Mapping, Sequence
from enum import Enum

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.field.summarise import MAX_DROPOUT
from vfcortex.reports.kit import text
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import (
    BLACK,
    BLUE,
    INK,
    MUTED,
    RULE,
    UNKNOWN,
    WHITE,
    Colour,
    grey,
    ink_on,
)

# The probabilities that a perimeter's symbols mark.
LEVELS = (0.05, 0.02, 0.01, 0.005)
# Behind a z-score, by how many of those levels it passes.
_Z_FILLS = (WHITE, grey(0.9), grey(0.74), grey(0.42), BLACK)


class Mark(Enum):
    """Why a place has no ordinary value."""

    FLOOR = "< floor: no response above noise"
    NOT_STIMULATED = "not stimulated"
    NOT_MAPPED = "not mapped, or no value"
    NO_SIGNAL = "no MR signal"
    UNJUDGED = "norms cannot judge"


# The numeric columns that decide the marks.
_MARK_COLUMNS = ("value", "dropout", "p", "pattern_p", "informative", "responds")
_STATUS_MARKS = (Mark.FLOOR, Mark.NOT_STIMULATED, Mark.NOT_MAPPED, Mark.NO_SIGNAL)


def by_layout(rows: pd.DataFrame, more: Iterable[str] = ()) -> dict[str, dict[str, Array]]:
    """Each layout's ``sector``, ``status``, the numbers that marks rest on, and ``more`` numbers.

    They are plain arrays, because a report looks values up far too often to go through pandas.
    """
    present = set(rows.columns)
    names = present.intersection((*_MARK_COLUMNS, *more))
    arrays = {name: rows[name].to_numpy(float, na_value=np.nan) for name in names}
    arrays |= {name: rows[name].to_numpy(str) for name in present & {"sector", "status"}}
    layouts = rows["layout"].to_numpy(str) if "layout" in present else np.full(len(rows), "")
    chosen = {layout: layouts == layout for layout in dict.fromkeys(layouts.tolist())}
    return {
        layout: {name: array[own] for name, array in arrays.items()}
        for layout, own in chosen.items()
    }


def marks_of(rows: pd.DataFrame | Mapping[str, Array], column: str = "value") -> dict[str, Mark]:
    """The marks, by sector, on a map of this column of one layout's rows.

    On a map of scores, a sector is marked so that it looks neither normal nor lost if the norms
    lack it, if healthy cortex is silent there, or if even a blind one would pass. In the last case
    it still has a deviation to show, provided that it responds.
    """
    if isinstance(rows, pd.DataFrame):
        parts = (marks_of(part, column) for part in by_layout(rows).values())
        return {sector: mark for part in parts for sector, mark in part.items()}
    missing = np.full(len(rows["sector"]), np.nan)
    status = rows.get("status", np.full(len(missing), "ok"))
    marks = np.full(len(missing), None)
    marks[status == "floor"] = Mark.FLOOR
    if column != "value":
        p = rows.get("pattern_p" if column.startswith("pattern") else "p", missing)
        doubtful = (rows.get("informative", missing) == 0) & ~(p < LEVELS[0])
        doubtful &= (status == "floor") | (column in ("p", "pattern_p"))
        unscored = np.isfinite(rows.get("value", missing)) & np.isnan(p) & ("p" in rows)
        silent_in_health = rows.get("responds", missing) == 0
        marks[doubtful | unscored | silent_in_health] = Mark.UNJUDGED
    marks[status == "not-stimulated"] = Mark.NOT_STIMULATED
    marks[status == "not-mapped"] = Mark.NOT_MAPPED
    marks[(status == "not-mapped") & (rows.get("dropout", missing) > MAX_DROPOUT)] = Mark.NO_SIGNAL
    return {name: mark for name, mark in zip(rows["sector"].tolist(), marks, strict=True) if mark}


def draw_mark(page: Page, cell: Box, mark: Mark, *, on: Colour = WHITE) -> None:
    """Draw a mark in a square cell whose background is ``on``."""
    (x, y), side = cell.centre, cell.width
    if mark is Mark.NOT_STIMULATED:
        page.hatch(cell, colour=RULE)
    elif mark is Mark.FLOOR:
        ink = ink_on(on)
        if side < 14:
            page.label(x, y, "<", size=side * 0.6, colour=ink, align="centre")
        else:
            size = min(side * 0.33, 6.5)
            page.label(x, y - size * 0.55, "<", size=size * 1.1, colour=ink, align="centre")
            page.label(x, y + size * 0.5, "floor", size=size, colour=ink, align="centre")
    elif mark is Mark.UNJUDGED:
        # Light, so that a run of them is not taken for a defect.
        half = min(max(side * 0.2, 2.2), 4)
        page.circle(x, y, half, fill=WHITE, stroke=BLUE, width=0.6)
        page.line([(x - half, y + half), (x + half, y - half)], colour=BLUE, width=0.6)
    else:
        frame = Box.around(x, y, min(side * 0.72, 12))
        page.rect(frame, fill=UNKNOWN, stroke=BLUE, width=0.6)
        if mark is Mark.NOT_MAPPED:
            page.label(x, y, "?", size=frame.width * 0.8, bold=True, colour=BLUE, align="centre")
        else:
            page.line([(frame.x, frame.y), (frame.right, frame.bottom)], colour=BLUE, width=0.8)
            page.line([(frame.x, frame.bottom), (frame.right, frame.y)], colour=BLUE, width=0.8)


def draw_probability(page: Page, cell: Box, p: float) -> None:
    """A perimeter's symbol: a dot if p is 5% or more, and darker squares as it falls."""
    level = sum(p < limit for limit in LEVELS)
    square = Box.around(*cell.centre, min(cell.width * 0.66, 15))
    if level == 0:
        page.rect(Box.around(*cell.centre, max(square.width * 0.12, 1.1)), fill=BLACK)
    elif level == 4:
        page.rect(square, fill=BLACK)
    elif level == 3:
        page.rect(square, fill=BLACK)
        page.rect(*_dots(square, 3, 0.5), fill=WHITE)
    else:
        page.rect(*_dots(square, level + 1, 0.36 if level == 1 else 0.6), fill=BLACK)


def z_fill(p: float) -> Colour:
    """The background of a z-score: white if p is 5% or more, and darker as it falls."""
    return _Z_FILLS[sum(p < limit for limit in LEVELS)]


def z_key(page: Page, box: Box, caption: str = "Behind a z-score:") -> None:
    """The key to `z_fill`, in a row 11 points high."""
    y = box.y + 5.5
    x = box.x + 8 + page.label(box.x, y, caption, size=6.5)
    names = ["p ≥ 5%", *(f"p < {100 * level:g}%" for level in LEVELS), "a loss could be missed"]
    for name, fill in zip(names, (*_Z_FILLS, UNKNOWN), strict=True):
        page.rect(Box(x, y - 3.5, 14, 7), fill=fill, stroke=RULE, width=0.3)
        x += 28 + page.label(x + 18, y, name, size=6.5)


def _dots(square: Box, count: int, share: float) -> list[Box]:
    return [Box.around(*cell.centre, cell.width * share) for cell in square.grid(count, count)]


def draw_blind_spot(page: Page, x: float, y: float, size: float) -> None:
    """A perimeter's small triangle, left open so that it cannot be taken for a defect."""
    page.marker(x, y, "triangle", size=size, colour=INK, hollow=True)


def field_key(
    page: Page,
    box: Box,
    *,
    probabilities: bool = True,
    marks: Iterable[Mark] = _STATUS_MARKS,
    blind_spot: bool = True,
    radius: float | None = None,
) -> float:
    """The key to the maps' symbols, in rows 13 points high. Returns the height used."""
    entries: list[tuple[str, object]] = []
    if probabilities:
        entries += [("p ≥ 5%", 1.0), *((f"p < {100 * p:g}%", p * 0.99) for p in LEVELS)]
    wanted = set(marks)
    entries += [(mark.value.removeprefix("< "), mark) for mark in Mark if mark in wanted]
    entries += [("blind spot", "spot")] * blind_spot
    entries += [(f"edge of stimulus, {radius:g}°", "edge")] if radius else []
    x, y = box.x, box.y + 6.5
    for name, symbol in entries:
        if x > box.x and x + 14 + text.width(name, 6.5) > box.right:
            x, y = box.x, y + 13
        cell = Box(x, y - 5.5, 11, 11)
        if isinstance(symbol, Mark):
            draw_mark(page, cell, symbol)
        elif isinstance(symbol, float):
            draw_probability(page, cell, symbol)
        elif symbol == "spot":
            draw_blind_spot(page, *cell.centre, 5)
        else:
            page.circle(*cell.centre, 4.5, stroke=BLUE, width=0.7, dash=(2, 1.2))
        x += 24 + page.label(x + 14, y, name, size=6.5, width=box.width - 14)
    return y + 6.5 - box.y


def grey_key(page: Page, box: Box, labels: Sequence[str], caption: str = "") -> None:
    """A strip of the grey scale with evenly spaced labels, darkest first; 26 points high."""
    strip = Box(box.x, box.y, box.width, 7)
    for index, (cell, name) in enumerate(zip(strip.columns(len(labels)), labels, strict=True)):
        page.rect(cell, fill=grey(index / (len(labels) - 1)))
        page.label(cell.centre[0], box.y + 12.5, name, size=6, align="centre", width=cell.width)
    page.rect(strip, stroke=MUTED, width=0.3)
    page.label(
        box.centre[0], box.y + 21.5, caption, size=6, colour=MUTED, align="centre", width=box.width
    )
