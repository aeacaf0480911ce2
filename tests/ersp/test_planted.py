"""A burst is planted, and every output must show it where and as large as it is."""

import re

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import make_epochs, with_data
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.collections import QuadMesh
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mne_erpdecode as erp
from mne_erpdecode.exceptions import InputWarning, ValidityWarning
from mne_erpdecode.results.from_mne import map_from_mne
from mne_erpdecode.results.maps import without_bias

CHANNELS, FREQS = ["Fz", "C3", "Oz"], [8.0, 20.0, 32.0]
CHANNEL, FREQ, TIME = "C3", 20.0, 0.6
DOUBLED = 20 * np.log10(2)
COMPARED = {"conditions": ["a", "b"], "n_permutations": 99, "correction": "max"}
COMPARED |= {"random_state": 0}


def planted(
    sfreq=128.0, tmin=-1.0, tmax=1.4, steady=1.0, burst=1.0, locked=False, seed=0
):
    """Give 24 trials of a and 30 of b, in which a rhythm's amplitude doubles."""
    rng = np.random.default_rng(seed)
    times = np.arange(round(tmin * sfreq), round(tmax * sfreq) + 1) / sfreq
    is_b = rng.permutation(54) < 30
    bump = np.exp(-(((times - TIME) / 0.25) ** 2))
    phases = rng.uniform(size=(54, 3, 3, 1))
    waves = np.sin(2 * np.pi * (np.c_[FREQS] * times + phases))
    if locked:
        waves[is_b, 1, 1] += 2 * bump * np.sin(2 * np.pi * FREQ * times)
    else:
        waves[is_b, 1, 1] *= steady * (1 + burst * bump)
    data = waves.sum(axis=2) + 0.2 * rng.standard_normal((54, 3, len(times)))
    events = np.c_[np.arange(54) * 10000, np.zeros(54, int), 1 + is_b]
    info = mne.create_info(CHANNELS, sfreq, "eeg")
    return mne.EpochsArray(1e-6 * data, info, events, times[0], {"a": 1, "b": 2})


def images(figure):
    """Give the title, image and cell centres of each panel, and close the figure."""
    found = []
    for panel in figure.axes:
        if panel.get_xlabel().startswith("Time"):
            (mesh,) = (c for c in panel.collections if isinstance(c, QuadMesh))
            corners = mesh.get_coordinates()
            x, y = np.moveaxis((corners[1:, 1:] + corners[:-1, :-1]) / 2, 2, 0)
            found.append((panel.get_title(), mesh, x, y))
    plt.close(figure)
    return found


def values(mesh):
    return np.ma.filled(mesh.get_array(), np.nan)


def look_everywhere(result, time_tolerance=0.07):
    dataset = result.to_xarray()
    for name, variable in dataset.data_vars.items():
        if "channel" not in variable.dims:
            continue
        if "class" in variable.dims:
            variable = variable.sel({"class": "b"})
        if name == "mask":
            assert variable.sel(channel=CHANNEL, freq=FREQ).sel(
                time=TIME, method="nearest"
            )
        elif name.startswith("p_"):
            point = variable.sel(channel=CHANNEL, freq=FREQ)
            assert point.sel(time=TIME, method="nearest") <= 0.05
        else:
            peak = variable.isel(variable.where(dataset.tested).argmax(...))
            assert (peak.channel, peak.freq) == (CHANNEL, FREQ), name
            assert abs(peak.time - TIME) < time_tolerance, name
    table = result.to_data_frame()
    row = table.loc[table[table.tested].iloc[:, 3].idxmax()]
    assert (row.channel, row.freq) == (CHANNEL, FREQ) and row.significant
    assert abs(row.time - TIME) < time_tolerance
    assert np.isfinite(result.clusters.effect).all()
    title, mesh, x, y = images(result.plot(CHANNEL, show=False))[-1]
    peak = np.nanargmax(values(mesh))
    assert CHANNEL in title and y.flat[peak] == FREQ
    assert abs(x.flat[peak] - TIME) < time_tolerance
    assert_array_equal(np.isfinite(values(mesh)), result.tested)
    assert f"{result.mask.sum()} of {3 * result.tested.sum()}" in repr(result)
    assert not re.search(
        r"\((db|zscore|ratio)|stft|morlet|None|nan\b", result.methods_text()
    )


