"""The advice of the ERSP and ITC functions, followed on a planted rhythm."""

import re
from functools import cache, partial

import mne
import numpy as np
import pytest
from advised import advised

import mne_erpdecode as erp
from mne_erpdecode.core import checks

pytestmark = pytest.mark.slow

significance = partial(erp.ersp_significance, random_state=0)
compare = partial(erp.compare_ersp, conditions=["a", "b"], random_state=0)
itc = partial(erp.itc_significance, random_state=0)
FEW_PERMUTATIONS = {"n_permutations": 199, "correction": "cluster"}


def trials(
    tmin=-1.0,
    tmax=1.0,
    n=40,
    freq=20,
    sfreq=100.0,
    only=None,
    seed=0,
    onset=0.2,
    size=2,
):
    """White noise, and a rhythm on Cz: in all trials, or ``only`` in those of b."""
    times = np.arange(round(tmin * sfreq), round(tmax * sfreq) + 1) / sfreq
    data = np.random.default_rng(seed).standard_normal((n, 2, len(times)))
    codes = 1 + np.arange(n) % 2
    has_rhythm = codes == 2 if only else codes > 0
    data[has_rhythm, 0] += size * np.sin(2 * np.pi * freq * times) * (times > onset)
    events = np.c_[np.arange(n) * 1000, 0 * codes, codes]
    info = mne.create_info(["Cz", "Pz"], sfreq, "eeg")
    return mne.EpochsArray(1e-6 * data, info, events, times[0], {"a": 1, "b": 2})


def power(epochs):
    return epochs.compute_tfr("morlet", np.arange(20.0, 45, 4), n_cycles=4)


def assert_found(result, freq=20):
    """The rhythm raises the map on Cz, and a test finds it there and not on Pz."""
    tfr = getattr(result, "ersp", getattr(result, "ppc", result))
    row = np.abs(tfr.freqs - freq).argmin()
    late = tfr.times > min(0.35, tfr.times[-1] / 2)
    assert abs(tfr.freqs[row] - freq) <= 1
    values = tfr.data[..., row, :][..., late].reshape(-1, tfr.info["nchan"], late.sum())
    on_cz, *on_pz = values.mean(axis=(0, 2))
    assert on_cz > max(on_pz, default=0) + 0.5
    if (mask := getattr(result, "mask", None)) is not None:
        assert mask[0, row, late].any() and mask[1:].sum() <= max(0.1 * mask.sum(), 1)


def advised_trials(message, **options):
    """Cut the epochs to just the lengths that a message asks for."""
    epoch, *baseline = map(float, re.findall(r"at least ([\d.]+) s", message.text))
    start = baseline[0] if baseline else 0.0
    return trials(-start, epoch - start, onset=0, **options)


@pytest.fixture
def limit_memory(monkeypatch):
    return lambda n_values: monkeypatch.setattr(checks, "MAX_BYTES", 8 * n_values)


# Frequencies and windows


@pytest.mark.parametrize("method", ["morlet", "stft"])
def test_a_window_together_with_cycles(method):
    with advised("Leave out window, or pass method='stft' and no n_cycles"):
        erp.compute_ersp(trials(), [20], method=method, window=0.3, n_cycles=5)
    assert_found(erp.compute_ersp(trials(), [20], method=method, n_cycles=5))
    assert_found(erp.compute_ersp(trials(), [20], method="stft", window=0.3))


def test_a_window_of_too_few_samples():
    with advised("Pass a longer window, in seconds"):
        erp.compute_ersp(trials(), [20], window=0.03)
    assert_found(erp.compute_ersp(trials(), [20], window=0.3))
    with advised("Use longer epochs, with a longer baseline"):
        erp.compute_ersp(trials(-0.05), [20])
    assert_found(erp.compute_ersp(trials(-0.5), [20]))


def test_cycles_without_frequencies():
    with advised("n_cycles is given per frequency, so pass freqs too"):
        erp.compute_ersp(trials(), n_cycles=[3, 5])
    assert_found(erp.compute_ersp(trials(), [10, 20], n_cycles=[3, 5]))


def test_frequencies_above_nyquist():
    with advised("Hz. Leave those out."):
        erp.compute_ersp(trials(), [20, 60])
    assert_found(erp.compute_ersp(trials(), [20]))


