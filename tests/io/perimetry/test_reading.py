from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pydicom
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from perimetry_cases import field, left_half, write_opv, write_plain, write_wide

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.io.perimetry.deviations import with_deviations
from vfcortex.io.perimetry.exam import exam_table, pattern_points
from vfcortex.io.perimetry.reading import read_perimetry

WRITERS = {
    "plain": write_plain,
    "dicom": write_opv,
    "visualFields": write_wide,
    "UWHVF": partial(write_wide, layout="UWHVF"),
}


def by_place(exam, values):
    return dict(zip(zip(exam.x, exam.y, strict=True), values, strict=True))


@pytest.mark.parametrize("eye", ["OD", "OS"])
@pytest.mark.parametrize("layout", WRITERS)
def test_a_left_hemianopia_stays_on_the_left(tmp_path, layout, eye):
    (exam,) = read_perimetry(WRITERS[layout](tmp_path / "exam", eye, left_half))
    assert (exam.eye, exam.pattern) == (eye, "24-2")
    assert not exam.seen[exam.x < 0].any()
    assert by_place(exam, exam.sensitivity) == {
        (x, y): max(v, 0) for x, y, v in field(eye, left_half)
    }


@pytest.mark.parametrize("name", ["24-2_L", "30-2_L", "30-2_R"])
def test_every_point_of_a_zeiss_exam_is_read_exactly(shared, name):
    path = shared / "perimetry" / f"{name}.dcm"
    (exam,), raw = read_perimetry(path), pydicom.dcmread(path)
    spot = -15 if name.endswith("L") else 15
    assert (exam.eye, exam.pattern) == ("OS" if spot < 0 else "OD", name[:4])
    for row, point in zip(exam_table([exam]).itertuples(), raw[0x00240089], strict=True):
        assert (row.x, row.y, row.sensitivity) == tuple(
            point[0x00240090 + n].value for n in (0, 1, 4)
        )
        assert row.seen == (point.StimulusResults == "SEEN")
        stored = [point[0x00240097][0][tag].value for tag in (0x00240092, 0x00240103)]
        expected = [np.nan] * 2 if (row.x, abs(row.y)) == (spot, 3) else stored
        np.testing.assert_equal([row.total_deviation, row.pattern_deviation], expected)
    results = raw.ResultsNormalsSequence[0]
    assert np.float32(exam.indices["md"]) == results.GlobalDeviationFromNormal
    assert np.float32(exam.indices["psd"]) == results.LocalizedDeviationFromNormal


def test_a_zeiss_exam_keeps_the_device_s_indices(shared):
    (exam,) = read_perimetry(shared / "perimetry/24-2_L.dcm")
    assert exam.indices == {
        **{"ms": pytest.approx(30.016874), "md": 0.51, "md_p": 1, "psd": 1.79, "psd_p": 0.1},
        **{"fixation_losses": 1 / 13, "false_positives": 0.02, "false_negatives": 0.04},
        **{"vfi": 99, "fovea": 35, "ght": "Within normal limits"},
    }


def test_uwhvf_s_indices_are_reproduced_from_its_points(shared):
    path = shared / "perimetry/small_UWHVF.csv"
    for exam, row in zip(read_perimetry(path), pd.read_csv(path).itertuples(), strict=True):
        again = with_deviations(replace(exam, indices={}, pattern_deviation=exam.x * np.nan))
        assert again.indices == pytest.approx(
            {"ms": row.MS, "md": row.MTD, "psd": row.PSD, "general_height": row.GH}
        )
        np.testing.assert_allclose(again.pattern_deviation, exam.pattern_deviation, atol=1e-9)


def test_the_grids_match_published_coordinates(shared):
    coordinates = pd.read_csv(shared / "perimetry/Coord_242.csv")
    assert pattern_points("24-2", "OD") == list(zip(coordinates.X, coordinates.Y, strict=True))
    central = pd.read_csv(shared / "perimetry/compass_age_model.csv").tail(68)
    assert pattern_points("10-2", "OD") == list(zip(central.x, central.y, strict=True))
    dicom = read_perimetry(shared / "perimetry/30-2_R.dcm")[0]
    assert set(pattern_points("30-2", "OD")) == set(by_place(dicom, dicom.x))


def test_real_left_eyes_have_their_blind_spot_on_the_left(shared):
    table = exam_table(read_perimetry(shared / "perimetry/vfctrSunyiu24d2.csv"))
    means = table[table["y"] == -3].groupby(["eye", "x"])["sensitivity"].mean()
    assert (means["OD"].idxmin(), means["OS"].idxmin(), table["exam"].nunique()) == (15, -15, 263)


def test_compass_s_grid_is_read_by_its_coordinates(tmp_path):
    points = [p for p in field("OS") if (p[0], abs(p[1])) != (-15, 3)] + [
        (0, 0, 36),
        (-15.5, -1.5, -1),
    ]
    (exam,) = read_perimetry(write_opv(tmp_path / "1.2.3", "OS", points=points))
    assert (len(exam.x), exam.pattern, exam.indices["fovea"]) == (54, "24-2", 36)
    assert exam.indices["ms"] == pytest.approx(np.mean([value for _, _, value in points[:52]]))


