"""From a file to Epochs."""

import hashlib
import re
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..core.checks import warn
from ..core.labels import read_labels
from ..core.trials import pick_indices

_COMPANIONS = {".fdt", ".eeg", ".vmrk", ".dat", ".dap", ".rs3", ".cef", ".dpa", ".cdt"}


@dataclass(frozen=True)
class Preparation:
    """How recordings become Epochs. None means the default for the kind of file."""

    conditions: list[str] | None = None
    y: str | None = None
    groups: str | None = None
    band_pass: list[float | None] | None = None
    tmin: float | None = None
    tmax: float | None = None
    baseline: list[float | None] | None = None
    reject: float | None = None
    montage: str | None = None
    picks: list[str] | None = None
    bads: list[str] | None = None
    average_reference: bool = False
    resample: float | None = None
    stim_channel: str | None = None


def _files_of(path: Path) -> list[Path]:
    """List a recording's files: its own, its data and marker files, its splits."""
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())
    stem = re.escape(re.sub(r"_split-01.*", "", path.stem))
    split = re.compile(rf"{stem}(-\d+|_split-\d+.*)\.fif", re.IGNORECASE)
    others = sorted(
        file
        for file in path.parent.iterdir()
        if file != path
        and (
            (
                file.name.startswith(f"{path.stem}.")
                and file.suffix.lower() in _COMPANIONS
            )
            or (path.suffix.lower() == ".fif" and split.fullmatch(file.name))
        )
    )
    return [path, *others]


