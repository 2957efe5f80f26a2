"""Small simulated studies, and the same data in other formats."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from vfcortex.mapping import fsaverage
from vfcortex.simulate.files import C_RAS
from vfcortex.simulate.people import Conditions, Person, Session
from vfcortex.simulate.study import simulate_study

FUNC = "derivatives/fmriprep/sub-a/ses-1/func"
SUBJECT = "derivatives/fmriprep/sourcedata/freesurfer/sub-a"


def one_visit(folder, defects=None, runs=None, seed=0, **conditions):
    """A study of sub-a, whose right eye alone is scanned unless `eyes` says otherwise.

    Their field is smooth, so that a planted defect stands out with no norms.
    """
    session = Session(runs=runs or {"gratings": 1}, defects=defects or {})
    conditions = Conditions(**{"eyes": ("OD",), "variation": "gain"} | conditions)
    return simulate_study(folder, [Person("a", sessions=(session,))], conditions, seed)


def values(sectors, layout, *, eye="OD", frequency=0.3, column="value", area="V1"):
    rows = sectors.query(
        "layout == @layout and eye == @eye and area == @area and spatial_frequency == @frequency"
    )
    return rows.set_index("sector")[column]


def edit_json(path, **fields):
    content = json.loads(path.read_text()) if path.exists() else {}
    path.write_text(json.dumps({k: v for k, v in (content | fields).items() if v is not None}))


def edit_table(path, change):
    change(pd.read_csv(path, sep="\t")).to_csv(path, sep="\t", index=False, na_rep="n/a")


def edit_gifti(path, change):
    """Rewrite a (vertex, volume) file through nibabel."""
    data = np.asarray(change(nib.load(path).agg_data()), np.float32)
    nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(v) for v in data.T]).to_filename(path)


def _pairs(study):
    for left in sorted((study / FUNC).glob("*hemi-L_space-fsnative_bold.func.gii")):
        yield left, Path(str(left).replace("hemi-L", "hemi-R"))


def _surface(study, hemi, name):
    return nib.freesurfer.read_geometry(study / SUBJECT / "surf" / f"{hemi}.{name}")[0]


def as_surface_files(study, space, ending):
    """Replace the GIFTI files with MGH ones, on the same mesh or on fsaverage5."""
    for pair in _pairs(study):
        for hemi, path in zip(("lh", "rh"), pair, strict=True):
            data = nib.load(path).agg_data()
            if space == "fsaverage5":
                target = 100 * fsaverage.surface(hemi, "sphere")[:10242]
                data = data[KDTree(_surface(study, hemi, "sphere.reg")).query(target)[1]]
            stem = str(path).removesuffix(".func.gii")
            new = stem.replace("fsnative", space)
            nib.MGHImage(data[:, None, None, :], np.eye(4)).to_filename(new + ending)
            Path(stem + ".json").rename(new + ".json")
            path.unlink()


def as_volume(study, voxel=2.0):
    """Replace the GIFTI files with a T1w volume that is turned and shifted from FreeSurfer's."""
    turn = np.radians(12)
    rotation = np.array(
        [[np.cos(turn), -np.sin(turn), 0], [np.sin(turn), np.cos(turn), 0], [0, 0, 1]]
    )
    shift = np.array([7.0, -9.0, 5.0])
    middle = np.vstack(
        [(_surface(study, h, "white") + _surface(study, h, "pial")) / 2 for h in ("lh", "rh")]
    )
    points = (middle + C_RAS) @ rotation.T + shift
    # ITK's file for moving an image from T1w to fsnative moves points the other way, in LPS.
    flip = np.diag([-1, -1, 1])
    numbers = " ".join(map(str, [*(flip @ rotation @ flip).ravel(), *(flip @ shift)]))
    anat = study / "derivatives/fmriprep/sub-a/anat"
    anat.mkdir()
    (anat / "sub-a_from-T1w_to-fsnative_mode-image_xfm.txt").write_text(
        "#Insight Transform File V1.0\n#Transform 0\nTransform: AffineTransform_float_3_3\n"
        f"Parameters: {numbers}\nFixedParameters: 0 0 0\n"
    )
    back = points[(middle[:, 1] < -65) & (np.abs(middle[:, 0]) < 45) & (np.abs(middle[:, 2]) < 45)]
    low, high = back.min(axis=0) - 3, back.max(axis=0) + 3
    shape = np.ceil((high - low) / voxel).astype(int)
    # Stored right to left, as many scanners do.
    affine = nib.affines.from_matvec(np.diag([-voxel, voxel, voxel]), [high[0], *low[1:]])
    centres = nib.affines.apply_affine(affine, np.indices(shape).reshape(3, -1).T)
    nearest = KDTree(points).query(centres)[1]
    for pair in _pairs(study):
        data = np.vstack([nib.load(path).agg_data() for path in pair]).astype(np.int16)
        stem = str(pair[0]).split("_hemi-")[0] + "_space-T1w_desc-preproc_bold"
        nib.Nifti1Image(data[nearest].reshape(*shape, -1), affine).to_filename(stem + ".nii")
        Path(str(pair[0]).replace(".func.gii", ".json")).rename(stem + ".json")
        for path in pair:
            path.unlink()
