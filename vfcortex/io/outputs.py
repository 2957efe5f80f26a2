"""Keeping a command from writing over what it reads."""

from collections.abc import Iterable
from pathlib import Path

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError


def check_not_input(output: StrPath, inputs: Iterable[StrPath]) -> None:
    """Refuse to write a table if it, or its JSON sidecar, would replace an input."""
    output = Path(output)
    if output.is_dir():
        raise InputError(output, "is a folder", "Name the file to write")
    written = [path for path in (output, output.with_suffix(".json")) if path.exists()]
    for source in inputs:
        if any(path.samefile(source) for path in written):
            raise InputError(output, f"would replace the input {source}", "Choose another name")
