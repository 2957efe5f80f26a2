"""Files that appear whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError

PARTIAL = ".partial-"


@contextmanager
def replacing(path: StrPath) -> Iterator[Path]:
    """Yield a scratch path, with the same ending, that becomes ``path`` if the block succeeds."""
    path = Path(path)
    scratch = path.with_name(f"{PARTIAL}{secrets.token_hex(4)}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            path,
            f"cannot be written ({error.strerror or error})",
            "Check the path, its permissions and the disk's free space, then run again",
        ) from error


def write_bytes(path: StrPath, content: bytes) -> Path:
    with replacing(path) as scratch:
        scratch.write_bytes(content)
    return Path(path)


def write_text(path: StrPath, text: str) -> Path:
    return write_bytes(path, text.encode())
