"""The embedded font, and text made safe to print and cut to fit."""

import math
import unicodedata
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont

from vfcortex.errors import listed, warn
from vfcortex.reports.kit.bidi import join_arabic

LEADING = 1.3  # a line's height, as a multiple of the type size
MISSING = "–"


@cache
def font(bold: bool = False) -> Any:
    """DejaVu Sans, read from matplotlib's data without the cost of importing matplotlib."""
    spec = find_spec("matplotlib")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("matplotlib, which ships the reports' font, is not installed")
    name = "DejaVuSans-Bold" if bold else "DejaVuSans"
    path = Path(spec.origin).parent / "mpl-data" / "fonts" / "ttf" / f"{name}.ttf"
    face = TTFont(name, str(path), asciiReadable=False)
    pdfmetrics.registerFont(face)
    return face


@cache
def _drawable() -> frozenset[int]:
    shared = font(False).face.charToGlyph.keys() & font(True).face.charToGlyph.keys()
    return frozenset(code for code in shared if code <= 0xFFFF)


def printable(text: object) -> str:
    """Text in which every character can be seen. One that the font lacks becomes ``[U+4E2D]``."""
    plain = str(text)
    if plain.isascii() and plain.isprintable():
        return plain
    plain = unicodedata.normalize("NFC", plain.replace("\r\n", "\n").replace("\t", " "))
    lacking = {each: f"[U+{ord(each):04X}]" for each in plain if not _visible(each)}
    if lacking:
        codes = listed([code.strip("[]") for code in lacking.values()])
        warn(f"The report's font lacks {codes}; each such character is printed as its code.")
        plain = "".join(lacking.get(each, each) for each in plain)
    if any("\u0600" <= each <= "\u06ff" for each in plain):
        joined = join_arabic(plain)
        plain = "".join(e if _visible(e) else unicodedata.normalize("NFKC", e) for e in joined)
    return plain.replace("\u200c", "")


def _visible(character: str) -> bool:
    # The zero-width non-joiner is ordinary Persian spelling, and shows in its neighbours' forms.
    if character in "\n\u200c":
        return True
    hidden = unicodedata.category(character) in ("Cc", "Cf", "Zl", "Zp")
    return not hidden and ord(character) in _drawable()


def width(text: str, size: float, bold: bool = False) -> float:
    """The width of one printable line, in points."""
    return _ems(text, bold) * size


@lru_cache(maxsize=4096)
def _ems(text: str, bold: bool) -> float:
    widths = font(bold).face.charWidths
    return sum(widths.get(ord(each), 600) for each in text) / 1000


def wrap(text: str, limit: float, size: float, bold: bool = False) -> list[str]:
    """Break printable text into lines no wider than ``limit``, inside a word only if need be."""
    lines = []
    space = width(" ", size, bold)
    for paragraph in text.split("\n"):
        line: list[str] = []
        used = 0.0
        for word in paragraph.split(" "):
            span = width(word, size, bold)
            if line and used + span > limit + 1e-6:
                lines.append(" ".join(line))
                line, used = [], 0.0
            while span > limit + 1e-6 and len(word) > 1:
                cut = max(_fitting(word, limit, size, bold), 1)
                lines.append(word[:cut])
                word, span = word[cut:], span - width(word[:cut], size, bold)
            line.append(word)
            used += span + space
        lines.append(" ".join(line))
    return lines


def elide(text: str, limit: float, size: float, bold: bool = False) -> str:
    """One line, ending in an ellipsis if it had to be cut."""
    if width(text, size, bold) <= limit + 1e-6:
        return text
    return text[: _fitting(text, limit - width("…", size, bold), size, bold)].rstrip() + "…"


def _fitting(text: str, limit: float, size: float, bold: bool) -> int:
    """How many characters fit."""
    for index, character in enumerate(text):
        limit -= width(character, size, bold)
        if limit < 0:
            return index
    return len(text)


def height(text: object, limit: float, size: float = 8, bold: bool = False) -> float:
    """The height that text needs when wrapped to ``limit`` points."""
    return len(wrap(printable(text), limit, size, bold)) * size * LEADING


def number(value: Any, digits: int = 1, *, signed: bool = False) -> str:
    """A number with a true minus sign and no negative zero, or a dash if it is missing."""
    try:
        rounded = round(float(value), digits) + 0.0
    except (TypeError, ValueError):
        return MISSING
    if math.isnan(rounded):
        return MISSING
    sign = "+" if signed and rounded else ""
    return f"{rounded:{sign}.{digits}f}".replace("-", "−").replace("inf", "∞")


def probability(p: Any) -> str:
    """A p value for a table: ``0.034``, ``0.41`` or ``< 0.001``."""
    if number(p) == MISSING:
        return MISSING
    return "< 0.001" if p < 0.001 else number(p, 3 if p < 0.1 else 2)
