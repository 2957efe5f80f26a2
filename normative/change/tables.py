"""The tables that `progress` returns, put together from each series' results."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from vfcortex.errors import listed
from vfcortex.field.schema import KEYS, MEASURE, PLACE, VISIT
from vfcortex.normative.change import flags
from vfcortex.normative.change.series import Columns
from vfcortex.normative.model.scales import deviation

_KEYS = {
    "events": [*VISIT, *MEASURE, "layout", "date"],
    "trends": ["participant_id", *MEASURE, *PLACE, "per"],
    "field_trends": ["participant_id", *MEASURE, "layout"],
}
_COLUMNS = {
    "change": [
        *("baseline", "change", "limit_worse", "limit_better", "p_worse", "p_better", "streak"),
        *("pattern_change", "pattern_p_worse", "pattern_p_better", "pattern_streak", "censored"),
    ],
    "events": [
        *("n_follow_ups", "n_tested", "n_worse", "n_better", "event"),
        *("pattern_n_tested", "pattern_n_worse", "pattern_n_better", "pattern_event"),
    ],
    "trends": [
        *("n_visits", "intercept", "trend", "lower", "upper", "p_worse", "p_better"),
        "interval_from",
    ],
    "field_trends": [
        *("n_visits", "p_worse", "p_better", "smallest_p", "repeats_in_norms", "limits_from"),
    ],
}


def assemble(
    table: pd.DataFrame, visits: pd.DataFrame, found: Mapping[str, list[Columns]]
) -> dict[str, pd.DataFrame]:
    """``table`` is the sector table, with columns ``role``, ``in_baseline`` and ``normal``."""
    results = {name: _joined(found.get(name, []), names) for name, names in _COLUMNS.items()}
    keyed = {
        name: table[keys].join(results[name], how="right").reset_index(drop=True)
        for name, keys in _KEYS.items()
    }
    flagged = flags.flag_visits(table[table["role"] != "not used"])
    change = _change(table, results["change"], flagged)
    remarks = [*flagged, *_remarks(visits, change, keyed["field_trends"])]
    return {
        "visits": _visits(visits, table),
        "values": _values(table),
        "change": change,
        **keyed,
        "flags": pd.DataFrame(remarks, columns=flags.COLUMNS),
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
        from_normal=relative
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
    kinds: dict[tuple[str, str | None, str], list[str]] = {}
    for person, session, eye, kind, _ in flagged:
        if kind in flags.CONDITIONS:
            for each in [eye] if eye else later["eye"].unique():
                kinds.setdefault((person, session, each), []).append(kind)
    keys = zip(*(later[name].tolist() for name in (*VISIT, "eye")), strict=True)
    change["flag"] = [", ".join(kinds[key]) if key in kinds else None for key in keys]
    return change.reset_index(drop=True)


def _remarks(visits: pd.DataFrame, change: pd.DataFrame, fields: pd.DataFrame) -> list[flags.Flag]:
    """What a reader must know of the analysis as a whole."""
    remarks: list[flags.Flag] = []
    for person, own in visits[visits["ordered_by"] == "label"].groupby("participant_id"):
        order = listed(list(own["session_id"].fillna("no label")), 12)
        words = (
            f"not every visit has a date, so they are ordered by their labels ({order}) "
            "and trends are by visit, not by year"
        )
        remarks.append((person, None, None, "order", words))
    unbacked = fields.loc[
        fields["repeats_in_norms"].isin([False]), ["participant_id", "limits_from"]
    ]
    for person, basis in unbacked.drop_duplicates().to_numpy():
        remarks.append((person, None, None, "limits", basis[0].lower() + basis[1:].rstrip(".")))
    promoted = change.loc[change["not_tested"] == "is baseline", [*VISIT, "eye"]]
    words = "counted in the baseline of measures that have too few usable visits before it"
    for person, session, eye in promoted.drop_duplicates().to_numpy():
        remarks.append((person, session, eye, "baseline", words))
    return [*remarks, *_untested(change)]


def _untested(change: pd.DataFrame) -> Iterator[flags.Flag]:
    """The measures that lack norms or a baseline, wholly at some visit or in some sectors."""
    measures = change.groupby([*VISIT, *MEASURE], dropna=False)
    change = change.assign(whole=measures["p_worse"].transform("count") == 0)
    untested = change[change["not_tested"].isin(["no norms", "no baseline"])]
    for (person, reason, whole), own in untested.groupby(["participant_id", "not_tested", "whole"]):
        found = own[["eye", "area", "metric", "spatial_frequency"]].drop_duplicates().to_numpy()
        names = [" ".join(keys) + ("" if pd.isna(f) else f" at {f:.3g} cpd") for *keys, f in found]
        which, kind = ("the", reason) if whole else ("some", flags.PARTLY_TESTED)
        words = f"{which} values of {listed(names, 3)} have {reason}, and are not tested"
        yield person, None, None, kind, words
