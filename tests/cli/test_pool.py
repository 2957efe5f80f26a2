"""Jobs side by side: each keeps its own faults and warnings."""

import pytest
from jobs import Exit, WarnAmongOthers

from vfcortex.cli.runner.pool import workers
from vfcortex.errors import VfcortexWarning


def test_a_job_that_kills_its_process_fails_alone():
    with workers(2) as run:
        outcomes = run([Exit("a"), Exit("fatal"), Exit("b")], "")
    assert [outcome.status for outcome in outcomes] == ["done", "failed", "done"]


def test_each_visit_keeps_its_warnings_on_a_dask_worker_with_four_threads():
    from distributed import LocalCluster

    names = [f"sub-{number}" for number in range(8)]
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=1, threads_per_worker=4, **options) as cluster,
        workers(scheduler=cluster.scheduler_address) as run,
        pytest.warns(VfcortexWarning) as shown,
    ):
        outcomes = run([WarnAmongOthers(name) for name in names], "")
    assert [o.warnings for o in outcomes] == [(f"{name} moved", "no radius") for name in names]
    said = [str(each.message) for each in shown if each.category is VfcortexWarning]
    assert len(said) == 9 and "sub-0, sub-1, sub-2 and 5 more: no radius" in said
