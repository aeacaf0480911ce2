"""Tiny simulated experiments, and the splitters that users bring to them.

The labels are fixed, not drawn at random, as they are in most real designs. The noise
is white, apart from an offset for each block and, where said, a slow drift.
"""

from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from sklearn import model_selection as ms

N_TIMES = 4


@dataclass(frozen=True)
class Layout:
    """The labels and groups of an experiment."""

    y: np.ndarray
    groups: np.ndarray | None = None
    drifts: bool = False  #: whether the noise drifts; the labels are then random


def _blocks(sizes, labels):
    block = np.repeat(np.arange(len(sizes)), sizes)
    return Layout(np.asarray(labels)[block], block)


_TRIAL, _BLOCK = np.arange(48), np.arange(12)
_NEARLY = _blocks([8] * 12, _BLOCK % 2)
_NEARLY.y[[0, 27, 53]] ^= 1
LAYOUTS = {
    "shuffled": Layout(_TRIAL % 2),
    "drifting": Layout(_TRIAL % 2, drifts=True),
    "unbalanced": Layout((_TRIAL % 4 == 0).astype(int)),
    "multiclass": Layout(_TRIAL % 3),
    "runs": Layout(_TRIAL % 2, _TRIAL // 12),
    "blocked": _blocks([4] * 12, _BLOCK % 2),
    "blocked 8:4": _blocks([4] * 12, (_BLOCK % 3 == 0).astype(int)),
    "blocked, 3 classes": _blocks([4] * 12, _BLOCK % 3),
    "long and short blocks": _blocks([9, 3] * 6, _BLOCK % 2),
    "nearly blocked": _NEARLY,
    "regression": Layout(_TRIAL / 14),
    "blocked regression": _blocks([4] * 12, _BLOCK / 3.5),
    "circular": Layout(180 * (_TRIAL * 7 % 48 / 48) ** 2),
}


@cache
def _info():
    return mne.create_info(["Fz", "C3", "C4", "Pz"], 32.0, "eeg").set_montage(
        "biosemi32"
    )


def simulate(name, rng, effect):
    """Give epochs, labels and groups."""
    layout = LAYOUTS[name]
    y, groups = layout.y, layout.groups
    data = rng.standard_normal((len(y), 4, N_TIMES))
    if groups is not None:
        data += 0.5 * rng.standard_normal((groups.max() + 1, 4, N_TIMES))[groups]
    if layout.drifts:
        y = rng.permutation(y)
        data += 0.2 * rng.standard_normal(data.shape).cumsum(axis=0)
    if groups is not None:  # few blocks, each with its own offset, need more
        effect *= 2
    if name == "circular":
        data[:, :2] += (
            0.5
            * effect
            * np.c_[np.cos(y * np.pi / 90), np.sin(y * np.pi / 90)][..., None]
        )
    elif "regression" in name:
        data[:, :2] += 0.4 * effect * y[:, None, None]
    else:
        data[np.arange(len(y)), y] += 0.8 * effect
    return mne.EpochsArray(data * 1e-6, _info(), verbose=False), y, groups


def splitter(kind, y, groups):
    """Give the ``cv`` argument for a kind of splitter."""
    unit = np.arange(len(y)) if groups is None else groups
    by_hand = ms.PredefinedSplit(unit // 2 % 3)
    kinds = {
        "4 folds": lambda: 4,
        "leave one out": lambda: "loo",
        "contiguous": lambda: ms.KFold(4),
        "listed": lambda: list(by_hand.split()),
        "masks": lambda: [(unit < 2 * unit.max() / 3, unit >= 2 * unit.max() / 3)],
        "shuffle splits": lambda: (
            ms.ShuffleSplit(3, test_size=0.3)
            if groups is None
            else ms.GroupShuffleSplit(3, test_size=0.25)
        ),
        "listed, overlapping": lambda: list(
            ms.RepeatedStratifiedKFold(n_splits=2, n_repeats=2, random_state=0).split(
                y, y
            )
        ),
        "time series": lambda: ms.TimeSeriesSplit(2),
    }
    return kinds[kind]()
