import mne
import numpy as np
import pytest

import mne_erpdecode as erp


@pytest.mark.filterwarnings("ignore:test=.* is the paper's")
@pytest.mark.parametrize("average", ["mean", "median"])
@pytest.mark.parametrize("test, tails", [("polarity", 1), ("baseline", 2)])
def test_the_observed_value_counts_among_the_surrogates(test, tails, average):
    power = np.random.default_rng(0).uniform(1, 2, (60, 1, 1, 12))
    power[..., 8] += 100
    tfr = mne.time_frequency.EpochsTFRArray(
        mne.create_info(1, 10.0, "eeg"), power, np.arange(-4, 8) / 10, np.array([3.0])
    )
    result = erp.ersp_significance(
        tfr,
        test=test,
        mode="ratio",
        single_trial=None,
        average=average,
        n_permutations=99,
        correction=None,
        random_state=0,
    )
    # No surrogate reaches so large an effect, which leaves the observed one of 100.
    assert result.p_values[0, 0, 8] == pytest.approx(tails / 100)
