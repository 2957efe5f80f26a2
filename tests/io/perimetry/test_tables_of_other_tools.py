"""Tables with numbered points, their units, and folders as perimeters export them."""

import numpy as np
import pandas as pd
import pydicom
import pytest
from declared import undeclared
from inputs_study import write
from perimetry_cases import field, left_half, nowhere, write_opv, write_plain

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.io.perimetry.exam import exam_facts, exam_table, pattern_points
from vfcortex.io.perimetry.reading import read_perimetry


def upper_left(x, y):
    return x < 0 and y > 3


def numbered(folder, values, prefix="l", eye="OD", **facts):
    row = {"eye": eye} | facts | {f"{prefix}{n}": value for n, value in enumerate(values, 1)}
    return write(folder / "exam.tsv", pd.DataFrame([row]).dropna(axis=1))


def printed(points):
    """The values as they lie on the printout: by rows, from the top left."""
    return [value for _, _, value in sorted(points, key=lambda point: (-point[1], point[0]))]


def assert_same_field(exam, points):
    found = zip(exam.x, exam.y, np.where(exam.seen, exam.sensitivity, -1), strict=True)
    assert sorted(found) == sorted(points)


THIRTY = [
    (x, y, -1 if (x, y) == (-15, -3) or y > 15 < x else 30) for x, y in pattern_points("30-2", "OD")
]


@pytest.mark.parametrize(
    ("prefix", "points"),
    [
        ("l", field("OS", upper_left)),
        ("Sens_", field("OS", left_half)),
        ("s", field("OS")),
        ("l", THIRTY),
    ],
)
def test_a_left_eye_in_the_printout_s_order_is_refused_until_the_flag_reads_it(
    tmp_path, command, prefix, points
):
    path = numbered(tmp_path, printed(points), prefix, "OS")
    with pytest.raises(InputError, match="give --printout-order"):
        read_perimetry(path)
    assert command("perimetry", path, "--printout-order", "-o", tmp_path / "o.tsv").status == 0
    assert_same_field(read_perimetry(tmp_path / "o.tsv")[0], points)


def test_the_flag_is_refused_for_a_table_that_is_mirrored(shared):
    with pytest.raises(InputError, match="leave out --printout-order"):
        read_perimetry(shared / "perimetry/vfctrSunyiu24d2.csv", printout_order=True)


@pytest.mark.parametrize(
    ("points", "finding"),
    [
        (field("OS"), "found"),
        ([(x, y, 30 if x < 0 else -1) for x, y, _ in field("OS")], "absent"),
        (field("OS", left_half), "unchecked"),
        (field("OS", lambda x, y: True), "unchecked"),
    ],
)
def test_an_exam_says_whether_its_blind_spot_could_be_checked(tmp_path, points, finding):
    (exam,) = read_perimetry(numbered(tmp_path, [value for _, _, value in points], eye="OS"))
    assert_same_field(exam, points)
    assert exam.blind_spot == finding
    assert undeclared("perimetry", exam_table([exam])) == []
    assert undeclared("perimetry_exams", pd.DataFrame([exam_facts(exam)])) == []


@pytest.mark.parametrize(
    ("rates", "sidecar"),
    [
        ({"fpr": 1, "fnr": 4, "fl": 25}, {}),
        ({"fpr": 0.01, "fnr": 0.04, "fl": 0.25}, {}),
        ({"fpr": "1%", "fnr": "4 %", "fl": "4/16 XX"}, {}),
        ({"fpr (%)": 1, "fnr": 0.04, "fl": 0.25}, {}),
        ({"fpr": 1, "fnr": 4, "fl": 0.25}, {"fl": {"Units": "fraction"}}),
    ],
)
def test_a_file_s_bare_rates_share_one_unit(tmp_path, rates, sidecar):
    write(tmp_path / "exam.json", sidecar)
    (exam,) = read_perimetry(numbered(tmp_path, printed(field("OD")), **rates))
    names = ("false_positives", "false_negatives", "fixation_losses")
    assert [exam.indices[name] for name in names] == [0.01, 0.04, 0.25]