def test_data_that_end_below_the_default_frequencies():
    slow = trials(-4, 4, freq=1.5, sfreq=6.0)
    with advised("below the default frequencies. Name lower ones with freqs"):
        erp.compute_ersp(slow, n_cycles=2)
    assert_found(erp.compute_ersp(slow, [1.5], n_cycles=2), 1.5)


@pytest.mark.parametrize(
    ("analyse", "tmin", "tmax"),
    [
        (erp.compute_ersp, -0.32, 1),
        (partial(erp.compute_ersp, method="morlet"), -0.5, 1),
        (partial(erp.compute_ersp, method="morlet"), -0.2, 1),  # no frequency is left
        (itc, -0.2, 0.6),
        (itc, 0, 0.2),
    ],
)
def test_default_frequencies_without_theta(analyse, tmin, tmax):
    with advised("are left out, as ") as message:
        analyse(trials(tmin, tmax))
    with advised("use epochs of at least "):
        analyse(trials(tmin, tmax))
    result = analyse(advised_trials(message, freq=4))
    assert getattr(result, "ppc", result).freqs[0] == 4
    assert_found(result, 4)


def test_only_the_higher_frequencies_are_needed():
    with advised("If you need only the higher frequencies, name them with freqs"):
        erp.compute_ersp(trials(-0.5), method="morlet")
    assert_found(erp.compute_ersp(trials(-0.5), [20, 30], method="morlet"))
    assert_found(erp.compute_ersp(trials(-0.5, freq=4), method="morlet", n_cycles=1), 4)


def test_a_window_that_mixes_up_bands():
    with advised("To tell bands apart, ") as message:
        erp.compute_ersp(trials(-0.2), [20])
    assert "To accept this, set window=0.1." in message.text
    assert_found(erp.compute_ersp(trials(-0.2), [20], window=0.1))
    ersp = erp.compute_ersp(advised_trials(message), [12, 20, 28], mode="db")
    below, at, above = ersp.data[0, :, -1]
    assert at > max(below, above) + 5


def test_a_window_of_less_than_a_cycle():
    with advised("pass window=") as message:
        erp.compute_ersp(trials(), [1.5])
    window = float(re.search(r"window=([\d.]+)", message.text)[1])
    epochs = advised_trials(message, freq=1.5)
    assert_found(erp.compute_ersp(epochs, [1.5], window=window), 1.5)
    with advised("raise n_cycles to 1 and ") as message:
        erp.compute_ersp(trials(), [2], method="morlet", n_cycles=0.5)
    epochs = advised_trials(message, freq=2)
    assert_found(erp.compute_ersp(epochs, [2], method="morlet", n_cycles=1), 2)


def test_the_epochs_that_resolve_a_frequency_also_tell_bands_apart():
    with advised("The result has no values there. To start at ") as message:
        erp.compute_ersp(trials(-0.1), [12])
    assert np.isfinite(erp.compute_ersp(advised_trials(message), [12]).data).all()


def test_a_window_longer_than_the_epoch():
    short = trials(-0.2, 0.8, freq=10)
    with advised(" s. Use longer epochs, or ") as message:
        itc(short, [4, 10])
    assert message.text.endswith("higher freqs or a lower n_cycles.")
    assert_found(itc(trials(freq=10), [4, 10]), 10)
    assert_found(itc(short, [10]), 10)
    assert_found(itc(short, [4, 10], n_cycles=3), 10)
    with advised(" s. Use longer epochs, or ") as message:
        erp.compute_ersp(trials(), [20], window=500)
    assert message.text.endswith("a shorter window (in s).")
    assert_found(erp.compute_ersp(trials(), [20], window=0.5))


def test_too_few_samples_for_the_tapers():
    tapered = partial(erp.compute_ersp, trials(), [20], method="multitaper")
    with advised("Raise n_cycles or lower time_bandwidth"):
        tapered(n_cycles=2, time_bandwidth=9)
    assert_found(tapered(n_cycles=8, time_bandwidth=9))
    assert_found(tapered(n_cycles=2, time_bandwidth=2))


# Baselines and edges


@pytest.mark.parametrize(
    ("options", "remedy", "said"),
    [
        ({"method": "morlet"}, {"freqs": [20]}, "higher freqs"),
        ({"method": "morlet"}, {"n_cycles": 2}, "a lower n_cycles"),
        ({"window": 0.9}, {"window": 0.25}, "a shorter window"),
        ({"window": 0.9, "edges": "keep"}, {"window": 0.25}, "a shorter window"),
        ({"window": 0.25, "decim": 40}, {"decim": 4}, "A lower decim"),
    ],
)
def test_a_baseline_without_clean_samples(options, remedy, said):
    options = options | {"freqs": [8, 20]}
    with advised("Use a longer baseline") as message:
        erp.compute_ersp(trials(-0.4), **options)
    assert said in message.text
    assert_found(erp.compute_ersp(trials(-1.5), **options))
    assert_found(erp.compute_ersp(trials(-0.4), **options | remedy))


