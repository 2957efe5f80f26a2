"""Assessing a study: measure each visit, build norms, then score and report."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.cli.runner.cache import OutputCache
from vfcortex.cli.runner.derivative import start_derivative
from vfcortex.cli.runner.group import NORMS, BuildNorms, Cohort, Progress
from vfcortex.cli.runner.pool import Job, Outcome, Runner, workers
from vfcortex.cli.runner.visits import (
    Measure,
    Perimetry,
    Report,
    Reporting,
    StoredVisit,
    stored_visits,
)
from vfcortex.errors import InputError, warn
from vfcortex.io.bids.participants import perimetry_ids
from vfcortex.io.perimetry.matching import assign_exams
from vfcortex.measuring.settings import Settings
from vfcortex.measuring.study import Study, find_visits, prefixed
from vfcortex.normative.model.norms import MIN_CONTROLS


def assess(
    bids_dir: StrPath,
    out_dir: StrPath,
    level: str | None = None,
    *,
    participants: Sequence[str] = (),
    sessions: Sequence[str] = (),
    settings: Settings | None = None,
    norms: StrPath | None = None,
    perimetry: Sequence[StrPath] = (),
    age_model: StrPath | None = None,
    dicom: bool = False,
    dicom_reference: StrPath | None = None,
    paper: str = "A4",
    jobs: int = 1,
    scheduler: str | None = None,
) -> list[Outcome]:
    """Do what ``vfcortex assess`` does; its flags are the options here.

    Work whose inputs, settings and software are unchanged is not done again. A visit that fails
    does not stop the others.

    Parameters
    ----------
    level
        ``participant``, ``group``, or None for both.

    Returns
    -------
    list of Outcome
        One for each visit, and at the group level for each person followed and for the cohort.
    """
    if level not in (None, "participant", "group"):
        raise InputError("level", f"is {level!r}", "Give participant or group")
    # Workers on a cluster start in folders of their own.
    study = Study(Path(bids_dir).absolute(), (settings or Settings()).absolute())
    root = Path(out_dir).absolute()
    scores, ages, patient = (
        Path(p).absolute() if p else None for p in (norms, age_model, dicom_reference)
    )
    how = Reporting(study.folder, scores, ages, patient, dicom or patient is not None, paper)
    how.check()
    people = study.participants()
    if level == "group":
        visits, chosen = [], _already_measured(study, root, participants, sessions)
    else:
        visits = find_visits(study, participants, sessions)
        chosen = [StoredVisit(root, visit.participant, visit.session) for visit in visits]
    exams = _share_exams(perimetry, chosen, people)
    if dicom_reference and len(exams) > 1:
        cause = "names one patient, but several are being assessed"
        raise InputError(dicom_reference, cause, "Choose theirs with --participant-label")
    start_derivative(root, study)

    with workers(jobs, scheduler) as run:
        measured = run([Measure(visit, root) for visit in visits], "Measuring visits")
        failed = [outcome for outcome in measured if outcome.status == "failed"]
        if level == "group":
            failed = [v.failed() for v in chosen if v.failure.exists()]
        chosen = [visit for visit in chosen if visit.name not in {f.name for f in failed}]
        if level == "participant" or not chosen:
            return failed + _report(run, chosen, how, exams)
        # A run over the whole study knows which visits it has. Any other goes by what is stored.
        whole = level is None and not (participants or sessions)
        cohort = chosen if whole else [v for v in stored_visits(root) if not v.failure.exists()]
        with OutputCache(root, root, "group-level").locked():
            return failed + _group(run, chosen, cohort, how, people, exams, level == "group")


def _already_measured(
    study: Study, root: Path, participants: Sequence[str], sessions: Sequence[str]
) -> list[StoredVisit]:
    study.check()
    people, days = prefixed("sub-", participants), prefixed("ses-", sessions)
    chosen = [
        visit
        for visit in stored_visits(root)
        if (not people or visit.participant in people) and (not days or visit.session in days)
    ]
    absent = sorted(people - {visit.participant for visit in chosen})
    if absent or not chosen:
        whom = f" of {absent[0]}" if absent else ""
        raise InputError(root, f"holds no measured visit{whom}", "Run the participant level first")
    return chosen


def _share_exams(
    paths: Sequence[StrPath], visits: Sequence[StoredVisit], people: pd.DataFrame | None
) -> dict[str, Perimetry]:
    known = perimetry_ids(people)
    names = list(dict.fromkeys(visit.participant for visit in visits))
    given = assign_exams([Path(path).absolute() for path in paths], names, perimetry_ids=known)
    return {name: Perimetry(given[name], known.get(name)) for name in names}


def _report(
    run: Runner, visits: Sequence[StoredVisit], how: Reporting, exams: dict[str, Perimetry]
) -> list[Outcome]:
    return run([Report(visit, how, exams[visit.participant]) for visit in visits], "Reporting")


def _group(
    run: Runner,
    chosen: list[StoredVisit],
    cohort: list[StoredVisit],
    how: Reporting,
    people: pd.DataFrame | None,
    exams: dict[str, Perimetry],
    insist: bool,
) -> list[Outcome]:
    root, outcomes = chosen[0].root, []
    cohort = [visit for visit in cohort if visit.has_field()]
    names = set() if people is None else set(people["participant_id"][people["group"] == "control"])
    controls = [visit for visit in cohort if visit.participant in names]
    count = len({visit.participant for visit in controls})
    if how.norms is None and count < MIN_CONTROLS:
        lack = InputError(
            how.bids_dir / "participants.tsv",
            f"{count} measured participants have the group control, and norms need {MIN_CONTROLS}",
            "For scored reports, add controls or give --norms",
        )
        if insist:
            raise lack
        warn(f"{lack} The reports show raw maps only.")
    elif how.norms is None:
        assert people is not None
        own = people[people["participant_id"].isin(names)]
        (built,) = run([BuildNorms(root, controls, own)], "Building norms")
        if built.status == "failed":
            outcomes.append(built)
        else:
            how = replace(how, norms=root / NORMS)
    outcomes += _report(run, chosen, how, exams)
    if how.norms is None:
        return outcomes
    failed = {outcome.name for outcome in outcomes if outcome.status == "failed"}
    cohort = [visit for visit in cohort if visit.name not in failed]
    jobs: list[Job] = []
    if scored := [visit for visit in chosen if visit.name not in failed and visit.has_field()]:
        jobs.append(Cohort(scored, [v for v in controls if v.name not in failed], how, people))
    for name, group in groupby(cohort, lambda visit: visit.participant):
        if len(own_visits := list(group)) > 1 and name in exams:
            person = None if people is None else people[people["participant_id"] == name]
            person = None if person is None or person.empty else person.reset_index(drop=True)
            jobs.append(Progress(own_visits, how, person, exams[name]))
    return outcomes + run(jobs, "Following people over time")
