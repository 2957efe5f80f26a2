"""Checking a result table against `vfcortex.columns`."""

from vfcortex import columns

_HELD_AS = {"number": "fiu", "integer": "fiu", "boolean": "bO", "text": "OT"}


def undeclared(name, table):
    """The table's columns that are not declared, or that do not hold their declared type."""
    if name not in columns.tables():
        return [f"the table {name}"]
    faults = []
    for label, values in table.infer_objects().items():
        column = columns.column(name, label)
        if column is None:
            faults.append(label)
        elif values.notna().any() and values.dtype.kind not in _HELD_AS[column.type]:
            faults.append(f"{label} is {values.dtype}, not {column.type}")
    return faults
