"""Several runs as one time series, free of each run's mean, drift and confounds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np

from vfcortex.arrays import Array
from vfcortex.errors import InputError, listed
from vfcortex.models.design import Run, is_raw, nuisance_basis
from vfcortex.models.glm.hrf import Hrf

_SAMPLE = 2000  # vertices, enough to describe a run
_TILE = 32  # rows cleaned at once, to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Series:
    """Runs laid end to end. Data are read a few rows at a time, so they may be memory-mapped.

    Attributes
    ----------
    spans
        Each run's volumes.
    bases
        Each run's orthonormal (volume, regressor) nuisance basis.
    raw
        Whether each run holds intensities, which are scaled to percent change as they are read.
    """

    runs: Sequence[Run]
    spans: Sequence[slice]
    bases: Sequence[Array]
    raw: Sequence[bool]

    @property
    def n_vertices(self) -> int:
        return len(self.runs[0].bold)

    @property
    def n_volumes(self) -> int:
        return int(self.spans[-1].stop)

    @property
    def dof(self) -> int:
        return self.n_volumes - sum(basis.shape[1] for basis in self.bases)

    @property
    def tr(self) -> float:
        return float(np.median([run.tr for run in self.runs]))

    def clean(self, data: Array) -> Array:
        """Remove the nuisance terms from (row, volume) data, in place."""
        for start in range(0, len(data), _TILE):
            for span, basis in zip(self.spans, self.bases, strict=True):
                tile = data[start : start + _TILE, span]
                tile -= (tile @ basis) @ basis.T
        return data

    def design(self, regressors: Callable[[Run, Hrf], Array], hrf: Hrf) -> Array:
        """The clean (feature, volume) regressors."""
        return self.clean(np.vstack([regressors(run, hrf) for run in self.runs]).T.copy())

    def read(self, rows: slice | Array) -> tuple[Array, Array]:
        """Clean (vertex, volume) data of the rows usable in every run, and a mask of those."""
        parts = [run.bold[rows] for run in self.runs]
        usable = np.all([(part != part[:, :1]).any(axis=1) for part in parts], axis=0)
        data = np.concatenate(parts, axis=1, out=np.empty((len(usable), self.n_volumes)))
        # A NaN or an infinity stays in its own row, which is dropped below.
        with np.errstate(all="ignore"):
            for span in compress(self.spans, self.raw):
                mean = data[:, span].mean(axis=1, keepdims=True)
                usable &= mean[:, 0] > 0
                data[:, span] *= 100 / mean
            before = squares(data)
            usable &= squares(self.clean(data)) > 1e-20 * before
        return (data if usable.all() else data[usable]), usable


def join(runs: Sequence[Run], high_pass: float | None) -> Series:
    """Join runs of the same vertices."""
    sizes = [len(run.bold) for run in runs]
    if len(set(sizes)) != 1:
        raise InputError(
            "BOLD runs",
            f"have different numbers of vertices ({listed(sizes)})",
            "Give runs that are in the same space",
        )
    ends = np.cumsum([0, *(run.n_volumes for run in runs)]).tolist()
    return Series(
        runs,
        [slice(*pair) for pair in pairwise(ends)],
        [nuisance_basis(run, high_pass) for run in runs],
        [_holds_intensities(run.bold) for run in runs],
    )


def squares(data: Array) -> Array:
    """Each row's sum of squares."""
    return np.asarray(np.vecdot(data, data))


def _holds_intensities(bold: Array) -> bool:
    sample = np.asarray(bold[:: max(1, len(bold) // _SAMPLE)], float)
    sample = sample[np.isfinite(sample).all(axis=1)]
    return is_raw(sample[np.ptp(sample, axis=1) > 0])