def test_epochs_without_a_baseline():
    late = trials().crop(0)
    with advised("which leaves no baseline. Cut them from earlier on"):
        erp.compute_ersp(late, [20])
    assert_found(erp.compute_ersp(trials(), [20]))
    assert_found(erp.compute_ersp(late, [20], baseline=(0, 0.2), window=0.15))
    assert_found(erp.compute_ersp(late, [20], baseline_epochs=trials().crop(tmax=0)))


def test_baseline_epochs_of_other_trials():
    late, early = trials().crop(0).drop([3, 7]), trials().crop(tmax=0)
    with advised("in the same order: drop the same from both"):
        significance(late, [20], baseline_epochs=early)
    assert_found(significance(late, [20], baseline_epochs=early.drop([3, 7])))


def test_each_trials_own_baseline():
    noise = trials().pick("Pz")
    with advised("single_trial='full' has no such bias"):
        biased = erp.compute_ersp(
            noise, mode="ratio", single_trial="baseline", tmin=0.3
        )
    ersp = erp.compute_ersp(noise, mode="ratio", single_trial="full", tmin=0.3)
    assert abs(ersp.data.mean() - 1) < 0.1 < biased.data.mean() - 1


def test_windows_that_overhang():
    options = {"freqs": [20], "method": "morlet"}
    with advised("Use edges='exclude', or longer epochs with tmin, tmax"):
        significance(trials(), edges="keep", **options)
    assert_found(significance(trials(), edges="exclude", **options))
    inside = {"tmin": -1, "tmax": 1, "baseline": (-1, 0)}
    assert_found(significance(trials(-1.5, 1.5), edges="keep", **inside, **options))


def test_phases_at_the_edges_only():
    with advised("All of these times lie at the epoch's edges. Choose others"):
        itc(trials(), [20], tmin=0.95)
    assert_found(itc(trials(), [20], tmin=0.5))


# Power that was computed by MNE


def test_power_that_holds_its_edges():
    with advised("Crop half the longest wavelet from both ends, or pass the Epochs"):
        significance(power(trials(n=200)))
    half = len(mne.time_frequency.morlet(100.0, 20.0, 4)) / 200
    assert_found(significance(power(trials(n=200)).crop(half - 1, 1 - half)))
    assert_found(significance(trials(n=200), [20, 30]))


def test_power_that_is_already_corrected():
    raw_power = power(trials()).crop(-0.8, 0.8)
    logarithm = raw_power.copy()
    logarithm.data = np.log(logarithm.data)
    for changed in raw_power.copy().apply_baseline((None, 0)), logarithm:
        with advised("compute it again, without apply_baseline or a logarithm"):
            erp.compute_ersp(changed)
    assert_found(erp.compute_ersp(raw_power))


def test_frequencies_that_the_power_lacks():
    given = power(trials()).crop(-0.8, 0.8)
    with advised("Pass some of them as freqs, or None"):
        erp.compute_ersp(given, [20, 25])
    assert_found(erp.compute_ersp(given, [20]))
    assert_found(erp.compute_ersp(given, None))


def test_single_trials_in_db():
    with advised("so it has no single trials. Use mode='ratio'"):
        erp.compute_ersp(trials(), [20], mode="db", average=False)
    assert_found(erp.compute_ersp(trials(), [20], mode="ratio", average=False))


# Memory


def test_an_ersp_that_is_too_big(limit_memory):
    limit_memory(60_000)
    with advised("Raise decim, or use fewer freqs"):
        erp.compute_ersp(trials())
    assert_found(erp.compute_ersp(trials(), decim=12))
    assert_found(erp.compute_ersp(trials(), [10, 20]))


@pytest.mark.parametrize("remedy", [{"decim": 4}, {"picks": "Cz"}, {"freqs": [20]}])
def test_single_trials_that_are_too_big(limit_memory, remedy):
    limit_memory(40_000)
    options = {"freqs": [10, 20, 30, 40], "average": False}
    with advised("Raise decim, or use fewer picks or freqs"):
        erp.compute_ersp(trials(), **options)
    assert_found(erp.compute_ersp(trials(), **options | remedy))


