"""Whatever MNE can make of Epochs goes into every function that takes its class."""

import inspect
from functools import cache

import mne
import numpy as np
import pytest
from entry_points import ENTRIES, call, trials
from helpers import with_data
from laws.comparing import hearing
from laws.returned import mismatches, slow_except
from numpy.testing import assert_allclose

import mne_erpdecode as erp
from mne_erpdecode.exceptions import ValidityWarning

FREQS = np.array([8.0, 12.0, 16.0, 20.0])
MODES = ["mean", "ratio", "logratio", "percent", "zscore", "zlogratio"]


def _first_annotation(name):
    return str(next(iter(inspect.signature(getattr(erp, name)).parameters.values())))


OF_TFRS = [name for name in ENTRIES if "SingleTrials" in _first_annotation(name)]
ERSPS = [name for name in OF_TFRS if "ersp" in name]
OF_EPOCHS = [
    name for name in ENTRIES if _first_annotation(name).startswith(("epochs", "inst"))
]


def tfr_of(epochs, method="morlet", **options):
    return epochs.compute_tfr(method, FREQS, n_cycles=FREQS / 4, **options)


def run(name, inst, **options):
    if name in ERSPS and hasattr(inst, "freqs"):
        options |= {"freqs": None, "window": None, "decim": 1, "edges": "keep"}
    if "n_permutations" in ENTRIES[name].options and name not in ERSPS:
        options = {"n_permutations": 0} | options
    return hearing(call, name, inputs=lambda _: (inst,), **options)


def numbers(result):
    if hasattr(result, "to_xarray"):
        result = result.to_xarray()
    elif hasattr(result, "data"):
        return {"data": result.data, "times": result.times}
    return {str(name): np.asarray(result[name]) for name in result}


def rebuilt(inst):
    """Give the same values in a fresh object, which has no history."""
    if isinstance(inst, mne.BaseEpochs):
        return with_data(inst, inst.get_data()).shift_time(inst.tmin, relative=False)
    labels = {k: getattr(inst, k) for k in ("events", "event_id", "metadata", "method")}
    return mne.time_frequency.EpochsTFRArray(
        inst.info, inst.data, inst.times, inst.freqs, **labels
    )


def test_the_functions_that_take_power_are_found():
    assert {"decode_sliding", "regress", "compute_rdm", "compare_ersp"} < set(OF_TFRS)


HISTORIES = {
    "decimated": lambda inst: inst.decimate(2, verbose="error"),
    "cropped": lambda inst: inst.crop(-0.45, 0.7),
    "shifted": lambda inst: inst.shift_time(0.02),
    "reordered": lambda inst: inst.reorder_channels(inst.ch_names[::-1]),
    "baseline": lambda inst: inst.apply_baseline((-0.4, -0.1)),
}


@pytest.mark.slow
@pytest.mark.parametrize("history", [*HISTORIES, "resampled"])
@pytest.mark.parametrize("name", OF_EPOCHS)
def test_epochs_are_their_values(name, history):
    change = HISTORIES.get(history, lambda epochs: epochs.resample(90.5))
    epochs = change(trials(counts=(12,) * 4 if name == "compute_rdm" else (24, 24)))
    plain = rebuilt(epochs)
    if (name, history) == ("estimate_latencies", "baseline"):
        plain.apply_baseline(epochs.baseline)  # the amplitudes count from this interval
    found, expected = run(name, epochs), run(name, plain)
    assert found.refusal == expected.refusal
    if found.refusal is None:
        assert mismatches(numbers(found.result), numbers(expected.result)) == []


#: Each gives an EpochsTFR, and the options of the plain power that it must equal.
OUTPUTS = {
    "complex": {"output": "complex"},
    "tapers": {"output": "complex", "method": "multitaper"},
    "decimated": {"output": "complex", "decim": 3},
}


@pytest.mark.parametrize(
    "history", slow_except(["whole", "band", "one frequency", "times"], ["band"])
)
@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize("name", OF_TFRS)
def test_any_output_gives_the_result_of_its_power(name, output, history):
    limits = {
        "band": {"fmin": 10, "fmax": 17},
        "one frequency": {"fmin": 12, "fmax": 12},
        "times": {"tmin": -0.4, "tmax": 0.6},
    }.get(history, {})
    epochs, options = trials().pick(range(3)), OUTPUTS[output]
    power = rebuilt(tfr_of(epochs, **options | {"output": "power"}).crop(**limits))
    found = run(name, tfr_of(epochs, **options).crop(**limits))
    expected = run(name, power)
    assert found.refusal is None and expected.refusal is None
    a, b = numbers(found.result), numbers(expected.result)
    key = next(k for k in ("ersp", "patterns", "statistic", "data") if k in a)
    assert_allclose(a[key], b[key], atol=0.01 * np.abs(b[key]).max())


