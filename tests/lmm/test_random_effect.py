import numpy as np
import pytest
from helpers import make_epochs
from scipy.stats import norm

import mne_erpdecode as erp


def test_the_parametric_p_value_is_one_sided():
    statistics = []
    for seed in range(4):
        epochs = make_epochs(effect=0.5, seed=seed)
        model = erp.LMMClassifier().fit(epochs)
        test = model.random_effect_test(epochs, n_permutations=19, random_state=0)
        # A variance cannot be negative, so the statistic's root is a one-sided z.
        expected = norm.sf(np.sqrt(test.statistic)) if test.statistic else 1
        assert test.p_chi2 == pytest.approx(expected, rel=1e-6, abs=0)
        statistics.append(test.statistic)
    assert max(statistics) > 0
