"""A measurement, arranged for drawing."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.errors import InputError, listed
from vfcortex.field import schema
from vfcortex.field.coordinates import EYES
from vfcortex.field.sectors import DEFAULT_RADIUS, LAYOUTS
from vfcortex.measurement import Measurement
from vfcortex.reports.kit.symbols import LEVELS, Mark, marks_of
from vfcortex.reports.visit.facts import facts_of, unreliable_eyes

Row = dict[str, Any]

# With more frequencies than this, only those of page one get pages of their own.
MOST_SINGLE_FIELDS = 4
# Blind cortex has no peak frequency, so these metrics cannot show it.
PEAKS = ("sfp", "psft_peak")

# Fields are read as the patient sees them, so the left eye is printed on the left.
_EYE_ORDER = ("OS", "OD", "OU")
_POLAR = ("ring-quadrant", "ring-wedge", "quadrant", "wedge", "ring", "field")
_KEYS = ["eye", "area", "metric", "spatial_frequency"]
_STANDARD_FREQUENCIES = (0.3, 3.0)
_SEVERITY = {"outside": 2, "borderline": 1}


@dataclass(frozen=True, eq=False)
class Panel:
    """One eye's values of one measure in one area, in every layout.

    Attributes
    ----------
    summary
        Its row of the scored summary; empty if it has none.
    unreliable
        Why this eye's data cannot be trusted; empty if they can.
    silent
        Sectors to mark as at floor, whatever their own status.
    """

    eye: str
    area: str
    metric: str
    frequency: float | None
    rows: pd.DataFrame
    summary: Row
    unreliable: str
    radius: float
    silent: frozenset[str]

    @cached_property
    def _layouts(self) -> dict[str, dict[str, Row]]:
        """Each row by layout and sector: the maps look up far too often to go through pandas."""
        layouts: dict[str, dict[str, Row]] = {}
        names = self.rows.columns.tolist()
        for values in self.rows.to_numpy(object, na_value=None).tolist():
            row = dict(zip(names, values, strict=True))
            layouts.setdefault(row["layout"], {})[row["sector"]] = row
        return layouts

    @property
    def polar(self) -> str | None:
        """The finest layout that a polar map can show."""
        return next((layout for layout in _POLAR if self.has(layout)), None)

    @property
    def finest(self) -> str:
        """The layout to show when there is room for only one."""
        return "24-2" if self.has("24-2") or self.polar is None else self.polar

    @cached_property
    def scored(self) -> bool:
        return "p" in self.rows and bool(self.rows["p"].notna().any())

    def has(self, layout: str) -> bool:
        return layout in self._layouts

    def column(self, layout: str, name: str) -> dict[str, float]:
        """A column's finite values, by sector."""
        cells = ((s, row.get(name)) for s, row in self._layouts.get(layout, {}).items())
        return {s: float(c) for s, c in cells if c is not None and math.isfinite(c)}

    def marks(self, layout: str, column: str = "value") -> dict[str, Mark]:
        """The marks on a map of this column.

        Where even a blind sector would pass, or the norms lack the sector, it is marked so that it
        looks neither normal nor lost. A response above the floor still has a deviation to show.
        """
        marks = {s: Mark.FLOOR for s in self._layouts.get(layout, ()) if s in self.silent}
        marks |= marks_of(self.rows[self.rows["layout"] == layout])
        if column == "value":
            return marks
        probability = column in ("p", "pattern_p")
        p = self.column(layout, "pattern_p" if column.startswith("pattern") else "p")
        informative = self.column(layout, "informative")
        for sector in self.column(layout, "value").keys() - self.silent:
            mark = marks.get(sector)
            doubtful = not informative.get(sector, True) and p.get(sector, 1) >= LEVELS[0]
            unjudged = sector not in p or (doubtful and (probability or mark is Mark.FLOOR))
            if unjudged and mark in (None, Mark.FLOOR):
                marks[sector] = Mark.UNJUDGED
        return marks


