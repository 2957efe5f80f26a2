import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from studies import (
    FUNC,
    SUBJECT,
    as_surface_files,
    as_volume,
    edit_gifti,
    edit_json,
    edit_table,
    one_visit,
    values,
)

from vfcortex.errors import InputError
from vfcortex.measuring.settings import Settings
from vfcortex.measuring.visit import measure
from vfcortex.normative.method import methods
from vfcortex.simulate.people import Defect

RUN = "sub-a_ses-1_task-gratings_acq-OD_run-"
EVENTS = f"sub-a/ses-1/func/{RUN}01_events.tsv"
LEFT = f"{FUNC}/{RUN}1_hemi-L_space-fsnative_bold.func.gii"
RIGHT = LEFT.replace("hemi-L", "hemi-R")
CONFOUNDS = f"{FUNC}/{RUN}1_desc-confounds_timeseries.tsv"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return one_visit(tmp_path_factory.mktemp("s") / "bids", {"OD": Defect("lower-left")})


@pytest.fixture(scope="module")
def reference(original):
    return measure(original, "a")


@pytest.fixture
def study(original, tmp_path):
    return shutil.copytree(original, tmp_path / "bids")


def rename_runs(study, old, new):
    for path in study.rglob(f"*{old}*"):
        path.rename(path.with_name(path.name.replace(old, new)))


def finding(measurement):
    return measurement.tables["quality"].iloc[0]


def test_with_an_exact_atlas_slopes_are_the_planted_ones(tmp_path):
    study = one_visit(tmp_path / "bids", atlas_error=0.0, noise=0.1, mesh_level=5)
    truth = pd.read_csv(next(study.rglob("*_truth.tsv")), sep="\t")
    measured = measure(study, "sub-a", "ses-1")
    np.testing.assert_allclose(measured.tables["vertices"]["x"], truth["x"], atol=0.02)
    ring = truth.query("area == 'V1' and 4.5 <= eccentricity < 9.5")
    for frequency in (0.3, 3):
        found = values(measured.sectors, "ring", frequency=frequency)["4.5-9.5"]
        assert found == pytest.approx(ring[f"OD_slope_{frequency}"].mean(), rel=0.05)


def test_the_table_has_every_point_and_says_what_was_not_stimulated(reference):
    status = values(reference.sectors, "24-2", column="status")
    assert len(status) == 54 and (status == "not-stimulated").sum() == 22
    assert values(reference.sectors, "24-2")[status == "not-stimulated"].isna().all()
    assert reference.sectors["simulated"].all() and finding(reference)["finding"] == "good"


@pytest.mark.parametrize(
    ("convert", "words", "tolerance"),
    [
        (lambda study: as_surface_files(study, "fsnative", ".mgz"), "fsnative MGZ", 1e-5),
        (lambda study: as_surface_files(study, "fsaverage5", ".mgh"), "fsaverage5 MGH", 0.1),
        (as_volume, "T1w-space NIfTI", 0.2),
    ],
)
def test_other_formats_give_the_same_field(study, reference, convert, words, tolerance):
    convert(study)
    measured = measure(study, "a")
    assert measured.info["input_space"].startswith(words)
    expected = values(reference.sectors, "quadrant")
    difference = values(measured.sectors, "quadrant") - expected
    assert difference.abs().max(skipna=False) < tolerance * expected.median()


def test_a_session_with_a_mesh_of_its_own_is_read_on_the_persons_anatomy(study, reference):
    surf = shutil.copytree(study / SUBJECT, study / f"{SUBJECT}_ses-1") / "surf"
    for path in surf.glob("lh.*"):
        points, faces = nib.freesurfer.read_geometry(path)
        nib.freesurfer.write_geometry(path, points[::-1], len(points) - 1 - faces)
    edit_gifti(study / LEFT, lambda data: data[::-1])
    pd.testing.assert_frame_equal(measure(study, "a").sectors, reference.sectors)


def test_flat_and_nan_vertices_are_left_out_and_counted(study, reference):
    dead = reference.tables["vertices"].query("hemi == 'lh' and 1 < eccentricity < 15")["vertex"]

    def kill(data):
        data[dead[:7]], data[dead[7:10], 50] = 0, np.nan
        return data

    edit_gifti(study / LEFT, kill)
    measured = measure(study, "a")
    assert measured.info["left_out"] == {"OD": 10}
    counts = [
        m.sectors.query("layout == 'field'")["n_vertices"].sum() for m in (reference, measured)
    ]
    assert counts[0] - counts[1] == 2 * 10


def test_dropout_under_a_sinus_is_not_vision_loss(tmp_path):
    sectors = measure(one_visit(tmp_path / "bids", sinus=True), "a").sectors
    assert values(sectors, "ring-quadrant", column="status")["4.5-9.5/upper-right"] == "not-mapped"
    assert values(sectors, "ring-quadrant", column="dropout")["4.5-9.5/upper-right"] > 0.5
    quadrants = values(sectors, "quadrant")
    assert quadrants["upper-right"] > 0.65 * quadrants.median()


def test_the_eye_comes_from_a_sidecar_or_the_events_and_is_otherwise_both(study):
    rename_runs(study, "_acq-OD", "")
    assert set(measure(study, "a").sectors["eye"]) == {"OU"}
    edit_json(study / "task-gratings_bold.json", Eye="left")
    assert set(measure(study, "a").sectors["eye"]) == {"OS"}
    edit_table(study / EVENTS.replace("_acq-OD", ""), lambda events: events.assign(eye="R"))
    with pytest.raises(InputError, match="names different eyes"):
        measure(study, "a")


