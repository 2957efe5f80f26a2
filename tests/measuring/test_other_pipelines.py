"""One simulated visit gives the same field from BOLD, from betas, and with imported maps.

The betas come from nilearn's GLM on raw intensities, in the units that SPM would give.
"""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from foreign_files import save_overlay, save_srf
from nilearn.glm.first_level import make_first_level_design_matrix
from planted_maps import Brain
from scipy.spatial import KDTree

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.io.images.bold import read_bold
from vfcortex.measuring.settings import Settings
from vfcortex.measuring.visit import measure
from vfcortex.simulate.files import C_RAS
from vfcortex.simulate.people import Conditions, Defect, Person, Session
from vfcortex.simulate.study import simulate_study

HEMIS = ("lh", "rh")
FREESURFER = "derivatives/fmriprep/sourcedata/freesurfer/sub-q"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    session = Session(runs={"gratings": 2}, defects={"OD": Defect("upper-left")})
    folder = tmp_path_factory.mktemp("study")
    return simulate_study(folder, [Person("q", sessions=(session,))], Conditions(eyes=("OD",)))


@pytest.fixture(scope="module")
def from_bold(study):
    return measure(study, "q")


@dataclass
class Estimate:
    """One run's (vertex, condition) betas by hemisphere, with the constant as the last column."""

    conditions: list
    betas: dict


@pytest.fixture(scope="module")
def estimates(study):
    found, func = {}, Path("sub-q/ses-1/func")
    for run in (1, 2):
        (events,) = (study / func).glob(f"*run-0{run}_events.tsv")
        events = pd.read_csv(events, sep="\t")
        conditions = sorted(set(zip(events.spatial_frequency, events.contrast, strict=True)))
        kinds = events.groupby(["spatial_frequency", "contrast"]).ngroup().astype(str)
        table, *series = sorted((study / "derivatives/fmriprep" / func).glob(f"*run-{run}_*[vi]"))
        motion = pd.read_csv(table, sep="\t").filter(regex="^(trans|rot|non_steady)_")
        design = make_first_level_design_matrix(
            2.0 * (np.arange(len(motion)) + 0.5),
            events[["onset", "duration"]].assign(trial_type=kinds),
            "spm",
            high_pass=1 / 128,
            add_regs=motion - motion.mean(),
        )
        solve = np.linalg.pinv(design)[[*range(len(conditions)), -1]]
        betas = {hemi: read_bold(path) @ solve.T for hemi, path in zip(HEMIS, series, strict=True)}
        found[run] = Estimate(conditions, betas)
    return found


def write_manifest(folder, estimates, save):
    """``save(stem, estimate)`` writes a run, and returns a function from condition to its lines."""
    lines = []
    for run, estimate in estimates.items():
        describe = save(folder / f"run{run}", estimate)
        for index, (frequency, contrast) in enumerate(estimate.conditions):
            visit = {"participant": "q", "session": 1, "eye": "OD", "run": run}
            stimulus = {"sf": frequency, "contrast": contrast}
            lines += [visit | stimulus | line for line in describe(index)]
    pd.DataFrame(lines).to_csv(folder / "betas.csv", index=False)
    return folder / "betas.csv"


def as_vol2surf(folder, estimate):
    """A raw file a condition and hemisphere, from regressors that reach a height of 2."""
    for hemi, betas in estimate.betas.items():
        save_overlay(folder / f"{hemi}.constant.mgh", betas[:, -1:])
        for index in range(len(estimate.conditions)):
            save_overlay(folder / f"{hemi}.{index}.mgh", betas[:, [index]] / 2)
    return lambda index: [
        {"file": folder / f"{hemi}.{index}.mgh", "baseline": folder / f"{hemi}.constant.mgh"}
        | {"units": "raw", "scale": 2}
        for hemi in HEMIS
    ]


def as_samsrf(folder, estimate):
    """One file in percent, with both hemispheres and a named row for each condition."""
    betas = np.concatenate(list(estimate.betas.values()))
    rows = {f"C{i}": column for i, column in enumerate(100 * betas[:, :-1].T / betas[:, -1])}
    save_srf(folder / "bi_glm.mat", "bi", rows, Nvert_Lhem=float(len(estimate.betas["lh"])))
    return lambda index: [{"file": folder / "bi_glm.mat", "frame": f"c{index}", "units": "percent"}]


