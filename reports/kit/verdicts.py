"""The words and colours of a verdict. Every report and the index take them from here."""

from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import BLUE, INK, MUTED, ORANGE, RED, WHITE, ink_on, tint

VERDICTS = {
    "within": "Within normal limits",
    "borderline": "Borderline",
    "outside": "Outside normal limits",
    "unreliable": "Unreliable",
}
NOT_SCORED = "Not scored"
# Fill and outline. In grey, the three verdicts are pale, middling and dark.
COLOURS = {
    "within": (tint(BLUE, 0.1), BLUE),
    "borderline": (tint(ORANGE, 0.7), ORANGE),
    "outside": (RED, RED),
    "unreliable": (INK, INK),
}


def verdict_words(verdict: object) -> str:
    """``Outside normal limits`` for ``outside``, and ``Not scored`` for a missing verdict."""
    return VERDICTS.get(str(verdict), NOT_SCORED)


def banner(
    page: Page, box: Box, verdict: object, *, size: float = 12.5, qualifier: str = ""
) -> None:
    """Draw a verdict's words on its colour, and at the right any qualifier that limits it."""
    fill, outline = COLOURS.get(str(verdict), (WHITE, MUTED))
    if qualifier and verdict == "within":
        fill, outline = WHITE, MUTED  # a partly tested field must not look like a clean result
    page.rect(box, fill=fill, stroke=outline, width=0.8, dash=(3, 2) if fill == WHITE else ())
    ink, room = WHITE if ink_on(fill) == WHITE else INK, box.inset(8, 1)
    words = verdict_words(verdict)
    used = page.label(room.x, box.centre[1], words, size=size, bold=True, colour=ink)
    if qualifier:
        rest = room.cut_left(used, 6)[1]
        page.text(rest, qualifier, size=7.5, bold=True, colour=ink, align="right", valign="middle")
