"""Events tables: what was shown, and when."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError, listed, warn
from vfcortex.io.bids.event_labels import NOT_STIMULI, row_kinds, shows_nothing
from vfcortex.io.bids.event_levels import LEVELS, merge_rounded
from vfcortex.io.bids.event_overlaps import on_screen
from vfcortex.io.bids.units import sidecar_units
from vfcortex.io.tables.grid import read_sheets
from vfcortex.io.tables.numbers import CPD, FRACTION, SECONDS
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
_EYE = Column("eye", "eye", ("viewing_eye", "stimulated_eye", "tested_eye"), required=False)
_COLUMNS = (*_TIMING, *_STIMULUS, _TRIAL_TYPE, _EYE)
_LIMITS = {
    "onset": (-np.inf, np.inf, "a time in seconds"),
    "spatial_frequency": (0, 100, "cycles per degree, up to 100"),
    "contrast": (0, 1, "a fraction from 0 to 1, or a percentage up to 100"),
    "coherence": (0, 1, "a fraction from 0 to 1, or a percentage up to 100"),
}


@dataclass(frozen=True, eq=False)
class Events:
    """An events table, with every row accounted for. Each part is indexed by line.

    Attributes
    ----------
    stimuli
        As `read_events` returns them.
    left_out
        Why each of the other rows is not a stimulus of its own.
    details
        The onset and the remaining columns of every row that has a stimulus's values.
    """

    stimuli: pd.DataFrame
    left_out: pd.Series
    details: pd.DataFrame


def read_events(path: StrPath, *, conditions: StrPath | None = None) -> pd.DataFrame:
    """Read what was on the screen in one run.

    Rests and responses are left out, even if they carry a trial's values. Rows that repeat or
    overlap one stimulus are joined, and levels that differ only by rounding are made equal.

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
    return load_events(path, conditions=conditions).stimuli.reset_index(drop=True)


def load_events(path: StrPath, *, conditions: StrPath | None = None) -> Events:
    """As `read_events`, with the account of the other rows."""
    rows = _in_our_units(path, load_table(path, _COLUMNS, others=True))
    defined = None
    if conditions is not None and "trial_type" in rows:
        rows, defined = _with_conditions(path, rows, conditions)
    return find_stimuli(path, rows, defined)


def find_stimuli(path: StrPath, rows: pd.DataFrame, defined: pd.Series | None = None) -> Events:
    """Find the stimuli among rows that are in our units.

    ``defined`` marks the rows that a conditions table defines, whose labels are then not read.
    """
    if "coherence" in rows and rows["coherence"].isna().all():
        rows = rows.drop(columns="coherence")
    if not _describes_stimuli(set(rows)):
        lacking = [name for name in ("spatial_frequency", "contrast") if name not in rows]
        remedy = "Add the column, or map each trial_type with a conditions table"
        raise InputError(path, f"has no column for {listed(lacking)}", remedy)
    reasons, kinds = _non_stimuli(path, rows, defined)
    shown = rows.assign(kind=kinds).drop(index=list(reasons))
    if shown.empty:
        cause = "lists no stimulus: every row's contrast or frequency is zero or missing"
        raise InputError(path, cause, "Check that it is the file meant")
    names = [column.name for column in (*_TIMING, *_STIMULUS, _EYE)]
    used = [
        name for name in names if name in shown and (name in names[:2] or shown[name].notna().any())
    ]
    _check_values(path, shown[used])
    (stimuli,) = merge_rounded([shown[[*used, "kind"]]])
    stimuli, joined = on_screen(path, stimuli, rows[kinds == "blank"])
    details = shown.drop(columns=[*names[1:], "kind"], errors="ignore")
    _warn_of_echoes(path, stimuli, details)
    return Events(stimuli[used], pd.Series({**reasons, **joined}, dtype=object), details)


def is_stimulus_table(path: StrPath, *, conditions: StrPath | None = None) -> bool:
    """Whether an events table describes gratings or motion, and not some other task."""
    found = columns_in(path, _COLUMNS)
    if _describes_stimuli(found):
        return True
    if conditions is None or "trial_type" not in found:
        return False
    shown = load_table(path, [_TRIAL_TYPE]).frame["trial_type"].dropna().str.casefold()
    return bool(shown.isin(_read_conditions(conditions).dropna(how="all").index).any())


def is_placeholder(path: StrPath) -> bool:
    """Whether an events file has no rows, as BIDS converters write it for the user to fill in."""
    lines = [line for sheet in read_sheets(path) for line in sheet.text.splitlines()]
    return not any(re.search(r"\d", line) for line in lines[1:])


def _describes_stimuli(names: set[str]) -> bool:
    return "contrast" in names and bool(names & {"spatial_frequency", "coherence"})


def _in_our_units(path: StrPath, table: Table) -> pd.DataFrame:
    """Apply the units that the headings did not settle."""
    frame = table.frame.copy()
    present = [column for column in (*_TIMING, *_STIMULUS) if column.name in frame]
    stated = sidecar_units(path, *(column for column in present if column.name not in table.units))
    for column in present:
        values = scaled(frame[column.name], stated.get(column.name))
        if column.units is FRACTION:
            percent = {**stated, **table.units}.get(column.name) == FRACTION["%"]
            if percent and 0 < values.max() <= 0.01:
                warn(f"{path}: {column.name} is marked as percent, yet never exceeds 1%.")
            values = values if percent else as_fraction(values)
        frame[column.name] = values
    return frame


