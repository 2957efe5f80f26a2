"""The resampled template against neuropythy's, on a mesh that is not fsaverage's."""

import tempfile
import time
import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.spatial import ConvexHull
from targets import Scoreboard

from vfcortex.arrays import Array
from vfcortex.mapping import fsaverage
from vfcortex.mapping.atlas import map_atlas
from vfcortex.mapping.resample import nearest_vertices
from vfcortex.simulate.anatomy import MEAN_SCALE

VERTICES = 50_000


def write_subject(folder: Path, hemi: str, sphere: Array, faces: Array) -> None:
    (folder / "surf").mkdir(parents=True, exist_ok=True)
    (folder / "mri").mkdir(exist_ok=True)
    (folder / "label").mkdir(exist_ok=True)
    nib.MGHImage(np.zeros((4, 4, 4), np.uint8), np.eye(4)).to_filename(folder / "mri/ribbon.mgz")
    nearest = nearest_vertices(fsaverage.surface(hemi, "sphere"), sphere)
    surfaces = {"sphere": 100 * sphere, "sphere.reg": 100 * sphere}
    surfaces |= {k: MEAN_SCALE * fsaverage.surface(hemi, k)[nearest] for k in ("white", "pial")}
    for name, points in surfaces.items():
        nib.freesurfer.write_geometry(folder / "surf" / f"{hemi}.{name}", points, faces)


def spiral() -> tuple[Array, Array]:
    """Evenly spread points on the sphere, which share nothing with fsaverage's."""
    z = 1 - 2 * (np.arange(VERTICES) + 0.5) / VERTICES
    turn = np.pi * (3 - np.sqrt(5)) * np.arange(VERTICES)
    points = np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z]
    )
    faces = ConvexHull(points).simplices
    inward = np.linalg.det(points[faces]) < 0
    faces[inward] = faces[inward, ::-1]
    return points, faces


def main() -> None:
    board = Scoreboard()
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import neuropythy

        subjects = Path(scratch)
        for hemi in ("lh", "rh"):
            sphere, faces = fsaverage.surface(hemi, "sphere"), fsaverage.faces(hemi)
            write_subject(subjects / "fsaverage", hemi, sphere, faces)
            write_subject(subjects / "spiral", hemi, *spiral())
        start = time.process_time()
        ours = map_atlas(subjects / "spiral").vertices
        middle = time.process_time()
        neuropythy.config["freesurfer_subject_paths"] = [str(subjects)]
        subject = neuropythy.freesurfer_subject(str(subjects / "spiral"))
        theirs = neuropythy.vision.predict_retinotopy(subject)
        board.figure("vfcortex", middle - start, unit=" s")
        board.figure("neuropythy", time.process_time() - middle, unit=" s")
    for hemi, side, maps in zip(("lh", "rh"), (1, -1), theirs, strict=True):
        v1 = ours[(ours["hemi"] == hemi) & (ours["area"] == "V1")]
        area, r, angle = (np.asarray(maps[k])[v1["vertex"]] for k in ("varea", "eccen", "angle"))
        expected = r * (side * np.sin(np.radians(angle)) + 1j * np.cos(np.radians(angle)))
        found = v1["template_eccentricity"] * np.exp(1j * np.radians(v1["polar_angle"]))
        error = np.median(np.abs(found - expected) / (r + 0.75))
        board.figure(
            f"{hemi}: median distance over eccentricity + 0.75°", 100 * error, high=2, unit="%"
        )
        board.figure(f"{hemi}: our V1 that is theirs", 100 * np.mean(area == 1), low=98, unit="%")
    board.finish()


if __name__ == "__main__":
    main()
