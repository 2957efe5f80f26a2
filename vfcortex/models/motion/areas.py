"""The motion model, fitted as its authors did: to the mean of each area's best voxels."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.feedback import track
from vfcortex.models.design import HIGH_PASS, Run, event_regressors
from vfcortex.models.glm.amplitudes import estimate, shared_conditions
from vfcortex.models.glm.hrf import Hrf
from vfcortex.models.motion import fir
from vfcortex.models.motion.fit import differs_from_baseline, mean_of_vertices
from vfcortex.models.motion.functions import Coherence, MotionDesign, solve
from vfcortex.models.motion.haemodynamics import fit_two_gamma
from vfcortex.models.motion.model import BASELINE_CONTRAST, reference_peak
from vfcortex.models.motion.trials import BY, motion_runs

# With the true order, these give a p that can be as low as 0.005.
_PERMUTATIONS = 199
# Of the parametric bootstrap, so that ten lie beyond each end of a 95% interval.
_RESAMPLES = 400
# The models that are cross-validated: the coherence function, and whether there is an interaction.
_VARIANTS: dict[str, tuple[Coherence, bool]] = {
    "linear": ("linear", False),
    "saturating": ("saturating", False),
    "interaction": ("saturating", True),
}


@dataclass(frozen=True, eq=False)
class AreaFits:
    """What `fit_areas` returns.

    Attributes
    ----------
    table
        A row for each area that has usable vertices. Its columns are declared as ``fit-motion``.
    responses
        The deconvolved responses: ``area contrast coherence duration time response``, in seconds
        and percent signal change. Empty if the scan is too short to give them.
    """

    table: pd.DataFrame
    responses: pd.DataFrame


def fit_areas(
    runs: Sequence[Run],
    areas: Array | None = None,
    *,
    hrf: Hrf | None = None,
    high_pass: float | None = HIGH_PASS,
    baseline_contrast: float = BASELINE_CONTRAST,
    coherence: Coherence = "saturating",
    interaction: bool = False,
    best: int = fir.BEST_VOXELS,
) -> AreaFits:
    """Fit each area, cross-validate the model's variants, and test it by permutation.

    Parameters
    ----------
    areas : (vertex,)
        Each vertex's area, or "" for none. By default all are in one area, ``all``.
    best
        How many of an area's vertices are averaged.
    hrf
        By default, each area's own is fitted.
    runs, high_pass, baseline_contrast, coherence, interaction
        As for `fit_motion`.
    """
    runs = motion_runs(runs, baseline_contrast)
    labels = np.full(len(runs[0].bold), "all") if areas is None else np.asarray(areas, str)
    if labels.shape != (len(runs[0].bold),):
        cause = f"there are {labels.size} labels for {len(runs[0].bold)} vertices"
        raise InputError("areas", cause, "Give one a vertex")
    if best < 1:
        raise InputError("best", f"{best} vertices cannot be averaged", "Give 1 or more")
    levels, _ = shared_conditions(runs, BY)
    shown = differs_from_baseline(levels, baseline_contrast)
    design = MotionDesign.of(levels[shown], baseline_contrast, coherence, interaction)
    variants = {
        name: MotionDesign.of(levels[shown], baseline_contrast, *choice)
        for name, choice in _VARIANTS.items()
        if shown.sum() > len(design.free)
    }

    fir_r2 = fir.trial_r2(runs, high_pass)
    chosen = {
        area: fir.best_voxels(np.where(labels == area, fir_r2, np.nan), best)
        for area in sorted(set(labels[np.isfinite(fir_r2)].tolist()) - {""})
    }
    if not chosen:
        return AreaFits(pd.DataFrame({"area": []}), pd.DataFrame())
    deconvolved = fir.deconvolve(mean_of_vertices(runs, list(chosen.values())), high_pass)

    rows = []
    for k, (area, voxels) in enumerate(track(chosen.items(), "Fitting areas")):
        mean = mean_of_vertices(runs, [voxels])
        fitted = None if hrf else fit_two_gamma(mean, high_pass)
        used = fitted.sampled() if fitted else hrf
        assert used is not None
        measured = None if deconvolved is None else deconvolved[k, shown]
        rows.append(
            {"area": area, "n_voxels": len(voxels), "fir_r2": fir_r2[voxels].mean()}
            | _fit_area(mean, used, high_pass, design, variants, measured)
            | (asdict(fitted) if fitted else {})
        )
    return AreaFits(
        pd.DataFrame(rows), _responses_table(deconvolved, list(chosen), levels, fir.lags(runs))
    )


def _fit_area(
    runs: list[Run],
    hrf: Hrf,
    high_pass: float | None,
    design: MotionDesign,
    variants: dict[str, MotionDesign],
    measured: Array | None,
) -> dict[str, float]:
    fit, peak = estimate(runs, hrf, BY, high_pass), reference_peak(hrf, runs[0].tr)
    shown = differs_from_baseline(fit.levels, design.baseline)
    amplitudes = fit.beta[:, shown] * peak
    covariance = np.linalg.inv(fit.gram)[np.ix_(shown, shown)] * peak**2
    weights = 1 / np.diag(covariance)
    parameters = solve(design, amplitudes, weights)
    predicted = fit.beta.copy()
    predicted[:, shown] = design.predict(parameters) / peak

    rng = np.random.default_rng(0)
    row = {"r2": fit.r2(predicted)[0], **design.table(parameters).iloc[0]}
    noise = rng.standard_normal((_RESAMPLES, len(weights))) @ np.linalg.cholesky(covariance).T
    resampled = design.predict(parameters) + noise * np.sqrt(fit.variance[0])
    spread = design.table(solve(design, resampled, weights))
    for name in ("contrast_sensitivity", "coherence_sensitivity"):
        row[f"{name}_low"], row[f"{name}_high"] = spread[name].quantile([0.025, 0.975])
    row["p"] = _permutation_p(design, amplitudes, weights, rng)

    def error(model: MotionDesign) -> float:
        return float(weights @ (amplitudes[0] - _held_out(model, amplitudes, weights)) ** 2)

    onset_error = error(design.onset_only())
    for name in _VARIANTS:
        row[f"cv_{name}"] = (
            1 - error(variants[name]) / onset_error if variants and onset_error else np.nan
        )
    row["cv_r2"] = np.nan
    if measured is not None:
        curves = _held_out(design, amplitudes, weights)[:, None] * _boxcars(runs, hrf, design)
        row["cv_r2"] = np.corrcoef(curves.ravel(), measured.ravel())[0, 1] ** 2
    return row


def _held_out(design: MotionDesign, amplitudes: Array, weights: Array) -> Array:
    """Each condition's amplitude, as predicted by a fit to all the others."""
    return np.diag(design.predict(solve(design, amplitudes, weights * (1 - np.eye(len(weights))))))


