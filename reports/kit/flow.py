"""Content that runs down a page, and on to the next."""

from vfcortex.reports.kit import text as typesetting
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import INK, MUTED, Colour
from vfcortex.reports.kit.table import Table

# In points.
_GAP = 8.0
# A section follows on from the one before if this share of the page is free.
_FOLLOW = 0.45


class Flow:
    """Starts a page, and further pages under the same title as they are needed.

    With ``follow``, it starts under the last flow instead if that left much of its page empty.

    Attributes
    ----------
    page
        The page being filled.
    """

    def __init__(
        self, document: Document, title: str, subtitle: str = "", *, follow: bool = False
    ) -> None:
        self.document, self._title, self._subtitle = document, title, subtitle
        unfilled = document.unfilled if follow else None
        if unfilled and unfilled[1].height >= _FOLLOW * document.body.height:
            self.page, self.free = unfilled
            page, box = self.take(40, gap=4)
            page.line([(box.x, box.y + 2), (box.right, box.y + 2)], colour=INK, width=0.7)
            page.label(box.x, box.y + 17, title, size=14, bold=True, width=box.width)
            page.label(box.x, box.y + 34, subtitle, size=8, colour=MUTED, width=box.width)
        else:
            self.page = document.page(title, subtitle)
            self.free = self.page.body

    @property
    def free(self) -> Box:
        """What is left of the page."""
        return self._free

    @free.setter
    def free(self, box: Box) -> None:
        self._free, self.document.unfilled = box, (self.page, box)

    def need(self, height: float) -> None:
        """Go to a new page unless this much is left."""
        if height > self.free.height + 0.01 and self.free != self.page.body:
            self.page = self.document.page(f"{self._title}, continued", self._subtitle)
            self.free = self.page.body

    def take(self, height: float, *, gap: float = _GAP) -> tuple[Page, Box]:
        """Reserve a full-width box for a figure."""
        self.need(height)
        box, self.free = self.free.cut_top(height, gap)
        return self.page, box

    def heading(self, text: str, *, keep: float = 50) -> None:
        """A heading, kept on one page with the next ``keep`` points."""
        self.need(22 + keep)
        page, box = self.take(14 if self.free == self.page.body else 19, gap=3)
        page.text(box, text, size=9.5, bold=True, valign="bottom")

    def paragraph(
        self, text: object, *, size: float = 8, bold: bool = False, colour: Colour = INK
    ) -> None:
        """Text of any length."""
        for line in typesetting.wrap(typesetting.printable(text), self.free.width, size, bold):
            page, box = self.take(size * typesetting.LEADING, gap=0)
            page.text(box, line, size=size, bold=bold, colour=colour)
        self.free = self.free.cut_top(_GAP * 0.75)[1]

    def table(self, table: Table) -> None:
        """A table of any length. Its header is repeated on each page."""
        self.need(min(table.height(self.free.width), 60))
        row = 0
        while True:
            row, used = table.draw_from(self.page, self.free, row)
            self.free = self.free.cut_top(used, _GAP)[1]
            if row == len(table.rows):
                return
            self.need(self.page.body.height)
