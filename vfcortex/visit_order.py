"""The order of each person's visits."""

import re

import numpy as np
import pandas as pd

from vfcortex.errors import InputError, listed
from vfcortex.field.schema import VISIT

DAYS_A_YEAR = 365.25

# The alphabet puts "post" before "pre", "retest" before "test" and "month6" before "week2".
_EARLY = (
    re.compile(r"screen(ing)?\d*"),
    re.compile(r"(base(line)?|bl|before|test|pre(op|test|treatment|tx|dose)?)\d*"),
)
_DAYS = {"d": 1.0, "w": 7.0, "m": DAYS_A_YEAR / 12, "y": DAYS_A_YEAR}
_UNIT = r"(days?|d|weeks?|wks?|w|months?|mos?|m|years?|yrs?|y)"
_ELAPSED = re.compile(rf"(?:post)?(?:{_UNIT}(\d+)|(\d+){_UNIT})")


def natural_key(label: object) -> tuple[int, float, list[str | int]]:
    """Sort key for a session label: ``ses-2`` before ``ses-10``, ``ses-pre`` before ``ses-post``.

    Screening and baseline labels come first, then elapsed times such as ``week2`` and ``6mo``,
    then the rest, with their numbers compared as numbers.
    """
    text = label.lower().removeprefix("ses-") if isinstance(label, str) else ""
    parts = [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", text))]
    word = re.sub(r"[-_ ]", "", text)
    for stage, pattern in enumerate(_EARLY):
        if not word or pattern.fullmatch(word):
            return stage, 0.0, parts
    if elapsed := _ELAPSED.fullmatch(word):
        unit, count = elapsed[1] or elapsed[4], elapsed[2] or elapsed[3]
        return len(_EARLY), int(count) * _DAYS[unit[0]], parts
    return len(_EARLY) + 1, 0.0, parts


def order_visits(sectors: pd.DataFrame) -> pd.DataFrame:
    """List each person's visits, earliest first.

    A person's visits go by date if every one has a date, and otherwise by `natural_key`.

    Parameters
    ----------
    sectors
        Any table with ``participant_id``, ``session_id`` and, optionally, ``date``.

    Returns
    -------
    pandas.DataFrame
        One row a visit: ``participant_id session_id date visit years ordered_by``. ``visit`` counts
        from 1 within a person, ``date`` is a timestamp or missing, ``ordered_by`` is ``date`` or
        ``label``, and ``years`` since the first visit is missing unless it is ``date``.

    Raises
    ------
    InputError
        If some visits lack a date and the labels contradict the dates of the others.
    """
    rows = sectors.reindex(columns=[*VISIT, "date"]).drop_duplicates()
    rows["date"] = parse_dates(rows["date"])
    visits = rows.groupby(VISIT, dropna=False, sort=False, as_index=False)["date"].min()
    # Grouping turns a column with no labels at all into numbers, which would not merge back.
    visits = visits.astype(rows.dtypes[VISIT].to_dict())
    keys = [
        (natural_key(person)[2], person, natural_key(session))
        for person, session in zip(visits["participant_id"], visits["session_id"], strict=True)
    ]
    visits = visits.iloc[sorted(range(len(keys)), key=keys.__getitem__)].reset_index(drop=True)

    person = visits["participant_id"]
    dated = visits["date"].notna().groupby(person).transform("all")
    backwards = ~dated & (visits["date"] < visits["date"].groupby(person).cummax())
    if backwards.any():
        name = person[backwards].iloc[0]
        undated = visits["session_id"][(person == name) & visits["date"].isna()]
        raise InputError(
            name,
            f"{listed(list(undated))} has no date, and the other visits' dates do not follow "
            "their labels, so the order of visits is unknown",
            "Give every visit a date",
        )
    years = (visits["date"] - visits["date"].groupby(person).transform("min")).dt.total_seconds()
    years = (years / 86400 / DAYS_A_YEAR).where(dated)
    visits = visits.assign(years=years, ordered_by=np.where(dated, "date", "label"))
    visits = visits.iloc[np.lexsort((years.fillna(0.0), pd.factorize(person)[0]))]
    visits.insert(3, "visit", visits.groupby("participant_id").cumcount() + 1)
    return visits.reset_index(drop=True)


def parse_dates(dates: pd.Series) -> pd.Series:
    """ISO 8601 dates as timestamps without a time zone. Missing ones stay missing."""
    parsed = pd.to_datetime(dates, format="ISO8601", errors="coerce", utc=True)
    wrong = dates[parsed.isna() & dates.notna()]
    if len(wrong):
        raise InputError(str(dates.name), f"{wrong.iloc[0]!r} is not a date", "Write YYYY-MM-DD")
    return parsed.dt.tz_localize(None)
