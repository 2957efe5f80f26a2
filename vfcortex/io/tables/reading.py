"""The one reader of tables that people save or type."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError, listed, warn
from vfcortex.io.tables import cells
from vfcortex.io.tables.grid import Sheet, read_sheets, split_cells
from vfcortex.io.tables.header import Column, Header, find_header, heading_unit, split_heading
from vfcortex.io.tables.numbers import decimal_marks, parse_number

__all__ = ["Column", "Table", "columns_in", "load_table", "read_table"]

_NUMERIC = ("number", "integer")
_PARSERS: dict[str, Callable[[str], Any]] = {
    "text": str,
    "eye": cells.parse_eye,
    "flag": cells.parse_flag,
    "participant": cells.participant_id,
    "session": cells.session_id,
}
_REMEDIES = {
    "date": "Write dates as YYYY-MM-DD",
    "number": "Write a plain number such as 1234.5, or n/a",
    "integer": "Write a whole number",
}


@dataclass(frozen=True, eq=False)
class Table:
    """A table, and what its file says about it.

    Attributes
    ----------
    frame
        The rows, indexed by their line in the file.
    units
        For each column whose heading or cells name a unit, that unit's size in ours.
    unit_names
        The unit that each heading names, or empty text.
    decimal_marks
        The decimal marks that the file's numbers use.
    """

    frame: pd.DataFrame
    units: Mapping[str, float]
    unit_names: Mapping[str, str]
    decimal_marks: set[str]


@dataclass(frozen=True, eq=False)
class _Cells:
    """A column's distinct texts, and which of them each row has (-1 if it is missing)."""

    texts: list[str]
    codes: Array


def read_table(path: StrPath, columns: Sequence[Column], *, others: bool = False) -> pd.DataFrame:
    """Read delimited text, gzipped or not, or a workbook.

    The encoding, separator, decimal mark, letter case, stray spaces, blank rows and a title above
    the header make no difference to the result.

    Parameters
    ----------
    path
        The file.
    columns
        The columns to find and how to read each.
    others
        Whether to keep the remaining columns too, under lower-case names. Each is read as
        numbers if all its cells are numbers without leading zeros, and otherwise as text.

    Raises
    ------
    InputError
        If a required column is absent, or a cell is wrong or ambiguous. It names the line.
    """
    return load_table(path, columns, others=others).frame.reset_index(drop=True)


def columns_in(path: StrPath, columns: Sequence[Column]) -> set[str]:
    """Which of these columns a file's header names."""
    found = (set(find_header(sheet.text, columns).places) for sheet in read_sheets(path))
    return max(found, key=len, default=set())


def load_table(
    path: StrPath,
    columns: Sequence[Column],
    *,
    others: bool = False,
    sheets: Sequence[Sheet] | None = None,
) -> Table:
    """As `read_table`, with line numbers and units. ``sheets`` are the file, if already read."""
    sheet, header = _choose_sheet(path, read_sheets(path) if sheets is None else sheets, columns)
    wanted = _wanted(path, header, columns)
    numeric = {place for place, column in wanted.items() if column.kind in _NUMERIC}
    grid, lines = split_cells(path, sheet.text, header, numeric)
    raw = [_distinct(values) for values in grid]
    present = np.array([_present(values) for values in raw]).reshape(len(raw), -1)
    _check_width(path, header, present, lines)
    extra = _other_columns(header, wanted) if others else {}
    marks = _marks([raw[place] for place in numeric], [raw[place] for place in extra], header)
    wanted |= {place: _infer(name, raw[place], marks) for place, name in extra.items()}

    used, data, units = present.any(axis=0), {}, {}
    for place, column in wanted.items():
        if column.filled and (gaps := used & ~present[place]).any():
            cause = f"line {lines[gaps][0]} has no {column.name}"
            raise InputError(path, cause, "Fill it in, or remove the line")
        values, size = _convert(path, raw[place], lines, column, header.cells[place], marks)
        data[column.name] = _typed(values[used], column)
        if size is not None:
            units[column.name] = size
    if sheet.guessed_encoding:
        _warn_of_guess(path, sheet, [raw[place] for place in wanted if place not in numeric])
    frame = pd.DataFrame(data, index=pd.Index(lines[used], name="line"))
    names = {c.name: heading_unit(header.cells[place], c) for place, c in wanted.items()}
    return Table(frame, units, names, marks)


