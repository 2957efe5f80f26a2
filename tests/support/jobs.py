"""Jobs that a worker process can import."""

import os
import threading
from dataclasses import dataclass

from vfcortex.cli.runner.pool import Outcome
from vfcortex.errors import warn

FOUR_AT_ONCE = threading.Barrier(4, timeout=60)


@dataclass
class Exit:
    name: str

    def __call__(self):
        if self.name == "fatal":
            os._exit(9)
        return Outcome(self.name)


@dataclass
class WarnAmongOthers:
    """Warns while three other jobs are running in the same process."""

    name: str

    def __call__(self):
        FOUR_AT_ONCE.wait()
        warn(f"{self.name} moved")
        warn("no radius")
        FOUR_AT_ONCE.wait()
        return Outcome(self.name)
