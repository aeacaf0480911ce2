"""Group tests average just the named axes, and give a row for each subject."""

from functools import cache
from itertools import combinations

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import ANALYSES, N_NULL, NAMES, assert_holds_level, make_epochs
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mne_erpdecode as erp
from mne_erpdecode.core.maps import SELECTION, to_evoked
from mne_erpdecode.exceptions import ValidityWarning
from mne_erpdecode.results.from_mne import map_from_mne

# These tests read the means of a handful of subjects.
pytestmark = pytest.mark.filterwarnings("ignore:With . subjects, .* gives no p-value")

AXES = "channel", "freq", "time"
INFO = mne.create_info(NAMES[:3], 10.0, "eeg").set_montage("biosemi32")
VALUES = np.random.default_rng(0).standard_normal((6, 3, 4, 5))


def tfrs(values=VALUES):
    times, freqs = np.arange(5) / 10, np.array([4.0, 6, 12, 30])
    return [mne.time_frequency.AverageTFRArray(INFO, v, times, freqs) for v in values]


@cache
def ersps():
    options = {"method": "morlet", "n_cycles": 3, "mode": "db", "decim": 4}
    epochs = [
        make_epochs(seed=i, n_times=256, tmin=-1).pick(NAMES[:2]) for i in range(6)
    ]
    return [erp.compute_ersp(e, [6.0, 10, 24], **options) for e in epochs]


@pytest.mark.parametrize(
    "names", [names for n in (1, 2, 3) for names in combinations(AXES, n)]
)
def test_just_the_named_axes_are_averaged(names):
    average = names[0] if len(names) == 1 else names[::-1]
    group = erp.group_statistics(tfrs(), against=0, average=average, correction=None)
    means = VALUES.mean(tuple(1 + AXES.index(name) for name in names), keepdims=True)
    assert_allclose(group.values, means)
    assert_allclose(group.p_uncorrected, stats.ttest_1samp(means, 0).pvalue)
    text, figure = group.methods_text(), group.plot(show=False)
    titles = " ".join(panel.get_title() for panel in figure.axes)
    assert ("channels were averaged" in text) == ("channel" in names)
    assert ("Frequencies were averaged" in text) == ("freq" in names)
    assert ("Values were averaged" in text) == ("time" in names)
    assert ("4-30 Hz" in titles) == ("freq" in names)


def test_every_group_function_averages_a_band():
    a, b = tfrs(), tfrs(VALUES[::-1] ** 2)
    options = {"average": "freq", "fmin": 5, "fmax": 12, "correction": None}
    table = pd.DataFrame(
        {"subject": [*range(6)] * 2, "task": ["a"] * 6 + ["b"] * 6, "result": a + b}
    )
    found = [
        erp.compare_groups(a, b, paired=True, **options).values_a,
        erp.correlate_group(a, range(6), **options).values,
        erp.anova_group(table, **options)["task"].values[:, 0],
    ]
    for values in found:
        assert_allclose(values, VALUES[:, :, 1:3].mean(axis=2, keepdims=True))


def test_a_band_is_tested_only_where_all_of_it_has_values():
    whole = erp.group_statistics(ersps(), correction=None)
    band = erp.group_statistics(ersps(), average=["freq", "channel"], correction=None)
    assert (whole.tested.any(axis=1) != whole.tested.all(axis=1)).any()
    assert_allclose(band.values, whole.values.mean(axis=(1, 2), keepdims=True))
    assert_array_equal(band.tested[0, 0], whole.tested.all(axis=(0, 1)))
    late = erp.group_statistics(ersps(), average="freq", tmin=0, correction=None)
    last = late.times[late.tested[0, 0]][-1]
    assert last < late.times[-1] and f"to {round(last, 3):g} s" in late.methods_text()
    curve = band.plot(show=False).axes[0].lines[0]
    assert_allclose(curve.get_ydata(), band.mean[0, 0])


