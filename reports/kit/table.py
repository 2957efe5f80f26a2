"""Tables: ruled lightly, with numbers to the right and cells that wrap."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from vfcortex.reports.kit import text
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Align, Page
from vfcortex.reports.kit.palette import BAND, INK, MUTED

_GAP = 8.0  # points between columns
_PADDING = 2.0  # points above and below a row's text
_MOST_LINES = 20  # a longer cell is cut, so that any row fits on a page
_ALIGN: dict[str, Align] = {"l": "left", "c": "centre", "r": "right"}


@dataclass(frozen=True)
class Table:
    """Text in rows and columns.

    Attributes
    ----------
    header
        The columns' names. If all are empty there is no header row.
    rows
        Cells, already formatted.
    align
        A letter a column: ``l``, ``c`` or ``r``. By default the first is left and the rest right.
    bold
        The rows to emphasise, by index.
    size
        The type size, in points.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    align: str = ""
    bold: Collection[int] = ()
    size: float = 7.5

    def height(self, width: float) -> float:
        """The height that the whole table needs."""
        widths = self._widths(width)
        rows = (self._height(row, widths, i in self.bold) for i, row in enumerate(self.rows))
        return self._head_height(widths) + sum(rows)

    def draw(self, page: Page, box: Box) -> float:
        """Draw in a box, and say how many rows were left out, if any. Returns the height used."""
        if self.height(box.width) <= box.height + 0.01:
            return self.draw_from(page, box, 0)[1]
        note, room = box.cut_bottom(self.size * text.LEADING + _PADDING)
        drawn, used = self.draw_from(page, room, 0)
        more = f"… and {len(self.rows) - drawn} more rows"
        page.label(box.x, box.y + used + note.height / 2, more, size=self.size, colour=MUTED)
        return used + note.height

    def draw_from(self, page: Page, box: Box, first: int) -> tuple[int, float]:
        """Draw the header and as many rows as fit. Returns the next row, and the height used."""
        widths = self._widths(box.width)
        y = box.y + self._head_height(widths)
        if any(self.header):
            self._row(page, box.cut_top(y - box.y)[0], self.header, widths, head=True)
            page.line([(box.x, y), (box.right, y)], colour=INK, width=0.6)
        for index in range(first, len(self.rows)):
            row, bold = self.rows[index], index in self.bold
            height = self._height(row, widths, bold)
            if y + height > box.bottom + 0.01:
                return index, y - box.y
            self._row(page, Box(box.x, y, box.width, height), row, widths, bold=bold)
            y += height
            page.line([(box.x, y), (box.right, y)], colour=BAND, width=0.4)
        return len(self.rows), y - box.y

    def _row(
        self,
        page: Page,
        box: Box,
        cells: Sequence[object],
        widths: list[float],
        *,
        bold: bool = False,
        head: bool = False,
    ) -> None:
        boxes = box.inset(0, _PADDING).columns(widths, _GAP)
        letters = self.align or "l" + "r" * (len(widths) - 1)
        for cell, place, letter in zip(cells, boxes, letters, strict=True):
            page.text(
                place,
                cell,
                size=self.size,
                bold=bold,
                colour=MUTED if head else INK,
                align=_ALIGN[letter],
                valign="bottom" if head else "top",
            )

    def _head_height(self, widths: list[float]) -> float:
        return self._height(self.header, widths, False) if any(self.header) else 0.0

    def _height(self, cells: Sequence[object], widths: list[float], bold: bool) -> float:
        tallest = max(
            text.height(cell, width, self.size, bold)
            for cell, width in zip(cells, widths, strict=True)
        )
        return min(tallest, _MOST_LINES * self.size * text.LEADING) + 2 * _PADDING

    def _widths(self, total: float) -> list[float]:
        """Each column's natural width; if they do not fit, the widest columns give way."""
        free = total - _GAP * (len(self.header) - 1)
        bodies = [
            max(
                [self._span(word, False) for word in name.split()]
                + [self._span(row[column], i in self.bold) for i, row in enumerate(self.rows)],
                default=1.0,
            )
            for column, name in enumerate(self.header)
        ]
        wanted = [max(b, self._span(n, False)) for b, n in zip(bodies, self.header, strict=True)]
        if sum(wanted) <= free:
            return [width + (free - sum(wanted)) / len(wanted) for width in wanted]
        if sum(bodies) <= free:
            share = (free - sum(bodies)) / (sum(wanted) - sum(bodies))
            return [b + share * (w - b) for b, w in zip(bodies, wanted, strict=True)]
        for done, width in enumerate(sorted(bodies)):
            cap = free / (len(bodies) - done)
            if width > cap:
                break
            free -= width
        return [min(width, cap) for width in bodies]

    def _span(self, cell: object, bold: bool) -> float:
        lines = text.printable(cell).split("\n")
        return max(text.width(line, self.size, bold) for line in lines) + 0.1
