"""How a value was measured, and whether two values can be compared.

Norms, progress and trials all use this one record. A sector table holds it in its context
columns, and a norms file holds it for each measure::

    check = MethodCheck(allow_mismatch)
    for method in methods(rows):
        allowed = check.compare(method, reference, metric, source, "the norms")
    check.finish(source)
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd
from pydantic import BaseModel, ConfigDict

from vfcortex.errors import InputError, listed, warn

# Each field of the record: its name for --allow-mismatch, and its name in a sentence.
ASPECTS = {
    "protocol": ("protocol", "protocol"),
    "stimulus_radius": ("radius", "stimulus radius"),
    "viewing": ("viewing", "viewing"),
    "units": ("units", "units"),
    "mapping": ("mapping", "mapping"),
    "calibration": ("calibration", "atlas calibration"),
    "hrf": ("hrf", "HRF"),
    "high_pass": ("filter", "high-pass filter"),
    "space": ("space", "image space"),
    "scan_seconds": ("data", "seconds of data"),
    "method_version": ("version", "method version"),
}
MISMATCH_NAMES = tuple(name for name, _ in ASPECTS.values())
# Radii within this fraction are one radius, rounded in two ways.
RADIUS_TOLERANCE = 0.01
# Losing one run of three is routine. A larger ratio between amounts of data is worth a note.
DATA_RATIO = 1.6
# The metrics whose values changed in each version of the method (`schema.METHOD_VERSION`).
CHANGED_IN_VERSION = {2: ("auc", "sfp", "psft_peak", "responsive")}


class Method(BaseModel):
    """How a value was measured. None means that the file did not record it.

    Each field is the sector table's column of that name, except ``viewing``, which is
    ``binocular`` for the eye OU and otherwise ``monocular``.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )

    protocol: str | None = None
    stimulus_radius: float | None = None
    viewing: str | None = None
    units: str | None = None
    mapping: str | None = None
    calibration: str | None = None
    hrf: str | None = None
    high_pass: str | None = None
    space: str | None = None
    scan_seconds: float | None = None
    method_version: float | None = None

    @classmethod
    def of(cls, row: Mapping[str, Any]) -> Self:
        """The record in one row of a sector table, whichever columns it has."""
        known = {name: row[name] for name in ASPECTS if pd.notna(row.get(name))}
        if "eye" in row:
            known["viewing"] = "binocular" if row["eye"] == "OU" else "monocular"
        if isinstance(known.get("high_pass"), int | float):  # as pandas reads a column of 128s
            known["high_pass"] = f"{known['high_pass']:g}"
        return cls(**known)


def methods(rows: pd.DataFrame) -> list[Method]:
    """The distinct records among a sector table's rows, in the order in which they appear."""
    distinct = rows[[name for name in ("eye", *ASPECTS) if name in rows]].drop_duplicates()
    return list(dict.fromkeys(Method.of(row) for row in distinct.to_dict("records")))


@dataclass(frozen=True)
class Difference:
    """One way in which a value was not measured as its reference was.

    Attributes
    ----------
    field
        The field of `Method`, and so the sector table's column.
    """

    field: str
    found: str | float
    reference: str | float

    @property
    def name(self) -> str:
        """What --allow-mismatch calls it."""
        return ASPECTS[self.field][0]

    @property
    def moves_values(self) -> bool:
        """Less data make a fit noisier, which is worth a note. The rest change what it means."""
        return self.field != "scan_seconds"

    def words(self, against: str) -> str:
        """Such as "HRF 'glover', against 'spm' in the norms"."""
        found, reference = (
            f"'{value}'" if isinstance(value, str) else f"{value:g}"
            for value in (self.found, self.reference)
        )
        return f"{ASPECTS[self.field][1]} {found}, against {reference} in {against}"


def _matters(field: str, method: Method, metric: str) -> bool:
    if field == "calibration":
        return method.mapping not in ("prf", "imported")
    # A slope is unbiased with any amount of data, and its standard error says how much it had.
    return field != "scan_seconds" or metric != "slope"


