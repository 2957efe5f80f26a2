"""Whether imported maps agree with anatomy and, if not, which convention would make them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.field.schema import AREAS
from vfcortex.io.images.maps import MapSet, read_maps
from vfcortex.io.images.surfaces import HEMISPHERES
from vfcortex.mapping.conventions import OPTION, Convention

# Only V1 that plainly responds is judged, so blind cortex has no say.
_LEAST_R2, _LEAST_VERTICES, _ECCENTRICITIES = 0.1, 15, (1.0, 30.0)
_GOOD_DIRECTION, _GOOD_GRADIENT = 0.5, 0.4
_CLEAR_GAIN = 0.4  # in direction plus gradient, which is 2 at best
_COST_OF_A_WORD = 0.03  # so that of two equal conventions the simpler is named
_STRONG_R2, _STRONG_SHARE = 0.3, 0.25
_WRONG_SCALE = 2.5


class Readings:
    """The files' numbers at the atlas's vertices, to be read under one convention or another."""

    def __init__(self, maps: MapSet, atlas: pd.DataFrame, sizes: list[int], swapped: bool) -> None:
        self.anatomy, self.measured = atlas, maps.measured
        self._in = {hemi: (self.anatomy["hemi"] == hemi).to_numpy() for hemi in HEMISPHERES}
        # Meshes of unequal size settle which file is which; with equal ones either could be.
        self._orders = (False, True) if sizes[0] == sizes[1] else (swapped,)
        whole = {
            hemi: read_maps(maps, hemi, size)
            for hemi, size in zip(HEMISPHERES, sizes[::-1] if swapped else sizes, strict=True)
        }
        self._values = {
            (hemi, order): self._tidy(whole[HEMISPHERES[side ^ order]], hemi)
            for side, hemi in enumerate(HEMISPHERES)
            for order in self._orders
        }

    def _tidy(self, whole: Mapping[str, Array], hemi: str) -> dict[str, Array]:
        vertices = self.anatomy["vertex"].to_numpy()[self._in[hemi]]
        values = {
            name.removesuffix("_adj"): np.where(np.isfinite(array), array, np.nan)[vertices]
            for name, array in whole.items()
        }
        if "varea" in values:
            values["r2"] = np.where(np.isin(values["varea"], (1, 2, 3)), 1.0, np.nan)
        elif np.any(values["r2"] > 1.5):  # a fraction cannot be; this is in percent
            values["r2"] = values["r2"] / 100
        return values

    def allows(self, convention: Convention) -> bool:
        """Whether the files could have been written so. Ignoring a sign would flatter any map."""
        if convention.origin == "unsigned" and self.measured:
            angles = np.concatenate([values["angle"] for values in self._values.values()])
            if np.any((angles < 0) | (angles > (180 if convention.unit == "degrees" else 3.142))):
                return False
        return convention.swaps_hemispheres in self._orders

    def columns(self, convention: Convention) -> dict[str, Array]:
        found = {
            name: np.full(len(self.anatomy), np.nan) for name in ("x", "y", "size", "r2", "varea")
        }
        for hemi, rows in self._in.items():
            values = self._values[hemi, convention.swaps_hemispheres]
            found["x"][rows], found["y"][rows] = convention.position(values, hemi)
            found["size"][rows] = np.abs(values.get("size", np.nan)) * convention.scale
            found["r2"][rows], found["varea"][rows] = values["r2"], values.get("varea", np.nan)
        # These tools write zeros where they made no fit.
        placed = (np.hypot(found["x"], found["y"]) > 0) & np.isfinite(found["r2"])
        return {name: np.where(placed, column, np.nan) for name, column in found.items()}

    def table(self, convention: Convention) -> pd.DataFrame:
        table = pd.DataFrame(self.columns(convention), index=self.anatomy.index)
        area = table.pop("varea").map(dict(enumerate(AREAS, 1)))
        return table if self.measured else table.assign(area=area)


@dataclass(frozen=True)
class _Agreement:
    """How well responsive V1 agrees with the atlas.

    Attributes
    ----------
    direction
        The mean cosine of the difference in polar angle.
    gradient
        The correlation of their heights, y / eccentricity. Stray fits that huddle on one side
        can have a direction, but have no gradient.
    scale
        The median ratio of eccentricities.
    strong
        The share of the cortex judged that responds strongly.
    """

    direction: float = 0.0
    gradient: float = 0.0
    scale: float = 1.0
    strong: float = 0.0

    @property
    def score(self) -> float:
        return self.direction + self.gradient

    @property
    def good(self) -> bool:
        return self.direction > _GOOD_DIRECTION and self.gradient > _GOOD_GRADIENT


def _agreement(readings: Readings, convention: Convention, judged: Array) -> _Agreement:
    maps = readings.columns(convention)
    kept = judged & (maps["r2"] >= _LEAST_R2)
    if kept.sum() < _LEAST_VERTICES:
        return _Agreement()
    found = (maps["x"] + 1j * maps["y"])[kept]
    expected = (readings.anatomy["x"].to_numpy() + 1j * readings.anatomy["y"].to_numpy())[kept]
    weights = maps["r2"][kept] ** 2
    (a, both), (_, b) = np.cov(np.sin(np.angle([found, expected])), aweights=weights)
    return _Agreement(
        direction=float(np.average(np.cos(np.angle(found / expected)), weights=weights)),
        gradient=float(both / np.sqrt(a * b)) if a * b > 1e-20 else 0.0,
        scale=float(
            np.quantile(np.abs(found / expected), 0.5, weights=weights, method="inverted_cdf")
        ),
        strong=float(np.sum(maps["r2"][kept] >= _STRONG_R2) / judged.sum()),
    )


def confirm(name: Path, readings: Readings, stated: Convention, usual: Convention) -> bool:
    """Refuse maps that contradict the anatomy. Returns whether enough responds to confirm them."""
    anatomy = readings.anatomy
    v1 = ((anatomy["area"] == "V1") & anatomy["eccentricity"].between(*_ECCENTRICITIES)).to_numpy()
    parts = {None: v1} | {hemi: v1 & (anatomy["hemi"] == hemi).to_numpy() for hemi in HEMISPHERES}

    def merit(convention: Convention) -> float:
        found = _agreement(readings, convention, v1)
        # An origin for the angle is a likelier cause than the swap that would mimic it.
        words = len(convention.words(usual)) + len(convention.moves) / 10
        return found.score - _COST_OF_A_WORD * words

    # Each hemisphere is judged alone as well, lest the other hide its fault.
    candidates = [
        convention
        for convention in dict.fromkeys(
            c for hemi in HEMISPHERES for c in stated.alternatives(hemi)
        )
        if readings.allows(convention)
    ]
    best = max(candidates, key=merit, default=stated)
    for judged in parts.values():
        theirs, ours = _agreement(readings, best, judged), _agreement(readings, stated, judged)
        if theirs.good and theirs.score - ours.score > _CLEAR_GAIN:
            words = ",".join(best.words(usual))
            raise InputError(
                name,
                "contradicts the anatomy, in which the left hemisphere sees the right field and "
                f"dorsal V1 the lower. Most likely {best.explain(usual)}",
                f"If so, give {OPTION} {words}" if words else f"Leave out {OPTION}",
            )

    for hemi in HEMISPHERES:
        found = _agreement(readings, stated, parts[hemi])
        if found.strong > _STRONG_SHARE and found.score < _GOOD_DIRECTION:
            raise InputError(
                name,
                f"responds strongly in {hemi}, but follows its anatomy under no convention",
                "Check that these are this participant's maps, on the same surfaces. If the visual "
                f"pathway is itself abnormal, give {OPTION} unchecked",
            )

    found = _agreement(readings, stated, v1)
    if found.good and not 1 / _WRONG_SCALE < found.scale < _WRONG_SCALE:
        likely = replace(stated, scale=stated.scale / found.scale)
        raise InputError(
            name,
            f"has eccentricities {found.scale:.3g} times the anatomy's. Most likely they are not "
            "degrees, but pixels, radians or a fraction of the stimulus's radius",
            f"Give the degrees in one unit, which should be near {OPTION} "
            + ",".join(likely.words(usual)),
        )
    return found.good
