"""Reading a run's time series at the cortex's vertices, in percent signal change."""

from dataclasses import dataclass, replace

import numpy as np

from vfcortex.arrays import Array
from vfcortex.measuring.cortex import Cortex
from vfcortex.measuring.scans import Scan
from vfcortex.models.design import Run, conditions, is_raw, percent_change
from vfcortex.models.glm.hrf import SPM
from vfcortex.quality.signal import dropout, empty_volumes, sample_of, temporal_snr


@dataclass(frozen=True, eq=False)
class LoadedScan:
    """A run as one eye saw it, and what its images showed as they were read.

    Attributes
    ----------
    tsnr, dropout : (vertex,)
        The temporal SNR, and whether the signal has dropped out.
    empty : (volume,)
        Volumes that hold no brain. Each has a regressor of its own, and so is not used.
    raw
        Whether the file held intensities. If not, its values were taken to be in percent.
    """

    scan: Scan
    run: Run
    tsnr: Array
    dropout: Array
    empty: Array
    raw: bool


def load_scan(scan: Scan, cortex: Cortex, eye: str | None = None) -> LoadedScan:
    """Read a run at the cortex's vertices. Stimuli shown to another eye become confounds."""
    stored = cortex.read(scan.images)[:, : scan.n_volumes]
    sample = sample_of(stored)
    empty = empty_volumes(sample)
    steady = ~empty if scan.confounds is None else scan.confounds.steady & ~empty
    raw = is_raw(sample[:, steady])
    if empty.any():
        stored[:, empty] = stored[:, steady].mean(axis=1, keepdims=True)
    bold = percent_change(stored, steady)
    tsnr = temporal_snr(bold[:, steady])
    lost = dropout(stored.mean(axis=1) if raw else None, tsnr)

    columns = [] if scan.confounds is None else [scan.confounds.regressors()]
    columns.append(np.equal.outer(np.arange(len(empty)), np.flatnonzero(empty)))
    run = Run(bold, scan.tr, scan.events, scan.aperture, None, scan.start_time)
    if scan.events is not None and len(scan.eyes) > 1:
        own = scan.events["eye"] == eye
        by = tuple(name for name in ("spatial_frequency", "contrast") if name in scan.events)
        for _, others in scan.events[~own].groupby("eye"):
            columns.append(conditions(replace(run, events=others), SPM, by)[1])
        run = replace(run, events=scan.events[own])
    run = replace(run, confounds=np.column_stack(columns).astype(float))
    return LoadedScan(scan, run, tsnr, lost, empty, raw)
