"""Who is simulated, what they cannot see, and how they are scanned."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from vfcortex.arrays import Array
from vfcortex.errors import InputError, listed
from vfcortex.field.sectors import QUADRANTS

DEFECTS = ("central", "ring", *QUADRANTS, "left", "right", "blind")


@dataclass(frozen=True)
class Defect:
    """A region of the field that keeps only ``retained`` of its response.

    ``central`` is a scotoma of ``radius`` degrees, as in LHON; ``ring`` spans 3 to 8 degrees.
    """

    kind: str
    retained: float = 0.0
    radius: float = 10.0

    def __post_init__(self) -> None:
        if self.kind not in DEFECTS:
            raise InputError(self.kind, "is not a known defect", f"Choose {listed(DEFECTS, 9)}")

    def vision(self, x: Array, y: Array, blur: Array | float) -> Array:
        """The share of its response that a receptive field of width ``blur`` keeps."""

        def beyond(distance: Array) -> Array:
            return np.asarray(special.ndtr(distance / blur))

        r = np.hypot(x, y)
        if self.kind == "central":
            inside = beyond(self.radius - r)
        elif self.kind == "ring":
            inside = beyond(r - 3) - beyond(r - 8)
        else:
            sides = {"left": -x, "right": x, "upper": y, "lower": -y, "blind": r + np.inf}
            inside = np.prod([beyond(sides[word]) for word in self.kind.split("-")], axis=0)
        return np.asarray(1 - (1 - self.retained) * inside)


@dataclass(frozen=True)
class Session:
    """A visit: its day, how many runs of each protocol each eye does, and each eye's defect."""

    day: int = 0
    runs: Mapping[str, int] = field(default_factory=lambda: {"gratings": 1})
    defects: Mapping[str, Defect] = field(default_factory=dict)


@dataclass(frozen=True)
class Person:
    """``details`` are further columns of participants.tsv."""

    label: str
    group: str = "control"
    age: float = 35.0
    sessions: tuple[Session, ...] = (Session(),)
    details: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """How a study is scanned. The last four are things that the analysis does not assume.

    Attributes
    ----------
    noise
        A vertex's temporal SD, in percent.
    mesh_level
        V1's resolution, as fsaverage5, 6 or 7 (the whole of fsaverage).
    atlas_error
        1 is as large as has been measured; 0 makes the atlas exact.
    hrf_shift
        Seconds by which everyone's response is late.
    saturating
        A Naka-Rushton response to contrast, in place of √C.
    spikes
        Sudden head movements in each run.
    sinus
        Signal dropout over the lower bank of the left calcarine, which sees the upper right.
    """

    eyes: tuple[str, ...] = ("OD", "OS")
    tr: float = 2.0
    noise: float = 1.0
    mesh_level: int = 6
    atlas_error: float = 1.0
    hrf_shift: float = 0.0
    saturating: bool = False
    spikes: int = 0
    sinus: bool = False
