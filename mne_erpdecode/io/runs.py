"""One file of a subject: opened, and cut into epochs."""

import unicodedata
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np

from ..core.checks import Array, warn
from ..exceptions import ValidityWarning
from . import bids, channels, conditions, positions, segments
from .events import Events, count_events, make_events, of_annotations, of_trigger_lines
from .files import files_of
from .formats import open_file
from .opened import Opened
from .preparation import Preparation
from .sidecars import apply_sidecars

# MNE's warnings that do not matter here, or that quote the participant's details.
_IGNORED_WARNINGS = (
    ".*does not conform to MNE naming|Not setting positions? of|Invalid patient"
    "|No coordinate information found|.*Could not parse meas date"
)
_NIRS_TYPES = {"fnirs_cw_amplitude", "fnirs_od", "hbo", "hbr"}


@dataclass
class Log:
    """What was done to the data, and what was decided on the way."""

    steps: list[str]
    notes: list[str]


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
        shielded = bids.datatype(path) == "meg" and path.suffix == ".fif"
        options = {"allow_maxshield": True} if shielded else {}
        opened = open_file(path, options | settings.reader_options)
        apply_sidecars(opened, path)
        return opened
    except MemoryError:
        raise
    except Exception as error:  # the readers fail in many ways on a damaged file
        reason = str(error).strip().rstrip(".") or type(error).__name__
        raise ValueError(f"{path.name} could not be read: {reason}.") from error


def _trigger_lines(raw: mne.io.BaseRaw) -> list[str]:
    names = [
        n for n, kind in zip(raw.ch_names, raw.get_channel_types()) if kind == "stim"
    ]
    return [name for name in ("STI101", "STI 014") if name in names] or names


def open_run(path: Path, settings: Preparation) -> Opened:
    """Open a file, and settle its channels' roles and positions and its events."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _IGNORED_WARNINGS)
        opened = _read(path, settings)
        inst, types = opened.inst, dict(settings.channel_types)
        is_raw, line = isinstance(inst, mne.io.BaseRaw), None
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
    inst.info["bads"] = list(
        dict.fromkeys([*inst.info["bads"], *filter(None, bads.values())])
    )
    if absent := [name for name, channel in bads.items() if channel is None]:
        opened.notes.append(f"There are no channels {absent} for --bads.")
    return opened


def _to_haemoglobin(inst: channels.Data, steps: list[str]) -> channels.Data:
    """Turn light intensities into the concentrations that fNIRS studies decode."""
    light = {"fnirs_cw_amplitude", "fnirs_od"} & set(inst.get_channel_types())
    if not (light and isinstance(inst, mne.io.BaseRaw)):
        return inst
    pairs = {name.split()[0] for name in inst.info["bads"]}  # both wavelengths go
    inst.info["bads"] = [name for name in inst.ch_names if name.split()[0] in pairs]
    if "fnirs_cw_amplitude" in light:
        inst = mne.preprocessing.nirs.optical_density(inst)
    steps.append("converted to haemoglobin (partial pathlength factor 6)")
    return mne.preprocessing.nirs.beer_lambert_law(inst, ppf=6.0)


def _filter(
    inst: channels.Data, band: Sequence[float | None], steps: list[str]
) -> None:
    low, high = band
    if low or high:
        signals = [
            i for i, kind in enumerate(inst.get_channel_types()) if kind != "stim"
        ]
        inst.filter(low, high, picks=signals, method="iir")
        span = f"{low or 0:g} to {high or inst.info['sfreq'] / 2:g} Hz"
        steps.append(f"filtered from {span} (zero-phase Butterworth)")


def best_source(sources: list[Events], settings: Preparation) -> Events:
    """Give the first source of events that has the most of the requested conditions."""
    return max(sources, key=lambda source: conditions.select(source, settings).n_found)


def _drop_coinciding(events: Events, member: Array) -> Array:
    """Keep one of several events at a sample, or none if their conditions differ."""
    _, first, sample_index = np.unique(
        events.samples, return_index=True, return_inverse=True
    )
    clash = (member != member[:, first[sample_index]]).any(axis=0)
    rows = first[~np.isin(np.arange(len(first)), sample_index[clash])]
    if len(rows) < len(events):
        warn(f"Left out {len(events) - len(rows)} events that coincide with another.")
    return rows


def _cut_epochs(
    raw: mne.io.BaseRaw, samples: Array, tmin: float, tmax: float
) -> tuple[mne.BaseEpochs | None, Array]:
    """Give the epochs that fit and avoid bad data, and the indices of their samples."""
    if not 0 < tmax - tmin < min(raw.times[-1], 60):
        raise ValueError(f"Cannot cut epochs from {tmin:g} to {tmax:g}: give seconds.")
    inside = np.flatnonzero((samples >= raw.first_samp) & (samples <= raw.last_samp))
    if not len(inside):
        return None, inside
    events = np.c_[samples, 0 * samples, 0 * samples + 1][inside]
    epochs = mne.Epochs(
        raw, events, None, tmin, tmax, None, preload=True, verbose="error"
    )
    return epochs if len(epochs) else None, inside[epochs.selection]


def _remove_trial_annotations(raw: mne.io.BaseRaw, trials: Events) -> None:
    """Remove the trials' annotations, so that MNE keeps a trial called "bad"."""
    names = {*trials.names, *trials.metadata.get("trial_type", [])}
    annotations = raw.annotations
    annotations.delete(
        np.flatnonzero([name in names for name in annotations.description])
    )


