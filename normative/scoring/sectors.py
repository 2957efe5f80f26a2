"""Scoring sector tables against norms."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import warn
from vfcortex.feedback import track
from vfcortex.field import schema
from vfcortex.measurement import Measurement
from vfcortex.normative.model import measures
from vfcortex.normative.model.measures import TABLE, numbers, texts
from vfcortex.normative.model.norms import Norms
from vfcortex.normative.model.regions import searched_layouts
from vfcortex.normative.scoring.compatibility import Comparison, compare
from vfcortex.normative.scoring.csf_band import csf_band
from vfcortex.normative.scoring.deviations import Deviations, Fields
from vfcortex.normative.scoring.eyes import EyeField, eye_tables
from vfcortex.normative.scoring.recognition import recognise
from vfcortex.normative.scoring.search import OUTSIDE

_SCORES = [*schema.SCORES, "informative", "responds", "normal_lower", "normal_upper"]
_LEFT_OUT = "This person is one of the controls, and is scored against the others."


def score(
    measurement: Measurement,
    norms: Norms,
    *,
    allow_mismatch: Collection[str] = (),
    other_visits: pd.DataFrame | None = None,
) -> Measurement:
    """Score a visit against norms. The options are those of `score_sectors`.

    Returns
    -------
    Measurement
        A copy with all that `score_sectors` gives.

    Raises
    ------
    InputError
        If the norms do not apply to this visit.
    """
    sectors, info = measurement.sectors, measurement.info
    for name in ("age", "site", "scanner", "simulated"):
        if info.get(name) is not None and (name not in sectors or sectors[name].isna().all()):
            sectors = sectors.assign(**{name: info[name]})
    source = " ".join(str(info[key]) for key in schema.VISIT if info.get(key)) or TABLE
    scored = score_sectors(
        sectors, norms, source=source, allow_mismatch=allow_mismatch, other_visits=other_visits
    )
    # Scoring again must leave nothing from the earlier norms.
    kept = {name: table for name, table in measurement.tables.items() if name != "csf_band"}
    earlier = (info.get("norms") or {}).get("notices", [])
    notices = [notice for notice in info.get("notices", []) if notice not in earlier]
    return Measurement(scored.sectors, kept, info).adding(
        scored.tables, norms=scored.info["norms"], notices=notices + scored.info["notices"]
    )


def score_sectors(
    sectors: pd.DataFrame,
    norms: Norms,
    *,
    source: str = TABLE,
    allow_mismatch: Collection[str] = (),
    other_visits: pd.DataFrame | None = None,
) -> Measurement:
    """Score a sector table of any number of people and visits.

    Parameters
    ----------
    source
        What messages call the table.
    allow_mismatch
        The ways in which the table may have been measured differently from the norms.
    other_visits
        More of the same people's sector tables. They are not scored, but show who is one of the
        norms' controls. A control is scored against the others.

    Returns
    -------
    Measurement
        The table, in its own order, with the score columns; the tables ``overall``, ``verdicts``,
        ``summary``, ``clusters`` and, given curves, ``csf_band``; ``info["norms"]``; and
        ``info["notices"]``, the sentences that every page must carry.
    """
    index = measures.indexed(measures.completed(sectors, source), source)
    comparison = compare(index, norms, source, allow_mismatch)
    notices, people = comparison.all_notices, set(index.scans["participant_id"])
    for sentence in (*notices, *comparison.notes):
        warn(f"{source}: {sentence}")
    controls = recognise(index, norms)
    if other_visits is not None and len(other_visits) and people - controls.keys():
        found = recognise(measures.indexed(measures.completed(other_visits)), norms)
        controls = {who: number for who, number in found.items() if who in people} | controls
    columns, tables = score_compared(comparison, norms, controls)
    about = {
        "name": norms.name,
        "n_controls": norms.n_controls,
        "age_range": norms.age_range and list(norms.age_range),
        "site": ", ".join(norms.sites) or None,
        "simulated": norms.simulated,
        "digest": norms.digest,
        "left_out": bool(controls),
        "left_out_participants": sorted(controls),
        "pattern_only": bool(comparison.pattern_only.any()),
        "notices": notices,
        "notes": comparison.notes + [_LEFT_OUT] * (len(controls) == len(people) == 1),
    }
    return Measurement(sectors.assign(**columns), tables, {"norms": about, "notices": notices})


def score_compared(
    comparison: Comparison, norms: Norms, controls: dict[str, int]
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The score columns and the tables, given the number of each participant who is a control."""
    index = comparison.index
    scores = {name: np.full(len(index.table), np.nan) for name in _SCORES}
    fields: list[list[EyeField]] = [[] for _ in range(len(index.scans))]
    covered = np.zeros(len(index.measures), bool)
    for group, references in enumerate(track(norms.groups, "Scoring")):
        if any(reference.measure in index.rows_of for reference in references):
            covered[_score_group(comparison, norms, group, controls, scores, fields)] = True
    tables = eye_tables(comparison, covered, fields)
    if len(band := csf_band(index, norms, controls)):
        tables["csf_band"] = band

    # A sector with no measurable response is not evidence of health, whatever its p.
    responding = ~index.table["status"].isin(["floor"]).to_numpy()
    low = np.where(comparison.pattern_only, scores["pattern_p"], scores["p"]) < OUTSIDE
    unscored = np.isnan(scores["expected"])
    flags = {
        "informative": low | ((scores["informative"] == 1) & responding),
        "responds": scores["responds"] == 1,
    }
    return scores | {k: pd.arrays.BooleanArray(v, unscored) for k, v in flags.items()}, tables


