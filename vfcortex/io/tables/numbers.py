"""Numbers as people write them: decimal commas, grouped thousands, and units after them."""

import re
import unicodedata
from collections.abc import Iterable, Mapping

# Each maps the ways of writing a unit to its size in ours.
SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("min", "minute", "minutes"), 60.0),
}
DEGREES = {
    **dict.fromkeys(("deg", "degs", "degree", "degrees", "°", "dva"), 1.0),
    "arcmin": 1 / 60,
}
FRACTION = {
    **dict.fromkeys(("fraction", "proportion", "michelson", "michelsonfraction", "0-1", "1"), 1.0),
    **dict.fromkeys(("%", "percent", "percentage", "pct", "michelson%", "%michelson"), 0.01),
}
CPD = dict.fromkeys(
    (
        *("cpd", "c/deg", "c/°", "c/d", "cyc/deg", "cycles/deg", "cycles/degree", "cycle/degree"),
        *("cyclesperdegree", "cyclesperdeg", "1/deg", "1/degree"),
    ),
    1.0,
)
YEARS = {
    **dict.fromkeys(("y", "yr", "yrs", "year", "years", "a"), 1.0),
    **dict.fromkeys(("mo", "month", "months"), 1 / 12),
    **dict.fromkeys(("wk", "week", "weeks"), 7 / 365.25),
    **dict.fromkeys(("d", "day", "days"), 1 / 365.25),
}

_NUMBER = re.compile(r"([+-]?)\s*([.,]?\d(?:[\d.,' ]*\d)?\.?)(e[+-]?\d+)?\s*(\D*)")
_PLAIN = re.compile(r"-?\d+(\.\d+)?(e[+-]?\d+)?", re.ASCII)
_SIGNS = str.maketrans({"−": "-", "–": "-", "‐": "-", "’": "'"})
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*")


def unit_key(text: str) -> str:
    """A unit as the tables above spell it."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).casefold().replace("–", "-")
    return re.sub(r"^in\s|[\s,._]", "", text.strip())


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that these numbers prove to be decimal marks. ``1,234`` proves nothing."""
    marks = set()
    for text in texts:
        if match := _match(text):
            marks.add(_proven_mark(match[2]))
    return marks - {""}


def parse_number(
    text: str, marks: set[str], units: Mapping[str, float] | None = None
) -> tuple[float, float | None]:
    """A number, and the size of the unit written after it, if any.

    ``marks`` are the decimal marks known to be used in the same file.
    """
    if "," not in marks and _PLAIN.fullmatch(text):  # nearly every cell, and ten times faster
        return float(text), None
    if re.fullmatch(r"[+-]?inf(inity)?", text, flags=re.IGNORECASE):
        return float(text), None
    match = _match(text)
    if match is None or (match[4] and unit_key(match[4]) not in (units or {})):
        raise ValueError(f"{text!r} is not a number")
    sign, digits, exponent, unit = match.groups()
    mark = _proven_mark(digits) or _likely_mark(text, digits, marks, bool(exponent))
    whole, _, decimals = digits.rpartition(mark) if mark else (digits, "", "")
    if not ((whole or "0").isdigit() or _GROUPED.fullmatch(whole)) or re.search(r"\D", decimals):
        raise ValueError(f"{text!r} is not a number")
    whole = re.sub(r"\D", "", whole)
    value = float(f"{sign}{whole}.{decimals}{exponent or ''}")
    return value, units[unit_key(unit)] if units and unit else None


def _match(text: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(unicodedata.normalize("NFKC", text).translate(_SIGNS).lower())


def _proven_mark(digits: str) -> str:
    marks = re.findall(r"[.,]", digits)
    return marks[-1] if marks and not _GROUPED.fullmatch(digits) else ""


def _likely_mark(text: str, digits: str, marks: set[str], scientific: bool) -> str:
    """The decimal mark of a number such as 1,234, from the rest of its file."""
    found = re.findall(r"[.,]", digits)
    if len(found) != 1:
        return ""
    if scientific or marks == {found[0]} or (found == ["."] and "," not in marks):
        return str(found[0])
    if marks == {"."}:
        return ""
    raise ValueError(f"{text!r} is ambiguous: its {found[0]!r} could mark decimals or thousands")
