"""Who is simulated, what they cannot see, and how they are scanned."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from vfcortex.arrays import Array
from vfcortex.errors import InputError, listed
from vfcortex.field.sectors import QUADRANTS
from vfcortex.simulate.variation import Variation

DEFECTS = (
    *("central", "ring", "tunnel", "upper-arcuate", "lower-arcuate"),
    *QUADRANTS,
    *("left", "right", "upper", "lower", "blind"),
)
# Degrees of eccentricity: the artificial scotoma of Chow-Wing-Bom et al. (2025).
_RING = (3.0, 8.0)
# Degrees of eccentricity: an arc that passes through the blind spot, as in glaucoma.
_ARC = (10.0, 20.0)


@dataclass(frozen=True)
class Defect:
    """A region of the field that keeps only ``retained`` of its response.

    Attributes
    ----------
    kind
        ``central`` is a scotoma, as in LHON, and ``tunnel`` is the loss of all but the centre.
        ``ring`` spans 3 to 8 degrees, and an arcuate defect 10 to 20 on one side of the horizontal
        meridian. ``left`` and ``right`` are hemianopias, ``upper`` and ``lower`` are altitudinal,
        a quadrant goes by its name, and ``blind`` is the whole field.
    radius
        Of the central scotoma or of the tunnel, in degrees.
    """

    kind: str
    retained: float = 0.0
    radius: float = 10.0

    def __post_init__(self) -> None:
        if self.kind not in DEFECTS:
            choices = listed(DEFECTS, len(DEFECTS))
            raise InputError(self.kind, "is not a known defect", f"Choose {choices}")

    def covers(self, x: Array, y: Array, blur: Array | float = 1e-6) -> Array:
        """The share of a Gaussian receptive field that lies in the defect.

        ``x``, ``y`` and its SD ``blur`` are in degrees. This serves as the ``where`` of a `Loss`.
        """
        r = np.hypot(x, y)
        # A defect is the overlap of the regions in its name. Each lies between two limits.
        regions = {
            "central": (r, -np.inf, self.radius),
            "tunnel": (r, self.radius, np.inf),
            "ring": (r, *_RING),
            "arcuate": (r, *_ARC),
            "left": (x, -np.inf, 0),
            "right": (x, 0, np.inf),
            "lower": (y, -np.inf, 0),
            "upper": (y, 0, np.inf),
            "blind": (r, -np.inf, np.inf),
        }
        share = np.ones(r.shape)
        for value, low, high in (regions[word] for word in self.kind.split("-")):
            share = share * (
                special.ndtr((high - value) / blur) - special.ndtr((low - value) / blur)
            )
        return share

    def vision(self, x: Array, y: Array, blur: Array | float) -> Array:
        """The share of its response that such a receptive field keeps."""
        return 1 - (1 - self.retained) * self.covers(x, y, blur)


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
    variation
        How healthy people differ: a name in `VARIATIONS`, or a `Variation`.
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
    variation: str | Variation = "paper"
    tr: float = 2.0
    noise: float = 1.0
    mesh_level: int = 6
    atlas_error: float = 1.0
    hrf_shift: float = 0.0
    saturating: bool = False
    spikes: int = 0
    sinus: bool = False
