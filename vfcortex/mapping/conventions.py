"""The ways in which other tools write a position, and which of them fits the anatomy."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from vfcortex.arrays import Array
from vfcortex.errors import InputError

OPTION = "--maps-convention"
_UNITS = {"degrees": "its angles are in degrees", "radians": "its angles are in radians"}
_ORIGINS = {
    "from-right": "its angles run anticlockwise from the right",
    "from-top": "its angles run clockwise from the top",
    "unsigned": "its angles run from the top to the bottom in both hemispheres, as in neuropythy",
}
# In the order in which they are applied.
_MOVES = {
    "swap-xy": "x and y are exchanged",
    "flip-x": "left and right are mirrored, as by a mirror or back-projection",
    "flip-y": "up and down are mirrored, as when y counts a screen's rows downward",
}
_SWAP = "swap-hemispheres"
_WORDS = (*_MOVES, _SWAP, *_UNITS, *_ORIGINS, "scale=NUMBER", "unchecked")


@dataclass(frozen=True)
class Convention:
    """How to turn a file's numbers into degrees as the patient sees them.

    Attributes
    ----------
    unit, origin
        Of polar angle. They are empty for files of x and y.
    moves
        Flips and swaps. One that begins ``lh:`` or ``rh:`` is for that hemisphere alone.
    scale
        Degrees in one of the file's units of eccentricity and size.
    checked
        Whether to check the result against anatomy.
    """

    unit: str = ""
    origin: str = ""
    moves: frozenset[str] = frozenset()
    scale: float = 1.0
    checked: bool = True

    @property
    def swaps_hemispheres(self) -> bool:
        return _SWAP in self.moves

    def position(self, maps: Mapping[str, Array], hemi: str) -> tuple[Array, Array]:
        """x and y in degrees, from a hemisphere's ``x`` and ``y``, or ``angle`` and ``eccen``."""
        if self.unit:
            angle = np.radians(maps["angle"]) if self.unit == "degrees" else maps["angle"]
            x, y = maps["eccen"] * np.cos(angle), maps["eccen"] * np.sin(angle)
            if self.origin != "from-right":
                x, y = y, x
            if self.origin == "unsigned":
                x = np.abs(x) * (1 if hemi == "lh" else -1)
        else:
            x, y = maps["x"], maps["y"]
        swap, flip_x, flip_y = ((m in self.moves) != (f"{hemi}:{m}" in self.moves) for m in _MOVES)
        if swap:
            x, y = y, x
        return self.scale * (-x if flip_x else x), self.scale * (-y if flip_y else y)

    def words(self, usual: "Convention") -> list[str]:
        """What a user must state to get this convention, for files that have the usual one."""
        angle = [w for w in (self.unit, self.origin) if w not in (usual.unit, usual.origin)]
        scale = [f"scale={self.scale:.3g}"] if self.scale != 1 else []
        return [*angle, *sorted(self.moves), *scale, *([] if self.checked else ["unchecked"])]

    def explain(self, usual: "Convention") -> str:
        """The same in plain words."""
        meanings = _UNITS | _ORIGINS | _MOVES | {_SWAP: "the lh and rh files are exchanged"}
        parts = (word.rpartition(":") for word in self.words(usual))
        said = [meanings[w] + (f" in {h} alone" if h else "") for h, _, w in parts if w in meanings]
        return ", and ".join(said) or "it follows the usual convention of its kind"

    def alternatives(self, hemi: str | None = None) -> Iterator["Convention"]:
        """Every other reading of the same files, or of one hemisphere's."""
        if hemi:
            for moves in _subsets([f"{hemi}:{move}" for move in _MOVES]):
                yield replace(self, moves=self.moves ^ moves)
        angles = product(_UNITS, _ORIGINS) if self.unit else [("", "")]
        for (unit, origin), moves in product(angles, _subsets([*_MOVES, _SWAP])):
            yield replace(self, unit=unit, origin=origin, moves=moves)


def _subsets(items: list[str]) -> list[frozenset[str]]:
    choices = product((False, True), repeat=len(items))
    return [frozenset(i for i, chosen in zip(items, c, strict=True) if chosen) for c in choices]


def parse_convention(text: str | None, usual: Convention) -> Convention:
    """Amend the usual convention by words such as ``flip-y,degrees``."""
    found = usual
    for word in re.findall(r"[^,\s]+", (text or "").lower()):
        if word == _SWAP or word.removeprefix("lh:").removeprefix("rh:") in _MOVES:
            found = replace(found, moves=found.moves | {word})
        elif (word in _UNITS or word in _ORIGINS) and not usual.unit:
            raise InputError(OPTION, f"{word} is for angles, but x and y were read", "Leave it out")
        elif word in _UNITS:
            found = replace(found, unit=word)
        elif word in _ORIGINS:
            found = replace(found, origin=word)
        elif re.fullmatch(r"scale=\d*\.?\d+(e[+-]?\d)?", word) and float(word[6:]) > 0:
            found = replace(found, scale=float(word[6:]))
        elif word == "unchecked":
            found = replace(found, checked=False)
        else:
            raise InputError(OPTION, f"{word!r} is not known", f"Choose from {', '.join(_WORDS)}")
    return found
