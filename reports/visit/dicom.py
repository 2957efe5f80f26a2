"""A report as a DICOM Encapsulated PDF, for a hospital's archive.

fMRI values are never written as perimetry (OPV): they are not light thresholds.
"""

import hashlib
import io
import re
import uuid
import warnings
from pathlib import Path

from pydicom import config, dcmread, dcmwrite
from pydicom.datadict import dictionary_VR
from pydicom.dataelem import RawDataElement
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import EncapsulatedPDFStorage, ExplicitVRLittleEndian
from pydicom.valuerep import validate_value

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError, listed, warn
from vfcortex.io.stored.atomic import write_bytes
from vfcortex.measurement import Measurement
from vfcortex.reports.visit.facts import facts_of
from vfcortex.version import __version__

_IDENTITY = ("PatientName", "PatientID")
# These must be present, though they may be empty.
_ALWAYS = (
    *_IDENTITY,
    "PatientBirthDate",
    "PatientSex",
    "StudyDate",
    "StudyTime",
    "StudyID",
    "AccessionNumber",
    "ReferringPhysicianName",
)
_COPIED = (*_ALWAYS, "StudyInstanceUID", "IssuerOfPatientID", "StudyDescription")
_SERIES_NUMBER = 9001  # after any that a scanner assigns


def write_dicom(
    pdf_path: StrPath, measurement: Measurement, path: StrPath, *, reference: StrPath | None = None
) -> Path:
    """Wrap a visit's report as a DICOM Encapsulated PDF. The same inputs give the same bytes.

    Parameters
    ----------
    pdf_path
        The report.
    measurement
        The visit that it reports.
    path
        The DICOM file to write.
    reference
        Any DICOM file of the same visit, whose patient and study the report joins. Without one,
        the patient is the participant's pseudonym, in a study of its own.
    """
    for source in (pdf_path, reference):
        if source is not None and Path(source).resolve() == Path(path).resolve():
            raise InputError(path, "is also an input", "Name another file to write")
    pdf, facts = _read_pdf(pdf_path), facts_of(measurement)
    participant, session = facts.get("participant_id", ""), facts.get("session_id", "")
    day = str(facts.get("date", ""))[:10].replace("-", "")
    day = day if _valid("StudyDate", day) else ""
    if reference is None:
        subject = {
            "PatientName": _shortened(participant, 64),
            "PatientID": _shortened(participant, 64),
            "StudyID": _shortened(session, 16),
            "StudyDate": day,
            "StudyInstanceUID": _uid(participant, session, day, facts.get("site", "")),
        }
    else:
        subject = read_reference(reference)
        if day and subject.get("StudyDate", day) != day:
            warn(
                f"{reference} is from {subject['StudyDate']}, but {participant}'s visit was on "
                f"{day}. Check that it is the right patient and study."
            )
    content = (hashlib.sha256(pdf).hexdigest(), *sorted(subject.items()))
    title = "Cortical visual field (fMRI), research use only"
    title = f"SIMULATED {title}" if facts.get("simulated") else title
    elements = {
        "SpecificCharacterSet": "ISO_IR 192",
        **dict.fromkeys(_ALWAYS, ""),
        **subject,
        "SOPClassUID": EncapsulatedPDFStorage,
        "SOPInstanceUID": _uid("instance", *content),
        "SeriesInstanceUID": _uid("series", *content),
        "Modality": "DOC",
        "SeriesNumber": _SERIES_NUMBER,
        "SeriesDescription": title,
        "InstanceNumber": 1,
        "Manufacturer": "vfcortex",
        "SoftwareVersions": __version__,
        "ConversionType": "WSD",
        "ContentDate": day,
        "ContentTime": "",
        "AcquisitionDateTime": day,
        "BurnedInAnnotation": "YES",
        "DocumentTitle": title,
        "ConceptNameCodeSequence": [],
        "VerificationFlag": "UNVERIFIED",
        "MIMETypeOfEncapsulatedDocument": "application/pdf",
        "EncapsulatedDocument": pdf + b"\0" * (len(pdf) % 2),
        "EncapsulatedDocumentLength": len(pdf),
    }
    dataset = Dataset()
    for keyword, value in elements.items():
        setattr(dataset, keyword, value)
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    buffer = io.BytesIO()
    dcmwrite(buffer, dataset, enforce_file_format=True)
    return write_bytes(path, buffer.getvalue())


def _read_pdf(path: StrPath) -> bytes:
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})", "Render it first") from error
    if not content.startswith(b"%PDF-"):
        raise InputError(path, "is not a PDF", "Name the visit's report")
    return content


def read_reference(path: StrPath) -> dict[str, str]:
    """The patient and study of a DICOM file, less any optional value that breaks the standard."""
    remedy = "Name one DICOM file of this visit, such as an image from the scanner"
    try:
        with Path(path).open("rb") as file, warnings.catch_warnings():
            # Devices bend the standard; each value that is kept is checked below.
            warnings.simplefilter("ignore")
            # Older files lack the preamble, and start at group 2 or 8.
            bare = file.read(2) in (b"\x02\x00", b"\x08\x00")
            file.seek(0)
            dataset = dcmread(file, stop_before_pixels=True, force=bare, specific_tags=[*_COPIED])
            # pydicom returns the first part of a value in which the file ends.
            raw = [each for each in dataset.values() if isinstance(each, RawDataElement)]
            if any(len(each.value or b"") < each.length for each in raw):
                raise EOFError
            found = {name: str(dataset.get(name) or "").strip() for name in _COPIED}
    except OSError as error:
        cause = f"cannot be read ({error.strerror})" if error.strerror else "is damaged DICOM"
        raise InputError(path, cause, remedy) from error
    except Exception as error:  # pydicom raises many kinds on a damaged file
        raise InputError(path, "is not a readable DICOM file", remedy) from error
    found = {name: value for name, value in found.items() if value}
    if "StudyInstanceUID" not in found or not any(name in found for name in _IDENTITY):
        raise InputError(path, "does not name both a patient and a study", remedy)
    broken = [name for name, value in found.items() if not _valid(name, value)]
    if essential := [name for name in broken if name in (*_IDENTITY, "StudyInstanceUID")]:
        raise InputError(path, f"its {listed(essential)} breaks the DICOM standard", remedy)
    if broken:
        warn(f"{path}: left out {listed(broken)}, which the DICOM standard does not allow.")
    return {name: value for name, value in found.items() if name not in broken}


def _valid(name: str, value: str) -> bool:
    try:
        validate_value(dictionary_VR(name), value, config.RAISE)
    except ValueError:
        return False
    return name != "PatientSex" or value in ("M", "F", "O")


def _shortened(text: str, most: int) -> str:
    """Text that fits a DICOM value. A digest keeps two long or altered pseudonyms apart."""
    safe = re.sub(r"[\\^=\x00-\x1f\x7f]", "_", str(text)).encode(errors="replace")
    if safe.decode() == text and len(safe) <= most:
        return text
    digest = hashlib.sha256(ascii(text).encode()).hexdigest()[:6]
    return f"{safe[: most - 7].decode(errors='ignore')}~{digest}"


def _uid(*parts: object) -> str:
    """A UID in the 2.25 arc, which DICOM sets aside for UUIDs."""
    return f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, ascii(('vfcortex', *parts))).int}"
