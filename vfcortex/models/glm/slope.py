"""The contrast slope of Chow-Wing-Bom et al. (2025): ``R(C) = a √C``, so ``a = Σβ√C / ΣC``."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.feedback import track
from vfcortex.models.design import HIGH_PASS, Run, conditions
from vfcortex.models.glm.hrf import SPM, Hrf
from vfcortex.models.glm.least_squares import LinearModel, linear_model

N_NOISE_DRAWS = 24  # enough for a sector's standard error to about 15%
_BATCH = 4096  # vertices fitted at once, to bound memory
# Variance inflation beyond which the stimulus cannot be told from drift and confounds.
_MAX_INFLATION = 200.0
_MIN_DOF = 10  # residual degrees of freedom; fewer give no usable standard error
# Sums of these powers of contrast follow a response that saturates, or has a threshold.
_CONTRAST_POWERS = (0.0, 0.25, 0.5)


@dataclass(frozen=True, eq=False)
class _RunDesign:
    model: LinearModel
    noise_model: LinearModel  # whose residuals give the errors
    levels: pd.DataFrame  # the conditions that have a beta of their own, if any do
    slope_weights: Array  # (volume, frequency); they are added over runs


@dataclass(frozen=True, eq=False)
class SlopeDesign:
    """The estimators of each frequency's slope and each condition's beta, over several runs.

    Methods take one (series, volume) array a run, of vertices or of sectors' means alike.
    """

    frequencies: Array
    runs: list[_RunDesign]

    @property
    def precision(self) -> Array:
        """Each slope's inverse variance in white noise of unit variance."""
        return np.asarray(1 / sum((run.slope_weights**2).sum(axis=0) for run in self.runs))

    def slopes(self, series: Sequence[Array]) -> Array:
        """(series, frequency), in percent signal change at full contrast."""
        pairs = zip(series, self.runs, strict=True)
        return np.asarray(
            sum(data @ run.slope_weights.astype(data.dtype) for data, run in pairs), float
        )

    def errors(self, series: Sequence[Array]) -> Array:
        """The standard errors of `slopes`."""
        pairs = zip(series, self.runs, strict=True)
        variances = (run.noise_model.variance(data, run.slope_weights) for data, run in pairs)
        return np.sqrt(sum(variances))

    def responses(self, series: Sequence[Array]) -> tuple[pd.DataFrame, Array, Array]:
        """The conditions, and their (series, condition) betas and errors, averaged over runs."""
        levels = pd.concat([run.levels for run in self.runs], ignore_index=True)
        distinct, which = np.unique(levels.to_numpy(float), axis=0, return_inverse=True)
        mean = np.eye(len(distinct))[which.ravel()]
        mean /= mean.sum(axis=0)
        betas, variances = [], []
        for data, run in zip(series, self.runs, strict=True):
            weights = run.model.weights[:, : len(run.levels)]
            betas.append(data @ weights)
            variances.append(run.model.variance(data, weights))
        table = pd.DataFrame(distinct, columns=levels.columns)
        return table, np.hstack(betas) @ mean, np.sqrt(np.hstack(variances) @ mean**2)


def _solve_run(run: Run, hrf: Hrf, high_pass: float | None, frequencies: Array) -> _RunDesign:
    """A run's design, with weights that give ``Σβ√C`` for each frequency."""
    levels, regressors = conditions(run, hrf)
    root = np.sqrt(levels["contrast"].to_numpy())[:, None]
    root = root * (levels["spatial_frequency"].to_numpy()[:, None] == frequencies)
    total = (root**2).sum(axis=0)
    shown = total > 0
    direct = linear_model(run, regressors @ root, high_pass)
    if direct.residual_dof < _MIN_DOF or (direct.inflation[shown] > _MAX_INFLATION).any():
        raise InputError(
            "the events",
            "the gratings cannot be told from the baseline, drift and confounds",
            "Check that the run has rests with no grating, that every event falls within it, "
            "and that the high-pass period is longer than a cycle of the design",
        )
    full = linear_model(run, regressors, high_pass)
    weights = full.weights @ root
    cost = (weights**2).sum(axis=0)[shown] / ((direct.weights * total) ** 2).sum(axis=0)[shown]
    # Brief conditions in a fixed order cannot be told apart. One √C regressor a frequency then
    # estimates the same slope with far less noise.
    if np.isfinite(full.inflation).all() and cost.max() < 2 and full.residual_dof >= _MIN_DOF:
        return _RunDesign(full, full, levels, weights)
    # A response that departs from √C is not noise. If it counted, errors would grow with the
    # response, and a seeing eye would be called noisy where a blind one was not.
    shapes = np.hstack([(root > 0) * root ** (2 * power) for power in _CONTRAST_POWERS])
    free = linear_model(run, regressors @ shapes, high_pass)
    noise_model = free if free.residual_dof >= _MIN_DOF else direct
    return _RunDesign(direct, noise_model, levels.iloc[:0], direct.weights * total)