def test_frequencies_without_values_stay_out_of_a_band():
    with pytest.warns(erp.exceptions.ValidityWarning, match="less than one cycle"):
        maps = [erp.compute_ersp(make_epochs(seed=i), [2, 12, 20]) for i in range(6)]
    whole = erp.group_statistics(maps, correction=None)
    band = erp.group_statistics(maps, average="freq", correction=None)
    assert_allclose(band.values, whole.values[:, :, 1:].mean(axis=2, keepdims=True))
    assert "had no values" in band.methods_text()
    window = erp.group_statistics(maps, fmin=2, average=True, correction=None)
    assert "averaged from 12 Hz to 20 Hz" in window.methods_text()
    with pytest.raises(ValueError, match="window is too short"):
        whole.plot_topomap(0.1, fmin=1, fmax=3)
    assert band.to_data_frame()["band"][0] == "12-20 Hz"
    figure = whole.plot_topomap(0.1, fmin=2, fmax=20, show=False)
    assert "12 to 20 Hz" in figure.get_suptitle() + figure.axes[0].get_title()


def test_a_group_figure_takes_times_and_colour_limits():
    group = erp.group_statistics(ersps(), average="channel", correction=None)
    panel = group.plot(tmin=0, tmax=0.5, vlim=(-1, 2), show=False).axes[0]
    assert panel.get_xlim() == (0, 0.5)
    assert (-1, 2) in [mesh.get_clim() for mesh in panel.collections]
    with pytest.warns(erp.exceptions.UnusedArgumentWarning, match="vlim"):
        group.plot(picks=[0], vlim=(-1, 2), show=False)


def test_the_text_tells_of_the_bias_and_the_edges_only_if_they_were_removed():
    for average in False, True:
        text = erp.group_statistics(ersps(), average=average).methods_text()
        assert "bias" in text and "edges" in text
    inner = erp.group_statistics(ersps(), tmin=0, tmax=0.2, average=True)
    assert "edges" not in inner.methods_text()
    evokeds = [make_epochs(seed=i).average().apply_baseline() for i in range(5)]
    assert "bias" not in erp.group_statistics(evokeds, correction=None).methods_text()


@pytest.mark.parametrize(
    ("average", "message"), [("freq", "no freq"), ("band", "'time'")]
)
def test_an_axis_that_is_not_there_is_refused(average, message):
    evokeds = [make_epochs(seed=i).average() for i in range(3)]
    with pytest.raises(ValueError, match=message):
        erp.group_statistics(evokeds, average=average)


@given(st.integers(0, 5), st.integers(0, 2), st.integers(0, 4))
def test_each_row_holds_its_own_subjects_value(subject, channel, time):
    at = {"channel": NAMES[channel], "time": time / 10}
    a, b = VALUES[subject, channel, :2, time]

    def row(name, key, **others):
        table = tables()[name]
        wanted = pd.Series({"subject": key} | at | others)
        (found,) = table[(table[wanted.index] == wanted).all(axis=1)].itertuples()
        assert found.unit == "µV"
        return found

    key = f"s{subject}"
    assert row("one", key).value == pytest.approx(a)
    paired = row("paired", key)
    assert_allclose([paired.value, paired.value_a, paired.value_b], [b - a, a, b])
    assert row("unpaired", f"t{subject}", group="late").value == pytest.approx(b)
    assert row("correlation", key, covariate=subject**2).value == pytest.approx(a)
    cell = {"term": "age:time", "time_level": "late", "age": "xy"[subject % 2]}
    assert row("anova", key, **cell).value == pytest.approx(b)


@cache
def tables():
    a, b = (
        {f"s{i}": mne.EvokedArray(1e-6 * v[:, k], INFO) for i, v in enumerate(VALUES)}
        for k in (0, 1)
    )
    others = {f"t{key[1]}": b[key] for key in b}
    cells = [
        (key, "xy"[i % 2], name, evokeds[key])
        for i, key in enumerate(a)
        for name, evokeds in (("early", a), ("late", b))
    ]
    cells = pd.DataFrame(cells, columns=["subject", "age", "time", "result"])
    options = {"correction": None}
    results = {
        "one": erp.group_statistics(a, **options),
        "paired": erp.compare_groups(a, b, paired=True, **options),
        "unpaired": erp.compare_groups(
            a, others, paired=False, names=("early", "late"), **options
        ),
        "correlation": erp.correlate_group(
            a, {key: i**2 for i, key in enumerate(a)}, **options
        ),
        "anova": erp.anova_group(cells, **options),
    }
    return {name: r.to_data_frame(subjects=True) for name, r in results.items()}


