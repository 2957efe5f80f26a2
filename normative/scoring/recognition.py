"""Recognising the norms' own controls, although the file holds no names."""

import numpy as np

from vfcortex.arrays import Array
from vfcortex.io.bids.groups import is_control
from vfcortex.normative.model.build import VALUE_DIGITS
from vfcortex.normative.model.measures import IndexedTable, numbers, texts
from vfcortex.normative.model.norms import Norms, pseudonym

# Two people do not agree by chance in this many different numbers.
_PROOF = 4
_ROUNDING = 6 * 10.0**-VALUE_DIGITS  # a little more than a stored value's relative error


def recognise(index: IndexedTable, norms: Norms) -> dict[str, int]:
    """The number in the norms of each participant who is one of their controls.

    A control has the label and the anatomy of one, or a visit whose values went into the norms.
    A label alone is never enough, because every study has a sub-01.
    """
    known = index.scans.dropna(subset="anatomy")
    labelled = {
        who: norms.pseudonyms.get(pseudonym(who, anatomy))
        for who, anatomy in zip(known["participant_id"], known["anatomy"], strict=True)
        if pseudonym(who, anatomy) in norms.pseudonyms
    }
    return {who: control for who, control in labelled.items() if control} | _by_values(index, norms)


def _by_values(index: IndexedTable, norms: Norms) -> dict[str, int]:
    """A table of very few sectors can match by chance.

    Such a match counts only if nothing speaks against it: another measure, the age, or the group.
    """
    who, eye, group = (texts(index.scans, name) for name in ("participant_id", "eye", "group"))
    age, column = numbers(index.scans, "age"), numbers(index.table, "value")
    proven: dict[str, int] = {}
    likely: dict[int, set[int]] = {}
    for measure in index.measures:
        reference = norms.reference(measure)
        if reference is None or not reference.observations:
            continue
        cells = index.cells([measure], reference.places)
        values = cells.array(column)[:, 0]
        matches: dict[int, set[int]] = {}
        for row, match in _matching(values, reference.value):
            scan, theirs = cells.scans[row], reference.observations[match]
            if len(set(values[row][np.isfinite(values[row] + reference.value[match])])) >= _PROOF:
                proven[who[scan]] = theirs.control
            elif (
                eye[scan] == theirs.eye
                and (group[scan] is None or is_control(group[scan]))
                and not (theirs.age is not None and abs(age[scan] - theirs.age) > 1)
            ):
                matches.setdefault(scan, set()).add(theirs.control)
        for scan in cells.scans[np.isfinite(values).any(axis=1)].tolist():
            here = matches.get(scan, set())
            likely[scan] = likely.get(scan, here) & here
    return {who[scan]: min(found) for scan, found in likely.items() if found} | proven


def _matching(values: Array, stored: Array) -> list[tuple[int, int]]:
    """Pairs of a row of each (scan, place) array that agree wherever both have a value."""

    def differ(ours: Array, theirs: Array) -> Array:
        return np.asarray(np.abs(ours - theirs) > _ROUNDING * np.abs(ours))

    # One well-filled sector rules out nearly every pair cheaply.
    probe = np.argmax(np.isfinite(values) * np.isfinite(stored).sum(axis=0), axis=1)
    probed = values[np.arange(len(values)), probe]
    rows, matches = np.nonzero(~differ(probed[:, None], stored[:, probe].T))
    ours, theirs = values[rows], stored[matches]
    same = ~differ(ours, theirs).any(axis=1) & np.isfinite(ours + theirs).any(axis=1)
    return list(zip(rows[same].tolist(), matches[same].tolist(), strict=True))
