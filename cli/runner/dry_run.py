"""Listing what a study holds, and everything that would stop it from being measured."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from vfcortex.errors import InputError
from vfcortex.measuring.inspection import inspect
from vfcortex.measuring.scans import Scan
from vfcortex.measuring.study import Visit


def _line(scan: Scan) -> str:
    parts = [scan.kind, "+".join(scan.eyes), scan.images.in_words()]
    parts.append(f"{scan.n_volumes} volumes at TR {scan.tr:g} s")
    if scan.kind == "gratings" and scan.events is not None:
        levels = scan.events[["spatial_frequency", "contrast"]].nunique()
        parts.append("{} frequencies, {} contrasts".format(*levels))
    if scan.confounds is None:
        parts.append("no confounds")
    return f"{scan.files.name}: {', '.join(parts)}"


def survey(visits: Sequence[Visit]) -> Iterator[tuple[str, list[str], list[InputError]]]:
    """Each visit's name, a line for each thing found, and its problems. Nothing is written."""
    for visit in map(replace, visits):
        found = inspect(visit)
        lines = [f"anatomy: {found.cortex.atlas.subject}"] if found.cortex else []
        lines += [_line(scan) for scan in (*found.scans, *(scan for scan, _ in found.prf_scans))]
        if visit.settings.betas is not None:
            lines.append(f"{len(visit.betas)} rows of betas")
        yield visit.name, lines, found.problems
