"""One amplitude for each condition, from all runs at once, with the covariance between them.

A response's shape lies in the differences between its amplitudes, whose errors are correlated:
they share one baseline, and neighbouring events overlap.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import fft

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.models.design import Run, event_regressors, nuisance_basis
from vfcortex.models.glm.hrf import Hrf

MAX_CONDITIONS = 1000  # more would mean that every trial has levels of its own
_BATCH = 2048  # vertices fitted at once, to bound memory


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """A least-squares fit with a free amplitude for each condition.

    Attributes
    ----------
    levels
        A row a condition, sorted.
    beta : (vertex, condition)
        NaN for a vertex that is unusable in any run.
    gram : (condition, condition)
        X'X, once drift and confounds are removed.
    variance : (vertex,)
        A vertex's amplitudes have this times the inverse of ``gram`` as their covariance.
    dof
        The degrees of freedom of ``variance``.
    total : (vertex,)
        The sum of squares, once drift and confounds are removed.
    """

    levels: pd.DataFrame
    beta: Array
    gram: Array
    variance: Array
    dof: float
    total: Array

    def r2(self, predicted: Array) -> Array:
        """The share of each time series that (vertex, condition) amplitudes explain."""
        explained = (predicted @ self.gram * (2 * self.beta - predicted)).sum(axis=1)
        return np.asarray(explained / self.total)


def shared_conditions(runs: Sequence[Run], by: Sequence[str]) -> tuple[pd.DataFrame, list[Array]]:
    """The conditions of all runs, sorted, and for each run the condition of each event."""
    if not runs:
        raise InputError("runs", "there are none", "Give at least one")
    tables = []
    for run in runs:
        lacking = [name for name in by if run.events is None or name not in run.events]
        if run.events is None or lacking:
            raise InputError("events", f"have no {' or '.join(lacking)}", "Add what is missing")
        tables.append(run.events[list(by)].to_numpy(float))
    if not all(np.isfinite(table).all() for table in tables):
        raise InputError("events", f"have rows with no {' or '.join(by)}", "Fill or remove them")
    levels, which = np.unique(np.vstack(tables), axis=0, return_inverse=True)
    if len(levels) > MAX_CONDITIONS:
        cause = f"have {len(levels)} conditions, and the limit is {MAX_CONDITIONS}"
        raise InputError("events", cause, "Round their values to a few levels")
    ends = np.cumsum([len(table) for table in tables])
    return pd.DataFrame(levels, columns=list(by)), np.split(which.ravel(), ends[:-1])


def timing(run: Run) -> tuple[Array, Array]:
    """The onsets and durations of a run's events, in seconds."""
    assert run.events is not None
    return run.events["onset"].to_numpy(float), run.events["duration"].to_numpy(float)


def without(basis: Array, columns: Array) -> Array:
    """What is left of (volume, k) columns once an orthonormal basis is projected out."""
    return np.asarray(columns - basis @ (basis.T @ columns))


def estimate(
    runs: Sequence[Run], hrf: Hrf, by: Sequence[str], high_pass: float | None
) -> Amplitudes:
    """Fit an amplitude for each distinct combination of the events' columns ``by``."""
    levels, which = shared_conditions(runs, by)
    bases = [nuisance_basis(run, high_pass) for run in runs]
    designs = [
        without(basis, event_regressors(run, *timing(run), hrf) @ np.eye(len(levels))[index])
        for run, basis, index in zip(runs, bases, which, strict=True)
    ]
    gram = np.sum([design.T @ design for design in designs], axis=0)
    spare = sum(len(basis) - basis.shape[1] for basis in bases) - len(levels)
    if spare < 10 or np.linalg.matrix_rank(gram, hermitian=True, rtol=1e-11) < len(levels):
        raise InputError(
            "events",
            f"their {len(levels)} conditions cannot be told from each other and from drift",
            "Check that the scan has rests and covers every event, or add runs",
        )
    root = np.linalg.cholesky(np.linalg.inv(gram))
    spectra, dof = _noise_weights(designs, bases, root)

    n = len(runs[0].bold)
    beta, variance, total = np.empty((n, len(levels))), np.zeros(n), np.zeros(n)
    for start in range(0, n, _BATCH):
        rows = slice(start, start + _BATCH)
        data = [
            without(q, run.bold[rows].T.astype(float)) for q, run in zip(bases, runs, strict=True)
        ]
        fitted = root @ (root.T @ sum(x.T @ y for x, y in zip(designs, data, strict=True)))
        beta[rows] = fitted.T
        for design, series, weights in zip(designs, data, spectra, strict=True):
            variance[rows] += weights @ _power(series - design @ fitted)
            total[rows] += (series**2).sum(axis=0)
    beta[~(total > 0)] = np.nan
    return Amplitudes(levels, beta, gram, variance, dof, np.where(total > 0, total, np.nan))


def _power(columns: Array) -> Array:
    return np.asarray(np.abs(fft.rfft(columns, axis=0)) ** 2)


def _noise_weights(
    designs: list[Array], bases: list[Array], root: Array
) -> tuple[list[Array], float]:
    """For each run, the weights that turn a residual's periodogram into the noise variance.

    Only noise at the design's own frequencies reaches the amplitudes. Weighting the residual's
    spectrum by the design's allows for autocorrelation of any form, with no model of it.
    Also returns the degrees of freedom, by Satterthwaite's rule.
    """
    weights = [_power(design).sum(axis=1) for design in designs]
    # What white noise of unit variance would leave at each frequency, after the fit.
    left = [
        len(basis) - _power(np.hstack([basis, design @ root])).sum(axis=1)
        for design, basis in zip(designs, bases, strict=True)
    ]
    shares = np.concatenate(weights) * np.concatenate(left)
    # A periodogram's ordinate has two degrees of freedom, less the share that the fit took.
    full = np.concatenate([w * len(x) for w, x in zip(weights, designs, strict=True)])
    dof = 2 * shares.sum() ** 2 / (shares * full).sum()
    return [weight / shares.sum() for weight in weights], float(dof)
