"""What is known of a visit, from its sidecar or else from its sector table."""

from typing import Any

import pandas as pd

from vfcortex.errors import InputError, listed
from vfcortex.field import schema
from vfcortex.measurement import Measurement

_SINGLE = (*schema.VISIT, "mapping")
_COLUMNS = (*_SINGLE, "date", "age", "site", "scanner", "stimulus_radius", "calibration")


def facts_of(measurement: Measurement) -> dict[str, Any]:
    """A measurement's ``info``, filled in from its sector table. What is unknown is left out."""
    sectors = measurement.sectors
    facts: dict[str, Any] = {}
    for column in _COLUMNS:
        found = sectors[column].dropna().unique().tolist() if column in sectors else []
        if len(found) > 1 and column in _SINGLE:
            raise InputError(
                "the sector table",
                f"holds more than one {column} ({listed(found)}), and a report is of one",
                "Select the rows of one visit and one mapping",
            )
        if found:
            facts[column] = max(found) if column == "stimulus_radius" else found[0]
    facts |= {name: value for name, value in measurement.info.items() if _known(value)}
    flags = sectors["simulated"].dropna() if "simulated" in sectors else []
    norms = facts.get("norms", {})
    facts["simulated"] = bool(facts.get("simulated") or any(flags) or norms.get("simulated"))
    return facts


def unreliable_eyes(measurement: Measurement) -> dict[str, str]:
    """Each eye whose data cannot be trusted, and why, whichever table says so."""
    reasons = {}
    for row in measurement.tables.get("quality", pd.DataFrame()).to_dict("records"):
        if _known(row.get("finding")) and row["finding"] == "bad-data":
            reason = row.get("reason")
            reasons[row["eye"]] = reason if _known(reason) else "the data failed the quality checks"
    if "unreliable" in measurement.sectors:
        for eye, column in measurement.sectors.groupby("eye")["unreliable"]:
            if found := sorted(str(reason) for reason in column.unique() if _known(reason)):
                reasons[eye] = "; ".join(found)
    return reasons


def _known(value: Any) -> bool:
    """Whether a cell or a fact holds anything."""
    return not (pd.api.types.is_scalar(value) and (pd.isna(value) or value == ""))
