"""From vertices to sectors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from vfcortex.arrays import Array
from vfcortex.field.sectors import LAYOUTS, POINT_LAYOUTS, point_weights, sector_names, shape

# A response below this many standard errors cannot be told from none (one-sided 5%).
FLOOR_Z = 1.645
# A sector that has lost more of its cortex than this to signal dropout is not mapped, because
# the rest no longer represents it.
MAX_DROPOUT = 0.5
# For the same reason, a sector is not mapped if less than this share of its vertices have a pRF.
MIN_PLACED = 0.5
# Preferred frequencies. Unlike a response, they have no value at all in blind cortex.
FREQUENCY_METRICS = ("sfp", "psft_peak")


@dataclass(frozen=True, eq=False)
class Partition:
    """Which vertices each sector of each area holds.

    Attributes
    ----------
    sectors
        ``area layout sector n_vertices area_mm2 status dropout``.
    members : sparse (sector, vertex)
        The weight of each usable, stimulated vertex of a sector that is measured: 1, or for a
        point its area times `point_weights`.
    """

    sectors: pd.DataFrame
    members: sparse.csr_array

    def mean(self, values: Array) -> Array:
        """Average (vertex, ...) values within sectors, passing over NaN; NaN where none is left."""
        known = np.isfinite(values)
        total = self.members @ np.where(known, values, 0)
        if known.ndim == 2 and (known == known[:, :1]).all():
            known = known[:, :1]  # a time series is missing as a whole, so count it once
        return _ratio(total, self.members @ known)

    def rows(self, metric: str, value: Array, se: Array, frequency: float = np.nan) -> pd.DataFrame:
        """The sector table's rows for one metric, from (sector,) values and standard errors."""
        table = self.sectors.assign(metric=metric, spatial_frequency=frequency, value=value, se=se)
        measured = table["status"].to_numpy() == "ok"
        if metric in FREQUENCY_METRICS:
            floor = np.isnan(value)  # nothing responded, so no frequency is preferred
        else:
            floor = value <= FLOOR_Z * np.nan_to_num(se)
            table.loc[measured & np.isnan(value), "status"] = "not-mapped"
        table.loc[measured & floor, "status"] = "floor"
        return table


def partition(positions: pd.DataFrame, usable: Array, eye: str, radius: float) -> Partition:
    """Divide vertices among the sectors of every layout.

    Parameters
    ----------
    positions
        ``area``, ``x`` and ``y`` in degrees, and ``area_mm2``, with a row for each vertex. A vertex
        with no position is in no sector.
    usable : (vertex,)
        False where the signal is missing or has dropped out.
    radius
        Of the stimulus, in degrees. Cortex beyond it saw nothing, and would only dilute a sector.
    """
    places = [(layout, name) for layout in LAYOUTS for name in sector_names(layout, eye)]
    table = pd.DataFrame(places, columns=["layout", "sector"])
    stimulated = np.array([shape(*place).stimulated(radius) for place in places])
    is_point = table["layout"].isin(POINT_LAYOUTS).to_numpy()
    x, y, size = (positions[name].to_numpy(float) for name in ("x", "y", "area_mm2"))
    membership = _membership(x, y, eye, radius).multiply(stimulated[:, None]).tocsr()
    # Points weight vertices by their area, if that is known. Other sectors are plain means.
    by_area = np.where(np.isnan(size).any(), 1.0, size)
    weights = (
        membership.multiply(~is_point[:, None]) + membership.multiply(is_point[:, None]) * by_area
    )
    # Blind cortex has no pRF. Unless a sector's pRFs are counted against the atlas's vertices,
    # a few strays from seeing cortex would make a blind sector look normal.
    by_atlas = membership
    if "atlas_x" in positions and np.isnan(x).any():
        atlas_x, atlas_y = positions[["atlas_x", "atlas_y"]].to_numpy(float).T
        by_atlas = _membership(atlas_x, atlas_y, eye, radius)

    areas = positions["area"].to_numpy(str)
    tables, members = [], []
    for area in np.unique(areas):
        own = areas == area
        kept = membership.multiply(own & usable).tocsr()
        kept.eliminate_zeros()
        dropout = 1 - _ratio(weights @ (own & usable), weights @ own)
        placed = by_atlas @ (own & ~np.isnan(x)) >= MIN_PLACED * (by_atlas @ own)
        mapped = (dropout <= MAX_DROPOUT) & placed
        members.append(weights.multiply(own & usable).multiply(mapped[:, None]))
        # Kish's effective size, (Σw)² / Σw². With weights of 0 and 1 it is the plain area.
        covered = kept @ size
        effective = np.where(is_point, _ratio(covered**2, kept.power(2) @ size), covered)
        tables.append(
            table.assign(
                area=str(area),
                n_vertices=np.diff(kept.indptr).astype(int),
                area_mm2=np.where(covered == 0, 0.0, effective),
                status=np.select([~stimulated, ~mapped], ["not-stimulated", "not-mapped"], "ok"),
                dropout=dropout,
            )
        )
    stacked = sparse.vstack(members, format="csr")
    stacked.eliminate_zeros()
    return Partition(pd.concat(tables, ignore_index=True), stacked)


def _membership(x: Array, y: Array, eye: str, radius: float) -> sparse.csr_array:
    """Each stimulated vertex's weight in each sector, from 0 to 1, as (sector, vertex)."""
    stimulated = np.flatnonzero(np.hypot(x, y) <= radius)
    blocks = []
    for layout in LAYOUTS:
        shapes = [shape(layout, name) for name in sector_names(layout, eye)]
        if layout in POINT_LAYOUTS:
            point_x, point_y = np.transpose([point.centre for point in shapes])
            block = point_weights(point_x, point_y, x[stimulated], y[stimulated])
        else:
            block = np.array(
                [sector.contains(x[stimulated], y[stimulated]) for sector in shapes], float
            )
        row, column = np.nonzero(block)
        blocks.append(
            sparse.csr_array((block[row, column], (row, stimulated[column])), (len(shapes), len(x)))
        )
    return sparse.vstack(blocks, format="csr")


def _ratio(top: Array, bottom: Array) -> Array:
    """NaN where the bottom is 0."""
    return np.asarray(top / np.where(bottom > 0, bottom, np.nan), float)
