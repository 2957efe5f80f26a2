"""``vfcortex atlas``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Calibration(StrEnum):
    HORTON_HOYT = "horton-hoyt"
    NONE = "none"


def atlas(
    subject: Annotated[Path, typer.Argument(help="A FreeSurfer subject's folder.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write to.")],
    calibration: Annotated[
        Calibration,
        typer.Option(help="Respace eccentricities by the area of this V1, or keep the template's."),
    ] = Calibration.HORTON_HOYT,
) -> None:
    """Map a subject's V1, V2 and V3 to the visual field, with the Benson atlas."""
    from vfcortex.errors import InputError
    from vfcortex.mapping.atlas import map_atlas

    if output.is_file():
        raise InputError(output, "is a file", "Name a folder to write to")
    mapped = map_atlas(subject, calibration=calibration.value)
    table = mapped.save(output)
    for row in mapped.calibration.itertuples():
        scale = "not calibrated" if calibration is Calibration.NONE else f"scale {row.scale:.2f} mm"
        print(f"{row.hemi}: V1 area {row.v1_area_mm2:.1f} mm², {scale}")
    print(f"Wrote {table}, with calibration.tsv and Freeview overlays beside it.")


def register(app: typer.Typer) -> None:
    app.command()(atlas)
