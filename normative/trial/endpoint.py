"""An endpoint as a plan defines it: one measure, averaged over sectors fixed in advance."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from vfcortex.arrays import Array
from vfcortex.errors import listed
from vfcortex.field import schema, sectors
from vfcortex.normative.trial.plan_types import (
    Name,
    Participant,
    Section,
    require,
    require_distinct,
)

# Preferred frequencies. Cortex that does not respond has none.
FREQUENCY_METRICS = ("sfp", "psft_peak")

Sectors = Annotated[list[str], Field(min_length=1)]


class Responder(Section):
    """Who counts as having responded. ``gain`` is on the endpoint's scale."""

    gain: Annotated[float, Field(gt=0)]
    min_sectors: Annotated[int, Field(ge=1)] | None = None
    missing: Literal["non-responder", "exclude"] = "non-responder"
    chance_rate: Annotated[float, Field(gt=0, lt=1)] | None = None

    @property
    def words(self) -> str:
        where = f"in {self.min_sectors} or more sectors" if self.min_sectors else "on average"
        return f"Gain of at least {self.gain:g} {where}"


class Endpoint(Section):
    """``spatial_frequency`` is in cpd, and ``floor`` in the metric's units."""

    # ADaM's rule for a parameter code.
    code: Annotated[str, Field(pattern=r"^[A-Z][A-Z0-9_]{0,7}$")]
    label: Annotated[str, Field(min_length=1, max_length=120)] | None = None
    metric: Literal["slope", "auc", "sfp", "psft_peak", "responsive"]
    spatial_frequency: Annotated[float, Field(gt=0)] | None = None
    area: Name = "V1"
    mapping: Name | None = None
    layout: Name
    sectors: Sectors | None = None
    sectors_by_participant: dict[Participant, Sectors] = Field(default={})
    scale: Literal["linear", "log"] = "linear"
    floor: Annotated[float, Field(gt=0)] | None = None
    responder: Responder | None = None

    @property
    def units(self) -> str:
        if self.scale == "linear":
            return schema.UNITS[self.metric]
        return "dB" if self.metric == "slope" else "octaves"

    @property
    def title(self) -> str:
        at = f" at {self.spatial_frequency:g} cpd" if self.spatial_frequency else ""
        return self.label or f"{self.area} {self.metric}{at}"

    def definition(self, units: str) -> str:
        """The endpoint in words."""
        names = ", ".join(self.sectors or [])
        if self.sectors_by_participant:
            names = "as fixed for each participant" + (f", or else {names}" if names else "")
        at = f" at {self.spatial_frequency:g} cpd" if self.spatial_frequency else ""
        floor = f" Values below {self.floor:g} count as {self.floor:g}." if self.floor else ""
        return (
            f"The mean of {self.area} {self.metric}{at}, in {units}, over the {self.layout} "
            f"sectors {names}.{floor}"
        )

    @property
    def sector_lists(self) -> list[list[str]]:
        return [*filter(None, [self.sectors]), *self.sectors_by_participant.values()]

    def on_scale(self, values: Array) -> Array:
        """Values in the metric's units, on the endpoint's scale."""
        if self.floor:
            values = np.maximum(values, self.floor)
        if self.scale == "linear":
            return values
        return 20 * np.log10(values) if self.metric == "slope" else np.log2(values)

    def sectors_of(self, participant: str) -> list[str]:
        return self.sectors_by_participant.get(participant, self.sectors or [])

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            (self.metric == "slope") == (self.spatial_frequency is not None),
            "a slope needs a spatial_frequency, and no other metric has one",
        )
        if self.scale == "log":
            require(self.metric not in ("auc", "responsive"), f"{self.metric} has no log scale")
            require(self.floor, "a log scale needs a floor, since blind sectors reach zero")
        elif self.metric not in FREQUENCY_METRICS:
            require(not self.floor, "a floor would bias a linear scale upward")
        require(self.sector_lists, "sectors must be named in advance")
        for names in self.sector_lists:
            require_distinct(names, "sector")
            if self.layout in sectors.LAYOUTS:
                known = sectors.sector_names(self.layout)
                unknown = [name for name in names if name not in known]
                require(
                    not unknown,
                    f"the {self.layout} layout has no {listed(unknown)}; it has {listed(known)}",
                )
            if self.responder and self.responder.min_sectors:
                require(
                    self.responder.min_sectors <= len(names),
                    "responder.min_sectors is more than the number of sectors",
                )
        return self
