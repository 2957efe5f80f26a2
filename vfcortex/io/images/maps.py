"""Finding and reading the retinotopic maps that other tools write."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import takewhile
from pathlib import Path

import nibabel as nib
import numpy as np

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError, listed
from vfcortex.io.images import bold
from vfcortex.io.images.matlab import read_srf, srf_names
from vfcortex.io.images.surfaces import HEMISPHERES

MAX_FILES = 500_000  # a folder with more is a whole disk, given by mistake
_SIDES = {"lh": "lh", "rh": "rh", "l": "lh", "r": "rh"}
_HEMI = re.compile(r"^([lr]h)[._]|(?<![a-z0-9])hemi-([lr])(?![a-z0-9])", re.IGNORECASE)
_SUBJECT = re.compile(r"(?<![A-Za-z0-9])sub-[A-Za-z0-9]+")
# Each quantity, by the word that ends a file's name. Bare names are FreeSurfer's curv format.
_QUANTITIES = {
    **{"x": "x", "x0": "x", "y": "y", "y0": "y", "sigma": "size", "vexpl": "r2", "r2": "r2"},
    **{"angle": "angle", "angle_adj": "angle_adj", "eccen": "eccen", "varea": "varea"},
    **{"centerx0": "x", "centery0": "y", "sigmamajor": "size"},  # prfanalyze's
}
_NAME = re.compile(
    rf"(|.*?[._-])({'|'.join(_QUANTITIES)})(|\.mg[hz]|\.nii(?:\.gz)?|(?:\.func|\.shape)?\.gii)",
    re.IGNORECASE,
)
_TEMPLATE = re.compile(r"(benson14|inferred)_$")
# SamSrf's rows, the likeliest first. Its nR^2 is a share of the noise ceiling, and is not used.
_SRF_ROWS = {"x": ("x0",), "y": ("y0",), "r2": ("r^2",), "size": ("sigma", "sigma1", "centre")}
_CURV_MAGIC = b"\xff\xff\xff"


@dataclass(frozen=True)
class MapSet:
    """One analysis's files.

    Attributes
    ----------
    kind
        ``SamSrf``, ``vistasoft``, ``benson14`` or ``inferred``.
    name
        Its files' path, with ``*`` for the hemisphere and the quantity.
    files
        By hemisphere and quantity. A SamSrf file, which holds them all, is under ``srf``.
    """

    kind: str
    name: Path
    files: Mapping[str, Mapping[str, Path]]

    @property
    def measured(self) -> bool:
        """Whether each vertex has a fit of its own, as against a template's prediction."""
        return self.kind in ("SamSrf", "vistasoft")

    @property
    def needed(self) -> tuple[str, ...]:
        """The files to read in each hemisphere. x and y, having no angle to mistake, come first."""
        if self.kind == "SamSrf":
            return ("srf",)
        left = self.files.get("lh") or self.files["rh"]
        if not self.measured:
            place: tuple[str, ...] = ("angle", "eccen", "varea")
        elif "x" in left or "eccen" not in left:
            place = ("x", "y", "r2")
        else:
            place = ("angle_adj" if "angle_adj" in left else "angle", "eccen", "r2")
        return (*place, "size") if "size" in left else place

    @property
    def lacking(self) -> list[str]:
        words = {"r2": "vexpl", "size": "sigma", "srf": "file"}
        return [
            f"{hemi} {words.get(quantity, quantity)}"
            for hemi in HEMISPHERES
            for quantity in self.needed
            if quantity not in self.files.get(hemi, {})
        ]

    @property
    def paths(self) -> tuple[Path, ...]:
        used = (self.files[hemi][quantity] for hemi in HEMISPHERES for quantity in self.needed)
        return tuple(dict.fromkeys(used))


def hemisphere_in(name: str) -> str | None:
    """``lh`` or ``rh``, if a file's name says so as FreeSurfer, SamSrf or BIDS would."""
    side = _HEMI.search(name)
    return _SIDES[(side[1] or side[2]).lower()] if side else None


def find_maps(where: StrPath, participant: str) -> MapSet:
    """Find a participant's one set of maps, anywhere below a folder.

    A file is theirs if its path names them, or if it lies directly in a folder that names nobody.
    To choose among several sets, ``where`` may end in a pattern, as in ``maps/*inferred*``.
    """
    sets = _matching_sets(Path(where), participant)
    whole = [found for found in sets if not found.lacking]
    if len(whole) == 1:
        return whole[0]
    if whole:
        names = listed([found.name.relative_to(_before_pattern(where)) for found in whole], 12)
        raise InputError(
            where,
            f"has {len(whole)} sets of maps for {participant}: {names}",
            "Choose one by ending the path in a quoted pattern, as in --maps 'FOLDER/*inferred*'",
        )
    if sets:
        nearest = min(sets, key=lambda found: len(found.lacking))
        lacking = listed(nearest.lacking)
        raise InputError(nearest.name, f"lacks {lacking}", "Give both hemispheres' maps")
    raise InputError(
        where,
        f"has no maps for {participant}",
        f"Check the path. Below it, in a folder named {participant}, should be SamSrf pRF files; "
        "?h.x, y, sigma and vexpl; or neuropythy's ?h.benson14_* or ?h.inferred_*",
    )