@pytest.mark.parametrize("rates", [{"fpr": 1, "fnr": 0}, {"fpr": 1, "fnr": 0.5, "fl": 7}])
def test_rates_that_could_be_in_either_unit_are_warned_of(tmp_path, rates):
    with pytest.warns(VfcortexWarning, match="taken as percentages"):
        (exam,) = read_perimetry(numbered(tmp_path, printed(field("OD")), **rates))
    assert exam.indices["false_positives"] == 0.01


@pytest.mark.parametrize(
    ("values", "facts"),
    [([0, 1, -1, 2, -2, 0] * 9, {}), ([0.4, 1.2, -0.7] * 18, {}), ([0, 1, 2] * 18, {"md": 0.9})],
)
def test_a_healthy_eye_s_deviations_are_not_read_as_a_blind_eye(tmp_path, values, facts):
    with pytest.raises(InputError, match="seems to hold deviations"):
        read_perimetry(numbered(tmp_path, values, **facts))


def test_deviations_with_nothing_to_prove_them_are_warned_of(tmp_path):
    with pytest.warns(VfcortexWarning, match="If these are deviations"):
        read_perimetry(numbered(tmp_path, [0, 1, 2] * 18))


@pytest.mark.parametrize("unseen", [-2, -1, 0, "<0"])
def test_a_nearly_blind_eye_is_read(tmp_path, unseen):
    (exam,) = read_perimetry(numbered(tmp_path, [unseen] * 48 + [1, 4, 2, 0, 6, 3], md=-31))
    assert exam.sensitivity.sum() == 16


@pytest.mark.parametrize("skipped", [(), ("td",), ("s", "td")])
def test_vfprogression_s_left_eye_is_mirrored_and_may_skip_the_blind_spot(tmp_path, skipped):
    points, row = field("OS", upper_left), {"eyeid": 2, "righteye": 0, "malfixrate": 0.0625}
    seeing = [point for point in points if (point[0], abs(point[1])) != (-15, 3)]
    for prefix, shift in (("s", 0), ("td", -30)):
        own = seeing if prefix in skipped else points
        row |= {f"{prefix}{n}": value + shift for n, (_, _, value) in enumerate(own, 1)}
    (exam,) = read_perimetry(write(tmp_path / "e.tsv", pd.DataFrame([row])))
    assert_same_field(exam, seeing if "s" in skipped else points)
    known = np.isfinite(exam.total_deviation)
    assert known.sum() == 52 and (exam.eye, exam.indices["fixation_losses"]) == ("OS", 0.0625)
    assert (exam.total_deviation + 30 == np.where(exam.seen, exam.sensitivity, -1))[known].all()


def as_hvf_extraction(path, dicom, **changes):
    """A row as hvf_extraction_script makes it from DICOM: the plot's cells, by rows."""
    data = pydicom.dcmread(dicom)
    row = {"layout_version": "dicom", "id": "7", "test_date": "03-04-2021", "fovea": "OFF"}
    row |= {"laterality": {"L": "Left", "R": "Right"}[data.MeasurementLaterality], "vfi": "99%"}
    row |= {
        "fixation_loss": "1/13",
        "false_pos": "2%",
        "false_neg": "N/A",
        "md": "Extraction Failure",
    }
    row |= {f"{prefix}{n}": "   " for prefix in ("raw", "tdv", "tdp") for n in range(100)}
    for point in data.VisualFieldTestPointSequence:
        x, y = point.VisualFieldTestPointXCoordinate, point.VisualFieldTestPointYCoordinate
        n, normal = (
            int((27 - y) / 6 * 10 + (x + 27) / 6),
            point.VisualFieldTestPointNormalsSequence[0],
        )
        row[f"raw{n}"] = (
            f"{point.SensitivityValue:3.0f}" if point.StimulusResults == "SEEN" else " <0"
        )
        row[f"tdv{n}"] = f"{normal.AgeCorrectedSensitivityDeviationValue:3g}"
        level = normal.AgeCorrectedSensitivityDeviationProbabilityValue
        row[f"tdp{n}"] = {0: ".", 0.5: "x"}.get(level, f"{level:g}")
    return write(path, pd.DataFrame([row | changes]))


