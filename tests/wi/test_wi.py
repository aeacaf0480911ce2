import numpy as np
import pytest
import pywt
from helpers import assert_holds_level, labels, make_epochs, with_data
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import mutual_info_score
from sklearn.naive_bayes import GaussianNB

import mne_erpdecode as erp
from mne_erpdecode.wi import information
from mne_erpdecode.wi.transform import Decomposition


def test_coefficients_equal_pywavelets():
    data = np.random.default_rng(0).standard_normal((3, 2, 128))
    for wavelet in ("haar", "db3"):
        expected = np.concatenate(pywt.wavedec(data, wavelet, level=4), axis=-1)
        assert_allclose(Decomposition(wavelet, 4, 128)(data), expected)


@given(st.integers(9, 90), st.integers(1, 3), st.sampled_from(["haar", "db2", "sym4"]))
def test_coefficients_stand_for_the_samples_that_they_weigh(n_times, n_levels, wavelet):
    decomposition = Decomposition(wavelet, n_levels, n_times)
    energy = decomposition(np.eye(n_times)[:, None])[:, 0] ** 2
    first, last = decomposition.spans
    samples = np.arange(n_times)[:, None]
    if wavelet == "haar":
        assert_array_equal(energy > 1e-30, (first <= samples) & (samples <= last))
        return
    energy /= energy.sum(axis=0)
    assert energy.sum(axis=0, where=samples < first).max() <= 0.5 + 1e-9
    assert energy.sum(axis=0, where=samples > last).max() <= 0.5 + 1e-9
    assert_allclose(decomposition.over_time(np.ones((1, len(first)))), 1)
    # Any coefficient that is selected shows in the map.
    assert decomposition.over_time(np.eye(len(first))).any(axis=(1, 2)).all()


def test_both_estimators_equal_the_papers_recipe():
    rng = np.random.default_rng(0)
    y = np.arange(150) % 3
    features = rng.standard_normal((150, 8)) + np.outer(y, np.linspace(0, 0.7, 8))

    def literal(values):
        averages = [
            rng.choice(values[y == k], (200, 30)).mean(axis=1) for k in range(3)
        ]
        edges = np.linspace(np.min(averages), np.max(averages), 5)[1:-1]
        return mutual_info_score(
            np.arange(600) // 200, np.digitize(np.ravel(averages), edges)
        )

    expected = [
        np.mean([literal(f) for _ in range(15)]) / np.log(2) for f in features.T
    ]
    resampled = [
        information.resampled_information(features, y, 200, 30, 4, s) for s in range(15)
    ]
    assert_allclose(np.mean(resampled, axis=0), expected, atol=0.04)
    moments = information.class_moments(features, y)
    assert_allclose(
        information.analytic_information(*moments, 200, 30, 4), expected, atol=0.05
    )


@given(st.integers(0, 999), st.integers(2, 4))
def test_the_bound_is_never_exceeded(seed, n_classes):
    rng = np.random.default_rng(seed)
    means, variances = (
        rng.normal(0, 0.3, (n_classes, 50)),
        rng.lognormal(size=(n_classes, 50)),
    )
    bound = information.information_bound(means.var(axis=0), variances, variances, 30)
    assert (
        information.analytic_information(means, variances, 200, 30, 4) <= bound + 1e-9
    ).all()


@given(
    st.integers(0, 999),
    st.sampled_from([(3, 9), (12, 12), (6, 7, 8)]),
    st.sampled_from([0, 0.5, 20]),
    st.sampled_from(["pooled", "class"]),
    st.booleans(),
)
def test_fast_leave_one_out_equals_refitting(seed, counts, effect, variance, spike):
    epochs = make_epochs(counts, effect, seed, n_times=37, tmin=0)
    if spike:  # a flat channel with one artefact, whose removal leaves no variance
        data = epochs.get_data()
        data[:, 7], data[0, 7] = 0, 1e-3
        epochs = with_data(epochs, data)
    options = {
        "cv": "loo",
        "scoring": "roc_auc",
        "n_permutations": 1,
        "random_state": 0,
    }
    fast = erp.decode_wi(epochs, variance=variance, **options)
    plain = erp.decode(epochs, estimator=erp.WIClassifier(variance=variance), **options)
    assert_array_equal(fast.y_pred, plain.y_pred)
    assert_allclose(fast.decision, plain.decision, rtol=1e-6, atol=1e-6)
    assert_allclose(fast.null_scores, plain.null_scores)


