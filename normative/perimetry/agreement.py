"""How well the cortical field agrees with perimetry, in one visit and over patients."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.field.scores import leading_scores
from vfcortex.field.sectors import GRID_PATTERNS, QUADRANTS
from vfcortex.io.perimetry.exam import Exam, exam_facts, exam_table
from vfcortex.io.perimetry.matching import days_after
from vfcortex.measurement import Measurement
from vfcortex.normative.perimetry import concordance
from vfcortex.normative.perimetry.pairing import choose_layout, on_grid, pair

TABLES = (
    *("perimetry", "perimetry_exams", "perimetry_points"),
    *("perimetry_quadrants", "perimetry_agreement"),
)
_KEYS = ["eye", "mapping", "spatial_frequency"]
_LEFT_OUT = ["defects_unjudged", "normal_unjudged", "defects_untested"]
_USED = [*_KEYS, "layout", "sector", "value", "status", "unreliable"]
_USED += ["deviation", "p", "informative", "responds", "pattern_only"]
# What an agreement rests on. Rows that differ in any of these are never pooled.
_BASIS = ["layout", "cortex_scale", "cortex_criterion", "perimetry_scale", "perimetry_criterion"]


def compare_perimetry(measurement: Measurement, exams: Sequence[Exam]) -> Measurement:
    """Set a visit's V1 slopes beside perimetry, at the test points that both measured.

    Parameters
    ----------
    measurement
        A visit, scored or not. Score it first if there are norms.
    exams
        At most one for each eye, and all of this person: see `find_exams`. A scan with both eyes
        open is compared with the better eye at each point, which takes an exam of each.

    Returns
    -------
    Measurement
        A copy with the tables named in `TABLES`, which docs/columns.md describes. With no
        exams it is unchanged.
    """
    if not exams:
        return measurement
    by_eye = {exam.eye: exam for exam in exams}
    if len(by_eye) < len(exams):
        raise InputError(exams[0].source, "gives several exams of one eye", "Choose one of them")
    sectors = measurement.sectors
    slopes = (sectors["area"] == "V1") & (sectors["metric"] == "slope")
    cortex = sectors[slopes & sectors["layout"].isin(GRID_PATTERNS)]
    cortex = leading_scores(cortex, measurement.info).filter(_USED)
    fields: dict[tuple[str, str], pd.DataFrame] = {}
    points, agreement, used = [], [], set()
    for key, rows in cortex.groupby(_KEYS):
        keys = dict(zip(_KEYS, key, strict=True))
        eye, mapping, frequency = key
        partners = _partners(eye, by_eye)
        if not partners or not (layout := choose_layout(rows, partners)):
            continue
        if (eye, layout) not in fields:
            fields[eye, layout] = on_grid(partners, layout)
        if fields[eye, layout].empty:
            continue
        alike = (cortex["mapping"] == mapping) & (cortex["spatial_frequency"] == frequency)
        paired = pair(
            cortex[alike & (cortex["layout"] == layout)], fields[eye, layout], eye, layout
        )
        device = " + ".join(sorted({exam.device or "not stated" for exam in partners}))
        points.append(paired.assign(**keys))
        agreement.append(
            keys
            | {"exams": " + ".join(exam.eye for exam in partners), "device": device}
            | {name: paired[name].iloc[0] for name in _BASIS}
            | _statistics(paired[paired["compared"]])
            | {"unreliable": _unreliable(rows)}
            | _left_out(paired)
        )
        used |= {exam.eye for exam in partners}
    facts = pd.DataFrame([exam_facts(exam) for exam in exams]).assign(
        days_after_scan=np.array(
            [days_after(e, measurement.info.get("date")) for e in exams], float
        ),
        used=[exam.eye in used for exam in exams],
    )
    tables = {"perimetry": exam_table(exams), "perimetry_exams": facts}
    if points:
        every = pd.concat(points, ignore_index=True)
        every = every[[*_KEYS, *every.columns.drop([*_KEYS, *_BASIS])]]
        tables |= {
            "perimetry_points": every,
            "perimetry_quadrants": _quadrants(every),
            "perimetry_agreement": pd.DataFrame(agreement),
        }
    kept = {name: table for name, table in measurement.tables.items() if name not in TABLES}
    return Measurement(sectors, kept | tables, measurement.info)


def pool_agreement(measurements: Iterable[Measurement]) -> pd.DataFrame:
    """Agreement over patients, each of whom is one unit however many eyes and visits they give.

    Unreliable eyes are left out. Devices, mappings, frequencies, layouts and criteria are never
    mixed.

    Returns
    -------
    DataFrame
        A row for each of those, with ``rho`` and ``kappa`` over all points, and ``within_rho``,
        the mean of the patients' own correlations, each with ``_lower`` and ``_upper``. It is
        empty if no visit was compared with perimetry.
    """
    strata = ["device", "mapping", "spatial_frequency", *_BASIS]
    tables = []
    for visit, measurement in enumerate(measurements):
        if "perimetry_agreement" not in measurement.tables:
            continue
        eyes, points = (measurement.tables[f"perimetry_{n}"] for n in ("agreement", "points"))
        # Release 1.0.0 compared only the squares, and counted nothing as left out.
        eyes = eyes.assign(
            layout=eyes.get("layout", "24-2"), **{name: eyes.get(name, 0) for name in _LEFT_OUT}
        )
        eyes = eyes.loc[eyes["unreliable"].isna(), ["eye", *strata, "rho", *_LEFT_OUT]]
        who = (
            measurement.info.get("participant_id") or measurement.sectors["participant_id"].iloc[0]
        )
        tables.append(points.merge(eyes, on=_KEYS).assign(who=who, visit=visit))
    groups = pd.concat(tables).groupby(strata) if tables else ()
    return pd.DataFrame([dict(zip(strata, key, strict=True)) | _pooled(g) for key, g in groups])


def _partners(eye: str, exams: dict[str, Exam]) -> list[Exam]:
    if eye in exams:
        return [exams[eye]]
    return [exams["OD"], exams["OS"]] if eye == "OU" and {"OD", "OS"} <= exams.keys() else []


def _unreliable(rows: pd.DataFrame) -> str | None:
    return next(iter(rows["unreliable"].dropna()), None) if "unreliable" in rows else None


def _left_out(points: pd.DataFrame) -> dict[str, int]:
    """Count the points that were not compared. To omit them would flatter the agreement."""
    defect = points["perimetry_defect"]
    unjudged = points["cortex_unjudged"] & points["sensitivity"].notna()
    return {
        "defects_unjudged": int((unjudged & defect).sum()),
        "normal_unjudged": int((unjudged & ~defect).sum()),
        "defects_untested": int((defect & ~unjudged & ~points["compared"]).sum()),
    }


def _statistics(points: pd.DataFrame) -> dict[str, Any]:
    positions = points[["x", "y"]].to_numpy()
    cortex, perimetry = _defects(points)
    rho, n_effective = concordance.field_correlation(*_levels(points), positions)
    return {
        "n_points": len(points),
        "n_effective": n_effective,
        **_named("rho", rho),
        **_named("kappa", concordance.field_kappa(cortex, perimetry, n_effective)),
        **_counts(cortex, perimetry),
    }


def _levels(points: pd.DataFrame) -> tuple[Array, Array]:
    """The two tests' dB, for ranking. Unseen points tie, as do points below the fMRI's floor."""
    perimetry = points["perimetry_db"].where(points["seen"], -np.inf)
    return points["cortex_db"].to_numpy(float), perimetry.to_numpy(float)


def _defects(points: pd.DataFrame) -> tuple[Array, Array]:
    return points["cortex_defect"].to_numpy(bool), points["perimetry_defect"].to_numpy(bool)


def _named(name: str, estimate: concordance.Estimate) -> dict[str, float]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), estimate, strict=True))


def _counts(cortex: Array, perimetry: Array) -> dict[str, int]:
    return {
        "both_defect": int((cortex & perimetry).sum()),
        "cortex_only": int((cortex & ~perimetry).sum()),
        "perimetry_only": int((~cortex & perimetry).sum()),
        "neither": int((~cortex & ~perimetry).sum()),
    }


def _quadrants(points: pd.DataFrame) -> pd.DataFrame:
    half = np.where(points["y"] < 0, "lower-", "upper-").astype(object)
    quadrant = pd.Categorical(half + np.where(points["x"] < 0, "left", "right"), list(QUADRANTS))
    compared = points["compared"]
    means = points[["perimetry_db", "cortex_db"]].where(compared)
    table = points[_KEYS].assign(
        quadrant=quadrant, n_points=compared, n_floor=compared & points["cortex_floor"], **means
    )
    how = dict.fromkeys(("n_points", "n_floor"), "sum") | dict.fromkeys(means, "mean")
    grouped = table.groupby([*_KEYS, "quadrant"], observed=True, as_index=False).agg(how)
    return grouped.astype({"quadrant": str})


def _pooled(points: pd.DataFrame) -> dict[str, Any]:
    eyes, points = points.drop_duplicates(["visit", "eye"]), points[points["compared"]]
    who = points["who"].to_numpy(str)
    own = eyes.groupby("who")["rho"].mean().dropna().to_numpy()
    return {
        "n_patients": eyes["who"].nunique(),
        "n_fields": len(eyes),
        "n_points": len(points),
        **_named("rho", concordance.pooled(concordance.spearman, *_levels(points), who)),
        **_named("within_rho", concordance.mean_correlation(own)),
        **_named("kappa", concordance.pooled(concordance.kappa, *_defects(points), who)),
        **_counts(*_defects(points)),
        **{name: int(eyes[name].sum()) for name in _LEFT_OUT},
    }
