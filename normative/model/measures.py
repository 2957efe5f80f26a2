"""A long sector table as one matrix for each measure, with a row for each eye at each visit."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError, listed
from vfcortex.field import grid, schema
from vfcortex.field.coordinates import EYES

T = TypeVar("T")
Viewing = Literal["monocular", "binocular"]
TABLE = "the sector table"
CONTROL_GROUPS = ("control", "controls")
# No real measurement comes near this, and its square is still finite.
LARGEST = 1e12

_ESSENTIAL = ["participant_id", "eye", "area", "mapping", "metric", "layout", "sector"]
_OPTIONAL = ["session_id", "spatial_frequency", "se", "group", *schema.CONTEXT]
_FREQUENCY_DIGITS = 4
_BLIND_SPOTS = {eye: {grid.point_name(*at) for at in grid.blind_spot(eye)} for eye in EYES}
_METRIC_WORDS = {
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
        return _METRIC_WORDS.get(self.metric, self.metric) + self._at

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
        return cls(layout, sector, layout == "24-2" and sector in _BLIND_SPOTS[eye])


@dataclass(frozen=True, eq=False)
class Block:
    """The rows of a table that hold one measure.

    Attributes
    ----------
    rows
        Their positions in the table.
    eye, place
        For each, the index of its eye-visit in ``first``, and of its sector in ``places``.
    first
        The position in the table of each eye-visit's first row.
    about
        Each eye-visit's participant_id, session_id, eye, site and group, with None for missing.
    """

    measure: Measure
    rows: Array
    eye: Array
    place: Array
    first: Array
    places: list[Place]
    about: dict[str, Array]

    def columns(self, places: Sequence[Place]) -> Array:
        """Each row's index in ``places``, or -1."""
        index = {place: column for column, place in enumerate(places)}
        return np.array([index.get(place, -1) for place in self.places])[self.place]

    def matrix(self, column: Array, places: Sequence[Place]) -> Array:
        """A column of the table as (eye-visits, places), with NaN where there is no row."""
        columns = self.columns(places)
        known = columns >= 0
        matrix = np.full((len(self.first), len(places)), np.nan)
        matrix[self.eye[known], columns[known]] = column[self.rows[known]]
        return matrix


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


def blocks(table: pd.DataFrame, source: str = TABLE) -> Iterator[Block]:
    """Split a `completed` table by measure, in order of appearance."""
    measure_codes, measures = _coded(table, schema.MEASURE, Measure.of)
    place_codes, places = _coded(table, ["eye", *schema.PLACE], lambda row: Place.of(**row))
    eye_codes = group_codes(table, [*schema.VISIT, "eye"])
    labels = {name: texts(table, name) for name in (*schema.VISIT, "eye", "site", "group")}
    order = np.argsort(measure_codes, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(measure_codes[order])) + 1)
    for measure, rows in zip(measures, groups, strict=True):
        _, first, eye = np.unique(eye_codes[rows], return_index=True, return_inverse=True)
        used, place = np.unique(place_codes[rows], return_inverse=True)
        if len(np.unique(eye * len(used) + place)) < len(rows):
            remedy = "Give each visit once, and each of a person's visits its own session_id"
            raise InputError(source, f"repeats a sector of {measure}", remedy)
        about = {name: label[rows[first]] for name, label in labels.items()}
        yield Block(measure, rows, eye, place, rows[first], [places[code] for code in used], about)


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