def selection_rates(seed, effect):
    """Sparse rates, with an effect on the first channel in the middle of the epoch."""
    rates = 0.5 * (np.random.default_rng(seed).random((12, 3, 21)) < 0.1)
    rates[:, 0, 9:12] += effect
    return [to_evoked(rate, INFO, np.arange(21) / 10, SELECTION) for rate in rates]


ONE_CHANNEL = [
    {"picks": "Fz"},
    {"picks": ["Fz", "Cz"], "tmin": 0.9, "tmax": 1.1, "average": True},
    {"average": "channel"},
]


@pytest.mark.parametrize("options", ONE_CHANNEL)
def test_one_channels_selection_rate_is_compared_with_the_rest_of_the_map(options):
    group = erp.group_statistics(selection_rates(0, 1), random_state=0, **options)
    assert_allclose(group.times[group.mask[0]].mean(), 1, atol=0.11)
    with pytest.warns(ValidityWarning, match="leaves none"):
        whole = erp.group_statistics(selection_rates(0, 1), average=["channel", "time"])
    assert whole.p_corrected == 1


@pytest.mark.slow
@pytest.mark.parametrize("options", ONE_CHANNEL)
def test_the_test_of_one_channels_selection_rate_holds_its_level(options):
    options = options | {"n_permutations": 99, "correction": "max"}
    groups = [
        erp.group_statistics(selection_rates(i, 0), random_state=i, **options)
        for i in range(100)
    ]
    assert_holds_level([group.p_corrected.min() for group in groups], 0.2)


def test_one_channels_test_does_not_hang_on_the_seed_or_need_any_selection():
    rates = selection_rates(0, 0.1)
    groups = [erp.group_statistics(rates, picks="Fz", random_state=i) for i in range(3)]
    # At 10 Hz a coefficient spans two samples, so the last of the 21 is left out.
    values = groups[0].values[..., :20]
    others = np.mean([np.roll(values, k, axis=-1) for k in range(2, 20, 2)], axis=0)
    expected = stats.ttest_rel(values, others).statistic
    for group in groups:
        assert_allclose(group.statistic[..., :20], expected, atol=1e-9)
        assert_allclose(group.p_corrected, groups[0].p_corrected, atol=0.04)
    for rate in rates:
        rate.data[:, :3] = 0
    assert erp.group_statistics(rates, picks="Fz", tmax=0.2).p_corrected.min() == 1


def test_the_text_names_the_conditions_that_were_taken_from_comparisons():
    results = [ANALYSES["compare_ersp"](make_epochs(seed=i).pick("Fz")) for i in (0, 1)]
    for result in results:
        result.ersps = {"rest": result.ersps["a"], "task": result.ersps["b"]}
    one = erp.group_statistics(results, measure="task", correction=None)
    assert "the condition task" in one.methods_text()
    options = {"paired": True, "measure": ("rest", "task"), "correction": None}
    two = erp.compare_groups(results, results, **options)
    assert "task minus rest" in two.methods_text()
    assert "the condition" not in two.methods_text()


