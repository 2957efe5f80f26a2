"""Running a trial's plan, from files to files."""

from collections.abc import Collection, Iterable
from pathlib import Path

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.io.stored.adam import write_datasets
from vfcortex.io.stored.define import write_define
from vfcortex.io.stored.results import write_result
from vfcortex.io.stored.sector_table import read_sectors, sector_files
from vfcortex.io.stored.sidecar import describe, sidecar_of
from vfcortex.normative.method import mismatch_names
from vfcortex.normative.model.norms import read_norms
from vfcortex.normative.trial.conduct import Trial, analyse_trial
from vfcortex.normative.trial.datasets import adam_datasets, adam_notice
from vfcortex.normative.trial.plan_file import read_plan
from vfcortex.normative.trial.roster import read_roster
from vfcortex.reports.trial.document import render_trial

REPORT = "trial_report.pdf"
_TABLES = (
    *("participants", "scans", "values", "flow", "summary"),
    *("results", "tests", "tipping", "responders"),
)


def run_trial(
    plan: StrPath,
    tables: StrPath | Iterable[StrPath],
    out_dir: StrPath,
    *,
    participants: StrPath | None = None,
    norms: StrPath | None = None,
    blinded: bool = False,
    paper: str = "A4",
    allow_mismatch: Collection[str] = (),
) -> Trial:
    """Analyse a trial by its plan, and write the report, the tables and the ADaM data sets.

    Parameters
    ----------
    plan
        The plan's TOML file.
    tables
        Sector tables, or folders to search for them.
    out_dir
        Where to write. An earlier run's outputs are replaced.
    participants, norms
        Files to use in place of those that the plan names. Norms are optional, and give the
        responder rate expected by chance.
    blinded
        Pool the arms and make no test. No output then depends on who is in which arm.
    paper
        ``A4`` or ``Letter``.
    allow_mismatch
        Differences in method to go on with, such as ``hrf``, beyond those that the plan allows.
        The report prints them.
    """
    source, folder = read_plan(plan), Path(out_dir)
    participants = participants or source.named("participants")
    norms = None if blinded else norms or source.named("norms")
    if participants is None or not Path(participants).exists():
        cause = f"needs a participants table, and {participants or 'one'} was not found"
        raise InputError(plan, cause, "Give --participants, or name it under [files] in the plan")
    if blinded and (folder / "trial_results.tsv").exists():
        cause = "holds the results of an unblinded run"
        raise InputError(folder, cause, "Write the blinded outputs to another folder")
    files = sector_files(tables)
    roster = read_roster(participants, source.plan, blinded=blinded)
    known = read_norms(norms) if norms else None
    trial = analyse_trial(
        source,
        read_sectors(files),
        roster,
        norms=known,
        blinded=blinded,
        allow_mismatch=allow_mismatch,
    )

    # A small trial has so few possible allocations that the participants file's hash would
    # give the true one away.
    inputs = [plan, *files] if blinded else [plan, *files, participants, *filter(None, [norms])]
    sidecar = describe(
        "trial",
        units={"day": "days from treatment"} | trial.units,
        settings={
            "blinded": blinded,
            "alpha": trial.plan.alpha,
            "allow_mismatch": sorted(mismatch_names(allow_mismatch)),
        },
        inputs=inputs,
        PlanSHA256=trial.plan_sha256,
        Simulated=trial.simulated,
        Notes=[*trial.notes, *filter(None, [trial.unrecorded])],
    )
    render_trial(trial, folder / REPORT, paper=paper)
    for name in _TABLES:
        path = folder / f"trial_{name}.tsv"
        if name in trial.tables:
            stamp = {"simulated": trial.simulated, "plan_sha256": trial.plan_sha256}
            write_result(path, trial.tables[name].assign(**stamp), f"trial-{name}", sidecar)
        else:
            # An earlier plan's table would pass for this one's.
            path.unlink(missing_ok=True)
            sidecar_of(path).unlink(missing_ok=True)
    datasets = adam_datasets(trial)
    written = write_datasets(folder, datasets)
    write_define(folder / "define.xml", datasets, written, source.plan.study_id, adam_notice(trial))
    return trial
