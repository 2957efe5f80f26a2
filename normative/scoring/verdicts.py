"""From findings to verdicts and plain words.

One set of findings gives the verdict of an eye, of each area and of each measure, so they agree:
a part is outside normal limits only if a finding of the whole eye names it.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vfcortex.normative.model.measures import METRIC_WORDS, Measure
from vfcortex.normative.model.scales import DEVIATION_UNITS
from vfcortex.normative.scoring.search import BORDERLINE, OUTSIDE, Finding

# With this share of its sectors unmeasured, a field is not called normal: blind cortex is just what
# a pRF map fails to place.
_TOO_INCOMPLETE = 0.2
_MOST_PLACES_NAMED = 3
_MOST_FREQUENCIES_NAMED = 3
TOO_WEAK = (
    "Even a total loss would be within these limits, because healthy responses are too weak or "
    "too variable here."
)
_AT_THE_RIM = " That is at the stimulus's edge, where the atlas's error can look like loss."
NO_VALUES = "No sector has a value that the norms cover."


@dataclass(frozen=True)
class Evidence:
    """What one measure of an eye shows, beyond the findings.

    Attributes
    ----------
    p
        See `Search.measure_p`.
    n_sectors, n_missing, n_silent
        The sectors with a score; those that controls have and this eye lacks; and those of the
        first in which healthy cortex hardly responds.
    severe
        Whether the field has under a quarter of the normal response.
    unreliable
        Why the data cannot be trusted.
    not_judged
        A sentence on why the measure has no part in the verdict.
    """

    measure: Measure
    p: float = np.nan
    n_sectors: int = 0
    n_missing: int = 0
    n_silent: int = 0
    severe: bool = False
    unreliable: str | None = None
    not_judged: str | None = NO_VALUES


class Verdict(NamedTuple):
    """The columns that every table of verdicts has, and the findings that ``reason`` tells of."""

    p: float
    verdict: str
    reason: str
    findings: Sequence[Finding] = ()


def judge(evidence: Sequence[Evidence], findings: Sequence[Finding], *, areas: bool) -> Verdict:
    """The verdict on some measures of an eye. With ``areas``, the reason names them."""
    measures = {each.measure for each in evidence}
    own = [replace(f, measures=tuple(m for m in f.measures if m in measures)) for f in findings]
    own = [finding for finding in own if finding.measures]
    judged = [each for each in evidence if each.not_judged is None]
    p = min([each.p for each in (*own, *judged)], default=np.nan)  # type: ignore[attr-defined]
    if cause := next((each.unreliable for each in evidence if each.unreliable), None):
        return Verdict(p, "unreliable", f"The data cannot be trusted: {cause.rstrip('.')}.")
    if p < BORDERLINE:
        states = "is below normal limits", "is near the lower limit of normal"
        return _abnormal(p, own, [each.measure for each in judged], states, areas)
    if not judged:
        return Verdict(p, "unreliable", max(evidence, key=lambda e: e.n_sectors).not_judged or "")
    return Verdict(p, *_unremarkable(judged, evidence))


def judge_fellow(p: float, findings: Sequence[Finding], measures: Collection[Measure]) -> Verdict:
    """The verdict against the fellow eye."""
    if p < BORDERLINE:
        states = "is lower than in the fellow eye", "may be lower than in the fellow eye"
        return _abnormal(p, findings, measures, states, areas=True)
    return Verdict(p, "within", "No part is lower than in the fellow eye by more than chance.")


def could_be_missed(metric: str, detectable: dict[str, float]) -> str:
    """A sentence on the losses that `search.detectable` gives."""
    parts = []
    for kind, where in (
        ("quarter", "over a quarter of the field"),
        ("sector", "in a typical sector"),
    ):
        if np.isfinite(loss := detectable.get(kind, np.nan)):
            size = f"{1 - 10 ** (loss / 20):.0%} ({-loss:.1f} dB)"
            if metric != "slope":
                size = f"{-loss:.2g} {DEVIATION_UNITS.get(metric, 'units')}"
            parts.append(f"a loss of up to {size} {where}")
        elif kind in detectable:
            parts.append(f"even a total loss {where}")
    return (
        f" {_capital(', or '.join(parts))}{',' * (len(parts) > 1)} could be missed."
        if parts
        else ""
    )


def _abnormal(
    p: float,
    findings: Sequence[Finding],
    measures: Collection[Measure],
    states: tuple[str, str],
    areas: bool,
) -> Verdict:
    outside = p < OUTSIDE
    told = [finding for finding in findings if finding.p < OUTSIDE or not outside]
    by_metric = defaultdict(list)
    # Slopes are told first, as the maps show them, and tuning last: a weak response disturbs it.
    order = ("slope", "auc", "responsive")
    for finding in sorted(told, key=lambda f: ([*order, _metric(f)].index(_metric(f)), f.p)):
        by_metric[_metric(finding)].append(finding)
    (metric, first), *others = by_metric.items()
    state = states[0] if outside else "is low" if first[0].doubtful else states[1]
    reason = f"{_capital(_subject(metric, first, measures))} {state} {_places(first, areas)}."
    if others:
        also = [finding for _, theirs in others for finding in theirs]
        subjects = _joined([METRIC_WORDS.get(name, name) for name, _ in others])
        where = f", in {_joined(areas_of(also))}" * areas
        reason += f" So {'is' if len(others) == 1 else 'are'} {subjects}{where}."
    reason += _AT_THE_RIM * first[0].doubtful
    ordered = [finding for theirs in by_metric.values() for finding in theirs]
    return Verdict(p, "outside" if outside else "borderline", reason, ordered)


def areas_of(findings: Sequence[Finding]) -> list[str]:
    return sorted({measure.area for finding in findings for measure in finding.measures})


def _metric(finding: Finding) -> str:
    return finding.measures[0].metric


def _subject(metric: str, findings: Sequence[Finding], measures: Collection[Measure]) -> str:
    """Such as "the contrast response at 3 cpd". Frequencies go unsaid if all, or many, are low."""
    low = {m.spatial_frequency for f in findings for m in f.measures if m.spatial_frequency}
    every = {m.spatial_frequency for m in measures if m.metric == metric}
    words = METRIC_WORDS.get(metric, metric)
    if not low or (low == every and len(low) > 1) or len(low) > _MOST_FREQUENCIES_NAMED:
        return words
    return f"{words} at {_joined([f'{frequency:g}' for frequency in sorted(low)])} cpd"


def _places(findings: Sequence[Finding], areas: bool) -> str:
    """Where some findings are, strongest first. Each loss is told once."""
    by_place = defaultdict(list)
    for finding in findings:
        around = next(other for other in findings if _same_loss(finding, other))
        by_place[around.where].append(finding)
    places = [(where, areas_of(theirs)) for where, theirs in by_place.items()]
    if len(places) > _MOST_PLACES_NAMED:
        rest = {area for _, theirs in places[_MOST_PLACES_NAMED - 1 :] for area in theirs}
        places[_MOST_PLACES_NAMED - 1 :] = [("elsewhere", sorted(rest))]
    if areas and len({tuple(theirs) for _, theirs in places}) > 1:
        return _joined([f"{where} ({', '.join(theirs)})" for where, theirs in places])
    return _joined([where for where, _ in places]) + f", in {_joined(places[0][1])}" * areas


def _same_loss(weaker: Finding, stronger: Finding) -> bool:
    """Whether a finding lies within another or, being in other measures, half within it."""
    shared = len(weaker.places & stronger.places) / len(weaker.places)
    return shared >= (1 if set(weaker.measures) & set(stronger.measures) else 0.5)


def _unremarkable(judged: Sequence[Evidence], evidence: Sequence[Evidence]) -> tuple[str, str]:
    if all(each.n_silent == each.n_sectors for each in judged):
        return "unreliable", TOO_WEAK
    if weak := next((each for each in evidence if each.severe), None):
        return "borderline", (
            f"{_capital(weak.measure.words)} is under a quarter of normal in {weak.measure.area}, "
            "though these norms cannot show that this is beyond chance."
        )
    # The first area, V1 if it is there, is the one that the report draws.
    area = min(each.measure.area for each in judged)
    best = min(
        (each for each in judged if each.measure.area == area),
        key=lambda each: (each.n_missing + each.n_silent) / (each.n_sectors + each.n_missing),
    )
    total = best.n_sectors + best.n_missing
    if best.n_missing >= _TOO_INCOMPLETE * total:
        return "borderline", (
            f"The measured sectors are within normal limits, but {best.n_missing} of {total} "
            "have no value, and may hide a loss."
        )
    reason = "No part of the measured field is lower than chance explains."
    if unseen := best.n_missing + best.n_silent:
        reason += f" A loss could not have been seen in {unseen} of {total} sectors."
    return "within", reason


def _joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _capital(words: str) -> str:
    return words[0].upper() + words[1:]
