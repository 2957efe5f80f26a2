"""The presenter's CPU time a frame and its memory, for each protocol on its usual screen.

It is the real presenter, on PsychoPy under Xvfb, with the large mark and the attention task. The
time is all that its thread does between two flips, OpenGL calls and logging included. Here a
software renderer answers those calls, so a graphics card should need less.
"""

import shutil
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from targets import Scoreboard

from vfcortex.stimulus.screen import DEFAULT_SCREENS

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from presenter_process import Console, Job, virtual_display
from presenter_site import site_file

# Seconds. Every protocol's opening rest, which costs nothing to show, is over by then.
SKIPPED = 16
MEASURED = 8


def present(name: str, folder: Path) -> Job:
    """Prepare a whole run in a new process, show a part of it, and press Escape."""
    screen = DEFAULT_SCREENS[name]
    geometry = {"columns": screen.columns, "rows": screen.rows}
    geometry |= {"width_cm": screen.width, "distance_cm": screen.distance}
    site = site_file(folder / "site.toml", screen=geometry)
    run = ("--participant-label", "a", "--eye", "OD", "--run", 1)
    options = ("--fixation", "large", "--attention-task")
    with virtual_display(screen.columns, screen.rows) as display:
        console = Console(display, folder)
        try:
            console.start("present", name, folder, "--site", site, *run, *options, skip=SKIPPED)
            console.wait_for("Waiting for pulse")
            console.press("5")
            time.sleep(MEASURED)
            console.press("Escape")
            return console.finish()
        finally:
            console.kill()


def main() -> None:
    if not (find_spec("psychopy") and shutil.which("Xvfb") and shutil.which("xdotool")):
        print("SKIPPED: it needs PsychoPy, Xvfb and xdotool")
        return
    board = Scoreboard()
    for name in sys.argv[1:] or DEFAULT_SCREENS:
        with tempfile.TemporaryDirectory() as folder:
            job = present(name, Path(folder))
        milliseconds = 1000 * job.cpu
        label = f"{name}: CPU time a frame, mean of {len(milliseconds)}"
        board.figure(label, milliseconds.mean(), high=2, unit=" ms")
        board.figure("  99th percentile", np.percentile(milliseconds, 99), unit=" ms")
        board.figure("  peak memory", job.peak_memory / 2**20, high=1, unit=" GB")
    board.finish()


if __name__ == "__main__":
    main()
