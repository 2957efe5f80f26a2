"""The fitting engine: search a grid, refine the best candidates, and judge the fit."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.feedback import track
from vfcortex.models.design import Run
from vfcortex.models.fitting import detection
from vfcortex.models.fitting.model import TuningModel
from vfcortex.models.fitting.optimiser import Minima, minimise
from vfcortex.models.fitting.search import GridSearch
from vfcortex.models.fitting.uncertainty import at_bound, with_errors
from vfcortex.models.glm.hrf import Hrf
from vfcortex.models.glm.series import Series, join, squares

T = TypeVar("T")

# Fewer degrees of freedom than this cannot give the noise's autocovariance.
MIN_DOF = 20
# Another grid's best candidate is refined too if its cost is within this many noise variances.
_MARGIN_WITH_PRIOR = 0.1
# The same for plain least squares, which has more local minima than the posterior has.
_MARGIN_WITHOUT_PRIOR = 1.0
# Numbers in a block of data: enough to hide Python's overhead.
_BLOCK = 2**19


@dataclass(frozen=True, eq=False)
class Fitter:
    """A model, set up for one design. ``prior`` is False for plain least squares."""

    model: TuningModel
    detector: detection.Detector
    prior: bool

    @property
    def series(self) -> Series:
        return self.detector.series

    @property
    def search(self) -> GridSearch:
        return self.detector.search

    def refine(self, screening: detection.Screening) -> Minima:
        """Optimise from the best candidate, and from other grids' that come close to it."""
        model, total = self.model, screening.total
        # Autocorrelated noise holds fewer independent samples, so the prior counts for more.
        weight = self.prior * screening.inflation / self.series.dof
        starts = np.vstack(model.grids)[screening.winners]
        rss = np.maximum(total[:, None] - screening.lengths**2, 1e-7 * total[:, None])
        cost = np.log(rss.clip(1e-300)) + weight[:, None] * model.penalty(starts)
        margin = (_MARGIN_WITH_PRIOR if self.prior else _MARGIN_WITHOUT_PRIOR) / self.series.dof
        starts[cost > cost.min(axis=1, keepdims=True) + margin] = np.nan
        starts = starts[np.arange(len(cost))[:, None], cost.argsort(axis=1)]
        return minimise(model, self.search.root, screening.cross, total, weight, starts)

    def predict(self, minima: Minima) -> Array:
        """The clean (vertex, volume) time series of some fits."""
        return np.asarray(minima.amplitude[:, None] * minima.response @ self.search.design)


def set_up(model: TuningModel, series: Series, hrf: Hrf, *, prior: bool) -> Fitter:
    """Set a model up for some runs, or refuse them if too little is left to determine it."""
    if series.dof < MIN_DOF:
        raise InputError(
            "BOLD runs",
            f"leave {series.dof} of {series.n_volumes} volumes once drift and confounds are "
            f"removed, and the {model.name} model needs {MIN_DOF}",
            "Check that rows are vertices and columns volumes, or lengthen the high-pass period",
        )
    design = series.design(model.regressors, hrf)
    detector = detection.detector(
        series, design, [model.evaluate(grid)[:, 0] for grid in model.grids]
    )
    if np.linalg.matrix_rank(detector.search.root, tol=1e-5) <= len(model.parameters):
        raise InputError(
            "stimulus",
            f"cannot determine the {model.name} model: too few of its responses fall within the "
            "scan and differ from drift and confounds",
            "Check the TR, the timing, the HRF and the high-pass period",
        )
    return Fitter(model, detector, prior)


