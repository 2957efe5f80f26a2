"""How preferred spatial frequency varies over the visual field (Aghajari, Vinke and Ling 2020).

Neighbouring vertices share voxels, so every statistic here rests on the means of eccentricity
bins, never on the number of vertices.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.field.coordinates import EYES
from vfcortex.field.schema import AREAS
from vfcortex.field.sectors import DEFAULT_RADIUS, RING_EDGES, WEDGES
from vfcortex.normative.group.linear import contrast

METRICS = ("psft_peak", "sfp")
# Equally wide in eccentricity, over the range that responds.
N_BINS = 10
# A bin with fewer vertices may be a single voxel.
MIN_VERTICES = 3
# A t test over fewer bins has at most one degree of freedom.
MIN_PAIRED_BINS = 3
# The hinged line has four parameters with its variance, and AICc needs two more points than that.
MIN_BINS = 6
COMPARISONS = {
    "horizontal-vertical": (("left", "right"), ("upper", "lower")),
    "upper-lower": (("upper",), ("lower",)),
    "right-left": (("right",), ("left",)),
}


def tuning_tables(
    vertices: pd.DataFrame, *, radius: float = DEFAULT_RADIUS
) -> dict[str, pd.DataFrame]:
    """Summarise each eye's and area's ``psft_peak`` and ``sfp`` maps, out to ``radius`` degrees.

    Parameters
    ----------
    vertices
        ``area``, ``eccentricity`` and ``polar_angle`` in degrees, and peaks in cpd under names
        such as ``OD_sfp``.

    Returns
    -------
    dict
        ``tuning_bins``, ``tuning_trend`` and ``tuning_asymmetry``, as far as the maps allow.
    """
    parts: dict[str, list[pd.DataFrame]] = {}
    for keys, points in _maps(vertices, radius):
        bins = _bin_means(points)
        curves, trend = compare_trends(bins["eccentricity"].to_numpy(), bins["peak"].to_numpy())
        found = {"bins": bins.assign(**curves), "trend": trend, "asymmetry": _asymmetries(points)}
        for name, table in found.items():
            if len(table):
                keyed = table.assign(**keys)[[*keys, *table.columns]]
                parts.setdefault(f"tuning_{name}", []).append(keyed)
    return {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}


def _maps(vertices: pd.DataFrame, radius: float) -> Iterator[tuple[dict[str, str], pd.DataFrame]]:
    """Each map's keys, and its vertices with their ``bin`` and their index in `WEDGES`."""
    for eye, area, metric in product(EYES, AREAS, METRICS):
        if f"{eye}_{metric}" not in vertices:
            continue
        points = vertices[["eccentricity", "polar_angle"]].assign(peak=vertices[f"{eye}_{metric}"])
        inside = points["eccentricity"].between(RING_EDGES[0], radius) & (points["peak"] > 0)
        points = points[inside & (vertices["area"] == area)].dropna()
        if len(points):
            quarter_turns = (points["polar_angle"] - WEDGES["right"]) % 360 // 90
            yield (
                {"eye": eye, "area": area, "metric": metric},
                points.assign(
                    bin=pd.cut(points["eccentricity"], N_BINS, labels=False),
                    wedge=quarter_turns.astype(int) % 4,
                ),
            )


def _bin_means(points: pd.DataFrame) -> pd.DataFrame:
    bins = points.groupby("bin").agg(
        eccentricity=("eccentricity", "mean"), peak=("peak", "mean"), n_vertices=("peak", "size")
    )
    return bins[bins["n_vertices"] >= MIN_VERTICES]


def compare_trends(eccentricity: Array, peak: Array) -> tuple[dict[str, Array], pd.DataFrame]:
    """Fit peak (cpd) against eccentricity e (degrees) in three ways, and compare them by AICc.

    linear is ``a·e + b``; inverse is ``a/e + b``; hinged is ``b + c·max(0, e − a)``.

    Returns
    -------
    curves
        Each model's fitted values; NaN with under `MIN_BINS` points.
    table
        A row a model, with the line of log peak on log eccentricity repeated on each.
    """
    n = len(peak)
    if n < MIN_BINS:
        return {
            name: np.full(n, np.nan) for name in ("linear", "inverse", "hinged")
        }, pd.DataFrame()
    lines = {"linear": _line(eccentricity, peak), "inverse": _line(1 / eccentricity, peak)}
    fits = {name: (curve, {"a": a, "b": b}) for name, (curve, a, b) in lines.items()}
    fits["hinged"] = _hinged(eccentricity, peak)
    rows = []
    for name, (curve, coefficients) in fits.items():
        k = len(coefficients) + 1
        # The floor makes exact fits tie, so that the simplest wins.
        variance = max(np.mean((peak - curve) ** 2), 1e-20)
        aicc = n * np.log(variance) + 2 * k + 2 * k * (k + 1) / (n - k - 1)
        rows.append({"model": name, "c": np.nan, **coefficients, "aicc": aicc})
    table = pd.DataFrame(rows, columns=["model", "a", "b", "c", "aicc"])
    _, slope, intercept = _line(np.log(eccentricity), np.log(peak))
    return {name: curve for name, (curve, _) in fits.items()}, table.assign(
        delta_aicc=table["aicc"] - table["aicc"].min(),
        best=table.index == table["aicc"].idxmin(),
        n_bins=n,
        log_slope=slope,
        peak_at_1deg=np.exp(intercept),
    )


def _line(x: Array, y: Array) -> tuple[Array, float, float]:
    slope, intercept = np.linalg.lstsq(np.column_stack([x, np.ones(len(x))]), y)[0]
    return slope * x + intercept, slope, intercept


def _hinged(x: Array, y: Array) -> tuple[Array, dict[str, float]]:
    """The best knee lies on a point, or where a level before it meets a line after it."""
    order = np.sort(x)
    knees = list(order[:-1])
    for last_level in order[:-2]:
        _, slope, intercept = _line(x[x > last_level], y[x > last_level])
        if slope != 0:
            knee = (y[x <= last_level].mean() - intercept) / slope
            knees.append(np.clip(knee, order[0], order[-2]))
    lines = {knee: _line(np.maximum(0, x - knee), y) for knee in knees}
    knee = min(lines, key=lambda knee: np.sum((y - lines[knee][0]) ** 2))
    curve, slope, level = lines[knee]
    return curve, {"a": knee, "b": level, "c": slope}


def _asymmetries(points: pd.DataFrame) -> pd.DataFrame:
    """One-sample t tests, over eccentricity bins, of the difference between wedges, in cpd."""
    bins, peak, wedge = (points[name].to_numpy() for name in ("bin", "peak", "wedge"))

    def means(wedges: tuple[str, ...]) -> Array:
        inside = np.isin(wedge, [list(WEDGES).index(name) for name in wedges])
        count = np.bincount(bins[inside], minlength=N_BINS)
        total = np.bincount(bins[inside], peak[inside], N_BINS)
        return np.asarray(total / np.where(count >= MIN_VERTICES, count, np.nan))

    rows = []
    for name, (first, second) in COMPARISONS.items():
        differences = means(first) - means(second)
        differences = differences[np.isfinite(differences)]
        if len(differences) >= MIN_PAIRED_BINS:
            test = contrast(differences)
            row = {"comparison": name, "difference": test["estimate"], "se": test.get("se", 0.0)}
            row |= {"t": test.get("t", np.nan), "df": test["df"], "p": test["p"]}
            rows.append(row | {"n_bins": len(differences)})
    return pd.DataFrame(rows)
