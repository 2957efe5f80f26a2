"""Running jobs in this process, in several, or on a Dask cluster."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from vfcortex.errors import InputError, collecting_warnings, listed, warn
from vfcortex.feedback import track
from vfcortex.version import __version__

_CONNECT_SECONDS = 20


@dataclass(frozen=True)
class Outcome:
    """What became of one job.

    Attributes
    ----------
    name
        The visit or person that it was about.
    status
        ``done``, ``unchanged`` or ``failed``.
    message
        Why it failed.
    report
        The PDF, if the job has one.
    """

    name: str
    status: str = "done"
    message: str = ""
    report: Path | None = None
    warnings: tuple[str, ...] = ()


class Job(Protocol):
    """Work that can be sent to another process, and safely done twice."""

    @property
    def name(self) -> str: ...

    def __call__(self) -> Outcome: ...


Runner = Callable[[Sequence[Job], str], list[Outcome]]


def attempt(job: Job) -> Outcome:
    """Do a job. Whatever stops it stops only it, and its warnings come back with it."""
    with collecting_warnings() as collected, threadpool_limits(1):
        try:
            outcome = job()
        except InputError as error:
            outcome = Outcome(job.name, "failed", str(error))
        except OSError as error:
            message = f"{error}. Check the path, its permissions and the disk's free space."
            outcome = Outcome(job.name, "failed", message)
        except Exception as error:
            if os.environ.get("VFCORTEX_DEBUG"):
                raise
            message = f"{error!r}. This is a fault in vfcortex: set VFCORTEX_DEBUG=1 to trace it."
            outcome = Outcome(job.name, "failed", message)
    return replace(outcome, warnings=tuple(collected))


def _gather(futures: dict[Any, Job], finished: Iterator[Any], description: str) -> list[Outcome]:
    for _ in track(finished, description, len(futures)):
        pass
    outcomes = []
    for future, job in futures.items():
        try:
            outcomes.append(future.result())
        except Exception as error:
            if os.environ.get("VFCORTEX_DEBUG"):
                raise
            message = f"its worker died ({error!r}). Check the memory, and run the command again."
            outcomes.append(Outcome(job.name, "failed", message))
    return outcomes


def _die_with_parent() -> None:
    """Otherwise a killed command's workers would wait for more work for ever."""

    def watch(parent: Any) -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, args=[multiprocessing.parent_process()], daemon=True).start()


@contextmanager
def _serial() -> Iterator[Runner]:
    yield lambda jobs, description: [attempt(job) for job in track(jobs, description)]


@contextmanager
def _processes(count: int) -> Iterator[Runner]:
    def start() -> ProcessPoolExecutor:
        context = multiprocessing.get_context("spawn")
        return ProcessPoolExecutor(count, context, initializer=_die_with_parent)

    pools = [start()]

    def run(jobs: Sequence[Job], description: str) -> list[Outcome]:
        futures: dict[Future[Outcome], Job] = {pools[-1].submit(attempt, job): job for job in jobs}
        outcomes = _gather(futures, as_completed(futures), description)
        lost = [index for index, future in enumerate(futures) if future.exception()]
        if lost:
            # One death breaks the pool for all. Alone, only the job that caused it fails again.
            pools.append(start())
            if len(jobs) > 1:
                for index in track(lost, description):
                    outcomes[index] = run([jobs[index]], description)[0]
        return outcomes

    try:
        yield run
    finally:
        for pool in pools:
            pool.shutdown(cancel_futures=True)


def _version() -> str:
    return __version__


@contextmanager
def _cluster(address: str) -> Iterator[Runner]:
    try:
        import distributed
    except ImportError as error:
        remedy = 'Install it with pip install ".[cluster]"'
        raise InputError("--scheduler", "needs Dask distributed", remedy) from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        remedy = "Check that the scheduler is running, and its address"
        raise InputError(address, f"no Dask scheduler answers here ({error})", remedy) from error

    def run(jobs: Sequence[Job], description: str) -> list[Outcome]:
        futures = {client.submit(attempt, job, pure=False): job for job in jobs}
        return _gather(futures, distributed.as_completed(futures, loop=client.loop), description)

    with client:
        versions = set(client.run(_version, on_error="return").values())
        if versions - {__version__}:
            cause = f"has workers that do not run vfcortex {__version__}"
            raise InputError(address, cause, "Start them from the same environment as this command")
        if not versions:
            warn(f"{address} has no workers yet. Waiting for some.")
        yield run


@contextmanager
def workers(jobs: int = 1, scheduler: str | None = None) -> Iterator[Runner]:
    """Yield a function that does jobs, repeats their warnings here, and returns their outcomes."""
    chosen = _cluster(scheduler) if scheduler else _processes(jobs) if jobs > 1 else _serial()
    with chosen as run:

        def run_and_warn(batch: Sequence[Job], description: str) -> list[Outcome]:
            outcomes = run(batch, description)
            said: dict[str, list[str]] = {}
            for outcome in outcomes:
                for message in outcome.warnings:
                    said.setdefault(message, []).append(outcome.name)
            for message, names in said.items():
                named = len(names) == 1 and message.startswith(names[0].partition("_")[0])
                warn(message if named else f"{listed(names, 3)}: {message}")
            return outcomes

        yield run_and_warn