SWEEP = [
    (128.0, {"window": 0.25}),
    (250.0, {"window": 0.25, "tmin": 0.3, "tmax": 0.7}),
    (100.0, {"method": "morlet", "n_cycles": 4, "tmin": 0.5}),
    pytest.param(
        512.0,
        {"method": "multitaper", "n_cycles": 5, "time_bandwidth": 2.0},
        marks=pytest.mark.slow,
    ),
]


@pytest.mark.parametrize("sfreq, options", SWEEP)
def test_a_change_from_the_baseline(sfreq, options):
    result = erp.ersp_significance(planted(sfreq)["b"], FREQS, mode="db", **options)
    look_everywhere(result)
    assert result.ersp.data[1, 1].max() == pytest.approx(DOUBLED, abs=0.5)
    assert "30 trials" in result.methods_text()


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize("sfreq, options", SWEEP)
def test_a_difference_between_conditions(sfreq, options, common):
    options = options | COMPARED | {"mode": "db", "common_baseline": common}
    result = erp.compare_ersp(planted(sfreq), FREQS, **options)
    look_everywhere(result)
    a, b = result.ersps["a"], result.ersps["b"]
    assert (a.nave, b.nave) == (24, 30)
    assert_allclose(b.data - a.data, result.ersp.data, atol=1e-9)
    assert b.data[1, 1].max() == pytest.approx(DOUBLED, abs=0.5)
    assert np.abs(a.data[1, 1, result.tested[1]]).max() < 0.5
    assert not result.mask[1, 1, result.ersp.times < 0].any()
    text = result.methods_text()
    assert "24 trials of a and 30 trials of b" in text and "b minus a" in text
    assert ("one baseline" in text) == common == ("normalised" not in text)


@pytest.mark.parametrize("sfreq, options", SWEEP)
def test_phase_locking(sfreq, options):
    epochs = planted(sfreq, locked=True)["b"]
    result = erp.itc_significance(epochs, FREQS, **{"method": "stft"} | options)
    look_everywhere(result, time_tolerance=0.12)


@pytest.mark.parametrize("single_trial", [None, "baseline", "full"])
def test_each_condition_has_the_ersp_that_it_has_alone(single_trial):
    epochs, options = planted(steady=2), {"single_trial": single_trial, "mode": "db"}
    result = erp.compare_ersp(epochs, FREQS, **options | COMPARED)
    for name, ersp in result.ersps.items():
        assert_allclose(
            ersp.data, erp.compute_ersp(epochs[name], FREQS, **options).data, atol=1e-9
        )


@pytest.mark.parametrize("mode", ["zscore", "ratio", "db"])
def test_a_common_baseline_against_its_definition(mode):
    power = (
        planted(steady=2)
        .compute_tfr("morlet", FREQS, n_cycles=3, decim=8)
        .crop(-0.6, 1)
    )
    result = erp.compare_ersp(power, mode=mode, common_baseline=True, **COMPARED)
    pooled = power.data[..., power.times <= 0]
    mean, sd = (f(pooled, axis=(0, 3))[..., None] for f in (np.mean, np.std))
    for name, ersp in result.ersps.items():
        average = power[name].data.mean(axis=0)
        expected = {"zscore": (average - mean) / sd, "ratio": average / mean}
        expected["db"] = 10 * np.log10(average / mean)
        assert_allclose(ersp.data, expected[mode], rtol=2e-3, atol=1e-9)
    assert result.mask[1, 1].all() and "computed beforehand" in result.methods_text()


