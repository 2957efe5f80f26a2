"""The page that shows whether √C describes each ring of V1."""

from typing import Any

import numpy as np
import pandas as pd

from vfcortex.errors import listed
from vfcortex.field.sectors import RINGS
from vfcortex.measurement import Measurement
from vfcortex.models.shapes import curve
from vfcortex.reports.kit import scales, wording
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import BLUE, INK, MUTED, RED
from vfcortex.reports.kit.plot import Axes, Style, legend
from vfcortex.reports.kit.text import number, probability
from vfcortex.reports.visit.facts import unreliable_eyes

_MEASURED = Style(width=0, size=3)
_ROOT = Style(BLUE, None)
_BETTER = Style(RED, None, (3, 1.5))
_CONTRASTS = np.linspace(0, 1, 41) ** 2
_ROW_HEIGHT = 116


def findings(measurement: Measurement) -> list[str]:
    """One sentence for the first page, if √C fails anywhere in a reliable eye."""
    table = measurement.tables.get("shape")
    if table is None or table.empty:
        return []
    departs = (table["finding"] == "departs") & ~table["eye"].isin(unreliable_eyes(measurement))
    if not departs.any():
        return []
    places = [
        f"{eye} {listed([f'{ring}°' for ring in rings['sector']])} at {frequency:g} cpd"
        for (eye, frequency), rings in table[departs].groupby(["eye", "spatial_frequency"])
    ]
    return [
        f"V1's response does not follow √C ({'; '.join(places)}), so dB there do not stand for "
        "an equivalent loss of contrast."
    ]


def draw(document: Document, measurement: Measurement) -> None:
    """Add the page, if the visit has a ``shape`` table."""
    table, responses = (measurement.tables.get(name) for name in ("shape", "responses"))
    if table is None or table.empty or responses is None:
        return
    responses = responses[(responses["area"] == "V1") & (responses["layout"] == "ring")]
    flow = Flow(document, "Shape of the contrast response", "V1, ring by ring", follow=True)
    flow.paragraph(
        "Every slope assumes that the response grows as the square root of contrast (√C). A ring "
        "departs from it if the misfit is over 5% of the slope and beyond chance (p < 0.05, "
        "allowing for all rings tested). With few contrasts or noisy data, a departure can be "
        "missed. A departure alone is not a sign of disease."
    )
    unreliable = unreliable_eyes(measurement)
    sound = [rows[~rows["eye"].isin(unreliable)] for rows in (table, responses)]
    if not sound[0].empty:
        _plots(flow, *sound)
    for eye in sorted(unreliable.keys() & set(table["eye"])):
        flow.heading(wording.eye_heading(eye, unreliable[eye]), keep=25)
        flow.paragraph(f"{wording.sentence(unreliable[eye])} No shape is drawn or judged.")


def _plots(flow: Flow, table: pd.DataFrame, responses: pd.DataFrame) -> None:
    entries = [("Measured, ± 1 SE", _MEASURED), ("√C", _ROOT), ("A better shape", _BETTER)]
    legend(*flow.take(11, gap=2), entries)
    # One scale for the page, so that a blind ring's noise is not magnified into a response.
    beta, se = responses["beta"], responses["se"]
    y = scales.linear(0, beta - se, beta + se, table["slope"])
    for (eye, frequency), rings in table.groupby(["eye", "spatial_frequency"]):
        flow.heading(f"{wording.EYE_NAMES[eye]}, {frequency:g} cpd", keep=_ROW_HEIGHT)
        shown = responses[(responses["eye"] == eye) & (responses["spatial_frequency"] == frequency)]
        _row(*flow.take(_ROW_HEIGHT, gap=2), y, rings, shown)


def _row(
    page: Page, box: Box, y: scales.Scale, rings: pd.DataFrame, responses: pd.DataFrame
) -> None:
    """A plot for each ring, with its finding below."""
    x = scales.linear(0, 105, label="Contrast (%)", ticks=(0, 50, 100))
    side, plots = box.cut_left(9)
    style: dict[str, Any] = {"size": 7, "colour": MUTED, "align": "centre", "upright": True}
    page.label(side.x + 4, side.y + 43, "% signal change", **style)
    rows = {row.sector: row for row in rings.itertuples()}
    for ring, cell in zip(RINGS, plots.columns(len(RINGS), 2), strict=True):
        caption, cell = cell.cut_bottom(19)
        if ring not in rows:
            page.text(
                cell, f"{ring}°: not tested", size=7, colour=MUTED, align="centre", valign="middle"
            )
            continue
        row, measured = rows[ring], responses[responses["sector"] == ring]
        axes = Axes(page, cell, x, y, title=f"{ring}°")
        departs = row.finding == "departs"
        if row.finding != "no-response":
            axes.line(100 * _CONTRASTS, row.slope * np.sqrt(_CONTRASTS), _ROOT)
        if departs and row.best != "sqrt":
            fitted = (np.array(float(value)) for value in (row.amplitude, row.exponent, row.c50))
            axes.line(100 * _CONTRASTS, curve(_CONTRASTS, *fitted), _BETTER)
        at, beta, se = 100 * measured["contrast"], measured["beta"], measured["se"]
        axes.error_bars(at, beta - se, beta + se)
        axes.points(at, beta, _MEASURED)
        colour = RED if departs else INK
        page.text(caption, _finding(row), size=6.5, bold=departs, colour=colour, align="centre")


def _finding(row: Any) -> str:
    if row.finding == "no-response":
        return "No clear response"
    misfit = f"Misfit {number(100 * row.misfit, 0)}%"
    if row.finding != "departs":
        return f"{'√C fits' if row.finding == 'fits' else 'Too noisy to tell'}\n{misfit}"
    better = {
        "sqrt": "Departs",
        "linear": "Departs: linear",
        "power": f"Departs: power {number(row.exponent, 2)}",
        "naka-rushton": "Departs: saturates",
    }[row.best]
    p = probability(row.p_adjusted)
    return f"{better}\n{misfit}, p {p if p.startswith('<') else f'= {p}'}"
