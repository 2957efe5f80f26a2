"""Which of a person's visits serve as the baseline. A treated scan never does."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from vfcortex.errors import InputError, listed, warn
from vfcortex.visit_order import order_visits, parse_dates, treatment_stage

BEFORE_TREATMENT = "before-treatment"
Baseline: TypeAlias = int | str | Sequence[str]


def plan_visits(
    sectors: pd.DataFrame, baseline: Baseline, participants: pd.DataFrame | None
) -> pd.DataFrame:
    """`order_visits`, with each visit's ``treatment_date``, ``treated`` and ``role``.

    ``treated`` is missing where nothing says. ``role`` is ``baseline``, ``follow-up`` or ``not
    used``. People without both a baseline and a later visit are dropped, with a warning.

    Raises
    ------
    InputError
        If that leaves nobody, or the baseline holds a visit after treatment.
    """
    labels = _labels(baseline)
    visits = _with_treatment(order_visits(sectors, first=labels), participants)
    person = visits["participant_id"]
    if isinstance(baseline, int):
        if baseline < 1:
            raise InputError("baseline", f"{baseline} visits were asked for", "Choose 1 or more")
        chosen = visits["visit"] <= baseline
        needed = f"{baseline + 1} or more visits"
    elif labels:
        chosen = visits["session_id"].isin(labels)
        chosen &= chosen.groupby(person).transform("sum") == len(labels)
        needed = f"{listed(labels)} and a later visit"
    else:
        chosen = visits["treated"].isin([False]).astype(bool)
        needed = "a treatment_date in the participants table, and dated visits before and after it"
    later = visits["visit"] > visits["visit"].where(chosen).groupby(person).transform("max")
    followed = later.groupby(person).transform("any")
    if not followed.any():
        raise InputError(
            listed(list(person.unique())) or "the sector table",
            f"nobody has {needed}",
            "Give the tables of all visits, each with its own session_id, and check the baseline",
        )
    if not followed.all():
        warn(f"Left out, for want of {needed}: {listed(list(person[~followed].unique()))}.")
    role = np.select([chosen, later], ["baseline", "follow-up"], "not used")
    return _untreated_baselines(visits.assign(role=role)[followed]).reset_index(drop=True)


def _labels(baseline: Baseline) -> list[str]:
    """The sessions that ``baseline`` names, if it names any."""
    if isinstance(baseline, int):
        return []
    given = [baseline] if isinstance(baseline, str) else list(baseline)
    if given == [BEFORE_TREATMENT]:
        return []
    return sorted({"ses-" + label.removeprefix("ses-") for label in given})


def _with_treatment(visits: pd.DataFrame, participants: pd.DataFrame | None) -> pd.DataFrame:
    dates = pd.Series(None, visits.index, object, "treatment_date")
    if participants is not None and "treatment_date" in participants:
        known = participants.set_index("participant_id")["treatment_date"]
        dates = visits["participant_id"].map(known).rename("treatment_date")
    dates = parse_dates(dates)
    stage = pd.Series(map(treatment_stage, visits["session_id"], visits["date"], dates))
    after = (stage == "after").groupby(visits["participant_id"]).cummax()
    treated = after.astype("boolean").where(after | stage.notna())
    return visits.assign(treatment_date=dates, treated=treated)


def _untreated_baselines(visits: pd.DataFrame) -> pd.DataFrame:
    """Leave out those first scanned after treatment, and refuse any other treated baseline."""
    person, treated = visits["participant_id"], visits["treated"].fillna(False).astype(bool)
    too_late = treated.groupby(person).transform("all")
    if too_late.all():
        raise InputError(
            listed(list(person.unique())),
            "has no visit before treatment, and a treated scan cannot be a baseline",
            "Add the earlier visits, or correct the dates and labels",
        )
    wrong = visits[treated & ~too_late & (visits["role"] == "baseline")]
    if len(wrong):
        name = wrong["participant_id"].iloc[0]
        sessions = listed(list(wrong.loc[wrong["participant_id"] == name, "session_id"]))
        cause = f"{sessions} came after treatment, and a treated scan cannot be in the baseline"
        raise InputError(name, cause, f"Use --baseline {BEFORE_TREATMENT}, or fewer visits")
    if too_late.any():
        names = listed(list(person[too_late].unique()))
        warn(f"Left out, for want of a baseline before treatment: {names}.")
    return visits[~too_late]


def may_join_baseline(visits: pd.DataFrame) -> pd.Series:
    """Which visits are in the baseline, or may replace one that proves unusable."""
    untreated = ~visits["treated"].fillna(visits["treatment_date"].notna()).astype(bool)
    return untreated | (visits["role"] == "baseline")
