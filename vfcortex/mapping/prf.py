"""Visual field positions from measured pRFs, alone or filled in from the atlas.

Both tables have the same rows. The atlas has ``area x y eccentricity polar_angle``. The pRFs have
``x y size r2``, in degrees and as a fraction, and ``p`` if they were fitted here.
"""

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.field.coordinates import to_polar
from vfcortex.field.schema import AREAS
from vfcortex.field.sectors import DEFAULT_RADIUS, RING_EDGES

# The filters of Chow-Wing-Bom et al. (2025).
MIN_R2 = 0.05
MAX_SIZE = 6.0  # degrees, of σ
MAX_ECCENTRICITY = 20.0  # degrees

# Noise often passes those filters, so a pRF must do better before it overrules the atlas.
RELIABLE_R2 = 0.1
RELIABLE_P = 0.001
RELIABLE_R2_WITHOUT_P = 0.3  # for another tool's fits, which come with no test
# The atlas errs by about a quarter of the eccentricity. A pRF that is several times as far from
# it is noise, or a vertex in a scotoma that answers to the seeing field around it.
NEAR_DEGREES = 1.5
NEAR_SHARE = 0.6  # of the eccentricity, added to those degrees

_MIN_COMPARED = 10  # vertices; fewer give no useful share or correlation


def passes_filters(prfs: pd.DataFrame) -> Array:
    """Which pRFs have r² ≥ 0.05, σ ≤ 6° and eccentricity ≤ 20°, and respond if that is known."""
    inside = np.hypot(prfs["x"], prfs["y"]) <= MAX_ECCENTRICITY
    keep = inside & (prfs["r2"] >= MIN_R2) & (prfs["size"] > 0) & (prfs["size"] <= MAX_SIZE)
    if "responsive" in prfs:
        keep &= prfs["responsive"] != 0
    return np.asarray(keep, bool)


def is_reliable(prfs: pd.DataFrame) -> Array:
    """Which pRFs pass the filters and fit far better than noise would."""
    p = prfs["p"].to_numpy(float) if "p" in prfs else np.full(len(prfs), np.nan)
    r2 = prfs["r2"].to_numpy(float)
    clear = np.where(
        np.isnan(p), r2 >= RELIABLE_R2_WITHOUT_P, (p < RELIABLE_P) & (r2 >= RELIABLE_R2)
    )
    return np.asarray(passes_filters(prfs) & clear)


def prf_positions(atlas: pd.DataFrame, prfs: pd.DataFrame, *, source: str = "prf") -> pd.DataFrame:
    """The atlas table with pRF positions. A vertex that fails the filters has none."""
    _check_rows(atlas, prfs)
    keep = passes_filters(prfs)
    table = _moved(atlas, prfs, keep, source)
    table.loc[~keep, ["x", "y", "eccentricity", "polar_angle", "source"]] = np.nan
    return table


def hybrid_positions(
    atlas: pd.DataFrame, prfs: pd.DataFrame, *, source: str = "prf"
) -> pd.DataFrame:
    """The atlas table with reliable pRFs' positions, where they are within reach of the atlas's."""
    _check_rows(atlas, prfs)
    reach = NEAR_DEGREES + NEAR_SHARE * atlas["eccentricity"].to_numpy(float)
    # A vertex of a drawn label may have no atlas position to be far from.
    return _moved(atlas, prfs, is_reliable(prfs) & ~(_distance(atlas, prfs) > reach), source)


def mapping_agreement(
    atlas: pd.DataFrame, prfs: pd.DataFrame, *, radius: float = DEFAULT_RADIUS
) -> pd.DataFrame:
    """How well the atlas predicts reliable pRFs within ``radius`` degrees, a row an area.

    Returns
    -------
    pandas.DataFrame
        ``n_vertices`` compared; the fractions in the ``same_quadrant``, the ``same_ring`` and
        ``same_both``; ``median_error`` in degrees; and ``eccentricity_r``, Pearson's correlation.
        The figures are missing for an area with under ten such vertices.
    """
    _check_rows(atlas, prfs)
    predicted, predicted_angle = to_polar(*atlas[["x", "y"]].to_numpy(float).T)
    measured, measured_angle = to_polar(*prfs[["x", "y"]].to_numpy(float).T)
    quadrant = np.floor(predicted_angle / 90) == np.floor(measured_angle / 90)
    ring = np.digitize(predicted, RING_EDGES) == np.digitize(measured, RING_EDGES)
    pairs = pd.DataFrame(
        {"same_quadrant": quadrant, "same_ring": ring, "same_both": quadrant & ring}
    ).assign(error=_distance(atlas, prfs), predicted=predicted, measured=measured)
    compared = is_reliable(prfs) & np.isfinite(predicted) & (measured <= radius)
    rows = []
    for area in (area for area in AREAS if (atlas["area"] == area).any()):
        own = pairs[compared & (atlas["area"] == area).to_numpy(bool)]
        row = {"area": area, "n_vertices": len(own)}
        if len(own) >= _MIN_COMPARED:
            row |= own.filter(like="same_").mean().to_dict()
            row["median_error"] = own["error"].median()
            row["eccentricity_r"] = own[["predicted", "measured"]].corr().iloc[0, 1]
        rows.append(row)
    figures = ["same_quadrant", "same_ring", "same_both", "median_error", "eccentricity_r"]
    return pd.DataFrame(rows, columns=["area", "n_vertices", *figures])


def _check_rows(atlas: pd.DataFrame, prfs: pd.DataFrame) -> None:
    if len(atlas) != len(prfs):
        raise InputError(
            "pRF maps",
            f"have {len(prfs)} vertices, but the atlas has {len(atlas)}",
            "Give maps on this participant's own surfaces",
        )


def _distance(atlas: pd.DataFrame, prfs: pd.DataFrame) -> Array:
    offset = atlas[["x", "y"]].to_numpy(float) - prfs[["x", "y"]].to_numpy(float)
    return np.asarray(np.hypot(*offset.T))


def _moved(atlas: pd.DataFrame, prfs: pd.DataFrame, keep: Array, source: str) -> pd.DataFrame:
    x, y = prfs[["x", "y"]].to_numpy(float).T
    measured = zip(("x", "y", "eccentricity", "polar_angle"), (x, y, *to_polar(x, y)), strict=True)
    return atlas.assign(
        **{name: np.where(keep, values, atlas[name]) for name, values in measured},
        source=np.where(keep, source, "atlas"),
        atlas_x=atlas.get("atlas_x", atlas["x"]),
        atlas_y=atlas.get("atlas_y", atlas["y"]),
    )
