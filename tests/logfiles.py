"""Small experiments with a behavioural log, whose rows know their true trial."""

import mne
import numpy as np
import pandas as pd
from labfiles import SCALP, SFREQ, UNTOUCHED

import mne_erpdecode as erp


def experiment(n=60, shares=(0.5, 0.5), seed=0, jitter=0.4):
    """Give each trial's code, onset in seconds, number and reaction time."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "code": 1 + rng.choice(len(shares), n, p=shares),
            "time": np.cumsum(1 + jitter * rng.random(n)).round(2),
            "trial": np.arange(n),
            "rt": rng.uniform(0.3, 0.9, n).round(3),
        }
    )


def log_of(trials):
    return trials.drop(columns="time")


def recording(events, seed=0):
    """Make a Raw in which each event starts with its trial's number + 1, in µV."""
    samples = np.round(events["time"].to_numpy() * SFREQ).astype(int)
    shape = len(SCALP), samples.max() + SFREQ
    data = 1e-5 * np.random.default_rng(seed).standard_normal(shape)
    data[0, samples] = 1e-6 * (1 + events["trial"])
    raw = mne.io.RawArray(data, mne.create_info(SCALP, SFREQ, "eeg"), verbose="error")
    names = list(map(str, events["code"]))
    return raw.set_annotations(mne.Annotations(samples / SFREQ, 0, names))


def save(path, content, **options):
    """Write a log, or the recording of some events."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".fif":
        recording(content, sum(path.name.encode())).save(path, overwrite=True)
    else:
        content.to_csv(path, index=False, **options)
    return path


def read(fname, metadata, **options):
    options = UNTOUCHED | {"conditions": ["1", "2"]} | options
    return erp.read_recording(fname, metadata=metadata, **options)


def n_joined(epochs):
    """Check that no trial has another's row, and count those that have their own."""
    true = np.round(epochs.get_data()[:, 0, 0] * 1e6) - 1
    joined = epochs.metadata["trial"].to_numpy(float)
    assert (joined == true)[~np.isnan(joined)].all()
    return (~np.isnan(joined)).sum()
