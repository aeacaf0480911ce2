"""The analysis of one subject, as a task that can run anywhere."""

import multiprocessing
import pickle
import threading
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import matplotlib
import mne
import numpy as np
import pandas as pd
import xarray as xr

from .._methods import METHODS
from .._public import public
from ..core.advice import is_on_command_line, on_command_line
from ..core.checks import Array, warn
from ..io.preparation import Preparation
from ..io.recording import Recording, prepare
from ..io.subjects import Subject
from ..report import encoded_png, result_html
from ..results.base import Result
from ..results.mapped import MapResult
from ..results.maps import quantity_of, values_of, with_arrays, with_quantity
from ..results.scope import contrast_text
from ..results.storage import atomic
from ..results.terms import Terms
from ..viz.topomap import has_montage
from . import figures, outputs, resume
from .components import COMPONENTS, Components
from .keys import Key, file_stems, keys_of
from .lock import Claim, FolderError
from .messages import collecting_warnings, one_line
from .methods import arguments_of
from .paragraphs import Paragraph
from .prediction import recipe
from .quality import Quality
from .rewording import worded_for_a_study
from .table import Row, classes_of, headline, smallest_p, summarise, write_frame

# A worker with several threads must still hold only one subject, and the warnings
# that are collected belong to the whole process.
_ONE_AT_A_TIME = threading.Lock()


def with_warnings(error: str, warnings: Sequence[str]) -> str:
    """Add the warnings of reading a subject to its error, as they may explain it."""
    if not warnings:
        return error
    return f"{error} Reading gave these warnings: {' '.join(warnings)}"


@dataclass(frozen=True)
class Job:
    """What to do with one subject, and where the results go."""

    subject: Subject
    folder: Path
    claim: Claim
    preparation: Preparation
    methods: dict[str, dict[str, object]]  #: each method's options
    are_methods_chosen: bool  #: by the user, so that none may be skipped
    is_drawn: bool  #: whether the report has a section on this subject
    n_jobs: int | None = 1
    components: dict[str, list[str]] = field(default_factory=dict)
    most_trials: dict[str, int] | None = None  #: of each class
    #: The contrasts for which the recording has too few trials, each with the reason.
    left_out: dict[str | None, str] = field(default_factory=dict)
    #: A file of this run alone that keeps the prepared trials for a later step.
    scratch: Path | None = None
    #: Whether messages name flags. A worker cannot tell, so the job remembers it.
    is_command: bool = field(default_factory=is_on_command_line)

    @property
    def keys(self) -> list[Key]:
        """The analyses to run."""
        return keys_of(self.methods, self.preparation.contrasts)

    def keys_for(self, quality: Quality) -> list[Key]:
        """Skip the default methods that need classes, if the target is continuous."""
        if self.are_methods_chosen or not quality.continuous:
            return self.keys
        return [key for key in self.keys if METHODS[key.method].regression is not None]

    def fingerprint(self, data_fingerprint: str, key: Key) -> str:
        """Hash everything that one result depends on."""
        options = sorted(self.methods[key.method].items())
        return resume.fingerprint(data_fingerprint, key, options, self.most_trials)

    def file(self, key: Key) -> Path:
        """Give the path of a result."""
        stems = file_stems(keys_of([key.method], self.preparation.contrasts))
        return self.folder / f"{stems[key.whole]}.h5"

    def set_aside(self, key: Key) -> None:
        """Move any older result out of the way, so that it is not used."""
        file = self.file(key)
        with outputs.writing(self.claim):
            outputs.move(file, outputs.earlier(file))

    def remove(self, *names: str) -> None:
        """Remove files of the recording's folder that are out of date."""
        with outputs.writing(self.claim):
            for name in names:
                (self.folder / name).unlink(missing_ok=True)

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
        with worded_for_a_study(name):
            return public(METHODS[name].function)(epochs, **arguments)

    def read(self, data_fingerprint: str) -> Recording:
        """Give all of the subject's trials, and the warnings of preparing them.

        The fingerprint is needed because the files can change during a run.
        """
        saved_for = None
        if self.scratch is not None and self.scratch.exists():
            with open(self.scratch, "rb") as stream:
                saved_for, recording, notes = pickle.load(stream)
        if saved_for != data_fingerprint:
            failure = None
            with collecting_warnings() as notes:
                try:
                    recording = prepare(self.subject.files, self.preparation)
                except ValueError as error:
                    failure = error
            if failure:
                raise ValueError(with_warnings(one_line(failure), notes)) from failure
            if self.scratch is not None:
                self.claim.check()
                with suppress(OSError):  # on a full disk, they are prepared again
                    _keep_privately(self.scratch, (data_fingerprint, recording, notes))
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
    is_reused: bool = False
    measure: xr.Dataset | None = None
    methods: Paragraph = field(default_factory=Paragraph)
    warnings: list[str] = field(default_factory=list)
    html: str = ""
    mask: Array | None = None  #: where the measure is significant
    fingerprint: str = ""  #: of the files and settings that gave the result
    classes: list[str] = field(default_factory=list)
    alpha: float = 0.05
    per_channel: bool = False  #: whether each channel was corrected on its own
    smallest_p: float = 0.0  #: that its test could have given, after correction
    #: The maps that locate a decoder's effect, such as its pattern, by their measure.
    maps: dict[str, xr.Dataset] = field(default_factory=dict)
    #: Of a term with several columns, each level against the first.
    levels: list[xr.Dataset] = field(default_factory=list)
    level_names: list[str] = field(default_factory=list)

    def _get_map(self, measure: str | None) -> xr.Dataset | None:
        """Stand in for the result in a group test."""
        return self.measure if measure is None else self.maps[measure]


