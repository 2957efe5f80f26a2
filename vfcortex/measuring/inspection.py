"""Checking a visit's files without reading its time series, to find every problem at once."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from vfcortex.errors import InputError, listed, warn
from vfcortex.field.coordinates import EYES
from vfcortex.io.bids import fmriprep
from vfcortex.io.bids import runs as bids
from vfcortex.io.bids.event_levels import merge_rounded
from vfcortex.io.bids.eyes import unstated_eyes
from vfcortex.io.bids.inheritance import entities, matches
from vfcortex.io.gaze.bids import recording_files
from vfcortex.io.hrf import read_hrf
from vfcortex.io.images.surfaces import HEMISPHERES, surface_files
from vfcortex.mapping.atlas import map_atlas
from vfcortex.measuring.account import InputUse, collecting, line_ranges
from vfcortex.measuring.cortex import Cortex
from vfcortex.measuring.fixation import recording_of
from vfcortex.measuring.positions import (
    describe_prf_scans,
    imported_maps,
    label_files,
    labelled_vertices,
)
from vfcortex.measuring.scans import Scan, describe_scan
from vfcortex.measuring.settings import Settings
from vfcortex.measuring.study import Visit
from vfcortex.models.design import Run
from vfcortex.models.glm.hrf import NAMED, SPM
from vfcortex.models.glm.slope import slope_design
from vfcortex.stimulus.log import log_of

# The fewest volumes that can be fitted beside the mean, drift and six motion parameters.
MIN_VOLUMES = 20
# A run that was cut to fewer seconds holds three or four blocks, too few to estimate its noise.
MIN_CUT_SECONDS = 90.0


@dataclass(eq=False)
class Inspection:
    """What was found of a visit. It can be measured if there are no problems."""

    cortex: Cortex | None = None
    scans: list[Scan] = field(default_factory=list)
    prf_scans: list[tuple[Scan, Cortex]] = field(default_factory=list)
    inputs: list[InputUse] = field(default_factory=list)
    problems: list[InputError] = field(default_factory=list)


def inspect(visit: Visit) -> Inspection:
    """Check all that a visit's names, sidecars, headers and events say."""
    found = Inspection(problems=list(visit.sorted_runs.problems))
    problems = found.problems
    with collecting(problems):
        atlas = map_atlas(visit.anatomy(), calibration=visit.settings.calibration)
        found.cortex = Cortex(visit, atlas, labelled_vertices(visit, atlas), visit.session)
    with collecting(problems):
        visit.facts()
    scans = [describe_scan(run, visit, found.cortex, problems) for run in visit.runs]
    found.scans = _with_common_levels(_worth_fitting(list(filter(None, scans)), visit, found))
    unstated = (scan for scan in found.scans if scan.eye_like is not None)
    problems += unstated_eyes({s.files.name: (s.files, s.eye_like or {}) for s in unstated})
    if found.cortex:
        with collecting(problems):
            pairs = describe_prf_scans(found.cortex, problems)
            kept = _worth_fitting([scan for scan, _ in pairs], visit, found)
            found.prf_scans = [(scan, cortex) for scan, cortex in pairs if scan in kept]
        with collecting(problems):
            if visit.settings.maps is not None:
                imported_maps(found.cortex)
        with collecting(problems):
            _inspect_betas(visit, found.cortex, found)
    with collecting(problems):
        _check_hrf_file(visit, found.scans)
    found.inputs += [InputUse(run, "run", False, why) for run, why in visit.unused_runs.items()]
    found.problems = list({str(problem): problem for problem in problems}.values())
    return found


def _worth_fitting(scans: list[Scan], visit: Visit, found: Inspection) -> list[Scan]:
    """The scans that are worth fitting. Each is accounted for, and any cut short is warned of."""
    faults = {scan: _design_fault(scan, visit.settings) for scan in scans if _is_long_enough(scan)}
    kept = [scan for scan, fault in faults.items() if not (fault and _is_cut_short(scan))]
    found.problems += filter(None, (faults[scan] for scan in kept))
    for scan in scans:
        name, length = scan.files.name, f"only {scan.n_volumes} usable volumes"
        alike = [other for other in kept if other.kind == scan.kind]
        if scan not in kept and set(scan.eyes) <= {eye for other in alike for eye in other.eyes}:
            found.inputs.append(InputUse(name, "run", False, f"cut short, with {length}"))
            warn(f"{name}: cut short, with {length}, so not measured.")
        elif scan not in kept:
            cause = f"has {length}, and no other run of {listed(scan.eyes)} takes its place"
            found.problems.append(
                InputError(scan.images.first, cause, f"Restore it, or use --exclude {name}")
            )
        elif scan.overrun and _is_full_length(scan, alike):
            found.problems.append(scan.overrun)
        else:
            found.inputs += scan.inputs
            _warn_if_cut_short(scan)
    return kept


