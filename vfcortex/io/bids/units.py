"""The units that a table's JSON sidecars give its columns."""

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.io.bids.inheritance import inherited_sidecar
from vfcortex.io.tables.cells import squash
from vfcortex.io.tables.header import Column
from vfcortex.io.tables.numbers import FRACTION, unit_key


def sidecar_units(path: StrPath, *columns: Column) -> dict[str, float]:
    """The size, in our units, of the unit that the sidecars give each of these columns.

    BIDS writes ``{"age": {"Units": "month"}}``, and vfcortex ``{"Units": {"age": "years"}}``.
    """
    sidecar = inherited_sidecar(path)
    stated = dict(sidecar["Units"]) if isinstance(sidecar.get("Units"), dict) else {}
    for name, entry in sidecar.items():
        if isinstance(entry, dict) and name != "Units":
            stated[name] = entry.get("Units", entry.get("units"))
    keys = {squash(name): unit_key(unit) for name, unit in stated.items() if isinstance(unit, str)}
    sizes = {}
    for column in columns:
        named = (keys[name] for name in map(squash, (column.name, *column.aliases)) if name in keys)
        unit, known = next(named, ""), column.units or {}
        if known is FRACTION and ("%" in unit or "percent" in unit):
            sizes[column.name] = FRACTION["%"]
        elif (unit := unit.replace("(s)", "")) in known:
            sizes[column.name] = known[unit]
        elif known and known is not FRACTION and unit not in ("", "n/a"):
            cause = f"has a sidecar that gives {column.name} in {unit!r}, which is not known"
            raise InputError(path, cause, f"Convert it to {next(iter(known))}")
    return sizes
