"""EyeLink recordings, as edf2asc writes them."""

import io
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError, warn
from vfcortex.io.gaze.screen import Screen

_SIDES = {"LEFT": "OS", "RIGHT": "OD"}
_NUMBER = r"[ \t]+(-?\d+(?:\.\d*)?)"
# Patterns that begin with a newline are many times faster than those that begin with ^.
_START = re.compile(r"\nSTART[ \t]+\d+.*")
_END = re.compile(r"\nEND[ \t].*")
_SAMPLE = re.compile(r"\n(\d+(?:\.\d+)?[ \t].*)")
_COORDS = {
    name: re.compile(rf"{name}[ \t=]*?{_NUMBER * 4}") for name in ("GAZE_COORDS", "DISPLAY_COORDS")
}
_CONVERT = "Convert the EDF file again with edf2asc, keeping its samples and events"


@dataclass(frozen=True, eq=False)
class _Block:
    """From one START to its END: times in ms, and each eye's (sample, 2) pixels."""

    start: int
    time: Array
    pixels: dict[str, Array]
    resolution: Array


def is_eyelink(text: str) -> bool:
    return text.startswith("** ") or bool(re.search(r"\nSAMPLES[ \t]+[A-Z]", text[:1_000_000]))


def read_eyelink(path: StrPath, text: str, eye: str | None, screen: Screen) -> pd.DataFrame:
    """One eye's ``time``, ``x`` and ``y``, scaled by the file's own pixels per degree."""
    # Some locales make edf2asc write decimal commas.
    text = "\n" + text.replace(",", ".")
    starts = list(_START.finditer(text))
    stops = [match.start() for match in starts[1:]] + [len(text)]
    found = (_block(path, text, start, stop) for start, stop in zip(starts, stops, strict=False))
    blocks = [block for block in found if block is not None]
    if not blocks:
        raise InputError(path, "holds no gaze samples", _CONVERT)
    eye = _choose_eye(path, blocks, eye)
    recorded = [b.resolution for b in blocks if (b.resolution > 0).all()]
    if not recorded and screen.pixels_per_degree is None:
        cause = "has no END line that gives the pixels per degree"
        raise InputError(path, cause, f"{_CONVERT}, or give --pixels-per-degree")
    centres = _centres(path, text, [block.start for block in blocks], screen)
    degrees = []
    for block, centre in zip(blocks, centres, strict=True):
        own = block.resolution if (block.resolution > 0).all() else None
        scale = screen.pixels_per_degree or (np.median(recorded, axis=0) if own is None else own)
        pixels = block.pixels.get(eye, np.full((len(block.time), 2), np.nan))
        degrees.append((pixels - centre) / scale * (1, -1))
    time = np.concatenate([block.time for block in blocks])
    x, y = np.concatenate(degrees).T
    return pd.DataFrame({"time": (time - time[0]) / 1000, "x": x, "y": y})


def _block(path: StrPath, text: str, start: re.Match[str], stop: int) -> _Block | None:
    end = _END.search(text, start.end(), stop)
    # Without an END the last line may have been cut short.
    body = text[start.end() : end.start() if end else text.rfind("\n", start.end(), stop)]
    lines = _SAMPLE.findall(body)
    if not lines:
        return None
    declared = re.search(r"\nSAMPLES[ \t]+(\w+).*", body)
    if declared and declared[1] != "GAZE":
        raise InputError(path, f"holds {declared[1]} samples, not gaze", f"{_CONVERT}, with -sg")
    eyes = [eye for word, eye in _SIDES.items() if word in (declared or start)[0]]
    try:
        values = pd.read_csv(
            io.BytesIO("\n".join(lines).encode()),
            sep=r"\s+",
            header=None,
            usecols=range(1 + 3 * len(eyes)),
            na_values=["."],
            dtype=float,
        ).to_numpy()
    except ValueError as error:
        raise InputError(path, f"has a sample that cannot be read ({error})", _CONVERT) from error
    time, pixels = values[:, 0], {}
    for index, eye in enumerate(eyes):
        position = values[:, 1 + 3 * index : 3 + 3 * index].copy()
        position[values[:, 3 + 3 * index] == 0] = np.nan
        side = "L" if eye == "OS" else "R"
        for shut, opened in re.findall(rf"\nEBLINK[ \t]+{side}{_NUMBER * 2}", body):
            first, last = np.searchsorted(time, [float(shut), float(opened) + 0.25])
            position[first:last] = np.nan
        pixels[eye] = position
    resolution = re.search(rf"RES{_NUMBER * 2}", end[0]) if end else None
    return _Block(
        start.start(), time, pixels, np.array(resolution.groups() if resolution else (0, 0), float)
    )


def _choose_eye(path: StrPath, blocks: list[_Block], wanted: str | None) -> str:
    tracked = {
        eye: sum(int(np.isfinite(b.pixels[eye][:, 0]).sum()) for b in blocks if eye in b.pixels)
        for eye in ("OD", "OS")
        if any(eye in block.pixels for block in blocks)
    }
    if not tracked:
        raise InputError(path, "does not say which eye was tracked", _CONVERT)
    if wanted in tracked:
        return wanted
    best = max(tracked, key=tracked.__getitem__)
    if wanted is not None:
        warn(f"{path} tracked {best} only, which stands in for {wanted}.")
    return best


def _centres(path: StrPath, text: str, starts: list[int], screen: Screen) -> list[Array]:
    """The screen's centre as each block began."""
    if screen.size is not None:
        return [(np.array(screen.size) - 1) / 2] * len(starts)
    for pattern in _COORDS.values():
        if matches := list(pattern.finditer(text)):
            latest = np.searchsorted([match.start() for match in matches], starts) - 1
            corners = (np.array(matches[max(i, 0)].groups(), float) for i in latest)
            return [(corner[:2] + corner[2:]) / 2 for corner in corners]
    raise InputError(path, "has no GAZE_COORDS line to place the screen's centre", "Give --screen")
