import pytest
from perimetry_cases import left_half, write_opv, write_plain

from vfcortex.errors import VfcortexWarning
from vfcortex.io.perimetry.matching import assign_exams, find_exams


def counts(assigned):
    return {person: len(exams) for person, exams in assigned.items()}


def test_a_folder_is_shared_out_by_id_or_by_name(tmp_path):
    write_opv(tmp_path / "a", "OD", PatientID="01")
    write_opv(tmp_path / "deeper/b", "OS", PatientID="H-4711")
    write_plain(tmp_path / "sub-02_perimetry.csv", "OD")
    (tmp_path / "notes.txt").write_text("Both were tired.")
    assigned = assign_exams([tmp_path], ["sub-01", "sub-02"], perimetry_ids={"sub-02": "H-4711"})
    assert counts(assigned) == {"sub-01": 1, "sub-02": 2}


@pytest.mark.parametrize(
    ("name", "inside"),
    [
        ("e", "02"),
        ("e", "1"),
        ("e", "010"),
        ("sub-01_e", "02"),
        ("sub-02_e", "01"),
        ("sub-010/e", ""),
    ],
)
def test_another_person_s_exam_is_never_attached(tmp_path, name, inside):
    path = write_opv(tmp_path / name, "OD", PatientID=inside)
    with pytest.warns(VfcortexWarning, match="not used"):
        assert counts(assign_exams([path], ["sub-01"])) == {"sub-01": 0}


def test_a_clinic_s_number_is_not_taken_for_the_study_s_label(tmp_path):
    path = write_opv(tmp_path / "e", "OD", PatientID="01")
    assigned = assign_exams(
        [path], ["sub-01", "sub-02"], perimetry_ids={"sub-01": "9", "sub-02": "01"}
    )
    assert counts(assigned) == {"sub-01": 0, "sub-02": 1}


def test_an_exam_that_names_nobody_goes_only_to_a_sole_participant(tmp_path):
    path = write_plain(tmp_path / "e.csv", "OD")
    with pytest.warns(VfcortexWarning, match="taken to be of sub-01"):
        assert counts(assign_exams([path], ["sub-01"])) == {"sub-01": 1}
    with pytest.warns(VfcortexWarning, match="names nobody, so is not used"):
        assert counts(assign_exams([path], ["sub-01", "sub-02"])) == {"sub-01": 0, "sub-02": 0}


def test_the_nearest_exam_of_each_eye_is_chosen(tmp_path):
    for eye, date in [
        ("OD", "2026-01-01"),
        ("OD", "2026-03-20"),
        ("OD", "2026-09-01"),
        ("OS", "2025-01-01"),
    ]:
        write_plain(tmp_path / f"sourcedata/sub-01/perimetry/{eye}{date}.csv", eye, date=date)
    exams = find_exams("sub-01", "ses-1", "2026-03-14", bids_dir=tmp_path)
    assert [(exam.eye, exam.date) for exam in exams] == [("OD", "2026-03-20"), ("OS", "2025-01-01")]
    with pytest.warns(VfcortexWarning, match="3 exams of OD could belong"):
        assert [exam.eye for exam in find_exams("sub-01", "ses-1", None, bids_dir=tmp_path)] == [
            "OS"
        ]


def test_an_undated_exam_belongs_only_with_the_visit_that_it_lies_beside(tmp_path):
    write_plain(tmp_path / "sub-01/ses-1/sub-01_ses-1_perimetry.tsv", "OD")
    write_plain(tmp_path / "sub-01/ses-10/perimetry/e.csv", "OD", left_half)
    found = {
        s: find_exams("sub-01", s, "2026-03-14", bids_dir=tmp_path)
        for s in ("ses-1", "ses-10", "ses-2")
    }
    assert [[int(e.seen.sum()) for e in exams] for exams in found.values()] == [[53], [25], []]


def test_a_stranger_s_exam_filed_beside_a_visit_is_not_used(tmp_path):
    write_opv(tmp_path / "sub-01/perimetry/e.dcm", "OD", PatientID="H-4711")
    with pytest.warns(VfcortexWarning, match="exam of H-4711.*perimetry_id"):
        assert find_exams("sub-01", None, None, bids_dir=tmp_path) == []
    assert len(find_exams("sub-01", None, None, bids_dir=tmp_path, perimetry_id="H-4711")) == 1


def test_the_age_model_uses_the_age_on_the_day_of_the_exam(tmp_path):
    write_plain(tmp_path / "sub-01/perimetry/e.csv", "OD", points=[(3, 3, 20)], date="2022-03-14")
    (model := tmp_path / "model.csv").write_text("x,y,Int,AgeSl\n3,3,35,-0.1")
    (exam,) = find_exams("sub-01", None, "2026-03-14", bids_dir=tmp_path, age=54, age_model=model)
    assert exam.total_deviation == pytest.approx([20 - 30])
