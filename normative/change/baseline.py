"""Which of a person's visits serve as the baseline."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from vfcortex.errors import InputError, listed, warn
from vfcortex.visit_order import parse_dates

BEFORE_TREATMENT = "before-treatment"
Baseline: TypeAlias = int | str | Sequence[str]


def with_treatment(visits: pd.DataFrame, participants: pd.DataFrame | None) -> pd.DataFrame:
    """Add each person's ``treatment_date``, where the participants table has one."""
    dates = pd.Series(None, visits.index, object, "treatment_date")
    if participants is not None and "treatment_date" in participants:
        known = participants.set_index("participant_id")["treatment_date"]
        dates = visits["participant_id"].map(known).rename("treatment_date")
    return visits.assign(treatment_date=parse_dates(dates))


def assign_roles(visits: pd.DataFrame, baseline: Baseline) -> pd.DataFrame:
    """Give each visit a ``role``: ``baseline``, ``follow-up`` or ``not used``.

    People without both a baseline and a later visit are dropped, with a warning.

    Raises
    ------
    InputError
        If that leaves nobody.
    """
    person = visits["participant_id"]
    if isinstance(baseline, int):
        if baseline < 1:
            raise InputError("baseline", f"{baseline} visits were asked for", "Choose 1 or more")
        chosen = visits["visit"] <= baseline
        needed = f"{baseline + 1} or more visits"
    elif baseline in (BEFORE_TREATMENT, [BEFORE_TREATMENT]):
        chosen = visits["date"].dt.normalize() <= visits["treatment_date"]
        chosen &= visits["ordered_by"] == "date"
        needed = "a treatment_date in the participants table, and dated visits before and after it"
    else:
        given = [baseline] if isinstance(baseline, str) else baseline
        labels = sorted({"ses-" + label.removeprefix("ses-") for label in given})
        chosen = visits["session_id"].isin(labels)
        chosen &= chosen.groupby(person).transform("sum") == len(labels)
        needed = f"{listed(labels)} and a later visit"
    last = visits["visit"].where(chosen).groupby(person).transform("max")
    later = visits["visit"] > last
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
    return visits.assign(role=role)[followed].reset_index(drop=True)
