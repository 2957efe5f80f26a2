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
RINGS = {"ring": (2.5, 4.5), "centre": (0.0, 2.0)}  # degrees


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

    def table(self, person, place="healthy", remaining=1.0):
        """One person, with a loss in a quadrant or one of `RINGS`, by their own measured pRFs."""
        angle, radius = (self.people[name][person] for name in ("polar_angle", "eccentricity"))
        lost = {name: angle // 90 == i for i, name in enumerate(QUADRANTS)}
        lost |= {name: (low < radius) & (radius < high) for name, (low, high) in RINGS.items()}
        slope = np.where(lost.get(place, False), remaining, 1) * self.slopes[person]
        fits = pd.DataFrame({name: self.people[name] for name in ("hemi", "vertex")})
        table = sectors_from_fits(
            fits.assign(slope_1=slope),
            self.positions,
            participant=f"{person + 1:02d}",
            session=place.replace("-", ""),
            mapping="atlas",
            stimulus_radius=HCP_RADIUS,
        )
        return table[table["layout"].isin(["ring-quadrant", "profile"])]
