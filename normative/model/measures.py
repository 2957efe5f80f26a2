"""A long sector table as arrays over scans, measures and places. A scan is one eye at one visit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError, listed
from vfcortex.field import grid, schema
from vfcortex.field.coordinates import EYES
from vfcortex.field.sectors import GRID_PATTERNS

T = TypeVar("T")
Viewing = Literal["monocular", "binocular"]
TABLE = "the sector table"
SCAN = [*schema.VISIT, "eye"]
CONTROL_GROUPS = ("control", "controls")
# No real measurement comes near this, and its square is still finite.
LARGEST = 1e12

_ESSENTIAL = ["participant_id", "eye", "area", "mapping", "metric", "layout", "sector"]
_OPTIONAL = ["session_id", "spatial_frequency", "se", "group", *schema.CONTEXT]
_FREQUENCY_DIGITS = 4  # so that 0.3 and 0.30000001 are one frequency
_BLIND_SPOTS = {eye: {grid.point_name(*at) for at in grid.blind_spot(eye)} for eye in EYES}
METRIC_WORDS = {
    "slope": "the contrast response",
    "auc": "contrast sensitivity (AUC)",
    "sfp": "the peak of the sensitivity curve",
    "psft_peak": "the preferred spatial frequency",
    "responsive": "the share of responsive cortex",
}


class Measure(NamedTuple):
    """What one set of controls' values can be the norm for. Either eye is ``monocular``."""

    viewing: Viewing
    area: str
    mapping: str
    metric: str
    spatial_frequency: float | None

    @classmethod
    def of(cls, row: Mapping[str, Any]) -> "Measure":
        """The measure of a sector table's row."""
        frequency = float(rounded(np.array(row.get("spatial_frequency"), float), _FREQUENCY_DIGITS))
        return cls(
            "binocular" if row["eye"] == "OU" else "monocular",
            row["area"],
            row["mapping"],
            row["metric"],
            None if np.isnan(frequency) else frequency,
        )

    @property
    def words(self) -> str:
        """Such as "the contrast response at 3 cpd"."""
        return METRIC_WORDS.get(self.metric, self.metric) + self._at

    @property
    def _at(self) -> str:
        return "" if self.spatial_frequency is None else f" at {self.spatial_frequency:g} cpd"

    def __str__(self) -> str:
        return f"{self.area} {self.metric}{self._at}"


class Place(NamedTuple):
    """A sector. A point in an eye's blind spot is not the same place as in the other eye."""

    layout: str
    sector: str
    blind_spot: bool = False

    @classmethod
    def of(cls, eye: str, layout: str, sector: str) -> "Place":
        """The place that a sector is, in one eye."""
        blind_spot = GRID_PATTERNS.get(layout) == "24-2" and sector in _BLIND_SPOTS[eye]
        return cls(layout, sector, blind_spot)


@dataclass(frozen=True, eq=False)
class IndexedTable:
    """A `completed` table, with each row's scan, measure and place as numbers.

    Attributes
    ----------
    scans
        The first row of each scan, in order of appearance.
    scan, measure, place
        (row,): indices of ``scans``, ``measures`` and ``places``.
    """

    table: pd.DataFrame
    scans: pd.DataFrame
    measures: list[Measure]
    places: list[Place]
    scan: Array
    measure: Array
    place: Array

    @cached_property
    def rows_of(self) -> dict[Measure, Array]:
        """The positions of each measure's rows."""
        order = np.argsort(self.measure, kind="stable")
        parts = np.split(order, np.cumsum(np.bincount(self.measure))[:-1])
        return dict(zip(self.measures, parts, strict=True))

    def cells(self, measures: Sequence[Measure], places: Sequence[Place]) -> "Cells":
        """Where the table's rows lie in a grid of these measures and places."""
        index = {place: i for i, place in enumerate(places)}
        columns = np.array([index.get(place, -1) for place in self.places])
        parts = [self.rows_of.get(measure, np.zeros(0, int)) for measure in measures]
        measure = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        rows = np.concatenate(parts)
        present = np.bincount(self.scan[rows], minlength=len(self.scans)) > 0
        known = columns[self.place[rows]] >= 0
        rows, scans = rows[known], np.flatnonzero(present)
        at = (np.cumsum(present) - 1)[self.scan[rows]], measure[known], columns[self.place[rows]]
        return Cells(rows, scans, at, (len(scans), len(measures), len(places)))


