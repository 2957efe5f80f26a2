"""Differences between visits that could pass for a change in vision."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from vfcortex.errors import listed

COLUMNS = ["participant_id", "session_id", "eye", "kind", "message"]
Flag = tuple[str, str | None, str | None, str, str]
Record = dict[str, Any]

_STIMULUS = ["eye", "metric", "spatial_frequency"]
# What is compared, and within what. One visit may use a different protocol for each measure.
_COMPARED = {
    "mapping": [],
    "anatomy": ["mapping"],
    "scanner": [],
    "site": [],
    "protocol": _STIMULUS,
    "stimulus_radius": _STIMULUS,
    "units": _STIMULUS,
}
CONDITIONS = tuple(_COMPARED)
# A few untested sectors are usual, so this kind is recorded without a warning.
PARTLY_TESTED = "partly tested"


def flag_visits(rows: pd.DataFrame) -> list[Flag]:
    """Flag unreliable visits, and each visit that was not measured as its person's first was.

    ``rows`` of a sector table must be in the order of the visits. Flags hold `COLUMNS`.
    """
    columns = ["participant_id", "session_id", "unreliable", *_STIMULUS, *_COMPARED]
    rows = rows[columns].drop_duplicates().astype(object)
    people: dict[str, list[Record]] = {}
    for record in rows.where(rows.notna(), None).to_dict("records"):
        people.setdefault(record["participant_id"], []).append(record)
    flags: dict[tuple[object, ...], Flag] = {}
    for records in people.values():
        for flag in _flags(records):
            flags.setdefault(flag[:4], flag)
    return list(flags.values())


def _flags(records: list[Record]) -> Iterator[Flag]:
    # For each condition, the visit that first recorded it, and what that visit used.
    first: dict[tuple[object, ...], tuple[str | None, set[object]]] = {}
    for record in records:
        visit = record["participant_id"], record["session_id"]
        if reason := record["unreliable"]:
            yield (
                *visit,
                record["eye"],
                "unreliable",
                f"unreliable, so left out ({reason.rstrip('.')})",
            )
            continue
        for name, within in _COMPARED.items():
            if (now := record[name]) is None:
                continue
            key = (name, *(record[column] for column in within))
            session, used = first.setdefault(key, (record["session_id"], set()))
            if session == record["session_id"]:
                used.add(now)
            elif now not in used:
                before = listed(sorted(map(str, used)))
                words = f"the {name.replace('_', ' ')} changed from “{before}” to “{now}”"
                yield *visit, record["eye"] if "eye" in within else None, name, words
