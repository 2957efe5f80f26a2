"""An endpoint's values for everyone in the trial, as the arrays that the analyses take."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.normative.trial.endpoint import Endpoint
from vfcortex.normative.trial.plan import Plan
from vfcortex.normative.trial.roster import model_terms, strata
from vfcortex.normative.trial.schedule import TrialScan

# Places along the eye axis.
STUDY = 0
FELLOW = 1


@dataclass(frozen=True, eq=False)
class Outcomes:
    """One endpoint in one trial.

    Attributes
    ----------
    sectors
        Shape (participant, eye, visit, sector), on the endpoint's scale, NaN where missing. The
        study eye is first, and so is the baseline.
    arm
        Each participant's place in the plan's arms, shape (participant,).
    terms
        Covariates other than the baseline, shape (participant, term).
    strata
        Each participant's stratum of randomisation, shape (participant,).
    units
        Those of ``sectors``.
    """

    sectors: Array
    arm: Array
    terms: Array
    strata: Array
    units: str

    @cached_property
    def values(self) -> Array:
        """The endpoint, shape (participant, eye, visit)."""
        return sector_mean(self.sectors)

    @cached_property
    def change(self) -> Array:
        """From baseline, shape (participant, eye, visit after the baseline)."""
        return self.values[:, :, 1:] - self.values[:, :, :1]

    @cached_property
    def change_between_eyes(self) -> Array:
        """The study eye's change less the fellow eye's, shape (participant, visit)."""
        return self.change[:, STUDY] - self.change[:, FELLOW]

    @cached_property
    def baseline_between_eyes(self) -> Array:
        """The study eye's baseline less the fellow eye's, shape (participant,)."""
        return self.values[:, STUDY, 0] - self.values[:, FELLOW, 0]

    @cached_property
    def covariates(self) -> Array:
        """The study eye's baseline and the other terms, shape (participant, 1 + term)."""
        return np.column_stack([self.values[:, STUDY, 0], self.terms])

    @cached_property
    def sector_change(self) -> Array:
        """As `change`, with the sectors on a last axis."""
        return self.sectors[:, :, 1:] - self.sectors[:, :, :1]


def sector_mean(values: Array) -> Array:
    """The mean along the last axis without its NaNs, and NaN if it holds nothing else."""
    count = np.sum(~np.isnan(values), axis=-1)
    return np.asarray(np.nansum(values, axis=-1) / np.where(count, count, np.nan))


def collect(
    plan: Plan, endpoint: Endpoint, people: pd.DataFrame, scans: list[TrialScan], arms: list[str]
) -> Outcomes:
    """Gather the scans that count. Several baseline scans are averaged on the endpoint's scale."""
    places = {name: place for place, name in enumerate(people["participant_id"])}
    cells = defaultdict(list)
    for scan in scans:
        if scan.role and scan.visit and not scan.excluded:
            eye, visit = plan.eyes.roles.index(scan.role), plan.visit_names.index(scan.visit)
            cells[places[scan.participant_id], eye, visit].append(list(scan.values.values()))
    width = max(len(endpoint.sectors_of(name)) for name in places)
    sectors = np.full((len(places), len(plan.eyes.roles), len(plan.visit_names), width), np.nan)
    for cell, values in cells.items():
        sectors[cell][: len(values[0])] = endpoint.on_scale(np.array(values)).mean(axis=0)
    arm = np.array([arms.index(name) for name in people["arm"]])
    return Outcomes(sectors, arm, model_terms(people), strata(people), _units(endpoint, scans))


def _units(endpoint: Endpoint, scans: list[TrialScan]) -> str:
    """On a linear scale, the units that the tables state, since imported betas may have any."""
    stated = {scan.method.units for scan in scans if not scan.excluded} - {None}
    if endpoint.scale == "log" or not stated:
        return endpoint.units
    return str(stated.pop()) if len(stated) == 1 else "mixed units"
