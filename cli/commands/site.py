"""``vfcortex site``"""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from vfcortex.cli.commands import protocol as shared
from vfcortex.errors import InputError, VfcortexWarning

if TYPE_CHECKING:
    from vfcortex.stimulus.site import Site


def register(app: typer.Typer) -> None:
    app.command()(site)


def site(
    file: Annotated[Path | None, Argument(metavar="[FILE]", help="A site file to check.")] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Write a new site file.")
    ] = None,
    resolution: shared.Resolution = None,
    screen_width: shared.ScreenWidth = None,
    distance: shared.Distance = None,
    card: Annotated[
        bool, Option("--card", help="Show whether the image is mirrored or the wrong size.")
    ] = False,
    photometer: Annotated[
        bool, Option("--photometer", help="Step through grey levels for a photometer.")
    ] = False,
) -> None:
    """Describe a scanner's display and trigger, and check them.

    With -o, it writes a commented file to edit. Given that file, it says what the display can
    show; --card and --photometer open the display, and need PsychoPy.
    """
    from vfcortex.stimulus.presenter.calibration import show_card, show_grey_levels
    from vfcortex.stimulus.protocol import default_screen
    from vfcortex.stimulus.site import read_site, write_site

    geometry = any(value is not None for value in (resolution, screen_width, distance))
    if output is not None and file is None and not (card or photometer):
        usual = default_screen("gratings")
        screen = shared.described_screen(usual, resolution, width=screen_width, distance=distance)
        write_site(output, screen)
        print(f"Wrote {output}. Edit it, then check it with: vfcortex site {output}")
        return
    if file is None or output is not None or geometry:
        raise typer.BadParameter("give -o NEW.toml with the screen's size, or else a site FILE")
    setup = read_site(file)
    if card:
        print(
            "Look from inside the bore. If LEFT is on the patient's right, change "
            "flip_horizontal; if TOP is below, change flip_vertical. Escape closes the card.",
            flush=True,
        )
        show_card(setup)
    if photometer:
        show_grey_levels(setup, lambda message: print(message, flush=True))
        print(f"Enter the readings in {file}, in this order.")
    if not (card or photometer):
        _describe(setup)


def _describe(site: "Site") -> None:
    from vfcortex.stimulus.protocol import fit_protocol

    screen = site.screen
    site.check_calibrated(refuse=False)
    print(f"Screen: {screen}")
    print(
        f"Limits: a radius of {screen.radius:.1f}°, {screen.max_frequency:.1f} cpd and a "
        f"contrast of {screen.max_contrast:.1%}"
    )
    if screen.readings:
        print(f"Background: level {screen.grey}, {screen.luminance[screen.grey]:.4g} cd/m²")
    for name in shared.Name:
        try:
            with warnings.catch_warnings(action="ignore", category=VfcortexWarning):
                print(f"{name:9} out to {fit_protocol(name.value, screen).radius:g}°")
        except InputError as error:
            print(f"{name:9} refused: the screen {error.cause}")
