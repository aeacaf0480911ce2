"""One file of a subject: choosing its events, and cutting its trials."""

import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import mne
import numpy as np

from ..core.advice import setting
from ..core.checks import Array, warn
from ..exceptions import UnusedArgumentWarning
from . import conditions, preprocessing
from .channels import Data
from .event_sources import best_source
from .events import Events, count_events, make_events
from .files import explaining_failure
from .logs.joining import Joined, Logs
from .opened import Opened
from .opening import open_run
from .preparation import Preparation
from .preprocessing import Log
from .sessions import aliases, run_fields


@dataclass
class Run:
    """A file's trials. Those that could not be cut are still among the events."""

    epochs: mne.BaseEpochs | None
    events: Events  #: with samples at the epochs' rate
    epoch_rows: Array  #: the indices of the events that have an epoch
    available: Counter[str]  #: all events of the file
    log: Log
    is_raw: bool
    start: float = 0.0  #: the time of the first sample, in seconds
    #: The events beside the trials, of the same source.
    unchosen: Counter[str] = field(default_factory=Counter)


@dataclass
class Preview:
    """What a file will give, found without loading its data where that is possible."""

    path: Path
    opened: Opened
    events: Events  #: all events of the chosen source, with all their metadata
    rows: Array  #: those that are trials
    member: Array  #: (conditions, trials), which tells each trial's condition
    joined: Joined | None  #: if there are logs
    log_rows: list[tuple[str, int]]  #: each row that was joined, with its log

    @property
    def logs(self) -> list[Path]:
        """The files of the logs that were joined."""
        return [log.path for log in self.joined.logs if log.path] if self.joined else []


def _warn_of_misspellings(chosen: Array, others: Array, path: Path) -> None:
    """Name rare events that differ from a chosen one only in case or punctuation."""

    def simplified(name: str) -> str:
        return unicodedata.normalize("NFKC", name).casefold().strip(" .,;*_\0")

    known = Counter(map(simplified, map(str, chosen)))
    for name, n in Counter(map(str, others)).items():
        if 2 * n <= known[simplified(name)]:
            warn(
                f"Left out {n} events {name!r} of {path.name}. If that is a "
                f"misspelt condition, pool it in {setting('conditions')}."
            )


def _choose_events(
    path: Path,
    settings: Preparation,
    fields: dict[str, object],
    alias: str,
    logs: Logs,
) -> Preview:
    """Open a file, join its log, and find its trials.

    ``fields`` are added to each trial's metadata. ``alias`` serves as the name of a
    file's epochs if their events match no condition.
    """
    opened = open_run(path, settings)
    sources = opened.sources or [make_events(np.empty(0), [])]
    n_found = (conditions.select(source, settings).n_found for source in sources)
    if alias and settings.named and not opened.is_raw and not max(n_found):
        names = np.full(len(sources[0]), alias, dtype=object)
        note = "The events name no condition, so the files' names were taken."
        sources = [*sources, replace(sources[0], names=names, notes=[note])]
    for source in sources:
        event_names = np.where(source.names == "n/a", np.array(None), source.names)
        columns = {"event": event_names} | fields
        absent = {k: v for k, v in columns.items() if k not in source.metadata}
        source.metadata = source.metadata.assign(**absent)
    joined = None
    if settings.metadata and any(not source.is_bad.all() for source in sources):
        joined = logs.join(opened, sources, path)
    elif settings.metadata_column and not settings.metadata:
        warn(
            f"{setting('metadata_column')} is not used without {setting('metadata')}.",
            UnusedArgumentWarning,
        )
    events = joined.events if joined else best_source(sources, settings)
    chosen = conditions.select(events, settings)
    rows = np.flatnonzero(chosen.member.any(axis=0))
    if opened.is_raw and not (settings.named or settings.y):
        rows = rows[:0]
    if joined:
        joined.check(rows, path)
    has_chosen_name = np.isin(events.names, list(set(events.names[rows])))
    if n := (has_chosen_name & ~chosen.labelled & ~events.is_bad).sum():
        warn(f"Left out {n} trials of {path.name} whose {settings.y!r} is missing.")
    if not settings.y:
        _warn_of_misspellings(events.names[rows], events.names[~has_chosen_name], path)
    if len(rows) and events.caveat:
        warn(events.caveat)
    claims = logs.file_of_row.items()
    log_rows = [(str(log), int(str(row))) for (log, row), to in claims if to == path]
    member = chosen.member[:, rows]
    return Preview(path, opened, events, rows, member, joined, log_rows)


def preview(files: Sequence[Path], settings: Preparation) -> Iterator[Preview]:
    """Open a subject's files in turn, and choose their trials."""
    logs = Logs(files, settings)
    for path, fields, alias in zip(files, run_fields(files), aliases(files)):
        yield _choose_events(path, settings, fields, alias, logs)


def _load(opened: Opened, path: Path) -> Data:
    """Load a file's data, which may show only now that it is damaged."""
    message = f"{path.name} could not be read, and may be damaged or cut short"
    with explaining_failure(message):
        return opened.inst.load_data()


def read_run(file: Preview, settings: Preparation, later_sfreq: float | None) -> Run:
    """Filter a file and cut its trials.

    ``later_sfreq`` is a rate that the caller will bring the trials to, if any.
    """
    opened, events, rows = file.opened, file.events, file.rows
    is_raw, log = opened.is_raw, Log([], opened.notes + events.notes)
    run = Run(None, events[rows], rows[:0], count_events(opened.sources), log, is_raw)
    run.unchosen = Counter(
        np.delete(events.names, np.r_[rows, *events.is_bad.nonzero()])
    )
    if not len(rows):
        return run
    inst = preprocessing.to_haemoglobin(_load(opened, file.path), log)
    sfreq = inst.info["sfreq"]
    is_same_rate = np.isclose(sfreq, later_sfreq or sfreq, rtol=1e-6)
    will_resample = settings.resample or not is_same_rate
    if later_sfreq and will_resample and settings.tmax is not None:
        longer = settings.tmax + 2 / later_sfreq  # resampling can lose the last sample
        settings = replace(settings, tmax=longer if is_raw else min(longer, inst.tmax))
    if is_raw:
        run.start = inst.first_time
        run.epochs, run.epoch_rows = preprocessing.epoch_raw(
            inst, run.events, file.member, settings, log
        )
    else:
        preprocessing.apply_filter(inst, settings.band_pass or [None, None], log)
        run.epochs = preprocessing.crop(inst, settings.tmin, settings.tmax)[rows]
        run.epoch_rows = np.arange(len(rows))
    if run.epochs is not None:
        preprocessing.resample_and_baseline(run.epochs, settings, is_raw, log)
        ratio = run.epochs.info["sfreq"] / sfreq
        run.events.samples = np.round(run.events.samples * ratio).astype(int)
    if file.joined:
        file.joined.restore_types(run.events)
        log.steps.append("matched to the behavioural log by their trigger codes")
    return run
