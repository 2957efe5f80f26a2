"""Finding a study's visits, and accounting for every participant and run that is left out."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import pandas as pd

from vfcortex.errors import InputError, listed, warn
from vfcortex.io.bids.inheritance import matches
from vfcortex.measuring.study import Study, Visit

_UNUSED_COLUMNS = ["participant_id", "session_id", "run", "reason"]
_Unused = tuple[str, str | None, str | None, str]


@dataclass(frozen=True, eq=False)
class StudyAccount:
    """The visits that will be measured, and all else that the study holds.

    Attributes
    ----------
    unused
        ``participant_id session_id run reason``. ``run`` is missing for a whole person or visit.
        People and sessions that the user did not ask for are not listed.
    """

    visits: list[Visit] = field(default_factory=list)
    unused: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_UNUSED_COLUMNS))

    def lines(self, most: int = 6) -> list[str]:
        """A sentence for each reason, with up to ``most`` of the names that it applies to."""
        sentences = []
        for reason, rows in self.unused.groupby("reason", sort=False):
            names = [
                run if pd.notna(run) else "_".join(filter(pd.notna, (person, session)))
                for person, session, run, _ in rows.itertuples(index=False)
            ]
            sentences.append(f"Not used: {listed(names, most)}: {reason}.")
        return sentences


def prefixed(prefix: str, labels: Sequence[str]) -> set[str]:
    """Labels with their ``sub-`` or ``ses-``, whether or not they came with it."""
    return {prefix + label.removeprefix(prefix) for label in labels}


def find_visits(
    study: Study, participants: Sequence[str] = (), sessions: Sequence[str] = ()
) -> list[Visit]:
    """The visits that have something to measure. Labels may come with or without their prefix."""
    return find_study(study, participants, sessions).visits


def find_study(
    study: Study, participants: Sequence[str] = (), sessions: Sequence[str] = ()
) -> StudyAccount:
    """As `find_visits`, with the account of what is left out."""
    study.check()
    listed_people = study.participant_ids()
    if study.settings.betas is None and not study.fmriprep.is_dir():
        raise InputError(
            study.fmriprep,
            "is not a folder",
            "Say where fMRIPrep's outputs are with --fmriprep-dir, or list betas with --betas",
        )
    people, days = prefixed("sub-", participants), prefixed("ses-", sessions)
    visits, places = [], study.places()
    for participant, group in groupby(places, lambda place: place[0]):
        own = tuple(session for _, session in group)
        if not people or participant in people:
            visits += [Visit(study, participant, s, own) for s in own if not days or s in days]
    unused: list[_Unused] = []
    if study.settings.betas is None:
        visits, unused = _sort_visits(visits)
    if not (people or days):
        lack = "no functional data" if study.settings.betas is None else "not in the manifest"
        absent = sorted(listed_people - {participant for participant, _ in places})
        unused += [(participant, None, None, lack) for participant in absent]
    account = StudyAccount(visits, pd.DataFrame(unused, columns=_UNUSED_COLUMNS, dtype=object))

    absent = sorted(people - {v.participant for v in visits} | days - {v.session for v in visits})
    if absent or not visits:
        raise InputError(
            study.folder,
            "has no run whose events give spatial_frequency and contrast"
            + (f" for {listed(absent)}" if absent else "")
            + "".join(f". {line.rstrip('.')}" for line in account.lines(3)[:3]),
            "Check the labels and tasks, or map each trial_type with --conditions",
        )
    if study.settings.gaze is not None and len({visit.participant for visit in visits}) > 1:
        cause = "is one person's recording, but several are being assessed"
        raise InputError(study.settings.gaze, cause, "Choose theirs with --participant-label")
    return account


def _sort_visits(visits: list[Visit]) -> tuple[list[Visit], list[_Unused]]:
    """The visits that have runs or problems, and the runs and visits that are left out."""
    # Copies do the looking, so that the visits of a large study do not all hold their file lists.
    tasks, settled = set(), {}
    for visit in visits:
        copy = replace(visit)
        tasks |= {run.task for run in copy.runs}
        if copy.runs and not (copy.sorted_runs.unused or copy.sorted_runs.prf):
            settled[visit.name] = [run.name for run in copy.runs]
    kept, names = [], []
    unused: list[_Unused] = []
    doubtful: dict[str, list[str]] = {}
    for visit in (replace(visit, stimulus_tasks=frozenset(tasks)) for visit in visits):
        if visit.name in settled:
            kept.append(visit)
            names += settled[visit.name]
            continue
        copy = replace(visit)
        found, reasons = copy.sorted_runs, copy.unused_runs
        names += [*reasons, *(run.name for run in (*found.stimulus, *found.prf))]
        unused += [(visit.participant, visit.session, run, why) for run, why in reasons.items()]
        for run in found.doubtful:
            doubtful.setdefault(reasons[run], []).append(run)
        if found.stimulus or found.problems:
            kept.append(visit)  # one with problems fails later, by name, and the others go on
        elif not (reasons or found.prf):
            unused.append((visit.participant, visit.session, None, "no BOLD run or events"))
    for reason, runs in doubtful.items():
        warn(f"{listed(runs)}: {reason}, so not measured. If that is meant, say so with --exclude.")
    _warn_of_idle_patterns(visits, names)
    return kept, unused


def _warn_of_idle_patterns(visits: list[Visit], runs: list[str]) -> None:
    """A mistyped pattern would otherwise leave in a run that the user believes is out."""
    patterns = {("--exclude", pattern) for visit in visits for pattern in visit.excluded}
    patterns |= {("--eye", rule.partition("=")[0]) for visit in visits for rule in visit.eye_rules}
    for flag, pattern in sorted(patterns):
        # A pattern for a whole study need not match in the one visit that a cluster job has.
        if ("sub-" in pattern or len(visits) > 1) and not any(matches(pattern, r) for r in runs):
            warn(f"{flag} {pattern} matches no run that is being assessed.")
