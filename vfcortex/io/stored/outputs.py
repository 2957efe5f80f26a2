"""Keeping a command from writing over what it reads."""

from collections.abc import Iterable
from pathlib import Path

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.io.stored.sidecar import read_json, sidecar_of


def check_not_input(output: StrPath, inputs: Iterable[StrPath]) -> None:
    """Refuse a table that would replace an input, or whose sidecar would replace other JSON."""
    output = Path(output)
    if output.is_dir():
        raise InputError(output, "is a folder", "Name the file to write")
    sidecar = sidecar_of(output)
    written = [path for path in (output, sidecar) if path.exists()]
    for source in map(Path, inputs):
        if source.exists() and any(path.samefile(source) for path in written):
            raise InputError(output, f"would replace the input {source}", "Choose another name")
    # Nobody who asks for norms.tsv means to lose norms.json.
    if sidecar != output and sidecar.exists() and not _is_our_sidecar(sidecar):
        raise InputError(output, f"its sidecar would replace {sidecar}", "Choose another name")


def _is_our_sidecar(path: Path) -> bool:
    try:
        return str(read_json(path).get("Format")).startswith("vfcortex-")
    except InputError:
        return False
