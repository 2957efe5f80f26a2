"""Finding points on a registered sphere."""

import numpy as np
from scipy.spatial import KDTree

from vfcortex.arrays import Array

# In radians: a few of fsaverage's edges, and more than any triangle's reach from its centre.
_REACH = 0.03
# A point's triangle is among this many with the nearest centres: as many as meet at a vertex.
_CANDIDATES = 6
# A barycentric coordinate may be this far below 0, for a point on an edge.
_TOLERANCE = 1e-3


def nearest_vertices(sphere: Array, points: Array) -> Array:
    """For each of the (point, 3) points, the number of the nearest of the (vertex, 3) vertices."""
    return np.asarray(KDTree(sphere, balanced_tree=False).query(points)[1])


class TriangleFinder:
    """Finds the triangle of a spherical mesh that holds each point.

    Parameters
    ----------
    sphere : (vertex, 3)
        Unit vectors.
    faces : (face, 3)
        Vertex numbers. They may cover just a part of the sphere.
    """

    def __init__(self, sphere: Array, faces: Array) -> None:
        self._faces, self._inverses = faces, np.linalg.inv(sphere[faces])
        self._tree = KDTree(sphere[faces].mean(axis=1))

    def locate(self, points: Array) -> tuple[Array, Array, Array]:
        """Place (point, 3) unit vectors on the mesh.

        Returns
        -------
        found : (n,)
            Which points lie in a triangle.
        corners, weights : (n, 3)
            That triangle's vertices, and the point's barycentric coordinates in it.
        """
        near = np.flatnonzero(np.isfinite(self._tree.query(points, distance_upper_bound=_REACH)[0]))
        candidates = self._tree.query(points[near], k=_CANDIDATES)[1]
        weights = np.einsum("pj,pcjk->pck", points[near], self._inverses[candidates])
        weights /= weights.sum(axis=2, keepdims=True)
        best = np.arange(len(near)), weights.min(axis=2).argmax(axis=1)
        inside = weights[best].min(axis=1) > -_TOLERANCE
        return near[inside], self._faces[candidates[best][inside]], weights[best][inside].clip(0)
