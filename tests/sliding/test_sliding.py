import mne
import numpy as np
import pytest
from helpers import labels, make_epochs, with_data
from mne.decoding import GeneralizingEstimator, SlidingEstimator, cross_val_multiscore
from numpy.testing import assert_allclose
from scipy.stats import norm
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge, RidgeClassifier
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.svm import SVC, SVR

import mne_erpdecode as erp

CV = StratifiedKFold(4, shuffle=True, random_state=0)
WINDOWS = {"window": 0.125, "step": 0.125, "random_state": 0}


@pytest.mark.parametrize("generalize", [False, True])
@pytest.mark.parametrize(
    ("estimator", "peer", "scaling", "counts", "scoring", "tolerance"),
    [
        ("svm", SVC(kernel="linear", tol=1e-6), "standard", (30, 30), "roc_auc", 0.01),
        (
            "svm",
            SVC(kernel="linear", break_ties=True),
            "minmax",
            (20, 20, 20),
            "accuracy",
            0.035,
        ),
        (
            "lda",
            LinearDiscriminantAnalysis("lsqr", "auto"),
            "standard",
            (30, 30),
            "roc_auc",
            0.07,
        ),
        ("ridge", RidgeClassifier(), "standard", (20, 20, 20), "accuracy", 1e-12),
        (SVC(), SVC(), "minmax", (30, 30), "roc_auc", 1e-12),
    ],
)
def test_scores_agree_with_mne(
    estimator, peer, scaling, counts, scoring, tolerance, generalize
):
    epochs = make_epochs(counts, 1, n_times=6, tmin=0.05)
    result = erp.decode_sliding(
        epochs,
        estimator=estimator,
        cv=CV,
        scaling=scaling,
        scoring=scoring,
        generalize=generalize,
    )
    pipeline = make_pipeline(
        StandardScaler() if scaling == "standard" else MinMaxScaler(), peer
    )
    slider = (GeneralizingEstimator if generalize else SlidingEstimator)(
        pipeline, scoring=scoring
    )
    expected = cross_val_multiscore(
        slider, epochs.get_data(), labels(epochs), cv=CV
    ).mean(axis=0)
    assert_allclose(result.scores, expected, atol=tolerance)
    assert result.plot().axes


@pytest.mark.parametrize(
    ("name", "peer"), [("svr", SVR(kernel="linear", C=0.1)), ("ridge", Ridge())]
)
def test_regression_and_its_transfer(name, peer):
    epochs, other = (make_epochs((40, 40), 1, seed) for seed in (0, 1))
    target = [
        e.get_data("Cz", tmin=0.13, tmax=0.25).mean(axis=(1, 2))
        for e in (epochs, other)
    ]
    standard = target[0] / target[0].std()
    ours, theirs = (
        erp.decode_sliding(epochs, y, estimator=e, cv=KFold(4), **WINDOWS)
        for e, y in ((name, target[0]), (peer, standard))
    )
    assert_allclose(np.tanh(ours.scores), np.tanh(theirs.scores), atol=0.03)
    crossed = erp.decode_sliding(
        epochs,
        target[0],
        estimator=name,
        test_epochs=other,
        test_y=target[1],
        n_permutations=19,
        **WINDOWS,
    )
    assert crossed.scores[4] > 1
    assert crossed.p_values[4] == 0.05


@pytest.mark.slow
def test_the_papers_validation():
    for signal in (0.1, 0.3):
        epochs = erp.simulation.simulate_ddtbox(signal=signal, random_state=0)
        result = erp.decode_sliding(
            epochs, window=0.01, step=0.01, n_repeats=1, random_state=0
        )
        ideal = norm.cdf(signal * 10 / 2)
        assert result.scores[:5].mean() == pytest.approx(0.5, abs=0.025)
        assert ideal - 0.04 < result.scores[5:].mean() < ideal + 0.005
        assert set(np.argsort(-result.weights.data[:, 5:].mean(axis=1))[:10]) == set(
            range(10)
        )


@pytest.mark.parametrize("scaling", ["standard", "minmax", None])
def test_patterns_show_the_source_in_sensor_units(scaling):
    """Cz holds only the noise of Fz: it gets a weight, but no part in the pattern."""
    epochs, rng = (
        make_epochs((300, 300), 0, n_times=1, tmin=0),
        np.random.default_rng(1),
    )
    data = 0.1 * epochs.get_data()
    data[:, :2] += 1e-6 * rng.standard_normal((600, 1, 1)) * [[1], [5]]
    data[:, 0, 0] += 4e-6 * labels(epochs)
    result = erp.decode_sliding(
        with_data(epochs, data),
        estimator="ridge",
        C=100,
        scaling=scaling,
        n_repeats=1,
        random_state=0,
    )
    assert_allclose(result.patterns.data[:2, 0], [2e-6, 0], atol=0.45e-6)
    assert result.coef[0, 0, 1] / result.coef[0, 0, 0] == pytest.approx(-0.2, abs=0.02)


