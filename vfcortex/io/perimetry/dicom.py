"""DICOM ophthalmic visual field (OPV) files. Real ones fail validators, so little is demanded."""

import re
import struct
import warnings
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.io.perimetry.exam import Exam, at_blind_spot
from vfcortex.io.tables.cells import parse_date

OPV = "1.2.840.10008.5.1.4.1.1.80.1"
_STORAGE_CLASS = re.compile(
    rb"1\.2\.840\.10008\.(?:5\.1\.4|1\.3\.10)[\d.]*|(?<=\x02\0\x02\0UI..)[\d.]+", re.DOTALL
)
MAX_BYTES = 64 * 2**20  # an exam takes some kilobytes; a larger file holds images
_UNDEFINED_LENGTH = 0xFFFFFFFF  # the DICOM code for an element that ends at a delimiter
_EYES = {"R": "OD", "L": "OS", "B": "OU"}
# DICOM's codes for two of the global indices.
_VISUAL_FIELD_INDEX = "111852"
_HEMIFIELD_TEST = "111855"
_EXPORT = "Export the exam from the perimeter as DICOM OPV, or type it into a template"


def is_dicom(path: StrPath) -> bool:
    """Whether a file begins as DICOM does, with its preamble or without."""
    with Path(path).open("rb") as file:
        head = file.read(132)
    return head[128:] == b"DICM" or (head[:2] in (b"\x02\x00", b"\x08\x00") and head[3:4] == b"\0")


def is_opv(path: StrPath) -> bool:
    """Whether a DICOM file is a visual field, and not an image or index exported with one."""
    with Path(path).open("rb") as file:
        # A file's own class comes first. A DICOMDIR or a PDF of the printout then refers to others.
        own = _STORAGE_CLASS.search(file.read(4096))
    # One that is cut short before its class is read, so that it is refused by name.
    return own is None or own[0].decode() == OPV


def read_opv(path: StrPath) -> Exam:
    """Read an exam, with the device's own deviations, indices and reliability."""
    from pydicom import dcmread
    from pydicom.errors import BytesLengthException, InvalidDicomError

    if Path(path).stat().st_size > MAX_BYTES:
        raise InputError(path, "is over the limit of 64 MiB for a visual field", _EXPORT)
    damage = (
        *(InvalidDicomError, BytesLengthException, struct.error, EOFError, OSError),
        *(ValueError, TypeError, LookupError, NotImplementedError, AttributeError),
    )
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pydicom")
            return _exam(path, dcmread(path, force=True, stop_before_pixels=True))
    except InputError:
        raise
    except damage as error:
        raise InputError(path, f"is damaged DICOM ({error})", _EXPORT) from error


def _exam(path: StrPath, data: Any) -> Exam:
    # pydicom reads what there is of a file that was cut short, which would be part of a field.
    for element in data.elements():
        if element.is_raw and len(element.value or b"") < element.length < _UNDEFINED_LENGTH:
            raise InputError(path, "is DICOM that has been cut short", "Copy it again")
    points = data.get("VisualFieldTestPointSequence")
    if not points:
        kind = getattr(data.get("SOPClassUID"), "name", "unknown kind")
        raise InputError(path, f"is DICOM ({kind}) with no visual field test points", _EXPORT)
    eye = _eye(path, data)
    x = np.array([_number(p, "VisualFieldTestPointXCoordinate") for p in points])
    y = np.array([_number(p, "VisualFieldTestPointYCoordinate") for p in points])
    seen = np.array([p.get("StimulusResults") != "NOT SEEN" for p in points])
    sensitivity = np.array([_number(p, "SensitivityValue") for p in points])
    if np.isnan(sensitivity[seen]).all() and seen.any():
        raise InputError(path, "is a screening test, with no thresholds", "Give a threshold test")
    normals = np.array([_normals(_first(p, "VisualFieldTestPointNormalsSequence")) for p in points])
    # Zeiss fills the blind spot's deviations with zeros.
    normals[at_blind_spot(x, y, eye)] = np.nan
    kept = ~seen | np.isfinite(sensitivity)
    tested = _date(
        data, "StudyDate", "SeriesDate", "PerformedProcedureStepStartDate", "ContentDate"
    )
    device = " ".join(str(data.get(k) or "") for k in ("Manufacturer", "ManufacturerModelName"))
    total, pattern, total_p, pattern_p = normals[kept].T
    return Exam(
        name=Path(path).name.removesuffix(".dcm"),
        source=str(path),
        eye=eye,
        x=x[kept],
        y=y[kept],
        sensitivity=np.where(seen, sensitivity, 0.0)[kept],
        seen=seen[kept],
        total_deviation=total,
        pattern_deviation=pattern,
        total_p=total_p,
        pattern_p=pattern_p,
        participant=str(data.get("PatientID") or "").strip() or None,
        date=tested,
        age=_age(data, tested),
        device=device.strip() or None,
        indices=_indices(data),
    )


