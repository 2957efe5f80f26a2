"""``vfcortex assess``: the main job, as a BIDS App."""

import sys
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vfcortex.cli.commands.atlas import Calibration
from vfcortex.cli.options import (
    AgeModel,
    AllowMismatch,
    Pages,
    PagesOption,
    Paper,
    PaperOption,
    PerimetryFiles,
    PrintoutOrder,
    option,
)
from vfcortex.errors import InputError

if TYPE_CHECKING:
    from vfcortex.cli.runner.assessment import Assessment
    from vfcortex.cli.runner.pool import Outcome

Level = StrEnum("Level", ["participant", "group"])
Mapping = StrEnum("Mapping", ["atlas", "prf", "hybrid"])
_MOST_LINES = 20


def _high_pass(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise typer.BadParameter("give seconds, or none", param_hint="--high-pass") from None


def assess(
    bids_dir: Annotated[Path, typer.Argument(help="The study.")],
    out_dir: Annotated[Path, typer.Argument(help="Where tables and reports go.")],
    level: Annotated[
        Level | None,
        typer.Argument(
            help="participant measures and reports each visit. group builds norms from the "
            "controls, then scores everyone. The default is both."
        ),
    ] = None,
    participant_label: Annotated[
        list[str] | None,
        option("L", "Only these people.", "--participant-label", "--participant_label"),
    ] = None,
    session_label: Annotated[list[str] | None, option("L", "Only these sessions.")] = None,
    task: Annotated[list[str] | None, option("T", "Only these tasks.")] = None,
    exclude: Annotated[
        list[str] | None, option("RUN", "Leave out runs with these entities: sub-03_run-2.")
    ] = None,
    eye: Annotated[
        list[str] | None, option("RUN=EYE", "The eye of runs with these entities: task-left=OS.")
    ] = None,
    fmriprep_dir: Annotated[Path | None, option("DIR", "Default: derivatives/fmriprep.")] = None,
    fs_subjects_dir: Annotated[Path | None, option("DIR", "FreeSurfer's subjects.")] = None,
    space: Annotated[
        str | None, option("NAME", "fsnative, fsaverage or T1w. Default: the first found.")
    ] = None,
    betas: Annotated[Path | None, option("FILE", "A manifest of betas, in place of BOLD.")] = None,
    conditions: Annotated[
        Path | None, option("FILE", "Each trial_type's frequency and contrast.")
    ] = None,
    mapping: Annotated[
        Mapping, typer.Option(help="How cortex is placed in the field.")
    ] = Mapping.atlas,
    calibration: Annotated[
        Calibration, typer.Option(help="How the atlas's eccentricities are fitted to V1's size.")
    ] = Calibration.HORTON_HOYT,
    maps: Annotated[Path | None, option("DIR", "Retinotopic maps from another tool.")] = None,
    maps_convention: Annotated[
        str | None, option("NAME", "Their convention, if it is not that tool's usual one.")
    ] = None,
    v1_label: Annotated[
        str | None, option("NAME", "Take V1 from each subject's label/?h.NAME.label.")
    ] = None,
    stimulus_radius: Annotated[
        float | None, option("DEG", "Default: StimulusRadius in a sidecar, else 20.")
    ] = None,
    hrf: Annotated[str, option("NAME", "spm, glover, boynton, fit or a file.")] = "spm",
    high_pass: Annotated[str, option("SECONDS", "Slower drift is removed; or none.")] = "128",
    gaze: Annotated[Path | None, option("FILE", "An eye-tracker recording of the visit.")] = None,
    pixels_per_degree: Annotated[
        float | None, option("N", "For recordings that do not state it.")
    ] = None,
    screen: Annotated[
        tuple[float, float] | None, option("W H", "The display's size in pixels, likewise.")
    ] = None,
    norms: Annotated[Path | None, option("FILE", "Score against these norms.")] = None,
    allow_mismatch: AllowMismatch = None,
    perimetry: PerimetryFiles = None,
    age_model: AgeModel = None,
    printout_order: PrintoutOrder = False,
    dicom: Annotated[bool, typer.Option("--dicom", help="Also write reports as DICOM.")] = False,
    dicom_reference: Annotated[
        Path | None, option("FILE", "A DICOM file to take the patient and study from.")
    ] = None,
    paper: PaperOption = Paper.A4,
    pages: PagesOption = Pages.clinic,
    jobs: Annotated[int, option("N", "Visits to run side by side.", min=1)] = 1,
    scheduler: Annotated[str | None, option("ADDRESS", "Run visits on this Dask cluster.")] = None,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="List what was found and every problem; write nothing."),
    ] = False,
) -> None:
    """Turn a BIDS study into a visual-field report for each visit."""
    from vfcortex.cli.runner.assess import carry_out
    from vfcortex.cli.runner.assessment import prepare
    from vfcortex.cli.runner.index import INDEX
    from vfcortex.cli.runner.visits import Reporting
    from vfcortex.measuring.settings import Settings

    settings = Settings(
        fmriprep_dir=fmriprep_dir,
        fs_subjects_dir=fs_subjects_dir,
        tasks=task or (),
        exclude=exclude or (),
        eyes=eye or (),
        space=space,
        betas=betas,
        conditions=conditions,
        mapping=mapping.value,
        calibration=calibration.value,
        maps=maps,
        maps_convention=maps_convention,
        v1_label=v1_label,
        stimulus_radius=stimulus_radius,
        hrf=hrf,
        high_pass=_high_pass(high_pass),
        gaze=gaze,
        pixels_per_degree=pixels_per_degree,
        screen=screen,
    )
    how = Reporting(
        bids_dir,
        norms=norms,
        allow_mismatch=allow_mismatch or (),
        age_model=age_model,
        dicom_reference=dicom_reference,
        dicom=dicom,
        paper=paper.value,
        pages=pages.value,
        printout_order=printout_order,
    )
    problems: list[InputError] = []
    assessment = prepare(
        how,
        out_dir,
        level and level.value,
        participants=participant_label or (),
        sessions=session_label or (),
        settings=settings,
        perimetry=perimetry or (),
        problems=problems if dry_run else None,
    )
    if dry_run:
        _print_dry_run(assessment, problems)
        return
    for line in assessment.account.lines():
        print(line)
    outcomes, controls = carry_out(assessment, jobs, scheduler)
    if controls:
        print(controls)
    reports = [outcome for outcome in outcomes if outcome.report]
    for outcome in reports[:_MOST_LINES]:
        print(f"{short(outcome.report)}{' (unchanged)' if outcome.status == 'unchanged' else ''}")
    unchanged = sum(outcome.status == "unchanged" for outcome in reports)
    print(f"Reports in {out_dir}: {len(reports) - unchanged} written, {unchanged} up to date.")
    print(f"Open {out_dir / INDEX} to see the whole study.")
    exit_if_failed(outcomes)


def short(path: Path | None) -> str:
    """A path from the current folder, if it is below that."""
    return str(path.relative_to(Path.cwd()) if path and path.is_relative_to(Path.cwd()) else path)


def exit_if_failed(outcomes: Sequence["Outcome"]) -> None:
    failed = [outcome for outcome in outcomes if outcome.status == "failed"]
    for outcome in failed:
        print(f"error: {outcome.name} failed: {outcome.message}", file=sys.stderr)
    if failed:
        raise typer.Exit(1)


def _print_dry_run(assessment: "Assessment", problems: list[InputError]) -> None:
    from vfcortex.cli.runner.dry_run import dry_run

    for line in dry_run(assessment, problems):
        print(line)
    if problems:
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.command()(assess)
