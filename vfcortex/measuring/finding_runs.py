"""Sorting a visit's runs into those that are measured and those that are not, with the reason."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from vfcortex.errors import InputError, listed
from vfcortex.io.bids.events import is_placeholder, is_stimulus_table
from vfcortex.io.bids.eyes import differ_by_eye, eyes_in
from vfcortex.io.bids.inheritance import matches
from vfcortex.io.bids.runs import RunFiles
from vfcortex.measuring.account import collecting
from vfcortex.measuring.settings import Settings
from vfcortex.stimulus.log import log_of, read_presentation

# BIDS entities that tell apart versions of one acquisition, such as a denoised copy.
_VERSION_ENTITIES = ("rec", "proc")


@dataclass(eq=False)
class SortedRuns:
    """Every run of a visit, in exactly one of the first four places.

    Attributes
    ----------
    stimulus
        Runs whose events describe gratings or motion, whatever the task is called.
    prf
        Runs with a pRF aperture.
    unused
        The reason for each run that is left out, by its name.
    problems
        What must be put right before the visit can be measured.
    doubtful
        The unused runs that were probably meant to be measured, which deserve a warning.
    """

    stimulus: list[RunFiles] = field(default_factory=list)
    prf: list[RunFiles] = field(default_factory=list)
    unused: dict[str, str] = field(default_factory=dict)
    problems: list[InputError] = field(default_factory=list)
    doubtful: list[str] = field(default_factory=list)

    def leave_out(self, run: RunFiles, reason: str, *, doubtful: bool = False) -> None:
        self.unused[run.name] = reason
        self.doubtful += [run.name] * doubtful


def sort_runs(runs: Sequence[RunFiles], settings: Settings, tasks: Collection[str]) -> SortedRuns:
    """Sort one visit's runs. ``tasks`` are those that show a stimulus in other visits."""
    found, others = SortedRuns(), []
    chosen = {task.removeprefix("task-") for task in settings.tasks}
    for run in runs:
        with collecting(found.problems):
            if pattern := next((x for x in settings.exclude if matches(x, run.name)), None):
                found.leave_out(run, f"excluded on request ({pattern})")
            elif reason := _never_shown(run):
                found.leave_out(run, reason, doubtful=True)
            elif run.aperture is not None:
                found.prf.append(run)
            elif chosen and run.task not in chosen:
                found.leave_out(run, "its task was not chosen with --task")
            elif run.events and is_stimulus_table(run.events, conditions=settings.conditions):
                found.stimulus.append(run)
            else:
                others.append(run)
    tasks = {*tasks, *(run.task for run in found.stimulus)}
    for run in others:
        with collecting(found.problems):
            related = any(run.task == task or differ_by_eye(run.task, task) for task in tasks)
            _account_for(run, related, found)
    found.stimulus = _distinct_acquisitions(found.stimulus, found)
    found.prf = _distinct_acquisitions(found.prf, found)
    return found


def _never_shown(run: RunFiles) -> str | None:
    """The reason, if the presenter's log says that the run was a false start."""
    if run.events is None or not log_of(run.events).is_file():
        return None
    log = read_presentation(run.events)
    if log and log.cut_short and not log.stimuli:
        return "stopped before its first stimulus"
    if log and not run.bold and (log.cut_short or log.setup.emulated):
        return "a rehearsal or a stopped run, with no preprocessed BOLD"
    return None


def _account_for(run: RunFiles, task_has_stimuli: bool, found: SortedRuns) -> None:
    """Say why a run that describes no stimulus is left out, or refuse it."""
    if run.events is None:
        though = ", though other runs of the task have one" * task_has_stimuli
        found.leave_out(run, f"no events file{though}", doubtful=task_has_stimuli)
        return
    empty = is_placeholder(run.events)
    if task_has_stimuli:
        fault = "has no rows" if empty else "gives no spatial_frequency and contrast"
        raise InputError(
            run.events,
            f"{fault}, though other runs of its task show a stimulus",
            f"Put the run's events in it, or leave the run out with --exclude {run.name}",
        )
    if empty:
        # BIDS reserves task names that begin with "rest" for scans with no stimulus.
        found.leave_out(run, "its events file has no rows", doubtful=run.task[:4] != "rest")
    else:
        found.leave_out(run, "its events give no spatial_frequency and contrast")


def _distinct_acquisitions(runs: list[RunFiles], found: SortedRuns) -> list[RunFiles]:
    """One version of each acquisition. Counting two would shrink its standard error by √2."""
    versions = defaultdict(list)
    for run in runs:
        own = {k: v for k, v in run.entities.items() if k not in _VERSION_ENTITIES or eyes_in(v)}
        versions[frozenset(own.items())].append(run)
    kept = []
    for copies in versions.values():
        usable = [run for run in copies if run.bold] or copies[:1]
        plain = [run for run in usable if run.entities.keys().isdisjoint(_VERSION_ENTITIES)]
        if len(usable) > 1 and not plain:
            cause = f"are {len(usable)} versions of one acquisition"
            remedy = "Keep one, and leave out the others with --exclude"
            found.problems.append(InputError(listed([r.name for r in usable]), cause, remedy))
            continue
        chosen = (plain or usable)[0]
        for run in copies:
            if run is not chosen:
                found.leave_out(run, f"it is another version of {chosen.name}", doubtful=True)
        if chosen.bold or (chosen.aperture is None and chosen.has_own_events):
            kept.append(chosen)  # with events of its own and no BOLD, it fails later by name
        else:
            reason = "no preprocessed BOLD in fsnative, fsaverage or T1w space"
            found.leave_out(chosen, reason, doubtful=chosen.aperture is None)
    return kept
