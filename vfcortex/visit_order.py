"""The order of a person's visits, and which side of treatment each lies on.

Progress and trials both follow these rules. Dates decide. Labels decide only where they state an
order, because a wrong guess would report recovery as loss.
"""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from enum import IntEnum
from itertools import combinations
from typing import Any, Literal

import numpy as np
import pandas as pd

from vfcortex.errors import InputError, listed
from vfcortex.field.schema import VISIT

DAYS_A_YEAR = 365.25


class _Stage(IntEnum):
    """What a session's label says of its place in a study. The values are in display order."""

    SCREENING = 0
    BASELINE = 1
    PRE = 2
    ELAPSED = 3
    UNSTATED = 4
    FOLLOW_UP = 5
    POST = 6


_EVENT = r"(op|test|treat(ment)?|tx|rx|dose|dosing|inj(ection)?|surg(ery)?|therapy|gt|drug|scan)?"
# Matched against a label without case or punctuation.
_STAGES = {
    _Stage.SCREENING: re.compile(r"screen(ing)?\d*"),
    _Stage.BASELINE: re.compile(r"(base(line)?|bl|test)\d*"),
    _Stage.PRE: re.compile(rf"(pre|before){_EVENT}\d*"),
    _Stage.FOLLOW_UP: re.compile(r"(followup|fu|retest)\d*"),
    _Stage.POST: re.compile(rf"(post|after){_EVENT}\d*"),
}
_DAYS_IN = {"d": 1.0, "w": 7.0, "m": DAYS_A_YEAR / 12, "y": DAYS_A_YEAR}
_UNIT = r"(days?|d|weeks?|wks?|w|months?|mos?|m|years?|yrs?|y)"
_ELAPSED = re.compile(rf"(?:post{_EVENT}|followup|fu)?(?P<time>{_UNIT}\d+|\d+{_UNIT})")
# A longer number may be a date, and only YYYYMMDD sorts by time.
_NUMBERED = re.compile(r"(?P<stem>\D*)(?P<number>\d{1,4}|(19|20)\d\d(0\d|1[012])[0-3]\d)")


@dataclass(frozen=True)
class _Label:
    """A label's stage, and its ``position`` among labels with the same ``stem``, if it has one."""

    stage: _Stage
    stem: str | None = None
    position: float = 0.0


def _word(label: object) -> str:
    text = label.lower().removeprefix("ses-") if isinstance(label, str) else ""
    # "day-7" may be a week before treatment or a week after, so its hyphen is kept.
    return re.sub(r"[_ ]|(?<!day)-", "", text)


def _parse(label: object) -> _Label:
    word = _word(label)
    if elapsed := _ELAPSED.fullmatch(word):
        unit, count = (re.sub(other, "", elapsed["time"]) for other in (r"\d", r"\D"))
        return _Label(_Stage.ELAPSED, "days", int(count) * _DAYS_IN[unit[0]])
    stage = next((s for s, words in _STAGES.items() if words.fullmatch(word)), _Stage.UNSTATED)
    numbered = _NUMBERED.fullmatch(word)
    if numbered and not re.search(r"-|minus|pre[dwmy]|^(day|week|month)m$", numbered["stem"]):
        return _Label(stage, numbered["stem"], int(numbered["number"]))
    return _Label(stage, None if stage == _Stage.UNSTATED else word)


def _is_earlier(first: _Label, second: _Label) -> bool:
    """Whether the labels themselves say that ``first`` came before ``second``."""
    if first.stem is not None and first.stem == second.stem:
        return first.position < second.position
    if first.stage == _Stage.SCREENING:
        return second.stage > _Stage.SCREENING
    if first.stage == _Stage.BASELINE:
        return second.stage > _Stage.PRE
    return (
        first.stage == _Stage.PRE and second.stage > _Stage.PRE and second.stage != _Stage.UNSTATED
    )


