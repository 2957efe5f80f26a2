"""BIDS eye tracking: finding a run's recording, and reading it."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError
from vfcortex.io.bids.inheritance import entities, inherited_sidecar, sidecar_files
from vfcortex.io.gaze.screen import Screen
from vfcortex.io.tables.grid import Sheet
from vfcortex.io.tables.numbers import DEGREES, unit_key
from vfcortex.io.tables.reading import Column, load_table

_RUN = ("sub", "ses", "task", "acq", "dir", "run")
_ENDING = re.compile(r".*_(physio|eyetrack|eyetracking|gaze)\.(tsv|csv|asc)(\.gz)?|.*\.asc(\.gz)?")
_COLUMNS = (
    Column("x_coordinate", "number"),
    Column("y_coordinate", "number"),
    Column("pupil_size", "number", required=False),
)
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_ORIGINS = ({"top": 0.0, "center": 0.5, "bottom": 1.0}, {"left": 0.0, "center": 0.5, "right": 1.0})


def find_recording(run: StrPath, bids_dir: StrPath, *, eye: str | None = None) -> Path | None:
    """A run's eye-tracking file, beside its raw data or under ``sourcedata``.

    Parameters
    ----------
    run
        Any file that is named for the run, such as its BOLD data or its events.
    eye
        The eye to prefer, if each has a recording.
    """
    own = _identity(run)
    visit = Path(*(f"{key}-{own[key]}" for key in ("sub", "ses") if key in own))
    found = [
        path
        for root in (Path(bids_dir), Path(bids_dir, "sourcedata"))
        for path in sorted((root / visit).glob("*/sub-*"))
        if _ENDING.fullmatch(path.name)
        and _identity(path) == own
        and ("_physio." not in path.name or is_bids_recording(path))
    ]
    side = {"OD": "right", "OS": "left"}.get(eye or "")
    return min(found, key=lambda path: _recorded_eye(path) != side, default=None)


def is_bids_recording(path: StrPath) -> bool:
    """Whether a file's sidecars list gaze coordinates among its columns."""
    columns = inherited_sidecar(path).get("Columns")
    return isinstance(columns, list) and "x_coordinate" in columns


def recording_files(path: StrPath) -> list[Path]:
    """A recording, and every sidecar that bears on how it is read."""
    if not is_bids_recording(path):
        return [Path(path)]
    return list(dict.fromkeys([Path(path), *sidecar_files(path), *sidecar_files(_events(path))]))


def read_bids(path: StrPath, sheet: Sheet, screen: Screen) -> pd.DataFrame:
    """``time`` from the start of the scan, ``x`` and ``y``. Earlier samples are left out."""
    sidecar = inherited_sidecar(path)
    header = "\t".join(map(str, sidecar["Columns"]))
    # A leading counter keeps a row in which everything is missing, and so keeps the clock.
    rows = sheet.text.removeprefix(header + "\n").rstrip("\n").split("\n")
    text = f"sample\t{header}\n" + "\n".join(f"{n}\t{row}" for n, row in enumerate(rows))
    samples = load_table(path, _COLUMNS, sheets=[Sheet(text)]).frame
    rate = _numbers(path, sidecar, "SamplingFrequency", 1)[0]
    start = sidecar.get("StartTime")
    time = np.arange(len(samples)) / rate + (start if isinstance(start, int | float) else 0)
    x, y = _degrees(path, sidecar, samples.iloc[:, :2].to_numpy(), screen)
    gaze = pd.DataFrame({"time": time, "x": x, "y": y})
    if "pupil_size" in samples:
        gaze.loc[(samples["pupil_size"] == 0).to_numpy(), ["x", "y"]] = np.nan
    if time[-1] < 0:
        raise InputError(path, "ends before the scan begins", "Check its sidecar's StartTime")
    return gaze[time >= 0].reset_index(drop=True)


def _identity(path: StrPath) -> dict[str, str]:
    return {key: value for key, value in entities(path).items() if key in _RUN}


def _recorded_eye(path: Path) -> str:
    return str(inherited_sidecar(path).get("RecordedEye")).lower()


def _events(path: StrPath) -> Path:
    stem = re.sub(r"_recording-[^_]+", "", Path(path).name).rpartition("_")[0]
    return Path(path).with_name(f"{stem}_events.tsv")


def _degrees(
    path: StrPath, sidecar: Mapping[str, Any], position: Array, screen: Screen
) -> tuple[Array, Array]:
    described = sidecar.get("x_coordinate")
    stated = described.get("Units") if isinstance(described, dict) else None
    unit = unit_key(str(stated or sidecar.get("SampleCoordinateUnits", "")))
    if unit in DEGREES:
        return position[:, 0] * DEGREES[unit], position[:, 1] * DEGREES[unit]
    if unit not in ("pixel", "pixels", "px", *_METRES):
        cause = f"has a sidecar that gives x_coordinate in {unit or 'no unit'}"
        raise InputError(path, cause, "Set its Units to pixel, deg, m, cm or mm")
    display = (inherited_sidecar(_events(path)) | dict(sidecar)).get("StimulusPresentation")
    if unit not in _METRES and (screen.pixels_per_degree or not isinstance(display, dict)):
        return screen.to_degrees(path, *position.T)
    display = display if isinstance(display, dict) else {}
    size = _numbers(path, display, "ScreenSize", 2)
    per_unit = _METRES.get(unit) or size / _numbers(path, display, "ScreenResolution", 2)
    try:
        down, across = (o[w] for o, w in zip(_ORIGINS, display["ScreenOrigin"], strict=True))
    except (KeyError, TypeError, ValueError):
        cause = "has no valid ScreenOrigin in its StimulusPresentation"
        raise InputError(path, cause, 'Add it, as ["top", "left"] for example') from None
    # y counts down from a top origin, and up from any other.
    metres = position * per_unit * (1, -1 if down == 0 else 1) + size * (across - 0.5, 0.5 - down)
    x, y = np.degrees(np.arctan(metres / _screen_distance(path, display))).T
    return x, y


def _screen_distance(path: StrPath, display: Mapping[str, Any]) -> Array:
    """Metres to the screen's centre, which BIDS gives as one number or as its x, y and z."""
    given = display.get("ScreenDistance")
    if (
        isinstance(given, list)
        and len(given) == 3
        and all(isinstance(n, int | float) for n in given)
    ):
        display = {"ScreenDistance": np.linalg.norm(given)}
    return _numbers(path, display, "ScreenDistance", 1)


def _numbers(path: StrPath, fields: Mapping[str, Any], name: str, count: int) -> Array:
    try:
        values = np.array(fields[name], float).reshape(count)
    except (KeyError, TypeError, ValueError):
        values = np.zeros(count)
    if not (values > 0).all():
        wanted = "a positive number" if count == 1 else "a width and a height"
        raise InputError(path, f"has no valid {name} in its sidecars", f"Give it as {wanted}")
    return values
