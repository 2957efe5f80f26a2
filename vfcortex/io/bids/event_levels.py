"""Frequencies and contrasts that are one value, rounded in different ways."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

LEVELS = ("spatial_frequency", "contrast", "coherence")
# Relative error of a single-precision number that is printed to 8 digits: 0.30000001.
_SINGLE_PRECISION = 2e-7
# No design steps a level by as little as this fraction.
_INDISTINGUISHABLE = 0.005
# Within this fraction, a value that is the other one rounded is the same: 0.17 and 0.167.
_ROUNDING = 0.02


def without_float_error(value: float) -> float:
    """0.3 from 0.30000001. A value that is near no number of three digits is kept."""
    short = float(f"{value:.3g}")
    return short if abs(short - value) <= _SINGLE_PRECISION * abs(value) else value


def merge_rounded(tables: Sequence[pd.DataFrame]) -> list[pd.DataFrame]:
    """Give each level one value in all of some events tables: the commonest.

    In a tie, a frequency takes its shortest form, which is the nominal one, and a contrast its
    longest, which is the least rounded. Contrasts are compared only within a frequency, and
    coherences within a contrast.
    """
    if not tables:
        return []
    levels = pd.concat([table.reindex(columns=list(LEVELS)) for table in tables]).to_numpy(float)
    levels, groups = levels.copy(), np.zeros(len(levels), int)
    for name, values in zip(LEVELS, levels.T, strict=True):
        for group in np.unique(groups):
            rows = (groups == group) & np.isfinite(values)
            found, which, counts = np.unique(values[rows], return_inverse=True, return_counts=True)
            chosen = _representatives(found.tolist(), counts.tolist(), name == "spatial_frequency")
            values[rows] = np.array(chosen)[which]
        pairs = np.column_stack([groups, np.nan_to_num(values, nan=-1)])
        groups = np.unique(pairs, axis=0, return_inverse=True)[1].ravel()
    parts = np.split(levels, np.cumsum([len(table) for table in tables])[:-1])
    return [
        table.assign(**{name: part[:, i] for i, name in enumerate(LEVELS) if name in table})
        for table, part in zip(tables, parts, strict=True)
    ]


def _representatives(values: list[float], counts: list[int], shortest: bool) -> list[float]:
    exact = [without_float_error(value) for value in values]
    kept: list[float] = []
    chosen = {}
    lengths = (_decimals(value) * (1 if shortest else -1) for value in exact)
    for _, _, value in sorted(zip((-n for n in counts), lengths, exact, strict=True)):
        chosen[value] = next((other for other in kept if _same(value, other)), value)
        kept += [value] * (chosen[value] == value)
    return [chosen[value] for value in exact]


def _decimals(value: float) -> int:
    return len(f"{value:.10f}".rstrip("0").partition(".")[2])


def _same(first: float, second: float) -> bool:
    gap, size = abs(first - second), max(abs(first), abs(second))
    if gap > _ROUNDING * size:
        return False
    half_step = 0.5 * 10.0 ** -min(_decimals(first), _decimals(second))
    # Whole numbers are not taken as rounded, or 99% contrast would be 100%.
    return gap <= _INDISTINGUISHABLE * size or gap <= half_step * (1 + 1e-9) < 0.5
