"""fsaverage and its atlases, from files that nilearn and neuropythy install.

Both packages take seconds to import, so their files are found without importing them.
"""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import nibabel as nib
import numpy as np

from vfcortex.arrays import Array
from vfcortex.errors import InputError

_SIDES = {"lh": "left", "rh": "right"}


def n_vertices(level: int) -> int:
    """The size of fsaverage5, 6, or (level 7) fsaverage. Each begins with the one before."""
    return int(10 * 4**level + 2)


def _installed(package: str, *parts: str) -> Path:
    spec = find_spec(package)
    root = Path(spec.origin).parent if spec and spec.origin else Path(package)
    path = root.joinpath(*parts)
    if not path.is_file():
        raise InputError(path, "is not installed", f"Reinstall {package}")
    return path


def _template_file(name: str) -> Path:
    return _installed("neuropythy", "lib", "data", "fsaverage", "surf", name)


@cache
def atlas(hemi: str, name: str) -> Array:
    """One of neuropythy's maps, such as ``benson14_angle.v4_0``, as (vertex,)."""
    return np.asarray(nib.load(_template_file(f"{hemi}.{name}.mgz")).dataobj, float).ravel()


@cache
def faces(hemi: str) -> Array:
    """fsaverage's triangles, as (face, 3) vertex numbers."""
    # The points in this file are a warped sphere. Only its triangles are fsaverage's.
    path = _template_file(f"{hemi}.benson14_retinotopy.v4_0.sphere.reg")
    return np.asarray(nib.freesurfer.read_geometry(path)[1], np.intp)


@cache
def _parents(hemi: str) -> list[Array]:
    """For levels 6 and 7, the two ends of the edge that each new vertex splits."""
    triangles = faces(hemi)
    edges = np.concatenate([triangles[:, pair] for pair in ([0, 1], [1, 2], [2, 0])])
    levels = []
    for level in (7, 6):
        old = n_vertices(level - 1)
        links = edges[(edges[:, 0] >= old) & (edges[:, 1] < old)]
        parents = links[np.argsort(links[:, 0], kind="stable"), 1].reshape(-1, 2)
        levels.append(parents)
        edges = np.concatenate([parents, parents[:, ::-1]])
    return levels[::-1]


@cache
def surface(hemi: str, kind: str) -> Array:
    """A (vertex, 3) surface: ``white`` or ``pial`` in mm, or ``sphere`` as unit vectors.

    It is fsaverage5's with each edge split twice, which gives fsaverage's 163,842 vertices.
    """
    path = _installed("nilearn", "datasets", "data", "fsaverage5", f"{kind}_{_SIDES[hemi]}.gii.gz")
    points = np.asarray(nib.load(path).darrays[0].data, float)
    for parents in _parents(hemi):
        points = np.concatenate([points, points[parents].mean(axis=1)])
        if kind == "sphere":
            points /= np.linalg.norm(points, axis=1, keepdims=True)
    return points
