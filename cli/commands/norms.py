"""``vfcortex norms``: build norms, score against them, and check them."""

from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from vfcortex.errors import InputError, listed

Tables = Annotated[
    list[Path],
    typer.Argument(metavar="TABLE...", help="Sector tables, or folders to search for them."),
]
Participants = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A participants table, for group, age and site."),
]


class Paper(StrEnum):
    A4 = "A4"
    LETTER = "Letter"


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        no_args_is_help=True, help="Build norms from controls, score against them, and check them."
    )
    for command in (build, score, check):
        group.command()(command)
    app.add_typer(group, name="norms")


def build(
    tables: Tables,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.json", help="The norms file to write.")
    ],
    participants: Participants = None,
    name: Annotated[str | None, typer.Option(help="What reports call these norms.")] = None,
) -> None:
    """Build norms from five or more controls.

    If groups are known, only the group "control" is used. The file holds no names or dates.
    """
    from vfcortex.io.stored.sector_table import read_sectors, sector_files
    from vfcortex.normative.model.build import build_norms
    from vfcortex.normative.model.check import leave_one_out, ranked
    from vfcortex.normative.model.norms import write_norms

    files = sector_files(tables)
    _refuse_overwriting([output], [*files, *filter(None, [participants])])
    sectors = read_sectors(files, participants=participants)
    norms = build_norms(sectors, name=name, source=listed(tables, 2))
    write_norms(norms, output)
    first = ranked(norms)[0]
    rate = leave_one_out(first)[0]["total_05"]
    print(norms.description)
    print(f"Leave-one-out, {rate:.1%} of sectors of {first.measure} fall below p = 0.05.")
    print(f"Wrote {output}. For all of its error rates, run: vfcortex norms check {output}")


def score(
    tables: Tables,
    norms: Annotated[Path, typer.Option(metavar="FILE", help="A file from `norms build`.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the tables.")
    ],
    participants: Participants = None,
) -> None:
    """Score sector tables against norms.

    A control is recognised by the values that went into the norms, and scored against the others.
    A control's new visit is recognised only if one of those visits is scored along with it.
    """
    from vfcortex.io.stored.sector_table import read_sectors, sector_files
    from vfcortex.io.stored.sidecar import describe
    from vfcortex.io.tables.writing import write_table
    from vfcortex.normative.model.norms import read_norms
    from vfcortex.normative.scoring.sectors import UNITS, score_sectors

    files = sector_files(tables)
    inputs = [*files, norms, *filter(None, [participants])]
    reference = read_norms(norms)
    sectors = read_sectors(files, participants=participants)
    scored = score_sectors(sectors, reference, source=listed(tables, 2))
    results = {"sectors": scored.sectors, **scored.tables}
    _refuse_overwriting([output / f"{name}.tsv" for name in results], inputs)
    simulated = bool(sectors["simulated"].any())
    about = describe(
        "scores", units=UNITS, inputs=inputs, Simulated=simulated, Norms=scored.info["norms"]
    )
    for name, table in results.items():
        write_table(output / f"{name}.tsv", table, about | {"Format": f"vfcortex-{name}"})

    verdicts = scored.tables["verdicts"]
    verdicts = verdicts[verdicts["area"] == verdicts["area"].min()]
    print(f"Scored against {reference.description}")
    if left_out := scored.info["norms"]["left_out_participants"]:
        print(f"Recognised as controls, and scored against the others: {listed(left_out)}")
    if len(verdicts) <= 8:
        for row in verdicts.itertuples():
            who = " ".join(str(part) for part in row[1:5] if isinstance(part, str))
            print(f"{who}: {row.verdict}. {row.reason}")
    else:
        counts = ", ".join(f"{n} {word}" for word, n in verdicts["verdict"].value_counts().items())
        print(f"Eyes by verdict in {verdicts['area'].min()}: {counts}")
    print(f"Wrote {listed([f'{name}.tsv' for name in results])} in {output}")


def check(
    file: Annotated[Path, typer.Argument(metavar="FILE.json", help="A file from `norms build`.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="The folder for results. [default: FILE_check]"
        ),
    ] = None,
    paper: Annotated[Paper, typer.Option(case_sensitive=False, help="The page size.")] = Paper.A4,
) -> None:
    """Report false-alarm rates, outlying controls, the normal field and the detectable loss."""
    from vfcortex.io.stored.sidecar import describe
    from vfcortex.io.tables.writing import write_table
    from vfcortex.normative.model.check import check_norms
    from vfcortex.normative.model.norms import read_norms
    from vfcortex.reports.study.norms_check import render

    norms = read_norms(file)
    output = output or file.with_name(f"{file.stem}_check")
    paths = {name: output / f"{name}.tsv" for name in ("rates", "controls", "sectors", "model")}
    _refuse_overwriting(paths.values(), [file])
    result = check_norms(norms)
    print(norms.description, *result.findings, sep="\n")
    for name, path in paths.items():
        about = describe(f"norms-{name}", inputs=[file], Simulated=norms.simulated)
        write_table(path, getattr(result, name), about)
    pdf = render(norms, result, output / "norms_check.pdf", paper=paper.value)
    print(f"Wrote {pdf}, and its tables beside it")


def _refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """A table's sidecar counts as part of it."""
    taken = {form.resolve() for path in inputs for form in (path, path.with_suffix(".json"))}
    for path in outputs:
        sidecar = path.parent / f"{path.stem}.json" if path.suffix == ".tsv" else path
        if {path.resolve(), sidecar.resolve()} & taken:
            raise InputError(path, "would replace an input or its sidecar", "Choose another -o")
