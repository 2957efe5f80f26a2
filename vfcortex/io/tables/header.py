"""The columns that a reader wants, and finding their header in a file."""

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Literal

from vfcortex.io.tables.cells import column_name, squash
from vfcortex.io.tables.numbers import unit_key

Kind = Literal["text", "number", "integer", "date", "eye", "flag", "participant", "session"]

MAX_TITLE_LINES = 100  # lines in which the header is looked for
SPACES = " "
_BRACKETS = re.compile(r"(.+?)\s*(?:[(\[]([^()\[\]]*)[)\]]|(%))\W*", re.DOTALL)


@dataclass(frozen=True)
class Column:
    """A column that a reader wants.

    Attributes
    ----------
    name
        Its name in the result. Headings match it whatever their case, spaces and punctuation.
    kind
        How its cells are read. Dates become ISO text, eyes ``OD``, ``OS`` or ``OU``, and IDs gain
        their ``sub-`` or ``ses-``.
    aliases
        Other headings that mean the same, the likeliest first.
    required
        Whether a file must have it. An optional column that the file lacks is left out.
    filled
        Whether every row must have a value.
    units
        The units that a heading or a cell may name, with the size of each in ours. If this is
        given, any other unit is refused.
    """

    name: str
    kind: Kind = "text"
    aliases: tuple[str, ...] = ()
    required: bool = True
    filled: bool = False
    units: Mapping[str, float] | None = None


@dataclass(frozen=True)
class Header:
    """A line of headings. ``places`` gives the positions that match each column best."""

    line: int
    separator: str
    cells: list[str]
    places: dict[str, list[int]]

    def lacks(self, columns: Sequence[Column]) -> list[str]:
        return [c.name for c in columns if c.required and c.name not in self.places]


@lru_cache(maxsize=4096)
def split_heading(heading: str) -> tuple[str, str]:
    """``("sf", "cpd")`` from ``SF (cpd)``."""
    match = _BRACKETS.fullmatch(heading.strip())
    if match is None:
        return column_name(heading), ""
    return column_name(match[1]), unit_key(match[2] or match[3] or "")


def heading_unit(heading: str, column: Column) -> str:
    """The unit that a heading names, in brackets or as its last word."""
    name, unit = split_heading(heading)
    last = name.rpartition("_")[2]
    return unit or (last if "_" in name and last in (column.units or {}) else "")


def find_header(text: str, columns: Sequence[Column]) -> Header:
    """The first line that names every required column or, failing that, the nearest miss."""
    lines = [m[0].rstrip("\n") for m in islice(re.finditer(r".*\n?", text), MAX_TITLE_LINES)]
    names = _names(columns)
    nearest = Header(0, "\t", [], {})
    # Spaces come last, since they also part the words of a title.
    for separators in ("\t,;|", SPACES):
        for number, line in enumerate(lines):
            if not line.strip() or len(line) > 100_000:
                continue
            headers = [_match(number, s, _split(line, s), names) for s in separators]
            best = max(headers, key=lambda header: (len(header.places), len(header.cells)))
            # Below a fuller header, a line that names a column is data that happens to match.
            fits = len(best.places) >= max(len(nearest.places), 1) and not best.lacks(columns)
            if fits and not _is_title(best, lines, names):
                return best
            if len(best.places) > len(nearest.places) or not nearest.cells:
                nearest = best
    return nearest


_Names = dict[str, tuple[int, Column]]


def _names(columns: Sequence[Column]) -> _Names:
    names: _Names = {}
    for column in columns:
        for rank, name in enumerate((column.name, *column.aliases)):
            if rank == 0 or _key(name) not in names:
                names[_key(name)] = rank, column
    return names


_key = lru_cache(maxsize=4096)(squash)


def _split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        line = re.sub(r"\s+", " ", line.strip().removeprefix("# "))
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _match(line: int, separator: str, cells: list[str], names: _Names) -> Header:
    ranks: dict[str, dict[int, list[int]]] = {}
    for place, cell in enumerate(cells):
        name = split_heading(cell)[0]
        found = names.get(_key(name))
        if found is None:
            stem, _, last = name.rpartition("_")
            found = names.get(_key(stem))
            if found is None or last not in (found[1].units or {}):
                continue
        ranks.setdefault(found[1].name, {}).setdefault(found[0], []).append(place)
    return Header(line, separator, cells, {name: at[min(at)] for name, at in ranks.items()})


def _is_title(header: Header, lines: list[str], names: _Names) -> bool:
    """Whether a line that names one column, such as "Subject", stands above a fuller header."""
    return len(header.places) == 1 and any(
        len(_match(0, separator, _split(line, separator), names).places) > 1
        for line in lines[header.line + 1 : header.line + 6]
        for separator in "\t,;|"
        if len(line) <= 100_000
    )
