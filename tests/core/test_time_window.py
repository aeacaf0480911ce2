import pytest
from helpers import make_epochs
from numpy.testing import assert_allclose

import mne_erpdecode as erp


@pytest.mark.parametrize("tmin, tmax", [(0, 0.25), (-0.1, 0.1), (0.05, 0.32)])
def test_a_window_holds_the_samples_that_mne_crops(tmin, tmax):
    epochs = make_epochs()
    term = erp.regress(epochs, "condition", tmin=tmin, tmax=tmax, n_permutations=0)
    (beta,) = term["condition"].betas.values()
    cropped = epochs.copy().crop(tmin, tmax)
    assert len(beta.times) == len(cropped.times)
    assert_allclose(beta.times, cropped.times, atol=1e-9)
    difference = cropped["b"].average().data - cropped["a"].average().data
    assert_allclose(beta.data, difference, atol=1e-12)
