"""Whether a retinotopic map has the anatomy's orientation.

The left hemisphere sees the right field, and dorsal V1 the lower. A map that says otherwise would
put a defect on the wrong side.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.mapping.conventions import OPTION, Convention
from vfcortex.mapping.prf import RELIABLE_P

# Only V1 that plainly responds is judged, so blind cortex has no say.
_LEAST_R2 = 0.1
_LEAST_VERTICES = 15
# Degrees. Polar angle is unsure at the fovea, and few stimuli reach further.
_ECCENTRICITIES = (1.0, 30.0)
# Sound maps score about 0.9 in each, and mirrored ones 0 or less in at least one.
_GOOD_DIRECTION = 0.5
_GOOD_GRADIENT = 0.4
_CLEAR_GAIN = 0.4  # in direction plus gradient, which is 2 at best
# Noise alone does not reach this r² in this share of V1.
_STRONG_R2 = 0.3
_STRONG_SHARE = 0.25
# Eccentricities this many times the atlas's are in other units than degrees.
WRONG_SCALE = 2.5
ABNORMAL_PATHWAY = f"If the visual pathway is itself abnormal, give {OPTION} unchecked"


@dataclass(frozen=True)
class Agreement:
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

    @property
    def scrambled(self) -> bool:
        """Whether much of the cortex responds strongly, yet not at all as its anatomy predicts."""
        return self.strong > _STRONG_SHARE and self.score < _GOOD_DIRECTION

    def clearly_beats(self, other: "Agreement") -> bool:
        return self.good and self.score - other.score > _CLEAR_GAIN


def agreement(maps: Mapping[str, Array], atlas: pd.DataFrame, judged: Array) -> Agreement:
    """Compare the (vertex,) ``x y r2`` of some maps with the atlas, at the ``judged`` vertices."""
    kept = judged & (maps["r2"] >= _LEAST_R2)
    if kept.sum() < _LEAST_VERTICES:
        return Agreement()
    found = (maps["x"] + 1j * maps["y"])[kept]
    expected = (atlas["x"].to_numpy() + 1j * atlas["y"].to_numpy())[kept]
    weights = maps["r2"][kept] ** 2
    (a, both), (_, b) = np.cov(np.sin(np.angle([found, expected])), aweights=weights)
    return Agreement(
        direction=float(np.average(np.cos(np.angle(found / expected)), weights=weights)),
        gradient=float(both / np.sqrt(a * b)) if a * b > 1e-20 else 0.0,
        scale=float(
            np.quantile(np.abs(found / expected), 0.5, weights=weights, method="inverted_cdf")
        ),
        strong=float(np.sum(maps["r2"][kept] >= _STRONG_R2) / judged.sum()),
    )


def judged_v1(atlas: pd.DataFrame) -> Array:
    """The (vertex,) mask of the V1 on which orientation is judged."""
    return np.asarray((atlas["area"] == "V1") & atlas["eccentricity"].between(*_ECCENTRICITIES))


def confirm_fitted(source: str, prfs: pd.DataFrame, atlas: pd.DataFrame) -> Agreement:
    """Refuse pRFs that were fitted to an aperture which is mirrored, turned or the wrong size.

    ``source`` names the aperture. The result is ``good`` only if enough responds to confirm them.
    """
    fits = {name: prfs[name].to_numpy(float) for name in ("x", "y", "r2")}
    # Not `is_reliable`: its limits on size and eccentricity would hide a wrong scale.
    fits["r2"] = np.where(prfs["p"] < RELIABLE_P, fits["r2"], np.nan)

    def under(convention: Convention) -> Agreement:
        x, y = convention.position(fits, "both")
        return agreement(fits | {"x": x, "y": y}, atlas, judged_v1(atlas))

    usual = Convention()
    others = (each for each in usual.alternatives() if not each.swaps_hemispheres)
    best, found = max(others, key=lambda each: under(each).score), under(usual)
    if under(best).clearly_beats(found):
        raise InputError(
            source,
            "gives pRFs that contradict the anatomy, in which the left hemisphere sees the right "
            f"field and dorsal V1 the lower. Most likely {best.explain(usual)}",
            "Save the aperture as the patient saw it, row 0 at the top and column 0 on the left",
        )
    if found.scrambled:
        cause = "gives strong pRFs that do not follow the anatomy"
        remedy = f"Check that its frames are this run's, in order. {ABNORMAL_PATHWAY}"
        raise InputError(source, cause, remedy)
    if found.good and not 1 / WRONG_SCALE < found.scale < WRONG_SCALE:
        cause = f"gives eccentricities {found.scale:.2g} times the anatomy's"
        raise InputError(source, cause, "Give ApertureWidth in degrees, from edge to edge")
    return found
