"""Building norms from controls' sector tables."""

import hashlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError, listed, warn
from vfcortex.feedback import track
from vfcortex.field import schema
from vfcortex.normative.model import measures
from vfcortex.normative.model.fitting import fit
from vfcortex.normative.model.measures import TABLE, Block, numbers
from vfcortex.normative.model.norms import (
    CONDITIONS,
    MAX_SECTORS,
    MIN_CONTROLS,
    Norms,
    Observation,
    Reference,
)
from vfcortex.normative.scoring.csf_band import with_curve_points
from vfcortex.version import __version__


def build_norms(sectors: pd.DataFrame, *, name: str | None = None, source: str = TABLE) -> Norms:
    """Build norms for every measure and sector that at least five controls have.

    Parameters
    ----------
    sectors
        A sector table, of any number of eyes and visits. If its ``group`` column is filled in,
        only the group ``control`` is used. Rows marked ``unreliable`` are left out.
    name
        What reports call these norms. By default they are named after the site.
    source
        What errors call the table.

    Raises
    ------
    InputError
        If there are too few controls, or they were not all measured in the same way.
    """
    table = _controls(measures.completed(sectors, source), source)
    table, notes = _usable(with_curve_points(table), source)
    table = _renumbered(table)
    blocks = list(measures.blocks(table, source))
    built = [_reference(table, block, source) for block in track(blocks, "Building norms")]
    references = sorted(filter(None, built), key=_order)
    if not references:
        cause = f"has no sector that {MIN_CONTROLS} controls were measured in, in the same way"
        raise InputError(source, cause, "Check their eyes, areas, mappings and frequencies")
    thin = [
        f"{block.measure} ({block.measure.viewing}, {block.measure.mapping})"
        for block, reference in zip(blocks, built, strict=True)
        if reference is None
    ]
    if thin:
        notes.append(f"Fewer than {MIN_CONTROLS} controls have {listed(thin, 3)}: no norms for it.")
    used = {o.control for reference in references for o in reference.observations}
    table = table[table["control"].isin(used)]
    ages, sites = table["age"].dropna(), _distinct(table["site"])
    for note in notes:
        warn(note)
    _name_outliers(table, references)
    return Norms(
        software=f"vfcortex {__version__}",
        name=name or (f"{listed(sites, 2)} norms" if sites else "Local norms"),
        simulated=bool(table["simulated"].any()),
        n_controls=len(used),
        age_range=(ages.min(), ages.max()) if len(ages) else None,
        sites=sites,
        scanners=_distinct(table["scanner"]),
        notes=notes,
        references=references,
    )


def _controls(table: pd.DataFrame, source: str) -> pd.DataFrame:
    groups = _distinct(table["group"])
    if groups:
        wanted = [group for group in groups if group.casefold() in measures.CONTROL_GROUPS]
        if not wanted:
            cause = f"has no participant in the group 'control', only in {listed(groups)}"
            raise InputError(source, cause, "Write control in the group column of healthy people")
        unknown = _distinct(table.loc[table["group"].isna(), "participant_id"])
        if unknown:
            warn(f"{listed(unknown)}: in no group, so not taken as controls.")
        table = table[table["group"].isin(wanted)]
    if table["simulated"].nunique() > 1:
        raise InputError(source, "mixes simulated and real controls", "Leave out the simulated")
    return table


def _usable(table: pd.DataFrame, source: str) -> tuple[pd.DataFrame, list[str]]:
    notes = []
    bad = table[table["unreliable"].notna()].drop_duplicates([*schema.VISIT, "eye"])
    if len(bad):
        who = listed(_distinct(bad["participant_id"]))
        warn(f"{who}: data that are marked unreliable are left out of the norms.")
        notes.append(f"Recordings of an eye left out as unreliable: {len(bad)}.")
    table = table[table["unreliable"].isna() & table["value"].notna()]
    count = table["participant_id"].nunique()
    if count < MIN_CONTROLS:
        cause = f"has usable data from {count} of the {MIN_CONTROLS} controls that norms need"
        raise InputError(source, cause, "Add more controls")
    return table.reset_index(drop=True), notes