@pytest.mark.parametrize(
    "options",
    [
        {"spatial_filter": "whiten"},
        {"spatial_filter": "fisher"},
        {"n_coefs": "auto"},
        {"information": "resample"},
        {"wavelet": "db2"},
    ],
)
def test_options_equal_refitting_and_map_the_right_sensor(options):
    epochs = make_epochs(where=[4])
    result = erp.decode_wi(epochs, cv=4, random_state=0, **{"n_coefs": 2} | options)
    model = erp.WIClassifier(**{"n_coefs": 2} | options)
    assert_allclose(
        result.decision,
        erp.decode(epochs, estimator=model, cv=4, random_state=0).decision,
    )
    channel, time = result.selection_rate.get_peak()
    assert channel == "C4"
    assert 0 <= time <= 0.25
    assert_allclose(result.selection_tfr.data.mean(axis=1), result.selection_rate.data)
    assert result.selection_tfr.data.shape == (8, 5, 96)


def test_the_classifier_is_naive_bayes_with_equal_priors():
    epochs = make_epochs((400, 200), 0.2, n_times=32, tmin=0)
    X, y = epochs.get_data() * 1e6, labels(epochs)
    model = erp.WIClassifier(variance="class").fit(X, y)
    values = Decomposition("haar", 5, 32)(X).reshape(600, -1)[:, model.selected_]
    expected = GaussianNB(priors=[0.5, 0.5]).fit(values, y).predict_proba(values)
    assert_allclose(model.predict_proba(X), expected, atol=0.02)


def test_saturated_ties_go_to_the_larger_effect():
    y = np.arange(40) % 2
    X = (
        np.random.default_rng(0).standard_normal((40, 3, 2))
        + np.outer(y, [10, 30, 20])[..., None]
    )
    model = erp.WIClassifier(n_coefs=3).fit(X, y)
    assert_allclose(model.information_[:, 0], 1)
    assert (model.selected_ // 2).tolist() == [1, 2, 0]


def test_noise_is_at_chance():
    results = [
        erp.decode_wi(
            make_epochs((12, 12), 0, s, n_times=8, types=["eeg"] * 3),
            n_permutations=4,
            random_state=s,
        )
        for s in range(100)
    ]
    assert np.mean([r.score for r in results]) == pytest.approx(0.5, abs=0.06)
    assert_holds_level([r.p_value for r in results], 0.2)


def test_the_papers_order_of_methods():
    epochs = erp.simulation.simulate_wi(random_state=0)
    models = erp.PeakClassifier(), erp.PeakClassifier(latency=True), erp.WIClassifier()
    scores = [
        erp.decode(epochs, estimator=m, scoring="accuracy", random_state=0).score
        for m in models
    ]
    assert 0.25 < scores[0] < scores[1] < scores[2]


@pytest.mark.parametrize("denoise", [False, True])
def test_detrending_equals_subtracting_each_trials_line(denoise):
    epochs = make_epochs((30, 30)).pick("Fz")
    y, times = labels(epochs), epochs.times
    drift = (
        np.random.default_rng(0).normal(0, 40e-6, (60, 1, 2)) @ np.vander(times, 2).T
    )
    data = epochs.get_data() + drift
    lines = np.polyfit(times, data[:, 0].T, 1).T @ np.vander(times, 2).T

    def decisions(X, detrend):
        model = erp.PeakClassifier(denoise=denoise, detrend=detrend, info=epochs.info)
        return model.fit(X[:30], y[:30]).decision_function(X[30:])

    detrended = decisions(data, True)
    assert_allclose(detrended, decisions(data - lines[:, None], False), atol=1e-6)
    assert ((detrended > 0) == y[30:]).mean() > 0.9
    assert ((decisions(data, False) > 0) == y[30:]).mean() < 0.75


def test_hemifield(hemifield):
    result = erp.decode_wi(
        hemifield, tmin=0, tmax=0.5, n_permutations=99, random_state=0
    )
    assert result.score >= 0.8
    assert result.p_value == 0.01
    top = np.argsort(-result.selection_rate.data.sum(axis=1))[:2]
    assert {result.info["ch_names"][i] for i in top} <= {"P7", "P8", "P3", "P4"}
