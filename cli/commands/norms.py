"""``vfcortex norms``: build norms, score against them, check them, and export them."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vfcortex.cli.options import AllowMismatch, Paper, PaperOption, Participants, Tables, option
from vfcortex.errors import InputError, listed

if TYPE_CHECKING:
    import pandas as pd

NormsFile = Annotated[Path, typer.Argument(metavar="FILE.json", help="A file from `norms build`.")]
# `build` and `export` leave out this many controls in turn, and `check` all of them.
_MOST_LEFT_OUT = 30
# With more eyes than this, `score` prints only counts.
_MOST_PRINTED = 8


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        no_args_is_help=True, help="Build, check and share norms, and score by them."
    )
    for command in (build, score, check, export):
        group.command()(command)
    app.add_typer(group, name="norms")


def build(
    tables: Tables,
    output: Annotated[Path, option("FILE.json", "The norms file to write.", "--output", "-o")],
    participants: Participants = None,
    name: Annotated[str | None, typer.Option(help="What reports call these norms.")] = None,
    allow_mismatch: AllowMismatch = None,
) -> None:
    """Build norms from five or more controls.

    If groups are known, only controls are used. The file holds no names or dates.
    """
    from vfcortex.io.bids.groups import choose_controls
    from vfcortex.io.stored.sector_table import read_sectors, sector_files
    from vfcortex.normative.model.build import build_norms
    from vfcortex.normative.model.norms import write_norms
    from vfcortex.normative.scoring.check import leave_one_out

    files, source = sector_files(tables), listed(tables, 2)
    _refuse_overwriting([output], [*files, *filter(None, [participants])])
    sectors = read_sectors(files, participants=participants)
    controls = choose_controls(sectors, source, all_if_ungrouped=True)
    print(controls.sentence)
    if controls.participants:
        sectors = sectors[sectors["participant_id"].isin(controls.participants)]
    norms = build_norms(sectors, name=name, source=source, allow_mismatch=allow_mismatch or ())
    write_norms(norms, output)
    print(norms.description, *leave_one_out(norms, _MOST_LEFT_OUT).findings, sep="\n")
    print(f"Wrote {output}. For its model and all its rates, run: vfcortex norms check {output}")


def score(
    tables: Tables,
    norms: Annotated[Path, option("FILE", "A file from `norms build` or `norms export`.")],
    output: Annotated[Path, option("DIR", "The folder for the tables.", "--output", "-o")],
    participants: Participants = None,
    allow_mismatch: AllowMismatch = None,
) -> None:
    """Score sector tables against norms.

    Anyone who is recognised as one of the norms' controls is scored against the others.
    """
    from vfcortex.io.stored.results import write_result
    from vfcortex.io.stored.sector_table import read_sectors, sector_files
    from vfcortex.io.stored.sidecar import describe
    from vfcortex.normative.model.norms import read_norms
    from vfcortex.normative.model.scales import DEVIATION_UNITS
    from vfcortex.normative.scoring.sectors import score_sectors

    files, allowed = sector_files(tables), allow_mismatch or []
    inputs = [*files, norms, *filter(None, [participants])]
    reference = read_norms(norms)
    sectors = read_sectors(files, participants=participants)
    scored = score_sectors(
        sectors,
        reference,
        source=listed(tables, 2),
        allow_mismatch=allowed,
        other_visits=_other_visits(files, norms),
    )
    results = {"sectors": scored.sectors, **scored.tables}
    _refuse_overwriting([output / f"{name}.tsv" for name in results], inputs)
    by_metric = "; ".join(f"{metric}: {units}" for metric, units in DEVIATION_UNITS.items())
    deviations = "deviation pattern_deviation md psd general_height upper_lower left_right"
    about = describe(
        "scores",
        units=dict.fromkeys(deviations.split(), by_metric),
        settings={"allow_mismatch": allowed},
        inputs=inputs,
        Simulated=bool(sectors["simulated"].any()),
        Norms=scored.info["norms"],
        Notices=scored.info["notices"],
    )
    for name, table in results.items():
        write_result(output / f"{name}.tsv", table, name, about | {"Format": f"vfcortex-{name}"})

    print(f"Scored against {reference.description}")
    if left_out := scored.info["norms"]["left_out_participants"]:
        print(f"Recognised as controls, and scored against the others: {listed(left_out)}")
    _print_verdicts(scored.tables["overall"])
    print(f"Wrote {listed([f'{name}.tsv' for name in results], len(results))} in {output}")


def _other_visits(files: list[Path], norms: Path) -> "pd.DataFrame | None":
    """With a study's own norms, the other tables in the same participants' folders."""
    from vfcortex.io.stored.sector_table import read_sectors, sector_files

    study, given = norms.resolve().parent, {file.resolve() for file in files}
    folders = {
        folder
        for file in given
        for folder in file.parents
        if folder.parent == study and folder.name.startswith("sub-")
    }
    stored = [folder for folder in sorted(folders) if any(folder.rglob("sub-*_sectors.tsv"))]
    others = [file for file in sector_files(stored) if file not in given] if stored else []
    return read_sectors(others) if others else None


def _print_verdicts(overall: "pd.DataFrame") -> None:
    if len(overall) > _MOST_PRINTED:
        counts = ", ".join(f"{n} {word}" for word, n in overall["verdict"].value_counts().items())
        print(f"Eyes by verdict: {counts}")
        return
    for row in overall.itertuples():
        who = " ".join(part for part in row[1:4] if isinstance(part, str))
        print(f"{who}: {row.verdict}. {row.reason}")
        if row.fellow_verdict in ("borderline", "outside"):
            print(f"{who}, against the fellow eye: {row.fellow_verdict}. {row.fellow_reason}")


def check(
    file: NormsFile,
    output: Annotated[
        Path | None,
        option("DIR", "The folder for results. [default: FILE_check]", "--output", "-o"),
    ] = None,
    paper: PaperOption = Paper.A4,
) -> None:
    """Report the mixed model, its false alarms, outlying controls and the detectable loss."""
    from vfcortex.io.stored.results import write_result
    from vfcortex.io.stored.sidecar import describe
    from vfcortex.normative.model.norms import read_norms
    from vfcortex.normative.scoring.check import check_norms
    from vfcortex.reports.study.norms_check import render

    norms = read_norms(file)
    output = output or file.with_name(f"{file.stem}_check")
    names = ["rates", "controls", "sectors", "model", "components"]
    names += ["working"] * (norms.exported_from is None)
    paths = {name: output / f"{name}.tsv" for name in names}
    _refuse_overwriting(paths.values(), [file])
    result = check_norms(norms)
    print(norms.description, *result.findings, sep="\n")
    for name, formula in result.formulas.items():
        print(f"Mixed model of {name}, fitted by REML:\n  {formula}")
    for name, path in paths.items():
        about = describe(
            f"norms-{name}", inputs=[file], Simulated=norms.simulated, Formulas=result.formulas
        )
        write_result(path, getattr(result, name), f"norms-{name}", about)
    pdf = render(norms, result, output / "norms_check.pdf", paper=paper.value)
    print(f"Wrote {pdf}, and its tables beside it")


def export(
    file: NormsFile,
    output: Annotated[Path, option("FILE.json", "The file to write.", "--output", "-o")],
) -> None:
    """Write norms as the model's parameters alone, with no individual's values, for sharing."""
    from vfcortex.normative.model.norms import export_norms, read_norms, write_norms
    from vfcortex.normative.scoring.check import leave_one_out

    _refuse_overwriting([output], [file])
    norms = read_norms(file)
    # An export has no controls to leave out, so its error rates go with it.
    write_norms(export_norms(norms, notes=leave_one_out(norms, _MOST_LEFT_OUT).findings), output)
    print(norms.description)
    print(f"Wrote {output}. It scores new people as {file} does, but cannot recognise a control.")


def _refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """A table's sidecar counts as part of it."""
    taken = {form.resolve() for path in inputs for form in (path, path.with_suffix(".json"))}
    for path in outputs:
        sidecar = path.parent / f"{path.stem}.json" if path.suffix == ".tsv" else path
        if {path.resolve(), sidecar.resolve()} & taken:
            raise InputError(path, "would replace an input or its sidecar", "Choose another -o")
