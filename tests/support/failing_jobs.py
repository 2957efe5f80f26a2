"""A job that a worker process can import."""

import os
from dataclasses import dataclass

from vfcortex.cli.runner.pool import Outcome


@dataclass
class Exit:
    name: str

    def __call__(self):
        if self.name == "fatal":
            os._exit(9)
        return Outcome(self.name)
