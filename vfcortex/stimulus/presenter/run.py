"""Showing one run: tell the operator the eye, wait for the scanner, and follow its clock."""

import gc
import math
from bisect import bisect_right
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

from vfcortex.errors import InputError
from vfcortex.io.stored.sidecar import sha256
from vfcortex.stimulus.log import RunSetup
from vfcortex.stimulus.presenter.cards import EYE_INSTRUCTIONS, operator_card
from vfcortex.stimulus.presenter.dots import Dots
from vfcortex.stimulus.presenter.fixation import TARGET_DURATION, FixationMark, Targets
from vfcortex.stimulus.presenter.frame_store import drawn_frames
from vfcortex.stimulus.presenter.pulses import Listener, ScannerClock, Signal, serial_port
from vfcortex.stimulus.presenter.recording import Recorder, RunName, recording
from vfcortex.stimulus.presenter.window import Shapes, Window, open_window
from vfcortex.stimulus.protocol import Protocol
from vfcortex.stimulus.site import Scanner, Site

# Seconds between looks for the first pulses, and so the precision of the run's time zero.
_POLL_INTERVAL = 0.001
# Seconds between redrawings of the operator's screen, in case another window has covered it.
_REDRAW_INTERVAL = 2.0
# After a silence of this many TRs, dummy pulses are counted afresh: the scan was started again.
_RESTART_TRS = 5


@dataclass(frozen=True, kw_only=True)
class Options:
    """How a run is presented.

    Attributes
    ----------
    fixation
        ``small``, or ``large`` with guide lines.
    attention_task
        Whether the mark turns black now and then, for the patient to press a button.
    emulate_scanner
        Whether to make up the pulses, for a rehearsal.
    stop_after
        Seconds of stimulus after which to end the run early.
    """

    fixation: str = "small"
    attention_task: bool = False
    emulate_scanner: bool = False
    stop_after: float | None = None

    def __post_init__(self) -> None:
        if self.stop_after is not None and not 0 < self.stop_after < math.inf:
            cause = f"{self.stop_after:g} is out of range"
            raise InputError("--stop-after", cause, "Give a positive number of seconds")


class _Stimulus:
    """What belongs on the screen at each moment. Times are seconds since the stimulus began."""

    def __init__(self, protocol: Protocol, run: int, options: Options, stack: ExitStack) -> None:
        plan = protocol.sequence(run)
        self.duration = plan.duration
        self.end = min(plan.duration, options.stop_after or math.inf)
        self.mark = FixationMark(protocol, options.fixation)
        self._targets = Targets(protocol, run, plan.duration) if options.attention_task else None
        self._onsets = plan.events["onset"].tolist()
        self._offsets = (plan.events["onset"] + plan.events["duration"]).tolist()
        self._dots = Dots(protocol, run, plan.events) if protocol.name == "motion" else None
        schedule = [] if self._dots else protocol.schedule(run)
        self._changes = [shown.onset for shown in schedule if shown.onset < self.end]
        self._frames = [shown.frame for shown in schedule[: len(self._changes)]]
        self._store = stack.enter_context(drawn_frames(protocol.canvas, self._frames))
        self._loaded: int | None = None

    def event_at(self, time: float) -> int | None:
        """The row of the plan's events, or None in a rest."""
        row = bisect_right(self._onsets, time) - 1
        return row if row >= 0 and time < self._offsets[row] else None

    def target_at(self, time: float) -> bool:
        return self._targets is not None and self._targets.at(time)

    def prepare(self, window: Window, time: float) -> list[Shapes]:
        """Load the image for this moment, and return what to draw over it."""
        mark = self.mark.target if self.target_at(time) else self.mark.normal
        if self._dots:
            return [self._dots.at(time, self.event_at(time)), *mark]
        if (index := bisect_right(self._changes, time) - 1) != self._loaded:
            window.load(self._store.read(self._frames[index]))
            self._loaded = index
        return mark


