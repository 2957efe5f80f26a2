"""``vfcortex perimetry``: convert exams to one plain table, or write a template to type into."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vfcortex.cli.options import AgeModel, PrintoutOrder
from vfcortex.errors import counted

if TYPE_CHECKING:
    from vfcortex.io.perimetry.exam import Exam

_MOST_LISTED = 6  # exams that are described on the screen


class Pattern(StrEnum):
    CENTRAL_24 = "24-2"
    CENTRAL_30 = "30-2"
    CENTRAL_10 = "10-2"


def register(app: typer.Typer) -> None:
    app.command("perimetry")(perimetry)


def perimetry(
    output: Annotated[Path, typer.Option("--output", "-o", help="The table to write (.tsv).")],
    file: Annotated[
        Path | None,
        typer.Argument(
            help="DICOM OPV, a table of x, y and sensitivity, a table from visualFields, UWHVF, "
            "vfprogression or hvf_extraction_script, or a folder of these."
        ),
    ] = None,
    eye: Annotated[
        str | None, typer.Option(help="OD or OS, for a table that does not say, or a template.")
    ] = None,
    age_model: AgeModel = None,
    age: Annotated[
        float | None, typer.Option(min=0, max=125, help="Years, for exams that do not say.")
    ] = None,
    confirm_eye: Annotated[
        bool,
        typer.Option(
            "--confirm-eye", help="Accept the stated eye despite a pit at the other's blind spot."
        ),
    ] = False,
    printout_order: PrintoutOrder = False,
    template: Annotated[
        Pattern | None, typer.Option(help="Write a blank table of this grid to type into.")
    ] = None,
) -> None:
    """Read perimetry exams into one table, as the patient sees the field."""
    from vfcortex.io.perimetry.exam import exam_table
    from vfcortex.io.perimetry.reading import read_perimetry
    from vfcortex.io.perimetry.tabular import write_template
    from vfcortex.io.stored.outputs import check_not_input
    from vfcortex.io.stored.results import write_result
    from vfcortex.io.stored.sidecar import describe

    if template is not None and file is None:
        write_template(output, template.value, eye=eye)
        print(f"Wrote {output}. Type each sensitivity in dB, or <0, as it lies on the printout.")
        return
    if file is None or template is not None:
        raise typer.BadParameter("give either FILE or --template")
    exams = read_perimetry(
        file,
        eye=eye,
        age=age,
        age_model=age_model,
        confirm_eye=confirm_eye,
        printout_order=printout_order,
    )
    inputs = list(dict.fromkeys(exam.source for exam in exams))
    inputs += [str(age_model)] if age_model else []
    check_not_input(output, inputs)
    settings = {
        "eye": eye,
        "age": age,
        "confirm_eye": confirm_eye,
        "printout_order": printout_order,
    }
    sidecar = describe("perimetry", settings=settings, inputs=inputs)
    write_result(output, exam_table(exams), "perimetry", sidecar)
    for exam in exams[:_MOST_LISTED]:
        print(_summary(exam))
    print(f"Wrote {counted(len(exams), 'exam')} to {output}")


def _summary(exam: "Exam") -> str:
    parts = [exam.eye, exam.date or "no date", f"{exam.pattern} grid, {len(exam.x)} points"]
    parts += [f"{n.upper()} {exam.indices[n]:.2f} dB" for n in ("md", "psd") if n in exam.indices]
    parts.append(f"blind spot {exam.blind_spot}")
    return f"{exam.name}: {', '.join(parts)}"
