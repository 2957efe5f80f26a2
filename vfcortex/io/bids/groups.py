"""Who is a healthy control: the one rule that every command follows."""

import re
from dataclasses import dataclass

import pandas as pd

from vfcortex.errors import InputError, listed, warn
from vfcortex.io.tables.cells import squash

# Matched against a group's name without case, spaces or punctuation.
_CONTROL = re.compile(
    r"(healthy|normal|normallysighted|sighted)?(control|ctrl|ctl)s?"
    r"|healthy(volunteers?)?|normals?|(normally)?sighted|hcs?|hv|nc"
)
# These are never taken as controls: CN and CON may mean congenital nystagmus, and a trial's
# "control arm" or "untreated controls" are patients.
_DOUBTFUL = re.compile(r"c|cn|con|.*(contr|ctrl|kontr|health|normal).*")
# The most people who are named in one line.
_MOST_NAMED = 12


def is_control(group: object) -> bool:
    """Whether a group's name means healthy controls: ``control``, ``HC``, ``CTRL`` and the like."""
    return isinstance(group, str) and _CONTROL.fullmatch(squash(group)) is not None


@dataclass(frozen=True)
class Controls:
    """Who counts as a control.

    Attributes
    ----------
    participants
        Their IDs, sorted.
    sentence
        Who they are and who was left out, for the command's output. It names people, so it does
        not belong in a norms file.
    """

    participants: tuple[str, ...]
    sentence: str


def choose_controls(people: pd.DataFrame, source: str, *, all_if_ungrouped: bool) -> Controls:
    """Pick the controls, and warn of anyone who may have been meant as one.

    Parameters
    ----------
    people
        ``participant_id`` and, if known, ``group``, in any number of rows a person: a participants
        table or a sector table.
    source
        What messages call the table.
    all_if_ungrouped
        What to do if nobody has a group. True, for tables that the user offers as controls, takes
        everyone, with a warning. False, for a whole study, takes nobody.
    """
    known = people.reindex(columns=["participant_id", "group"]).drop_duplicates()
    everyone = sorted(known["participant_id"].unique())
    known = known.dropna().astype(str)
    if known.empty and all_if_ungrouped:
        warn(
            f"{source}: no group is given, so all {len(everyone)} people are taken as healthy "
            "controls. If any is a patient, give a participants table with a group column."
        )
        return Controls(tuple(everyone), f"{_counted(everyone)}, as no group is given.")
    if known.empty:
        return Controls((), "No controls: no group is given.")

    healthy = known["group"].map(is_control).astype(bool)
    chosen = sorted(known.loc[healthy, "participant_id"].unique())
    if torn := sorted(set(chosen) & set(known.loc[~healthy, "participant_id"])):
        cause = f"has {listed(torn)} both as a control and in another group"
        raise InputError(source, cause, "Give each person one group")
    left_out = []
    for group, members in known[~healthy].groupby("group")["participant_id"]:
        left_out.append(f"{listed(sorted(members))} (group {group})")
        if _DOUBTFUL.fullmatch(squash(str(group))):
            warn(f"{left_out[-1]}: not taken as controls. If healthy, write control as the group.")
    if ungrouped := sorted(set(everyone) - set(known["participant_id"])):
        left_out.append(f"{listed(ungrouped)} (no group)")
        warn(f"{listed(ungrouped)}: in no group, so not taken as controls.")
    others = f"Not controls: {'; '.join(left_out)}" if left_out else "Everyone is marked a control"
    return Controls(tuple(chosen), f"{_counted(chosen)}. {others}.")


def _counted(controls: list[str]) -> str:
    if not controls:
        return "No controls"
    return f"{len(controls)} control{'s' * (len(controls) > 1)}: {listed(controls, _MOST_NAMED)}"
