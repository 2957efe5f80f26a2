"""What a reader must know before trusting a change, or the lack of one."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from vfcortex.errors import listed, warn
from vfcortex.field.schema import MEASURE, VISIT
from vfcortex.normative.method import ASPECTS

# Circumstances that the method record does not hold, or that make a measure of their own.
CIRCUMSTANCES = ("mapping", "anatomy", "scanner", "site")
# The kinds of flag which mean that a change may not be a change in vision.
CONFOUNDS = (*CIRCUMSTANCES, *ASPECTS)
# The kind of flag for an allowed difference between the baseline and the norms.
NORMS_MISMATCH = "norms"
# The kind for parts of the method that a file does not record, so that they cannot be compared.
UNRECORDED = "unrecorded"
# A few untested sectors are usual, so this kind is recorded without a warning.
PARTLY_TESTED = "partly tested"
# pRF maps gain or lose a sector or two between any two scans. This share is more than that.
NOTABLE_SHARE = 0.15


class Flag(NamedTuple):
    """A row of the flags table. One with no session or no eye concerns them all."""

    participant_id: str
    session_id: str | None
    eye: str | None
    kind: str
    message: str


def flag_unreliable(rows: pd.DataFrame) -> Iterator[Flag]:
    """Each eye that was unreliable at a visit, among rows of a sector table."""
    bad = rows[rows["unreliable"].notna()].drop_duplicates([*VISIT, "eye"])
    for person, session, eye, reason in bad[[*VISIT, "eye", "unreliable"]].to_numpy():
        words = f"unreliable, so left out ({reason.rstrip('.')})"
        yield Flag(person, session if pd.notna(session) else None, eye, "unreliable", words)


def flag_unmapped(events: pd.DataFrame) -> Iterator[Flag]:
    """Sectors that are mapped only at the baseline, or only at a later visit.

    They have no test, yet this is how a pRF map shows blindness and recovery.
    """
    meanings = {
        "vanished": "had a value at the baseline and are now not mapped, so they have no test. "
        "Loss of vision can cause this, and so can loss of signal",
        "appeared": "were not mapped at the baseline and now have a value, so they have no test. "
        "Recovery can cause this",
    }
    for kind, meaning in meanings.items():
        rows = events[events["leading"] & (events[f"n_{kind}"] > 0)]
        rows = rows.assign(count=rows[f"n_{kind}"], total=rows[f"n_{kind}"] + rows["n_tested"])
        rows = rows.assign(minor=rows["count"] < NOTABLE_SHARE * rows["total"])
        rows = rows.sort_values(["minor", "area", "count"], ascending=[True, True, False])
        for row in rows.drop_duplicates([*VISIT, "eye"]).sort_index().to_dict("records"):
            words = f"{row['count']} of {row['total']} sectors of {row['area']} {meaning}"
            session = row["session_id"] if pd.notna(row["session_id"]) else None
            named = PARTLY_TESTED if row["minor"] else kind
            yield Flag(row["participant_id"], session, row["eye"], named, words)


def flag_design(visits: pd.DataFrame, fields: pd.DataFrame) -> Iterator[Flag]:
    """Visits without dates, and limits without repeat visits."""
    for person, own in visits[visits["ordered_by"] == "label"].groupby("participant_id"):
        order = listed(list(own["session_id"].fillna("no label")), 12)
        words = (
            f"not every visit has a date, so they are ordered by their labels ({order}) "
            "and trends are by visit, not by year"
        )
        yield Flag(person, None, None, "order", words)
    unsure = visits["treatment_date"].notna() & visits["treated"].isna()
    for person, session in visits.loc[unsure & (visits["role"] == "baseline"), VISIT].to_numpy():
        words = "in the baseline, though it has no date to show that it came before treatment"
        yield Flag(person, session, None, "baseline", words)
    unbacked = fields[fields["repeats_in_norms"].isin([False])]
    for person, basis in unbacked[["participant_id", "limits_from"]].drop_duplicates().to_numpy():
        yield Flag(person, None, None, "limits", basis[0].lower() + basis[1:].rstrip("."))


def flag_untested(change: pd.DataFrame) -> Iterator[Flag]:
    """Follow-ups that joined the baseline, and measures that lack norms or a baseline."""
    joined = change.loc[change["not_tested"] == "is baseline", [*VISIT, "eye"]]
    words = "counted in the baseline of measures that have too few usable visits before it"
    for person, session, eye in joined.drop_duplicates().to_numpy():
        yield Flag(person, session, eye, "baseline", words)
    measures = change.groupby([*VISIT, *MEASURE], dropna=False)
    change = change.assign(whole=measures["p_worse"].transform("count") == 0)
    untested = change[change["not_tested"].isin(["no norms", "no baseline"])]
    for (person, reason, whole), own in untested.groupby(["participant_id", "not_tested", "whole"]):
        found = own[["eye", "area", "metric", "spatial_frequency"]].drop_duplicates().to_numpy()
        names = [" ".join(keys) + ("" if pd.isna(f) else f" at {f:.3g} cpd") for *keys, f in found]
        which, kind = ("the", reason) if whole else ("some", PARTLY_TESTED)
        words = f"{which} values of {listed(names, 3)} have {reason}, and are not tested"
        yield Flag(person, None, None, kind, words)


def warn_of(flags: pd.DataFrame) -> None:
    """Give one warning for each distinct message in the flags table."""
    for message, own in flags[flags["kind"] != PARTLY_TESTED].groupby("message", sort=False):
        whom = own[[*VISIT, "eye"]].to_numpy().tolist()
        names = [" ".join(part for part in parts if isinstance(part, str)) for parts in whom]
        warn(f"{listed(names, 3)}: {message}.")
