"""Simulated experiments, and the features of real data that they can have."""

import os
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy.signal import lfilter

CHANNELS = ["Fz", "Cz", "C3", "Pz", "C4", "P3", "P4", "Oz"]
CLASSES = ["a", "b", "c"]
SFREQ = 64.0
#: The data's unit. Effects are given as multiples of it, which is the noise's usual SD.
MICROVOLT = 1e-6
RECORDINGS = ["eeglab_continuous", "errp_s1", "errp_s2", "errp_s3"]


@dataclass(frozen=True)
class Design:
    """What an experiment is like. The first seven are the features of real data."""

    unequal_counts: bool = False  #: the last class has a third or a quarter as many
    unequal_noise: bool = False  #: the last class has twice the noise
    drift: bool = False  #: each trial's offset and gain resemble those of the last
    outliers: bool = False  #: one trial in twenty is five times as large
    few_trials: bool = False  #: 12 in a class, in place of 32
    three_classes: bool = False
    real_noise: bool = False  #: stretches of a recording, which start at random times
    groups: str | None = None  #: "runs" that mix the classes, or "blocks" of one class
    slow_labels: bool = False  #: neighbouring trials tend to be of one class
    confound: str | None = None  #: what reaches the data: "rt", "rt spread" or "item"

    @property
    def counts(self):
        """The number of trials in each class."""
        if self.unequal_counts:
            common, last = (24, 8) if self.few_trials else (64, 16)
        else:
            common = last = 12 if self.few_trials else 32
        return [common] * (1 + self.three_classes) + [last]

    @property
    def standard_error(self):
        """Roughly that of a difference between classes, to which effects are scaled.

        The power is then neither 0 nor 1 in most rows, so that tests can be compared.
        """
        first, *_, last = self.counts
        variance = 1 + 1.2 * self.outliers + 0.7 * self.drift
        variance *= 2 if self.groups == "blocks" else 1
        return np.sqrt(variance * (1 / first + (4 if self.unequal_noise else 1) / last))


@dataclass(frozen=True)
class Trials:
    """One recording."""

    data: np.ndarray  #: (trials, channels, times), in microvolts
    y: np.ndarray  #: each trial's class, from 0
    columns: dict  #: the metadata
    tmin: float = 0.0

    @cached_property
    def epochs(self):
        """The recording as users have it; its classes are events and a column."""
        n = len(self.y)
        events = np.c_[1000 * np.arange(1, n + 1), np.zeros(n, int), self.y + 1]
        return mne.EpochsArray(
            self.data * MICROVOLT,
            info(self.data.shape[1]),
            events,
            self.tmin,
            {CLASSES[k]: k + 1 for k in range(self.y.max() + 1)},
            metadata=pd.DataFrame(self.columns | {"label": np.take(CLASSES, self.y)}),
        )

    @property
    def in_last_class(self):
        """1 for the trials that get the effect, and 0 for the others."""
        return (self.y == self.y.max()).astype(float)

    def plus(self, signal):
        """Add a signal, in microvolts."""
        return replace(self, data=self.data + signal)

    def shuffled(self, rng):
        """Shuffle the labels within the groups, or between groups of one class."""
        groups, source = self.columns["group"], np.arange(len(self.y))
        members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
        if all(np.ptp(self.y[rows]) == 0 for rows in members):
            source[np.concatenate(members)] = rng.permutation(members).ravel()
        else:
            for rows in members:
                source[rows] = rng.permutation(rows)
        labels = {name: self.columns[name][source] for name in ("value", "angle")}
        return replace(self, y=self.y[source], columns=self.columns | labels)


@cache
def info(n_channels):
    return mne.create_info(CHANNELS[:n_channels], SFREQ, "eeg").set_montage("biosemi32")


def has_recordings():
    return "MNE_ERPDECODE_DATA" in os.environ


def simulate(rng, design, n_channels, n_times, tmin=0.0, noise_tells_class=True):
    """Give trials of noise.

    A decoder can tell classes apart by their noise. For a null without any information,
    ``noise_tells_class=False`` gives the larger noise to the later half of the trials.
    """
    y, groups = _labels(rng, design)
    n, shape = len(y), (len(y), n_channels, n_times)
    data = (_real_noise if design.real_noise else _smooth_noise)(rng, shape)
    if design.unequal_noise:
        data[y == y.max() if noise_tells_class else slice(n // 2, None)] *= 2
    if design.outliers:
        data[rng.random(n) < 0.05] *= 5
    if design.drift:
        data *= np.exp(0.2 * slow_noise(rng, (n, 1, 1)))
        data += 0.7 * slow_noise(rng, (n, n_channels, 1))
    if design.groups:
        data += 0.5 * rng.standard_normal((groups.max() + 1, n_channels, 1))[groups]
    value = y + 0.3 * rng.standard_normal(n)
    rt = value + rng.standard_normal(n)
    item = np.argsort(np.argsort(rt + 3 * rng.standard_normal(n))) // 4
    if design.confound == "rt spread":
        data *= np.exp(0.3 * (rt - rt.mean()))[:, None, None]
    if design.confound:
        by_item = rng.standard_normal(n)[item]
        data[:, 2:4] += (by_item if design.confound == "item" else rt)[:, None, None]
    columns = {"value": value, "angle": 60 * value % 180, "rt": rt, "group": groups}
    return Trials(data, y, columns | {"item": np.char.add("w", item.astype(str))}, tmin)


def slow_noise(rng, shape, memory=0.9):
    """Give noise of unit SD in which each row resembles the last."""
    noise = rng.standard_normal((shape[0] + 50, *shape[1:]))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[50:]


def channel_covariance(n_channels):
    """Give that of the simulated noise."""
    return 0.7 * np.eye(n_channels) + 0.3


def _labels(rng, design):
    """Give each trial's class and group."""
    size = (2 if design.few_trials else 4) if design.groups == "blocks" else 1
    classes = np.repeat(np.arange(len(design.counts)), design.counts)[::size]
    order = slow_noise(rng, classes.shape, 0.9 if design.slow_labels else 0)
    y = classes[order.argsort().argsort()].repeat(size)
    per_group = {"blocks": size, "runs": len(y) // 4, None: len(y)}[design.groups]
    return y, np.arange(len(y)) // per_group


def _smooth_noise(rng, shape):
    n_trials, n_channels, n_times = shape
    noise = slow_noise(rng, (n_times, n_trials, n_channels), 0.5).transpose(1, 2, 0)
    return np.linalg.cholesky(channel_covariance(n_channels)) @ noise


@cache
def _recording(name):
    path = Path(os.environ["MNE_ERPDECODE_DATA"]) / f"{name}_raw.fif"
    raw = mne.io.read_raw(path).pick("eeg").load_data()
    raw.pick(range(0, len(raw.ch_names), len(raw.ch_names) // 8))
    data = raw.filter(0.5, None, method="iir").resample(SFREQ).get_data()
    return 0.6745 * data / np.median(abs(data), axis=1, keepdims=True)


def _real_noise(rng, shape):
    """Cut stretches in the order of recording, with a random pause after each."""
    n_trials, n_channels, n_times = shape
    starts = np.cumsum(n_times + rng.integers(32, 64, n_trials))
    recordings = [_recording(name) for name in RECORDINGS]
    fitting = [r for r in recordings if r.shape[1] > starts[-1] + n_times]
    data = fitting[rng.integers(len(fitting))][:n_channels]
    starts += rng.integers(data.shape[1] - starts[-1] - n_times)
    return data[:, starts[:, None] + np.arange(n_times)].swapaxes(0, 1)