@dataclass
class FinishedJob:
    """A job with its outcomes, and the quality of its recording."""

    job: Job
    outcomes: dict[Key, Outcome] = field(default_factory=dict)
    quality: Quality | None = None
    averages_png: str = ""  #: The encoded figure of the averages, if it was drawn.
    components: pd.DataFrame | None = None
    error: str | None = None  #: that stopped all of its methods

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
        """Record an error, and set aside any older result so that it is not used."""
        self.outcomes[key] = Outcome(self.job.row(key, error))
        self.job.set_aside(key)

    def fail_remaining(self, error: str) -> None:
        """Record an error for every analysis that has no outcome yet."""
        self.error, analysed = error, {key.whole for key in self.outcomes}
        for key in self.job.keys:
            if key not in analysed:
                self.fail(key, error)
        if self.quality is None:
            self.job.remove(outputs.QUALITY, outputs.TRIAL_COMPONENTS)


def qualities_of(finished_jobs: Iterable[FinishedJob]) -> dict[str, Quality]:
    """Give the quality of each recording that could be read, by its name."""
    return {job.name: job.quality for job in finished_jobs if job.quality is not None}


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
        of_contrast = recording.for_contrast(key.contrast)
        result = job.run(key.method, of_contrast)
    # Inside the file, the fingerprint cannot get out of step with it.
    result.settings["pipeline"] = {
        "fingerprint": fingerprint,
        "preparation": recording.text,
        "warnings": warnings + notes,
        "eyes": _eye_control(job, key.method, of_contrast),
        "recipe": recipe(job.preparation, key.contrast, of_contrast.epochs),
        "n_trials": len(of_contrast.epochs),
    }
    if METHODS[key.method].kind == "classifier":
        result.settings["pipeline"]["trials"] = _trial_labels(recording, of_contrast)
    with outputs.writing(job.claim):
        outputs.save(result, job.file(key))
    return result


def _trial_labels(recording: Recording, subset: Recording) -> dict[str, Array]:
    """Give each trial's position among all prepared trials, its run and its event."""
    is_in_subset = np.isin(recording.epochs.selection, subset.epochs.selection)
    metadata = subset.epochs.metadata
    return {"epoch": np.flatnonzero(is_in_subset)} | {
        name: metadata[name].to_numpy(str) for name in ("run", "event")
    }


def _write_trials(result: Result, file: Path) -> None:
    """Write a classifier's table, which has a row for each tested trial."""
    if labels := result.settings["pipeline"].get("trials"):
        table = result.to_data_frame()
        tested = pd.DataFrame(labels).iloc[table.pop("epoch")].reset_index(drop=True)
        write_frame(tested.join(table), outputs.trials_file(file))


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


def _locating_maps(result: MapResult, measures: Iterable[str]) -> dict[str, xr.Dataset]:
    """Give those of the maps that a result has, and that can be tested and drawn."""
    maps = {}
    for measure in measures:
        with suppress(ValueError):
            quantity = quantity_of(data := result._get_map(measure))
            can_be_drawn = "channel" not in data.dims or has_montage(quantity.info)
            if quantity.null_value is not None and can_be_drawn:
                maps[measure] = data
    return maps