def present(
    protocol: Protocol,
    site: Site,
    name: RunName,
    options: Options,
    tell: Callable[[str], None] = print,
) -> bool:
    """Show a run, and write its events and log as it goes.

    ``tell`` is given messages for the operator. Returns False, with nothing written, if the
    operator pressed Escape before the run began.
    """
    scanner, emulate = site.scanner, options.emulate_scanner
    site.check_calibrated(refuse=not emulate)
    name.check_free()
    provenance = {
        "Settings": protocol.settings | vars(options) | {"scanner": scanner.model_dump()},
        "Inputs": {str(site.path): sha256(site.path)},
    }
    with ExitStack() as stack:
        port = stack.enter_context(serial_port(site, emulate=emulate))
        stimulus = _Stimulus(protocol, name.run, options, stack)
        window = stack.enter_context(open_window(site, rehearsal=emulate))
        lead = scanner.saved_dummies * scanner.tr
        setup = RunSetup(
            run_duration=lead + stimulus.duration,
            repetition_time=scanner.tr,
            dummy_pulses=scanner.dummy_pulses,
            dummy_volumes_saved=bool(scanner.dummy_volumes_saved),
            refresh_rate=site.refresh_rate,
            vertical_sync=window.vertical_sync,
            emulated=emulate,
        )
        # A full garbage collection takes several frames, so spare it all that exists by now.
        gc.freeze()
        stack.callback(gc.unfreeze)

        lines = _briefing(name, scanner, setup)
        window.load(protocol.screen.full_range(operator_card(protocol.screen, lines)))
        window.show(stimulus.mark.disc)
        listener, ready = Listener(window, site, port, emulate), window.now()
        tell("\n".join(lines))
        pulses = _wait_for_start(window, listener, scanner, stimulus.mark, tell)
        if pulses is None:
            return False

        clock = ScannerClock(pulses[-1] - lead, scanner.tr, window.period)
        recorder = stack.enter_context(recording(name, protocol, setup, clock, provenance))
        recorder.note("ready", ready)
        for pulse in pulses:
            recorder.note("pulse", pulse)
        tell("Running. Escape stops it.")
        _show(window, listener, clock, recorder, stimulus, lead)
    return True


def _briefing(name: RunName, scanner: Scanner, setup: RunSetup) -> list[str]:
    source = scanner.serial_port or f"the key {scanner.trigger_key}"
    waiting = "the EMULATED scanner" if setup.emulated else f"the scanner ({source})"
    return [
        *EYE_INSTRUCTIONS[name.eye],
        f"{name.stem}: {setup.volumes} saved volumes at TR {scanner.tr:g} s",
        f"Waiting for pulse {scanner.dummy_pulses + 1} from {waiting}. Escape cancels.",
    ]


def _wait_for_start(
    window: Window,
    listener: Listener,
    scanner: Scanner,
    mark: FixationMark,
    tell: Callable[[str], None],
) -> list[float] | None:
    """The times of the dummy pulses and of the one that starts the stimulus, or None on Escape."""
    pulses: list[float] = []
    drawn = window.now()
    while True:
        for signal in listener.poll():
            if signal.kind == "escape":
                return None
            if signal.kind == "press":
                tell(f"Received {signal.key}, which is not the trigger.")
                continue
            if pulses and signal.time - pulses[-1] > _RESTART_TRS * scanner.tr:
                pulses.clear()
            pulses.append(signal.time)
            if len(pulses) > scanner.dummy_pulses:
                return pulses
            window.load(None)
            window.show(mark.normal)
        # Drawing blocks for a refresh, so there is none while a pulse is expected.
        if not pulses and window.now() - drawn > _REDRAW_INTERVAL:
            drawn = window.show(mark.disc)
        window.wait(_POLL_INTERVAL)


def _show(
    window: Window,
    listener: Listener,
    clock: ScannerClock,
    recorder: Recorder,
    stimulus: _Stimulus,
    lead: float,
) -> None:
    """Show frames until the run ends. The stimulus begins ``lead`` seconds into the scan.

    Each frame is chosen by the time at which it will appear, never by counting frames, so that a
    dropped frame delays nothing after it.
    """
    window.load(None)
    time, was_target = 0.0, False
    ending = "finished" if stimulus.end == stimulus.duration else "stop-after"
    while True:
        if _record_signals(listener.poll(), clock, recorder):
            ending = "escape"
            break
        # Half a refresh more puts each change on the refresh nearest to its planned time.
        time = max(time, clock.time(window.next_refresh() + window.period / 2) - lead)
        if time >= stimulus.end:
            break
        flip = window.show(stimulus.prepare(window, time))
        recorder.flipped(flip, stimulus.event_at(time))
        if (is_target := stimulus.target_at(time)) and not was_target:
            recorder.note("target", flip, duration=TARGET_DURATION)
        was_target = is_target
    window.load(None)
    flip = window.show(stimulus.mark.normal)
    recorder.flipped(flip, None)
    recorder.end(ending, flip)


def _record_signals(signals: list[Signal], clock: ScannerClock, recorder: Recorder) -> bool:
    """Log pulses and presses, and return whether Escape was among them."""
    for signal in signals:
        if signal.kind == "pulse":
            clock.follow(signal.time)
            recorder.note("pulse", signal.time)
        elif signal.kind == "press":
            recorder.note("press", signal.time, signal.key)
    return any(signal.kind == "escape" for signal in signals)
