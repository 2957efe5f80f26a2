"""The tables that `progress` returns, put together from each series' results."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from vfcortex.field.schema import KEYS, MEASURE, PLACE, VISIT
from vfcortex.normative.change import flags
from vfcortex.normative.change.comparison import RESPONSE_TO_NOISE
from vfcortex.normative.change.events import RUN_LENGTHS
from vfcortex.normative.change.findings import conclude
from vfcortex.normative.change.series import Columns
from vfcortex.normative.model.scales import deviation

_KEYS = {
    "events": [*VISIT, *MEASURE, "layout", "date", "visit"],
    "course": [*VISIT, *MEASURE, "layout"],
    "trends": ["participant_id", *MEASURE, *PLACE, "per"],
    "field_trends": ["participant_id", *MEASURE, "layout"],
}
_EVENTS = [
    *("n_follow_ups", "n_tested", "n_worse", "n_better", "event"),
    *("pattern_n_tested", "pattern_n_worse", "pattern_n_better", "pattern_event"),
    *("leading", "n_vanished", "n_appeared"),
]
# What each series gives for each table.
_COLUMNS = {
    "change": [
        *("baseline", "change", "limit_worse", "limit_better", "p_worse", "p_better", "streak"),
        *("pattern_change", "pattern_p_worse", "pattern_p_better", "pattern_streak", "censored"),
    ],
    "events": [name for name in _EVENTS if name not in ("event", "pattern_event", "leading")],
    "course": ["part", "n_sectors", "normal", "baseline", "value", "lower", "upper"],
    "trends": [
        *("n_visits", "intercept", "trend", "lower", "upper", "p_worse", "p_better"),
        "interval_from",
    ],
    "field_trends": [
        *("n_visits", "p_worse", "p_better", "smallest_p", "repeats_in_norms", "limits_from"),
    ],
}


def assemble(
    table: pd.DataFrame,
    visits: pd.DataFrame,
    found: Mapping[str, list[Columns]],
    flagged: list[flags.Flag],
) -> dict[str, pd.DataFrame]:
    """``table`` is the sector table, with columns ``role``, ``in_baseline`` and ``normal``."""
    results = {name: _joined(found.get(name, []), names) for name, names in _COLUMNS.items()}
    keyed = {
        name: pd.concat([table[keys].loc[results[name].index], results[name]], axis=1)
        for name, keys in _KEYS.items()
    }
    keyed = {name: each.reset_index(drop=True) for name, each in keyed.items()}
    no_runs = np.empty((0, 2, len(RUN_LENGTHS)))
    total, pattern = (
        np.concatenate([no_runs, *(part[name] for part in found.get("events", []))])
        for name in ("run_p", "pattern_run_p")
    )
    keyed |= conclude(keyed["events"], total, pattern)
    keyed["events"] = keyed["events"][[*_KEYS["events"][:-1], *_EVENTS]]
    change = _change(table, results["change"], flagged)
    remarks = [
        *flags.flag_unmapped(keyed["events"]),
        *flagged,
        *flags.flag_design(visits, keyed["field_trends"]),
        *flags.flag_untested(change),
    ]
    return {
        "visits": _visits(visits, table),
        "values": _values(table),
        "change": change,
        **keyed,
        "flags": pd.DataFrame(remarks, columns=flags.Flag._fields),
    }


def _joined(parts: list[Columns], names: list[str]) -> pd.DataFrame:
    """Indexed by the sector table's rows."""
    columns = {
        name: np.concatenate([part[name] for part in parts] or [np.empty(0)])
        for name in ("row", *names)
    }
    return pd.DataFrame(columns, columns.pop("row").astype(int), names)


def _visits(visits: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    simulated = table.loc[table["simulated"], "participant_id"].unique()
    return visits.assign(
        date=visits["date"].dt.strftime("%Y-%m-%d"),
        treatment_date=visits["treatment_date"].dt.strftime("%Y-%m-%d"),
        simulated=visits["participant_id"].isin(simulated),
    )


def _values(table: pd.DataFrame) -> pd.DataFrame:
    relative = np.full(len(table), np.nan)
    value, normal = (table[name].to_numpy(float) for name in ("value", "normal"))
    for metric, rows in table.groupby("metric").indices.items():
        relative[rows] = deviation(metric, value[rows], normal[rows])
    context = ["status", "dropout", "stimulus_radius", "unreliable"]
    return table[[*KEYS, "visit", "time", "value", "se", "normal", *context]].assign(
        from_normal=relative,
        # A silent sector is no defect where a healthy response would be lost in the noise too.
        informative=~(normal <= RESPONSE_TO_NOISE * table["se"]),
    )


def _change(table: pd.DataFrame, tests: pd.DataFrame, flagged: list[flags.Flag]) -> pd.DataFrame:
    """Every row of every follow-up visit, with the reason wherever there is no test."""
    later = table[table["role"] == "follow-up"]
    change = later[[*KEYS, "date", "status", "value"]].join(tests)
    change["censored"] = change["censored"].astype("boolean").where(change["change"].notna())
    reasons = {
        "unreliable": later["unreliable"].notna(),
        "no value": later["value"].isna(),
        "no norms": later["normal"].isna(),
        "is baseline": later["in_baseline"],
        "no baseline": change["p_worse"].isna(),
    }
    change["not_tested"] = pd.Series(
        np.select(list(reasons.values()), list(reasons), ""), later.index
    ).replace("", None)
    kinds: dict[tuple[str, str | None, str], dict[str, None]] = {}
    for person, session, eye, kind, _ in flagged:
        if kind in flags.CONFOUNDS:
            for each in [eye] if eye else later["eye"].unique():
                kinds.setdefault((person, session, each), {})[kind] = None
    keys = zip(*(later[name].tolist() for name in (*VISIT, "eye")), strict=True)
    change["flag"] = [", ".join(kinds[key]) if key in kinds else None for key in keys]
    return change.reset_index(drop=True)
