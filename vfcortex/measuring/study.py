"""A study's visits, and the files of each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd

from vfcortex.errors import InputError, listed, warn
from vfcortex.io.bids import runs as bids
from vfcortex.io.bids.events import is_stimulus_table
from vfcortex.io.bids.inheritance import entities
from vfcortex.io.bids.participants import read_participants, read_visit_dates
from vfcortex.io.bids.runs import RunFiles
from vfcortex.io.stored.sidecar import read_json
from vfcortex.measuring.settings import Settings
from vfcortex.visit_order import order_visits


@dataclass(frozen=True, eq=False)
class Study:
    """A BIDS folder, and how it is to be read."""

    folder: Path
    settings: Settings

    @property
    def fmriprep(self) -> Path:
        given = self.settings.fmriprep_dir
        return bids.fmriprep_folder(self.folder) if given is None else Path(given)

    @property
    def subjects(self) -> list[Path]:
        given = self.settings.fs_subjects_dir
        return bids.subjects_folders(self.folder, self.fmriprep) if given is None else [Path(given)]

    def check(self) -> None:
        if not self.folder.is_dir():
            raise InputError(self.folder, "is not a folder", "Give the top folder of a BIDS study")
        self.settings.check_paths()

    def participants(self) -> pd.DataFrame | None:
        path = self.folder / "participants.tsv"
        return read_participants(path) if path.exists() else None

    def simulated(self) -> bool:
        paths = (folder / "dataset_description.json" for folder in (self.folder, self.fmriprep))
        return any(read_json(path).get("Simulated") is True for path in paths if path.exists())

    def manifest(self) -> pd.DataFrame:
        from vfcortex.io.manifest import read_manifest

        assert self.settings.betas is not None
        return read_manifest(self.settings.betas)

    def places(self) -> list[tuple[str, str | None]]:
        """Each participant and session that may hold a visit."""
        if self.settings.betas is None:
            return list(bids.sessions(self.folder, self.fmriprep))
        pairs = self.manifest()[["participant_id", "session_id"]].drop_duplicates().to_numpy()
        found = [(person, session if pd.notna(session) else None) for person, session in pairs]
        return sorted(found, key=lambda place: (place[0], place[1] or ""))


@dataclass(frozen=True, eq=False)
class Visit:
    """One session of one participant. Its files are looked for when first asked for."""

    study: Study
    participant: str
    session: str | None
    all_sessions: tuple[str | None, ...]

    @property
    def name(self) -> str:
        return "_".join(filter(None, (self.participant, self.session)))

    @property
    def settings(self) -> Settings:
        return self.study.settings

    @property
    def excluded(self) -> list[str]:
        """The patterns to exclude that could match a run of this visit."""
        own = entities(self.name)
        return [
            pattern
            for pattern in self.settings.exclude
            if all(own.get(key, value) == value for key, value in entities(pattern).items())
        ]

    def _found(self, session: str | None) -> Iterator[RunFiles]:
        for run in bids.find_runs(
            self.study.folder, self.study.fmriprep, self.participant, session
        ):
            if not any(entities(x).items() <= run.entities.items() for x in self.settings.exclude):
                yield run

    @cached_property
    def runs(self) -> list[RunFiles]:
        """The runs whose events describe gratings or motion, whatever the task is called."""
        if self.settings.betas is not None:
            return []
        tasks = {task.removeprefix("task-") for task in self.settings.tasks}
        return [
            run
            for run in self._found(self.session)
            if (not tasks or run.entities.get("task") in tasks)
            and run.aperture is None
            and run.events is not None
            and is_stimulus_table(run.events, conditions=self.settings.conditions)
        ]

    @cached_property
    def betas(self) -> pd.DataFrame:
        """This visit's rows of the manifest."""
        rows = self.study.manifest()
        session = rows["session_id"].fillna("") == (self.session or "")
        return rows[(rows["participant_id"] == self.participant) & session]

    @cached_property
    def _dates(self) -> pd.DataFrame:
        known = read_visit_dates(self.study.folder / self.participant)
        sessions = pd.DataFrame({"session_id": self.all_sessions}, dtype=object)
        dates = sessions.merge(known.astype({"session_id": object}), "left", "session_id")
        return dates.assign(participant_id=self.participant)

    @cached_property
    def history(self) -> list[str | None]:
        """The person's sessions, earliest first."""
        sessions = order_visits(self._dates, strict=False)["session_id"]
        return [s if pd.notna(s) else None for s in sessions]

    @cached_property
    def prf_runs(self) -> list[RunFiles]:
        """The pRF runs of the person's earliest session that has any, so all visits share a map."""
        if self.settings.mapping == "atlas" or self.settings.maps is not None:
            return []
        for session in self.history:
            if runs := [run for run in self._found(session) if run.aperture and run.bold]:
                return runs
        raise InputError(
            self.study.folder / self.participant,
            f"has no pRF run, which {self.settings.mapping} mapping needs",
            "Put task-X_aperture.npz beside a run, import maps with --maps, or use --mapping atlas",
        )

    def anatomy(self) -> Path:
        """The FreeSurfer subject that all of the person's visits are mapped on."""
        return bids.find_subject(self.study.subjects, self.participant, [None, *self.history])

    def native_anatomy(self, session: str | None) -> Path:
        """The FreeSurfer subject that a session's data were sampled on."""
        order = [session, None, *self.history]
        return bids.find_subject(self.study.subjects, self.participant, order)

    def facts(self) -> dict[str, Any]:
        """``date``, ``age``, ``site`` and ``name``; None where the study does not say."""
        dates = self._dates
        own = dates.iloc[self.all_sessions.index(self.session)]
        facts = {name: own.get(name) for name in ("date", "age", "site", "name")}
        people = self.study.participants()
        if people is not None:
            for _, person in people[people["participant_id"] == self.participant].iterrows():
                if pd.isna(facts["age"]) and pd.notna(person["age"]):
                    # participants.tsv gives the age at the first visit.
                    days = pd.to_datetime(dates["date"])
                    since = (days.loc[own.name] - days.min()) / pd.Timedelta(days=365.25)
                    facts["age"] = round(person["age"] + (since if pd.notna(since) else 0), 2)
                facts |= {n: person.get(n) for n in ("site", "name") if pd.isna(facts[n])}
        return {name: value if pd.notna(value) else None for name, value in facts.items()}


