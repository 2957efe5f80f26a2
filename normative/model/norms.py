"""The norms file: controls' values without their identities, and what they are norms for.

The file keeps values rather than a fitted model. The model takes milliseconds to fit, so it can be
fitted again without any one control, or without the sectors that a patient lacks.
"""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError
from vfcortex.io.stored.atomic import write_text
from vfcortex.io.stored.sidecar import check_version, read_json
from vfcortex.normative.model.measures import LARGEST, Measure, Place, Viewing

FORMAT = "vfcortex-norms"
FORMAT_VERSION = 1
MIN_CONTROLS = 5
MAX_SECTORS = 1000
# What must be the same in every control, and in everyone who is scored against them.
CONDITIONS = ("protocol", "units", "stimulus_radius")

_Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Observation(_Stored):
    """One eye of one control at one visit. The numbers of control and visit are arbitrary."""

    control: int = Field(ge=1, le=10**6)
    visit: int = Field(ge=1, le=10**6)
    eye: Literal["OD", "OS", "OU"]
    age: _Number | None
    site: str | None
    value: list[_Number | None]
    se: list[_Number | None]


@dataclass(frozen=True, eq=False)
class Controls:
    """A `Reference` as arrays with a row for each observation, sorted by control."""

    metric: str
    places: list[Place]
    control: Array
    visit: Array
    eye: Array
    age: Array
    site: Array
    value: Array
    se: Array


class Reference(_Stored):
    """The controls' values for one measure, and the conditions under which they hold."""

    viewing: Viewing
    area: str
    mapping: str
    metric: str
    spatial_frequency: float | None
    protocol: str | None
    units: str | None
    stimulus_radius: float | None
    places: list[Place] = Field(min_length=1, max_length=MAX_SECTORS)
    observations: list[Observation]

    @model_validator(mode="after")
    def _has_enough_controls(self) -> Self:
        if any({len(o.value), len(o.se)} != {len(self.places)} for o in self.observations):
            raise ValueError("an observation does not have one value and one se for each place")
        valued = np.isfinite(self.controls.value)
        if any(len(set(self.controls.control[has])) < MIN_CONTROLS for has in valued.T):
            raise ValueError(f"a place has values from fewer than {MIN_CONTROLS} controls")
        return self

    @property
    def measure(self) -> Measure:
        return Measure(self.viewing, self.area, self.mapping, self.metric, self.spatial_frequency)

    @cached_property
    def controls(self) -> Controls:
        seen = sorted(self.observations, key=lambda observation: observation.control)
        return Controls(
            self.metric,
            self.places,
            control=np.array([o.control for o in seen], int),
            visit=np.array([o.visit for o in seen], int),
            eye=np.array([o.eye for o in seen], object),
            age=np.array([o.age for o in seen], float),
            site=np.array([o.site for o in seen], object),
            value=np.array([o.value for o in seen], float).reshape(-1, len(self.places)),
            se=np.array([o.se for o in seen], float).reshape(-1, len(self.places)),
        )


class Norms(_Stored):
    """What healthy people measure. Make them with `build_norms`.

    Attributes
    ----------
    age_range
        The youngest and oldest control, in whole years; None if no age is known.
    simulated
        Simulated norms refuse to score real data.
    notes
        What was left out when they were built.
    references
        One for each measure.
    """

    format: Literal["vfcortex-norms"] = "vfcortex-norms"
    format_version: int = FORMAT_VERSION
    notice: str = "Research use only"
    software: str
    name: str
    simulated: bool
    n_controls: int = Field(ge=MIN_CONTROLS)
    age_range: tuple[float, float] | None
    sites: list[str]
    scanners: list[str]
    notes: list[str]
    references: list[Reference] = Field(min_length=1)

    def reference(self, measure: Measure) -> Reference | None:
        """The controls for a measure, if there are any."""
        return self._by_measure.get(measure)

    @cached_property
    def _by_measure(self) -> dict[Measure, Reference]:
        return {reference.measure: reference for reference in self.references}

    @cached_property
    def digest(self) -> str:
        """A SHA-256 of all that scores depend on. It does not change with the name."""
        digest = hashlib.sha256(bytes([self.simulated]))
        for reference in self.references:
            seen = reference.controls
            digest.update(reference.model_dump_json(exclude={"observations"}).encode())
            digest.update(json.dumps([seen.eye.tolist(), seen.site.tolist()]).encode())
            numbers = np.column_stack([seen.control, seen.visit, seen.age, seen.value, seen.se])
            # NaN has many bit patterns, and infinity, which is never stored, has one.
            digest.update(np.nan_to_num(numbers, nan=np.inf).astype("<f8").tobytes())
        return digest.hexdigest()

    @property
    def description(self) -> str:
        """One line that names these norms."""
        kind = "simulated controls" if self.simulated else "controls"
        ages = ", aged {:g} to {:g}".format(*self.age_range) if self.age_range else ""
        return f"{self.name}: {self.n_controls} {kind}{ages} ({self.digest[:8]})"


def write_norms(norms: Norms, path: StrPath) -> Path:
    """Write norms as JSON, with one line for each observation."""
    text = norms.model_dump_json()
    # Inside a JSON string a quotation mark is escaped, so these can only be keys.
    for key in ('"references":', '{"viewing":', '"places":', '{"control":'):
        text = text.replace(key, "\n" + key)
    return write_text(path, text + "\n")


def read_norms(path: StrPath) -> Norms:
    """Read a file that `write_norms` wrote."""
    content = read_json(path)
    remedy = "Make the file again with `vfcortex norms build`"
    if content.get("format") != FORMAT:
        raise InputError(path, "is not a vfcortex norms file", remedy)
    check_version(path, content.get("format_version"), FORMAT_VERSION)
    try:
        return Norms.model_validate(content)
    except ValidationError as error:
        fault = error.errors()[0]
        where = ".".join(str(step) for step in fault["loc"])
        raise InputError(path, f"is damaged at {where} ({fault['msg']})", remedy) from None
