"""Recognising the norms' own controls, by their values, since the file holds no names."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.normative.model.measures import CONTROL_GROUPS, Block, numbers
from vfcortex.normative.model.norms import Controls, Norms

# Two people do not agree by chance in this many different numbers.
_PROOF = 4


def recognise(table: pd.DataFrame, blocks: Sequence[Block], norms: Norms) -> dict[str, int]:
    """The number in the norms of each participant who has a visit that went into them.

    A table of very few sectors can match by chance. Such a match counts only if nothing speaks
    against it: another measure, the age, or a group that is not ``control``.
    """
    proven: dict[str, int] = {}
    likely: dict[tuple, set[int]] = {}
    for block in blocks:
        reference = norms.reference(block.measure)
        if reference is None:
            continue
        controls = reference.controls
        values = block.matrix(numbers(table, "value"), controls.places)
        age = numbers(table, "age")[block.first]
        who, session, eye, group = (
            block.about[name] for name in ("participant_id", "session_id", "eye", "group")
        )
        matches: dict[int, set[int]] = {}
        for row, match in _matching(values, controls):
            shared = values[row][np.isfinite(values[row] + controls.value[match])]
            if len(set(shared)) >= _PROOF:
                proven[str(who[row])] = int(controls.control[match])
            elif (
                eye[row] == controls.eye[match]
                and (group[row] or "control").casefold() in CONTROL_GROUPS
                and not abs(age[row] - controls.age[match]) > 1
            ):
                matches.setdefault(row, set()).add(int(controls.control[match]))
        for row in np.flatnonzero(np.isfinite(values).any(axis=1)).tolist():
            key, here = (who[row], session[row], eye[row]), matches.get(row, set())
            likely[key] = likely.get(key, here) & here
    return {str(key[0]): min(found) for key, found in likely.items() if found} | proven


def _matching(values: Array, controls: Controls) -> list[tuple[int, int]]:
    """Pairs of a row and an observation that agree wherever both have a value."""

    def differ(ours: Array, stored: Array) -> Array:
        # Stored values have six significant digits.
        return np.abs(ours - stored) > 6e-6 * np.abs(ours)

    # One well-filled sector rules out nearly every pair cheaply.
    probe = np.argmax(np.isfinite(values) * np.isfinite(controls.value).sum(axis=0), axis=1)
    probed = values[np.arange(len(values)), probe]
    rows, matches = np.nonzero(~differ(probed[:, None], controls.value[:, probe].T))
    ours, stored = values[rows], controls.value[matches]
    same = ~differ(ours, stored).any(axis=1) & np.isfinite(ours + stored).any(axis=1)
    return list(zip(rows[same].tolist(), matches[same].tolist(), strict=True))
