"""Confound tables: fMRIPrep's, and SPM's realignment parameters."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError, listed, warn
from vfcortex.io.tables.reading import Column, read_table

# mm. Framewise displacement measures rotations on a sphere of this radius, as fMRIPrep does.
HEAD_RADIUS_MM = 50.0
# mm. Volumes with a larger step are censored: the limit that is usual for task fMRI.
CENSOR_MM = 0.9
MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
_UNUSED = ("global_signal", "csf", "white_matter", "dvars", "std_dvars", "a_comp_cor_00")
_DIFFERENCES = {"framewise_displacement", "dvars", "std_dvars"}
_COLUMNS = (
    # Early versions of fMRIPrep called the translations X, Y and Z.
    *(Column(name, "number", (name.removeprefix("trans_"),), required=False) for name in MOTION),
    Column("framewise_displacement", "number", required=False),
    # These are not used, but show a table without motion to be one of confounds.
    *(Column(name, required=False) for name in _UNUSED),
)


@dataclass(frozen=True, eq=False)
class Confounds:
    """What is known of a run's motion.

    Attributes
    ----------
    parameters
        Those of the six motion parameters that the table has.
    motion : (volume, parameter)
        Translations in mm and rotations in radians.
    displacement : (volume,)
        Framewise displacement in mm; NaN if the table says nothing of motion.
    steady : (volume,)
        False until the magnetisation has settled.
    """

    parameters: tuple[str, ...]
    motion: Array
    displacement: Array
    steady: Array

    @property
    def censored(self) -> Array:
        """Each volume with a large step, and the next, whose spin history the step disturbs."""
        moved = self.displacement > CENSOR_MM
        return np.asarray(moved | np.append(False, moved[:-1]))

    def first(self, n_volumes: int) -> "Confounds":
        """The same for a run that is cut to its first volumes."""
        parts = (self.motion, self.displacement, self.steady)
        return Confounds(self.parameters, *(part[:n_volumes] for part in parts))

    @property
    def names(self) -> list[str]:
        """What `regressors` removes, in words."""
        judged = np.isfinite(self.displacement).any()
        return [*self.parameters, "non-steady volumes", *["censored volumes"] * int(judged)]

    def regressors(self) -> Array:
        """Motion, and a spike for each volume that is censored or not steady."""
        spikes = ~self.steady | self.censored
        if spikes.mean() > 0.5:
            # Too little would be left to fit. Such a run makes its eye unreliable anyway.
            spikes = ~self.steady
        return np.column_stack(
            [self.motion, np.equal.outer(np.arange(len(spikes)), *spikes.nonzero())]
        )


def framewise_displacement(motion: Array) -> Array:
    """The summed step to each volume in mm, from (volume, 6) shifts (mm) and turns (radians)."""
    steps = np.abs(np.diff(motion, axis=0, prepend=motion[:1]))
    return np.asarray(steps[:, :3].sum(axis=1) + HEAD_RADIUS_MM * steps[:, 3:].sum(axis=1))


def load_confounds(path: StrPath, n_volumes: int) -> Confounds:
    """Read fMRIPrep's confounds table, or SPM's ``rp_*.txt``, for a run of so many volumes."""
    path = Path(path)
    steady = displacement = None
    parameters: tuple[str, ...] = MOTION
    if path.name.startswith("rp_") and path.suffix == ".txt":
        motion = _read_spm(path)
    else:
        table = read_table(path, _COLUMNS, others=True)
        if len(table) == n_volumes - 1 and set(table) <= _DIFFERENCES:
            # The first row of such a table is all n/a, and was passed over as blank.
            table = table.reindex(range(-1, n_volumes - 1))
        parameters = tuple(name for name in MOTION if name in table)
        motion = table[list(parameters)].to_numpy(float)
        steady = ~(table.filter(regex="^non_?steady_?state") == 1).any(axis=1).to_numpy()
        if "framewise_displacement" in table:
            displacement = np.nan_to_num(table["framewise_displacement"].to_numpy(float))
    if len(motion) != n_volumes:
        raise InputError(
            path,
            f"has {len(motion)} rows, but its run has {n_volumes} volumes",
            "Check that it belongs to this run, and that no volumes were trimmed",
        )
    if not np.isfinite(motion).all():
        row = np.flatnonzero(~np.isfinite(motion).all(axis=1))[0] + 1
        raise InputError(path, f"has no motion estimate for volume {row}", "Restore the file")
    if lacking := [name for name in MOTION if name not in parameters]:
        warn(f"{path}: has no {listed(lacking, 6)}, so that motion is not removed.")
    if displacement is None:
        displacement = _displacement(motion, parameters)
    steady = np.ones(n_volumes, bool) if steady is None else steady
    return Confounds(parameters, motion, displacement, steady)


def _displacement(motion: Array, parameters: tuple[str, ...]) -> Array:
    """From fewer than six parameters this is a lower bound, which still catches gross motion."""
    if not parameters:
        return np.full(len(motion), np.nan)
    six = np.zeros((len(motion), len(MOTION)))
    six[:, [MOTION.index(name) for name in parameters]] = motion
    return framewise_displacement(six)


def _read_spm(path: Path) -> Array:
    try:
        return np.loadtxt(path, usecols=range(6), ndmin=2, encoding="utf-8-sig")
    except (ValueError, OSError) as error:
        raise InputError(
            path, f"cannot be read ({error})", "Give SPM's six realignment parameters"
        ) from error


def read_confounds(path: StrPath, n_volumes: int) -> Array:
    """A run's (volume, regressor) confounds."""
    return load_confounds(path, n_volumes).regressors()
