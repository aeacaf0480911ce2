"""Flat or noisy channels and trials. They are reported, and not dropped."""

from dataclasses import dataclass
from typing import Self

import mne
import numpy as np

from ..core.checks import Array
from ..core.joining import listing

#: Below this share of the median SD, a channel is flat.
FLAT = 0.02
#: A channel is noisy at so many times the median SD, or half that if it is an outlier.
NOISY = 3.0


def _is_noisy(ratios: Array) -> Array:
    """Mark the SDs, as ratios to their median, that are large or are outliers."""
    logs = np.log(np.maximum(ratios, FLAT))
    spread = 1.48 * np.median(np.abs(logs))
    return (ratios > NOISY) | ((ratios > NOISY / 2) & (logs > 3 * spread))


@dataclass
class Flags:
    """What is flat or noisy. Trials count from 1 among those that were analysed."""

    flat_channels: list[str]
    noisy_channels: dict[str, float]  #: their SD, over that of their type's median
    flat_trials: dict[str, int]  #: how many other channels are flat in each
    noisy_trials: dict[str, float]  #: their SD, over that of the median trial

    @classmethod
    def of(cls, epochs: mne.BaseEpochs) -> Self:
        """Compare each channel with those of its type, and each trial with the rest."""
        sd = np.array([trial.std(axis=-1) for trial in epochs.get_data(copy=False)])
        sd, types = np.nan_to_num(sd), np.array(epochs.get_channel_types())
        median_sd, ratio = np.median(sd, axis=0), np.zeros(len(types))
        is_noisy = np.zeros(len(types), dtype=bool)
        for ch_type in set(types):
            if (of_type := (types == ch_type) & (median_sd > 0)).any():
                ratio[of_type] = median_sd[of_type] / np.median(median_sd[of_type])
                is_noisy[of_type] = _is_noisy(ratio[of_type])
        is_live = ratio > FLAT
        relative = sd[:, is_live] / median_sd[is_live]
        n_flat = (relative < FLAT).sum(axis=1)
        size = np.sqrt(np.square(relative).sum(axis=1))
        size /= np.median(size) or 1.0
        names = np.array(epochs.ch_names, dtype=object)
        return cls(
            list(names[~is_live]),
            {names[i]: round(float(ratio[i]), 1) for i in np.flatnonzero(is_noisy)},
            {str(i + 1): int(n_flat[i]) for i in np.flatnonzero(n_flat)},
            {
                str(i + 1): round(float(size[i]), 1)
                for i in np.flatnonzero(size > NOISY)
            },
        )

    @property
    def has_flat_data(self) -> bool:
        """Whether any channel is flat, in all trials or in some."""
        return bool(self.flat_channels or self.flat_trials)

    def cells(self) -> dict[str, str]:
        """Give the report's text for each kind of flag."""
        lists = {
            "Flat channels": self.flat_channels,
            "Noisy channels": [f"{k} ({v}×)" for k, v in self.noisy_channels.items()],
            "Trials with flat channels": [
                f"{k} ({n} flat)" for k, n in self.flat_trials.items()
            ],
            "Noisy trials": [f"{k} ({v}×)" for k, v in self.noisy_trials.items()],
        }
        return {title: listing(entries) for title, entries in lists.items()}
