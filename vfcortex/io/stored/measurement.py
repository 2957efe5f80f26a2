"""A `Measurement` on disk: the sector table, and its other tables beside it."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.io.images.surfaces import write_overlay
from vfcortex.io.stored.results import read_result, write_result
from vfcortex.io.stored.sidecar import describe, read_json, sidecar_of
from vfcortex.measurement import Measurement

SECTORS = "_sectors.tsv"


def table_beside(sectors: Path, name: str) -> Path:
    # BIDS has a closed list of suffixes, and one word for each other part of a name.
    label = name.title().replace("_", "")
    return sectors.with_name(f"{sectors.name.removesuffix(SECTORS)}_desc-{label}_table.tsv")


def write_measurement(measurement: Measurement, path: StrPath) -> Path:
    """Write the sector table to ``path``, which ends in ``_sectors.tsv``, and the rest beside."""
    if not Path(path).name.endswith(SECTORS):
        raise InputError(path, "is not named as a sector table", f"End the name in {SECTORS}")
    return store(measurement, Path(path), measurement.tables)


def store(measurement: Measurement, path: Path, tables: Iterable[str], **about: Any) -> Path:
    """Write the sector table and the named others. ``about`` goes to `describe`, for sidecars."""
    about["Simulated"] = bool(measurement.info.get("simulated"))
    for name in tables:
        sidecar = describe(name.replace("_", "-"), **about)
        write_result(table_beside(path, name), measurement.tables[name], name, sidecar)
    about |= {"Visit": dict(measurement.info), "Tables": list(measurement.tables)}
    return write_result(path, measurement.sectors, "sectors", describe("sectors", **about))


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


def read_stored_tables(sectors: Path, names: Iterable[str]) -> dict[str, pd.DataFrame]:
    """Those of the named tables that are stored beside a sector table."""
    return {
        name: read_result(path) for name in names if (path := table_beside(sectors, name)).is_file()
    }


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
    tables = {name: read_result(table_beside(path, name)) for name in sidecar["Tables"]}
    return Measurement(read_result(path), tables, sidecar["Visit"])
