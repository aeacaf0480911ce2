"""Maps are tested against their true no-change level, whatever MNE did to them."""

from functools import cache
from itertools import product

import mne
import numpy as np
import pytest
from group_subjects import INFO, evokeds
from helpers import ANALYSES, assert_holds_level, make_epochs
from numpy.testing import assert_allclose

import mne_erpdecode as erp
from mne_erpdecode.core.maps import PATTERN_RMS, SELECTION, to_evoked
from mne_erpdecode.core.meaning import Meaning
from mne_erpdecode.results.from_mne import map_from_mne
from mne_erpdecode.results.maps import axes_of, quantity_of, values_of

# These tests read the means of a handful of subjects.
pytestmark = pytest.mark.filterwarnings("ignore:With . subjects, .* gives no p-value")


def noise(seed, n_trials=10, n_channels=2):
    data = np.random.default_rng(seed).normal(size=(n_trials, n_channels, 192))
    return mne.EpochsArray(data, mne.create_info(n_channels, 64.0, "eeg"), tmin=-1)


@cache
def _ersp(mode, seed, **options):
    return erp.compute_ersp(noise(seed), [10, 20], mode=mode, **options)


def ersp(mode, seed=0, **options):
    return _ersp(mode, seed, **options).copy()


def reopened(tfr, folder):
    tfr.save(folder / "map-tfr.h5", overwrite=True)
    return mne.time_frequency.read_tfrs(folder / "map-tfr.h5")


@pytest.mark.parametrize("tmin", [None, 0.3])
@pytest.mark.parametrize(
    ("change", "level"),
    [
        (lambda a, b: a, 1),
        (lambda a, b: a - b, 0),
        (lambda a, b: a - a, 0),
        (lambda a, b: mne.time_frequency.combine_tfr([a, b], [1, -1]), 0),
        (lambda a, b: mne.grand_average([a, b]), 1),
        (lambda a, b: mne.grand_average([a - b, a - b]), 0),
        (lambda a, b: a.apply_baseline((None, 0), "mean"), 0),
        (lambda a, b: a.apply_baseline((None, 0), "ratio"), 1),
        (lambda a, b: a + b, None),
        (lambda a, b: a * 100, None),
    ],
)
def test_levels_of_ratios(change, level, tmin, tmp_path):
    tfr = change(ersp("ratio"), ersp("ratio", 1)).crop(tmin)
    assert quantity_of(map_from_mne(tfr)).null_value == level
    assert quantity_of(map_from_mne(reopened(tfr, tmp_path))).null_value == level


def test_an_unknown_level_is_asked_for():
    sums = [ersp("ratio", s) + ersp("ratio", s + 1) for s in range(6)]
    with pytest.raises(ValueError, match="neither around 1.*against="):
        erp.group_statistics(sums)
    assert not erp.group_statistics(sums, against=2).mask.any()
    with pytest.raises(ValueError, match="Subject 1 has the no-change level 0"):
        erp.group_statistics([ersp("ratio"), ersp("ratio") - ersp("ratio", 1)])


def power(seed, n_channels=2):
    tfr = noise(seed, 5, n_channels).compute_tfr(
        "morlet", [20], n_cycles=4, average=True
    )
    return tfr.crop(-0.7, 1.6)


@pytest.mark.parametrize("mode", ["mean", "ratio", "logratio", "percent", "zscore"])
def test_levels_after_apply_baseline(mode):
    measure = map_from_mne(power(0).apply_baseline((None, -0.1), mode))
    assert quantity_of(measure).null_value == (mode == "ratio")
    before = axes_of(measure)["time"] <= -0.1
    centred = (values_of(measure) - values_of(measure, "bias"))[..., before].mean(
        axis=-1
    )
    assert_allclose(centred, quantity_of(measure).null_value, atol=1e-9)
    cropped = power(0, 20).apply_baseline((None, -0.1), mode).crop(0)
    assert quantity_of(map_from_mne(cropped)).null_value == (
        None if mode == "logratio" else quantity_of(measure).null_value
    )


def test_raw_power_has_no_level():
    with pytest.raises(ValueError, match="not corrected for a baseline"):
        erp.group_statistics([power(0), power(1)])
    differences = [power(s) - power(s + 9) for s in range(2)]
    assert (
        erp.group_statistics(differences, correction=None)._quantity_fields[
            "null_value"
        ]
        == 0
    )


def unbiased(tfr):
    measure = map_from_mne(tfr)
    return values_of(measure) - values_of(measure, "bias")


@pytest.mark.filterwarnings("ignore:The subjects .* have the same values")
def test_the_bias_in_db_is_known_after_selecting_and_arithmetic(tmp_path):
    whole, other = ersp("db"), ersp("db", 1)
    expected, late = unbiased(whole), whole.times >= 0.5
    assert np.nanmin(np.abs(expected - whole.data)) > 1e-3
    part = reopened(ersp("db").crop(0.5, fmin=15).pick([1]), tmp_path)
    assert_allclose(unbiased(part), expected[1:, 1:, late], atol=1e-4)
    assert_allclose(unbiased(ersp("db", tmin=0.5)), expected[..., late], atol=1e-4)
    assert_allclose(unbiased(whole - other), expected - unbiased(other), atol=2e-4)
    mean = mne.grand_average([whole, other])
    assert_allclose(unbiased(mean), (expected + unbiased(other)) / 2, atol=2e-4)
    tested = erp.ersp_significance(noise(0), [10, 20], mode="db")._get_map()
    assert_allclose(values_of(tested) - values_of(tested, "bias"), expected, atol=1e-4)
    cropped = [(whole - other).crop(0.5)] * 2
    with pytest.raises(ValueError, match="still hold their baseline"):
        erp.group_statistics(cropped)
    with pytest.warns(RuntimeWarning, match="bias alone"):
        erp.compare_groups(cropped, cropped, paired=False, correction=None)


