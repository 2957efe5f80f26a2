"""Least-squares analyses of one visit, and the form that every analysis's answer takes."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from vfcortex.arrays import Array

MIN_PER_ARM = 2  # participants; one alone says nothing of the arm's variance


class NotEstimable(ValueError):
    """The data cannot support an analysis. The message says why, and goes in the report."""


@dataclass(frozen=True)
class Estimate:
    """An estimate that, less its true value and over ``se``, follows a t distribution."""

    value: float
    se: float
    df: float

    @property
    def p(self) -> float:
        """Two-sided, against zero."""
        return float(2 * stdtr(self.df, -abs(self.value / self.se)))

    def interval(self, alpha: float = 0.05) -> tuple[float, float]:
        half = float(stdtrit(self.df, 1 - alpha / 2)) * self.se
        return self.value - half, self.value + half


@dataclass(frozen=True)
class LinearFit:
    """Coefficients, shape (p,), their covariance, and the residual degrees of freedom."""

    coefficients: Array
    covariance: Array
    df: int

    def contrast(self, weights: Array) -> Estimate:
        se = np.sqrt(weights @ self.covariance @ weights)
        return Estimate(float(weights @ self.coefficients), float(se), self.df)


def least_squares(y: Array, design: Array) -> LinearFit:
    """Fit ``y``, shape (n,), by ``design``, shape (n, p)."""
    df = len(y) - design.shape[1]
    if df < 1:
        raise NotEstimable("too few participants have a value")
    coefficients, _, rank, _ = np.linalg.lstsq(design, y, rcond=1e-9)
    if rank < design.shape[1]:
        raise NotEstimable("the effect cannot be told apart from the baseline or a covariate")
    variance = np.sum((y - design @ coefficients) ** 2) / df
    if variance <= 1e-16 * np.mean(y**2) + 1e-24:
        raise NotEstimable("the values do not vary, as when all are at the floor")
    return LinearFit(coefficients, variance * np.linalg.inv(design.T @ design), df)


def arm_design(arm: Array, n_arms: int, covariates: Array) -> Array:
    """A column for each arm, then each covariate that adds something.

    ``arm`` numbers the arms from 0, shape (n,). With ``covariates``, shape (n, k), centred, the
    first coefficients are the arms' adjusted means.
    """
    if np.bincount(arm, minlength=n_arms).min() < MIN_PER_ARM:
        raise NotEstimable(f"an arm has fewer than {MIN_PER_ARM} participants with a value")
    return np.column_stack([np.eye(n_arms)[arm], independent_columns(covariates)])


def independent_columns(covariates: Array) -> Array:
    """The columns of (n, k) that a constant and the earlier ones do not explain, scaled to 1."""
    # A site that nobody here attended, or baselines that are all at the floor, explain nothing.
    kept = np.ones((len(covariates), 1))
    for column in covariates.T:
        size = np.abs(column).max()
        if size > 1e-12:
            wider = np.column_stack([kept, column / size])
            if np.linalg.matrix_rank(wider, rtol=1e-9) == wider.shape[1]:
                kept = wider
    return kept[:, 1:]


def ancova(change: Array, arm: Array, n_arms: int, covariates: Array) -> LinearFit:
    """Fit change, shape (n,) with NaN for missing, by arm and covariates, the baseline among them.

    The first ``n_arms`` coefficients are the arms' mean changes at the mean of the covariates.
    """
    seen = ~np.isnan(change)
    if not seen.any():
        raise NotEstimable("nobody has a value")
    centred = covariates[seen] - covariates[seen].mean(axis=0)
    return least_squares(change[seen], arm_design(arm[seen], n_arms, centred))


def paired(difference: Array, baseline_difference: Array | None = None) -> Estimate:
    """The mean of within-person differences, shape (n,) with NaN for missing.

    Given ``baseline_difference``, it is the difference expected in two eyes that start equal.
    """
    seen = ~np.isnan(difference)
    design = np.ones((seen.sum(), 1))
    if baseline_difference is not None and np.any(baseline_difference[seen]):
        design = np.column_stack([design, baseline_difference[seen]])
    return least_squares(difference[seen], design).contrast(np.eye(design.shape[1])[0])
