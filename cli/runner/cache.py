"""A folder of outputs that is locked while written, changes all at once, and knows what made it."""

import hashlib
import json
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock

from vfcortex.errors import InputError
from vfcortex.io.stored.atomic import PARTIAL
from vfcortex.io.stored.sidecar import read_json, sha256, software, write_json


def key_of(*parts: Any) -> str:
    """A digest of whatever decides some outputs, the software's versions included."""
    text = json.dumps([software(), *parts], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()


def hashes(paths: Iterable[Path], folder: Path) -> dict[str, str]:
    """Each file's SHA-256. Those within the folder go by their place in it, so it can be moved."""

    def name(path: Path) -> str:
        return path.relative_to(folder).as_posix() if path.is_relative_to(folder) else str(path)

    return {name(path): sha256(path) for path in paths}


@dataclass(frozen=True)
class OutputCache:
    """The outputs called ``name`` in ``folder``, under the output folder ``root``.

    A hidden record lists their hashes, and the key of each step that made them. It is written last,
    so outputs that a crash interrupted, or that were edited since, count as not made.
    """

    root: Path
    folder: Path
    name: str

    @property
    def _record(self) -> Path:
        return self.folder / f".{self.name}.json"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other processes out. The lock goes with its process, however that ends."""
        locks = self.root / ".locks"
        locks.mkdir(parents=True, exist_ok=True)
        with FileLock(locks / f"{self.name}.lock"):
            yield

    def record(self) -> dict[str, Any]:
        try:
            return {"steps": {}, "files": {}} | read_json(self._record)
        except InputError:
            return {"steps": {}, "files": {}}

    def steps(self) -> dict[str, Any]:
        """What each step recorded, if the outputs are still as it left them."""
        record = self.record()
        intact = all(
            (self.folder / name).is_file() and sha256(self.folder / name) == digest
            for name, digest in record["files"].items()
        )
        return dict(record["steps"]) if intact else {}

    @contextmanager
    def staging(self, steps: Mapping[str, Any], keep: tuple[str, ...] = ()) -> Iterator[Path]:
        """Yield an empty folder, whose files replace the outputs if the block succeeds.

        Earlier outputs are removed, except those whose paths begin with one of ``keep``.
        Call this while `locked`.
        """
        stage = self.root / ".locks" / f"{PARTIAL}{self.name}"
        shutil.rmtree(stage, ignore_errors=True)
        stage.mkdir(parents=True)
        try:
            yield stage
            self._publish(stage, steps, keep)
        finally:
            shutil.rmtree(stage, ignore_errors=True)

    def _publish(self, stage: Path, steps: Mapping[str, Any], keep: tuple[str, ...]) -> None:
        made = {
            path.relative_to(stage).as_posix(): sha256(path)
            for path in sorted(stage.rglob("*"))
            if path.is_file()
        }
        old = {name: digest for name, digest in self.record()["files"].items() if _inside(name)}
        kept = {name: digest for name, digest in old.items() if name.startswith(keep)}
        self._write_record(stage, {}, old | made)
        # The old go first, so that an interruption never leaves old and new side by side.
        for name in old.keys() - kept.keys():
            (self.folder / name).unlink(missing_ok=True)
        for name in sorted(made, key=lambda name: name.endswith(("_sectors.tsv", ".pdf"))):
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (stage / name).replace(self.folder / name)
        self._write_record(stage, steps, kept | made)

    def _write_record(self, stage: Path, steps: Mapping[str, Any], files: dict[str, str]) -> None:
        written = write_json(
            stage / ".record", {"steps": steps, "files": dict(sorted(files.items()))}
        )
        self.folder.mkdir(parents=True, exist_ok=True)
        written.replace(self._record)


def _inside(name: str) -> bool:
    return not Path(name).is_absolute() and ".." not in Path(name).parts
