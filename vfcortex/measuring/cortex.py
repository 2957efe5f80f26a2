"""The vertices that are measured, and how images in any space are read at them."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from nibabel.affines import apply_affine

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.io.bids.fmriprep import find_transform
from vfcortex.io.images import templates
from vfcortex.io.images.bold import read_bold, read_header
from vfcortex.io.images.surfaces import HEMISPHERES, Hemisphere, read_hemisphere
from vfcortex.io.images.volume import read_fsnative_to_t1w, sample_volume, voxels_at
from vfcortex.mapping import fsaverage
from vfcortex.mapping.atlas import Atlas
from vfcortex.mapping.resample import nearest_vertices
from vfcortex.measuring.acquisition import Images
from vfcortex.measuring.study import Visit

_FSAVERAGE_SIZES = [fsaverage.n_vertices(level) for level in (5, 6, 7)]


@dataclass(frozen=True, eq=False)
class Cortex:
    """Chosen vertices of a person's one anatomy, as one session's images see them.

    Attributes
    ----------
    vertices
        ``hemi`` and ``vertex``, the left hemisphere first. Every array has a row for each.
    """

    visit: Visit
    atlas: Atlas
    vertices: pd.DataFrame
    session: str | None
    _meshes: dict[str, Hemisphere] = field(default_factory=dict, init=False)

    def _native(self, hemi: str) -> Hemisphere:
        """The mesh of this session's own FreeSurfer subject, which is usually the person's."""
        subject = self.visit.native_anatomy(self.session)
        if subject == self.atlas.subject:
            return self.atlas.hemispheres[hemi]
        if hemi not in self._meshes:
            self._meshes[hemi] = read_hemisphere(subject, hemi)
        return self._meshes[hemi]

    def _rows_on(self, hemi: str, sphere: Array) -> Array:
        own = self.atlas.hemispheres[hemi].sphere
        chosen = self.vertices.loc[self.vertices["hemi"] == hemi, "vertex"].to_numpy()
        return chosen if sphere is own else nearest_vertices(sphere, own[chosen])

    def _sphere_of(self, path: Path, hemi: str, space: str) -> Array:
        header = read_header(path)
        if header.hemi not in (None, hemi):
            raise InputError(
                path,
                f"is named for {hemi}, but its header says {header.hemi}",
                "Check whether the hemispheres' files were exchanged",
            )
        if space != "fsnative":
            if header.n_vertices not in _FSAVERAGE_SIZES:
                cause = f"has {header.n_vertices} vertices, which no fsaverage mesh has"
                raise InputError(path, cause, "Check the space in its name")
            return fsaverage.surface(hemi, "sphere")[: header.n_vertices]
        mesh = self._native(hemi)
        if header.n_vertices != mesh.n_vertices:
            subject = self.visit.native_anatomy(self.session)
            raise InputError(
                path,
                f"has {header.n_vertices} vertices, but the {hemi} mesh of {subject} has "
                f"{mesh.n_vertices}",
                "Give the FreeSurfer subject that the data were sampled on, with --fs-subjects-dir",
            )
        return mesh.sphere

    def transform(self) -> Path | None:
        """fMRIPrep's transform to T1w. Without it, T1w is the scan that FreeSurfer was given."""
        return find_transform(self.visit.study.fmriprep, self.visit.participant, self.session)

    def points(self, volume: Path, depth: float = 0.0) -> Array:
        """The (vertex, 3) scanner RAS, in a volume, ``depth`` mm inward from mid-thickness."""
        transform = self.transform()
        to_t1w = np.eye(4) if transform is None else read_fsnative_to_t1w(transform)
        points = []
        for hemi in HEMISPHERES:
            mesh = self._native(hemi)
            if mesh.to_scanner is None:
                raise InputError(
                    self.visit.native_anatomy(self.session),
                    f"does not record c_ras, so its surfaces cannot be placed in {volume.name}",
                    "Restore mri/orig.mgz, or the surfaces as recon-all wrote them",
                )
            surface = mesh.middle - depth * mesh.normals if depth else mesh.middle
            middle = surface[self._rows_on(hemi, mesh.sphere)]
            points.append(apply_affine(to_t1w @ mesh.to_scanner, middle))
        return np.concatenate(points)

    def check_native(self, volume: Path, *, stated: bool = True) -> None:
        """Refuse a volume in a template's space, where this person's surfaces do not lie.

        A T1w that was aligned to AC-PC has a template's grid without being warped. That is
        accepted if FreeSurfer was given such a scan, and the volume is ``stated`` to be in T1w.
        """
        to_scanner = self._native("lh").to_scanner
        aligned = to_scanner is not None and templates.is_template_centred(to_scanner)
        if templates.is_marked_template(volume):
            cause = "is in MNI space or another template's"
        elif templates.is_on_template_grid(volume) and not (aligned and stated):
            cause = "has the grid of MNI space or another template's"
        else:
            return
        raise InputError(
            volume,
            f"{cause}, where this participant's surfaces do not lie",
            "Give volumes that are coregistered to the T1w scan, but not normalised"
            + ". If it is only aligned to AC-PC, give T1w as its space" * (aligned and not stated),
        )

    def check(self, images: Images) -> None:
        """Refuse images that do not fit the anatomy, reading only their headers."""
        if "volume" in images.files:
            self.check_native(images.first)
            voxels_at(images.first, self.points(images.first))
        else:
            for hemi in HEMISPHERES:
                self._sphere_of(images.files[hemi], hemi, images.space)

    def read(self, images: Images) -> Array:
        """The images' values at the vertices, as float32 (vertex, volume)."""
        if "volume" in images.files:
            return sample_volume(images.first, self.points(images.first))
        parts = []
        for hemi in HEMISPHERES:
            path = images.files[hemi]
            sphere = self._sphere_of(path, hemi, images.space)
            parts.append(read_bold(path, self._rows_on(hemi, sphere)))
        return np.concatenate(parts)
