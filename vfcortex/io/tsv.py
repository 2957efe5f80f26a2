"""Writing tables."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.io.atomic import write_text
from vfcortex.io.sidecar import sidecar_of, write_json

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


def to_text(table: pd.DataFrame, separator: str = "\t", missing: str = "n/a") -> str:
    safe = table.rename(columns=guard)
    for name in safe.columns:
        column = safe[name]
        if pd.api.types.is_bool_dtype(column):
            safe[name] = column.map({True: "true", False: "false"})
        elif not pd.api.types.is_numeric_dtype(column):
            changed = {v: guard(v) for v in column.dropna().unique() if guard(v) != v}
            if changed:
                safe[name] = column.astype(object).replace(changed)
    return str(
        safe.to_csv(
            sep=separator, na_rep=missing, index=False, float_format="%.8g", lineterminator="\n"
        )
    )


def write_table(path: StrPath, table: pd.DataFrame, sidecar: Mapping[str, Any]) -> Path:
    """Write UTF-8 TSV, and beside it the JSON sidecar that `sidecar.describe` made."""
    if Path(path).suffix == ".json":
        raise InputError(path, "would be replaced by its own sidecar", "End the name in .tsv")
    write_json(sidecar_of(path), sidecar)
    return write_text(path, to_text(table))
