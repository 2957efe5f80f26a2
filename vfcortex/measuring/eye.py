"""Everything that is measured from one eye's runs."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError, listed
from vfcortex.feedback import track
from vfcortex.field.summarise import partition
from vfcortex.io.bids.inheritance import number_field
from vfcortex.mapping.template import wang_areas
from vfcortex.measuring.cortex import Cortex
from vfcortex.measuring.curves import measure_curves
from vfcortex.measuring.loading import LoadedScan, load_scan
from vfcortex.measuring.scans import Scan
from vfcortex.measuring.slopes import Results, measure_slopes
from vfcortex.models.design import Run
from vfcortex.models.glm.hrf import NAMED, Hrf
from vfcortex.quality.response import split_half, timing_offset


def _run_row(loaded: LoadedScan, v1: Array, hrf: Hrf, high_pass: float | None) -> dict[str, object]:
    scan, good = loaded.scan, v1 & ~loaded.dropout
    confounds = scan.confounds
    return {
        "run": scan.files.name,
        "task": scan.task,
        "kind": scan.kind,
        "n_volumes": scan.n_volumes,
        "tr": scan.tr,
        "mean_fd": confounds.displacement[1:].mean() if confounds else np.nan,
        "max_fd": confounds.displacement.max() if confounds else np.nan,
        "censored": confounds.censored.mean() if confounds else np.nan,
        "tsnr": np.median(loaded.tsnr[good]) if good.any() else np.nan,
        "split_half": split_half(loaded.run, good, hrf, high_pass),
        "timing_offset": timing_offset(loaded.run, good, hrf, high_pass) or np.nan,
        "hrf": hrf.name,
    }


def _choose_hrf(cortex: Cortex, runs: Sequence[Run], chosen: Array) -> Hrf:
    settings = cortex.visit.settings
    if str(settings.hrf) in NAMED:
        return NAMED[str(settings.hrf)]  # and spare the time that importing the fitters takes

    from vfcortex.fitting import choose_hrf

    runs = [replace(run, bold=run.bold[chosen]) for run in runs]
    return choose_hrf(settings.hrf, runs, high_pass=settings.high_pass)


def measure_gratings(
    scans: Sequence[Scan], cortex: Cortex, positions: pd.DataFrame, eye: str, radius: float
) -> Results:
    """Slopes, tuning metrics and run quality, from runs of gratings."""
    high_pass = cortex.visit.settings.high_pass
    loaded = [load_scan(scan, cortex, eye) for scan in track(scans, f"Reading {eye} runs")]
    missing = np.any([np.isnan(item.run.bold[:, 0]) for item in loaded], axis=0)
    lost = np.any([item.dropout for item in loaded], axis=0)
    sectors = partition(positions, ~lost, eye, radius)
    v1 = ((positions["area"] == "V1") & (positions["eccentricity"] <= radius)).to_numpy()
    runs = [item.run for item in loaded]
    hrf = _choose_hrf(cortex, runs, v1 & ~lost)
    tasks = defaultdict(list)
    for item in loaded:
        tasks[item.scan.task].append(item.run)
    try:
        slopes = measure_slopes(tasks, sectors, hrf, high_pass)
    except InputError as error:
        files = listed(sorted({str(scan.files.events) for scan in scans}))
        raise InputError(files, error.cause, error.remedy) from error
    curves = measure_curves(runs, positions, sectors, hrf, high_pass)
    maps = {name: np.where(lost, np.nan, m) for name, m in (slopes.maps | curves.maps).items()}
    tables = slopes.tables | {
        "runs": pd.DataFrame([_run_row(item, v1, hrf, high_pass) for item in loaded]),
        "quality": pd.DataFrame({"left_out": [int(missing.sum())]}),
    }
    method = {
        "hrf": "fit" if str(cortex.visit.settings.hrf).lower() == "fit" else hrf.identity,
        "high_pass": "none" if high_pass is None else f"{high_pass:g}",
        "space": ", ".join(sorted({scan.images.space for scan in scans})),
    }
    rows = [table.assign(**method) for table in slopes.rows + curves.rows]
    return Results(rows, maps | {"dropout": lost.astype(float)}, tables)


def measure_motion(scans: Sequence[Scan], cortex: Cortex, eye: str) -> pd.DataFrame:
    """Contrast and coherence sensitivity in each of the Wang atlas's areas."""
    from vfcortex.measuring.motion import motion_table

    meshes = cortex.atlas.hemispheres
    labels = pd.concat([wang_areas(h, mesh.sphere).assign(hemi=h) for h, mesh in meshes.items()])
    wider = Cortex(cortex.visit, cortex.atlas, labels, cortex.session)
    runs = [load_scan(scan, wider, eye).run for scan in track(scans, f"Reading {eye} motion runs")]
    high_pass = cortex.visit.settings.high_pass
    stated = number_field(scans[0].fields, "BaselineContrast", scans[0].files.raw)
    return motion_table(
        runs,
        labels["area"].to_numpy(str),
        eye=eye,
        high_pass=high_pass,
        **({} if stated is None else {"baseline_contrast": stated}),
    )
