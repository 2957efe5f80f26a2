"""A person's perimetry over the period of their visits, paired with the visits point by point."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from vfcortex.errors import warn
from vfcortex.field import grid
from vfcortex.io.perimetry.exam import Exam, at_blind_spot

# Exams this far outside the visits' period are still shown: one usual interval between visits.
SHOWN_WITHIN = pd.Timedelta(days=183)
# An exam stands for a visit that is no further from it than half of that interval.
PAIRED_WITHIN = SHOWN_WITHIN / 2
_COLUMNS = [
    *("participant_id", "exam", "eye", "date", "device", "pattern", "md", "mean_sensitivity"),
    *("x", "y", "sensitivity", "seen", "total_deviation", "simulated"),
]
_PAIRING = ["session_id", "layout", "sector", "sensitivity_change"]


def exams_in_period(
    exams: Mapping[str, Sequence[Exam]], visits: pd.DataFrame, change: pd.DataFrame
) -> pd.DataFrame:
    """One row for each point of each exam that lies within `SHOWN_WITHIN` of the visits' period.

    ``session_id``, ``layout`` and ``sector`` give a point's counterpart in the ``change`` table.
    """
    tables = []
    for person, own_visits in visits.groupby("participant_id", sort=False):
        own, dates = exams.get(person, ()), own_visits["date"]
        dated = [(pd.Timestamp(exam.date), exam) for exam in own if exam.date]
        # A comparison with a missing date is false, so undated visits exclude nothing.
        kept = [
            exam
            for date, exam in sorted(dated, key=lambda pair: pair[0])
            if not (date < dates.min() - SHOWN_WITHIN or date > dates.max() + SHOWN_WITHIN)
        ]
        if len(kept) < len(own):
            warn(
                f"{person}: {len(own) - len(kept)} of {len(own)} perimetry exams are not shown, "
                "being undated or more than six months outside the period of the visits."
            )
        if kept:
            tested = change[(change["participant_id"] == person) & change["change"].notna()]
            at_points = bool((tested["layout"] == "24-2-points").any())
            points = [_points(person, exam, own_visits, at_points) for exam in kept]
            tables.append(_with_change(pd.concat(points, ignore_index=True)))
    columns = [*_COLUMNS, *_PAIRING]
    return (
        pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)
    )


def _points(person: str, exam: Exam, visits: pd.DataFrame, at_points: bool) -> pd.DataFrame:
    seeing = ~at_blind_spot(exam.x, exam.y, exam.eye)
    facts = (person, exam.name, exam.eye, exam.date, exam.device or "not stated", exam.pattern)
    indices = (exam.indices.get("md", np.nan), pd.Series(exam.sensitivity[seeing]).mean())
    points = (exam.x, exam.y, exam.sensitivity, exam.seen, exam.total_deviation, exam.simulated)
    pattern = "10-2" if exam.pattern == "10-2" else "24-2"
    names = {tuple(at): grid.point_name(*at) for at in grid.points(exam.eye, pattern)}
    sector = [names.get(at) for at in zip(exam.x.round(), exam.y.round(), strict=True)]
    return pd.DataFrame(dict(zip(_COLUMNS, (*facts, *indices, *points), strict=True))).assign(
        layout=f"{pattern}-points" if at_points or pattern == "10-2" else "24-2",
        sector=pd.Series(sector, dtype=object).where(seeing, None),
        **_nearest_visit(pd.Timestamp(exam.date), visits),
    )


def _nearest_visit(date: pd.Timestamp, visits: pd.DataFrame) -> dict[str, str | None]:
    """The session and role of the visit that an exam stands for, on its own side of treatment."""
    treatment, days = visits["treatment_date"], visits["date"].dt.normalize()
    gaps = (days - date).abs()[(days > treatment) == (date > treatment)]
    gaps = gaps[gaps <= PAIRED_WITHIN]
    names = ["session_id", "role"]
    return dict(visits.loc[gaps.idxmin(), names]) if len(gaps) else dict.fromkeys(names)


def _with_change(points: pd.DataFrame) -> pd.DataFrame:
    """Add each follow-up's change from the baseline's exams. Devices are never mixed."""
    same_point = [points[name] for name in ("eye", "device", "pattern", "x", "y")]
    before = points["sensitivity"].where(points["role"] == "baseline")
    change = points["sensitivity"] - before.groupby(same_point, dropna=False).transform("mean")
    return points.assign(sensitivity_change=change.where(points["role"] == "follow-up"))