def _with_runs(visits: list[Visit]) -> list[Visit]:
    """The visits that have runs, with a warning of any run that seems to have lost its events."""
    kept, tasks, bare = [], set(), {}
    for visit in visits:
        # A copy looks, so that the visits of a large study do not all hold their file lists.
        copy = Visit(visit.study, visit.participant, visit.session, ())
        try:
            runs = copy.runs
        except InputError:
            kept.append(visit)  # it fails later, by name, and the others go on
            continue
        if runs:
            kept.append(visit)
        tasks |= {run.entities.get("task") for run in runs}
        for run in copy._found(copy.session):
            if run.events is None and run.aperture is None:
                bare[run.name] = run.entities.get("task")
    if lost := [name for name, task in bare.items() if task in tasks]:
        warn(
            f"{listed(lost)}: no events file, though other runs of the task have one, so not "
            "measured. Restore it, or leave the run out with --exclude."
        )
    return kept


def prefixed(prefix: str, labels: Sequence[str]) -> set[str]:
    return {prefix + label.removeprefix(prefix) for label in labels}


def find_visits(
    study: Study, participants: Sequence[str] = (), sessions: Sequence[str] = ()
) -> list[Visit]:
    """The visits that have something to measure. Labels may come with or without their prefix."""
    study.check()
    study.participants()
    if study.settings.betas is None and not study.fmriprep.is_dir():
        raise InputError(
            study.fmriprep,
            "is not a folder",
            "Say where fMRIPrep's outputs are with --fmriprep-dir, or list betas with --betas",
        )
    for pattern in study.settings.exclude:
        if not pattern or len(entities(pattern)) != len(pattern.split("_")):
            raise InputError("--exclude", f"{pattern!r} is not BIDS entities", "Write sub-03_run-2")
    people, days = prefixed("sub-", participants), prefixed("ses-", sessions)
    visits = []
    for participant, places in groupby(study.places(), lambda place: place[0]):
        own = tuple(session for _, session in places)
        if not people or participant in people:
            visits += [Visit(study, participant, s, own) for s in own if not days or s in days]
    if study.settings.betas is None:
        visits = _with_runs(visits)
    absent = sorted(people - {v.participant for v in visits} | days - {v.session for v in visits})
    if absent or not visits:
        raise InputError(
            study.folder,
            "has no run whose events give spatial_frequency and contrast"
            + (f" for {listed(absent)}" if absent else ""),
            "Check the labels and tasks, or map each trial_type with --conditions",
        )
    if study.settings.gaze is not None and len({visit.participant for visit in visits}) > 1:
        cause = "is one person's recording, but several are being assessed"
        raise InputError(study.settings.gaze, cause, "Choose theirs with --participant-label")
    return visits
