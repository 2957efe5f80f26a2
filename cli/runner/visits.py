"""The two jobs of each visit: measuring it, and then scoring and reporting it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from vfcortex.cli.runner.cache import hashes, key_of
from vfcortex.cli.runner.pool import Outcome, Runner
from vfcortex.cli.runner.stored import StoredVisit, stored_visits
from vfcortex.errors import InputError, listed
from vfcortex.io.bids.groups import is_control
from vfcortex.io.perimetry.deviations import read_age_model
from vfcortex.io.perimetry.exam import Exam
from vfcortex.io.perimetry.matching import find_exams
from vfcortex.io.stored.measurement import (
    read_measurement,
    store,
    table_beside,
    write_maps,
)
from vfcortex.io.stored.results import read_result
from vfcortex.io.stored.sidecar import read_json, sha256, sidecar_of
from vfcortex.measurement import Measurement
from vfcortex.measuring.account import collecting
from vfcortex.measuring.inspection import input_files
from vfcortex.measuring.study import Visit
from vfcortex.measuring.visit import measure_visit
from vfcortex.normative.method import mismatch_names
from vfcortex.reports.kit.document import PAPERS
from vfcortex.reports.study.index import overview
from vfcortex.reports.visit.document import PAGES, render

if TYPE_CHECKING:
    from vfcortex.normative.model.norms import Norms

_MAPS = "maps"


@dataclass(frozen=True)
class Measure:
    visit: Visit
    root: Path

    @property
    def name(self) -> str:
        return self.visit.name

    def __call__(self) -> Outcome:
        stored = StoredVisit(self.root, self.visit.participant, self.visit.session)
        with stored.cache.locked():
            try:
                # A fresh copy finds the files, and forgets them afterwards.
                status = self._measure(replace(self.visit), stored)
            except Exception as error:
                stored.failure.parent.mkdir(parents=True, exist_ok=True)
                stored.failure.write_text(f"{error}\n", "utf-8")
                raise
            stored.failure.unlink(missing_ok=True)
        return Outcome(self.name, status)

    def _measure(self, visit: Visit, stored: StoredVisit) -> str:
        try:
            inputs = hashes(input_files(visit), visit.study.folder)
        except InputError:
            measure_visit(visit)  # raises this problem together with all the others
            raise
        settings = replace(visit.settings, exclude=visit.excluded, eyes=visit.eye_rules).record()
        key = key_of(inputs, settings, visit.facts(), visit.study.simulated(), visit.unused_runs)
        if stored.cache.steps().get("measured", {}).get("key") == key:
            return "unchanged"
        measurement = measure_visit(visit)
        made = {
            "key": key,
            "columns": list(measurement.sectors),
            "tables": list(measurement.tables),
            "info": list(measurement.info),
        }
        with stored.cache.staging({"measured": made}) as stage:
            path = stage / stored.sectors.name
            store(measurement, path, measurement.tables, settings=settings, inputs=inputs)
            write_maps(measurement, stage / _MAPS, self.name)
        return "done"


@lru_cache(maxsize=1)
def _norms(path: Path, digest: str) -> "Norms":
    """Read norms once for all of a worker's visits, and again if the file has changed."""
    from vfcortex.normative.model.norms import read_norms

    return read_norms(path)


def cached_norms(path: Path) -> "Norms":
    return _norms(path, sha256(path))


@dataclass(frozen=True)
class Reporting:
    """How a study's visits are scored and drawn."""

    bids_dir: Path
    norms: Path | None = None
    allow_mismatch: Sequence[str] = ()
    age_model: Path | None = None
    dicom_reference: Path | None = None
    dicom: bool = False
    paper: str = "A4"
    pages: str = "clinic"
    printout_order: bool = False

    def absolute(self) -> "Reporting":
        """The same, for a process in any folder."""
        paths: dict[str, Any] = {
            name: value.absolute() for name, value in vars(self).items() if isinstance(value, Path)
        }
        return replace(self, **paths)

    def choices(self) -> dict[str, Any]:
        """All but the files, which a cache knows by their contents."""
        files = ("bids_dir", "norms", "age_model", "dicom_reference")
        return {name: value for name, value in vars(self).items() if name not in files}

    def check(self, problems: list[InputError] | None = None) -> None:
        """Refuse what is unusable now, rather than after every visit has been measured."""
        for name, allowed in (("pages", PAGES), ("paper", PAPERS)):
            if getattr(self, name).lower() not in allowed:
                cause = f"{getattr(self, name)!r} is not known"
                raise InputError(name, cause, f"Choose from {listed(list(allowed))}")
        mismatch_names(self.allow_mismatch)
        readers = (cached_norms, read_age_model, _read_dicom_reference)
        for path, read in zip(
            (self.norms, self.age_model, self.dicom_reference), readers, strict=True
        ):
            with collecting(problems):
                if path is not None and not path.is_file():
                    raise InputError(path, "is not a file", "Check the path")
                if path is not None:
                    read(path)


def _read_dicom_reference(path: Path) -> object:
    from vfcortex.reports.visit.dicom import read_reference  # pydicom is slow to import

    return read_reference(path)


