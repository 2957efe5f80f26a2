"""How reports name measures, and choose among many."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from vfcortex.reports.kit.text import MISSING, number

T = TypeVar("T")

METRIC_NAMES = {
    "slope": "Contrast response",
    "auc": "Area under the CSF",
    "sfp": "Peak of the CSF",
    "psft_peak": "Preferred frequency",
    "responsive": "Responsive share",
}


def measure_name(metric: str, frequency: float = np.nan) -> str:
    """``Contrast response, 0.3 cpd``."""
    name = METRIC_NAMES.get(metric, metric)
    return name if pd.isna(frequency) else f"{name}, {frequency:.3g} cpd"


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most this many items, evenly spaced from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[round(place)] for place in places]


def leading_area(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of V1, where there are any. Other areas are in the tables only."""
    return table[table["area"] == min(table["area"].unique(), default=None)]


def rows_of(table: pd.DataFrame, keys: Mapping[str, Any]) -> pd.DataFrame:
    """The rows that have these values. A missing value matches a missing value."""
    keep = np.ones(len(table), bool)
    for name, value in keys.items():
        same = table[name].isna() if pd.isna(value) else table[name] == value
        keep &= same.to_numpy(bool, na_value=False)
    return table[keep]


def interval(low: Any, high: Any, digits: int = 2) -> str:
    """``−0.12 to 0.40``."""
    return MISSING if pd.isna(low) else f"{number(low, digits)} to {number(high, digits)}"


def with_interval(value: Any, low: Any, high: Any) -> str:
    """``0.14 (−0.12 to 0.40)``, less whatever is missing."""
    known = pd.notna(value) and pd.notna(low)
    return f"{number(value, 2)} ({interval(low, high)})" if known else number(value, 2)
