"""A PDF as a reader meets it: rendered by PDFium, with its text and where that text stands."""

from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
import pypdfium2

from vfcortex.reports.kit.layout import Box

SCALE = 2


class Pdf:
    """Pages count from 0. Places are in points from the top left, as in the kit."""

    def __init__(self, path):
        self._pages = list(pypdfium2.PdfDocument(Path(path).read_bytes()))
        self._text = [page.get_textpage() for page in self._pages]
        self.texts = [" ".join(text.get_text_range().split()) for text in self._text]
        self.text = " ".join(self.texts)
        self.size = self._pages[0].get_size()
        self.pixels = cache(self._pixels)

    def page_with(self, *phrases):
        """The first page that holds all these phrases."""
        return next(i for i, text in enumerate(self.texts) if all(p in text for p in phrases))

    def find(self, phrase, page=0):
        """A box for each place where the phrase is printed, in drawing order."""
        text = self._text[page]
        search, boxes = text.search(phrase, match_case=True), []
        while found := search.get_next():
            text.count_rects(*found)
            boxes.append(self._box(*text.get_rect(0)))
        return boxes

    def lines(self, page=0):
        """The text and box of everything that was printed as one piece."""
        pieces = self._pages[page].get_objects(
            filter=[pypdfium2.raw.FPDF_PAGEOBJ_TEXT], textpage=self._text[page]
        )
        return [(piece.extract().strip(), self._box(*piece.get_bounds())) for piece in pieces]

    def grey(self, page, x, y, size=2):
        """The mean lightness, from 0 to 1, of a small square about a point."""
        box = Box.around(x * SCALE, y * SCALE, size * SCALE)
        rows, columns = (
            slice(round(box.y), round(box.bottom)),
            slice(round(box.x), round(box.right)),
        )
        return float(self.pixels(page)[rows, columns].mean())

    def overlaps(self):
        """Text that runs over other text, or into the outer 15 points of the paper."""
        faults = []
        for page in range(len(self._pages)):
            lines = self.lines(page)
            for text, box in lines:
                margin = min(box.x, box.y, self.size[0] - box.right, self.size[1] - box.bottom)
                faults += [(page, text, "edge")] * (margin < 15)
            for (first, a), (second, b) in combinations(lines, 2):
                level = a.y + 0.3 < b.bottom and b.y + 0.3 < a.bottom
                if level and a.x + 0.5 < b.right and b.x + 0.5 < a.right:
                    faults.append((page, first, second))
        return faults

    def _pixels(self, page):
        return np.asarray(self._pages[page].render(scale=SCALE).to_pil().convert("L")) / 255

    def _box(self, left, bottom, right, top):
        return Box(left, self.size[1] - top, right - left, top - bottom)
