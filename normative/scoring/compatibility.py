"""Whether a set of norms can be applied to a table, and what the reader must then be told."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError, listed
from vfcortex.field import schema
from vfcortex.normative.method import ASPECTS, Difference, Method, MethodCheck
from vfcortex.normative.model import measures
from vfcortex.normative.model.measures import TABLE, IndexedTable, Measure, numbers
from vfcortex.normative.model.norms import Norms

# Differences that change the height of the whole field, but should leave its pattern.
_PATTERN_ONLY = ("viewing", "protocol")
_ALLOW = "give --allow-mismatch {name}"


@dataclass(frozen=True, eq=False)
class Comparison:
    """How a table is to be scored.

    Attributes
    ----------
    index
        The table, with each measure replaced by the norms' measure that stands for it.
    pattern_only, short
        (row,): whether only the pattern can be compared; and whether a fit had so much less data
        than the controls' that it must stay out of the verdict.
    notices
        For each scan, the sentences that every page must carry.
    notes
        Sentences on lesser matters.
    """

    index: IndexedTable
    pattern_only: Array
    short: Array
    notices: list[list[str]]
    notes: list[str]

    @property
    def all_notices(self) -> list[str]:
        return list(dict.fromkeys(notice for own in self.notices for notice in own))


def check_compatible(
    table: pd.DataFrame,
    norms: Norms,
    *,
    source: str = TABLE,
    allow_mismatch: Collection[str] = (),
    how_to_allow: str = _ALLOW,
) -> list[str]:
    """Refuse norms that would change the meaning of a table's scores. See `compare`.

    Returns
    -------
    list of str
        Sentences for the reader about every difference that was not refused.
    """
    index = measures.indexed(measures.completed(table, source), source)
    found = compare(index, norms, source, allow_mismatch, how_to_allow, scoring=False)
    return found.all_notices + found.notes


def compare(
    index: IndexedTable,
    norms: Norms,
    source: str,
    allow_mismatch: Collection[str] = (),
    how_to_allow: str = _ALLOW,
    *,
    scoring: bool = True,
) -> Comparison:
    """Compare how a table and the norms were measured.

    What either side does not record is taken to match, except that data which are not marked as
    simulated are real. Unless ``scoring``, the sentences do not say what scoring does.

    Raises
    ------
    InputError
        If the methods differ in a way that is not allowed, if the norms are simulated and the data
        are not, or if the norms cover nothing in the table.
    """
    table = index.table
    if norms.simulated and not table["simulated"].all():
        cause = "is not marked as simulated, and simulated norms cannot score real data"
        raise InputError(source, cause, "Build norms from your own controls")
    check = MethodCheck(allow_mismatch, how_to_allow, note_when_neither_records=False)
    chosen = [_counterpart(measure, index.measures, norms) for measure in index.measures]
    codes = measures.group_codes(table, [*schema.MEASURE, *(n for n in ASPECTS if n in table)])
    first = np.unique(codes, return_index=True)[1]
    pattern_only, short = np.zeros((2, len(first)), bool)
    notices: list[list[str]] = [[] for _ in range(len(index.scans))]
    scans_with = defaultdict(set)
    for code, row in enumerate(table.iloc[first].to_dict("records")):
        if (reference := norms.reference(chosen[index.measure[first[code]]])) is None:
            continue
        # The usual units and the controls' stimulus need not be stated.
        unstated = {name: getattr(reference, name) for name in ("units", "stimulus_radius")}
        method = Method.of(row | {k: v for k, v in unstated.items() if pd.isna(row[k])})
        for each in check.compare(method, reference.method, reference.metric, source, "the norms"):
            pattern_only[code] |= each.name in _PATTERN_ONLY
            fewer = each.name == "data" and float(each.found) < float(each.reference)
            short[code] |= fewer and each.name not in check.allowed
            sentence = _notice(each, scoring, left_out=fewer and bool(short[code]))
            scans_with[sentence].update(index.scan[codes == code].tolist())
    for sentence, scans in scans_with.items():
        for scan in scans:
            notices[scan].append(sentence)
    for own, age in zip(notices, numbers(index.scans, "age").round(), strict=True):
        own += _age_notice(age, norms)

    distinct = list(dict.fromkeys(chosen))
    renumbered = np.array([distinct.index(measure) for measure in chosen])[index.measure]
    index = replace(index, measures=distinct, measure=renumbered)
    notes = [*_not_covered(index, norms, source), *_cautions(index.scans, norms)]
    notes += filter(None, [check.unrecorded])
    return Comparison(index, pattern_only[codes], short[codes], notices, notes)


def _counterpart(measure: Measure, found: Collection[Measure], norms: Norms) -> Measure:
    """The same measure; or, if no control had its viewing or mapping, the measure with theirs."""
    for field in ("viewing", "mapping"):
        held = sorted({getattr(reference, field) for reference in norms.references})
        if getattr(measure, field) not in held:
            other = measure._replace(**{field: held[0]})
            # A scan that has both mappings is scored in the norms' own.
            measure = measure if field == "mapping" and other in found else other
    return measure


def _notice(difference: Difference, scoring: bool, left_out: bool) -> str:
    words = difference.words("the norms")
    if difference.name == "data":
        outcome = "are left out of the verdict" if left_out and scoring else "may differ for that"
        return f"The runs differ in number or length ({words}): tuning measures {outcome}."
    if difference.name in _PATTERN_ONLY and scoring:
        return f"Scored by pattern only, so an even loss cannot be seen: {words}."
    return f"Compared despite a different method: {words}."


def _age_notice(age: float, norms: Norms) -> list[str]:
    if norms.age_range is None or np.isnan(age):
        return []
    youngest, oldest = norms.age_range
    nearest = min(max(age, youngest), oldest)
    notice = (
        f"Age {age:g} is outside the controls' range, {youngest:g} to {oldest:g} years, "
        f"so the limits are those for age {nearest:g}."
    )
    return [notice] * bool(nearest != age)


def _not_covered(index: IndexedTable, norms: Norms, source: str) -> list[str]:
    lacking, layouts = [], set()
    for measure, rows in index.rows_of.items():
        reference = norms.reference(measure)
        places = {index.places[place] for place in np.unique(index.place[rows])}
        if reference is None or places.isdisjoint(reference.places):
            lacking.append(measure)
        else:
            layouts |= {p.layout for p in places} - {p.layout for p in reference.places}
    names = list(dict.fromkeys(str(measure) for measure in lacking))
    if len(lacking) == len(index.measures):
        held = list(dict.fromkeys(str(reference.measure) for reference in norms.references))
        theirs = sorted({place.layout for r in norms.references for place in r.places})
        cause = (
            f"shares no measure and layout with the norms: it has {listed(names, 3)}, "
            f"and they have {listed(held, 3)} in {listed(theirs, 10)}"
        )
        raise InputError(source, cause, "Use norms from controls who were measured in the same way")
    names += [f"the {layout} layout" for layout in sorted(layouts)]
    return [f"Not scored, for want of norms: {listed(names, 3)}."] if names else []


def _cautions(scans: pd.DataFrame, norms: Norms) -> list[str]:
    notes = []
    if norms.age_range is not None and scans["age"].isna().any():
        notes.append("No age is given, so the comparison is with controls of every age.")
    for name, held in (("site", norms.sites), ("scanner", norms.scanners)):
        others = sorted({str(found) for found in scans[name].dropna().unique()} - set(held))
        if held and others:
            notes.append(
                f"The {name} ({listed(others, 3)}) is not the controls' ({listed(held, 3)}). "
                "That can shift the whole field: trust pattern deviation more than total deviation."
            )
    if scans["simulated"].any() and not norms.simulated:
        notes.append("These data are simulated, and the norms are not.")
    return notes
