"""The tables that judge each eye: ``overall``, ``verdicts``, ``summary`` and ``clusters``."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.field import schema
from vfcortex.normative.model.measures import SCAN, Measure, group_codes, texts
from vfcortex.normative.model.regions import PROFILE
from vfcortex.normative.scoring import clusters, search, verdicts
from vfcortex.normative.scoring.compatibility import Comparison
from vfcortex.normative.scoring.deviations import Fields
from vfcortex.normative.scoring.search import Finding
from vfcortex.normative.scoring.verdicts import Evidence, Verdict, judge

# Slopes have this share of an eye's chance of a false alarm, and other metrics divide the rest.
_SLOPE_SHARE = 0.6
# Where there is a profile, the search for a ring scotoma has this part of the slopes' share.
_RING_SHARE = 0.15
_MEASURE = [*schema.VISIT, *schema.MEASURE]
_JUDGED = ["p", "verdict", "reason"]
_COLUMNS = {
    "summary": [
        *_MEASURE,
        *("layout", "n_sectors", "n_uninformative", "n_missing", "md", "md_p", "psd", "psd_p"),
        *("general_height", "upper_lower", "upper_lower_p", "left_right", "left_right_p"),
        *_JUDGED,
        "pattern_withheld",
    ],
    "verdicts": [*SCAN, "area", "verdict", "p", "reason"],
    "clusters": [*_MEASURE, *clusters.COLUMNS],
    "overall": [
        *SCAN,
        *_JUDGED,
        *("fellow_p", "fellow_verdict", "fellow_reason", "location", "areas"),
        *("detectable_quadrant", "detectable_sector", "notices"),
    ],
}
_SHORT = "There are far fewer runs than the controls had, so this measure is not judged."
_NO_PATTERN = "Only the pattern can be compared with these norms, and this field has none to judge."
_NO_FELLOW = "The fellow eye's response is too weak, or its data too poor, to compare with."


@dataclass(frozen=True, eq=False)
class EyeField:
    """One scan of some `Fields`, with its (measure, place) pattern p."""

    fields: Fields
    scan: int
    pattern_p: Array

    @property
    def responds(self) -> bool:
        return bool((self.fields.valued[self.scan] & self.fields.model.responds).any())


@dataclass
class _Eye:
    """One scan, as it is worked out. ``rows`` has a row of the table for each measure."""

    rows: dict[Measure, int]
    evidence: dict[Measure, Evidence]
    fields: list[tuple[EyeField, Array, float]] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    numbers: dict[Measure, dict[str, Any]] = field(default_factory=dict)
    clusters: dict[Measure, list[dict[str, Any]]] = field(default_factory=dict)
    searches: list[tuple[EyeField, search.Search, float]] = field(default_factory=list)


def eye_tables(
    comparison: Comparison, covered: Array, fields: Sequence[Sequence[EyeField]]
) -> dict[str, pd.DataFrame]:
    """Judge each scan, given its ``fields``, and which of the table's measures are ``covered``."""
    index = comparison.index
    eyes = _eyes(comparison, covered)
    for scan, eye in eyes.items():
        _search(eye, fields[scan], comparison.short)
    first = [row for eye in eyes.values() for row in eye.rows.values()]
    keys = dict(zip(first, index.table[_MEASURE].iloc[first].to_dict("records"), strict=True))
    visit, side = group_codes(index.scans, schema.VISIT), texts(index.scans, "eye")
    by_side = {(visit[scan], side[scan]): eye for scan, eye in eyes.items()}
    tables = defaultdict(list)
    for scan, eye in eyes.items():
        by_area = defaultdict(list)
        for measure, evidence in eye.evidence.items():
            key = keys[eye.rows[measure]]
            counts = dict.fromkeys(("n_sectors", "n_uninformative", "n_missing"), 0)
            verdict = judge([evidence], eye.findings, areas=False)._asdict()
            tables["summary"].append(key | eye.numbers.get(measure, counts) | verdict)
            tables["clusters"] += [key | cluster for cluster in eye.clusters.get(measure, [])]
            by_area[measure.area].append(evidence)
        for area, own in by_area.items():
            verdict = judge(own, eye.findings, areas=False)._asdict()
            tables["verdicts"].append(key | {"area": area} | verdict)
        fellow = by_side.get((visit[scan], {"OD": "OS", "OS": "OD"}.get(side[scan])))
        notices = {"notices": " ".join(comparison.notices[scan]) or None}
        tables["overall"].append(key | _overall(eye) | _against_fellow(eye, fellow) | notices)
    return {name: pd.DataFrame(tables[name], columns=names) for name, names in _COLUMNS.items()}


def _eyes(comparison: Comparison, covered: Array) -> dict[int, _Eye]:
    index = comparison.index
    pairs = pd.Series(index.scan * len(index.measures) + index.measure)
    causes = index.table["unreliable"].dropna().astype(str)
    unreliable = causes.groupby(pairs[causes.index]).first().to_dict()
    eyes: dict[int, _Eye] = {}
    for row, pair in pairs[covered[index.measure]].drop_duplicates().items():
        scan, code = divmod(pair, len(index.measures))
        eye, measure = eyes.setdefault(scan, _Eye({}, {})), index.measures[code]
        eye.rows[measure] = int(row)  # type: ignore[call-overload]
        eye.evidence[measure] = Evidence(measure, unreliable=unreliable.get(pair))
    return eyes


