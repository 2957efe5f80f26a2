"""A person's perimetry over the period of their visits."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from vfcortex.errors import warn
from vfcortex.io.perimetry.exam import Exam, at_blind_spot

_MARGIN = pd.Timedelta(days=183)
_COLUMNS = [
    *("participant_id", "exam", "eye", "date", "device", "pattern", "md", "mean_sensitivity"),
    *("x", "y", "sensitivity", "seen", "total_deviation", "simulated"),
]


def exams_in_period(exams: Mapping[str, Sequence[Exam]], visits: pd.DataFrame) -> pd.DataFrame:
    """One row a point, for exams from six months before the first visit to six after the last."""
    tables = []
    for person, dates in visits.groupby("participant_id", sort=False)["date"]:
        own = exams.get(person, ())
        dated = [(pd.Timestamp(exam.date), exam) for exam in own if exam.date]
        # A comparison with a missing date is false, so undated visits exclude nothing.
        kept = [
            exam
            for date, exam in sorted(dated, key=lambda pair: pair[0])
            if not (date < dates.min() - _MARGIN or date > dates.max() + _MARGIN)
        ]
        if len(kept) < len(own):
            warn(
                f"{person}: {len(own) - len(kept)} of {len(own)} perimetry exams are not shown, "
                "being undated or more than six months outside the period of the visits."
            )
        tables += [_points(person, exam) for exam in kept]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=_COLUMNS)


def _points(person: str, exam: Exam) -> pd.DataFrame:
    seeing = pd.Series(exam.sensitivity[~at_blind_spot(exam.x, exam.y, exam.eye)])
    facts = (person, exam.name, exam.eye, exam.date, exam.device or "not stated", exam.pattern)
    indices = (exam.indices.get("md", np.nan), seeing.mean())
    points = (exam.x, exam.y, exam.sensitivity, exam.seen, exam.total_deviation, exam.simulated)
    return pd.DataFrame(dict(zip(_COLUMNS, (*facts, *indices, *points), strict=True)))
