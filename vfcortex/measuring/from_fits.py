"""A sector table from any table of fits, given each row's place in the field."""

import numpy as np
import pandas as pd

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError, listed, warn
from vfcortex.field.coordinates import EYES, to_cartesian
from vfcortex.field.schema import REQUIRED, UNITS
from vfcortex.field.sectors import DEFAULT_RADIUS
from vfcortex.field.summarise import Partition, partition
from vfcortex.io.stored.vertex_tables import SLOPE, read_fits, read_positions
from vfcortex.io.tables.cells import participant_id, session_id
from vfcortex.measuring.tuning_sectors import tuning_rows

_KEYS = ["hemi", "vertex"]
_SIDES = {"lh": "lh", "l": "lh", "left": "lh", "rh": "rh", "r": "rh", "right": "rh"}
_WIDEST_FIELD = 90.0  # degrees of eccentricity


def _sided(table: pd.DataFrame, source: str) -> pd.DataFrame:
    if "hemi" not in table:
        return table
    stated = table["hemi"].dropna().astype(str)
    sides = stated.str.lower().map(_SIDES)
    if sides.isna().any():
        raise InputError(source, f"has the hemi {stated[sides.isna()].iloc[0]!r}", "Write lh or rh")
    return table.assign(hemi=sides.astype(object))


def _areas(positions: pd.DataFrame, source: str) -> pd.Series | str:
    if "area" not in positions:
        warn(f"{source}: has no area column, so every row is taken to be V1.")
        return "V1"
    names = positions["area"].dropna().astype(str).str.upper()
    if names.empty:
        raise InputError(source, "its area column is empty", "Fill it in, or remove it")
    if (numbered := names[names.str.fullmatch(r"[\d.]+")]).size:
        # 2 is V2 in Benson's atlas, and dorsal V1 in Wang's.
        cause = f"gives areas as numbers ({listed(sorted(set(numbered)))}), on which atlases differ"
        raise InputError(source, cause, "Write V1, V2 or V3, and n/a for the rest")
    # An area's dorsal and ventral halves are one map of the field.
    return names.str.replace(r"^(V[123])[DV]$", r"\1", regex=True)


def _placed(positions: pd.DataFrame, source: str) -> pd.DataFrame:
    if not {"x", "y"} <= set(positions):
        if not {"eccentricity", "polar_angle"} <= set(positions):
            cause = "has neither x and y, nor eccentricity and polar_angle"
            raise InputError(source, cause, "Add them, in degrees: x right, y up")
        angle = positions["polar_angle"].to_numpy(float)
        if len(angle) > 20 and 1 < positions["polar_angle"].abs().max() <= 2 * np.pi + 1e-3:
            cause = "its polar angles never exceed 2π, so seem to be radians"
            raise InputError(source, cause, "Give degrees anticlockwise from the right, or x and y")
        x, y = to_cartesian(positions["eccentricity"].to_numpy(float), angle)
        positions = positions.assign(x=x, y=y)
    if np.hypot(positions["x"], positions["y"]).median() > _WIDEST_FIELD:
        cause = f"puts most rows over {_WIDEST_FIELD:g}° from fixation"
        raise InputError(source, cause, "Give degrees of visual field, not pixels")
    if "area_mm2" in positions and (positions["area_mm2"] < 0).any():
        raise InputError(source, "has a negative area_mm2", "Correct it, or remove the column")
    if "hemi" in positions:
        side = positions["hemi"].map({"lh": 1, "rh": -1}).astype(float)
        if (side * np.sign(positions["x"])).mean() < -0.3:
            cause = "puts each hemisphere on its own side of the field"
            raise InputError(source, cause, "Make x positive to the right, which lh sees")
    return positions.assign(
        area=_areas(positions, source), area_mm2=positions.get("area_mm2", np.nan)
    )


def _aligned(fits: pd.DataFrame, positions: pd.DataFrame, source: str) -> pd.DataFrame:
    """The fits, a row for each position."""
    if set(_KEYS) <= set(fits) & set(positions):
        named = fits.dropna(subset=_KEYS)
        if not named.duplicated(_KEYS).any():
            return positions[_KEYS].merge(named, "left", _KEYS)
    if len(fits) != len(positions):
        raise InputError(
            source,
            f"has {len(positions)} rows, but there are {len(fits)} fits",
            "Give one position a fit, in the same order, or hemi and vertex columns in both. "
            "A line of empty cells counts as a row",
        )
    return fits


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
    table = fits if isinstance(fits, pd.DataFrame) else read_fits(fits)
    places = _placed(_sided(places.reset_index(drop=True), place_name), place_name)
    table = _aligned(_sided(table.reset_index(drop=True), fit_name), places, place_name)
    places, table = places[places["area"].notna()], table[places["area"].notna()]

    slopes = {c: float(m[1].replace("_", ".")) for c in table if (m := SLOPE.fullmatch(c))}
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
    if not sectors.members.nnz:
        cause = f"has too few fitted rows within {stimulus_radius:g}° to fill any sector"
        raise InputError(place_name, cause, "Check the positions' units, and the stimulus radius")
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
