"""A simulated cortex: fsaverage's shape on a mesh of its own, and where it really looks."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull, KDTree

from vfcortex.arrays import Array
from vfcortex.field.coordinates import FOVEAL_OFFSET, to_cartesian
from vfcortex.io.images.surfaces import Hemisphere
from vfcortex.mapping import fsaverage
from vfcortex.mapping.atlas import map_hemisphere

# fsaverage is smaller than any one brain; this gives V1 the area that individuals' have.
MEAN_SCALE = 1.22
# The atlas's error follows its comparison with pRFs measured at 7 T, in V1 within 8°. There the
# template puts 89% of vertices in the right quadrant and 83% in the right ring, and calibration
# lowers the second figure to about 70%. Calibration helps at 20° (Chow-Wing-Bom et al., 2025).
# So true eccentricities centre on the template's within the first of these calibrated
# eccentricities, in degrees, and on the calibrated ones beyond the second.
_TEMPLATE_HOLDS = (10.0, 20.0)
# SD of the smooth error about that, in log(eccentricity + 0.75°).
_RADIAL_ERROR = 0.19
# SD of the smooth error in polar angle, in radians.
_ANGULAR_ERROR = 0.29
# The distance over which both errors change, on the cortex.
_ERROR_WIDTH_MM = 7.0


def smooth_fields(points: Array, width: float, count: int, rng: np.random.Generator) -> Array:
    """(point, count) random waves, whose random sum is a unit Gaussian field of this smoothness."""
    waves = rng.normal(0, 1 / width, (points.shape[1], count))
    phases = (points @ waves + rng.uniform(0, 2 * np.pi, count)).astype(np.float32)
    return np.asarray((2 / count) ** 0.5 * np.cos(phases))


def smooth_field(points: Array, width: float, rng: np.random.Generator) -> Array:
    """A unit Gaussian field at (point, axis) places. ``width`` is in their units."""
    return np.asarray(smooth_fields(points, width, 96, rng) @ rng.standard_normal(96))


@cache
def _mesh(hemi: str, level: int) -> tuple[Array, Array]:
    """Some of fsaverage's vertices, and triangles over them.

    V1 is at ``level``, the cortex around it a level coarser, and the rest is coarse, so that a
    study's files stay small. At level 7 the mesh is fsaverage's own.
    """
    sphere = fsaverage.surface(hemi, "sphere")
    if level == 7:
        return np.arange(len(sphere)), fsaverage.faces(hemi)
    area = fsaverage.atlas(hemi, "benson14_varea.v4_0")
    fine, near = fsaverage.n_vertices(level), fsaverage.n_vertices(level - 1)
    v1 = KDTree(sphere[area == 1]).query(sphere[:fine], distance_upper_bound=0.025)[0] < np.inf
    early = KDTree(sphere[(area >= 1) & (area <= 3)])
    around = early.query(sphere[:near], distance_upper_bound=0.05)[0] < np.inf
    chosen = np.unique(np.r_[: fsaverage.n_vertices(2), np.flatnonzero(v1), np.flatnonzero(around)])
    faces = ConvexHull(sphere[chosen]).simplices
    inward = np.linalg.det(sphere[chosen][faces]) < 0
    faces[inward] = faces[inward, ::-1]
    return chosen, faces


@dataclass(frozen=True, eq=False)
class SimulatedHemisphere:
    """A mesh, with ``truth``: its ``vertex area x y eccentricity`` in V1 to V3."""

    mesh: Hemisphere
    white: Array
    pial: Array
    truth: pd.DataFrame


def simulate_hemisphere(
    hemi: str, rng: np.random.Generator, *, level: int = 6, atlas_error: float = 1.0
) -> SimulatedHemisphere:
    """Draw a hemisphere. ``atlas_error`` scales how far its retinotopy is from the atlas's."""
    chosen, faces = _mesh(hemi, level)
    scale = MEAN_SCALE * np.exp(rng.normal(0, 0.05))
    white, pial, sphere = (fsaverage.surface(hemi, k)[chosen] for k in ("white", "pial", "sphere"))
    white, pial = scale * white, scale * pial
    sphere = sphere + 0.004 * np.column_stack([smooth_field(sphere, 0.3, rng) for _ in range(3)])
    sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
    mesh = Hemisphere(hemi, (white + pial) / 2, sphere, faces)

    atlas = map_hemisphere(mesh)
    flat = atlas[["flat_x", "flat_y"]].to_numpy()
    radial, angular = (atlas_error * smooth_field(flat, _ERROR_WIDTH_MM, rng) for _ in range(2))
    calibrated, template = atlas[["eccentricity", "template_eccentricity"]].to_numpy().T
    share = min(atlas_error, 1) * np.interp(calibrated, _TEMPLATE_HOLDS, [1, 0])
    centre = calibrated + share * (template - calibrated)
    eccentricity = np.abs((centre + FOVEAL_OFFSET) * np.exp(_RADIAL_ERROR * radial) - FOVEAL_OFFSET)
    angle = atlas["polar_angle"].to_numpy() + np.degrees(_ANGULAR_ERROR * angular)
    x, y = to_cartesian(eccentricity, angle)
    # Whatever the atlas's error, a hemisphere sees only the opposite half of the field.
    x = np.abs(x) * (1 if hemi == "lh" else -1)
    truth = atlas[["hemi", "vertex", "area"]].assign(x=x, y=y, eccentricity=eccentricity)
    return SimulatedHemisphere(mesh, white, pial, truth)