def map_files(where: StrPath, participant: str) -> list[Path]:
    """The files of every whole set that `find_maps` would choose from."""
    sets = _matching_sets(Path(where), participant)
    return sorted({path for found in sets if not found.lacking for path in found.paths})


def _before_pattern(where: StrPath) -> Path:
    return Path(*takewhile(lambda part: "*" not in part, Path(where).parts))


def _matching_sets(where: Path, participant: str) -> list[MapSet]:
    folder = _before_pattern(where)
    pattern = "*" if folder == where else str(where.relative_to(folder))
    sets = _sets(folder, participant)
    return [found for found in sets if fnmatchcase(str(found.name.relative_to(folder)), pattern)]


def _files_of(folder: Path, participant: str) -> Iterator[Path]:
    """The participant's files, relative to the folder."""
    aliases = {participant, participant.removeprefix("sub-")}
    above = folder.absolute().parts
    named_above = [part for part in above if _SUBJECT.fullmatch(part)][-1:]
    if named_above not in ([], [participant]):
        return
    inside, seen = bool(named_above or aliases & set(above[-2:])), 0

    def anothers(name: str) -> bool:
        return bool(set(_SUBJECT.findall(name)) - {participant}) or "fsaverage" in name

    for root, folders, names in os.walk(folder, followlinks=True):
        seen += len(folders) + len(names)
        if seen > MAX_FILES:
            raise InputError(folder, f"holds over {MAX_FILES:,} files", "Give a folder further in")
        folders[:] = sorted(name for name in folders if not anothers(name) and name[0] != ".")
        here = Path(root).relative_to(folder)
        theirs = inside or not here.parts or bool(aliases & set(here.parts))
        for name in sorted(names):
            named = participant in _SUBJECT.findall(str(here / name))
            if (theirs or named) and not anothers(name) and name[0] != ".":
                yield here / name


def _sets(folder: Path, participant: str) -> list[MapSet]:
    groups: dict[tuple[str, Path], dict[str, dict[str, Path]]] = defaultdict(dict)
    for file in _files_of(folder, participant):
        hemis = [side] if (side := hemisphere_in(file.name)) else []
        place = Path(*(_HEMI.sub(_starred, part) for part in file.parts))
        if file.suffix.lower() == ".mat":
            hemis = list(HEMISPHERES) if file.name.startswith("bi_") else hemis
            if not hemis or not {"x0", "y0"} <= {n.lower() for n in srf_names(folder / file)}:
                continue
            kind, quantity = "SamSrf", "srf"
        elif name := _NAME.fullmatch(place.name):
            template = _TEMPLATE.search(name[1])
            kind, quantity = template[1] if template else "vistasoft", _QUANTITIES[name[2].lower()]
            place = place.with_name(f"{name[1]}*{name[3]}")
        else:
            continue
        for hemi in hemis:
            groups[kind, folder / place].setdefault(hemi, {})[quantity] = folder / file
    return [MapSet(kind, name, files) for (kind, name), files in groups.items()]


def _starred(side: re.Match[str]) -> str:
    return side[0].replace(side[1] or side[2], "*")


def read_maps(maps: MapSet, hemi: str, n_vertices: int) -> dict[str, Array]:
    """One hemisphere's quantities, a value a vertex, in the files' own conventions."""
    files = maps.files[hemi]
    if maps.kind == "SamSrf":
        return _srf_maps(files["srf"], hemi, n_vertices)
    found = {}
    for quantity in maps.needed:
        values = _read_overlay(files[quantity], hemi, n_vertices)
        if values.shape[1] != 1:
            raise InputError(files[quantity], f"holds {values.shape[1]} maps", "Give just one")
        found[quantity] = values[:, 0].astype(float)
    return found


def _read_overlay(path: Path, hemi: str, n_vertices: int) -> Array:
    """A GIFTI, MGH, NIfTI or curv file on one hemisphere's mesh, as (vertex, frame)."""
    with bold.reading(path), path.open("rb") as file:
        start = file.read(7)
        curv = start.startswith(_CURV_MAGIC)
        header = None if curv else bold.read_header(path)
        size = header.n_vertices if header else int.from_bytes(start[3:], "big")
        if size != n_vertices:
            raise InputError(
                path,
                f"has {size} vertices, but {hemi}.white has {n_vertices}",
                "Check that it is on this participant's own surface, and that lh and rh were not "
                "exchanged",
            )
        if header and header.hemi not in (None, hemi):
            raise InputError(
                path,
                f"is given as {hemi}, but its header says {header.hemi}",
                "Check whether lh and rh were exchanged",
            )
        if curv:
            return np.asarray(nib.freesurfer.read_morph_data(path), np.float32).reshape(size, 1)
    return bold.read_bold(path)


def _srf_maps(path: Path, hemi: str, n_vertices: int) -> dict[str, Array]:
    srf = read_srf(path)
    rows = dict(zip(map(str.lower, srf.names), srf.on_mesh(hemi, n_vertices), strict=True))
    found = {
        quantity: rows[name].astype(float)
        for quantity, names in _SRF_ROWS.items()
        for name in reversed(names)
        if name in rows
    }
    if "r2" not in found:
        raise InputError(path, f"has no R^2 among {listed(srf.names)}", "Give a fitted pRF map")
    return found
