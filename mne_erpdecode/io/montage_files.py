"""A lab's own file of electrode positions."""

import json
import re
import tempfile
from contextlib import suppress
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from ..core.cells import Cells
from ..core.checks import Array
from ..core.paths import link_or_copy
from .formats import open_file
from .table_numbers import numbers_of
from .tables import read_sidecar, read_table, read_text

_MNE_READERS = {
    **dict.fromkeys((".loc", ".locs", ".eloc", ".sfp", ".csd"), "read_custom_montage"),
    **dict.fromkeys((".elc", ".elp", ".txt", ".bvef"), "read_custom_montage"),
    ".xyz": "read_custom_montage",
    **dict.fromkeys((".dap", ".rs3", ".cdt"), "read_dig_curry"),
    ".bvct": "read_dig_captrak",
    ".dat": "read_dig_dat",
    ".hpts": "read_dig_hpts",
    ".xml": "read_dig_egi",
}
_RECORDINGS = (".fif", ".gz", ".set", ".vhdr")
_TABLES = (".ced", ".tsv", ".csv", ".txt")
#: The files whose format leaves open where the nose is.
_ANY_AXES = (".elc", ".xyz")
_NAME_COLUMNS = ("name", "labels", "label", "ch_name", "channel", "electrode", "id")
#: Of these columns, EEGLAB's chanlocs have all but phi.
_ANGLES = {"theta", "phi", "radius"}
_FIDUCIALS = {
    "nasion": ("nz", "nas", "nasion", "fidnz"),
    "lpa": ("lpa", "fidt9", "leftear"),
    "rpa": ("rpa", "fidt10", "rightear"),
}


def _has_numbers(row: list[str]) -> bool:
    return sum(bool(re.fullmatch(r"[-+−]?[.,]?\d[-+.,\deE]*", x)) for x in row) > 1


def _columns_by_order(path: Path) -> pd.DataFrame:
    """Read a table without a known header as a name and x, y, z, perhaps numbered."""
    below = read_table(path, _has_numbers)  # its header is the first electrode
    table = pd.DataFrame([below.columns, *below.to_numpy()], dtype=object)
    numeric = [i for i in table if not Cells(table[i]).words]
    if numeric[:1] == [0] and list(table[0]) == [str(i + 1) for i in table.index]:
        numeric = numeric[1:]
    if len(numeric) != 3:
        raise ValueError("it does not have three coordinates for each electrode")
    return table.rename(columns=dict(zip(numeric, "xyz")))


def _read_table(path: Path) -> tuple[dict[str, Array], str | None] | None:
    """Give a table's positions, and their frame if it shows; None for EasyCap's."""
    try:
        table = read_sidecar(path, ["x", "y", "z"], _NAME_COLUMNS)
    except ValueError:
        text = read_text(path).lower()
        if path.suffix.lower() == ".txt" and re.match(r"\S+\s+theta\s+phi", text):
            return None
        if re.search("theta|phi|radius|azimuth", text):
            raise ValueError("it lacks one of the columns x, y and z") from None
        table = _columns_by_order(path)
    others = [name for name in table if name not in ("x", "y", "z")]
    columns = [name for name in _NAME_COLUMNS if name in others]
    columns += [name for name in others if Cells(table[name]).words] + others
    if not columns:
        raise ValueError("it does not name its electrodes")
    table = table.dropna(subset=columns[:1])
    points = np.column_stack([numbers_of(table, axis, path) for axis in "xyz"])
    fields = {str(name).lower() for name in others}
    is_chanlocs = "sph_theta" in fields or {"theta", "radius"} == fields & _ANGLES
    positions = dict(zip(map(str, table[columns[0]]), points.astype(float)))
    return positions, "EEGLAB" if is_chanlocs else None


def _read_with_mne(path: Path) -> mne.channels.DigMontage | None:
    suffix = path.suffix.lower()
    if suffix in (".fif", ".gz"):
        with suppress(ValueError):  # a file of digitised points has no Info
            return mne.io.read_info(path).get_montage()
        return mne.channels.read_dig_fif(path)
    if suffix in _RECORDINGS:
        return open_file(path, {}).inst.get_montage()
    if suffix not in _MNE_READERS:
        known = ", ".join(sorted({*_MNE_READERS, *_RECORDINGS, *_TABLES}))
        raise ValueError(f"it is none of {known}")
    read = getattr(mne.channels, _MNE_READERS[suffix])
    if path.suffix == suffix:
        return read(path)
    with tempfile.TemporaryDirectory() as folder:  # MNE needs lower case
        link_or_copy(path, link := Path(folder, path.stem + suffix))
        return read(link)


def _stated_frame(path: Path) -> str | None:
    """Give the frame that the file's format or its coordsystem.json states, if any."""
    name = path.name.replace("electrodes.tsv", "coordsystem.json")
    if name != path.name and (sidecar := path.with_name(name)).is_file():
        return json.loads(read_text(sidecar)).get("EEGCoordinateSystem")
    return "EEGLAB" if path.suffix.lower() == ".ced" else None


def read_positions(path: Path) -> tuple[dict[str, Array], str | None]:
    """Give the positions in any unit, and BIDS's name for their axes, if known."""
    suffix, fiducials = path.suffix.lower(), {}
    frame = _stated_frame(path)
    if suffix in _TABLES and (table := _read_table(path)):
        positions, frame = table[0], frame or table[1]
    else:
        with mne.use_log_level("error"):
            montage = _read_with_mne(path)
        if montage is None:
            raise ValueError("it holds no positions")
        points = montage.get_positions()
        positions = dict(points["ch_pos"])
        fiducials = {key: points[key] for key in _FIDUCIALS if points[key] is not None}
        frame = frame if suffix in _ANY_AXES else "CapTrak"
    for key, spellings in _FIDUCIALS.items():
        if name := next((n for n in positions if n.lower() in spellings), None):
            fiducials[key] = positions[name]
    if len(fiducials) < 3 or not np.isfinite(list(fiducials.values())).all():
        return positions, frame
    landmarks = mne.channels.make_dig_montage(**fiducials)
    to_head = mne.channels.compute_native_head_t(landmarks)
    moved = mne.transforms.apply_trans(to_head, np.array(list(positions.values())))
    return dict(zip(positions, moved)), "CapTrak"