@pytest.mark.filterwarnings("ignore:These values are skewed")
@pytest.mark.slow
def test_db_holds_its_level_with_few_and_unequal_trials():
    """Channels stand for subjects, and frequencies for independent studies."""
    few, many = (
        erp.compute_ersp(noise(n, n, 600), [6, 12, 18, 24], mode="db", tmin=0.3)
        for n in (3, 20)
    )

    class Row:
        def __init__(self, measure, channel, freq):
            self.map = measure.isel(channel=channel, freq=freq, drop=True)

        def _get_map(self, measure):
            return self.map

    measures, p = (map_from_mne(few), map_from_mne(many)), []
    options = {"average": True, "n_permutations": 99, "random_state": 0}
    for start, freq in product(range(0, 600, 24), range(4)):
        a, b = ([Row(m, start + i, freq) for i in range(24)] for m in measures)
        tests = (
            erp.group_statistics(a, **options),
            erp.compare_groups(a, b, paired=False, **options),
        )
        p.append([test.p_corrected.min() for test in tests])
    for own in np.transpose(p):
        assert_holds_level(own, 0.2)


@pytest.mark.parametrize("mode", ["zscore", "ratio", "db"])
def test_the_ends_of_a_normalised_epoch_are_no_effect(mode):
    """They are raised whatever the number of trials, so many trials show it best."""
    tfr = erp.compute_ersp(noise(0, 300, 40), [6, 12, 18, 24], mode=mode)
    measure = map_from_mne(tfr)
    for values, biased in (
        (tfr.data, True),
        (values_of(measure) - values_of(measure, "bias"), False),
    ):
        means = values.mean(axis=(0, 1)) - quantity_of(measure).null_value
        assert (np.abs(means).max() > 0.3 * tfr.data.std()) == biased


def test_trials_corrected_by_their_own_baseline_are_refused():
    maps = [ersp("zscore", seed, single_trial="baseline") for seed in range(2)]
    with pytest.raises(ValueError, match="single_trial='full'"):
        erp.group_statistics(maps)


def test_edges_of_a_bare_ersp_are_not_tested():
    maps = [ersp("zscore", s, method="morlet", n_cycles=4) for s in range(8)]
    group = erp.group_statistics(maps, correction=None)
    assert (group.p_values[..., [0, -1]] == 1).all()
    assert (group.p_values[..., 20:-20] < 1).all()
    other = erp.group_statistics(maps, against=0.1, correction=None)
    assert (other.p_values[..., [0, -1]] == 1).all()


@pytest.mark.parametrize(
    ("meaning", "level"),
    [
        (Meaning("AUC", 0.5, signed=False, score=True), 0.5),
        (PATTERN_RMS, None),
        (SELECTION, pytest.approx(0.5, abs=0.05)),
    ],
)
def test_levels_of_evokeds(meaning, level, tmp_path):
    info = INFO.copy()
    info["description"] = "my notes"
    values = np.random.default_rng(0).uniform(0.3, 0.7, (2, 8, 20))
    a, b = (to_evoked(own, info, np.arange(20) / 128, meaning) for own in values)
    assert info["description"] == "my notes"
    mne.grand_average([a, b]).save(tmp_path / "map-ave.fif")
    measure = map_from_mne(mne.read_evokeds(tmp_path / "map-ave.fif", 0))
    assert (quantity_of(measure).label, quantity_of(measure).null_value) == (
        meaning.label,
        level,
    )
    assert (
        quantity_of(measure).is_signed,
        quantity_of(measure).info["description"],
    ) == (False, "my notes")
    for changed in mne.combine_evoked([a, b], [1, -1]), a.apply_baseline((0, 0.05)):
        measure = map_from_mne(changed)
        assert (quantity_of(measure).null_value, quantity_of(measure).is_signed) == (
            0,
            True,
        )


def test_a_comment_decides_nothing():
    evoked = evokeds(np.ones((1, 8, 3)))[0]
    evoked.comment = "ERSP (ratio to baseline)"
    assert quantity_of(map_from_mne(evoked)).null_value == 0
    tfr = ersp("ratio")
    tfr.comment = "condition A"
    assert quantity_of(map_from_mne(tfr)).null_value == 1


def test_unsigned_patterns_are_refused_but_can_be_compared():
    def results(counts):
        epochs = (make_epochs(counts, 0, seed, n_times=16) for seed in range(3))
        return [ANALYSES["sliding"](e, estimator="lda") for e in epochs]

    few, many = results((6, 6, 6)), results((12, 12, 12))
    with pytest.raises(ValueError, match="no sign.*compare_groups"):
        erp.group_statistics(few, measure="patterns")
    with pytest.warns(RuntimeWarning, match="equally many trials"):
        erp.compare_groups(few, many, paired=False, measure="patterns", correction=None)


def test_ratios_of_fewer_trials_than_subjects_get_a_warning():
    maps = [erp.compute_ersp(noise(seed, 5), [20], mode="ratio") for seed in range(6)]
    with pytest.warns(RuntimeWarning, match="more subjects than trials.*db"):
        erp.group_statistics(maps, n_permutations=19)