def _eye(path: StrPath, data: Any) -> str:
    stated = {data.get(key) for key in ("MeasurementLaterality", "Laterality", "ImageLaterality")}
    eyes = {_EYES[side] for side in stated if side in _EYES}
    if len(eyes) != 1:
        cause = "names two different eyes" if eyes else "does not say which eye was tested"
        raise InputError(path, cause, _EXPORT)
    eye = eyes.pop()
    spot = _number(data, "BlindSpotXCoordinate")
    if data.get("BlindSpotLocalized") == "YES" and spot * {"OD": 1, "OS": -1, "OU": 0}[eye] < -5:
        cause = f"says {eye}, but the device found the blind spot at x = {spot:g}°, as in the other"
        raise InputError(path, cause + " eye", "Check which eye was tested")
    return eye


def _first(data: Any, sequence: str) -> Any:
    return (data.get(sequence) or [{}])[0]


def _number(data: Any, key: str) -> float:
    value = data.get(key)
    # Through text, so that a 32-bit 0.51 is 0.51 and not 0.50999999.
    return np.nan if value in (None, "") else float(str(np.float32(value)))


def _level(data: Any, key: str) -> float:
    """A percentile as a fraction. Zeiss writes 0 for a deviation that is not significant."""
    return round(_number(data, key) / 100, 6) or 1.0


def _normals(item: Any) -> list[float]:
    total, pattern = (
        "AgeCorrectedSensitivityDeviation",
        "GeneralizedDefectCorrectedSensitivityDeviation",
    )
    withheld = item.get(f"{pattern}Flag") == "NO"
    return [
        _number(item, f"{total}Value"),
        np.nan if withheld else _number(item, f"{pattern}Value"),
        _level(item, f"{total}ProbabilityValue"),
        np.nan if withheld else _level(item, f"{pattern}ProbabilityValue"),
    ]


def _date(data: Any, *keys: str) -> str | None:
    for key in keys:
        with suppress(ValueError):
            return parse_date(str(data.get(key) or ""))
    return None


def _age(data: Any, tested: str | None) -> float | None:
    born = _date(data, "PatientBirthDate")
    if born and tested:
        return round((date.fromisoformat(tested) - date.fromisoformat(born)).days / 365.25, 2)
    years = re.fullmatch(r"(\d+)Y", str(data.get("PatientAge") or ""))
    return float(years[1]) if years else None


def _indices(data: Any) -> dict[str, Any]:
    results, catch = (
        _first(data, "ResultsNormalsSequence"),
        _first(data, "VisualFieldCatchTrialSequence"),
    )
    found: dict[str, Any] = {
        "ms": _number(data, "VisualFieldMeanSensitivity"),
        "md": _number(results, "GlobalDeviationFromNormal"),
        "psd": _number(results, "LocalizedDeviationFromNormal"),
        "fixation_losses": _ratio(
            _first(data, "FixationSequence"),
            "PatientNotProperlyFixatedQuantity",
            "FixationCheckedQuantity",
        ),
    }
    for name, kind in (("md_p", "Global"), ("psd_p", "Localized")):
        item = _first(results, f"{kind}DeviationProbabilitySequence")
        found[name] = _level(item, f"{kind}DeviationProbability")
    if data.get("FovealSensitivityMeasured") != "NO":
        found["fovea"] = _number(data, "FovealSensitivity")
    for sign in ("Positive", "Negative"):
        # SITA estimates these rates without catch trials, and leaves the counts at 0.
        estimate = round(_number(catch, f"False{sign}sEstimate") / 100, 6)
        usable = estimate >= 0 and catch.get(f"False{sign}sEstimateFlag") != "NO"
        counted = _ratio(catch, f"False{sign}sQuantity", f"{sign}CatchTrialsQuantity")
        found[f"false_{sign.lower()}s"] = estimate if usable else counted
    for index in data.get("VisualFieldGlobalResultsIndexSequence") or []:
        observed = _first(index, "DataObservationSequence")
        code = _first(observed, "ConceptNameCodeSequence").get("CodeValue")
        if code == _VISUAL_FIELD_INDEX:
            found["vfi"] = _number(observed, "NumericValue")
        elif code == _HEMIFIELD_TEST:
            found["ght"] = _first(observed, "ConceptCodeSequence").get("CodeMeaning")
    return {name: value for name, value in found.items() if value is not None and value == value}


def _ratio(data: Any, count: str, trials: str) -> float:
    return _number(data, count) / (_number(data, trials) or np.nan)
