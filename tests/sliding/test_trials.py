"""Kept decisions, circular targets, and folds that ignore the labels."""

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import labels, make_epochs, with_data
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge, RidgeClassifier
from sklearn.metrics import balanced_accuracy_score, confusion_matrix
from sklearn.model_selection import KFold, StratifiedKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import mne_erpdecode as erp

CV = StratifiedKFold(4, shuffle=True, random_state=0)


def short(counts=(20, 20), effect=0.6, seed=0):
    return make_epochs(counts, effect, seed, n_times=3, tmin=0.14)


@pytest.mark.parametrize("counts", [(20, 20), (16, 16, 16)])
@pytest.mark.parametrize("generalize", [False, True])
def test_decisions_and_confusion_equal_scikit_learns(counts, generalize, tmp_path):
    epochs = short(counts)
    epochs.metadata = pd.DataFrame({"rt": np.arange(len(epochs)) / 10, "word": "é"})
    result = erp.decode_sliding(
        epochs, estimator="ridge", cv=CV, keep_trials=True, generalize=generalize
    )
    result.save(tmp_path / "a.h5")
    result = erp.read_result(tmp_path / "a.h5")
    model, X, y = (
        make_pipeline(StandardScaler(), RidgeClassifier()),
        epochs.get_data()[..., 1],
        labels(epochs),
    )
    expected = cross_val_predict(model, X, y, cv=CV, method="decision_function")
    where = (1, 1) if generalize else (1,)
    assert_allclose(result.decision[:, *where], expected)
    assert_array_equal(
        result.confusion[where],
        confusion_matrix(y, cross_val_predict(model, X, y, cv=CV)),
    )
    back = result.to_epochs()
    assert_allclose(back.get_data()[..., 1].squeeze(), expected)
    assert_allclose(back.times, epochs.times)
    assert_array_equal(back.events, epochs.events)
    pd.testing.assert_frame_equal(back.metadata, epochs.metadata)
    assert len(back["rt < 1"]) == 10


@pytest.mark.parametrize(
    "options", [{"cv": 4}, {"cv": "loo"}, {"cv": 5, "n_average": 2}]
)
def test_dropped_trials_get_a_decision_that_no_own_label_touched(options):
    epochs = short((30, 10, 5), 8)
    options = options | {
        "estimator": "lda",
        "conditions": ["a", "b"],
        "n_repeats": 2,
        "random_state": 0,
    }
    result = erp.decode_sliding(epochs, keep_trials=True, **options)
    assert_array_equal(result.epoch_index, np.flatnonzero(labels(epochs) < 2))
    assert_array_equal(result.confusion.sum(axis=2), [[30, 10]] * 3)
    assert np.trace(result.confusion[1]) >= 30
    assert result.decision.all()
    plain = erp.decode_sliding(epochs, **options)
    assert_array_equal(plain.scores, result.scores)
    assert not hasattr(plain, "decision")
    # Many features fit any training trial, so a leak would show on noise.
    noise = make_epochs((90, 30), 0)
    options |= {"mode": "spatiotemporal", "window": 0.75}
    decision = erp.decode_sliding(noise, keep_trials=True, **options).decision[:, 0]
    assert np.corrcoef(decision, labels(noise))[0, 1] < 0.3


def test_decisions_across_conditions_belong_to_the_test_trials():
    test = short((9, 9), 3, seed=1)
    result = erp.decode_sliding(short(effect=3), test_epochs=test, keep_trials=True)
    assert_array_equal(result.decision[:, 1] > 0, labels(test))
    assert_array_equal(result.to_epochs().events, test.events)


def oriented(seed=0):
    rng, epochs = np.random.default_rng(seed), short((60, 60), 0, seed)
    angle, data = rng.normal(0, 35, 120) % 180, epochs.get_data()
    data[:, :2, 1] += (
        8e-6 * np.c_[np.cos(angle * np.pi / 90), np.sin(angle * np.pi / 90)]
    )
    return with_data(epochs, data), angle


