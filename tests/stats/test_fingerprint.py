"""An ERSP keeps its known bias through selecting and rounding, but not arithmetic."""

import json
import pickle
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pytest
from entry_points import trials
from helpers import assert_holds_level
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mne_erpdecode as erp
from mne_erpdecode.core.fingerprint import verdict_of
from mne_erpdecode.core.maps import to_tfr
from mne_erpdecode.core.meaning import (
    Meaning,
    add_fingerprint,
    attach_meaning,
    read_record,
)
from mne_erpdecode.exceptions import ValidityWarning
from mne_erpdecode.results.from_mne import map_from_mne
from mne_erpdecode.results.maps import quantity_of, values_of, without_bias

# These tests read the means of a handful of subjects.
pytestmark = pytest.mark.filterwarnings("ignore:With . subjects, .* gives no p-value")

#: Shapes whose values get 16, 4 and 2 bits, and how many values prove a match.
SMALL, MEDIUM, LARGE = (4, 5, 50), (32, 40, 200), (64, 50, 200)
ENOUGH = {SMALL: 1, MEDIUM: 4, LARGE: 8}
ROUNDINGS = [
    lambda data: data,
    lambda data: np.nextafter(data, np.inf),
    lambda data: data.astype(np.float32),
    lambda data: data * 1.0000001,
    lambda data: data.round(6),
]


def declared(data, offset):
    n_channels, n_freqs, n_times = data.shape
    info = mne.create_info(n_channels, 100.0, "eeg")
    tfr = to_tfr(data, info, np.arange(n_times) / 100, np.arange(n_freqs) + 4, "")
    return attach_meaning(tfr, Meaning("ERSP (dB)"), offset=offset)


def verdict(record):
    return verdict_of(record.place.false_match_chance)


def offsets(shape):
    return np.random.default_rng(0).uniform(-1, 0, shape[:2]).round(4)


@cache
def _random_map(shape, seed):
    return declared(np.random.default_rng(seed).normal(size=shape), offsets(shape))


def random_map(shape=SMALL, seed=1):
    return _random_map(shape, seed).copy()


def test_declaring_leaves_the_values_alone():
    data = np.random.default_rng(0).normal(size=SMALL)
    assert_array_equal(declared(data, offsets(SMALL)).data, data)


@settings(max_examples=100)
@given(st.data(), st.sampled_from(list(ENOUGH)), st.sampled_from(ROUNDINGS))
def test_any_selection_keeps_its_bias_and_no_difference_gets_one(data, shape, rounded):
    def span(n):
        first = data.draw(st.integers(0, n - 1))
        return first, min(first + data.draw(st.just(0) | st.integers(0, n)), n - 1)

    rows = st.lists(st.integers(0, shape[0] - 1), min_size=1, max_size=4, unique=True)
    channels, (low, high), (start, stop) = data.draw(rows), *map(span, shape[1:])
    decim = data.draw(st.integers(1, min(3, stop - start + 1)))

    def select(tfr):
        tfr.pick(channels).crop(start / 100, stop / 100, low + 4, high + 4)
        tfr.decimate(decim, verbose="error")
        tfr.data = rounded(tfr.data)
        return tfr

    part, other = select(random_map(shape)), select(random_map(shape, 2))
    measure = map_from_mne(part)
    expected = offsets(shape)[channels, low : high + 1, None]
    assert_array_equal(
        values_of(measure, "bias"), np.broadcast_to(expected, part.data.shape)
    )
    assert bool(quantity_of(measure).doubts) == (part.data.size < ENOUGH[shape])
    difference = quantity_of(map_from_mne(part - other))
    assert difference.null_value is None or difference.doubts


