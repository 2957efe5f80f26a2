"""A user's own HRF: one sample a volume, from lag 0."""

import io
import re
from pathlib import Path

import numpy as np

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError, warn
from vfcortex.io.tables.text import decode, read_bytes
from vfcortex.models.glm.hrf import Hrf

MAX_SAMPLES = 10_000  # a longer file is a time series, and no HRF
_REMEDY = "Give one column of numbers: the HRF sampled once a TR, starting at lag 0"
# An HRF that peaks later than this, in seconds, was sampled more finely than the scan.
_LATEST_PEAK = 15.0
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*")  # and not a spreadsheet's error
_HEADING = re.compile(r"(?!(n/?a|nan|inf|null|none)$)[^\W\d][^\d]*", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")


def read_hrf(path: StrPath, tr: float) -> Hrf:
    """Read an HRF from ``.npy``, or from text with one row or one column. It is not rescaled."""
    content = read_bytes(path)
    read = _from_numpy if content.startswith(b"\x93NUMPY") else _from_text
    samples = read(path, content)
    if not 1 <= len(samples) <= MAX_SAMPLES:
        cause = f"holds {len(samples)} samples, and must hold from 1 to {MAX_SAMPLES}"
        raise InputError(path, cause, _REMEDY)
    if not np.isfinite(samples).all():
        raise InputError(path, "holds a value that is not finite", _REMEDY)
    if samples.max() <= 0:
        raise InputError(path, "has no positive value", _REMEDY)
    if (peak := tr * float(samples.argmax())) > _LATEST_PEAK:
        warn(f"{path}: at one sample a TR this HRF peaks at {peak:g} s. Check its sampling rate.")
    return Hrf(Path(path).name, samples, step=None)


def _from_numpy(path: StrPath, content: bytes) -> Array:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(path, f"cannot be read ({error})", _REMEDY) from error
    if array.dtype.kind not in "fiu" or array.squeeze().ndim > 1:
        raise InputError(path, f"holds {array.dtype} values of shape {array.shape}", _REMEDY)
    return np.asarray(array, float).ravel()


def _from_text(path: StrPath, content: bytes) -> Array:
    text = decode(path, content)[0].replace("\N{MINUS SIGN}", "-")
    # A sample that was skipped would shift the HRF by a TR, so nothing that might be one is.
    rows = [
        (number, _COMMENT.sub("", line).replace('"', "").strip().rstrip(",; \t"))
        for number, line in enumerate(text.split("\n"), 1)
        if _COMMENT.sub("", line).strip()
    ]
    if rows and _HEADING.fullmatch(rows[0][1]):
        rows = rows[1:]
    if len(rows) == 1:
        number, line = rows[0]
        cells = [(number, cell) for cell in re.split(r"\s*[,;]\s*|\s+", line)]
    else:
        # "0,25" can be a decimal only if no number has a point. A lag column would count up.
        pairs = all(line.startswith(f"{lag},") for lag, (_, line) in enumerate(rows))
        commas = not pairs and not any("." in line for _, line in rows)
        cells = [
            (number, line.replace(",", ".") if commas and _DECIMAL_COMMA.fullmatch(line) else line)
            for number, line in rows
        ]
    for number, cell in cells:
        if not _is_number(cell):
            raise InputError(path, f"has {cell[:30]!r} on line {number}, not one number", _REMEDY)
    return np.array([float(cell) for _, cell in cells])


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