def test_phases_that_are_too_big(limit_memory):
    limit_memory(40_000)
    with advised("Raise decim, or test fewer freqs"):
        itc(trials(), [20, 30, 40])
    assert_found(itc(trials(), [20, 30, 40], decim=4))
    assert_found(itc(trials(), [20]))


def test_surrogates_that_are_too_big(limit_memory):
    limit_memory(100_000)
    epochs, options = trials(only="b"), {"freqs": [20], "correction": "cluster"}
    with advised("Lower n_permutations, or raise decim"):
        compare(epochs, n_permutations=399, **options)
    assert_found(compare(epochs, n_permutations=99, **options))
    assert_found(compare(epochs, n_permutations=399, decim=8, **options))


# Tests


@pytest.mark.parametrize("test", ["paired", "shift"])
def test_the_papers_tests(test):
    with advised("does not give. Use test='paired' or test='shift'"):
        significance(trials(), [20], test="baseline", **FEW_PERMUTATIONS)
    assert_found(significance(trials(), [20], test=test, **FEW_PERMUTATIONS))
    with advised("For valid p-values use test='paired' or test='shift'"):
        significance(trials(), [20], test="polarity")
    assert_found(significance(trials(), [20], test=test))


def test_too_few_surrogates_for_the_correction():
    epochs = trials(only="b")
    options = {"freqs": [20], "correction": "holm", "n_permutations": 199}
    with advised(", use correction='cluster'") as message:
        compare(epochs, **options)
    assert "Raise n_permutations" in message.text
    assert_found(compare(epochs, **options | {"n_permutations": 5000}))
    assert_found(compare(epochs, **options | {"correction": "cluster"}))
    assert_found(compare(epochs, picks="Cz", tmin=0.5, tmax=0.6, **options))
    with advised(", or test fewer channels, frequencies or times") as message:
        significance(trials(), test="baseline", **options)
    assert "cluster" not in message.text  # which that test refuses


@pytest.mark.parametrize(
    ("n", "n_permutations", "remedy"),
    [(4, 199, "Add trials."), (40, 9, "Raise n_permutations.")],
)
def test_a_test_that_cannot_reach_alpha(n, n_permutations, remedy):
    phrase = advised("Add {}") if n == 4 else advised("Raise n_permutations")
    with phrase:
        significance(trials(n=n), [20], correction="max", n_permutations=n_permutations)
    with advised("Nothing is significant, but ") as message:
        significance(trials(n=n), [20], correction="max", n_permutations=n_permutations)
    assert message.text.endswith(remedy)  # fewer points would not help
    assert_found(significance(trials(), [20], correction="max", n_permutations=199))


def test_phases_of_too_few_trials_or_permutations():
    with advised(". Add trials, or use correction='fdr'"):
        itc(trials(n=5), [20], **FEW_PERMUTATIONS)
    assert_found(itc(trials(n=12), [20], **FEW_PERMUTATIONS))
    assert_found(itc(trials(n=5), [20], correction="fdr", tmin=0.4, picks="Cz"))
    with advised(". Raise n_permutations to at least ") as message:
        itc(trials(), [20], correction="cluster", n_permutations=9)
    assert message.text.endswith(" 19.")
    assert_found(itc(trials(), [20], correction="cluster", n_permutations=19))


# Comparisons


def test_three_conditions():
    y = np.array(["a", "b", "c", "b"] * 10)
    with advised("compares exactly two conditions of at least 2 trials each"):
        compare(trials(only="b"), [20], y=y, conditions=None)
    assert_found(compare(trials(only="b"), [20], y=y, **FEW_PERMUTATIONS))


@pytest.mark.parametrize(
    ("common_baseline", "name", "value"),
    [(False, "single_trial", "full"), (True, "average", "median")],
)
def test_a_few_trials_with_most_of_the_power(common_baseline, name, value):
    noisy = trials(only="b", size=1)
    noisy.get_data(copy=False)[[0, 1], :, 120:] *= 30
    options = {"single_trial": None, "common_baseline": common_baseline}
    options |= {"freqs": [20], **FEW_PERMUTATIONS}
    with advised("little power. Drop them, or use ") as message:
        compare(noisy, **options)
    assert_found(compare(noisy[2:], **options))
    assert f"{name}={value!r}" in message.text
    assert_found(compare(noisy, **options | {name: value}))


