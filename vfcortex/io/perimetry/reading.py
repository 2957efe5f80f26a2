"""Reading perimetry exams from any supported file, or from a folder of them."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.feedback import track
from vfcortex.io.perimetry.checks import check_exam
from vfcortex.io.perimetry.deviations import read_age_model, with_deviations
from vfcortex.io.perimetry.dicom import is_dicom, is_opv, read_opv
from vfcortex.io.perimetry.exam import Exam
from vfcortex.io.perimetry.tabular import holds_exams, read_tabular
from vfcortex.io.tables.cells import eye_option
from vfcortex.io.tables.grid import read_sheets

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")


def read_perimetry(
    path: StrPath,
    *,
    eye: str | None = None,
    age: float | None = None,
    age_model: StrPath | None = None,
    confirm_eye: bool = False,
    printout_order: bool = False,
) -> list[Exam]:
    """Read the exams in a file, or in every perimetry file below a folder.

    Parameters
    ----------
    path
        DICOM OPV, a visualFields or UWHVF table, or a table of ``x``, ``y`` and ``sensitivity``.
        The content, not the name, says which.
    eye
        The eye, for a table that does not state it.
    age
        Years, for exams that do not state it.
    age_model
        A table of normal sensitivity by age, for exams that have no deviations of their own.
    confirm_eye
        Accept the stated eye although the sensitivities show a pit at the other eye's blind spot.
    printout_order
        A left eye's numbered points run from left to right on the printout, and are not mirrored
        as in visualFields and UWHVF.

    Returns
    -------
    list of Exam
        Positions are as the patient sees the field; left eyes are never mirrored.
    """
    eye = None if eye is None else eye_option(eye)
    if not Path(path).exists():
        raise InputError(path, "does not exist", "Check the path")
    files = perimetry_files(path) if Path(path).is_dir() else [Path(path)]
    if not files:
        raise InputError(path, "holds no perimetry file", "Check that it is the folder meant")
    model = None if age_model is None else read_age_model(age_model)
    exams, names = [], Counter[str]()
    for file in track(files, "Reading perimetry"):
        for exam in _read_file(file, eye, printout_order):
            names[exam.name] += 1
            exam = replace(
                exam,
                name=exam.name + (f"_{names[exam.name]}" if names[exam.name] > 1 else ""),
                age=age if exam.age is None else exam.age,
                eye_confirmed=exam.eye_confirmed or confirm_eye,
            )
            check_exam(exam)
            exams.append(with_deviations(exam, model))
    return exams


def perimetry_files(folder: StrPath) -> list[Path]:
    """The perimetry files below a folder. Notes, images and sidecars are passed over."""
    files = (p for p in sorted(Path(folder).rglob("*")) if not p.name.startswith((".", "~$")))
    return [file for file in files if file.is_file() and is_perimetry(file)]


def is_perimetry(file: Path) -> bool:
    if is_dicom(file):
        return is_opv(file)
    return file.suffix.lower() in _TABLES and holds_exams(read_sheets(file))


def _read_file(file: Path, eye: str | None, printout_order: bool) -> list[Exam]:
    if not is_dicom(file):
        return read_tabular(file, read_sheets(file), eye, printout_order)
    exam = read_opv(file)
    if eye not in (None, exam.eye):
        raise InputError(file, f"is an exam of {exam.eye}, not {eye}", "Leave out --eye")
    return [exam]
