"""Describing a run from its names, sidecars and headers, without reading its time series."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from vfcortex.errors import InputError
from vfcortex.io.bids.confounds import Confounds, load_confounds
from vfcortex.io.bids.events import check_timing, read_events
from vfcortex.io.bids.eyes import stated_eye
from vfcortex.io.bids.inheritance import inherited_sidecar
from vfcortex.io.bids.runs import RunFiles
from vfcortex.io.images.aperture import read_aperture
from vfcortex.measuring import acquisition
from vfcortex.measuring.acquisition import Images
from vfcortex.measuring.cortex import Cortex
from vfcortex.measuring.study import Visit
from vfcortex.models.design import Aperture

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Scan:
    """Everything about a run except its time series."""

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

    @property
    def kind(self) -> str:
        if self.events is None:
            return "prf"
        return "motion" if "coherence" in self.events else "gratings"

    @property
    def task(self) -> str:
        return self.files.entities.get("task", "")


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
    n_volumes = attempt(acquisition.count_volumes, images)
    tr = attempt(acquisition.repetition_time, files, images)
    start = attempt(acquisition.start_time, files, images)
    fields = attempt(acquisition.sidecar_fields, files, images=images)
    radius = settings.stimulus_radius or attempt(_radius, files, fields)
    events = None
    if files.aperture is None:
        events = attempt(read_events, files.events, conditions=settings.conditions)
        attempt(check_timing, events, files.events, n_volumes, tr)
    aperture = attempt(_aperture, files.aperture, fields, n_volumes)
    column = [] if events is None or "eye" not in events else list(events["eye"].unique())
    eyes = attempt(stated_eye, files, column, visit.eye_rules)
    confounds = attempt(load_confounds, files.confounds, n_volumes)
    if len(problems) > known:
        return None
    if aperture is not None and tr and not start:
        start = tr / 2  # a frame lasts for a volume, whose slices are taken throughout it
    assert images and n_volumes and tr and start is not None and fields is not None
    return Scan(
        files,
        images,
        n_volumes,
        tr,
        start,
        eyes or ["OU"],
        events,
        aperture,
        confounds,
        radius,
        fields,
    )


def _radius(files: RunFiles, fields: dict[str, Any]) -> float | None:
    source = files.events or files.raw
    radius = acquisition.number_field(fields, "StimulusRadius", source)
    shown = acquisition.number_field(inherited_sidecar(source), "StimulusRadius", source)
    if shown not in (None, radius):
        cause = f"its sidecar's StimulusRadius is {shown:g}, but the BOLD's is {radius}"
        raise InputError(source, cause, "Correct the wrong one")
    if radius is not None and not 0.5 < radius <= 90:
        raise InputError(source, f"its StimulusRadius is {radius:g}", "Give it in degrees")
    return radius


def _aperture(path: Path, fields: dict[str, Any], n_volumes: int) -> Aperture:
    width = acquisition.number_field(fields, "ApertureWidth", path)
    if width is None:
        raise InputError(path, "has no width", "Give ApertureWidth, in degrees, in its sidecar")
    aperture = read_aperture(path, width)
    if len(aperture.frames) != n_volumes:
        cause = f"has {len(aperture.frames)} frames, but its run has {n_volumes} volumes"
        raise InputError(path, cause, "Give one frame a volume")
    return aperture