def _skip_dropouts(raw: mne.io.BaseRaw, picks: list[str] | None, log: Log) -> None:
    """Mark stretches of NaN as bad, so that the filter and the trials skip them."""
    missing = np.zeros(raw.n_times, dtype=bool)
    for i in mne.pick_types(raw.info, **channels.DATA):
        name, kind = raw.ch_names[i], mne.channel_type(raw.info, i)
        if not picks or channels.find(name, picks) or {kind, "meg", "data"} & {*picks}:
            is_missing = ~np.isfinite(raw.get_data([i])[0])
            missing |= is_missing & ~is_missing.all()  # an all-NaN channel needs --bads
    starts, stops = np.flatnonzero(np.diff(np.r_[0, missing, 0])).reshape(-1, 2).T
    if len(starts):
        sfreq = raw.info["sfreq"]
        onsets, lengths = raw.first_time + starts / sfreq, (stops - starts) / sfreq
        raw.annotations.append(onsets, lengths, "BAD_ACQ_SKIP")
        log.notes.append(
            f"Samples are NaN in {len(starts)} stretches, of {lengths.sum():.1f} s in "
            "all, which count as bad."
        )


def _warn_of_joins(raw: mne.io.BaseRaw, epochs: mne.BaseEpochs) -> None:
    annotations = raw.annotations
    joins = annotations.onset[
        [name in segments.JOINS for name in annotations.description]
    ]
    lags = joins - epochs.events[:, :1] / raw.info["sfreq"]
    margin = 1 / raw.info["sfreq"]
    if n := ((lags > epochs.tmin + margin) & (lags < epochs.tmax)).any(axis=1).sum():
        warn(
            f"{n} epochs reach over a boundary between segments, and hold samples from "
            "another time. Shorten them with --tmin and --tmax.",
            ValidityWarning,
        )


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
    may_use_alias = alias and settings.named and isinstance(opened.inst, mne.BaseEpochs)
    if (
        may_use_alias
        and not conditions.select(best_source(sources, settings), settings).n_found
    ):
        names = np.full(len(sources[0]), alias, dtype=object)
        note = "The events name no condition, so the files' names were taken."
        sources = [*sources, replace(sources[0], names=names, notes=[note])]
    for source in sources:
        columns = {
            "event": np.where(source.names == "n/a", np.array(None), source.names)
        } | fields
        absent = {k: v for k, v in columns.items() if k not in source.metadata}
        source.metadata = source.metadata.assign(**absent)
    events = best_source(sources, settings)
    chosen = conditions.select(events, settings)
    rows = np.flatnonzero(chosen.member.any(axis=0))
    if isinstance(opened.inst, mne.io.BaseRaw) and not (settings.named or settings.y):
        rows = rows[:0]
    has_chosen_name = np.isin(events.names, list(set(events.names[rows])))
    if n := (has_chosen_name & ~chosen.labelled & ~events.marks).sum():
        warn(f"Left out {n} trials of {path.name} whose {settings.y!r} is missing.")
    if not settings.y:
        _warn_of_misspellings(events.names[rows], events.names[~has_chosen_name], path)
    if len(rows) and events.caveat:
        warn(events.caveat)
    return events, rows, chosen.member[:, rows]


