"""What the one driver shares between folds and permutations changes no number."""

import pickle
import tracemalloc
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from helpers import DECODERS, flatten, labels, make_epochs, numbers, with_data
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import mne_erpdecode as erp
from mne_erpdecode.core.labels import read_labels
from mne_erpdecode.core.runner import ModelTags
from mne_erpdecode.decoding import driver, linear
from mne_erpdecode.resampling.design import Design

ONE_WINDOW = {"mode": "spatiotemporal", "window": 4 / 128, "scaling": None}


def short(counts=(12, 12), seed=0, **options):
    return make_epochs(counts, 0.5, seed, n_times=4, tmin=0.125, **options)


@pytest.mark.filterwarnings("ignore::mne_erpdecode.exceptions.ValidityWarning")
@settings(max_examples=10)
@given(st.integers(0, 99), st.booleans(), st.booleans())
def test_a_whole_epoch_is_one_window(seed, confounded, transfer):
    def measured(seed):
        epochs = short(seed=seed)
        epochs = with_data(epochs, 1e6 * epochs.get_data())
        y, rt = np.random.default_rng(seed).standard_normal((2, 24))
        epochs.metadata = pd.DataFrame({"y": y, "rt": rt})
        return epochs

    options = {"n_permutations": 5, "random_state": seed, "scoring": "fisher_z"}
    options |= {"test_epochs": measured(seed + 100)} if transfer else {"cv": 3}
    options |= {"confounds": "rt" if confounded else None}
    ridge = make_pipeline(FunctionTransformer(flatten), Ridge())
    whole = erp.decode(measured(seed), "y", estimator=ridge, scale=False, **options)
    window = erp.decode_sliding(
        measured(seed), "y", estimator=Ridge(), n_repeats=1, **ONE_WINDOW, **options
    )
    assert_allclose(window.scores, [whole.score], atol=1e-9)
    assert_allclose(window.null_scores[:, 0], whole.null_scores, atol=1e-9)


@pytest.mark.parametrize("sliding", [False, True])
def test_confounds_are_fitted_on_the_training_trials_as_often_as_they_are_drawn(
    sliding,
):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((24, 8, 4)), rng.standard_normal(24)
    hand = np.arange(24) % 2
    train, test = np.r_[np.arange(16), 0, 0, 0, 1], np.arange(16, 24)
    means = np.array([X[train][hand[train] == k].mean(axis=0) for k in (0, 1)])
    cleaned = flatten(X - means[hand])
    predicted = Ridge().fit(cleaned[train], y[train]).predict(cleaned[test])
    options = {"cv": [(train, test)], "confounds": hand, "scoring": "fisher_z"}
    epochs = with_data(short(), X)
    if sliding:
        result = erp.decode_sliding(
            epochs, y, estimator=Ridge(), **ONE_WINDOW, **options
        )
    else:
        ridge = make_pipeline(FunctionTransformer(flatten), Ridge())
        result = erp.decode(epochs, y, estimator=ridge, scale=False, **options)
    score = result.scores[0] if sliding else result.score
    assert score == pytest.approx(np.arctanh(np.corrcoef(predicted, y[test])[0, 1]))


def test_a_test_set_takes_one_fit_however_many_permutations():
    sizes = []

    class Counted(Ridge):
        def fit(self, X, y):
            sizes.append(len(y))
            return super().fit(X, y)

    y = np.random.default_rng(0).standard_normal(24)
    options = {"test_epochs": short(seed=1), "test_y": y, "n_permutations": 40}
    options |= {"scoring": "fisher_z", "random_state": 0}
    model = make_pipeline(FunctionTransformer(flatten), Counted())
    erp.decode(short(), y, estimator=model, **options)
    erp.decode_sliding(short(), y, estimator=Counted(), **ONE_WINDOW, **options)
    assert sizes == [24] * 3  # one finds out what shape the estimator takes


