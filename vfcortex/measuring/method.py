"""The sector table's record of how a visit was measured, as far as names and headers give it."""

import hashlib
from collections.abc import Iterable, Sequence
from typing import Any

from vfcortex.field.schema import METHOD_VERSION
from vfcortex.field.sectors import DEFAULT_RADIUS
from vfcortex.io.hrf import read_hrf
from vfcortex.measuring.acquisition import scanner
from vfcortex.measuring.scans import Scan
from vfcortex.measuring.settings import Settings
from vfcortex.measuring.study import Visit
from vfcortex.models.glm.hrf import NAMED


def stated_radii(scans: Iterable[Scan]) -> list[float]:
    """The distinct stimulus radii, in degrees, that runs of gratings state."""
    return sorted({scan.radius for scan in scans if scan.radius and scan.kind == "gratings"})


def method_columns(visit: Visit, scans: Sequence[Scan]) -> dict[str, Any]:
    """The columns that are the same in all of a visit's rows, except ``mapping``."""
    settings, fields = visit.settings, [scan.fields for scan in scans]
    radius = settings.stimulus_radius or min(stated_radii(scans), default=DEFAULT_RADIUS)
    return _glm_columns(settings, [scan for scan in scans if scan.kind == "gratings"]) | {
        "site": visit.facts()["site"] or _first(each.get("InstitutionName") for each in fields),
        "scanner": _first(map(scanner, fields)),
        "stimulus_radius": float(radius),
        "calibration": settings.calibration,
        "method_version": float(METHOD_VERSION),
        "simulated": visit.study.simulated() or any(each.get("Simulated") for each in fields),
    }


def _glm_columns(settings: Settings, scans: Sequence[Scan]) -> dict[str, str]:
    if settings.betas is not None:
        return {"hrf": "external", "high_pass": "external", "space": "betas"}
    hrf = str(settings.hrf).lower()
    if scans and hrf not in (*NAMED, "fit"):
        # A file's name proves nothing. In single precision, text and .npy give one digest.
        samples = read_hrf(settings.hrf, scans[0].tr).samples.astype("<f4")
        hrf = f"file-{hashlib.sha256(samples.tobytes()).hexdigest()[:12]}"
    return {
        "hrf": hrf,
        "high_pass": "none" if settings.high_pass is None else f"{settings.high_pass:g}",
        "space": ", ".join(sorted({scan.images.space for scan in scans})),
    }


def _first(values: Iterable[Any]) -> Any:
    return next(filter(None, values), None)
