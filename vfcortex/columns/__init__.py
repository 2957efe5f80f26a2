"""The columns of every result table, with their types and units.

The TOML files in this folder are the one declaration. Writers take each sidecar's types and units
from it, readers their types, and ``docs/columns.md`` is generated from it. A table is declared as::

    [runs]
    title = "`runs`"
    about = "A row for each eye and run."
    columns."mean_fd max_fd" = ["number", "mm", "Framewise displacement"]
    columns."slope_*" = ["number", "% signal change", "One for each frequency"]

A key is one or more names, in which ``*`` stands for any text. Its value is the type, the unit and
the meaning. Any table may use the columns of those marked ``shared`` without declaring them.
"""

import tomllib
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from importlib import resources
from typing import Literal, get_args

ColumnType = Literal["text", "number", "integer", "boolean"]


@dataclass(frozen=True)
class Column:
    """One column, or several that differ only in name. ``unit`` is empty if there is none."""

    names: tuple[str, ...]
    type: ColumnType
    unit: str
    meaning: str

    def __post_init__(self) -> None:
        if self.type not in get_args(ColumnType):
            raise ValueError(f"{self.names[0]} has the unknown type {self.type!r}")


@dataclass(frozen=True)
class Table:
    """A declared table. ``topic`` is the name of the file that declares it."""

    topic: str
    title: str
    about: str
    columns: tuple[Column, ...]
    shared: bool = False

    @property
    def names(self) -> list[str]:
        return [name for column in self.columns for name in column.names]


@cache
def tables() -> dict[str, Table]:
    """Every declared table, by name."""
    declared: dict[str, Table] = {}
    for file in sorted(resources.files(__name__).iterdir(), key=lambda file: file.name):
        topic, _, suffix = file.name.partition(".")
        if suffix != "toml":
            continue
        for name, entry in tomllib.loads(file.read_text("utf-8")).items():
            if name in declared:
                raise ValueError(f"the table {name} is declared twice")
            columns = (Column(tuple(k.split()), *v) for k, v in entry.pop("columns", {}).items())
            declared[name] = Table(topic, columns=tuple(columns), **entry)
    return declared


@cache
def column(table: str, name: str) -> Column | None:
    """The declaration of a table's column, or None for one that a user added."""
    own = [tables()[table]] if table in tables() else []
    for each in (*own, *(shared for shared in tables().values() if shared.shared)):
        exact = (found for found in each.columns if name in found.names)
        alike = (found for found in each.columns if any(fnmatchcase(name, n) for n in found.names))
        if found := next(exact, None) or next(alike, None):
            return found
    return None
