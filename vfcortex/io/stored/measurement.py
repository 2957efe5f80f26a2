"""A `Measurement` on disk: the sector table, and its other tables beside it."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.field.schema import UNITS
from vfcortex.io.images.surfaces import write_overlay
from vfcortex.io.stored.sidecar import check_version, describe, read_json, sidecar_of
from vfcortex.io.tables.writing import unguard, write_table
from vfcortex.measurement import Measurement

SECTORS = "_sectors.tsv"
_TYPES = {"f": "number", "i": "integer", "u": "integer", "b": "boolean"}
_UNITS = {
    "x": "degrees",
    "y": "degrees",
    "eccentricity": "degrees",
    "polar_angle": "degrees",
    "spatial_frequency": "cpd",
    "area_mm2": "mm^2",
    "v1_area_mm2": "mm^2",
    "scale": "mm",
    "beta": "% signal change",
    "mean_fd": "mm",
    "max_fd": "mm",
    "tr": "s",
    "timing_offset": "s",
    "age": "years",
    "bcea63": "deg^2",
    "bcea95": "deg^2",
}


def table_beside(sectors: Path, name: str) -> Path:
    # BIDS has a closed list of suffixes, and one word for each other part of a name.
    label = name.title().replace("_", "")
    return sectors.with_name(f"{sectors.name.removesuffix(SECTORS)}_desc-{label}_table.tsv")


def _write(path: Path, table: pd.DataFrame, kind: str, about: dict[str, Any]) -> None:
    table = table.infer_objects()
    units = {name: unit for name, unit in _UNITS.items() if name in table} | UNITS
    types = {name: _TYPES.get(dtype.kind, "text") for name, dtype in table.dtypes.items()}
    write_table(path, table, describe(kind, units=units, Columns=types, **about))


def write_measurement(measurement: Measurement, path: StrPath) -> Path:
    """Write the sector table to ``path``, which ends in ``_sectors.tsv``, and the rest beside."""
    if not Path(path).name.endswith(SECTORS):
        raise InputError(path, "is not named as a sector table", f"End the name in {SECTORS}")
    return store(measurement, Path(path), measurement.tables)


def store(measurement: Measurement, path: Path, tables: Iterable[str], **about: Any) -> Path:
    """Write the sector table and the named others. ``about`` goes to `describe`, for sidecars."""
    about["Simulated"] = bool(measurement.info.get("simulated"))
    for name in tables:
        _write(table_beside(path, name), measurement.tables[name], name.replace("_", "-"), about)
    more = {"Visit": dict(measurement.info), "Tables": list(measurement.tables)}
    _write(path, measurement.sectors, "sectors", about | more)
    return path


def write_maps(measurement: Measurement, folder: Path, prefix: str) -> None:
    """Write each vertex map as an overlay that Freeview opens."""
    for hemi, rows in measurement.tables["vertices"].groupby("hemi"):
        for column in ["eccentricity", "polar_angle", *rows.filter(regex="^O[DSU]_")]:
            write_overlay(
                folder / f"{hemi}.{prefix}.{column}.mgz",
                rows["vertex"].to_numpy(),
                rows[column].to_numpy(float),
                measurement.info["n_vertices"][hemi],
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


def _read(path: Path) -> pd.DataFrame:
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


def read_stored_tables(sectors: Path, names: Iterable[str]) -> dict[str, pd.DataFrame]:
    """Those of the named tables that are stored beside a sector table."""
    return {name: _read(path) for name in names if (path := table_beside(sectors, name)).is_file()}


def read_measurement(path: StrPath) -> Measurement:
    """Read back a visit that ``vfcortex assess`` or `write_measurement` wrote.

    Parameters
    ----------
    path
        Its ``_sectors.tsv``.
    """
    path = Path(path)
    sidecar = read_json(sidecar_of(path))
    if "Visit" not in sidecar:
        raise InputError(path, "is not a stored visit", "Read it with vfcortex.read_sectors")
    tables = {name: _read(table_beside(path, name)) for name in sidecar["Tables"]}
    return Measurement(_read(path), tables, sidecar["Visit"])
