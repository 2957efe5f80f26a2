"""What the steps of measuring one eye hand back."""

from dataclasses import dataclass, field

import pandas as pd

from vfcortex.arrays import Array
from vfcortex.quality.checks import Check


@dataclass(frozen=True, eq=False)
class Results:
    """One step's part of an eye's results. Parts are joined with ``+``.

    Attributes
    ----------
    rows
        Rows of the sector table.
    maps
        (vertex,) values, by name.
    tables
        Other tables, by name, without an ``eye`` column.
    quality
        Cells of the eye's row in the table ``quality``.
    """

    rows: list[pd.DataFrame] = field(default_factory=list)
    maps: dict[str, Array] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    quality: dict[str, float] = field(default_factory=dict)

    def __add__(self, other: "Results") -> "Results":
        return Results(
            self.rows + other.rows,
            self.maps | other.maps,
            self.tables | other.tables,
            self.checks + other.checks,
            self.quality | other.quality,
        )
