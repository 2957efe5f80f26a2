"""Each vertex's place in the field, by whichever mapping was asked for."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from vfcortex.errors import InputError, listed
from vfcortex.io.images.surfaces import read_label
from vfcortex.mapping.atlas import Atlas
from vfcortex.mapping.conventions import Convention, parse_convention
from vfcortex.mapping.imported import ImportedMaps, import_maps
from vfcortex.mapping.orientation import confirm_fitted
from vfcortex.mapping.prf import MAX_SIZE, hybrid_positions, mapping_agreement, prf_positions
from vfcortex.mapping.template import flatten
from vfcortex.measuring.cortex import Cortex
from vfcortex.measuring.loading import load_scan
from vfcortex.measuring.scans import Scan, describe_scan
from vfcortex.measuring.study import Visit
from vfcortex.quality.checks import Check

# The atlas's eccentricities err by about a quarter. A radius given as the width halves them.
_DOUBTFUL_SCALE = 1.6


@dataclass(frozen=True, eq=False)
class Positions:
    """The ``vertices`` table without its maps, the mapping's name, and evidence about it."""

    vertices: pd.DataFrame
    mapping: str
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)


def label_files(visit: Visit) -> dict[str, Path]:
    name = visit.settings.v1_label
    if name is None:
        return {}
    return {hemi: visit.anatomy() / "label" / f"{hemi}.{name}.label" for hemi in ("lh", "rh")}


def labelled_vertices(visit: Visit, atlas: Atlas) -> pd.DataFrame:
    """The atlas's vertices, with the user's own V1 in place of its V1 if there is a label."""
    table = atlas.vertices
    for hemi, path in label_files(visit).items():
        mesh = atlas.hemispheres[hemi]
        drawn = read_label(path, mesh.n_vertices)
        own = table["hemi"] == hemi
        inside, v1 = own & table["vertex"].isin(drawn), own & (table["area"] == "V1")
        if (inside & v1).sum() < 0.25 * len(drawn):
            cause = "lies mostly outside the atlas's V1"
            raise InputError(path, cause, "Check that it was drawn on this subject and hemisphere")
        extra = np.setdiff1d(drawn, table.loc[own, "vertex"])
        flat_x, flat_y = flatten(hemi, mesh.sphere[extra])
        added = pd.DataFrame({"vertex": extra, "flat_x": flat_x, "flat_y": flat_y})
        added = added.assign(hemi=hemi, area="V1", area_mm2=mesh.vertex_areas()[extra])
        kept = table.assign(area=table["area"].mask(inside, "V1"))[inside | ~v1]
        table = pd.concat([kept, added]).sort_values(["hemi", "vertex"], ignore_index=True)
    return table


def describe_prf_scans(cortex: Cortex, problems: list[InputError]) -> list[tuple[Scan, Cortex]]:
    found = []
    for files in cortex.visit.prf_runs:
        label = files.entities.get("ses")
        then = Cortex(cortex.visit, cortex.atlas, cortex.vertices, label and f"ses-{label}")
        if scan := describe_scan(files, cortex.visit, then, problems):
            found.append((scan, then))
    return found


def locate(cortex: Cortex, prf_scans: list[tuple[Scan, Cortex]], radius: float) -> Positions:
    """Place the cortex's vertices, from the atlas, from pRF runs or from imported maps."""
    settings, atlas = cortex.visit.settings, cortex.vertices
    if settings.mapping == "atlas" and settings.maps is None:
        return Positions(atlas.assign(source="atlas"), "atlas")

    mapping, source = settings.mapping, "prf"
    if settings.maps is None:
        prfs = _fit_prfs(prf_scans)
        names = ", ".join(scan.files.name for scan, _ in prf_scans)
        notes = [f"pRFs were fitted to {names}."]
        check = _check_fitted(prfs, cortex, prf_scans)
    else:
        maps = imported_maps(cortex)
        prfs, source, check = maps.table, "imported", _orientation(confirmed=maps.confirmed)
        notes = [f"Positions were imported from {maps.source}.", *maps.notes]
        if not maps.measured or prfs["size"].isna().all():
            # The filter on size weeds out bad fits. A template has none; some maps give no size.
            prfs = prfs.assign(size=MAX_SIZE)
        if not maps.measured and settings.v1_label is None:
            atlas = atlas.assign(area=prfs["area"].fillna(atlas["area"]))
        if mapping != "hybrid":
            mapping = "prf" if maps.measured else "imported"
    place = hybrid_positions if mapping == "hybrid" else prf_positions
    tables = {"mapping_agreement": mapping_agreement(atlas, prfs, radius=radius)}
    return Positions(place(atlas, prfs, source=source), mapping, tables, notes, [check])


def _orientation(*, confirmed: bool) -> Check:
    if confirmed:
        return Check("orientation", "passed", "The map's sides agree with the anatomy.")
    detail = "The map's sides are unconfirmed: too little responds, or the check was turned off."
    return Check("orientation", "not-checked", detail)


def _check_fitted(prfs: pd.DataFrame, cortex: Cortex, scans: list[tuple[Scan, Cortex]]) -> Check:
    if not parse_convention(cortex.visit.settings.maps_convention, Convention()).checked:
        return _orientation(confirmed=False)
    apertures = listed(sorted({str(scan.files.aperture) for scan, _ in scans}))
    found = confirm_fitted(apertures, prfs, cortex.vertices)
    if found.good and not 1 / _DOUBTFUL_SCALE < found.scale < _DOUBTFUL_SCALE:
        detail = (
            f"The pRFs' eccentricities are {found.scale:.2g} times the atlas's. Check that "
            "ApertureWidth is from edge to edge, and not a radius."
        )
        return Check("orientation", "warning", detail, found.scale)
    return _orientation(confirmed=found.good)


def imported_maps(cortex: Cortex) -> ImportedMaps:
    visit, settings = cortex.visit, cortex.visit.settings
    assert settings.maps is not None
    sizes = {hemi: mesh.n_vertices for hemi, mesh in cortex.atlas.hemispheres.items()}
    convention = settings.maps_convention
    return import_maps(
        settings.maps, visit.participant, cortex.vertices, sizes, convention=convention
    )


def _fit_prfs(prf_scans: list[tuple[Scan, Cortex]]) -> pd.DataFrame:
    from vfcortex.fitting import choose_hrf
    from vfcortex.models.prf import fit_prf

    settings = prf_scans[0][1].visit.settings
    runs = [load_scan(scan, cortex).run for scan, cortex in prf_scans]
    hrf = choose_hrf(settings.hrf, runs, high_pass=settings.high_pass)
    return fit_prf(runs, hrf=hrf, high_pass=settings.high_pass)