def test_a_steady_difference_reaches_the_group_test():
    options = COMPARED | {"mode": "db", "common_baseline": True, "decim": 16}
    results = [
        erp.compare_ersp(planted(steady=2, burst=0, seed=seed), FREQS, **options)
        for seed in range(6)
    ]
    where = {"picks": [CHANNEL], "fmin": FREQ, "fmax": FREQ, "average": True}
    pooled = (24 + 4 * 30) / 54
    for measure, ratio in (None, 4), ("a", 1 / pooled), ("b", 4 / pooled):
        group = erp.group_statistics(results, measure=measure, **where)
        assert group.values.mean() == pytest.approx(10 * np.log10(ratio), abs=0.3)


def test_the_figure_of_a_comparison():
    result = erp.compare_ersp(planted(), FREQS, mode="ratio", **COMPARED)
    shown = (result.ersp.times >= 0.25) & (result.ersp.times <= 0.75)
    options = {"tmin": 0.25, "tmax": 0.75, "fmin": 10, "vlim": (0, 2), "show": False}
    panels = images(result.plot(["C3", "Oz"], combine="mean", **options))
    maps = result.ersps["a"], result.ersps["b"], result.ersp
    assert len(panels) == 3
    for (title, mesh, x, _), name, tfr in zip(panels, ["a", "b", "b − a"], maps):
        assert title.split("\n")[:2] == ["Mean of C3, Oz", name]
        assert_allclose(values(mesh), tfr.data[1:, 1:][..., shown].mean(axis=0))
        assert_allclose(x[0], tfr.times[shown])
        assert mesh.get_clim() == ((-1, 1) if tfr is result.ersp else (0, 2))
    _, axes = plt.subplots(2)
    panels = images(result.plot(["C3", "Oz"], axes=axes))
    assert_allclose(values(panels[1][1]), result.ersp.data[2])


ANALYSES = {
    "paired": lambda e, f: erp.ersp_significance(e, f),
    "shift": lambda e, f: erp.ersp_significance(
        e, f, test="shift", correction="max", n_permutations=99, random_state=0
    ),
    "comparison": lambda e, f: erp.compare_ersp(e, f, **COMPARED),
    "phase": lambda e, f: erp.itc_significance(
        e, f, method="stft", window=0.1, correction="max", random_state=0
    ),
}


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.filterwarnings("ignore:These epochs leave room")
def test_a_frequency_that_the_window_cannot_resolve(name, tmp_path):
    epochs = planted(tmin=-0.2, tmax=0.8)
    with pytest.warns(ValidityWarning, match="less than one cycle at 4 Hz"):
        result = ANALYSES[name](epochs, [4, *FREQS[1:]])
    result.save(tmp_path / "result.h5")
    alone = ANALYSES[name](epochs, FREQS[1:])
    for found in result, erp.read_result(tmp_path / "result.h5"):
        assert not found.tested[0].any()
        assert_allclose(found.p_corrected[:, 1:], alone.p_corrected)
        for key, tfr in found._mne_maps().items():
            assert np.isnan(tfr.data[:, 0]).all()
            assert_allclose(tfr.data[:, 1:], alone._mne_maps()[key].data, atol=1e-9)
        spectrum = found.to_xarray()[found._main_field].mean(["channel", "time"])
        assert spectrum.isnull().values.tolist() == [True, False, False]
        table = found.to_data_frame()
        assert_array_equal(table.iloc[:, 3].isna(), table.freq == 4)
        assert "No values are given at 4 Hz" in found.methods_text()
    assert np.isnan(values(images(result.plot(show=False))[0][1])[0]).all()
    with pytest.warns(ValidityWarning, match="less than one cycle"):
        assert not ANALYSES[name](epochs, [4]).mask.any()


