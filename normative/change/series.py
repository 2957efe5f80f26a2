"""One person's values of one measure and layout, followed over their visits."""

from dataclasses import dataclass, replace

import numpy as np

from vfcortex.arrays import Array
from vfcortex.normative.change.comparison import compare, mean_over_visits, region_means
from vfcortex.normative.change.events import run_probabilities, streaks
from vfcortex.normative.change.limits import LEVEL, Limits
from vfcortex.normative.change.trend import fit_trends, permutation_test

# Columns of equal length. "row" is the row of the sector table that gives each entry its keys.
Columns = dict[str, Array]
# The whole field, and the sectors that are beyond each limit at the last tested visit.
PARTS = ("field", "worse", "better")


@dataclass(frozen=True, eq=False)
class Series:
    """Arrays are (visits, sectors) or (visits,), with the visits in order.

    Attributes
    ----------
    rows
        Where each value is in the sector table; -1 if it is not there.
    values
        NaN where a value is missing or unreliable.
    unmapped
        Where a reliable visit has no cortex for a sector that was stimulated.
    time
        Years, or else the count of visits, from the person's first visit.
    baseline, later
        Which visits are compared.
    """

    rows: Array
    values: Array
    se: Array
    unmapped: Array
    time: Array
    baseline: Array
    later: Array

    def of_sectors(self, columns: list[int]) -> "Series":
        """A copy with these sectors only."""
        names = ("rows", "values", "se", "unmapped")
        return replace(self, **{name: getattr(self, name)[:, columns] for name in names})


def analyse(series: Series, limits: Limits, layout: str) -> dict[str, Columns]:
    """The series' entries in the ``change``, ``events``, ``course`` and trend tables."""
    before, after = series.baseline, series.later
    measured = series.values[before], series.se[before], series.values[after], series.se[after]
    comparison, rows = compare(limits, *measured), series.rows[after]
    change, has_value = dict(comparison.columns), np.isfinite(series.values)
    had_value = has_value[before].any(axis=0)
    was_unmapped = series.unmapped[before].any(axis=0) & ~had_value
    events = {
        "row": rows.max(axis=1),
        "n_follow_ups": np.isfinite(change["p_worse"]).any(axis=1).cumsum(),
        "n_vanished": (had_value & series.unmapped[after]).sum(axis=1),
        "n_appeared": (was_unmapped & has_value[after]).sum(axis=1),
    }
    for kind, difference in (("", comparison.total), ("pattern_", comparison.pattern)):
        worse, better = change[f"{kind}p_worse"], change[f"{kind}p_better"]
        tested = np.isfinite(worse)
        change[f"{kind}streak"] = np.where(tested, streaks(worse, better), np.nan)
        events |= {
            f"{kind}n_tested": tested.sum(axis=1),
            f"{kind}n_worse": (worse < LEVEL).sum(axis=1),
            f"{kind}n_better": (better < LEVEL).sum(axis=1),
            f"{kind}run_p": run_probabilities(difference, limits, layout),
        }
    return {
        "change": _where(rows >= 0, {"row": rows, **change}),
        "events": _where(events["row"] >= 0, events),
        "course": _course(region_means(limits, *measured, _parts(change)), events["row"]),
        **_trends(series, limits),
    }


def _parts(change: Columns) -> Array:
    """Which sectors are in each of `PARTS`, as (parts, sectors)."""
    tested = np.flatnonzero(np.isfinite(change["streak"]).any(axis=1))
    streak = change["streak"][tested.max(initial=0)]
    return np.array([np.ones(len(streak), bool), streak < 0, streak > 0])


def _course(means: Columns, rows: Array) -> Columns:
    parts, rows = np.broadcast_arrays(np.array(PARTS, object)[:, None], rows)
    return _where(means["n_sectors"] > 0, {"row": rows, "part": parts, **means})


def _trends(series: Series, limits: Limits) -> dict[str, Columns]:
    used = series.baseline | series.later
    time, values, se = series.time[used], series.values[used], series.se[used]
    count = np.isfinite(values).sum(axis=0)
    level = np.nan_to_num(mean_over_visits(values))
    scale = limits.scale(np.fmax.reduce(se, axis=0))
    shared, local = limits.variances(level, se, scale)
    variances = (shared + local) / scale.derivative(level) ** 2
    lines = fit_trends(time, values, variances, limits.df(shared, local).min(axis=0))
    p_worse, p_better, smallest = permutation_test(time, scale.forward(values))
    field = {
        "row": series.rows.max(),
        "n_visits": np.isfinite(values).any(axis=1).sum(),
        "p_worse": p_worse,
        "p_better": p_better,
        "smallest_p": smallest,
        "repeats_in_norms": limits.retest.repeated,
        "limits_from": limits.retest.basis,
    }
    return {
        "trends": _where(count > 1, {"row": series.rows.max(axis=0), **lines}),
        "field_trends": {name: np.array([value]) for name, value in field.items()},
    }


def _where(keep: Array, columns: Columns) -> Columns:
    return {name: column[keep] for name, column in columns.items()}
