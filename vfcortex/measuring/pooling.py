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
# Half the width of each pool's interval, in standard errors. Where the response is uniform, about
# one patch in twenty then stops short of the widest pool.
_INTERVAL = 1.0


@dataclass(frozen=True, eq=False)
class Pools:
    """Small patches of cortex, and Gaussian pools about each.

    Attributes
    ----------
    patch : (vertex,)
        The patch that holds each vertex.
    kernels
        For each width but the first, a (patch, patch) matrix for each hemisphere's area, in the
        patches' order. Rows sum to 1, and no pool crosses from one area to another.
    """

    patch: Array
    kernels: Sequence[Sequence[Array]] = ()

    def patch_means(self, data: Array) -> Array:
        """Average (vertex, volume) data into (patch, volume)."""
        weights = 1 / np.bincount(self.patch)[self.patch]
        return np.asarray(sparse.csr_array((weights, (self.patch, np.arange(len(data))))) @ data)

    def pooled(self, data: Array) -> list[Array]:
        """(patch, volume) data as they are, and then pooled at each greater width."""
        pooled = [data]
        for blocks in self.kernels:
            parts = np.split(data, np.cumsum([len(block) for block in blocks])[:-1])
            pooled.append(np.vstack([k @ part for k, part in zip(blocks, parts, strict=True)]))
        return pooled


def pools_on(vertices: pd.DataFrame) -> Pools:
    """The pools of some vertices, given their ``hemi area flat_x flat_y``."""
    flat = vertices[["flat_x", "flat_y"]].to_numpy(float)
    area = vertices.groupby(["hemi", "area", vertices["y"] > 0]).ngroup().to_numpy()
    squares = np.column_stack([area, np.floor(flat / PATCH_MM)])
    distinct, patch, count = np.unique(squares, axis=0, return_inverse=True, return_counts=True)
    centres = Pools(patch.ravel()).patch_means(flat)
    kernels: list[list[Array]] = [[] for _ in WIDTHS_MM[1:]]
    for own in (distinct[:, 0] == each for each in np.unique(area)):
        squared_distance = cdist(centres[own], centres[own], "sqeuclidean")
        for blocks, width in zip(kernels, WIDTHS_MM[1:], strict=True):
            weights = count[own] * np.exp(-squared_distance / (2 * width**2))
            weights[weights < 1e-12] = 0  # subnormal numbers would slow every product
            blocks.append(weights / weights.sum(axis=1, keepdims=True))
    return Pools(patch.ravel(), kernels)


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