def _choose_sheet(
    path: StrPath, sheets: Sequence[Sheet], columns: Sequence[Column]
) -> tuple[Sheet, Header]:
    found = [(sheet, find_header(sheet.text, columns)) for sheet in sheets if sheet.text.strip()]
    if not found:
        raise InputError(path, "is empty", "Check that it is the file meant")
    whole = [pair for pair in found if pair[1].places and not pair[1].lacks(columns)]
    if len(whole) > 1:
        names = listed([sheet.name for sheet, _ in whole])
        raise InputError(path, f"has such a table on several sheets ({names})", "Keep only one")
    if whole:
        return whole[0]
    nearest = max((header for _, header in found), key=lambda header: len(header.places))
    lacking = nearest.lacks(columns) or [column.name for column in columns]
    seen = [cell.strip()[:30] for cell in nearest.cells if cell.strip() and cell.isprintable()]
    raise InputError(
        path,
        f"has no column for {listed(lacking, 14)} (its headings are {listed(seen, 14) or 'blank'})",
        "Add or rename the headings",
    )


def _wanted(path: StrPath, header: Header, columns: Sequence[Column]) -> dict[int, Column]:
    for name, places in header.places.items():
        if len(places) > 1:
            headings = listed([repr(header.cells[place]) for place in places])
            raise InputError(path, f"has several columns for {name} ({headings})", "Keep only one")
    return {header.places[c.name][0]: c for c in columns if c.name in header.places}


def _other_columns(header: Header, wanted: Mapping[int, Column]) -> dict[int, str]:
    taken, extra = {"", *(column.name for column in wanted.values())}, {}
    for place, heading in enumerate(header.cells):
        for name in (split_heading(heading)[0], cells.column_name(heading)):
            if place not in wanted and name not in taken:
                extra[place] = name
                taken.add(name)
                break
    return extra


def _distinct(values: Array) -> "Array | _Cells":
    """Each distinct text is parsed once, which is what makes long tables quick."""
    if values.dtype.kind in "fiu":
        return values.astype(float)
    codes, found = pd.factorize(values)
    index: dict[str, int] = {}
    cleaned = (cells.clean(str(text)) for text in found)
    renumbered = [-1 if text is None else index.setdefault(text, len(index)) for text in cleaned]
    return _Cells(list(index), np.array([*renumbered, -1])[codes])


def _present(values: "Array | _Cells") -> Array:
    return values.codes >= 0 if isinstance(values, _Cells) else ~np.isnan(values)


def _check_width(path: StrPath, header: Header, present: Array, lines: Array) -> None:
    named = max(place for place, cell in enumerate(header.cells) if cell.strip()) + 1
    if (beyond := present[named:].any(axis=0)).any():
        raise InputError(
            path,
            f"line {lines[beyond][0]} has more cells than the header's {named}",
            "Give every column a heading, and quote any cell that holds the separator "
            "(a decimal comma, for one)",
        )


def _marks(
    numeric: list["Array | _Cells"], extra: list["Array | _Cells"], header: Header
) -> set[str]:
    marks: set[str] = set()
    for values in numeric:
        if isinstance(values, _Cells):
            marks |= decimal_marks(values.texts)
        elif (np.nan_to_num(values, posinf=0, neginf=0) % 1).any():
            marks.add(".")
    for values in [] if marks else extra:
        if isinstance(values, _Cells):
            marks |= decimal_marks(t for t in values.texts if re.fullmatch(r"-?\d+[.,]\d+", t))
    # Semicolons are what spreadsheets write where the comma marks decimals.
    return marks or ({","} if header.separator == ";" else set())