def _outcome(job: Job, key: Key, result: Any) -> Outcome:
    record = result.settings["pipeline"]
    levels = [result._get_map(name) for name in getattr(result, "betas", [])]
    measure = result._map_with_test() if len(levels) > 1 else result._get_map()
    if METHODS[key.method].term:  # the same whatever the conditions are called
        contrast = contrast_text(classes_of(key.method, result), {})
        levels = [
            with_quantity(level, label="Difference", contrast=contrast, label_column="")
            for level in levels
        ]
        measure = measure if len(levels) > 1 else levels[0]
    outcome = Outcome(
        summarise(job.row(key), result, measure, record["n_trials"]),
        measure=measure,
        methods=Paragraph.of(result),
        warnings=list(record["warnings"]),
        mask=getattr(result, "mask", None),
        fingerprint=record["fingerprint"],
        classes=classes_of(key.method, result),
        alpha=result.settings.get("alpha") or Outcome.alpha,
        smallest_p=smallest_p(result, measure),
    )
    if result.settings.get("per_channel"):
        outcome.per_channel = result.info["nchan"] > 1
    if len(levels) > 1:
        zero = with_arrays(levels[0], value=0 * values_of(levels[0]))
        outcome.levels = [
            with_quantity(level, label="Effect") for level in (zero, *levels)
        ]
        # With any other coding, the test is of whether all coefficients are zero.
        outcome.level_names = result.settings.get("levels", ["zero", *result.betas])
    if "channel" not in measure.dims:
        outcome.maps = _locating_maps(result, METHODS[key.method].locating_measures)
    if job.is_drawn:
        try:
            with collecting_warnings():
                outcome.html = result_html(result)
        except Exception as error:  # the numbers are still valid without the figures
            outcome.warnings.append(f"The figures of {key} failed: {one_line(error)}")
    return outcome


def _read_and_describe(
    job: Job, data_fingerprint: str, components: Components
) -> tuple[Recording, Quality, str | None]:
    """Read a recording, and save its quality and components.

    The last value is the error from measuring the components, if there was one.
    """
    job.remove(outputs.QUALITY)
    with collecting_warnings() as warnings:
        recording = job.read(data_fingerprint)
    quality = Quality.of(recording, len(job.subject.files), data_fingerprint, warnings)
    with outputs.writing(job.claim):
        with collecting_warnings() as more_warnings:
            if job.most_trials is not None:
                recording = recording.limit_trials(job.most_trials)
            error = components.measure(recording)
        quality.warnings += more_warnings
        quality.save(job.folder / outputs.QUALITY)
    return recording, quality, error


def _analyse(job: Job, finished: FinishedJob) -> None:
    data_hash = resume.data_fingerprint(job.subject, job.preparation)
    keys = [key for key in job.keys if key.contrast not in job.left_out]
    fingerprints = {key: job.fingerprint(data_hash, key) for key in keys}
    with outputs.writing(job.claim):
        saved = {key: resume.saved(job.file(key), fingerprints[key]) for key in keys}
    components = Components(job.folder, job.components, (data_hash, job.most_trials))
    if (job.components or job.left_out) and components.read() is None:
        job.remove(outputs.TRIAL_COMPONENTS)
    quality, recording = Quality.read(job.folder / outputs.QUALITY, data_hash), None
    if (
        quality is None
        or components.is_due
        or any(saved[key] is None for key in job.keys_for(quality) if key in keys)
    ):
        recording, quality, problem = _read_and_describe(job, data_hash, components)
        if problem:
            finished.outcomes[COMPONENTS] = Outcome(job.row(COMPONENTS, problem))
    finished.quality, finished.components = quality, components.read()
    for key in job.keys_for(quality):
        if key.contrast in job.left_out:
            finished.fail(key, job.left_out[key.contrast])
            continue
        try:
            result = saved.pop(key)
            is_reused = result is not None
            if result is None and recording is not None:
                result = _compute(
                    job, key, recording, fingerprints[key], quality.warnings
                )
            for name, outcome in outcomes_of(job, key, result).items():
                finished.outcomes[name], outcome.is_reused = outcome, is_reused
            if result is not None:
                with outputs.writing(job.claim):
                    _write_trials(result, job.file(key))
        except FolderError:
            raise
        except Exception as error:  # one method must not stop the others
            finished.fail(key, one_line(error))
    if len(finished.errors) == len(finished.outcomes):  # no result has the warnings
        for row in (outcome.row for outcome in finished.outcomes.values()):
            row.error = with_warnings(str(row.error), quality.warnings)
    if job.is_drawn:
        _draw_averages(finished, quality)


def _draw_averages(finished: FinishedJob, quality: Quality) -> None:
    try:
        with collecting_warnings():
            finished.averages_png = encoded_png(figures.plot_averages(quality.averages))
    except Exception as error:  # the numbers are still valid without the figure
        for outcome in finished.outcomes.values():
            outcome.warnings.append(
                f"The figure of the averages failed: {one_line(error)}"
            )


def analyse(job: Job) -> FinishedJob:
    """Run the methods whose saved result is missing or out of date, and draw all."""
    if multiprocessing.parent_process() or threading.current_thread().daemon:
        matplotlib.use("agg")  # a worker has no screen
    finished = FinishedJob(job)
    with _ONE_AT_A_TIME, on_command_line(job.is_command):
        try:
            _analyse(job, finished)
        except FolderError:
            raise
        except Exception as error:  # one bad recording must not stop the others
            finished.fail_remaining(one_line(error))
    return finished
