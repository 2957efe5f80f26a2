"""Printing each measured figure beside its target."""

import math
import sys
from dataclasses import dataclass
from typing import NoReturn


@dataclass
class Scoreboard:
    failed: int = 0

    def figure(
        self,
        name: str,
        value: float,
        low: float = -math.inf,
        high: float = math.inf,
        unit: str = "",
        known: float | None = None,
    ) -> None:
        """Print a figure. With neither limit it has no target.

        ``known`` is the figure last published for a target that is missed. The miss is always
        printed, and fails the run only if the figure has moved further from its target.
        """
        limits = [f"{sign} {x:g}" for sign, x in (("≥", low), ("≤", high)) if math.isfinite(x)]
        verdict = ""
        if limits and not low <= value <= high:
            no_worse = known is not None and min(low, known) <= value <= max(high, known)
            verdict = "  MISSED (known)" if no_worse else "  MISSED (worse)"
            self.failed += not no_worse
        target = f"  (target {' and '.join(limits)}){verdict}" if limits else ""
        print(f"{name}: {value:.4g}{unit}{target}", flush=True)

    def finish(self) -> NoReturn:
        sys.exit(1 if self.failed else 0)