def test_picked_channels_with_the_same_effect_do_not_hide_each_other():
    info = mne.create_info(NAMES, 10.0, "eeg").set_montage("biosemi32")
    rates = 0.5 * (np.random.default_rng(0).random((12, 8, 21)) < 0.1)
    rates[:, :2, 9:12] += 1
    maps = [to_evoked(rate, info, np.arange(21) / 10, SELECTION) for rate in rates]
    group = erp.group_statistics(maps, picks=NAMES[:2], random_state=0)
    assert group.mask[:, 9:12].all()
    with pytest.warns(ValidityWarning, match="only be compared with other channels"):
        group = erp.group_statistics(maps, picks=NAMES[:2], average="time")
    means = rates.mean(axis=-1, keepdims=True)
    expected = stats.ttest_1samp(means[:, :2] - means[:, 2:].mean(1, keepdims=True), 0)
    assert_allclose(group.statistic, expected.statistic, atol=1e-9)


def test_a_mean_over_exactly_the_baseline_is_no_effect():
    options = {"single_trial": None, "baseline": (-0.6, -0.2), "window": 0.2}
    epochs = [make_epochs(seed=i, n_times=192, tmin=-1) for i in range(6)]
    maps = [erp.compute_ersp(e, [20], **options) for e in epochs]
    baseline = map_from_mne(maps[0])["bias"].values[0, 0] == 0
    tmin, tmax = maps[0].times[baseline][[0, -1]]
    group = erp.group_statistics(maps, tmin=tmin, tmax=tmax, average=True)
    assert not group.values.any()


@pytest.mark.slow
def test_rates_that_are_constant_within_wavelets_keep_the_level_of_a_channel_mean():
    info = mne.create_info(1, 128.0, "eeg")

    def p_value(seed):
        blocks = np.random.default_rng(seed).random((8, 1, 6))
        rates, times = blocks.repeat(16, axis=2), np.arange(96) / 128
        maps = [to_evoked(rate, info, times, SELECTION) for rate in rates]
        group = erp.group_statistics(maps, n_permutations=99, random_state=seed)
        return group.p_corrected.min()

    assert_holds_level([p_value(seed) for seed in range(N_NULL)])


@pytest.mark.parametrize("average", [False, "time", "channel", "freq"])
def test_the_text_tells_missing_frequencies_from_missing_edges(average):
    with pytest.warns(erp.exceptions.ValidityWarning, match="less than one cycle"):
        maps = [erp.compute_ersp(make_epochs(seed=i), [2, 12, 20]) for i in range(6)]
    for window in {}, {"tmin": 0.0, "tmax": 0.15}:
        group = erp.group_statistics(maps, average=average, correction=None, **window)
        assert "had no values" in group.methods_text()
        assert ("epoch's edges" in group.methods_text()) == (not window)


@pytest.mark.parametrize(
    "options",
    [
        {"correction": "fdr", "tail": 0},
        {"correction": "holm", "tail": -1},
        {"correction": None, "tail": 0, "test": "sign"},
        {"correction": None, "tail": 0, "test": "yuen"},
    ],
)
@pytest.mark.parametrize("picks", [{"picks": "Fz"}, {"average": "channel"}])
def test_rates_that_are_mostly_zero_are_not_found_too_low(options, picks):
    options = options | picks | {"random_state": 0}
    masks = [
        erp.group_statistics(selection_rates(i, 0), **options).mask for i in range(10)
    ]
    assert np.mean(masks) < (0.01 if options["correction"] else 0.06)


def test_a_mean_up_to_the_last_sample_can_be_too_low():
    rates = selection_rates(0, 0)
    for rate in rates:
        rate.data[:, :10] += 0.2
    group = erp.group_statistics(
        rates, average=["channel", "time"], tmin=1.0, tail=-1, random_state=0
    )
    assert group.mask.all()


@pytest.mark.parametrize(
    ("n_subjects", "n_permutations", "said"),
    [(2, 999, "With 2 subjects.* below 0.02,"), (12, 24, "below 0.08.* 0.015.* 133")],
)
def test_a_test_of_each_side_warns_once_of_its_smallest_p(
    n_subjects, n_permutations, said
):
    rates = selection_rates(0, 1)[:n_subjects]
    with pytest.warns(ValidityWarning, match=said) as heard:
        erp.group_statistics(
            rates, picks="Fz", tail=0, alpha=0.015, n_permutations=n_permutations
        )
    assert len(heard) == 1