@dataclass(frozen=True, eq=False)
class Cells:
    """Some ``rows`` of a table, and the ``index`` of each in a (scan, measure, place) array.

    The array holds only the table's ``scans`` that have any of the measures.
    """

    rows: Array
    scans: Array
    index: tuple[Array, Array, Array]
    shape: tuple[int, int, int]

    def array(self, column: Array) -> Array:
        """A column of the table in that shape, with NaN where there is no row."""
        array = np.full(self.shape, np.nan)
        array[self.index] = column[self.rows]
        return array


def completed(table: pd.DataFrame, source: str = TABLE) -> pd.DataFrame:
    """A checked copy with every optional column, and no value where the status allows none."""
    absent = [name for name in [*_ESSENTIAL, "value"] if name not in table]
    if absent:
        raise InputError(source, f"has no column {listed(absent)}", "Give a sector table")
    if table.empty:
        raise InputError(source, "has no rows", "Give a sector table")
    table = table.reset_index(drop=True)
    table = table.assign(**{name: np.nan for name in _OPTIONAL if name not in table})
    if table[_ESSENTIAL].isna().any(axis=None) or not table["eye"].isin(EYES).all():
        cause = f"needs {listed(_ESSENTIAL, 7)} in every row, with eyes as {listed(EYES)}"
        raise InputError(source, cause, "Fill them in")
    table["value"] = table["value"].mask(table["status"].isin(["not-stimulated", "not-mapped"]))
    if (table[["value", "se"]].astype(float).abs() > LARGEST).any(axis=None):
        cause = f"has a value or standard error beyond {LARGEST:g}"
        raise InputError(source, cause, "Write n/a where there is none")
    table["spatial_frequency"] = numbers(table, "spatial_frequency")
    table["simulated"] = table["simulated"].astype("boolean").fillna(False).astype(bool)
    return table


def numbers(table: pd.DataFrame, column: str) -> Array:
    """A column as floats, with NaN for missing."""
    return table[column].to_numpy(float, na_value=np.nan)


def texts(table: pd.DataFrame, column: str) -> Array:
    """A column as text, with None for missing."""
    codes, found = pd.factorize(table[column])
    return np.array([*map(str, found), None], object)[codes]


def group_codes(table: pd.DataFrame, columns: Sequence[str]) -> Array:
    """Number the distinct combinations of some columns, in order of appearance."""
    return table.groupby(list(columns), dropna=False, sort=False).ngroup().to_numpy()


def indexed(table: pd.DataFrame, source: str = TABLE) -> IndexedTable:
    """Number the scans, measures and places of a `completed` table."""
    measure, measures = _coded(table, schema.MEASURE, Measure.of)
    place, places = _coded(table, ["eye", *schema.PLACE], lambda row: Place.of(**row))
    scan = group_codes(table, SCAN)
    repeated = pd.Series((scan * len(measures) + measure) * len(places) + place).duplicated()
    if repeated.any():
        remedy = "Give each visit once, and each of a person's visits its own session_id"
        raise InputError(source, f"repeats a sector of {measures[measure[repeated][0]]}", remedy)
    scans = table.iloc[np.unique(scan, return_index=True)[1]].reset_index(drop=True)
    return IndexedTable(table, scans, measures, places, scan, measure, place)


def rounded(values: Array, digits: int) -> Array:
    """Round to significant digits."""
    size = np.abs(np.where(np.isfinite(values) & (values != 0), values, 1))
    factor = 10.0 ** np.clip(digits - 1 - np.floor(np.log10(size)), 0, 20)
    return np.round(values * factor) / factor


def _coded(
    table: pd.DataFrame, columns: list[str], make: Callable[[dict[str, Any]], T]
) -> tuple[Array, list[T]]:
    """The distinct things that some columns make, and each row's index among them."""
    codes = group_codes(table, columns)
    first = np.unique(codes, return_index=True)[1]
    made = [make(row) for row in table[columns].iloc[first].to_dict("records")]
    index = {thing: i for i, thing in enumerate(dict.fromkeys(made))}
    return np.array([index[thing] for thing in made])[codes], list(index)
