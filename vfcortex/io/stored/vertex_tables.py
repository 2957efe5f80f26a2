"""Tables with a row for each vertex: fits, and their places in the field."""

import re
from collections.abc import Sequence

import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.io.tables.cells import clean
from vfcortex.io.tables.grid import Sheet, read_sheets
from vfcortex.io.tables.header import find_header
from vfcortex.io.tables.numbers import DEGREES
from vfcortex.io.tables.reading import Column, load_table

SLOPE = re.compile(r"slope_(\d+(?:[._]\d+)?)")
_VERTEX = (
    Column("hemi", aliases=("hemisphere",), required=False),
    Column("vertex", "integer", required=False),
)
_POSITIONS = (
    *(Column(name, "number", required=False, units=DEGREES) for name in ("x", "y")),
    Column("eccentricity", "number", ("eccen", "ecc"), required=False, units=DEGREES),
    Column("polar_angle", "number", required=False, units=DEGREES),
    Column("area", aliases=("roi", "visual_area"), required=False),
    Column("area_mm2", "number", required=False),
    *_VERTEX,
)
_FITTED = ("r2", "auc", "sfp", "peak", "responsive", "max_response")
_HEADER_CHARACTERS = 100_000


def read_positions(path: StrPath) -> pd.DataFrame:
    return _every_row(path, read_sheets(path), _POSITIONS, others=False)


def read_fits(path: StrPath) -> pd.DataFrame:
    sheets = read_sheets(path)
    top = "".join(sheet.text[:_HEADER_CHARACTERS] for sheet in sheets).lower()
    slopes = dict.fromkeys(re.findall(r"\b(?:se_)?slope_\d+(?:\.\d+)?\b", top))
    numbers = [Column(name, "number", required=False) for name in (*_FITTED, *slopes)]
    return _every_row(path, sheets, [*numbers, *_VERTEX], others=True)


def _every_row(
    path: StrPath, sheets: Sequence[Sheet], columns: Sequence[Column], *, others: bool
) -> pd.DataFrame:
    """Read a table in which a row of missing values is a vertex, and keeps the later in place."""
    frame = load_table(path, columns, others=others, sheets=sheets).frame
    text, header = max(
        ((sheet.text, find_header(sheet.text, columns)) for sheet in sheets),
        key=lambda pair: len(pair[1].places),
    )
    rows = set(frame.index)
    rows |= {
        number
        for number, line in enumerate(text.split("\n"), 1)
        if number > header.line + 1
        and number not in rows
        and line.strip(" ")
        and all(clean(cell.strip('"')) is None for cell in line.split(header.separator))
    }
    return frame.reindex(sorted(rows)).reset_index(drop=True)
