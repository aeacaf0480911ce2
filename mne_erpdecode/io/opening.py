"""Opening one file, with the roles and positions of its channels, and its events."""

import warnings
from pathlib import Path

import mne

from ..core.advice import setting
from . import bids, channels, positions
from .events import of_annotations, of_trigger_lines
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
                    f"{setting('stim_channel')}, only {inst.ch_names}."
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
        opened.notes.append(f"There are no channels {absent} for {setting('bads')}.")
    return opened
