"""``vfcortex protocol``"""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option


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


def register(app: typer.Typer) -> None:
    app.command()(protocol)


def _pixels(resolution: str | None) -> dict[str, int]:
    if resolution is None:
        return {}
    try:
        columns, rows = map(int, resolution.lower().replace("×", "x").split("x"))
    except ValueError:
        raise typer.BadParameter("write it as 1920x1080", param_hint="--resolution") from None
    return {"columns": columns, "rows": rows}


def protocol(
    name: Annotated[Name, Argument(metavar="NAME", help=", ".join(Name) + ".")],
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="Where to write.")],
    resolution: Annotated[
        str | None, Option(metavar="WxH", help="The screen's pixels, such as 1920x1080.")
    ] = None,
    screen_width: Annotated[
        float | None, Option(metavar="CM", help="The width of the image on the screen.")
    ] = None,
    distance: Annotated[
        float | None, Option(metavar="CM", help="From eye to screen, by way of the mirror.")
    ] = None,
    gamma: Annotated[float, Option(help="The display's gamma; 1 if it is linearised.")] = 1.0,
    bits: Annotated[int, Option(help="The display's depth. Above 8, PNGs are 16-bit.")] = 8,
    radius: Annotated[
        float | None, Option(metavar="DEG", help="The stimulus radius, if not the protocol's.")
    ] = None,
    scotoma: Annotated[
        Scotoma | None, Option(help="Keep 3-8° (ring) or the upper right (quadrant) grey.")
    ] = None,
    runs: Annotated[int | None, Option(help="How many runs, if not the protocol's.")] = None,
    tr: Annotated[
        float | None, Option(metavar="SECONDS", help="The scan's TR, if not the protocol's.")
    ] = None,
    seed: Annotated[int, Option(help="Sets the order of events, the noise and the dither.")] = 0,
    frames: Annotated[bool, Option(help="Write frames and schedules as well as events.")] = True,
) -> None:
    """Write a scan's events and stimulus frames.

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
    from vfcortex.stimulus.export import default_screen, write_protocol

    given: dict[str, Any] = {"width": screen_width, "distance": distance} | _pixels(resolution)
    given = {key: value for key, value in given.items() if value is not None}
    screen = replace(default_screen(name.value), gamma=gamma, bits=bits, **given)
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
    )
    volumes = " or ".join(str(count) for count in sorted(set(written.volumes)))
    print(
        f"{name.value}: {len(written.events)} x {volumes} volumes at TR {written.tr:g} s "
        f"({sum(written.volumes) * written.tr / 60:.0f} min), out to {written.radius:g}°"
    )
    flags = {"--resolution": resolution, "--screen-width": screen_width, "--distance": distance}
    assumed = [flag for flag, value in flags.items() if value is None]
    print(f"Screen: {screen}" + (f" (by default: {', '.join(assumed)})" if assumed else ""))
    drawn = f", schedules and {len(written.frames)} frames" if written.frames else " (no frames)"
    print(f"Wrote events{drawn} to {output}")
