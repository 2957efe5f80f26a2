"""Real people as sector tables, for the tests and the benchmark of norms."""

import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from vfcortex import map_atlas, read_perimetry, sectors_from_fits
from vfcortex.field import grid

HCP_RADIUS = 8.0  # degrees
QUADRANTS = ("upper-right", "upper-left", "lower-left", "lower-right")


def perimetry_table(file):
    """Exams as a sector table, as the patient sees the field."""
    rows = [
        (exam.participant, exam.name, exam.eye, exam.age, grid.point_name(x, y), value)
        for exam in read_perimetry(file)
        for x, y, value in zip(exam.x, exam.y, exam.sensitivity, strict=True)
    ]
    columns = ["participant_id", "session_id", "eye", "age", "sector", "value"]
    measure = {"area": "eye", "mapping": "perimetry", "metric": "sensitivity", "layout": "24-2"}
    return pd.DataFrame(rows, columns=columns).assign(**measure)


class HcpPeople:
    """Ten people of the Human Connectome Project, in sectors by the atlas.

    Their scans did not vary contrast, so response over noise, 2·√(r²/(1 − r²)), stands in for the
    slope. What is real is how that, and retinotopy, vary between people.
    """

    def __init__(self, folder):
        self.people = dict(np.load(folder / "people.npz"))
        self.slopes = 2 * np.sqrt(self.people["r2"] / (1 - self.people["r2"]))
        mesh = np.load(folder / "mesh.npz")
        surfaces = {"white": "midthickness", "pial": "midthickness", "sphere.reg": "sphere"}
        with tempfile.TemporaryDirectory() as subject:
            Path(subject, "surf").mkdir()
            for hemi in ("lh", "rh"):
                for name, source in surfaces.items():
                    geometry = mesh[f"{hemi}_{source}"], mesh[f"{hemi}_faces"].astype(int)
                    nib.freesurfer.write_geometry(f"{subject}/surf/{hemi}.{name}", *geometry)
            self.positions = map_atlas(subject).vertices

    def __len__(self):
        return len(self.slopes)

    def table(self, person, quadrant=None, remaining=1.0):
        """One person. A loss is planted by their own measured pRFs, which the atlas only guesses."""
        slope = self.slopes[person]
        if quadrant:
            lost = self.people["polar_angle"][person] // 90 == QUADRANTS.index(quadrant)
            slope = np.where(lost, remaining, 1) * slope
        fits = pd.DataFrame({name: self.people[name] for name in ("hemi", "vertex")})
        table = sectors_from_fits(
            fits.assign(slope_1=slope),
            self.positions,
            participant=f"{person + 1:02d}",
            session=quadrant.replace("-", "") if quadrant else "healthy",
            mapping="atlas",
            stimulus_radius=HCP_RADIUS,
        )
        return table[table["layout"] == "ring-quadrant"]
