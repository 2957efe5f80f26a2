"""From vertices to sectors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from vfcortex.arrays import Array
from vfcortex.field.sectors import LAYOUTS, sector_names, shape

# A response below this many standard errors cannot be told from none (one-sided 5%).
FLOOR_Z = 1.645
# A sector that has lost more of its cortex than this to signal dropout is not mapped.
MAX_DROPOUT = 0.5
_FREQUENCY_METRICS = ("sfp", "psft_peak")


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
        if metric in _FREQUENCY_METRICS:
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
    tables, blocks = [], []
    for area in np.unique(areas):
        held = inside & (areas[lit] == area)
        kept = held & usable[lit]
        count = kept.sum(axis=1)
        dropout = np.where(held.any(axis=1), 1 - count / held.sum(axis=1).clip(1), np.nan)
        mapped = dropout <= MAX_DROPOUT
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
