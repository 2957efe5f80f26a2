"""Scoring sector tables against norms."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from vfcortex.arrays import Array
from vfcortex.errors import warn
from vfcortex.feedback import track
from vfcortex.field import schema
from vfcortex.measurement import Measurement
from vfcortex.normative.model import measures
from vfcortex.normative.model.measures import TABLE, Block, numbers, texts
from vfcortex.normative.model.norms import Norms, Reference
from vfcortex.normative.model.scales import DEVIATION_UNITS
from vfcortex.normative.scoring.compatibility import check_blocks
from vfcortex.normative.scoring.csf_band import csf_band
from vfcortex.normative.scoring.findings import Eyes, evaluate
from vfcortex.normative.scoring.recognition import recognise
from vfcortex.normative.scoring.verdicts import Finding, judge

_DEVIATION = "; ".join(f"{metric}: {units}" for metric, units in DEVIATION_UNITS.items())
UNITS = dict.fromkeys(
    ("deviation", "pattern_deviation", "md", "psd", "general_height", "upper_lower", "left_right"),
    _DEVIATION,
)
_EYE = [*schema.VISIT, *schema.MEASURE]
_PER_SECTOR = ("expected", "deviation", "p", "pattern_deviation", "pattern_p", "informative")
_SUMMARY = [
    *("layout", "n_sectors", "n_uninformative", "n_missing", "md", "md_p", "psd", "psd_p"),
    *("general_height", "upper_lower", "upper_lower_p", "left_right", "left_right_p"),
    *("p", "verdict", "reason", "pattern_withheld"),
]
_CLUSTERS = ["layout", "cluster", "n_sectors", "sectors", "location", "deviation", "p"]
_VERDICTS = [*schema.VISIT, "eye", "area", "verdict", "p", "reason"]
_LEFT_OUT = "This person is one of the controls, and is scored against the others."


def score(measurement: Measurement, norms: Norms) -> Measurement:
    """Score a visit against norms.

    Returns
    -------
    Measurement
        A copy with all that `score_sectors` gives.

    Raises
    ------
    InputError
        If the norms do not apply to this visit.
    """
    sectors, info = measurement.sectors, measurement.info
    for name in ("age", "site", "scanner", "simulated"):
        if info.get(name) is not None and (name not in sectors or sectors[name].isna().all()):
            sectors = sectors.assign(**{name: info[name]})
    source = " ".join(str(info[key]) for key in schema.VISIT if info.get(key)) or TABLE
    scored = score_sectors(sectors, norms, source=source)
    # Scoring again must leave nothing from the earlier norms.
    kept = {name: table for name, table in measurement.tables.items() if name != "csf_band"}
    return Measurement(scored.sectors, kept, info).adding(scored.tables, **scored.info)


def score_sectors(sectors: pd.DataFrame, norms: Norms, *, source: str = TABLE) -> Measurement:
    """Score a sector table of any number of people and visits.

    Anyone with a visit that went into the norms is scored against the other controls.

    Returns
    -------
    Measurement
        The table, in its own order, with the score columns and ``informative``; the tables
        ``summary``, ``verdicts``, ``clusters`` and, given curves, ``csf_band``; and
        ``info["norms"]``.
    """
    table = measures.completed(sectors, source)
    blocks = list(measures.blocks(table, source))
    notes = check_blocks(table, blocks, norms, source)
    for note in notes:
        warn(f"{source}: {note}")
    controls = recognise(table, blocks, norms)
    scores = {name: np.full(len(table), np.nan) for name in _PER_SECTOR}
    findings: list[tuple[int, Finding]] = []
    unreliable = texts(table, "unreliable")
    for block in track(blocks, "Scoring"):
        reference = norms.reference(block.measure)
        if reference is not None and not set(block.places).isdisjoint(reference.places):
            found = _score_block(table, block, reference, controls, scores)
            for eye, reason in zip(block.eye, unreliable[block.rows], strict=True):
                if reason is not None:
                    found[eye] = replace(found[eye], unreliable=reason)
            findings += zip(block.first.tolist(), found, strict=True)
    tables = _tables(table, sorted(findings, key=lambda item: item[0]))
    if len(band := csf_band(table, norms, controls)):
        tables["csf_band"] = band
    about = {
        "name": norms.name,
        "n_controls": norms.n_controls,
        "age_range": norms.age_range and list(norms.age_range),
        "site": ", ".join(norms.sites) or None,
        "simulated": norms.simulated,
        "digest": norms.digest,
        "left_out": bool(controls),
        "left_out_participants": sorted(controls),
        "notes": notes + [_LEFT_OUT] * (len(controls) == table["participant_id"].nunique() == 1),
    }
    return Measurement(sectors.assign(**_columns(table, scores)), tables, {"norms": about})


def _score_block(
    table: pd.DataFrame,
    block: Block,
    reference: Reference,
    controls: dict[str, int],
    scores: dict[str, Array],
) -> list[Finding]:
    """Fill in the block's rows of ``scores``, and return a finding for each of its eyes."""
    eyes = Eyes(
        value=block.matrix(numbers(table, "value"), reference.places),
        se=block.matrix(numbers(table, "se"), reference.places),
        age=numbers(table, "age")[block.first],
        site=block.about["site"],
        control=[controls.get(who) for who in block.about["participant_id"]],
    )
    findings = [Finding(block.measure)] * len(block.first)
    matrices = {name: np.full(eyes.value.shape, np.nan) for name in scores}
    for members, found, theirs in evaluate(reference, eyes):
        for name, matrix in matrices.items():
            matrix[members] = getattr(found, name)
        for eye, finding in zip(members, theirs, strict=True):
            findings[eye] = finding
    columns = block.columns(reference.places)
    known = columns >= 0
    for name, matrix in matrices.items():
        scores[name][block.rows[known]] = matrix[block.eye[known], columns[known]]
    return findings


def _columns(table: pd.DataFrame, scores: dict[str, Array]) -> dict[str, Any]:
    p = scores["p"]
    columns = scores | {"z": special.ndtri(p), "pattern_z": special.ndtri(scores["pattern_p"])}
    # A sector with no measurable response is not evidence of health, whatever its p.
    responding = ~table["status"].isin(["floor"]).to_numpy()
    tells = (p < 0.05) | ((scores["informative"] == 1) & responding)
    informative = pd.arrays.BooleanArray(tells, np.isnan(p))
    return {name: columns[name] for name in schema.SCORES} | {"informative": informative}


def _tables(table: pd.DataFrame, findings: list[tuple[int, Finding]]) -> dict[str, pd.DataFrame]:
    keys = table[_EYE].iloc[[first for first, _ in findings]]
    summary, clusters = [], []
    by_eye = defaultdict(list)
    codes = measures.group_codes(keys, _VERDICTS[:4])
    for code, key, (_, finding) in zip(codes, keys.to_dict("records"), findings, strict=True):
        counts = {name: getattr(finding, name) for name in _SUMMARY[1:4]}
        summary.append(key | counts | finding.numbers | judge([finding]))
        clusters += [key | cluster for cluster in finding.clusters]
        by_eye[code].append((key, finding))
    verdicts = [eye[0][0] | judge([finding for _, finding in eye]) for eye in by_eye.values()]
    return {
        "summary": pd.DataFrame(summary, columns=[*_EYE, *_SUMMARY]),
        "verdicts": pd.DataFrame(verdicts, columns=_VERDICTS),
        "clusters": pd.DataFrame(clusters, columns=[*_EYE, *_CLUSTERS]),
    }
