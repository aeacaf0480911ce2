import mne
import numpy as np
import pytest
from helpers import make_epochs
from scipy.ndimage import gaussian_filter1d
from sklearn.model_selection import KFold

import mne_erpdecode as erp


def windows(step, n=60):
    noise = np.random.default_rng(0).standard_normal((4, step * n + 400))
    raw = mne.io.RawArray(gaussian_filter1d(noise, 6), mne.create_info(4, 200.0, "eeg"))
    onsets = 50 + step * np.arange(n)
    events = np.c_[onsets, 0 * onsets, 1 + np.arange(n) // 5 % 2]
    return mne.Epochs(raw, events, None, -0.1, 0.9, preload=True)


def decode(epochs, **options):
    return erp.decode_sliding(
        epochs, estimator="lda", n_repeats=1, step=0.2, **{"cv": 3} | options
    )


@pytest.mark.parametrize("step", [53, 170])
def test_overlap_is_found_after_resampling_saving_and_shuffling(step, tmp_path):
    epochs = windows(step)
    resampled = epochs.copy().resample(64)
    resampled.save(tmp_path / "a-epo.fif")
    for inst in (
        resampled,
        mne.read_epochs(tmp_path / "a-epo.fif"),
        epochs[np.random.default_rng(0).permutation(60)],
        mne.EpochsArray(epochs.get_data(), epochs.info, epochs.events),
    ):
        with pytest.warns(RuntimeWarning, match="overlap a training epoch"):
            decode(inst)


def test_no_warning_without_a_leak():
    epochs = windows(100)
    decode(epochs, tmax=0.35)
    decode(epochs, cv=KFold(3))
    decode(epochs, groups=np.arange(60) // 20)
    strong = make_epochs(effect=20)  # made-up events, one sample apart
    decode(mne.EpochsArray(strong.get_data(), strong.info), y=strong.events[:, 2])


def test_overlap_across_conditions():
    epochs = windows(100)
    with pytest.warns(RuntimeWarning, match="30 of the test_epochs overlap"):
        decode(epochs[::2], test_epochs=epochs[1::2], cv=10)
    decode(epochs[:30], test_epochs=epochs[30:], cv=10)
