import numpy as np
import pytest
from helpers import make_epochs
from numpy.testing import assert_allclose
from scipy.spatial.distance import squareform

import mne_erpdecode as erp

OPTIONS = {"window": 0.1, "step": 0.1, "random_state": 0}
LINE = np.abs(np.arange(6) - np.arange(6)[:, None])
Y = np.arange(60) % 6


def test_each_neighbourhood_and_frequency_is_an_analysis_of_its_own():
    epochs = make_epochs((30, 30))
    links = np.abs(np.arange(8) - np.arange(8)[:, None]) < 2
    rdm = erp.compute_rdm(epochs, Y, neighbours=links, **OPTIONS)
    alone = erp.compute_rdm(epochs, Y, picks=[1, 2, 3], **OPTIONS)
    assert_allclose(rdm.at(picks="Pz").data, alone.data, atol=1e-9)
    fits = [
        result.compare({"m": LINE}, n_permutations=19, correction="cluster")["m"]
        for result in (rdm, alone)
    ]
    assert_allclose(fits[0].null_scores[:, 2], fits[1].null_scores, atol=1e-9)
    assert fits[0].plot_topomap(show=False)
    assert len(rdm.to_data_frame()) == 8 * 7 * 15
    tfr = epochs.compute_tfr("morlet", [15, 30], n_cycles=2)
    single_freq = erp.compute_rdm(tfr.copy().crop(fmin=20), Y, **OPTIONS)
    assert_allclose(
        erp.compute_rdm(tfr, Y, **OPTIONS).at(freq=29).data, single_freq.data[0]
    )


def test_rho_a_equals_rsatoolbox():
    rsatoolbox = pytest.importorskip("rsatoolbox")
    rdm = erp.compute_rdm(make_epochs((30, 30)), Y, metric="accuracy", **OPTIONS)
    model = (LINE > 2) * 1.0
    vectors = np.array([squareform(matrix.round(9)) for matrix in rdm.data])
    theirs = rsatoolbox.rdm.compare(squareform(model)[None], vectors, "rho-a")
    assert_allclose(rdm.compare({"m": model}, method="rho_a")["m"].scores, theirs[0])


def test_a_searchlight_of_samples_is_spatiotemporal_decoding_of_the_neighbours():
    epochs = make_epochs()
    links = np.abs(np.arange(8) - np.arange(8)[:, None]) < 2
    options = OPTIONS | {"estimator": "lda", "n_repeats": 1, "cv": 3}
    ours = erp.decode_sliding(
        epochs, mode="searchlight_samples", neighbours=links, **options
    )
    alone = erp.decode_sliding(
        epochs, mode="spatiotemporal", picks=[0, 1, 2], **options
    )
    assert_allclose(ours.scores[1], alone.scores)
    assert_allclose(ours.patterns.data[1], alone.patterns.data[1], atol=1e-15)
