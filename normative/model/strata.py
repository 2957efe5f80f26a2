"""The analysis-of-variance strata of a grid of cells, such as area × frequency × ring × quadrant.

A *term* is a set of factors. Its random effect is shared by the cells that agree in all of them,
so the empty term is a gain of the whole grid. A *stratum* is the space of contrasts of one main
effect or interaction. Any covariance that is made of terms is diagonal in those contrasts, with
one variance for each stratum.

Sets of factors are numbered by bits, with the first factor as the highest. Cells are in C order.
"""

from dataclasses import dataclass
from functools import cache, cached_property, reduce

import numpy as np
from scipy.linalg import helmert

from vfcortex.arrays import Array


@dataclass(frozen=True, eq=False)
class Strata:
    """The strata of a grid whose factors have these numbers of levels, each at least 2."""

    sizes: tuple[int, ...]

    @cached_property
    def dimensions(self) -> Array:
        """The number of contrasts in each stratum."""
        return _kronecker([[[1, n - 1]] for n in self.sizes])[0]

    @cached_property
    def from_terms(self) -> Array:
        """(stratum, term): what a term of unit variance adds to a stratum's variance."""
        return _kronecker([[[n, 1], [0, 1]] for n in self.sizes])

    @cached_property
    def projectors(self) -> Array:
        """(stratum, agreement): the entries of each stratum's projection matrix."""
        return _kronecker([[[1 / n, 1 / n], [-1 / n, 1 - 1 / n]] for n in self.sizes])

    @cached_property
    def of_contrast(self) -> Array:
        """The stratum of each column that `to_contrasts` returns."""
        return self._bits(self._levels > 0)

    def agreement(self, cells: Array) -> Array:
        """The set of factors in which each pair of these cells agrees."""
        levels = self._levels[:, cells]
        return self._bits(levels[:, :, None] == levels[:, None, :])

    def covariance(self, components: Array, cells: Array) -> Array:
        """The covariance of some cells, given the variance of each term."""
        return np.asarray((self.from_terms @ components @ self.projectors)[self.agreement(cells)])

    def to_contrasts(self, values: Array) -> Array:
        """Rotate (row, cell) values to orthonormal contrasts. The first is √cells × their mean."""
        return self._rotated(values, [_helmert(n).T for n in self.sizes])

    def to_cells(self, contrasts: Array) -> Array:
        """The inverse of `to_contrasts`."""
        return self._rotated(contrasts, [_helmert(n) for n in self.sizes])

    def _rotated(self, values: Array, rotations: list[Array]) -> Array:
        # Each product rotates the leading axis and moves it to the end.
        turned = values.T
        for rotation in rotations:
            turned = turned.reshape(len(rotation), -1).T @ rotation
        return turned.reshape(values.shape).copy()

    @cached_property
    def _levels(self) -> Array:
        return np.indices(self.sizes, np.int16).reshape(-1, int(np.prod(self.sizes)))

    @staticmethod
    def _bits(flags: Array) -> Array:
        bits = np.zeros(flags.shape[1:], np.uint8)
        for flag in flags:
            bits = 2 * bits + flag
        return bits


@cache
def strata_of(sizes: tuple[int, ...]) -> Strata:
    """The strata of a grid. Factors with one level are dropped."""
    return Strata(tuple(n for n in sizes if n > 1))


@cache
def _helmert(n: int) -> Array:
    return np.asarray(helmert(n, full=True))


def _kronecker(parts: list[list[list[float]]]) -> Array:
    return reduce(np.kron, map(np.array, parts), np.ones((1, 1)))
