"""Population spatial frequency tuning (Aghajari, Vinke and Ling 2020).

    R(f) = exp(−ln²(f / μ) / 2σ²)

It is fitted as ln μ and ln σ.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError, warn
from vfcortex.models.design import HIGH_PASS, Run
from vfcortex.models.fitting import gratings
from vfcortex.models.fitting.engine import fit_model
from vfcortex.models.fitting.model import TuningModel, lattice, logarithmic
from vfcortex.models.glm.hrf import SPM, Hrf

# Real low-pass vertices lie on a long ridge of low μ and wide σ. Any firmer prior lifts their
# peaks, and so flattens the fall of peak with eccentricity.
PARAMETERS = (
    logarithmic(0.009, 6, median=1, factor=100),  # μ, cpd
    logarithmic(0.1, 4, median=1.2, factor=4),  # σ
)
# A Gaussian falls to half its height this many SDs from its centre.
_HALF_HEIGHT = math.sqrt(2 * math.log(2))


def equation(theta: Array, values: Array, images: Array, out: Array) -> None:
    """``values`` holds each ln frequency."""
    ln_peak, sigma = theta[0], math.exp(theta[1])
    for k in range(values.shape[1]):
        z = (values[0, k] - ln_peak) / sigma
        response = math.exp(-min(z * z / 2, 200.0))
        out[0, k] = response
        out[1, k] = response * z / sigma
        out[2, k] = response * z * z


def report(theta: Array) -> dict[str, Array]:
    """The output columns, from (vertex, parameter) estimates."""
    peak, sigma = np.exp(theta).T
    return {
        "peak": peak,
        "sigma": sigma,
        "bandwidth": 2 * _HALF_HEIGHT * sigma / math.log(2),
        "bandwidth_cpd": 2 * peak * np.sinh(_HALF_HEIGHT * sigma),
    }


def _grids() -> list[Array]:
    peaks = np.log(np.r_[0.009, 0.02, 0.04, 0.07, np.geomspace(0.1, 6, 36)])
    widths = np.log(np.geomspace(0.1, 4, 14))
    return [lattice(peaks, widths[:5]), lattice(peaks, widths[5:])]


def obstacle(runs: Sequence[Run]) -> str | None:
    """Why these runs cannot determine the model, if they cannot."""
    return gratings.too_few_frequencies(gratings.all_shown(runs))


def contrast_is_balanced(runs: Sequence[Run]) -> bool:
    """Whether every frequency was shown at the same geometric mean contrast, to within 25%."""
    events = gratings.all_shown(runs)
    typical = np.log(events["contrast"]).groupby(events["spatial_frequency"]).mean()
    return bool(typical.max() - typical.min() < math.log(1.25))


def _regressors(levels: pd.DataFrame, highest: float, run: Run, hrf: Hrf) -> Array:
    # The model has no contrast term. Where contrast varies, response is taken to go with its root.
    heights = np.sqrt(gratings.shown(run)["contrast"].to_numpy(float) / highest)
    return gratings.regressors(levels, run, hrf, heights)


def build(runs: Sequence[Run]) -> TuningModel:
    """The model for these runs' events."""
    if reason := obstacle(runs):
        raise InputError(
            "events",
            f"cannot determine the pSFT model: {reason}",
            "It needs at least four spatial frequencies, over an octave or more. Fit slope instead",
        )
    levels = gratings.distinct(runs, ["spatial_frequency"])
    return TuningModel(
        name="pSFT",
        equation=equation,
        parameters=PARAMETERS,
        grids=_grids(),
        regressors=partial(_regressors, levels, gratings.all_shown(runs)["contrast"].max()),
        report=report,
        n_features=len(levels),
        values=np.ascontiguousarray(np.log(levels.to_numpy(float).T)),
    )


def fit_psft(
    runs: Sequence[Run],
    *,
    hrf: Hrf = SPM,
    high_pass: float | None = HIGH_PASS,
    prior: bool = True,
    jobs: int | None = 1,
) -> pd.DataFrame:
    """Fit a log-Gaussian tuning curve to each vertex.

    Returns
    -------
    pandas.DataFrame
        The engine's columns, with ``peak`` (cpd), ``sigma`` (natural log units), and the full
        width at half height as ``bandwidth`` (octaves) and ``bandwidth_cpd``.
    """
    model = build(runs)
    if not contrast_is_balanced(runs):
        warn(
            "The spatial frequencies were shown at different contrasts, so the pSFT peak rests on "
            "response going with the root of contrast. The ncsf model fits that relation instead."
        )
    return fit_model(model, runs, hrf=hrf, high_pass=high_pass, prior=prior, jobs=jobs)
