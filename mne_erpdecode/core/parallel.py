"""Parallel work through joblib, with one progress bar."""

import logging
import multiprocessing
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence, Sized
from concurrent.futures import CancelledError
from contextlib import nullcontext, suppress
from functools import cache, partial
from typing import NoReturn, TypeVar

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

from ..exceptions import InputWarning, UnusedArgumentWarning, ValidityWarning
from .checks import Array, warn

S = TypeVar("S")
T = TypeVar("T")


class _OneBlasThread:
    """Keeps BLAS to one thread, which is faster for many small matrices.

    The limit belongs to the process, so the last thread to leave lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._controller: ThreadpoolController | None = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._controller = self._controller or ThreadpoolController()
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()

_DELAY = 2.0  # seconds before a bar appears
_LONG = 60.0  # seconds from which a loop says what would be quicker
QUICKER = "Fewer permutations, channels or samples are quicker."
_bars: list["tqdm[NoReturn]"] = []  # the one that this process is showing, if any


def progress(
    items: Iterable[T], title: str, *, total: int | None = None, quicker: str = ""
) -> Iterator[T]:
    """Yield ``items``, with a bar and the time left once they take a while.

    Only the outermost loop of several steps has a bar, and only if MNE's log level is
    INFO or lower. Worker processes have none. The advice ``quicker`` is given once, as
    soon as the loop looks set to take over a minute.
    """
    if total is None and isinstance(items, Sized):
        total = len(items)
    is_verbose = logging.getLogger("mne").isEnabledFor(logging.INFO)
    if _bars or total == 1 or not is_verbose or multiprocessing.parent_process():
        for item in items:
            yield item
            for bar in _bars[:1]:
                bar.update(0)  # lets it appear, and keeps its clock running
        return
    with tqdm(total=total, desc=title, delay=_DELAY, miniters=0, smoothing=0) as bar:
        _bars.append(bar)
        try:
            for item in items:
                yield item
                bar.update()
                elapsed = bar.format_dict["elapsed"]
                expected = elapsed * (total or 0) / max(bar.n, 1)
                if quicker and elapsed > _DELAY and expected > _LONG:
                    duration = f"{title} will take about {expected / 60:.0f} min."
                    bar.write(f"{duration} {quicker}", sys.stderr)
                    quicker = ""
        finally:
            _bars.clear()


def run_tasks(
    function: Callable[[S], T],
    tasks: Sequence[S],
    n_jobs: int | None,
    title: str,
    *,
    prefer_threads: bool = False,
    quicker: str = QUICKER,
) -> Generator[T, None, None]:
    """Yield ``function(task)`` in order, as the results come in."""
    options = {"prefer": "threads"} if prefer_threads else {}
    if n_jobs is None:  # a preference for threads would make joblib forget its setting
        n_jobs = joblib.parallel.get_active_backend()[1]
    if n_jobs == 1:
        # Dask ignores n_jobs. A task would hand its work back to the cluster, whose
        # workers may all be waiting for that task.
        options = {"backend": "sequential"}
    try:
        parallel = joblib.Parallel(n_jobs, return_as="generator", **options)
    except ValueError:  # a backend that cannot stream its results
        parallel = joblib.Parallel(n_jobs, **options)
    if n_jobs in (None, 1):
        quicker += " n_jobs=-1 uses every core."
    threaded = prefer_threads and parallel.n_jobs not in (None, 1)
    with one_blas_thread if threaded else nullcontext():
        # joblib would scatter bare array arguments over a Dask cluster, and scattered
        # data cannot be recovered from a worker that dies. A partial hides them.
        work = partial(_with_warnings, function, os.getpid())
        calls = (joblib.delayed(partial(work, task))() for task in tasks)
        outputs, thread = parallel(calls), threading.current_thread()
        try:
            for output, messages in progress(
                outputs, title, total=len(tasks), quicker=quicker
            ):
                for message in messages:
                    warn(str(message), type(message))
                yield output
        except BaseException:
            # Otherwise the workers would go on for as long as the traceback is kept.
            if isinstance(outputs, Generator) and threading.current_thread() is thread:
                with suppress(CancelledError):
                    outputs.throw(CancelledError())
            raise


@cache  # once in each process
def _end_with_parent(pid: int) -> None:
    """End this worker process as soon as its parent has gone, even by SIGKILL."""
    parent = multiprocessing.parent_process()
    if parent is None or parent.pid != pid:  # such as a worker on another computer
        return

    def watch() -> None:
        if parent.sentinel is not None:
            parent.join()
        elif os.name == "posix":  # where joblib's workers have no sentinel
            first_parent = os.getppid()  # an orphan is given another
            with suppress(ProcessLookupError):
                os.kill(pid, 0)  # which only tests whether it is still there
                while os.getppid() == first_parent:
                    time.sleep(0.1)
        else:
            return
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _with_warnings(
    function: Callable[[S], T], caller: int, task: S
) -> tuple[T, list[RuntimeWarning]]:
    """Do a task. A worker process returns our warnings, for the user to filter."""
    # Catching warnings is not safe in the threads of a Dask worker.
    if (
        os.getpid() == caller
        or threading.current_thread() is not threading.main_thread()
    ):
        return function(task), []
    _end_with_parent(caller)
    classes = InputWarning, UnusedArgumentWarning, ValidityWarning
    our_warnings: list[RuntimeWarning] = []
    with warnings.catch_warnings(record=True) as caught:
        for category in classes:
            warnings.simplefilter("always", category)
        output = function(task)
    for w in caught:
        if isinstance(w.message, classes):
            our_warnings.append(w.message)
        else:
            warnings.showwarning(w.message, w.category, w.filename, w.lineno)
    return output, our_warnings


def batches(n: int, n_batches: int = 32) -> list[Array]:
    """Cut ``range(n)`` into at most ``n_batches`` runs of similar length."""
    return np.array_split(np.arange(n), min(n, n_batches)) if n else []


def chunks(n: int, size: float) -> list[slice]:
    """Cut ``range(n)`` into slices of at most ``size`` items, and at least one."""
    size = max(int(size), 1)
    return [slice(start, min(start + size, n)) for start in range(0, n, size)]
