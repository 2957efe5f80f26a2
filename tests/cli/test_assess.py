"""The runner: levels, reruns, failures, and running visits side by side."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from drawn_pdf import Pdf
from studies import edit_table

import vfcortex
from vfcortex.io.stored import atomic
from vfcortex.simulate.people import Conditions, Person, Session
from vfcortex.simulate.study import simulate_study

pytestmark = pytest.mark.xdist_group("assess")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    people = [Person("a", sessions=(Session(runs={"gratings": 2}),)), Person("b")]
    conditions = Conditions(eyes=("OU",), mesh_level=5)
    return simulate_study(tmp_path_factory.mktemp("s") / "bids", people, conditions)


@pytest.fixture(scope="module")
def clean(original):
    vfcortex.assess(original, original.parent / "clean", "participant")
    return original.parent / "clean"


@pytest.fixture
def study(original, tmp_path):
    return shutil.copytree(original, tmp_path / "bids")


@pytest.fixture
def out(clean, tmp_path):
    return shutil.copytree(clean, tmp_path / "out")


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock")
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def statuses(*arguments, **options):
    return [outcome.status for outcome in vfcortex.assess(*arguments, "participant", **options)]


def start(study, out, *more):
    words = [sys.executable, "-m", "vfcortex.cli", "assess", study, out, "participant", *more]
    return subprocess.Popen(words, stdout=subprocess.DEVNULL)


def test_outputs_are_a_described_derivative(clean, original):
    description = json.loads((clean / "dataset_description.json").read_text())
    assert description["DatasetType"] == "derivative"
    assert description["GeneratedBy"][0]["Name"] == "vfcortex"
    sidecar = json.loads((clean / "sub-b/ses-1/sub-b_ses-1_sectors.json").read_text())
    bold = next(name for name in sidecar["Inputs"] if name.endswith(".gii"))
    digest = subprocess.check_output(["sha256sum", original / bold], text=True).split()[0]
    assert sidecar["Inputs"][bold] == digest and sidecar["FormatVersion"] == 2
    assert "no norms" in Pdf(clean / "sub-b/ses-1/sub-b_ses-1_report.pdf").texts[0].lower()


def test_a_rerun_redoes_only_what_changed(study, out):
    assert statuses(study, out) == ["unchanged", "unchanged"]
    edit_table(next(study.glob("sub-b/*/func/*events.tsv")), lambda events: events[1:])
    assert statuses(study, out) == ["unchanged", "done"]
    (out / "sub-a/ses-1/sub-a_ses-1_report.pdf").write_bytes(b"")
    assert statuses(study, out) == ["done", "unchanged"]
    smaller = vfcortex.Settings(stimulus_radius=10)
    assert statuses(study, out, settings=smaller, participants=["b"]) == ["done"]


def test_an_unreadable_run_fails_its_visit_by_name_until_it_is_excluded(command, study, tmp_path):
    bad = next(study.rglob("sub-a*run-2_hemi-R*.gii"))
    bad.write_bytes(bad.read_bytes()[:-9000])
    before, out = contents(study), tmp_path / "out"
    result = command("assess", study, out)
    assert result.status == 1 and bad.name in result.err and "Traceback" not in result.err
    assert [path.name for path in out.rglob("*.pdf")] == ["sub-b_ses-1_report.pdf"]
    assert "raw maps only" in result.err

    result = command("assess", study, out, "participant", "--exclude", "sub-a_run-02")
    assert result.status == 0 and "1 written, 1 up to date" in result.out
    assert "excluded" in Pdf(out / "sub-a/ses-1/sub-a_ses-1_report.pdf").text
    assert not list(out.rglob("*failed*")) and contents(study) == before


@pytest.mark.parametrize(
    ("more", "status", "words"),
    [
        (["--participant-label", "a", "zz"], 1, "sub-zz"),
        (["--task", "rest"], 1, "has no run"),
        (["--norms", "absent.json"], 1, "absent.json"),
        (["--fmriprep-dir", "absent"], 1, "absent"),
        (["group"], 1, "norms need 5"),
        (["--mapping", "prf", "--participant-label", "b"], 1, "no pRF run"),
        (["--mapping", "guess"], 2, "guess"),
    ],
)
def test_mistakes_are_explained(command, original, out, more, status, words):
    result = command("assess", original, out, *more)
    assert result.status == status and words in result.err


def test_inputs_are_never_an_output_folder(command, study):
    for folder in (study, study / "sub-a", study / "derivatives/fmriprep/sourcedata"):
        assert "never modified" in command("assess", study, folder).err


@pytest.mark.parametrize("share", [0.1, 0.4, 0.7, 0.95])
def test_a_full_disk_then_a_rerun_gives_the_clean_outputs(original, clean, tmp_path, share):
    writes = int(share * len(contents(clean / "sub-b"))) + 4
    allowed = iter(range(writes))

    def fsync(_):
        if next(allowed, None) is None:
            raise OSError(28, "No space left on device")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(atomic.os, "fsync", fsync)
        try:
            message = vfcortex.assess(original, tmp_path, "participant", participants=["b"])[
                0
            ].message
        except vfcortex.InputError as error:
            message = str(error)
    assert "No space left" in message and not list(tmp_path.rglob("*.pdf"))
    statuses(original, tmp_path, participants=["b"])
    assert contents(tmp_path / "sub-b") == contents(clean / "sub-b")


def test_kills_at_random_moments_then_a_rerun_give_the_clean_outputs(original, clean, tmp_path):
    rng = np.random.default_rng(0)
    for sign in (".locks/*sub-a*/*", "sub-a/*/maps", "sub-b/*/*.tsv"):
        process = start(original, tmp_path)
        while process.poll() is None and not _appeared(tmp_path, sign):
            time.sleep(0.002)
        time.sleep(rng.uniform(0, 0.05))
        process.kill()
        assert process.wait() == -signal.SIGKILL
    assert "failed" not in statuses(original, tmp_path)
    assert contents(tmp_path) == contents(clean)


def _appeared(folder, pattern):
    try:
        return any(folder.glob(pattern))
    except FileNotFoundError:
        return False


def test_two_commands_share_a_folder_and_equal_the_serial_run(original, clean, tmp_path):
    processes = [start(original, tmp_path), start(original, tmp_path, "--jobs", "2")]
    assert [process.wait() for process in processes] == [0, 0]
    assert contents(tmp_path) == contents(clean)


def test_a_dask_worker_killed_midway_changes_nothing(original, clean, tmp_path):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        with Client(cluster, set_as_default=False) as client:
            pids, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            while not any(tmp_path.glob(".locks/sub-*")):
                time.sleep(0.002)
            busy = next(a for a, w in cluster.scheduler.workers.items() if w.processing)
            os.kill(pids[busy], signal.SIGKILL)
            killed.append(busy)

        threading.Thread(target=kill_a_busy_worker, daemon=True).start()
        found = statuses(original, tmp_path, scheduler=cluster.scheduler_address)
    assert killed and found == ["done", "done"]
    assert contents(tmp_path) == contents(clean)
