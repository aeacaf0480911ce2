"""The methods that take all of a study's subjects at once."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import mne

from .._methods import METHODS
from .._public import public
from ..decoding.result import Decoding
from ..io.recording import Recording, prepare
from . import outputs, resume
from .keys import Key
from .lock import FolderError
from .messages import collecting_warnings, one_line
from .methods import arguments_of, check_n_recordings, held_out
from .paragraphs import Paragraph
from .prediction import events_by_condition, recipe
from .rewording import worded_for_a_study
from .worker import FinishedJob, Job, outcomes_of, qualities_of


class _LazyRecordings(Mapping[str, mne.BaseEpochs]):
    """Subjects' trials, which are read only when asked for."""

    def __init__(
        self, units: Mapping[str, list[FinishedJob]], contrast: str | None
    ) -> None:
        self.units, self.contrast = units, contrast
        self._read_ahead: dict[str, Recording] = {}
        #: Each condition's events, in all the recordings that have been read.
        self.events: dict[str, set[str]] = defaultdict(set)

    def _read(self, name: str) -> Recording:
        job, *others = (finished.job for finished in self.units[name])
        if others:  # a person's sessions, which are labelled and cleaned as one
            files = [
                file for session in (job, *others) for file in session.subject.files
            ]
            recording = prepare(files, job.preparation)
        else:
            quality = self.units[name][0].quality
            assert quality is not None  # only recordings that were read take part
            recording = job.read(quality.fingerprint)
        if job.most_trials is not None:
            recording = recording.limit_trials(job.most_trials)
        recording = recording.for_contrast(self.contrast)
        for condition, names in events_by_condition(recording.epochs).items():
            self.events[condition] |= names
        return recording

    def first(self) -> Recording:
        """Read the first recording, and hold it until its trials are asked for."""
        name = next(iter(self))
        self._read_ahead[name] = self._read(name)
        return self._read_ahead[name]

    def __getitem__(self, name: str) -> mne.BaseEpochs:
        return (self._read_ahead.pop(name, None) or self._read(name)).epochs

    def __iter__(self) -> Iterator[str]:
        return iter(self.units)

    def __len__(self) -> int:
        return len(self.units)


def _able_to_take_part(
    finished_jobs: Sequence[FinishedJob], key: Key
) -> list[FinishedJob]:
    """List the recordings to analyse together, and give the others their error."""
    conditions: dict[str, set[str]] = defaultdict(set)
    for finished in finished_jobs:
        counts = finished.quality.counts(key.contrast) if finished.quality else {}
        conditions[finished.job.subject.person] |= {k for k in counts if counts[k]}
    has_two_complete = sum(len(names) > 1 for names in conditions.values()) > 1
    included = []
    for finished in finished_jobs:
        if finished.quality is None:
            finished.fail(key, str(finished.error))
        elif key.contrast in finished.job.left_out:
            finished.fail(key, finished.job.left_out[key.contrast])
        elif has_two_complete and len(conditions[finished.job.subject.person]) < 2:
            finished.fail(key, "Left out, as it has trials of only one condition.")
        else:
            included.append(finished)
    return included


def _held_out_units(
    readable: Sequence[FinishedJob],
) -> dict[str, list[FinishedJob]]:
    """Group the recordings by person or, if there is only one person, not at all."""
    has_several_people = len({finished.job.subject.person for finished in readable}) > 1
    units = defaultdict(list)
    for finished in readable:
        units[
            finished.job.subject.person if has_several_people else finished.name
        ].append(finished)
    return units


def _compute(
    key: Key,
    recordings: _LazyRecordings,
    job: Job,
    options: Mapping[str, object],
    n_jobs: int | None,
) -> Decoding:
    check_n_recordings(key.method, len(recordings))
    with collecting_warnings() as notes:
        first = recordings.first()
        groups = job.preparation.groups
        arguments = arguments_of(
            key.method, first, first.epochs, groups, options, n_jobs
        )
        # These must suit every recording, and not only the first.
        classes = {name: [name] for name in first.epochs.event_id}
        shared = {
            "picks": options.get("picks"),
            "y": first.y,
            "conditions": None if first.y else classes,
        }
        arguments |= {name: shared[name] for name in shared.keys() & arguments.keys()}
        one_trial = first.epochs[:1]
        del first
        with worded_for_a_study(key.method):
            result = public(METHODS[key.method].function)(recordings, **arguments)
        made = recipe(job.preparation, key.contrast, one_trial, recordings.events)
    result.settings["pipeline"] = {"recipe": made, "warnings": notes}
    return result


def run_joint(
    key: Key,
    options: Mapping[str, object],
    finished_jobs: Sequence[FinishedJob],
    n_jobs: int | None,
) -> Decoding | None:
    """Decode across the recordings, and give each its outcome."""
    included = _able_to_take_part(finished_jobs, key)
    units, job = _held_out_units(included), (included or finished_jobs)[0].job
    file = outputs.group_file(job.claim.out, job.file(key).stem)
    data_fingerprints = [q.fingerprint for q in qualities_of(included).values()]
    fingerprint = resume.fingerprint(
        data_fingerprints, list(units), key, sorted(options.items()), job.most_trials
    )
    try:
        with outputs.writing(job.claim):
            result = resume.saved(file, fingerprint)
        if not isinstance(result, Decoding):
            result = _compute(
                key, _LazyRecordings(units, key.contrast), job, options, n_jobs
            )
    except FolderError:
        raise
    except Exception as error:  # the other methods are still reported
        for finished in included:
            finished.fail(key, one_line(error))
        return None
    is_reused = "fingerprint" in result.settings["pipeline"]
    result.settings["pipeline"]["fingerprint"] = fingerprint
    job.claim.check()
    outputs.save(result, file)
    for name, (finished, *others) in units.items():
        decoding = held_out(result)[name]
        record = {
            "fingerprint": fingerprint,
            "warnings": [],
            "n_trials": len(decoding.y_true),
        }
        decoding.settings["pipeline"] = record
        outputs.save(decoding, finished.job.file(key))
        for other in others:
            other.job.set_aside(key)
        finished.outcomes |= outcomes_of(finished.job, key, decoding)
        outcome = finished.outcomes[key]
        outcome.is_reused, outcome.methods = is_reused, Paragraph.of(result)
        if others:  # a person's sessions were left out together
            outcome.row.recording, outcome.row.session = name, None
    return result
