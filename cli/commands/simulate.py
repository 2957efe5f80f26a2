"""``vfcortex simulate``."""

from pathlib import Path
from typing import Annotated

import typer

from vfcortex.cli.commands.assess import exit_if_failed


def simulate(
    out_dir: Annotated[Path, typer.Argument(help="A new folder for the BIDS study.")],
    controls: Annotated[int, typer.Option(min=0, max=5000, help="Healthy people.")] = 7,
    patient: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DEFECT",
            help="Add a patient: central, ring, tunnel, upper-arcuate, lower-arcuate, upper-left "
            "(or any quadrant), left, right, upper, lower or blind; or none. May be "
            "repeated. [default: central, upper-right, ring]",
        ),
    ] = None,
    visits: Annotated[int, typer.Option(min=1, max=100, help="Visits a person.")] = 1,
    protocol: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="gratings, ncsf, psft, clinical or prf. May be repeated. [default: gratings]",
        ),
    ] = None,
    runs: Annotated[int, typer.Option(min=1, max=30, help="Runs of each, for each eye.")] = 1,
    binocular: Annotated[
        bool, typer.Option("--binocular", help="Both eyes open, rather than each in turn.")
    ] = False,
    tr: Annotated[float, typer.Option(min=0.4, max=4, help="In seconds.")] = 2.0,
    noise: Annotated[float, typer.Option(min=0, help="A vertex's SD, in percent.")] = 1.0,
    atlas_error: Annotated[float, typer.Option(min=0, help="1 is realistic; 0 is none.")] = 1.0,
    mesh_level: Annotated[int, typer.Option(min=5, max=7, help="7 is full size.")] = 6,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    jobs: Annotated[int, typer.Option(min=1, help="People to simulate side by side.")] = 1,
    variation: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="How healthy people differ: paper, gain, skewed, heavy-tailed or dips.",
        ),
    ] = "paper",
) -> None:
    """Write a study with known truth, as fMRIPrep and FreeSurfer files."""
    from vfcortex.cli.runner import demo
    from vfcortex.simulate import scenarios
    from vfcortex.simulate.people import Conditions

    tasks = dict.fromkeys(protocol or ["gratings"], runs)
    defects = [kind for kind in patient or ["central", "upper-right", "ring"] if kind != "none"]
    people = scenarios.controls(controls, tasks, visits) + scenarios.patients(
        defects, tasks, visits
    )
    if not people:
        raise typer.BadParameter("there is nobody to simulate")
    conditions = Conditions(
        eyes=("OU",) if binocular else ("OD", "OS"),
        variation=variation,
        tr=tr,
        noise=noise,
        atlas_error=atlas_error,
        mesh_level=mesh_level,
    )
    exit_if_failed(demo.simulate(out_dir, people, conditions, seed, jobs))
    print(f"Wrote a SIMULATED study of {len(people)} people to {out_dir}.")
    print(f"Its truth is in {out_dir / 'derivatives' / 'truth'}.")


def register(app: typer.Typer) -> None:
    app.command()(simulate)
