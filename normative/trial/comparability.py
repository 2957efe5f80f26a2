"""Whether the scans that count for an endpoint can be compared, and what readers must be told."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import pandas as pd

from vfcortex.errors import InputError, listed
from vfcortex.normative.method import ASPECTS, Method, MethodCheck, differences
from vfcortex.normative.trial.endpoint import Endpoint
from vfcortex.normative.trial.plan import Plan
from vfcortex.normative.trial.scans import NO_RESPONSE_MARK
from vfcortex.normative.trial.schedule import SCAN_KEYS, TrialScan, records

HOW_TO_ALLOW = 'add "{name}" to allow_mismatch in the plan (or give --allow-mismatch {name})'
# If an eye's stimulus changes during a trial, the plan's `same_as_baseline` has already said
# whether its scans count. The difference is then printed, and is not refused.
_STIMULUS = {"protocol", "stimulus_radius"}
_AGAINST = "the other scans"


def comparability_notes(
    plan: Plan, endpoint: Endpoint, scans: list[TrialScan], rows: pd.DataFrame, check: MethodCheck
) -> list[str]:
    """Sentences on how the scans that count differ. ``rows`` are from `endpoint_rows`.

    Raises
    ------
    InputError
        If their methods differ in a way that moves values and is not allowed, or if sectors are
        lost because they are blind.
    """
    used = {(s.participant_id, s.session_id, s.eye): s for s in scans if not s.excluded}
    rows = rows.reindex(columns=[*SCAN_KEYS, *ASPECTS, "unreliable"]).drop_duplicates()
    by_method, marked = defaultdict(list), []
    for row in records(rows):
        if scan := used.get((row["participant_id"], row["session_id"], row["eye"])):
            by_method[Method.of(row)].append(scan)
            marked += [scan] * (row["unreliable"] == NO_RESPONSE_MARK)
    changed = {field for scan in scans for field in scan.differs}
    notes = [*_blind_gaps(plan, endpoint, scans)]

    usual, printed = _commonest(by_method), set()
    unlike: dict[str, list[TrialScan]] = defaultdict(list)
    for method, own in by_method.items():
        checked = method.model_copy(update=usual.model_dump(include=changed & _STIMULUS))
        check.compare(
            checked, usual, endpoint.metric, f"{endpoint.code} of {_named(own)}", _AGAINST
        )
        for each in differences(method, usual, endpoint.metric):
            unlike[each.words(_AGAINST)] += own
            printed.add(each.field)
    notes += [
        f"Scans of {_named(own)} count although they have {words}." for words, own in unlike.items()
    ]

    by_change = defaultdict(list)
    for scan in used.values():
        if fields := [field for field in scan.differs if field not in printed]:
            by_change[", ".join(fields)].append(scan)
    notes += [
        f"Scans of {_named(own)} count although they differ from baseline in {fields}."
        for fields, own in by_change.items()
    ]
    if marked and plan.quality.exclude_unreliable:
        notes.append(
            f"Scans of {_named(marked)} count although vfcortex 1.0 marked them unreliable, "
            "since it did so for showing no response."
        )
    return notes


def _commonest(by_method: dict[Method, list[TrialScan]]) -> Method:
    """The commonest value of each field, among the scans that record it."""
    counts: dict[str, Counter[object]] = defaultdict(Counter)
    for method, own in by_method.items():
        for field, value in method.model_dump(exclude_none=True).items():
            counts[field][value] += len(own)
    return Method.model_validate({f: found.most_common(1)[0][0] for f, found in counts.items()})


def _blind_gaps(plan: Plan, endpoint: Endpoint, scans: list[TrialScan]) -> Iterator[str]:
    """A version 1 plan was fixed before this was refused, so it runs with a warning."""
    if gaps := [scan for scan in scans if scan.blind_gaps]:
        cause = (
            f"has sectors with no value in {_named(gaps)} because they did not respond, and "
            "leaving blind sectors out biases the effect"
        )
        remedy = "Measure with atlas or hybrid mapping, and give a frequency endpoint a floor"
        if plan.plan_version > 1:
            raise InputError(f"endpoint {endpoint.code}", cause, remedy)
        yield f"{endpoint.code} {cause}. {remedy}."


def _named(scans: Iterable[TrialScan]) -> str:
    names = (" ".join(filter(None, [scan.participant_id, scan.session_id])) for scan in scans)
    return listed(list(dict.fromkeys(names)))
