"""One page, and the marks that can be made on it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, Literal, NamedTuple, TypeAlias

from PIL import Image
from reportlab.lib.utils import ImageReader

from vfcortex.arrays import Array
from vfcortex.reports.kit import text as typesetting
from vfcortex.reports.kit.bidi import visual_order
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.palette import INK, WHITE, Colour

Align: TypeAlias = Literal["left", "centre", "right"]
Point: TypeAlias = tuple[float, float]

_SHIFT = {"left": 0.0, "top": 0.0, "centre": 0.5, "middle": 0.5, "right": 1.0, "bottom": 1.0}
_HALF_CAPITAL = 0.365  # half the height of a capital in DejaVu Sans, as a share of the type size
_SMALLEST = 0.75  # text shrinks to this share of its size before it is cut
_OUTLINES = {
    "square": [(-0.88, -0.88), (0.88, -0.88), (0.88, 0.88), (-0.88, 0.88)],
    "triangle": [(0, -1.25), (1.15, 0.8), (-1.15, 0.8)],
    "diamond": [(0, -1.25), (1.25, 0), (0, 1.25), (-1.25, 0)],
    "triangle-down": [(0, 1.25), (1.15, -0.8), (-1.15, -0.8)],
}
MARKERS = ("circle", *_OUTLINES)


class _Line(NamedTuple):
    text: str
    x: float
    y: float
    size: float
    bold: bool
    colour: Colour
    upright: bool


class _Picture(NamedTuple):
    box: Box
    pixels: Array


class Page:
    """A page that records what is drawn, so that it can be added to until the file is saved.

    Shapes are kept as PDF operators: a report has tens of thousands of them, and reportlab's own
    path objects are several times slower.

    Attributes
    ----------
    body
        The space between the header and the footer.
    """

    def __init__(self, size: tuple[float, float], body: Box) -> None:
        self.size, self.body = size, body
        self._marks: list[str | _Line | _Picture] = []

    def label(
        self,
        x: float,
        y: float,
        text: object,
        *,
        size: float = 8,
        bold: bool = False,
        colour: Colour = INK,
        align: Align = "left",
        width: float | None = None,
        upright: bool = False,
    ) -> float:
        """One line, with the middle of its capitals at height y. Returns its width.

        It shrinks, and then is cut, to fit ``width``. ``upright`` text reads up the page.
        """
        line = typesetting.printable(text).replace("\n", " ")
        span = typesetting.width(line, size, bold)
        if width is not None and span > width:
            size *= max(width / span, _SMALLEST)
            line = typesetting.elide(line, width, size, bold)
            span = typesetting.width(line, size, bold)
        along, across = span * _SHIFT[align], size * _HALF_CAPITAL
        x, y = (x + across, y + along) if upright else (x - along, y + across)
        if line:
            self._marks.append(_Line(visual_order(line), x, y, size, bold, colour, upright))
        return span

    def text(
        self,
        box: Box,
        text: object,
        *,
        size: float = 8,
        bold: bool = False,
        colour: Colour = INK,
        align: Align = "left",
        valign: Literal["top", "middle", "bottom"] = "top",
    ) -> float:
        """Text that wraps, then shrinks, then is cut, to stay in a box. Returns its height."""
        plain, full = typesetting.printable(text), size
        for share in (1, 0.92, 0.84, _SMALLEST):
            size = full * share
            lines = typesetting.wrap(plain, box.width, size, bold)
            room = max(int(box.height / (size * typesetting.LEADING) + 0.01), 1)
            if len(lines) <= room:
                break
        else:
            lines[room - 1 :] = [typesetting.elide(lines[room - 1] + "…", box.width, size, bold)]
        step = size * typesetting.LEADING
        top = box.y + (box.height - step * len(lines)) * _SHIFT[valign]
        for index, line in enumerate(lines):
            x = box.x + (box.width - typesetting.width(line, size, bold)) * _SHIFT[align]
            y = top + (index + 0.5) * step + size * _HALF_CAPITAL
            self._marks.append(_Line(visual_order(line), x, y, size, bold, colour, False))
        return step * len(lines)

    def line(
        self,
        points: Iterable[Point],
        *,
        colour: Colour = INK,
        width: float = 0.5,
        dash: Sequence[float] = (),
    ) -> None:
        """A line through points."""
        self._paint(_through(points), None, colour, width, dash)

    def polygon(
        self,
        points: Iterable[Point],
        *,
        fill: Colour | None = None,
        stroke: Colour | None = None,
        width: float = 0.5,
        dash: Sequence[float] = (),
    ) -> None:
        """A closed shape."""
        if path := _through(points):
            self._paint(path + " h", fill, stroke, width, dash)

    def rect(
        self,
        *boxes: Box,
        fill: Colour | None = None,
        stroke: Colour | None = None,
        width: float = 0.5,
        dash: Sequence[float] = (),
    ) -> None:
        """One rectangle, or many alike."""
        self._paint(" ".join(map(_rectangle, boxes)), fill, stroke, width, dash)

    def circle(
        self,
        x: float,
        y: float,
        radius: float,
        *,
        fill: Colour | None = None,
        stroke: Colour | None = None,
        width: float = 0.5,
        dash: Sequence[float] = (),
    ) -> None:
        """A circle about (x, y)."""
        self._paint(_arc(x, y, radius, 0, 360, "m") + " h", fill, stroke, width, dash)

    def sector(
        self,
        centre: Point,
        radii: tuple[float, float],
        start: float,
        span: float,
        *,
        fill: Colour | None = None,
        stroke: Colour | None = None,
        width: float = 0.5,
    ) -> None:
        """Part of an annulus, spanning degrees anticlockwise from ``start`` (0 is right)."""
        self._paint(_annular(centre, radii, start, span), fill, stroke, width, ())

    def marker(
        self,
        x: float,
        y: float,
        shape: str = "circle",
        *,
        size: float = 4,
        colour: Colour = INK,
        hollow: bool = False,
    ) -> None:
        """One of `MARKERS`, about ``size`` points across."""
        fill, half = WHITE if hollow else colour, size / 2
        if shape == "circle":
            self.circle(x, y, half, fill=fill, stroke=colour, width=0.6)
        else:
            corners = [(x + dx * half, y + dy * half) for dx, dy in _OUTLINES[shape]]
            self.polygon(corners, fill=fill, stroke=colour, width=0.6)

    def image(self, box: Box, pixels: Array) -> None:
        """Fill a box with (row, column, 3) bytes of red, green and blue; row 0 is at the top."""
        self._marks.append(_Picture(box, pixels))

    def hatch(self, box: Box, *, colour: Colour, step: float = 4, width: float = 0.3) -> None:
        """Diagonal lines across a box, which line up with those of its neighbours."""
        strokes = []
        first = math.ceil((box.x + box.y) / step)
        for index in range(first, math.floor((box.right + box.bottom) / step) + 1):
            total = index * step
            low, high = max(box.x, total - box.bottom), min(box.right, total - box.y)
            strokes.append(f"{low:.1f} {total - low:.1f} m {high:.1f} {total - high:.1f} l")
        self._paint(" ".join(strokes), None, colour, width, ())

    @contextmanager
    def clipped(self, box: Box) -> Iterator[None]:
        """Hide whatever is drawn outside a box."""
        self._marks.append(f"q {_rectangle(box)} W n")
        yield
        self._marks.append("Q")

    @contextmanager
    def clipped_to_sector(
        self, centre: Point, radii: tuple[float, float], start: float, span: float
    ) -> Iterator[None]:
        """Hide whatever is drawn outside part of an annulus."""
        self._marks.append(f"q {_annular(centre, radii, start, span)} W n")
        yield
        self._marks.append("Q")

    def replay(self, canvas: Any) -> None:
        """Draw the page on a reportlab canvas."""
        canvas.addLiteral(f"1 0 0 -1 0 {self.size[1]:.2f} cm 1 j")
        for mark in self._marks:
            if isinstance(mark, str):
                canvas.addLiteral(mark)
                continue
            if isinstance(mark, _Picture):
                box = mark.box
                canvas.addLiteral(f"q 1 0 0 -1 {box.x:.2f} {box.bottom:.2f} cm")
                picture = ImageReader(Image.fromarray(mark.pixels))
                canvas.drawImage(picture, 0, 0, box.width, box.height)
                canvas.addLiteral("Q")
                continue
            face = typesetting.font(mark.bold)
            turn = "0 -1 -1 0" if mark.upright else "1 0 0 -1"
            shown = " ".join(
                f"{face.getSubsetInternalName(subset, canvas._doc)} {mark.size:.2f} Tf "
                f"<{codes.hex()}> Tj"
                for subset, codes in face.splitString(mark.text, canvas._doc)
            )
            place = f"{turn} {mark.x:.2f} {mark.y:.2f} Tm"
            canvas.addLiteral(f"BT {_rgb(mark.colour)} rg {place} {shown} ET")

    def _paint(
        self,
        path: str,
        fill: Colour | None,
        stroke: Colour | None,
        width: float,
        dash: Sequence[float],
    ) -> None:
        if not path or not (fill or stroke):
            return
        state = f"{_rgb(fill)} rg " if fill else ""
        if stroke:
            state += f"{_rgb(stroke)} RG {width:.2f} w [{' '.join(map(str, dash))}] 0 d "
        self._marks.append(f"{state}{path} {'B' if fill and stroke else 'f' if fill else 'S'}")


def _rgb(colour: Colour) -> str:
    return f"{colour[0]:.2f} {colour[1]:.2f} {colour[2]:.2f}"


def _rectangle(box: Box) -> str:
    return f"{box.x:.2f} {box.y:.2f} {box.width:.2f} {box.height:.2f} re"


def _through(points: Iterable[Point]) -> str:
    return " ".join(
        f"{x:.2f} {y:.2f} {'l' if index else 'm'}" for index, (x, y) in enumerate(points)
    )


def _annular(centre: Point, radii: tuple[float, float], start: float, span: float) -> str:
    outer = _arc(*centre, radii[1], start, span, "m")
    inner = _arc(*centre, radii[0], start + span, -span, "m" if span == 360 else "l")
    return f"{outer} {inner} h"


def _arc(x: float, y: float, radius: float, start: float, span: float, begin: str) -> str:
    """Cubic Béziers of at most a quarter turn each."""
    pieces = math.ceil(abs(span) / 90)
    turn = math.radians(span / pieces)
    handle = 4 / 3 * math.tan(turn / 4)
    angles = [math.radians(start) + index * turn for index in range(pieces + 1)]
    ends = [(radius * math.cos(angle), -radius * math.sin(angle)) for angle in angles]
    path = [f"{x + ends[0][0]:.2f} {y + ends[0][1]:.2f} {begin}"]
    for (ax, ay), (bx, by) in pairwise(ends):
        path.append(
            f"{x + ax + handle * ay:.2f} {y + ay - handle * ax:.2f} "
            f"{x + bx - handle * by:.2f} {y + by + handle * bx:.2f} {x + bx:.2f} {y + by:.2f} c"
        )
    return " ".join(path)
