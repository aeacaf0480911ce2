"""Opening one file, with the roles and positions of its channels, and its events."""

import warnings
from dataclasses import replace
from pathlib import Path

import mne

from ..core.advice import setting
from ..core.checks import warn
from ..exceptions import UnusedArgumentWarning
from . import bids, channels, positions
from .events import Events, of_annotations, of_trigger_lines
from .files import explaining_failure, files_of
from .formats import open_file
from .opened import Opened
from .preparation import Preparation
from .sidecars import apply_sidecars

# MNE's warnings that do not matter here, or that quote the participant's details.
_IGNORED_WARNINGS = (
    ".*does not conform to MNE naming|Not setting positions? of|Invalid patient"
    "|No coordinate information found|.*Could not parse meas date"
    "|The data contains 'boundary' events"
)


def _read(path: Path, settings: Preparation) -> Opened:
    files_of(path)  # raises if there is none
    with explaining_failure(f"{path.name} could not be read"):
        is_bids_meg = bids.datatype(path) == "meg" and path.suffix == ".fif"
        options = {"allow_maxshield": True} if is_bids_meg else {}
        opened = open_file(path, options | settings.reader_options)
        if opened.is_raw and not opened.markers:
            opened.markers = of_annotations(opened.inst)
        apply_sidecars(opened, path)
        return opened


def _trigger_lines(raw: mne.io.BaseRaw) -> list[str]:
    names = channels.names_of_type(raw, "stim")
    return [name for name in ("STI101", "STI 014") if name in names] or names


def _named_markers(opened: Opened, name: str) -> list[Events]:
    """Give the marker stream, the state or the annotations that the user chose."""
    sources = {str(s.line): s for s in opened.markers}
    if (line := channels.find(name, sources)) is None:
        raise ValueError(
            f"There is no channel {name!r} for {setting('stim_channel')}, only "
            f"{[*sources, *opened.inst.ch_names]}."
        )
    return [replace(sources[line], is_listed=True, caveat=None)]


def _event_sources(opened: Opened, path: Path, name: str | None) -> list[Events]:
    """Give a recording's events: those named, a sidecar's, or all that it has."""
    raw = opened.inst
    if name is not None:
        if line := channels.find(name, raw.ch_names):
            return of_trigger_lines(raw, path, [line], required=True)
        return _named_markers(opened, name)
    if opened.sources and not opened.was_paused:
        return opened.sources
    lines = of_trigger_lines(raw, path, _trigger_lines(raw), required=False)
    if not opened.sources:
        return opened.markers + lines
    doubt = (
        f"{path.name} was paused, and the onsets of its events.tsv were taken not to "
        "count the pauses."
    )
    if usable := [s.line for s in opened.markers + lines if not s.is_bad.all()]:
        doubt += (
            f" Give {setting('stim_channel', usable[0])} to use the file's own events, "
            "whose times are certain."
        )
    warn(doubt)
    return opened.sources


def _handle_marked(opened: Opened, path: Path, drop_marked: bool) -> None:
    """Leave out the epochs that EEGLAB or ERPLAB marked, or warn of them."""
    if opened.is_marked is None or not (n := opened.is_marked.sum()):
        if drop_marked:
            warn(
                f"{setting('drop_marked', True)} has no effect on {path.name}, which "
                "has no epochs that EEGLAB or ERPLAB marked.",
                UnusedArgumentWarning,
            )
    elif drop_marked:
        for source in opened.sources:
            source.is_bad = source.is_bad | opened.is_marked
        opened.notes.append(f"Left out {n} epochs that were marked for rejection.")
    else:
        warn(
            f"{n} epochs are marked for rejection but still in the file, and are "
            f"analysed. Give {setting('drop_marked', True)} to leave out those epochs."
        )


def open_run(path: Path, settings: Preparation) -> Opened:
    """Open a file, and settle its channels' roles and positions and its events."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _IGNORED_WARNINGS)
        if settings.montage:  # which replaces the positions of a sidecar
            warnings.filterwarnings("ignore", "electrodes.tsv is in the frame")
        opened = _read(path, settings)
        inst, types = opened.inst, dict(settings.channel_types)
        named = settings.stim_channel
        if named is not None and (line := channels.find(named, inst.ch_names)):
            types[line] = "stim"
        opened.notes += channels.assign_roles(inst, types)
        if opened.is_raw:
            opened.sources = _event_sources(opened, path, named)
        _handle_marked(opened, path, settings.drop_marked)
        opened.notes += positions.place(inst, settings.montage, settings.bads or [])
    bads = {name: channels.find(name, inst.ch_names) for name in settings.bads or []}
    all_bads = [*inst.info["bads"], *filter(None, bads.values())]
    inst.info["bads"] = list(dict.fromkeys(all_bads))
    if absent := [name for name, channel in bads.items() if channel is None]:
        opened.notes.append(f"There are no channels {absent} for {setting('bads')}.")
    return opened
