"""One visit's results: the sector table, and the evidence behind it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False)
class Measurement:
    """What `measure` returns, `score` adds to, and `render` draws.

    Attributes
    ----------
    sectors
        The sector table.
    tables
        Further plain tables, by name. Any may be absent. docs/formats.md lists them.
    info
        Facts about the visit that JSON can hold. They are stored in the sector table's sidecar.
    """

    sectors: pd.DataFrame
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    info: Mapping[str, Any] = field(default_factory=dict)

    def adding(self, tables: Mapping[str, pd.DataFrame], **info: Any) -> "Measurement":
        """A copy with more tables and facts."""
        return replace(self, tables={**self.tables, **tables}, info={**self.info, **info})
