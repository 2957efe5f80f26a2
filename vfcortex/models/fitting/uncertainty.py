"""Standard errors from the curvature at a minimum, and whether it lies on a bound."""

import numpy as np

from vfcortex.arrays import Array
from vfcortex.models.fitting.model import TuningModel
from vfcortex.models.fitting.optimiser import Minima

# Of the finite differences, on the scale on which parameters are fitted.
_STEP = 1e-6


def with_errors(
    model: TuningModel, minima: Minima, variance: Array, *, prior: bool
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The model's columns, and the standard errors of those and of the amplitude.

    ``variance`` is each vertex's noise variance along its prediction, which allows for
    autocorrelation. With the prior, these are posterior SDs.
    """
    moments, amplitude, variance = minima.moments, minima.amplitude, variance.clip(1e-300)
    energy = moments[:, 0, 0].clip(1e-300)
    # The amplitude takes up this much of a change in each parameter.
    absorbed = moments[:, 0, 1:] / energy[:, None]
    curvature = moments[:, 1:, 1:] - absorbed[:, :, None] * moments[:, None, 0, 1:]
    information = curvature * (amplitude**2 / variance).clip(max=1e100)[:, None, None]
    # Without the prior, a trace of it gives an undetermined parameter a huge but finite error.
    precision = np.array([parameter.prior_sd**-2 for parameter in model.parameters])
    diagonal = np.arange(len(precision))
    rounding = 1e-12 * np.abs(information).max(axis=(1, 2))[:, None]
    information[:, diagonal, diagonal] += precision * (1 if prior else 1e-8) + rounding
    covariance = np.linalg.inv(information)

    # The delta method, with every column's gradient from one call.
    n, p = minima.theta.shape
    points = minima.theta + _STEP * np.eye(p + 1, p, -1)[:, None]
    report = model.report(points.reshape(-1, p))
    columns = np.array(list(report.values())).reshape(len(report), p + 1, n)
    slopes = (columns[:, 1:] - columns[:, :1]).transpose(2, 0, 1) / _STEP
    slopes = np.concatenate([slopes, (amplitude[:, None] * absorbed)[:, None]], axis=1)
    spread = np.abs(np.einsum("vci,vci->cv", slopes @ covariance, slopes))
    spread[-1] += variance / energy
    errors = dict(zip([*report, "amplitude"], np.sqrt(spread), strict=True))
    return dict(zip(report, columns[:, 0], strict=True)), errors


def at_bound(model: TuningModel, theta: Array) -> Array:
    """Whether any of each row's parameters lies on a bound."""
    lower, upper = np.array([(each.lower, each.upper) for each in model.parameters]).T
    margin = 1e-4 * (upper - lower)
    return np.asarray(((theta <= lower + margin) | (theta >= upper - margin)).any(axis=1))
