"""Simulated subjects for the rows of the group tests."""

from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter1d

import mne_erpdecode as erp
from mne_erpdecode.results.from_mne import map_from_mne
from mne_erpdecode.results.maps import new_map, quantity_of, values_of, with_arrays

INFO = mne.create_info(["Fz", "Cz", "Pz", "C3", "C4"], 100.0, "eeg")
INFO.set_montage("biosemi32")
N_TIMES = 10


@dataclass
class Subject:
    """A result cut down to what a group test reads, which is quicker to make."""

    map: xr.Dataset

    def _get_map(self, measure):
        return self.map


@cache
def _decoded(seed):
    """Decode 1000 independent windows of noise, with 32 and 16 trials."""
    noise = np.random.default_rng(seed).standard_normal((48, 4, 1000))
    epochs = mne.EpochsArray(noise, mne.create_info(4, 100.0, "eeg"))
    options = {"estimator": "lda", "cv": 4, "n_repeats": 1, "n_permutations": 19}
    y = np.arange(48) % 3 // 2
    return erp.decode_sliding(epochs, y, random_state=seed, **options)._get_map()


def scores(rng, n, gain, n_times=N_TIMES):
    """Give real, skewed scores of noise, raised by ``gain`` in the first windows."""
    subjects = []
    for seed in rng.choice(100, n, replace=False):
        whole = _decoded(int(seed))
        windows = rng.choice(whole.sizes["time"], n_times, replace=False)
        part = new_map(
            values_of(whole)[windows] + gain * (np.arange(n_times) < 4),
            {"time": values_of(whole, "time")[:n_times]},
            quantity_of(whole),
            null=values_of(whole, "null")[:, windows],
        )
        subjects.append(Subject(part))
    return subjects


@cache
def _evoked():
    return map_from_mne(mne.EvokedArray(np.zeros((INFO["nchan"], N_TIMES)), INFO))


def maps(rng, n, gain=0.0, sd=1.0, skewed=False):
    """Give smooth maps of unit SD times ``sd``, plus ``gain`` at two channels."""
    shape = n, INFO["nchan"], N_TIMES
    noise = gaussian_filter1d(rng.standard_normal(shape), 1, mode="wrap") / 0.531
    if skewed:  # log-normal, with a skewness of 1
        noise = (np.exp(0.314 * noise) - 1.0505) / 0.338
    noise *= np.reshape(sd, (-1, 1, 1))
    noise[:, :2, :4] += np.reshape(gain, (-1, 1, 1))
    return [Subject(with_arrays(_evoked(), value=values)) for values in noise]


@cache
def _ersp(mode, n_trials, effect, seed):
    rng = np.random.default_rng([n_trials, effect, seed])
    data = rng.standard_normal((n_trials, 1, 192))
    data[..., 96:160] *= 1 + 0.15 * effect
    epochs = mne.EpochsArray(data, mne.create_info(1, 64.0, "eeg"), tmin=-1)
    ersp = erp.compute_ersp(epochs, [8, 14, 20, 26], mode=mode, decim=8, n_jobs=1)
    return Subject(map_from_mne(ersp))


def ersps(rng, n, mode, n_trials, effect):
    """Draw the ERSPs of white noise from a pool of subjects."""
    seeds = rng.choice(200 if effect else 1500, n, replace=False)
    return [_ersp(mode, n_trials, effect, int(seed)) for seed in seeds]
