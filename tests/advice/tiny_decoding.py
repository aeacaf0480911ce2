"""Tiny epochs with a planted effect, and quick decoders, to follow advice with."""

import numpy as np
import pandas as pd
from helpers import labels, make_epochs, with_data

import mne_erpdecode as erp

#: The planted wave peaks at this time, at Fz in class b and at Cz in class c.
PEAK = 0.15
TWO_SAMPLES = 2 / 64


def tiny(counts=(20, 20), effect=2.0, seed=0, **options):
    """Half a second at 64 Hz, in a shuffled order of the classes a, b, ..."""
    options = {"sfreq": 64.0, "n_times": 32, "tmin": -0.125} | options
    return make_epochs(counts, effect, seed, **options)


def planted(y, effect=2.0, seed=0, **columns):
    """Epochs whose wave at Fz is proportional to the metadata column y."""
    noise = tiny((len(y),), seed=seed)
    data, wave = noise.get_data(), np.exp(-(((noise.times - PEAK) / 0.07) ** 2))
    data[:, 0] += 2e-6 * effect * np.outer(y, wave)
    noise.metadata = pd.DataFrame({"y": y, **columns})
    return with_data(noise, data)


def with_columns(epochs, **columns):
    epochs.metadata = pd.DataFrame({"y": labels(epochs), **columns})
    return epochs


def with_bad(epochs, name="Oz"):
    epochs = epochs.copy()
    epochs.info["bads"] = [name]
    return epochs


def decode(epochs, y=None, **options):
    return erp.decode(epochs, y, **{"estimator": "lda", "random_state": 0} | options)


def sliding(epochs, y=None, **options):
    quick = {"estimator": "lda", "cv": 4, "n_repeats": 1, "random_state": 0}
    return erp.decode_sliding(epochs, y, **quick | options)


def across(recordings, y=None, **options):
    options = {"estimator": erp.KroneckerLDA(), "random_state": 0} | options
    return erp.decode_across(recordings, y, **options)


def finds_effect(result):
    """Tell whether the score is high and, if it has a time, peaks with the wave."""
    if not hasattr(result, "scores"):
        return result.score > 0.8
    course = result.scores.reshape(-1, len(result.times)).max(axis=0)
    near = np.abs(result.times - PEAK) < 0.07
    return course[near].max() > max(0.8, course[result.times < 0].max(initial=0))


def finds_nothing(result):
    """Tell whether a score of two classes is near chance."""
    score = result.scores.mean() if hasattr(result, "scores") else result.score
    return abs(score - 0.5) < 0.2


def peaks_at_the_wave(evoked):
    channel, time = evoked.get_peak()
    return channel == "Fz" and abs(time - PEAK) < 0.07
