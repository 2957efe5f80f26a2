"""FreeSurfer subjects: surfaces, labels and overlays."""

import os
import struct
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.affines import from_matvec

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError
from vfcortex.io.files import is_present
from vfcortex.io.images.bold import reading
from vfcortex.io.stored.atomic import replacing

HEMISPHERES = ("lh", "rh")
MAX_VERTICES = 2_000_000  # over ten times a usual FreeSurfer hemisphere
# Bytes. What Git, Cygwin and Samba write in place of a link is smaller.
_LARGEST_STUB = 4096
_TRIANGLE_MAGIC = b"\xff\xff\xfe"
# FreeSurfer's "use real RAS" tag, set. It follows the triangles.
_SCANNER_RAS = b"\0\0\0\2\0\0\0\1"


@dataclass(frozen=True, eq=False)
class Hemisphere:
    """One hemisphere's mesh.

    Attributes
    ----------
    middle : (vertex, 3)
        The mid-thickness surface, in mm: in FreeSurfer's surface RAS, unless saved otherwise.
    sphere : (vertex, 3)
        Unit vectors, registered to fsaverage.
    to_scanner : (4, 4)
        From those coordinates to the anatomical scan's RAS, if the subject records it.
    """

    name: str
    middle: Array
    sphere: Array
    faces: Array
    to_scanner: Array | None = None

    @property
    def n_vertices(self) -> int:
        return len(self.middle)

    @cached_property
    def normals(self) -> Array:
        """(vertex, 3) unit vectors that point out of the brain."""
        a, b, c = (self.middle[self.faces[:, corner]] for corner in range(3))
        across = np.cross(b - a, c - a)
        across *= np.sign(np.vecdot(a, across).sum())  # whichever way the triangles wind
        total = np.column_stack(
            [
                np.bincount(self.faces.ravel(), np.repeat(axis, 3), self.n_vertices)
                for axis in across.T
            ]
        )
        return np.asarray(total / np.linalg.norm(total, axis=1, keepdims=True).clip(1e-12))

    def vertex_areas(self) -> Array:
        """A third of the mid-thickness area of each vertex's triangles, in mm²."""
        a, b, c = (self.middle[self.faces[:, corner]] for corner in range(3))
        thirds = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 6
        return np.bincount(self.faces.ravel(), np.repeat(thirds, 3), self.n_vertices)


def surface_files(subject: StrPath, hemi: str) -> list[Path]:
    """The white, pial and registered-sphere files."""
    folder = Path(subject) / "surf"
    # From FreeSurfer 7, ?h.pial is a link, which copying often loses or turns into a line of text.
    pials = [folder / f"{hemi}.{name}" for name in ("pial", "pial.T2", "pial.FLAIR", "pial.T1")]
    whole = (path for path in pials if path.is_file() and not _is_stub(path))
    pial = next(whole, pials[0])
    files = [folder / f"{hemi}.white", pial, folder / f"{hemi}.sphere.reg"]
    for path in files:
        if not is_present(path):
            raise InputError(
                path,
                "is missing",
                "Give a FreeSurfer subject that has surf/?h.white, ?h.pial and ?h.sphere.reg",
            )
    return files


def _is_stub(path: Path) -> bool:
    return path.stat().st_size < _LARGEST_STUB and not path.read_bytes().startswith(_TRIANGLE_MAGIC)


def count_vertices(subject: StrPath, hemi: str) -> int | None:
    """The size of a subject's mesh from its white surface's header, or None if it has none."""
    path = Path(subject) / "surf" / f"{hemi}.white"
    return _header_count(path) if path.is_file() else None


def _header_count(path: Path) -> int | None:
    with reading(path), path.open("rb") as file:
        if file.read(3) != _TRIANGLE_MAGIC:
            return None
        file.readline(10_000), file.readline(10_000)
        return int.from_bytes(file.read(4), "big")