def test_subjects_cropped_to_one_value_are_checked_together():
    shape, rng = (1, 1000, 600), np.random.default_rng(0)  # two bits for each value
    maps = [
        declared(rng.normal(size=shape), offsets(shape)).crop(0.5, 0.5, 10, 10)
        for _ in range(8)
    ]
    expected = [tfr.data.item() for tfr in maps] - offsets(shape)[0, 6]
    assert_allclose(erp.group_statistics(maps).values.ravel(), expected)
    with pytest.warns(ValidityWarning, match="too few"):
        pair = erp.compare_groups(maps[:2], maps[2:4], paired=False)
    assert_allclose(pair.values.ravel(), expected[:4])
    halves = erp.compare_groups(maps[:4], maps[4:], paired=False)
    assert_allclose(halves.values.ravel(), expected)
    with (
        pytest.warns(ValidityWarning, match="Nothing confirms"),
        pytest.raises(ValueError, match="no-change level .* is unknown"),
    ):
        erp.group_statistics([a - b for a, b in zip(maps, maps[1:] + maps[:1])])


def test_a_renamed_channel_keeps_its_bias():
    tfr = random_map().pick([2, 0])
    mne.rename_channels(tfr.info, {"2": "Cz"})
    bias = values_of(map_from_mne(tfr), "bias")
    assert_array_equal(bias[..., 0], offsets(SMALL)[[2, 0]])


@pytest.mark.parametrize("blank", [0, 1])
def test_blanked_points_leave_the_others_their_bias(blank):
    tfr = random_map()
    tfr.data[:, :2, :10] = blank
    assert_array_equal(values_of(map_from_mne(tfr), "bias")[..., -1], offsets(SMALL))


def one_channel_replaced(a, b):
    a.data[-1] = b.data[-1]
    return a


def plus(constant):
    def change(a, b):
        a.data += constant
        return a

    return change


@pytest.mark.parametrize("shape", [SMALL, LARGE])
@pytest.mark.parametrize(
    "change",
    [
        lambda a, b: a - b,
        lambda a, b: a - a,
        lambda a, b: a - b * 1e-4,
        lambda a, b: mne.grand_average([a, b]),
        lambda a, b: a * -1,
        lambda a, b: a * 2,
        lambda a, b: a * 1.001,
        lambda a, b: a * 1e-9,
        one_channel_replaced,
        plus(1),
        plus(0.01),
    ],
)
def test_changed_values_are_noticed(change, shape):
    a, b = (random_map(shape, seed).pick([0, 1]).crop(0.2) for seed in (1, 2))
    record = read_record(change(a, b))
    assert verdict(record) == "changed"


def test_no_constant_is_taken_for_the_original():
    tfr = random_map(LARGE).pick([0]).crop(0, 0.1)
    for constant in np.linspace(0.1, 5, 50):
        tfr.data[:] = constant
        assert verdict(read_record(tfr)) != "unchanged"


def test_a_single_value_of_a_difference_is_not_taken_for_the_original():
    tfr = random_map().pick([0]).crop(0.2, 0.2, 5, 5)
    original, records = tfr.data, []
    for other in np.random.default_rng(0).normal(size=1000):
        tfr.data = original - other
        records.append(read_record(tfr))
    assert not any(verdict(record) == "unchanged" for record in records)
    assert sum(verdict(record) == "uncertain" for record in records) < 10


@pytest.mark.parametrize("shape", [SMALL, LARGE])
def test_saving_relabelling_and_rounding_keep_the_match(shape, tmp_path):
    part = random_map(shape).pick([3, 1]).crop(0.2, 0.4)
    part.save(tmp_path / "map-tfr.h5")
    renamed, missing, blank = part.copy(), part.copy(), part.copy()
    mne.rename_channels(renamed.info, {"3": "Cz", "1": "Pz"})
    rounded = random_map(shape)
    rounded.data = rounded.data.astype(np.float32)
    missing.data[0, 0], blank.data[0] = np.nan, 0
    for tfr in (
        mne.time_frequency.read_tfrs(tmp_path / "map-tfr.h5"),
        pickle.loads(pickle.dumps(part)),
        part.copy().shift_time(0.05),
        part.copy().shift_time(-0.333),
        renamed,
        missing,
        blank,
        rounded,
    ):
        assert verdict(read_record(tfr)) == "unchanged"


