"""The population receptive field: an isotropic Gaussian of unit volume.

    R(frame) = ∬ frame(u, v) · N(u; x, σ) · N(v; y, σ) du dv

It is fitted as x, y and ln σ, in degrees, with x to the right and y up.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.models.design import HIGH_PASS, Aperture, Run, convolution
from vfcortex.models.fitting.engine import fit_model
from vfcortex.models.fitting.model import Parameter, TuningModel, lattice, logarithmic
from vfcortex.models.fitting.pyramid import (
    BLUR,
    COUNT,
    CUT_OFF,
    FIRST_ROW,
    LARGEST,
    POSITIONS,
    Pyramid,
    build_pyramid,
)
from vfcortex.models.glm.hrf import SPM, Hrf

# Centres may lie this many stimulus radii from fixation, along x and along y.
REACH = 1.5
# The largest σ, in stimulus radii. A larger pRF is flat across the screen.
_LARGEST = 2.0
# A typical V1 σ, in stimulus radii, with which an aperture is tested.
_PROBE_SIZE = 0.08


def equation(theta: Array, levels: Array, samples: Array, out: Array) -> None:
    """``levels`` and ``samples`` are those of a `Pyramid`."""
    sigma, level, n_frames = math.exp(theta[2]), 0, out.shape[1]
    while sigma > levels[level, LARGEST] and level + 2 < len(levels):
        level += 2
    sd = math.sqrt(sigma * sigma - levels[level, BLUR] ** 2)

    # Along x and y: each sample's weight, and its derivatives in the centre and in ln σ.
    weights, span = np.empty((2, levels.shape[1], 3)), np.empty((2, 2), np.int64)
    for axis in range(2):
        first = last = 0
        for i in range(int(levels[level + axis, COUNT])):
            z = (levels[level + axis, POSITIONS + i] - theta[axis]) / sd
            # A pixel runs from z to z_end, and is weighted by the Gaussian's mass between them.
            z_end = (levels[axis, POSITIONS + i + 1] - theta[axis]) / sd if level == 0 else z
            if z > CUT_OFF:
                break
            last = i + 1
            if z_end < -CUT_OFF:
                first = last
                continue
            density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
            if level == 0:
                density_end = math.exp(-z_end * z_end / 2) / math.sqrt(2 * math.pi)
                weight = (math.erf(z_end / math.sqrt(2)) - math.erf(z / math.sqrt(2))) / 2
                by_centre, by_size = (density - density_end) / sd, z * density - z_end * density_end
            else:
                weight = density / sd
                by_centre, by_size = weight * z / sd, weight * (z * z - 1) * (sigma / sd) ** 2
            weights[axis, i, 0], weights[axis, i, 1] = weight, by_centre
            weights[axis, i, 2] = by_size
        span[axis, 0], span[axis, 1] = first, last

    # The Gaussian is separable: sum along each row of samples, then over the rows.
    sums = np.zeros((3, n_frames))
    for i in range(4):
        for f in range(n_frames):
            out[i, f] = 0.0
    for j in range(span[1, 0], span[1, 1]):
        for i in range(span[0, 0], span[0, 1]):
            row = np.uint64(levels[level, FIRST_ROW] + j * levels[level, COUNT] + i)
            weight, by_centre, by_size = weights[0, i, 0], weights[0, i, 1], weights[0, i, 2]
            for f in range(n_frames):
                sample = samples[row, f]
                sums[0, f] += weight * sample
                sums[1, f] += by_centre * sample
                sums[2, f] += by_size * sample
        weight, by_centre, by_size = weights[1, j, 0], weights[1, j, 1], weights[1, j, 2]
        for f in range(n_frames):
            out[0, f] += weight * sums[0, f]
            out[1, f] += weight * sums[1, f]
            out[2, f] += by_centre * sums[0, f]
            out[3, f] += weight * sums[2, f] + by_size * sums[0, f]
        for i in range(3):
            for f in range(n_frames):
                sums[i, f] = 0.0


def report(theta: Array) -> dict[str, Array]:
    """The output columns, from (vertex, parameter) estimates."""
    x, y = theta[:, 0], theta[:, 1]
    return {"x": x, "y": y, "size": np.exp(theta[:, 2]), "eccentricity": np.hypot(x, y)}


def _parameters(radius: float) -> tuple[Parameter, ...]:
    centre = Parameter(-REACH * radius, REACH * radius, prior_mean=0, prior_sd=radius)
    return centre, centre, logarithmic(radius / 400, _LARGEST * radius, median=radius / 8, factor=3)


def _grid(radius: float, size: float) -> Array:
    """Centres for one size, given in radii: as close together as that size can tell apart."""
    reach = min(REACH, 1 + 2 * size)
    steps = radius * np.linspace(-reach, reach, 2 * math.ceil(reach / max(0.07, 0.6 * size)) + 1)
    return lattice(steps, steps, [math.log(size * radius)])


def _regressors(pyramid: Pyramid, run: Run, hrf: Hrf) -> Array:
    showing = pyramid.frames[_aperture_of(run)][:, None] == np.arange(pyramid.n_frames)
    return np.asarray(convolution(run, hrf) @ showing)


def _aperture_of(run: Run) -> Aperture:
    if run.aperture is None:
        raise InputError("aperture", "is missing for a run", "Give one aperture for each run")
    if len(run.aperture.frames) != run.n_volumes:
        raise InputError(
            "aperture",
            f"has {len(run.aperture.frames)} frames, but its run has {run.n_volumes} volumes",
            "Give one frame a volume, as (volume, row, column)",
        )
    return run.aperture


def _determines_position(model: TuningModel, radius: float) -> bool:
    """Whether x, y and size each change a central pRF's responses in a way of their own."""
    probes = _grid(radius, _PROBE_SIZE)
    basis = model.evaluate(probes[np.hypot(probes[:, 0], probes[:, 1]) < 0.7 * radius])
    height = np.linalg.norm(basis[:, 0], axis=1)
    seen = height > height.max() / 4
    if model.n_features < basis.shape[1] or not seen.any():
        return False
    # In units of the response, for a move of one σ.
    basis[:, 1:3] *= _PROBE_SIZE * radius
    weakest = np.linalg.svd(basis[seen], compute_uv=False)[:, -1] / height[seen]
    return bool(np.median(weakest) > 0.02)


