"""Retinotopic maps from other tools, checked against anatomy before they are believed."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError, warn
from vfcortex.io.images.maps import MapSet, find_maps
from vfcortex.io.images.surfaces import HEMISPHERES
from vfcortex.mapping.conventions import OPTION, Convention, parse_convention
from vfcortex.mapping.plausibility import MapValues, confirm_imported

_SOURCES = {
    "SamSrf": "SamSrf pRF maps",
    "vistasoft": "vistasoft-style pRF maps",
    "benson14": "neuropythy's benson14 template",
    "inferred": "neuropythy's Bayesian inferred maps",
}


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
    confirmed
        Whether their orientation was checked against anatomy, and enough responds to tell.
    notes
        Sentences that the report should print.
    """

    table: pd.DataFrame
    source: str
    files: tuple[Path, ...]
    measured: bool
    confirmed: bool
    notes: tuple[str, ...]


def import_maps(
    folder: StrPath,
    participant: str,
    atlas: pd.DataFrame,
    n_vertices: Mapping[str, int],
    *,
    convention: str | None = None,
) -> ImportedMaps:
    """Read a participant's maps from SamSrf, vistasoft or neuropythy.

    Parameters
    ----------
    folder
        Searched to any depth. It may end in a pattern that picks one set: ``maps/*inferred*``.
    participant
        Such as ``sub-01``.
    atlas
        ``hemi vertex area x y eccentricity``: their anatomy, which the maps must agree with.
    n_vertices
        The size of the ``lh`` and ``rh`` meshes.
    convention
        How the files depart from their kind's usual convention, such as ``"flip-y"``.

    Raises
    ------
    InputError
        If another convention fits the anatomy clearly better. The message names it.
    """
    maps = find_maps(folder, participant)
    usual = _usual_convention(maps)
    stated = parse_convention(convention, usual)
    values = _read(maps, atlas, [n_vertices[h] for h in HEMISPHERES], stated.swaps_hemispheres)
    table = values.table(stated)
    if table["x"].isna().all():
        raise InputError(maps.name, "has no position anywhere in V1 to V3", "Check the files")
    notes = []
    if words := stated.words(usual):
        notes.append(f"The imported maps were read with the convention {','.join(words)}.")
    confirmed = stated.checked and confirm_imported(maps.name, values, stated, usual)
    if stated.checked and not confirmed:
        notes.append(
            "Too little of V1 responds in the imported maps to confirm their left, right, up "
            "and down against anatomy."
        )
        warn(f"{maps.name}: {notes[-1]}")
    return ImportedMaps(
        table, _SOURCES[maps.kind], maps.paths, maps.measured, confirmed, tuple(notes)
    )


def _usual_convention(maps: MapSet) -> Convention:
    if not maps.measured:
        return Convention("degrees", "unsigned")
    if "angle_adj" in maps.needed:
        return Convention("degrees", "from-top")
    return Convention("radians", "from-right") if "angle" in maps.needed else Convention()


def _read(maps: MapSet, atlas: pd.DataFrame, sizes: list[int], swapped: bool) -> MapValues:
    try:
        return MapValues(maps, atlas, sizes, swapped)
    except InputError as error:
        try:
            MapValues(maps, atlas, sizes, not swapped)
        except InputError:
            raise error from None
    raise InputError(
        maps.name,
        "has the other hemisphere's number of vertices in each file. Most likely the lh and rh "
        + ("files are not exchanged" if swapped else "files are exchanged"),
        "Leave out swap-hemispheres" if swapped else f"If so, give {OPTION} swap-hemispheres",
    )
