"""The page of each area's sensitivity to the contrast and the coherence of moving dots."""

from typing import Any

import numpy as np
import pandas as pd

from vfcortex.measurement import Measurement
from vfcortex.reports.kit import scales, wording
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.measures import with_interval
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import MUTED, ORANGE
from vfcortex.reports.kit.plot import Axes, Style, legend
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import MISSING, number, probability
from vfcortex.reports.visit.facts import unreliable_eyes

_MEASURED = Style(width=0)
_UNCLEAR = Style(MUTED, width=0, hollow=True)
_PUBLISHED = Style(ORANGE, "diamond", width=0)
_FEATURES = ("contrast", "coherence")
_PLOT_HEIGHT = 112


def draw(document: Document, measurement: Measurement) -> None:
    """Add the page, if the visit has a ``motion`` table."""
    table = measurement.tables.get("motion")
    if table is None or table.empty:
        return
    flow = Flow(
        document,
        "Sensitivity to motion",
        "Contrast and coherence of moving dots, by area",
        follow=True,
    )
    flow.paragraph(
        "Each area's most responsive vertices are averaged and fitted with the model of Birman and "
        "Gardner (2018). Sensitivities are in % signal change for a 500 ms trial. The means of "
        "their 11 healthy observers, on another scanner, are a guide and not norms. p is from "
        "shuffling the conditions: where it is above 0.05, neither contrast nor coherence was "
        "shown to matter. Held-out r² needs a long scan."
    )
    entries = [
        ("Measured, 95% interval", _MEASURED),
        ("No effect shown", _UNCLEAR),
        ("Published mean", _PUBLISHED),
    ]
    legend(*flow.take(11, gap=2), entries)
    header = [
        "Area",
        "Vertices",
        "Contrast",
        "Coherence",
        "Onset",
        "Duration δ",
        "Held-out r²",
        "p",
    ]
    unreliable = unreliable_eyes(measurement)
    for eye, areas in table.groupby("eye"):
        flow.heading(wording.eye_heading(eye, unreliable.get(eye, "")), keep=_PLOT_HEIGHT)
        if eye in unreliable:
            flow.paragraph(wording.sentence(unreliable[eye]))
        if areas["delta"].isna().all():
            flow.paragraph(
                "All trials had one duration, whose effect cannot be removed. After trials longer "
                "than 500 ms, even healthy values lie below the published means.",
                bold=True,
            )
        page, box = flow.take(_PLOT_HEIGHT, gap=2)
        for feature, cell in zip(_FEATURES, box.columns(2, 14), strict=True):
            _plot(page, cell, areas, feature)
        flow.table(Table(header, [_cells(row) for row in areas.to_dict("records")], size=7))


def _plot(page: Page, box: Box, areas: pd.DataFrame, feature: str) -> None:
    name = f"{feature}_sensitivity"
    value, low, high = (areas[name + end] for end in ("", "_low", "_high"))
    published, at = areas[f"published_{name}"], np.arange(len(areas))
    y = scales.linear(0, value, low, high, published, label="% signal change")
    title = f"{feature.capitalize()} sensitivity"
    axes = Axes(page, box, scales.categories(list(areas["area"])), y, title=title)
    axes.rule(y=0)
    axes.points(at + 0.14, published, _PUBLISHED)
    axes.error_bars(at - 0.08, low, high)
    axes.points(at - 0.08, value.where(areas["modulated"]), _MEASURED)
    axes.points(at - 0.08, value.mask(areas["modulated"]), _UNCLEAR)


def _cells(row: dict[str, Any]) -> list[object]:
    def interval(name: str) -> str:
        return with_interval(*(row[name + end] for end in ("", "_low", "_high")))

    # Choosing the most responsive vertices makes an onset response out of noise alone.
    timing = [number(row[name], 2) if row["modulated"] else MISSING for name in ("onset", "delta")]
    return [
        row["area"],
        row["n_voxels"],
        *(interval(f"{feature}_sensitivity") for feature in _FEATURES),
        *timing,
        number(row["cv_r2"], 2),
        probability(row["p"]),
    ]