def test_a_mean_over_time_stands_for_the_times_that_have_values():
    ersps = [erp.compute_ersp(make_epochs(seed=seed)) for seed in range(4)]
    whole = erp.group_statistics(ersps, correction=None)
    times = whole.times[whole.tested.any(axis=(0, 1)) & (whole.times >= 0)]
    assert times[-1] < whole.times[-1]
    mean = erp.group_statistics(ersps, tmin=0, average=True, correction=None)
    assert mean.times == pytest.approx(times.mean())
    title = f"{times[0]:.2f} to {times[-1]:.2f} s"
    assert any(title in panel.get_title() for panel in mean.plot_topomap().axes)


def test_the_mean_of_a_generalisation_matrix_gives_its_training_times():
    results = [
        ANALYSES["sliding"](make_epochs(seed=seed), estimator="lda", generalize=True)
        for seed in range(6)
    ]
    group = erp.group_statistics(
        results, against="chance", average=True, correction=None, alpha=0.99
    )
    ends = group.clusters.loc[0, ["train_tmin", "train_tmax"]].tolist()
    assert_allclose(ends, results[0].times[[0, -1]])


def with_one_frequent_channel(seed):
    """Rates without an effect, of which the first channel's are twice as frequent."""
    shares = np.array([0.2, 0.1, 0.1])[:, None]
    rates = 0.5 * (np.random.default_rng(seed).random((20, 3, 40)) < shares)
    return [to_evoked(rate, INFO, np.arange(40) / 10, SELECTION) for rate in rates]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"average": True, "tmax": 1},
        {"average": True, "tmax": 1, "correction": None},
    ],
)
def test_a_channel_that_noise_selects_more_often_has_no_effect(options):
    options = options | {"picks": "Fz", "random_state": 0}
    groups = [
        erp.group_statistics(with_one_frequent_channel(i), **options) for i in range(10)
    ]
    assert sum(group.mask.any() for group in groups) <= 2


def test_a_channels_mean_over_all_times_gets_a_warning_whose_advice_works():
    options = {"picks": "Fz", "average": True, "random_state": 0}
    real, shuffled = with_one_frequent_channel(0), with_one_frequent_channel(1)
    with pytest.warns(ValidityWarning, match="shuffled labels"):
        assert erp.group_statistics(real, **options).mask.all()
    assert not erp.compare_groups(shuffled, real, paired=True, **options).mask.any()


@pytest.mark.parametrize(
    ("last", "options"), [(None, {"average": True, "tmax": 1.9}), (0.4, {})]
)
def test_an_effect_that_leaves_no_other_times_is_still_found(last, options):
    rates = [rate.crop(tmax=last) for rate in selection_rates(0, 0)]
    for rate in rates:
        rate.data[0] += 0.5
    with pytest.warns(ValidityWarning, match="so few other times"):
        group = erp.group_statistics(rates, picks="Fz", random_state=0, **options)
    assert group.mask.all()


@pytest.mark.parametrize("correction", [None, "cluster"])
@pytest.mark.parametrize("tmax", [0.5, 1.0])
def test_the_uncorrected_p_values_of_low_rates_hold_their_level(correction, tmax):
    options = {"picks": "Fz", "tmin": 0.5, "tmax": tmax, "correction": correction}
    options |= {"tail": -1, "n_permutations": 99, "random_state": 0}
    groups = [erp.group_statistics(selection_rates(i, 0), **options) for i in range(30)]
    assert np.mean([group.p_uncorrected <= 0.05 for group in groups]) < 0.11


def test_a_picked_channel_is_drawn_against_the_level_that_was_tested():
    rates = with_one_frequent_channel(0)
    group = erp.group_statistics(rates, picks="Fz", tail=0, random_state=0)
    (line,) = (x for x in group.plot().axes[0].lines if x.get_label() == "no effect")
    assert_allclose(line.get_ydata(), np.mean([rate.data[0] for rate in rates]))
    with pytest.warns(ValidityWarning, match="Use tail=1"):
        group.bayes_factors()
