"""The scanner's pulses and the patient's presses, and the clock that the pulses set."""

import statistics
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

from vfcortex.errors import InputError, warn
from vfcortex.stimulus.presenter.window import Window
from vfcortex.stimulus.site import Site

# Seconds. A pulse this soon after another is the same one, bouncing. It is half the shortest TR.
_BOUNCE = 0.05
# Seconds, beyond one TR, for which an emulated scanner leaves the operator's screen up.
_EMULATOR_DELAY = 1.0
# The clock follows the median lateness of this many pulses, so that a stray one has no effect.
_RECENT_PULSES = 7
# A pulse further than this share of a TR from its place is not used to set the clock.
_MAX_LATENESS = 0.1
# The clock's rate is corrected by at most this fraction: ten times a poor quartz crystal's error.
_MAX_SLEW = 0.001


class Signal(NamedTuple):
    """Something that came in, and when, in seconds on the computer's clock."""

    kind: Literal["pulse", "press", "escape"]
    time: float
    key: str = ""


class Listener:
    """Pulses from the keyboard, a serial port or an emulated scanner, and all other presses."""

    def __init__(self, window: Window, site: Site, port: Any, emulate: bool) -> None:
        self._window, self._scanner, self._port = window, site.scanner, port
        self._trigger_key = None if port or emulate else site.scanner.trigger_key
        self._last_pulse = -float("inf")
        self._next_emulated = window.now() + site.scanner.tr + _EMULATOR_DELAY if emulate else None
        # Whatever came before this moment was not meant for this run.
        window.key_presses()
        if port:
            port.reset_input_buffer()

    def poll(self) -> list[Signal]:
        """Everything since the last call."""
        signals = []
        for signal in (*self._keyboard(), *self._serial(), *self._emulated()):
            if signal.kind == "pulse":
                if signal.time - self._last_pulse < _BOUNCE:
                    continue
                self._last_pulse = signal.time
            signals.append(signal)
        return signals

    def _keyboard(self) -> Iterator[Signal]:
        for key, time in self._window.key_presses():
            if key == self._trigger_key:
                yield Signal("pulse", time)
            else:
                yield Signal("escape" if key == "escape" else "press", time, key)

    def _serial(self) -> Iterator[Signal]:
        try:
            received = self._port.read(self._port.in_waiting) if self._port else b""
        except OSError as error:
            # The run goes on by the computer's clock, and Escape still works.
            warn(f"the serial port {self._scanner.serial_port} was lost ({error})")
            self._port, received = None, b""
        for byte in received:
            if byte == self._scanner.serial_byte:
                yield Signal("pulse", self._window.now())
            elif byte not in b"\r\n":
                yield Signal("press", self._window.now(), f"byte-{byte}")

    def _emulated(self) -> Iterator[Signal]:
        while self._next_emulated is not None and self._next_emulated <= self._window.now():
            yield Signal("pulse", self._next_emulated)
            self._next_emulated += self._scanner.tr


@contextmanager
def serial_port(site: Site, *, emulate: bool) -> Iterator[Any]:
    """The site's open serial port, or None if its pulses do not come by one."""
    scanner = site.scanner
    if emulate or scanner.serial_port is None:
        yield None
        return
    import serial

    try:
        port = serial.Serial(scanner.serial_port, scanner.baud_rate, timeout=0)
    except (OSError, ValueError) as error:
        raise InputError(
            site.path,
            f"its serial port {scanner.serial_port} cannot be opened ({error})",
            "Check the name and the cable, and that no other program has the port open",
        ) from error
    with port:
        yield port


class ScannerClock:
    """Turns the computer's time into the scanner's, on which volumes are exactly one TR apart.

    Pulses are noticed up to one refresh late, so the clock is corrected only when they stray by
    more than that. With no pulses after the first, it runs at the computer's rate.

    Parameters
    ----------
    zero
        The computer's time, in seconds, at the start of the first saved volume.
    tr, period
        Seconds between volumes, and between the display's refreshes.
    """

    def __init__(self, zero: float, tr: float, period: float) -> None:
        self._zero, self._tr, self._period = zero, tr, period
        self._implied_zeros: deque[float] = deque([zero] * _RECENT_PULSES, _RECENT_PULSES)

    def time(self, computer_time: float) -> float:
        return computer_time - self._zero

    def follow(self, pulse: float) -> None:
        """Take account of a pulse at this time on the computer's clock."""
        implied = pulse - round(self.time(pulse) / self._tr) * self._tr
        if abs(implied - self._zero) > _MAX_LATENESS * self._tr:
            return
        self._implied_zeros.append(implied)
        error = statistics.median(self._implied_zeros) - self._zero
        excess = error - _clipped(error, self._period)
        self._zero += _clipped(excess, _MAX_SLEW * self._tr)


def _clipped(value: float, limit: float) -> float:
    return max(-limit, min(value, limit))
