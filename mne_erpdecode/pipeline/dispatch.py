"""Running the subjects' jobs on workers that may die."""

import time
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing, contextmanager
from functools import partial
from typing import TYPE_CHECKING

import joblib

from ..core.advice import setting
from ..core.parallel import run_tasks
from ..core.quoting import shell_word
from .lock import FolderError
from .messages import one_line, say
from .worker import FinishedJob, Job, analyse

if TYPE_CHECKING:
    from distributed import Client, Future

#: The seconds between checks of whether the cluster has any worker.
_PATIENCE = 2.0
#: The seconds that a scheduler has to answer.
_CONNECTING_TIME = 15.0


def _failed(job: Job, error: str) -> FinishedJob:
    finished = FinishedJob(job)
    finished.fail_remaining(error)
    return finished


def _killed(job: Job) -> FinishedJob:
    return _failed(
        job,
        "The worker was killed, most likely for lack of memory. Try "
        f"{setting('resample')}, {setting('picks')} or shorter epochs.",
    )


def _run_alone(job: Job, n_jobs: int | None) -> FinishedJob:
    """Run a job by itself, so that it is the cause if its worker is killed."""
    try:
        (finished,) = run_tasks(analyse, [job], n_jobs, "Recordings")
    except BrokenExecutor:
        return _killed(job)
    return finished


@contextmanager
def cluster(address: str | None) -> Iterator["Client | None"]:
    """Connect to a scheduler, or else give the client that joblib is set to use."""
    if address is None:
        yield getattr(joblib.parallel.get_active_backend()[0], "client", None)
        return
    try:
        from distributed import Client
    except ImportError:
        package = shell_word("dask[distributed]")
        raise ValueError(
            f"{setting('scheduler')} needs Dask: pip install {package}"
        ) from None
    try:
        client = Client(address, timeout=_CONNECTING_TIME)
    except (OSError, ValueError):
        raise ValueError(
            f"No Dask scheduler answers at {address}. Start one first."
        ) from None
    with client:
        yield client


def _wait(client: "Client", future: "Future") -> None:
    """Wait for as long as it takes, as workers may sit in a queue for hours."""
    last_check, was_idle = time.monotonic(), False
    while not future.done():
        time.sleep(0.05)
        if time.monotonic() > last_check + _PATIENCE:
            last_check, is_idle = time.monotonic(), not client.nthreads()
            if is_idle and not was_idle:
                say("Waiting for the cluster's workers; Ctrl-C stops.", error=True)
            was_idle = is_idle


def run_on_cluster(
    jobs: Sequence[Job], client: "Client"
) -> Generator[FinishedJob, None, None]:
    """Yield each job's outcome; those whose worker kept dying come last."""
    from distributed import KilledWorker

    # A partial keeps Dask from taking the job apart.
    futures = [client.submit(partial(analyse, job), pure=False) for job in jobs]
    suspects = []
    try:
        for job, future in zip(jobs, futures):
            _wait(client, future)
            try:
                yield future.result()
            except KilledWorker:
                suspects.append(job)
            except FolderError:
                raise
            except Exception as error:  # such as a worker that lacks this package
                yield _failed(job, f"The cluster failed: {one_line(error)}")
    finally:
        client.cancel(futures)
    # Dask blames all tasks of a worker that dies. Alone, only the culprit fails again.
    for job in suspects:
        if len(suspects) == 1:
            yield _killed(job)
        else:
            yield from run_on_cluster([job], client)


def run_jobs(
    jobs: Sequence[Job], n_jobs: int | None
) -> Generator[FinishedJob, None, None]:
    """Yield each job's outcome in order; a killed worker costs only its own."""
    remaining = list(jobs)
    if n_jobs is not None:  # a worker that gets no job would not end with this process
        n_jobs = min(joblib.effective_n_jobs(n_jobs), max(len(jobs), 2))
    while remaining:
        try:
            with closing(
                run_tasks(analyse, list(remaining), n_jobs, "Recordings")
            ) as tasks:
                for finished in tasks:
                    remaining.pop(0)
                    yield finished
        except BrokenExecutor:  # all local workers die with one, and none says why
            for _ in remaining[: joblib.effective_n_jobs(n_jobs)]:
                yield _run_alone(remaining.pop(0), n_jobs)
