"""The neural contrast sensitivity function (Roelofzen, Daghlian et al., 2025).

    log10 S(f) = log10 CSp − (w · log10(f / SFp))²     w is fixed below the peak, fitted above it
    R(f, C)    = C^q / (C^q + S(f)^−q)                 C is Michelson contrast, as a fraction

It is fitted as ln SFp, ln CSp, w² and ln q. The response has no slope in w at 0, but has in w².
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError, counted
from vfcortex.models.design import HIGH_PASS, Run
from vfcortex.models.fitting import gratings
from vfcortex.models.fitting.engine import fit_model
from vfcortex.models.fitting.model import Parameter, TuningModel, lattice, logarithmic
from vfcortex.models.glm.hrf import SPM, Hrf

# The authors' w below the peak.
WIDTH_LEFT = 0.68
# The frequencies, in cpd, over which they take the area under the curve.
AUC_FREQUENCIES = np.array([0.5, 1, 3, 6, 12, 18])
# Their cap on the highest frequency seen, in cpd.
MAX_SFMAX = 50.0
_LN10 = math.log(10)

# The upper bounds are the authors'. The priors are ours, and span the healthy range.
PARAMETERS = (
    logarithmic(0.001, 6, median=2, factor=3),  # SFp, cpd
    logarithmic(0.001, 200, median=60, factor=5),  # CSp
    Parameter(0, 1.5**2, prior_mean=1.2, prior_sd=1),  # w²
    logarithmic(0.1, 10, median=1.5, factor=2.5),  # q
)


def equation(theta: Array, values: Array, images: Array, out: Array) -> None:
    """``values`` holds each condition's ln frequency, ln contrast and the left branch's w²."""
    ln_sfp, ln_csp, right, q = theta[0], theta[1], theta[2], math.exp(theta[3])
    for k in range(values.shape[1]):
        d = values[0, k] - ln_sfp
        curvature = (values[2, k] if d < 0 else right) / _LN10
        drive = q * (values[1, k] + ln_csp - curvature * d * d)  # q ln(C S)
        response = 1 / (1 + math.exp(min(-drive, 200.0)))
        slope = response * (1 - response)
        out[0, k] = response
        out[1, k] = slope * q * 2 * curvature * d
        out[2, k] = slope * q
        out[3, k] = 0.0 if d < 0 else -slope * q * d * d / _LN10
        out[4, k] = slope * drive


def log_sensitivity(
    frequency: Array, sfp: Array, csp: Array, width_right: Array, width_left: float = WIDTH_LEFT
) -> Array:
    """log10 sensitivity, (frequency, vertex), at frequencies in cpd."""
    d = np.log10(frequency)[:, None] - np.log10(sfp)
    width = np.where(d < 0, width_left, width_right)
    return np.asarray(np.log10(csp) - (width * d) ** 2)


def _area(sfp: Array, csp: Array, width_right: Array, width_left: float) -> Array:
    curve = log_sensitivity(AUC_FREQUENCIES, sfp, csp, width_right, width_left).clip(0)
    return np.asarray(np.trapezoid(curve, np.log10(AUC_FREQUENCIES), axis=0))


# The healthy curve that the model's authors take as 100%.
_STANDARD_AREA = float(_area(np.array([2.5]), np.array([166.0]), np.array([1.28]), WIDTH_LEFT)[0])


def report(theta: Array, width_left: float = WIDTH_LEFT) -> dict[str, Array]:
    """The output columns, from (vertex, parameter) estimates."""
    sfp, csp, width = np.exp(theta[:, 0]), np.exp(theta[:, 1]), np.sqrt(theta[:, 2])
    decades = np.sqrt(np.log10(csp).clip(0)) / width.clip(1e-9)
    return {
        "auc": 100 * _area(sfp, csp, width, width_left) / _STANDARD_AREA,
        "sfp": sfp,
        "csp": csp,
        "width_right": width,
        "crf_exponent": np.exp(theta[:, 3]),
        "sfmax": np.minimum(sfp * 10 ** decades.clip(max=9), MAX_SFMAX),
    }


def _grids() -> list[Array]:
    sfp, right = np.log([0.3, 0.6, 1.1, 1.8, 2.7, 4, 6]), np.array([0.55, 0.9, 1.2, 1.5]) ** 2

    def grid(peaks: Array, n_csp: int, exponents: list[float]) -> Array:
        return lattice(peaks, np.log(np.geomspace(4, 200, n_csp)), right, np.log(exponents))

    # The steeper the contrast response, the more each tested contrast makes a minimum of its own.
    steep = [grid(peaks, 14, [8]) for peaks in (sfp[:3], sfp[3:5], sfp[5:])]
    return [grid(sfp, 5, [0.8]), grid(sfp, 8, [1.7]), grid(sfp, 11, [3.2]), *steep]


def obstacle(runs: Sequence[Run]) -> str | None:
    """Why these runs cannot determine the model, if they cannot."""
    events = gratings.all_shown(runs)
    if reason := gratings.too_few_frequencies(events):
        return reason
    if (n := events["contrast"].nunique()) < 3:
        return f"they show {counted(n, 'contrast')}"
    varied = int((events.groupby(gratings.half_octaves(events))["contrast"].nunique() > 1).sum())
    if varied < gratings.MIN_FREQUENCIES:
        return f"contrast varies at only {varied} well-separated spatial frequencies"
    return None


def build(runs: Sequence[Run], *, width_left: float = WIDTH_LEFT) -> TuningModel:
    """The model for these runs' events."""
    if reason := obstacle(runs):
        raise InputError(
            "events",
            f"cannot determine the nCSF model: {reason}",
            "It needs at least four spatial frequencies, each at several contrasts. "
            "Fit slope, or psft if there is one contrast",
        )
    levels = gratings.distinct(runs, ["spatial_frequency", "contrast"])
    return TuningModel(
        name="nCSF",
        equation=equation,
        parameters=PARAMETERS,
        grids=_grids(),
        regressors=partial(gratings.regressors, levels),
        report=partial(report, width_left=width_left),
        n_features=len(levels),
        values=np.array([*np.log(levels.to_numpy(float).T), np.full(len(levels), width_left**2)]),
    )


def fit_ncsf(
    runs: Sequence[Run],
    *,
    hrf: Hrf = SPM,
    high_pass: float | None = HIGH_PASS,
    prior: bool = True,
    jobs: int | None = 1,
) -> pd.DataFrame:
    """Fit the nCSF to each vertex.

    Returns
    -------
    pandas.DataFrame
        The engine's columns, with ``auc`` (%), ``sfp`` and ``sfmax`` (cpd), ``csp``,
        ``width_right`` and ``crf_exponent``. A curve fitted to noise can look healthy, so ``auc``
        is 0 where there is no response; ``auc_curve`` is the fitted curve's area regardless.
    """
    fits = fit_model(build(runs), runs, hrf=hrf, high_pass=high_pass, prior=prior, jobs=jobs)
    silent = fits["responsive"] == 0
    return fits.assign(
        auc=fits["auc"].mask(silent, 0.0), auc_se=fits["auc_se"].mask(silent), auc_curve=fits["auc"]
    )
