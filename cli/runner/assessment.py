"""What ``assess`` is asked to do, checked before anything is written. A dry run shares this."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.cli.runner.derivative import check_output_folder
from vfcortex.cli.runner.stored import StoredVisit, stored_visits
from vfcortex.cli.runner.visits import Perimetry, Reporting
from vfcortex.errors import InputError
from vfcortex.io.bids.participants import perimetry_ids
from vfcortex.io.perimetry.matching import assign_exams
from vfcortex.measuring.account import collecting
from vfcortex.measuring.finding import StudyAccount, find_study, prefixed
from vfcortex.measuring.settings import Settings
from vfcortex.measuring.study import Study


@dataclass(frozen=True, eq=False)
class Assessment:
    """A study, the visits chosen from it, and how to report them.

    Attributes
    ----------
    root
        The output folder.
    level
        ``participant``, ``group``, or None for both.
    whole
        Whether every visit of the study is to be measured.
    people
        The participants table, if the study has one.
    account
        The visits to measure, and what is left out. It is empty at the group level.
    chosen
        The visits to report.
    exams
        Each chosen participant's share of the perimetry that was given.
    """

    study: Study
    root: Path
    level: str | None
    whole: bool
    how: Reporting
    people: pd.DataFrame | None
    account: StudyAccount
    chosen: list[StoredVisit]
    exams: dict[str, Perimetry]


def prepare(
    how: Reporting,
    out_dir: StrPath,
    level: str | None,
    *,
    participants: Sequence[str],
    sessions: Sequence[str],
    settings: Settings,
    perimetry: Sequence[StrPath],
    problems: list[InputError] | None = None,
) -> Assessment:
    """Find the visits, and check all that they share. Nothing is written.

    With ``problems``, each `InputError` is added to that list, and the other checks go on.
    """
    if level not in (None, "participant", "group"):
        raise InputError("level", f"is {level!r}", "Give participant or group")
    # Workers on a cluster start in folders of their own.
    how, root = how.absolute(), Path(out_dir).absolute()
    study = Study(how.bids_dir, settings.absolute())
    people, account, chosen, exams = None, StudyAccount(), [], {}
    how.check(problems)
    with collecting(problems):
        people = study.participants()
    with collecting(problems):
        if level == "group":
            chosen = _already_measured(study, root, participants, sessions)
        else:
            account = find_study(study, participants, sessions)
            chosen = [StoredVisit(root, v.participant, v.session) for v in account.visits]
    names = list(dict.fromkeys(visit.participant for visit in chosen))
    with collecting(problems):
        known, paths = perimetry_ids(people), [Path(path).absolute() for path in perimetry]
        given = assign_exams(paths, names, perimetry_ids=known, printout_order=how.printout_order)
        exams = {name: Perimetry(given[name], known.get(name)) for name in names}
    with collecting(problems):
        if how.dicom_reference and len(names) > 1:
            cause = "names one patient, but several are being assessed"
            raise InputError(how.dicom_reference, cause, "Choose theirs with --participant-label")
    with collecting(problems):
        check_output_folder(root, study)
    whole = level != "group" and not (participants or sessions)
    return Assessment(study, root, level, whole, how, people, account, chosen, exams)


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
