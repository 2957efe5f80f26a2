"""``vfcortex report``."""

from pathlib import Path
from typing import Annotated

import typer

from vfcortex.cli.options import (
    AgeModel,
    AllowMismatch,
    Pages,
    PagesOption,
    Paper,
    PaperOption,
    Participants,
    PerimetryFiles,
    PrintoutOrder,
    option,
)
from vfcortex.errors import InputError


def report(
    table: Annotated[Path, typer.Argument(help="A sector table, scored or not.")],
    output: Annotated[Path, option("FILE.pdf", "The report to write.", "--output", "-o")],
    norms: Annotated[Path | None, option("FILE", "Score against these norms.")] = None,
    allow_mismatch: AllowMismatch = None,
    perimetry: PerimetryFiles = None,
    pages: PagesOption = Pages.clinic,
    participant_label: Annotated[
        str | None, option("L", "Whose report, if the table holds several people.")
    ] = None,
    session_label: Annotated[str | None, option("L", "Which visit, if it holds several.")] = None,
    participants: Participants = None,
    age_model: AgeModel = None,
    printout_order: PrintoutOrder = False,
    paper: PaperOption = Paper.A4,
) -> None:
    """Draw a visit's report from its sector table, whichever program made it."""
    from vfcortex.cli.runner.table_report import report_table

    if output.suffix.lower() != ".pdf" or output.is_dir():
        raise InputError(output, "is not the name of a PDF", "Give a file name that ends in .pdf")
    report_table(
        table,
        output,
        participant=participant_label,
        session=session_label,
        participants=participants,
        norms=norms,
        allow_mismatch=allow_mismatch or (),
        perimetry=perimetry or (),
        age_model=age_model,
        printout_order=printout_order,
        pages=pages.value,
        paper=paper.value,
    )
    print(f"Wrote {output}")


def register(app: typer.Typer) -> None:
    app.command()(report)
