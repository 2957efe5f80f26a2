"""Head motion."""

import numpy as np

from vfcortex.arrays import Array

HEAD_RADIUS_MM = 50.0
CENSOR_MM = 0.9


def framewise_displacement(motion: Array) -> Array:
    """The summed step of six parameters (mm and radians) from each volume to the next, in mm."""
    steps = np.abs(np.diff(motion, axis=0, prepend=motion[:1]))
    return np.asarray(steps[:, :3].sum(axis=1) + HEAD_RADIUS_MM * steps[:, 3:].sum(axis=1))


def censored_volumes(displacement: Array) -> Array:
    """Each volume with a large step, and the next, whose spin history the step disturbs."""
    moved = displacement > CENSOR_MM
    return np.asarray(moved | np.append(False, moved[:-1]))
