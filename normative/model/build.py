"""Building norms from controls' sector tables."""

import hashlib
from collections import defaultdict
from collections.abc import Collection

import numpy as np
import pandas as pd

from vfcortex.errors import InputError, listed, warn
from vfcortex.feedback import track
from vfcortex.field import schema
from vfcortex.io.bids.groups import choose_controls
from vfcortex.normative.method import Method, MethodCheck, methods
from vfcortex.normative.model import measures
from vfcortex.normative.model.controls import (
    MAX_SECTORS,
    MIN_CONTROLS,
    ControlScans,
    Observation,
    Reference,
    modelled_together,
)
from vfcortex.normative.model.curves import with_curve_points
from vfcortex.normative.model.fitting import fit_layouts
from vfcortex.normative.model.measures import SCAN, TABLE, IndexedTable, Measure, numbers, texts
from vfcortex.normative.model.norms import Norms, pseudonym
from vfcortex.normative.model.stored import as_lists
from vfcortex.version import __version__

# Significant digits that a norms file keeps.
VALUE_DIGITS = 6
_SE_DIGITS = 3


def build_norms(
    sectors: pd.DataFrame,
    *,
    name: str | None = None,
    source: str = TABLE,
    allow_mismatch: Collection[str] = (),
) -> Norms:
    """Build norms for every measure and sector that at least five controls have.

    Parameters
    ----------
    sectors
        A sector table, of any number of eyes and visits. If its ``group`` column is filled in,
        only controls are used. Rows marked ``unreliable`` are left out.
    name
        What reports call these norms. By default they are named after the site.
    source
        What errors call the table.
    allow_mismatch
        The ways in which controls may have been measured differently from one another.

    Raises
    ------
    InputError
        If there are too few controls, or they were not all measured in the same way.
    """
    table = _controls(measures.completed(sectors, source), source)
    table, notes = _usable(with_curve_points(table), source)
    index = measures.indexed(_renumbered(table), source)
    check = MethodCheck(allow_mismatch)
    references, thin = [], []
    for measure in index.measures:
        method, mixed = _common_method(index, measure, check, source)
        notes += [note for note in mixed if note not in notes]
        if reference := _reference(index, measure, method, source):
            references.append(reference)
        else:
            thin.append(f"{measure} ({measure.viewing}, {measure.mapping})")
    if not references:
        cause = f"has no sector that {MIN_CONTROLS} controls were measured in, in the same way"
        raise InputError(source, cause, "Check their eyes, areas, mappings and frequencies")
    if thin:
        notes.append(f"Fewer than {MIN_CONTROLS} controls have {listed(thin, 3)}: no norms for it.")
    for note in notes:
        warn(note)

    references.sort(key=lambda r: (*r.measure[:-1], r.spatial_frequency or 0))
    groups = track(modelled_together(references), "Building norms")
    used = {o.control for reference in references for o in reference.observations}
    scans = index.scans[index.scans["control"].isin(used)]
    ages, sites = scans["age"].dropna(), _distinct(scans["site"])
    norms = Norms(
        software=f"vfcortex {__version__}",
        name=name or (f"{listed(sites, 2)} norms" if sites else "Local norms"),
        simulated=bool(scans["simulated"].any()),
        n_controls=len(used),
        age_range=(ages.min(), ages.max()) if len(ages) else None,
        sites=sites,
        scanners=_distinct(scans["scanner"]),
        notes=notes,
        pseudonyms=_pseudonyms(scans),
        references=references,
        models=[fit_layouts(ControlScans.of(group)) for group in groups],
    )
    _name_outliers(scans, norms)
    return norms


def _controls(table: pd.DataFrame, source: str) -> pd.DataFrame:
    if groups := _distinct(table["group"]):
        chosen = choose_controls(table, source, all_if_ungrouped=True).participants
        if not chosen:
            cause = f"has no participant in the group 'control', only in {listed(groups)}"
            raise InputError(source, cause, "Write control in the group column of healthy people")
        table = table[table["participant_id"].isin(chosen)]
    if table["simulated"].nunique() > 1:
        raise InputError(source, "mixes simulated and real controls", "Leave out the simulated")
    return table


