"""Where a pRF stimulus was, a frame a volume."""

import math
import zipfile
from pathlib import Path

import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatReadError

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError, listed, warn
from vfcortex.io.images.bold import open_image, reading
from vfcortex.models.design import Aperture

MAX_BYTES = 4 * 2**30  # once unpacked, since all frames are held in memory
_ONE_ARRAY = "Save the aperture alone, as one three-dimensional array"


def read_aperture(path: StrPath, width: float) -> Aperture:
    """Read an aperture as (volume, row, column), with row 0 at the top.

    Parameters
    ----------
    path
        ``.npy``, or ``.npz`` with one array: (volume, row, column). MATLAB up to version 7, with
        one three-dimensional array: (row, column, volume). NIfTI: (x, y, 1, volume), with x to the
        right and y up. Values are 0 where there is no stimulus, and may be grey.
    width
        Degrees from the left edge to the right. Pixels are square, and fixation is the centre.
    """
    path = Path(path)
    name = path.name.lower()
    with reading(path):
        if name.endswith((".npy", ".npz")):
            frames = _from_numpy(path)
        elif name.endswith(".mat"):
            frames = _from_matlab(path)
        elif name.endswith((".nii", ".nii.gz")):
            frames = _from_nifti(path)
        else:
            raise InputError(path, "is of an unknown type", "Give .npy, .npz, .mat or NIfTI")
    return as_aperture(path, frames, width)


def _check_size(path: Path, n_bytes: int) -> None:
    if n_bytes > MAX_BYTES:
        raise InputError(
            path,
            f"holds more than the limit of {MAX_BYTES // 2**30} GiB",
            "Reduce it to about 200 pixels a side, and one frame a volume",
        )


def _from_numpy(path: Path) -> Array:
    with path.open("rb") as file:
        start = file.read(6)
    if start == b"\x93NUMPY":
        return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            if len(members) != 1:
                names = listed([member.filename.removesuffix(".npy") for member in members])
                raise InputError(path, f"holds {len(members)} arrays ({names})", _ONE_ARRAY)
            _check_size(path, members[0].file_size)
            with archive.open(members[0]) as member:
                return np.lib.format.read_array(member, allow_pickle=False)
    except (zipfile.BadZipFile, MemoryError) as error:
        raise ValueError("it is not an intact NumPy file") from error


def _from_matlab(path: Path) -> Array:
    try:
        movies = {name: shape for name, shape, _ in whosmat(path) if len(shape) == 3}
        if len(movies) != 1:
            raise InputError(path, f"holds {len(movies)} three-dimensional arrays", _ONE_ARRAY)
        ((name, shape),) = movies.items()
        _check_size(path, 8 * math.prod(shape))
        return np.moveaxis(loadmat(path, variable_names=[name])[name], 2, 0)
    except NotImplementedError as error:
        raise InputError(path, "is a version 7.3 MATLAB file", "Save it with -v7") from error
    except (MatReadError, IndexError) as error:
        raise ValueError(str(error)) from error


def _from_nifti(path: Path) -> Array:
    image = open_image(path)
    shape = [int(size) for size in image.shape]
    if len(shape) != 3 and (len(shape) != 4 or shape[2] != 1):
        raise InputError(path, f"has shape {tuple(shape)}", "Save it as (x, y, 1, volume)")
    _check_size(path, 8 * math.prod(shape))
    warn(
        f"{path}: NIfTI does not say which way up a screen is. Its first axis was taken to run "
        "to the right and its second upward. Check that the left hemisphere sees the right field "
        "and that cortex above the calcarine sulcus sees the lower."
    )
    return np.asarray(image.dataobj).reshape(shape[0], shape[1], -1).T[:, ::-1]


def as_aperture(path: StrPath, frames: Array, width: float) -> Aperture:
    """Check (volume, row, column) frames. ``path`` names them in messages."""
    if not 0 < width <= 360:
        raise InputError(path, f"cannot be {width:g}° wide", "Give its width in degrees")
    if frames.ndim != 3 or frames.dtype.kind not in "bfiu" or not frames.size:
        raise InputError(
            path,
            f"holds {frames.dtype} values of shape {frames.shape}",
            "Save real numbers, as (volume, row, column)",
        )
    lowest, highest = float(frames.min()), float(frames.max())
    if not (lowest >= 0 and math.isfinite(highest)):
        raise InputError(
            path,
            "has values that are negative or not finite",
            "Give where the stimulus was, with 0 for the background, and not its pattern",
        )
    if lowest == highest:
        raise InputError(path, f"is {highest:g} everywhere", "Mark the stimulus with 1, on 0")
    if lowest > 0:
        warn(f"{path}: no pixel is 0, so the whole screen counts as stimulated throughout.")
    return Aperture(frames, float(width))
