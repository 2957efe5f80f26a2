"""Checking that volumes lie where the surfaces say, from their anatomy or else their response."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import repeat
from pathlib import Path

import numpy as np

from vfcortex.arrays import Array
from vfcortex.field.sectors import RING_EDGES
from vfcortex.io.images.bold import each_volume, open_image, reading
from vfcortex.measuring.cortex import Cortex
from vfcortex.measuring.loading import LoadedScan
from vfcortex.models.design import HIGH_PASS, Run, conditions
from vfcortex.models.glm.hrf import SPM
from vfcortex.models.glm.least_squares import linear_model
from vfcortex.quality import alignment
from vfcortex.quality.checks import Check
from vfcortex.quality.judgement import check_alignment

ON_SURFACE = Check("alignment", "not-checked", "The data came already sampled on the surfaces.")
# A few volumes show the anatomy well enough, and spare reading the run again.
_ANATOMY_VOLUMES = 10
_WEDGES = 8  # of the field, in the map that the response is compared with
_MOST_VERTICES = 3000  # more would only take longer


def check_bold_alignment(
    loaded: Sequence[LoadedScan], cortex: Cortex, radius: float
) -> list[Check]:
    """Each volume run by its anatomy and, if none shows any, the first by its response."""
    volumes = [item for item in loaded if "volume" in item.scan.images.files]
    if not volumes:
        return [ON_SURFACE]
    found = [_by_anatomy(item.scan.images.first, cortex) for item in volumes]
    if not any(found):
        path, weights = volumes[0].scan.images.first, _slope_weights(volumes[0].run)
        return [check_alignment(_by_response(path, _weighted_sum(path, weights), cortex, radius))]
    pairs = zip(found, volumes, strict=True)
    return [replace(check_alignment(each), run=item.scan.files.name) for each, item in pairs]


def check_beta_alignment(
    betas: Sequence[Path], baseline: Path | None, cortex: Cortex, radius: float
) -> Check:
    """Volumes of betas, by their baseline's anatomy or else by their sum."""
    if baseline is not None and (found := _by_anatomy(baseline, cortex)):
        return check_alignment(found)
    images = [_weighted_sum(path, repeat(1.0)) for path in betas]
    alike = [image for image in images if image.shape == images[0].shape]
    return check_alignment(_by_response(betas[0], np.sum(alike, axis=0), cortex, radius))


def _slope_weights(run: Run) -> Array:
    """The (volume,) weights that give one slope for all frequencies."""
    levels, regressors = conditions(run, SPM)
    root = np.sqrt(levels[["contrast"]].to_numpy())
    return linear_model(run, regressors @ root, HIGH_PASS).weights[:, 0]


def _weighted_sum(path: Path, weights: Iterable[float]) -> Array:
    """The sum of a file's first volumes, as many as there are weights."""
    with reading(path):
        pairs = zip(weights, each_volume(open_image(path)), strict=False)
        return np.asarray(sum(weight * np.nan_to_num(volume) for weight, volume in pairs), float)


def _by_anatomy(path: Path, cortex: Cortex) -> alignment.Alignment | None:
    image = _weighted_sum(path, np.ones(_ANATOMY_VOLUMES))
    grey, white = (cortex.points(path, depth) for depth in (0.0, alignment.WHITE_DEPTH_MM))
    return alignment.by_anatomy(image, open_image(path).affine, grey, white)


def _by_response(
    path: Path, response: Array, cortex: Cortex, radius: float
) -> alignment.Alignment | None:
    eccentricity, angle = cortex.vertices[["eccentricity", "polar_angle"]].to_numpy(float).T
    kept = np.flatnonzero(np.isfinite(eccentricity))[:: 1 + len(angle) // _MOST_VERTICES]
    wedge = (angle[kept] % 360 * _WEDGES // 360).astype(int)
    sector = 1 + wedge + _WEDGES * np.digitize(eccentricity[kept], RING_EDGES[1:])
    # The atlas errs by a quarter of the eccentricity, so cortex is unstimulated only well beyond.
    sector[eccentricity[kept] > 1.5 * radius] = 0
    return alignment.by_response(
        response, open_image(path).affine, cortex.points(path)[kept], sector
    )
