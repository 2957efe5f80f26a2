"""Events tables: what was shown, and when."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError, listed, warn
from vfcortex.io.bids.inheritance import inherited_sidecar
from vfcortex.io.tables.cells import squash
from vfcortex.io.tables.grid import read_sheets
from vfcortex.io.tables.numbers import CPD, FRACTION, SECONDS, unit_key
from vfcortex.io.tables.reading import Column, Table, columns_in, load_table, scaled

_TIMING = (
    Column("onset", "number", ("onset_time", "onsets", "start"), units=SECONDS),
    Column("duration", "number", ("dur", "durations"), units=SECONDS),
)
_STIMULUS = (
    Column(
        "spatial_frequency",
        "number",
        ("sf", "spatial_freq", "spat_freq", "cpd"),
        required=False,
        units=CPD,
    ),
    Column("contrast", "number", ("michelson_contrast",), required=False, units=FRACTION),
    Column("coherence", "number", ("motion_coherence",), required=False, units=FRACTION),
)
_TRIAL_TYPE = Column("trial_type", aliases=("condition",), required=False)
_EYE = Column("eye", "eye", required=False)
_COLUMNS = (*_TIMING, *_STIMULUS, _TRIAL_TYPE, _EYE)
_RESTS = {"rest", "blank", "baseline", "fixation", "null", "grey", "gray", "iti", "isi", "off"}
# No stimulus of these designs lasts this long, and few are briefer than this in milliseconds.
_LONGEST_EVENT = 200.0


def read_events(path: StrPath, *, conditions: StrPath | None = None) -> pd.DataFrame:
    """Read the stimuli of one run. Rests and blanks are left out.

    Parameters
    ----------
    path
        An events table. Units come from its headings or its BIDS sidecars.
    conditions
        A table of ``trial_type``, ``spatial_frequency`` and ``contrast``, for events that name
        their conditions only.

    Returns
    -------
    DataFrame
        In order of onset: ``onset`` and ``duration`` (s), ``spatial_frequency`` (cpd) and
        ``contrast`` (Michelson fraction); ``coherence`` (fraction) and ``eye`` if the file has
        them. A motion design may lack ``spatial_frequency``.
    """
    events = _in_our_units(path, load_table(path, _COLUMNS))
    if conditions is not None and "trial_type" in events and not _describes_stimuli(set(events)):
        events = _with_conditions(path, events, conditions)
    if "coherence" in events and events["coherence"].isna().all():
        events = events.drop(columns="coherence")
    if not _describes_stimuli(set(events)):
        lacking = [name for name in ("spatial_frequency", "contrast") if name not in events]
        remedy = "Add the column, or map each trial_type with a conditions table"
        raise InputError(path, f"has no column for {listed(lacking)}", remedy)
    events = _without_rests(path, events)
    _check_values(path, events)
    if "eye" in events and events["eye"].isna().all():
        events = events.drop(columns="eye")
    names = [c.name for c in (*_TIMING, *_STIMULUS, _EYE) if c.name in events]
    return events[names].sort_values("onset", kind="stable").reset_index(drop=True)


def is_stimulus_table(path: StrPath, *, conditions: StrPath | None = None) -> bool:
    """Whether an events table describes gratings or motion, and not some other task."""
    found = columns_in(path, _COLUMNS)
    if _describes_stimuli(found):
        return True
    if conditions is None or "trial_type" not in found:
        return False
    shown = load_table(path, [_TRIAL_TYPE]).frame["trial_type"].dropna().str.casefold()
    return bool(shown[~shown.isin(_RESTS)].isin(_read_conditions(conditions).index).any())


def is_placeholder(path: StrPath) -> bool:
    """Whether an events file has no rows, as BIDS converters write it for the user to fill in."""
    lines = [line for sheet in read_sheets(path) for line in sheet.text.splitlines()]
    return not any(re.search(r"\d", line) for line in lines[1:])


def check_timing(events: pd.DataFrame, path: StrPath, n_volumes: int, tr: float) -> None:
    """Refuse events that cannot belong to a run of ``n_volumes`` volumes, ``tr`` seconds apart."""
    length = n_volumes * tr
    last = float(events["onset"].max())
    run = f"the run lasts {length:g} s ({n_volumes} volumes at a TR of {tr:g} s)"
    in_seconds = "Give onsets and durations in seconds, or put (ms) in their headings"
    if last > 20 * length and last / 1000 <= length:
        cause = f"has onsets up to {last:g}, which look like milliseconds: {run}"
        raise InputError(path, cause, in_seconds)
    if last >= length:
        late = int((events["onset"] >= length).sum())
        raise InputError(
            path,
            f"has {late} of {len(events)} onsets past the run's end, up to {last:g} s: {run}",
            "Check the TR and that these events belong to this run; "
            "if the scan was stopped early, remove the late events",
        )
    typical = float(events["duration"].median())
    if typical > min(length, _LONGEST_EVENT):
        cause = f"has durations of about {typical:g}, which look like milliseconds: {run}"
        raise InputError(path, cause, in_seconds)
    end = float((events["onset"] + events["duration"]).max())
    if end <= 0:
        cause = "has every event before the run's start"
        raise InputError(path, cause, "Count onsets from the first volume")
    if end < 0.6 * length:
        warn(f"{path}: the last event ends at {end:g} s, but {run}. Check the TR and the units.")


def _describes_stimuli(names: set[str]) -> bool:
    return "contrast" in names and bool(names & {"spatial_frequency", "coherence"})


def _in_our_units(path: StrPath, table: Table) -> pd.DataFrame:
    """Apply the units that the headings did not settle."""
    frame = table.frame.copy()
    sidecar = {squash(name): entry for name, entry in inherited_sidecar(path).items()}
    for column in (*_TIMING, *_STIMULUS):
        if column.name not in frame:
            continue
        values, size = frame[column.name], table.units.get(column.name)
        if size is None:
            size = _sidecar_unit(path, sidecar, column)
            values = scaled(values, size)
        if column.units is FRACTION:
            if size == 0.01 and 0 < values.max() <= 0.01:
                warn(f"{path}: {column.name} is marked as percent, yet never exceeds 1%.")
            elif size != 0.01 and values.max() > 1:
                values = scaled(values, 0.01)
        frame[column.name] = values
    return frame


def _sidecar_unit(path: StrPath, sidecar: Mapping[str, Any], column: Column) -> float | None:
    for name in (column.name, *column.aliases):
        entry = sidecar.get(squash(name))
        unit = entry.get("Units", entry.get("units")) if isinstance(entry, dict) else None
        if not isinstance(unit, str) or column.units is None:
            continue
        key = unit_key(unit)
        if column.units is FRACTION:
            return 0.01 if "%" in key or "percent" in key or key == "pct" else None
        if key not in column.units and key not in ("", "n/a"):
            cause = f"has a sidecar that gives {column.name} in {unit!r}, which is not known"
            raise InputError(path, cause, f"Convert it to {next(iter(column.units))}")
        return column.units.get(key)
    return None


def _read_conditions(path: StrPath) -> pd.DataFrame:
    named = replace(_TRIAL_TYPE, required=True, filled=True)
    table = _in_our_units(path, load_table(path, [named, *_STIMULUS]))
    table["trial_type"] = table["trial_type"].str.casefold()
    table = table.drop_duplicates().set_index("trial_type")
    if table.index.has_duplicates:
        twice = listed(table.index[table.index.duplicated()].unique().tolist())
        raise InputError(path, f"defines {twice} in two ways", "Keep one line for each")
    return table


def _with_conditions(path: StrPath, events: pd.DataFrame, conditions: StrPath) -> pd.DataFrame:
    known = _read_conditions(conditions)
    shown = events["trial_type"].str.casefold()
    unknown = events["trial_type"][shown.notna() & ~shown.isin({*known.index, *_RESTS})]
    if len(unknown):
        raise InputError(
            conditions,
            f"does not define {listed(unknown.unique().tolist())}, which {path} uses",
            "Add a line for each, with n/a for any that is not a stimulus",
        )
    return events.assign(**{n: shown.map(known[n]).astype(float) for n in known if n not in events})


def _without_rests(path: StrPath, events: pd.DataFrame) -> pd.DataFrame:
    needed = events[["contrast", "coherence" if "coherence" in events else "spatial_frequency"]]
    # A motion trial may step either its contrast or its coherence alone.
    zero = needed == 0
    blank = zero.all(axis=1) if "coherence" in events else zero.any(axis=1)
    shown = events[needed.notna().all(axis=1) & ~blank]
    if shown.empty:
        cause = "lists no stimulus: every row's contrast or frequency is zero or missing"
        raise InputError(path, cause, "Check that it is the file meant")
    if "coherence" in shown and "spatial_frequency" in shown:
        return shown.dropna(axis=1, how="all")
    return shown


def _check_values(path: StrPath, events: pd.DataFrame) -> None:
    limits = {
        "onset": (-np.inf, np.inf, "a time in seconds"),
        "duration": (1e-9, np.inf, "how long the stimulus was shown, in seconds"),
        "spatial_frequency": (0, 100, "cycles per degree, up to 100"),
        "contrast": (0, 1, "a fraction from 0 to 1, or a percentage up to 100"),
        "coherence": (0, 1, "a fraction from 0 to 1, or a percentage up to 100"),
    }
    for name, (low, high, meaning) in limits.items():
        if name not in events or (name == "spatial_frequency" and events[name].isna().any()):
            continue
        wrong = events[name][~(events[name].between(low, high) & np.isfinite(events[name]))]
        if len(wrong):
            fault = "missing" if np.isnan(wrong.iloc[0]) else "out of range"
            raise InputError(path, f"line {wrong.index[0]}: {name} is {fault}", f"Give {meaning}")
    if "eye" in events and events["eye"].notna().any() and events["eye"].isna().any():
        line = events.index[events["eye"].isna()][0]
        raise InputError(path, f"line {line} has no eye, though others do", "Fill it in")
