"""Retinotopic maps from other tools, checked against anatomy before they are believed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError, warn
from vfcortex.field.schema import AREAS
from vfcortex.io.maps import MapSet, find_maps, read_maps
from vfcortex.io.surfaces import HEMISPHERES
from vfcortex.mapping.conventions import OPTION, Convention, parse_convention

_SOURCES = {
    "SamSrf": "SamSrf pRF maps",
    "vistasoft": "vistasoft-style pRF maps",
    "benson14": "neuropythy's benson14 template",
    "inferred": "neuropythy's Bayesian inferred maps",
}
# Only V1 that plainly responds is judged, so blind cortex has no say.
_LEAST_R2, _LEAST_VERTICES, _ECCENTRICITIES = 0.1, 15, (1.0, 30.0)
_GOOD_DIRECTION, _GOOD_GRADIENT = 0.5, 0.4
_CLEAR_GAIN = 0.4  # in direction plus gradient, which is 2 at best
_COST_OF_A_WORD = 0.03  # so that of two equal conventions the simpler is named
_STRONG_R2, _STRONG_SHARE = 0.3, 0.25
_WRONG_SCALE = 2.5


@dataclass(frozen=True, eq=False)
class ImportedMaps:
    """Another tool's maps, at the atlas's vertices.

    Attributes
    ----------
    table
        ``x y size r2``, in degrees and as a fraction, with the index of the atlas's vertices, and
        NaN where a vertex has no position. A template has ``area`` too, and its ``r2`` is 1.
    source
        What they are, in words.
    files
        Those that were read.
    measured
        Whether they are fits to each vertex, as against a template's prediction.
    notes
        Sentences that the report should print.
    """

    table: pd.DataFrame
    source: str
    files: tuple[Path, ...]
    measured: bool
    notes: tuple[str, ...]


def import_maps(
    folder: StrPath,
    participant: str,
    atlas: pd.DataFrame,
    n_vertices: Mapping[str, int],
    *,
    convention: str | None = None,
    select: str | None = None,
) -> ImportedMaps:
    """Read a participant's maps from SamSrf, vistasoft or neuropythy.

    Parameters
    ----------
    folder
        Searched to any depth.
    participant
        Such as ``sub-01``.
    atlas
        ``hemi vertex area x y eccentricity``: their anatomy, which the maps must agree with.
    n_vertices
        The size of the ``lh`` and ``rh`` meshes.
    convention
        How the files depart from their kind's usual convention, such as ``"flip-y"``.
    select
        Part of a set's name, if the participant has several.

    Raises
    ------
    InputError
        If another convention fits the anatomy clearly better. The message names it.
    """
    maps = find_maps(folder, participant, select=select)
    usual = _usual_convention(maps)
    stated = parse_convention(convention, usual)
    name = Path(folder) / maps.name
    reader = _read(
        name, maps, atlas, [n_vertices[h] for h in HEMISPHERES], stated.swaps_hemispheres
    )
    table = reader.table(stated)
    if table["x"].isna().all():
        raise InputError(name, "has no position anywhere in V1 to V3", "Check the files")
    notes = []
    if words := stated.words(usual):
        notes.append(f"The imported maps were read with the convention {','.join(words)}.")
    if stated.checked and not _confirm(name, reader, stated, usual):
        notes.append(
            "Too little of V1 responds in the imported maps to confirm their left, right, up "
            "and down against anatomy."
        )
        warn(f"{name}: {notes[-1]}")
    return ImportedMaps(table, _SOURCES[maps.kind], maps.paths, maps.measured, tuple(notes))


def _usual_convention(maps: MapSet) -> Convention:
    if not maps.measured:
        return Convention("degrees", "unsigned")
    if "angle_adj" in maps.needed:
        return Convention("degrees", "from-top")
    return Convention("radians", "from-right") if "angle" in maps.needed else Convention()


class _Reader:
    """The files' numbers at the atlas's vertices, to be read under one convention or another."""

    def __init__(self, maps: MapSet, atlas: pd.DataFrame, sizes: list[int], swapped: bool) -> None:
        self.anatomy, self.measured = atlas, maps.measured
        self._in = {hemi: (self.anatomy["hemi"] == hemi).to_numpy() for hemi in HEMISPHERES}
        # Meshes of unequal size settle which file is which; with equal ones either could be.
        self.orders = (False, True) if sizes[0] == sizes[1] else (swapped,)
        whole = {
            hemi: read_maps(maps, hemi, size)
            for hemi, size in zip(HEMISPHERES, sizes[::-1] if swapped else sizes, strict=True)
        }
        self._values = {
            (hemi, order): self._tidy(whole[HEMISPHERES[side ^ order]], hemi)
            for side, hemi in enumerate(HEMISPHERES)
            for order in self.orders
        }

    def _tidy(self, whole: Mapping[str, Array], hemi: str) -> dict[str, Array]:
        vertices = self.anatomy["vertex"].to_numpy()[self._in[hemi]]
        values = {
            name.removesuffix("_adj"): np.where(np.isfinite(array), array, np.nan)[vertices]
            for name, array in whole.items()
        }
        if "varea" in values:
            values["r2"] = np.where(np.isin(values["varea"], (1, 2, 3)), 1.0, np.nan)
        elif np.any(values["r2"] > 1.5):  # a fraction cannot be; this is in percent
            values["r2"] = values["r2"] / 100
        return values

    def columns(self, convention: Convention) -> dict[str, Array]:
        found = {
            name: np.full(len(self.anatomy), np.nan) for name in ("x", "y", "size", "r2", "varea")
        }
        for hemi, rows in self._in.items():
            values = self._values[hemi, convention.swaps_hemispheres]
            found["x"][rows], found["y"][rows] = convention.position(values, hemi)
            found["size"][rows] = np.abs(values.get("size", np.nan)) * convention.scale
            found["r2"][rows], found["varea"][rows] = values["r2"], values.get("varea", np.nan)
        # These tools write zeros where they made no fit.
        placed = (np.hypot(found["x"], found["y"]) > 0) & np.isfinite(found["r2"])
        return {name: np.where(placed, column, np.nan) for name, column in found.items()}

    def table(self, convention: Convention) -> pd.DataFrame:
        table = pd.DataFrame(self.columns(convention), index=self.anatomy.index)
        area = table.pop("varea").map(dict(enumerate(AREAS, 1)))
        return table if self.measured else table.assign(area=area)


def _read(
    name: Path, maps: MapSet, atlas: pd.DataFrame, sizes: list[int], swapped: bool
) -> _Reader:
    try:
        return _Reader(maps, atlas, sizes, swapped)
    except InputError as error:
        try:
            _Reader(maps, atlas, sizes, not swapped)
        except InputError:
            raise error from None
    raise InputError(
        name,
        "has the other hemisphere's number of vertices in each file. Most likely the lh and rh "
        + ("files are not exchanged" if swapped else "files are exchanged"),
        "Leave out swap-hemispheres" if swapped else f"If so, give {OPTION} swap-hemispheres",
    )


@dataclass(frozen=True)
class _Agreement:
    """How well responsive V1 agrees with the atlas.

    Attributes
    ----------
    direction
        The mean cosine of the difference in polar angle.
    gradient
        The correlation of their heights, y / eccentricity. Stray fits that huddle on one side
        can have a direction, but have no gradient.
    scale
        The median ratio of eccentricities.
    strong
        The share of the cortex judged that responds strongly.
    """

    direction: float = 0.0
    gradient: float = 0.0
    scale: float = 1.0
    strong: float = 0.0

    @property
    def score(self) -> float:
        return self.direction + self.gradient

    @property
    def good(self) -> bool:
        return self.direction > _GOOD_DIRECTION and self.gradient > _GOOD_GRADIENT


def _agreement(reader: _Reader, convention: Convention, judged: Array) -> _Agreement:
    maps = reader.columns(convention)
    kept = judged & (maps["r2"] >= _LEAST_R2)
    if kept.sum() < _LEAST_VERTICES:
        return _Agreement()
    found = (maps["x"] + 1j * maps["y"])[kept]
    expected = (reader.anatomy["x"].to_numpy() + 1j * reader.anatomy["y"].to_numpy())[kept]
    weights = maps["r2"][kept] ** 2
    (a, both), (_, b) = np.cov(np.sin(np.angle([found, expected])), aweights=weights)
    return _Agreement(
        direction=float(np.average(np.cos(np.angle(found / expected)), weights=weights)),
        gradient=float(both / np.sqrt(a * b)) if a * b > 1e-20 else 0.0,
        scale=float(
            np.quantile(np.abs(found / expected), 0.5, weights=weights, method="inverted_cdf")
        ),
        strong=float(np.sum(maps["r2"][kept] >= _STRONG_R2) / judged.sum()),
    )


def _confirm(name: Path, reader: _Reader, stated: Convention, usual: Convention) -> bool:
    """Refuse maps that contradict the anatomy. Returns whether enough responds to confirm them."""
    anatomy = reader.anatomy
    v1 = ((anatomy["area"] == "V1") & anatomy["eccentricity"].between(*_ECCENTRICITIES)).to_numpy()
    parts = {None: v1} | {hemi: v1 & (anatomy["hemi"] == hemi).to_numpy() for hemi in HEMISPHERES}

    def merit(convention: Convention) -> float:
        found = _agreement(reader, convention, v1)
        return found.score - _COST_OF_A_WORD * len(convention.words(usual))

    # Each hemisphere is judged alone as well, lest the other hide its fault.
    candidates = [
        convention
        for convention in dict.fromkeys(
            c for hemi in HEMISPHERES for c in stated.alternatives(hemi)
        )
        if convention.swaps_hemispheres in reader.orders
    ]
    best = max(candidates, key=merit)
    for judged in parts.values():
        theirs, ours = _agreement(reader, best, judged), _agreement(reader, stated, judged)
        if theirs.good and theirs.score - ours.score > _CLEAR_GAIN:
            words = ",".join(best.words(usual))
            raise InputError(
                name,
                "contradicts the anatomy, in which the left hemisphere sees the right field and "
                f"dorsal V1 the lower. Most likely {best.explain(usual)}",
                f"If so, give {OPTION} {words}" if words else f"Leave out {OPTION}",
            )

    for hemi in HEMISPHERES:
        found = _agreement(reader, stated, parts[hemi])
        if found.strong > _STRONG_SHARE and found.score < _GOOD_DIRECTION:
            raise InputError(
                name,
                f"responds strongly in {hemi}, but follows its anatomy under no convention",
                "Check that these are this participant's maps, on the same surfaces. If the visual "
                f"pathway is itself abnormal, give {OPTION} unchecked",
            )

    found = _agreement(reader, stated, v1)
    if found.good and not 1 / _WRONG_SCALE < found.scale < _WRONG_SCALE:
        likely = replace(stated, scale=stated.scale / found.scale)
        raise InputError(
            name,
            f"has eccentricities {found.scale:.3g} times the anatomy's. Most likely they are not "
            "degrees, but pixels, radians or a fraction of the stimulus's radius",
            f"Give the degrees in one unit, which should be near {OPTION} "
            + ",".join(likely.words(usual)),
        )
    return found.good
