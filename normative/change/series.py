"""One person's values of one measure and layout, followed over their visits."""

from dataclasses import dataclass, replace

import numpy as np

from vfcortex.arrays import Array
from vfcortex.normative.change.comparison import compare
from vfcortex.normative.change.events import LEVEL, field_event, streaks
from vfcortex.normative.change.limits import Limits
from vfcortex.normative.change.trend import fit_trends, permutation_test

# Columns of equal length. "row" is the row of the sector table that gives each entry its keys.
Columns = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Series:
    """Arrays are (visits, sectors) or (visits,), with the visits in order.

    Attributes
    ----------
    rows
        Where each value is in the sector table; -1 if it is not there.
    values
        NaN where a value is missing or unreliable.
    time
        Years, or else the count of visits, from the person's first visit.
    baseline, later
        Which visits are compared.
    """

    rows: Array
    values: Array
    se: Array
    time: Array
    baseline: Array
    later: Array

    def of_sectors(self, columns: list[int]) -> "Series":
        """A copy with these sectors only."""
        rows, values, se = (part[:, columns] for part in (self.rows, self.values, self.se))
        return replace(self, rows=rows, values=values, se=se)


def analyse(series: Series, limits: Limits) -> dict[str, Columns]:
    """The series' entries in the ``change``, ``events``, ``trends`` and ``field_trends`` tables."""
    before, after = series.baseline, series.later
    change = compare(
        limits, series.values[before], series.se[before], series.values[after], series.se[after]
    )
    rows = series.rows[after]
    events = {
        "row": rows.max(axis=1),
        "n_follow_ups": np.isfinite(change["p_worse"]).any(axis=1).cumsum(),
    }
    for kind in ("", "pattern_"):
        worse, better = change[f"{kind}p_worse"], change[f"{kind}p_better"]
        streak, tested = streaks(worse, better), np.isfinite(worse)
        change[f"{kind}streak"] = np.where(tested, streak, np.nan)
        events |= {
            f"{kind}n_tested": tested.sum(axis=1),
            f"{kind}n_worse": (worse < LEVEL).sum(axis=1),
            f"{kind}n_better": (better < LEVEL).sum(axis=1),
            f"{kind}event": np.array(list(map(field_event, streak, tested.sum(axis=1))), object),
        }
    return {
        "change": _where(rows >= 0, {"row": rows, **change}),
        "events": _where(events["row"] >= 0, events),
        **_trends(series, limits),
    }


def _trends(series: Series, limits: Limits) -> dict[str, Columns]:
    used = series.baseline | series.later
    time, values, se = series.time[used], series.values[used], series.se[used]
    count = np.isfinite(values).sum(axis=0)
    level = np.nansum(values, axis=0) / np.maximum(count, 1)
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
