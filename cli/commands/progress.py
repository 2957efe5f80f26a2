"""``vfcortex progress``: change in each person over their visits."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vfcortex.cli.options import AllowMismatch, Paper, PaperOption, PrintoutOrder, Tables
from vfcortex.errors import InputError, listed

if TYPE_CHECKING:
    import pandas as pd

    from vfcortex.io.perimetry.exam import Exam

_MOST_LINES = 12


def register(app: typer.Typer) -> None:
    app.command()(progress)


def progress(
    tables: Tables,
    norms: Annotated[
        Path, typer.Option(metavar="FILE", help="Norms, best from controls with repeat visits.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the results.")
    ],
    participants: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A participants table, for its treatment_date."),
    ] = None,
    baseline: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SESSION",
            help="The baseline visit; repeat it for the mean of several. "
            "'before-treatment' takes every visit up to the treatment date. [default: the first]",
        ),
    ] = None,
    baseline_visits: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Take the mean of the first N visits as baseline."),
    ] = None,
    perimetry: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Perimetry files or folders to show; may be repeated."),
    ] = None,
    printout_order: PrintoutOrder = False,
    allow_mismatch: AllowMismatch = None,
    report: Annotated[bool, typer.Option(help="Draw a PDF for each person.")] = True,
    paper: PaperOption = Paper.A4,
) -> None:
    """Test each person's change from baseline against test-retest limits.

    Gives loss and improvement in every sector, change confirmed over visits, and trends. Visits go
    by date or, without dates, by labels that state their order.
    """
    if baseline and baseline_visits:
        raise typer.BadParameter("give --baseline or --baseline-visits, not both")

    from vfcortex.io.bids.participants import read_participants
    from vfcortex.io.perimetry.reading import perimetry_files
    from vfcortex.io.stored.sector_table import read_sectors, sector_files
    from vfcortex.normative.change import progression
    from vfcortex.normative.model.norms import read_norms
    from vfcortex.reports.progress.document import write_progress

    files, reference = sector_files(tables), read_norms(norms)
    people = None if participants is None else read_participants(participants)
    sectors = read_sectors(files, participants=people)
    results = progression.progress(
        sectors,
        reference,
        baseline=baseline or baseline_visits or 1,
        participants=people,
        perimetry=_exams(perimetry, sectors, people, printout_order) if perimetry else None,
        allow_mismatch=allow_mismatch or (),
    )
    inputs = [*files, norms, *filter(None, [participants])]
    for path in perimetry or ():
        inputs += perimetry_files(path) if path.is_dir() else [path]
    written = {
        (output / name).with_suffix(e).resolve() for name in results for e in (".tsv", ".json")
    }
    for path in inputs:
        if path.resolve() in written:
            raise InputError(path, "would be replaced by a result", "Choose another folder with -o")
    pdfs = write_progress(
        results, output, reference, report=report, inputs=inputs, paper=paper.value
    )
    _print_findings(results)
    reports = f", and {listed([pdf.name for pdf in pdfs], 3)}," if pdfs else ""
    print(f"Wrote change.tsv with {len(results) - 1} more tables{reports} in {output}")


def _exams(
    paths: list[Path], sectors: "pd.DataFrame", people: "pd.DataFrame | None", printout_order: bool
) -> dict[str, list["Exam"]]:
    from vfcortex.io.bids.participants import perimetry_ids
    from vfcortex.io.perimetry.matching import assign_exams

    known, everyone = perimetry_ids(people), list(sectors["participant_id"].unique())
    return assign_exams(paths, everyone, perimetry_ids=known, printout_order=printout_order)


def _print_findings(results: "dict[str, pd.DataFrame]") -> None:
    from vfcortex.reports.progress.document import of_person
    from vfcortex.reports.progress.wording import finding_sentence

    eyes = results["values"][["participant_id", "eye"]].drop_duplicates().to_numpy()
    for person, eye in eyes[:_MOST_LINES]:
        print(f"{person} {eye}: {finding_sentence(of_person(results, person), eye)}")
    if len(eyes) > _MOST_LINES:
        print(f"… and {len(eyes) - _MOST_LINES} more eyes, in findings.tsv")
