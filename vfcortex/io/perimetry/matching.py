"""Whose exam is whose, and which of a person's exams belongs with a visit."""

import datetime
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from vfcortex.arrays import StrPath
from vfcortex.errors import listed, warn
from vfcortex.field.coordinates import EYES
from vfcortex.io.files import is_present
from vfcortex.io.perimetry.deviations import read_age_model, with_deviations
from vfcortex.io.perimetry.exam import Exam
from vfcortex.io.perimetry.reading import is_perimetry, perimetry_files, read_perimetry

_LINK = "If it is theirs, put that ID in a perimetry_id column of participants.tsv."


def assign_exams(
    paths: Iterable[StrPath],
    participants: Sequence[str],
    *,
    perimetry_ids: Mapping[str, str] | None = None,
    printout_order: bool = False,
) -> dict[str, list[Exam]]:
    """Read files and folders once, and share their exams out among a study's participants.

    An exam is someone's if the ID inside it is theirs or, having none, if its path has their
    ``sub-`` label. One that names nobody goes to the only participant, if there is only one and no
    other exam names someone else. Every exam that is left over is reported in a warning.

    Parameters
    ----------
    paths
        Perimetry files, and folders of them.
    participants
        Those being assessed, with their ``sub-``.
    perimetry_ids
        For each participant, the ID that the perimeter knows them by, if it differs.
    printout_order
        As in `read_perimetry`.
    """
    exams = [
        exam
        for path in dict.fromkeys(map(Path, paths))
        for exam in read_perimetry(path, printout_order=printout_order)
    ]
    claims: dict[str, list[str]] = {}
    for person in participants:
        for key in _names(person, (perimetry_ids or {}).get(person)):
            claims.setdefault(key, []).append(person)
    assigned: dict[str, list[Exam]] = {person: [] for person in participants}
    nameless: list[Exam] = []
    strangers: list[Exam] = []
    for exam in exams:
        name = exam.participant or _label(exam, "sub")
        owners = claims.get(_key(name), []) if name else []
        if len(owners) == 1 and _path_allows(exam, owners[0]):
            assigned[owners[0]].append(exam)
        else:
            (strangers if name else nameless).append(exam)
    files = listed(sorted({exam.source for exam in nameless}), 3)
    if nameless and len(participants) == 1 and not strangers:
        assigned[participants[0]] += nameless
        warn(f"{files}: names nobody, and is taken to be of {participants[0]}, the one assessed.")
    elif nameless:
        warn(f"{files}: names nobody, so is not used. Add a participant_id column.")
    if strangers:
        whom = sorted({f"{e.participant or _label(e, 'sub')} ({e.source})" for e in strangers})
        warn(f"Exams of {listed(whom, 3)} match no one being assessed, and are not used. {_LINK}")
    return assigned


def find_exams(
    participant: str,
    session: str | None,
    date: str | None,
    *,
    given: Sequence[Exam] = (),
    bids_dir: StrPath | None = None,
    perimetry_id: str | None = None,
    age: float | None = None,
    age_model: StrPath | None = None,
    printout_order: bool = False,
) -> list[Exam]:
    """The exam of each eye that is nearest in date to a visit.

    Parameters
    ----------
    participant, session, date
        The visit. ``date`` is ISO.
    given
        This person's exams from `assign_exams`.
    bids_dir
        A study whose ``sub-X`` and ``sourcedata/sub-X`` folders are searched too, for
        ``perimetry`` folders and ``*_perimetry.*`` files.
    perimetry_id
        The ID that the perimeter knows this person by, if it differs.
    age, age_model
        Years at the visit, and a table of normal sensitivity, for exams without deviations.
    """
    exams = own_exams(
        participant,
        given=given,
        bids_dir=bids_dir,
        perimetry_id=perimetry_id,
        printout_order=printout_order,
    )
    nearest = (_nearest([e for e in exams if e.eye == eye], session, date) for eye in EYES)
    chosen = [exam for exam in nearest if exam is not None]
    if age_model is None:
        return chosen
    model = read_age_model(age_model)
    return [with_deviations(_aged(exam, age, date), model) for exam in chosen]


