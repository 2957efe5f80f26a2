"""The retinotopic template (Benson et al. 2014) and area atlas (Wang et al. 2015), on a subject."""

from functools import cache

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.field.schema import AREAS
from vfcortex.mapping import fsaverage
from vfcortex.mapping.resample import TriangleFinder, nearest_vertices

# Wang's labels, joined into the areas of Birman & Gardner (2018).
_WANG = {
    "V1": (1, 2),
    "V2": (3, 4),
    "V3": (5, 6),
    "hV4": (7,),
    "MT": (12, 13),
    "V3B": (16,),
    "V3A": (17,),
    "V7": (18,),
}
# The radius of FreeSurfer's spherical surfaces.
_SPHERE_RADIUS_MM = 100.0


@cache
def _benson(hemi: str) -> tuple[Array, Array, Array]:
    """Each fsaverage vertex's area (1 for V1, and so on), and its x and y in degrees."""
    area, eccentricity, angle = (
        fsaverage.atlas(hemi, f"benson14_{name}.v4_0") for name in ("varea", "eccen", "angle")
    )
    # The angle runs from up (0) to down (180) in both hemispheres, and each sees the other side.
    side = 1 if hemi == "lh" else -1
    angle = np.radians(angle)
    # Keep vertices on the vertical meridian just inside their own half of the field.
    x = side * eccentricity * np.sin(angle).clip(1e-6)
    return area.astype(int), x, eccentricity * np.cos(angle)


@cache
def _template_triangles(hemi: str) -> tuple[TriangleFinder, Array]:
    """fsaverage's triangles that touch V1 to V3, and which of its vertices lie in those areas."""
    area, faces = _benson(hemi)[0], fsaverage.faces(hemi)
    early = (area >= 1) & (area <= len(AREAS))
    return TriangleFinder(fsaverage.surface(hemi, "sphere"), faces[early[faces].any(axis=1)]), early


def resample_template(hemi: str, sphere: Array) -> pd.DataFrame:
    """The template's ``area``, and ``x`` and ``y`` in degrees, for each ``vertex`` of V1 to V3.

    ``sphere`` is the subject's ``sphere.reg``, as (vertex, 3) unit vectors.
    """
    area, x, y = _benson(hemi)
    triangles, early = _template_triangles(hemi)
    vertex, corners, weights = triangles.locate(sphere)
    nearest = corners[np.arange(len(vertex)), weights.argmax(axis=1)]
    # Outside the template positions are 0, which would pull its edge towards the fovea.
    weights = weights * early[corners]
    keep = early[nearest]
    corners, weights = corners[keep], weights[keep] / weights[keep].sum(axis=1, keepdims=True)
    return pd.DataFrame(
        {
            "vertex": vertex[keep],
            "area": np.array(AREAS)[area[nearest[keep]] - 1],
            "x": (weights * x[corners]).sum(axis=1),
            "y": (weights * y[corners]).sum(axis=1),
        }
    )


def wang_areas(hemi: str, sphere: Array) -> pd.DataFrame:
    """``vertex area`` for the vertices of a registered unit sphere that lie in a motion area."""
    nearest = nearest_vertices(fsaverage.surface(hemi, "sphere"), sphere)
    labels = pd.Series(fsaverage.atlas(hemi, "wang15_mplbl.v1_0")[nearest].astype(int))
    names = labels.map({label: name for name, numbers in _WANG.items() for label in numbers})
    return names.dropna().rename_axis("vertex").reset_index(name="area")


def flatten(hemi: str, sphere: Array) -> tuple[Array, Array]:
    """Project points about V1's centre, in mm of the sphere, as the medial wall is seen.

    Dorsal is up, and the occipital pole is to the left in the left hemisphere.
    """
    area, x, y = _benson(hemi)
    points, v1 = fsaverage.surface(hemi, "sphere"), area == 1
    centre = points[v1].mean(axis=0)
    centre /= np.linalg.norm(centre)
    up = points[v1 & (y < -abs(x))].mean(axis=0) - points[v1 & (y > abs(x))].mean(axis=0)
    up -= centre * (up @ centre)
    up /= np.linalg.norm(up)
    scale = _SPHERE_RADIUS_MM / np.sinc(np.arccos((sphere @ centre).clip(-1, 1)) / np.pi)
    return scale * (sphere @ np.cross(up, centre)), scale * (sphere @ up)
