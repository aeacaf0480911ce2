"""Maps keep their meaning in a shared FIF file, and ``nave`` tells their noise."""

import re
from functools import cache
from itertools import permutations

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import ANALYSES, logistic, make_epochs
from numpy.testing import assert_allclose, assert_array_equal

import mne_erpdecode as erp
from mne_erpdecode.exceptions import ValidityWarning
from mne_erpdecode.results.from_mne import map_from_mne
from mne_erpdecode.results.maps import quantity_of

# These tests read the means of a handful of subjects.
pytestmark = pytest.mark.filterwarnings("ignore:With . subjects, .* gives no p-value")


@cache
def maps():
    two, three = make_epochs((15, 15)), make_epochs((15, 15, 15))
    options = {"window": None, "step": None, "scoring": "accuracy"}
    a, b = (ANALYSES["sliding, searchlight"](e, **options) for e in (two, three))
    wi = ANALYSES["wi"](two)
    return {
        "pattern": a.patterns,
        "weights": a.weights,
        "accuracy": a.score_map,
        "accuracy of three": b.score_map,
        "pattern of three": b.patterns,
        "selection": wi.selection_rate,
        "information": wi.information,
        "beta": erp.regress(two, "condition", n_permutations=0)["condition"].beta,
        "erp": two.average(),
    }


SAME_RESULT = {
    "accuracy": ("accuracy", "pattern", "weights"),
    "accuracy of three": ("accuracy of three", "pattern of three"),
}


def meaning(evoked):
    found = quantity_of(map_from_mne(evoked))
    level = None if found.null_value is None else round(found.null_value, 5)
    return level, found.in_sensor_units, found.is_score, found.is_signed, found.doubts


def through_one_file(evokeds, folder):
    mne.write_evokeds(folder / "maps-ave.fif", evokeds, overwrite=True)
    return mne.read_evokeds(folder / "maps-ave.fif")


def test_each_map_of_a_file_keeps_its_unit_and_level(tmp_path):
    for names in permutations(maps(), 2):
        written = [maps()[name] for name in names]
        for name, after in zip(names, through_one_file(written, tmp_path)):
            before = maps()[name]
            assert_allclose(after.data, before.data, rtol=1e-6)
            for read in after, mne.combine_evoked([after, after], "equal"):
                if names[0] in SAME_RESULT.get(name, names):
                    assert meaning(read) == meaning(before), names
                else:  # nothing in the file gives the number of classes
                    assert meaning(read)[-1], names


@pytest.mark.parametrize("first", ["score_map", "patterns"])
def test_similar_chance_levels_are_not_taken_for_each_other(first, tmp_path):
    options = {"window": None, "step": None, "scoring": "accuracy"}
    four, three = (
        ANALYSES["sliding, searchlight"](make_epochs((12,) * k, effect=0), **options)
        for k in (4, 3)
    )
    read = through_one_file([getattr(four, first), three.score_map], tmp_path)[1]
    assert meaning(read)[-1] and meaning(read.crop(0.1))[-1]
    read = through_one_file([getattr(four, first), four.score_map], tmp_path)[1]
    assert meaning(read) == meaning(read.copy().crop(0.1)) == meaning(four.score_map)
    (tmp_path / "maps-ave.fif").unlink()
    assert not meaning(read.crop(0.1))[-1] and meaning(read.pick([0]))[-1]


def test_scores_are_found_by_their_name_and_can_state_their_chance_level(tmp_path):
    scores = maps()["accuracy of three"]
    through_one_file([maps()["erp"], scores], tmp_path)
    read = mne.read_evokeds(tmp_path / "maps-ave.fif", condition="Accuracy")
    assert "'Accuracy (chance 0.5)'" in meaning(read)[-1][0]
    read.comment = "Accuracy (chance 0.333333)"
    assert meaning(read) == meaning(scores)


def test_a_renamed_map_gets_a_warning_whose_advice_works(tmp_path):
    scores = maps()["accuracy"].copy()
    scores.comment = "task 1"
    assert not meaning(scores)[-1]
    read = through_one_file([maps()["weights"], scores], tmp_path)[1]
    subjects = [read.copy() for _ in range(3)]
    for i, subject in enumerate(subjects):
        subject.data = np.roll(subject.data, i)
    with pytest.warns(ValidityWarning, match="only its first map"):
        erp.group_statistics(subjects, correction=None)
    read.comment = "Accuracy (chance 0.5)"
    assert meaning(read) == meaning(scores)
    alone = through_one_file([scores], tmp_path)[0].crop(0.1)
    assert meaning(alone) == meaning(scores)


