"""SamSrf's surface files: a MATLAB structure ``Srf``, saved as version 7 or 7.3."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError

MAX_BYTES = 2 * 2**30  # of a version 7 file, or of any one array that is read from version 7.3
_RESAVE = "Save it again from MATLAB, with -v7 or -v7.3"


@dataclass(frozen=True, eq=False)
class Srf:
    """Named maps on one hemisphere or both.

    Attributes
    ----------
    path
        The file.
    hemisphere
        ``lh``, ``rh``, or ``bi`` for the left followed by the right.
    names
        One for each row of ``data``.
    data
        A row a map, and a column for each of ``vertices``.
    vertices
        From 0. A file that was compressed to a region of interest holds only some.
    n_vertices
        The size of the whole mesh, if that can be told.
    n_left
        The size of the left mesh, in a file of both.
    """

    path: Path
    hemisphere: str
    names: tuple[str, ...]
    data: Array
    vertices: Array
    n_vertices: int | None
    n_left: int | None

    def on_mesh(self, hemi: str, n_vertices: int) -> Array:
        """One hemisphere's maps, with a column for each of its vertices and NaN where absent."""
        if self.hemisphere not in (hemi, "bi"):
            raise InputError(
                self.path,
                f"is given as {hemi}, but its Srf.Hemisphere is {self.hemisphere}",
                "Check whether lh and rh were exchanged",
            )
        first, size = 0, self.n_vertices
        if self.n_left is not None and hemi == "lh":
            size = self.n_left
        elif self.n_left is not None:
            first, size = self.n_left, size and size - self.n_left
        vertices = self.vertices - first
        own = (vertices >= 0) & (vertices < (size or np.inf))
        if size not in (None, n_vertices) or vertices[own].max(initial=0) >= n_vertices:
            raise InputError(
                self.path,
                f"is on a mesh of {size or 'more'} vertices, but {hemi}.white has {n_vertices}",
                "Check that it is this participant's and this hemisphere's, on the same surfaces",
            )
        maps = np.full((len(self.data), n_vertices), np.nan, np.float32)
        maps[:, vertices[own]] = self.data[:, own]
        return maps


def srf_names(path: StrPath) -> tuple[str, ...]:
    """The names of a file's maps; none if it holds no ``Srf``."""
    return _texts(_read_struct(Path(path), "Srf", ["Values"]).get("Values", []))


def read_srf(path: StrPath) -> Srf:
    """Read a SamSrf file's ``Data``, whether or not it is compressed or split from its anatomy."""
    path = Path(path)
    wanted = ["Data", "Values", "Hemisphere", "Roi", "Vertices", "Meshes", "Nvert_Lhem"]
    fields = _read_struct(path, "Srf", wanted)

    def refuse(cause: str) -> InputError:
        return InputError(path, cause, "Give one participant's surface data as SamSrf saved it")

    data = _numbers(fields.get("Data"))
    if data.ndim != 2 or not data.size:
        raise refuse("holds no matrix Srf.Data")
    hemisphere = "".join(_texts(fields.get("Hemisphere", []))).lower()
    if hemisphere not in ("lh", "rh", "bi"):
        raise refuse(f"has Srf.Hemisphere {hemisphere!r}, not lh, rh or bi")
    n_left = _numbers(fields.get("Nvert_Lhem")).ravel()
    if hemisphere == "bi" and not (n_left.size == 1 and n_left[0] > 0):
        raise refuse("holds both hemispheres, but no Srf.Nvert_Lhem")
    names = _texts(fields.get("Values", [])) or tuple(f"Volume #{i + 1}" for i in range(len(data)))
    if len(names) != len(data):
        raise refuse(f"has {len(names)} names in Srf.Values for {len(data)} rows of Srf.Data")

    roi = _numbers(fields.get("Roi")).ravel()
    if not roi.size:
        vertices, size = np.arange(data.shape[1]), data.shape[1]
    elif len(roi) == data.shape[1] and np.all((roi >= 1) & (roi < 2**31) & (roi == roi.round())):
        vertices, size = roi.astype(int) - 1, _mesh_size(path, fields)
    else:
        raise refuse("has an Srf.Roi that does not number the columns of Srf.Data from 1")
    left = int(n_left[0]) if hemisphere == "bi" else None
    return Srf(path, hemisphere, names, data, vertices, size or None, left)


def _mesh_size(path: Path, fields: Mapping[str, Any]) -> int:
    """From the file's own anatomy, or else the anatomy file that it names; 0 without either."""
    if "Vertices" not in fields and (link := _texts(fields.get("Meshes", []))):
        anatomy = path.parent / (link[0].replace("\\", "/").removesuffix(".mat") + ".mat")
        if anatomy.is_file():
            fields = _read_struct(anatomy, "Anat", ["Vertices"])
    return _numbers(fields.get("Vertices")).size // 3


def _numbers(value: Any) -> Array:
    numeric = isinstance(value, np.ndarray) and value.dtype.kind in "fiu"
    return np.asarray(value if numeric else [])


def _texts(value: Any) -> tuple[str, ...]:
    """The strings in a MATLAB string or cell array."""
    if isinstance(value, str):
        return (value.strip(),)
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist() if value.dtype.kind in "OU" else []
    return tuple(text for item in value for text in _texts(item)) if isinstance(value, list) else ()


def _read_struct(path: Path, variable: str, fields: Collection[str]) -> dict[str, Any]:
    """Those fields that a structure has. A pRF file's time series, often huge, are not wanted."""
    try:
        size = path.stat().st_size
        if h5py.is_hdf5(path):
            with h5py.File(path, "r", locking=False) as file:
                struct = _member(file, variable)
                found = {name: _member(struct, name) for name in fields}
                return {name: _load(node) for name, node in found.items() if node is not None}
        if size > MAX_BYTES:
            raise ValueError("it is over the limit of 2 GiB")
        struct = loadmat(path, variable_names=[variable]).get(variable, np.empty(0))
        present = struct.dtype.names if struct.size == 1 else None
        return {name: struct[name].item() for name in present or () if name in fields}
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(path, f"cannot be read ({error.strerror})", "Check the path") from error
    except Exception as error:  # a damaged file fails in these libraries in many ways
        raise InputError(path, f"is not a readable MATLAB file ({error})", _RESAVE) from error


def _member(group: Any, name: str) -> Any:
    """A group's member, or None. MATLAB never links to other files, so neither do we."""
    own = isinstance(group, h5py.Group) and isinstance(group.get(name, getlink=True), h5py.HardLink)
    return group[name] if own else None


def _load(node: Any, *, in_cell: bool = False) -> Any:
    """A version 7.3 matrix, string or cell array of those."""
    if not isinstance(node, h5py.Dataset) or node.attrs.get("MATLAB_empty"):
        return []
    if node.nbytes > MAX_BYTES or node.external or node.is_virtual:
        raise ValueError(f"{node.name} is over the limit of 2 GiB, or lies in another file")
    values = node[()]
    if h5py.check_ref_dtype(node.dtype):
        return [] if in_cell else [_load(node.file[cell], in_cell=True) for cell in values.ravel()]
    if node.attrs.get("MATLAB_class") in (b"char", "char"):
        return values.astype("<u2").tobytes().decode("utf-16-le", "replace")
    return values.T  # MATLAB stores columns first