def read_hemisphere(subject: StrPath, hemi: str) -> Hemisphere:
    """Read and check the ``lh`` or ``rh`` surfaces of a FreeSurfer subject."""
    files = surface_files(subject, hemi)
    (white, faces, volume), (pial, *_), (sphere, *_) = (_read_surface(path) for path in files)
    for path, other in zip(files[1:], (pial, sphere), strict=True):
        if len(other) != len(white):
            raise InputError(
                path,
                f"has {len(other)} vertices, but {files[0].name} has {len(white)}",
                "Take all three surfaces from one run of recon-all",
            )
    radii = np.linalg.norm(sphere, axis=1, keepdims=True)
    if not radii.std() < 0.02 * radii.mean():
        raise InputError(files[2], "is not a sphere", "Restore it from recon-all's output")
    in_scanner = {_in_scanner_ras(path) for path in files[:2]}
    if len(in_scanner) > 1:
        raise InputError(
            files[1],
            f"only one of it and {files[0].name} is saved in scanner coordinates",
            "Restore both as recon-all wrote them",
        )
    to_scanner = np.eye(4) if in_scanner.pop() else _to_scanner(subject, volume)
    return Hemisphere(hemi, (white + pial) / 2, sphere / radii, faces, to_scanner)


def check_sides(subject: StrPath, left: Hemisphere, right: Hemisphere) -> None:
    """Refuse exchanged hemispheres, which would mirror the field."""
    if left.middle[:, 0].mean() > right.middle[:, 0].mean() + 20:
        raise InputError(
            Path(subject) / "surf",
            "the lh surfaces lie to the right of the rh surfaces",
            "Check whether the lh and rh files were exchanged",
        )


def _read_surface(path: Path) -> tuple[Array, Array, dict[str, Any]]:
    remedy = "Restore it from recon-all's output"
    count = _header_count(path)
    if count is None:
        raise InputError(path, "is not a FreeSurfer triangle surface", remedy)
    if count > MAX_VERTICES:
        raise InputError(path, f"claims {count:,} vertices; the limit is {MAX_VERTICES:,}", remedy)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # nibabel warns where there is no volume geometry
            points, faces, volume = nib.freesurfer.read_geometry(path, read_metadata=True)
    except (ValueError, IndexError, OSError) as error:
        raise InputError(path, f"is damaged ({error})", remedy) from error
    if not (len(faces) and np.isfinite(points).all() and 0 <= faces.min() <= faces.max() < count):
        raise InputError(path, "is damaged (its points or triangles are invalid)", remedy)
    return points, faces.astype(np.intp), volume


def _in_scanner_ras(path: Path) -> bool:
    """Whether a surface has c_ras added already. nibabel does not say."""
    with path.open("rb") as file:
        file.readline(), file.readline()
        n_points, n_triangles = struct.unpack(">ii", file.read(8))
        file.seek(12 * (n_points + n_triangles), os.SEEK_CUR)
        return file.read(len(_SCANNER_RAS)) == _SCANNER_RAS


def _to_scanner(subject: StrPath, volume: dict[str, Any]) -> Array | None:
    """Surface RAS has its origin at the centre of the conformed volume, whose axes are L, I, A."""
    if str(volume.get("valid", "")).startswith("1"):
        axes = np.column_stack([volume["xras"], volume["yras"], volume["zras"]])
        conformed = np.array([[-1, 0, 0], [0, 0, 1], [0, -1, 0]])
        return np.asarray(from_matvec(axes @ conformed.T, volume["cras"]))
    for name in ("orig.mgz", "T1.mgz"):
        if (path := Path(subject) / "mri" / name).is_file():
            with reading(path):
                header = nib.load(path).header
            return np.asarray(header.get_vox2ras() @ np.linalg.inv(header.get_vox2ras_tkr()))
    return None


def read_label(path: StrPath, n_vertices: int) -> Array:
    """The vertex numbers in a FreeSurfer ``.label`` file."""
    remedy = "Draw the label in Freeview on this subject's own surface"
    try:
        vertices = np.atleast_1d(nib.freesurfer.read_label(path))
    except (ValueError, OSError) as error:
        raise InputError(path, f"cannot be read as a label ({error})", remedy) from error
    if not len(vertices) or vertices.min() < 0 or vertices.max() >= n_vertices:
        raise InputError(path, f"does not fit a mesh of {n_vertices} vertices", remedy)
    return np.unique(vertices)


def write_overlay(path: StrPath, vertices: Array, values: Array, n_vertices: int) -> Path:
    """Write a map that Freeview opens. It is 0 wherever there is no value."""
    full = np.zeros((n_vertices, 1, 1), np.float32)
    full[vertices, 0, 0] = np.nan_to_num(values)
    with replacing(path) as scratch:
        nib.MGHImage(full, np.eye(4)).to_filename(scratch)
    return Path(path)
