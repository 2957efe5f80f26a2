"""What an analysis plan may say. `starter.toml` explains each key to the user."""

from collections.abc import Iterable
from itertools import combinations, pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from vfcortex.arrays import Array
from vfcortex.errors import listed
from vfcortex.field import schema, sectors
from vfcortex.io.tables.cells import column_name, participant_id, session_id
from vfcortex.normative.method import ASPECTS, MISMATCH_NAMES

PLAN_VERSION = 2
BASELINE = "Baseline"
FELLOW_OF = {"OD": "OS", "OS": "OD"}
# Sector table columns that say where and on what a scan was made. They are not part of the method.
CIRCUMSTANCES = ("scanner", "site", "anatomy")
# Preferred frequencies. Cortex that does not respond has none.
FREQUENCY_METRICS = ("sfp", "psft_peak")

Text = Annotated[str, Field(min_length=1, max_length=200, pattern=r"\S")]
Name = Annotated[str, Field(min_length=1, max_length=40, pattern=r"\S")]
ColumnName = Annotated[Text, AfterValidator(column_name)]
Participant = Annotated[Text, AfterValidator(participant_id)]
Session = Annotated[Text, AfterValidator(session_id)]
Sectors = Annotated[list[str], Field(min_length=1)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Analysis = Literal["ancova", "change", "mmrm", "fellow-eye", "responder"]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


def _require(condition: object, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)


def _require_distinct(names: Iterable[str], what: str) -> None:
    seen = set()
    for name in names:
        _require(name.casefold() not in seen, f"the {what} {name!r} is given twice")
        seen.add(name.casefold())


class Files(_Section):
    participants: str | None = None
    norms: str | None = None


class RosterColumns(_Section):
    """The names that the participants table uses."""

    arm: ColumnName = "arm"
    study_eye: ColumnName = "study_eye"
    treatment_date: ColumnName = "treatment_date"
    withdrawal: ColumnName = "withdrawal"


class Arms(_Section):
    active: Annotated[list[Name], Field(min_length=1, max_length=8)]
    control: Name | None = None

    @property
    def names(self) -> list[str]:
        """Every arm, with any control last."""
        return self.active + ([self.control] if self.control else [])

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_distinct(self.names, "arm")
        return self


class Eyes(_Section):
    design: Literal["study-and-fellow", "study-only", "binocular"] = "study-and-fellow"
    adjust_for_baseline: bool = False

    @property
    def roles(self) -> list[str]:
        return ["study", "fellow"] if self.design == "study-and-fellow" else ["study"]


class _Window(_Section):
    days: Annotated[list[int], Field(min_length=2, max_length=2)] | None = None
    sessions: Annotated[list[Session], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        _require((self.days is None) != (self.sessions is None), "give either days or sessions")
        _require(not self.days or self.days[0] <= self.days[1], "days must be [first, last]")
        return self


class BaselineWindow(_Window):
    combine: Literal["last", "mean"] = "last"


class VisitWindow(_Window):
    name: Name
    target_day: int | None = None

    @property
    def target(self) -> float | None:
        """The day aimed for, which is the middle of the window unless it is stated."""
        return sum(self.days) / 2 if self.target_day is None and self.days else self.target_day

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.days and self.target_day is not None:
            _require(self.days[0] <= self.target_day <= self.days[1], "target_day is not in days")
        return self


class QualityRules(_Section):
    exclude_unreliable: bool = True
    max_signal_dropout: Fraction = 0.5
    min_sector_share: Annotated[float, Field(gt=0, le=1)] = 1.0
    same_as_baseline: list[str] = Field(default=["protocol"])
    allow_mismatch: list[str] = Field(default=[])

    @model_validator(mode="after")
    def _check(self) -> Self:
        choices = {"same_as_baseline": (*ASPECTS, *CIRCUMSTANCES), "allow_mismatch": MISMATCH_NAMES}
        for key, options in choices.items():
            unknown = [name for name in getattr(self, key) if name not in options]
            _require(not unknown, f"{key} may hold {', '.join(options)}, not {listed(unknown)}")
        return self


class Exclusion(_Section):
    participant: Participant
    session: Session | None = None
    eye: Literal["OD", "OS", "OU"] | None = None
    reason: Text


class Responder(_Section):
    gain: Annotated[float, Field(gt=0)]
    min_sectors: Annotated[int, Field(ge=1)] | None = None
    missing: Literal["non-responder", "exclude"] = "non-responder"
    chance_rate: Annotated[float, Field(gt=0, lt=1)] | None = None

    @property
    def words(self) -> str:
        where = f"in {self.min_sectors} or more sectors" if self.min_sectors else "on average"
        return f"Gain of at least {self.gain:g} {where}"


class Endpoint(_Section):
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
        _require(
            (self.metric == "slope") == (self.spatial_frequency is not None),
            "a slope needs a spatial_frequency, and no other metric has one",
        )
        if self.scale == "log":
            _require(self.metric not in ("auc", "responsive"), f"{self.metric} has no log scale")
            _require(self.floor, "a log scale needs a floor, since blind sectors reach zero")
        elif self.metric not in FREQUENCY_METRICS:
            _require(not self.floor, "a floor would bias a linear scale upward")
        _require(self.sector_lists, "sectors must be named in advance")
        for names in self.sector_lists:
            _require_distinct(names, "sector")
            if self.layout in sectors.LAYOUTS:
                known = sectors.sector_names(self.layout)
                unknown = [name for name in names if name not in known]
                _require(
                    not unknown,
                    f"the {self.layout} layout has no {listed(unknown)}; it has {listed(known)}",
                )
            if self.responder and self.responder.min_sectors:
                _require(
                    self.responder.min_sectors <= len(names),
                    "responder.min_sectors is more than the number of sectors",
                )
        return self


class ModelTerms(_Section):
    covariates: list[ColumnName] = Field(default=[])
    factors: list[ColumnName] = Field(default=[])
    covariance: Literal["unstructured", "compound-symmetry"] = "unstructured"


class Randomisation(_Section):
    strata: list[ColumnName] = Field(default=[])


class Hypothesis(_Section):
    endpoint: str
    analysis: Analysis
    visit: str
    arm: str | None = None
    p_value: Literal["model", "re-randomisation"] = "model"


class Plan(_Section):
    """A trial's analysis, fixed before the data are seen."""

    plan_version: int
    study_id: Name
    title: Text | None = None
    alpha: Annotated[float, Field(ge=1e-6, le=0.5)] = 0.05
    files: Files = Files()
    columns: RosterColumns = RosterColumns()
    arms: Arms
    eyes: Eyes = Eyes()
    baseline: BaselineWindow
    visits: Annotated[list[VisitWindow], Field(min_length=1, max_length=24)]
    quality: QualityRules = QualityRules()
    exclusions: list[Exclusion] = Field(default=[])
    endpoints: Annotated[list[Endpoint], Field(min_length=1, max_length=100)]
    model: ModelTerms = ModelTerms()
    randomisation: Randomisation = Randomisation()
    tests: Annotated[list[Hypothesis], Field(min_length=1, max_length=200)]

    @property
    def visit_names(self) -> list[str]:
        """The baseline, then each visit."""
        return [BASELINE, *(visit.name for visit in self.visits)]

    @property
    def windows(self) -> dict[str, BaselineWindow | VisitWindow]:
        return {BASELINE: self.baseline, **{visit.name: visit for visit in self.visits}}

    def analyses(self, endpoint: Endpoint) -> list[Analysis]:
        """The analyses that this design allows."""
        allowed: dict[Analysis, object] = {
            "ancova": self.arms.control,
            "change": not self.arms.control,
            "mmrm": True,
            "fellow-eye": "fellow" in self.eyes.roles,
            "responder": endpoint.responder,
        }
        return [name for name, possible in allowed.items() if possible]

    def arm_of(self, test: Hypothesis) -> str:
        """The active arm that a test is about."""
        return test.arm or self.arms.active[0]

    @model_validator(mode="after")
    def _check_version(self) -> Self:
        if self.plan_version < 2:
            newer = {
                "allow_mismatch": self.quality.allow_mismatch,
                "strata": self.randomisation.strata,
                "p_value": any(test.p_value != "model" for test in self.tests),
            }
            used = [key for key, given in newer.items() if given]
            _require(not used, f"{listed(used)} needs plan_version = 2")
            return self
        for endpoint in self.endpoints:
            _require(
                endpoint.floor or endpoint.metric not in FREQUENCY_METRICS,
                f"{endpoint.code} needs a floor, or eyes would be dropped for being blind",
            )
        return self

    @model_validator(mode="after")
    def _check_windows(self) -> Self:
        _require_distinct(self.visit_names, "visit")
        windows = self.windows
        _require(
            len({window.days is None for window in windows.values()}) == 1,
            "the baseline and the visits must all go by days, or all by sessions",
        )
        days = [(name, window.days) for name, window in windows.items() if window.days]
        for (name, earlier), (following, later) in pairwise(days):
            _require(earlier[1] < later[0], f"{following} must begin after {name} ends")
        if days:
            _require(days[0][1][1] <= 0, "the baseline must end by day 0, the day of treatment")
            _require(days[1][1][0] > 0, f"{days[1][0]} must begin after day 0")
        for (name, one), (other, another) in combinations(windows.items(), 2):
            shared = set(one.sessions or []) & set(another.sessions or [])
            _require(not shared, f"{listed(sorted(shared))} is in both {name} and {other}")
        return self

    @model_validator(mode="after")
    def _check_tests(self) -> Self:
        _require_distinct((endpoint.code for endpoint in self.endpoints), "endpoint")
        terms = self.model.covariates + self.model.factors
        _require_distinct([self.columns.arm, *terms], "model term")
        _require(self.arms.control or not terms, "covariates and factors need a control arm")
        _require_distinct([self.columns.arm, *self.randomisation.strata], "stratum")
        endpoints = {endpoint.code: endpoint for endpoint in self.endpoints}
        for number, test in enumerate(self.tests, 1):
            choices = {"endpoint": list(endpoints), "visit": self.visit_names[1:]}
            if test.endpoint in endpoints:
                choices["analysis"] = list(self.analyses(endpoints[test.endpoint]))
            if test.arm or len(self.arms.active) > 1:
                choices["arm"] = self.arms.active
            for key, options in choices.items():
                _require(
                    getattr(test, key) in options,
                    f"in this plan, the {key} of test {number} must be one of {listed(options)}",
                )
            _require(
                test.p_value == "model" or (self.arms.control and test.analysis != "fellow-eye"),
                f"test {number} does not compare arms, so it has no re-randomisation p",
            )
            if test.analysis == "responder" and (rule := endpoints[test.endpoint].responder):
                _require(
                    self.arms.control or rule.chance_rate,
                    f"with no control arm, test {number} needs the responder rule's chance_rate",
                )
        return self
