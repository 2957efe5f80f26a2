"""``vfcortex demo``."""

import os
from pathlib import Path
from typing import Annotated

import typer

from vfcortex.cli.commands.assess import exit_if_failed, short

_TOUR = {
    "sub-lhon_ses-1": "A central scotoma, as in LHON",
    "sub-quadrant_ses-1": "A lost upper-right quadrant",
    "sub-ring_ses-1": "A 3-8° ring in the left eye",
    "sub-c01_ses-1": "A healthy control",
    "sub-lhon_progress": "One patient over a year",
    "group": "The cohort",
    "trial": "A two-arm trial",
}


def demo(
    out_dir: Annotated[Path, typer.Argument(help="A new folder for the study and its reports.")],
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Processes. Default: up to 4.")
    ] = None,
) -> None:
    """Simulate a study of controls, patients and a trial, and write all of its reports."""
    from vfcortex.cli.runner.demo import run_demo
    from vfcortex.cli.runner.index import update_index
    from vfcortex.simulate import scenarios

    jobs = jobs or min(4, os.cpu_count() or 1)
    outcomes = run_demo(out_dir, scenarios.demo_people(), scenarios.DEMO_CONDITIONS, jobs)
    exit_if_failed(outcomes)
    reports = {outcome.name: outcome.report for outcome in outcomes}
    print(f"All data and norms are SIMULATED. {len(reports)} reports are in {out_dir}. Start with:")
    for name, words in _TOUR.items():
        print(f"  {words + ':':32}{short(reports[name])}")
    index = update_index(out_dir.absolute() / "results", [o for o in outcomes if o.name == "trial"])
    print(f"Open {short(index)} to see the whole study.")


def register(app: typer.Typer) -> None:
    app.command()(demo)
