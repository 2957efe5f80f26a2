"""Fixation: each run's ellipse and grade, and the loss that a model predicts from it."""

import math

import numpy as np

from vfcortex.arrays import Array
from vfcortex.quality.fixation import GRADES
from vfcortex.reports.kit import scales, wording
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import MUTED
from vfcortex.reports.kit.plot import Axes, legend, series
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import number
from vfcortex.reports.visit.data import Row, VisitView

# 95% of a two-dimensional normal distribution lies within this many standard deviations.
_REACH = math.sqrt(-2 * math.log(0.05))
_PLOT = 120.0  # points
_KEY = 22.0  # points
_ORDER = {grade: rank for rank, grade in enumerate([*GRADES, "lost"])}


def in_brief(visit: VisitView, eye: str) -> str:
    """The grade of an eye's least steady run."""
    runs = visit.records("gaze", eye=eye)
    if not runs:
        return "fixation not recorded"
    worst = max(runs, key=lambda run: _ORDER.get(str(run.get("grade")), -1))
    return f"fixation {_grade(worst)}"


def _grade(run: Row) -> str:
    return str(run.get("grade", "not graded")).replace("-", " ")


def draw(flow: Flow, visit: VisitView) -> None:
    """Add the fixation and prediction sections, if gaze was recorded."""
    if runs := visit.records("gaze"):
        _fixation(flow, runs)
    if visit.records("gaze_loss"):
        _prediction(flow, visit)


def _fixation(flow: Flow, runs: list[Row]) -> None:
    rows = [
        [
            _label(run),
            *(number(run.get(name)) for name in ("bcea63", "bcea95", "sd_long")),
            ", ".join(number(run.get(name), signed=True) for name in ("offset_x", "offset_y")),
            wording.percent(run.get("lost")),
            _grade(run),
        ]
        for run in runs
    ]
    header = ["Run", "BCEA 63%,\ndeg²", "BCEA 95%,\ndeg²", "Long axis\nSD, °", "Offset x, y, °"]
    header += ["Eye lost", "Grade"]
    table = Table(header, rows, align="lrrrrrl", size=7)
    height = table.height(flow.free.width - _PLOT - 12)
    beside = height <= 2 * _PLOT
    flow.heading("Fixation", keep=max(_PLOT + _KEY, height * beside))
    page, box = flow.take(max(_PLOT + _KEY, height * beside), gap=4)
    picture, rest = box.cut_left(_PLOT, 12)
    _ellipses(page, picture, runs)
    if beside:
        table.draw(page, rest)
    else:
        flow.table(table)
    limits = (f"{name} up to {most:g}" for name, most in GRADES.items() if math.isfinite(most))
    flow.paragraph(
        "Each ellipse holds 95% of one run's gaze, and its area (BCEA) sets the grade: "
        f"{wording.in_words(limits)} deg². A thin ellipse is graded as if half as wide as it is "
        "long. Time with the eye lost or shut can mimic a blind field.",
        size=7,
        colour=MUTED,
    )


def _label(run: Row) -> str:
    """The eye, and the parts of the run's name that tell it from that eye's others."""
    parts = str(run.get("run", "")).split("_")
    own = [part for part in parts if not part.startswith(("sub-", "ses-", "acq-O"))]
    return wording.joined([run.get("eye"), *own], " ")


def _ellipses(page: Page, box: Box, runs: list[Row]) -> None:
    eyes = sorted({run.get("eye", "OU") for run in runs}, key=lambda eye: (eye != "OS", eye))
    outlines = [_outline(run) for run in runs]
    reach = np.nanmax(np.abs([2, *np.ravel(outlines)]))
    x, y = (scales.linear(-reach, reach, label=name) for name in ("Right, °", "Up, °"))
    plot, key = box.cut_top(_PLOT)
    axes = Axes(page, plot, x, y, square=True)
    axes.rule(x=0)
    axes.rule(y=0)
    for run, (across, up) in zip(runs, outlines, strict=True):
        axes.line(across, up, series(eyes.index(run.get("eye", "OU")), marker=False))
    names = [(eye, series(index, marker=False)) for index, eye in enumerate(eyes)]
    legend(page, key.cut_left(20)[1], names, size=6.5)


def _outline(run: Row) -> Array:
    names = ("offset_x", "offset_y", "sd_x", "sd_y", "rho")
    x, y, sd_x, sd_y, rho = (run.get(name, np.nan) for name in names)
    turn = np.linspace(0, 2 * np.pi, 49)
    lag = np.arccos(np.clip(rho, -1, 1))
    return np.array([x + _REACH * sd_x * np.cos(turn), y + _REACH * sd_y * np.cos(turn - lag)])


def _prediction(flow: Flow, visit: VisitView) -> None:
    flow.heading("Loss from eye movement: a model's prediction")
    eyes = [eye for eye in visit.eyes if visit.records("gaze_loss", eye=eye)]
    names = ("predicted\ncontrast kept", "predicted\nloss, dB", "measured\nloss, dB")
    rows = [
        [wording.short_name("slope", frequency)]
        + [cell for eye in eyes for cell in _losses(visit, eye, frequency)]
        for frequency in sorted({row["spatial_frequency"] for row in visit.records("gaze_loss")})
    ]
    flow.table(Table(["", *(f"{eye} {name}" for eye in eyes for name in names)], rows, size=7))
    flow.paragraph(
        "Predicted from this visit's gaze by a model of the eye. It is not a measurement, and no "
        "value in this report was corrected by it. The measured loss is the mean deviation, "
        "with its sign reversed.",
        size=7,
        colour=MUTED,
    )


def _losses(visit: VisitView, eye: str, frequency: float) -> list[str]:
    row = visit.record("gaze_loss", eye=eye, spatial_frequency=frequency)
    md = visit.summary(eye, "slope", frequency).get("md")
    measured = "not scored" if md is None else number(-md)
    return [
        wording.percent(row["contrast_retained"]) if "contrast_retained" in row else "n/a",
        number(row["predicted_loss_db"]) if "predicted_loss_db" in row else "n/a",
        "unreliable" if visit.unreliable[eye] else measured,
    ]
