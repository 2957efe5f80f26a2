"""Assessing a study: measure each visit, build norms, then score and report."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.cli.runner.derivative import start_derivative
from vfcortex.cli.runner.group_level import GroupLevel
from vfcortex.cli.runner.index import update_index
from vfcortex.cli.runner.pool import Outcome, workers
from vfcortex.cli.runner.stored import StoredVisit, stored_visits
from vfcortex.cli.runner.visits import Measure, Perimetry, Reporting, report_visits
from vfcortex.errors import InputError
from vfcortex.io.bids.participants import perimetry_ids
from vfcortex.io.perimetry.matching import assign_exams
from vfcortex.io.stored.sidecar import read_json
from vfcortex.measuring.finding import find_visits, prefixed
from vfcortex.measuring.settings import Settings
from vfcortex.measuring.study import Study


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
    pages: str = "clinic",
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
    how = Reporting(study.folder, scores, ages, patient, dicom or patient is not None, paper, pages)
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
            outcomes, facts = report_visits(run, chosen, how, exams), {}
        else:
            # A run over the whole study knows which visits it has. Others go by what is stored.
            whole = level is None and not (participants or sessions)
            cohort = chosen if whole else [v for v in stored_visits(root) if not v.failure.exists()]
            group = GroupLevel(chosen, cohort, how, people, exams, needs_norms=level == "group")
            outcomes, facts = group.run(run), {"controls": group.controls.sentence}
    update_index(root, failed + outcomes, _about(study, people) | facts)
    return failed + outcomes


def _title(study: Study) -> str:
    description = study.folder / "dataset_description.json"
    name = read_json(description).get("Name") if description.exists() else None
    return str(name or "Visual fields")


def _about(study: Study, people: pd.DataFrame | None) -> dict[str, Any]:
    """What the index says of the study."""
    groups = {} if people is None else people.set_index("participant_id")["group"].dropna()
    return {"name": _title(study), "simulated": study.simulated(), "groups": dict(groups)}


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
