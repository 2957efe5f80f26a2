"""What an analysis plan may say. `starter.toml` explains each key to the user."""

from itertools import combinations, pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from vfcortex.errors import listed
from vfcortex.normative.method import ASPECTS, MISMATCH_NAMES
from vfcortex.normative.trial.endpoint import FREQUENCY_METRICS, Endpoint
from vfcortex.normative.trial.plan_types import (
    ColumnName,
    Fraction,
    Name,
    Participant,
    Section,
    Session,
    Text,
    require,
    require_distinct,
)

PLAN_VERSION = 2
BASELINE = "Baseline"
FELLOW_OF = {"OD": "OS", "OS": "OD"}
# Sector table columns that say where and on what a scan was made. They are not part of the method.
CIRCUMSTANCES = ("scanner", "site", "anatomy")

Analysis = Literal["ancova", "change", "mmrm", "fellow-eye", "responder"]


class Files(Section):
    participants: str | None = None
    norms: str | None = None


class RosterColumns(Section):
    """The names that the participants table uses."""

    arm: ColumnName = "arm"
    study_eye: ColumnName = "study_eye"
    treatment_date: ColumnName = "treatment_date"
    withdrawal: ColumnName = "withdrawal"


class Arms(Section):
    active: Annotated[list[Name], Field(min_length=1, max_length=8)]
    control: Name | None = None

    @property
    def names(self) -> list[str]:
        """Every arm, with any control last."""
        return self.active + ([self.control] if self.control else [])

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_distinct(self.names, "arm")
        return self


class Eyes(Section):
    design: Literal["study-and-fellow", "study-only", "binocular"] = "study-and-fellow"
    adjust_for_baseline: bool = False

    @property
    def roles(self) -> list[str]:
        return ["study", "fellow"] if self.design == "study-and-fellow" else ["study"]


class _Window(Section):
    days: Annotated[list[int], Field(min_length=2, max_length=2)] | None = None
    sessions: Annotated[list[Session], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        require((self.days is None) != (self.sessions is None), "give either days or sessions")
        require(not self.days or self.days[0] <= self.days[1], "days must be [first, last]")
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
            require(self.days[0] <= self.target_day <= self.days[1], "target_day is not in days")
        return self


class QualityRules(Section):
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
            require(not unknown, f"{key} may hold {', '.join(options)}, not {listed(unknown)}")
        return self


class Exclusion(Section):
    participant: Participant
    session: Session | None = None
    eye: Literal["OD", "OS", "OU"] | None = None
    reason: Text


class ModelTerms(Section):
    covariates: list[ColumnName] = Field(default=[])
    factors: list[ColumnName] = Field(default=[])
    covariance: Literal["unstructured", "compound-symmetry"] = "unstructured"


class Randomisation(Section):
    strata: list[ColumnName] = Field(default=[])


class Hypothesis(Section):
    """One of the plan's ``[[tests]]``."""

    endpoint: str
    analysis: Analysis
    visit: str
    arm: str | None = None
    p_value: Literal["model", "re-randomisation"] = "model"


class Plan(Section):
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
            require(not used, f"{listed(used)} needs plan_version = 2")
            return self
        for endpoint in self.endpoints:
            require(
                endpoint.floor or endpoint.metric not in FREQUENCY_METRICS,
                f"{endpoint.code} needs a floor, or eyes would be dropped for being blind",
            )
        return self

    @model_validator(mode="after")
    def _check_windows(self) -> Self:
        require_distinct(self.visit_names, "visit")
        windows = self.windows
        require(
            len({window.days is None for window in windows.values()}) == 1,
            "the baseline and the visits must all go by days, or all by sessions",
        )
        days = [(name, window.days) for name, window in windows.items() if window.days]
        for (name, earlier), (following, later) in pairwise(days):
            require(earlier[1] < later[0], f"{following} must begin after {name} ends")
        if days:
            require(days[0][1][1] <= 0, "the baseline must end by day 0, the day of treatment")
            require(days[1][1][0] > 0, f"{days[1][0]} must begin after day 0")
        for (name, one), (other, another) in combinations(windows.items(), 2):
            shared = set(one.sessions or []) & set(another.sessions or [])
            require(not shared, f"{listed(sorted(shared))} is in both {name} and {other}")
        return self

    @model_validator(mode="after")
    def _check_tests(self) -> Self:
        require_distinct((endpoint.code for endpoint in self.endpoints), "endpoint")
        terms = self.model.covariates + self.model.factors
        require_distinct([self.columns.arm, *terms], "model term")
        require(self.arms.control or not terms, "covariates and factors need a control arm")
        require_distinct([self.columns.arm, *self.randomisation.strata], "stratum")
        endpoints = {endpoint.code: endpoint for endpoint in self.endpoints}
        for number, test in enumerate(self.tests, 1):
            choices = {"endpoint": list(endpoints), "visit": self.visit_names[1:]}
            if test.endpoint in endpoints:
                choices["analysis"] = list(self.analyses(endpoints[test.endpoint]))
            if test.arm or len(self.arms.active) > 1:
                choices["arm"] = self.arms.active
            for key, options in choices.items():
                require(
                    getattr(test, key) in options,
                    f"in this plan, the {key} of test {number} must be one of {listed(options)}",
                )
            require(
                test.p_value == "model" or (self.arms.control and test.analysis != "fellow-eye"),
                f"test {number} does not compare arms, so it has no re-randomisation p",
            )
            if test.analysis == "responder" and (rule := endpoints[test.endpoint].responder):
                require(
                    self.arms.control or rule.chance_rate,
                    f"with no control arm, test {number} needs the responder rule's chance_rate",
                )
        return self
