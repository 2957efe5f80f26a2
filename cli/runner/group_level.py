"""The order of the group level: norms, then each visit's report, then progress and the cohort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from pathlib import Path

import pandas as pd

from vfcortex.cli.runner.cache import OutputCache
from vfcortex.cli.runner.group import NORMS, BuildNorms, Cohort, Progress
from vfcortex.cli.runner.pool import Job, Outcome, Runner
from vfcortex.cli.runner.stored import StoredVisit
from vfcortex.cli.runner.visits import Perimetry, Reporting, report_visits
from vfcortex.errors import InputError, warn
from vfcortex.io.bids.groups import Controls, choose_controls
from vfcortex.normative.model.norms import MIN_CONTROLS


def controls_among(names: Sequence[str], people: pd.DataFrame | None, bids_dir: Path) -> Controls:
    """The controls among some participants, by the participants table ``people``."""
    named = pd.DataFrame({"participant_id": names}, dtype=str)
    known = named if people is None else named.merge(people, "left")
    return choose_controls(known, str(bids_dir / "participants.tsv"), all_if_ungrouped=False)


def enough(controls: Controls, bids_dir: Path, required: bool) -> bool:
    """Whether norms can be built. If not, warn or, if they are required, raise an `InputError`."""
    count = len(controls.participants)
    if count >= MIN_CONTROLS:
        return True
    lack = InputError(
        bids_dir / "participants.tsv",
        f"{count} measured participants have the group control, and norms need {MIN_CONTROLS}",
        "For scored reports, add controls or give --norms",
    )
    if required:
        raise lack
    warn(f"{lack} The reports show raw maps only.")
    return False


@dataclass(frozen=True)
class GroupLevel:
    """The work that needs more than one visit.

    Attributes
    ----------
    chosen
        The visits to report.
    cohort
        Every measured visit, among which the controls and a person's other visits are found.
    people
        The participants table.
    needs_norms
        Whether too few controls is an error, and not a warning.
    """

    chosen: Sequence[StoredVisit]
    cohort: Sequence[StoredVisit]
    how: Reporting
    people: pd.DataFrame | None
    exams: Mapping[str, Perimetry]
    needs_norms: bool

    @cached_property
    def _fields(self) -> list[StoredVisit]:
        return [visit for visit in self.cohort if visit.has_field()]

    @cached_property
    def controls(self) -> Controls:
        """The controls, among those who have a measured field."""
        names = [visit.participant for visit in self._fields]
        return controls_among(names, self.people, self.how.bids_dir)

    def run(self, run: Runner) -> list[Outcome]:
        root, how, outcomes = self.chosen[0].root, self.how, []
        controls = [v for v in self._fields if v.participant in self.controls.participants]
        with OutputCache(root, root, "group-level").locked():
            if how.norms is None and enough(self.controls, how.bids_dir, self.needs_norms):
                own = self._rows(self.controls.participants)
                (built,) = run([BuildNorms(root, controls, own)], "Building norms")
                if built.status == "failed":
                    outcomes.append(built)
                else:
                    how = replace(how, norms=root / NORMS)
            # Norms that were built just now hold every visit of their controls.
            people = self.people if self.how.norms else None
            outcomes += report_visits(run, self.chosen, how, self.exams, people)
            if how.norms is None:
                return outcomes
            failed = {outcome.name for outcome in outcomes if outcome.status == "failed"}
            return outcomes + run(self._last_jobs(how, controls, failed), "Following people")

    def _rows(self, participants: Sequence[str]) -> pd.DataFrame | None:
        """Some people's rows of the participants table, if it has any."""
        if self.people is None:
            return None
        rows = self.people[self.people["participant_id"].isin(participants)]
        return None if rows.empty else rows.reset_index(drop=True)

    def _last_jobs(
        self, how: Reporting, controls: Sequence[StoredVisit], failed: set[str]
    ) -> list[Job]:
        """The cohort's report, and the progress of each chosen person with several visits."""
        jobs: list[Job] = []
        if scored := [v for v in self.chosen if v.name not in failed and v.has_field()]:
            sound = [visit for visit in controls if visit.name not in failed]
            jobs.append(Cohort(scored, sound, how, self.people))
        fields = (visit for visit in self._fields if visit.name not in failed)
        for name, group in groupby(fields, lambda visit: visit.participant):
            if len(visits := list(group)) > 1 and name in self.exams:
                jobs.append(Progress(visits, how, self._rows([name]), self.exams[name]))
        return jobs
