"""One conclusion for each eye, with the chance of a false alarm shared over all that was tested.

A visit has dozens of measures and layouts, and one of them would often pass its own test by chance.
So the eye is tested first, in each direction, by weighted Bonferroni. Only if it has changed does a
measure and layout report its own event, as in Fisher's protected test.
"""

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.field.schema import MEASURE, VISIT

# For each direction, so that 5% of stable patients have confirmed change in either eye at most.
FALSE_ALARM = 0.025
# The share of that for V1's slopes and AUC, which the report shows. All measures share the rest.
LEADING_SHARE = 0.8
# Best first. Sectors carry the findings, because the atlas places single points too loosely.
LEADING_LAYOUTS = (
    *("ring-quadrant", "ring-wedge", "quadrant", "wedge", "ring"),
    *("24-2-points", "24-2", "10-2-points", "profile", "field"),
)
# Cortex that recovers may prefer lower frequencies, so a fall in these is not evidence of harm.
FREQUENCY_METRICS = ("sfp", "psft_peak")
DIRECTIONS = ("worsening", "improvement")
NONE = "none"


def conclude(events: pd.DataFrame, total: Array, pattern: Array) -> dict[str, pd.DataFrame]:
    """The ``events`` table with its conclusions, and the ``findings`` table.

    Parameters
    ----------
    events
        A row for each follow-up visit, measure and layout.
    total, pattern
        Each row's `events.run_probabilities`, without and with the day's gain removed.
    """
    events = events.assign(leading=_is_leading(events))
    # Each further visit is another chance of a false alarm.
    looks = np.maximum(events["n_follow_ups"].to_numpy(float) - 1, 1)
    share = _shares(events) / looks
    weighted = np.fmin(total / np.where(share > 0, share, np.nan)[:, None, None], np.inf)
    of_frequency = events["metric"].isin(FREQUENCY_METRICS).rename("of_frequency")
    family = events.groupby([*VISIT, "eye", of_frequency], dropna=False, sort=False).ngroup()
    eye_p = np.full((family.nunique(), *total.shape[1:]), np.inf)
    np.minimum.at(eye_p, family.to_numpy(), weighted)

    changed = (eye_p[..., 1:].min(axis=2) < FALSE_ALARM)[family.to_numpy(), :, None]
    for name, p in (("event", total), ("pattern_event", np.maximum(pattern, total))):
        events[name] = _words(changed & (p < FALSE_ALARM))
        events[name] = events[name].where(np.isfinite(p[:, 0, 0]), None)

    # An eye's finding names the measure with the most evidence, confirmed change first.
    evidence = weighted.min(axis=1)
    confirmed = evidence[:, 1:].min(axis=1)
    ranked = events.assign(
        family=family,
        of_frequency=of_frequency,
        untested=~events["leading"] | (events["n_tested"] == 0),
        confirmed=np.where(confirmed < FALSE_ALARM, confirmed, 1),
        unconfirmed=np.where(evidence[:, 0] < FALSE_ALARM, evidence[:, 0], 1),
        share=-share,
    ).sort_values(["of_frequency", "untested", "confirmed", "unconfirmed", "share"], kind="stable")
    best = ranked.drop_duplicates([*VISIT, "eye"]).sort_values(["participant_id", "eye", "visit"])
    p = np.minimum(eye_p[best["family"].to_numpy(int)], 1)
    found = p < FALSE_ALARM
    fresh = found[..., 0] & ~found[..., 1:].any(axis=2)
    tested, confirmable = best["n_tested"] > 0, (best["n_tested"] > 0) & (best["n_follow_ups"] > 1)
    findings = best[[*VISIT, *MEASURE, "layout", "date", "n_follow_ups"]].assign(
        finding=pd.Series(_words(found), best.index, object).where(tested, None),
        unconfirmed=pd.Series(map(_joined, fresh), best.index, object).where(tested, None),
        p_worse=np.where(confirmable, p[:, 0, 1:].min(axis=1), np.nan),
        p_better=np.where(confirmable, p[:, 1, 1:].min(axis=1), np.nan),
    )
    return {"events": events, "findings": findings.reset_index(drop=True)}


def _is_leading(events: pd.DataFrame) -> pd.Series:
    """Whether each row has the best layout in which its person's measure was compared."""
    rank = events["layout"].map({name: i for i, name in enumerate(LEADING_LAYOUTS)})
    rank = rank.astype(float).fillna(len(LEADING_LAYOUTS))
    keys = [events[key] for key in ("participant_id", *MEASURE)]
    return rank == rank.groupby(keys, dropna=False).transform("min")


def _shares(events: pd.DataFrame) -> Array:
    """Each row's share of its person's chance of a false alarm. Only leading layouts have one."""
    person = events["participant_id"]
    series = ~events.duplicated(["participant_id", *MEASURE, "layout"]) & events["leading"]
    shown = (events["area"] == "V1") & events["metric"].isin(["slope", "auc"])
    n_all, n_shown = (each.groupby(person).transform("sum") for each in (series, series & shown))
    reserved = LEADING_SHARE * (n_shown > 0)
    share = (1 - reserved) / n_all + shown * reserved / np.maximum(n_shown, 1)
    return np.asarray(share * events["leading"], float)


def _words(found: Array) -> list[str]:
    """Events in words, from booleans shaped (rows, `DIRECTIONS`, `events.RUN_LENGTHS`)."""
    return [
        " and ".join(
            f"{'likely' if likely else 'possible'} {direction}"
            for direction, (_, possible, likely) in zip(DIRECTIONS, row, strict=True)
            if possible or likely
        )
        or NONE
        for row in found.tolist()
    ]


def _joined(found: Array) -> str:
    return " and ".join(np.array(DIRECTIONS)[found]) or NONE
