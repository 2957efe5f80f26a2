"""Printing each measured figure beside its target."""

import math
import sys
from dataclasses import dataclass
from typing import NoReturn


@dataclass
class Scoreboard:
    missed: int = 0

    def figure(
        self,
        name: str,
        value: float,
        low: float = -math.inf,
        high: float = math.inf,
        unit: str = "",
    ) -> None:
        """Print a figure. With neither limit it has no target."""
        limits = [f"{sign} {x:g}" for sign, x in (("≥", low), ("≤", high)) if math.isfinite(x)]
        met = not limits or low <= value <= high
        self.missed += not met
        target = f"  (target {' and '.join(limits)}){'' if met else '  MISSED'}" if limits else ""
        print(f"{name}: {value:.4g}{unit}{target}", flush=True)

    def finish(self) -> NoReturn:
        sys.exit(1 if self.missed else 0)
