"""A measurement, arranged for drawing."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError, listed
from vfcortex.field import schema
from vfcortex.field.coordinates import EYES
from vfcortex.field.scores import leading_scores, with_z
from vfcortex.field.sectors import DEFAULT_RADIUS, FINEST_POLAR_FIRST, LAYOUTS, SMALL_RADIUS
from vfcortex.measurement import Measurement
from vfcortex.reports.kit.symbols import Mark, by_layout, marks_of
from vfcortex.reports.visit.facts import facts_of, unreliable_eyes

Row = dict[str, Any]

# Blind cortex has no peak frequency, so these metrics cannot show it.
PEAKS = ("sfp", "psft_peak")
# Columns such as ``csf_3`` hold log sensitivity at that frequency.
CSF_PREFIX = "csf_"

# Fields are read as the patient sees them, so the left eye is printed on the left.
_EYE_ORDER = ("OS", "OD", "OU")
_NUMBERS = ("se", "normal_lower", "normal_upper", *schema.SCORES)
_ABOUT_THE_VISIT = {*schema.VISIT, *schema.CONTEXT} - {"status", "dropout"}
_KEYS = ["eye", "area", "metric", "spatial_frequency"]
# cpd: the two frequencies of Chow-Wing-Bom et al. (2025).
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
    radius
        Of the stimulus, in degrees.
    """

    eye: str
    area: str
    metric: str
    frequency: float | None
    rows: pd.DataFrame
    summary: Row
    unreliable: str
    radius: float

    @cached_property
    def _layouts(self) -> dict[str, dict[str, Array]]:
        curves = [name for name in self.rows.columns if str(name).startswith(CSF_PREFIX)]
        return by_layout(self.rows, [*_NUMBERS, *curves])

    @cached_property
    def polar(self) -> str | None:
        """The finest layout that a polar map can show."""
        return next(iter(self._drawable(FINEST_POLAR_FIRST)), None)

    @cached_property
    def grids(self) -> list[str]:
        """The test points' layouts, the leading one first; failing those, the 24-2's squares."""
        order = -1 if self.radius <= SMALL_RADIUS else 1
        return self._drawable(("24-2-points", "10-2-points")[::order]) or self._drawable(["24-2"])

    @property
    def finest(self) -> str:
        """The layout to show when there is room for only one."""
        return next(iter(self.grids), None) or self.polar or next(iter(self._layouts))

    def _drawable(self, layouts: Iterable[str]) -> list[str]:
        """Those that the panel has. If it is scored, those that the norms lack are left out."""
        return [n for n in layouts if self.has(n) and (not self.scored or self.column(n, "p"))]

    @cached_property
    def scored(self) -> bool:
        return any(self.column(layout, "p") for layout in self._layouts)

    @cached_property
    def pattern_only(self) -> bool:
        """Whether its deviations, z and p are the pattern's. See `leading_scores`."""
        return bool(self.rows["pattern_only"].any())

    def has(self, layout: str) -> bool:
        return layout in self._layouts

    def column(self, layout: str, name: str) -> dict[str, float]:
        """A column's finite values, by sector."""
        own = self._layouts.get(layout, {})
        if name not in own:
            return {}
        known = np.isfinite(own[name])
        return dict(zip(own["sector"][known].tolist(), own[name][known].tolist(), strict=True))

    def marks(self, layout: str, column: str = "value") -> dict[str, Mark]:
        """The marks on a map of this column, by sector."""
        return marks_of(self._layouts[layout], column) if self.has(layout) else {}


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
        self.sectors = leading_scores(_checked(measurement.sectors), measurement.info)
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
            rows = self.sectors.iloc[self._positions[key]]
            self._panels[key] = Panel(
                eye,
                area,
                metric,
                frequency,
                self._without_chance_peaks(rows, eye, area) if metric in PEAKS else rows,
                self.summary(eye, metric, frequency, area),
                self.unreliable[eye],
                self.radius,
            )
        return self._panels.get(key)

    def _without_chance_peaks(self, rows: pd.DataFrame, eye: str, area: str) -> pd.DataFrame:
        """Put silent sectors at floor. A few vertices pass by chance, and have a normal peak."""
        places, silent = pd.MultiIndex.from_frame(rows[schema.PLACE]), np.zeros(len(rows), bool)
        for metric in ("responsive", "auc"):
            if (panel := self.panel(eye, metric, area=area)) and "status" in panel.rows:
                at_floor = panel.rows.loc[panel.rows["status"] == "floor", schema.PLACE]
                silent |= places.isin(list(at_floor.itertuples(index=False, name=None)))
        if not silent.any():
            return rows
        blanked = [name for name in ("value", *schema.SCORES, "informative") if name in rows]
        rows = rows.assign(**{name: rows[name].mask(silent) for name in blanked})
        return rows.assign(status=rows["status"].mask(silent, "floor"))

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

    @property
    def compares_eyes(self) -> bool:
        """Whether there is reliable data from each eye alone."""
        return all(eye in self.eyes and not self.unreliable[eye] for eye in ("OD", "OS"))

    def headline_panels(self, eye: str) -> list[Panel]:
        """An eye's panels for page one: those of `headline` or, lacking them, its first two."""
        for measures in (self.headline, self.measures()):
            if panels := [panel for each in measures if (panel := self.panel(eye, *each))]:
                return panels[:2]
        return []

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
                source, f"has the {column} {listed(unknown)}", f"Use {listed(allowed, 10)}"
            )
    # What is the same in every row is among the facts, and would only slow each look-up.
    sectors = sectors.drop(columns=sectors.columns.intersection(sorted(_ABOUT_THE_VISIT)))
    frequency = sectors.get("spatial_frequency", pd.Series(np.nan, sectors.index))
    sectors = with_z(sectors.assign(spatial_frequency=frequency.astype(float)))
    if sectors.duplicated([*_KEYS, *schema.PLACE]).any():
        raise InputError(source, "has a sector more than once", "Select the rows of one visit")
    return sectors
