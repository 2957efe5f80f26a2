import re
import warnings

import numpy as np
import pandas as pd
import planted_maps
import pytest
from foreign_files import save_overlay, save_srf

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.mapping import fsaverage
from vfcortex.mapping.imported import import_maps
from vfcortex.mapping.template import resample_template

PATIENTS = ["central scotoma", "tunnel", "hemianopia", "one quadrant", "island"]


@pytest.fixture(scope="module")
def brain():
    return planted_maps.brain()


@pytest.fixture(scope="module")
def fits(brain):
    return brain.fits()


def assert_same(table, fits, columns=("x", "y", "size", "r2")):
    np.testing.assert_allclose(table[list(columns)], fits[list(columns)], atol=1e-3)


def refused_then_cured(brain, folder, fits):
    """The convention that the error names, having checked that it restores the positions."""
    with pytest.raises(InputError, match="Most likely") as caught:
        brain.load(folder)
    words = re.search(r"--maps-convention (\S+)\.$", str(caught.value))[1]
    cured = brain.load(folder, convention=words)
    assert_same(cured.table, fits, "xy")
    assert words in cured.notes[0]
    return words


@pytest.mark.parametrize("ending", [".mgz", ".nii.gz", ".func.gii", ""])
def test_vistasoft_style_maps_come_back_at_the_atlas_rows(brain, fits, tmp_path, ending):
    maps = brain.load(brain.save_fits(tmp_path, fits, name="sub-1/{hemi}.{quantity}" + ending))
    assert_same(maps.table, fits)
    assert (maps.source, len(maps.files), maps.notes) == ("vistasoft-style pRF maps", 8, ())


def test_variance_explained_in_percent_becomes_a_fraction(brain, fits, tmp_path):
    assert_same(brain.load(brain.save_fits(tmp_path, fits.assign(r2=100 * fits.r2))).table, fits)


def test_samsrf_maps_give_raw_r2_and_nothing_outside_their_region(brain, fits, tmp_path):
    v1 = brain.atlas["area"] == "V1"
    rows = {"nR^2": 2 * fits.r2, "x0": fits.x, "y0": fits.y, "Sigma": fits["size"], "R^2": fits.r2}
    for hemi in brain.sizes:
        whole = {name: brain.whole(hemi, values) for name, values in rows.items()}
        save_srf(
            tmp_path / f"{hemi}_pRF.mat", hemi, whole, roi=np.flatnonzero(brain.whole(hemi, v1))
        )
    assert_same(brain.load(tmp_path).table, fits.where(v1))


@pytest.mark.parametrize("signed", [False, True])
def test_neuropythys_angle_runs_down_from_the_top_on_each_side(brain, fits, tmp_path, signed):
    truth = brain.truth
    angle = np.degrees(np.arctan2(truth.x if signed else truth.x.abs(), truth.y))
    area = truth["area"].map({"V1": 1, "V2": 2, "V3": 4})
    maps = {"angle": angle, "eccen": truth.eccentricity, "sigma": fits["size"], "varea": area}
    found = brain.load(brain.save(tmp_path, maps, "{hemi}.inferred_{quantity}.mgz"))
    assert not found.measured
    assert_same(found.table, truth[["x", "y"]].where(area < 4), "xy")
    assert found.table["area"].fillna("hV4").tolist() == truth["area"].replace("V3", "hV4").tolist()


def test_neuropythys_own_template_agrees_with_the_atlas(tmp_path):
    size, parts = fsaverage.n_vertices(5), []
    for hemi in ("lh", "rh"):
        parts.append(
            resample_template(hemi, fsaverage.surface(hemi, "sphere")[:size]).assign(hemi=hemi)
        )
        for name in ("angle", "eccen", "sigma", "varea"):
            values = fsaverage.atlas(hemi, f"benson14_{name}.v4_0")[:size]
            save_overlay(tmp_path / f"{hemi}.benson14_{name}", values)
    atlas = pd.concat(parts, ignore_index=True).eval("eccentricity = (x**2 + y**2) ** 0.5")
    table = import_maps(tmp_path, "sub-1", atlas, {"lh": size, "rh": size}).table
    assert_same(table, atlas, "xy")
    assert table["area"].tolist() == atlas["area"].tolist()


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda f, _: f.assign(y=-f.y), "flip-y"),
        (lambda f, _: f.assign(x=-f.x), "flip-x"),
        (lambda f, _: f.assign(x=-f.x, y=-f.y), "flip-x,flip-y"),
        (lambda f, _: f.assign(x=f.y, y=f.x), "swap-xy"),
        (lambda f, _: f.assign(x=-f.y, y=f.x), "flip-y,swap-xy"),
        (lambda f, right: f.assign(x=f.x.mask(right, -f.x)), "rh:flip-x"),
    ],
)
def test_a_flip_or_swap_is_refused_and_named(brain, fits, tmp_path, fault, words):
    brain.save_fits(tmp_path, fault(fits, brain.atlas["hemi"] == "rh"))
    assert refused_then_cured(brain, tmp_path, fits) == words


