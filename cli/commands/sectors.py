"""``vfcortex sectors``."""

from pathlib import Path
from typing import Annotated

import typer


def sectors(
    fits: Annotated[
        list[Path],
        typer.Argument(help="A table from vfcortex fit slope, ncsf or psft, or one a hemisphere."),
    ],
    positions: Annotated[
        Path, typer.Option(help="x and y in degrees for each fit, and optionally area.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The sector table to write.")],
    participant_label: Annotated[
        str | None, typer.Option(help="Default: sub- in a file's name, else sub-01.")
    ] = None,
    session_label: Annotated[str | None, typer.Option(help="Default: ses- in a name.")] = None,
    eye: Annotated[
        str | None, typer.Option(help="OD, OS or OU. Default: acq- in the fits' name, else OU.")
    ] = None,
    mapping: Annotated[
        str | None, typer.Option(help="What to call the mapping. Default: atlas or imported.")
    ] = None,
    stimulus_radius: Annotated[
        float | None, typer.Option(metavar="DEG", help="In degrees. Default: 20 is assumed.")
    ] = None,
) -> None:
    """Average a table of fits into sectors of the visual field."""
    import pandas as pd

    from vfcortex.errors import InputError, listed
    from vfcortex.field.coordinates import EYES
    from vfcortex.field.schema import UNITS
    from vfcortex.field.sectors import DEFAULT_RADIUS
    from vfcortex.io.bids.inheritance import entities
    from vfcortex.io.stored.outputs import check_not_input
    from vfcortex.io.stored.sidecar import describe, read_json, sidecar_of
    from vfcortex.io.stored.vertex_tables import read_fits
    from vfcortex.io.tables.writing import write_table
    from vfcortex.mapping.atlas import recorded_calibration
    from vfcortex.measuring.from_fits import sectors_from_fits

    inputs = [*fits, positions]
    sidecars = {p: sidecar_of(p) for p in inputs if p.is_file() and sidecar_of(p).is_file()}
    check_not_input(output, [*inputs, *sidecars.values()])
    calibration = recorded_calibration(
        read_json(sidecars[positions]) if positions in sidecars else {}
    )
    for key in ("sub", "ses", "acq"):
        if len({entities(path).get(key) for path in fits}) > 1:
            cause = f"differ in their {key}- labels"
            raise InputError(listed(fits), cause, "Give the hemispheres of one eye at one visit")
    named = entities(output) | entities(fits[0])
    viewed = named.get("acq", "").upper()
    settings = {
        "participant": participant_label or named.get("sub", "01"),
        "session": session_label or named.get("ses"),
        "eye": (eye or (viewed if viewed in EYES else "OU")).upper(),
        "mapping": mapping or ("atlas" if calibration else "imported"),
        "stimulus_radius": DEFAULT_RADIUS if stimulus_radius is None else stimulus_radius,
    }
    joined = fits[0] if len(fits) == 1 else pd.concat(map(read_fits, fits), ignore_index=True)
    table = sectors_from_fits(joined, positions, **settings)  # type: ignore[arg-type]
    if calibration:
        table = table.assign(calibration=calibration)
    settings["radius_assumed"] = stimulus_radius is None
    write_table(output, table, describe("sectors", units=UNITS, settings=settings, inputs=inputs))
    if stimulus_radius is None:
        print(f"The stimulus radius is assumed to be {DEFAULT_RADIUS:g}°: see --stimulus-radius.")
    print(f"Wrote {output}: {len(table)} rows, {table['value'].notna().sum()} with a value.")


def register(app: typer.Typer) -> None:
    app.command()(sectors)
