"""The analysis of one subject, as a task that can run anywhere."""

import multiprocessing
import pickle
import threading
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import matplotlib
import mne
import pandas as pd

from .._methods import METHODS
from .._public import public
from ..core.checks import Array, warn
from ..io.preparation import Preparation
from ..io.recording import Recording, prepare
from ..io.subjects import Subject
from ..report import encoded_png, result_html
from ..results.base import Result
from ..results.labelled import LabelledMap
from ..results.storage import atomic
from ..results.terms import Terms
from . import figures, outputs, resume
from .components import COMPONENTS, Components
from .keys import Key, keys_of
from .messages import collecting_warnings, one_line
from .methods import arguments_of
from .paragraphs import Paragraph
from .prediction import recipe
from .quality import Quality
from .table import Row, classes_of, headline, smallest_p, summarise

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
    components: dict[str, list[str]] = field(default_factory=dict)
    most_trials: dict[str, int] | None = None  #: of each class
    #: A file of this run alone that keeps the prepared trials for a later step.
    scratch: Path | None = None

    @property
    def keys(self) -> list[Key]:
        """What is to be found out."""
        return keys_of(self.methods, self.preparation.contrasts)

    def file(self, key: Key) -> Path:
        """Give the path of a result."""
        return self.folder / f"{key.whole.stem}.h5"

    def row(self, key: Key, error: str | None = None) -> Row:
        """Begin a result's row."""
        row = Row(self.subject.name, key.method, error=error)
        row.subject, row.session = self.subject.person, self.subject.session
        return replace(row, contrast=key.contrast, term=key.term)

    def run(
        self, name: str, recording: Recording, eyes: mne.BaseEpochs | None = None
    ) -> Result:
        """Run a method on a recording or, if they are given, on its eye channels."""
        epochs, options = recording.epochs, self.methods[name]
        if eyes is not None:
            epochs, options = eyes, options | {"picks": eyes.ch_names}
        groups = self.preparation.groups
        arguments = arguments_of(name, recording, epochs, groups, options, self.n_jobs)
        return public(METHODS[name].function)(epochs, **arguments)

    def read(self, basis: str) -> Recording:
        """Give all of the subject's trials, and the warnings of preparing them.

        ``basis`` is the fingerprint of the files, which can change during a run.
        """
        kept_for = None
        if self.scratch is not None and self.scratch.exists():
            with open(self.scratch, "rb") as stream:
                kept_for, recording, notes = pickle.load(stream)
        if kept_for != basis:
            with collecting_warnings() as notes:
                recording = prepare(self.subject.files, self.preparation)
            if self.scratch is not None:
                with suppress(OSError):  # on a full disk, they are prepared again
                    _keep_privately(self.scratch, (basis, recording, notes))
        for note in notes:
            warn(note)
        return recording


def _keep_privately(file: Path, content: object) -> None:
    """Write a scratch file for its owner alone, as it holds all of the metadata."""
    file.parent.mkdir(parents=True, exist_ok=True)
    with atomic(file) as draft:
        draft.touch(mode=0o600)
        with open(draft, "wb") as stream:
            pickle.dump(content, stream, protocol=5)


@dataclass
class Outcome:
    """As much of one method's result as the study needs."""

    row: Row
    reused: bool = False
    measure: LabelledMap | None = None
    methods: Paragraph = field(default_factory=Paragraph)
    warnings: list[str] = field(default_factory=list)
    html: str = ""
    mask: Array | None = None  #: where the measure is significant
    fingerprint: str = ""  #: of the files and settings that gave the result
    classes: list[str] = field(default_factory=list)
    alpha: float = 0.05
    per_channel: bool = False  #: whether each channel was corrected on its own
    smallest_p: float = 0.0  #: that its test could have given, after correction
    pattern: LabelledMap | None = None  #: where on the scalp a decoder finds it
    #: Of a term with several columns, each level against the first.
    levels: list[LabelledMap] = field(default_factory=list)

    def _measure(self, name: str | None) -> LabelledMap | None:
        """Stand in for the result in a group test."""
        return self.pattern if name == "patterns" else self.measure


@dataclass
class Done:
    """How one subject went."""

    job: Job
    outcomes: dict[Key, Outcome] = field(default_factory=dict)
    quality: Quality | None = None
    averages_png: str = ""  #: The encoded figure of the averages, if it was drawn.
    components: pd.DataFrame | None = None

    @property
    def name(self) -> str:
        """The recording's name."""
        return self.job.subject.name

    @property
    def errors(self) -> list[str]:
        """The errors of the methods that failed."""
        return [o.row.error for o in self.outcomes.values() if o.row.error]

    @property
    def warnings(self) -> list[str]:
        """The warnings of all methods."""
        return [text for o in self.outcomes.values() for text in o.warnings]

    def fail(self, key: Key, error: str) -> None:
        """Record an error, and see that no older result passes for this one."""
        file = self.job.file(key)
        self.outcomes[key] = Outcome(self.job.row(key, error))
        with suppress(OSError):
            outputs.move(file, outputs.earlier(file))


def _eye_control(job: Job, method: str, recording: Recording) -> dict[str, Any]:
    """Run the same method on the eye channels alone, if it can run on so few."""
    eyes = recording.eyes
    if eyes is None or not METHODS[method].eye_control:
        return {}
    with suppress(ValueError), collecting_warnings():
        result = job.run(method, recording, eyes)
        return headline(METHODS[method].kind, result) | {"channels": eyes.ch_names}
    return {}


