"""The model observer's page: contrast sensitivity after each stage."""

from pathlib import Path

import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.reports.kit import scales
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.plot import Axes, legend, series
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import number

_STAGES = {
    "ideal": "Ideal observer",
    "template": "+ learnt template",
    "photocurrent": "+ photocurrent",
    "energy": "+ energy observer",
    "drift": "+ eye movements",
}


def render_observer(
    table: pd.DataFrame, path: StrPath, *, conditions: str = "", recording: str | None = None
) -> Path:
    """Plot and tabulate what `contrast_sensitivity` returned, as a PDF.

    Parameters
    ----------
    table
        ``spatial_frequency stage sensitivity``, and optionally ``contrast_retained`` and
        ``predicted_loss_db`` in the rows of the last stage.
    path
        The PDF to write.
    conditions
        The pupil and luminance, in words.
    recording
        The name of the gaze recording, if one took the place of modelled drift.
    """
    curves = table.pivot(index="spatial_frequency", columns="stage", values="sensitivity")
    curves = curves[list(_STAGES)]
    document = Document("Model observer", subject="A model's prediction, not a measurement")
    flow = Flow(document, "Contrast sensitivity after each stage", conditions)
    _plot(flow, curves)
    movements = f"those recorded in {recording}" if recording else "modelled fixational drift"
    flow.paragraph(
        "Sensitivity is one over the contrast at which a foveal grating of 7.5 cycles, shown for "
        "100 ms, is detected 70.71% of the time. Below 1, full contrast is not enough. Each stage "
        f"adds to those before it. The eye movements are {movements}."
    )
    rows = [
        [f"{f:g}", *(number(v, 0 if v >= 100 else 2) for v in row)]
        for f, *row in curves.itertuples()
    ]
    flow.table(Table(["cpd", *_STAGES.values()], rows, align="r" * (len(_STAGES) + 1)))
    if "predicted_loss_db" in table:
        _gaze_table(flow, table[table["stage"] == "drift"])
    return document.save(path)


def _plot(flow: Flow, curves: pd.DataFrame) -> None:
    frequency = curves.index.to_numpy()
    seen = curves.where(curves > 0)
    costs = seen.shift(axis=1) / seen
    page, box = flow.take(220)
    left, right = box.columns(2, 14)
    x = scales.log(frequency, label="Spatial frequency (cpd)")
    levels = Axes(page, left, x, scales.log(1, seen.to_numpy(), label="Sensitivity"))
    ratios = Axes(page, right, x, scales.log(1, 3, costs.to_numpy(), label="Each stage divides by"))
    for index, stage in enumerate(_STAGES):
        for axes, values in ((levels, seen), (ratios, costs)):
            axes.line(frequency, values[stage].to_numpy(), series(index))
            axes.points(frequency, values[stage].to_numpy(), series(index))
    levels.rule(y=1)
    page, box = flow.take(14)
    legend(page, box, [(name, series(index)) for index, name in enumerate(_STAGES.values())])


def _gaze_table(flow: Flow, loss: pd.DataFrame) -> None:
    flow.heading("What these eye movements would remove in a scan")
    flow.paragraph(
        "For full-field gratings, against a still eye. The loss is on the scale of a slope's "
        "deviation. Time with the eye lost or shut is not counted."
    )
    rows = [
        [
            f"{row.spatial_frequency:g}",
            number(100 * row.contrast_retained, 0),
            number(row.predicted_loss_db, 2),
        ]
        for row in loss.itertuples()
    ]
    flow.table(Table(["cpd", "Contrast retained (%)", "Predicted loss (dB)"], rows, align="rrr"))