def fit_model(
    model: TuningModel,
    runs: Sequence[Run],
    *,
    hrf: Hrf,
    high_pass: float | None,
    prior: bool,
    jobs: int | None,
) -> pd.DataFrame:
    """Fit a model to every vertex of some runs.

    Returns
    -------
    pandas.DataFrame
        A row a vertex: ``r2``, the model's columns, ``amplitude``, a ``_se`` for each of those,
        ``max_response``, ``p``, ``responsive``, ``at_bound`` and ``r2_cv``. An unusable vertex has
        only NaN.
    """
    series = join(runs, high_pass)
    with threadpool_limits(1, "blas"):
        fitter = set_up(model, series, hrf, prior=prior)
        null = fitter.detector.simulate_null()
        folds = _folds(fitter, high_pass)

    def fit_block(rows: slice) -> tuple[Array, dict[str, Array]]:
        data, usable = series.read(rows)
        return usable, _fit_columns(fitter, null, data) | {"r2_cv": _cross_validate(folds, data)}

    table: dict[str, Array] = {}
    for rows, (usable, columns) in in_blocks(fit_block, series, jobs, f"Fitting {model.name}"):
        for name, column in columns.items():
            if name not in table:
                table[name] = np.full(series.n_vertices, np.nan)
            table[name][rows][usable] = column
    return pd.DataFrame(table, copy=False)


def in_blocks(
    work: Callable[[slice], T], series: Series, jobs: int | None, description: str
) -> Iterator[tuple[slice, T]]:
    """Work through the vertices on ``jobs`` threads. The blocks do not depend on their number."""
    size = int(np.clip(_BLOCK // series.n_volumes, 128, 1024))
    blocks = [slice(start, start + size) for start in range(0, max(series.n_vertices, 1), size)]
    with threadpool_limits(1, "blas"):
        # The first block compiles the kernels, which threads would each do for themselves.
        yield blocks[0], work(blocks[0])
        pool = ThreadPoolExecutor(jobs or _cores())
        try:
            results = zip(
                blocks[1:], (map if jobs == 1 else pool.map)(work, blocks[1:]), strict=True
            )
            yield from track(results, description, len(blocks) - 1)
        finally:
            pool.shutdown(cancel_futures=True)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _fit_columns(fitter: Fitter, null: detection.NullDistribution, data: Array) -> dict[str, Array]:
    model, screening = fitter.model, fitter.detector.screen(data)
    minima = fitter.refine(screening)
    # The grid's residuals serve for the noise, unless refinement removed over 2% of them.
    variance = screening.inflation * screening.overall
    coarse = screening.total - minima.explained < 0.98 * screening.overall * (fitter.series.dof - 1)
    prediction = minima.response[coarse] @ fitter.search.design
    variance[coarse] = np.maximum(
        *fitter.detector.noise(data[coarse], prediction, screening.best[coarse])
    )

    values, errors = with_errors(model, minima, variance, prior=fitter.prior)
    fitted, p = minima.amplitude > 0, null.p(screening.statistic)
    return {
        "r2": np.minimum(minima.explained / screening.total, 1),
        **values,
        "amplitude": minima.amplitude,
        **{f"{name}_se": column for name, column in errors.items()},
        "max_response": minima.max_response,
        "p": p,
        "responsive": fitted & (p <= detection.ALPHA),
        "at_bound": ~fitted | at_bound(model, minima.theta),
    }


def _folds(fitter: Fitter, high_pass: float | None) -> list[tuple[Fitter, Array]]:
    """A fitter for the odd runs and one for the even, each with its volumes; none for one run."""
    series, search = fitter.series, fitter.search
    if len(series.runs) < 2:
        return []
    grids = [search.responses[group].astype(float) for group in search.groups]
    folds = []
    for parity in (0, 1):
        volumes = np.r_[tuple(series.spans[parity::2])]
        half = join(series.runs[parity::2], high_pass)
        if half.dof < MIN_DOF:
            return []
        design = search.design.take(volumes, axis=1)
        folds.append(
            (Fitter(fitter.model, detection.detector(half, design, grids), fitter.prior), volumes)
        )
    return folds


def _cross_validate(folds: list[tuple[Fitter, Array]], data: Array) -> Array:
    """The variance explained in each half of the runs by a fit to the other half alone."""
    if not folds:
        return np.full(len(data), np.nan)
    halves = [data.take(volumes, axis=1) for _, volumes in folds]
    error = np.zeros(len(data))
    for train, test in ((0, 1), (1, 0)):
        trained, tested = folds[train][0], folds[test][0]
        error += squares(
            halves[test] - tested.predict(trained.refine(trained.detector.screen(halves[train])))
        )
    return np.asarray(1 - error / squares(data))
