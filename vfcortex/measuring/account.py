"""The account of a visit's inputs: what was used, and why the rest was not."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass

import pandas as pd

from vfcortex.errors import InputError, listed

_COLUMNS = ["run", "input", "count", "lines", "used", "reason"]


@dataclass(frozen=True)
class InputUse:
    """What became of a run, or of a part of it. It is one row of the table ``inputs``.

    Attributes
    ----------
    run
        The run's BIDS name.
    input
        ``run``, ``events``, ``volumes``, ``gaze`` or ``betas``.
    reason
        Why it was not used, or what had to be assumed to use it.
    count
        The number of events rows, volumes or betas.
    lines
        Their lines in the file, as `line_ranges` writes them.
    """

    run: str
    input: str
    used: bool
    reason: str = ""
    count: int = 1
    lines: str = ""


def inputs_table(uses: Iterable[InputUse]) -> pd.DataFrame:
    """The table ``inputs``, with each run's rows together."""
    rows = [asdict(use) for use in sorted(dict.fromkeys(uses), key=lambda use: use.run)]
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"count": int, "used": bool})
    return table.assign(
        **{name: table[name].where(table[name] != "") for name in ("lines", "reason")}
    )


def in_words(inputs: pd.DataFrame, most: int = 3) -> list[str]:
    """A sentence for each reason in the table ``inputs``, naming up to ``most`` of its runs."""
    sentences = []
    remarks = inputs[inputs["reason"].notna()]
    for (kind, used, reason), rows in remarks.groupby(["input", "used", "reason"], sort=False):
        names = [_place(row.run, kind, row.count, row.lines) for row in rows.itertuples()]
        verdict = "" if used else "not used: "
        sentences.append(f"{listed(names, most)}: {verdict}{reason.rstrip('.')}.")
    return sentences


def _place(run: str, kind: str, count: int, lines: object) -> str:
    if kind == "run":
        return run
    if isinstance(lines, str):
        return f"{run} ({kind} line{'s' * (count > 1)} {listed(lines.split(', '), 4)})"
    return f"{run} ({f'{count} ' * (kind != 'gaze')}{kind})"


def line_ranges(lines: Iterable[int]) -> str:
    """``3, 7-9`` from the lines 3, 7, 8 and 9."""
    spans: list[list[int]] = []
    for line in sorted(lines):
        if spans and line == spans[-1][1] + 1:
            spans[-1][1] = line
        else:
            spans.append([line, line])
    return ", ".join(f"{first}" if first == last else f"{first}-{last}" for first, last in spans)


@contextmanager
def collecting(problems: list[InputError] | None) -> Iterator[None]:
    """Add an `InputError` to ``problems`` and go on after the block. With None, raise it."""
    try:
        yield
    except InputError as problem:
        if problems is None:
            raise
        problems.append(problem)
