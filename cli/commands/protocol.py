"""``vfcortex protocol``, and the options that ``site`` and ``present`` share with it."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

if TYPE_CHECKING:
    from vfcortex.stimulus.screen import Screen


class Name(StrEnum):
    gratings = "gratings"
    clinical = "clinical"
    ncsf = "ncsf"
    psft = "psft"
    prf = "prf"
    motion = "motion"


class Scotoma(StrEnum):
    ring = "ring"
    quadrant = "quadrant"


NameArgument = Annotated[Name, Argument(metavar="NAME", help=", ".join(Name) + ".")]
Resolution = Annotated[
    str | None, Option(metavar="WxH", help="The screen's pixels, such as 1920x1080.")
]
ScreenWidth = Annotated[
    float | None, Option(metavar="CM", help="The width of the image on the screen.")
]
Distance = Annotated[
    float | None, Option(metavar="CM", help="From eye to screen, by way of the mirror.")
]
Radius = Annotated[
    float | None, Option(metavar="DEG", help="The stimulus radius, if not the protocol's.")
]
ScotomaOption = Annotated[
    Scotoma | None, Option(help="Keep 3-8° (ring) or the upper right (quadrant) grey.")
]
SpatialFrequencies = Annotated[
    list[float] | None,
    Option(metavar="CPD", help="In place of those of gratings, ncsf or psft. Repeat for each."),
]
MaxContrast = Annotated[
    float,
    Option(metavar="FRACTION", help="Lower higher contrasts to this, if black is too bright."),
]
Seed = Annotated[int, Option(help="Sets the order of events, the noise and the dither.")]


def register(app: typer.Typer) -> None:
    app.command()(protocol)


def described_screen(usual: "Screen", resolution: str | None, **given: float | None) -> "Screen":
    """``usual``, with whichever of its attributes the user gave."""
    changes: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    if resolution is not None:
        try:
            columns, rows = map(int, resolution.lower().replace("×", "x").split("x"))
        except ValueError:
            raise typer.BadParameter("write it as 1920x1080", param_hint="--resolution") from None
        changes |= {"columns": columns, "rows": rows}
    return replace(usual, **changes)


def protocol(
    name: NameArgument,
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="Where to write.")],
    site: Annotated[
        Path | None, Option(metavar="FILE", help="Take the screen and TR from this site file.")
    ] = None,
    resolution: Resolution = None,
    screen_width: ScreenWidth = None,
    distance: Distance = None,
    gamma: Annotated[
        float | None, Option(help="The display's gamma. By default 1: it is linearised.")
    ] = None,
    bits: Annotated[
        int | None, Option(help="The display's depth, by default 8. Above 8, PNGs are 16-bit.")
    ] = None,
    radius: Radius = None,
    scotoma: ScotomaOption = None,
    spatial_frequency: SpatialFrequencies = None,
    max_contrast: MaxContrast = 1.0,
    runs: Annotated[int | None, Option(help="How many runs, if not the protocol's.")] = None,
    tr: Annotated[
        float | None, Option(metavar="SECONDS", help="The scan's TR, if not the protocol's.")
    ] = None,
    seed: Seed = 0,
    frames: Annotated[bool, Option(help="Write frames and schedules as well as events.")] = True,
) -> None:
    """Write events and stimulus frames for other presentation software.

    \b
    NAME      gives                 minutes  default screen
    gratings  slopes                24       1920x1200, 43.2 cm wide at 34 cm
    clinical  slopes, AUC and SFp   24       the same
    prf       a retinotopic map     18       the same
    ncsf      AUC and SFp           54       1920x1080, 70.8 cm wide at 220 cm
    psft      frequency tuning      61       1024x768, 42 cm wide at 90 cm
    motion    motion sensitivity    115      events only

    Each distinct frame is one PNG, and a run's schedule says when to show it. Frames are right only
    on the screen that they were drawn for: give yours before scanning.
    """
    from vfcortex.stimulus.export import write_protocol
    from vfcortex.stimulus.protocol import default_screen
    from vfcortex.stimulus.site import read_site

    flags = {"--resolution": resolution, "--screen-width": screen_width, "--distance": distance}
    if site is None:
        given = {"width": screen_width, "distance": distance, "gamma": gamma, "bits": bits}
        screen = described_screen(default_screen(name.value), resolution, **given)
    elif any(value is not None for value in (*flags.values(), gamma, bits)):
        raise typer.BadParameter("give the screen here or by flags, not both", param_hint="--site")
    else:
        setup = read_site(site)
        setup.check_calibrated(refuse=False)
        screen, tr = setup.screen, setup.scanner.tr if tr is None else tr
    written = write_protocol(
        name.value,
        output,
        screen=screen,
        radius=radius,
        scotoma=scotoma.value if scotoma else None,
        runs=runs,
        tr=tr,
        seed=seed,
        frames=frames,
        spatial_frequencies=spatial_frequency or (),
        max_contrast=max_contrast,
    )
    volumes = " or ".join(str(count) for count in sorted(set(written.volumes)))
    print(
        f"{name.value}: {len(written.events)} x {volumes} volumes at TR {written.tr:g} s "
        f"({sum(written.volumes) * written.tr / 60:.0f} min), out to {written.radius:g}°"
    )
    assumed = [flag for flag, value in flags.items() if value is None and site is None]
    print(f"Screen: {screen}" + (f" (by default: {', '.join(assumed)})" if assumed else ""))
    drawn = f", schedules and {len(written.frames)} frames" if written.frames else " (no frames)"
    print(f"Wrote events{drawn} to {output}")
