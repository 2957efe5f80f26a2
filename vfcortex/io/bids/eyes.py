"""Which eye viewed a run. An eye is read from a statement, and never guessed from a label."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import pandas as pd

from vfcortex.errors import InputError, listed
from vfcortex.field.coordinates import EYES
from vfcortex.io.bids.inheritance import check_pattern, entities, inherited_sidecar, matches
from vfcortex.io.bids.runs import RunFiles
from vfcortex.io.tables.cells import parse_eye, words_in

# The ways of writing the right eye and the left.
_PAIRS = (("od", "os"), ("re", "le"), ("right", "left"), ("r", "l"))
# Among other words, these abbreviations count only in capitals: "reLearn" names no eye.
_ABBREVIATIONS = {"OD": "OD", "OS": "OS", "RE": "OD", "LE": "OS"}
_SIDES = {"right": "OD", "left": "OS", "righteye": "OD", "lefteye": "OS"}
# The person's ID is arbitrary, and dir is the phase-encoding direction.
_NEVER_EYES = ("sub", "dir")
# What the operator typed at the scanner's console, as dcm2niix records it.
_TYPED_FIELDS = ("SeriesDescription", "ProtocolName", "TaskName")
# Headings that say where a camera pointed, as RecordedEye does.
_TRACKED = "record|track"
# Headings under which left and right are a key or a direction.
_NOT_OF_EYES = "resp|key|button|answer|choice|correct|hand|dir|ori|tilt|drift|motion|target|cue"


def eyes_in(label: str, *, sides: bool = True) -> set[str]:
    """The eyes that a label may name: OD for ``gratingsOD`` or ``mb4_right``.

    Without ``sides``, left and right do not count, since they may mean a hemifield or a hand.
    """
    words = words_in(label)
    found = {_ABBREVIATIONS[word] for word in words if word in _ABBREVIATIONS}
    found |= {word.upper() for word in words if word.upper() in ("OD", "OS")}
    if sides:
        found |= {_SIDES[word.lower()] for word in words if word.lower() in _SIDES}
        for pair in _PAIRS:
            alone = [label.lower() in (word, f"{word}eye") for word in pair]
            found |= {eye for eye, named in zip(("OD", "OS"), alone, strict=True) if named}
    return found


def differ_by_eye(first: str, second: str) -> bool:
    """Whether two labels may be of opposite eyes, as ``mb4od`` and ``mb4os`` are."""
    if {"OD", "OS"} == eyes_in(first) ^ eyes_in(second):
        return True
    return any(
        one[: place.start()] + left + one[place.end() :] == other
        for one, other in ((first.lower(), second.lower()), (second.lower(), first.lower()))
        for right, left in _PAIRS
        for place in re.finditer(right, one)
    )


def parse_eye_rule(rule: str) -> tuple[str, str]:
    """The pattern and the eye of a rule such as ``task-gratingsOD=OD``."""
    pattern, _, eye = rule.partition("=")
    try:
        eye = parse_eye(eye)
    except ValueError:
        cause = f"{rule!r} is not RUN=EYE"
        raise InputError("--eye", cause, "Write task-left=OS or sub-03_run-2=OD") from None
    check_pattern(pattern, "--eye")
    return pattern, eye


def ruled_eyes(name: str, rules: Sequence[str]) -> dict[str, str]:
    """The eye of each ``--eye`` rule that matches a run's name, by the rule's pattern."""
    return {pattern: eye for pattern, eye in map(parse_eye_rule, rules) if matches(pattern, name)}


def stated_eye(run: RunFiles, column: Sequence[str], rules: Sequence[str]) -> list[str]:
    """The eye that a run's name, sidecars, events and the user's rules agree on.

    Parameters
    ----------
    column
        The eyes in the events' ``eye`` column. There are several if they alternate.
    rules
        Each is ``RUN=EYE``. A rule replaces the labels that its own pattern names.

    Returns
    -------
    list of str
        Empty if nothing states the eye.
    """
    source, ruled = run.events or run.raw, ruled_eyes(run.name, rules)
    stated = {f"--eye {pattern}={eye}": [eye] for pattern, eye in ruled.items()}
    replaced = {key for pattern in ruled for key in entities(pattern)}
    labels = {key: label for key, label in _name_labels(run).items() if key not in replaced}
    for key, label in labels.items():
        if key == "eye" or (key == "acq" and label.upper() in EYES):
            stated[f"{key}-{label}"] = [_parse(source, f"its name has {key}-{label}", label)]
    for path in run.described_files:
        if (text := inherited_sidecar(path).get("Eye")) is not None:
            eye = _parse(path, f"its sidecar's Eye is {text!r}", str(text))
            stated[f"a sidecar's Eye ({eye})"] = [eye]
    if column:
        stated[f"the eye column ({listed(sorted(column))})"] = sorted(column)
    # A label with OD or OS in it cannot settle the eye, but it can contradict what would.
    for key, label in labels.items() if stated else ():
        if len(named := eyes_in(label, sides=False)) == 1 and len(column) < 2:
            stated[f"{key}-{label}"] = sorted(named)
    if len({tuple(eyes) for eyes in stated.values()}) > 1:
        cause = f"names different eyes in {' and '.join(stated)}"
        remedy = "Correct the wrong one. If it is in the run's name, name that label in --eye"
        raise InputError(source, cause, remedy)
    return next(iter(stated.values()), [])


def _parse(source: object, where: str, text: str) -> str:
    try:
        return parse_eye(text)
    except ValueError:
        raise InputError(str(source), where, "Write OD, OS or OU") from None


def _name_labels(run: RunFiles) -> dict[str, str]:
    return {key: label for key, label in run.entities.items() if key not in _NEVER_EYES}


def eye_like_columns(
    run: RunFiles, rows: pd.DataFrame, stated: Sequence[str], rules: Sequence[str]
) -> dict[str, str]:
    """The events' columns that may name one eye for the whole run, each with one of its values.

    ``rows`` are `Events.details`, and ``stated`` is from `stated_eye`.

    Raises
    ------
    InputError
        If a column alternates between what may be the two eyes, and nothing settles that.
    """
    found = {}
    for heading, cells in rows.select_dtypes(exclude="number").items():
        # Under a monocular run, left and right cannot be its eyes.
        sides = not (stated or re.search(_NOT_OF_EYES, heading)) or _names_viewing_eye(heading)
        texts = cells.dropna().astype(str)
        named = {
            text: eyes for text in texts.unique() if len(eyes := eyes_in(text, sides=sides)) == 1
        }
        eyes = texts.map({text: min(eyes) for text, eyes in named.items()}).dropna()
        # Two sides at one time are two parts of the screen.
        eyes = eyes[eyes.groupby(rows["onset"]).transform("nunique") == 1]
        if eyes.empty or re.search(_TRACKED, heading):
            continue
        found[heading] = texts[eyes.index[0]]
        if eyes.nunique() > 1 and len(stated) < 2 and not ruled_eyes(run.name, rules):
            raise InputError(
                run.events or run.raw,
                f"its {heading} ({listed(list(named), 4)}) may name both eyes in turn, and an eye "
                "is never guessed",
                "Add an eye column to the events or the --conditions table. If it does not name "
                f"eyes, say which viewed the whole run with --eye {run.name}=OD, =OS or =OU",
            )
    return found


def unstated_eyes(runs: Mapping[str, tuple[RunFiles, Mapping[str, str]]]) -> Iterator[InputError]:
    """Refuse runs that would be taken as binocular although something in them looks like an eye.

    Parameters
    ----------
    runs
        A visit's runs that state no eye, by name: their files and their `eye_like_columns`.
    """
    labels = {}
    suspects: dict[str, str] = {}  # for each run, the label that may name its eye
    for name, (run, columns) in runs.items():
        fields = {k: v for path in run.described_files for k, v in inherited_sidecar(path).items()}
        texts = {
            f"the sidecar's {k}": v
            for k, v in fields.items()
            if isinstance(v, str) and (_names_viewing_eye(k) or k in _TYPED_FIELDS)
        }
        texts |= {f"the events' {heading}": value for heading, value in columns.items()}
        labels[name] = _name_labels(run) | texts
        for key, label in labels[name].items():
            if eyes_in(label, sides=key not in texts or "eye" in key.lower()):
                suspects.setdefault(name, key)
    for first, second in combinations(labels, 2):
        for key in sorted(labels[first].keys() & labels[second].keys()):
            if differ_by_eye(labels[first][key], labels[second][key]):
                suspects = {first: key, second: key} | suspects
    for name, key in sorted(suspects.items()):
        run, label = runs[name][0], labels[name][key]
        pattern = f"{key}-{label}" if key in run.entities else name
        yield InputError(
            run.events or run.raw,
            f"{pattern if key in run.entities else f'{key} ({label})'} may name an eye, "
            "and that is never guessed",
            f"Say which eye viewed the run with --eye {pattern}=OD, =OS or =OU",
        )


def _names_viewing_eye(heading: str) -> bool:
    return "eye" in heading.lower() and not re.search(_TRACKED, heading.lower())
