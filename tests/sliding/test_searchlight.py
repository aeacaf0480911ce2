import mne
import numpy as np
import pytest
from helpers import labels, make_epochs, with_data
from numpy.testing import assert_allclose
from sklearn.naive_bayes import GaussianNB

import mne_erpdecode as erp

OPTIONS = {"window": 0.125, "step": 0.25, "cv": 3, "n_repeats": 1, "random_state": 0}


def nearest(info, centre, n):
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    distance = np.linalg.norm(positions - positions[centre], axis=1).round(7)
    return np.argsort(distance, kind="stable")[:n]


@pytest.mark.parametrize("counts", [(20, 16), (12, 12, 12)])
@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "lda", "n_permutations": 5},
        {"estimator": "lda", "stratify": False, "n_permutations": 5},
        {"estimator": "ridge", "scaling": "minmax", "n_permutations": 2},
        {"estimator": "ridge", "scaling": None},
        {"estimator": "svm"},
        {"estimator": GaussianNB()},
    ],
    ids=str,
)
def test_each_score_is_that_of_its_neighbourhood_alone(options, counts):
    epochs, options = (
        make_epochs(counts, 0.5),
        options | OPTIONS | {"scoring": "roc_auc"},
    )
    result = erp.decode_sliding(epochs, mode="searchlight", neighbours=3, **options)
    for centre in (0, 5):
        alone = erp.decode_sliding(
            epochs, picks=nearest(epochs.info, centre, 3), **options
        )
        assert_allclose(result.scores[centre], alone.scores)
        assert_allclose(result.null_scores[:, centre], alone.null_scores)
        assert_allclose(result.patterns.data[centre], alone.patterns.data[0], rtol=1e-5)


def test_an_adjacency_of_any_form_never_mixes_channel_types():
    epochs = make_epochs(types=["eeg"] * 3 + ["mag"] * 2 + ["stim"], effect=0.5)
    with pytest.raises(ValueError, match="set_montage.*adjacency"):
        erp.decode_sliding(epochs, mode="searchlight")
    with pytest.raises(ValueError, match="each of the 5 analysed channels"):
        erp.decode_sliding(epochs, mode="searchlight", neighbours=np.eye(3))
    links, names = np.ones((6, 6)), epochs.ch_names
    links[0, 2] = 0
    options = OPTIONS | {"estimator": "lda"}
    expected = [
        erp.decode_sliding(epochs, picks=picks, **options).scores
        for picks in ([0, 1], [0, 1, 2], [0, 1, 2], [3, 4], [3, 4])
    ]
    for adjacency in (links, links[:5, :5], (links[::-1, ::-1], names[::-1])):
        result = erp.decode_sliding(
            epochs, mode="searchlight", neighbours=adjacency, **options
        )
        assert_allclose(result.scores, expected)


@pytest.mark.parametrize("correction", ["max", "cluster", "tfce"])
def test_an_effect_at_one_sensor_is_found_there_only(correction, tmp_path):
    epochs = erp.simulation.simulate_erp(
        (50, 50), effect=0, tmin=0, tmax=0.3, random_state=0
    )
    data, where = np.random.default_rng(0).standard_normal(epochs.get_data().shape), 12
    data[epochs.events[:, 2] == 2, where, 16:] += 1
    result = erp.decode_sliding(
        with_data(epochs, data),
        mode="searchlight",
        neighbours=4,
        estimator="lda",
        n_permutations=99,
        correction=correction,
        **OPTIONS | {"step": 0.125},
    )
    covering = [where in nearest(epochs.info, i, 4) for i in range(32)]
    assert result.mask[covering, 1].all()
    assert result.mask.sum() <= sum(covering) + (0 if correction == "max" else 3)
    result.save(tmp_path / "a.h5")
    back = erp.read_result(tmp_path / "a.h5")
    assert isinstance(back.score_map, mne.Evoked)
    assert_allclose(back.score_map.data, result.scores)
    assert "4 nearest sensors" in back._methods_text()
    assert back.plot_topomap([0.19]).axes


def test_time_frequency_input_and_a_group():
    def subject(seed):
        epochs = make_epochs(effect=0, seed=seed)
        data = epochs.get_data()
        data[labels(epochs) == 1, 7] += 3e-6 * np.sin(60 * np.pi * epochs.times)
        tfr = with_data(epochs, data).compute_tfr(
            "morlet", [12, 30], n_cycles=4, decim=4
        )
        return erp.decode_sliding(
            tfr,
            mode="searchlight",
            neighbours=1,
            estimator="lda",
            keep_trials=True,
            n_permutations=9,
            **OPTIONS,
        )

    results = [subject(seed) for seed in range(5)]
    first = results[0]
    assert first.score_map.data.shape == first.scores.shape == (8, 2, 3)
    assert first.to_epochs().data.shape == (40, 8, 2, 3)
    group = erp.group_statistics(results, correction="max", random_state=0)
    assert group.mask[7, 1].all()
    assert group.mask.sum() == 3
