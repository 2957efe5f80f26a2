"""The group level's jobs: norms, each person's progress, and the cohort's statistics."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from vfcortex.cli.runner.cache import OutputCache, hashes, key_of
from vfcortex.cli.runner.pool import Outcome
from vfcortex.cli.runner.stored import StoredVisit
from vfcortex.cli.runner.visits import Perimetry, Reporting, cached_norms
from vfcortex.field.schema import VISIT
from vfcortex.io.perimetry.matching import own_exams
from vfcortex.io.stored.measurement import read_stored_tables
from vfcortex.io.stored.results import write_result
from vfcortex.io.stored.sector_table import read_sectors
from vfcortex.io.stored.sidecar import describe
from vfcortex.measurement import Measurement

NORMS = "norms.json"


@dataclass(frozen=True)
class BuildNorms:
    root: Path
    controls: Sequence[StoredVisit]
    people: pd.DataFrame | None
    name: str = "norms"

    def __call__(self) -> Outcome:
        from vfcortex.normative.model.build import build_norms
        from vfcortex.normative.model.norms import write_norms

        cache = OutputCache(self.root, self.root, self.name)
        measured = [visit.cache.record()["steps"].get("measured") for visit in self.controls]
        key = key_of(measured, None if self.people is None else self.people.to_dict())
        with cache.locked():
            if cache.steps().get("built") == key:
                return Outcome(self.name, "unchanged")
            sectors = read_sectors([v.sectors for v in self.controls], participants=self.people)
            norms = build_norms(sectors, source=f"the controls in {self.root}")
            with cache.staging({"built": key}) as stage:
                write_norms(norms, stage / NORMS)
        return Outcome(self.name)


@dataclass(frozen=True)
class Progress:
    """One person's change over their visits."""

    visits: Sequence[StoredVisit]
    how: Reporting
    person: pd.DataFrame | None
    perimetry: Perimetry

    @property
    def name(self) -> str:
        return self.visits[0].progress.stem

    def __call__(self) -> Outcome:
        from vfcortex.normative.change.progression import progress
        from vfcortex.reports.progress.document import write_progress

        root, participant, norms = self.visits[0].root, self.visits[0].participant, self.how.norms
        assert norms is not None
        report = self.visits[0].progress
        cache = OutputCache(root, report.parent, self.name)
        files = [visit.sectors for visit in self.visits]
        exams = own_exams(
            participant,
            given=self.perimetry.exams,
            bids_dir=self.how.bids_dir,
            perimetry_id=self.perimetry.known_as,
            printout_order=self.how.printout_order,
        )
        inputs = hashes([*files, norms], root)
        inputs |= hashes([Path(exam.source) for exam in exams], self.how.bids_dir)
        key = key_of(
            inputs, None if self.person is None else self.person.to_dict(), self.how.choices()
        )
        with cache.locked():
            if cache.steps().get("followed") == key:
                return Outcome(self.name, "unchanged", report=report)
            reference = cached_norms(norms)
            tables = progress(
                read_sectors(files, participants=self.person),
                reference,
                participants=self.person,
                perimetry={participant: exams} if exams else None,
                allow_mismatch=self.how.allow_mismatch,
            )
            with cache.staging({"followed": key}) as stage:
                write_progress(tables, stage, reference, inputs=inputs, paper=self.how.paper)
        return Outcome(self.name, report=report)


@dataclass(frozen=True)
class Cohort:
    """The controls' statistics, everyone's verdicts, and pooled agreement with perimetry."""

    visits: Sequence[StoredVisit]
    controls: Sequence[StoredVisit]
    how: Reporting
    people: pd.DataFrame | None
    name: str = "group"

    def _each(self, *names: str) -> Iterator[Measurement]:
        for visit in self.visits:
            tables = read_stored_tables(visit.sectors, names)
            ids = dict(zip(VISIT, (visit.participant, visit.session), strict=True))
            labelled = {name: table.assign(**ids) for name, table in tables.items()}
            yield Measurement(pd.DataFrame(), labelled, ids)

    def _joined(self, name: str) -> pd.DataFrame:
        found = [each.tables[name] for each in self._each(name) if name in each.tables]
        return pd.concat(found, ignore_index=True) if found else pd.DataFrame()

    def _with_groups(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.people is None or table.empty:
            return table
        return table.merge(self.people[["participant_id", "group"]], "left")

    def __call__(self) -> Outcome:
        from vfcortex.normative.group.cohort import cohort_statistics
        from vfcortex.normative.perimetry.agreement import pool_agreement
        from vfcortex.reports.study.cohort import write_cohort

        root = self.visits[0].root
        cache = OutputCache(root, root / self.name, self.name)
        reported = [
            visit.cache.record()["steps"].get("reported")
            for visit in (*self.visits, *self.controls)
        ]
        key = key_of(reported, None if self.people is None else self.people.to_dict())
        report = cache.folder / "cohort.pdf"
        with cache.locked():
            if cache.steps().get("summarised") == key:
                return Outcome(self.name, "unchanged", report=report)
            files = [visit.sectors for visit in self.controls or self.visits[:1]]
            sectors = read_sectors(files, participants=self.people)
            tables = cohort_statistics(sectors)
            pooled = pool_agreement(self._each("perimetry_agreement", "perimetry_points"))
            more = {name: self._with_groups(self._joined(name)) for name in ("overall", "verdicts")}
            more["perimetry_agreement"] = pooled
            tables |= {name: table for name, table in more.items() if not table.empty}
            norms = cached_norms(self.how.norms).description if self.how.norms else None
            inputs = hashes([visit.sectors for visit in self.visits] + files, root)
            with cache.staging({"summarised": key}) as stage:
                write_cohort(tables, stage, norms=norms, inputs=inputs, paper=self.how.paper)
                if not (summary := self._joined("summary")).empty:
                    simulated = bool(sectors["simulated"].any())
                    sidecar = describe("summary", inputs=inputs, Simulated=simulated)
                    write_result(stage / "summary.tsv", summary, "summary", sidecar)
        return Outcome(self.name, report=report)