@pytest.mark.parametrize(("scaling", "used"), [("standard", True), (None, False)])
def test_a_searchlight_computes_only_products_that_it_uses(scaling, used, monkeypatch):
    calls, plain = [], linear.Products.of
    monkeypatch.setattr(
        linear.Products, "of", lambda *args: calls.append(1) or plain(*args)
    )
    index = np.arange(50)
    erp.decode_sliding(
        short((40, 40), types=["eeg"] * 50),
        mode="searchlight",
        neighbours=abs(index[:, None] - index) < 2,
        estimator="lda",
        scaling=scaling,
        n_repeats=1,
    )
    assert bool(calls) == used


def test_a_permutation_of_a_test_set_scores_its_predictions_against_other_labels():
    test = short((3, 3), seed=1)
    result = erp.decode(
        short(),
        estimator=erp.KroneckerLDA(),
        test_epochs=test,
        n_permutations=400,
        random_state=0,
    )
    wins = result.decision[:, None] > result.decision
    every = [
        wins[np.ix_(chosen, np.setdiff1d(range(6), chosen))].mean()
        for chosen in combinations(range(6), 3)
    ]
    assert result.score == wins[np.ix_(labels(test) == 1, labels(test) == 0)].mean()
    assert set(result.null_scores.round(9)) == set(np.round(every, 9))


def test_each_repeat_of_a_test_set_scores_its_own_models_and_trials():
    train, test = short((20, 8)), short((15, 6), seed=1)
    y, y_test = labels(train), labels(test)
    shared = {"n_repeats": 3, "scoring": "roc_auc"}
    result = erp.decode_sliding(
        train,
        estimator=LinearDiscriminantAnalysis(),
        test_epochs=test,
        window=4 / 128,
        random_state=0,
        **shared,
    )
    design = Design(
        read_labels(train),
        test_labels=read_labels(test),
        cv=5,
        seed=0,
        balance=True,
        **shared,
    )
    X, X_test = (1e6 * epochs.get_data().mean(axis=2) for epochs in (train, test))
    scores = []
    for known, new in (repeat.folds[0] for repeat in design.observed):
        model = LinearDiscriminantAnalysis().fit(X[known], y[known])
        scores.append(roc_auc_score(y_test[new], model.decision_function(X_test[new])))
    assert len(set(scores)) > 1
    assert_allclose(result.scores, [np.mean(scores)])


@pytest.mark.filterwarnings("ignore::mne_erpdecode.exceptions.ValidityWarning")
@pytest.mark.parametrize("name", DECODERS)
def test_the_work_can_be_sent_by_the_plain_pickle_module(name, monkeypatch):
    """The backend "multiprocessing" of joblib knows no other."""
    sent = []

    def through_pickle(function, tasks, *args, **kwargs):
        sent.append(pickle.dumps(function))
        return map(pickle.loads(sent[-1]), tasks)

    epochs = make_epochs(n_times=32, tmin=0)
    confounds = np.cos(np.arange(40))
    expected = numbers(DECODERS[name](epochs, confounds=confounds))
    monkeypatch.setattr(driver, "run_tasks", through_pickle)
    assert_allclose(numbers(DECODERS[name](epochs, confounds=confounds)), expected)
    assert sent


def test_repeats_of_a_test_set_keep_no_cleaned_copies_of_the_trials():
    def peak(n_repeats):
        train, test = (make_epochs((60, 50), seed=seed) for seed in (0, 1))
        for epochs in train, test:
            epochs.metadata = pd.DataFrame({"rt": np.cos(np.arange(110))})
        options = {"test_epochs": test, "confounds": "rt", "n_repeats": n_repeats}
        tracemalloc.start()
        erp.decode_sliding(train, estimator="lda", random_state=0, **options)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most / train.get_data().nbytes

    peak(2)  # loads modules
    assert peak(12) - peak(2) < 10 * 1.5  # each repeat's fit holds its training trials


def test_a_tag_that_promises_a_missing_runner_is_refused():
    class Promising(erp.PeakClassifier):
        _tags = ModelTags(max_labellings=10)

    with pytest.raises(TypeError, match="Promising.*has no _runner"):
        erp.decode(make_epochs(), estimator=Promising(), n_permutations=5)
