"""A cohort's values as an array of people by frequency by eccentricity by angle."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.field.sectors import QUADRANTS, RINGS, WEDGES

# Best first. The first that a table holds is analysed; rings and angles are paired if need be.
_CHOICES = (
    ["ring-wedge"],
    ["ring", "wedge"],
    ["ring-quadrant"],
    ["ring", "quadrant"],
    ["ring"],
    ["wedge"],
    ["quadrant"],
)
# The one level of a factor that a layout does not divide.
_WHOLE = "all"
# Each contrast's two sides, for layouts of wedges and of quadrants.
_ANISOTROPIES = {
    "horizontal - vertical": (("left", "right"), ("upper", "lower")),
    "lower - upper": (("lower",), ("upper",)),
    "left - right": (("left",), ("right",)),
}
_HEMIFIELDS = {
    "lower - upper": (("lower-left", "lower-right"), ("upper-left", "upper-right")),
    "left - right": (("upper-left", "lower-left"), ("upper-right", "lower-right")),
}


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of a factorial design.

    Attributes
    ----------
    values
        Shape (people, frequencies, rings, angles), in the metric's units. NaN in an empty cell.
    factors, levels
        Each axis's name, and the labels along it. Angles are wedges or quadrants.
    """

    values: Array
    factors: tuple[str, ...]
    levels: tuple[list[Any], ...]

    def take(self, axis: int, keep: Array) -> "Cells":
        """A copy with only the levels of one axis for which ``keep`` is true."""
        kept = [level for level, wanted in zip(self.levels[axis], keep, strict=True) if wanted]
        levels = (*self.levels[:axis], kept, *self.levels[axis + 1 :])
        return Cells(self.values.compress(keep, axis), self.factors, levels)

    def anisotropies(self) -> dict[str, Array]:
        """Weights over the angles, for each contrast whose sectors are all present."""
        angles = self.levels[3]
        wanted = _ANISOTROPIES if self.factors[3] == "wedge" else _HEMIFIELDS
        return {
            name: np.isin(angles, plus) / len(plus) - np.isin(angles, minus) / len(minus)
            for name, (plus, minus) in wanted.items()
            if {*plus, *minus} <= set(angles)
        }


def layouts_to_analyse(present: set[str]) -> list[str]:
    """The layouts, of those present, that best cross eccentricity with polar angle."""
    return next((list(choice) for choice in _CHOICES if present >= set(choice)), [])


def arrange(rows: pd.DataFrame, layout: str) -> Cells:
    """Average the rows of one layout that fall in each cell. An empty cell is NaN."""
    first, _, second = (rows["sector"].str.partition("/")[part] for part in range(3))
    whole = pd.Series(_WHOLE, rows.index)
    ring = first if layout.startswith("ring") else whole
    angle = {"ring": whole, "wedge": first, "quadrant": first}.get(layout, second)
    columns = [rows["participant_id"], rows["spatial_frequency"], ring, angle]
    levels = (
        list(columns[0].unique()),
        list(np.unique(columns[1])),
        [name for name in (*RINGS, _WHOLE) if name in set(ring.unique())],
        [name for name in (*WEDGES, *QUADRANTS, _WHOLE) if name in set(angle.unique())],
    )
    index = tuple(
        pd.Index(names).get_indexer(column) for names, column in zip(levels, columns, strict=True)
    )
    total, count = np.zeros((2, *map(len, levels)))
    np.add.at(total, index, rows["value"].to_numpy(float))
    np.add.at(count, index, 1)
    values = np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)
    angular = "quadrant" if layout.endswith("quadrant") else "wedge"
    return Cells(values, ("participant", "frequency", "eccentricity", angular), levels)


def complete(cells: Cells) -> tuple[Cells, dict[str, list[Any]]]:
    """Drop people or levels until no cell is empty, and name those dropped, by factor.

    The emptiest goes first, so one person's gap costs that person, and a ring that most people
    lack costs that ring.
    """
    dropped: dict[str, list[Any]] = {}
    while (empty := np.isnan(cells.values)).any():
        shares = [empty.mean(tuple({0, 1, 2, 3} - {axis})) for axis in range(4)]
        axis = int(np.argmax([share.max() for share in shares]))
        worst = int(shares[axis].argmax())
        dropped.setdefault(cells.factors[axis], []).append(cells.levels[axis][worst])
        cells = cells.take(axis, np.arange(len(shares[axis])) != worst)
    return cells, dropped
