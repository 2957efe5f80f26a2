"""The columns that every layout of perimetry table shares: the exam's facts, eye and dB values."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError, listed, warn
from vfcortex.io.bids.inheritance import entities
from vfcortex.io.bids.participants import PARTICIPANT
from vfcortex.io.bids.units import sidecar_units
from vfcortex.io.perimetry.exam import NUMERIC_INDICES, Exam
from vfcortex.io.tables.cells import parse_eye, squash
from vfcortex.io.tables.header import Kind
from vfcortex.io.tables.numbers import FRACTION, YEARS, decimal_marks, parse_number
from vfcortex.io.tables.reading import Column, Table

DB = {"db": 1.0}
# The headings of visualFields, vfprogression and hvf_extraction_script.
_RATES = {
    "fixation_losses": ("fl", "malfixrate", "fixation_loss"),
    "false_positives": ("fpr", "falseposrate", "false_pos"),
    "false_negatives": ("fnr", "falsenegrate", "false_neg"),
}
_OTHER_NAMES = {"md": ("mtd", "mean_deviation"), "general_height": ("gh",)}
_LOWEST = -2.0  # dB; tables write -1 or -2 for a point that was not seen
_HIGHEST = 60.0  # dB; no device tests above this
# dB. Total deviations stay below this, and so do few fields in which most points were seen.
_HIGHEST_DEVIATION = 10.0
# The fewest points from which to judge that.
_FEWEST_POINTS = 20


def optional(name: str, kind: Kind, *aliases: str, units: Any = None) -> Column:
    return Column(name, kind, aliases, required=False, units=units)


_AGE = optional("age", "number", units=YEARS)
_RATE_COLUMNS = [
    optional(name, "text", *aliases, units=FRACTION) for name, aliases in _RATES.items()
]
FACTS = (
    optional("participant", "text", "participant_id", "pat_id", *PARTICIPANT.aliases[1:]),
    optional("exam", "text", "exam_id", "field_n"),
    optional("eye", "eye", "laterality"),
    optional("date", "date", "exam_date", "test_date"),
    _AGE,
    *(optional(name, "text") for name in ("device", "deviations", "ght")),
    *(optional(name, "flag") for name in ("eye_confirmed", "simulated")),
    *_RATE_COLUMNS,
    *(
        optional(name, "number", *_OTHER_NAMES.get(name, ()))
        for name in NUMERIC_INDICES
        if name not in _RATES
    ),
)


def in_our_units(path: StrPath, table: Table) -> pd.DataFrame:
    """The table's rows, with ages in years and reliability as fractions.

    A rate may be ``2/15``, ``4%`` or a bare number. The bare ones of a file share one unit.
    """
    frame, sizes = table.frame.copy(), sidecar_units(path, _AGE, *_RATE_COLUMNS) | dict(table.units)
    if "age" in frame and "age" not in table.units:
        frame["age"] *= sizes.get("age", 1)
    names = [name for name in _RATES if name in frame]
    texts = {name: frame[name].dropna().unique() for name in names}
    marks = table.decimal_marks | decimal_marks(text for name in names for text in texts[name])
    rates = {
        (name, text): _rate(path, frame[name], text, marks, sizes.get(name))
        for name in names
        for text in texts[name]
    }
    bare = _unit_of_rates(path, {value for value, size in rates.values() if size is None})
    for name in names:
        own = {text: rates[name, text] for text in texts[name]}
        fractions = {text: round(value * (size or bare), 10) for text, (value, size) in own.items()}
        frame[name] = frame[name].map(fractions).astype(float)
        if (wrong := (frame[name] < 0) | (frame[name] > 1)).any():
            cause = f"line {wrong.idxmax()}: {name} is not between 0 and 100%"
            raise InputError(path, cause, "Write it as 4%, 0.04 or 1/25")
    return frame


def _rate(
    path: StrPath, cells: pd.Series, text: str, marks: set[str], size: float | None
) -> tuple[float, float | None]:
    """A cell's number, and the size of its unit if that is stated."""
    # A printout marks a poor count with XX.
    if count := re.fullmatch(r"(\d+)\s*/\s*(\d+)\s*(?:xx)?", text, re.IGNORECASE):
        return int(count[1]) / (int(count[2]) or np.nan), 1.0
    try:
        value, own = parse_number(text, marks, FRACTION)
    except ValueError as error:
        cause = f"line {(cells == text).idxmax()}, {cells.name}: {error}"
        raise InputError(path, cause, "Write it as 4%, 0.04 or 1/25") from None
    return value, own or size


def _unit_of_rates(path: StrPath, values: set[float]) -> float:
    """1 if rates of no stated unit are fractions, and 0.01 if they are percentages."""
    above, between = any(value > 1 for value in values), any(0 < value < 1 for value in values)
    if above == between and values - {0}:
        warn(
            f"{path}: its reliability rates could be fractions or percentages, and are taken as "
            "percentages. Put (%) or (fraction) in each heading."
        )
    return 1.0 if between and not above else FRACTION["%"]


