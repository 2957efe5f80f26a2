"""Reading a plan, and writing one to start from."""

import hashlib
import json
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.io.stored.atomic import write_text
from vfcortex.io.stored.sidecar import check_version
from vfcortex.io.tables.text import decode, read_bytes
from vfcortex.normative.trial.plan import PLAN_VERSION, Plan

MAX_PLAN_BYTES = 4 * 2**20  # a larger file is a sector table, given in the wrong place
_MOST_FAULTS = 5  # that one error message lists
_SEE_STARTER = "Correct it; `vfcortex plan` writes an example with every key explained"


@dataclass(frozen=True)
class PlanFile:
    """A plan, where it was read, and the SHA-256 of that file's bytes."""

    plan: Plan
    path: Path
    sha256: str

    def named(self, kind: str) -> Path | None:
        """The ``participants`` or ``norms`` file that the plan names, if it does."""
        name = getattr(self.plan.files, kind)
        return self.path.parent / name if name else None


def read_plan(path: StrPath) -> PlanFile:
    """Read and check a plan. An unknown key is refused, so that a misspelt rule is not ignored."""
    content = read_bytes(path)
    if len(content) > MAX_PLAN_BYTES:
        raise InputError(path, "is over the limit of 4 MiB for a plan", "Name the plan first")
    text, guessed = decode(path, content)
    if guessed:
        raise InputError(path, "is not UTF-8 text, as TOML must be", "Save it as UTF-8")
    try:
        keys = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(path, f"is not valid TOML: {error}", _SEE_STARTER) from error
    if isinstance(keys.get("plan_version"), int):
        check_version(path, keys["plan_version"], PLAN_VERSION)
    try:
        plan = Plan.model_validate(keys)
    except ValidationError as error:
        # A misspelt key is also reported as missing, and the misspelling is the better clue.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        cause = "; ".join(_in_words(fault) for fault in faults[:_MOST_FAULTS])
        raise InputError(path, cause, _SEE_STARTER) from error
    return PlanFile(plan, Path(path), hashlib.sha256(content).hexdigest())


def _in_words(fault: Mapping[str, Any]) -> str:
    place = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in fault["loc"])[1:]
    if fault["type"] == "extra_forbidden":
        return f"{place} is not a key of a plan"
    if fault["type"] == "missing":
        return f"{place} is missing"
    if fault["type"] == "string_pattern_mismatch" and place.endswith(".code"):
        return f"{place} must be a capital, then up to 7 capitals, digits or underscores"
    message = fault["msg"].removeprefix("Value error, ")
    return f"{place}: {message}" if place else str(message)


def write_plan(
    path: StrPath, *, participants: StrPath | None = None, norms: StrPath | None = None
) -> Path:
    """Write a commented plan for a two-arm trial, to edit.

    Parameters
    ----------
    path
        The new file. A different file that is already there is never replaced.
    participants, norms
        Files for the plan to name. They are written relative to it, so the study can be moved.
    """
    path = Path(path)
    text = files(__package__).joinpath("starter.toml").read_text("utf-8")
    for key, example, file in (
        ("participants", 'participants = "participants.tsv"', participants),
        ("norms", '# norms = "norms.json"', norms),
    ):
        if file is not None:
            relative = Path(os.path.relpath(Path(file).resolve(), path.parent.resolve()))
            name = json.dumps(relative.as_posix(), ensure_ascii=False)
            text = text.replace(example, f"{key} = {name}")
    if path.is_dir() or (path.exists() and path.read_bytes() != text.encode()):
        raise InputError(path, "already exists", "Name a new file, or remove this one")
    return write_text(path, text)
