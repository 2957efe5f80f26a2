"""BIDS names, and the sidecar fields that a file inherits from the folders above it."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.io.stored.sidecar import read_json

# From sub-X/ses-Y/func up to the top of the study.
_DEEPEST = 4
_ENTITY = re.compile(r"(?:^|_)([a-z]+)-([^_.]+)")


def entities(path: StrPath) -> dict[str, str]:
    """The key-value pairs of a BIDS name. ``run-01`` and ``run-1`` are the same run."""
    found = dict(_ENTITY.findall((path if isinstance(path, Path) else Path(path)).name))
    if found.get("run", "").isdigit():
        found["run"] = str(int(found["run"]))
    return found


def matches(pattern: str, name: str) -> bool:
    """Whether a BIDS name has all of a pattern's entities. ``rec-none`` means no ``rec`` at all."""
    own = entities(name)
    return all(own.get(key, "none") == label for key, label in entities(pattern).items())


def check_pattern(pattern: str, flag: str) -> None:
    """Refuse a flag's pattern unless it is BIDS entities joined by underscores."""
    if not pattern or len(entities(pattern)) != len(pattern.split("_")):
        raise InputError(flag, f"{pattern!r} is not BIDS entities", "Write sub-03_run-2")


def inherited_sidecar(path: StrPath) -> dict[str, Any]:
    """The fields of every JSON sidecar that applies to a file; the nearest has the last word."""
    fields: dict[str, Any] = {}
    for file in sidecar_files(path):
        fields |= read_json(file)
    return fields


def number_field(fields: Mapping[str, Any], name: str, source: Path) -> float | None:
    """A sidecar field that must be a number if it is there. ``source`` is the file described."""
    value = fields.get(name)
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise InputError(source, f"its sidecar's {name} is {value!r}", "Give a plain number")
    return float(value)


def sidecar_files(path: StrPath) -> list[Path]:
    """The JSON sidecars that apply to a file, the most general first."""
    path = Path(path).absolute()
    own = entities(path)
    # A BIDS name has no dot before its extensions, of which it may have two.
    stem = path.name.partition(".")[0] if "sub" in own else Path(path.name.removesuffix(".gz")).stem
    suffix = stem.rpartition("_")[2]
    general = re.compile(rf"(?:[a-z]+-[^_]+_)*{re.escape(suffix)}")
    found: list[Path] = []
    for folder in path.parents[: _DEEPEST if "sub" in own else 1]:
        applying = [
            file
            for file in folder.glob("*.json")
            if file.stem == stem
            or (general.fullmatch(file.stem) and entities(file).items() <= own.items())
        ]
        found[:0] = sorted(applying, key=lambda file: (file.stem.count("_"), file.name))
        # Only a subject's, a session's and a data type's folders have a parent in the study.
        if not any(part.name.startswith("sub-") for part in (folder, *folder.parents[:2])):
            break
    return found