def test_the_record_is_small_beside_the_values():
    tfr = random_map(LARGE)
    assert len(tfr.info["description"]) < 0.07 * tfr.data.nbytes


def test_too_few_values_get_a_warning():
    maps = [random_map(LARGE, seed).pick([0]).crop(0, 0, 4, 5) for seed in (1, 2, 3)]
    options = {"correction": None, "average": True, "picks": ["0"], "fmax": 5}
    with pytest.warns(ValidityWarning, match="too few.*Pass uncropped maps"):
        warned = erp.group_statistics(maps, **options)
    values = np.array([tfr.data.mean() for tfr in maps])
    whole = [random_map(LARGE, seed) for seed in (1, 2, 3)]
    advised = erp.group_statistics(whole, tmax=0, **options)
    bias = offsets(LARGE)[0, :2].mean()
    assert_allclose(advised.statistic, stats.ttest_1samp(values, bias).statistic)
    assert_allclose(warned.statistic, advised.statistic)
    with pytest.warns(ValidityWarning, match="too few"):
        told = erp.group_statistics(maps, against=0, **options)
    assert_allclose(told.statistic, stats.ttest_1samp(values, bias).statistic)


def noise_ersp(seed, mode, n_trials=4, n_channels=2):
    data = np.random.default_rng(seed).normal(size=(n_trials, n_channels, 192))
    epochs = mne.EpochsArray(data, mne.create_info(n_channels, 64.0, "eeg"), tmin=-1)
    return erp.compute_ersp(epochs, [10, 20], mode=mode, decim=8)


@pytest.mark.filterwarnings("ignore:These values are skewed")
@pytest.mark.parametrize("mode", ["zscore", "ratio", "db"])
def test_rounding_changes_no_group_test(mode):
    maps = [noise_ersp(seed, mode, 12).crop(0.3, 1) for seed in range(6)]
    exact, groups = [tfr.data for tfr in maps], []
    for rounded in ROUNDINGS[:4]:
        for tfr, data in zip(maps, exact):
            tfr.data = rounded(data)
        groups.append(erp.group_statistics(maps, correction=None, random_state=0))
        assert_allclose(groups[-1].statistic, groups[0].statistic, atol=1e-5)
        assert_allclose(groups[-1].p_values, groups[0].p_values, atol=1e-5)


def test_cropped_and_rounded_db_holds_its_level():
    """Each channel and frequency stands for a study of 12 subjects."""
    maps = [noise_ersp(seed, "db", 3, 200).crop(0.3, 1.5) for seed in range(12)]
    for tfr in maps:
        tfr.data = tfr.data.astype(np.float32)
    unbiased = [values_of(without_bias(map_from_mne(tfr))).mean(axis=2) for tfr in maps]
    assert_holds_level(stats.ttest_1samp(unbiased, 0).pvalue.ravel(), 0.1)
    biased = [tfr.data.mean(axis=2) for tfr in maps]
    assert (stats.ttest_1samp(biased, 0).pvalue < 0.1).mean() > 0.15


def old_map(name):
    return erp.read_result(Path(__file__).parents[1] / "data" / name / "ersp.h5").ersp


@pytest.mark.parametrize("name", ["format2", "format3"])
@pytest.mark.parametrize("shift", [-0.25, 0.013])
def test_maps_of_earlier_result_files_can_be_shifted(name, shift):
    before, after = (map_from_mne(old_map(name).shift_time(s)) for s in (0, shift))
    assert not quantity_of(after).doubts and not before["tested"].all()
    assert_array_equal(after["tested"], before["tested"])
    assert_array_equal(values_of(without_bias(after)), values_of(without_bias(before)))


