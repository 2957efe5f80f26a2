"""The choices that change what is measured."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError, listed
from vfcortex.io.bids.eyes import parse_eye_rule
from vfcortex.io.bids.inheritance import check_pattern
from vfcortex.io.bids.runs import SPACES
from vfcortex.models.design import HIGH_PASS
from vfcortex.models.glm.hrf import NAMED

MAPPINGS = ("atlas", "prf", "hybrid")
CALIBRATIONS = ("horton-hoyt", "none")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to find and measure a study's visits. Each is also a flag of ``vfcortex assess``.

    Attributes
    ----------
    fmriprep_dir, fs_subjects_dir
        Where the derivatives are, if not in the usual places.
    tasks
        Use only these tasks' runs.
    exclude
        Leave out the runs that have all of the entities in one of these, such as ``sub-03_run-2``.
    eyes
        Rules such as ``task-left=OS`` that say which eye viewed the runs with those entities.
    space
        Read BOLD in this space, rather than the best that is there.
    betas
        A manifest of betas that are already estimated, to use in place of BOLD.
    conditions
        A table that gives each ``trial_type`` its frequency and contrast.
    mapping
        ``atlas``, ``prf`` or ``hybrid``.
    calibration
        ``horton-hoyt`` rescales the atlas's eccentricities to the area of V1; ``none`` does not.
    maps, maps_convention
        A folder of retinotopic maps made by another tool, and their convention if not the usual.
    v1_label
        The name of a label, drawn in each subject's ``label/?h.NAME.label``, that replaces the
        atlas's V1.
    stimulus_radius
        In degrees.
    hrf
        ``spm``, ``glover``, ``boynton``, ``fit``, or a file with one sample a TR.
    high_pass
        Drift slower than this many seconds is removed. None removes only the mean.
    gaze
        A recording that stands for the visit's own.
    pixels_per_degree, screen
        The display's scale, and its width and height in pixels, for recordings that lack them.
    """

    fmriprep_dir: StrPath | None = None
    fs_subjects_dir: StrPath | None = None
    tasks: Sequence[str] = ()
    exclude: Sequence[str] = ()
    eyes: Sequence[str] = ()
    space: str | None = None
    betas: StrPath | None = None
    conditions: StrPath | None = None
    mapping: str = "atlas"
    calibration: str = "horton-hoyt"
    maps: StrPath | None = None
    maps_convention: str | None = None
    v1_label: str | None = None
    stimulus_radius: float | None = None
    hrf: StrPath = "spm"
    high_pass: float | None = HIGH_PASS
    gaze: StrPath | None = None
    pixels_per_degree: float | None = None
    screen: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for name in ("tasks", "exclude", "eyes"):
            given = getattr(self, name)
            object.__setattr__(self, name, (given,) if isinstance(given, str) else tuple(given))
        for pattern in self.exclude:
            check_pattern(pattern, "--exclude")
        for rule in self.eyes:
            parse_eye_rule(rule)
        if self.eyes and self.betas is not None:
            raise InputError("--eye", "does not apply to betas", "Give the manifest an eye column")
        choices = {"mapping": MAPPINGS, "calibration": CALIBRATIONS, "space": (*SPACES, None)}
        for name, allowed in choices.items():
            if (value := getattr(self, name)) not in allowed:
                raise InputError(name, f"{value!r} is not known", f"Choose from {listed(allowed)}")
        for name in ("stimulus_radius", "high_pass", "pixels_per_degree"):
            value = getattr(self, name)
            if value is not None and not (math.isfinite(value) and value > 0):
                raise InputError(name, f"is {value}", "Give a number above 0")

    @property
    def hrf_file(self) -> Path | None:
        """The HRF's file, or None if it is named or fitted."""
        return None if self.hrf in (*NAMED, "fit") else Path(self.hrf)

    def _paths(self) -> dict[str, Path]:
        names = ["fmriprep_dir", "fs_subjects_dir", "betas", "conditions", "maps", "gaze"]
        names += [] if self.hrf_file is None else ["hrf"]
        return {name: Path(path) for name in names if (path := getattr(self, name)) is not None}

    def check_paths(self) -> None:
        for name, path in self._paths().items():
            if name != "maps" and not path.exists():  # which may be a pattern
                raise InputError(path, "does not exist", f"Check --{name.replace('_', '-')}")

    def absolute(self) -> "Settings":
        """The same settings, for a process in any folder."""
        paths: dict[str, Any] = {name: path.absolute() for name, path in self._paths().items()}
        return replace(self, **paths)

    def record(self) -> dict[str, Any]:
        """The settings as JSON can hold them."""
        return {
            name: str(value) if isinstance(value, PathLike) else value
            for name, value in asdict(self).items()
        }
