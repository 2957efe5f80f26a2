"""The controls' values: as a norms file holds them, and as the arrays that a model is fitted to."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from vfcortex.arrays import Array
from vfcortex.field import schema
from vfcortex.field.coordinates import EYES
from vfcortex.normative.method import ASPECTS, Method
from vfcortex.normative.model.measures import LARGEST, Measure, Place, Viewing
from vfcortex.normative.model.stored import Stored

MIN_CONTROLS = 5
MAX_SECTORS = 1000  # in one measure, over all its layouts

_Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]


class Observation(Stored):
    """One eye of one control at one visit. The numbers of control and visit are arbitrary."""

    control: int = Field(ge=1, le=10**6)
    visit: int = Field(ge=1, le=10**6)
    eye: Literal["OD", "OS", "OU"]
    age: _Number | None
    site: str | None
    value: list[_Number | None]
    se: list[_Number | None]


class Reference(Stored):
    """One measure: how it was measured, where, and the controls' values, unless exported."""

    viewing: Viewing
    area: str
    mapping: str
    metric: str
    spatial_frequency: float | None
    protocol: str | None
    units: str | None
    stimulus_radius: float | None
    # Format version 1 lacks the next six.
    calibration: str | None = None
    hrf: str | None = None
    high_pass: str | None = None
    space: str | None = None
    scan_seconds: float | None = None
    method_version: float | None = None
    places: list[Place] = Field(min_length=1, max_length=MAX_SECTORS)
    observations: list[Observation]

    @model_validator(mode="after")
    def _has_enough_controls(self) -> Self:
        if any({len(o.value), len(o.se)} != {len(self.places)} for o in self.observations):
            raise ValueError("an observation does not have one value and one se for each place")
        control = np.array([o.control for o in self.observations])
        counts = (len(np.unique(control[has])) for has in np.isfinite(self.value).T)
        if self.observations and min(counts) < MIN_CONTROLS:
            raise ValueError(f"a place has values from fewer than {MIN_CONTROLS} controls")
        return self

    @property
    def measure(self) -> Measure:
        return Measure(self.viewing, self.area, self.mapping, self.metric, self.spatial_frequency)

    @cached_property
    def method(self) -> Method:
        return Method(**{name: getattr(self, name) for name in ASPECTS})

    @cached_property
    def value(self) -> Array:
        """(observation, place), with NaN for missing."""
        return np.array([o.value for o in self.observations], float).reshape(-1, len(self.places))

    @cached_property
    def se(self) -> Array:
        """(observation, place), with NaN for missing."""
        return np.array([o.se for o in self.observations], float).reshape(-1, len(self.places))


@dataclass(frozen=True, eq=False)
class ControlScans:
    """The controls' scans of the measures that one model covers.

    Attributes
    ----------
    measures
        Every area by every frequency, in that order, whether or not it was measured.
    codes
        (scan, 3): the control's number, the eye's index in `EYES`, and the visit's number.
    value, se
        (scan, measure, place), with NaN for missing.
    """

    measures: list[Measure]
    places: list[Place]
    codes: Array
    age: Array
    site: Array
    value: Array
    se: Array

    @classmethod
    def of(cls, references: Sequence[Reference]) -> Self:
        """From one of the lists that `modelled_together` returns."""
        areas = sorted({r.area for r in references})
        frequencies = sorted({r.spatial_frequency for r in references}, key=lambda f: f or 0)
        first = references[0].measure
        measures = [
            first._replace(area=a, spatial_frequency=f) for a, f in product(areas, frequencies)
        ]
        places = _rectangular({place for r in references for place in r.places})
        about = {_code(o): o for r in references for o in r.observations}
        rows = {code: row for row, code in enumerate(sorted(about))}
        columns = {place: column for column, place in enumerate(places)}
        value, se = np.full((2, len(rows), len(measures), len(places)), np.nan)
        for reference in references:
            cells = np.ix_(
                [rows[_code(o)] for o in reference.observations],
                [measures.index(reference.measure)],
                [columns[place] for place in reference.places],
            )
            value[cells], se[cells] = reference.value[:, None], reference.se[:, None]
        age = np.array([about[code].age for code in rows], float)
        site = np.array([about[code].site for code in rows], object)
        return cls(measures, places, np.array(list(rows)), age, site, value, se)

    @property
    def control(self) -> Array:
        return self.codes[:, 0]

    @property
    def layouts(self) -> list[str]:
        return list(dict.fromkeys(place.layout for place in self.places))

    def select(self, layout: str, without: Sequence[int] = ()) -> "ControlScans":
        """The scans that have a value in one layout, less those of some controls."""
        columns = np.flatnonzero([place.layout == layout for place in self.places])
        value, se = self.value[:, :, columns], self.se[:, :, columns]
        rows = np.isfinite(value).any(axis=(1, 2)) & ~np.isin(self.control, without)
        places = [self.places[column] for column in columns]
        about = (each[rows] for each in (self.codes, self.age, self.site, value, se))
        return ControlScans(self.measures, places, *about)


def modelled_together(references: Sequence[Reference]) -> list[list[Reference]]:
    """Group the references that differ only in frequency, and in area among V1 to V3."""
    groups = defaultdict(list)
    for r in references:
        other_area = None if r.area in schema.AREAS else r.area
        groups[r.viewing, r.mapping, r.metric, r.protocol, other_area].append(r)
    return list(groups.values())


def place_factors(places: Sequence[Place]) -> dict[str, list[str]]:
    """The factors that one layout's sectors are crossed from, with their levels."""
    layout = places[0].layout
    parts = [place.sector.split("/") for place in places]
    if layout in ("ring-quadrant", "ring-wedge") and all(len(part) == 2 for part in parts):
        levels = (sorted(set(names)) for names in zip(*parts, strict=True))
        return dict(zip(layout.split("-"), levels, strict=True))
    return {"sector": [place.sector for place in places]}


def _rectangular(places: set[Place]) -> list[Place]:
    """Places by layout, with every ring in every quadrant or wedge."""
    ordered = []
    for layout in sorted({place.layout for place in places}):
        own = sorted(place for place in places if place.layout == layout)
        if len(factors := place_factors(own)) > 1:
            own = [Place(layout, "/".join(parts)) for parts in product(*factors.values())]
        ordered += own
    return ordered


def _code(observation: Observation) -> tuple[int, int, int]:
    return observation.control, EYES.index(observation.eye), observation.visit
