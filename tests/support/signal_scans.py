"""Faults planted in a simulated visit's files, and volumes with grey and white matter."""

import shutil

import nibabel as nib
import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from studies import FUNC, SUBJECT, edit_gifti, edit_table

from vfcortex.io.images.surfaces import read_hemisphere
from vfcortex.io.images.volume import read_fsnative_to_t1w


def check(measurement, name):
    """The most serious row of one check."""
    rows = measurement.tables["checks"].query("check == @name")
    rank = rows["status"].map({"not-checked": 0, "passed": 1, "warning": 2, "failed": 3})
    return rows.loc[rank.idxmax()]


def edit_bold(study, change, run=""):
    for path in (study / FUNC).glob(f"*{run}_hemi-*.func.gii"):
        edit_gifti(path, change)


def shift_onsets(study, seconds, run=""):
    for path in study.rglob(f"*{run}_events.tsv"):
        edit_table(path, lambda events: events.assign(onset=events["onset"] + seconds))


def copy_run(study, old, new):
    """Copy a run's derivatives and events under a name in which ``new`` replaces ``old``."""
    for path in list(study.rglob("*_task-*_run-*")):
        name = path.name.replace("run-0", "run-")
        if old in name:
            shutil.copy(path, path.with_name(name.replace(old, new)))


def percent(data):
    return 100 * (data / data.mean(axis=1, keepdims=True) - 1)


def edit_aperture(study, change):
    """``change`` takes and returns (volume, row, column) frames."""
    path = study / "task-prf_aperture.npz"
    np.savez(path, aperture=change(np.load(path)["aperture"]))


def move_volumes(study, millimetres=(0, 0, 0), pitch=0.0):
    """Move each T1w volume in scanner space, as if it had been registered to another scan.

    ``pitch`` is a nod, in degrees, about the scanner's origin.
    """
    turn = Rotation.from_euler("x", pitch, degrees=True).as_matrix()
    for path in (study / FUNC).glob("*.nii"):
        image = nib.load(path, mmap=False)
        affine = nib.affines.from_matvec(turn, millimetres) @ image.affine
        nib.Nifti1Image(np.asarray(image.dataobj), affine).to_filename(path)


def _surfaces(study):
    meshes = [read_hemisphere(study / SUBJECT, hemi) for hemi in ("lh", "rh")]
    middle, normals = (np.vstack([getattr(m, k) for m in meshes]) for k in ("middle", "normals"))
    return middle, normals, meshes[0].to_scanner


def _tissue(shape, affine, middle, normals):
    """White matter, grey matter and CSF, in the proportions of a 3 T EPI, under a coil's gradient.

    ``affine`` maps voxels to the surfaces' coordinates.
    """
    centres = nib.affines.apply_affine(affine, np.indices(shape).reshape(3, -1).T)
    nearest = KDTree(middle).query(centres)[1]
    height = np.vecdot(centres - middle[nearest], normals[nearest])
    image = np.interp(height, [-2, -0.8, 1, 2], [0.82, 1, 1, 1.12])
    return (image * np.exp((centres[:, 1] + 85) / 100)).reshape(shape)


def add_tissue_contrast(study):
    """Give the T1w volumes of `as_volume`, which show no anatomy, grey and white matter."""
    middle, normals, to_scanner = _surfaces(study)
    to_t1w = read_fsnative_to_t1w(next(study.rglob("*_xfm.txt"))) @ to_scanner
    for path in (study / FUNC).glob("*.nii"):
        image = nib.load(path, mmap=False)
        tissue = _tissue(image.shape[:3], np.linalg.inv(to_t1w) @ image.affine, middle, normals)
        data = np.rint(np.asarray(image.dataobj) * tissue[..., None]).astype(np.int16)
        nib.Nifti1Image(data, image.affine).to_filename(path)


def tissue_image(study, voxel=2.0, seed=0):
    """A noisy mean EPI about the occipital pole, its affine, and V1's grey and white points."""
    middle, normals, _ = _surfaces(study)
    back = (middle[:, 1] < -80) & (np.abs(middle[:, 0]) < 30) & (np.abs(middle[:, 2]) < 30)
    low, high = middle[back].min(axis=0) - 12, middle[back].max(axis=0) + 12
    shape = np.ceil((high - low) / voxel).astype(int)
    affine = nib.affines.from_matvec(voxel * np.eye(3), low)
    image = _tissue(shape, affine, middle, normals)
    image *= 360 * np.random.default_rng(seed).normal(1, 0.05, shape)
    return image, affine, middle[back], (middle - 2.5 * normals)[back]
