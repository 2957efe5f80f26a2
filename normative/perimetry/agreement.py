"""How well the cortical field agrees with perimetry, in one visit and over patients."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.errors import InputError
from vfcortex.field import grid
from vfcortex.field.sectors import QUADRANTS, shape
from vfcortex.io.perimetry.deviations import general_height
from vfcortex.io.perimetry.exam import Exam, exam_facts, exam_table
from vfcortex.io.perimetry.matching import days_after
from vfcortex.measurement import Measurement
from vfcortex.normative.perimetry import concordance
from vfcortex.normative.perimetry.grid import DEFECT_P, on_grid

TABLES = (
    *("perimetry", "perimetry_exams", "perimetry_points"),
    *("perimetry_quadrants", "perimetry_agreement"),
)
# The bottom of the grey scale. A point with no response counts as this far down in any mean.
DEEPEST = -30.0
_KEYS = ["eye", "mapping", "spatial_frequency"]
_BASIS = ["cortex_scale", "cortex_criterion", "perimetry_scale", "perimetry_criterion"]


def compare_perimetry(measurement: Measurement, exams: Sequence[Exam]) -> Measurement:
    """Set a visit's V1 slopes beside perimetry, over the 24-2 points that both measured.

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
        A copy with the tables named in `TABLES`, which docs/perimetry.md describes. With no
        exams it is unchanged.
    """
    if not exams:
        return measurement
    by_eye = {exam.eye: exam for exam in exams}
    if len(by_eye) < len(exams):
        raise InputError(exams[0].source, "gives several exams of one eye", "Choose one of them")
    sectors = measurement.sectors
    cortex = sectors.query("area == 'V1' and metric == 'slope' and layout == '24-2'")
    points, agreement, used = [], [], set()
    for key, rows in cortex.groupby(_KEYS):
        keys = dict(zip(_KEYS, key, strict=True))
        partners = _partners(keys["eye"], by_eye)
        field = on_grid(partners) if partners else pd.DataFrame()
        if field.empty:
            continue
        # Without norms, one reference for both eyes lets a poor eye look poor.
        both = cortex[cortex["spatial_frequency"] == keys["spatial_frequency"]]
        paired = _paired(rows, field, _reference(both)).assign(**keys)
        device = " + ".join(sorted({exam.device or "not stated" for exam in partners}))
        points.append(paired[[*_KEYS, *(name for name in paired if name not in (*_KEYS, *_BASIS))]])
        agreement.append(
            keys
            | {"exams": " + ".join(exam.eye for exam in partners), "device": device}
            | paired.iloc[0][_BASIS].to_dict()
            | _statistics(paired[paired["compared"]])
            | {"unreliable": _unreliable(rows)}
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
        tables |= {
            "perimetry_points": every,
            "perimetry_quadrants": _quadrants(every),
            "perimetry_agreement": pd.DataFrame(agreement),
        }
    kept = {name: table for name, table in measurement.tables.items() if name not in TABLES}
    return Measurement(sectors, kept | tables, measurement.info)


def pool_agreement(measurements: Iterable[Measurement]) -> pd.DataFrame:
    """Agreement over patients, each of whom is one unit however many eyes and visits they give.

    Unreliable eyes are left out. Devices, mappings, frequencies and criteria are never mixed.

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
        eyes = eyes.loc[eyes["unreliable"].isna(), ["eye", *strata, "rho"]]
        who = (
            measurement.info.get("participant_id") or measurement.sectors["participant_id"].iloc[0]
        )
        tables.append(points[points["compared"]].merge(eyes, on=_KEYS).assign(who=who, visit=visit))
    groups = pd.concat(tables).groupby(strata) if tables else ()
    return pd.DataFrame([dict(zip(strata, key, strict=True)) | _pooled(g) for key, g in groups])


def _partners(eye: str, exams: dict[str, Exam]) -> list[Exam]:
    if eye in exams:
        return [exams[eye]]
    return [exams["OD"], exams["OS"]] if eye == "OU" and {"OD", "OS"} <= exams.keys() else []


def _status(rows: pd.DataFrame) -> pd.Series:
    implied = pd.Series(np.where(rows["value"].notna(), "ok", "not-mapped"), rows.index)
    return rows["status"].fillna(implied) if "status" in rows else implied


def _reference(rows: pd.DataFrame) -> float:
    values = rows["value"][(_status(rows) == "ok") & (rows["value"] > 0)].to_numpy()
    return general_height(values) if values.size else np.nan


