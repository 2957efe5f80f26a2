"""Options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer


def option(metavar: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, **more)


class Paper(StrEnum):
    A4 = "A4"
    LETTER = "Letter"


class Pages(StrEnum):
    clinic = "clinic"
    full = "full"


Tables = Annotated[
    list[Path],
    typer.Argument(metavar="TABLE...", help="Sector tables, or folders to search for them."),
]
Participants = Annotated[
    Path | None, option("FILE", "A participants table, for group, age and site.")
]
PaperOption = Annotated[Paper, typer.Option(case_sensitive=False, help="The page size.")]
PagesOption = Annotated[Pages, typer.Option(help="A short report, or one with all the evidence.")]
PerimetryFiles = Annotated[
    list[Path] | None, option("FILE", "Perimetry files or folders to compare with.")
]
AgeModel = Annotated[
    Path | None, option("FILE", "Normal perimetry by age, for exams without deviations.")
]
PrintoutOrder = Annotated[
    bool,
    typer.Option(
        "--printout-order",
        help="In perimetry, a left eye's l1, l2, … run as on the printout, not mirrored.",
    ),
]
AllowMismatch = Annotated[
    list[str] | None,
    option("NAME", "Go on despite this difference in method, such as viewing or protocol."),
]
