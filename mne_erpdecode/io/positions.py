"""Where each electrode sits."""

import itertools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeGuard

import mne
import numpy as np

from ..core.advice import setting
from ..core.checks import Array, warn
from ..core.joining import listing
from ..core.trials import channel_types, is_placed, sensor_positions
from . import channels
from .channels import Data, bare_name, standard_montage
from .files import explaining_failure
from .montage_files import read_positions

#: Every way to swap and flip the axes: no change first, then rotations about z.
_AXIS_CHANGES = sorted(
    (
        np.eye(3)[list(order)] * signs
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1, -1), repeat=3)
    ),
    key=lambda turn: (round(np.linalg.det(turn)) < 0, -turn[2, 2], -np.trace(turn)),
)
_UNCHANGED = _AXIS_CHANGES[0]
_NOSE_ALONG_X = ("CTF", "4DBti", "KitYokogawa", "EEGLAB", "EEGLAB-HJ")
_NOSE_ALONG_Y = ("CapTrak", "Elekta", "Neuromag", "Chieti", "ACPC", "ScanRAS", "MNI")
_ELECTRODES = ("eeg", "seeg", "ecog", "dbs")
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}


def _positions(inst: Data) -> dict[str, Array]:
    """Give the positions of the EEG channels that have one."""
    points = sensor_positions(inst.info)
    placed = (channel_types(inst.info) == "eeg") & is_placed(points)
    return {inst.ch_names[i]: points[i] for i in np.flatnonzero(placed)}


def _best_axis_change(positions: Mapping[str, Array]) -> Array | None:
    """Find the axes that best match the standard positions; None if unclear."""
    montage = standard_montage("standard_1005")
    spelling = _spelling_in(list(positions), montage)
    if len(spelling) < max(3, len(positions) / 2):
        return None
    standard = montage.get_positions()["ch_pos"]
    actual = np.array([positions[name] for name in spelling])
    expected = np.array([standard[name] for name in spelling.values()])
    actual, expected = actual - actual.mean(axis=0), expected - expected.mean(axis=0)
    size = np.linalg.norm(actual) * np.linalg.norm(expected) or 1.0
    fits = np.array([(actual @ turn * expected).sum() / size for turn in _AXIS_CHANGES])
    if fits.max() > 0.85:
        return _AXIS_CHANGES[np.argmax(fits > fits.max() - 0.1)]
    return None


def _is_turned(turn: Array | None) -> TypeGuard[Array]:
    return turn is not None and turn is not _UNCHANGED


def set_positions(
    inst: Data, positions: Mapping[str, Array], frame: str, unit: str, source: str
) -> list[str]:
    """Place electrodes from a table, with the nose in front and in metres."""
    types, placed = channels.types_by_name(inst), {}
    for name, xyz in positions.items():
        channel = channels.find(name, types)
        if channel and types[channel] in _ELECTRODES and np.isfinite(xyz).all():
            placed[channel] = xyz
    if not any(xyz.any() for xyz in placed.values()):
        return []
    points, notes = np.array(list(placed.values())), []
    if frame in _NOSE_ALONG_X:
        points = points[:, [1, 0, 2]] * [-1, 1, 1]
    radius, scale = np.median(np.linalg.norm(points, axis=1)), _METRES.get(unit)
    is_on_scalp = any(types[name] == "eeg" for name in placed)
    if scale is None or (is_on_scalp and not 0.03 < radius * scale < 0.3):
        fitting = [size for size in _METRES.values() if 0.03 < radius * size < 0.3]
        scale = fitting[0] if fitting else 0.095 / radius
        notes.append(f"The positions of {source} were scaled to the size of a head.")
    turn = _best_axis_change(dict(zip(placed, points))) if is_on_scalp else _UNCHANGED
    if _is_turned(turn):
        points = points @ turn
        notes.append(f"The positions of {source} were turned to suit their names.")
    elif turn is None and not frame.startswith(_NOSE_ALONG_X + _NOSE_ALONG_Y):
        warn(
            f"{source} is in the frame {frame!r}, whose axes are unknown, so topomaps "
            f"may be turned. {setting('montage')} gives other positions."
        )
    ch_pos = dict(zip(placed, points * scale))
    montage = mne.channels.make_dig_montage(ch_pos, coord_frame="head")
    inst.set_montage(montage, on_missing="ignore", verbose="error")
    return notes


def _unplaced(inst: Data) -> list[str]:
    placed = _positions(inst)
    return [name for name in channels.names_of_type(inst, "eeg") if name not in placed]


