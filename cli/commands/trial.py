"""``vfcortex trial``, and the two commands that come before it: ``plan`` and ``sample-size``."""

from pathlib import Path
from typing import Annotated

import typer

from vfcortex.cli.options import AllowMismatch, Paper, PaperOption, Tables

PlanArgument = Annotated[Path, typer.Argument(metavar="PLAN.toml", help="The analysis plan.")]
NormsOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Norms, in place of any that the plan names.")
]


def register(app: typer.Typer) -> None:
    app.command("plan")(plan)
    app.command("sample-size")(sample_size)
    app.command("trial")(trial)


def plan(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The new plan.")
    ] = Path("plan.toml"),
    participants: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A participants table for it to name.")
    ] = None,
    norms: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Norms for it to name.")
    ] = None,
) -> None:
    """Write a commented trial plan to start from."""
    from vfcortex.normative.trial.plan_file import write_plan

    write_plan(output, participants=participants, norms=norms)
    print(f"Wrote {output}. Edit it, then run: vfcortex trial {output} TABLE... -o DIR")


def sample_size(
    plan: PlanArgument,
    effect: Annotated[
        list[float],
        typer.Option(help="The benefit to detect, on the endpoint's scale. May be repeated."),
    ],
    norms: NormsOption = None,
    endpoint: Annotated[
        str | None, typer.Option(metavar="CODE", help="By default, that of the first test.")
    ] = None,
    power: Annotated[float, typer.Option(help="The chance of showing the benefit.")] = 0.8,
    dropout: Annotated[float, typer.Option(help="The fraction with no value at the visit.")] = 0.0,
    baselines: Annotated[int, typer.Option(help="Scans averaged for the baseline.")] = 1,
    visit_sd: Annotated[
        float | None, typer.Option(help="The SD between visits, in place of the norms'.")
    ] = None,
    person_sd: Annotated[
        float | None, typer.Option(help="The SD between people, in place of the norms'.")
    ] = None,
) -> None:
    """Work out a trial's size from the norms' variances.

    It is for ANCOVA of two equal arms or, if the plan has no control arm, for a paired t test.
    """
    from vfcortex.normative.trial.sizing import trial_size

    size = trial_size(
        plan,
        effect,
        norms=norms,
        endpoint=endpoint,
        power=power,
        dropout=dropout,
        baselines=baselines,
        visit_sd=visit_sd,
        person_sd=person_sd,
    )
    print(*size.basis, sep="\n", end="\n\n")
    print(size.table.dropna(axis=1).round({"power": 3}).to_string(index=False))


def trial(
    plan: PlanArgument,
    tables: Tables,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Where to write everything.")
    ],
    participants: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Arms and study eyes, in place of the plan's file."),
    ] = None,
    norms: NormsOption = None,
    blinded: Annotated[
        bool, typer.Option("--blinded", help="Pool the arms, and make no test.")
    ] = False,
    paper: PaperOption = Paper.A4,
    allow_mismatch: AllowMismatch = None,
) -> None:
    """Analyse a trial's endpoints by a plan written in advance.

    Writes a PDF report, tables, ADaM data sets and define.xml. Each carries the plan's SHA-256.
    """
    from vfcortex.cli.runner.trial import REPORT, run_trial
    from vfcortex.reports.trial.wording import summary_lines

    done = run_trial(
        plan,
        tables,
        output,
        participants=participants,
        norms=norms,
        blinded=blinded,
        paper=paper,
        allow_mismatch=allow_mismatch or (),
    )
    print(*summary_lines(done), sep="\n")
    print(f"Wrote {output / REPORT}, with the tables and ADaM data sets beside it.")
