"""Timing a command in a process of its own."""

import os
import subprocess
import sys
import time
from pathlib import Path

VFCORTEX = Path(sys.executable).with_name("vfcortex")


def timed(*command: object, cwd: Path | None = None) -> tuple[float, float]:
    """Wall seconds, and the peak memory in GB of its largest process."""
    start = time.perf_counter()
    process = subprocess.Popen([str(word) for word in command], stdout=subprocess.DEVNULL, cwd=cwd)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return time.perf_counter() - start, usage.ru_maxrss / 1e6