def _score_group(
    comparison: Comparison,
    norms: Norms,
    group: int,
    controls: dict[str, int],
    scores: dict[str, Array],
    fields: list[list[EyeField]],
) -> Array:
    """Fill in ``scores`` and ``fields`` for one group of measures; return those that it covers."""
    index, full = comparison.index, norms.fitted[group]
    cells = {name: index.cells(f.model.measures, f.model.places) for name, f in full.items()}
    cells = {layout: found for layout, found in cells.items() if len(found.rows)}
    if not cells:
        return np.zeros(0, int)
    value, se = (
        {layout: found.array(column) for layout, found in cells.items()}
        for column in (numbers(index.table, "value"), numbers(index.table, "se"))
    )
    flags = [(found.array(comparison.pattern_only) == 1).any(axis=2) for found in cells.values()]
    pattern_only, scans = np.any(flags, axis=0), next(iter(cells.values())).scans
    age, site = numbers(index.scans, "age")[scans], texts(index.scans, "site")[scans]

    # Scans are scored together if they need the same fit, and are judged by the same layouts.
    held = {name: np.isfinite(value[name] + full[name].model.normal).any((1, 2)) for name in cells}
    batches = defaultdict(list)
    for row, who in enumerate(texts(index.scans, "participant_id")[scans]):
        present = [layout for layout, has in held.items() if has[row]]
        if judging := searched_layouts(present, norms.groups[group][0].metric):
            batches[controls.get(who), tuple(judging)].append(row)

    results = {name: np.full((len(_SCORES), *cells[name].shape), np.nan) for name in cells}
    for (control, layouts), rows in batches.items():
        fitted = full if control is None else norms.refitted(group, control, cells, layouts)
        found = {
            name: Deviations(
                fitted[name],
                value[name][rows],
                se[name][rows],
                age[rows],
                site[rows],
                pattern_only[rows],
            )
            for name in cells
            if name in fitted
        }
        judged = {name: Fields(found[name]) for name in layouts if name in found}
        for name, deviations in found.items() if judged else ():
            columns = deviations.columns(next(iter(judged.values())))
            results[name][:, rows] = [columns[column] for column in _SCORES]
        for name, own in judged.items():
            for i, row in enumerate(rows):
                pattern_p = results[name][_SCORES.index("pattern_p"), row]
                fields[scans[row]].append(EyeField(own, i, pattern_p))
    for name, where in cells.items():
        for column, result in zip(_SCORES, results[name], strict=True):
            scores[column][where.rows] = result[where.index]
    codes = np.unique(index.measure[np.concatenate([found.rows for found in cells.values()])])
    return np.array([code for code in codes if norms.reference(index.measures[code])], int)
