"""The intercept's test holds its level with noise that sign flips alone do not suit."""

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import mne_erpdecode as erp

N_TRIALS, N_POINTS = 60, 1500
RUN = np.arange(N_TRIALS) // 15


def intercept(data, **options):
    metadata = pd.DataFrame({"x": np.cos(2.0 * np.arange(N_TRIALS)), "run": RUN})
    epochs = mne.EpochsArray(data, mne.create_info(1, 100.0, "eeg"), metadata=metadata)
    options |= {"n_permutations": 199, "correction": None, "random_state": 0}
    return erp.regress(epochs, "center(x)", **options)["Intercept"]


@pytest.mark.parametrize("kind", ["drift", "runs", "skew"])
def test_the_level_holds_and_an_effect_is_found(kind):
    rng = np.random.default_rng(0)
    noise, other = rng.standard_normal((2, N_TRIALS + 50, 1, N_POINTS))
    noise = {
        "drift": (noise + lfilter([0.3], [1, -0.9], other, axis=0))[50:],
        "runs": noise[50:] + 0.7 * other[RUN],
        "skew": noise[50:] ** 2 - 1,
    }[kind]
    options = {"groups": "run"} if kind == "runs" else {}
    p_values = intercept(noise, **options).p_uncorrected
    below_zero = noise.mean(axis=0) < 0  # the side that a skew to the right inflates
    assert np.mean(p_values <= 0.05) < 0.065
    assert np.mean((p_values <= 0.05) & below_zero) < 0.036
    assert intercept(noise + 2, **options).mask.mean() > 0.9


def test_plain_noise_keeps_the_usual_test_and_drift_is_told():
    noise = np.random.default_rng(0).standard_normal((N_TRIALS, 1, N_POINTS))
    plain = intercept(noise)
    assert plain.mask.mean() == pytest.approx(0.05, abs=0.015)
    assert "multiplied" not in plain.methods_text()
    assert "multiplied" in intercept(noise.cumsum(axis=0)).methods_text()
