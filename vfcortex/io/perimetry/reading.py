"""Reading perimetry exams from any supported file, or from a folder of them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.feedback import track
from vfcortex.io.files import is_present, listing
from vfcortex.io.perimetry.checks import check_exam
from vfcortex.io.perimetry.deviations import read_age_model, with_deviations
from vfcortex.io.perimetry.dicom import is_dicom, is_opv, read_opv
from vfcortex.io.perimetry.exam import Exam
from vfcortex.io.perimetry.numbered import LAYOUTS, read_numbered
from vfcortex.io.perimetry.tabular import POINT_TABLE, read_points
from vfcortex.io.tables.cells import eye_option
from vfcortex.io.tables.grid import Sheet, read_sheets
from vfcortex.io.tables.header import Column, find_header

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
        DICOM OPV, a table of ``x``, ``y`` and ``sensitivity``, or the table of visualFields,
        UWHVF, vfprogression or hvf_extraction_script. The content, not the name, says which.
    eye
        The eye, for a table that does not state it.
    age
        Years, for exams that do not state it.
    age_model
        A table of normal sensitivity by age, for exams that have no deviations of their own.
    confirm_eye
        Accept the stated eye although the sensitivities show a pit at the other eye's blind spot,
        or would fit the other order of points.
    printout_order
        A left eye's numbered points run from left to right on the printout, and are not mirrored
        as in visualFields and UWHVF.

    Returns
    -------
    list of Exam
        Positions are as the patient sees the field; left eyes are never mirrored.
    """
    eye = None if eye is None else eye_option(eye)
    if not is_present(Path(path)):
        raise InputError(path, "does not exist", "Check the path")
    files = perimetry_files(path) if Path(path).is_dir() else [Path(path)]
    if not files:
        raise InputError(path, "holds no perimetry file", "Check that it is the folder meant")
    model = None if age_model is None else read_age_model(age_model)
    exams, names = [], Counter[str]()
    for file in track(files, "Reading perimetry"):
        for exam in _read_file(file, eye, printout_order, confirm_eye):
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
    files = []
    for path in listing(Path(folder)):
        if is_present(path) and path.is_dir():
            files += [] if path.is_symlink() else perimetry_files(path)
        elif is_perimetry(path):
            files.append(path)
    return files


def is_perimetry(file: Path) -> bool:
    """Whether a file holds exams. One that is named as if it did, but is empty, is refused."""
    suffix = file.suffix.lower()
    if not (is_present(file) and file.is_file()):
        return False
    if is_dicom(file):
        return is_opv(file)
    if suffix == ".dcm" or (suffix in _TABLES and suffix != ".txt" and not file.stat().st_size):
        cause = "is not DICOM" if file.stat().st_size else "is empty"
        raise InputError(file, cause, "Copy it again, or remove it")
    if suffix not in _TABLES:
        return False
    sheets = read_sheets(file)
    return any(_has(sheets, columns) for columns in (POINT_TABLE, *(x.columns for x in LAYOUTS)))


def _has(sheets: Sequence[Sheet], columns: Sequence[Column]) -> bool:
    return any(not find_header(sheet.text, columns).lacks(columns) for sheet in sheets)


def _read_table(file: Path, eye: str | None, printout_order: bool, confirm_eye: bool) -> list[Exam]:
    sheets = read_sheets(file)
    numbered = () if _has(sheets, POINT_TABLE) else LAYOUTS
    if layout := next((layout for layout in numbered if _has(sheets, layout.columns)), None):
        exams = read_numbered(
            file, sheets, layout, eye=eye, printout_order=printout_order, confirm_eye=confirm_eye
        )
    else:
        exams = read_points(file, sheets, eye)
    if not exams:
        raise InputError(file, "holds no sensitivities", "Type each point's value in dB, or <0")
    return exams


def _read_file(file: Path, eye: str | None, printout_order: bool, confirm_eye: bool) -> list[Exam]:
    if not is_dicom(file):
        return _read_table(file, eye, printout_order, confirm_eye)
    exam = read_opv(file)
    if eye not in (None, exam.eye):
        raise InputError(file, f"is an exam of {exam.eye}, not {eye}", "Leave out --eye")
    return [exam]
