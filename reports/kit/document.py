"""A PDF whose every page says whom it is about, and what it may be used for."""

import io
import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from reportlab import rl_config
from reportlab.lib.pagesizes import A4, LETTER
from reportlab.pdfgen.canvas import Canvas

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.io.stored.atomic import write_bytes
from vfcortex.reports.kit import text
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import INK, MUTED, ORANGE, RULE, tint
from vfcortex.version import __version__

PAPERS = {"a4": A4, "letter": LETTER}
# In points.
_MARGIN = 40.0
_HEADER = 92.0
_FOOTER = 50.0
_NOTICE_SIZE = 7.0
_MAX_NOTICES_HEIGHT = 55.0  # six lines; longer notices are set in smaller type
# reportlab's fonts and settings are shared, and are not safe from two threads at once.
_LOCK = threading.Lock()


class Document:
    """Pages with a common header and footer.

    Parameters
    ----------
    title
        What kind of report this is.
    subject
        Whom or what it is about, for the head of every page.
    norms
        The norms that it was scored against, in words.
    simulated
        Whether to label every page SIMULATED.
    paper
        ``A4`` or ``Letter``.
    notices
        Sentences that limit what the results mean, for the foot of every page.
    """

    def __init__(
        self,
        title: str,
        *,
        subject: str,
        norms: str | None = None,
        simulated: bool = False,
        paper: str = "A4",
        notices: Sequence[str] = (),
    ) -> None:
        if paper.lower() not in PAPERS:
            raise InputError("paper", f"{paper!r} is not a known size", "Choose A4 or Letter")
        self.title, self.subject, self.norms, self.simulated = title, subject, norms, simulated
        self.size: tuple[float, float] = PAPERS[paper.lower()]
        width, height = self.size
        self._frame = Box(_MARGIN, _HEADER, width - 2 * _MARGIN, height - _HEADER - _FOOTER)
        self._notices = " ".join(notices)
        self.body = self._frame
        if notices:
            needed = text.height(self._notices, self._frame.width - 10, _NOTICE_SIZE, bold=True)
            self._notice_box, self.body = self._frame.cut_bottom(
                min(needed, _MAX_NOTICES_HEIGHT) + 6, 4
            )
        self._pages: list[tuple[str, Page]] = []
        # The last page and what is left of it, if a `Flow` is filling it.
        self.unfilled: tuple[Page, Box] | None = None

    def page(self, title: str, subtitle: str = "") -> Page:
        """Start a page. Draw within its ``body``."""
        page, body = Page(self.size, self.body), self.body
        room, self.unfilled = body.width, None
        if self.simulated:
            stamp = Box(body.right - 68, 25, 68, 14)
            page.rect(stamp, stroke=INK, width=0.9)
            page.label(*stamp.centre, "SIMULATED", size=8, bold=True, align="centre")
            room -= stamp.width + 10
        page.label(body.x, 32, self.subject, size=8.5, width=room)
        page.line([(body.x, 44), (body.right, 44)], colour=INK, width=0.7)
        page.label(body.x, 61, title, size=14, bold=True, width=body.width)
        page.label(body.x, 78, subtitle, size=8, colour=MUTED, width=body.width)
        self._pages.append((f"{title}: {subtitle}" if subtitle else title, page))
        return page

    def save(self, path: StrPath) -> Path:
        """Write the PDF, whole or not at all. The same drawing gives the same bytes."""
        with _LOCK:
            # ASCII85 is slow, and makes pictures a quarter larger.
            before, rl_config.useA85 = rl_config.useA85, 0
            try:
                content = self._content()
            finally:
                rl_config.useA85 = before
        return write_bytes(path, content)

    def _content(self) -> bytes:
        buffer = io.BytesIO()
        canvas = Canvas(
            buffer,
            pagesize=self.size,
            invariant=True,
            pageCompression=1,
            initialFontName=text.font().fontName,
            lang="en",
        )
        canvas.setTitle(_encodable(f"{self.title}: {self.subject}"))
        canvas.setAuthor("")
        canvas.setSubject("Research use only" + ("; simulated data" if self.simulated else ""))
        canvas.setCreator(f"vfcortex {__version__}")
        for index, (heading, page) in enumerate(self._pages, start=1):
            for layer in (page, self._footer(index)):
                canvas.saveState()
                layer.replay(canvas)
                canvas.restoreState()
            key = f"page-{index}"
            canvas.bookmarkPage(key)
            canvas.addOutlineEntry(_encodable(heading), key)
            canvas.showPage()
        canvas.save()
        return buffer.getvalue()

    def _footer(self, index: int) -> Page:
        page, body = Page(self.size, self.body), self._frame
        if self._notices:
            strip = replace(self._notice_box, y=self._notice_box.y + 5)
            page.rect(strip, fill=tint(ORANGE, 0.25))
            page.text(strip.inset(5, 3), self._notices, size=_NOTICE_SIZE, bold=True)
        top = body.bottom + 10
        page.line([(body.x, top), (body.right, top)], colour=RULE)
        use = page.label(body.x, top + 9, "Research use only.", size=6.5, bold=True)
        made = f"Not validated for clinical decisions.  {self.title}, vfcortex {__version__}"
        page.label(body.x + use + 4, top + 9, made, size=6.5, colour=MUTED, width=body.width - 150)
        norms = f"Norms: {self.norms or 'none'}"
        page.label(body.x, top + 18, norms, size=6.5, colour=MUTED, width=body.width)
        count = f"Page {index} of {len(self._pages)}"
        page.label(body.right, top + 9, count, size=7, align="right")
        return page


def _encodable(words: str) -> str:
    """A file name that is not valid Unicode leaves lone surrogates, which a PDF cannot hold."""
    return words.encode(errors="backslashreplace").decode()
