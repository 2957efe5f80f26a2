import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from drawn_pdf import Pdf
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from vfcortex.mapping import fsaverage
from vfcortex.mapping.calibration import calibrate, scale_for
from vfcortex.mapping.template import resample_template, wang_areas
from vfcortex.simulate.anatomy import simulate_hemisphere
from vfcortex.simulate.files import write_surfaces


@pytest.fixture(scope="module")
def subject(tmp_path_factory):
    folder = tmp_path_factory.mktemp("subject")
    for hemi in ("lh", "rh"):
        write_surfaces(folder, simulate_hemisphere(hemi, np.random.default_rng(1)))
    return folder


@pytest.mark.parametrize(("area", "scale"), [(2700.7, 15.03), (3067.7, 16.02)])
def test_scales_are_the_papers(area, scale):
    assert scale_for(area) == pytest.approx(scale, abs=0.005)


@given(st.integers(0, 1000))
def test_calibrated_v1_has_horton_hoyt_magnification(seed):
    rng = np.random.default_rng(seed)
    old, areas = rng.uniform(0, 90, 600), rng.uniform(1, 9, 600)
    v1 = np.arange(600) < 500
    new = calibrate(old, areas, v1)
    assert (np.diff(new[np.argsort(old)]) >= 0).all()  # V2 and V3 keep their order among V1's

    def area(radius):
        return integrate.quad(lambda r: r / (r + 0.75) ** 2, 0, radius)[0]

    within = areas[v1 & (new < 8)].sum() / areas[v1].sum()
    assert within == pytest.approx(area(8) / area(90), abs=0.003)


def test_points_between_vertices_are_interpolated():
    faces, sphere = fsaverage.faces("rh"), fsaverage.surface("rh", "sphere")
    area, eccentricity, angle = (
        fsaverage.atlas("rh", f"benson14_{name}.v4_0") for name in ("varea", "eccen", "angle")
    )
    faces = faces[(area[faces] == 1).all(axis=1)]
    weights = np.array([0.5, 0.3, 0.2])
    found = resample_template("rh", np.einsum("k,fkj->fj", weights, sphere[faces]))
    y = (eccentricity * np.cos(np.radians(angle)))[faces] @ weights
    np.testing.assert_allclose(found["y"], y, atol=1e-6)


def test_the_templates_edge_is_not_pulled_towards_the_fovea():
    faces, sphere = fsaverage.faces("lh"), fsaverage.surface("lh", "sphere")
    area, eccentricity = (fsaverage.atlas("lh", f"benson14_{n}.v4_0") for n in ("varea", "eccen"))
    edge = faces[(area[faces[:, 0]] == 1) & (area[faces[:, 1:]] == 0).all(axis=1)]
    found = resample_template("lh", np.einsum("k,fkj->fj", [0.4, 0.3, 0.3], sphere[edge]))
    assert len(edge) > 5
    np.testing.assert_allclose(np.hypot(found["x"], found["y"]), eccentricity[edge[:, 0]], 1e-6)


def test_mt_is_lateral_to_v3a_and_v3a_above_v1():
    rows = wang_areas("lh", fsaverage.surface("lh", "sphere")[:10242])
    centres = pd.DataFrame(fsaverage.surface("lh", "white")[rows["vertex"]], columns=[*"xyz"])
    centres = centres.groupby(rows["area"]).mean()
    assert centres.loc["MT", "x"] < -38 < centres.loc["V3A", "x"]
    assert centres.loc["V3A", "z"] > centres.loc["V1", "z"] + 10


def test_atlas_command_follows_the_anatomy(command, subject, tmp_path):
    assert command("atlas", subject, "-o", tmp_path).status == 0
    table = pd.read_csv(tmp_path / "atlas.tsv", sep="\t")
    scales = pd.read_csv(tmp_path / "calibration.tsv", sep="\t", index_col="hemi")
    assert set(table["area"]) == {"V1", "V2", "V3"}
    for hemi, side in (("lh", 1), ("rh", -1)):
        v1 = table.query("hemi == @hemi and area == 'V1'")
        points = nib.freesurfer.read_geometry(subject / f"surf/{hemi}.white")[0]
        _, front, height = points[v1["vertex"]].T
        assert (side * v1["x"] > 0).all()
        assert height[v1["y"] < 0].mean() > height[v1["y"] > 0].mean() + 3  # dorsal sees down
        assert np.corrcoef(front, np.log(v1["eccentricity"]))[0, 1] > 0.8  # the pole sees the fovea
        assert scales.loc[hemi, "v1_area_mm2"] == pytest.approx(v1["area_mm2"].sum())
        assert 13 < scales.loc[hemi, "scale"] < 19
        overlay = nib.load(tmp_path / f"{hemi}.eccentricity.mgz").get_fdata()
        assert overlay.shape == (len(points), 1, 1)
        np.testing.assert_allclose(overlay.ravel()[v1["vertex"]], v1["eccentricity"], 1e-5)


def test_an_uncalibrated_atlas_and_an_assumed_radius_reach_the_report(command, subject, tmp_path):
    places, fits, table = (tmp_path / f"{name}.tsv" for name in ("atlas", "fits", "sectors"))
    assert command("atlas", subject, "-o", tmp_path, "--calibration", "none").status == 0
    atlas = pd.read_csv(places, sep="\t")
    np.testing.assert_allclose(atlas["eccentricity"], atlas["template_eccentricity"])
    atlas[["hemi", "vertex"]].assign(slope_3=2.0).to_csv(fits, sep="\t", index=False)
    assert command("sectors", fits, "--positions", places, "-o", table).status == 0
    assert command("report", table, "-o", tmp_path / "report.pdf").status == 0
    page = Pdf(tmp_path / "report.pdf").texts[0]
    assert "Benson atlas, not calibrated" in page
    assert "central 20° (assumed)" in page


def exchange(surf):
    for name in ("white", "pial", "sphere.reg"):
        (surf / f"lh.{name}").rename(surf / "held")
        (surf / f"rh.{name}").rename(surf / f"lh.{name}")
        (surf / "held").rename(surf / f"rh.{name}")


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda surf: (surf / "rh.pial").unlink(), "rh.pial: is missing"),
        (lambda surf: (surf / "lh.white").write_text("text"), "lh.white: is not a FreeSurfer"),
        (lambda surf: shutil.copy(surf / "rh.pial", surf / "lh.pial"), "vertices, but lh.white"),
        (lambda surf: shutil.copy(surf / "lh.pial", surf / "lh.sphere.reg"), "is not a sphere"),
        (exchange, "exchanged"),
    ],
)
def test_a_damaged_subject_is_refused(command, subject, tmp_path, damage, words):
    damage(shutil.copytree(subject / "surf", tmp_path / "s/surf"))
    result = command("atlas", tmp_path / "s", "-o", tmp_path / "out")
    assert result.status == 1 and words in result.err
    assert not (tmp_path / "out").exists()