def content_hash(path: Path) -> str:
    """Give a hash that changes when any of the recording's files does."""
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    digest = hashlib.sha256()
    for file in _files_of(path):
        with open(file, "rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


def _read(path: Path) -> Any:
    """Read Epochs or a Raw, going by the file's content rather than its name."""
    if path.suffix != path.suffix.lower():  # several of MNE's readers mind the case
        with tempfile.TemporaryDirectory() as folder:
            for file in [path] if path.is_dir() else _files_of(path):
                for name in {file.name, file.stem + file.suffix.lower()}:
                    if not (link := Path(folder, name)).exists():
                        link.symlink_to(file.resolve())
            return _read(Path(folder, path.stem + path.suffix.lower()))
    is_fif = path.name.endswith((".fif", ".fif.gz"))
    try:
        if is_fif and mne.what(path) == "epochs":
            return mne.read_epochs(path)
        try:
            return mne.io.read_raw(path, preload=True)
        except TypeError:  # how MNE turns down an EEGLAB file of epochs
            if path.suffix != ".set":
                raise
            return mne.read_epochs_eeglab(path)
    except Exception as error:  # the readers fail in many ways on a damaged file
        raise ValueError(
            f"The file could not be read as epochs or as a raw recording ({error})."
        ) from error


def _set_montage(inst: Any, name: str) -> None:
    if name not in mne.channels.get_builtin_montages():  # renamed in MNE 1.13
        old, new = ("standard", "colin27")[:: 1 if name.startswith("standard") else -1]
        name = name.replace(old, new)
    montage = mne.channels.make_standard_montage(name)
    known = {channel.lower(): channel for channel in montage.ch_names}
    cleaned = {
        c: re.sub(r"^eeg[ -]|-ref$|\.+$", "", c.strip().lower()) for c in inst.ch_names
    }
    inst.rename_channels(
        {old: known[new] for old, new in cleaned.items() if new in known}
    )
    inst.set_montage(montage, on_missing="ignore")
    types = zip(inst.ch_names, inst.get_channel_types())
    if unplaced := [
        c for c, kind in types if kind == "eeg" and c not in montage.ch_names
    ]:
        warn(
            f"The montage has no position for {unplaced}, so there are no topomaps. "
            "Leave those channels out with --bads."
        )


def _events(raw: Any, stim_channel: str | None) -> list[tuple[Any, dict[str, int]]]:
    """Give the events of the annotations and of the stim channel, if any."""
    sources = []
    names = [
        n for n in set(raw.annotations.description) if not re.match("(?i)bad|edge", n)
    ]
    if names and stim_channel is None:
        codes = {str(name): code for code, name in enumerate(sorted(names), 1)}
        events, found = mne.events_from_annotations(raw, codes)
        sources.append((events, {str(name): code for name, code in found.items()}))
    if stim_channel is not None or "stim" in raw.get_channel_types():
        events = mne.find_events(
            raw, stim_channel, shortest_event=1, initial_event=True
        )
        if len(events):
            sources.append((events, {str(c): int(c) for c in np.unique(events[:, 2])}))
    return sources


def _listing(sources: list[tuple[Any, dict[str, int]]]) -> str:
    counts = [
        f"{name!r} ({(events[:, 2] == code).sum()})"
        for events, event_id in sources
        for name, code in event_id.items()
    ]
    return f"The file has: {', '.join(counts) or 'no events'}."


def _matches(event_id: dict[str, int], conditions: list[str]) -> dict[str, list[str]]:
    """Find each condition's events by its tags, as ``epochs[condition]`` does.

    An event's full name means that event alone where its tags would also take in
    another condition's events, so that "a" can be compared with "a/b".
    """
    tagged = {
        name: mne.event.match_event_names(event_id, [name], on_missing="ignore")
        for name in conditions
    }
    claims = Counter(event for events in tagged.values() for event in events)
    return {
        name: [name]
        if name in event_id and any(claims[event] > 1 for event in events)
        else events
        for name, events in tagged.items()
    }


def _cut(raw: Any, how: Preparation) -> Any:
    sources = _events(raw, how.stim_channel)
    if how.y is not None:
        raise ValueError("--y names a metadata column, which only epochs files have.")
    if not how.conditions:
        raise ValueError(f"Choose conditions with --conditions. {_listing(sources)}")
    usable = [s for s in sources if all(_matches(s[1], how.conditions).values())]
    if not usable:
        raise ValueError(f"Not all of {how.conditions} were found. {_listing(sources)}")
    events, known = usable[0]
    matches = _matches(known, how.conditions).values()
    event_id = {name: known[name] for names in matches for name in names}
    tmin = -0.5 if how.tmin is None else how.tmin
    tmax = 1.0 if how.tmax is None else how.tmax
    if not 0 < tmax - tmin < min(raw.times[-1], 60):
        raise ValueError(f"Cannot cut epochs from {tmin:g} to {tmax:g}: give seconds.")
    events = events[np.isin(events[:, 2], list(event_id.values()))]
    _, first = np.unique(events[:, 0], return_index=True)
    if len(first) < len(events):
        warn(f"Left out {len(events) - len(first)} events that coincide with another.")
    return mne.Epochs(raw, events[first], event_id, tmin, tmax, None, preload=True)


def _classes(epochs: Any, how: Preparation) -> Any:
    """Give the ``conditions`` argument of the analyses."""
    if how.y is not None:
        return how.conditions
    if how.conditions:
        return {  # a name that matches no event may still be a metadata query
            name: [epochs.event_id[event] for event in events] or name
            for name, events in _matches(epochs.event_id, how.conditions).items()
        }
    if len(np.unique(epochs.events[:, 2])) > 2:
        listing = _listing([(epochs.events, epochs.event_id)])
        raise ValueError(f"Choose conditions with --conditions. {listing}")
    return None


def prepare(path: Path, how: Preparation) -> tuple[Any, Any, str]:
    """Give a recording's selected Epochs, their conditions, and what was done."""
    inst, steps = _read(path), []
    is_raw = isinstance(inst, mne.io.BaseRaw)
    if how.montage:
        _set_montage(inst, how.montage)
    inst.info["bads"] += [
        name
        for name in how.bads or []
        if name in set(inst.ch_names) - set(inst.info["bads"])
    ]
    if how.average_reference:
        inst.set_eeg_reference("average")
        steps.append("referenced to the average")
    default = (
        [0.5, 40.0 if inst.info["sfreq"] > 100 else None] if is_raw else [None, None]
    )
    low, high = how.band_pass or default
    if low or high:
        if low and high and low >= high:
            raise ValueError("--band-pass takes the lower frequency first.")
        inst.filter(low, high, method="iir")
        band = f"{low or 0:g} to {high or inst.info['sfreq'] / 2:g} Hz"
        steps.append(f"filtered from {band} (zero-phase Butterworth)")
    epochs = _cut(inst, how) if is_raw else inst.crop(how.tmin, how.tmax)
    if not len(epochs):
        raise ValueError("No epoch fits inside the recording. Check --tmin and --tmax.")
    if how.resample:
        epochs.resample(how.resample)
        steps.append(f"resampled to {how.resample:g} Hz")
    steps.append(f"cut into epochs from {epochs.tmin:.2f} to {epochs.tmax:.2f} s")
    baseline = how.baseline
    if baseline is None and is_raw and epochs.tmin < 0 < epochs.tmax:
        baseline = [None, 0]
    if baseline:
        epochs.apply_baseline(tuple(baseline))
        steps.append(
            "baseline-corrected from {:.2f} to {:.2f} s".format(*epochs.baseline)
        )
    conditions = _classes(epochs, how)
    labels = read_labels(epochs, how.y, conditions, how.groups, min_classes=1)
    epochs = epochs[labels.rows].pick(pick_indices(epochs.info, _picks(how)))
    if how.reject:
        n_before = len(epochs)
        epochs.drop_bad({"eeg": how.reject * 1e-6})
        steps.append(f"rejected if the EEG spanned more than {how.reject:g} µV")
        if len(epochs) < n_before / 2:
            warn(
                f"Only {len(epochs)} of {n_before} epochs pass --reject, which is in "
                "µV."
            )
    return epochs, conditions, f"Data were {', '.join(steps)}."


def _picks(how: Preparation) -> Any:
    return how.picks[0] if how.picks and len(how.picks) == 1 else how.picks