def test_a_long_response_in_few_trials_of_a_shift_test():
    times = np.arange(-12, 28) / 20
    data = np.random.default_rng(0).exponential(size=(12, 8, 1, 40))
    during = (times > 0.25) & (times < 1.2)
    data[..., during] += 100
    info = mne.create_info(8, 20.0, "eeg")
    power = mne.time_frequency.EpochsTFRArray(info, data, times, np.array([10.0]))
    options = {"average": "median", "correction": "max", "n_permutations": 199}
    with advised("above all with few trials. Use test='paired'"):
        erp.ersp_significance(power, test="shift", **options)
    assert (
        erp.ersp_significance(power, test="paired", **options).mask[..., during].all()
    )


@pytest.mark.parametrize("average", ["mean", "median"])
def test_large_trials_in_one_condition(average):
    y = np.arange(40) % 2
    data = np.random.default_rng(0).gamma(30, size=(40, 8, 1, 30))
    info, times = mne.create_info(8, 20.0, "eeg"), np.arange(-10, 20) / 20
    power = mne.time_frequency.EpochsTFRArray(info, data, times, np.array([10.0]))
    power.data[[1, 3, 5]] *= 100
    options = {"conditions": None, "common_baseline": True, "average": average}
    options |= {"correction": "max", "n_permutations": 199, "random_state": 0}
    with advised("If they are artefacts, drop those trials"):
        erp.compare_ersp(power, y=y, mode="ratio", **options)
    result = erp.compare_ersp(power[6:], y=y[6:], mode="ratio", **options)
    assert abs(result.ersp.data.mean()) < 0.02 and not result.mask.any()


def test_z_scores_of_unequal_numbers_of_trials():
    y = np.random.default_rng(0).permutation(["a"] * 40 + ["b"] * 160)
    options = {"freqs": [20], "y": y, "tmin": 0.5, "picks": "Cz", **FEW_PERMUTATIONS}
    with advised("The p-values are not affected. Use baseline_sd='pooled'"):
        compare(trials(n=200), baseline_sd="average", **options)
    result = compare(trials(n=200), baseline_sd="pooled", **options)
    a, b = (result.ersps[name].data.mean() for name in "ab")
    assert a == pytest.approx(b, rel=0.25) and not result.mask.any()


def test_the_conditions_of_a_result_that_has_none():
    with advised("holds no ERSPs of two conditions. Compute it with"):
        significance(trials(), [20]).plot(conditions=True, show=False)
    result = compare(trials(only="b"), [10, 20], **FEW_PERMUTATIONS)
    figure = result.plot(conditions=True, show=False)
    assert len([panel for panel in figure.axes if panel.get_title()]) == 3
    assert_found(result.ersps["b"])


# Agreement between subjects


@cache
def subject(seed, sfreq=100.0):
    return significance(trials(seed=seed, sfreq=sfreq), [20], tmin=0.5, tmax=0.6)


def assert_all_agree(results, **options):
    on_cz = erp.ersp_density(results, **options).get_data("Cz")
    assert (on_cz == 1).all()


def test_files_in_place_of_results(tmp_path):
    subject(0).save(file := tmp_path / "ersp.h5")
    with advised("Pass one result of ersp_significance or compare_ersp per subject"):
        erp.ersp_density([file, subject(1)])
    assert_all_agree([erp.read_result(file), subject(1)])


def test_a_subject_with_one_method_only():
    first, second = {"x": subject(0), "y": subject(1)}, {"y": subject(1)}
    with advised("Pass the same subjects for both"):
        erp.ersp_overlap(first, second)
    assert erp.ersp_overlap({"y": first["y"]}, second)["overlap"].tolist() == [1]


def test_subjects_with_other_times():
    with advised("Compute all with the same arguments, from epochs of the same"):
        erp.ersp_density([subject(0), subject(1, sfreq=128.0)])
    resampled = trials(seed=1, sfreq=128.0).resample(100.0)
    assert_all_agree([subject(0), significance(resampled, [20], tmin=0.5, tmax=0.6)])


def test_subjects_with_other_channel_names():
    renamed = trials(seed=1).rename_channels({"Pz": "PZ"})
    results = [subject(0), significance(renamed, [20], tmin=0.5, tmax=0.6)]
    with advised("The results share no picked channel. Pick others"):
        erp.ersp_density(results, picks="Pz")
    assert_all_agree(results, picks="Cz")
    assert not erp.ersp_density([subject(0), subject(1)], picks="Pz").data.all()