@dataclass(frozen=True)
class Perimetry:
    """The exams that were given for one person, and the ID that the perimeter knows them by."""

    exams: Sequence[Exam] = ()
    known_as: str | None = None


@dataclass(frozen=True)
class Report:
    """Score a visit and draw it. ``may_be_in_norms`` marks a control, if norms were given."""

    stored: StoredVisit
    how: Reporting
    perimetry: Perimetry
    may_be_in_norms: bool = False

    @property
    def name(self) -> str:
        return self.stored.name

    def __call__(self) -> Outcome:
        stored, how = self.stored, self.how
        # Read before this visit is locked, or two visits of one person could wait for each other.
        others = _other_visits(stored) if self.may_be_in_norms else {}
        with stored.cache.locked():
            steps = stored.cache.steps()
            if "measured" not in steps:
                raise InputError(
                    stored.sectors,
                    "this visit's outputs are incomplete, or were changed after they were written",
                    "Run the participant level for it again",
                )
            sidecar = read_json(sidecar_of(stored.sectors))
            exams = self._exams(sidecar["Visit"])
            files = [how.norms, how.age_model, how.dicom_reference, *(e.source for e in exams)]
            used = {Path(path).name: sha256(path) for path in files if path}
            chosen = [(Path(exam.source).name, exam.eye, exam.date) for exam in exams]
            key = key_of(steps["measured"]["key"], used, chosen, how.choices(), list(others))
            if steps.get("reported") == key:
                return Outcome(self.name, "unchanged", report=stored.report)
            measurement = self._scored(_as_measured(stored, steps["measured"]), exams, others)
            old = steps["measured"]["tables"]
            keep = (f"{_MAPS}/", *(f"{table_beside(stored.sectors, name).stem}." for name in old))
            done = steps | {"reported": key, "overview": overview(measurement)}
            with stored.cache.staging(done, keep) as stage:
                store(
                    measurement,
                    stage / stored.sectors.name,
                    [name for name in measurement.tables if name not in old],
                    settings=sidecar["Settings"],
                    inputs=sidecar["Inputs"],
                    ScoredWith=used,
                )
                self._draw(measurement, stage)
        return Outcome(self.name, report=stored.report)

    def _exams(self, info: dict[str, Any]) -> list[Exam]:
        return find_exams(
            self.stored.participant,
            self.stored.session,
            info["date"],
            given=self.perimetry.exams,
            bids_dir=self.how.bids_dir,
            perimetry_id=self.perimetry.known_as,
            age=info["age"],
            age_model=self.how.age_model,
            printout_order=self.how.printout_order,
        )

    def _scored(
        self, measurement: Measurement, exams: list[Exam], others: Mapping[str, pd.DataFrame]
    ) -> Measurement:
        from vfcortex.normative.group.tuning import tuning_tables
        from vfcortex.normative.perimetry.agreement import compare_perimetry
        from vfcortex.normative.scoring.sectors import score

        if measurement.sectors.empty:
            return measurement
        radius = measurement.info["stimulus_radius"]
        measurement = measurement.adding(
            tuning_tables(measurement.tables["vertices"], radius=radius)
        )
        if self.how.norms is not None:
            measurement = score(
                measurement,
                cached_norms(self.how.norms),
                allow_mismatch=self.how.allow_mismatch,
                other_visits=pd.concat(others.values(), ignore_index=True) if others else None,
            )
        return compare_perimetry(measurement, exams)

    def _draw(self, measurement: Measurement, stage: Path) -> None:
        path = stage / self.stored.report.name
        pdf = render(measurement, path, paper=self.how.paper, pages=self.how.pages)
        if self.how.dicom or self.how.dicom_reference:
            from vfcortex.reports.visit.dicom import write_dicom

            write_dicom(
                pdf, measurement, pdf.with_suffix(".dcm"), reference=self.how.dicom_reference
            )


def report_visits(
    run: Runner,
    visits: Sequence[StoredVisit],
    how: Reporting,
    exams: Mapping[str, Perimetry],
    people: pd.DataFrame | None,
) -> list[Outcome]:
    """Report each visit. Give the participants table if norms may lack a control's later visits."""
    controls = set()
    if how.norms is not None and people is not None:
        controls = set(people.loc[people["group"].map(is_control).astype(bool), "participant_id"])
    jobs = [Report(v, how, exams[v.participant], v.participant in controls) for v in visits]
    return run(jobs, "Reporting")


def _other_visits(stored: StoredVisit) -> dict[str, pd.DataFrame]:
    """The same person's other sector tables, by the key of what each was measured from.

    They show whether the person is one of the norms' controls, and so must be left out of them.
    """
    tables = {}
    for visit in stored_visits(stored.root, stored.participant):
        if visit != stored and visit.has_field():
            with visit.cache.locked():
                if made := visit.cache.steps().get("measured"):
                    tables[made["key"]] = read_result(visit.sectors)[made["columns"]]
    return tables


def _as_measured(stored: StoredVisit, made: dict[str, Any]) -> Measurement:
    """A stored visit, without whatever an earlier report added to it."""
    whole = read_measurement(stored.sectors)
    return Measurement(
        whole.sectors[made["columns"]],
        {name: whole.tables[name] for name in made["tables"]},
        {name: whole.info[name] for name in made["info"]},
    )
