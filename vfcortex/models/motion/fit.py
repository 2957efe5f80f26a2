"""The motion model, fitted to each vertex."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.feedback import track
from vfcortex.models.design import HIGH_PASS, Run
from vfcortex.models.glm.amplitudes import estimate
from vfcortex.models.glm.hrf import Hrf
from vfcortex.models.motion import fir
from vfcortex.models.motion.functions import Coherence, MotionDesign, solve
from vfcortex.models.motion.haemodynamics import fit_two_gamma
from vfcortex.models.motion.model import BASELINE_CONTRAST, TwoGamma, reference_peak
from vfcortex.models.motion.trials import BY, motion_runs

# Vertices at a time, to bound the memory.
_BATCH = 1024


def fit_motion(
    runs: Sequence[Run],
    *,
    hrf: Hrf | None = None,
    high_pass: float | None = HIGH_PASS,
    baseline_contrast: float = BASELINE_CONTRAST,
    coherence: Coherence = "saturating",
    interaction: bool = False,
) -> pd.DataFrame:
    """Fit Birman and Gardner's population response model to every vertex.

    Parameters
    ----------
    runs
        With events that have ``contrast`` (the level shown) and ``coherence``.
    hrf
        By default the paper's two-gamma HRF, fitted to the mean of the best 25 vertices.
    high_pass
        Seconds; slower drift is removed.
    baseline_contrast
        Of the incoherent dots that are shown between trials. Trials may raise it or lower it.
    coherence
        The form of the response to coherence.
    interaction
        Whether to add the product of the contrast and coherence terms.

    Returns
    -------
    pandas.DataFrame
        A row a vertex, with the columns declared as ``fit-motion``. The best vertices are chosen
        by ``fir_r2``. What the design cannot determine is missing.
    """
    runs = motion_runs(runs, baseline_contrast)
    fir_r2 = fir.trial_r2(runs, high_pass)
    usable = np.flatnonzero(np.isfinite(fir_r2))
    if hrf is None and len(usable):
        hrf = fit_two_gamma(mean_of_vertices(runs, [fir.best_voxels(fir_r2)]), high_pass).sampled()
    hrf = hrf or TwoGamma().sampled()

    fit, peak = estimate(runs, hrf, BY, high_pass), reference_peak(hrf, runs[0].tr)
    shown = differs_from_baseline(fit.levels, baseline_contrast)
    design = MotionDesign.of(fit.levels[shown], baseline_contrast, coherence, interaction)
    weights = 1 / np.diag(np.linalg.inv(fit.gram))[shown]
    parameters = np.full((len(fir_r2), len(design.free)), np.nan)
    for start in track(range(0, len(usable), _BATCH), "Fitting the motion model"):
        rows = usable[start : start + _BATCH]
        parameters[rows] = solve(design, fit.beta[rows][:, shown] * peak, weights)
    predicted = fit.beta.copy()
    predicted[:, shown] = design.predict(parameters) / peak
    quality = pd.DataFrame({"r2": fit.r2(predicted), "fir_r2": fir_r2})
    return quality.join(design.table(parameters))


def differs_from_baseline(levels: pd.DataFrame, baseline: float) -> Array:
    """Which conditions differ from what is shown between trials.

    The paper's equation gives the others an onset response, though nothing happens on the screen.
    They keep a free amplitude, so that the fit is right either way.
    """
    return np.asarray(~np.isclose(levels["contrast"], baseline) | (levels["coherence"] > 0))


def mean_of_vertices(runs: Sequence[Run], groups: Sequence[Array]) -> list[Run]:
    """The runs with one row for each group of vertices: its mean."""
    return [
        replace(run, bold=np.array([run.bold[rows].mean(axis=0, dtype=float) for rows in groups]))
        for run in runs
    ]