def _unreliable(rows: pd.DataFrame) -> str | None:
    return next(iter(rows["unreliable"].dropna()), None) if "unreliable" in rows else None


def _paired(rows: pd.DataFrame, field: pd.DataFrame, reference: float) -> pd.DataFrame:
    """The eye's 24-2 points, bar its blind spot, with what each test shows there."""
    eye = rows["eye"].iloc[0]
    places = [point for point in grid.points(eye) if point not in grid.blind_spot(eye)]
    deviations, criterion = field["total_deviation"].notna().all(), field["criterion"].iloc[0]
    field = field.drop(columns="criterion").reindex([grid.point_name(*point) for point in places])
    field[["x", "y"]] = np.array(places, float)
    field[["seen", "perimetry_defect"]] = field[["seen", "perimetry_defect"]].eq(True)
    scored = "p" in rows and rows["p"].notna().any()
    rows = rows.set_index("sector").reindex(field.index)
    floor = _status(rows) == "floor"
    if scored:
        level, defect = rows["deviation"], floor | (rows["p"] < DEFECT_P)
    else:
        level, defect = 20 * np.log10(rows["value"].where(rows["value"] > 0) / reference), floor
    # A response of zero or less has no dB, and is no response even if nothing has said so.
    floor |= (_status(rows) == "ok") & (rows["value"] <= 0)
    level = level.clip(lower=DEEPEST).mask(floor, DEEPEST).where(floor | (_status(rows) == "ok"))
    paired = field.assign(
        perimetry_db=field["total_deviation" if deviations else "sensitivity"],
        cortex_db=level,
        cortex_floor=floor,
        cortex_defect=defect | floor,
        compared=level.notna() & field["sensitivity"].notna(),
        perimetry_criterion=criterion,
        perimetry_scale="total deviation" if deviations else "sensitivity",
        cortex_scale="deviation" if scored else "relative response",
        cortex_criterion=f"p < {DEFECT_P:.0%} or below the floor" if scored else "below the floor",
    )
    return paired.rename_axis("sector").reset_index()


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


def _levels(points: pd.DataFrame) -> tuple[Any, Any]:
    """What is ranked. Points that were not seen tie, as those below the floor do."""
    perimetry = points["perimetry_db"].where(points["seen"], -np.inf)
    return points["cortex_db"].to_numpy(float), perimetry.to_numpy(float)


def _defects(points: pd.DataFrame) -> tuple[Any, Any]:
    return points["cortex_defect"].to_numpy(bool), points["perimetry_defect"].to_numpy(bool)


def _named(name: str, estimate: concordance.Estimate) -> dict[str, float]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), estimate, strict=True))


def _counts(cortex: Any, perimetry: Any) -> dict[str, int]:
    return {
        "both_defect": int((cortex & perimetry).sum()),
        "cortex_only": int((cortex & ~perimetry).sum()),
        "perimetry_only": int((~cortex & perimetry).sum()),
        "neither": int((~cortex & ~perimetry).sum()),
    }


def _quadrants(points: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for key, eye in points.groupby(_KEYS):
        # Signs, so that a point beyond the outermost ring still has its quadrant.
        x, y = np.sign(eye[["x", "y"]].to_numpy()).T
        for name in QUADRANTS:
            inside = eye[shape("quadrant", name).contains(x, y) & eye["compared"]]
            means = inside[["perimetry_db", "cortex_db"]].mean().to_dict()
            counts = {"n_points": len(inside), "n_floor": int(inside["cortex_floor"].sum())}
            rows.append(dict(zip(_KEYS, key, strict=True)) | {"quadrant": name} | counts | means)
    return pd.DataFrame(rows)


def _pooled(points: pd.DataFrame) -> dict[str, Any]:
    who, eyes = points["who"].to_numpy(str), points.drop_duplicates(["visit", "eye"])
    own = eyes.groupby("who")["rho"].mean().dropna().to_numpy()
    return {
        "n_patients": eyes["who"].nunique(),
        "n_fields": len(eyes),
        "n_points": len(points),
        **_named("rho", concordance.pooled(concordance.spearman, *_levels(points), who)),
        **_named("within_rho", concordance.mean_correlation(own)),
        **_named("kappa", concordance.pooled(concordance.kappa, *_defects(points), who)),
        **_counts(*_defects(points)),
    }
