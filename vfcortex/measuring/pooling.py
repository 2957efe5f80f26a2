"""Pooling the time series of neighbouring vertices, at several widths."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import cdist

from vfcortex.arrays import Array

# The side of a patch, in mm. Vertices this close share a voxel, so they are averaged at once.
PATCH_MM = 2.0
# The SDs of the Gaussian pools, in mm of the flat map. The first is the patch alone, the second is
# as wide as the atlas's error, and the last spans about one sector.
WIDTHS_MM = (0.0, 2.5, 5.0, 10.0)
# Half the width of each pool's interval, in standard errors. Narrower intervals keep edges
# sharper, but stop more patches of uniform cortex at a noisy pool. Chosen by simulation.
_INTERVAL = 1.3


@dataclass(frozen=True, eq=False)
class Pools:
    """Small patches of one region of cortex, and Gaussian pools about each.

    Attributes
    ----------
    patch : (vertex,)
        The patch that holds each vertex.
    kernels
        A (patch, patch) matrix for each width but the first. Its rows sum to 1.
    """

    patch: Array
    kernels: Sequence[Array] = ()

    def patch_means(self, data: Array) -> Array:
        """Average (vertex, volume) data into (patch, volume)."""
        weights = 1 / np.bincount(self.patch)[self.patch]
        return np.asarray(sparse.csr_array((weights, (self.patch, np.arange(len(data))))) @ data)

    def pooled(self, data: Array) -> list[Array]:
        """(patch, volume) data as they are, and then pooled at each greater width."""
        return [data, *(kernel @ data for kernel in self.kernels)]


def regions(vertices: pd.DataFrame) -> list[Array]:
    """The rows of each area's quadrants, from ``hemi area y``. No pool leaves its region.

    So nothing that happens in one quadrant can move another's values.
    """
    return list(vertices.groupby(["hemi", "area", vertices["y"] > 0]).indices.values())


def pools_at(flat: Array) -> Pools:
    """The pools of vertices at these (vertex, 2) places on the flat map, in mm."""
    squares = np.floor(flat / PATCH_MM)
    _, patch, count = np.unique(squares, axis=0, return_inverse=True, return_counts=True)
    centres = Pools(patch.ravel()).patch_means(flat)
    squared_distance = cdist(centres, centres, "sqeuclidean")
    # The cap keeps subnormal numbers, which are slow, out of the kernels.
    weights = [count * np.exp(-(squared_distance / (2 * w**2)).clip(max=30)) for w in WIDTHS_MM[1:]]
    return Pools(patch.ravel(), [each / each.sum(axis=1, keepdims=True) for each in weights])


def widest_consistent(estimates: Array, errors: Array) -> Array:
    """The index of each patch's widest pool that agrees with all of its narrower ones.

    This is Lepski's rule, the intersection of confidence intervals. Uniform cortex gets the
    precision of a wide pool, and a scotoma's edge stays as sharp as the noise allows.

    Parameters
    ----------
    estimates, errors : (width, patch)
        A quantity and its standard error, from the narrowest pool to the widest.
    """
    lower = np.maximum.accumulate(estimates - _INTERVAL * errors)
    upper = np.minimum.accumulate(estimates + _INTERVAL * errors)
    return np.asarray((lower <= upper).sum(axis=0).clip(1) - 1)
