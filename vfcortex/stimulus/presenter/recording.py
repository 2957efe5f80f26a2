"""Writing a run's events and log while it is shown, so that a crash loses nothing."""

import os
import platform
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from vfcortex.errors import InputError
from vfcortex.field.coordinates import EYES
from vfcortex.io.bids.inheritance import entities
from vfcortex.io.stored.sidecar import describe, sidecar_of, write_json
from vfcortex.io.tables.writing import to_text
from vfcortex.stimulus.log import EVENTS_ENDING, LOG_COLUMNS, RunSetup, log_of
from vfcortex.stimulus.presenter.pulses import ScannerClock
from vfcortex.stimulus.protocol import Protocol, units_of
from vfcortex.stimulus.sequences import Sequence

_BIDS_VERSION = "1.10.0"
# BIDS has no name for these files, so its validator is told to pass over them.
_NOT_BIDS = ("*_presentation.*", "*_aperture.*")
# Seconds between updates of the files' last rows, and so the most that a crash can leave out.
_UPDATE_INTERVAL = 0.1


@dataclass(frozen=True, kw_only=True)
class RunName:
    """Which run this is, and so where in a BIDS data set it goes. Labels have no prefix."""

    bids_dir: Path
    participant: str
    session: str | None
    task: str
    eye: str
    run: int

    def __post_init__(self) -> None:
        for option, label in (("participant", self.participant), ("session", self.session)):
            if label is not None and not (label.isascii() and label.isalnum()):
                cause = f"{label!r} is not a BIDS label"
                raise InputError(f"--{option}-label", cause, "Use only letters and digits")
        if self.eye not in EYES:
            raise InputError("--eye", f"{self.eye!r} is not an eye", "Give OD, OS or OU")
        if self.run < 1:
            raise InputError("--run", f"{self.run} is out of range", "Count runs from 1")

    @property
    def visit(self) -> list[str]:
        return [f"sub-{self.participant}", *([f"ses-{self.session}"] if self.session else [])]

    @property
    def stem(self) -> str:
        return "_".join([*self.visit, f"task-{self.task}", f"acq-{self.eye}", f"run-{self.run}"])

    @property
    def events(self) -> Path:
        return self.bids_dir.joinpath(*self.visit, "func", self.stem + EVENTS_ENDING)

    def check_free(self) -> None:
        """Refuse a run that has any file already, or a place that cannot be written."""
        own, taken = entities(self.stem), {}
        for path in sorted(self.events.parent.glob("sub-*")):
            found = entities(path)
            if (
                found.get("run", "").isdigit()
                and own.items() <= (found | {"run": own["run"]}).items()
            ):
                taken[int(found["run"])] = path
        if self.run in taken:
            cause = "already exists, and a run is never overwritten"
            raise InputError(taken[self.run], cause, f"Give --run {max(taken) + 1}")
        folder = next(each for each in self.events.absolute().parents if each.exists())
        try:
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            cause = f"cannot be written to ({error.strerror})"
            raise InputError(folder, cause, "Name a folder that can") from error


class _GrowingTable:
    """A new TSV file that is whole at every moment. Its last row may be provisional.

    Each change is one unbuffered write, which the system keeps even if this process is killed.
    """

    def __init__(self, path: Path, columns: Iterable[str]) -> None:
        self._file = path.open("xb", buffering=0)
        self._settled = self._length = 0
        self.write("\t".join(columns) + "\n")

    def write(self, rows: str = "", provisional: str = "") -> None:
        """Add rows for good, and after them one that the next call replaces."""
        content = (rows + provisional).encode()
        self._file.seek(self._settled)
        self._file.write(content)
        if self._settled + len(content) < self._length:
            self._file.truncate()
        self._length = self._settled + len(content)
        self._settled += len(rows.encode())

    def close(self) -> None:
        with self._file:
            os.fsync(self._file.fileno())