def _infer(name: str, values: "Array | _Cells", marks: set[str]) -> Column:
    try:
        for text in values.texts if isinstance(values, _Cells) else []:
            if re.match(r"0\d|\d{16}", text):
                return Column(name)
            parse_number(text, marks)
    except ValueError:
        return Column(name)
    return Column(name, "number")


def _convert(
    path: StrPath,
    values: "Array | _Cells",
    lines: Array,
    column: Column,
    heading: str,
    marks: set[str],
) -> tuple[Array, float | None]:
    """A column's values in our units, and the size of the unit that the file names."""
    unit = heading_unit(heading, column)
    if unit and column.units is not None and unit not in column.units:
        cause = f"gives {column.name} in {unit!r}, which is not a unit that is known for it"
        raise InputError(path, cause, f"Convert it to {next(iter(column.units))}")
    size = (column.units or {}).get(unit)

    def each(parse: Callable[[str], Any], texts: _Cells) -> list[Any]:
        parsed = []
        for code, text in enumerate(texts.texts):
            try:
                parsed.append(parse(text))
            except ValueError as error:
                cause = f"line {lines[texts.codes == code][0]}, {column.name}: {str(error)[:200]}"
                raise InputError(path, cause, _REMEDIES.get(column.kind, "Correct it")) from None
        return parsed

    if not isinstance(values, _Cells):
        numbers = scaled(values, size)
    elif column.kind in _NUMERIC:
        pairs = each(partial(parse_number, marks=marks, units=column.units), values)
        numbers = np.array([*(scaled(v, own or size) for v, own in pairs), np.nan])[values.codes]
        if size is None and all(own or not value for value, own in pairs):
            size = next((own for _, own in pairs if own), None)
    else:
        parse = _PARSERS.get(column.kind) or _date_parser(unit, values.texts)
        return np.array([*each(parse, values), None], object)[values.codes], size
    if column.kind == "integer":
        wrong = ~np.isnan(numbers) & ((numbers != np.round(numbers)) | (np.abs(numbers) > 2**53))
        if wrong.any():
            cause = f"line {lines[wrong][0]}, {column.name}: {numbers[wrong][0]:g} is not whole"
            raise InputError(path, cause, _REMEDIES["integer"])
    return numbers, size


def scaled(values: Any, size: float | None) -> Any:
    """Values in our units, rounded so that 42.2% is exactly the 0.422 of a clean file."""
    return values if size in (None, 1) else np.round(values * size, 10)


def _date_parser(unit: str, texts: list[str]) -> Callable[[str], str]:
    stated: dict[str, cells.DateOrder] = {"dd": "day-first", "mm": "month-first"}
    return partial(cells.parse_date, order=stated.get(unit[:2]) or cells.date_order(texts))


def _typed(values: Array, column: Column) -> Any:
    if column.kind == "number":
        return values
    if column.kind in ("integer", "flag"):
        plain, nullable = ("int64", "Int64") if column.kind == "integer" else ("bool", "boolean")
        return pd.array(values, nullable) if pd.isna(values).any() else values.astype(plain)
    return text_array(values)


def text_array(values: Array) -> Any:
    """Text, with None for a missing value, in the installed pandas' own type for text."""
    return pd.Series(values, dtype=pd.Series([""]).dtype).array


def _warn_of_guess(path: StrPath, sheet: Sheet, columns: list["Array | _Cells"]) -> None:
    texts = (text for values in columns if isinstance(values, _Cells) for text in values.texts)
    if example := next((text for text in texts if not text.isascii()), None):
        warn(
            f"{path} is not valid UTF-8 and was read as {sheet.guessed_encoding}, which gives "
            f"{example!r}. If that is wrong, save it as UTF-8."
        )
