"""JSON files: ours, which record how a table was made, and other people's."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.io.stored.atomic import write_text
from vfcortex.version import __version__

FORMAT_VERSION = 2
MAX_JSON_BYTES = 256 * 2**20
_LIBRARIES = (
    "numpy",
    "scipy",
    "pandas",
    "nibabel",
    "nilearn",
    "numba",
    "statsmodels",
    "neuropythy",
)


def sha256(path: StrPath) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def software() -> dict[str, str]:
    return {"vfcortex": __version__} | {name: metadata.version(name) for name in _LIBRARIES}


def sidecar_of(path: StrPath) -> Path:
    return Path(path).with_suffix(".json")


def describe(
    kind: str,
    *,
    units: Mapping[str, str] | None = None,
    settings: Mapping[str, Any] | None = None,
    inputs: Iterable[StrPath] | Mapping[str, str] = (),
    **more: Any,
) -> dict[str, Any]:
    """A sidecar's content. ``inputs`` are files to hash, or names with their SHA-256."""
    if not isinstance(inputs, Mapping):
        inputs = {str(path): sha256(path) for path in inputs}
    return {
        "Format": f"vfcortex-{kind}",
        "FormatVersion": FORMAT_VERSION,
        "Notice": "Research use only",
        "Units": dict(units or {}),
        "Settings": dict(settings or {}),
        "Software": software(),
        "Inputs": dict(inputs),
        **more,
    }


def write_json(path: StrPath, content: Mapping[str, Any]) -> Path:
    return write_text(path, json.dumps(content, indent=2, ensure_ascii=False, default=str) + "\n")


def read_json(path: StrPath) -> dict[str, Any]:
    """Read a JSON object, in UTF-8, -16 or -32, with or without a byte-order mark."""
    path = Path(path)
    try:
        if path.stat().st_size > MAX_JSON_BYTES:
            raise InputError(
                path, "is over the limit of 256 MiB", "Check that it is the file meant"
            )
        content = json.loads(path.read_bytes())
    except InputError:
        raise
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})", "Check the path") from error
    except (ValueError, RecursionError) as error:
        raise InputError(path, f"is not valid JSON ({error})", "Correct or restore it") from error
    if not isinstance(content, dict):
        raise InputError(path, "does not hold a JSON object", "Correct or restore it")
    return content


def check_version(path: StrPath, found: object, newest: int = FORMAT_VERSION) -> None:
    """Refuse a file from a later release, which this one might misread."""
    if not isinstance(found, int | float) or found < 1:
        raise InputError(path, f"has {found!r} for its format version", "Restore the file")
    if found > newest:
        raise InputError(
            path,
            f"has format version {found}, and this vfcortex reads up to version {newest}",
            "Upgrade vfcortex",
        )
