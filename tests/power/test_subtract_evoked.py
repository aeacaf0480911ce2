import numpy as np
from helpers import make_epochs, with_data
from numpy.testing import assert_allclose

import mne_erpdecode as erp


def test_the_evoked_response_is_that_of_the_training_trials():
    epochs = make_epochs((30, 30), effect=0.3, n_times=256, tmin=-0.5)
    train, test = np.arange(36), np.arange(36, 60)
    data = epochs.get_data()
    data[:, 1] += 1e-6 * np.sin(20 * np.pi * epochs.times)
    data[test, 2] += 1e-6 * np.cos(20 * np.pi * epochs.times)

    def scores(data, subtract_evoked):
        return erp.decode_power(
            with_data(epochs, data),
            bands=[(8, 13)],
            window=0.5,
            step=0.5,
            cv=[(train, test)],
            scoring="fisher_z",
            subtract_evoked=subtract_evoked,
            random_state=0,
        ).scores

    by_hand = scores(data - data[train].mean(axis=0), False)
    assert_allclose(scores(data, True), by_hand, atol=1e-4)
