"""Whether a set of norms can be applied to a table."""

import math
from collections.abc import Sequence

import pandas as pd

from vfcortex.errors import InputError, listed
from vfcortex.field import schema
from vfcortex.normative.model import measures
from vfcortex.normative.model.measures import TABLE, Block, Measure
from vfcortex.normative.model.norms import CONDITIONS, Norms

_REMEDY = "Use norms from controls who were measured in the same way"


def check_compatible(table: pd.DataFrame, norms: Norms, *, source: str = TABLE) -> list[str]:
    """Refuse norms that would change the meaning of a table's scores.

    A condition that either side does not record is taken to match, except that data which are not
    marked as simulated are real.

    Returns
    -------
    list of str
        Sentences for the reader about lesser mismatches: age, site, scanner, and measures that the
        norms lack.

    Raises
    ------
    InputError
        If protocol, mapping, units, stimulus radius or viewing differ, if the norms are simulated
        and the data are not, or if the norms cover nothing in the table.
    """
    table = measures.completed(table, source)
    return check_blocks(table, list(measures.blocks(table, source)), norms, source)


def check_blocks(
    table: pd.DataFrame, blocks: Sequence[Block], norms: Norms, source: str
) -> list[str]:
    """`check_compatible`, for a table that is already split."""
    if norms.simulated and not table["simulated"].all():
        cause = "is not marked as simulated, and simulated norms cannot score real data"
        raise InputError(source, cause, "Build norms from your own controls")
    lacking, layouts_lacking = [], set()
    for block in blocks:
        reference = norms.reference(block.measure)
        if reference is None or set(block.places).isdisjoint(reference.places):
            lacking.append(block.measure)
        else:
            layouts_lacking |= {p.layout for p in block.places} - {
                p.layout for p in reference.places
            }
    _check_conditions(table, norms, source)
    _check_kinds([block.measure for block in blocks], norms, source)
    names = list(dict.fromkeys(str(measure) for measure in lacking))
    if len(lacking) == len(blocks):
        held = list(dict.fromkeys(str(reference.measure) for reference in norms.references))
        layouts = sorted({place.layout for r in norms.references for place in r.places})
        cause = (
            f"shares no measure and layout with the norms: it has {listed(names, 3)}, "
            f"and they have {listed(held, 3)} in {listed(layouts, 7)}"
        )
        raise InputError(source, cause, _REMEDY)
    names += [f"the {layout} layout" for layout in sorted(layouts_lacking)]
    notes = [f"Not scored, for want of norms: {listed(names, 3)}."] if names else []
    return notes + _cautions(table, norms)


def _check_kinds(found: Sequence[Measure], norms: Norms, source: str) -> None:
    for field in ("viewing", "mapping"):
        held = sorted({getattr(reference, field) for reference in norms.references})
        for kind in sorted({getattr(measure, field) for measure in found} - set(held)):
            cause = f"has {kind} {field}, and the norms have {listed(held)} {field}"
            raise InputError(source, cause, _REMEDY)


def _check_conditions(table: pd.DataFrame, norms: Norms, source: str) -> None:
    for row in table[[*schema.MEASURE, *CONDITIONS]].drop_duplicates().to_dict("records"):
        measure = Measure.of(row)
        for name in CONDITIONS:
            found, held = row[name], getattr(norms.reference(measure), name, None)
            if held is None or pd.isna(found):
                continue
            numeric = name == "stimulus_radius"
            if not (math.isclose(found, held, rel_tol=0.01) if numeric else found == held):
                cause = f"{measure} has {name} '{found}', and the norms have '{held}'"
                raise InputError(source, cause, _REMEDY)


def _cautions(table: pd.DataFrame, norms: Norms) -> list[str]:
    notes = []
    if norms.age_range is not None:
        youngest, oldest = norms.age_range
        ages = table["age"].astype(float)
        beyond = sorted(ages[(ages.round() < youngest) | (ages.round() > oldest)].round().unique())
        if beyond:
            notes.append(
                f"Age {listed([f'{age:g}' for age in beyond])} is outside the controls' age range, "
                f"{youngest:g} to {oldest:g} years, so the normal limits are less sure."
            )
        if ages.isna().any():
            notes.append("No age is given, so the comparison is with controls of every age.")
    for name, held in (("site", norms.sites), ("scanner", norms.scanners)):
        others = sorted({str(found) for found in table[name].dropna().unique()} - set(held))
        if held and others:
            notes.append(
                f"The {name} ({listed(others, 3)}) is not the controls' ({listed(held, 3)}). "
                "That can shift the whole field: trust pattern deviation more than total deviation."
            )
    if table["simulated"].any() and not norms.simulated:
        notes.append("These data are simulated, and the norms are not.")
    return notes
