"""Describing a run from its names, sidecars and headers, without reading its time series."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from vfcortex.errors import InputError, warn
from vfcortex.io.bids.confounds import Confounds, load_confounds
from vfcortex.io.bids.event_timing import covered_volumes, late_events
from vfcortex.io.bids.events import Events, load_events
from vfcortex.io.bids.eyes import eye_like_columns, stated_eye
from vfcortex.io.bids.fmriprep import start_time
from vfcortex.io.bids.inheritance import inherited_sidecar, number_field
from vfcortex.io.bids.runs import RunFiles
from vfcortex.io.images.aperture import read_aperture
from vfcortex.measuring import acquisition
from vfcortex.measuring.account import InputUse, line_ranges
from vfcortex.measuring.acquisition import Images
from vfcortex.measuring.cortex import Cortex
from vfcortex.measuring.study import Visit
from vfcortex.models.design import Aperture
from vfcortex.stimulus.log import Presentation, read_presentation

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Scan:
    """Everything about a run except its time series.

    Attributes
    ----------
    n_volumes
        How many of the file's first volumes are used. The others have no events.
    tr, start_time
        Seconds between volumes, and from the events' zero to the first volume's sampling.
    eyes
        The eye that viewed it; or several, if its events switch between eyes.
    radius
        Of the stimulus, in degrees.
    fields
        Those of its sidecars.
    stored_volumes
        How many volumes the file has.
    presentation
        The presenter's log, if vfcortex showed the run.
    eye_like
        The `eye_like_columns` of its events, or None if its eye is stated.
    overrun
        The error to raise if events past the BOLD's end turn out not to mean a stopped scan.
    inputs
        What became of its events rows and volumes, and what had to be assumed.
    """

    files: RunFiles
    images: Images
    n_volumes: int
    tr: float
    start_time: float
    eyes: list[str]
    events: pd.DataFrame | None
    aperture: Aperture | None
    confounds: Confounds | None
    radius: float | None
    fields: dict[str, Any]
    stored_volumes: int = 0
    presentation: Presentation | None = None
    eye_like: dict[str, str] | None = None
    overrun: InputError | None = None
    inputs: tuple[InputUse, ...] = ()

    @property
    def kind(self) -> str:
        if self.events is None:
            return "prf"
        return "motion" if "coherence" in self.events else "gratings"

    @property
    def task(self) -> str:
        return self.files.task


def describe_scan(
    files: RunFiles, visit: Visit, cortex: Cortex | None, problems: list[InputError]
) -> Scan | None:
    """Check a run without reading its data. Every problem that can be found joins ``problems``."""
    settings, known = visit.settings, len(problems)

    def attempt(step: Callable[..., T], *arguments: Any, **options: Any) -> T | None:
        """Take a step, unless one that it rests on has failed."""
        if any(argument is None for argument in arguments):
            return None
        try:
            return step(*arguments, **options)
        except InputError as problem:
            problems.append(problem)
            return None

    images = attempt(acquisition.choose_images, files, space=settings.space)
    attempt(Cortex.check, cortex, images)
    stored = attempt(acquisition.count_volumes, images)
    tr, header = attempt(acquisition.repetition_time, files, images) or (None, "")
    start, inferred = attempt(start_time, files, visit.study.fmriprep, tr) or (None, "")
    fields = attempt(acquisition.sidecar_fields, files, images=images)
    radius = settings.stimulus_radius or attempt(_radius, files, fields)
    log = attempt(read_presentation, files.events)
    source = files.events if files.aperture is None else None
    events = attempt(load_events, source, conditions=settings.conditions)
    n_volumes = stored if log is None else attempt(log.usable_volumes, stored, tr)
    if events is not None:
        covered = attempt(covered_volumes, events.stimuli, source, stored, tr)
        n_volumes = covered if log is None else n_volumes
    aperture = attempt(
        _aperture, files.aperture, fields, n_volumes, cut=bool(log and log.cut_short)
    )
    column = list(events.stimuli["eye"].unique()) if events and "eye" in events.stimuli else []
    eyes = attempt(stated_eye, files, column, visit.eye_rules)
    eye_like = attempt(eye_like_columns, files, events and events.details, eyes, visit.eye_rules)
    confounds = attempt(load_confounds, files.confounds, stored)
    if len(problems) > known:
        return None
    assert images and stored and n_volumes is not None and tr and fields is not None
    if start is None:
        # A pRF frame lasts for a volume, whose slices are taken throughout it.
        start = 0.0 if aperture is None else tr / 2
    if header:
        warn(f"{images.first}: {header}.")
    scan = Scan(
        files=files,
        images=images,
        n_volumes=n_volumes,
        tr=tr,
        start_time=start,
        eyes=eyes or ["OU"],
        events=None,
        aperture=aperture,
        confounds=confounds and confounds.first(n_volumes),
        radius=radius,
        fields=fields,
        stored_volumes=stored,
        presentation=log,
        eye_like=None if eyes else eye_like,
        inputs=(InputUse(files.name, "run", True, "; ".join(filter(None, (header, inferred)))),),
    )
    return _with_events(scan, events)


def _with_events(scan: Scan, events: Events | None) -> Scan:
    """Add the stimuli that the used volumes saw, and account for the other rows and volumes."""
    name, end, uses = scan.files.name, scan.n_volumes * scan.tr, list(scan.inputs)
    if spare := scan.stored_volumes - scan.n_volumes:
        cause = "the stimulus had ended" if scan.presentation else "the events end well before them"
        uses.append(InputUse(name, "volumes", False, cause, spare))
    if events is None:
        return replace(scan, inputs=tuple(uses))
    late = events.stimuli["onset"] >= end
    reasons = {**events.left_out, **dict.fromkeys(late.index[late], "after the scan's end")}
    shown = events.stimuli[~late]
    uses.append(InputUse(name, "events", True, "", len(shown), line_ranges(shown.index)))
    for reason in dict.fromkeys(reasons.values()):
        lines = [line for line, own in reasons.items() if own == reason]
        # Plain rests are used: they are the baseline.
        uses.append(InputUse(name, "events", not reason, reason, len(lines), line_ranges(lines)))
    overrun = None
    if late.any() and scan.presentation is None:
        overrun = late_events(events.stimuli, str(scan.files.events), scan.n_volumes, scan.tr)
    return replace(scan, events=shown.reset_index(drop=True), overrun=overrun, inputs=tuple(uses))


def _radius(files: RunFiles, fields: dict[str, Any]) -> float | None:
    source = files.events or files.raw
    radius = number_field(fields, "StimulusRadius", source)
    shown = number_field(inherited_sidecar(source), "StimulusRadius", source)
    if shown not in (None, radius):
        cause = f"its sidecar's StimulusRadius is {shown:g}, but the BOLD's is {radius}"
        raise InputError(source, cause, "Correct the wrong one")
    if radius is not None and not 0.5 < radius <= 90:
        raise InputError(source, f"its StimulusRadius is {radius:g}", "Give it in degrees")
    return radius


def _aperture(path: Path, fields: dict[str, Any], n_volumes: int, *, cut: bool) -> Aperture:
    width = number_field(fields, "ApertureWidth", path)
    if width is None:
        raise InputError(path, "has no width", "Give ApertureWidth, in degrees, in its sidecar")
    aperture = read_aperture(path, width)
    if cut:
        aperture = replace(aperture, frames=aperture.frames[:n_volumes])
    if len(aperture.frames) != n_volumes:
        cause = f"has {len(aperture.frames)} frames, but its run has {n_volumes} volumes"
        raise InputError(path, cause, "Give one frame a volume")
    return aperture
