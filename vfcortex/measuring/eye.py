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
from vfcortex.measuring.loading import load_scan
from vfcortex.measuring.results import Results
from vfcortex.measuring.run_checks import CopyFinder, check_runs
from vfcortex.measuring.scans import Scan
from vfcortex.measuring.slopes import measure_slopes
from vfcortex.measuring.tuning_sectors import measure_tuning
from vfcortex.measuring.volume_checks import check_bold_alignment
from vfcortex.models.design import Run
from vfcortex.models.glm.hrf import NAMED, Hrf


def _choose_hrf(cortex: Cortex, runs: Sequence[Run], chosen: Array) -> Hrf:
    settings = cortex.visit.settings
    if str(settings.hrf) in NAMED:
        return NAMED[str(settings.hrf)]  # and spare the time that importing the fitters takes

    from vfcortex.fitting import choose_hrf

    runs = [replace(run, bold=run.bold[chosen]) for run in runs]
    return choose_hrf(settings.hrf, runs, high_pass=settings.high_pass)


def measure_gratings(
    scans: Sequence[Scan],
    cortex: Cortex,
    positions: pd.DataFrame,
    eye: str,
    radius: float,
    copies: CopyFinder,
) -> Results:
    """Slopes, tuning metrics and the checks on the images, from runs of gratings.

    ``positions`` has a row for each of the cortex's vertices, and ``radius`` is in degrees.
    """
    high_pass = cortex.visit.settings.high_pass
    loaded = [load_scan(scan, cortex, eye) for scan in track(scans, f"Reading {eye} runs")]
    checks = [copies.check(item) for item in loaded]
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
    results = slopes + measure_tuning(runs, positions, sectors, hrf, high_pass)
    maps = {name: np.where(lost, np.nan, values) for name, values in results.maps.items()}
    checks += check_bold_alignment(loaded, cortex, radius)
    evidence = Results(
        maps=maps | {"dropout": lost.astype(float)},
        checks=checks,
        quality={"left_out": int(missing.sum())},
    )
    return results + evidence + check_runs(loaded, v1, sectors, hrf, high_pass)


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