class VisitView:
    """One visit's panels, tables and facts.

    Attributes
    ----------
    area
        The area that leads the report: V1, if it was measured.
    full
        Whether this is the full report, rather than the clinic's.
    """

    def __init__(self, measurement: Measurement, *, full: bool = False) -> None:
        self.full = full
        self.measurement, self.facts = measurement, facts_of(measurement)
        self.sectors = _checked(measurement.sectors)
        self.radius = float(self.facts.get("stimulus_radius", DEFAULT_RADIUS))
        self.radius_assumed = (
            bool(self.facts.get("radius_assumed")) or "stimulus_radius" not in self.facts
        )
        self.eyes = [eye for eye in _EYE_ORDER if eye in self.sectors["eye"].unique()]
        self.areas: list[str] = sorted(self.sectors["area"].unique(), key=lambda a: (a != "V1", a))
        self.area = self.areas[0]
        self.scored = "p" in self.sectors and bool(self.sectors["p"].notna().any())
        keys = self.sectors[_KEYS].fillna({"spatial_frequency": 0.0})
        self._positions = keys.groupby(_KEYS).indices
        self._panels: dict[tuple[Any, ...], Panel] = {}
        self._records: dict[str, list[Row]] = {}

    def table(self, name: str) -> pd.DataFrame:
        """A further table; empty if the visit has none."""
        return self.measurement.tables.get(name, pd.DataFrame())

    def records(self, name: str, **wanted: Any) -> list[Row]:
        """The rows of a further table that have these values, less their missing cells."""
        if name not in self._records:
            table = self.table(name)
            names, rows = table.columns.tolist(), table.to_numpy(object, na_value=None).tolist()
            self._records[name] = [
                {k: v for k, v in zip(names, row, strict=True) if v not in (None, "")}
                for row in rows
            ]
        return [r for r in self._records[name] if all(r.get(k) == v for k, v in wanted.items())]

    def record(self, name: str, **wanted: Any) -> Row:
        """The first of `records`; empty if there is none."""
        return next(iter(self.records(name, **wanted)), {})

    def measures(self, area: str | None = None) -> list[tuple[str, float | None]]:
        """Each metric and frequency, slopes first."""
        order = {metric: index for index, metric in enumerate(schema.UNITS)}
        found = {(m, f) for _, a, m, f in self._positions if a == (area or self.area)}
        ordered = sorted(found, key=lambda each: (order.get(each[0], len(order)), *each))
        return [(metric, float(frequency) or None) for metric, frequency in ordered]

    @cached_property
    def frequencies(self) -> list[float | None]:
        """The frequencies at which slopes were measured."""
        return [frequency for metric, frequency in self.measures() if metric == "slope"]

    def panel(
        self, eye: str, metric: str, frequency: float | None = None, area: str | None = None
    ) -> Panel | None:
        area = area or self.area
        key = (eye, area, metric, frequency or 0.0)
        if key in self._positions and key not in self._panels:
            self._panels[key] = Panel(
                eye,
                area,
                metric,
                frequency,
                self.sectors.iloc[self._positions[key]],
                self.summary(eye, metric, frequency, area),
                self.unreliable[eye],
                self.radius,
                self._silent(eye, area) if metric in PEAKS else frozenset(),
            )
        return self._panels.get(key)

    def _silent(self, eye: str, area: str) -> frozenset[str]:
        """Sectors that do not respond. A few vertices pass by chance, and have a normal peak."""
        panels = (self.panel(eye, metric, area=area) for metric in ("responsive", "auc"))
        marks = (pair for panel in panels if panel for pair in marks_of(panel.rows).items())
        return frozenset(sector for sector, mark in marks if mark is Mark.FLOOR)

    def summary(
        self, eye: str, metric: str, frequency: float | None, area: str | None = None
    ) -> Row:
        """A measure's row of the scored summary; empty if it has none."""
        return self.record(
            "summary", eye=eye, area=area or self.area, metric=metric, spatial_frequency=frequency
        )

    @cached_property
    def unreliable(self) -> dict[str, str]:
        """Why each eye's data cannot be trusted, whichever table says so; empty if they can."""
        return dict.fromkeys(self.eyes, "") | unreliable_eyes(self.measurement)

    @cached_property
    def headline(self) -> list[tuple[str, float | None]]:
        """The one or two measures for page one, the most affected first.

        These are the slopes nearest the standard frequencies, unless another frequency is outside
        normal limits and neither of them is.
        """
        frequencies = [each for each in self.frequencies if each]
        if not frequencies:
            return self.measures()[:2]
        chosen = frequencies
        if len(frequencies) > 2:
            chosen = []
            for target in _STANDARD_FREQUENCIES:
                left = [each for each in frequencies if each not in chosen]
                chosen.append(left[int(np.abs(np.log(np.divide(left, target))).argmin())])
            worst = max(frequencies, key=self._severity)
            if self._severity(worst)[0] == 2 > max(self._severity(each)[0] for each in chosen):
                chosen[1] = worst
        return [("slope", each) for each in sorted(chosen, key=self._severity, reverse=True)]

    def _severity(self, frequency: float) -> tuple[int, float]:
        rows = [self.summary(eye, "slope", frequency) for eye in self.eyes]
        ranks = [(_SEVERITY.get(row.get("verdict", ""), 0), -row.get("md", 0.0)) for row in rows]
        return max((rank for rank in ranks if rank[0]), default=(0, 0.0))


def _checked(sectors: pd.DataFrame) -> pd.DataFrame:
    source, remedy = "the sector table", "Pass a visit's table as `measure` or `score` gives it"
    needed = ("eye", "area", "metric", *schema.PLACE, "value")
    if missing := [column for column in needed if column not in sectors]:
        raise InputError(source, f"has no column {listed(missing)}", remedy)
    if sectors.empty:
        raise InputError(source, "has no rows", remedy)
    for column, allowed in (("eye", EYES), ("layout", LAYOUTS)):
        if unknown := [each for each in sectors[column].unique() if each not in allowed]:
            raise InputError(
                source, f"has the {column} {listed(unknown)}", f"Use {listed(allowed, 9)}"
            )
    frequency = sectors.get("spatial_frequency", pd.Series(np.nan, sectors.index))
    sectors = sectors.assign(spatial_frequency=frequency.astype(float))
    if sectors.duplicated([*_KEYS, *schema.PLACE]).any():
        raise InputError(source, "has a sector more than once", "Select the rows of one visit")
    return sectors
