"""What a run's names, sidecars and headers say, checked against each other."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vfcortex.errors import InputError, listed
from vfcortex.io.bids.inheritance import inherited_sidecar, number_field
from vfcortex.io.bids.runs import SPACES, RunFiles
from vfcortex.io.images.bold import read_header
from vfcortex.io.images.surfaces import HEMISPHERES
from vfcortex.io.images.volume import header_tr

# Seconds. A longer TR has been given in milliseconds.
MAX_TR = 15.0
# TRs within this fraction are one TR, rounded in two ways.
_TR_TOLERANCE = 1e-3
_SCANNER = ("Manufacturer", "ManufacturersModelName", "MagneticFieldStrength")


@dataclass(frozen=True)
class Images:
    """The files that hold a run or a map: ``lh`` and ``rh``, or one ``volume``."""

    space: str
    files: Mapping[str, Path]

    @property
    def first(self) -> Path:
        return next(iter(self.files.values()))

    def in_words(self) -> str:
        kind = next(n for n in ("gii", "mgh", "mgz", "") if n == "" or f".{n}" in self.first.name)
        if self.space == "T1w":
            return "T1w-space NIfTI, sampled at mid-thickness"
        return f"{self.space} {'GIFTI' if kind == 'gii' else kind.upper()}".strip()


def choose_images(run: RunFiles, space: str | None) -> Images:
    """The run's BOLD in the space asked for, or else in the best that is there."""
    chosen = next((s for s in ((space,) if space else SPACES) if s in run.bold), None)
    if chosen is None:
        raise InputError(
            run.events or run.name,
            f"has no preprocessed BOLD in {space or 'fsnative, fsaverage or T1w'} space",
            f"Run fMRIPrep with --output-spaces fsnative, or use --exclude {run.name}",
        )
    images = Images(chosen, dict(sorted(run.bold[chosen].items())))
    if chosen != "T1w" and len(images.files) < len(HEMISPHERES):
        raise InputError(
            images.first,
            f"has no partner for the {'right' if 'lh' in images.files else 'left'} hemisphere",
            f"Restore that file, or leave the run out with --exclude {run.name}",
        )
    return images


def count_volumes(images: Images) -> int:
    """The number of volumes, which both hemispheres must share."""
    counts = {path: read_header(path).n_volumes for path in images.files.values()}
    if len(set(counts.values())) > 1:
        raise InputError(
            images.first,
            f"the two hemispheres have {' and '.join(map(str, counts.values()))} volumes",
            "Restore the shorter file",
        )
    return counts[images.first]


def sidecar_fields(run: RunFiles, images: Images | None) -> dict[str, Any]:
    """The fields of the run's events, raw and preprocessed sidecars. The later prevail."""
    paths = [run.events, run.aperture, run.raw, images.first if images else None]
    fields = {k: v for path in paths if path for k, v in inherited_sidecar(path).items()}
    if not isinstance(site := fields.get("InstitutionName"), str | None):
        cause = f"its sidecar's InstitutionName is {site!r}"
        raise InputError(images.first if images else run.raw, cause, "Give one name, in quotes")
    return fields


def repetition_time(run: RunFiles, images: Images) -> tuple[float, str]:
    """The TR in seconds, on which every sidecar must agree, and a remark if the header does not."""
    stated = {
        path.name: number_field(inherited_sidecar(path), "RepetitionTime", path)
        for path in (*images.files.values(), run.raw)
    }
    found = {name: tr for name, tr in stated.items() if tr is not None}
    header = header_tr(images.first) if images.space == "T1w" else None
    tr = next(iter(found.values()), header)
    if tr is None:
        raise InputError(images.first, "has no TR", "Add RepetitionTime to its JSON sidecar")
    if not 0 < tr <= MAX_TR:
        raise InputError(images.first, f"its TR is {tr:g}", "Give RepetitionTime in seconds")
    if any(abs(other - tr) > _TR_TOLERANCE * tr for other in found.values()):
        sources = listed([f"{value:g} s in the sidecar of {name}" for name, value in found.items()])
        raise InputError(images.first, f"its TR disagrees: {sources}", "Correct the wrong one")
    # Resampling often loses the header's TR: fMRIPrep 23.2.0 writes 1 s whatever it was.
    if header is not None and abs(header - tr) > _TR_TOLERANCE * tr:
        return tr, f"its header gives a TR of {header:g} s, but the sidecar's {tr:g} s is used"
    return tr, ""


def scanner(fields: Mapping[str, Any]) -> str | None:
    """The scanner's maker, model and field strength, as far as the sidecars give them."""
    parts = [str(fields[name]) for name in _SCANNER[:2] if fields.get(name)]
    if isinstance(strength := fields.get(_SCANNER[2]), int | float):
        parts.append(f"{strength:.2g} T")
    return " ".join(parts) or None
