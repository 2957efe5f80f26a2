"""The visits that an output folder holds, and where their files are."""

import glob
from dataclasses import dataclass
from pathlib import Path

from vfcortex.cli.runner.cache import OutputCache
from vfcortex.cli.runner.pool import Outcome
from vfcortex.io.stored.measurement import SECTORS


@dataclass(frozen=True)
class StoredVisit:
    """Where a visit's outputs are."""

    root: Path
    participant: str
    session: str | None

    @property
    def name(self) -> str:
        return "_".join(filter(None, (self.participant, self.session)))

    @property
    def cache(self) -> OutputCache:
        return OutputCache(
            self.root, self.root / self.participant / (self.session or ""), self.name
        )

    @property
    def sectors(self) -> Path:
        return self.cache.folder / f"{self.name}{SECTORS}"

    @property
    def report(self) -> Path:
        return self.cache.folder / f"{self.name}_report.pdf"

    @property
    def progress(self) -> Path:
        """The person's progression report."""
        return self.root / self.participant / "progress" / f"{self.participant}_progress.pdf"

    @property
    def failure(self) -> Path:
        """While this exists, any other outputs are from earlier inputs, and are not used."""
        return self.cache.folder / f"{self.name}_failed.txt"

    def has_field(self) -> bool:
        """False if the visit had only motion runs."""
        measured = self.cache.record()["steps"].get("measured")
        return measured is None or "quality" in measured["tables"]

    def failed(self) -> Outcome:
        return Outcome(self.name, "failed", self.failure.read_text("utf-8").strip())


def stored_visits(root: Path, participant: str | None = None) -> list[StoredVisit]:
    """Every visit that has been measured into this folder, or has failed to be; or one person's."""
    person_folder = glob.escape(participant) if participant else "sub-*"
    places = {
        path.parent.relative_to(root).parts
        for folder in (person_folder, f"{person_folder}/ses-*")
        for ending in (SECTORS, "_failed.txt")
        for path in root.glob(f"{folder}/sub-*{ending}")
    }
    return [StoredVisit(root, person, (*session, None)[0]) for person, *session in sorted(places)]