@pytest.mark.filterwarnings("ignore:These epochs leave room")
def test_single_trials_have_only_the_resolved_frequencies():
    with pytest.warns(ValidityWarning, match="less than one cycle"):
        trials = erp.compute_ersp(planted(tmin=-0.2), [4, 20], average=False)
    assert trials.freqs.tolist() == [20] and np.isfinite(trials.data).all()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from([100.0, 128.0, 250.0]),
    st.sampled_from(
        [
            (erp.compute_ersp, {}),
            (erp.compute_ersp, {"window": 0.08}),
            (erp.compute_ersp, {"method": "morlet", "n_cycles": 3}),
            (erp.compute_ersp, {"freqs": [1.5, 20]}),
            (erp.compute_ersp, {"freqs": [3, 20]}),
            (erp.itc_significance, {}),
            (erp.itc_significance, {"freqs": [3, 20], "method": "stft", "window": 0.2}),
        ]
    ),
)
def test_the_advice_gives_the_missing_frequencies(sfreq, call):
    function, options = call
    with pytest.warns((InputWarning, ValidityWarning)) as heard:
        function(planted(sfreq, -0.2, 0.8), picks="Oz", **options)
    message = str(heard[0].message)

    def number(pattern, default=None):
        return (
            float(m[1])
            if (m := re.search(pattern.format(r"([\d.]+)"), message))
            else default
        )

    start = -number("baseline of at least {} s", 0.2)
    epochs = planted(sfreq, start, start + number("epochs of at least {} s"))
    if window := number("window={} "):
        options = options | {"window": window}
    result = function(epochs, picks="Oz", **options)
    tfr = getattr(result, "itc", result)
    assert tfr.freqs[0] <= number("start at {} Hz") and np.isfinite(tfr.data).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Dividing by a noisy baseline")
@pytest.mark.parametrize("mode", ["db", "ratio", "zscore"])
def test_a_common_baseline_leaves_no_bias_over_subjects(mode):
    """In dB, 4 trials lie about 0.5 below 40 on noise alone."""
    rng, info = np.random.default_rng(0), mne.create_info(8, 64.0, "eeg")
    options = COMPARED | {
        "conditions": None,
        "y": np.arange(44) % 11 == 5,
        "mode": mode,
    }
    results = [
        erp.compare_ersp(
            mne.EpochsArray(rng.standard_normal((44, 8, 192)), info, tmin=-1),
            [8, 16, 24],
            common_baseline=True,
            decim=8,
            **options | {"random_state": seed, "alpha": 0.2},
        )
        for seed in range(30)
    ]
    for measure in None, "True":
        group = erp.group_statistics(results, measure=measure, average=True)
        expected = float(mode == "ratio" and measure is not None)
        means = group.values.mean(axis=1)
        assert abs(means.mean() - expected) < 4 * means.std() / np.sqrt(30)


def test_a_window_that_blurs_the_bands_gets_a_warning_whose_advice_works():
    def peak(tmin, **options):
        epochs = make_epochs((30,), n_times=round(128 * (1 - tmin)), tmin=tmin).pick(
            [0]
        )
        phases = np.random.default_rng(0).random((30, 1, 1))
        wave = np.sin(2 * np.pi * (14 * epochs.times + phases)) * (epochs.times > 0.2)
        epochs = with_data(epochs, epochs.get_data().cumsum(axis=2) + 3e-6 * wave)
        ersp = erp.compute_ersp(epochs, np.arange(10, 41), mode="db", **options)
        return ersp.freqs[ersp.crop(0.4, 0.6).data[0].mean(axis=1).argmax()]

    with pytest.warns(ValidityWarning, match="baseline of at least 0.6 s"):
        blurred = peak(-0.2)
    assert abs(peak(-0.6) - 14) <= 1 < blurred - 14
    assert peak(-0.2, window=0.1) > 15


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["zscore", "ratio"])
def test_a_condition_with_a_common_baseline_is_unbiased_on_skewed_noise(mode):
    """Power with a few large values makes the baseline's mean and SD rise together."""
    rng, info = np.random.default_rng(0), mne.create_info(400, 10.0, "eeg")
    times, y = np.arange(-5, 10) / 10, np.arange(12) % 2
    power = mne.time_frequency.EpochsTFRArray(
        info, rng.lognormal(size=(12, 400, 4, 15)), times, np.arange(10.0, 14)
    )
    options = {"mode": mode, "n_permutations": 99, "correction": None, "edges": "keep"}
    result = erp.compare_ersp(
        power, y=y, conditions=None, common_baseline=True, random_state=0, **options
    )
    for name in "01":
        values = without_bias(result._get_map(name))["value"].values - (mode == "ratio")
        for part in times < 0, (times > 0) & (times < 0.85):
            means = np.nanmean(values[..., part], axis=-1).ravel()
            assert abs(stats.ttest_1samp(means, 0).statistic) < 3