@pytest.mark.parametrize("estimator", ["svm", "ridge", Ridge()])
def test_a_circular_target(estimator):
    epochs, angle = oriented()
    options = {"estimator": estimator, "cv": KFold(4), "keep_trials": True}
    result = erp.decode_sliding(epochs, angle, period=180, **options)
    assert result.chance == 0
    assert result.scores[1] > 0.9 > 0.15 > abs(result.scores[[0, 2]]).max()
    assert np.median(abs((result.decision[:, 1] - angle + 90) % 180 - 90)) < 5
    assert set(result.patterns.data[:, 1].argsort()[-2:]) == {0, 1}
    radians = erp.decode_sliding(
        epochs, np.radians(angle - 180 * (angle > 90)), period=np.pi, **options
    )
    assert_allclose(radians.scores, result.scores, atol=1e-6)
    if estimator != "svm":
        model = make_pipeline(StandardScaler(), Ridge())
        circle = np.c_[np.cos(angle * np.pi / 90), np.sin(angle * np.pi / 90)]
        x, y = cross_val_predict(model, epochs.get_data()[..., 1], circle, cv=4).T
        assert_allclose(result.decision[:, 1], np.arctan2(y, x) * 90 / np.pi % 180)


def test_circular_targets_refuse_what_cannot_be_meant():
    epochs, angle = oriented()
    for options, message in [
        ({"estimator": "lda"}, "regression"),
        ({"scoring": "r2"}, "leave scoring out"),
    ]:
        with pytest.raises(ValueError, match=message):
            erp.decode_sliding(epochs, angle, period=180, **options)
    with pytest.warns(RuntimeWarning, match="degrees or radians"):
        erp.decode_sliding(epochs, np.radians(angle), period=180, estimator="ridge")


@pytest.mark.parametrize("counts", [(45, 15), (40, 25, 20)])
def test_unstratified_folds_weigh_the_classes_as_scikit_learn_does(counts):
    epochs = short(counts)
    X, y = epochs.get_data()[..., 1], labels(epochs)
    model = make_pipeline(
        StandardScaler(),
        SVC(kernel="linear", class_weight="balanced", tol=1e-6, break_ties=True),
    )
    expected = np.mean(
        [
            balanced_accuracy_score(
                y[test], model.fit(X[train], y[train]).predict(X[test])
            )
            for train, test in KFold(3, shuffle=True, random_state=0).split(X)
        ]
    )
    for estimator in ("svm", SVC(kernel="linear", tol=1e-6, break_ties=True)):
        options = {"stratify": False, "cv": 3, "n_repeats": 1, "random_state": 0}
        result = erp.decode_sliding(epochs, estimator=estimator, **options)
        assert result.scoring == "balanced_accuracy"
        assert result.scores[1] == pytest.approx(expected)


@pytest.mark.parametrize("estimator", ["lda", "ridge", LinearDiscriminantAnalysis()])
def test_unstratified_models_do_not_favour_the_common_class(estimator):
    result = erp.decode_sliding(
        short((900, 100), 0.5),
        estimator=estimator,
        stratify=False,
        n_repeats=1,
        keep_trials=True,
        random_state=0,
    )
    hits = result.confusion.mean(axis=0).diagonal() / [900, 100]
    assert abs(hits[0] - hits[1]) < 0.08 < hits.min() - 0.55


def test_permutations_of_all_repeats_at_once_equal_true_runs():
    from mne_erpdecode.core.labels import read_labels
    from mne_erpdecode.resampling.design import Design
    from mne_erpdecode.resampling.permutations import Permutations

    epochs, shared = (
        short((25, 15)),
        {"cv": 5, "n_repeats": 3, "stratify": False, "balance": True},
    )
    result = erp.decode_sliding(
        epochs, estimator="lda", n_permutations=3, random_state=4, **shared
    )
    design = Design(read_labels(epochs), seed=4, **shared)
    (repeats,) = Permutations.of(design, 3).repeats(np.arange(3))
    for y, null in zip(repeats[0].y, result.null_scores):
        again = erp.decode_sliding(epochs, y, estimator="lda", random_state=4, **shared)
        assert_allclose(again.scores, null)


def test_the_n400s_evidence_is_kept_beside_its_metadata(recordings):
    epochs = mne.read_epochs(recordings / "n400-epo.fif")
    result = erp.decode_sliding(
        epochs, estimator="lda", window=0.2, step=0.1, keep_trials=True, random_state=0
    )
    evidence = result.to_epochs()
    assert list(evidence.metadata) == list(epochs.metadata)
    first, last = (
        evidence[name].get_data()[:, 0, result.scores.argmax()]
        for name in result.classes
    )
    assert last.mean() > first.mean()
