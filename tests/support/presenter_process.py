"""The real presenter in a process of its own, on a virtual X display, with a spy on its flips.

`Console` is the test's side. The other side is this file run as a script. It takes one job a line,
so that PsychoPy is imported only once. Pixels are read from the X server, as a camera would.
"""

import json
import os
import queue
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from PIL import ImageGrab

# Seconds. It is reached only if something hangs, so it can allow for a very busy machine.
PATIENCE = 180
_DONE = "job ended: "


@contextmanager
def virtual_display(columns, rows):
    """Start Xvfb on a free display, and yield that display's name."""
    read, write = os.pipe()
    arguments = ["-displayfd", str(write), "-screen", "0", f"{columns}x{rows}x24", "-noreset"]
    server = subprocess.Popen(
        ["Xvfb", *arguments, "-nolisten", "tcp"], pass_fds=[write], stderr=subprocess.DEVNULL
    )
    os.close(write)
    try:
        with os.fdopen(read) as number:
            yield f":{int(number.readline())}"
    finally:
        server.terminate()
        server.wait()


def screenshot(display):
    return np.asarray(ImageGrab.grab(xdisplay=display))[..., 0]


@dataclass
class Job:
    """What a command did.

    ``flips`` has `time.monotonic` just before and after each flip of the run, and ``clock_origin``
    is its value when PsychoPy's clock read 0. ``cpu`` has the seconds of the presenter's own thread
    between flips. ``peak_memory`` is in KiB.
    """

    status: int
    output: str
    flips: np.ndarray
    lit: np.ndarray
    cpu: np.ndarray
    pictures: np.ndarray
    clock_origin: float
    peak_memory: int


class Console:
    """The operator's console: runs vfcortex commands, and presses real keys."""

    def __init__(self, display, folder):
        self.display, self._result = display, Path(folder) / "job.npz"
        # PsychoPy keeps its preferences in the home folder.
        self._environment = os.environ | {"DISPLAY": display, "HOME": str(folder)}
        self._process, self.busy = None, False

    def start(self, *arguments, **job):
        """Begin a command. The options are those of `_spy`."""
        if self._process is None:
            self._launch()
        self._output, self.busy = [], True
        job |= {"arguments": list(map(str, arguments)), "result": str(self._result)}
        print(json.dumps(job), file=self._process.stdin, flush=True)

    def _launch(self):
        self._process = process = subprocess.Popen(
            [sys.executable, "-u", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            env=self._environment | {"PYTHONUTF8": "1"},
        )
        self._lines = lines = queue.Queue()

        def listen():
            with process.stdout:
                for line in process.stdout:
                    lines.put(line)
            lines.put(None)

        threading.Thread(target=listen, daemon=True).start()

    def wait_for(self, words):
        while (line := self._lines.get(timeout=PATIENCE)) is not None:
            self._output.append(line)
            if words in line:
                return line
            if line.startswith(_DONE):
                break
        raise AssertionError(f"it never said {words!r}:\n{''.join(self._output)}")

    def press(self, *keys):
        subprocess.run(["xdotool", "key", *keys], env=self._environment, check=True)

    def finish(self):
        status = int(self.wait_for(_DONE).removeprefix(_DONE))
        self.busy = False
        with np.load(self._result) as result:
            return Job(status, "".join(self._output), **result)

    def kill(self):
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            self._process.stdin.close()
            self._process, self.busy = None, False


def _spy(patch, seen, *, moments=None, blocks=None, stall_every=0, watch=False, skip=0):
    """Watch PsychoPy's flips once a run has begun.

    With ``moments``, the clock stands still but for a jump to each of these times in the run, at
    which a picture is taken. ``blocks`` are onsets that replace the protocol's, to make a short
    run. With ``stall_every``, one flip in so many is held up. ``watch`` notes whether each flip
    showed a pattern. ``skip`` leaves out so many seconds at the start of the run.
    """
    from psychopy import core, visual

    from vfcortex.stimulus import protocol
    from vfcortex.stimulus.presenter import run

    real_flip, real_clock, real_sequence = visual.Window.flip, run.ScannerClock, protocol.sequence
    state = {"zero": None, "now": 1.0, "cpu": None}
    due = None if moments is None else [*moments, 1e4]

    def clock(zero, *arguments):
        state["zero"] = zero
        if due:
            state["now"] = zero + due.pop(0)
        return real_clock(zero - skip, *arguments)

    def flip(window, **options):
        running = state["zero"] is not None
        if running and state["cpu"] is not None:
            seen["cpu"].append(time.thread_time() - state["cpu"])
        if running and stall_every and len(seen["flips"]) % stall_every == stall_every - 1:
            time.sleep(0.2)
        state["now"] += 1 / 60
        before = time.monotonic()
        flipped = real_flip(window, **options)
        if running:
            seen["flips"].append((before, time.monotonic()))
            if watch:
                picture = screenshot(os.environ["DISPLAY"])
                rows = len(picture)
                seen["lit"].append(np.ptp(picture[: rows // 3]) > 0)
            if due:
                seen["pictures"].append(screenshot(os.environ["DISPLAY"]))
                state["now"] = state["zero"] + due.pop(0)
            state["cpu"] = time.thread_time()
        return flipped

    def short_sequence(*arguments, **options):
        plan = real_sequence(*arguments, **options)
        events = plan.events[: len(blocks)].assign(onset=blocks, duration=0.5)
        return replace(plan, events=events, duration=blocks[-1] + 1.0)

    patch.setattr(visual.Window, "flip", flip)
    patch.setattr(run, "ScannerClock", clock)
    if moments is not None:
        patch.setattr(core.monotonicClock, "getTime", lambda *_, **__: state["now"])
    if blocks:
        patch.setattr(protocol, "sequence", short_sequence)


def _serve():
    import resource

    from psychopy import core
    from pytest import MonkeyPatch

    from vfcortex.cli.app import main

    # Of many tries, the one with the least delay between the two clocks.
    origin = max(time.monotonic() - core.getTime() for _ in range(100))
    for line in sys.stdin:
        job = json.loads(line)
        arguments, result = job.pop("arguments"), job.pop("result")
        seen = {"flips": [], "lit": [], "cpu": [], "pictures": []}
        with MonkeyPatch.context() as patch:
            _spy(patch, seen, **job)
            status = main(arguments)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        np.savez(result, **seen, clock_origin=origin, peak_memory=peak)
        print(f"{_DONE}{status}")


if __name__ == "__main__":
    _serve()
