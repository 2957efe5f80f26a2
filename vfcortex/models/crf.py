"""Which shape each vertex's contrast response takes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from vfcortex.arrays import Array
from vfcortex.errors import InputError, listed, warn
from vfcortex.feedback import track
from vfcortex.models import shapes
from vfcortex.models.design import HIGH_PASS, Run
from vfcortex.models.glm.amplitudes import Amplitudes, estimate, shared_conditions
from vfcortex.models.glm.hrf import SPM, Hrf
from vfcortex.models.shapes import MIN_CONTRASTS, SHAPES

_BY = ("spatial_frequency", "contrast")
_NAMES = [shape.replace("-", "_") for shape in SHAPES]
_POWER, _NAKA_RUSHTON = SHAPES.index("power"), SHAPES.index("naka-rushton")


def fit_crf(
    runs: Sequence[Run], *, hrf: Hrf = SPM, high_pass: float | None = HIGH_PASS
) -> pd.DataFrame:
    """Compare √C, linear, power-law and Naka-Rushton responses, leaving out a condition at a time.

    A vertex has one shape, whose parameters may differ between spatial frequencies.

    Parameters
    ----------
    runs
        With events that show at least three contrasts at some frequency.
    high_pass
        Seconds; slower drift is removed.

    Returns
    -------
    pandas.DataFrame
        A row a vertex. ``best`` is the shape chosen, missing if ``response_p`` (that there is no
        positive response) is 0.05 or more, and ``r2`` is that shape's. ``sqrt_p`` tests whether √C
        is enough. Each shape has ``r2_<shape>`` and ``score_<shape>``. Each frequency has
        ``slope_<cpd>`` (of √C), ``amplitude_<cpd>`` (the best shape's, at full contrast),
        ``exponent_<cpd>`` (the power law's), and Naka-Rushton's ``c50_<cpd>`` and
        ``steepness_<cpd>``.
    """
    groups = _groups(shared_conditions(runs, _BY)[0])
    fit = estimate(runs, hrf, _BY, high_pass)
    usable = np.isfinite(fit.total)
    beta, variance = np.nan_to_num(fit.beta), np.nan_to_num(fit.variance).clip(1e-30)
    contrast, covariance = fit.levels["contrast"].to_numpy(), np.linalg.inv(fit.gram)

    # Conditions that say nothing of shape keep their own amplitudes, whatever the shape.
    predicted = np.repeat(beta[:, None], len(SHAPES), axis=1)
    compared, root_fits = {}, []
    for frequency, index in track(groups.items(), "Comparing shapes"):
        block = covariance[np.ix_(index, index)]
        compared[frequency] = shapes.compare(contrast[index], beta[:, index], block, variance)
        predicted[:, :, index] = compared[frequency].curves(contrast[index])
        root_fits.append(shapes.root_fit(contrast[index], beta[:, index], block))

    score = np.sum([comparison.score for comparison in compared.values()], axis=0)
    best, rows = shapes.best_shape(score), np.arange(len(beta))
    r2 = np.column_stack([_r2(fit, predicted[:, k], groups) for k in range(len(SHAPES))])
    response_p, sqrt_p = _tests(root_fits, variance, fit.dof)
    columns: dict[str, Any] = {
        "r2": r2[rows, best],
        "best": pd.Series(np.array(SHAPES)[best]).where(response_p < 0.05),
        "response_p": response_p,
        "sqrt_p": sqrt_p,
        **{f"r2_{name}": r2[:, k] for k, name in enumerate(_NAMES)},
        **{f"score_{name}": score[:, k] for k, name in enumerate(_NAMES)},
    }
    for frequency, index in groups.items():
        comparison = compared[frequency]
        columns |= {
            f"slope_{frequency:g}": shapes.slope(contrast[index], beta[:, index]),
            f"amplitude_{frequency:g}": comparison.amplitude[rows, best],
            f"exponent_{frequency:g}": comparison.exponent[:, _POWER],
            f"c50_{frequency:g}": comparison.c50[:, _NAKA_RUSHTON],
            f"steepness_{frequency:g}": comparison.exponent[:, _NAKA_RUSHTON],
        }
    return pd.DataFrame(columns)[usable].reindex(rows)


def _groups(levels: pd.DataFrame) -> dict[float, Array]:
    """The conditions of each frequency that has contrasts enough to show a shape."""
    shown = levels[levels["contrast"] > 0].groupby("spatial_frequency")
    groups = {frequency: rows.index.to_numpy() for frequency, rows in shown}
    few = [f"{frequency:g}" for frequency, index in groups.items() if len(index) < MIN_CONTRASTS]
    if len(few) == len(groups):
        raise InputError(
            "events",
            f"no spatial frequency has the {MIN_CONTRASTS} contrasts that a shape needs",
            "Use runs with more contrasts, or fit slope",
        )
    if few:
        warn(f"no shape is fitted at {listed(few)} cpd: fewer than {MIN_CONTRASTS} contrasts")
    return {frequency: index for frequency, index in groups.items() if len(index) >= MIN_CONTRASTS}


def _r2(fit: Amplitudes, predicted: Array, groups: dict[float, Array]) -> Array:
    """The r² of these curves, with the frequencies' amplitudes solved for together."""
    member = np.zeros((len(fit.levels), len(groups)))
    for column, index in enumerate(groups.values()):
        member[index, column] = 1
    normal = np.stack([(predicted * own @ fit.gram * predicted) @ member for own in member.T], 1)
    pull = ((np.nan_to_num(fit.beta) - predicted) @ fit.gram * predicted) @ member
    change = np.linalg.solve(normal + 1e-30 * np.eye(len(groups)), pull[..., None])[..., 0]
    return fit.r2(predicted * (1 + change @ member.T))


def _tests(
    root_fits: list[tuple[Array, Array, int]], variance: Array, dof: float
) -> tuple[Array, Array]:
    """The p of a positive slope at any frequency (by Bonferroni), and of √C's misfit at all."""
    z, misfit, counts = zip(*root_fits, strict=True)
    smallest = special.stdtr(dof, -np.max(z, axis=0) / np.sqrt(variance))
    ratio = np.sum(misfit, axis=0) / variance / sum(counts)
    return np.minimum(1, len(z) * smallest), special.fdtrc(sum(counts), dof, ratio)
