"""Runs from files or arrays that a user names one by one, outside any BIDS data set."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError, listed, warn
from vfcortex.io.bids.confounds import read_confounds
from vfcortex.io.bids.event_levels import merge_rounded
from vfcortex.io.bids.event_timing import check_timing
from vfcortex.io.bids.events import as_fraction, find_stimuli, read_events
from vfcortex.io.bids.eyes import eyes_in
from vfcortex.io.images.aperture import as_aperture, read_aperture
from vfcortex.io.images.bold import read_bold, read_header
from vfcortex.models.design import Aperture, Run

Arrays: TypeAlias = Array | StrPath | Sequence[Array | StrPath]
Tables: TypeAlias = pd.DataFrame | StrPath | Sequence[pd.DataFrame | StrPath]


def load_runs(
    bold: Arrays,
    tr: float,
    *,
    events: Tables | None,
    aperture: Arrays | None = None,
    width: float | None = None,
    confounds: Arrays | None,
    conditions: StrPath | None,
    start_time: float,
    needs: str,
) -> list[Run]:
    """Read and check runs. Their data are left unscaled, and ``.npy`` files stay on disk.

    ``needs`` is the events column, beside timing and contrast, that the model cannot do without.
    """
    sources = _as_list(bold)
    if not sources:
        raise InputError("bold", "is an empty list", "Give at least one run")
    n = len(sources)
    apertures = _as_list(aperture)
    if apertures and width is None:
        raise InputError("aperture", "has no width", "Give its width in degrees, edge to edge")
    opened = [(source, _aperture(source, width or 0)) for source in apertures]
    runs: list[Run] = []
    for source, table, movie, nuisance in zip(
        sources,
        _one_each(_as_list(events), n, "events"),
        _one_each(opened, n, "apertures"),
        _one_each(_as_list(confounds), n, "confounds", shared=False),
        strict=True,
    ):
        data = _bold(source)
        n_vertices, n_volumes = data.shape
        if runs and n_vertices != len(runs[0].bold):
            cause = f"has {n_vertices} vertices, but the first run has {len(runs[0].bold)}"
            raise InputError(_name(source, "bold"), cause, "Give runs that are in the same space")
        if movie is not None and len(movie[1].frames) != n_volumes:
            raise InputError(
                _name(movie[0], "aperture"),
                f"has shape {movie[1].frames.shape}, but {_name(source, 'bold')} has {n_vertices} "
                f"vertices and {n_volumes} volumes",
                "Give one frame a volume, as (volume, row, column), and one row of BOLD a vertex",
            )
        runs.append(
            Run(
                data,
                tr,
                events=None if table is None else _events(table, conditions, needs, n_volumes, tr),
                aperture=None if movie is None else movie[1],
                confounds=None if nuisance is None else _confounds(nuisance, n_volumes),
                start_time=start_time,
            )
        )
    eyes = {eye for run in runs if run.events is not None for eye in run.events.get("eye", ())}
    names = [Path(path).name for path in (*sources, *_as_list(events)) if _is_path(path)]
    eyes |= {eye for name in names for eye in eyes_in(name, sides=False)}
    if len(eyes) > 1:
        warn(f"The runs name several eyes ({listed(sorted(eyes))}), which are fitted as one.")
    if events is None:
        return runs
    tables = merge_rounded([run.events for run in runs])
    return [replace(run, events=table) for run, table in zip(runs, tables, strict=True)]


def file_names(sources: Arrays | Tables) -> str:
    """The files among some inputs, for a message."""
    return listed([source for source in _as_list(sources) if _is_path(source)])


def _is_path(source: object) -> bool:
    return isinstance(source, str | PathLike)


def _name(source: Any, otherwise: str) -> str:
    return str(source) if _is_path(source) else otherwise


def _as_list(sources: Any) -> list[Any]:
    if sources is None:
        return []
    return list(sources) if isinstance(sources, list | tuple) else [sources]


def _one_each(items: list[Any], n_runs: int, what: str, *, shared: bool = True) -> list[Any]:
    if not items:
        return [None] * n_runs
    if len(items) == 1 and shared:
        return items * n_runs
    if len(items) != n_runs:
        remedy = "Give one for each run, in the same order" + ", or one for all" * shared
        raise InputError(
            what, f"{len(items)} given, for {n_runs} BOLD run{'s' * (n_runs > 1)}", remedy
        )
    return items


def _bold(source: Any) -> Array:
    if not _is_path(source):
        data = np.atleast_2d(source)
    elif Path(source).suffix.lower() == ".npy":
        read_header(source)  # refuses a damaged or oversized file
        data = np.atleast_2d(np.load(source, mmap_mode="r", allow_pickle=False))
    else:
        data = read_bold(source)
    if data.ndim != 2 or data.dtype.kind not in "fiu" or not data.size or data.shape[1] < 2:
        raise InputError(
            _name(source, "bold"),
            f"holds {data.dtype} values of shape {data.shape}",
            "Give real numbers, one row a vertex and one column a volume",
        )
    return np.asarray(data)


def _aperture(source: Any, width: float) -> Aperture:
    if _is_path(source):
        return read_aperture(source, width)
    return as_aperture("aperture", np.asarray(source), width)


def _events(
    source: Any, conditions: StrPath | None, needs: str, n_volumes: int, tr: float
) -> pd.DataFrame:
    name = _name(source, "events")
    events = (
        read_events(source, conditions=conditions) if _is_path(source) else _tidy(source, needs)
    )
    if needs not in events or events[needs].isna().any():
        raise InputError(name, f"does not give every event's {needs}", "Add it, or check the model")
    check_timing(events, name, n_volumes, tr)
    return events


def _tidy(table: pd.DataFrame, needs: str) -> pd.DataFrame:
    """A caller's own events, held to the rules for a file's."""
    names = ["onset", "duration", "contrast", needs]
    if lacking := [name for name in names if name not in table]:
        raise InputError("events", f"has no column for {listed(lacking)}", "Add it")
    try:
        events = table.astype(dict.fromkeys(names, float))
    except (TypeError, ValueError) as error:
        raise InputError("events", f"has text among its numbers ({error})", "Correct it") from error
    for name in {"contrast", "coherence"}.intersection(names):
        events[name] = as_fraction(events[name])
    rows = events.reset_index(drop=True)
    # A row with only some of a stimulus's values is more likely a slip than a rest.
    slips = (rows[names[2:]].isna().sum(axis=1) == 1) & (rows[names[2:]].sum(axis=1) != 0)
    slips |= rows["duration"] < 0
    if slips.any():
        cause = f"has a bad value in row {table.index[slips.idxmax()]}"
        raise InputError("events", cause, f"Give each stimulus its {listed(names)}")
    return find_stimuli("events", rows).stimuli.reset_index(drop=True)


def _confounds(source: Any, n_volumes: int) -> Array:
    if _is_path(source):
        return read_confounds(source, n_volumes)
    values = np.asarray(source, float)
    if values.ndim not in (1, 2) or len(values) != n_volumes or not np.isfinite(values).all():
        raise InputError(
            "confounds",
            f"have shape {values.shape} or a missing value, and the run has {n_volumes} volumes",
            "Give finite numbers, one row a volume",
        )
    return values.reshape(n_volumes, -1)
