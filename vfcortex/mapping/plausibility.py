"""Whether imported maps agree with anatomy and, if not, which convention would make them."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.field.schema import AREAS
from vfcortex.io.images.maps import MapSet, read_maps
from vfcortex.io.images.surfaces import HEMISPHERES
from vfcortex.mapping.conventions import OPTION, Convention
from vfcortex.mapping.orientation import (
    ABNORMAL_PATHWAY,
    WRONG_SCALE,
    Agreement,
    agreement,
    judged_v1,
)

_COST_OF_A_WORD = 0.03  # so that of two equal conventions the simpler is named


class MapValues:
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


def confirm_imported(name: Path, values: MapValues, stated: Convention, usual: Convention) -> bool:
    """Refuse maps that contradict the anatomy. Returns whether enough responds to confirm them."""
    anatomy = values.anatomy
    v1 = judged_v1(anatomy)
    parts = {None: v1} | {hemi: v1 & (anatomy["hemi"] == hemi).to_numpy() for hemi in HEMISPHERES}

    def under(convention: Convention, judged: Array) -> Agreement:
        return agreement(values.columns(convention), anatomy, judged)

    def merit(convention: Convention) -> float:
        found = under(convention, v1)
        # An origin for the angle is a likelier cause than the swap that would mimic it.
        words = len(convention.words(usual)) + len(convention.moves) / 10
        return found.score - _COST_OF_A_WORD * words

    # Each hemisphere is judged alone as well, lest the other hide its fault.
    candidates = [
        convention
        for convention in dict.fromkeys(
            c for hemi in HEMISPHERES for c in stated.alternatives(hemi)
        )
        if values.allows(convention)
    ]
    best = max(candidates, key=merit, default=stated)
    for judged in parts.values():
        if under(best, judged).clearly_beats(under(stated, judged)):
            words = ",".join(best.words(usual))
            raise InputError(
                name,
                "contradicts the anatomy, in which the left hemisphere sees the right field and "
                f"dorsal V1 the lower. Most likely {best.explain(usual)}",
                f"If so, give {OPTION} {words}" if words else f"Leave out {OPTION}",
            )

    for hemi in HEMISPHERES:
        if under(stated, parts[hemi]).scrambled:
            raise InputError(
                name,
                f"responds strongly in {hemi}, but follows its anatomy under no convention",
                "Check that these are this participant's maps, on the same surfaces. "
                + ABNORMAL_PATHWAY,
            )

    found = under(stated, v1)
    if found.good and not 1 / WRONG_SCALE < found.scale < WRONG_SCALE:
        likely = replace(stated, scale=stated.scale / found.scale)
        raise InputError(
            name,
            f"has eccentricities {found.scale:.3g} times the anatomy's. Most likely they are not "
            "degrees, but pixels, radians or a fraction of the stimulus's radius",
            f"Give the degrees in one unit, which should be near {OPTION} "
            + ",".join(likely.words(usual)),
        )
    return found.good
