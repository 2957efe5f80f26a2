"""Reading single cells: names, eyes, dates, flags and IDs. Bad text raises `ValueError`."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

from vfcortex.errors import InputError
from vfcortex.io.tables.writing import unguard

DateOrder = Literal["day-first", "month-first"]

_MISSING = {"", "n/a", "na", "nan", "null", "#n/a", "<na>", "nat", "n.a.", "-", "–", "—", "."}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\u00ad"))
_EYES = {
    "OD": {"od", "r", "re", "right", "righteye", "odright", "rightod", "oculusdexter"},
    "OS": {"os", "l", "le", "left", "lefteye", "osleft", "leftos", "oculussinister"},
    "OU": {"ou", "b", "be", "both", "botheyes", "bin", "binocular", "ouboth", "oculusuterque"},
}
_FLAGS = {
    True: {"true", "t", "yes", "y", "1", "1.0", "wahr", "vrai"},
    False: {"false", "f", "no", "n", "0", "0.0", "falsch", "faux"},
}
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_CLOCK = re.compile(
    r"(?:t|,?\s+)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|[+-]\d\d:?\d\d)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_YEAR_FIRST = re.compile(r"(\d{4})([-/. ]?)(\d\d?)\2(\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4})")


def clean(text: str) -> str | None:
    """A cell without its padding and formula guard, or None if it marks a missing value."""
    text = unicodedata.normalize("NFC", text).translate(_INVISIBLE).replace("\xa0", " ").strip()
    # Spreadsheets are told to keep leading zeros by ="007" or '007.
    if kept := re.fullmatch(r"=\"([^\"]*)\"|'(\d+)", text):
        text = kept[1] or kept[2] or ""
    return None if text.casefold() in _MISSING else unguard(text)


def column_name(text: str) -> str:
    """A heading as a column's name: ``Study Eye`` becomes ``study_eye``."""
    text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE).casefold()
    return re.sub(r"(?:(?!(?<=\d)\.\d)[\W_])+", "_", text).strip("_")


def squash(text: str) -> str:
    """Text without case, spaces or punctuation, for comparing names."""
    return column_name(text).replace("_", "")


def words_in(label: str) -> list[str]:
    """A label's words, split at capitals, digits and punctuation: ``mb4OD_low`` has mb, OD, low."""
    return re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", label)


def parse_eye(text: str) -> str:
    """``OD``, ``OS`` or ``OU``, from those, ``R``, ``left``, ``both`` and the like."""
    word = squash(text)
    for eye, words in _EYES.items():
        if word in words:
            return eye
    raise ValueError(f"{text!r} is not an eye (OD or right, OS or left, OU or both)")


def eye_option(text: str) -> str:
    """As `parse_eye`, for an eye given as an option. Raises `InputError`."""
    try:
        return parse_eye(text)
    except ValueError as error:
        raise InputError("eye", str(error), "Give OD or OS") from None


def parse_flag(text: str) -> bool:
    """True or false, from those, yes or no, and 1 or 0."""
    for flag, words in _FLAGS.items():
        if text.strip().casefold() in words:
            return flag
    raise ValueError(f"{text!r} is neither true nor false")


def participant_id(label: str) -> str:
    """``sub-007`` from ``007`` or ``SUB-007``. The label keeps its case and its zeros."""
    return "sub-" + re.sub(r"^sub[-_–]", "", label.strip(), flags=re.IGNORECASE)


def session_id(label: str) -> str:
    """``ses-1`` from ``1`` or ``SES-1``."""
    return "ses-" + re.sub(r"^ses[-_–]", "", label.strip(), flags=re.IGNORECASE)


def parse_date(text: str, order: DateOrder | None = None) -> str:
    """A date as YYYY-MM-DD. Any time of day is dropped.

    ``order`` settles a date such as 03/04/2026, which is otherwise refused. Dates with dots are
    taken to be day first.
    """
    bare = _date_part(text)
    if (match := _YEAR_FIRST.fullmatch(bare)) and (match[2] or len(bare) == 8):
        year, month, day = int(match[1]), int(match[3]), int(match[4])
    elif match := _YEAR_LAST.fullmatch(bare):
        day, month, year = int(match[1]), int(match[3]), int(match[4])
        order = order or date_order([text]) or ("day-first" if match[2] == "." else None)
        if order is None and day != month and max(day, month) <= 12:
            raise ValueError(f"{text!r} is ambiguous: the day or the month could come first")
        if order == "month-first":
            day, month = month, day
    else:
        year, month, day = _date_in_words(text, bare)
    try:
        return datetime.date(year, month, day).isoformat()
    except ValueError:
        raise ValueError(f"{text!r} is not a date in the calendar") from None


def date_order(texts: Iterable[str]) -> DateOrder | None:
    """Whether these dates put the day or the month first, if a number above 12 shows it."""
    orders: set[DateOrder] = set()
    for text in texts:
        if match := _YEAR_LAST.fullmatch(_date_part(text)):
            first, second = int(match[1]) > 12, int(match[3]) > 12
            if first != second:
                orders.add("day-first" if first else "month-first")
    return orders.pop() if len(orders) == 1 else None


def _date_part(text: str) -> str:
    bare = unicodedata.normalize("NFKC", text).strip().casefold().replace("–", "-")
    return _WEEKDAY.sub("", _CLOCK.sub("", bare))


def _date_in_words(text: str, bare: str) -> tuple[int, int, int]:
    parts = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", bare))
    numbers = sorted((part for part in parts if part.isdigit()), key=len)
    months = [
        number
        for number, name in enumerate(_MONTHS, 1)
        if any(len(part) >= 3 and name.startswith(part) for part in parts)
    ]
    if len(parts) == 3 and len(months) == 1 and len(numbers) == 2 and len(numbers[1]) == 4:
        return int(numbers[1]), months[0], int(numbers[0])
    raise ValueError(f"{text!r} is not a date with a day, a month and a four-digit year")
