"""The repeated-measures linear model, which serves both the cohort and the single participant.

statsmodels' ``AnovaRM`` has neither the Greenhouse-Geisser correction nor between-subject terms,
and its ``MixedLM`` has no small-sample F tests. The tests check this against R's afex and lme4.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import combinations

import numpy as np
from scipy import linalg, stats

from vfcortex.arrays import Array
from vfcortex.models.holm import holm

# One row of a result table.
Row = dict[str, object]
CONFIDENCE = 0.95
ANOVA_COLUMNS = ["effect", "f", "df1", "df2", "epsilon", "p", "p_uncorrected", "partial_eta2"]
CONTRAST_COLUMNS = [
    "family",
    "contrast",
    "estimate",
    "se",
    "lower",
    "upper",
    "t",
    "df",
    "p",
    "p_holm",
]


def anova(
    values: Array, within: Sequence[str], between: Mapping[str, Array] | None = None
) -> list[Row]:
    """Type III F tests, with the Greenhouse-Geisser correction.

    Parameters
    ----------
    values
        Shape (subjects, levels of the first within factor, levels of the second, ...).
    within
        The factors' names. A factor with one level has no effects.
    between
        Each between-subject term's columns, shape (subjects, columns), coded to sum to zero.

    Returns
    -------
    list of dict
        `ANOVA_COLUMNS` for each effect. ``df1``, ``df2`` and ``p`` are corrected.
    """
    n, levels = len(values), values.shape[1:]
    terms = {"": np.ones((n, 1)), **(between or {})}
    design = np.hstack(list(terms.values()))
    owner = np.repeat(list(terms), [columns.shape[1] for columns in terms.values()])
    unscaled = np.linalg.inv(design.T @ design)
    varying = [axis for axis, count in enumerate(levels) if count > 1]
    rows: list[Row] = []
    for axes in (c for size in range(len(varying) + 1) for c in combinations(varying, size)):
        bases = [
            linalg.helmert(count).T if axis in axes else np.full((count, 1), count**-0.5)
            for axis, count in enumerate(levels)
        ]
        scores = values.reshape(n, -1) @ reduce(np.kron, bases)
        beta = unscaled @ design.T @ scores
        residuals = scores - design @ beta
        for term in terms:
            if effect := ":".join([*(within[axis] for axis in axes), *filter(None, [term])]):
                own = owner == term
                explained = np.sum(beta[own] * np.linalg.solve(unscaled[own][:, own], beta[own]))
                test = _f_test(explained, int(own.sum()), residuals, n - design.shape[1], values)
                rows.append({"effect": effect, **test})
    return rows


def _f_test(explained: float, df1: int, residuals: Array, df2: int, values: Array) -> Row:
    """``residuals`` are (subjects, contrasts), and ε = tr(S)² / (contrasts · tr(S²))."""
    error, n_contrasts = np.sum(residuals**2), residuals.shape[1]
    if _is_rounding(error, values):
        return {}
    epsilon = error**2 / (n_contrasts * np.sum((residuals.T @ residuals) ** 2))
    f = explained / df1 / (error / df2)
    return {
        "f": f,
        "df1": df1 * n_contrasts * epsilon,
        "df2": df2 * n_contrasts * epsilon,
        "epsilon": epsilon,
        "p": stats.f.sf(f, df1 * n_contrasts * epsilon, df2 * n_contrasts * epsilon),
        "p_uncorrected": stats.f.sf(f, df1 * n_contrasts, df2 * n_contrasts),
        "partial_eta2": explained / (explained + error),
    }


def _is_rounding(sum_of_squares: float, values: Array) -> bool:
    """Whether scatter is no more than floating-point error, which no test should rest on."""
    return bool(sum_of_squares <= 1e-20 * np.sum(values**2))


def contrast(values: Array, design: Array | None = None, weights: Array | None = None) -> Row:
    """Two-sided t test of ``weights @ beta`` in ``values = design @ beta``, or of the mean."""
    design = np.ones((len(values), 1)) if design is None else design
    weights = np.ones(1) if weights is None else weights
    unscaled = np.linalg.inv(design.T @ design)
    beta = unscaled @ design.T @ values
    estimate, df = weights @ beta, len(values) - len(beta)
    error = np.sum((values - design @ beta) ** 2)
    if _is_rounding(error, values):
        return {"estimate": estimate, "df": df, "p": np.nan}
    se = np.sqrt(error / df * weights @ unscaled @ weights)
    reach = stats.t.ppf((1 + CONFIDENCE) / 2, df) * se
    return {
        "estimate": estimate,
        "se": se,
        "lower": estimate - reach,
        "upper": estimate + reach,
        "t": estimate / se,
        "df": df,
        "p": 2 * stats.t.sf(abs(estimate / se), df),
    }


def family(name: str, tests: Mapping[str, Row]) -> list[Row]:
    """Rows of `CONTRAST_COLUMNS` for tests that are corrected together."""
    adjusted = holm(np.array([test["p"] for test in tests.values()], float))
    return [
        {"family": name, "contrast": label, **test, "p_holm": p}
        for (label, test), p in zip(tests.items(), adjusted, strict=True)
    ]