def test_the_age_model_is_mirrored_for_a_left_eye(tmp_path):
    (tmp_path / "model.csv").write_text("x,y,Int,AgeSl\n-9,3,34,-0.1\n9,3,32,-0.05\n15,3,0,0")
    points = [(9, 3, 20), (-9, 3, 20), (-15, 3, 20), (3, 3, 20)]
    path = write_plain(tmp_path / "e.csv", "OS", points=points)
    (exam,) = read_perimetry(path, age=40, age_model=tmp_path / "model.csv")
    np.testing.assert_allclose(exam.total_deviation, [20 - 30, 20 - 30, np.nan, np.nan])
    (exam,) = read_perimetry(path, age=60, age_model=tmp_path / "model.csv")
    np.testing.assert_allclose(exam.total_deviation[:2], [20 - 28, 20 - 29])
    with pytest.warns(VfcortexWarning, match="no age"):
        assert read_perimetry(path, age_model=tmp_path / "model.csv")[0].deviations is None


def test_the_age_model_never_replaces_a_device_s_deviations(shared):
    path, model = shared / "perimetry/24-2_L.dcm", shared / "perimetry/compass_age_model.csv"
    pd.testing.assert_frame_equal(
        exam_table(read_perimetry(path, age=70, age_model=model)),
        exam_table(read_perimetry(path, age=70)),
    )


@pytest.mark.parametrize("write", [write_plain, write_opv])
def test_nasal_points_on_the_wrong_side_stop_the_reading(tmp_path, write):
    with pytest.raises(InputError, match=r"left eye .* nasal points"):
        read_perimetry(write(tmp_path / "e", "OS", points=field("OD")), confirm_eye=True)


def test_a_blind_spot_on_the_wrong_side_stops_the_reading_until_confirmed(tmp_path, command):
    path = write_plain(tmp_path / "e.csv", "OS", points=[p for p in field("OD") if p[0] != -27])
    with pytest.raises(InputError, match="blind spot is at x = 15"):
        read_perimetry(path)
    assert command("perimetry", path, "--confirm-eye", "-o", tmp_path / "o.tsv").status == 0
    assert read_perimetry(tmp_path / "o.tsv")[0].eye == "OS"


def test_a_blind_spot_that_the_device_found_on_the_wrong_side_stops_the_reading(tmp_path):
    path = write_opv(tmp_path / "e", "OS", BlindSpotLocalized="YES", BlindSpotXCoordinate=15)
    with pytest.raises(InputError, match="found the blind spot at x = 15"):
        read_perimetry(path)


def test_the_eye_is_never_guessed(tmp_path):
    path = write_plain(tmp_path / "e.csv", None, points=field("OS"))
    with pytest.raises(InputError, match="does not say which eye"):
        read_perimetry(path)
    assert read_perimetry(path, eye="left")[0].eye == "OS"
    path = path.rename(tmp_path / "sub-01_eye-OS_perimetry.csv")
    assert read_perimetry(path)[0].eye == "OS"
    with pytest.raises(InputError, match="both OD and OS"):
        read_perimetry(path, eye="OD")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("x,y,sensitivity\n3,3,30\n3,3,28", "more than once"),
        ("x,y,sensitivity\n3,3,-12", "-12 dB is not a sensitivity"),
        ("x,y,sensitivity\n3,3,30\n9,3,3O", "line 3.*'3O'"),
        ("x,y,sensitivity\n512,384,30", "100° out"),
        ("l1,l2,l3\n30,30,30", "3 numbered points"),
    ],
)
def test_an_impossible_exam_is_refused(tmp_path, content, cause):
    (tmp_path / "e.csv").write_text(content)
    with pytest.raises(InputError, match=cause):
        read_perimetry(tmp_path / "e.csv", eye="OD")


@settings(max_examples=15)
@given(st.floats(0.02, 0.99))
def test_a_dicom_file_that_is_cut_short_never_gives_part_of_a_field(
    shared, tmp_path_factory, share
):
    whole, path = (
        (shared / "perimetry/24-2_L.dcm").read_bytes(),
        tmp_path_factory.getbasetemp() / "cut",
    )
    path.write_bytes(whole[: int(len(whole) * share)])
    try:
        assert len(read_perimetry(path)[0].x) == 54
    except InputError as error:
        assert error.source == str(path)


def test_a_template_that_is_typed_into_reads_back(tmp_path, command):
    blank, out = tmp_path / "blank.csv", tmp_path / "out.tsv"
    assert command("perimetry", "--template", "24-2", "-o", blank).status == 0
    assert "no sensitivities" in command("perimetry", blank, "-o", out).err
    table, values = pd.read_csv(blank, dtype=str), {(x, y): v for x, y, v in field("OS", left_half)}
    for row in table[table["eye"] == "OS"].itertuples():
        value = values[int(row.x), int(row.y)]
        table.loc[row.Index, "sensitivity"] = str(value) if value >= 0 else "<0"
    table.loc[0, ["participant_id", "date"]] = ["007", "4 Mar 2026"]
    table.to_csv(blank, index=False)
    assert "already exists" in command("perimetry", "--template", "24-2", "-o", blank).err
    assert command("perimetry", blank, "-o", out).status == 0
    written = pd.read_csv(out, sep="\t")
    assert (
        " ".join(written.columns[:9])
        == "exam eye date x y sensitivity seen total_deviation pattern_deviation"
    )
    assert set(written["exam"]) == {"007_OS_2026-03-04"}
    assert written["seen"].tolist() == (written["x"] > 0).tolist()


def test_the_command_s_table_reads_back_as_the_same_exams(shared, tmp_path, command):
    path = shared / "perimetry/30-2_L.dcm"
    command("perimetry", path, "-o", tmp_path / "o.tsv")
    pd.testing.assert_frame_equal(
        exam_table(read_perimetry(tmp_path / "o.tsv")), exam_table(read_perimetry(path))
    )


def test_the_command_never_replaces_its_input(tmp_path, command):
    path = write_plain(tmp_path / "e.tsv", "OD")
    before = path.read_bytes()
    assert command("perimetry", path, "-o", path).status == 1
    assert path.read_bytes() == before