def test_a_second_map_that_is_saved_alone_does_not_pass_for_the_first(tmp_path):
    both = [maps()["accuracy"], maps()["accuracy of three"]]
    second = through_one_file(both, tmp_path)[1]
    assert meaning(through_one_file([second], tmp_path)[0])[-1]


@pytest.mark.parametrize(
    "change", [lambda e: e.crop(0.1, 0.2), lambda e: e.pick(e.ch_names[:0:-1])]
)
def test_scores_keep_their_level_if_cropped_or_picked_before_saving(change, tmp_path):
    scores = maps()["accuracy of three"]
    (read,) = through_one_file([change(scores.copy())], tmp_path)
    assert meaning(read) == meaning(scores)


def test_a_grand_average_of_files_with_one_map_needs_no_warning(tmp_path):
    options = {"window": None, "step": None, "scoring": "accuracy"}
    subjects = []
    for seed in range(2):
        epochs = make_epochs((12,) * 3, seed=seed)
        result = ANALYSES["sliding, searchlight"](epochs, **options)
        result.score_map.save(tmp_path / f"{seed}-ave.fif")
        subjects += mne.read_evokeds(tmp_path / f"{seed}-ave.fif")
    assert meaning(mne.grand_average(subjects)) == meaning(result.score_map)


@pytest.mark.parametrize("comment", ["Accuracy", "Accuracy - faces", "task 1"])
def test_a_renamed_map_in_its_own_file_keeps_its_level(comment, tmp_path):
    scores = maps()["accuracy of three"].copy()
    scores.comment = comment
    assert meaning(through_one_file([scores], tmp_path)[0]) == meaning(scores)


def test_renamed_scores_behind_an_erp_are_doubted(tmp_path):
    scores = maps()["accuracy"].copy()
    scores.comment = "task 1"
    assert meaning(through_one_file([maps()["erp"], scores], tmp_path)[1])[-1]


def test_no_projector_can_change_scores():
    epochs = make_epochs().set_eeg_reference(projection=True).apply_proj()
    result = ANALYSES["sliding, searchlight"](epochs)
    assert result.patterns.info["projs"] and not result.score_map.info["projs"]


def test_maps_without_a_unit_are_not_taken_for_volts():
    result = ANALYSES["microstates"](make_epochs())
    days = {day: make_epochs(seed=i) for i, day in enumerate("ab")}
    kronecker, lda = (
        erp.decode_across(days, estimator=e) for e in (erp.KroneckerLDA(), "lda")
    )
    unitless = result.reconstructed["a"], result.templates["a"], lda.pattern
    for evoked in *unitless, kronecker.estimator.patterns_:
        assert not quantity_of(map_from_mne(evoked)).in_sensor_units


def test_nave_is_that_of_the_same_sum_in_mne():
    epochs = make_epochs((60, 15, 30))
    means = [epochs[name].average() for name in "abc"]
    two, difference = epochs[["a", "b"]], mne.combine_evoked(means[:2], [-1, 1]).nave
    order = {"conditions": ["b", "a"], "random_state": 0}
    lmm = erp.decode_lmm(two, **order)
    assert {name: m.nave for name, m in lmm.patterns.items()} == {"a": 60, "b": 15}
    assert ANALYSES["microstates"](two, **order).reconstructed["b"].nave == 15
    contrasts = [
        erp.KroneckerLDA().fit(two).patterns_,
        erp.decode(two, estimator=logistic(), **order).pattern,
        erp.decode(two, estimator="lda", **order).pattern,
        erp.regress(two, "condition", n_permutations=0)["condition"].beta,
        ANALYSES["compare_ersp"](two).ersp,
    ]
    assert [m.nave for m in contrasts] == [round(difference)] * len(contrasts)
    model = erp.decode(epochs, estimator=erp.KroneckerLDA(), conditions=["c", "a", "b"])
    expected = mne.combine_evoked(means, [-0.5, -0.5, 1]).nave
    assert model.estimator.patterns_["c"].nave == round(expected)