def _permutation_p(
    design: MotionDesign, amplitudes: Array, weights: Array, rng: np.random.Generator
) -> float:
    """The chance of so good a fit if neither contrast nor coherence mattered.

    Labels move only between conditions of one duration, so that onset and duration stay explained.
    """
    duration = design.duration[0]
    order = np.tile(np.arange(len(duration)), (_PERMUTATIONS + 1, 1))
    for value in np.unique(duration):
        order[1:, duration == value] = rng.permuted(order[1:, duration == value], axis=1)
    shuffled = replace(
        design, contrast=design.contrast[0, order], coherence=design.coherence[0, order]
    )
    error = (amplitudes - shuffled.predict(solve(shuffled, amplitudes, weights))) ** 2 @ weights
    return float(np.mean(error <= error[0] * (1 + 1e-9)))


def _boxcars(runs: list[Run], hrf: Hrf, design: MotionDesign) -> Array:
    """The response to each condition's boxcar at unit height, as (condition, lag)."""
    lags, duration = fir.lags(runs), design.duration[0]
    grid = Run(np.empty((0, len(lags))), lags[1])
    return event_regressors(grid, np.zeros(len(duration)), duration, hrf).T


def _responses_table(
    values: Array | None, areas: list[str], levels: pd.DataFrame, lags: Array
) -> pd.DataFrame:
    if values is None:
        return pd.DataFrame()
    table = pd.DataFrame({"area": areas}).merge(levels, how="cross")
    table = table.merge(pd.DataFrame({"time": lags}), how="cross")
    return table.rename(columns={"nominal_duration": "duration"}).assign(response=values.ravel())