def test_eyes_that_alternate_within_a_run_are_separated(study, reference):
    rename_runs(study, "_acq-OD", "")
    edit_table(
        study / EVENTS.replace("_acq-OD", ""),
        lambda events: events.assign(eye=np.where(events["spatial_frequency"] > 1, "OS", "OD")),
    )
    sectors = measure(study, "a").sectors
    assert set(sectors.query("eye == 'OS'")["spatial_frequency"]) == {3}
    np.testing.assert_allclose(values(sectors, "ring"), values(reference.sectors, "ring"), 1e-3)


def test_a_label_that_might_be_an_eye_is_never_guessed(study):
    rename_runs(study, "acq-OD", "acq-left")
    with pytest.raises(InputError, match="never guessed"):
        measure(study, "a")


def test_the_radius_comes_from_the_flag_or_a_sidecar_or_is_assumed(study):
    small = measure(study, "a", settings=Settings(stimulus_radius=9.5))
    assert values(small.sectors, "ring", column="status")["9.5-15"] == "not-stimulated"
    assert not small.info["radius_assumed"]
    edit_json(study / "task-gratings_bold.json", StimulusRadius=None)
    info = measure(study, "a").info
    assert (info["stimulus_radius"], info["radius_assumed"]) == (20, True)


def test_a_drawn_label_replaces_the_atlas_v1(study, reference):
    (study / SUBJECT / "label").mkdir()
    drawn = reference.tables["vertices"].query("area == 'V1' and eccentricity < 9.5")
    for hemi, rows in drawn.groupby("hemi"):
        lines = "".join(f"{vertex} 0 0 0 0\n" for vertex in rows["vertex"])
        (study / SUBJECT / f"label/{hemi}.mine.label").write_text(f"#\n{len(rows)}\n{lines}")
    measured = measure(study, "a", settings=Settings(v1_label="mine"))
    assert (measured.tables["vertices"]["area"] == "V1").sum() == len(drawn)
    assert values(measured.sectors, "ring", column="status")["9.5-15"] == "not-mapped"


def test_exchanged_hemispheres_are_refused(study):
    shutil.copy(study / RIGHT, study / LEFT)
    with pytest.raises(InputError, match="its header says rh"):
        measure(study, "a")


def test_prf_mapping_loses_a_scotoma_and_hybrid_mapping_keeps_it(tmp_path):
    study = one_visit(tmp_path / "bids", {"OD": Defect("left")}, {"gratings": 1, "prf": 1})
    truth = pd.read_csv(next(study.rglob("*_truth.tsv")), sep="\t")
    prf, hybrid = (measure(study, "a", settings=Settings(mapping=m)) for m in ("prf", "hybrid"))
    place = "9.5-15/upper-left"
    assert values(prf.sectors, "ring-quadrant", column="status")[place] == "not-mapped"
    assert values(hybrid.sectors, "ring-quadrant", column="status")[place] == "floor"
    assert "may be a scotoma" in " ".join(prf.info["notes"])
    found = prf.tables["vertices"]
    seen = (truth["x"] > 2) & (truth["eccentricity"] < 15) & (truth["area"] == "V1")
    errors = [
        np.hypot(found[f"{name}x"] - truth["x"], found[f"{name}y"] - truth["y"])[seen].median()
        for name in ("", "atlas_")
    ]
    assert errors[0] < 0.7 * errors[1]


def test_a_blind_quadrant_lowers_auc_and_slopes_are_still_given(tmp_path):
    study = one_visit(tmp_path / "bids", {"OD": Defect("upper-right")}, {"ncsf": 2}, atlas_error=0)
    sectors = measure(study, "a").sectors.query("area == 'V1' and layout in ('24-2', 'quadrant')")
    auc, sfp = (
        sectors[sectors["metric"] == m].set_index("sector")["value"] for m in ("auc", "sfp")
    )
    # Receptive fields on the quadrant's edges still see past them; those within it see nothing.
    assert auc["R9U9"] < 0.05 * auc[["L9U9", "R9D9"]].min()
    assert auc["upper-right"] < 0.5 * auc[["upper-left", "lower-right"]].min()
    assert np.isnan(sfp["R9U9"]) and sfp["L9U9"] > 0
    assert sectors.query("metric == 'slope'")["spatial_frequency"].nunique() == 6


def test_every_row_records_how_it_was_measured(original, reference, tmp_path):
    def record(measurement):
        (method,) = methods(measurement.sectors)
        return method

    usual = record(reference)
    assert (usual.hrf, usual.high_pass, usual.space) == ("spm", "128", "fsnative")
    assert (usual.calibration, usual.method_version) == ("horton-hoyt", 2)
    assert usual.scan_seconds == 2 * len(pd.read_csv(original / CONFOUNDS, sep="\t"))

    def with_hrf(name, samples):
        np.savetxt(tmp_path / name, samples)
        return record(
            measure(original, "a", settings=Settings(hrf=tmp_path / name, high_pass=None))
        )

    first = with_hrf("hrf.txt", [0, 0.1, 0.4, 0.4, 0.1])
    assert first.high_pass == "none"
    assert with_hrf("renamed.txt", [0, 0.1, 0.4, 0.4, 0.1]).hrf == first.hrf
    assert with_hrf("hrf.txt", [0, 0.2, 0.4, 0.3, 0.1]).hrf != first.hrf
