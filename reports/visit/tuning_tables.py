"""How the peak frequency falls with eccentricity, and differs between parts of the field."""

from vfcortex.reports.kit import scales
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.palette import MUTED
from vfcortex.reports.kit.plot import Axes, series
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import MISSING, number, probability
from vfcortex.reports.visit.data import Row, VisitView

_NAMES = {"sfp": "SFp", "psft_peak": "pSFT peak"}
_MODELS = ("linear", "inverse", "hinged")
_COMPARISONS = ("horizontal-vertical", "upper-lower", "right-left")


def draw(flow: Flow, visit: VisitView) -> None:
    """Add the trend and asymmetry tables of the eyes that responded, with reliable data."""
    keys = [
        {"eye": eye, "metric": metric, "area": area}
        for metric in _NAMES
        for eye in visit.eyes
        for area in visit.areas
        if not (visit.unreliable[eye] or visit.record("quality", eye=eye, finding="no-response"))
    ]
    if trends := [key for key in keys if visit.records("tuning_trend", **key)]:
        flow.heading("Peak frequency against eccentricity", keep=150)
        _plots(flow, visit, [key for key in trends if key["area"] == visit.area])
        header = ["", "Best model", *(f"ΔAICc, {model}" for model in _MODELS)]
        rows = [_trend(key, visit.records("tuning_trend", **key)) for key in trends]
        flow.table(Table([*header, "Log-log slope", "At 1°, cpd"], rows, "llrrrrr", size=7))
    if pairs := [key for key in keys if visit.records("tuning_asymmetry", **key)]:
        flow.heading("Asymmetries of the peak frequency")
        header = ["", *(name.replace("-", " less ").capitalize() for name in _COMPARISONS)]
        rows = [_asymmetry(visit, key) for key in pairs]
        flow.table(Table(header, rows, size=7))
        flow.paragraph(
            "Differences in cpd, ± 1 standard error. They describe this visit, and are not "
            "compared with norms.",
            size=7,
            colour=MUTED,
        )


def _name(key: Row) -> str:
    return f"{_NAMES[key['metric']]}, {key['eye']} {key['area']}"


def _best(models: list[Row]) -> Row:
    return next((row for row in models if row.get("best")), {})


def _plots(flow: Flow, visit: VisitView, keys: list[Row]) -> None:
    groups = [(key, bins) for key in keys if (bins := visit.records("tuning_bins", **key))]
    if not groups:
        return
    page, box = flow.take(105, gap=2)
    for (key, bins), place in zip(groups, box.columns(max(len(groups), 3), 6), strict=False):
        model = _best(visit.records("tuning_trend", **key)).get("model", "")
        x, peak, fitted = ([b.get(name) for b in bins] for name in ("eccentricity", "peak", model))
        across, up = (
            scales.linear(0, x, label="Eccentricity, °"),
            scales.linear(0, peak, label="cpd"),
        )
        axes = Axes(page, place, across, up, title=_name(key))
        axes.line(x, fitted, series(2, marker=False))
        axes.points(x, peak, series(0))


def _trend(key: Row, models: list[Row]) -> list[str]:
    differences = {row["model"]: row.get("delta_aicc") for row in models}
    return [
        _name(key),
        _best(models).get("model", MISSING),
        *(number(differences.get(model)) for model in _MODELS),
        *(number(models[0].get(name), 2) for name in ("log_slope", "peak_at_1deg")),
    ]


def _asymmetry(visit: VisitView, key: Row) -> list[str]:
    cells = [_name(key)]
    for comparison in _COMPARISONS:
        row = visit.record("tuning_asymmetry", comparison=comparison, **key)
        size = f"{number(row.get('difference'), 2, signed=True)} ± {number(row.get('se'), 2)}"
        cells.append(f"{size} (p {probability(row.get('p'))})" if "difference" in row else MISSING)
    return cells