def _renumbered(table: pd.DataFrame) -> pd.DataFrame:
    """Number controls and their visits by a hash of their values, which says nothing of them.

    The norms are then the same whatever people are called, and in whatever order they come.
    """
    values = measures.rounded(numbers(table, "value"), 6)
    numbered = {}
    for name, keys in (("control", ["participant_id"]), ("visit", schema.VISIT)):
        codes = measures.group_codes(table, keys)
        order = np.lexsort((values, codes))
        parts = np.split(values[order], np.flatnonzero(np.diff(codes[order])) + 1)
        hashes = [hashlib.sha256(part.tobytes()).hexdigest() for part in parts]
        numbered[name] = np.argsort(np.argsort(hashes, kind="stable"))[codes] + 1
    return table.assign(value=values, age=numbers(table, "age").round(), **numbered)


def _reference(table: pd.DataFrame, block: Block, source: str) -> Reference | None:
    control, visit = (table[name].to_numpy()[block.first] for name in ("control", "visit"))
    value = block.matrix(numbers(table, "value"), block.places)
    places = sorted(
        place
        for place, column in zip(block.places, value.T, strict=True)
        if len(set(control[np.isfinite(column)])) >= MIN_CONTROLS
    )
    if not places:
        return None
    if len(places) > MAX_SECTORS:
        cause = f"has {len(places)} sectors of {block.measure}, and the limit is {MAX_SECTORS}"
        raise InputError(source, cause, "Use fewer or coarser layouts")
    value = block.matrix(numbers(table, "value"), places)
    se = measures.rounded(block.matrix(numbers(table, "se"), places), 3)
    eye, site = block.about["eye"], block.about["site"]
    age = _listed(numbers(table, "age")[block.first])
    observations = [
        Observation.model_validate(
            {"control": control[i], "visit": visit[i], "eye": eye[i], "age": age[i]}
            | {"site": site[i], "value": _listed(value[i]), "se": _listed(se[i])}
        )
        for i in np.flatnonzero(np.isfinite(value).any(axis=1))
    ]
    return Reference(
        **block.measure._asdict(),
        **_conditions(table, block, source),
        places=places,
        observations=sorted(observations, key=lambda o: (o.control, o.visit, o.eye)),
    )


def _conditions(table: pd.DataFrame, block: Block, source: str) -> dict:
    conditions = {}
    for name in CONDITIONS:
        found = table[name].iloc[block.rows].dropna().unique().tolist()
        if len(found) > 1:
            cause = f"the controls' {block.measure} differs in {name}: {listed(found, 3)}"
            raise InputError(source, cause, "Build separate norms for each")
        conditions[name] = found[0] if found else None
    conditions["units"] = conditions["units"] or schema.UNITS.get(block.measure.metric)
    return conditions


def _name_outliers(table: pd.DataFrame, references: Sequence[Reference]) -> None:
    """Say who is set aside. This is the last moment at which controls have names."""
    names = table.drop_duplicates("control").set_index("control")["participant_id"]
    outlying: dict[int, list[str]] = {}
    for reference in references:
        for control in fit(reference.controls).set_aside:
            outlying.setdefault(control, []).append(str(reference.measure))
    for control, where in outlying.items():
        warn(
            f"{names[control]} (control {control} in the norms) is far from the other controls "
            f"in {listed(where, 3)}, and is set aside there. Check that person's data."
        )


def _order(reference: Reference) -> tuple:
    return (*reference.measure[:-1], reference.spatial_frequency or 0)


def _distinct(column: pd.Series) -> list[str]:
    return sorted(str(text) for text in column.dropna().unique())


def _listed(values: Array) -> list[float | None]:
    return np.where(np.isnan(values), None, values.astype(object)).tolist()  # type: ignore[call-overload]