@pytest.fixture(scope="module")
def as_spm(study):
    """Volumes of 2 mm, scaled and with x reversed as SPM writes them, and NaN outside a mask."""
    surfaces = [
        nib.freesurfer.read_geometry(study / FREESURFER / "surf" / f"{hemi}.{name}")[0]
        for name in ("white", "pial")
        for hemi in HEMIS
    ]
    points = (np.concatenate(surfaces[:2]) + np.concatenate(surfaces[2:])) / 2 + C_RAS
    affine = nib.affines.from_matvec(np.diag([-2.0, 2, 2]), [70, -120, -56])
    shape = (66, 50, 56)
    voxels = nib.affines.apply_affine(affine, np.indices(shape).reshape(3, -1).T)
    _, nearest = KDTree(points).query(voxels, distance_upper_bound=6)

    def save(folder, estimate):
        folder.mkdir()
        betas = np.concatenate([*estimate.betas.values(), np.full((1, 9), np.nan)], dtype="f4")
        for index, volume in enumerate(betas[nearest].T / 6):
            nib.Nifti1Image(volume.reshape(shape), affine).to_filename(folder / f"beta_{index}.nii")
        line = {"units": "spm", "baseline": folder / "beta_8.nii", "scale": 1}
        return lambda index: [line | {"file": folder / f"beta_{index}.nii"}]

    return save


def slopes(measurement, layout):
    rows = measurement.sectors.query("area == 'V1' and metric == 'slope' and layout == @layout")
    return rows.set_index(["spatial_frequency", "sector"])


def difference(found, expected, layout="ring-quadrant"):
    """The largest in any V1 sector, as a share of the visit's largest slope."""
    ours, theirs = slopes(found, layout)["value"], slopes(expected, layout)["value"]
    assert ours.isna().equals(theirs.isna())
    return (ours - theirs).abs().max() / theirs.max()


def assert_upper_left_is_lost(measurement, most):
    values = slopes(measurement, "quadrant")["value"][0.3]
    assert values["upper-left"] < most * values.drop("upper-left").min()


@pytest.mark.parametrize("save", [as_vol2surf, as_samsrf])
def test_surface_betas_give_the_field_that_bold_gives(study, from_bold, estimates, tmp_path, save):
    found = measure(study, "q", settings=Settings(betas=write_manifest(tmp_path, estimates, save)))
    assert difference(found, from_bold) < 0.02
    assert_upper_left_is_lost(found, 0.5)
    errors = slopes(found, "ring-quadrant")["se"] / slopes(from_bold, "ring-quadrant")["se"]
    assert 0.7 < errors.median() < 1.4
    assert set(found.sectors["protocol"]) == set(from_bold.sectors["protocol"])


def test_spm_volumes_give_the_field_that_bold_gives(study, from_bold, estimates, as_spm, tmp_path):
    found = measure(
        study, "q", settings=Settings(betas=write_manifest(tmp_path, estimates, as_spm))
    )
    assert difference(found, from_bold) < 0.05
    assert_upper_left_is_lost(found, 0.5)


def test_cortex_outside_the_other_tools_mask_is_not_mapped_rather_than_blind(
    study, from_bold, estimates, tmp_path
):
    masked = from_bold.tables["vertices"].query("hemi == 'lh' and y < 0")["vertex"]

    def save(folder, estimate):
        betas = {hemi: 100 * b[:, :-1] / b[:, -1:] for hemi, b in estimate.betas.items()}
        betas["lh"][masked] = 0
        betas["lh"][masked[::2]] = np.nan
        paths = [save_overlay(folder / f"{hemi}.all.mgz", betas[hemi]) for hemi in HEMIS]
        return lambda index: [{"file": p, "frame": index + 1, "units": "percent"} for p in paths]

    settings = Settings(betas=write_manifest(tmp_path, estimates, save), exclude=["run-2"])
    with pytest.warns(VfcortexWarning, match="one beta a condition"):
        quadrants = slopes(measure(study, "q", settings=settings), "quadrant").loc[0.3]
    assert quadrants["status"][["lower-right", "upper-right"]].tolist() == ["not-mapped", "ok"]
    assert quadrants["dropout"]["lower-right"] == 1