def _spelling_in(names: list[str], montage: mne.channels.DigMontage) -> dict[str, str]:
    """Give the montage's spelling of the names that it knows."""
    known = {name.lower(): name for name in montage.ch_names}
    spelt = [known.get(name.lower()) or known.get(bare_name(name)) for name in names]
    uses = Counter(spelt)
    return {old: new for old, new in zip(names, spelt) if new and uses[new] == 1}


def _place_from_file(inst: Data, path: Path) -> list[str]:
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path} for {setting('montage')}.")
    with explaining_failure(
        f"The positions in {path.name} could not be read",
        "Save them as a table with the columns name, x, y and z.",
    ):
        positions, frame = read_positions(path)
    if not any(channels.find(name, inst.ch_names) for name in positions):
        raise ValueError(
            f"{path.name} has positions for {listing(list(positions)) or 'nothing'}, "
            f"but the channels are {listing(inst.ch_names)}. Name the electrodes in it "
            "as the recording does."
        )
    is_known = str(frame).startswith(_NOSE_ALONG_X + _NOSE_ALONG_Y)
    frame = frame if frame and is_known else "CapTrak"
    notes = set_positions(inst, positions, frame, "n/a", path.name)
    if not is_known and _best_axis_change(_positions(inst)) is None:
        notes.append(
            f"{path.name} was read with x to the right and y to the nose. Add the "
            "points Nz, LPA and RPA to it if its axes are others."
        )
    return notes


def _by_socket(inst: Data, montage_name: str, bads: Sequence[str]) -> dict[str, str]:
    """Give the electrode of each of BioSemi's sockets, if no other socket is in use.

    MNE lists the electrodes of these caps in the order of A1 to A32 and B1 to B32.
    """
    if montage_name not in ("biosemi16", "biosemi32", "biosemi64"):
        return {}
    electrodes = standard_montage(montage_name).ch_names
    sockets = [f"{'AB'[i // 32]}{i % 32 + 1}" for i in range(len(electrodes))]
    numbered = {name for name in inst.ch_names if re.fullmatch(r"[A-H]\d+", name)}
    unused = {*inst.info["bads"], *(channels.find(bad, inst.ch_names) for bad in bads)}
    is_this_cap = numbered >= set(sockets) >= numbered - unused
    return dict(zip(electrodes, sockets)) if is_this_cap else {}


def place(inst: Data, montage_name: str | None, bads: Sequence[str] = ()) -> list[str]:
    """Give positions from a montage, or from standard names if the file has none."""
    if montage_name and (path := Path(montage_name)).is_absolute():
        return _place_from_file(inst, path)
    eeg, notes = channels.names_of_type(inst, "eeg"), []
    montage = standard_montage(montage_name or "standard_1005")
    if montage_name and (sockets := _by_socket(inst, montage_name, bads)):
        montage = montage.copy()
        montage.rename_channels(sockets)
        notes.append(
            f"The channels were placed as BioSemi wires the cap {montage_name}, with "
            "A1 at Fp1."
        )
    spelling = _spelling_in(inst.ch_names if montage_name else eeg, montage)
    # Caps that count A1, A2, ... C1, C2 share a few names with the 10-20 system.
    has_standard_names = _unplaced(inst) == eeg and len(spelling) > len(eeg) / 2
    if montage_name or has_standard_names:
        inst.rename_channels(spelling)
        inst.set_montage(montage.copy(), on_missing="ignore")
    elif _is_turned(_best_axis_change(_positions(inst))):
        warn(
            "Going by their names, the file's electrodes are in a turned or mirrored "
            "frame, and so are the topomaps. Give "
            f"{setting('montage', 'standard_1005')}."
        )
    if has_standard_names and not montage_name:
        notes.append(
            "The file has no positions, so electrodes were placed by their 10-05 "
            f"names. {setting('montage')} overrides this."
        )
    return notes


def missing_positions(inst: Data, montage_name: str | None) -> list[str]:
    """Say why there will be no topomaps, if so."""
    unplaced = _unplaced(inst)
    if montage_name and 2 * len(unplaced) > len(channels.names_of_type(inst, "eeg")):
        warn(
            f"The montage lacks most of the channels ({listing(unplaced)}), so there "
            f"are no topomaps. Give {setting('montage')} one that has these names, or "
            "a table with the columns name, x, y and z."
        )
    elif unplaced and montage_name:
        warn(
            f"The montage has no position for {unplaced}, so there are no topomaps. "
            f"Leave those channels out with {setting('bads')}."
        )
    elif unplaced:
        which, remedy = "the electrodes", f"Give {setting('montage')}"
        if len(unplaced) < len(inst.ch_names) / 2:
            which, remedy = (
                str(unplaced),
                f"Give {setting('montage')}, or name them in {setting('bads')}",
            )
        return [f"There are no topomaps, as {which} have no positions. {remedy}."]
    return []