def _default_band_and_window(
    raw: mne.io.BaseRaw,
) -> tuple[list[float | None], float, float]:
    """Give the pass band and the epoch that suit a raw recording."""
    types = set(raw.get_channel_types())
    is_nirs = types & _NIRS_TYPES and "eeg" not in types
    low, high, tmin, tmax = (
        (0.01, 0.5, -5.0, 15.0) if is_nirs else (0.5, 40.0, -0.5, 1.0)
    )
    return [low, high if raw.info["sfreq"] > 2.5 * high else None], tmin, tmax


def values_of_y(
    path: Path, settings: Preparation, fields: dict[str, object]
) -> list[object]:
    """Give ``y`` for a file's trials, without loading them where the format allows."""
    events, rows, _ = _choose_events(
        open_run(path, settings), path, settings, fields, ""
    )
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
    is_raw, log = (
        isinstance(opened.inst, mne.io.BaseRaw),
        Log([], opened.notes + events.notes),
    )
    run = Run(None, events[rows], rows[:0], count_events(opened.sources), log, is_raw)
    if not len(rows):
        return run
    inst = _to_haemoglobin(opened.inst.load_data(), log.steps)
    sfreq = inst.info["sfreq"]
    other_rate = settings.resample or not np.isclose(
        sfreq, later_sfreq or sfreq, rtol=1e-6
    )
    if later_sfreq and other_rate and settings.tmax is not None:
        longer = settings.tmax + 2 / later_sfreq  # resampling can lose the last sample
        settings = replace(settings, tmax=longer if is_raw else min(longer, inst.tmax))
    if is_raw:
        band, tmin, tmax = _default_band_and_window(inst)
        run.start = inst.first_time
        _skip_dropouts(inst, settings.picks, log)
        _remove_trial_annotations(inst, run.events)
        _filter(inst, settings.band_pass or band, log.steps)
        tmin = tmin if settings.tmin is None else settings.tmin
        tmax = tmax if settings.tmax is None else settings.tmax
        distinct = _drop_coinciding(run.events, member)
        run.epochs, fitting = _cut_epochs(
            inst, run.events.samples[distinct], tmin, tmax
        )
        run.epoch_rows = distinct[fitting]
        if run.epochs is not None:
            _warn_of_joins(inst, run.epochs)
    else:
        _filter(inst, settings.band_pass or [None, None], log.steps)
        run.epochs, run.epoch_rows = (
            inst.crop(settings.tmin, settings.tmax)[rows],
            np.arange(len(rows)),
        )
    if run.epochs is not None:
        _resample_and_baseline(run.epochs, settings, is_raw, log.steps)
        rate = run.epochs.info["sfreq"] / sfreq
        run.events.samples = np.round(run.events.samples * rate).astype(int)
    return run


def _resample_and_baseline(
    epochs: mne.BaseEpochs, settings: Preparation, is_raw: bool, steps: list[str]
) -> None:
    """Resample epochs, and subtract their baseline."""
    if settings.resample:
        epochs.resample(settings.resample)
        steps.append(f"resampled to {settings.resample:g} Hz")
    steps.append(f"cut into epochs from {epochs.tmin:.2f} to {epochs.tmax:.2f} s")
    baseline = settings.baseline
    if baseline is None and is_raw and epochs.tmin < 0 < epochs.tmax:
        baseline = [None, 0]
    if baseline:
        epochs.apply_baseline(tuple(baseline))
        steps.append(
            "baseline-corrected from {:.2f} to {:.2f} s".format(*epochs.baseline)
        )