def test_nave_gives_the_noise_of_a_slope():
    epochs = make_epochs((50, 50), effect=0)
    rng = np.random.default_rng(0)
    x = rng.normal(0, 3, 100)
    epochs.metadata = pd.DataFrame({"x": x, "z": x + rng.normal(0, 2, 100)})
    beta = erp.regress(epochs, "x + z", n_permutations=0)["x"].beta
    assert beta.data.std() * np.sqrt(beta.nave) == pytest.approx(1e-6, rel=0.1)


def test_a_group_result_as_an_evoked(tmp_path):
    evokeds = [make_epochs(seed=seed)["b"].average() for seed in range(6)]
    group = erp.group_statistics(evokeds, correction="fdr")
    found, expected = group.to_evoked(), mne.grand_average(evokeds)
    assert_allclose(found.data, expected.data)
    assert_allclose(found.times, expected.times)
    assert (found.nave, found.ch_names) == (expected.nave, expected.ch_names)
    assert_array_equal(group.to_evoked("mask").data, group.mask)
    assert not quantity_of(map_from_mne(group.to_evoked("statistic"))).in_sensor_units
    with pytest.raises(ValueError, match="to_evoked"):
        group.to_tfr()
    with pytest.raises(ValueError, match="'sem'"):
        group.to_evoked("values")
    a, b = (
        [
            ANALYSES["sliding"](make_epochs(seed=i + j), estimator="lda")
            for i in range(3)
        ]
        for j in (0, 3)
    )
    comparison = erp.compare_groups(a, b, paired=False, correction=None)
    (read,) = through_one_file([comparison.to_evoked()], tmp_path)
    assert_allclose(read.data[0], comparison.mean, atol=1e-7)
    assert meaning(read)[0] == 0


def test_a_baseline_in_a_groups_untested_edge_warns_and_the_remedy_works():
    epochs = [make_epochs(seed=i, n_times=256, tmin=-0.75) for i in range(3)]
    ersps = [erp.compute_ersp(one, freqs=[8.0, 12.0, 20.0]) for one in epochs]
    group = erp.group_statistics(ersps, correction=None)
    with pytest.warns(ValidityWarning, match="3 of 3 frequencies are now NaN") as said:
        assert np.isnan(group.to_tfr().apply_baseline((None, 0)).data).all()
    start = float(re.search(r"within (\S+) to", str(said[0].message))[1])
    baseline = (group.times >= start) & (group.times <= 0)
    expected = group.mean - group.mean[..., baseline].mean(axis=-1, keepdims=True)
    assert np.isfinite(expected[:, group.tested.all(axis=0)]).all()
    assert_allclose(group.to_tfr().apply_baseline((start, 0)).data, expected)


def test_a_group_result_as_a_tfr_goes_back_in(tmp_path):
    def group(start):
        ersps = [erp.compute_ersp(make_epochs(seed=start + i)) for i in range(3)]
        return erp.group_statistics(ersps, correction=None)

    groups = [group(start) for start in (0, 3, 6)]
    assert not groups[0].tested.all()
    assert_array_equal(groups[0].to_tfr().data, groups[0].mean)
    overall = erp.group_statistics([g.to_tfr() for g in groups], correction=None)
    assert_allclose(overall.mean, np.mean([g.mean for g in groups], axis=0))
    tfr = groups[0].to_tfr()
    (figure,) = tfr.plot([0], show=False)
    assert figure.axes[-1].get_ylim()[1] == np.nanmax(abs(groups[0].mean[0]))
    shown = tfr.copy().crop(fmin=tfr.freqs[1])
    assert tfr.plot([0], fmin=shown.freqs[0], mask=shown.data[0] > 0, show=False)
    plain = groups[0].to_tfr("p_corrected")
    assert_allclose(mne.grand_average([tfr, plain]).data, (tfr.data + plain.data) / 2)
    tfr.save(tmp_path / "group-tfr.h5")
    read = mne.time_frequency.read_tfrs(tmp_path / "group-tfr.h5")
    assert_array_equal(read.data, groups[0].mean)