def test_modes_and_window_centres():
    epochs = make_epochs(where=[3])
    temporal, both = (
        erp.decode_sliding(
            epochs,
            mode=mode,
            cv=CV,
            n_permutations=19,
            correction="cluster",
            estimator="lda",
            **WINDOWS,
        )
        for mode in ("temporal", "spatiotemporal")
    )
    assert_allclose(both.times, epochs.times.reshape(6, 16).mean(axis=1))
    assert_allclose(both.weights.times, both.times)
    assert both.scores[4] > 0.95
    assert both.weights.data[:, 4].argmax() == 3
    alone = erp.decode_sliding(
        epochs, picks=[3], mode="spatiotemporal", cv=CV, estimator="lda", **WINDOWS
    )
    assert_allclose(temporal.scores[3], alone.scores)
    assert temporal.mask[3, 4]
    assert not temporal.mask[:3].any()
    assert len(temporal.plot_topomap([0.19]).axes) == 2


def test_time_frequency_input():
    epochs = make_epochs(effect=0)
    data = epochs.get_data()
    data[labels(epochs) == 1, 2] += 3e-6 * np.sin(60 * np.pi * epochs.times)
    tfr = with_data(epochs, data).compute_tfr("morlet", [12, 30], n_cycles=4, decim=4)
    result = erp.decode_sliding(tfr, estimator="lda", cv=CV, **WINDOWS)
    assert result.scores.shape == (2, 6)
    assert result.scores[1].min() > 0.9 > result.scores[0].max()
    assert result.patterns.data[:, 1].mean(axis=1).argmax() == 2
    assert result.plot().axes
    assert result.plot_topomap().axes


def test_cross_condition_decoding():
    epochs = make_epochs()
    same, moved = make_epochs(seed=1), make_epochs(seed=1, where=[5])
    same.reorder_channels(same.ch_names[::-1])
    assert erp.decode_sliding(epochs, test_epochs=same, **WINDOWS).scores[4] > 0.95
    assert erp.decode_sliding(epochs, test_epochs=moved, **WINDOWS).scores[4] < 0.7
    assert (
        erp.decode_sliding(
            epochs, test_epochs=same, test_conditions=["b", "a"], **WINDOWS
        ).scores[4]
        < 0.05
    )
    with pytest.raises(ValueError, match="20 trials are in both"):
        erp.decode_sliding(epochs, test_epochs=epochs[:20])


def test_averaging_raises_the_score():
    epochs, options = (
        make_epochs((480, 480), 0.15),
        {"estimator": "lda", "cv": 4, "n_repeats": 2} | WINDOWS,
    )
    single = erp.decode_sliding(epochs, **options).scores[4]
    assert erp.decode_sliding(epochs, n_average=6, **options).scores[4] > single + 0.05
    assert (
        erp.decode_sliding(
            epochs, n_average="groups", groups=np.arange(960) // 60, **options
        ).scores[4]
        > single + 0.05
    )


def test_permutations_fitted_together_equal_refitting():
    epochs, options = (
        make_epochs((25, 15), 0.3),
        {"n_repeats": 1, "cv": 4, "n_permutations": 12} | WINDOWS,
    )
    fast, plain = (
        erp.decode_sliding(epochs, estimator=e, **options)
        for e in ("ridge", RidgeClassifier())
    )
    assert_allclose(fast.null_scores, plain.null_scores)
    assert_allclose(fast.patterns.data, plain.patterns.data)


def test_test_epochs_need_the_same_frequencies_but_not_the_rates_last_digits(tmp_path):
    a, b = (
        make_epochs(seed=seed, sfreq=600.614990234375, n_times=600, tmin=0)
        for seed in (0, 1)
    )
    low, high = (
        e.compute_tfr("morlet", [f], n_cycles=2, decim=60) for e, f in ((a, 8), (b, 20))
    )
    with pytest.raises(ValueError, match=r"same frequencies.*20.0.*8.0"):
        erp.decode_sliding(low, test_epochs=high)
    a.decimate(6, verbose="error")
    b.decimate(6, verbose="error").save(tmp_path / "b-epo.fif")
    stored = mne.read_epochs(tmp_path / "b-epo.fif")
    assert erp.decode_sliding(a, test_epochs=stored, **WINDOWS).scores.max() > 0.9


def test_test_epochs_in_blocks_need_their_groups():
    block, options = (
        np.arange(40) // 4,
        {"estimator": "lda", "n_permutations": 1} | WINDOWS,
    )
    options |= {
        "test_epochs": make_epochs(seed=1),
        "test_y": block % 2,
        "groups": block,
    }
    with pytest.warns(RuntimeWarning, match="test_groups"):
        erp.decode_sliding(make_epochs(), block % 2, **options)
    result = erp.decode_sliding(make_epochs(), block % 2, test_groups=block, **options)
    assert "Test labels were permuted between whole groups" in result._methods_text()


def test_the_methods_text_tells_what_ran():
    result = erp.decode_sliding(
        make_epochs(),
        estimator="lda",
        groups=np.arange(40) // 10,
        n_average="groups",
        **WINDOWS,
    )
    assert "4-fold cross-validation of whole groups" in result._methods_text()
    plain = erp.decode_sliding(make_epochs(), estimator="lda", cv=CV, **WINDOWS)
    assert "StratifiedKFold (4 folds)." in plain._methods_text()
    assert "dropping" not in plain._methods_text()
