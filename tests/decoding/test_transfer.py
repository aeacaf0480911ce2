import numpy as np
import pytest
from helpers import (
    DECODERS,
    assert_holds_level,
    labels,
    logistic,
    make_epochs,
    with_data,
)
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score

import mne_erpdecode as erp

WHOLE = [name for name in DECODERS if "sliding" not in name]


@pytest.mark.parametrize("name", WHOLE)
def test_test_epochs_are_predicted_by_a_model_of_all_the_others(name):
    train, test = make_epochs(effect=1.0), make_epochs((12, 18), 1.0, seed=1)
    reversed_ = test.copy().reorder_channels(test.ch_names[::-1])
    cv = "loo" if name == "wi" else 5
    result = DECODERS[name](train, test_epochs=reversed_, cv=cv, n_permutations=39)
    assert result.score == pytest.approx(roc_auc_score(labels(test), result.decision))
    assert result.null_scores.mean() == pytest.approx(0.5, abs=0.06)
    assert "separate set" in result.methods_text()
    if result.estimator is not None:
        assert_allclose(
            result.decision, result.estimator.decision_function(test), atol=1e-6
        )
    with pytest.raises(ValueError, match="in both epochs and test_epochs"):
        DECODERS[name](train, test_epochs=train[:20], cv=cv)


def people(effect=1.0, n=3, seed=0, **options):
    return {
        f"s{i}": make_epochs(effect=effect, seed=10 * seed + i, **options)
        for i in range(n)
    }


def across(recordings, **options):
    return erp.decode_across(
        recordings, **{"estimator": erp.KroneckerLDA(), "random_state": 0} | options
    )


def test_each_recording_is_predicted_as_a_new_one_would_be():
    recordings = people()
    result = across(recordings, tmin=0)
    two = across({k: recordings[k] for k in ("s0", "s1")}, tmin=0)
    new = two.estimator.decision_function(two.align(recordings["s2"]))
    assert_allclose(result.results["s2"].decision, new, atol=1e-6)
    assert result.score == pytest.approx(
        np.mean([r.score for r in result.results.values()])
    )
    assert list(result.to_data_frame()["recording"].unique()) == list(recordings)


@pytest.mark.parametrize(
    "estimator", [erp.KroneckerLDA(), logistic()], ids=["own", "other"]
)
def test_alignment_removes_a_recordings_gain_and_offset(estimator):
    recordings = people()
    changed = with_data(recordings["s1"], 1e6 * recordings["s1"].get_data() + 3)
    other = recordings | {"s1": changed.reorder_channels(changed.ch_names[::-1])}
    assert_allclose(
        across(other, estimator=estimator).decision,
        across(recordings, estimator=estimator).decision,
        atol=1e-4,
    )
    with pytest.warns(RuntimeWarning, match="another unit"):
        across(other, align=False)


@pytest.mark.slow
def test_the_overall_test_holds_its_level_and_the_plain_one_is_refused():
    results = [
        across(
            people(0, seed=s, counts=(8, 8), n_times=10),
            n_permutations=19,
            random_state=s,
        )
        for s in range(100)
    ]
    assert_holds_level([result.p_value for result in results], 0.2)
    with pytest.raises(ValueError, match="share their training data"):
        erp.group_statistics(results[0].results)


def test_classes_are_matched_by_name_whatever_their_event_codes():
    recordings = people()
    recoded = recordings["s1"].copy()
    recoded.events[:, 2], recoded.event_id = 3 - recoded.events[:, 2], {"b": 1, "a": 2}
    result = across(recordings | {"s1": recoded})
    assert_allclose(result.decision, across(recordings).decision)


def test_a_wrong_length_is_blamed_on_the_test_sets_argument():
    test = make_epochs(seed=1)
    for name in "test_y", "test_groups":
        with pytest.raises(ValueError, match=f"^{name} has 3 values"):
            erp.decode_wi(make_epochs(), test_epochs=test, **{name: [0, 1, 0]})


def test_recordings_that_do_not_match_are_named():
    recordings = people()
    with pytest.raises(ValueError, match="s0 and s9 hold the same trials"):
        across(recordings | {"s9": recordings["s0"]})
    with pytest.raises(ValueError, match="Recording s9.*same times"):
        across(recordings | {"s9": make_epochs(sfreq=100.0)})
    recordings["s1"].info["bads"] = ["Oz"]
    with pytest.warns(RuntimeWarning, match="Oz"):
        assert across(recordings).info["nchan"] == 7
