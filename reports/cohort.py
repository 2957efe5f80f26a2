"""The cohort report: everyone's verdicts, effects across the field, and test-retest agreement."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.field.schema import MEASURE, UNITS, VISIT
from vfcortex.io.sidecar import describe
from vfcortex.io.tsv import write_table
from vfcortex.reports.kit import scales
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.palette import BLUE, MUTED
from vfcortex.reports.kit.plot import Axes, Style, legend, series
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import MISSING, number, probability
from vfcortex.reports.measures import (
    METRIC_NAMES,
    interval,
    leading_area,
    measure_name,
    rows_of,
    spread,
)

Tables = Mapping[str, pd.DataFrame]
_BLOCK = ["viewing", "area", "mapping", "metric", "layout"]
_MOST_SERIES = 6


def write_cohort(
    tables: Tables,
    folder: StrPath,
    *,
    norms: str | None = None,
    inputs: Iterable[StrPath] | Mapping[str, str] = (),
    paper: str = "A4",
) -> Path:
    """Write each table as ``<name>.tsv``, and the report as ``cohort.pdf``, whose path is returned.

    Parameters
    ----------
    tables
        What `cohort_statistics` returns. Two more are shown if they are added: ``verdicts``
        (``participant_id session_id eye area verdict p``, and ``group`` for anyone who is not in
        ``people``) and ``perimetry_agreement``,
        as `pool_agreement` returns it.
    norms
        The norms behind the verdicts, in words.
    inputs
        The files that the tables came from, for the sidecars.
    """
    simulated = bool(tables["people"]["simulated"].any())
    sidecar = describe("cohort", units=UNITS, inputs=inputs, Simulated=simulated)
    for name, table in tables.items():
        write_table(Path(folder) / f"{name}.tsv", table, sidecar)
    named = (tables[name]["participant_id"] for name in ("people", "verdicts") if name in tables)
    people = pd.concat(named).nunique()
    subject = f"{people} participant{'s' * (people != 1)}"
    document = Document(
        "Cohort report", subject=subject, norms=norms, simulated=simulated, paper=paper
    )
    _overview(document, tables)
    _effects(document, tables)
    _retest(document, tables)
    return document.save(Path(folder) / "cohort.pdf")


def _overview(document: Document, tables: Tables) -> None:
    flow, people = Flow(document, "Cohort"), tables["people"]
    rows = [
        [
            group,
            len(own),
            (own["n_visits"] > 1).sum(),
            interval(own["age"].min(), own["age"].max(), 0),
            "yes" if own["included"].any() else "no",
        ]
        for group, own in people.groupby(people["group"].astype(object).fillna("not given"))
    ]
    flow.table(Table(["Group", "People", "With repeat visits", "Age", "In the statistics"], rows))
    if len(tables.get("verdicts", ())):
        _verdicts(flow, tables["verdicts"], people)
    if len(tables.get("perimetry_agreement", ())):
        _perimetry(flow, tables["perimetry_agreement"])
    if len(tables["skipped"]):
        flow.heading("Left out, and why")
        rows = []
        for key, own in tables["skipped"].groupby(["analysis", "reason"], sort=False):
            names = [", ".join(own[column].dropna().unique()) for column in ("area", "metric")]
            rows.append([*key, "; ".join(filter(None, names)) or "all"])
        flow.table(Table(["Left out", "Because", "From"], rows, align="lll"))


def _verdicts(flow: Flow, verdicts: pd.DataFrame, people: pd.DataFrame) -> None:
    flow.heading("Verdicts against the norms")
    known = pd.concat([people, verdicts]).dropna(subset="group")
    groups = dict(zip(known["participant_id"], known["group"], strict=True))
    areas = sorted(verdicts["area"].unique())
    rows: list[list[object]] = []
    outside = set()
    for (person, session, eye), own in verdicts.groupby([*VISIT, "eye"], dropna=False, sort=False):
        found = own.set_index("area")
        if found["verdict"].get(areas[0]) == "outside":
            outside.add(len(rows))
        visit = MISSING if pd.isna(session) else session
        words = [found["verdict"].get(area, MISSING) for area in areas]
        p = probability(found["p"].get(areas[0]))
        rows.append([person, groups.get(person, MISSING), visit, eye, words[0], p, *words[1:]])
    header = ["Participant", "Group", "Visit", "Eye", areas[0], f"{areas[0]} p", *areas[1:]]
    flow.table(Table(header, rows, align="l" * len(header), bold=outside))


def _perimetry(flow: Flow, agreement: pd.DataFrame) -> None:
    flow.heading("Agreement of V1 with perimetry, with 95% intervals over patients", keep=70)
    rows = [
        [
            f"{row['spatial_frequency']:.3g} cpd, {row['mapping']}",
            f"{row['device']}; {row['perimetry_criterion']}",
            f"{row['n_patients']} ({row['n_fields']})",
            *(
                f"{number(row[name], 2)}\n{interval(row[f'{name}_lower'], row[f'{name}_upper'])}"
                for name in ("rho", "within_rho", "kappa")
            ),
        ]
        for row in agreement.to_dict("records")
    ]
    header = ["Cortex", "Perimeter; defect", "Patients (fields)", "Spearman's ρ, all points"]
    header += ["ρ within a patient", "κ for defects"]
    flow.table(Table(header, rows, align="llrrrr"))


def _effects(document: Document, tables: Tables) -> None:
    blocks = pd.concat([tables[name][_BLOCK] for name in ("anova", "participant_anova")])
    blocks = leading_area(blocks).drop_duplicates()
    order = blocks["metric"].map({name: i for i, name in enumerate(METRIC_NAMES)})
    for _, block in blocks.iloc[order.to_numpy(float).argsort(kind="stable")].iterrows():
        anova, contrasts, profiles, effects, anisotropies = (
            rows_of(tables[name], dict(block))
            for name in (
                "anova",
                "contrasts",
                "profiles",
                "participant_anova",
                "participant_contrasts",
            )
        )
        flow = Flow(
            document,
            f"{measure_name(block['metric'])} across the field",
            f"{block['area']} · {block['viewing']} · {block['mapping']} mapping · "
            f"{block['layout']} layout · each person's first usable visit",
        )
        if len(anova):
            _profiles(flow, profiles, UNITS.get(block["metric"], ""))
            _anova(flow, anova)
        if len(contrasts):
            _contrasts(flow, contrasts)
        if len(effects):
            _participants(flow, effects, anisotropies)


def _profiles(flow: Flow, profiles: pd.DataFrame, unit: str) -> None:
    frequencies = spread(list(profiles["spatial_frequency"].dropna().unique()), _MOST_SERIES)
    if frequencies:
        profiles = profiles[profiles["spatial_frequency"].isin(frequencies)]
    if profiles.empty:
        return
    page, box = flow.take(140, gap=0)
    y = scales.linear(0, profiles[["mean", "lower", "upper"]], label=unit)
    for place, (factor, own) in zip(box.columns(2, 16), profiles.groupby("factor"), strict=False):
        levels = list(own["level"].unique())
        x = scales.categories(levels, label="degrees" if factor == "eccentricity" else "")
        axes = Axes(page, place, x, y, title=f"By {factor}: mean and 95% interval")
        for index, (_, line) in enumerate(own.groupby("spatial_frequency", dropna=False)):
            shift = 0.05 * (index - max(len(frequencies) - 1, 0) / 2)
            at = line["level"].map(levels.index) + shift
            if factor == "eccentricity":
                axes.line(at, line["mean"], series(index))
            axes.error_bars(at, line["lower"], line["upper"], series(index))
            axes.points(at, line["mean"], series(index))
    if frequencies:
        legend(*flow.take(11), [(f"{f:.3g} cpd", series(i)) for i, f in enumerate(frequencies)])


def _anova(flow: Flow, anova: pd.DataFrame) -> None:
    flow.heading(f"Repeated-measures ANOVA of {anova['n'].iloc[0]} people, Greenhouse-Geisser")
    rows = [
        [
            row.effect.replace(":", " × "),
            f"{number(row.df1, 2)}, {number(row.df2, 2)}",
            number(row.f, 2),
            number(row.epsilon, 2),
            number(row.partial_eta2, 2),
            probability(row.p),
        ]
        for row in anova.itertuples()
    ]
    header = ["Effect", "df", "F", "ε", "Partial η²", "p"]
    flow.table(Table(header, rows, bold=_significant(anova["p"])))


def _contrasts(flow: Flow, contrasts: pd.DataFrame) -> None:
    flow.heading("Contrasts, Holm-corrected among anisotropies and among rings")
    rows = [
        [
            row.contrast.replace(" - ", " − "),
            number(row.estimate, 2, signed=True),
            interval(row.lower, row.upper),
            f"{number(row.t, 2)} ({row.df})",
            probability(row.p_holm),
        ]
        for row in contrasts.itertuples()
    ]
    header = ["Contrast", "Estimate", "95% interval, uncorrected", "t (df)", "p"]
    flow.table(Table(header, rows, bold=_significant(contrasts["p_holm"])))


def _participants(flow: Flow, effects: pd.DataFrame, anisotropies: pd.DataFrame) -> None:
    flow.heading("Each participant alone, with sectors as the units", keep=70)
    p = effects.pivot(index="participant_id", columns="effect", values="p")
    shown = [name for name in ("eccentricity", "frequency:eccentricity") if name in p]
    cells = {f"{name.replace(':', ' × ')}, p": p[name].map(probability) for name in shown}
    for name, own in anisotropies.set_index("participant_id").groupby("contrast", sort=False):
        estimates = own["estimate"].map(lambda value: number(value, 2, signed=True))
        label = f"{name.replace(' - ', ' − ')} (Holm p)"
        cells[label] = estimates + " (" + own["p_holm"].map(probability) + ")"
    rows = pd.DataFrame(cells).fillna(MISSING).reset_index().to_numpy().tolist()
    flow.table(Table(["Participant", *cells], rows))
    caution = "These p values are too small if neighbouring sectors stray together."
    flow.paragraph(caution, size=7, colour=MUTED)


def _retest(document: Document, tables: Tables) -> None:
    summary = leading_area(tables["retest"])
    if (summary["layout"] != "field").any():
        summary = summary[summary["layout"] != "field"]
    if summary.empty:
        return
    area = summary["area"].iloc[0]
    flow = Flow(document, "Test-retest agreement", f"{area} · each person's first two visits")
    plotted = (
        summary[summary["metric"] == "slope"] if "slope" in set(summary["metric"]) else summary
    )
    for index in spread(list(plotted.index), 2):
        _agreement(flow, summary.loc[index], tables["retest_pairs"])
    rows = [
        [
            f"{row.eye} {measure_name(row.metric, row.spatial_frequency)}",
            row.layout,
            row.n,
            number(row.bias, 2, signed=True),
            interval(row.limit_lower, row.limit_upper),
            *(number(value, 2) for value in (row.median_icc, row.spearman, row.spearman_other)),
            probability(row.spearman_p),
        ]
        for row in summary.itertuples()
    ]
    header = [
        "Measure",
        "Layout",
        "People",
        "Bias",
        "95% limits",
        "ICC",
        "ρ visits",
        "ρ other",
        "p",
    ]
    flow.table(Table(header, rows, align="llrrrrrrr"))
    flow.paragraph(
        "Bias and limits are Bland-Altman's, second visit less first, pooled over sectors. ICC is "
        "the median over sectors of absolute agreement across people. ρ is Spearman's across a "
        "person's sectors: between visits, and between frequencies within a visit. p is one-sided, "
        "for the first exceeding the second.",
        size=7,
        colour=MUTED,
    )


def _agreement(flow: Flow, row: pd.Series, pairs: pd.DataFrame) -> None:
    own = rows_of(pairs, dict(row[[*MEASURE, "layout"]]))
    first, second, unit = own["first"], own["second"], UNITS.get(row["metric"], "")
    name = f"{row['eye']} {measure_name(row['metric'], row['spatial_frequency'])}"
    dots, (page, box) = Style(BLUE, size=2), flow.take(165)
    left, right = box.columns([2, 3], 16)
    x, y = (scales.linear(first, second, label=f"{n} visit, {unit}") for n in ("First", "Second"))
    axes = Axes(page, left, x, y, title=name, square=True)
    axes.line([x.low, x.high], [x.low, x.high], Style(MUTED, width=0.5))
    axes.points(first, second, dots)
    limits = row[["limit_lower", "bias", "limit_upper"]].to_numpy(float)
    x = scales.linear((first + second) / 2, label=f"Mean of the visits, {unit}")
    y = scales.linear(second - first, limits, label="Second − first")
    axes = Axes(page, right, x, y, title="Bias and 95% limits of agreement")
    axes.points((first + second) / 2, second - first, dots)
    for limit in limits:
        axes.rule(y=limit)


def _significant(p: pd.Series) -> set[int]:
    return {index for index, value in enumerate(p) if value < 0.05}
