from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax
from sklearn import metrics

from mne_erpdecode.core.labels import Labels
from mne_erpdecode.core.runner import Prediction
from mne_erpdecode.resampling.scores import Scorer, circular_score, roc_auc


@given(st.lists(st.tuples(st.booleans(), st.integers(-3, 3)), max_size=30))
def test_auc_with_ties_equals_scikit_learn(rows):
    positive, decision = np.array([(False, 0), (True, 1), *rows]).T
    expected = metrics.roc_auc_score(positive, decision)
    assert roc_auc(positive == 1, decision * 1.0) == pytest.approx(expected)


@given(st.integers(0, 999), st.integers(2, 4))
def test_named_scores_equal_scikit_learn(seed, n_classes):
    rng = np.random.default_rng(seed)
    y = np.r_[np.arange(n_classes), rng.integers(n_classes, size=30)]
    scores = rng.standard_normal((len(y), n_classes))
    prediction = Prediction.from_log_scores(np.arange(len(y)), scores)
    proba, predicted = softmax(scores, axis=1), scores.argmax(axis=1)
    expected = {
        "accuracy": metrics.accuracy_score(y, predicted),
        "balanced_accuracy": metrics.balanced_accuracy_score(y, predicted),
        "roc_auc": metrics.roc_auc_score(
            y, proba[:, 1] if n_classes == 2 else proba, multi_class="ovr"
        ),
        "neg_log_loss": -metrics.log_loss(y, proba),
    }
    if n_classes == 2:
        expected["peirce"] = predicted[y == 1].mean() - predicted[y == 0].mean()
        expected["f1"] = metrics.f1_score(y, predicted)
        expected["average_precision"] = metrics.average_precision_score(y, proba[:, 1])
        expected["fisher_z"] = np.arctanh(np.corrcoef(y, prediction.decision)[0, 1])
    labels = Labels(y, list("zyxw"[:n_classes]), np.arange(len(y)))
    for name, value in expected.items():
        assert Scorer(name, labels)(y, prediction) == pytest.approx(value), name


def _hits(model, X, y):
    return metrics.recall_score(y, model.predict(X))


@pytest.mark.parametrize(
    "classes", [[1, 2], [1, 0], [True, False], [128, 3], ["z", "a"]]
)
def test_the_last_class_is_positive_for_every_scorer(classes):
    rng = np.random.default_rng(0)
    y = (np.arange(40) % 4 == 0).astype(int)
    decision = y + rng.standard_normal(40)
    prediction = Prediction(np.arange(40), (decision > 0).astype(int), decision)
    first, last = (metrics.recall_score(y, decision > 0, pos_label=k) for k in (0, 1))
    for scoring, expected in [
        ("recall", last),
        (_hits, last),
        (metrics.make_scorer(metrics.recall_score), last),
        (metrics.make_scorer(metrics.recall_score, pos_label=classes[0]), first),
        (lambda m, X, y: np.mean(m.predict(X)[y == classes[1]] == classes[1]), last),
        ("average_precision", metrics.average_precision_score(y, decision)),
    ]:
        if "lambda" in repr(scoring) and classes[1] == 0:
            continue  # naming the class 0 cannot be told from taking the code 0
        scorer = Scorer(scoring, Labels(y, classes, np.arange(40)))
        assert scorer(y, prediction) == pytest.approx(expected), scoring


@given(st.integers(0, 999))
def test_the_circular_score_is_zero_over_all_pairings_and_one_if_perfect(seed):
    rng = np.random.default_rng(seed)
    true, guess = np.exp(1j * rng.vonmises(0.5, 2, (2, 5)))
    orders = np.array(list(permutations(range(5))))
    assert circular_score(true, 3 * guess[orders]).mean() == pytest.approx(0, abs=1e-9)
    assert circular_score(true, 3 * true) == pytest.approx(1)
    even = np.exp(2j * np.pi * np.arange(5) / 5)
    assert circular_score(even, guess) == pytest.approx(
        np.cos(np.angle(guess / even)).mean()
    )
