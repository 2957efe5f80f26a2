"""What the words in an events row say that it is: a stimulus, a rest, a response or a heading."""

from functools import lru_cache

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.io.tables.cells import words_in

# The columns in which presentation programs say what kind of event a row is.
LABEL_COLUMNS = (
    *("trial_type", "condition", "event_type", "event", "event_name"),
    *("phase", "trial_phase", "stim_type", "type"),
)
_STIMULUS = {"grating", "gratings", "gabor", "stim", "stimulus", "motion", "dots"}
# With one of these words the screen is blank, whatever else the label says: "grating_off".
_BLANK = {"rest", "blank", "null", "iti", "isi", "off", "pause", "gap", "interstimulus"}
# These name no stimulus, unless the label also names one: "grating_with_fixation".
_BACKGROUND = {"baseline", "fixation", "fix", "grey", "gray", "wait"}
_INCIDENTAL = {
    *("response", "resp", "button", "buttonpress", "key", "keypress", "press"),
    *("feedback", "cue", "instruction", "instructions", "trigger", "pulse"),
}
_GROUPING = {"trial", "block", "run", "epoch"}
NOT_STIMULI = ("blank", "background", "incidental")
_KINDS = (*NOT_STIMULI, "stimulus", "grouping", "unknown")


@lru_cache(maxsize=1024)
def label_kind(label: str) -> str:
    """``blank``, ``background``, ``incidental``, ``grouping``, ``stimulus`` or ``unknown``."""
    words = [word.lower() for word in words_in(label)]
    # "Off" means blank only at the end: "off_centre" says where a grating is.
    known = {*words[-1:], *(word for word in words if word != "off")}
    kinds = {
        "blank": _BLANK,
        "stimulus": _STIMULUS,
        "background": _BACKGROUND,
        "incidental": _INCIDENTAL,
        "grouping": _GROUPING,
    }
    return next((kind for kind, vocabulary in kinds.items() if known & vocabulary), "unknown")


def shows_nothing(label: str) -> bool:
    """Whether a label names a rest, a response or some other event that is no stimulus."""
    return label_kind(label) in NOT_STIMULI


def row_kinds(events: pd.DataFrame, described: Array) -> Array:
    """Each row's `label_kind`, from whichever of its labels says most against a stimulus.

    ``described`` marks the rows that have a stimulus's values. A column that denies them all
    describes the whole run, as "fixation" may against "free viewing", and is passed over.
    """
    ranks = np.full(len(events), _KINDS.index("unknown"))
    for name in (name for name in LABEL_COLUMNS if name in events):
        own = np.array([_KINDS.index(label_kind(str(label))) for label in events[name]], int)
        if (own[described] >= len(NOT_STIMULI)).any():
            ranks = np.minimum(ranks, own)
    return np.asarray(np.array(_KINDS)[ranks])
