"""Measuring one visit: from its files to a sector table, and the evidence behind it."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError, listed, warn
from vfcortex.field.schema import CONTEXT, REQUIRED, UNITS
from vfcortex.measurement import Measurement
from vfcortex.measuring.account import InputUse, inputs_table
from vfcortex.measuring.eye import measure_gratings, measure_motion
from vfcortex.measuring.finding import find_visits
from vfcortex.measuring.fixation import measure_gaze, read_recordings
from vfcortex.measuring.inspection import Inspection, inspect
from vfcortex.measuring.method import method_columns, stated_radii
from vfcortex.measuring.positions import Positions, locate
from vfcortex.measuring.results import Results
from vfcortex.measuring.run_checks import CopyFinder
from vfcortex.measuring.scans import Scan
from vfcortex.measuring.settings import Settings
from vfcortex.measuring.shape import shape_table
from vfcortex.measuring.study import Study, Visit
from vfcortex.quality.checks import checks_table
from vfcortex.quality.judgement import check_slopes, judge

# Checks whose faults lie in the files or the settings, so that measuring again can mend them.
_MENDABLE = ("alignment", "orientation", "presentation", "signal", "timing", "volumes")


def measure(
    bids_dir: StrPath,
    participant: str,
    session: str | None = None,
    *,
    settings: Settings | None = None,
) -> Measurement:
    """Measure one visit of a BIDS study.

    Parameters
    ----------
    bids_dir
        The study, with fMRIPrep's and FreeSurfer's outputs under ``derivatives``.
    participant, session
        Labels, with or without ``sub-`` and ``ses-``. The session is needed if there are several.
    """
    study = Study(Path(bids_dir), settings or Settings())
    visits = find_visits(study, [participant], [session] if session else [])
    if len(visits) > 1:
        cause = f"has the visits {listed([visit.name for visit in visits])}"
        raise InputError(bids_dir, cause, "Name the session")
    return measure_visit(visits[0])


def measure_visit(visit: Visit) -> Measurement:
    # One thread sums in one order, so results do not depend on how many visits run at once.
    with threadpool_limits(1):
        found = inspect(visit)
        if found.problems:
            raise _all_of(found.problems)
        return _measure(visit, found)


def _all_of(problems: list[InputError]) -> InputError:
    first, *others = problems
    more = "".join(f"\n{problem}" for problem in others)
    return InputError(first.source, first.cause, first.remedy.rstrip(".") + "." + more)


def _measure(visit: Visit, found: Inspection) -> Measurement:
    cortex, settings = found.cortex, visit.settings
    assert cortex is not None
    method = method_columns(visit, found.scans)
    positions = locate(cortex, found.prf_scans, method["stimulus_radius"])
    vertices = positions.vertices
    eyes, unread = _measure_eyes(visit, found, positions, method["stimulus_radius"])

    tables = _stack(eyes) | positions.tables | {"calibration": cortex.atlas.calibration}
    maps = {f"{eye}_{name}": m for eye, result in eyes.items() for name, m in result.maps.items()}
    tables["vertices"] = pd.concat([vertices, pd.DataFrame(maps, vertices.index)], axis=1)
    tables["inputs"] = inputs_table([*found.inputs, *unread])
    if "responses" in tables and not (shape := shape_table(tables["responses"])).empty:
        tables["shape"] = shape
    facts = visit.facts()
    context = method | {
        "participant_id": visit.participant,
        "session_id": visit.session,
        "mapping": positions.mapping,
        "date": facts["date"],
        "age": facts["age"],
    }
    sectors = _sector_table(eyes, context | {"anatomy": _digest(vertices)})
    info = context | _how_measured(visit, found.scans, tables)
    info |= {
        "name": facts["name"],
        "radius_assumed": not (settings.stimulus_radius or stated_radii(found.scans)),
        "n_vertices": {hemi: mesh.n_vertices for hemi, mesh in cortex.atlas.hemispheres.items()},
        "high_pass": settings.high_pass,
        "notes": [*_warnings(visit, eyes), *positions.notes, *_notes(visit, found.scans, sectors)],
    }
    return Measurement(sectors, tables, info)


def _sector_table(eyes: Mapping[str, Results], context: Mapping[str, Any]) -> pd.DataFrame:
    """Join the eyes' rows. A visit with only motion runs has none."""
    first, parts = [*REQUIRED, *CONTEXT], []
    for eye, result in eyes.items():
        for rows in result.rows:
            quality = result.tables["quality"].iloc[0]
            fault = quality["reason"] if quality["finding"] == "bad-data" else None
            parts.append(rows.assign(eye=eye, unreliable=fault))
    if not parts:
        return pd.DataFrame(columns=first)
    sectors = pd.concat(parts, ignore_index=True).assign(**context)
    sectors["units"] = sectors["metric"].map(UNITS)
    return sectors.reindex(columns=first + [name for name in sectors if name not in first])


