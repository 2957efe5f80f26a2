"""The calibrated atlas of a FreeSurfer subject."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.field.coordinates import to_cartesian, to_polar
from vfcortex.field.schema import AREAS
from vfcortex.io.images.surfaces import (
    HEMISPHERES,
    Hemisphere,
    check_sides,
    read_hemisphere,
    surface_files,
    write_overlay,
)
from vfcortex.io.stored.results import write_result
from vfcortex.io.stored.sidecar import describe
from vfcortex.mapping.calibration import CALIBRATIONS, calibrate, scale_for
from vfcortex.mapping.template import flatten, resample_template

# A mesh with fewer is a fragment, or is not registered to fsaverage.
_MIN_V1_VERTICES = 20
_CALIBRATION_WORDS = {
    "horton-hoyt": "Horton-Hoyt from V1's area; V2 and V3 take V1's monotone map",
    "none": "None: the template's own eccentricities",
}


@dataclass(frozen=True, eq=False)
class Atlas:
    """The position in the visual field of each vertex of V1, V2 and V3.

    Attributes
    ----------
    vertices
        The table ``atlas.tsv``: a row for each vertex, left hemisphere first, in degrees.
    calibration
        ``hemi v1_area_mm2 scale``. The scale is in mm, and NaN if the atlas is not calibrated.
    calibrated_by
        ``horton-hoyt`` or ``none``.
    """

    subject: Path
    hemispheres: Mapping[str, Hemisphere]
    vertices: pd.DataFrame
    calibration: pd.DataFrame
    calibrated_by: str = "horton-hoyt"

    def save(self, folder: StrPath) -> Path:
        """Write ``atlas.tsv``, ``calibration.tsv``, and overlays that Freeview opens."""
        folder = Path(folder)
        for hemi, rows in self.vertices.groupby("hemi"):
            maps = {name: rows[name] for name in ("x", "y", "eccentricity", "polar_angle")}
            maps["area"] = rows["area"].map(AREAS.index) + 1
            for name, values in maps.items():
                write_overlay(
                    folder / f"{hemi}.{name}.mgz",
                    rows["vertex"].to_numpy(),
                    values.to_numpy(float),
                    self.hemispheres[hemi].n_vertices,
                )
        sidecar = describe(
            "atlas",
            settings={
                "Template": "Benson 2014, version 4.0",
                "Calibration": _CALIBRATION_WORDS[self.calibrated_by],
            },
            inputs=[path for hemi in HEMISPHERES for path in surface_files(self.subject, hemi)],
        )
        write_result(folder / "calibration.tsv", self.calibration, "calibration", sidecar)
        return write_result(folder / "atlas.tsv", self.vertices, "atlas", sidecar)


def recorded_calibration(sidecar: Mapping[str, Any]) -> str | None:
    """The calibration that `Atlas.save` recorded in a sidecar; None if it is not an atlas's."""
    if sidecar.get("Format") != "vfcortex-atlas":
        return None
    uncalibrated = sidecar.get("Settings", {}).get("Calibration") == _CALIBRATION_WORDS["none"]
    return "none" if uncalibrated else "horton-hoyt"


def map_hemisphere(hemisphere: Hemisphere, calibration: str = "horton-hoyt") -> pd.DataFrame:
    """The atlas's rows for one hemisphere; none if the mesh has too little of V1."""
    rows = resample_template(hemisphere.name, hemisphere.sphere)
    vertex, in_v1 = rows["vertex"].to_numpy(), (rows["area"] == "V1").to_numpy()
    if in_v1.sum() < _MIN_V1_VERTICES:
        return rows.iloc[:0]
    template, angle = to_polar(rows["x"].to_numpy(), rows["y"].to_numpy())
    areas = hemisphere.vertex_areas()[vertex]
    eccentricity = template if calibration == "none" else calibrate(template, areas, in_v1)
    x, y = to_cartesian(eccentricity, angle)
    flat_x, flat_y = flatten(hemisphere.name, hemisphere.sphere[vertex])
    rows.insert(0, "hemi", hemisphere.name)
    return rows.assign(
        x=x,
        y=y,
        eccentricity=eccentricity,
        polar_angle=angle,
        area_mm2=areas,
        template_eccentricity=template,
        flat_x=flat_x,
        flat_y=flat_y,
    )


def map_atlas(subject: StrPath, *, calibration: str = "horton-hoyt") -> Atlas:
    """Resample the Benson template to a subject, and calibrate it to the area of their V1.

    Parameters
    ----------
    subject
        A FreeSurfer subject's folder, with ``surf/?h.white``, ``?h.pial`` and ``?h.sphere.reg``.
    calibration
        ``horton-hoyt``, or ``none`` to keep the template's own eccentricities.
    """
    if calibration not in CALIBRATIONS:
        raise InputError("calibration", f"is {calibration!r}", f"Give {' or '.join(CALIBRATIONS)}")
    hemispheres = {hemi: read_hemisphere(subject, hemi) for hemi in HEMISPHERES}
    check_sides(subject, *hemispheres.values())
    parts, scales = [], []
    for hemi, hemisphere in hemispheres.items():
        rows = map_hemisphere(hemisphere, calibration)
        area = 0.0 if rows.empty else float(np.sum(rows["area_mm2"][rows["area"] == "V1"]))
        if area <= 0:
            raise InputError(
                surface_files(subject, hemi)[2],
                f"has fewer than {_MIN_V1_VERTICES} vertices in V1, or they have no area",
                "Give the subject's full surfaces, registered to fsaverage",
            )
        parts.append(rows)
        scale = np.nan if calibration == "none" else scale_for(area)
        scales.append({"hemi": hemi, "v1_area_mm2": area, "scale": scale})
    vertices = pd.concat(parts, ignore_index=True)
    return Atlas(Path(subject), hemispheres, vertices, pd.DataFrame(scales), calibration)
