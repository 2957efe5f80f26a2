"""``vfcortex gaze``: fixation stability from an eye-tracking recording."""

from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command("gaze")(gaze)


def gaze(
    file: Annotated[
        Path,
        typer.Argument(
            help="EyeLink ASC, BIDS eye tracking, or a table of time (s), x and y (degrees)."
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The table to write (.tsv).")],
    eye: Annotated[
        str | None,
        typer.Option(help="OD or OS, in a binocular ASC file. By default, the eye lost less."),
    ] = None,
    pixels_per_degree: Annotated[
        float | None, typer.Option(help="The display's scale, if the file does not give it.")
    ] = None,
    screen: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="WIDTH HEIGHT", help="The display's pixels, if the file does not give them."
        ),
    ] = None,
) -> None:
    """Measure fixation: the ellipse that holds the gaze, its offset, and time with the eye lost."""
    import pandas as pd

    from vfcortex.errors import warn
    from vfcortex.io.gaze.bids import recording_files
    from vfcortex.io.gaze.recording import BLINK_MARGIN, read_gaze
    from vfcortex.io.stored.outputs import check_not_input
    from vfcortex.io.stored.results import write_result
    from vfcortex.io.stored.sidecar import describe
    from vfcortex.quality.fixation import fixation

    row = fixation(read_gaze(file, eye=eye, pixels_per_degree=pixels_per_degree, screen=screen))
    inputs = recording_files(file)
    check_not_input(output, inputs)
    settings = {
        "eye": eye,
        "pixels_per_degree": pixels_per_degree,
        "screen": screen,
        "blink_margin": BLINK_MARGIN,
    }
    sidecar = describe("gaze", settings=settings, inputs=inputs)
    write_result(output, pd.DataFrame([row]), "gaze", sidecar)
    if row["warning"]:
        warn(f"{file}: {row['warning']}")
    ellipse = f"BCEA {row['bcea95']:.2f} deg² at 95%, offset {row['offset']:.2f}°, "
    print(
        f"Fixation: {row['grade']}. {ellipse if pd.notna(row['bcea95']) else ''}"
        f"eye lost for {row['lost']:.0%} of {row['duration']:.1f} s."
    )
    print(f"Wrote {output}")