def _usable(table: pd.DataFrame, source: str) -> tuple[pd.DataFrame, list[str]]:
    notes = []
    bad = table[table["unreliable"].notna()].drop_duplicates(SCAN)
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
    values = measures.rounded(numbers(table, "value"), VALUE_DIGITS)
    numbered = {}
    for name, keys in (("control", ["participant_id"]), ("visit", schema.VISIT)):
        codes = measures.group_codes(table, keys)
        parts = np.split(
            values[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1]
        )
        hashes = [hashlib.sha256(np.sort(part).tobytes()).hexdigest() for part in parts]
        numbered[name] = np.argsort(np.argsort(hashes, kind="stable"))[codes] + 1
    se = measures.rounded(numbers(table, "se"), _SE_DIGITS)
    return table.assign(value=values, se=se, age=numbers(table, "age").round(), **numbered)


def _common_method(
    index: IndexedTable, measure: Measure, check: MethodCheck, source: str
) -> tuple[Method, list[str]]:
    """How most scans of a measure were made, and notes on those that were allowed to differ."""
    rows = index.rows_of[measure]
    scans = index.table.iloc[rows[np.unique(index.scan[rows], return_index=True)[1]]]
    usual = {name: scans[name].mode() for name in Method.model_fields if name in scans}
    known = {name: values.iloc[0] for name, values in usual.items() if len(values)}
    known["scan_seconds"] = scans["scan_seconds"].dropna().astype(float).median()
    common = Method.of({"units": schema.UNITS.get(measure.metric), **known})
    notes = [
        f"Some controls have {difference.words('the others')}."
        for method in methods(scans)
        for difference in check.compare(method, common, measure.metric, source, "other controls")
    ]
    return common, notes


def _reference(
    index: IndexedTable, measure: Measure, method: Method, source: str
) -> Reference | None:
    places = sorted(index.places)
    cells = index.cells([measure], places)
    value, se = (cells.array(numbers(index.table, name))[:, 0] for name in ("value", "se"))
    scans = index.scans.iloc[cells.scans]
    control, visit = scans["control"].to_numpy(), scans["visit"].to_numpy()
    kept = np.array([len(np.unique(control[has])) >= MIN_CONTROLS for has in np.isfinite(value).T])
    if not kept.any():
        return None
    if kept.sum() > MAX_SECTORS:
        cause = f"has {kept.sum()} sectors of {measure}, and the limit is {MAX_SECTORS}"
        raise InputError(source, cause, "Use fewer or coarser layouts")
    value, se = value[:, kept], se[:, kept]
    eye, site, age = texts(scans, "eye"), texts(scans, "site"), as_lists(numbers(scans, "age"))
    observations = [
        Observation.model_validate(
            {"control": control[i], "visit": visit[i], "eye": eye[i], "age": age[i]}
            | {"site": site[i], "value": as_lists(value[i]), "se": as_lists(se[i])}
        )
        for i in np.flatnonzero(np.isfinite(value).any(axis=1))
    ]
    return Reference(
        **method.model_dump() | measure._asdict(),
        places=[place for place, keep in zip(places, kept, strict=True) if keep],
        observations=sorted(observations, key=lambda o: (o.control, o.visit, o.eye)),
    )


def _pseudonyms(scans: pd.DataFrame) -> dict[str, int]:
    """An anatomy that two controls share is a template, which another study could have too."""
    known = scans.dropna(subset="anatomy").drop_duplicates(["control", "anatomy"])
    own = known.drop_duplicates("anatomy", keep=False)
    found = {pseudonym(r.participant_id, r.anatomy): r.control for r in own.itertuples()}
    return dict(sorted(found.items()))


def _name_outliers(scans: pd.DataFrame, norms: Norms) -> None:
    """Say who is set aside. This is the last moment at which controls have names."""
    names = dict(zip(scans["control"], scans["participant_id"], strict=True))
    metrics = defaultdict(set)
    for fitted in (each for layouts in norms.fitted for each in layouts.values()):
        for control in fitted.model.set_aside:
            metrics[control].add(fitted.model.metric)
    for control, where in metrics.items():
        warn(
            f"{names[control]} (control {control} in the norms) is far from the other controls "
            f"in {listed(sorted(where))}, and is set aside there. Check that person's data."
        )


def _distinct(column: pd.Series) -> list[str]:
    return sorted(str(text) for text in column.dropna().unique())
