"""``vfcortex observer``: a model observer's contrast sensitivity, and what eye movements cost."""

from pathlib import Path
from typing import Annotated

import typer


def observer(
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="The table to write. Its plot goes beside it, ending in .pdf.",
        ),
    ],
    spatial_frequency: Annotated[
        list[float] | None,
        typer.Option(
            metavar="CPD",
            help="Cycles per degree; repeat for several. By default, 11 from 0.3 to 50.",
        ),
    ] = None,
    pupil: Annotated[float, typer.Option(metavar="MM", help="Pupil diameter, 2 to 6.")] = 2.0,
    luminance: Annotated[
        float, typer.Option(metavar="CD_M2", help="The screen's mean luminance.")
    ] = 34.0,
    cones: Annotated[
        str, typer.Option(metavar="peripheral|foveal", help="Whose phototransduction to use.")
    ] = "peripheral",
    gaze: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A gaze recording. Its movements replace modelled drift, and the contrast "
            "that they remove from a scan's gratings is predicted.",
        ),
    ] = None,
    eye: Annotated[
        str | None, typer.Option(metavar="OD|OS", help="Which eye of a binocular recording.")
    ] = None,
    pixels_per_degree: Annotated[
        float | None, typer.Option(help="For a recording in pixels that does not give its scale.")
    ] = None,
) -> None:
    """Model contrast sensitivity after each stage of early vision.

    The stages add up: an ideal observer of cone excitations, a learnt template, photocurrent, an
    energy observer, and eye movements. The result is a model's prediction, not a measurement.
    """
    from vfcortex.errors import InputError
    from vfcortex.io.stored.outputs import check_not_input
    from vfcortex.io.stored.results import write_result
    from vfcortex.io.stored.sidecar import describe
    from vfcortex.observer import csf, smear
    from vfcortex.reports.study.observer import render_observer

    table_path = output.with_suffix(".tsv") if output.suffix.lower() == ".pdf" else output
    check_not_input(table_path, [])
    recording = None
    if gaze is not None:
        from vfcortex.io.gaze.recording import read_gaze

        if gaze.resolve().with_suffix("") == table_path.resolve().with_suffix(""):
            raise InputError(output, "would replace the recording or its sidecar", "Rename it")
        recording = read_gaze(gaze, eye=eye, pixels_per_degree=pixels_per_degree)

    frequencies = spatial_frequency or csf.FREQUENCIES
    try:
        table = csf.contrast_sensitivity(
            frequencies, pupil=pupil, luminance=luminance, cones=cones, gaze=recording
        )
    except InputError as error:
        if gaze is None or error.source != "gaze":
            raise
        raise InputError(gaze, error.cause, error.remedy) from error
    shown = table.pivot(index="spatial_frequency", columns="stage", values="sensitivity")
    shown = shown[list(csf.STAGES)]
    if recording is not None:
        loss = smear.gaze_loss(recording, frequencies, pupil=pupil, luminance=luminance)
        loss = loss.drop(columns="eye")
        table = table.merge(loss.assign(stage="drift"), how="left")
        shown = shown.join(loss.set_index("spatial_frequency"))

    settings = {"pupil_mm": pupil, "luminance_cd_m2": luminance, "cones": cones}
    sidecar = describe("observer", settings=settings, inputs=[gaze] if gaze else [])
    write_result(table_path, table, "observer", sidecar)
    plot = render_observer(
        table,
        table_path.with_suffix(".pdf"),
        conditions=f"{pupil:g} mm pupil · {luminance:g} cd/m² · {cones} cones",
        recording=gaze.name if gaze else None,
    )
    shown = shown.rename_axis(index="cpd", columns=None).rename(index="{:g}".format).reset_index()
    print("A model's prediction of contrast sensitivity, not a measurement:")
    print(shown.to_string(index=False, float_format="{:.2f}".format))
    print(f"Wrote {table_path} and {plot}")


def register(app: typer.Typer) -> None:
    app.command()(observer)