def as_fraction(values: pd.Series) -> pd.Series:
    """Contrasts or coherences of no stated unit, which are in percent if any exceeds 1."""
    # Full contrast that was computed, and not typed, can be a hair above 1.
    values = values.mask(np.isclose(values, 1, rtol=1e-5), 1.0)
    return scaled(values, FRACTION["%"]) if values.max() > 1 else values


def _read_conditions(path: StrPath) -> pd.DataFrame:
    named = replace(_TRIAL_TYPE, required=True, filled=True)
    table = _in_our_units(path, load_table(path, [named, *_STIMULUS, _EYE]))
    table["trial_type"] = table["trial_type"].str.casefold()
    table = table.drop_duplicates().set_index("trial_type")
    if table.index.has_duplicates:
        twice = listed(table.index[table.index.duplicated()].unique().tolist())
        raise InputError(path, f"defines {twice} in two ways", "Keep one line for each")
    return table


def _with_conditions(
    path: StrPath, rows: pd.DataFrame, conditions: StrPath
) -> tuple[pd.DataFrame, pd.Series]:
    """Add the columns that the events lack, and say which rows the conditions table defines."""
    known, types = _read_conditions(conditions), rows["trial_type"].str.casefold()
    defined = types.isin(known.index)
    unknown = [t for t in rows["trial_type"][~defined].dropna().unique() if not shows_nothing(t)]
    if unknown and not _describes_stimuli(set(rows)):
        raise InputError(
            conditions,
            f"does not define {listed(unknown)}, which {path} uses",
            "Add a line for each, with n/a for any that is not a stimulus",
        )
    added = known.columns.intersection(["eye"]) if _describes_stimuli(set(rows)) else known.columns
    rows = rows.assign(**{name: types.map(known[name]) for name in added if name not in rows})
    levels = [name for name in LEVELS if name in known]
    if levels:
        rests = types.isin(known.index[known[levels].isna().all(axis=1)])
        rows.loc[rests, [name for name in LEVELS if name in rows]] = np.nan
    return rows, defined


def _non_stimuli(
    path: StrPath, rows: pd.DataFrame, defined: pd.Series | None
) -> tuple[dict[int, str], Array]:
    """The reason for each line that shows nothing, empty for a plain rest, and each row's kind."""
    other = "coherence" if "coherence" in rows else "spatial_frequency"
    needed = np.column_stack([rows["contrast"], rows[other]]).astype(float)
    # A motion trial may step either its contrast or its coherence alone.
    zero = (needed == 0).all(axis=1) if other == "coherence" else (needed == 0).any(axis=1)
    described = ~np.isnan(needed).any(axis=1) & ~zero
    kinds = row_kinds(rows, described)
    if defined is not None:
        kinds[defined.to_numpy() & described] = "unknown"
    labelled = np.isin(kinds, NOT_STIMULI)
    partial = ~(described | zero | labelled) & (np.nan_to_num(needed) != 0).any(axis=1)
    lost = partial & np.isnan(needed[:, 1])
    if described.any() and lost.any():
        warn(
            f"{path}: a contrast but no {other} on line {listed(rows.index[lost].tolist())}, so "
            "taken as a rest. If a stimulus was shown, fill it in."
        )
    causes = {
        "labelled as a rest or response, though it has a trial's values": described,
        f"has no {other}": lost,
        "has no contrast": partial,
    }
    reasons, hidden = np.select(list(causes.values()), list(causes), ""), ~described | labelled
    return dict(zip(rows.index[hidden], reasons[hidden].tolist(), strict=True)), kinds


def _check_values(path: StrPath, rows: pd.DataFrame) -> None:
    for name, (low, high, meaning) in _LIMITS.items():
        if name not in rows or (name == "spatial_frequency" and rows[name].isna().any()):
            continue
        values = rows[name].to_numpy(float)
        if not (sound := (values >= low) & (values <= high) & np.isfinite(values)).all():
            wrong = rows[name][~sound]
            fault = "missing" if np.isnan(wrong.iloc[0]) else "out of range"
            raise InputError(path, f"line {wrong.index[0]}: {name} is {fault}", f"Give {meaning}")
    if "eye" in rows and rows["eye"].isna().any():
        line = rows.index[rows["eye"].isna()][0]
        raise InputError(path, f"line {line} has no eye, though others do", "Fill it in")


def _warn_of_echoes(path: StrPath, stimuli: pd.DataFrame, details: pd.DataFrame) -> None:
    """Warn of a trial type that looks like a rest under a name that is not known as one."""
    if "trial_type" not in details:
        return
    types, levels = details["trial_type"][stimuli.index], stimuli["level"]
    repeats = (levels == levels.shift()) & (types != types.shift())
    for name in types[repeats].dropna().unique():
        if repeats[types == name].all() and levels[types == name].nunique() > 1:
            warn(
                f"{path}: every {name!r} row repeats the values of the row before it, and is "
                "modelled as a stimulus. If it is a rest, list it with n/a in --conditions."
            )
