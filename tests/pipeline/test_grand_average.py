import mne
import numpy as np
from numpy.testing import assert_allclose

from mne_erpdecode.pipeline.averages import Averages, grand_average

CAPS = (["Fz", "Cz", "Pz", "Oz"], ["Oz", "Pz", "Cz", "Fz"], ["C3", "Pz", "Fz", "Oz"])


def test_channels_are_averaged_by_name():
    rng, times = np.random.default_rng(0), [0.0, 0.01, 0.02]
    recordings = [
        Averages(["a", "b"], cap, "eeg", times, rng.normal(size=(2, 4, 3)))
        for cap in CAPS
    ]
    mean, n = grand_average(recordings)
    assert (mean.channels, n) == (["Fz", "Pz", "Oz"], 3)
    for condition, data in enumerate(mean.data):
        evokeds = [
            mne.EvokedArray(r.data[condition], mne.create_info(r.channels, 100, "eeg"))
            for r in recordings
        ]
        expected = mne.grand_average(evokeds).reorder_channels(mean.channels)
        assert_allclose(data, expected.data)