@pytest.mark.parametrize("method", ["morlet", "multitaper", "by hand"])
@pytest.mark.parametrize("name", OF_TFRS)
def test_phases_are_named(name, method):
    phases = tfr_of(trials(), method.replace("by hand", "morlet"), output="phase")
    heard = run(name, rebuilt(phases) if method == "by hand" else phases)
    assert "phases" in (heard.refusal or heard.said(ValidityWarning))


@pytest.mark.parametrize("mode", slow_except(MODES, ["logratio"]))
@pytest.mark.parametrize("name", OF_TFRS)
def test_corrected_power_is_analysed_as_it_is_or_refused(name, mode):
    power = tfr_of(trials(), decim=2).apply_baseline((-0.4, -0.1), mode)
    heard = run(name, power)
    if name in ERSPS:
        assert "baseline-corrected" in heard.refusal
    else:
        assert heard.said() == ""
        expected = numbers(run(name, rebuilt(power)).result)
        assert mismatches(numbers(heard.result), expected) == []


STATES = {
    "epochs": lambda epochs: epochs,
    "power": tfr_of,
    "decimated": lambda epochs: tfr_of(epochs, decim=4),
    "resampled": lambda epochs: tfr_of(epochs.resample(90), decim=2),
    "tapers": lambda epochs: tfr_of(epochs, "multitaper", output="complex", decim=4),
    "z-scores": lambda e: tfr_of(e, decim=4).apply_baseline((None, 0), "zscore"),
    "spectrum": lambda epochs: epochs.compute_psd(fmax=30),
}


def _decoded(inst, **options):
    y = np.arange(len(inst)) // 10 % 2
    options |= {"estimator": "lda", "cv": 3, "n_repeats": 1, "random_state": 0}
    step = {"step": 0.5} if hasattr(inst, "times") else {}
    return hearing(erp.decode_sliding, inst, y, **options | step)


@pytest.mark.parametrize("state", STATES)
def test_the_guards_fire_in_every_state(state):
    rng = np.random.default_rng(0)
    raw = mne.io.RawArray(rng.normal(size=(4, 40000)), mne.create_info(4, 250.0, "eeg"))

    def cut(gap, rows=slice(None)):
        onsets = (250 * (2 + np.cumsum(gap + rng.uniform(0, 0.2, 50)))).astype(int)
        events = np.c_[onsets, 0 * onsets, 1 + 0 * onsets]
        return mne.Epochs(raw, events, tmin=-0.5, tmax=1.5, preload=True)[rows]

    make = STATES[state]
    assert _decoded(make(cut(2.1))).said() == ""
    assert "overlap" in _decoded(make(cut(0.6))).said(ValidityWarning)
    apart = cut(2.1)
    twice = with_data(apart, apart.get_data()[np.arange(50) % 25])
    heard = _decoded(make(twice))
    assert "cop" in (heard.refusal or heard.said(ValidityWarning))
    same, y = make(apart), np.arange(50) % 2
    assert "in both" in _decoded(same, test_epochs=same, test_y=y).refusal


@cache
def _power(seed, effect):
    rng, times = np.random.default_rng(seed), np.arange(384) / 128 - 1
    data = rng.normal(size=(25, 3, 384))
    data[:, 0] *= 1 + effect * (times > 0)
    epochs = mne.EpochsArray(1e-5 * data, mne.create_info(3, 128.0, "eeg"), tmin=-1)
    return tfr_of(epochs, decim=8).crop(-0.7, 1.5)


@pytest.mark.parametrize("start", [None, 0.1])
@pytest.mark.parametrize("mode", MODES)
def test_noise_that_was_corrected_trial_by_trial_has_no_effect_unwarned(mode, start):
    maps = [
        _power(seed, 0).copy().apply_baseline((-0.7, -0.3), mode).average().crop(start)
        for seed in range(12)
    ]
    heard = hearing(erp.group_statistics, maps, n_permutations=200, random_state=0)
    if mode in ("mean", "logratio") and start is None:
        assert heard.said() == "" and heard.result.mask.mean() < 0.05
    elif mode != "mean":
        assert "baseline" in (heard.refusal or heard.said(ValidityWarning))


