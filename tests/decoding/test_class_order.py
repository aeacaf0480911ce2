"""A result's estimator has sorted classes; its maps follow the conditions."""

import numpy as np
import pytest
from helpers import make_epochs
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.metrics import get_scorer

import mne_erpdecode as erp


@pytest.mark.parametrize("conditions", [["b", "a"], ["b", "c", "a"]])
@pytest.mark.parametrize("name", ["kronecker", "lmm", "wi", "peaks"])
def test_the_estimator_equals_one_fitted_on_the_names(name, conditions):
    counts = (14, 20, 17)[: len(conditions)]
    epochs, new = (make_epochs(counts, 1.0, seed) for seed in (0, 1))
    priors = [0.5, 0.1, 0.4][: len(conditions)]
    model = {
        "kronecker": erp.KroneckerLDA(priors=priors),
        "lmm": erp.LMMClassifier(priors=priors),
        "wi": erp.WIClassifier(variance="class"),
        "peaks": erp.PeakClassifier(),
    }[name]
    fitted = erp.decode(
        epochs, estimator=model, conditions=conditions, cv=2, random_state=0
    ).estimator
    plain = clone(fitted).fit(epochs)
    assert fitted.classes_.tolist() == sorted(conditions)
    assert_allclose(fitted.predict_proba(new), plain.predict_proba(new), atol=1e-6)
    if hasattr(fitted, "priors_"):
        assert_allclose(fitted.priors_, plain.priors_)
        assert fitted.priors_[1] == fitted.priors_.max()
    names = np.array(list("abc"))[new.events[:, 2] - 1]
    assert get_scorer("roc_auc_ovr")(fitted, new, names) > 0.8


@pytest.mark.parametrize(
    "model", [erp.KroneckerLDA(), erp.LMMClassifier(filter_share=0.95)]
)
def test_maps_are_the_last_condition_minus_the_rest(model):
    epochs = make_epochs((20, 20, 20))  # b has a wave on Fz, and c one on Cz

    def fitted(*conditions):
        options = {"conditions": conditions, "cv": 2, "random_state": 0}
        return erp.decode(epochs, estimator=model, **options).estimator

    def peak(evoked):
        channel, _, value = evoked.get_peak(return_amplitude=True)
        return channel, np.sign(value)

    assert peak(fitted("a", "b")._contrast_map()) == ("Fz", 1)
    assert peak(fitted("b", "a")._contrast_map()) == ("Fz", -1)
    three = fitted("c", "a", "b")
    assert peak(three._contrast_map()) == ("Fz", 1)
    maps = three.patterns_ if hasattr(three, "patterns_") else three.get_patterns()
    assert [peak(maps[k]) for k in "bc"] == [("Fz", 1), ("Cz", 1)]


def test_the_lmm_result_follows_the_conditions():
    epochs = erp.simulation.simulate_lmm((30, 20), noise_sd=3, random_state=0)
    forward, backward = (
        erp.decode_lmm(epochs, conditions=order, cv=2, random_state=0)
        for order in (["correct", "error"], ["error", "correct"])
    )
    assert list(backward.patterns) == ["error", "correct"]
    assert_allclose(backward.patterns["error"].data, forward.patterns["error"].data)
    assert_allclose(backward.estimator.amplitudes(epochs), forward.amplitudes, 1e-5)
    curves = [
        sorted(np.ptp(line.get_ydata()) for line in r.plot(show=False).axes[0].lines)
        for r in (forward, backward)
    ]
    assert_allclose(*curves, rtol=1e-5)
