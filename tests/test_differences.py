"""A group test of ``b - a`` is the paired test of a and b."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_erpdecode as erp
from mne_erpdecode.exceptions import ValidityWarning


def consistency(n_trials, seed):
    data = np.random.default_rng(seed).normal(size=(n_trials, 4, 21))
    epochs = mne.EpochsArray(data, mne.create_info(4, 40.0, "eeg"), tmin=-0.25)
    return erp.itc_significance(
        epochs, [10], n_cycles=2, tmin=0, tmax=0, correction=None
    )


def test_unequal_trial_counts_give_a_difference_the_same_allowance_for_skew():
    a, b = ([consistency(n, n + i) for i in range(12)] for n in (60, 12))
    options = {"correction": None, "random_state": 0}
    paired = erp.compare_groups(a, b, paired=True, **options)
    subtracted = erp.group_statistics([y - x for x, y in zip(a, b)], **options)
    assert paired.settings["measured_skew"] > 0
    assert_allclose(subtracted.p_uncorrected, paired.p_uncorrected)
    with pytest.warns(ValidityWarning, match="8 subjects are too few to show where"):
        erp.compare_groups(a[:8], b[:8], paired=True, **options)
    with pytest.warns(ValidityWarning, match="8 subjects are too few to show where"):
        erp.group_statistics([y - x for x, y in zip(a[:8], b)], **options)
