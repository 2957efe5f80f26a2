"""Time series and maps in any supported format, as (vertex, volume) arrays."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np
from isal import isal_zlib
from nibabel.filebasedimages import ImageFileError
from nibabel.freesurfer.mghformat import MGHError
from nibabel.spatialimages import HeaderDataError

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError
from vfcortex.io.images import gifti
from vfcortex.io.images.gifti import Header

# Both are far beyond any real run, so a header that claims more is damaged.
MAX_VOLUMES = 20_000
MAX_SAMPLES = 2**33
_IMAGES = (".mgh", ".mgz", ".nii", ".nii.gz", ".img", ".hdr")
_GIFTI = (".gii", ".gii.gz")
_FAULTS: tuple[Any, ...] = (
    OSError,
    EOFError,
    ValueError,
    TypeError,
    KeyError,
    zlib.error,
    isal_zlib.error,
    ExpatError,
    ImageFileError,
    HeaderDataError,
    MGHError,
)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the many ways in which an image can be damaged into one error."""
    if not path.is_file():
        raise InputError(path, "is missing", "Check the path, and that any link leads to a file")
    try:
        yield
    except InputError:
        raise
    except _FAULTS as error:
        cause = " ".join(str(error).split())
        raise InputError(
            path, f"cannot be read ({cause})", "Restore or regenerate the file"
        ) from error


def open_image(path: Path) -> Any:
    """A NIfTI or MGH image, none of its data read yet."""
    return nib.load(path, keep_file_open=True)


def _open_array(path: Path) -> Array:
    with path.open("rb") as file:
        if file.read(6) != b"\x93NUMPY":
            raise ValueError("it is not a NumPy array")
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    if array.ndim not in (1, 2) or array.dtype.kind not in "fiu":
        raise InputError(
            path,
            f"holds {array.dtype} values of shape {array.shape}",
            "Save real numbers, one row a vertex and one column a volume",
        )
    return np.atleast_2d(array)


def read_header(path: StrPath) -> Header:
    """How many vertices (or voxels) and volumes a file has, without reading them."""
    path = Path(path)
    name = path.name.lower()
    with reading(path):
        if name.endswith(_GIFTI):
            header = gifti.read_header(path)
        elif name.endswith(_IMAGES):
            shape = [int(size) for size in open_image(path).shape]
            header = Header(int(np.prod(shape[:3])), int(np.prod(shape[3:])), None)
        elif name.endswith(".npy"):
            rows, columns = _open_array(path).shape
            header = Header(rows, columns, None)
        else:
            raise InputError(path, "is of an unknown type", "Give .npy, GIFTI, MGH or NIfTI")
    if header.n_volumes > MAX_VOLUMES or header.n_vertices * header.n_volumes > MAX_SAMPLES:
        raise InputError(
            path,
            f"has {header.n_vertices:,} vertices and {header.n_volumes:,} volumes; the limits are "
            f"{MAX_VOLUMES:,} volumes and {MAX_SAMPLES:,} samples",
            "Check that rows are vertices and columns are volumes, or split the file",
        )
    return header


def each_volume(image: Any) -> Iterator[Array]:
    """An image's volumes, read one at a time."""
    if len(image.shape) < 4:
        yield np.asarray(image.dataobj)
    else:
        yield from (np.asarray(image.dataobj[:, :, :, index]) for index in range(image.shape[3]))


def read_bold(path: StrPath, vertices: Array | None = None) -> Array:
    """Read .npy, GIFTI, MGH or NIfTI as float32 (vertex, volume), or only the given vertices.

    A volume's voxels come in the order of ``data.reshape(-1, n_volumes)``.
    """
    path = Path(path)
    read_header(path)
    rows = slice(None) if vertices is None else vertices
    with reading(path):
        if path.name.lower().endswith(_GIFTI):
            return gifti.read_series(path, rows)
        if path.suffix.lower() == ".npy":
            return np.array(_open_array(path)[rows], np.float32)
        image = open_image(path)
        # FreeSurfer folds a long list of vertices into (n, 1, k), first index fastest.
        folded = len(image.shape) > 1 and image.shape[1] == 1
        volumes = (volume.ravel("F" if folded else "C")[rows] for volume in each_volume(image))
        return np.array([volume.astype(np.float32) for volume in volumes]).T
