"""Visits built by hand, with planted losses, for testing what a report draws."""

import math
from itertools import product

import numpy as np
import pandas as pd

from vfcortex.field import sectors
from vfcortex.measurement import Measurement

CSF = {0.5: 1.6, 1: 1.9, 3: 2.0, 6: 1.6, 12: 0.8, 18: 0.3}
NORMAL = {"slope": 2.0, "auc": 90.0, "sfp": 2.0, "psft_peak": 1.5, "responsive": 0.9}
NORMS = {"name": "Bench", "n_controls": 12, "age_range": [21, 64], "digest": "0123456789ab"}


def visit(
    lost=lambda eye, x, y: False,
    *,
    eyes=("OD", "OS"),
    frequencies=(0.3, 3.0),
    metrics=(),
    areas=("V1",),
    layouts=sectors.LAYOUTS,
    scored=True,
    radius=20.0,
    **info,
):
    """A visit that keeps a tenth of its response wherever ``lost(eye, x, y)``."""
    measures = [("slope", f) for f in frequencies] + [(metric, math.nan) for metric in metrics]
    rows, summary, verdicts = [], [], {}
    for eye, area, (metric, frequency) in product(eyes, areas, measures):
        key = {"eye": eye, "area": area, "metric": metric, "spatial_frequency": frequency}
        own = [
            key | _sector(metric, layout, name, radius, lambda x, y, eye=eye: lost(eye, x, y))
            for layout in layouts
            for name in sectors.sector_names(layout, eye)
        ]
        rows += own
        ill = any(row.get("p", 1) < 0.05 for row in own)
        verdict = {"verdict": "outside" if ill else "within"}
        indices = {"md": -5.3 * ill, "md_p": 0.003 if ill else 0.5, "psd": 1.2, "psd_p": 0.4}
        summary.append(key | verdict | indices | {"upper_lower_p": 0.3, "left_right_p": 0.015})
        verdicts[eye, area] = {"eye": eye, "area": area, "reason": "as planted"} | verdict
    table = pd.DataFrame(rows).assign(participant_id="sub-01", session_id="ses-1", mapping="atlas")
    info = {"stimulus_radius": radius, "date": "2026-03-04"} | info
    if not scored:
        raw = table.drop(columns=["expected", "deviation", "p", "pattern_deviation", "pattern_p"])
        return Measurement(raw, {}, info)
    tables = {"summary": pd.DataFrame(summary), "verdicts": pd.DataFrame(verdicts.values())}
    return Measurement(table, tables, {"norms": NORMS} | info)


def _sector(metric, layout, name, radius, lost):
    shape = sectors.shape(layout, name)
    row = {"layout": layout, "sector": name, "status": "not-stimulated"}
    if not shape.stimulated(radius):
        return row
    share = 0.1 if lost(*shape.centre) else 1.0
    deviation, p = 20 * math.log10(share), 0.5 if share == 1 else 0.001
    row |= {"status": "ok", "value": NORMAL[metric] * share, "se": 0.05, "expected": NORMAL[metric]}
    row |= {"deviation": deviation, "p": p, "pattern_deviation": deviation, "pattern_p": p}
    if (metric, layout) == ("auc", "ring"):
        row |= {f"csf_{frequency:g}": level * share for frequency, level in CSF.items()}
    return row


def changed(measurement, where, **values):
    """A copy in which the sector rows that match a query have these values."""
    table = measurement.sectors.copy()
    chosen = table.eval(where)
    for column, value in values.items():
        table[column] = pd.Series(value, table.index).where(chosen, table.get(column))
    return Measurement(table, measurement.tables, measurement.info)


def with_evidence(measurement):
    """Add every further table that the report's own pages draw."""
    table = measurement.sectors
    eyes = list(table["eye"].unique())
    slopes = table.query("metric == 'slope' and layout in ('field', 'ring') and status == 'ok'")
    responses = slopes.merge(pd.DataFrame({"contrast": [0.075, 0.422, 0.6, 1]}), how="cross")
    frequencies = slopes["spatial_frequency"].unique()

    def each(fixed, **varying):
        rows = [dict(zip(varying, values, strict=True)) for values in product(*varying.values())]
        return pd.DataFrame(rows).assign(**fixed)

    run = {"kind": "gratings", "n_volumes": 480, "tr": 1.0, "mean_fd": 0.13, "max_fd": 0.87}
    gaze = {"bcea63": 10.3, "bcea95": 31.0, "offset_x": 2.0, "offset_y": 1.0, "lost": 0.07}
    gaze |= {"sd_x": 1.08, "sd_y": 1.6, "sd_long": 1.66, "rho": 0.3, "grade": "unsteady"}
    peak = {"area": "V1", "metric": "sfp"}
    trend = each(peak | {"log_slope": -0.49}, eye=eyes, model=["linear", "inverse", "hinged"])
    bins = each(peak, eye=eyes, eccentricity=range(1, 19))
    band = each({"area": "V1"}, eye=eyes, sector=sectors.RINGS, spatial_frequency=CSF)
    median = band["spatial_frequency"].map(CSF)
    agreement = {"n_vertices": 900, "same_quadrant": 0.89, "same_ring": 0.83, "same_both": 0.75}
    tables = {
        "responses": responses.assign(beta=responses["value"] * responses["contrast"] ** 0.5),
        "runs": each(run | {"censored": 0.02, "tsnr": 71}, eye=eyes, run=["run-1", "run-2"]),
        "quality": each({"split_half": 0.91, "finding": "good"}, eye=eyes),
        "gaze": each(gaze, eye=eyes, run=["run-1", "run-2"]),
        "gaze_loss": each(
            {"contrast_retained": 0.62, "predicted_loss_db": 2.1},
            eye=eyes,
            spatial_frequency=frequencies,
        ),
        "calibration": each({"v1_area_mm2": 2700.7, "scale": 15.03}, hemi=["lh", "rh"]),
        "mapping_agreement": each(agreement | {"median_error": 0.9}, area=["V1"]),
        "vertices": _vertices(eyes, frequencies),
        "csf_band": band.assign(lower=median - 0.3, median=median, upper=median + 0.3),
        "tuning_trend": trend.assign(best=trend["model"] == "inverse", delta_aicc=3.0),
        "tuning_bins": bins.assign(peak=3 / bins["eccentricity"], inverse=3 / bins["eccentricity"]),
        "tuning_asymmetry": each(
            peak | {"difference": 0.27, "se": 0.1, "p": 0.012}, eye=eyes, comparison=["upper-lower"]
        ),
    }
    return measurement.adding(tables, input_space="fsnative GIFTI", hrf="spm", high_pass=128.0)


def _vertices(eyes, frequencies):
    """Two oblong hemispheres, of which the left does not respond."""
    along, across = (each.ravel() for each in np.meshgrid(np.arange(60.0), np.arange(-25.0, 25)))
    eccentricity = 0.75 * np.expm1(along / 15)
    half = pd.DataFrame({"flat_x": along, "flat_y": across, "eccentricity": eccentricity}).assign(
        area=np.where(abs(across) < 12, "V1", "V2"), template_eccentricity=eccentricity**0.9
    )
    names = [f"{eye}_slope_{frequency:g}" for eye in eyes for frequency in frequencies]
    halves = {"lh": 0.0, "rh": 2.0}
    return pd.concat(half.assign(hemi=h, **dict.fromkeys(names, v)) for h, v in halves.items())
