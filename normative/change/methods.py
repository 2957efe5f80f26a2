"""Whether a person's visits were measured alike, and as the controls' were."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.errors import listed
from vfcortex.field.schema import MEASURE, VISIT
from vfcortex.normative.change.flags import CIRCUMSTANCES, NORMS_MISMATCH, UNRECORDED, Flag
from vfcortex.normative.method import ASPECTS, Method, MethodCheck, mismatch_names
from vfcortex.normative.model.measures import TABLE, Measure, completed, indexed
from vfcortex.normative.model.norms import Norms
from vfcortex.normative.scoring.compatibility import compare

# Differences of method between visits that are flagged and not refused, as in release 1.0.0.
ALWAYS_ALLOWED = ("protocol", "radius", "units")
Row = dict[str, Any]


def match_norms(
    baselines: pd.DataFrame, norms: Norms, allow_mismatch: Collection[str]
) -> dict[Measure, Measure]:
    """For each measure in the baseline visits' rows, the norms' measure that gives its limits.

    The two differ only if another viewing or mapping was allowed.

    Raises
    ------
    InputError
        If the norms do not suit the baseline.
    """
    ours = indexed(completed(baselines), TABLE)
    theirs = compare(ours, norms, TABLE, allow_mismatch, scoring=False).index
    pairs = np.unique(np.column_stack([ours.measure, theirs.measure]), axis=0)
    return {ours.measures[i]: theirs.measures[j] for i, j in pairs}


def flag_methods(
    rows: pd.DataFrame,
    norms: Norms,
    matched: Mapping[Measure, Measure],
    allow_mismatch: Collection[str],
) -> list[Flag]:
    """Flag each way in which a visit differs from its person's first, or that from the norms.

    ``rows`` are the reliable rows of a sector table, in the order of the visits. ``matched`` is
    from `match_norms`.

    Raises
    ------
    InputError
        For a difference between visits that moves values and is not allowed.
    """
    allowed = mismatch_names(allow_mismatch) | set(ALWAYS_ALLOWED)
    recorded = [name for name in (*CIRCUMSTANCES, *ASPECTS) if name in rows]
    distinct = rows[list(dict.fromkeys([*VISIT, *MEASURE, *recorded]))].drop_duplicates()
    distinct = distinct.astype(object).where(distinct.notna(), None)
    people: dict[str, list[Row]] = {}
    for row in distinct.to_dict("records"):
        people.setdefault(row["participant_id"], []).append(row)
    flags: list[Flag] = []
    for person, own in people.items():
        check = MethodCheck(allowed)
        flags += _circumstances(own)
        flags += _between_visits(own, check)
        flags += _against_norms(own, norms, matched, check)
        if check.unrecorded:
            words = check.unrecorded[0].lower() + check.unrecorded[1:].rstrip(".")
            flags.append(Flag(person, None, None, UNRECORDED, words))
    return list(dict.fromkeys(flags))


def _circumstances(rows: list[Row]) -> Iterator[Flag]:
    """Each of `CIRCUMSTANCES` that the first visit to record it did not have."""
    first: dict[tuple[str, str | None], tuple[str | None, set[str]]] = {}
    for row in rows:
        for name in CIRCUMSTANCES:
            if row[name] is None:
                continue
            # Each mapping has an anatomy of its own.
            key = name, row["mapping"] if name == "anatomy" else None
            session, had = first.setdefault(key, (row["session_id"], set()))
            if session == row["session_id"]:
                had.add(str(row[name]))
            elif str(row[name]) not in had:
                words = f"the {name} changed from “{listed(sorted(had))}” to “{row[name]}”"
                yield Flag(row["participant_id"], row["session_id"], None, name, words)


def _between_visits(rows: list[Row], check: MethodCheck) -> Iterator[Flag]:
    """Compared measure by measure, because one visit may mix protocols."""
    first: dict[tuple[object, ...], Row] = {}
    for row in rows:
        key = tuple(row[name] for name in MEASURE)
        if key not in first:
            first[key] = row
            continue
        visit = row["participant_id"], row["session_id"]
        source, earliest = " ".join(filter(None, visit)), Method.of(first[key])
        for each in check.compare(Method.of(row), earliest, row["metric"], source, "the baseline"):
            then, now = _text(each.reference), _text(each.found)
            words = f"the {ASPECTS[each.field][1]} changed from “{then}” to “{now}”"
            yield Flag(*visit, row["eye"], each.field, words)
        # What the first visit did not record is taken from the earliest that did.
        first[key] = row | {name: value for name, value in first[key].items() if value is not None}


def _against_norms(
    rows: list[Row], norms: Norms, matched: Mapping[Measure, Measure], check: MethodCheck
) -> Iterator[Flag]:
    """The differences of each measure's first visit, which `match_norms` has allowed."""
    first = {Measure.of(row): row for row in reversed(rows)}
    for measure, row in first.items():
        if measure in matched and (reference := norms.reference(matched[measure])):
            person, method = row["participant_id"], Method.of(row)
            for each in check.compare(method, reference.method, row["metric"], person, "the norms"):
                words = f"the limits of change may not hold, with {each.words('the norms')}"
                yield Flag(person, None, None, NORMS_MISMATCH, words)


def _text(value: str | float) -> str:
    return f"{value:g}" if isinstance(value, float) else value