@pytest.mark.parametrize("name", ["format2", "format3"])
def test_maps_with_the_mark_of_earlier_releases(name):
    whole = old_map(name)
    stated = json.loads(whole.info["description"].partition("map: ")[2])
    del stated["fingerprint"], stated["changed"]  # as in a -tfr.h5 file of that time
    whole.info["description"] = f"mne-erpdecode map: {json.dumps(stated)}"
    assert "before release 0.4" in quantity_of(map_from_mne(whole)).doubts[0]
    part = whole.copy().crop(0.2).pick([2, 0])
    expected = [stated["offset"][channel] for channel in part.ch_names]
    assert_array_equal(values_of(map_from_mne(part), "bias")[..., 0], expected)
    difference = map_from_mne(part - part * 0.3)
    assert quantity_of(difference).null_value == 0 and "bias" not in difference
    for tfr in whole, part:
        tfr.data = tfr.data.astype(np.float32)
    assert "bias" in map_from_mne(whole)
    rounded = quantity_of(map_from_mne(part))
    assert rounded.null_value == 0 and "stays in the test" in rounded.doubts[-1]


def test_without_a_mark_the_bias_comes_from_the_baseline():
    tfr = noise_ersp(0, "db")
    baseline = read_record(tfr).baseline
    add_fingerprint(tfr)
    expected = tfr.data.mean(axis=2, where=baseline)
    assert_allclose(values_of(map_from_mne(tfr), "bias")[..., 0], expected, rtol=1e-12)


@cache
def _subjects(kind):
    if kind != "ppc":
        return [noise_ersp(seed, kind, 12) for seed in range(8)]
    info, rng = mne.create_info(2, 64.0, "eeg"), np.random.default_rng(0)
    epochs = [
        mne.EpochsArray(x, info, tmin=-1) for x in rng.normal(size=(8, 12, 2, 192))
    ]
    return [erp.itc_significance(one, [10, 20], decim=8).ppc for one in epochs]


CHANGES = {
    "none": lambda tfr, other: tfr,
    "cropped": lambda tfr, other: tfr.crop(-0.5),
    "no baseline": lambda tfr, other: tfr.crop(0.3),
    "averaged": lambda tfr, other: mne.grand_average([tfr, other]),
}


@pytest.mark.filterwarnings("ignore:These values are skewed", "ignore:Dividing by a")
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("kind", ["db", "zscore", "ratio", "ppc"])
@settings(max_examples=4, derandomize=True, deadline=None)
@given(shift=st.sampled_from([-1.5, 0.125]) | st.floats(-3, 3))
def test_shifting_the_times_changes_no_group_test(kind, change, shift):
    subjects = _subjects(kind)
    maps = [CHANGES[change](tfr.copy(), subjects[-1]) for tfr in subjects[:6]]
    before = erp.group_statistics(maps, correction=None)
    after = erp.group_statistics([m.shift_time(shift) for m in maps], correction=None)
    assert not before.tested.all()
    assert_array_equal(after.tested, before.tested)
    assert_allclose(after.values, before.values)


@pytest.mark.parametrize("decim", [1, 2])
@pytest.mark.parametrize("shift", [0.01, -0.25, 0.125, 0.5])  # a sample is 0.125 s
@pytest.mark.parametrize("weight", [-1, 1])
def test_a_shift_that_cannot_be_undone_gets_a_warning(weight, shift, decim):
    ersps = [noise_ersp(seed, "db", n_channels=16) for seed in range(8)]
    maps = [(a + b * weight).crop(-0.75, 1) for a, b in zip(ersps[:4], ersps[4:])]
    maps = [tfr.decimate(decim, verbose="error") for tfr in maps]
    erp.group_statistics(maps, correction=None)  # quiet, as they have not moved
    with pytest.warns(ValidityWarning, match="moved in time.*uncropped"):
        erp.group_statistics([m.shift_time(shift) for m in maps], correction=None)


