"""Writing tables."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.io.stored.atomic import write_text
from vfcortex.io.stored.sidecar import sidecar_of, write_json

# Text that a spreadsheet would run, or that already begins with our guard against that.
_FORMULA = re.compile(r"'*\s*[=+@-]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def guard(text: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if isinstance(text, str) and _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        return "'" + text
    return text


def unguard(text: str) -> str:
    """The inverse of `guard`."""
    return text[1:] if text.startswith("'") and guard(text[1:]) == text else text


def _cell(value: Any, separator: str) -> str:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating):
        return f"{value:.8g}"
    text = str(guard(value))
    if any(mark in text for mark in (separator, '"', "\n", "\r")):
        return '"' + text.replace('"', '""') + '"'
    return text


def _cells(column: pd.Series, separator: str, missing: str) -> list[str]:
    """Each distinct value is formatted once, which makes this several times faster than pandas."""
    if column.dtype.kind == "M":
        column = column.astype(str).mask(column.isna())
    codes, distinct = pd.factorize(column.to_numpy() if column.dtype == float else column)
    if column.dtype.kind == "f":
        texts = ("%.8g\n" * len(distinct) % tuple(distinct.tolist())).split()
    else:
        texts = [_cell(value, separator) for value in distinct.tolist()]
    cells: list[str] = np.array([*texts, missing], object)[codes].tolist()
    return cells


def to_text(table: pd.DataFrame, separator: str = "\t", missing: str = "n/a") -> str:
    header = [_cell(name, separator) for name in table.columns]
    columns = [_cells(column, separator, missing) for _, column in table.items()]
    return "\n".join(map(separator.join, [header, *zip(*columns, strict=True)])) + "\n"


def write_table(path: StrPath, table: pd.DataFrame, sidecar: Mapping[str, Any]) -> Path:
    """Write UTF-8 TSV, and beside it the JSON sidecar that `sidecar.describe` made."""
    if Path(path).suffix == ".json":
        raise InputError(path, "would be replaced by its own sidecar", "End the name in .tsv")
    write_json(sidecar_of(path), sidecar)
    return write_text(path, to_text(table))
