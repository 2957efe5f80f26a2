"""Finding points on a registered sphere."""

import numpy as np
from scipy.spatial import KDTree

from vfcortex.arrays import Array

# In radians: a few of fsaverage's edges, and more than any triangle's reach from its centre.
_REACH = 0.03
_CANDIDATES = 6


def nearest_vertices(sphere: Array, points: Array) -> Array:
    """For each of the points, the nearest vertex of the sphere."""
    return np.asarray(KDTree(sphere, balanced_tree=False).query(points)[1])


def locate(sphere: Array, faces: Array, points: Array) -> tuple[Array, Array, Array]:
    """Find the triangle that holds each point. ``faces`` may cover just a part of the sphere.

    Returns
    -------
    found : (n,)
        Which points lie in a triangle.
    corners, weights : (n, 3)
        That triangle's vertices, and the point's barycentric coordinates in it.
    """
    triangles = sphere[faces]
    tree = KDTree(triangles.mean(axis=1))
    near = np.flatnonzero(np.isfinite(tree.query(points, distance_upper_bound=_REACH)[0]))
    candidates = tree.query(points[near], k=_CANDIDATES)[1]
    weights = np.einsum("pj,pcjk->pck", points[near], np.linalg.inv(triangles)[candidates])
    weights /= weights.sum(axis=2, keepdims=True)
    best = np.arange(len(near)), weights.min(axis=2).argmax(axis=1)
    inside = weights[best].min(axis=1) > -1e-3
    return near[inside], faces[candidates[best][inside]], weights[best][inside].clip(0)