@pytest.mark.filterwarnings("ignore:These values are skewed", "ignore:Dividing by a")
@pytest.mark.parametrize("mode", ["zscore", "ratio"])
def test_a_bias_that_cannot_be_removed_gets_a_warning(mode):
    subjects = [noise_ersp(seed, mode, 12, n_channels=8) for seed in range(8)]
    means = [mne.grand_average(subjects[i : i + 2]) for i in range(0, 8, 2)]
    cropped = [tfr.copy().crop(0.3) for tfr in means]
    with pytest.warns(ValidityWarning, match="stays in the test"):
        erp.group_statistics(cropped, correction=None)
    with pytest.warns(ValidityWarning, match="stays in the test"):
        erp.compare_groups(cropped[:2], cropped[2:], paired=False, correction=None)
    erp.group_statistics(means, tmin=0.3, correction=None)  # the advice is quiet


@pytest.mark.filterwarnings("ignore:These values are skewed", "ignore:Dividing by a")
@pytest.mark.parametrize("is_ours", [True, False])
@pytest.mark.parametrize(
    "mode", ["mean", "ratio", "logratio", "percent", "zscore", "zlogratio"]
)
def test_the_baseline_of_mne_is_found_after_a_shift(mode, is_ours):
    maps = [tfr.copy() for tfr in _subjects("ratio")[:5]]
    if not is_ours:
        maps = [to_tfr(m.data * 1e-20, m.info, m.times, m.freqs, "") for m in maps]
        for tfr in maps:
            tfr.info["description"] = None
    first = [m.copy().apply_baseline((-0.7, -0.2), mode).shift_time(0.8) for m in maps]
    last = [m.copy().shift_time(0.8).apply_baseline((0.1, 0.6), mode) for m in maps]
    never = [m.apply_baseline((-0.7, -0.2), mode) for m in maps]
    expected = erp.group_statistics(never, correction=None).values
    for shifted in first, last:
        assert_allclose(erp.group_statistics(shifted, correction=None).values, expected)


def test_a_baseline_of_mne_that_cannot_be_found_gets_a_warning():
    maps = [
        m.copy().apply_baseline((-0.7, -0.2), "logratio") for m in _subjects("ratio")
    ]
    means = [mne.grand_average(maps[i : i + 2]) for i in range(0, 8, 2)]
    erp.group_statistics(means, correction=None)
    with pytest.warns(ValidityWarning, match="wrong baseline"):
        erp.group_statistics([m.shift_time(-0.25) for m in means], correction=None)


@pytest.mark.parametrize("shift", [0.023, -0.2])
@pytest.mark.parametrize(("n_subjects", "fmax"), [(3, 10), (8, 5)])
def test_a_few_shifted_values_are_checked_together(n_subjects, fmax, shift):
    wholes = (random_map(LARGE, seed) for seed in range(1, n_subjects + 1))
    maps = [tfr.pick([0]).crop(0.5, 0.5, 4, fmax) for tfr in wholes]
    expected = erp.group_statistics(maps, correction=None).values
    shifted = erp.group_statistics([m.shift_time(shift) for m in maps], correction=None)
    assert_array_equal(shifted.values, expected)


def test_a_difference_of_results_keeps_the_warnings_of_its_maps():
    def changed(seed):
        result = erp.ersp_significance(trials(seed), [10, 20], mode="zscore", decim=4)
        result.ersp = (result.ersp * 0.5).crop(0.1)
        return result

    with pytest.warns(RuntimeWarning) as caught:
        differences = [changed(i) - changed(i + 3) for i in range(3)]
        erp.group_statistics(differences, correction=None)
    assert any("stays in the test" in str(warning.message) for warning in caught)


def test_subjects_together_show_a_shift_of_one_fine_sample():
    info, rng = mne.create_info(8, 128.0, "eeg"), np.random.default_rng(0)
    ersps = [
        erp.compute_ersp(mne.EpochsArray(x, info, tmin=-1), [6, 8], decim=1)
        for x in rng.normal(size=(24, 6, 8, 384))
    ]
    maps = [(a - b).crop(-0.5, 1) for a, b in zip(ersps[:12], ersps[12:])]
    erp.group_statistics(maps, correction=None)
    assert all(read_record(m.shift_time(1 / 128)).place.fit > 0.8 for m in maps)
    with pytest.warns(ValidityWarning, match="moved in time"):
        erp.group_statistics(maps, correction=None)