def _differ(field: str, found: Any, reference: Any, metric: str) -> bool:
    if field == "stimulus_radius":
        return not math.isclose(found, reference, rel_tol=RADIUS_TOLERANCE)
    if field == "scan_seconds":
        return bool(max(found, reference) > DATA_RATIO * min(found, reference))
    if field == "method_version":
        older, newer = sorted((int(found), int(reference)))
        if newer > max(CHANGED_IN_VERSION):  # from a later release, which may have changed anything
            return older != newer
        return any(older < v <= newer and metric in m for v, m in CHANGED_IN_VERSION.items())
    return bool(found != reference)


def differences(found: Method, reference: Method, metric: str) -> list[Difference]:
    """How two records of one metric differ, among the fields that both hold."""
    pairs = ((field, getattr(found, field), getattr(reference, field)) for field in ASPECTS)
    return [
        Difference(field, ours, theirs)
        for field, ours, theirs in pairs
        if None not in (ours, theirs)
        and _matters(field, found, metric)
        and _differ(field, ours, theirs, metric)
    ]


def mismatch_names(names: Collection[str], source: str = "--allow-mismatch") -> frozenset[str]:
    """Check the names of differences to allow. A column's name serves as well."""
    given = [names] if isinstance(names, str) else names
    spelled = [name.strip().lower().replace("-", "_") for name in given]
    chosen = frozenset(ASPECTS[name][0] if name in ASPECTS else name for name in spelled)
    if unknown := sorted(chosen - set(MISMATCH_NAMES)):
        remedy = f"Choose from {listed(MISMATCH_NAMES, len(MISMATCH_NAMES))}"
        raise InputError(source, f"{listed(unknown)} is not a known difference", remedy)
    return chosen


class MethodCheck:
    """Compares records over one job, and remembers what could not be compared.

    Parameters
    ----------
    allow_mismatch
        The differences to go on with, from `MISMATCH_NAMES`.
    how_to_allow
        Ends the error's remedy. ``{name}`` stands for the difference's name.
    note_when_neither_records
        If false, a field counts as `unrecorded` only where one side has it and the other does not.
    """

    def __init__(
        self,
        allow_mismatch: Collection[str] = (),
        how_to_allow: str = "give --allow-mismatch {name}",
        *,
        note_when_neither_records: bool = True,
    ) -> None:
        self._noted = (1, 2) if note_when_neither_records else (1,)
        self.allowed, self._how_to_allow = mismatch_names(allow_mismatch), how_to_allow
        self._unrecorded: set[str] = set()
        self._may_be_outdated = False

    def compare(
        self, found: Method, reference: Method, metric: str, source: str, against: str
    ) -> list[Difference]:
        """The differences that the caller must print, if none has to be refused.

        ``source`` names the data in an error, and ``against`` the reference: "the norms".

        Raises
        ------
        InputError
            For a difference that moves values and is not allowed.
        """
        for field in ASPECTS:
            lacking = [getattr(found, field), getattr(reference, field)].count(None)
            if lacking in self._noted and _matters(field, found, metric):
                self._unrecorded.add(field)
            if lacking == 1 and field == "method_version":
                self._may_be_outdated |= metric in CHANGED_IN_VERSION[2]
        unlike = differences(found, reference, metric)
        refused = [each for each in unlike if each.moves_values and each.name not in self.allowed]
        if refused:
            cause = "; ".join(each.words(against) for each in refused)
            allow = " and ".join(self._how_to_allow.format(name=each.name) for each in refused)
            remedy = f"Measure both in the same way or, to compare them anyway, {allow}"
            raise InputError(source, f"its {metric} values have {cause}", remedy)
        return unlike

    @property
    def unrecorded(self) -> str | None:
        """One sentence on all that could not be compared, if anything could not."""
        names = [words for field, (_, words) in ASPECTS.items() if field in self._unrecorded]
        if not names:
            return None
        note = f"Not recorded in every file, so taken to match: {', '.join(names)}."
        if self._may_be_outdated:
            note += " AUC, SFp and the responsive share from vfcortex 1.0 must be measured again."
        return note

    def finish(self, source: str) -> None:
        """Give the one warning about what could not be compared."""
        if self.unrecorded:
            warn(f"{source}: {self.unrecorded}")
