"""BIDS names, and the sidecar fields that a file inherits from the folders above it."""

import re
from pathlib import Path
from typing import Any

from vfcortex.arrays import StrPath
from vfcortex.io.sidecar import read_json

# From sub-X/ses-Y/func up to the top of the study.
_DEEPEST = 4


def entities(path: StrPath) -> dict[str, str]:
    """The key-value pairs of a BIDS name. ``run-01`` and ``run-1`` are the same run."""
    found = dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", Path(path).name))
    if found.get("run", "").isdigit():
        found["run"] = str(int(found["run"]))
    return found


def inherited_sidecar(path: StrPath) -> dict[str, Any]:
    """The fields of every JSON sidecar that applies to a file; the nearest has the last word."""
    path = Path(path).absolute()
    own, stem = entities(path), _stem(path)
    suffix = stem.rpartition("_")[2]
    folders = []
    for folder in path.parents[: _DEEPEST if "sub" in own else 1]:
        folders.append(folder)
        if (folder / "dataset_description.json").exists() or folder.name == "":
            break
    fields: dict[str, Any] = {}
    for folder in reversed(folders):
        applying = [
            file
            for file in sorted(folder.glob("*.json"))
            if file.stem == stem
            or (
                re.fullmatch(rf"(?:[a-z]+-[^_]+_)*{re.escape(suffix)}", file.stem)
                and entities(file).items() <= own.items()
            )
        ]
        for file in sorted(applying, key=lambda file: len(file.stem.split("_"))):
            fields |= read_json(file)
    return fields


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem
