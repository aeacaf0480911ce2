"""Aligning recordings that differ in their ratio of the classes."""

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import mne_erpdecode as erp

OPTIONS = {"estimator": "lda", "scoring": "balanced_accuracy"}


def recording(share, seed, n=600):
    """The classes lie 3 SDs apart."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.arange(n) < share * n).astype(int)
    data = rng.standard_normal((n, 3, 12)) + 0.5 * y[:, None, None]
    info = mne.create_info(3, 100.0, "eeg")
    return mne.EpochsArray(1e-6 * data, info, metadata=pd.DataFrame({"y": y}))


@pytest.mark.parametrize("shares", [(0.5, 0.5, 0.1), (0.85, 0.5, 0.15)])
def test_every_recording_is_decoded_as_well_as_theory_allows(shares):
    people = {str(i): recording(share, i) for i, share in enumerate(shares)}
    result = erp.decode_across(people, "y", **OPTIONS)
    assert result.fold_scores == pytest.approx([norm.cdf(1.5)] * 3, abs=0.035)
    assert "ratio of the classes" in result.methods_text()


def test_the_order_of_a_recordings_labels_does_not_reach_its_predictions():
    people = {"a": recording(0.5, 0, 60), "b": recording(0.2, 1, 60)}
    before = erp.decode_across(people, "y", **OPTIONS).results["b"].decision
    people["b"].metadata = people["b"].metadata[::-1]
    after = erp.decode_across(people, "y", **OPTIONS).results["b"].decision
    assert after == pytest.approx(before)