def _compute(
    job: Job, key: Key, recording: Recording, fingerprint: str, warnings: list[str]
) -> Result:
    with collecting_warnings() as notes:
        own = recording.of(key.contrast)
        result = job.run(key.method, own)
    # Inside the file, the fingerprint cannot get out of step with it.
    result.settings["pipeline"] = {
        "fingerprint": fingerprint,
        "preparation": recording.text,
        "warnings": warnings + notes,
        "eyes": _eye_control(job, key.method, own),
        "recipe": recipe(job.preparation, key.contrast, own.epochs),
        "n_trials": len(own.epochs),
    }
    job.folder.mkdir(parents=True, exist_ok=True)
    result.save(job.file(key), overwrite=True)
    return result


def outcomes_of(job: Job, key: Key, result: Any) -> dict[Key, Outcome]:
    """Summarise and draw a result, or each term of a regression."""
    if not isinstance(result, Terms):
        return {key: _outcome(job, key, result)}
    terms = [term for term in result if term != "Intercept"] or list(result)
    keys = {term: key._replace(term=term) for term in terms}
    if only_term := METHODS[key.method].term:
        keys = {only_term: key}
    outcomes = {}
    for term, term_key in keys.items():
        result[term].settings["pipeline"] = result.settings["pipeline"]
        outcomes[term_key] = _outcome(job, term_key, result[term])
    return outcomes


def _outcome(job: Job, key: Key, result: Any) -> Outcome:
    ran = result.settings["pipeline"]
    levels = [result._measure(name) for name in getattr(result, "betas", [])]
    measure = result._judged() if len(levels) > 1 else result._measure(None)
    if METHODS[key.method].term:  # the same whatever the conditions are called
        levels = [replace(own, label="Difference") for own in levels]
        measure = measure if len(levels) > 1 else levels[0]
    outcome = Outcome(
        summarise(job.row(key), result, measure, ran["n_trials"]),
        measure=measure,
        methods=Paragraph.of(result),
        warnings=list(ran["warnings"]),
        mask=getattr(result, "mask", None),
        fingerprint=ran["fingerprint"],
        classes=classes_of(key.method, result),
        alpha=result.settings.get("alpha") or Outcome.alpha,
        smallest_p=smallest_p(result, measure),
    )
    if result.settings.get("per_channel"):
        outcome.per_channel = result.info["nchan"] > 1
    if len(levels) > 1:
        zero = replace(levels[0], values=0 * levels[0].values)
        outcome.levels = [replace(own, label="Effect") for own in (zero, *levels)]
    if "channel" not in measure.axes:
        with suppress(ValueError):
            pattern = result._measure("patterns")
            if "channel" in pattern.axes and pattern.reference is not None:
                outcome.pattern = pattern
    if job.drawn:
        try:
            with collecting_warnings():
                outcome.html = result_html(result)
        except Exception as error:  # the numbers stand without their figures
            outcome.warnings.append(f"The figures of {key} failed: {one_line(error)}")
    return outcome


def _analyse(job: Job, done: Done) -> None:
    basis = resume.fingerprint(resume.content(job.subject), asdict(job.preparation))
    prints = {
        key: resume.fingerprint(
            basis, key, sorted(job.methods[key.method].items()), job.most_trials
        )
        for key in job.keys
    }
    saved = {key: resume.saved(job.file(key), prints[key]) for key in job.keys}
    table = Components(job.folder, job.components, (basis, job.most_trials))

    def wanted(continuous: bool) -> list[Key]:
        able = [key for key in job.keys if METHODS[key.method].regression is not None]
        return able if continuous and not job.chosen else job.keys

    record = job.folder / outputs.QUALITY
    quality, recording = Quality.read(record, basis), None
    if (
        quality is None
        or table.due
        or any(saved[k] is None for k in wanted(quality.continuous))
    ):
        record.unlink(missing_ok=True)
        with collecting_warnings() as warnings:
            recording = job.read(basis)
        quality = Quality.of(recording, len(job.subject.files), basis, warnings)
        with collecting_warnings() as more:
            if job.most_trials is not None:
                recording = recording.thinned(job.most_trials)
            problem = table.measure(recording)
        quality.warnings += more
        quality.save(record)
        if problem:
            done.outcomes[COMPONENTS] = Outcome(job.row(COMPONENTS, problem))
    done.quality, done.components = quality, table.read()
    for key in wanted(quality.continuous):
        try:
            result = saved.pop(key)
            reused = result is not None
            if result is None and recording is not None:
                result = _compute(job, key, recording, prints[key], quality.warnings)
            for name, outcome in outcomes_of(job, key, result).items():
                done.outcomes[name], outcome.reused = outcome, reused
        except Exception as error:  # one method must not stop the others
            done.fail(key, one_line(error))
    if job.drawn:
        with collecting_warnings():
            done.averages_png = encoded_png(figures.plot_averages(quality.averages))


def analyse(job: Job) -> Done:
    """Run the methods whose saved result is missing or out of date, and draw all."""
    if multiprocessing.parent_process() or threading.current_thread().daemon:
        matplotlib.use("agg")  # a worker has no screen
    done = Done(job)
    with _ONE_AT_A_TIME:
        try:
            _analyse(job, done)
        except Exception as error:  # one bad recording must not stop the others
            finished = {own.whole for own in done.outcomes}
            for key in job.keys:
                if key not in finished:
                    done.fail(key, one_line(error))
    return done