def own_exams(
    participant: str,
    *,
    given: Sequence[Exam] = (),
    bids_dir: StrPath | None = None,
    perimetry_id: str | None = None,
    printout_order: bool = False,
) -> list[Exam]:
    """All of one person's exams. The options are those of `find_exams`."""
    names, exams = _names(participant, perimetry_id), []
    beside = [] if bids_dir is None else files_beside(bids_dir, participant)
    read = (e for file in beside for e in read_perimetry(file, printout_order=printout_order))
    for exam in (*given, *read):
        if _key(exam.participant or participant) in names and _path_allows(exam, participant):
            exams.append(exam)
        else:
            whom = exam.participant or _label(exam, "sub")
            warn(f"{exam.source} is an exam of {whom}, so is not used for {participant}. {_LINK}")
    # A file may be both named by the user and kept in the study.
    distinct = {
        (Path(e.source).resolve(), e.eye, e.date, e.sensitivity.tobytes()): e for e in exams
    }
    return list(distinct.values())


def files_beside(bids_dir: StrPath, participant: str) -> list[Path]:
    """The perimetry files that a BIDS study keeps with a participant's visits."""
    found: set[Path] = set()
    for subject in (Path(bids_dir, participant), Path(bids_dir, "sourcedata", participant)):
        for path in subject.rglob("*perimetry*"):
            if is_present(path) and path.is_dir():
                found.update(perimetry_files(path))
            elif not path.name.startswith((".", "~$")) and is_perimetry(path):
                found.add(path)
    return sorted(found)


def days_after(exam: Exam, date: str | None) -> int | None:
    """Days from a visit to an exam, negative if the exam came first."""
    if not (exam.date and isinstance(date, str)):
        return None
    return (datetime.date.fromisoformat(exam.date) - datetime.date.fromisoformat(date[:10])).days


def _key(name: str) -> str:
    return re.sub(r"^sub[-_–]", "sub-", name.strip().casefold())


def _names(participant: str, perimetry_id: str | None) -> set[str]:
    # Where the clinic has its own IDs, its patient 01 need not be the study's sub-01.
    other = perimetry_id if isinstance(perimetry_id, str) else participant.removeprefix("sub-")
    return {_key(participant), _key(other)}


def _label(exam: Exam, entity: str) -> str | None:
    """The innermost ``sub-`` or ``ses-`` label in an exam's path."""
    path = Path(exam.source).absolute()
    for part in (path.name, *(folder.name for folder in path.parents[:3])):
        if match := re.search(rf"(?:^|_)({entity}-[^\W_]+)", part):
            return match[1]
    return None


def _path_allows(exam: Exam, participant: str) -> bool:
    return _key(_label(exam, "sub") or participant) == _key(participant)


def _nearest(exams: list[Exam], session: str | None, date: str | None) -> Exam | None:
    own = [exam for exam in exams if session and _label(exam, "ses") == session]
    gaps = {exam: gap for exam in exams if (gap := days_after(exam, date)) is not None}
    if gaps and (not own or any(exam in gaps for exam in own)):
        # Of one day's exams, the later is the repeat; a 10-2 covers less of the stimulus.
        return min(reversed(gaps), key=lambda e: (abs(gaps[e]), gaps[e], e.pattern == "10-2"))
    open_ = own or [exam for exam in exams if _label(exam, "ses") is None]
    distinct = {(exam.date, exam.sensitivity.tobytes()): exam for exam in open_}
    if len(distinct) > 1:
        warn(
            f"{listed(sorted({exam.source for exam in open_}), 3)}: {len(distinct)} exams of "
            f"{open_[0].eye} could belong with this visit, so none is used. "
            "Date the exams, and date the visit in sessions.tsv or scans.tsv."
        )
    return open_[0] if len(distinct) == 1 else None


def _aged(exam: Exam, age: float | None, date: str | None) -> Exam:
    if exam.age is not None or age is None or age != age:
        return exam
    return replace(exam, age=age + (days_after(exam, date) or 0) / 365.25)
