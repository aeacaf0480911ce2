"""One file of a subject: opening it, and choosing its events."""

import unicodedata
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np

from ..core.checks import Array, warn
from . import bids, channels, conditions, positions, preprocessing
from .events import Events, count_events, make_events, of_annotations, of_trigger_lines
from .files import files_of
from .formats import open_file
from .opened import Opened
from .preparation import Preparation
from .preprocessing import Log
from .sidecars import apply_sidecars

# MNE's warnings that do not matter here, or that quote the participant's details.
_IGNORED_WARNINGS = (
    ".*does not conform to MNE naming|Not setting positions? of|Invalid patient"
    "|No coordinate information found|.*Could not parse meas date"
)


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


def _read(path: Path, settings: Preparation) -> Opened:
    files_of(path)  # raises if there is none
    try:
        is_bids_meg = bids.datatype(path) == "meg" and path.suffix == ".fif"
        options = {"allow_maxshield": True} if is_bids_meg else {}
        opened = open_file(path, options | settings.reader_options)
        apply_sidecars(opened, path)
        return opened
    except MemoryError:
        raise
    except Exception as error:  # the readers fail in many ways on a damaged file
        reason = str(error).strip().rstrip(".") or type(error).__name__
        raise ValueError(f"{path.name} could not be read: {reason}.") from error


def _trigger_lines(raw: mne.io.BaseRaw) -> list[str]:
    names = channels.names_of_type(raw, "stim")
    return [name for name in ("STI101", "STI 014") if name in names] or names


def open_run(path: Path, settings: Preparation) -> Opened:
    """Open a file, and settle its channels' roles and positions and its events."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _IGNORED_WARNINGS)
        opened = _read(path, settings)
        inst, types = opened.inst, dict(settings.channel_types)
        is_raw, line = opened.is_raw, None
        if settings.stim_channel is not None:
            if line := channels.find(settings.stim_channel, inst.ch_names):
                types[line] = "stim"
            elif is_raw:
                raise ValueError(
                    f"There is no channel {settings.stim_channel!r} for "
                    f"--stim-channel, only {inst.ch_names}."
                )
        opened.notes += channels.assign_roles(inst, types)
        if is_raw and line:
            opened.sources = of_trigger_lines(inst, path, [line], required=True)
        elif is_raw and not opened.sources:
            lines = of_trigger_lines(inst, path, _trigger_lines(inst), required=False)
            opened.sources = of_annotations(inst) + lines
        opened.notes += positions.place(inst, settings.montage)
    bads = {name: channels.find(name, inst.ch_names) for name in settings.bads or []}
    all_bads = [*inst.info["bads"], *filter(None, bads.values())]
    inst.info["bads"] = list(dict.fromkeys(all_bads))
    if absent := [name for name, channel in bads.items() if channel is None]:
        opened.notes.append(f"There are no channels {absent} for --bads.")
    return opened


def best_source(sources: list[Events], settings: Preparation) -> Events:
    """Give the first source of events that has the most of the requested conditions."""
    return max(sources, key=lambda source: conditions.select(source, settings).n_found)


def _warn_of_misspellings(chosen: Array, others: Array, path: Path) -> None:
    """Name rare events that differ from a chosen one only in case or punctuation."""

    def simplified(name: str) -> str:
        return unicodedata.normalize("NFKC", name).casefold().strip(" .,;*_\0")

    known = Counter(map(simplified, map(str, chosen)))
    for name, n in Counter(map(str, others)).items():
        if 2 * n <= known[simplified(name)]:
            warn(
                f"Left out {n} events {name!r} of {path.name}. If that is a "
                "misspelt condition, pool it in --conditions."
            )


def _choose_events(
    opened: Opened,
    path: Path,
    settings: Preparation,
    fields: dict[str, object],
    alias: str,
) -> tuple[Events, Array, Array]:
    """Give the file's events, the indices of the chosen ones, and their conditions."""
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
    events = best_source(sources, settings)
    chosen = conditions.select(events, settings)
    rows = np.flatnonzero(chosen.member.any(axis=0))
    if opened.is_raw and not (settings.named or settings.y):
        rows = rows[:0]
    has_chosen_name = np.isin(events.names, list(set(events.names[rows])))
    if n := (has_chosen_name & ~chosen.labelled & ~events.is_bad).sum():
        warn(f"Left out {n} trials of {path.name} whose {settings.y!r} is missing.")
    if not settings.y:
        _warn_of_misspellings(events.names[rows], events.names[~has_chosen_name], path)
    if len(rows) and events.caveat:
        warn(events.caveat)
    return events, rows, chosen.member[:, rows]


def values_of_y(
    path: Path, settings: Preparation, fields: dict[str, object]
) -> list[object]:
    """Give ``y`` for a file's trials, without loading them where the format allows."""
    opened = open_run(path, settings)
    events, rows, _ = _choose_events(opened, path, settings, fields, "")
    return list(events[rows].metadata.get(settings.y, []))


def read_run(
    path: Path,
    settings: Preparation,
    fields: dict[str, object],
    alias: str,
    later_sfreq: float | None,
) -> Run:
    """Filter a file and cut its trials.

    ``fields`` are added to each trial's metadata. ``alias`` serves as the name of a
    file's epochs if their events match no condition.
    ``later_sfreq`` is a rate that the caller will bring the trials to, if any.
    """
    opened = open_run(path, settings)
    events, rows, member = _choose_events(opened, path, settings, fields, alias)
    is_raw, log = opened.is_raw, Log([], opened.notes + events.notes)
    run = Run(None, events[rows], rows[:0], count_events(opened.sources), log, is_raw)
    if not len(rows):
        return run
    inst = preprocessing.to_haemoglobin(opened.inst.load_data(), log)
    sfreq = inst.info["sfreq"]
    is_same_rate = np.isclose(sfreq, later_sfreq or sfreq, rtol=1e-6)
    will_resample = settings.resample or not is_same_rate
    if later_sfreq and will_resample and settings.tmax is not None:
        longer = settings.tmax + 2 / later_sfreq  # resampling can lose the last sample
        settings = replace(settings, tmax=longer if is_raw else min(longer, inst.tmax))
    if is_raw:
        run.start = inst.first_time
        run.epochs, run.epoch_rows = preprocessing.epoch_raw(
            inst, run.events, member, settings, log
        )
    else:
        preprocessing.apply_filter(inst, settings.band_pass or [None, None], log)
        run.epochs = inst.crop(settings.tmin, settings.tmax)[rows]
        run.epoch_rows = np.arange(len(rows))
    if run.epochs is not None:
        preprocessing.resample_and_baseline(run.epochs, settings, is_raw, log)
        ratio = run.epochs.info["sfreq"] / sfreq
        run.events.samples = np.round(run.events.samples * ratio).astype(int)
    return run
