"""From vertices to sectors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from vfcortex.arrays import Array
from vfcortex.field.sectors import LAYOUTS, Arc, Square, sector_names, shape

# A response below this many standard errors cannot be told from none (one-sided 5%).
FLOOR_Z = 1.645
# A sector that has lost more of its cortex than this to signal dropout is not mapped.
MAX_DROPOUT = 0.5
# So is one where less than this share of the atlas's vertices have a pRF.
MIN_PLACED = 0.5
FREQUENCY_METRICS = ("sfp", "psft_peak")


@dataclass(frozen=True, eq=False)
class Partition:
    """Which vertices each sector of each area holds.

    Attributes
    ----------
    sectors
        ``area layout sector n_vertices area_mm2 status dropout``.
    members : sparse (sector, vertex)
        1 for each usable, stimulated vertex of a sector that is measured.
    """

    sectors: pd.DataFrame
    members: sparse.csr_array

    def mean(self, values: Array) -> Array:
        """Average (vertex, ...) values within sectors, passing over NaN; NaN where none is left."""
        known = np.isfinite(values)
        count = self.members @ known.astype(np.float32)
        total = self.members @ np.where(known, values, 0)
        return np.asarray(np.where(count > 0, total / count.clip(1), np.nan), float)

    def rows(self, metric: str, value: Array, se: Array, frequency: float = np.nan) -> pd.DataFrame:
        """The sector table's rows for one metric, given each sector's value and error."""
        table = self.sectors.assign(metric=metric, spatial_frequency=frequency, value=value, se=se)
        measured = table["status"].to_numpy() == "ok"
        if metric in FREQUENCY_METRICS:
            floor = np.isnan(value)  # nothing responded, so no frequency is preferred
        else:
            floor = value <= FLOOR_Z * np.nan_to_num(se)
            table.loc[measured & np.isnan(value), "status"] = "not-mapped"
        table.loc[measured & floor, "status"] = "floor"
        return table


def _expected_by_atlas(
    positions: pd.DataFrame, shapes: list[Arc | Square], radius: float
) -> tuple[Array, Array]:
    """The (sector, vertex) places that the atlas gives, and the vertices that pRFs left unplaced.

    Blind cortex has no pRF. Without this, a few stray pRFs from seeing cortex would make a blind
    sector look normal.
    """
    unplaced = positions["x"].isna().to_numpy()
    if "atlas_x" not in positions or not unplaced.any():
        return np.zeros((len(shapes), len(positions)), bool), unplaced
    x, y = positions[["atlas_x", "atlas_y"]].to_numpy(float).T
    return np.array([region.contains(x, y) for region in shapes]) & (
        np.hypot(x, y) <= radius
    ), unplaced


def partition(positions: pd.DataFrame, usable: Array, eye: str, radius: float) -> Partition:
    """Divide vertices among the sectors of every layout.

    Parameters
    ----------
    positions
        ``area x y area_mm2``, a row a vertex. A vertex with no position is in no sector.
    usable : (vertex,)
        False where the signal is missing or has dropped out.
    radius
        Of the stimulus, in degrees. Cortex beyond it saw nothing, and would only dilute a sector.
    """
    x, y, size = (positions[name].to_numpy(float) for name in ("x", "y", "area_mm2"))
    places = [(layout, name) for layout in LAYOUTS for name in sector_names(layout, eye)]
    shapes = [shape(*place) for place in places]
    stimulated = np.array([region.stimulated(radius) for region in shapes])
    lit = np.flatnonzero(np.hypot(x, y) <= radius)
    inside = np.array([region.contains(x[lit], y[lit]) for region in shapes])
    inside &= stimulated[:, None]
    areas = positions["area"].to_numpy(str)
    expected, unplaced = _expected_by_atlas(positions, shapes, radius)
    tables, blocks = [], []
    for area in np.unique(areas):
        held = inside & (areas[lit] == area)
        kept = held & usable[lit]
        count = kept.sum(axis=1)
        dropout = np.where(held.any(axis=1), 1 - count / held.sum(axis=1).clip(1), np.nan)
        due = expected[:, areas == area]
        found = (due & ~unplaced[areas == area]).sum(axis=1) >= MIN_PLACED * due.sum(axis=1)
        mapped = (dropout <= MAX_DROPOUT) & found
        row, column = np.nonzero(kept & mapped[:, None])
        blocks.append(
            sparse.csr_array((np.ones(len(row)), (row, lit[column])), (len(places), len(x)))
        )
        tables.append(
            pd.DataFrame(places, columns=["layout", "sector"]).assign(
                area=str(area),
                n_vertices=count,
                area_mm2=kept @ size[lit],
                status=np.select([~stimulated, ~mapped], ["not-stimulated", "not-mapped"], "ok"),
                dropout=dropout,
            )
        )
    return Partition(pd.concat(tables, ignore_index=True), sparse.vstack(blocks, format="csr"))