def _is_cut_short(scan: Scan) -> bool:
    return bool(scan.overrun or (scan.presentation and scan.presentation.cut_short))


def _is_long_enough(scan: Scan) -> bool:
    least = max(MIN_VOLUMES, MIN_CUT_SECONDS / scan.tr * _is_cut_short(scan))
    return scan.n_volumes >= least and (scan.events is None or not scan.events.empty)


def _design_fault(scan: Scan, settings: Settings) -> InputError | None:
    """The error that the GLM would raise for a run's design, which needs no data to find."""
    if scan.kind != "gratings" or len(scan.eyes) > 1:
        return None
    confounds = scan.confounds.regressors() if scan.confounds else None
    run = Run(np.empty((0, scan.n_volumes)), scan.tr, scan.events, None, confounds, scan.start_time)
    try:
        slope_design([run], hrf=NAMED.get(str(settings.hrf), SPM), high_pass=settings.high_pass)
    except InputError as fault:
        return InputError(str(scan.files.events), fault.cause, fault.remedy)
    return None


def _is_full_length(scan: Scan, others: list[Scan]) -> bool:
    """Whether it is as long as its task's longest other run. Scans are not stopped alike twice."""
    lengths = [s.stored_volumes for s in others if s.task == scan.task and s is not scan]
    return scan.stored_volumes >= max(lengths, default=math.inf)


def _warn_if_cut_short(scan: Scan) -> None:
    """Warn of what no presenter's log explains."""
    if scan.overrun:
        warn(
            f"{scan.overrun.source}: {scan.overrun.cause}. The scan is taken to have been stopped "
            "early. If it was not, check the TR and that these events are this run's."
        )
    elif scan.n_volumes < scan.stored_volumes and scan.presentation is None:
        warn(
            f"{scan.files.events}: its events end early, so only the first {scan.n_volumes} of "
            f"{scan.stored_volumes} volumes are used. If the stimulus was not stopped, check the "
            "TR and the units."
        )


def _with_common_levels(scans: list[Scan]) -> list[Scan]:
    tables = merge_rounded([scan.events for scan in scans])
    return [replace(scan, events=events) for scan, events in zip(scans, tables, strict=True)]


def _inspect_betas(visit: Visit, cortex: Cortex, found: Inspection) -> None:
    if visit.settings.betas is None:
        return
    from vfcortex.measuring.betas import check_betas

    for (eye, run), rows in visit.betas.groupby(["eye", "run"]):
        name = f"{visit.name}_acq-{eye}_run-{run}"
        excluded = any(matches(pattern, name) for pattern in visit.excluded)
        reason, lines = "excluded on request" * excluded, line_ranges(rows.index)
        found.inputs.append(InputUse(name, "betas", not excluded, reason, len(rows), lines))
    found.problems += check_betas(visit.betas, cortex)


def _check_hrf_file(visit: Visit, scans: list[Scan]) -> None:
    if visit.settings.hrf_file is not None and scans:
        read_hrf(visit.settings.hrf_file, scans[0].tr)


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
        if run.events is not None:
            others += [log_of(run.events), log_of(run.events).with_suffix(".json")]
        others += fmriprep.records(run, study.fmriprep)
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
    others.append(fmriprep.find_transform(study.fmriprep, person, visit.session))
    if settings.betas is not None:
        from vfcortex.measuring.betas import beta_files

        others += [settings.betas, *beta_files(visit.betas)]
    if settings.maps is not None:
        from vfcortex.io.images.maps import map_files

        others += map_files(settings.maps, person)
    return sorted({*files, *(Path(path) for path in others if path and Path(path).is_file())})
