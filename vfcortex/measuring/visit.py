"""Measuring one visit: from its files to a sector table, and the evidence behind it."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError, listed
from vfcortex.field.schema import CONTEXT, METHOD_VERSION, REQUIRED, UNITS
from vfcortex.field.sectors import DEFAULT_RADIUS
from vfcortex.measurement import Measurement
from vfcortex.measuring.acquisition import scanner
from vfcortex.measuring.eye import measure_gratings, measure_motion
from vfcortex.measuring.finding import find_visits
from vfcortex.measuring.fixation import gaze_tables
from vfcortex.measuring.inspection import Inspection, inspect
from vfcortex.measuring.positions import locate
from vfcortex.measuring.scans import Scan
from vfcortex.measuring.settings import Settings
from vfcortex.measuring.shape import shape_table
from vfcortex.measuring.slopes import Results
from vfcortex.measuring.study import Study, Visit
from vfcortex.quality.judgement import judge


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
    radius, assumed, notes = _stimulus_radius(visit, found.scans)
    positions = locate(cortex, found.prf_scans, radius)
    vertices = positions.vertices
    eyes = _measure_eyes(visit, found, vertices, radius)

    tables = _stack(eyes) | positions.tables | {"calibration": cortex.atlas.calibration}
    maps = {f"{eye}_{name}": m for eye, result in eyes.items() for name, m in result.maps.items()}
    tables["vertices"] = pd.concat([vertices, pd.DataFrame(maps, vertices.index)], axis=1)
    if "responses" in tables and not (shape := shape_table(tables["responses"])).empty:
        tables["shape"] = shape
    facts = visit.facts()
    context = {
        "participant_id": visit.participant,
        "session_id": visit.session,
        "mapping": positions.mapping,
        "date": facts["date"],
        "age": facts["age"],
        "site": facts["site"] or _first(scan.fields.get("InstitutionName") for scan in found.scans),
        "scanner": _first(scanner(scan.fields) for scan in found.scans),
        "stimulus_radius": radius,
        "simulated": visit.study.simulated() or any(s.fields.get("Simulated") for s in found.scans),
    }
    method = {"calibration": settings.calibration, "method_version": float(METHOD_VERSION)}
    sectors = _sector_table(eyes, context | method | {"anatomy": _digest(vertices)})
    info = context | _how_measured(visit, found.scans, tables)
    info |= {
        "name": facts["name"],
        "radius_assumed": assumed,
        "n_vertices": {hemi: mesh.n_vertices for hemi, mesh in cortex.atlas.hemispheres.items()},
        "high_pass": settings.high_pass,
        "notes": notes + positions.notes + _notes(visit, found.scans, sectors, tables),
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
    visit: Visit, found: Inspection, vertices: pd.DataFrame, radius: float
) -> dict[str, Results]:
    cortex, eyes = found.cortex, {}
    assert cortex is not None
    if visit.settings.betas is not None:
        from vfcortex.measuring.betas import measure_betas

        for eye, rows in visit.betas.groupby("eye"):
            eyes[eye] = measure_betas(rows, cortex, vertices, eye, radius)
    seen: dict[tuple[str, str], list[Scan]] = defaultdict(list)
    for scan in found.scans:
        for eye in scan.eyes:
            seen[scan.kind, eye].append(scan)
    for (kind, eye), scans in sorted(seen.items()):
        if kind == "gratings":
            eyes[eye] = measure_gratings(scans, cortex, vertices, eye, radius)
        else:
            eyes.setdefault(eye, Results()).tables["motion"] = measure_motion(scans, cortex, eye)
    for eye, result in eyes.items():
        if result.rows:
            _add_quality(visit, eye, result, seen["gratings", eye])
    return eyes


def _add_quality(visit: Visit, eye: str, result: Results, scans: list[Scan]) -> None:
    rows, tables = pd.concat(result.rows), result.tables
    tables |= gaze_tables(visit, eye, scans, rows["spatial_frequency"].dropna().unique())
    runs = tables.get("runs", pd.DataFrame(columns=["run", "split_half"]))
    if "gaze" in tables:
        lost = tables["gaze"][["run", "lost"]].rename(columns={"lost": "gaze_lost"})
        runs = runs.merge(lost, "outer", "run")
    finding = judge(rows, runs)
    tables["quality"] = tables["quality"].assign(
        split_half=runs["split_half"].astype(float).mean(),
        finding=finding.finding,
        reason=finding.reason,
    )


def _stack(eyes: Mapping[str, Results]) -> dict[str, pd.DataFrame]:
    """Join the eyes' tables, with ``eye`` as the first column."""
    parts = defaultdict(list)
    for eye, result in eyes.items():
        for name, table in result.tables.items():
            columns = ["eye", *table.columns.drop("eye", errors="ignore")]
            parts[name].append(table.assign(eye=eye)[columns])
    return {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}


def _stimulus_radius(visit: Visit, scans: list[Scan]) -> tuple[float, bool, list[str]]:
    """The radius, whether it was assumed, and what the report must say of it."""
    stated = sorted({scan.radius for scan in scans if scan.radius and scan.kind == "gratings"})
    if visit.settings.stimulus_radius is not None:
        return float(visit.settings.stimulus_radius), False, []
    if not stated:
        return DEFAULT_RADIUS, True, []
    notes = [f"The runs' stimulus radii differ ({listed(stated)}°); the smallest is used."]
    return stated[0], False, notes if len(stated) > 1 else []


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


def _notes(
    visit: Visit, scans: list[Scan], sectors: pd.DataFrame, tables: Mapping[str, pd.DataFrame]
) -> list[str]:
    notes = []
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
    if "gaze" in tables:
        notes += [
            f"{row.run}: {row.warning}"
            for row in tables["gaze"].itertuples()
            if pd.notna(row.warning)
        ]
    return notes


def _first(values: Iterable[Any]) -> Any:
    return next(filter(None, values), None)


def _digest(vertices: pd.DataFrame) -> str:
    """Equal for two visits only if the same vertices have the same places."""
    places = np.nan_to_num(vertices[["vertex", "x", "y"]].to_numpy(float)).round(2) + 0.0
    # A leading letter keeps spreadsheets from reading it as a number.
    return "m" + hashlib.sha256(places.tobytes()).hexdigest()[:11]