@pytest.mark.parametrize("equal_meshes", [False, True])
def test_exchanged_hemispheres_are_refused_and_named(brain, fits, tmp_path, equal_meshes):
    if equal_meshes:
        sizes = dict.fromkeys(brain.sizes, max(brain.sizes.values()))
        brain = planted_maps.Brain(brain.atlas, brain.truth, sizes)
    brain.save_fits(tmp_path, fits, labels=("rh", "lh"))
    assert refused_then_cured(brain, tmp_path, fits) == "swap-hemispheres"


@pytest.mark.parametrize(
    ("name", "angle", "words"),
    [
        ("angle", lambda x, y: np.arctan2(y, x), None),
        ("angle_adj", lambda x, y: np.degrees(np.arctan2(x, y)), None),
        ("angle", lambda x, y: np.degrees(np.arctan2(y, x)) % 360, "degrees"),
        ("angle", lambda x, y: np.degrees(np.arctan2(x, y)), "degrees,from-top"),
        ("angle_adj", lambda x, y: np.arctan2(x, y), "radians"),
    ],
)
def test_polar_maps_are_read_or_their_angles_convention_is_named(
    brain, fits, tmp_path, name, angle, words
):
    maps = {name: angle(fits.x, fits.y), "eccen": np.hypot(fits.x, fits.y), "vexpl": fits.r2}
    brain.save(tmp_path, maps)
    if words:
        assert refused_then_cured(brain, tmp_path, fits) == words
    else:
        assert_same(brain.load(tmp_path).table, fits, "xy")


def test_positions_as_a_fraction_of_the_aperture_are_refused_until_scaled(brain, fits, tmp_path):
    brain.save_fits(tmp_path, fits / [20, 20, 20, 1])
    with pytest.raises(InputError, match=r"not degrees.*scale=(1[7-9]|2[0-3])"):
        brain.load(tmp_path)
    assert_same(brain.load(tmp_path, convention="scale=20").table, fits)


def test_a_stated_convention_is_checked_too(brain, fits, tmp_path):
    with pytest.raises(InputError, match="Leave out --maps-convention"):
        brain.load(brain.save_fits(tmp_path, fits), convention="flip-y")


@pytest.mark.parametrize("words", ["flip", "degrees", "scale=0", "lh:swap-hemispheres"])
def test_a_convention_that_means_nothing_here_is_refused(brain, fits, tmp_path, words):
    with pytest.raises(InputError, match=r"^--maps-convention"):
        brain.load(brain.save_fits(tmp_path, fits), convention=words)


def test_strong_fits_that_follow_no_anatomy_are_refused_unless_unchecked(brain, fits, tmp_path):
    shuffled = fits.sample(frac=1, random_state=0)
    with pytest.raises(InputError, match="under no convention"):
        brain.load(brain.save_fits(tmp_path, shuffled))
    assert_same(brain.load(tmp_path, convention="unchecked").table, shuffled)


@pytest.mark.parametrize("patient", PATIENTS)
def test_a_patients_blind_cortex_trips_nothing_and_hides_no_flip(brain, tmp_path, patient):
    fits = brain.fits(planted_maps.visions(brain.truth)[patient])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VfcortexWarning)
        assert_same(brain.load(brain.save_fits(tmp_path, fits)).table, fits)
    with pytest.raises(InputError, match="up and down are mirrored"):
        brain.load(brain.save_fits(tmp_path, fits.assign(y=-fits.y)))


def test_a_blind_hemisphere_whose_stray_fits_huddle_on_its_own_side_is_no_flip(brain, tmp_path):
    fits = brain.fits(brain.truth.x > 0, stray_r2=0.15, huddle=8.0)
    assert_same(brain.load(brain.save_fits(tmp_path, fits)).table, fits)


def test_a_wholly_blind_patients_maps_pass_with_a_warning_for_the_report(brain, tmp_path):
    with pytest.warns(VfcortexWarning, match="Too little of V1 responds"):
        maps = brain.load(brain.save_fits(tmp_path, brain.fits(False)))
    assert "Too little" in maps.notes[0]


def test_another_persons_mesh_is_refused(brain, fits, tmp_path):
    other = planted_maps.Brain(brain.atlas, brain.truth, {"lh": 90_000, "rh": 90_001})
    with pytest.raises(InputError, match=r"has 90000 vertices, but lh\.white has"):
        brain.load(other.save_fits(tmp_path, fits))
