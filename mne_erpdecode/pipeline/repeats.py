"""Finding rows of a study that hold the same trials under other names."""

import base64
import zlib
from collections import Counter
from collections.abc import Mapping
from typing import TypeAlias

import mne
import numpy as np

from ..core.checks import Array
from ..core.overlap import find_reprocessed_copies

#: A recording's first trials on a grid that all share, packed as text, by channel.
Excerpt: TypeAlias = dict[str, str]

_N_TRIALS, _N_CHANNELS = 24, 16
_EDGES = np.linspace(0, 0.5, 33)  # seconds


def excerpt(epochs: mne.BaseEpochs) -> Excerpt:
    """Take enough of the trials to recognise them, whatever their rate and span."""
    times = epochs.times
    if len(times) < 8 or times[0] > 0.25 or times[-1] < 0.25:
        return {}
    # Chosen by name, so that dropping other channels leaves the choice as it is.
    names = sorted(epochs.ch_names, key=lambda name: zlib.crc32(name.lower().encode()))
    packed = {}
    for name in names[:_N_CHANNELS]:
        trials = epochs.get_data(copy=False)[:_N_TRIALS, epochs.ch_names.index(name)]
        sums = np.cumsum(trials - trials.mean(axis=1, keepdims=True), axis=1)
        bins = np.diff([np.interp(_EDGES, times, trial) for trial in sums])
        bins = np.nan_to_num(bins / (bins.std() or 1.0)).astype("<f2")
        packed[name.lower()] = base64.b64encode(bins.tobytes()).decode()
    return packed


def _unpacked(packed: Excerpt, names: list[str]) -> Array:
    channels = {
        name: np.frombuffer(base64.b64decode(text), "<f2").reshape(-1, len(_EDGES) - 1)
        for name, text in packed.items()
    }
    blank = np.zeros(next(iter(channels.values())).shape)
    return np.stack([channels.get(name, blank) for name in names], axis=1).astype(float)


def find_repeats(excerpts: Mapping[str, Excerpt]) -> list[tuple[str, str]]:
    """Pair the recordings that share trials."""
    rows = [row for row, packed in excerpts.items() if packed]
    if len(rows) < 2:
        return []
    uses = Counter(name for packed in excerpts.values() for name in packed)
    names = [name for name, _ in uses.most_common(_N_CHANNELS)]
    trials = [_unpacked(excerpts[row], names) for row in rows]
    sources = np.repeat(np.arange(len(rows)), list(map(len, trials)))
    pairs = sources[find_reprocessed_copies(np.concatenate(trials), sources)]
    return [(rows[a], rows[b]) for a, b in np.unique(pairs, axis=0)]
