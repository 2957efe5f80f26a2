"""Assessing a study: measure each visit, build norms, then score and report."""

from collections.abc import Sequence
from pathlib import Path

from vfcortex.arrays import StrPath
from vfcortex.cli.runner.assessment import Assessment, prepare
from vfcortex.cli.runner.derivative import start_derivative
from vfcortex.cli.runner.group_level import GroupLevel
from vfcortex.cli.runner.index import update_index
from vfcortex.cli.runner.pool import Outcome, workers
from vfcortex.cli.runner.stored import stored_visits
from vfcortex.cli.runner.visits import Measure, Reporting, report_visits
from vfcortex.measuring.settings import Settings


def assess(
    bids_dir: StrPath,
    out_dir: StrPath,
    level: str | None = None,
    *,
    participants: Sequence[str] = (),
    sessions: Sequence[str] = (),
    settings: Settings | None = None,
    norms: StrPath | None = None,
    allow_mismatch: Sequence[str] = (),
    perimetry: Sequence[StrPath] = (),
    age_model: StrPath | None = None,
    printout_order: bool = False,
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
    how = Reporting(
        Path(bids_dir),
        norms=Path(norms) if norms else None,
        allow_mismatch=allow_mismatch,
        age_model=Path(age_model) if age_model else None,
        dicom_reference=Path(dicom_reference) if dicom_reference else None,
        dicom=dicom,
        paper=paper,
        pages=pages,
        printout_order=printout_order,
    )
    assessment = prepare(
        how,
        out_dir,
        level,
        participants=participants,
        sessions=sessions,
        settings=settings or Settings(),
        perimetry=perimetry,
    )
    return carry_out(assessment, jobs, scheduler)[0]


def carry_out(
    assessment: Assessment, jobs: int, scheduler: str | None
) -> tuple[list[Outcome], str | None]:
    """The outcomes and, after the group level, a sentence on who the controls were."""
    root, how, exams, controls = assessment.root, assessment.how, assessment.exams, None
    start_derivative(root, assessment.study)
    with workers(jobs, scheduler) as run:
        measured = run([Measure(v, root) for v in assessment.account.visits], "Measuring visits")
        outcomes = [outcome for outcome in measured if outcome.status == "failed"]
        if assessment.level == "group":
            outcomes = [visit.failed() for visit in assessment.chosen if visit.failure.exists()]
        failed = {outcome.name for outcome in outcomes}
        chosen = [visit for visit in assessment.chosen if visit.name not in failed]
        if assessment.level == "participant" or not chosen:
            outcomes += report_visits(run, chosen, how, exams, assessment.people)
        else:
            # A run over the whole study knows which visits it has. Others go by what is stored.
            cohort = chosen
            if not assessment.whole:
                cohort = [visit for visit in stored_visits(root) if not visit.failure.exists()]
            required = assessment.level == "group"
            group = GroupLevel(chosen, cohort, how, assessment.people, exams, required)
            outcomes += group.run(run)
            controls = group.controls.sentence
    update_index(root, outcomes, assessment, controls)
    return outcomes, controls
