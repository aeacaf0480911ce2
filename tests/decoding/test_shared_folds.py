"""The runners that share work between permutations equal plain refits."""

import numpy as np
import pytest
from helpers import labels, make_epochs, with_data
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import StratifiedKFold

import mne_erpdecode as erp
from mne_erpdecode.core.runner import Exemplars
from mne_erpdecode.core.trials import extract
from mne_erpdecode.resampling.refit import Refit

MODELS = {
    "kronecker": erp.KroneckerLDA(),
    "kronecker, linear": erp.KroneckerLDA(adaptive=False, priors="empirical"),
    "kronecker, few bins": erp.KroneckerLDA(bin_width=0.15),
    "lmm": erp.LMMClassifier(),
    "lmm, all filters": erp.LMMClassifier(filter_share=1, priors="uniform", fmax=4),
    "lmm, whitened": erp.LMMClassifier(whiten=True),
}


def predict(runner, Y, folds):
    return [runner.fit(Y, Exemplars(a)).predict(Exemplars(b)) for a, b in folds]


def assert_equals_refit(model, epochs):
    trials, y, rng = extract(epochs), labels(epochs), np.random.default_rng(0)
    folds = list(StratifiedKFold(3).split(y, y))
    Y = np.array([y, y, y])
    for _, test in folds:
        Y[1:, test] = rng.permuted(Y[1:, test], axis=1)
    Y[2, np.flatnonzero(Y[2] == np.bincount(y).argmax())[0]] = np.bincount(y).argmin()
    runner = model._runner(trials)
    batch = predict(runner, Y, folds)
    for i, y in enumerate(Y):
        plain = predict(Refit(model, trials), y[None], folds)
        single = predict(runner, y[None], folds)
        for expected, alone, among in zip(plain, single, batch):
            close = {"rtol": 1e-5, "atol": 1e-6 * np.abs(expected.decision).max()}
            assert_allclose(alone.decision, expected.decision, **close)
            assert_allclose(among.decision[i], expected.decision, **close)
            assert_array_equal(among.predicted[i], expected.predicted)


def spoil(epochs, flaw):
    data = epochs.get_data()
    if flaw == "average reference":
        data -= data.mean(axis=1, keepdims=True)
    elif flaw == "flat channel":
        data[:, 5] = 0
    elif flaw == "offset":
        data += 1e-3
    elif flaw == "artefact":
        data[3, 4] *= 300
    elif flaw == "noiseless channel":
        data[:, 6] = 1e-6 * labels(epochs)[:, None]
    elif flaw == "faint channel":
        data[:, 6] *= 1e-5
    return with_data(epochs, data)


FLAWS = [
    None,
    "average reference",
    "flat channel",
    "offset",
    "artefact",
    "noiseless channel",
    "faint channel",
]


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=8)
@given(
    st.integers(0, 999),
    st.sampled_from([(3, 7), (12, 12), (60, 9), (6, 7, 8)]),
    st.sampled_from([0, 1, 100]),
    st.sampled_from([9, 48]),
    st.sampled_from(FLAWS),
)
def test_batches_equal_refitting(name, seed, counts, effect, n_times, flaw):
    # With one feature and equal Gammas, the data cannot tell tau from sigma.
    assume((name, n_times, flaw) != ("lmm, all filters", 9, "offset"))
    epochs = make_epochs(counts, effect, seed, n_times=n_times, tmin=0.1)
    assert_equals_refit(MODELS[name], spoil(epochs, flaw))


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("name", ["kronecker", "lmm"])
def test_flawed_data(name, flaw):
    assert_equals_refit(MODELS[name], spoil(make_epochs((9, 15), 1), flaw))


@pytest.mark.parametrize("name", ["kronecker", "lmm"])
def test_mixed_sensors_and_more_channels_than_data(name):
    epochs = make_epochs((4, 6), n_times=8, types=["eeg"] * 20 + ["mag"] * 5)
    assert_equals_refit(MODELS[name], epochs)
    epochs = make_epochs((9, 9), types=["eeg"] * 3 + ["mag"] * 3)
    data = epochs.get_data() * np.repeat([1, 1e-8], 3)[:, None]
    assert_equals_refit(MODELS[name], with_data(epochs, data))


def test_a_given_gamma():
    epochs = make_epochs((9, 15), 1)
    waves = np.random.default_rng(0).standard_normal((2, 8, 96)) * 1e-6
    assert_equals_refit(erp.LMMClassifier(gamma=waves), epochs)
    with pytest.raises(ValueError, match="each of the 2 classes"):
        erp.decode_lmm(epochs, gamma=waves[:1])


class _Kronecker(erp.KroneckerLDA):
    pass


class _LMM(erp.LMMClassifier):
    pass


@pytest.mark.parametrize(
    ("counts", "options"),
    [
        ((12, 9), {"scoring": "roc_auc", "cv": 3}),
        ((12, 9), {"scoring": "neg_log_loss", "cv": 3}),
        ((5, 4), {"scoring": "roc_auc", "cv": "loo"}),
        ((6, 7, 8), {"scoring": "roc_auc", "cv": 2}),
        ((12, 12), {"scoring": "roc_auc", "cv": 3, "groups": "blocks"}),
    ],
)
@pytest.mark.parametrize("plain", [_Kronecker(), _LMM()])
def test_the_null_scores_are_those_of_refitting(plain, counts, options):
    epochs = make_epochs(counts, 0.5, n_times=48, tmin=0)
    if "groups" in options:
        blocks = np.argsort(np.argsort(labels(epochs), kind="stable")) // 2
        options = options | {"groups": blocks}
    assert plain._runner(extract(epochs)) is None
    fast, slow = (
        erp.decode(epochs, estimator=m, n_permutations=4, random_state=0, **options)
        for m in (type(plain).__base__(), plain)
    )
    assert_allclose(fast.decision, slow.decision, rtol=1e-6, atol=1e-9)
    assert_allclose(fast.null_scores, slow.null_scores, rtol=1e-6)


@pytest.mark.parametrize("name", ["kronecker", "lmm"])
def test_a_fold_learns_nothing_from_its_test_trials(name):
    epochs, model = make_epochs((12, 12), 1), clone(MODELS[name])
    folds, y, data = (
        [(np.arange(18), np.arange(18, 24))],
        labels(epochs),
        epochs.get_data(),
    )
    data[19:] *= 50
    other = np.r_[y[:18], 1 - y[18:]]
    before, after = (
        predict(model._runner(extract(e)), known[None], folds)[0].decision
        for e, known in [(epochs, y), (with_data(epochs, data), other)]
    )
    assert before[0] == pytest.approx(after[0], rel=1e-9)
