"""An eye's finding as one plain sentence, for the report and the command line."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from vfcortex.errors import counted
from vfcortex.field.schema import MEASURE, UNITS, VISIT
from vfcortex.normative.change.findings import DIRECTIONS, FREQUENCY_METRICS, NONE
from vfcortex.normative.change.flags import CONFOUNDS
from vfcortex.normative.change.series import PARTS
from vfcortex.reports.kit.measures import measure_name, rows_of
from vfcortex.reports.kit.text import number
from vfcortex.reports.kit.wording import percent, sentence

Tables = Mapping[str, pd.DataFrame]
NOT_COMPARED = "No later visit could be compared with the baseline."
# The kinds of flag that stand beside an eye's pictures, gravest first. Page two has them all.
_URGENT = ("vanished", "appeared", *CONFOUNDS, "unreliable", "baseline")


def latest_finding(tables: Tables, eye: str) -> dict[str, Any] | None:
    """An eye's last row of ``findings`` that has a test. ``tables`` are one person's."""
    findings = tables["findings"]
    own = findings[(findings["eye"] == eye) & findings["finding"].notna()]
    return dict(own.iloc[-1]) if len(own) else None


def courses(tables: Tables, found: Mapping[str, Any]) -> list[pd.DataFrame]:
    """The rows of ``course`` that show a finding: the changed sectors', or else the field's."""
    course = rows_of(tables["course"], {key: found[key] for key in (*MEASURE, "layout")})
    said = f"{found['finding']} {found['unconfirmed']}"
    parts = [part for part, word in zip(PARTS[1:], DIRECTIONS, strict=True) if word in said]
    parts = [part for part in parts if (course["part"] == part).any()] or ["field"]
    return [own for part in parts if len(own := course[course["part"] == part])]


def finding_sentence(tables: Tables, eye: str) -> str:
    """What has happened to one eye of the person whose tables these are."""
    found = latest_finding(tables, eye)
    words = NOT_COMPARED if found is None else _change(found, tables)
    flags, sessions = rows_of(tables["flags"], {"eye": eye}), tables["visits"]["session_id"]
    if found:
        flags = flags[
            flags["session_id"].isin(sessions[(sessions == found["session_id"]).cummax()])
        ]
    # A field that is half gone must not read as unchanged.
    for kind, lead in (
        ("vanished", "Sectors are no longer mapped, and may have lost vision"),
        ("appeared", "Sectors are newly mapped, and may have recovered"),
    ):
        if (flags["kind"] == kind).any():
            return f"{lead}; {'in the rest, ' * bool(found)}{words[0].lower()}{words[1:]}"
    return words


def cautions(flags: pd.DataFrame, eye: str) -> str:
    """The eye's urgent flags, the gravest first, each with the visits that it concerns."""
    own = flags[flags["kind"].isin(_URGENT) & (flags["eye"].isna() | (flags["eye"] == eye))]
    own = own.sort_values("kind", key=lambda kinds: kinds.map(_URGENT.index), kind="stable")
    parts = []
    for (kind, message), rows in own.groupby(["kind", "message"], sort=False):
        sessions = ", ".join(rows["session_id"].dropna().unique())
        words = message + ", which may pass for change" * (kind in CONFOUNDS)
        parts.append(f"{sessions}: {words}." if sessions else sentence(words))
    return " ".join(parts)


def event_words(event: str, metric: str) -> str:
    """An event, in which a change of preferred frequency is neither better nor worse."""
    if metric not in FREQUENCY_METRICS:
        return event
    return event.replace("worsening", "fall").replace("improvement", "rise")


def part_words(row: Mapping[str, Any]) -> str:
    """What a row of ``course`` is the mean of: "5 worse sectors"."""
    names = {"field": "tested", "worse": "worse", "better": "better"}
    if row["metric"] in FREQUENCY_METRICS:
        names |= {"worse": "lower", "better": "higher"}
    return counted(row["n_sectors"], f"{names[row['part']]} sector")


def _change(found: dict[str, Any], tables: Tables) -> str:
    finding, fresh = (event_words(found[n], found["metric"]) for n in ("finding", "unconfirmed"))
    visit = found["session_id"]
    if finding == fresh == NONE:
        if found["n_follow_ups"] == 1:
            return f"No clear change at {visit}; a slight one needs another visit to show."
        return f"No confirmed change since the baseline, up to {visit}."
    said = [f"{finding} since the baseline"] * (finding != NONE)
    said += [f"{fresh} at {visit}, which needs another visit to confirm"] * (fresh != NONE)
    name = measure_name(found["metric"], found["spatial_frequency"]).replace(",", " at")
    event = rows_of(tables["events"], {key: found[key] for key in (*VISIT, *MEASURE, "layout")})
    last = [dict(course.iloc[-1]) for course in courses(tables, found)]
    sizes = ", and ".join(_size(row, total) for row in last for total in event["n_tested"])
    size = sizes and f": {found['area']}'s {name[0].lower()}{name[1:]} went {sizes}"
    return sentence(", and ".join(said) + size)


def _size(row: dict[str, Any], n_tested: int) -> str:
    """Such as "from 9% to 41% of normal in 12 of 20 sectors"."""
    then, now, normal, count = (row[name] for name in ("baseline", "value", "normal", "n_sectors"))
    if row["metric"] in FREQUENCY_METRICS or normal <= 0:
        span = f"{number(then, 2)} to {number(now, 2)} {UNITS.get(row['metric'], '')}".strip()
    else:
        span = f"{percent(max(then, 0) / normal)} to {percent(max(now, 0) / normal)} of normal"
    return f"from {span} in {count} of {n_tested} sectors"
