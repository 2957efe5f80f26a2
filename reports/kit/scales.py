"""Scales: from data to a place along an axis, and the ticks to print."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from vfcortex.arrays import Array


@dataclass(frozen=True)
class Scale:
    """An axis. Make one with `linear`, `log`, `dates` or `categories`."""

    low: float
    high: float
    ticks: tuple[tuple[float, str], ...]
    label: str = ""
    kind: Literal["linear", "log", "date"] = "linear"

    def fraction(self, values: Any) -> Array:
        """Where values fall, from 0 at the low end to 1 at the high end; NaN if nowhere."""
        return (_positions(values, self.kind) - self.low) / (self.high - self.low)


def linear(*values: Any, label: str = "", ticks: Sequence[float] | None = None) -> Scale:
    """A scale between round numbers that covers all these numbers and arrays."""
    low, high = _extent(values, "linear")
    if ticks is None:
        rough = (high - low) / 5
        power = 10.0 ** math.floor(math.log10(rough))
        step = power * next(each for each in (1, 2, 5, 10) if each * power >= rough * 0.999)
        first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
        ticks = [index * step for index in range(first, last + 1)]
        low, high = ticks[0], ticks[-1]
    return Scale(low, high, tuple((t, _short(t)) for t in ticks if low <= t <= high), label)


def log(*values: Any, label: str = "", ticks: Sequence[float] | None = None) -> Scale:
    """A logarithmic scale that covers the positive values among these."""
    low, high = _extent(values, "log")
    margin = 0.04 * (high - low)
    low, high = low - margin, high + margin
    if ticks is None:
        steps = (1,) if high - low > 3.5 else (1, 3) if high - low > 1.5 else (1, 2, 5)
        powers = range(math.floor(low), math.ceil(high) + 1)
        ticks = [step * 10.0**power for power in powers for step in steps]
    marks = tuple((math.log10(t), _short(t)) for t in ticks if low <= math.log10(t) <= high)
    return Scale(low, high, marks or ((low + margin, _short(10 ** (low + margin))),), label, "log")


def dates(*values: Any, label: str = "") -> Scale:
    """A scale of dates (ISO text, `datetime.date` or timestamps), with ISO ticks."""
    low, high = _extent(values, "date")
    margin = max(0.05 * (high - low), 1)
    low, high = low - margin, high + margin
    span = high - low
    unit, days = ("Y", 365.25) if span > 1100 else ("M", 30.44) if span > 75 else ("D", 1)
    ends = np.array([math.ceil(low), math.floor(high)], "datetime64[D]").astype(f"M8[{unit}]")
    marks = np.arange(ends[0], ends[1] + np.array(1, f"m8[{unit}]"))
    marks = marks[marks.astype("M8[D]").astype(float) >= low][:: math.ceil(span / days / 6)]
    ticks = tuple((float(mark.astype("M8[D]").astype(float)), str(mark)) for mark in marks)
    return Scale(low, high, ticks, label, "date")


def categories(names: Sequence[object], *, label: str = "", reverse: bool = False) -> Scale:
    """Names at 0, 1, 2 and so on. ``reverse`` puts the first at the top of a vertical axis."""
    ends = (-0.5, max(len(names), 1) - 0.5)
    low, high = ends[::-1] if reverse else ends
    return Scale(low, high, tuple((float(i), str(name)) for i, name in enumerate(names)), label)


def _positions(values: Any, kind: str) -> Array:
    if kind == "date":
        stamps = pd.to_datetime(pd.Series(np.ravel(np.asarray(values, object))), format="ISO8601")
        return np.asarray((stamps - pd.Timestamp(0)) / pd.Timedelta(days=1), float)
    numbers = np.ravel(np.asarray(values, float))
    return np.log10(np.where(numbers > 0, numbers, np.nan)) if kind == "log" else numbers


def _extent(groups: Sequence[Any], kind: str) -> tuple[float, float]:
    values = np.concatenate([np.empty(0), *(_positions(group, kind) for group in groups)])
    values = values[np.isfinite(values)]
    if not values.size:
        return 0.0, 1.0
    low, high = float(values.min()), float(values.max())
    if high - low > 1e-9 * max(abs(low), abs(high), 1e-3):
        return low, high
    margin = (abs(low) * 0.1 or 1.0) if kind == "linear" else 0.3
    return low - margin, high + margin


def _short(value: float) -> str:
    return f"{value + 0.0:g}".replace("-", "−")
