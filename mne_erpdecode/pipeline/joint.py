"""The methods that take all of a study's subjects at once."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import mne

from .._methods import METHODS
from .._public import public
from ..decoding.result import Decoding
from ..io.recording import Recording, prepare
from . import outputs, resume
from .keys import Key
from .messages import collecting_warnings, one_line
from .methods import arguments_of, held_out
from .paragraphs import Paragraph
from .prediction import recipe
from .worker import Done, Job, outcomes_of


class _Unread(Mapping[str, mne.BaseEpochs]):
    """Subjects' trials, which are read only when asked for."""

    def __init__(self, units: Mapping[str, list[Done]], contrast: str | None) -> None:
        self.units, self.contrast = units, contrast
        self._ahead: dict[str, Recording] = {}

    def _read(self, name: str) -> Recording:
        job, *others = (done.job for done in self.units[name])
        if others:  # a person's sessions, which are labelled and cleaned as one
            files = [file for part in (job, *others) for file in part.subject.files]
            recording = prepare(files, job.preparation)
        else:
            quality = self.units[name][0].quality
            assert quality is not None  # only recordings that were read take part
            recording = job.read(quality.fingerprint)
        if job.most_trials is not None:
            recording = recording.thinned(job.most_trials)
        return recording.of(self.contrast)

    def first(self) -> Recording:
        """Read the first recording, and hold it until its trials are asked for."""
        name = next(iter(self))
        self._ahead[name] = self._read(name)
        return self._ahead[name]

    def __getitem__(self, name: str) -> mne.BaseEpochs:
        return (self._ahead.pop(name, None) or self._read(name)).epochs

    def __iter__(self) -> Iterator[str]:
        return iter(self.units)

    def __len__(self) -> int:
        return len(self.units)


def _units(results: Sequence[Done]) -> dict[str, list[Done]]:
    """Leave out a person at a time or, of a single person, a recording."""
    read = [done for done in results if done.quality is not None]
    several = len({done.job.subject.person for done in read}) > 1
    units = defaultdict(list)
    for done in read:
        units[done.job.subject.person if several else done.name].append(done)
    return units


def _compute(
    key: Key,
    recordings: _Unread,
    job: Job,
    options: Mapping[str, object],
    n_jobs: int | None,
) -> Decoding:
    if len(recordings) < 2:
        raise ValueError(
            f"{key.method} needs two subjects, or two sessions with --within session."
        )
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
        ran = {"recipe": recipe(job.preparation, key.contrast, first.epochs)}
        del first
        result = public(METHODS[key.method].function)(recordings, **arguments)
    result.settings["pipeline"] = ran | {"warnings": notes}
    return result


def run_joint(
    key: Key,
    options: Mapping[str, object],
    results: Sequence[Done],
    out: Path,
    n_jobs: int | None,
) -> Decoding | None:
    """Decode across the recordings, and give each its outcome."""
    units, job, file = _units(results), results[0].job, outputs.group_file(out, key)
    bases = [d.quality.fingerprint for d in results if d.quality is not None]
    wanted = resume.fingerprint(
        bases, list(units), key, sorted(options.items()), job.most_trials
    )
    try:
        result = resume.saved(file, wanted)
        if not isinstance(result, Decoding):
            result = _compute(key, _Unread(units, key.contrast), job, options, n_jobs)
        reused = "fingerprint" in result.settings["pipeline"]
        result.settings["pipeline"]["fingerprint"] = wanted
        file.parent.mkdir(exist_ok=True)
        result.save(file, overwrite=True)
    except Exception as error:  # the other methods still deserve their report
        for done in results:
            done.fail(key, one_line(error))
        return None
    for name, (done, *others) in units.items():
        own = held_out(result)[name]
        ran = {"fingerprint": wanted, "warnings": [], "n_trials": len(own.y_true)}
        own.settings["pipeline"] = ran
        own.save(done.job.file(key), overwrite=True)
        done.outcomes |= outcomes_of(done.job, key, own)
        outcome = done.outcomes[key]
        outcome.reused, outcome.methods = reused, Paragraph.of(result)
        if others:  # a person's sessions were left out together
            outcome.row.recording, outcome.row.session = name, None
    return result
