"""A study's visits, and the files of each."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from vfcortex.errors import InputError
from vfcortex.io.bids import fmriprep
from vfcortex.io.bids import runs as bids
from vfcortex.io.bids.inheritance import entities
from vfcortex.io.bids.participants import read_participants, read_visit_dates
from vfcortex.io.bids.runs import RunFiles
from vfcortex.io.files import is_present, listing
from vfcortex.io.stored.sidecar import read_json
from vfcortex.measuring.finding_runs import SortedRuns, sort_runs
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
        return fmriprep.fmriprep_folder(self.folder) if given is None else Path(given)

    @property
    def subjects(self) -> list[Path]:
        given = self.settings.fs_subjects_dir
        return (
            fmriprep.subjects_folders(self.folder, self.fmriprep)
            if given is None
            else [Path(given)]
        )

    def check(self) -> None:
        """Refuse a folder, a path in the settings or a description that cannot be read."""
        if not self.folder.is_dir():
            raise InputError(self.folder, "is not a folder", "Give the top folder of a BIDS study")
        self.settings.check_paths()
        self.simulated()

    def participants(self) -> pd.DataFrame | None:
        path = self.folder / "participants.tsv"
        return read_participants(path) if is_present(path) else None

    def participant_ids(self) -> set[str]:
        """Everyone who is in participants.tsv or has a folder."""
        people = self.participants()
        found = [*listing(self.folder), *listing(self.fmriprep)]
        ids = {path.name for path in found if path.name.startswith("sub-") and path.is_dir()}
        return ids if people is None else ids | set(people["participant_id"])

    def simulated(self) -> bool:
        paths = (folder / "dataset_description.json" for folder in (self.folder, self.fmriprep))
        return any(read_json(path).get("Simulated") is True for path in paths if is_present(path))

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
    """One session of one participant. Its files are looked for when first asked for.

    Attributes
    ----------
    all_sessions
        The participant's sessions, this one included.
    stimulus_tasks
        The tasks that show gratings or motion anywhere in the study.
    """

    study: Study
    participant: str
    session: str | None
    all_sessions: tuple[str | None, ...]
    stimulus_tasks: frozenset[str] = frozenset()

    @property
    def name(self) -> str:
        return "_".join(filter(None, (self.participant, self.session)))

    @property
    def settings(self) -> Settings:
        return self.study.settings

    @property
    def excluded(self) -> list[str]:
        """The ``--exclude`` patterns that could match a run of this visit."""
        return self._touching(self.settings.exclude)

    @property
    def eye_rules(self) -> list[str]:
        """The ``--eye`` rules that could match a run of this visit."""
        return self._touching(self.settings.eyes)

    def _touching(self, patterns: Sequence[str]) -> list[str]:
        own = entities(self.name).items()
        named = ((pattern, entities(pattern.partition("=")[0])) for pattern in patterns)
        return [p for p, labels in named if all(labels.get(k, label) == label for k, label in own)]

    def _sort(self, session: str | None) -> SortedRuns:
        try:
            runs = bids.find_runs(self.study.folder, self.study.fmriprep, self.participant, session)
        except InputError as problem:
            return SortedRuns(problems=[problem])
        return sort_runs(runs, self.settings, self.stimulus_tasks)

    @cached_property
    def sorted_runs(self) -> SortedRuns:
        """All of the visit's runs. There are none if betas take their place."""
        return self._sort(self.session) if self.settings.betas is None else SortedRuns()

    @property
    def runs(self) -> list[RunFiles]:
        """The runs whose events describe gratings or motion, whatever the task is called."""
        return self.sorted_runs.stimulus

    @cached_property
    def unused_runs(self) -> dict[str, str]:
        """The reason for each run that is left out on its name or its events, by its name."""
        reasons = dict(self.sorted_runs.unused)
        with suppress(InputError):  # inspection reports that
            for run in self.sorted_runs.prf:
                if not self.prf_runs:
                    reasons[run.name] = "a pRF run, which only --mapping prf or hybrid fits"
                elif run not in self.prf_runs:
                    reasons[run.name] = "pRFs come from the earliest session that has pRF runs"
        return reasons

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
            found = self._sort(session)
            if found.prf:
                return found.prf
        raise InputError(
            self.study.folder / self.participant,
            f"has no pRF run, which {self.settings.mapping} mapping needs",
            "Put task-X_aperture.npz beside a run, import maps with --maps, or use --mapping atlas",
        )

    def anatomy(self) -> Path:
        """The FreeSurfer subject that all of the person's visits are mapped on."""
        return fmriprep.find_subject(self.study.subjects, self.participant, [None, *self.history])

    def native_anatomy(self, session: str | None) -> Path:
        """The FreeSurfer subject that a session's data were sampled on."""
        if session not in self._subjects:
            study, order = self.study, [session, None, *self.history]
            self._subjects[session] = fmriprep.subject_used(
                study.subjects, study.fmriprep, self.participant, order
            )
        return self._subjects[session]

    @cached_property
    def _subjects(self) -> dict[str | None, Path]:
        return {}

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
