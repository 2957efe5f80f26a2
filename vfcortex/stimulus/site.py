"""The site file: one scanner's display, mirrors, photometer readings and trigger."""

import string
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError, warn
from vfcortex.io.stored.atomic import write_text
from vfcortex.io.stored.sidecar import check_version
from vfcortex.io.tables.text import decode, read_bytes
from vfcortex.stimulus.protocol import MAX_TR, MIN_TR
from vfcortex.stimulus.screen import Screen

SITE_VERSION = 1
# Steps from black to white. A spline through this many gives any contrast to about 1%.
PHOTOMETER_STEPS = 17
# What most displays come set to (sRGB). The presenter assumes it only in a rehearsal.
_USUAL_GAMMA = 2.2
_SEE_EXAMPLE = "Correct it; `vfcortex site -o NEW.toml` writes an example with every key explained"


class _Section(BaseModel):
    # An unknown key is refused, so that a misspelt flip is not ignored.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)


class _ScreenSection(_Section):
    columns: int
    rows: int
    width_cm: float
    distance_cm: float
    refresh_rate: float = Field(60.0, ge=20, le=1500)
    bits: int = Field(8, ge=8, le=16)
    number: int = Field(0, ge=0)
    # These have no default, because a side is never guessed.
    flip_horizontal: bool
    flip_vertical: bool


class _LuminanceSection(_Section):
    readings: list[float] = []
    levels: list[int] | None = None
    gamma: float | None = None

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        if self.readings and self.gamma is not None:
            raise ValueError("give readings or gamma, not both")
        if self.readings and self.levels and len(self.levels) != len(self.readings):
            raise ValueError(f"has {len(self.readings)} readings for {len(self.levels)} levels")
        return self


class Scanner(_Section):
    """When a scanner's pulses come, and how. The example site file explains each field."""

    tr: float = Field(ge=MIN_TR, le=MAX_TR)
    dummy_pulses: int = Field(0, ge=0, le=100)
    dummy_volumes_saved: bool | None = None
    trigger_key: str = "5"
    serial_port: str | None = None
    baud_rate: int = Field(115200, gt=0)
    serial_byte: int = Field(ord("5"), ge=0, le=255)

    @field_validator("trigger_key", mode="before")
    @classmethod
    def _key_name(cls, key: object) -> str:
        name = str(key).strip().lower()
        if not (name.isascii() and name.replace("_", "").isalnum()) or name == "escape":
            raise ValueError('give a letter, a digit or a name such as "equal", but not "escape"')
        return name

    @model_validator(mode="after")
    def _dummies_accounted_for(self) -> Self:
        if self.dummy_pulses and self.dummy_volumes_saved is None:
            raise ValueError("with dummy_pulses, dummy_volumes_saved must be true or false")
        return self

    @property
    def saved_dummies(self) -> int:
        """The volumes of the BOLD file that come before the stimulus begins."""
        return self.dummy_pulses if self.dummy_volumes_saved else 0


class _SiteFile(_Section):
    site_version: int = SITE_VERSION
    screen: _ScreenSection
    luminance: _LuminanceSection = _LuminanceSection()
    scanner: Scanner


@dataclass(frozen=True, kw_only=True)
class Site:
    """A site file's content.

    Attributes
    ----------
    calibrated
        Whether it gives readings or a gamma. If not, ``screen`` has an assumed gamma.
    refresh_rate
        In Hz.
    screen_number
        Which of the computer's displays the patient sees, from 0.
    photometer_levels
        The levels at which to measure the display.
    """

    path: Path
    screen: Screen
    scanner: Scanner
    calibrated: bool
    refresh_rate: float
    screen_number: int
    photometer_levels: tuple[int, ...]

    def check_calibrated(self, *, refuse: bool) -> None:
        """Refuse a display whose luminance is unknown, or else warn of it."""
        if self.calibrated:
            return
        if refuse:
            raise InputError(
                self.path,
                "has no photometer readings, so contrasts would be wrong",
                f"Measure them with `vfcortex site {self.path} --photometer`, or give gamma",
            )
        warn(f"{self.path} has no photometer readings, so a gamma of {_USUAL_GAMMA} is assumed")


def read_site(path: StrPath) -> Site:
    """Read and check a site file."""
    text, _ = decode(path, read_bytes(path))
    try:
        keys = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(path, f"is not valid TOML: {error}", _SEE_EXAMPLE) from error
    check_version(path, keys.get("site_version", SITE_VERSION), SITE_VERSION)
    try:
        content = _SiteFile.model_validate(keys)
    except ValidationError as error:
        raise InputError(path, "; ".join(map(_in_words, error.errors())), _SEE_EXAMPLE) from error
    shape, light = content.screen, content.luminance
    even = np.linspace(0, 2**shape.bits - 1, len(light.readings) or PHOTOMETER_STEPS)
    levels = light.levels or np.rint(even).astype(int).tolist()
    try:
        screen = Screen(
            columns=shape.columns,
            rows=shape.rows,
            width=shape.width_cm,
            distance=shape.distance_cm,
            gamma=_USUAL_GAMMA if light.gamma is None else light.gamma,
            bits=shape.bits,
            readings=tuple(zip(levels, light.readings, strict=False)),
            flip_horizontal=shape.flip_horizontal,
            flip_vertical=shape.flip_vertical,
        )
    except InputError as error:
        raise InputError(path, f"{error.source}: {error.cause}", error.remedy) from error
    if not 0 <= min(levels) <= max(levels) <= screen.white:
        raise InputError(path, f"has levels outside 0 to {screen.white}", "Check the bit depth")
    return Site(
        path=Path(path),
        screen=screen,
        scanner=content.scanner,
        calibrated=bool(light.readings) or light.gamma is not None,
        refresh_rate=shape.refresh_rate,
        screen_number=shape.number,
        photometer_levels=tuple(levels),
    )


def _in_words(fault: Mapping[str, Any]) -> str:
    place = ".".join(part for part in fault["loc"] if isinstance(part, str))
    reasons = {"extra_forbidden": "is not a key of a site file", "missing": "is missing"}
    if fault["type"] in reasons:
        return f"{place} {reasons[fault['type']]}"
    return f"{place}: {fault['msg'].removeprefix('Value error, ')}"


def write_site(path: StrPath, screen: Screen) -> Path:
    """Write a commented site file with this geometry, to edit. None is ever replaced."""
    example = string.Template(files(__package__).joinpath("site.toml").read_text("utf-8"))
    text = example.substitute(vars(screen))
    path = Path(path)
    if path.is_dir() or (path.exists() and path.read_bytes() != text.encode()):
        raise InputError(path, "already exists", "Name a new file, or remove this one")
    return write_text(path, text)
