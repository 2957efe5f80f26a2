"""Checking a visit's files without reading its time series, to find every problem at once."""

from dataclasses import dataclass, field
from pathlib import Path

from vfcortex.errors import InputError
from vfcortex.field.coordinates import EYES
from vfcortex.io.bids import runs as bids
from vfcortex.io.bids.eyes import stated_eye, unstated_eyes
from vfcortex.io.bids.inheritance import entities
from vfcortex.io.gaze.bids import recording_files
from vfcortex.io.images.surfaces import HEMISPHERES, surface_files
from vfcortex.mapping.atlas import map_atlas
from vfcortex.measuring.account import InputUse
from vfcortex.measuring.cortex import Cortex
from vfcortex.measuring.fixation import recording_of
from vfcortex.measuring.positions import (
    describe_prf_scans,
    imported_maps,
    label_files,
    labelled_vertices,
)
from vfcortex.measuring.scans import Scan, describe_scan
from vfcortex.measuring.study import Visit


@dataclass(eq=False)
class Inspection:
    """What was found of a visit. It can be measured if there are no problems."""

    cortex: Cortex | None = None
    scans: list[Scan] = field(default_factory=list)
    prf_scans: list[tuple[Scan, Cortex]] = field(default_factory=list)
    inputs: list[InputUse] = field(default_factory=list)
    problems: list[InputError] = field(default_factory=list)


def inspect(visit: Visit) -> Inspection:
    found = Inspection(problems=list(visit.sorted_runs.problems))
    try:
        atlas = map_atlas(visit.anatomy(), calibration=visit.settings.calibration)
        found.cortex = Cortex(visit, atlas, labelled_vertices(visit, atlas), visit.session)
    except InputError as problem:
        found.problems.append(problem)
    try:
        scans = [describe_scan(run, visit, found.cortex, found.problems) for run in visit.runs]
        found.scans = [scan for scan in scans if scan]
        bare = (
            run
            for run in visit.runs
            if not any(s.files is run and s.eyes != ["OU"] for s in found.scans)
        )
        found.problems += unstated_eyes(
            {r.name: (r, {}) for r in bare if not stated_eye(r, [], visit.eye_rules)}
        )
        found.inputs = [InputUse(scan.files.name, "run", True) for scan in found.scans]
        found.inputs += [InputUse(run, "run", False, why) for run, why in visit.unused_runs.items()]
        visit.facts()
        if found.cortex:
            found.prf_scans = describe_prf_scans(found.cortex, found.problems)
            if visit.settings.maps is not None:
                imported_maps(found.cortex)
        if visit.settings.betas is not None and found.cortex:
            from vfcortex.measuring.betas import check_betas

            found.problems += check_betas(visit.betas, found.cortex)
    except InputError as problem:
        found.problems.append(problem)
    found.problems = list({str(problem): problem for problem in found.problems}.values())
    return found


def input_files(visit: Visit) -> list[Path]:
    """Every file whose content could change what is measured."""
    if visit.sorted_runs.problems:
        raise visit.sorted_runs.problems[0]
    study, settings, person = visit.study, visit.settings, visit.participant
    runs = [*visit.runs, *visit.prf_runs]
    subjects = {visit.anatomy(), visit.native_anatomy(visit.session)}
    files = [p for s in subjects for hemi in HEMISPHERES for p in surface_files(s, hemi)]
    files += label_files(visit).values()
    others = [settings.conditions, settings.hrf, settings.gaze]
    for run in runs:
        space = next((s for s in (settings.space, *bids.SPACES) if s and s in run.bold), "")
        others += [*run.bold.get(space, {}).values(), run.events, run.aperture, run.confounds]
        recordings = filter(None, (recording_of(visit, run, eye) for eye in EYES))
        others += [path for recording in recordings for path in recording_files(recording)]
        place = run.raw.parent.relative_to(study.folder)
        others += [
            path
            for root in (study.folder, study.fmriprep)
            for folder in (place, *place.parents)
            for path in (root / folder).glob("*.json")
            if all(run.entities.get(key, value) == value for key, value in entities(path).items())
        ]
    others.append(bids.find_transform(study.fmriprep, person, visit.session))
    if settings.betas is not None:
        from vfcortex.measuring.betas import beta_files

        others += [settings.betas, *beta_files(visit.betas)]
    if settings.maps is not None:
        from vfcortex.io.images.maps import map_files

        others += map_files(settings.maps, person)
    return sorted({*files, *(Path(path) for path in others if path and Path(path).is_file())})
