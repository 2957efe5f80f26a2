"""The files that a manifest names, read at a cortex's vertices."""

from pathlib import Path

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError, listed
from vfcortex.io.images import bold
from vfcortex.io.images.matlab import read_srf
from vfcortex.io.images.surfaces import HEMISPHERES
from vfcortex.measuring.acquisition import Images
from vfcortex.measuring.cortex import Cortex


class BetaFiles:
    """Reads each file once, however many conditions it holds."""

    def __init__(self, cortex: Cortex) -> None:
        self._cortex = cortex
        self._read: dict[
            tuple[str | None, Path, Path], tuple[Array, dict[str, tuple[str, ...]]]
        ] = {}

    def on(self, hemi: str) -> Array:
        """Which of the cortex's vertices are in ``lh``, ``rh`` or ``both``."""
        return np.asarray((self._cortex.vertices["hemi"] == hemi) | (hemi == "both"))

    def read(self, lines: pd.DataFrame, file: str, frame: str) -> Array:
        """One condition's value at each vertex. ``file`` and ``frame`` are the columns to use."""
        sides = {
            hemi: line
            for _, line in lines.iterrows()
            for hemi in HEMISPHERES
            if line["hemi"] in (hemi, "both")
        }
        space = lines["space"].iloc[0]
        key = (None if pd.isna(space) else space, sides["lh"][file], sides["rh"][file])
        if key not in self._read:
            self._read[key] = self._load(*key, whole=len(lines) == 1)
        maps, names = self._read[key]
        values = np.empty(len(maps))
        for hemi, line in sides.items():
            index = _frame(line[file], names[hemi], line[frame], frame)
            values[self.on(hemi)] = maps[self.on(hemi), index]
        return np.where(np.isfinite(values), values, np.nan)

    def _load(
        self, space: str | None, left: Path, right: Path, *, whole: bool
    ) -> tuple[Array, dict[str, tuple[str, ...]]]:
        """The files' (vertex, frame) values, and each hemisphere's names for the frames."""
        paths = {"lh": left, "rh": right}
        if any(path.suffix.lower() == ".mat" for path in paths.values()):
            return self._load_srfs(paths)
        if whole:
            _check_volume(left, space)
            self._cortex.check_native(left, stated=space == "T1w")
            images = Images("T1w", {"volume": left})
        else:
            images = Images("fsaverage" if space == "fsaverage" else "fsnative", paths)
        counts = [bold.read_header(path).n_volumes for path in images.files.values()]
        if len(set(counts)) > 1:
            cause = f"has {counts[0]} frames, but {right.name} has {counts[1]}"
            raise InputError(left, cause, "Give both hemispheres the same frames")
        return self._cortex.read(images), dict.fromkeys(HEMISPHERES, ("",) * counts[0])

    def _load_srfs(self, paths: dict[str, Path]) -> tuple[Array, dict[str, tuple[str, ...]]]:
        srfs = {path: read_srf(path) for path in set(paths.values())}
        vertices = self._cortex.vertices["vertex"].to_numpy()
        maps = np.full((len(vertices), max(len(srf.names) for srf in srfs.values())), np.nan)
        for hemi, path in paths.items():
            rows = srfs[path].on_mesh(hemi, self._cortex.atlas.hemispheres[hemi].n_vertices)
            maps[self.on(hemi), : len(rows)] = rows[:, vertices[self.on(hemi)]].T
        return maps, {hemi: srfs[path].names for hemi, path in paths.items()}


def _frame(path: Path, names: tuple[str, ...], asked: object, column: str) -> int:
    """A frame's place, from its number counted from 1, or its name in a SamSrf file."""
    text = "" if pd.isna(asked) else str(asked).casefold()
    folded = [name.casefold() for name in names]
    if not text and len(names) == 1:
        return 0
    # A name that is itself a number could mean either.
    meant = {index for index, name in enumerate(folded) if text and name == text}
    meant |= {index for index in range(len(names)) if text in (f"{index + 1}", f"{index + 1}.0")}
    if len(meant) == 1:
        return meant.pop()
    held = f"holds {len(names)} maps" + (f" ({listed(names, 12)})" if any(names) else "")
    raise InputError(
        path,
        f"{held}, and {f'{asked!r} does not name just one' if text else 'none is chosen'}",
        f"In the manifest's {column} column, give a number from 1, or a SamSrf row's name",
    )


def _check_volume(path: Path, space: str | None) -> None:
    """Refuse volumes that would be sampled at the wrong place without any sign of it."""
    surface = InputError(path, "is a surface file with no hemisphere", "Give lh or rh as its hemi")
    if ".gii" in path.name.lower() or space not in (None, "T1w"):
        raise surface
    with bold.reading(path):
        image = bold.open_image(path)
    if min(image.shape[:3]) == 1:
        raise surface
    if "sform_code" not in image.header and "Mdc" not in image.header:
        raise InputError(
            path, "is in Analyze format, which does not record left and right", "Save it as NIfTI"
        )
