"""The analysis of one recording, as a task that can run anywhere."""

import hashlib
import json
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import mne

from .._version import __version__
from ..reader import read_result
from .methods import run_method
from .recordings import Preparation, content_hash, prepare

# A worker with several threads must still hold only one recording, and the warnings
# that are collected belong to the whole process.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Job:
    """What to do with one recording, and where its results go."""

    name: str
    path: Path
    folder: Path
    preparation: Preparation
    methods: dict[str, dict[str, Any]]  #: each method's options
    n_jobs: int = 1

    def file(self, method: str) -> Path:
        """Give the path of a method's result."""
        return self.folder / f"{method}.h5"


@dataclass(frozen=True)
class Outcome:
    """How one method went on one recording."""

    reused: bool = False
    error: str | None = None


def one_line(error: BaseException) -> str:
    """Give an error's message on a single line."""
    return " ".join(str(error).split()) or type(error).__name__


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Run quietly; the list holds the distinct warnings afterwards."""
    notes: list[str] = []
    with mne.use_log_level("warning"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", RuntimeWarning)
        warnings.filterwarnings("ignore", ".*does not conform to MNE naming")
        warnings.filterwarnings("ignore", "Not setting positions? of")  # of EOG or ECG
        yield notes
    notes += dict.fromkeys(
        one_line(w.message) for w in caught if isinstance(w.message, Warning)
    )


def _fingerprint(job: Job, content: str, method: str) -> str:
    inputs = [
        __version__,
        content,
        asdict(job.preparation),
        method,
        job.methods[method],
    ]
    return hashlib.sha256(
        json.dumps(inputs, sort_keys=True, default=repr).encode()
    ).hexdigest()


def _is_current(file: Path, fingerprint: str) -> bool:
    with suppress(OSError, ValueError, KeyError):
        return read_result(file).settings["pipeline"]["fingerprint"] == fingerprint
    return False


def analyse(job: Job) -> dict[str, Outcome]:
    """Run the methods whose saved result is missing or out of date."""
    outcomes: dict[str, Outcome] = {}
    with _ONE_AT_A_TIME:
        try:
            content = content_hash(job.path)
            prints = {name: _fingerprint(job, content, name) for name in job.methods}
            for name in job.methods:
                if _is_current(job.file(name), prints[name]):
                    outcomes[name] = Outcome(reused=True)
            if todo := [name for name in job.methods if name not in outcomes]:
                with collecting_warnings() as reading_notes:
                    epochs, conditions, steps = prepare(job.path, job.preparation)
        except Exception as error:  # one bad recording must not stop the others
            failed = Outcome(error=one_line(error))
            return {name: outcomes.get(name, failed) for name in job.methods}
        how = job.preparation
        for name in todo:
            labelling = {"y": how.y, "conditions": conditions, "groups": how.groups}
            try:
                with collecting_warnings() as notes:
                    result = run_method(
                        name, epochs, labelling, job.methods[name], job.n_jobs
                    )
                # Inside the file, the fingerprint cannot get out of step with it.
                result.settings["pipeline"] = {
                    "fingerprint": prints[name],
                    "preparation": steps,
                    "warnings": reading_notes + notes,
                }
                job.folder.mkdir(parents=True, exist_ok=True)
                result.save(job.file(name), overwrite=True)
                outcomes[name] = Outcome()
            except Exception as error:
                outcomes[name] = Outcome(error=one_line(error))
    return {name: outcomes[name] for name in job.methods}
