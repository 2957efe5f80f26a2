"""What the words in an events row say that it is: a stimulus, a rest, a response or a heading."""

import pandas as pd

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
    return label_kind(label) in ("blank", "background", "incidental")


def row_kinds(events: pd.DataFrame, described: pd.Series) -> pd.Series:
    """Each row's `label_kind`, from whichever of its labels says most against a stimulus.

    ``described`` marks the rows that have a stimulus's values. A column that denies them all
    describes the whole run, as "fixation" may against "free viewing", and is passed over.
    """
    order = ["blank", "background", "incidental", "stimulus", "grouping", "unknown"]
    ranks = pd.Series(len(order) - 1, events.index)
    for name in LABEL_COLUMNS:
        labels = events[name].dropna().astype(str) if name in events else pd.Series()
        rank = labels.map({label: order.index(label_kind(label)) for label in labels.unique()})
        rank = rank.reindex(events.index).fillna(len(order) - 1).astype(int)
        if (rank[described] >= order.index("stimulus")).any():
            ranks = ranks.clip(upper=rank)
    return ranks.map(order.__getitem__)
