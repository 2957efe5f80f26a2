"""The record of one check, and the table ``checks``."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

Status = Literal["not-checked", "passed", "warning", "failed"]
# From the least to the most serious. One failure makes its eye unreliable.
STATUSES: tuple[Status, ...] = ("not-checked", "passed", "warning", "failed")


@dataclass(frozen=True)
class Check:
    """What one check found.

    Attributes
    ----------
    detail
        Whole sentences: what was found and, for a fault, what to do.
    value
        The figure that was judged, in the unit that ``detail`` gives.
    run
        The run's BIDS name, or None if the check covers all of an eye's runs.
    """

    name: str
    status: Status
    detail: str
    value: float = np.nan
    run: str | None = None

    @property
    def severity(self) -> int:
        return STATUSES.index(self.status)

    @property
    def sentence(self) -> str:
        return f"In {self.run}: {self.detail}" if self.run else self.detail


def checks_table(checks: Iterable[Check]) -> pd.DataFrame:
    rows = [(each.run, each.name, each.status, each.value, each.detail) for each in checks]
    return pd.DataFrame(rows, columns=["run", "check", "status", "value", "detail"])
