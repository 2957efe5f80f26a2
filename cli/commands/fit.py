"""``vfcortex fit``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer


class ModelName(StrEnum):
    slope = "slope"
    ncsf = "ncsf"
    psft = "psft"
    prf = "prf"
    crf = "crf"
    motion = "motion"


class CoherenceFunction(StrEnum):
    saturating = "saturating"
    linear = "linear"


def _period(text: str) -> float | None:
    if text.lower() == "none":
        return None
    try:
        return float(text)
    except ValueError:
        raise typer.BadParameter("give seconds, or none", param_hint="--high-pass") from None


def _files(help: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="FILE", help=help, show_default=False)


def fit(
    model: Annotated[ModelName, typer.Argument(help="The model.", show_default=False)],
    bold: Annotated[
        list[Path],
        _files(
            "Time series, raw or in percent change: .npy (a row a vertex), GIFTI, MGH or NIfTI. "
            "Repeat it to fit several runs together."
        ),
    ],
    tr: Annotated[float, typer.Option(metavar="SECONDS", help="Time between volumes.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The table to write (TSV).")
    ],
    events: Annotated[
        list[Path] | None,
        _files("onset, duration, spatial_frequency and contrast. One for all runs, or one each."),
    ] = None,
    aperture: Annotated[
        list[Path] | None,
        _files("For prf: (volume, row, column), row 0 at the top. One for all runs, or one each."),
    ] = None,
    width: Annotated[
        float | None, typer.Option(metavar="DEG", help="The aperture's width, edge to edge.")
    ] = None,
    hrf: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|FILE",
            help="spm, glover, boynton, fit (to these data), or a file with one sample a TR from "
            "lag 0.  [default: spm; for motion, fit]",
        ),
    ] = None,
    high_pass: Annotated[
        str, typer.Option(metavar="SECONDS|none", help="Remove drift with a longer period.")
    ] = "128",
    prior: Annotated[
        bool, typer.Option(help="Weak priors for ncsf, psft and prf, or plain least squares.")
    ] = True,
    jobs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Threads.  [default: one a core]")
    ] = None,
    confounds: Annotated[
        list[Path] | None, _files("fMRIPrep's confounds table, one for each run.")
    ] = None,
    start_time: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="When the first volume was sampled: fMRIPrep's StartTime.  "
            "[default: 0; for prf, half a TR]",
        ),
    ] = None,
    conditions: Annotated[
        Path | None, _files("Each trial_type's spatial_frequency and contrast.")
    ] = None,
    baseline_contrast: Annotated[
        float,
        typer.Option(
            min=0, max=1, metavar="FRACTION", help="For motion: the contrast between trials."
        ),
    ] = 0.25,
    coherence: Annotated[
        CoherenceFunction, typer.Option(help="For motion: the form of the response to coherence.")
    ] = CoherenceFunction.saturating,
    interaction: Annotated[
        bool, typer.Option("--interaction", help="For motion: add contrast times coherence.")
    ] = False,
) -> None:
    """Fit a model to each vertex, and write a table with a row for each.

    \b
    slope   response against the root of contrast, at each spatial frequency
    ncsf    neural contrast sensitivity function
    psft    population spatial frequency tuning
    prf     Gaussian population receptive field
    crf     which shape the contrast response has
    motion  responses to contrast and motion coherence
    """
    period = _period(high_pass)
    if model is ModelName.prf and (not aperture or width is None or events):
        raise typer.BadParameter("prf needs --aperture and --width, and takes no --events")
    if model is not ModelName.prf and (not events or aperture):
        raise typer.BadParameter(f"{model} needs --events, and takes no --aperture")

    from vfcortex import fitting
    from vfcortex.errors import listed, warn
    from vfcortex.io.stored.outputs import check_not_input
    from vfcortex.io.stored.results import write_result
    from vfcortex.io.stored.sidecar import describe

    named = [*bold, *(events or []), *(aperture or []), *(confounds or []), conditions, hrf]
    inputs = [Path(path) for path in named if path and Path(path).is_file()]
    check_not_input(output, inputs)
    beside = {name: output.with_stem(f"{output.stem}_{name}") for name in ("areas", "fir")}
    for path in beside.values() if model is ModelName.motion else ():
        check_not_input(path, inputs)
    options: dict[str, Any] = {
        "events": events,
        "hrf": hrf,
        "high_pass": period,
        "confounds": confounds,
        "start_time": start_time,
        "conditions": conditions,
    }
    variant: dict[str, Any] = {
        "baseline_contrast": baseline_contrast,
        "coherence": coherence.value,
        "interaction": interaction,
    }
    fits = fitting.fit(
        model.value,
        bold,
        tr,
        aperture=aperture,
        width=width,
        prior=prior,
        jobs=jobs,
        **options,
        **variant,
    )
    own: dict[str, dict[str, Any]] = {
        "ncsf": {"prior": prior},
        "psft": {"prior": prior},
        "prf": {"prior": prior, "width": width},
        "motion": variant,
    }
    settings = {"model": model.value, "tr": tr, "high_pass": period, **fits.attrs}
    settings |= own.get(model, {})
    sidecar = describe("fit", settings=settings, inputs=inputs)
    declared = "fit-motion" if model is ModelName.motion else "fit"
    written = [write_result(output, fits, declared, sidecar)]
    if model is ModelName.motion and fits["r2"].notna().any():
        for name, table in fitting.motion_areas(bold, tr, **options, **variant).items():
            about = sidecar | {"Format": f"vfcortex-motion-{name}"}
            written.append(
                write_result(
                    beside[name], table, "fit-motion-fir" if name == "fir" else declared, about
                )
            )

    fitted = fits[fits["r2"].notna()]
    print(f"Fitted {model} to {len(fitted):,} of {len(fits):,} vertices. HRF: {settings['hrf']}.")
    if fitted.empty:
        warn("Every vertex is flat or has a missing value.")
    else:
        share = f"; {fitted['responsive'].mean():.0%} respond" if "responsive" in fits else ""
        print(f"Median r2 {fitted['r2'].median():.3f}{share}.")
    print(f"Wrote {listed(written)}")


def register(app: typer.Typer) -> None:
    app.command()(fit)
