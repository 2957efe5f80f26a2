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
from vfcortex.models.motion.functions import Coherence, Form, solve
from vfcortex.models.motion.haemodynamics import fit_two_gamma
from vfcortex.models.motion.model import BASELINE_CONTRAST, TwoGamma, reference_peak
from vfcortex.models.motion.trials import BY, prepared

_RESPONSE = "% signal change at the peak of a 500 ms trial"
UNITS = {
    "r2": "fraction",
    "fir_r2": "fraction",
    "contrast_sensitivity": _RESPONSE,
    "coherence_sensitivity": f"{_RESPONSE}, per unit coherence",
    "contrast_response": _RESPONSE,
    "coherence_response": _RESPONSE,
    "alpha_contrast": _RESPONSE,
    "sigma": "Michelson fraction",
    "alpha_coherence": _RESPONSE,
    "kappa": "coherence fraction",
    "onset": _RESPONSE,
}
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
        Of the incoherent dots that are shown between trials.
    coherence
        The form of the response to coherence.
    interaction
        Whether to add the product of the contrast and coherence terms.

    Returns
    -------
    pandas.DataFrame
        A row a vertex, with the columns of `UNITS`, ``interaction`` and ``delta``. ``fir_r2`` is
        what the best vertices are chosen by. What the design cannot determine is missing.
    """
    runs = prepared(runs, baseline_contrast)
    fir_r2 = fir.trial_r2(runs, high_pass)
    usable = np.flatnonzero(np.isfinite(fir_r2))
    if hrf is None and len(usable):
        hrf = fit_two_gamma(averaged(runs, [fir.best_voxels(fir_r2)]), high_pass).sampled()
    hrf = hrf or TwoGamma().sampled()

    fit, peak = estimate(runs, hrf, BY, high_pass), reference_peak(hrf, runs[0].tr)
    shown = changed(fit.levels, baseline_contrast)
    form = Form.of(fit.levels[shown], baseline_contrast, coherence, interaction)
    weights = 1 / np.diag(np.linalg.inv(fit.gram))[shown]
    parameters = np.full((len(fir_r2), len(form.free)), np.nan)
    for start in track(range(0, len(usable), _BATCH), "Fitting the motion model"):
        rows = usable[start : start + _BATCH]
        parameters[rows] = solve(form, fit.beta[rows][:, shown] * peak, weights)
    predicted = fit.beta.copy()
    predicted[:, shown] = form.predict(parameters) / peak
    quality = pd.DataFrame({"r2": fit.r2(predicted), "fir_r2": fir_r2})
    return quality.join(form.table(parameters))


def changed(levels: pd.DataFrame, baseline: float) -> Array:
    """Which conditions differ from what is shown between trials.

    The paper's equation gives the others an onset response, though nothing happens on the screen.
    They keep a free amplitude, so that the fit is right either way.
    """
    return np.asarray(~np.isclose(levels["contrast"], baseline) | (levels["coherence"] > 0))


def averaged(runs: Sequence[Run], groups: Sequence[Array]) -> list[Run]:
    """The runs with one row for each group of vertices: its mean."""
    return [
        replace(run, bold=np.array([run.bold[rows].mean(axis=0, dtype=float) for rows in groups]))
        for run in runs
    ]