class Recorder:
    """The events and log of a run in progress. It is given times on the computer's clock."""

    def __init__(self, events: Path, plan: Sequence, clock: ScannerClock, period: float) -> None:
        self._clock, self._period = clock, period
        described = plan.events.drop(columns=["onset", "duration"])
        self._conditions = to_text(described).splitlines()[1:]
        self._events = _GrowingTable(events, ["onset", "duration", *described])
        self._log = _GrowingTable(log_of(events), LOG_COLUMNS)
        self._showing: int | None = None
        self._onset = 0.0
        self._last_flip: float | None = None
        self._updated = -float("inf")
        self._last_log_row = ""

    def note(self, event: str, time: float, value: object = "n/a", duration: float = 0.0) -> None:
        """Add a row to the log."""
        self._log.write(self._log_row(event, time, value, duration), self._last_log_row)

    def flipped(self, time: float, showing: int | None) -> None:
        """Record a frame that appeared, and the row of the plan's events that it belongs to."""
        if self._last_flip is not None:
            dropped = round((time - self._last_flip) / self._period) - 1
            if dropped > 0:
                began = self._last_flip + self._period
                self.note("dropped", began, dropped, dropped * self._period)
        self._last_flip = time
        if showing != self._showing:
            self._events.write(self._event_row(until=time))
            self._showing, self._onset = showing, self._clock.time(time)
            self._updated = -float("inf")
            if showing is not None:
                self.note("stimulus", time)
        if time - self._updated >= _UPDATE_INTERVAL:
            self._updated = time
            self._events.write(provisional=self._event_row(until=time + self._period))
            self._last_log_row = self._log_row("end", time, "interrupted")
            self._log.write(provisional=self._last_log_row)

    def end(self, ending: str, time: float) -> None:
        """Record how the run ended, as a key of `vfcortex.stimulus.log.ENDINGS`."""
        self._log.write(self._log_row("end", time, ending))

    def close(self) -> None:
        self._events.close()
        self._log.close()

    def _event_row(self, until: float) -> str:
        if self._showing is None:
            return ""
        duration = max(self._clock.time(until) - self._onset, self._period)
        return f"{self._onset:.4f}\t{duration:.4f}\t{self._conditions[self._showing]}\n"

    def _log_row(self, event: str, time: float, value: object, duration: float = 0.0) -> str:
        return f"{self._clock.time(time):.4f}\t{duration:.4f}\t{event}\t{value}\t{time:.4f}\n"


@contextmanager
def recording(
    name: RunName,
    protocol: Protocol,
    setup: RunSetup,
    clock: ScannerClock,
    provenance: dict[str, Any],
) -> Iterator[Recorder]:
    """Begin a run's files. ``provenance`` has the ``Settings`` and ``Inputs`` of their sidecars."""
    plan = protocol.sequence(name.run)
    name.events.parent.mkdir(parents=True, exist_ok=True)
    # This comes first, because it fails if the run has been taken since it was checked.
    recorder = Recorder(name.events, plan, clock, 1 / setup.refresh_rate)
    try:
        sidecar = protocol.events_sidecar(plan) | provenance
        sidecar |= {"Eye": name.eye, "RunDuration": setup.run_duration, "MeasuredOnsets": True}
        sidecar["StimulusPresentation"] |= {
            "ScreenRefreshRate": setup.refresh_rate,
            "OperatingSystem": platform.platform(),
            "SoftwareName": "PsychoPy",
            "SoftwareVersion": _psychopy_version(),
        }
        write_json(sidecar_of(name.events), sidecar)
        about_log = describe("presentation", units=units_of(LOG_COLUMNS, "stimulus-log"))
        write_json(
            sidecar_of(log_of(name.events)),
            about_log | provenance | setup.model_dump(by_alias=True),
        )
        if protocol.name == "prf":
            blank = setup.dummy_pulses if setup.dummy_volumes_saved else 0
            aperture = name.events.with_name(f"{name.stem}_aperture.npz")
            protocol.write_aperture(aperture, setup.repetition_time, blank)
        _describe_data_set(name.bids_dir)
        yield recorder
    finally:
        recorder.close()


def _psychopy_version() -> str:
    for distribution in ("psychopy-lib", "psychopy"):
        if found := list(metadata.distributions(name=distribution)):
            return found[0].version
    return "n/a"


def _describe_data_set(bids_dir: Path) -> None:
    """Add what the BIDS validator needs at the top of a data set, and keep what is there."""
    description, ignore = bids_dir / "dataset_description.json", bids_dir / ".bidsignore"
    if not description.exists():
        title = bids_dir.resolve().name
        write_json(description, {"Name": title, "BIDSVersion": _BIDS_VERSION, "DatasetType": "raw"})
    known = ignore.read_bytes() if ignore.exists() else b""
    if lacking := [pattern for pattern in _NOT_BIDS if pattern.encode() not in known.split()]:
        with ignore.open("a", newline="\n") as file:
            file.write("\n" * bool(known) + "\n".join(lacking) + "\n")