def sensitivities(path: StrPath, table: Table, names: list[str]) -> Array:
    """(row, name) dB: negative where the stimulus was not seen, and NaN where nothing was typed."""
    codes, texts = pd.factorize(table.frame[names].to_numpy(object).ravel())
    marks, values = table.decimal_marks | decimal_marks(texts), []
    for code, text in enumerate(texts):
        if re.fullmatch(r"[<＜]\s*0([.,]0*)?\s*(dB)?", text) or squash(text) in ("notseen", "ns"):
            values.append(-np.inf)
            continue
        try:
            values.append(parse_number(text, marks, DB)[0])
        except ValueError as error:
            line = table.frame.index[np.argmax(codes == code) // len(names)]
            cause = f"line {line}, sensitivity: {error}"
            raise InputError(path, cause, "Write dB, or <0 for a point not seen") from None
    result = np.array([*values, np.nan])[codes].reshape(-1, len(names))
    if (wrong := (np.isfinite(result) & (result < _LOWEST)) | (result > _HIGHEST)).any():
        raise InputError(
            path,
            f"line {table.frame.index[wrong.any(axis=1)][0]}: "
            f"{result[wrong][0]:g} dB is not a sensitivity",
            "Give thresholds from 0 to 60 dB, not deviations, and <0 for a point not seen",
        )
    return result


def eyes(path: StrPath, frame: pd.DataFrame, given: str | None) -> pd.Series:
    """Each row's eye, on which its column, the file's name and the user must agree."""
    named = entities(path).get("eye") or entities(path).get("acq", "")
    stated = {given} - {None}
    if named.upper() in ("OD", "OS", "OU", "RIGHT", "LEFT"):
        stated.add(parse_eye(named))
    own = frame.get("eye", pd.Series(None, frame.index, object))
    if stated and len(found := stated | set(own.dropna())) > 1:
        cause = f"is said to be both {' and '.join(sorted(map(str, found)))}"
        raise InputError(path, cause, "Make its eye column, its name and --eye agree")
    if stated:
        return pd.Series(stated.pop(), frame.index)
    if own.isna().any():
        raise InputError(
            path,
            f"does not say which eye was tested (line {own.index[own.isna()][0]})",
            "Fill in an eye column with OD or OS, put eye-OD or eye-OS in the file's name, "
            "or give --eye to vfcortex perimetry",
        )
    return own


def make_exam(path: StrPath, facts: Mapping[str, Any], values: Array, name: str | None) -> Exam:
    """An exam from its facts, and (7, point) x, y, dB, both deviations and their probabilities."""
    x, y, sensitivity, total, pattern, total_p, pattern_p = values
    parts = (facts.get("participant", Path(path).stem), facts["eye"])
    when = facts.get("date", facts.get("exam"))
    name = name or "_".join([*parts, when] if when else parts)
    if np.isnan(total).all() and len(x) >= _FEWEST_POINTS:
        _refuse_deviations(path, name, sensitivity, facts.get("md"))
    return Exam(
        name=name,
        source=str(path),
        eye=facts["eye"],
        x=x,
        y=y,
        sensitivity=sensitivity.clip(0),
        seen=sensitivity >= 0,
        total_deviation=total,
        pattern_deviation=pattern,
        total_p=total_p,
        pattern_p=pattern_p,
        participant=facts.get("participant"),
        date=facts.get("date"),
        age=facts.get("age"),
        device=facts.get("device"),
        deviations=facts.get("deviations"),
        indices={key: facts[key] for key in (*NUMERIC_INDICES, "ght") if key in facts},
        eye_confirmed=bool(facts.get("eye_confirmed")),
        simulated=bool(facts.get("simulated")),
    )


def _refuse_deviations(path: StrPath, name: str, values: Array, md: float | None) -> None:
    """A healthy eye's deviations, read as sensitivities, would be a blind eye."""
    if values.max() >= _HIGHEST_DEVIATION or np.isneginf(values).any():
        return
    # A table has one code for "not seen", and a blind eye has it, or 0, at most points.
    negatives = np.unique(values[values < 0]).tolist()
    if len(negatives) > 1 or any(value % 1 for value in negatives):
        evidence = f"it has {listed(negatives, 3)} dB"
    elif md is not None and abs(md) < _HIGHEST_DEVIATION:
        evidence = f"its MD is {md:g} dB"
    elif values.max() > 0 and max(np.mean(values == 0), np.mean(values < 0)) <= 0.5:
        warn(
            f"{path}: exam {name} is read as an eye that sees most points, but none above "
            f"{values.max():g} dB. If these are deviations, give sensitivities instead."
        )
        return
    else:
        return
    raise InputError(
        path,
        f"exam {name} seems to hold deviations: {evidence}, and no value above {values.max():g}",
        "Give sensitivities, with any total deviations in columns of their own",
    )
