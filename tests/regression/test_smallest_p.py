import numpy as np
import pytest
from helpers import make_epochs

import mne_erpdecode as erp


@pytest.mark.parametrize("correction", [None, "max"])
def test_the_observed_statistic_counts_among_the_permutations(correction):
    epochs = make_epochs(effect=5).pick([0, 1])
    term = erp.regress(
        epochs, "condition", n_permutations=99, correction=correction, random_state=0
    )["condition"]
    # No permutation reaches so large an effect, which leaves the observed one of 100.
    peak = np.abs(epochs.times - 0.15).argmin()
    for p in (term.p_uncorrected, term.p_corrected):
        assert p[0, peak] == p.min() == pytest.approx(1 / 100)
