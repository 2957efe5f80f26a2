"""From a text file or a workbook to columns of raw cells."""

import csv
import io
import re
import zipfile
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError
from vfcortex.io.tables.header import SPACES, Header
from vfcortex.io.tables.text import check_size, decode, read_bytes

# Both keep a table within memory. A confounds table, the widest, has some hundreds of columns.
MAX_COLUMNS = 5_000
MAX_CELLS = 200_000_000
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Sheet:
    """A text file, or one sheet of a workbook as tab-separated text."""

    text: str
    name: str = ""
    guessed_encoding: str | None = None


def read_sheets(path: StrPath) -> list[Sheet]:
    """A file's sheets. Its content, not its name, says whether it is a workbook."""
    content = read_bytes(path)
    if content.startswith(_WORKBOOKS):
        return _workbook_sheets(path, content)
    text, guessed = decode(path, content)
    return [Sheet(text, guessed_encoding=guessed)]


def _workbook_sheets(path: StrPath, content: bytes) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                check_size(path, sum(member.file_size for member in archive.infolist()))
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = []
        for name in book.sheet_names:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            text = io.StringIO()
            writer = csv.writer(text, delimiter="\t", lineterminator="\n")
            writer.writerows([_cell_text(cell) for cell in row] for row in rows)
            sheets.append(Sheet(text.getvalue(), name))
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            path,
            f"is not a workbook that can be opened ({error})",
            "Save it as .xlsx without a password, or as CSV",
        ) from error
    return sheets


def _cell_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(str(cell).splitlines())


def split_cells(
    path: StrPath, text: str, header: Header, numeric: Collection[int]
) -> tuple[list[Array], Array]:
    """The cells below a header, one array a column, and each row's line number from 1.

    A column in ``numeric`` comes back as floats if every cell is a plain number or empty. The
    rest hold text, with NaN for an empty cell. There may be more columns than headings.
    """
    heading, *lines = text.split("\n")[header.line :]
    # Joined files repeat their header.
    kept = [
        index
        for index, line in enumerate(lines)
        if line and line != heading and not line.startswith(("# ", "```")) and not line.isspace()
    ]
    if kept and re.match(r"(?i)totals?:?[\t,;|]", lines[kept[-1]]):
        kept.pop()
    unfinished = bool(kept) and kept[-1] == len(lines) - 1
    lines = [lines[index] for index in kept]
    if header.separator == SPACES:
        widths = [len(line.split()) for line in lines]
    else:
        widths = [line.count(header.separator) + 1 for line in lines]
    numbers = np.array(kept, int) + header.line + 2
    if unfinished and len(widths) > 20 and widths[-1] < min(widths[:-1]):
        raise InputError(path, f"stops in the middle of line {numbers[-1]}", "Copy it again")
    width = max(len(header.cells), max(widths, default=0))
    if width > MAX_COLUMNS or width * len(lines) > MAX_CELLS:
        raise InputError(
            path,
            f"is over the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells",
            "Check that it is the file meant, or split it",
        )
    if not lines:
        return [np.empty(0, object)] * width, numbers
    frame = _parse(path, "\n".join(lines), header.separator, width, numeric)
    # A quoted cell may span lines, after which the numbers are only near.
    return [frame[place].to_numpy() for place in range(width)], numbers[: len(frame)]


def _parse(
    path: StrPath, body: str, separator: str, width: int, numeric: Collection[int]
) -> pd.DataFrame:
    try:
        return pd.read_csv(
            io.BytesIO(body.encode()),
            sep=r"\s+" if separator == SPACES else separator,
            header=None,
            names=range(width),
            index_col=False,
            dtype={place: object for place in range(width) if place not in numeric},
            keep_default_na=False,
            na_values=["", "n/a"],
            skipinitialspace=True,
            low_memory=False,
        )
    except (pd.errors.ParserError, OverflowError) as error:
        raise InputError(
            path,
            f"cannot be split into cells ({str(error).strip().rpartition('error: ')[2]})",
            "Look for a quotation mark that is never closed",
        ) from error
