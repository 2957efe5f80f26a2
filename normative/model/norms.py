"""The norms file: the fitted models and, unless it is an export, the controls' values.

The values let the models be fitted again without a control who is being scored. A file of format
version 1 holds only values, and its models are fitted when they are first needed.
"""

import hashlib
import json
from collections.abc import Collection
from functools import cached_property
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.io.stored.atomic import write_text
from vfcortex.io.stored.sidecar import check_version, read_json
from vfcortex.normative.model.controls import (
    MIN_CONTROLS,
    ControlScans,
    Reference,
    modelled_together,
)
from vfcortex.normative.model.fitting import LayoutNorms, fit_layouts
from vfcortex.normative.model.measures import Measure
from vfcortex.normative.model.region_tests import scopes_of
from vfcortex.normative.model.stored import Stored

__all__ = ["MIN_CONTROLS", "Norms", "export_norms", "read_norms", "write_norms"]

FORMAT = "vfcortex-norms"
FORMAT_VERSION = 2


class Norms(Stored):
    """What healthy people measure. Make them with `build_norms`.

    Attributes
    ----------
    age_range
        The youngest and oldest control, in whole years; None if no age is known.
    simulated
        Simulated norms refuse to score real data.
    notes
        What was left out when they were built.
    pseudonyms
        The control's number for each `pseudonym`, by which a new visit is recognised.
    exported_from
        In an export, the digest of the full norms.
    references
        One for each measure.
    models
        For each of `groups`, what was fitted to each layout.
    """

    format: Literal["vfcortex-norms"] = "vfcortex-norms"
    format_version: int = FORMAT_VERSION
    notice: str = "Research use only"
    software: str
    name: str
    simulated: bool
    n_controls: int = Field(ge=MIN_CONTROLS)
    age_range: tuple[float, float] | None
    sites: list[str]
    scanners: list[str]
    notes: list[str]
    pseudonyms: dict[str, int] = Field(default_factory=dict)
    exported_from: str | None = None
    references: list[Reference] = Field(min_length=1)
    models: list[dict[str, LayoutNorms]] | None = None

    @model_validator(mode="after")
    def _can_score(self) -> Self:
        if self.exported_from is None and not all(r.observations for r in self.references):
            raise ValueError(f"a measure has values from fewer than {MIN_CONTROLS} controls")
        if self.models is None and self.exported_from is None:
            return self
        if len(self.models or []) != len(self.groups):
            raise ValueError("the models are not those of the measures")
        for fitted in (each for layouts in self.models or [] for each in layouts.values()):
            tests = (
                len(scopes_of(tuple(fitted.model.measures)).kinds),
                len(fitted.model.regions.names),
            )
            if not (
                fitted.repeats and fitted.field and fitted.field.regions.variance.shape == tests
            ):
                raise ValueError("a model does not have limits for each of its tests")
        return self

    def reference(self, measure: Measure) -> Reference | None:
        """What the norms hold of a measure, if anything."""
        return self._by_measure.get(measure)

    @cached_property
    def groups(self) -> list[list[Reference]]:
        """The references that each model covers."""
        return modelled_together(self.references)

    @cached_property
    def fitted(self) -> list[dict[str, LayoutNorms]]:
        """`models`, fitted now if the file lacks them."""
        return self.models or [fit_layouts(scans) for scans in self._scans]

    def layouts_of(self, measure: Measure) -> dict[str, LayoutNorms]:
        """What was fitted to each layout of a measure. Empty if the norms lack the measure."""
        for references, layouts in zip(self.groups, self.fitted, strict=True):
            if any(reference.measure == measure for reference in references):
                return layouts
        return {}

    def refitted(
        self, group: int, without: int, layouts: Collection[str], judging: Collection[str]
    ) -> dict[str, LayoutNorms]:
        """One of `fitted`, with a control left out. See `fit_layouts`."""
        return fit_layouts(self._scans[group], without=without, layouts=layouts, judging=judging)

    @cached_property
    def _scans(self) -> list[ControlScans]:
        return [ControlScans.of(references) for references in self.groups]

    @cached_property
    def _by_measure(self) -> dict[Measure, Reference]:
        return {reference.measure: reference for reference in self.references}

    @cached_property
    def digest(self) -> str:
        """A SHA-256 of the controls' values and methods. It survives renaming and export."""
        if self.exported_from is not None:
            return self.exported_from
        digest = hashlib.sha256(bytes([self.simulated]))
        for reference in self.references:
            seen = reference.observations
            about = reference.model_dump_json(exclude={"observations"}, exclude_defaults=True)
            digest.update(about.encode())
            digest.update(json.dumps([[o.eye for o in seen], [o.site for o in seen]]).encode())
            who = np.array([(o.control, o.visit, o.age) for o in seen], float)
            numbers = np.column_stack([who, reference.value, reference.se])
            # NaN has many bit patterns, and infinity, which is never stored, has one.
            digest.update(np.nan_to_num(numbers, nan=np.inf).astype("<f8").tobytes())
        return digest.hexdigest()

    @property
    def description(self) -> str:
        """One line that names these norms."""
        kind = "simulated controls" if self.simulated else "controls"
        ages = ", aged {:g} to {:g}".format(*self.age_range) if self.age_range else ""
        return f"{self.name}: {self.n_controls} {kind}{ages} ({self.digest[:8]})"


def pseudonym(participant: str, anatomy: str) -> str:
    """A digest of a person's label, salted with the fingerprint of their cortex."""
    return hashlib.sha256(json.dumps([participant, anatomy]).encode()).hexdigest()[:32]


def export_norms(norms: Norms, *, notes: Collection[str] = ()) -> Norms:
    """The same norms as parameters alone, with no individual's values.

    They score new people exactly as the full norms do. They cannot recognise their own controls.
    ``notes`` are added to theirs, for `check_norms` to print.
    """
    references = [
        Reference(**reference.model_dump(exclude={"observations"}), observations=[])
        for reference in norms.references
    ]
    changed = {"references": references, "pseudonyms": {}, "exported_from": norms.digest}
    return Norms.model_validate(_completed(norms) | changed | {"notes": [*notes, *norms.notes]})


def _completed(norms: Norms) -> dict:
    fields = {name: getattr(norms, name) for name in Norms.model_fields}
    return fields | {"format_version": FORMAT_VERSION, "models": norms.fitted}


def write_norms(norms: Norms, path: StrPath) -> Path:
    """Write norms as JSON in the current format, with a line for each observation and model."""
    text = (norms if norms.models else Norms(**_completed(norms))).model_dump_json()
    # Inside a JSON string a quotation mark is escaped, so these can only be keys.
    for key in ('"references":', '{"viewing":', '"places":', '{"control":', '{"model":'):
        text = text.replace(key, "\n" + key)
    return write_text(path, text + "\n")


def read_norms(path: StrPath) -> Norms:
    """Read a file that `write_norms` wrote, in this release or an earlier one."""
    content = read_json(path)
    remedy = "Make the file again with `vfcortex norms build`"
    if content.get("format") != FORMAT:
        raise InputError(path, "is not a vfcortex norms file", remedy)
    check_version(path, content.get("format_version"), FORMAT_VERSION)
    try:
        return Norms.model_validate(content)
    except ValidationError as error:
        fault = error.errors()[0]
        where = ".".join(str(step) for step in fault["loc"]) or "its top level"
        raise InputError(path, f"is damaged at {where} ({fault['msg']})", remedy) from None
