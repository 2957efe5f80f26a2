"""A sector table from any table of fits, given each row's place in the field."""

import re

import numpy as np
import pandas as pd

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError, warn
from vfcortex.field.coordinates import EYES, to_cartesian
from vfcortex.field.schema import REQUIRED, UNITS
from vfcortex.field.sectors import DEFAULT_RADIUS
from vfcortex.field.summarise import Partition, partition
from vfcortex.io.table_cells import participant_id, session_id
from vfcortex.io.table_numbers import DEGREES
from vfcortex.io.tables import Column, read_table
from vfcortex.measuring.curves import tuning_rows

_KEYS = ["hemi", "vertex"]
_VERTEX = (Column("hemi", required=False), Column("vertex", "integer", required=False))
_POSITIONS = (
    *(Column(name, "number", required=False, units=DEGREES) for name in ("x", "y")),
    Column("eccentricity", "number", ("eccen", "ecc"), required=False, units=DEGREES),
    Column("polar_angle", "number", required=False, units=DEGREES),
    Column("area", aliases=("roi", "visual_area"), required=False),
    Column("area_mm2", "number", required=False),
    *_VERTEX,
)
_SLOPE = re.compile(r"slope_(\d+(?:[._]\d+)?)")


def read_positions(path: StrPath) -> pd.DataFrame:
    return read_table(path, _POSITIONS)


def read_fits(path: StrPath) -> pd.DataFrame:
    return read_table(path, [Column("r2", "number", required=False), *_VERTEX], others=True)


def _placed(positions: pd.DataFrame, source: str) -> pd.DataFrame:
    if not {"x", "y"} <= set(positions):
        if not {"eccentricity", "polar_angle"} <= set(positions):
            cause = "has neither x and y, nor eccentricity and polar_angle"
            raise InputError(source, cause, "Add them, in degrees: x right, y up")
        angle = positions["polar_angle"].to_numpy(float)
        if len(angle) > 20 and 1 < np.nanmax(np.abs(angle)) <= 2 * np.pi + 1e-3:
            cause = "its polar angles never exceed 2π, so seem to be radians"
            raise InputError(source, cause, "Give degrees anticlockwise from the right, or x and y")
        x, y = to_cartesian(positions["eccentricity"].to_numpy(float), angle)
        positions = positions.assign(x=x, y=y)
    if "hemi" in positions:
        side = positions["hemi"].str.lower().map({"lh": 1, "l": 1, "rh": -1, "r": -1})
        if (side * np.sign(positions["x"])).mean() < -0.3:
            cause = "puts each hemisphere on its own side of the field"
            raise InputError(source, cause, "Make x positive to the right, which lh sees")
    if "area" not in positions:
        warn(f"{source}: has no area column, so every row is taken to be V1.")
    return positions.assign(
        area=positions["area"].str.upper() if "area" in positions else "V1",
        area_mm2=positions.get("area_mm2", np.nan),
    )


def _aligned(fits: pd.DataFrame, positions: pd.DataFrame, source: str) -> pd.DataFrame:
    """The fits, a row for each position."""
    if set(_KEYS) <= set(fits) & set(positions) and not fits.duplicated(_KEYS).any():
        return positions[_KEYS].merge(fits, "left", _KEYS)
    if len(fits) != len(positions):
        raise InputError(
            source,
            f"has {len(positions)} rows, but there are {len(fits)} fits",
            "Give one position a fit, in the same order, or hemi and vertex columns in both",
        )
    return fits.reset_index(drop=True)


def _errors(sectors: Partition, fits: pd.DataFrame, column: str) -> Array:
    """A sector's standard error, from its vertices' and what is known of how they covary."""
    se = np.asarray(fits.get(f"se_{column}", np.full(len(fits), np.nan)), float)
    draws = fits.filter(regex=r"^noise_\d+$").to_numpy(float)
    if draws.size and column.startswith("slope"):
        return np.sqrt(np.mean(sectors.mean(se[:, None] * draws) ** 2, axis=1))
    # As if all of the noise were shared: an upper bound, where SD/√n would be far too small.
    return sectors.mean(se)


def sectors_from_fits(
    fits: pd.DataFrame | StrPath,
    positions: pd.DataFrame | StrPath,
    *,
    participant: str = "01",
    session: str | None = None,
    eye: str = "OU",
    mapping: str = "imported",
    stimulus_radius: float = DEFAULT_RADIUS,
) -> pd.DataFrame:
    """Average a table of fits into the sectors of every layout.

    Parameters
    ----------
    fits
        What `fit` returns for slope, ncsf or psft, or its file.
    positions
        ``x`` and ``y`` (or ``eccentricity`` and ``polar_angle``) in degrees, and optionally
        ``area`` and ``area_mm2``. Rows are matched by ``hemi`` and ``vertex``, or else by order.
    participant, session, eye, mapping
        To label the rows with.
    """
    if eye not in EYES:
        raise InputError("eye", f"is {eye!r}", "Give OD, OS or OU")
    if not stimulus_radius > 0:
        raise InputError("stimulus_radius", f"is {stimulus_radius}", "Give degrees, above 0")
    fit_name = "the fits" if isinstance(fits, pd.DataFrame) else str(fits)
    place_name = "the positions" if isinstance(positions, pd.DataFrame) else str(positions)
    places = positions if isinstance(positions, pd.DataFrame) else read_positions(positions)
    places = _placed(places, place_name).reset_index(drop=True)
    table = _aligned(
        fits if isinstance(fits, pd.DataFrame) else read_fits(fits), places, place_name
    )
    places, table = places[places["area"].notna()], table[places["area"].notna()]

    slopes = {c: float(m[1].replace("_", ".")) for c in table if (m := _SLOPE.fullmatch(c))}
    tuning = pd.DataFrame(index=table.index)
    if {"auc", "peak"} & set(table):
        from vfcortex.measuring.tuning import maps_from_fits

        tuning = maps_from_fits(table)
    values = pd.concat([table[list(slopes)], tuning], axis=1).apply(pd.to_numeric, errors="coerce")
    if values.empty:
        raise InputError(
            fit_name, "has no slope_<cpd>, auc or peak column", "Give slope, ncsf or psft fits"
        )
    sectors = partition(places, values.notna().any(axis=1).to_numpy(), eye, stimulus_radius)
    rows = [
        sectors.rows("slope", sectors.mean(values[c].to_numpy()), _errors(sectors, table, c), f)
        for c, f in slopes.items()
    ]
    sources = {"auc": "auc", "sfp": "sfp", "psft_peak": "peak"}
    errors = {metric: _errors(sectors, table, column) for metric, column in sources.items()}
    rows += tuning_rows(sectors, tuning, errors).values()
    result = pd.concat(rows, ignore_index=True).assign(
        participant_id=participant_id(participant),
        session_id=session and session_id(session),
        eye=eye,
        mapping=mapping,
        stimulus_radius=stimulus_radius,
        units=lambda made: made["metric"].map(UNITS),
    )
    return result[REQUIRED + [name for name in result if name not in REQUIRED]]
