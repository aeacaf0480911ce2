"""The scikit-learn contract."""

import pickle

import numpy as np
import pytest
from helpers import ESTIMATORS, labels, make_epochs
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline


@pytest.fixture(params=ESTIMATORS)
def model(request):
    return clone(ESTIMATORS[request.param])


@pytest.mark.parametrize("counts", [(15, 15), (30, 30, 30)])
def test_outputs_agree_and_survive_pickling(model, counts):
    epochs, new = make_epochs(counts), make_epochs(counts, seed=1)
    with pytest.raises(NotFittedError):
        model.predict(epochs)
    model = pickle.loads(pickle.dumps(model.fit(epochs)))
    proba, decision = model.predict_proba(new), model.decision_function(new)
    assert_allclose(proba.sum(axis=1), 1)
    assert_array_equal(model.predict(new), model.classes_[proba.argmax(axis=1)])
    assert_array_equal(
        proba.argmax(1), decision > 0 if decision.ndim == 1 else decision.argmax(1)
    )
    assert model.score(new, model.classes_[labels(new)]) > 0.8


def test_epochs_lists_and_arrays_give_one_result(model):
    epochs = make_epochs((9, 9), 0.4)
    y, options = labels(epochs), {"cv": 3, "scoring": "roc_auc", "error_score": "raise"}
    expected = cross_val_score(model, epochs, y, **options)
    model.set_params(info=epochs.info)
    assert_allclose(cross_val_score(model, epochs.get_data(), y, **options), expected)
    search = GridSearchCV(make_pipeline(model), {}, **options).fit(epochs.get_data(), y)
    assert search.best_score_ == pytest.approx(expected.mean())


def test_a_trial_is_predicted_alike_alone_and_with_others(model):
    data, y = make_epochs().get_data(), labels(make_epochs())
    model.fit(data[:30], y[:30])
    alone = [model.decision_function(trial[None])[0] for trial in data[30:]]
    assert_allclose(alone, model.decision_function(data[30:]), rtol=1e-4, atol=1e-3)


def test_new_epochs_must_match(model):
    epochs = make_epochs()
    expected = model.fit(epochs).decision_function(epochs)
    shuffled = epochs.copy().reorder_channels(epochs.ch_names[::-1])
    assert_allclose(model.decision_function(shuffled), expected)
    for other, message in [
        (epochs.copy().drop_channels("Cz"), "Cz"),
        (epochs.copy().resample(64), "rate"),
        (epochs.copy().shift_time(0.1), "window"),
        (np.zeros((2, 8, 5)), "96 samples"),
        (np.zeros((8, 96)), "newaxis"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.predict(other)
