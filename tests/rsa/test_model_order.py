"""One model, for subjects whose event codes put the classes in other orders."""

import mne
import numpy as np
import pandas as pd
import pytest

import mne_erpdecode as erp
from mne_erpdecode.exceptions import ValidityWarning

NAMES, POSITIONS = list("abcde"), np.array([0.0, 1, 3, 7, 12])
MODEL = np.abs(POSITIONS[:, None] - POSITIONS)


def rdm(seed, codes):
    y = np.arange(40) % 5
    data = np.random.default_rng(seed).normal(size=(40, 3, 1))
    data[:, 0, 0] += 3 * POSITIONS[y]
    events = np.c_[np.arange(40) * 100, 0 * y, np.array(codes)[y]]
    info, event_id = mne.create_info(3, 50.0, "eeg"), dict(zip(NAMES, codes))
    epochs = mne.EpochsArray(data * 1e-6, info, events, event_id=event_id)
    return erp.compute_rdm(epochs, random_state=0)


def test_an_array_that_meant_other_classes_gets_a_warning_whose_advice_works():
    usual = [rdm(seed, [1, 2, 3, 4, 5]) for seed in range(6)]
    other = [rdm(seed, [3, 5, 1, 2, 4]) for seed in range(6, 12)]

    def fits(rdms, model):
        return [each.compare({"model": model})["model"] for each in rdms]

    erp.group_statistics(fits(usual, MODEL))
    with pytest.warns(ValidityWarning, match="fits of different models"):
        erp.group_statistics(fits(usual + other, MODEL))
    with pytest.warns(ValidityWarning, match="fits of different models"):
        erp.compare_groups(fits(usual, MODEL), fits(other, MODEL), paired=False)
    labelled = pd.DataFrame(MODEL, index=NAMES, columns=NAMES)
    assert erp.group_statistics(fits(usual + other, labelled)).values.min() > 0.9