def natural_key(label: object) -> tuple[int, float, list[str | int]]:
    """Sort key for listing labels: ``ses-2`` before ``ses-10``, ``ses-pre`` before ``ses-post``.

    It sorts any labels, so it is no evidence of the order in time. `label_order` is.
    """
    text = label.lower().removeprefix("ses-") if isinstance(label, str) else ""
    parts = [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", text))]
    parsed = _parse(label)
    days = parsed.position if parsed.stage == _Stage.ELAPSED else 0.0
    return parsed.stage if text else -1, days, parts


def label_order(labels: Iterable[Any]) -> list[Any] | None:
    """Session labels from earliest to latest, or None if they do not state their order.

    They state it by numbers after one stem (``V2``, ``V11``), by elapsed times (``week2``,
    ``6mo``), or by stages: screening, then baseline or ``pre``, then follow-up or ``post``.
    """
    ordered = sorted(labels, key=natural_key)
    pairs = combinations(map(_parse, ordered), 2)
    return ordered if all(_is_earlier(*pair) for pair in pairs) else None


def treatment_stage(
    session_id: object, date: Any, treatment_date: Any
) -> Literal["before", "after"] | None:
    """Whether a scan came before or after treatment; None if nothing says.

    A scan on the day of treatment is before it, unless its label says otherwise. A scan that is
    ``after`` must never enter a baseline. Dates are ISO 8601 text, timestamps, or missing.
    """
    label, day = _parse(session_id), None
    if pd.notna(date) and pd.notna(treatment_date):
        day = (pd.Timestamp(date).date() - pd.Timestamp(treatment_date).date()).days
    if day:
        return "after" if day > 0 else "before"
    if label.stage == _Stage.POST or (
        label.stage == _Stage.ELAPSED and "post" in _word(session_id)
    ):
        return "after"
    # Without a treatment, "month6" and "followup" may be visits of a natural history study.
    # Trials call the day of dosing day 1.
    elapsed = label.stage == _Stage.ELAPSED and label.position > 1
    later = elapsed or label.stage == _Stage.FOLLOW_UP
    if later and pd.notna(treatment_date):
        return "after"
    return "before" if day == 0 or label.stage <= _Stage.PRE else None


def order_visits(
    sectors: pd.DataFrame, *, first: Collection[str] = (), strict: bool = True
) -> pd.DataFrame:
    """List each person's visits, earliest first.

    They go by date if every one has a date. Otherwise, and within a day, they go by `label_order`.

    Parameters
    ----------
    sectors
        Any table with ``participant_id``, ``session_id`` and, optionally, ``date`` and ``eye``.
    first
        Sessions that the user named as the baseline. They come first if nothing else says.
    strict
        If false, visits in an unknown order go by `natural_key`, with ``ordered_by`` ``unknown``.

    Returns
    -------
    pandas.DataFrame
        One row a visit: ``participant_id session_id date visit years ordered_by``. ``visit`` counts
        from 1 within a person, ``date`` is a timestamp or missing, ``ordered_by`` is ``date`` or
        ``label``, and ``years`` since the first visit is missing unless it is ``date``.

    Raises
    ------
    InputError
        If the order is unknown, or the labels contradict the dates that some visits have.
    """
    rows = sectors.reindex(columns=[*VISIT, "date", "eye"]).drop_duplicates()
    rows["date"] = parse_dates(rows["date"])
    grouped = rows.groupby(VISIT, dropna=False, sort=False, as_index=False)
    visits = grouped["date"].min()
    eyes: list[set[str]] = [set() for _ in range(len(visits))]
    for visit, eye in zip(grouped.ngroup(), rows["eye"].astype(object).fillna("OU"), strict=True):
        eyes[visit].add(eye)
    # Grouping turns a column with no labels at all into numbers, which would not merge back.
    visits = visits.astype(rows.dtypes[VISIT].to_dict())
    sessions, dates = visits["session_id"].tolist(), visits["date"].tolist()
    people = visits.groupby("participant_id").indices
    order: list[int] = []
    ordered_by: list[str] = []
    for person in sorted(people, key=lambda name: (natural_key(name)[2], name)):
        own = sorted(people[person], key=lambda i: natural_key(sessions[i]))
        dated = all(pd.notna(dates[i]) for i in own)
        if dated:
            own.sort(key=dates.__getitem__)
        elif label_order(sessions[i] for i in own) is None:
            own.sort(key=lambda i: sessions[i] not in first)
        doubt = _doubt([sessions[i] for i in own], [dates[i] for i in own], first)
        doubt = doubt or _tie([(sessions[i], dates[i], eyes[i]) for i in own if dated])
        if doubt and strict:
            remedy = "Give every visit a date, as acq_time in sessions.tsv or date in its table"
            raise InputError(person, f"{doubt}, so the order of visits is unknown", remedy)
        order += own
        ordered_by += ["unknown" if doubt else "date" if dated else "label"] * len(own)
    visits = visits.iloc[order].reset_index(drop=True)
    by_person = visits.groupby("participant_id")
    days = (visits["date"] - by_person["date"].transform("min")).dt.total_seconds() / 86400
    return visits.assign(
        visit=by_person.cumcount() + 1,
        years=(days / DAYS_A_YEAR).where(np.equal(np.array(ordered_by, object), "date")),
        ordered_by=ordered_by,
    )


def _doubt(sessions: list[Any], dates: list[Any], first: Collection[str]) -> str | None:
    """Why one person's visits, as they are now sorted, may be out of order for want of dates."""
    undated = [_name(each) for each, date in zip(sessions, dates, strict=True) if pd.isna(date)]
    if not undated:
        return None
    lacking = f"{listed(undated)} {'has' if len(undated) == 1 else 'have'} no date"
    if label_order(session for session in sessions if session not in first) is None:
        return f"{lacking}, and the labels do not say which came first"
    known = [date for date in dates if pd.notna(date)]
    if known != sorted(known):
        return f"{lacking}, and the other visits' dates do not follow their labels"
    return None


def _tie(visits: list[tuple[Any, pd.Timestamp, set[str]]]) -> str | None:
    """Two of these sessions, dates and eyes that scanned one eye at once, in no stated order."""
    for (one, date, eyes), (other, other_date, other_eyes) in combinations(visits, 2):
        if date == other_date and eyes & other_eyes and label_order([one, other]) is None:
            return f"{_name(one)} and {_name(other)} have the same date and time"
    return None


def _name(session: object) -> str:
    return session if isinstance(session, str) else "a visit with no label"


def parse_dates(dates: pd.Series) -> pd.Series:
    """ISO 8601 dates as timestamps without a time zone. Missing ones stay missing."""
    parsed = pd.to_datetime(dates, format="ISO8601", errors="coerce", utc=True)
    wrong = dates[parsed.isna() & dates.notna()]
    if len(wrong):
        raise InputError(str(dates.name), f"{wrong.iloc[0]!r} is not a date", "Write YYYY-MM-DD")
    return parsed.dt.tz_localize(None)