def _search(eye: _Eye, fields: Sequence[EyeField], short: Array) -> None:
    """Search each model's field, with its share of the chance of a false alarm."""
    usable = {}
    for each in fields:
        rows = [eye.rows.get(measure) for measure in each.fields.model.measures]
        usable[each] = np.array([row is not None and not short[row] for row in rows])
    profiles = {_key(each): each for each in fields if each.fields.model.layout == PROFILE}
    fields = [each for each in fields if each.fields.model.layout != PROFILE] or fields
    active = [each for each in fields if usable[each].any()]
    # A model in which healthy cortex never responds takes no share from the others.
    active = [each for each in active if each.responds] or active
    metrics = Counter(each.fields.model.metric for each in active)
    others = len(metrics.keys() - {"slope"})
    weights = {m: _SLOPE_SHARE if m == "slope" else (1 - _SLOPE_SHARE) / others for m in metrics}
    rings = []
    for each in fields:
        found, metric = None, each.fields.model.metric
        if each in active:
            share = weights[metric] / sum(weights.values()) / metrics[metric]
            eye.fields.append((each, usable[each], share))
            if (profile := profiles.get(_key(each), each)) is not each:
                part = _RING_SHARE * share
                rings.append(
                    search.ring_scotoma(profile.fields, profile.scan, usable[profile], part)
                )
                share -= part
            found = search.against_controls(each.fields, each.scan, usable[each], share)
        if found:
            eye.findings += found.findings
            eye.searches.append((each, found, share))
        _record(eye, each, found, usable[each])
    # Any local loss lowers its rings too, so a ring is named only if the sectors show less.
    for ring in filter(None, rings):
        level = search.OUTSIDE if ring.p < search.OUTSIDE else search.BORDERLINE
        if not any(f.p < level and set(f.measures) & set(ring.measures) for f in eye.findings):
            eye.findings.append(ring)


def _key(each: EyeField) -> tuple[Measure, ...]:
    return tuple(each.fields.model.measures)


def _record(eye: _Eye, each: EyeField, found: search.Search | None, usable: Array) -> None:
    fields, model = each.fields, each.fields.model
    silent = (fields.valued[each.scan] & ~model.responds).sum(axis=1)
    for column, measure in enumerate(model.measures):
        at = each.scan, column
        if not fields.valued[at].any():
            continue
        p = float(found.measure_p[column]) if found else np.nan
        if found and np.isfinite(p):
            more = clusters.find_clusters(fields, *at, each.pattern_p[column], found)
            eye.clusters.setdefault(measure, []).extend(more)
        if measure in eye.numbers:  # a further coarse layout adds only its tests
            earlier = eye.evidence[measure]
            eye.evidence[measure] = replace(earlier, p=float(np.fmin(earlier.p, p)))
            continue
        numbers = {name: values[at] for name, values in fields.summary.items()}
        eye.numbers[measure] = numbers | {"layout": model.layout}
        no_pattern = fields.sectors.pattern_only[at] and fields.withheld[at]
        why = _SHORT if not usable[column] else _NO_PATTERN if no_pattern else verdicts.TOO_WEAK
        eye.evidence[measure] = replace(
            eye.evidence[measure],
            p=p,
            n_sectors=numbers["n_sectors"],
            n_missing=numbers["n_missing"],
            n_silent=silent[column],
            severe=bool(fields.severe[at] and usable[column]),
            not_judged=None if np.isfinite(p) else why,
        )


def _overall(eye: _Eye) -> dict[str, Any]:
    verdict = judge(list(eye.evidence.values()), eye.findings, areas=True)
    row = verdict._asdict()
    if verdict.findings:
        row["location"] = verdict.findings[0].region
        row["areas"] = ",".join(verdicts.areas_of(verdict.findings))
    if eye.searches:
        each, found, share = max(eye.searches, key=lambda s: (s[2], len(s[1].tests.cells)))
        losses = search.detectable(each.fields, each.scan, found, share)
        row["detectable_quadrant"] = losses.get("quarter", np.nan)
        row["detectable_sector"] = losses.get("sector", np.nan)
        if verdict.verdict == "within":
            row["reason"] += verdicts.could_be_missed(each.fields.model.metric, losses)
    return row


def _against_fellow(eye: _Eye, fellow: _Eye | None) -> dict[str, Any]:
    if fellow is None:
        return {}
    theirs = {each.fields: (each.scan, usable) for each, usable, _ in fellow.fields}
    paired = [own for own in eye.fields if own[0].fields in theirs and own[0].fields.limits.fellow]
    if not paired:
        return {}
    found = []
    for each, usable, share in paired:
        other, also_usable = theirs[each.fields]
        # A blind fellow eye is no standard: two blind eyes would agree.
        searched = usable & also_usable & ~each.fields.severe[other]
        found.append(search.against_fellow(each.fields, each.scan, other, searched, share))
    searches = [each for each in found if each]
    findings = [finding for each in searches for finding in each.findings]
    p = min([f.p for f in findings] + [np.nanmin(s.measure_p) for s in searches], default=np.nan)
    verdict = verdicts.judge_fellow(p, findings, eye.evidence)
    if any(each.unreliable for each in eye.evidence.values()):
        verdict = Verdict(p, "unreliable", "This eye's data cannot be trusted.")
    elif any(each.unreliable for each in fellow.evidence.values()) or (
        verdict.verdict == "within" and _mostly_blind(fellow)
    ):
        verdict = Verdict(p, "unreliable", _NO_FELLOW)
    return (
        {f"fellow_{name}": getattr(verdict, name) for name in _JUDGED}
        if searches or _mostly_blind(fellow)
        else {}
    )


def _mostly_blind(eye: _Eye) -> bool:
    has_level = [each for each in eye.evidence.values() if each.n_silent < each.n_sectors]
    return 2 * sum(each.severe for each in has_level) >= max(len(has_level), 1)
