"""Result tables on disk, with the types and units that `vfcortex.columns` declares."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from vfcortex import columns
from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.field.schema import UNITS
from vfcortex.io.stored.sidecar import check_version, read_json, sidecar_of
from vfcortex.io.tables.writing import unguard, write_table

_TYPE_OF_DTYPE = {"f": "number", "i": "integer", "u": "integer", "b": "boolean"}


def write_result(path: StrPath, table: pd.DataFrame, name: str, sidecar: Mapping[str, Any]) -> Path:
    """Write the table that is declared as ``name``, adding its types and units to the sidecar."""
    table = table.infer_objects()
    types, units = {}, {}
    for label, values in table.items():
        types[label] = _TYPE_OF_DTYPE.get(values.dtype.kind, "text")
        if (declared := columns.column(name, label)) is None:
            continue
        # Counts with gaps are floats in memory, and must come back as floats.
        if (declared.type, types[label]) != ("integer", "number"):
            types[label] = declared.type
        if declared.unit:
            units[label] = declared.unit
    if "metric" in table:
        units |= UNITS
    return write_table(
        path, table, {**sidecar, "Units": units | sidecar["Units"], "Columns": types}
    )


def _typed(column: pd.Series, kind: str) -> pd.Series:
    whole = column.notna().all()
    if kind == "boolean":
        return column.map({"true": True, "false": False}).astype(bool if whole else "boolean")
    if kind == "integer":
        return pd.to_numeric(column).astype(int if whole else "Int64")
    if kind == "text" and any(text.startswith("'") for text in column.dropna().unique()):
        return column.map(unguard, na_action="ignore")
    return column


def read_result(path: Path) -> pd.DataFrame:
    """Read back a table that `write_result` wrote."""
    sidecar = read_json(sidecar_of(path))
    check_version(sidecar_of(path), sidecar.get("FormatVersion"))
    types = sidecar.get("Columns", {})
    try:
        table = pd.read_csv(
            path,
            sep="\t",
            na_values=["n/a"],
            keep_default_na=False,
            dtype={name: float if kind == "number" else str for name, kind in types.items()},
        )
        for name, kind in types.items():
            table[name] = _typed(table[name], kind)
    except pd.errors.EmptyDataError:
        return pd.DataFrame()
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            path, f"is not as vfcortex wrote it ({error})", "Run vfcortex assess again"
        ) from error
    return table
