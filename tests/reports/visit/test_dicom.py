import subprocess

import pydicom
import pytest
from drawn_visits import visit

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.measurement import Measurement
from vfcortex.reports.visit.dicom import write_dicom
from vfcortex.reports.visit.document import render

VISIT = visit(eyes=("OD",), frequencies=(0.3,), layouts=("quadrant",), simulated=True)
PATIENT = {
    "PatientName": "Müller^Zoë",
    "PatientID": "007",
    "PatientBirthDate": "19800102",
    "PatientSex": "F",
    "StudyInstanceUID": "1.2.826.0.1.3680043.8.498.1",
    "StudyDate": "20260304",
    "AccessionNumber": "A12",
}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return render(VISIT, tmp_path_factory.mktemp("report") / "r.pdf")


@pytest.fixture
def errors(need):
    def validate(path):
        said = subprocess.run(
            [need("dciodvfy"), path], capture_output=True, errors="replace"
        ).stderr
        assert "EncapsulatedPDF" in said
        return [line for line in said.splitlines() if "Error" in line]

    return validate


def scan(path, preamble=True, **changes):
    """An MR header in Latin-1, as a scanner writes it."""
    dataset = pydicom.Dataset()
    with pydicom.config.disable_value_validation():
        dataset.update({"SpecificCharacterSet": "ISO_IR 100"} | PATIENT | changes)
    dataset.SOPClassUID, dataset.SOPInstanceUID = pydicom.uid.MRImageStorage, "1.2.3"
    dataset.save_as(path, implicit_vr=True, little_endian=True, enforce_file_format=preamble)
    return path


def test_the_pdf_is_held_exactly_under_the_pseudonym(report, tmp_path, errors):
    path = write_dicom(report, VISIT, tmp_path / "r.dcm")
    found = pydicom.dcmread(path)
    assert found.SOPClassUID == "1.2.840.10008.5.1.4.1.1.104.1"
    assert found.EncapsulatedDocument[: found.EncapsulatedDocumentLength] == report.read_bytes()
    assert (found.PatientID, found.StudyDate) == ("sub-01", "20260304")
    assert found.DocumentTitle.startswith("SIMULATED")
    assert not errors(path)


def test_uids_repeat_for_the_same_report_and_differ_for_another(report, tmp_path):
    first, second = (write_dicom(report, VISIT, tmp_path / name) for name in "ab")
    assert first.read_bytes() == second.read_bytes()
    letter = render(VISIT, tmp_path / "letter.pdf", paper="Letter")
    own = pydicom.dcmread(first)
    redrawn = pydicom.dcmread(write_dicom(letter, VISIT, tmp_path / "c"))
    later = pydicom.dcmread(
        write_dicom(report, VISIT.adding({}, session_id="ses-2"), tmp_path / "d")
    )
    assert own.StudyInstanceUID == redrawn.StudyInstanceUID != later.StudyInstanceUID
    assert own.SOPInstanceUID != redrawn.SOPInstanceUID


@pytest.mark.parametrize("preamble", [True, False])
def test_patient_and_study_come_from_the_reference(report, tmp_path, errors, preamble):
    reference = scan(tmp_path / "IM0001", preamble)
    path = write_dicom(report, VISIT, tmp_path / "r.dcm", reference=reference)
    found = pydicom.dcmread(path)
    assert {name: str(found.get(name)) for name in PATIENT} == PATIENT
    assert not errors(path)


def test_a_real_perimeters_file_serves_as_the_reference(report, tmp_path, errors, shared):
    reference = shared / "perimetry" / "24-2_L.dcm"
    path = write_dicom(report, Measurement(VISIT.sectors), tmp_path / "r.dcm", reference=reference)
    assert pydicom.dcmread(path).PatientID == pydicom.dcmread(reference).PatientID
    assert not errors(path)


@pytest.mark.parametrize(
    ("changes", "said"),
    [({"StudyDate": "20190101"}, "right patient and study"), ({"PatientSex": "U"}, "PatientSex")],
)
def test_a_doubtful_reference_is_warned_of(report, tmp_path, errors, changes, said):
    reference = scan(tmp_path / "scan.dcm", **changes)
    with pytest.warns(VfcortexWarning, match=said):
        assert not errors(write_dicom(report, VISIT, tmp_path / "r.dcm", reference=reference))


def test_awkward_pseudonyms_stay_valid_and_distinct(report, tmp_path, errors):
    found = set()
    for name in ("sub-" + "é" * 70 + "1", "sub-" + "é" * 70 + "2", "sub-a\\b", "sub-a^b"):
        awkward = VISIT.adding({}, participant_id=name, session_id="ses-baseline-visit-one")
        path = write_dicom(report, awkward, tmp_path / "r.dcm")
        assert not errors(path)
        found.add(pydicom.dcmread(path).PatientID)
    assert len(found) == 4


@pytest.mark.parametrize("content", [b"", b"x,y\n1,2\n" * 40, b"\0" * 128 + b"DICM\2\0\1", None])
def test_a_reference_that_is_not_dicom_is_refused(report, tmp_path, content):
    reference = tmp_path / "scan.dcm"
    if content is not None:
        reference.write_bytes(content)
    with pytest.raises(InputError, match=r"scan\.dcm"):
        write_dicom(report, VISIT, tmp_path / "r.dcm", reference=reference)
    assert not (tmp_path / "r.dcm").exists()


def test_a_reference_cut_short_in_its_study_uid_is_refused(report, tmp_path):
    reference = scan(tmp_path / "scan.dcm")
    reference.write_bytes(reference.read_bytes()[:-5])
    with pytest.raises(InputError, match="not a readable DICOM"):
        write_dicom(report, VISIT, tmp_path / "r.dcm", reference=reference)


def test_the_reference_is_never_overwritten(report, tmp_path):
    reference = scan(tmp_path / "scan.dcm")
    with pytest.raises(InputError, match="also an input"):
        write_dicom(report, VISIT, reference, reference=reference)


def test_only_a_pdf_is_wrapped(tmp_path):
    with pytest.raises(InputError, match="not a PDF"):
        write_dicom(scan(tmp_path / "scan.dcm"), VISIT, tmp_path / "r.dcm")
