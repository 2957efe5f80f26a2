"""Reading the log that `vfcortex present` keeps beside a run's events. It needs no PsychoPy."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic.alias_generators import to_pascal

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError, warn
from vfcortex.io.stored.sidecar import check_version, read_json, sidecar_of
from vfcortex.io.tables.reading import Column, read_table

EVENTS_ENDING = "_events.tsv"
LOG_ENDING = "_presentation.tsv"
LOG_COLUMNS = ("onset", "duration", "event", "value", "computer_time")
# How a run can end, as the log's last row gives it, and in words.
ENDINGS = {
    "finished": "it ran to its end",
    "escape": "the operator stopped it",
    "stop-after": "--stop-after ended it",
    "interrupted": "the presenter was interrupted",
}
# Seconds after a target within which a press counts. Generous, because patients may be slow.
RESPONSE_WINDOW = 2.0
# A run that lost a larger share of its frames flickered visibly unevenly.
MAX_DROPPED_SHARE = 0.01
# Seconds. A longer freeze swallows a whole cycle of the 2 Hz flicker.
MAX_FREEZE = 0.5
# Pulses are timed to within a refresh, so their median interval is good to about this fraction.
TR_TOLERANCE = 0.04
# The fewest pulses from which a median interval is worth comparing with the TR.
_MIN_PULSES = 10
_RESTORE = "Copy it again from the stimulus computer"


class RunSetup(BaseModel):
    """What was known before a run began. The log's sidecar holds it.

    Attributes
    ----------
    run_duration
        Seconds from the first saved volume to the planned end.
    repetition_time
        The seconds between pulses that the presenter expected.
    dummy_pulses
        How many pulses passed before the stimulus began.
    dummy_volumes_saved
        Whether their volumes are in the BOLD file, and so on the events' clock.
    refresh_rate
        Of the display, in Hz.
    vertical_sync
        Whether frames were shown in step with the display's refresh.
    emulated
        Whether the pulses were made up, for a rehearsal.
    """

    model_config = ConfigDict(
        frozen=True, alias_generator=to_pascal, populate_by_name=True, allow_inf_nan=False
    )

    run_duration: float = Field(gt=0)
    repetition_time: float = Field(gt=0)
    dummy_pulses: int = Field(ge=0)
    dummy_volumes_saved: bool
    refresh_rate: float = Field(gt=0)
    vertical_sync: bool
    emulated: bool

    @property
    def volumes(self) -> int:
        """How many volumes the BOLD file of a whole run has."""
        return whole_volumes(self.run_duration, self.repetition_time)


def whole_volumes(seconds: float, tr: float) -> int:
    """How many volumes are complete after so many seconds."""
    return math.floor(seconds / tr + 1e-6)


@dataclass(frozen=True, kw_only=True)
class Presentation:
    """What happened while a run was shown. Times are in seconds on the events' clock.

    Attributes
    ----------
    seconds
        When the stimulus ended.
    ending
        A key of `ENDINGS`.
    stimuli
        How many events began. A run that was stopped in its first rest has none.
    dropped_frames
        Refreshes at which no new frame was ready.
    longest_freeze
        The most time that was lost at once.
    pulses
        How many came for saved volumes, which is the least that the BOLD file should have.
    missed_pulses
        How many were lacking between the first and the last.
    pulse_interval
        The median time between pulses, or None if there were few.
    waited
        The time from the presenter being ready to the first pulse.
    targets, missed_targets, presses
        Of the attention task. A run without that task has no targets.
    """

    setup: RunSetup
    seconds: float
    ending: str
    stimuli: int
    dropped_frames: int
    longest_freeze: float
    pulses: int
    missed_pulses: int
    pulse_interval: float | None
    waited: float
    targets: int
    missed_targets: int
    presses: int

    @property
    def cut_short(self) -> bool:
        return self.ending != "finished"

    @property
    def dropped_share(self) -> float:
        return self.dropped_frames / max(self.seconds * self.setup.refresh_rate, 1)

    def usable_volumes(self, n_volumes: int, tr: float) -> int:
        """How many of a BOLD file's first volumes were acquired while the stimulus was running.

        Later volumes saw whatever the stimulus computer showed next, and must be left out.
        """
        return min(n_volumes, whole_volumes(min(self.seconds, self.setup.run_duration), tr))

    def problems(self, n_volumes: int | None = None, tr: float | None = None) -> list[str]:
        """What a reader of the results should know, as sentences.

        ``n_volumes`` and ``tr`` are those of the whole BOLD file, if there is one yet. Missed
        targets are never a problem, since the patient does not have to respond.
        """
        setup, found = self.setup, []
        if setup.emulated:
            found.append("It was a rehearsal with an emulated scanner, so its onsets fit no scan.")
        if self.cut_short:
            found.append(
                f"It was cut short at {self.seconds:.0f} of {setup.run_duration:.0f} s: "
                f"{ENDINGS[self.ending]}."
            )
        if self.dropped_share > MAX_DROPPED_SHARE or self.longest_freeze > MAX_FREEZE:
            found.append(
                f"The display dropped {self.dropped_frames} frames ({self.dropped_share:.1%}), "
                f"and froze for up to {self.longest_freeze:.2f} s."
            )
        if not setup.vertical_sync:
            found.append("Frames were not shown in step with the display's refresh.")
        return found + self._timing_problems(n_volumes, tr or setup.repetition_time)

    def _timing_problems(self, n_volumes: int | None, tr: float) -> list[str]:
        setup, found = self.setup, []
        if self.waited < tr:
            found.append(
                "The first pulse came as soon as the presenter was ready. If the scanner was "
                "already running, every onset is too early."
            )
        if self.pulse_interval and abs(self.pulse_interval / tr - 1) > TR_TOLERANCE:
            found.append(f"Pulses came every {self.pulse_interval:.3g} s, but the TR is {tr:g} s.")
        elif self.missed_pulses:
            found.append(f"{self.missed_pulses} of the scanner's pulses did not arrive.")
        if n_volumes is None:
            return found
        dummies, extra = setup.dummy_pulses, n_volumes - setup.volumes
        if dummies and extra == (-dummies if setup.dummy_volumes_saved else dummies):
            found.append(
                f"The BOLD has {n_volumes} volumes, not the {setup.volumes} planned, which differ "
                "by the dummy pulses. If dummy_volumes_saved is wrong in the site file, every "
                f"onset is {dummies * tr:g} s too {'early' if extra > 0 else 'late'}."
            )
        elif n_volumes < self.pulses - 1:  # a scan that is stopped loses the volume in hand
            found.append(
                f"The scanner sent {self.pulses} pulses, but the BOLD has {n_volumes} volumes. "
                "If volumes were removed from its start, every onset is too late."
            )
        elif not self.cut_short and n_volumes < whole_volumes(setup.run_duration, tr):
            found.append(f"The scan stopped at {n_volumes * tr:.0f} of {setup.run_duration:.0f} s.")
        return found


def log_of(events: StrPath) -> Path:
    """Where the log of a run with these events would be."""
    events = Path(events)
    return events.with_name(events.name.removesuffix(EVENTS_ENDING) + LOG_ENDING)


def read_presentation(events: StrPath) -> Presentation | None:
    """What the presenter logged beside an events file, or None if there is no log."""
    path = log_of(events)
    if not path.is_file():
        sidecar = sidecar_of(events)
        if sidecar.is_file() and read_json(sidecar).get("MeasuredOnsets"):
            warn(f"{path} is missing, so dropped frames and an early stop go unseen. {_RESTORE}.")
        return None
    setup = _read_setup(sidecar_of(path))
    log = read_table(
        path,
        [
            Column("onset", "number", filled=True),
            Column("duration", "number"),
            Column("event", filled=True),
            Column("value"),
        ],
    )
    rows = {event: log[log["event"] == event] for event in log["event"].unique()}

    def onsets(event: str) -> Array:
        return np.sort(rows.get(event, log[:0])["onset"].to_numpy(float))

    tr, seconds = setup.repetition_time, float(log["onset"].max())
    if not len(onsets("ready")) or not len(pulses := onsets("pulse")):
        raise InputError(path, "does not say when the run began", _RESTORE)
    # A power cut can take the last rows with it.
    ending = rows["end"]["value"].iloc[-1] if "end" in rows else "interrupted"
    freezes = rows.get("dropped", log[:0])["duration"].fillna(0)
    intervals = np.diff(pulses)
    # A target at the very end left no time to answer.
    targets = onsets("target")[onsets("target") <= seconds - RESPONSE_WINDOW]
    delays = onsets("press") - targets[:, None]
    return Presentation(
        setup=setup,
        seconds=setup.run_duration if ending == "finished" else seconds,
        ending=ending if ending in ENDINGS else "interrupted",
        stimuli=len(onsets("stimulus")),
        dropped_frames=int((freezes * setup.refresh_rate).round().sum()),
        longest_freeze=float(np.max(freezes.to_numpy(float), initial=0)),
        pulses=int((pulses > -tr / 2).sum()),
        missed_pulses=int((np.rint(intervals / tr) - 1).clip(0).sum()),
        pulse_interval=float(np.median(intervals)) if len(pulses) >= _MIN_PULSES else None,
        waited=float(pulses[0] - onsets("ready")[0]),
        targets=len(targets),
        missed_targets=int((~((delays > 0) & (delays <= RESPONSE_WINDOW)).any(axis=1)).sum()),
        presses=len(onsets("press")),
    )


def _read_setup(path: Path) -> RunSetup:
    sidecar = read_json(path)
    check_version(path, sidecar.get("FormatVersion"))
    try:
        return RunSetup.model_validate(sidecar)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(path, f"{fault['loc'][0]}: {fault['msg']}", _RESTORE) from error