def _measure_eyes(
    visit: Visit, found: Inspection, positions: Positions, radius: float
) -> tuple[dict[str, Results], list[InputUse]]:
    """Each eye's results, and the gaze recordings that could not be read."""
    cortex, vertices, eyes = found.cortex, positions.vertices, {}
    assert cortex is not None
    if visit.settings.betas is not None:
        from vfcortex.measuring.betas import measure_betas

        for eye, rows in visit.betas.groupby("eye"):
            eyes[eye] = measure_betas(rows, cortex, vertices, eye, radius)
    seen: dict[tuple[str, str], list[Scan]] = defaultdict(list)
    for scan in found.scans:
        for eye in scan.eyes:
            seen[scan.kind, eye].append(scan)
    copies, unread = CopyFinder(), []
    for (kind, eye), scans in sorted(seen.items()):
        if kind == "gratings":
            eyes[eye] = measure_gratings(scans, cortex, vertices, eye, radius, copies)
        else:
            eyes.setdefault(eye, Results()).tables["motion"] = measure_motion(scans, cortex, eye)
    for eye, result in eyes.items():
        if result.rows:
            recordings, failed = read_recordings(visit, eye, seen["gratings", eye])
            unread += failed
            frequencies = pd.concat(result.rows)["spatial_frequency"].dropna().unique()
            more = measure_gaze(recordings, eye, frequencies) + Results(checks=positions.checks)
            eyes[eye] = _judged(result + more)
    for use in dict.fromkeys(unread):
        warn(f"Gaze was not judged. {use.reason}")
    return eyes, unread


def _judged(result: Results) -> Results:
    """Add the tables ``checks`` and ``quality``, once all of an eye's evidence is in."""
    rows = pd.concat(result.rows)
    more = check_slopes(rows)
    finding, reason = judge(rows, result.checks + more)
    unmeasured = dict.fromkeys(("left_out", "split_half", "delay", "timing_cost"), np.nan)
    quality = pd.DataFrame([unmeasured | result.quality | {"finding": finding, "reason": reason}])
    tables = {"quality": quality, "checks": checks_table(result.checks + more)}
    return result + Results(tables=tables, checks=more)


def _stack(eyes: Mapping[str, Results]) -> dict[str, pd.DataFrame]:
    """Join the eyes' tables, with ``eye`` as the first column."""
    parts = defaultdict(list)
    for eye, result in eyes.items():
        for name, table in result.tables.items():
            columns = ["eye", *table.columns.drop("eye", errors="ignore")]
            parts[name].append(table.assign(eye=eye)[columns])
    return {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}


def _how_measured(
    visit: Visit, scans: list[Scan], tables: Mapping[str, pd.DataFrame]
) -> dict[str, Any]:
    if "quality" not in tables:
        return {}
    left_out = {row.eye: int(row.left_out) for row in tables["quality"].itertuples()}
    if visit.settings.betas is not None:
        return {"input_space": "betas estimated elsewhere", "confounds": [], "left_out": left_out}
    removed = (name for scan in scans if scan.confounds for name in scan.confounds.names)
    return {
        "input_space": "; ".join(sorted({scan.images.in_words() for scan in scans})),
        "hrf": ", ".join(tables["runs"]["hrf"].unique()),
        "confounds": list(dict.fromkeys(removed)),
        "left_out": left_out,
    }


def _warnings(visit: Visit, eyes: Mapping[str, Results]) -> list[str]:
    """Warn of faults that the user can mend, and return the warnings for the report's notes."""
    notes = []
    for eye, result in eyes.items():
        for check in result.checks:
            sentence = f"{check.run or eye}: {check.detail}"
            if check.status in ("warning", "failed") and check.name in _MENDABLE:
                warn(sentence if check.run else f"{visit.name} {sentence}")
            if check.status == "warning":  # a failure is printed as its eye's reason
                notes.append(sentence)
    return list(dict.fromkeys(notes))


def _notes(visit: Visit, scans: list[Scan], sectors: pd.DataFrame) -> list[str]:
    notes = []
    if visit.settings.stimulus_radius is None and len(radii := stated_radii(scans)) > 1:
        notes.append(f"The runs' stimulus radii differ ({listed(radii)}°); the smallest is used.")
    v1 = sectors[(sectors["area"] == "V1") & (sectors["layout"] == "ring-quadrant")]
    if ((v1["mapping"] == "prf") & (v1["status"] == "not-mapped")).any():
        notes.append(
            "Part of V1 has no pRFs and is not mapped. Blind cortex has none, so that part may be "
            "a scotoma: hybrid mapping would test it."
        )
    if bare := [scan.files.name for scan in scans if scan.confounds is None]:
        notes.append(f"No confounds table for {listed(bare)}: motion was not removed or judged.")
    if visit.settings.betas is not None:
        notes.append("Betas were estimated elsewhere, so motion and tSNR were not judged.")
    if visit.excluded:
        notes.append(f"Runs matching {listed(visit.excluded)} were excluded on request.")
    return notes


def _digest(vertices: pd.DataFrame) -> str:
    """Equal for two visits only if the same vertices have the same places."""
    places = np.nan_to_num(vertices[["vertex", "x", "y"]].to_numpy(float)).round(2) + 0.0
    # A leading letter keeps spreadsheets from reading it as a number.
    return "m" + hashlib.sha256(places.tobytes()).hexdigest()[:11]
