"""From probabilities to verdicts, clusters and plain words."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vfcortex.arrays import Array
from vfcortex.normative.model.measures import Measure, Place
from vfcortex.normative.model.predictive import simes
from vfcortex.normative.model.scales import blind_value
from vfcortex.normative.scoring.deviations import TOO_LOW, Deviations
from vfcortex.normative.scoring.indices import BORDERLINE, OUTSIDE, WHOLE_FIELD_WEIGHT, Indices

_ABNORMAL = 0.05
# With this share of its sectors unmeasured, a field is not called normal: blind cortex is just what
# a pRF map fails to place.
_TOO_INCOMPLETE = 0.2


@dataclass(frozen=True)
class Finding:
    """What one measure shows in one eye.

    Attributes
    ----------
    p
        The chance of a field this abnormal in health, allowing for every test of it. NaN if it has
        no values.
    where
        Where the field is lowest, as a phrase.
    n_sectors, n_uninformative, n_missing
        Lead sectors that were judged; those of them in which no loss could show; and those that
        controls have and this eye lacks.
    """

    measure: Measure
    p: float = np.nan
    where: str = ""
    n_sectors: int = 0
    n_uninformative: int = 0
    n_missing: int = 0
    unreliable: str | None = None
    numbers: dict[str, Any] = field(default_factory=dict)
    clusters: Sequence[dict[str, Any]] = ()

    @property
    def can_show_loss(self) -> bool:
        return self.n_uninformative < self.n_sectors


def find_clusters(
    places: Sequence[Place], found: Deviations, eye: int, tests: Indices, row: int
) -> list[tuple[Array, dict[str, Any]]]:
    """Groups of two or more adjacent sectors at p < 0.05, each with its members.

    Pattern deviation is used unless it is withheld. A cluster's p is that of the best region that
    lies mostly within it, so it allows for the whole search.
    """
    columns, regions = tests.columns, tests.regions
    pattern = found.withheld[eye] is None
    free = (found.pattern_p if pattern else found.p)[eye, columns] < _ABNORMAL
    clusters: list[tuple[Array, dict[str, Any]]] = []
    while free.sum() > 1:
        members = _connected(int(np.argmax(free)), free, regions.steps)
        free = free & ~members
        if members.sum() < 2:
            continue
        within = members @ regions.inside.astype(int) > regions.inside.sum(axis=0) / 2
        best, p = tests.best(row, within)
        location = regions.names[best]
        if not pattern and members.mean() > 0.5:
            p = min(p, tests.summary["md_p"][row] / WHOLE_FIELD_WEIGHT)
            location = "most of the field"
        depth = found.deviation[eye, columns[members]]
        cluster = {
            "layout": places[columns[members][0]].layout,
            "cluster": len(clusters) + 1,
            "n_sectors": int(members.sum()),
            "sectors": ",".join(places[column].sector for column in columns[members]),
            "location": location,
            "deviation": depth[np.isfinite(depth)].mean() if np.isfinite(depth).any() else np.nan,
            "p": p,
        }
        clusters.append((members, cluster))
    return clusters


def _connected(start: int, among: Array, steps: Array) -> Array:
    members = np.arange(len(among)) == start
    while ((grown := among & (steps[members] <= 1).any(axis=0)) != members).any():
        members = grown
    return members


def locate(
    found: Deviations,
    eye: int,
    tests: Indices,
    row: int,
    clusters: Sequence[tuple[Array, dict[str, Any]]],
) -> str:
    """Where an eye's field is low, as a phrase."""
    regions = tests.regions
    whole_p = tests.summary["md_p"][row] / WHOLE_FIELD_WEIGHT
    if not regions.names:
        return "across the measured field"
    best, p = tests.best(row)
    if p >= max(OUTSIDE, whole_p):
        return "across the whole field"
    if found.withheld[eye] == TOO_LOW:
        if not (found.informative[eye] & (found.p[eye] >= _ABNORMAL))[tests.columns].any():
            return "across the whole field"
        return f"across most of the field, and lowest in {regions.names[best]}"
    others = [
        cluster["location"]
        for members, cluster in clusters
        if cluster["p"] < OUTSIDE and not (members & regions.inside[:, best]).any()
    ]
    return "in " + " and in ".join(list(dict.fromkeys([regions.names[best], *others]))[:3])


def judge(findings: Sequence[Finding]) -> dict[str, Any]:
    """The ``p``, ``verdict`` and ``reason`` for one measure of an eye, or for all of an area's.

    Each metric has an equal share of the chance of a false alarm, divided among its frequencies.
    A measure in which no loss could show takes no share from the others.
    """
    measured = [finding for finding in findings if finding.n_sectors]
    tested = [finding for finding in measured if finding.can_show_loss] or measured
    p = tested[0].p if tested else np.nan
    if len(tested) > 1:
        counts = Counter(finding.measure.metric for finding in tested)
        weights = np.array([1 / counts[finding.measure.metric] for finding in tested])
        p = float(simes(np.array([finding.p for finding in tested]), weights))
    bad = next((finding.unreliable for finding in findings if finding.unreliable), None)
    if bad:
        verdict, reason = "unreliable", f"The data cannot be trusted: {bad.rstrip('.')}."
    elif not tested:
        verdict, reason = "unreliable", "No sector has a value that the norms cover."
    elif p < BORDERLINE:
        verdict, reason = _abnormal(tested, p)
    else:
        verdict, reason = _unremarkable(tested)
    return {"p": p, "verdict": verdict, "reason": reason}


def _abnormal(findings: Sequence[Finding], p: float) -> tuple[str, str]:
    # Slopes are told first, as the maps show them, and tuning last: a weak response disturbs it.
    worst = min(
        findings,
        key=lambda f: (
            f.p > max(p, OUTSIDE / len(findings)),
            f.measure.metric != "slope",
            blind_value(f.measure.metric) is None,
            f.p,
        ),
    )
    state = "is below normal limits" if p < OUTSIDE else "is near the lower limit of normal"
    reason = f"{_capital(worst.measure.words)} {state} {worst.where}."
    also = [f.measure.words for f in findings if f is not worst and f.p < OUTSIDE]
    if also and p < OUTSIDE:
        others = f"{_capital(also[0])} is" if len(also) == 1 else f"{len(also)} other measures are"
        reason += f" {others} also outside normal limits."
    return "outside" if p < OUTSIDE else "borderline", reason


def _capital(words: str) -> str:
    return words[0].upper() + words[1:]


def _unremarkable(findings: Sequence[Finding]) -> tuple[str, str]:
    best = min(findings, key=lambda f: (f.n_missing + f.n_uninformative) / f.n_sectors)
    if not best.can_show_loss:
        return "unreliable", (
            "Even a total loss would be within these limits, because healthy responses are too "
            "weak or too variable here."
        )
    total = best.n_sectors + best.n_missing
    if best.n_missing >= _TOO_INCOMPLETE * total:
        return "borderline", (
            f"The measured sectors are within normal limits, but {best.n_missing} of {total} "
            "have no value, and may hide a loss."
        )
    reason = "No part of the measured field is lower than chance explains."
    if unseen := best.n_missing + best.n_uninformative:
        reason += f" A loss could not have been seen in {unseen} of {total} sectors."
    return "within", reason
