"""``vfcortex present``"""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from vfcortex.cli.commands import protocol as shared
from vfcortex.errors import warn


class Eye(StrEnum):
    OD = "OD"
    OS = "OS"
    OU = "OU"


class Mark(StrEnum):
    small = "small"
    large = "large"


def register(app: typer.Typer) -> None:
    app.command()(present)


def present(
    name: shared.NameArgument,
    bids_dir: Annotated[Path, Argument(metavar="BIDS_DIR", help="Where to write the events.")],
    site: Annotated[Path, Option(metavar="FILE", help="The file that `vfcortex site` wrote.")],
    participant_label: Annotated[str, Option(metavar="LABEL", help="With or without sub-.")],
    eye: Annotated[
        Eye, Option(case_sensitive=False, help="The open eye: OD right, OS left, OU both.")
    ],
    run: Annotated[int, Option(metavar="N", help="From 1, for each eye.")],
    session_label: Annotated[
        str | None, Option(metavar="LABEL", help="With or without ses-.")
    ] = None,
    fixation: Annotated[
        Mark, Option(help="A mark of 0.5°, or one of 2° with guide lines for low vision.")
    ] = Mark.small,
    attention_task: Annotated[
        bool, Option("--attention-task", help="The mark turns black now and then, for a press.")
    ] = False,
    spatial_frequency: shared.SpatialFrequencies = None,
    max_contrast: shared.MaxContrast = 1.0,
    radius: shared.Radius = None,
    scotoma: shared.ScotomaOption = None,
    tr: Annotated[
        float | None, Option(metavar="SECONDS", help="This scan's TR, if not the site's.")
    ] = None,
    seed: shared.Seed = 0,
    emulate_scanner: Annotated[
        bool, Option("--emulate-scanner", help="Rehearse on any display, with made-up pulses.")
    ] = False,
    stop_after: Annotated[
        float | None, Option(metavar="SECONDS", help="End the run after this much stimulus.")
    ] = None,
) -> None:
    """Show one run in the scanner, and write its events.

    It waits for the scanner's trigger, and Escape stops it. A run is never overwritten. The
    stimuli flicker: screen for photosensitive epilepsy first. It needs PsychoPy, which the extra
    `present` installs.
    """
    from vfcortex.stimulus.log import read_presentation
    from vfcortex.stimulus.presenter import run as presenter
    from vfcortex.stimulus.presenter.recording import RunName
    from vfcortex.stimulus.presenter.window import require_psychopy
    from vfcortex.stimulus.protocol import check_tr, fit_protocol
    from vfcortex.stimulus.site import read_site

    require_psychopy()
    setup = read_site(site)
    if tr is not None:
        setup = replace(setup, scanner=setup.scanner.model_copy(update={"tr": check_tr(tr)}))
    protocol = fit_protocol(
        name.value,
        setup.screen,
        radius=radius,
        scotoma=scotoma.value if scotoma else None,
        seed=seed,
        spatial_frequencies=spatial_frequency or (),
        max_contrast=max_contrast,
    )
    which = RunName(
        bids_dir=bids_dir,
        participant=participant_label.removeprefix("sub-"),
        session=None if session_label is None else session_label.removeprefix("ses-"),
        task=protocol.task,
        eye=eye.value,
        run=run,
    )
    options = presenter.Options(
        fixation=fixation.value,
        attention_task=attention_task,
        emulate_scanner=emulate_scanner,
        stop_after=stop_after,
    )
    if not presenter.present(protocol, setup, which, options, lambda m: print(m, flush=True)):
        print("Cancelled before the run began. Nothing was written.")
        return
    shown = read_presentation(which.events)
    assert shown is not None
    targets = f", {shown.missed_targets} of {shown.targets} targets missed" * attention_task
    print(
        f"{shown.seconds:.1f} s shown: {shown.stimuli} stimuli, {shown.pulses} pulses, "
        f"{shown.dropped_frames} frames dropped{targets}"
    )
    print(f"Wrote {which.events}\nName the scan {which.stem}_bold")
    for problem in shown.problems():
        warn(problem)