def slope_design(
    runs: Sequence[Run], *, hrf: Hrf = SPM, high_pass: float | None = HIGH_PASS
) -> SlopeDesign:
    """Solve the runs' designs, each alone; the sums in ``Σβ√C / ΣC`` run over all of them."""
    shown = [
        run.events[["spatial_frequency", "contrast"]].drop_duplicates()
        for run in runs
        if run.events is not None and "spatial_frequency" in run.events
    ]
    if len(shown) < len(runs) or any(levels.empty for levels in shown):
        raise InputError(
            "the events", "a run lists no gratings", "Give spatial_frequency and contrast columns"
        )
    total = pd.concat(shown).groupby("spatial_frequency")["contrast"].sum()
    frequencies = total.index.to_numpy(float)
    solved = [_solve_run(run, hrf, high_pass, frequencies) for run in runs]
    return SlopeDesign(
        frequencies,
        [replace(run, slope_weights=run.slope_weights / total.to_numpy()) for run in solved],
    )


def slope_column(frequency: float) -> str:
    return f"slope_{frequency:.10g}"


def fit_slope(
    runs: Sequence[Run], *, hrf: Hrf = SPM, high_pass: float | None = HIGH_PASS
) -> pd.DataFrame:
    """Fit each vertex's slope at each spatial frequency. Negative slopes are kept.

    Returns
    -------
    pandas.DataFrame
        A row a vertex: ``r2`` (of the GLM, after drift and confounds), ``slope_<cpd>``,
        ``se_slope_<cpd>``, and ``noise_<k>``. The last are draws of the vertex's error in units of
        its ``se``, correlated between vertices as the data's noise is, from which a sector's
        standard error follows without the time series.
    """
    design = slope_design(runs, hrf=hrf, high_pass=high_pass)
    rng = np.random.default_rng(0)
    # A sum of the residual spectrum with random signs has the variance that `errors` gives.
    draws = [
        np.sqrt(run.model.variance_weights(run.slope_weights).mean(axis=1, keepdims=True))
        * rng.choice([-1.0, 1.0], (len(run.slope_weights), N_NOISE_DRAWS))
        for run in design.runs
    ]
    n_vertices = len(runs[0].bold)
    blocks = []
    for start in track(range(0, max(n_vertices, 1), _BATCH), "Fitting slopes"):
        series = [np.asarray(run.bold[start : start + _BATCH], float) for run in runs]
        spectra = [r.model.residual_spectrum(y) for r, y in zip(design.runs, series, strict=True)]
        residual = sum((spectrum**2).sum(axis=1) for spectrum in spectra)
        explained = sum(
            ((y @ r.model.basis[:, -np.linalg.matrix_rank(r.model.weights) :]) ** 2).sum(axis=1)
            for r, y in zip(design.runs, series, strict=True)
        )
        noise = np.asarray(sum(s @ draw for s, draw in zip(spectra, draws, strict=True)))
        noise /= np.sqrt((noise**2).mean(axis=1, keepdims=True)).clip(1e-300)
        r2 = explained / np.maximum(explained + residual, 1e-300)
        blocks.append(np.column_stack([r2, design.slopes(series), design.errors(series), noise]))
    names = [slope_column(frequency) for frequency in design.frequencies]
    noise_names = [f"noise_{draw + 1}" for draw in range(N_NOISE_DRAWS)]
    return pd.DataFrame(
        np.vstack(blocks), columns=["r2", *names, *(f"se_{name}" for name in names), *noise_names]
    )
