"""The options that all decoders share give what they give in decode_sliding."""

import mne
import numpy as np
import pytest
from entry_points import trials
from helpers import DECODERS, assert_holds_level, labels, make_epochs, with_data
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import RidgeClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mne_erpdecode as erp

WHOLE = [name for name in DECODERS if not name.startswith("sliding")]


@pytest.mark.parametrize("confounds", [None, "rt"])
@pytest.mark.parametrize(
    ("name", "y", "counts"),
    [(name, None, (16,) * k) for name in ("lda", "svm", "ridge") for k in (2, 3)]
    + [("ridge", "target", (16, 16)), ("svr", "target", (16, 16))],
)
def test_a_named_estimator_is_that_of_one_whole_window(name, y, counts, confounds):
    epochs = trials(counts=counts).crop(0, 0.3)
    epochs.metadata = epochs.metadata.assign(target=epochs.get_data()[:, 0, 9])
    options = {"estimator": name, "cv": 3, "n_repeats": 2, "confounds": confounds}
    options |= {"n_permutations": 5, "random_state": 0}
    whole = erp.decode(epochs, y, **options)
    sliding = erp.decode_sliding(
        epochs,
        y,
        mode="spatiotemporal",
        window=len(epochs.times) / epochs.info["sfreq"],
        scoring=whole.scoring,
        keep_trials=True,
        **options,
    )
    assert whole.scoring == ("fisher_z" if y else "roc_auc")
    assert_allclose(whole.score, sliding.scores[0], atol=1e-6)
    assert_allclose(whole.null_scores, sliding.null_scores[:, 0], atol=1e-6)
    assert_allclose(whole.decision, sliding.decision[:, 0], atol=1e-4)


def test_the_named_ridge_is_that_of_scikit_learn_and_finds_the_pattern():
    epochs, cv = make_epochs((40, 40), effect=1.0), StratifiedKFold(4)
    X, y = epochs.get_data().reshape(80, -1), labels(epochs)
    model = make_pipeline(StandardScaler(), RidgeClassifier())
    expected = [
        roc_auc_score(y[test], model.fit(X[train], y[train]).decision_function(X[test]))
        for train, test in cv.split(X, y)
    ]
    result = erp.decode(epochs, estimator="ridge", cv=cv)
    assert_allclose(result.fold_scores, expected)
    difference = epochs["b"].average().data - epochs["a"].average().data
    assert_allclose(result.pattern.data, difference, atol=0.05 * difference.max())


@pytest.mark.parametrize("name", WHOLE)
def test_repeats_draw_new_folds(name):
    epochs = make_epochs(effect=0.3)
    once, thrice = (DECODERS[name](epochs, n_repeats=n) for n in (1, 3))
    assert_allclose(thrice.fold_scores[:3], once.fold_scores)
    assert len(thrice.fold_scores) == 9 and len(thrice.decision) == len(epochs)
    assert thrice.score == pytest.approx(thrice.fold_scores.mean())
    assert not np.allclose(thrice.decision, once.decision)
    assert "repeated 3 times" in thrice.methods_text()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The labels change slowly")  # by chance
def test_repeats_hold_the_level():
    options = {"estimator": "lda", "n_repeats": 3, "cv": 3, "n_permutations": 19}
    results = [
        erp.decode(
            make_epochs((14, 9), 0, seed, n_times=16), random_state=seed, **options
        )
        for seed in range(100)
    ]
    assert_holds_level([result.p_value for result in results], 0.2)
    assert np.mean([r.score for r in results]) == pytest.approx(0.5, abs=0.03)


def test_alpha_decides_what_is_significant():
    options = {"estimator": "lda", "n_permutations": 9, "random_state": 0}
    with pytest.warns(erp.exceptions.ValidityWarning, match="alpha = 0.05"):
        assert not erp.decode(make_epochs(), **options).mask
    assert erp.decode(make_epochs(), alpha=0.1, **options).mask


def _rhythm(seed, channel):
    epochs = make_epochs(effect=0, seed=seed, n_times=192)
    data = epochs.get_data()
    data[labels(epochs) == 1, channel] *= 2
    return with_data(epochs, data)


