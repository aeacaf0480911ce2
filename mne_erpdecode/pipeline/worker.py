"""The analysis of one subject, as a task that can run anywhere."""

import multiprocessing
import threading
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import matplotlib

from .._methods import METHODS
from ..core.checks import Array
from ..io.preparation import Preparation
from ..io.recording import Recording, prepare
from ..io.subjects import Subject
from ..report import figure_html, result_html
from ..results.base import Result
from ..results.labelled import LabelledMap
from . import figures, outputs, resume
from .messages import collecting_warnings, one_line
from .methods import run_method
from .quality import Quality
from .table import Row, headline, smallest_p, summarise

# A worker with several threads must still hold only one subject, and the warnings
# that are collected belong to the whole process.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Job:
    """What to do with one subject, and where the results go."""

    subject: Subject
    folder: Path
    preparation: Preparation
    methods: dict[str, dict[str, object]]  #: each method's options
    chosen: bool  #: whether the user chose the methods, so that none may be skipped
    drawn: bool  #: whether the report has a section on this subject
    n_jobs: int | None = 1

    def file(self, method: str) -> Path:
        """Give the path of a method's result."""
        return self.folder / f"{method}.h5"


@dataclass
class Outcome:
    """As much of one method's result as the study needs."""

    row: Row
    reused: bool = False
    measure: LabelledMap | None = None
    methods_text: str = ""
    warnings: list[str] = field(default_factory=list)
    html: str = ""
    mask: Array | None = None  #: where the measure is significant
    fingerprint: str = ""  #: of the files and settings that gave the result
    alpha: float = 0.05
    smallest_p: float = 0.0  #: that its test could have given, after correction

    def _measure(self, name: str | None) -> LabelledMap | None:
        """Stand in for the result in a group test."""
        return self.measure


@dataclass
class Done:
    """How one subject went."""

    job: Job
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    quality: Quality | None = None
    html: str = ""  #: the figure of the averages

    def fail(self, method: str, error: str) -> None:
        """Record an error, and see that no older result passes for this one."""
        subject, file = self.job.subject, self.job.file(method)
        row = Row(subject.name, method, error=error, subject=subject.person)
        self.outcomes[method] = Outcome(row)
        with suppress(OSError):
            outputs.move(file, outputs.earlier(file))


def _eye_control(job: Job, method: str, recording: Recording) -> dict[str, Any]:
    """Run the same method on the eye channels alone, if it can run on so few."""
    eyes, groups = recording.eyes, job.preparation.groups
    if eyes is None or not METHODS[method].eye_control:
        return {}
    options = job.methods[method] | {"picks": eyes.ch_names}
    with suppress(ValueError), collecting_warnings():
        result = run_method(method, recording, eyes, groups, options, job.n_jobs)
        return headline(METHODS[method].kind, result) | {"channels": eyes.ch_names}
    return {}


def _compute(
    job: Job, method: str, recording: Recording, fingerprint: str, warnings: list[str]
) -> Result:
    groups, options = job.preparation.groups, job.methods[method]
    with collecting_warnings() as notes:
        result = run_method(
            method, recording, recording.epochs, groups, options, job.n_jobs
        )
    # Inside the file, the fingerprint cannot get out of step with it.
    result.settings["pipeline"] = {
        "fingerprint": fingerprint,
        "preparation": recording.text,
        "warnings": warnings + notes,
        "eyes": _eye_control(job, method, recording),
    }
    job.folder.mkdir(parents=True, exist_ok=True)
    result.save(job.file(method), overwrite=True)
    return result


def _outcome(job: Job, method: str, result: Any, quality: Quality) -> Outcome:
    row = summarise(job.subject.name, method, result, sum(quality.kept.values()))
    row.subject = job.subject.person
    warnings = list(result.settings["pipeline"]["warnings"])
    outcome = Outcome(
        row, False, result._measure(None), result._methods_text(), warnings
    )
    outcome.mask = getattr(result, "mask", None)
    outcome.fingerprint = result.settings["pipeline"]["fingerprint"]
    outcome.alpha = result.settings.get("alpha") or outcome.alpha
    outcome.smallest_p = smallest_p(result)
    if job.drawn:
        try:
            with collecting_warnings():
                outcome.html = result_html(result)
        except Exception as error:  # the numbers stand without their figures
            warnings.append(f"The figures of {method} failed: {one_line(error)}")
    return outcome


def _analyse(job: Job, done: Done) -> None:
    basis = resume.fingerprint(resume.content(job.subject), asdict(job.preparation))
    prints = {
        name: resume.fingerprint(basis, name, sorted(options.items()))
        for name, options in job.methods.items()
    }
    saved = {name: resume.saved(job.file(name), prints[name]) for name in job.methods}

    def wanted(continuous: bool) -> list[str]:
        able = [n for n in job.methods if METHODS[n].regression is not None]
        return able if continuous and not job.chosen else list(job.methods)

    record = job.folder / outputs.QUALITY
    quality, recording = Quality.read(record, basis), None
    if quality is None or any(saved[n] is None for n in wanted(quality.continuous)):
        record.unlink(missing_ok=True)
        with collecting_warnings() as warnings:
            recording = prepare(job.subject.files, job.preparation)
        quality = Quality.of(recording, len(job.subject.files), basis, warnings)
        quality.save(record)
    done.quality = quality
    for name in wanted(quality.continuous):
        try:
            result = saved.pop(name)
            if not (reused := result is not None) and recording is not None:
                result = _compute(job, name, recording, prints[name], quality.warnings)
            done.outcomes[name] = _outcome(job, name, result, quality)
            done.outcomes[name].reused = reused
        except Exception as error:  # one method must not stop the others
            done.fail(name, one_line(error))
    if job.drawn:
        with collecting_warnings():
            figure = figures.plot_averages(quality.averages)
            done.html = figure_html(figure, "Averages", titled=False)


def analyse(job: Job) -> Done:
    """Run the methods whose saved result is missing or out of date, and draw all."""
    if multiprocessing.parent_process() or threading.current_thread().daemon:
        matplotlib.use("agg")  # a worker has no screen
    done = Done(job)
    with _ONE_AT_A_TIME:
        try:
            _analyse(job, done)
        except Exception as error:  # one bad recording must not stop the others
            for name in job.methods:
                if name not in done.outcomes:
                    done.fail(name, one_line(error))
    return done