def build(runs: Sequence[Run]) -> TuningModel:
    """The model for these runs' apertures."""
    pyramid = build_pyramid([_aperture_of(run) for run in runs], _LARGEST)
    radius = pyramid.radius
    sizes = ([0.025], [0.06, 0.11], [0.2, 0.35, 0.6, 1.0])
    model = TuningModel(
        name="pRF",
        equation=equation,
        parameters=_parameters(radius),
        grids=[np.vstack([_grid(radius, size) for size in group]) for group in sizes],
        regressors=partial(_regressors, pyramid),
        report=report,
        n_features=pyramid.n_frames,
        values=pyramid.levels,
        images=pyramid.samples,
    )
    if not _determines_position(model, radius):
        raise InputError(
            "aperture",
            "cannot determine the pRF model: it does not tell x, y and size apart",
            "Use bars in at least two orientations, or fit wedge and ring runs together",
        )
    return model


def fit_prf(
    runs: Sequence[Run],
    *,
    hrf: Hrf = SPM,
    high_pass: float | None = HIGH_PASS,
    prior: bool = True,
    jobs: int | None = 1,
) -> pd.DataFrame:
    """Fit a Gaussian pRF to each vertex.

    Returns
    -------
    pandas.DataFrame
        The engine's columns, with ``x``, ``y``, ``size`` (σ) and ``eccentricity`` in degrees.
    """
    return fit_model(build(runs), runs, hrf=hrf, high_pass=high_pass, prior=prior, jobs=jobs)
