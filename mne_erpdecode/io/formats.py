"""Opening one file of any format."""

import tempfile
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..core.advice import setting
from ..core.file_names import is_system_file
from ..core.paths import link_or_copy
from . import bci2000, eeglab, matlab, segments, streams
from .ddtbox import read_ddtbox
from .edf import read_edf
from .events import of_epochs
from .files import files_named_in, files_of, folder_format, has_signature, text_format
from .opened import Opened
from .xdf import read_xdf


def _open_fif(path: Path, options: dict[str, Any]) -> Opened:
    is_named_as_epochs = any(tag in path.name for tag in ("-epo", "_epo"))
    try:
        if is_named_as_epochs or mne.what(path) == "epochs":
            epochs = mne.read_epochs(path, **{"preload": False} | options)
            return Opened(epochs, [of_epochs(epochs)])
    except ValueError:
        if mne.what(path) != "raw":
            raise
    return Opened(mne.io.read_raw_fif(path, **options))


def _open_mat(path: Path, options: dict[str, Any]) -> Opened:
    content = matlab.read_mat(path)
    if "eeg_sorted_cond" in content:
        if "sfreq" not in options:
            raise ValueError(
                "DDTBOX's files hold no times; give them as "
                f"{setting('reader_options', {'sfreq': 500, 'tmin': -0.1})}"
            )
        epochs = read_ddtbox(path, **options)
        return Opened(epochs, [of_epochs(epochs)])
    if matlab.is_eeglab(content):
        return eeglab.read_eeglab(path, options)
    names = [name for name, value in content.items() if matlab.is_fieldtrip(value)]
    datasets = [name for name, value in content.items() if matlab.is_eeglab(value)]
    datasets = [name for name in datasets if name != "ALLEEG"]
    if not names or options.get("data_name") in datasets:
        names = datasets
    name = options.get("data_name", names[0] if len(names) == 1 else None)
    if name not in names:
        raise ValueError(
            f"choose one of its variables {names} with "
            f"{setting('reader_options', {'data_name': names[0]})}"
            if names
            else "it holds no data of EEGLAB, FieldTrip or DDTBOX"
        )
    if name in datasets:
        options = {key: value for key, value in options.items() if key != "data_name"}
        if name == "EEG" and "ALLEEG" not in content:
            return eeglab.read_eeglab(path, options)
        return eeglab.read_eeglab_variable(path, name, options)
    return matlab.read_fieldtrip(path, name, content[name])


def _roughness(raw: mne.io.BaseRaw) -> float:
    """Give the signal's mean change over one sample, divided by that over two.

    For EEG this ratio is below 1. If 32-bit data is read as 16-bit, every other sample
    comes from a different channel, and the ratio is above 1.
    """
    data = raw.get_data(stop=min(raw.n_times, 20000))
    lag_1, lag_2 = (np.abs(data[:, lag:] - data[:, :-lag]).mean() for lag in (1, 2))
    return float(lag_1 / lag_2) if lag_2 else 1.0


def _cnt_sample_format(path: Path) -> str:
    """Tell 16 from 32 bits a sample, where Neuroscan's header does not."""
    ratio = _roughness(mne.io.read_raw_cnt(path, data_format="int16", verbose="error"))
    if 0.9 <= ratio <= 1.2:
        raise ValueError(
            "its header does not give the size of a sample; give "
            f"{setting('reader_options', {'data_format': 'int16'})}, or else int32"
        )
    return "int16" if ratio < 1 else "int32"


def _open_cnt(path: Path, options: dict[str, Any]) -> Opened:
    with open(path, "rb") as file:
        if file.read(4) in (b"RIFF", b"RF64"):
            return Opened(mne.io.read_raw_ant(path, **options))
    try:
        raw = mne.io.read_raw_cnt(path, **options)
        # Where newer MNE raises an error, older MNE assumes 16 bits.
        if "data_format" in options or _roughness(raw) <= 1.2:
            return Opened(raw)
    except RuntimeError:
        if "data_format" in options:
            raise
    size = _cnt_sample_format(path)
    other = "int32" if size == "int16" else "int16"
    note = (
        f"The header gives no sample size; the signal shows it to be {size}. "
        f"{setting('reader_options', {'data_format': other})} overrides this."
    )
    return Opened(mne.io.read_raw_cnt(path, data_format=size, **options), [], [note])


def _open_brainvision(path: Path, options: dict[str, Any]) -> Opened:
    raw = mne.io.read_raw_brainvision(path, **options)
    return segments.of_brainvision(path, raw) or Opened(raw)


def _open_bti(folder: Path, options: dict[str, Any]) -> Opened:
    shape = folder / "hs_file" if (folder / "hs_file").exists() else None
    data = min(f for f in folder.glob("*[ce],rf*") if not is_system_file(f.name))
    return Opened(mne.io.read_raw_bti(data, folder / "config", shape, **options))


def _open_other(path: Path, options: dict[str, Any]) -> Opened:
    kind = folder_format(path) or text_format(path)
    if kind in _READERS:
        return _READERS[kind](path, options)
    kind = kind or {".raw": "egi", ".ns": "nsx"}.get(path.suffix.rstrip("123456"))
    if kind:
        return Opened(getattr(mne.io, f"read_raw_{kind}")(path, **options))
    if path.suffix == ".dat" and has_signature(path):
        streams.check_options(options, "preload")
        return bci2000.read_bci2000(path)
    if path.suffix == ".dat" and path.with_suffix(".dap").exists():
        path = path.with_suffix(".dap")  # so that MNE names a missing package
    return Opened(mne.io.read_raw(path, **options))


_READERS = {
    ".fif": _open_fif,
    ".gz": _open_fif,
    ".edf": read_edf,
    ".bdf": read_edf,
    ".set": eeglab.read_eeglab,
    ".mat": _open_mat,
    ".cnt": _open_cnt,
    ".vhdr": _open_brainvision,
    ".xdf": read_xdf,
    "muse": streams.read_muse,
    "openbci": streams.read_openbci,
    "bti": _open_bti,
}


def open_file(path: Path, options: dict[str, Any]) -> Opened:
    """Open Epochs or a Raw; ``options`` go to the format's reader."""
    named = files_named_in(path) if path.suffix.lower() == ".vhdr" else {}
    are_found = all((path.parent / name).exists() for name in named)
    if (path.suffix == path.suffix.lower() and are_found) or folder_format(path):
        return _READERS.get(path.suffix, _open_other)(path, options)
    # Some readers need a lower-case extension, and all need the header's own spelling.
    links = {Path(name).name: file for name, file in named.items()}
    for file in [path] if path.is_dir() else files_of(path):
        links |= dict.fromkeys([file.name, file.stem + file.suffix.lower()], file)
    with tempfile.TemporaryDirectory() as folder:
        for name, file in links.items():
            if not (link := Path(folder, name)).exists():
                link_or_copy(file, link)
        opened = open_file(Path(folder, path.stem + path.suffix.lower()), options)
        opened.inst.load_data()
        return opened