def test_power_is_tested_on_other_epochs_filtered_alike():
    options = {
        "bands": [(8, 30)],
        "window": 0.5,
        "step": 0.5,
        "tmin": 0,
        "keep_trials": True,
    }
    train, same, other = _rhythm(0, 0), _rhythm(1, 0), _rhythm(1, 5)
    found = erp.decode_power(train, test_epochs=same, **options)
    assert found.scores.min() > 0.95
    assert erp.decode_power(train, test_epochs=other, **options).scores.max() < 0.75
    both = mne.concatenate_epochs([train, same])
    split = [(np.arange(40), np.arange(40, 80))]
    assert_allclose(
        found.decision, erp.decode_power(both, cv=split, **options).decision, atol=1e-4
    )


def test_a_spectrum_is_decoded_at_each_frequency():
    epochs = trials(effect=3).crop(0.3, None)
    spectrum, y = epochs.compute_psd("welch", n_fft=16), labels(epochs)
    cv, options = StratifiedKFold(3), {"estimator": "ridge", "scoring": "roc_auc"}
    result = erp.decode_sliding(spectrum, cv=cv, n_repeats=1, **options)
    assert_array_equal(result.freqs, spectrum.freqs)
    assert result.freqs[result.scores.argmax()] == 12
    model = make_pipeline(StandardScaler(), RidgeClassifier())
    expected = [
        cross_val_score(model, X.T, y, cv=cv, scoring="roc_auc").mean()
        for X in spectrum.get_data().T
    ]
    assert_allclose(result.scores, expected)
    assert list(result.to_data_frame())[:2] == ["freq", "score"]
    assert result.plot(show=False).axes[0].get_xlabel() == "Frequency (Hz)"
    with pytest.raises(ValueError, match="complex"):
        erp.decode_sliding(epochs.compute_psd(output="complex"))


def test_more_edges_give_the_bands_between_them():
    bands = {"alpha": [8, 10, 12], "beta": (14, 30)}
    result = erp.decode_power(_rhythm(0, 0), bands=bands, window=1, step=1)
    assert result.bands == {
        "alpha 8-10 Hz": (8, 10),
        "alpha 10-12 Hz": (10, 12),
        "beta": (14, 30),
    }


@pytest.mark.parametrize(
    ("function", "options", "advice"),
    [
        (
            erp.decode_power,
            {"bands": [(8, 13)], "window": 0.5, "step": 0.5},
            {"regression": True},
        ),
        (
            erp.decode,
            {"estimator": "lda"},
            {"estimator": "ridge", "scoring": "fisher_z"},
        ),
    ],
)
def test_the_advice_on_a_measurement_works(function, options, advice):
    with pytest.raises(ValueError, match="continuous") as refusal:
        function(trials(), "rt", **options)
    assert all(f"{k}={value!r}" in str(refusal.value) for k, value in advice.items())
    assert function(trials(), "rt", **options | advice).scoring == "fisher_z"


def test_an_rdm_of_one_window_is_a_model():
    epochs = trials(counts=(12,) * 4)
    model = erp.compute_rdm(
        epochs, window=1.25, conditions=list("dcba"), random_state=0
    )
    rdm = erp.compute_rdm(epochs, window=1.25, conditions=list("abcd"), random_state=0)
    assert rdm.compare({"m": model}, method="pearson")["m"].scores[0] > 0.9
    with pytest.raises(TypeError, match="square array"):
        rdm.compare({"m": erp.compute_rdm(epochs, step=0.5)})


def test_repeats_of_the_same_folds_add_no_evidence():
    options = {"groups": "run", "compare_average": True}
    once = DECODERS["microstates"](trials(), **options)
    with pytest.warns(erp.exceptions.UnusedArgumentWarning, match="n_repeats"):
        often = DECODERS["microstates"](trials(), n_repeats=4, **options)
    assert often.comparison == pytest.approx(once.comparison)


def test_the_evidence_decides_between_tied_votes():
    result = erp.decode(
        make_epochs(effect=0), estimator="lda", n_repeats=2, random_state=0
    )
    assert_array_equal(result.y_pred == "b", result.decision > 0)


@pytest.mark.parametrize(
    ("bands", "limits"),
    [
        ((8, 10, 12), [(8, 10), (10, 12)]),
        ((4, 8, 13, 30), [(4, 8), (13, 30)]),
        ([[(4, 8), (13, 30)]], [(4, 8), (13, 30)]),
    ],
)
def test_other_ways_to_list_bands(bands, limits):
    result = erp.decode_power(_rhythm(0, 0), bands=bands, window=1, step=1)
    assert list(result.bands.values()) == limits