CHANGES = {
    "average": lambda a, b: mne.grand_average([a, b]),
    "difference": lambda a, b: a - b,
    "mean": lambda a, b: a.apply_baseline((None, 0), "mean"),
}


@pytest.mark.filterwarnings("ignore:The window .* holds less than one cycle")
@pytest.mark.filterwarnings("ignore:Dividing by a noisy baseline")  # nave counts maps
@pytest.mark.parametrize("mode", ["ratio", "db", "zscore"])
@pytest.mark.parametrize("change", CHANGES)
def test_a_frequency_without_values_stays_empty_and_changes_no_other(change, mode):
    def maps(freqs):
        made = [
            erp.compute_ersp(
                make_epochs(seed=i, tmin=-0.5, n_times=128), freqs, mode=mode
            )
            for i in range(8)
        ]
        return [CHANGES[change](a, b) for a, b in zip(made[::2], made[1::2])]

    with_empty = maps([2, 12, 20])
    assert np.isnan(np.asarray(with_empty[0].data)[:, 0]).all()
    (figure,) = with_empty[0].plot([0], show=False)
    assert figure.axes[0].images[0].get_clim()[1] == np.nanmax(
        abs(with_empty[0].data[0])
    )
    found, expected = (
        erp.group_statistics(subjects, correction=None).statistic
        for subjects in (with_empty, maps([12, 20]))
    )
    assert_allclose(found[:, 1:], expected, atol=1e-8)


def test_a_comparison_has_one_row_per_point_and_its_classes_can_be_renamed():
    result = erp.compare_ersp(planted(), FREQS, **COMPARED)
    assert len(result.to_xarray().to_dataframe()) == result.mask.size
    result.classes = ["rare", "common"]
    titles = [title for title, *_ in images(result.plot())]
    assert [t.split("\n")[1] for t in titles] == ["rare", "common", "common − rare"]


@pytest.mark.parametrize("baseline_sd", ["pooled", "average"])
def test_an_effect_does_not_change_the_bias_that_is_removed_elsewhere(baseline_sd):
    rng, info = np.random.default_rng(0), mne.create_info(3, 10.0, "eeg")
    times, power = np.arange(-5, 15) / 10, rng.lognormal(size=(12, 3, 1, 20))
    late = []
    for gain in 1, 50:
        burst = np.where((times > 0) & (times < 0.8), gain, 1)
        tfr = mne.time_frequency.EpochsTFRArray(info, power * burst, times, [10.0])
        options = {"single_trial": None, "baseline_sd": baseline_sd, "edges": "keep"}
        ersp = without_bias(map_from_mne(erp.compute_ersp(tfr, **options)))
        late.append(ersp["value"].values[..., times > 1])
    assert_allclose(*late, atol=1e-3)


@pytest.mark.filterwarnings("ignore:With . subjects")
def test_changed_maps_with_a_common_baseline_get_advice_that_works():
    options = COMPARED | {"common_baseline": True, "mode": "db"}
    maps = [
        erp.compare_ersp(planted(seed=seed), [FREQ], **options).ersps["b"]
        for seed in range(4)
    ]
    subjects = [maps[:2], maps[2:]]
    with pytest.raises(ValueError, match="share one baseline.* list per subject"):
        erp.group_statistics([mne.grand_average(s) for s in subjects], correction=None)
    assert np.nanmax(erp.group_statistics(subjects, correction=None).mean) > 3