@pytest.mark.parametrize("effect", [0, 1])
@pytest.mark.parametrize("mode", MODES)
def test_power_that_was_corrected_after_averaging_is_quiet(mode, effect):
    maps = [
        _power(seed, effect).average().apply_baseline((-0.7, -0.3), mode)
        for seed in range(12)
    ]
    heard = hearing(erp.group_statistics, maps, n_permutations=200, random_state=0)
    assert "single trials" not in heard.said()
    assert heard.result.mask[0, :, -8:].all() == bool(effect)


def _with_decrease(seed):
    power = _power(seed, 0).copy()
    power.data[:, :, :2, power.times > 0] *= 0.3
    return power


BASE = (-0.7, -0.3)
HIDDEN = {
    "decrease": lambda s: _with_decrease(s).apply_baseline(BASE, "percent").average(),
    "twice": lambda s: (
        _power(s, 0)
        .copy()
        .apply_baseline(BASE, "ratio")
        .average()
        .apply_baseline(BASE, "logratio")
    ),
    "median": lambda s: (
        _power(s, 0).copy().apply_baseline(BASE, "mean").average("median")
    ),
    "cropped logarithms": lambda s: (
        _power(s, 0).copy().apply_baseline(BASE, "logratio").average().crop(0.1)
    ),
}


@pytest.mark.parametrize("name", HIDDEN)
def test_a_correction_of_single_trials_cannot_hide(name):
    maps = [HIDDEN[name](seed) for seed in range(16)]
    with pytest.warns(ValidityWarning, match="single trials"):
        erp.group_statistics(maps, against=0, correction=None)


@pytest.mark.parametrize("mode", MODES)
def test_a_decrease_that_was_corrected_after_averaging_is_quiet(mode):
    maps = [_with_decrease(s).average().apply_baseline(BASE, mode) for s in range(16)]
    assert (
        "single trials"
        not in hearing(erp.group_statistics, maps, correction=None).said()
    )


def test_spectra_show_cleaned_copies_and_no_overlap_of_a_lasting_rhythm():
    rng, times = np.random.default_rng(0), np.arange(256) / 128
    rhythm = np.array([12, 15])[np.arange(80) // 10 % 2, None, None]
    data = rng.normal(size=(80, 6, 256))
    data += np.sin(2 * np.pi * rhythm * times + rng.uniform(0, 7, (80, 1, 1)))
    epochs = mne.EpochsArray(data, mne.create_info(6, 128.0, "eeg"))
    assert _decoded(epochs.compute_psd("welch", 5, 25, n_fft=128)).said() == ""
    data[40:] = mne.filter.filter_data(data[:40], 128.0, None, 30.0, method="iir")
    heard = _decoded(with_data(epochs, data).compute_psd(fmin=2, fmax=28))
    assert "copy" in heard.said(ValidityWarning)


def test_an_average_of_our_single_trials_is_an_ersp():
    epochs = [trials(seed)["b"] for seed in range(6)]
    options = {"freqs": FREQS, "window": 0.25}
    means = [erp.compute_ersp(e, average=False, **options).average() for e in epochs]
    ersps = [erp.compute_ersp(e, **options) for e in epochs]
    found, expected = (erp.group_statistics(m, correction=None) for m in (means, ersps))
    assert_allclose(found.values, expected.values, atol=1e-5)
    options |= {"single_trial": "baseline", "average": False}
    with pytest.raises(ValueError, match="each trial by its own baseline"):
        erp.group_statistics([erp.compute_ersp(e, **options).average() for e in epochs])


@pytest.mark.parametrize("history", ["decimated", "averaged"])
def test_a_baseline_that_was_moved_and_cannot_be_found_gets_a_warning(history):
    maps = [_power(s, 1).average().apply_baseline(BASE, "logratio") for s in range(8)]
    if history == "averaged":
        maps = [mne.grand_average(maps[i : i + 2]) for i in range(0, 8, 2)]
    else:
        maps = [tfr.decimate(2) for tfr in maps]
    assert "moved" not in hearing(erp.group_statistics, maps, correction=None).said()
    with pytest.warns(ValidityWarning, match="wrong baseline"):
        erp.group_statistics([m.shift_time(-1) for m in maps], correction=None)