@pytest.mark.parametrize("name", ["24-2_L", "30-2_L", "30-2_R"])
def test_hvf_extraction_s_plot_gives_the_exam_of_its_dicom_file(shared, tmp_path, name):
    dicom = shared / f"perimetry/{name}.dcm"
    (exam,) = read_perimetry(as_hvf_extraction(tmp_path / "e.tsv", dicom))
    columns = ["y", "x", "eye", "sensitivity", "seen", "total_deviation", "total_p"]
    ours, theirs = (
        exam_table(exams)[columns].sort_values(["y", "x"], ignore_index=True)
        for exams in ([exam], read_perimetry(dicom))
    )
    pd.testing.assert_frame_equal(ours, theirs)
    assert (exam.date, exam.indices["vfi"], exam.indices["false_positives"]) == (
        "2021-03-04",
        99,
        0.02,
    )


def test_what_hvf_extraction_could_not_read_is_left_out_and_a_wrong_eye_is_refused(
    shared, tmp_path
):
    path, dicom = tmp_path / "e.tsv", shared / "perimetry/24-2_L.dcm"
    with pytest.warns(VfcortexWarning, match="points marked ?"):
        assert len(read_perimetry(as_hvf_extraction(path, dicom, raw44="?"))[0].x) == 53
    with pytest.raises(InputError, match="nasal points"):
        read_perimetry(as_hvf_extraction(path, dicom, laterality="Right"))
    with pytest.raises(InputError, match="ambiguous"):
        read_perimetry(as_hvf_extraction(path, dicom, layout_version="v2"))


def test_hvf_extraction_s_10_2_has_points_two_degrees_apart(tmp_path):
    points = [(x, y, 20 + x) for x, y in pattern_points("10-2", "OD")]
    row = {f"raw{n}": None for n in range(100)} | {
        f"raw{(9 - y) * 5 + (x + 9) // 2}": v for x, y, v in points
    }
    path = write(tmp_path / "e.tsv", pd.DataFrame([row | {"laterality": "Left"}]))
    assert_same_field(read_perimetry(path)[0], points)


@pytest.mark.parametrize(
    ("name", "storage"),
    [
        ("DICOMDIR", "1.2.840.10008.1.3.10"),
        ("printout.dcm", "1.2.840.10008.5.1.4.1.1.104.1"),
        ("report", "1.2.840.10008.5.1.4.1.1.88.59"),
    ],
)
def test_dicom_files_that_only_refer_to_an_exam_are_skipped(tmp_path, name, storage):
    exam = pydicom.dcmread(write_opv(tmp_path / "images/1", "OD", nowhere))
    other, reference = pydicom.Dataset(), pydicom.Dataset()
    reference.ReferencedSOPClassUID = exam.SOPClassUID
    other.SOPClassUID, other.SOPInstanceUID = storage, "2.25.2"
    other.SourceInstanceSequence = [reference]
    other.ensure_file_meta()
    other.file_meta.TransferSyntaxUID = exam.file_meta.TransferSyntaxUID
    other.save_as(tmp_path / name, enforce_file_format=True)
    assert [found.source for found in read_perimetry(tmp_path)] == [str(tmp_path / "images/1")]


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("os.dcm", lambda p: p.touch()),
        ("os.csv", lambda p: p.touch()),
        ("1.2.3", lambda p: p.symlink_to("gone")),
    ],
)
def test_an_empty_file_or_dead_link_in_a_folder_is_never_passed_over(tmp_path, name, spoil):
    write_plain(tmp_path / "od.csv", "OD")
    spoil(tmp_path / name)
    with pytest.raises(InputError, match=name):
        read_perimetry(tmp_path)