def test_every_bad_beta_is_named_at_once(study, estimates, tmp_path):
    path = write_manifest(tmp_path, estimates, as_vol2surf)
    table = pd.read_csv(path)
    table.loc[0:1, ["units", "baseline", "scale"]] = "percent", None, None
    for hemi, line in zip(HEMIS, (0, 1), strict=True):
        save_overlay(Path(table.file[line]), 30 * estimates[1].betas[hemi][:, [7]])
    table.loc[2:3, "baseline"] = table.file[6:8].to_numpy()
    Path(table.file[4]).unlink()
    save_overlay(Path(table.file[8]), np.ones((7, 1)))
    table.loc[10, "frame"] = 2
    table.loc[12:13, "units"] = "spm"
    table.to_csv(path, index=False)
    with pytest.raises(InputError) as caught:
        measure(study, "q", settings=Settings(betas=path))
    causes = "Check its units", "no baseline", "is missing", "has 7 vert", "holds 1", "mean of 100"
    for cause in causes:
        assert cause in str(caught.value)


@pytest.mark.parametrize(
    ("kind", "corner", "named"),
    [
        (nib.Nifti1Image, (78, -112, -70), "MNI space"),
        (nib.AnalyzeImage, (0, 0, 0), "left and right"),
    ],
)
def test_a_volume_that_cannot_be_placed_is_refused(study, tmp_path, kind, corner, named):
    affine = nib.affines.from_matvec(np.diag([-2.0, 2, 2]), corner)
    name = "b.nii" if kind is nib.Nifti1Image else "b.img"
    kind(np.ones((79, 95, 79), "f4"), affine).to_filename(tmp_path / name)
    (tmp_path / "m.csv").write_text(f"participant,file,sf,contrast,units\nq,{name},3,1,percent\n")
    with pytest.raises(InputError, match=named):
        measure(study, "q", settings=Settings(betas=tmp_path / "m.csv"))


@pytest.fixture(scope="module")
def brain(study, from_bold):
    (truth,) = (study / "derivatives" / "truth").rglob("*_truth.tsv")
    atlas = from_bold.tables["vertices"]
    truth = atlas[["hemi", "vertex"]].merge(pd.read_csv(truth, sep="\t"), "left")
    return Brain(atlas, truth, from_bold.info["n_vertices"])


def test_the_atlas_imported_as_a_template_gives_the_same_field(study, from_bold, brain, tmp_path):
    atlas = brain.atlas
    maps = {
        "angle": np.degrees(np.arctan2(atlas.x.abs(), atlas.y)),
        "eccen": atlas.eccentricity,
        "sigma": atlas.eccentricity,  # too large to pass for a fit
        "varea": atlas["area"].str[1].astype(int),
    }
    brain.save(tmp_path, maps, "sub-q/surf/{hemi}.inferred_{quantity}.mgz")
    found = measure(study, "q", settings=Settings(maps=tmp_path))
    assert difference(found, from_bold) < 1e-4
    assert found.info["mapping"] == "imported"


def test_imported_prfs_show_the_defect_more_sharply_than_the_atlas(
    study, from_bold, brain, tmp_path
):
    fits = brain.truth[["x", "y"]].assign(size=1.0, r2=0.5)
    brain.save_fits(tmp_path, fits.assign(y=-fits.y))
    with pytest.raises(InputError, match="--maps-convention flip-y"):
        measure(study, "q", settings=Settings(maps=tmp_path))
    found = measure(study, "q", settings=Settings(maps=tmp_path, maps_convention="flip-y"))
    ratios = (slopes(found, "quadrant")["value"] / slopes(from_bold, "quadrant")["value"])[0.3]
    assert ratios["upper-left"] < 1
    assert ratios.drop("upper-left").between(0.85, 1.15).all()
    assert any("flip-y" in note for note in found.info["notes"])
