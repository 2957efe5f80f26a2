"""Restricted maximum likelihood (REML) for people × visits × eyes × a grid of cells.

statsmodels and lme4 fit the same model, and the tests compare the three. They take minutes for the
64 variances of a full study, and norms must be fitted again without each control. This solver
takes milliseconds, because the model separates by stratum (see `strata`).

A *scan* is one eye at one visit. In stratum j, a person's scans have the covariance

    V_j = Σ_level λ[level, j] · Z_level,        λ[level] = strata.from_terms @ θ[level]

where Z_level is 1 for two scans of the same person, eye, visit or scan, and θ ≥ 0 are the variance
components. Each cell has a fixed mean, and covariates shift all cells alike. θ is found by
restricted iterative generalised least squares, which converges to REML, with missing cells filled
in by expectation-maximisation (EM).
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from vfcortex.arrays import Array
from vfcortex.normative.model.strata import Strata

LEVELS = ("person", "eye", "visit", "scan")
# Iteration ends when no stratum's variance changes by more than this fraction.
_TOLERANCE = 1e-4
_MOST_ITERATIONS = 60
# Later steps are halved, in case a component alternates between zero and a positive value.
_FULL_STEPS = 15


@dataclass(frozen=True, eq=False)
class RemlFit:
    """The result of `fit_reml`.

    Attributes
    ----------
    components
        (level, term) variances, for all of `LEVELS`. NaN for a level that the design cannot
        separate from the others; its variance is then part of theirs.
    means
        (cell,), where the covariates are 0.
    effects, effect_covariance
        The covariates' coefficients and their covariance.
    deviance
        −2 × the restricted log likelihood, less a constant.
    """

    components: Array
    means: Array
    effects: Array
    effect_covariance: Array
    deviance: float
    converged: bool


@dataclass(frozen=True, eq=False)
class _Design:
    """People with the same eyes and visits: their rows (person, scan), and Z (level, scan, scan).

    ``gaps`` has, for each pattern of missing cells, the rows of those who have it, and the scan
    and cell of each missing value.
    """

    rows: Array
    shared: Array
    gaps: list[tuple[Array, ...]]


def fit_reml(
    values: Array, scans: Array, covariates: Array, strata: Strata, least_variance: float
) -> RemlFit:
    """Fit the model.

    Parameters
    ----------
    values
        (scan, cell), with NaN where there is none.
    scans
        (scan, 3) integer codes of person, eye and visit.
    covariates
        (scan, covariate), with no intercept.
    least_variance
        A floor for the residual variance.
    """
    missing = np.isnan(values)
    designs = _designs(scans, missing)
    levels = _separable_levels(designs)
    designs = [_Design(d.rows, d.shared[levels], d.gaps) for d in designs]
    fixed = np.column_stack([np.ones(len(values)), covariates])

    start = np.nansum(values, axis=0) / np.maximum((~missing).sum(axis=0), 1)
    residual = strata.to_contrasts(np.where(missing, 0, values - start))
    components = np.zeros((len(levels), len(strata.dimensions)))
    components[-1, -1] = max(np.sum(residual**2) / (~missing).sum(), least_variance)
    coefficients, means = np.zeros(fixed.shape[1]), np.zeros(values.shape[1])
    converged = False
    for iteration in range(_MOST_ITERATIONS):
        variances = components @ strata.from_terms.T
        weights = [np.linalg.inv(np.einsum("lj,lab->jab", variances, d.shared)) for d in designs]
        imputed, deviance = _impute(residual, designs, weights, strata)
        shift, step, precisions = _fixed_effects(residual, fixed, designs, weights, strata)
        residual -= shift
        residual[:, 0] -= fixed @ step
        means, coefficients = means + shift, coefficients + step
        information, moments, misfit = _moments(
            residual, fixed, designs, weights, imputed, precisions, strata
        )
        if converged:
            break
        better = _non_negative(information, moments, strata, least_variance)
        change = (better - components) / (1 if iteration < _FULL_STEPS else 2)
        converged = (abs(change @ strata.from_terms.T) < _TOLERANCE * variances.sum(axis=0)).all()
        components = components + change

    root = np.sqrt(values.shape[1])
    means[0] = coefficients[0]
    every_level = np.full((len(LEVELS), components.shape[1]), np.nan)
    every_level[levels] = components
    return RemlFit(
        components=every_level,
        means=start + strata.to_cells(means[None])[0],
        effects=coefficients[1:] / root,
        effect_covariance=np.linalg.pinv(precisions[1])[1:, 1:] / root**2,
        deviance=deviance + misfit,
        converged=bool(converged),
    )


def _designs(scans: Array, missing: Array) -> list[_Design]:
    order = np.lexsort(scans.T[::-1])
    alike: dict[bytes, list[Array]] = defaultdict(list)
    for rows in np.split(order, np.flatnonzero(np.diff(scans[order, 0])) + 1):
        alike[(scans[rows, None] == scans[rows]).tobytes()].append(rows)
    designs = []
    for people in alike.values():
        own = scans[people[0]].T
        shared = np.array([*(own[:, :, None] == own[:, None, :]), np.eye(len(people[0]))], float)
        patterns: dict[bytes, list[Array]] = defaultdict(list)
        for rows in people:
            if missing[rows].any():
                patterns[missing[rows].tobytes()].append(rows)
        gaps = [(np.array(same), *np.nonzero(missing[same[0]])) for same in patterns.values()]
        designs.append(_Design(np.array(people), shared, gaps))
    return designs


def _separable_levels(designs: list[_Design]) -> list[int]:
    """The indices of the levels whose Z are linearly independent. The scan is always one."""
    shared = np.hstack([design.shared.reshape(len(LEVELS), -1) for design in designs])
    levels = [len(LEVELS) - 1]
    for level in range(len(LEVELS) - 1):
        if np.linalg.matrix_rank(shared[[*levels, level]]) > len(levels):
            levels.append(level)
    return sorted(levels)


def _weighted(residual: Array, weight: Array, strata: Strata) -> Array:
    """V⁻¹ times (person, scan, contrast) residuals."""
    return np.asarray(np.einsum("abc,nbc->nac", weight.T[:, :, strata.of_contrast], residual))


def _impute(
    residual: Array, designs: list[_Design], weights: list[Array], strata: Strata
) -> tuple[list[Array], float]:
    """The E step: move each missing residual, in place, to its conditional mean.

    Returns
    -------
    imputed, deviance
        For each design, what the conditional covariance adds to the (stratum, scan, scan) sums of
        products; and the correction from the complete data's deviance to that of those observed.
    """
    imputed, deviance = [np.zeros(weight.shape) for weight in weights], 0.0
    if not any(design.gaps for design in designs):
        return imputed, deviance
    weighted, change = np.zeros((2, *residual.shape))
    for design, weight in zip(designs, weights, strict=True):
        weighted[design.rows] = _weighted(residual[design.rows], weight, strata)
    weighted = strata.to_cells(weighted)
    for design, weight, extra in zip(designs, weights, imputed, strict=True):
        precision = weight.T @ strata.projectors  # (scan, scan, agreement)
        sums = np.zeros(precision.size)
        for rows, scan, cell in design.gaps:
            pairs = scan[:, None] * len(precision) + scan
            entries = pairs * precision.shape[2] + strata.agreement(cell)
            covariance = np.linalg.inv(precision.ravel()[entries])
            change[rows[:, scan], cell] = weighted[rows[:, scan], cell] @ covariance
            sums += len(rows) * np.bincount(entries.ravel(), covariance.ravel(), len(sums))
            deviance -= len(rows) * np.linalg.slogdet(covariance)[1]
        extra += (sums.reshape(precision.shape) @ strata.projectors.T).T
    residual -= strata.to_contrasts(change)
    return imputed, deviance


def _fixed_effects(
    residual: Array, fixed: Array, designs: list[_Design], weights: list[Array], strata: Strata
) -> tuple[Array, Array, tuple[Array, Array]]:
    """Generalised least squares.

    Returns
    -------
    shift, step, precisions
        Each contrast's mean; the first contrast's coefficients on ``fixed``, which stand in for
        its mean; and the precision of a mean in each stratum, and of those coefficients.
    """
    sums, precision = np.zeros(residual.shape[1]), np.zeros(len(strata.dimensions))
    xwy, xwx = np.zeros(fixed.shape[1]), np.zeros((fixed.shape[1],) * 2)
    for design, weight in zip(designs, weights, strict=True):
        own, x, per_scan = residual[design.rows], fixed[design.rows], weight.sum(axis=2)
        sums += (per_scan[strata.of_contrast].T * own.sum(axis=0)).sum(axis=0)
        precision += len(own) * per_scan.sum(axis=1)
        wx = weight[0] @ x
        xwy += np.einsum("nap,na->p", wx, own[:, :, 0])
        xwx += np.einsum("nap,naq->pq", wx, x)
    shift = sums / precision[strata.of_contrast]
    shift[0] = 0
    return shift, np.linalg.pinv(xwx) @ xwy, (precision, xwx)


def _moments(
    residual: Array,
    fixed: Array,
    designs: list[_Design],
    weights: list[Array],
    imputed: list[Array],
    precisions: tuple[Array, Array],
    strata: Strata,
) -> tuple[Array, Array, float]:
    """Each stratum's normal equations for λ, (level, level) and (level,); and the deviance.

    With W = V⁻¹ they are Σ tr(W Z_l W Z_m) λ_m = Σ tr(W Z_l W (r r' + X Cov(β) X')), over people.
    The term in Cov(β) is what makes this REML, and not maximum likelihood.
    """
    size, (precision, xwx) = strata.dimensions, precisions
    member = np.equal.outer(strata.of_contrast, np.arange(len(size))).astype(float)
    covariance = np.linalg.pinv(xwx)
    information, moments = np.zeros(()), np.zeros(())
    deviance = size[1:] @ np.log(precision[1:]) + np.log(np.linalg.eigvalsh(xwx).clip(1e-300)).sum()
    for design, weight, extra in zip(designs, weights, imputed, strict=True):
        own, x, n = residual[design.rows], fixed[design.rows], len(design.rows)
        products = (np.einsum("nac,nbc->abc", own, own) @ member).T
        deviance += np.sum(weight * products) - n * size @ np.linalg.slogdet(weight)[1]
        products = products + extra
        products[1:] += (n * size / precision)[1:, None, None]
        products[0] += np.einsum("nap,nbp->ab", x @ covariance, x)
        wz = weight[:, None] @ design.shared
        traces = np.einsum("jlab,jmba->jlm", wz, wz)
        information = information + n * size[:, None, None] * traces
        moments = moments + np.einsum("jlab,jba->jl", wz, weight @ products)
    return information, moments, float(deviance)


def _non_negative(information: Array, moments: Array, strata: Strata, least: float) -> Array:
    """Solve the normal equations for θ ≥ 0, with a residual variance of at least ``least``."""
    levels = information.shape[1]
    lower = np.linalg.cholesky(information * (1 + 1e-12 * np.eye(levels)))
    target = np.linalg.solve(lower, moments[:, :, None]).ravel()
    matrix = np.einsum("jlm,jk->jmlk", lower, strata.from_terms).reshape(len(target), -1)
    lengths = np.linalg.norm(matrix, axis=0)
    found = nnls(matrix / lengths, target - least * matrix[:, -1], maxiter=50 * len(target))[0]
    components = found / lengths
    components[-1] += least
    return np.asarray(components.reshape(levels, -1))
