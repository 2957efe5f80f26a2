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
from vfcortex.models.fitting.corners import FULL, Corners, find_corners
from vfcortex.models.fitting.engine import fit_model
from vfcortex.models.fitting.model import Model, Parameter, lattice, logarithmic
from vfcortex.models.glm.hrf import SPM, Hrf

# Centres may lie this many stimulus radii from fixation, along x and along y.
REACH = 1.5
_PROBE_SIZE = 0.08


def equation(theta: Array, values: Array, indices: Array, out: Array) -> None:
    """``values`` and ``indices`` are the ``edges`` and ``table`` of `Corners`."""
    sigma = math.exp(theta[2])
    # The mass right of each x edge and below each y edge, and its slopes in the centre and ln σ.
    mass = np.empty((2, values.shape[1], 3))
    for axis in range(2):
        sign = 1.0 if axis == 0 else -1.0
        for e in range(values.shape[1]):
            z = sign * (theta[axis] - values[axis, e]) / sigma
            near = abs(z) < 9
            density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi) if near else 0.0
            mass[axis, e, 0] = math.erfc(-z / math.sqrt(2)) / 2 if near else (z > 0) * 1.0
            mass[axis, e, 1] = sign * density / sigma
            mass[axis, e, 2] = -z * density
    # Unsigned indices into flat arrays spare numba its strides and its test for negative indices.
    right, below, n_frames = mass[0].ravel(), mass[1].ravel(), out.shape[1]
    for frame in range(n_frames):
        overlap = by_x = by_y = wider = taller = 0.0
        for c in range(np.uint32(indices[frame, 0]), np.uint32(indices[frame, 1])):
            i, j = 3 * np.int64(np.uint32(indices[c, 0])), 3 * np.int64(np.uint32(indices[c, 1]))
            across, down = indices[c, 2] * right[i], indices[c, 2] * below[j]
            overlap += across * below[j]
            by_x += down * right[i + 1]
            by_y += across * below[j + 1]
            wider += down * right[i + 2]
            taller += across * below[j + 2]
        out[0, frame], out[1, frame] = overlap / FULL, by_x / FULL
        out[2, frame], out[3, frame] = by_y / FULL, (wider + taller) / FULL


def report(theta: Array) -> dict[str, Array]:
    x, y = theta[:, 0], theta[:, 1]
    return {"x": x, "y": y, "size": np.exp(theta[:, 2]), "eccentricity": np.hypot(x, y)}


def _parameters(radius: float) -> tuple[Parameter, ...]:
    centre = Parameter(-REACH * radius, REACH * radius, prior_mean=0, prior_sd=radius)
    return centre, centre, logarithmic(radius / 400, 2 * radius, median=radius / 8, factor=3)


def _grid(radius: float, size: float) -> Array:
    """Centres for one size, given in radii: as close together as that size can tell apart."""
    reach = min(REACH, 1 + 2 * size)
    steps = radius * np.linspace(-reach, reach, 2 * math.ceil(reach / max(0.07, 0.6 * size)) + 1)
    return lattice(steps, steps, [math.log(size * radius)])


def _regressors(corners: Corners, run: Run, hrf: Hrf) -> Array:
    showing = corners.frames[_aperture_of(run)][:, None] == np.arange(corners.n_frames)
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


def _locates(model: Model, radius: float) -> bool:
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


def build(runs: Sequence[Run]) -> Model:
    """The model for these runs' apertures."""
    corners = find_corners([_aperture_of(run) for run in runs])
    radius = corners.radius
    sizes = ([0.025], [0.06, 0.11], [0.2, 0.35, 0.6, 1.0])
    model = Model(
        name="pRF",
        equation=equation,
        parameters=_parameters(radius),
        grids=[np.vstack([_grid(radius, size) for size in group]) for group in sizes],
        regressors=partial(_regressors, corners),
        report=report,
        n_features=corners.n_frames,
        values=corners.edges,
        indices=corners.table,
    )
    if not _locates(model, radius):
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
