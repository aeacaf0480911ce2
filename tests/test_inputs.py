"""What users really pass in, over every entry point and estimator."""

import warnings

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import (
    ANALYSES,
    DECODERS,
    ESTIMATORS,
    LABELLED,
    best,
    labels,
    make_epochs,
    numbers,
    with_data,
)
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import mne_erpdecode as erp


def _fitted(name):
    def run(epochs, y=None):
        model = clone(ESTIMATORS[name]).fit(epochs, y)
        return mne.utils.Bunch(
            decision=model.decision_function(epochs), info=model.info_
        )

    return run


def each(table):
    return pytest.mark.parametrize("run", table.values(), ids=table)


FITS = {f"{name}.fit": _fitted(name) for name in ESTIMATORS}
EVERYTHING = ANALYSES | FITS


def assert_same(a, b):
    a, b = numbers(a), numbers(b)
    assert np.isfinite(a).all()
    assert_allclose(a, b, rtol=1e-4, atol=1e-4 * np.abs(a).max())


@each(EVERYTHING)
def test_other_and_bad_channels_are_left_out_and_input_is_untouched(run):
    clean = make_epochs()
    extra = np.ones((40, 4, 96)) * labels(clean)[:, None, None]
    extra[:, 3] = np.nan
    info = mne.create_info(
        ["STI", "EOG", "MISC", "broken"], 128.0, ["stim", "eog", "misc", "eeg"]
    )
    other = mne.EpochsArray(extra, info, clean.events, clean.tmin)
    epochs = clean.copy().add_channels([other], force_update_info=True)
    epochs.info["bads"] = ["broken"]
    before = epochs.get_data()
    result = run(epochs)
    assert result.info["ch_names"] == clean.ch_names
    assert_same(result, run(clean))
    assert_array_equal(epochs.get_data(), before)
    assert epochs.info["bads"] == ["broken"]


@each(EVERYTHING)
def test_units_do_not_matter(run):
    epochs = make_epochs(types=["eeg"] * 3 + ["mag"] * 3 + ["grad"] * 3, where=[3])
    units = np.repeat([1e6, 1e-8, 1e-5], 3)[:, None]
    assert_same(run(with_data(epochs, epochs.get_data() * units)), run(epochs))


@each(DECODERS)
def test_an_effect_in_magnetometers_alone_is_found(run):
    epochs = make_epochs(types=["eeg"] * 8 + ["mag"] * 8, where=[9], effect=4)
    units = np.repeat([1, 1e-8], 8)[:, None]
    assert best(run(with_data(epochs, epochs.get_data() * units))) > 0.9


@each(EVERYTHING)
def test_rank_loss_and_a_flat_channel(run):
    epochs = make_epochs()
    data = epochs.get_data()
    data[:, 6] = data[:, 4:6].mean(axis=1)
    data[:, :7] -= data[:, :7].mean(axis=1, keepdims=True)
    data[:, 7] = 3e-6
    result = run(with_data(epochs, data))
    assert np.isfinite(numbers(result)).all()
    assert getattr(result, "score", 1) > 0.9


@pytest.mark.parametrize("apply", [False, True])
def test_maps_survive_saving_despite_a_projector(apply, tmp_path):
    epochs = make_epochs().set_eeg_reference(projection=True)
    epochs = epochs.apply_proj() if apply else epochs
    wi, sliding = DECODERS["wi"](epochs), DECODERS["sliding"](epochs)
    maps = [wi.selection_rate, wi.information, sliding.weights, sliding.patterns]
    maps += [
        DECODERS["lmm"](epochs).patterns["b"],
        DECODERS["microstates"](epochs).templates["b"],
    ]
    maps.append(DECODERS["kronecker"](epochs).estimator.patterns_)
    for evoked in maps:
        evoked.save(tmp_path / "map-ave.fif", overwrite=True)
        (back,) = mne.read_evokeds(tmp_path / "map-ave.fif")
        assert evoked.data.any()
        assert_allclose(back.data, evoked.data, rtol=1e-6)
        assert_allclose(back.times, evoked.times, atol=1e-6)


@each(LABELLED | FITS)
def test_trials_that_vanish_on_loading(run):
    clean = make_epochs()
    data = clean.get_data()
    data[[3, 17], 4, 10] = 1.0
    raw = mne.io.RawArray(np.hstack(data), clean.info)
    events = clean.events + np.array([48, 0, 0])
    lazy = mne.Epochs(
        raw, events, clean.event_id, clean.tmin, clean.tmax, None, reject={"eeg": 0.1}
    )
    assert_same(run(lazy), run(clean.copy().drop([3, 17])))
    with pytest.raises(ValueError, match="40 values.*38 epochs.*drop_bad.*metadata"):
        run(lazy, labels(clean))
    assert len(lazy.events) == 40


@each(LABELLED | FITS)
def test_label_codings(run):
    epochs = make_epochs()
    y = labels(epochs)
    epochs.metadata = pd.DataFrame({"kind": pd.Categorical(np.array(["x", "y"])[y])})
    expected = run(epochs, y)
    for coded in (
        None,
        "kind",
        y == 1,
        np.array([3, 128])[y],
        list(np.array(["no", "yes"])[y]),
        np.array(["no", "yes"], dtype=np.dtypes.StringDType())[y],
    ):
        assert_same(run(epochs, coded), expected)


@each(LABELLED)
def test_an_ordered_categorical_keeps_its_order(run):
    epochs = make_epochs()
    y = pd.Categorical.from_codes(labels(epochs), ["low", "high"], ordered=True)
    epochs.metadata = pd.DataFrame({"load": y})
    for given in (y, "load"):
        assert_same(run(epochs, given), run(epochs))


@each(DECODERS | {"learning_curve": LABELLED["learning_curve"]})
def test_overlapping_and_duplicated_epochs(run):
    once = make_epochs()
    data = np.hstack(once.get_data())
    onsets = 48 + 24 * np.arange(40)
    events = np.c_[onsets, 0 * onsets, 1 + np.arange(40) // 5 % 2]
    raw = mne.io.RawArray(data, once.info)
    sliding = mne.Epochs(raw, events, None, once.tmin, once.tmax, preload=True)
    with pytest.warns(RuntimeWarning, match="overlap.*groups="):
        run(sliding)
    twice = mne.concatenate_epochs([once, once])
    with pytest.warns(RuntimeWarning, match="exact copy.*groups="):
        run(twice)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "stratify is not used")
        run(twice, groups=np.arange(80) % 40)


@each(DECODERS)
def test_three_classes(run):
    result = run(make_epochs((45, 45, 45)))
    assert result.classes == ["a", "b", "c"]
    assert best(result) > 0.9


@pytest.mark.parametrize("name", ["compare_ersp", "learning_curve"])
def test_binary_methods_say_so(name):
    with pytest.raises(ValueError, match="two"):
        LABELLED[name](make_epochs((15, 15, 15)))


@each(LABELLED)
def test_missing_labels(run):
    epochs = make_epochs()
    y = np.array(["a", "b", None])[np.r_[2, 2, 2, labels(epochs)[3:]]]
    epochs.metadata = pd.DataFrame({"kind": y})
    with pytest.warns(RuntimeWarning, match="3 epochs"):
        result = run(epochs, "kind")
    assert_same(result, run(epochs[3:]))


@each(LABELLED | FITS)
def test_continuous_labels_and_one_class(run):
    with pytest.raises(ValueError, match="continuous.*regression"):
        run(make_epochs(), np.linspace(0.3, 0.9, 40))
    with pytest.raises(ValueError, match="one class.*'a': 20"):
        run(make_epochs()["a"])


@each(LABELLED)
def test_conditions(run):
    plain = make_epochs()
    epochs = plain.copy()
    epochs.events[::2, 2] += 2
    epochs.event_id = {"a/odd": 1, "b/odd": 2, "a/even": 3, "b/even": 4, "gone": 9}
    epochs.metadata = pd.DataFrame({"k": labels(plain)})
    for conditions in (
        ["a", "b"],
        ["k == 0", "k > 0"],
        {"x": ["a/odd", "a/even"], "y": "b"},
    ):
        assert_same(run(epochs, conditions=conditions), run(plain))
    for conditions, message in [
        (["a", "odd"], r"\['a', 'odd'\] overlap.*a/even"),
        (["a", "bb"], "'bb' was not found.*a/even"),
        (["a", "gone"], "'gone' has no trials.*a/even"),
    ]:
        with pytest.raises(ValueError, match=message):
            run(epochs, conditions=conditions)


@pytest.mark.parametrize("name", DECODERS)
def test_imbalance_with_plain_accuracy(name):
    run, options = DECODERS[name], {"balance": False} if "sliding" in name else {}
    with pytest.warns(RuntimeWarning, match="balanced_accuracy") as caught:
        result = run(
            make_epochs((90, 9), 0), scoring="accuracy", n_permutations=3, **options
        )
    assert len(caught) == 2 and "3 permutations" in str(caught[1].message)
    assert result.chance is None
    if run is DECODERS["sklearn"]:  # it always votes for the common class
        assert_allclose(result.null_scores, 90 / 99)


@each(DECODERS)
def test_leave_one_out_auc_is_pooled(run):
    assert best(run(make_epochs((8, 8), 3), cv="loo")) > 0.9


@each(DECODERS)
def test_too_few_trials(run):
    with pytest.raises(ValueError, match="at least 3 trials.*'b': 2"):
        run(make_epochs((20, 2)))
    with pytest.raises(ValueError, match="at least 2 trials.*'b': 2"):
        run(make_epochs((20, 2)), cv="loo")


@pytest.mark.parametrize("name", EVERYTHING)
def test_one_channel(name):
    epochs = make_epochs().pick([0])
    if name.startswith("microstates"):
        with pytest.raises(ValueError, match="at least 3 channels.*1"):
            EVERYTHING[name](epochs)
    else:
        assert np.isfinite(numbers(EVERYTHING[name](epochs))).all()


@pytest.mark.parametrize("n_times", [1, 2, 5])
@pytest.mark.parametrize("name", EVERYTHING)
def test_very_short_epochs(name, n_times):
    epochs = make_epochs(n_times=n_times, tmin=0.125)
    if "ersp" in name or "sliding" in name:
        with pytest.raises(ValueError, match="baseline|longer than"):
            EVERYTHING[name](epochs)
    else:
        assert np.isfinite(numbers(EVERYTHING[name](epochs))).all()


@pytest.mark.parametrize(("sfreq", "n_levels"), [(100, 4), (600.615, 6), (2048, 8)])
def test_sampling_rates(sfreq, n_levels):
    epochs = make_epochs((15, 15), 3, sfreq=sfreq, n_times=int(0.73 * sfreq))
    results = {name: run(epochs) for name, run in DECODERS.items()}
    assert min(best(results[name]) for name in set(results) - {"sklearn"}) > 0.9
    assert results["wi"].estimator.n_levels_ == n_levels
    assert 14 <= results["lmm"].estimator.n_coefs_ <= 30
    assert_allclose(results["wi"].selection_rate.times, epochs.times, atol=1e-12)
    assert_allclose(
        results["sliding"].patterns.times, results["sliding"].times, atol=1e-12
    )
    assert np.isin(erp.compute_ersp(epochs, [20]).times, epochs.times).all()


@each(EVERYTHING)
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_values_that_are_not_finite(run, value):
    epochs = make_epochs()
    data = epochs.get_data()
    data[[5, 9], [2, 0], 60] = value
    with pytest.raises(ValueError, match="Epoch 5, channel 'Pz'"):
        run(with_data(epochs, data))


@pytest.mark.parametrize(
    "name", ["kronecker", "wi", "lmm", "microstates", "sliding", "compare_ersp"]
)
def test_no_montage(name):
    result = ANALYSES[name](make_epochs(types=["seeg"] * 4))
    assert result.plot().axes
    erp.add_to_report(mne.Report(), result)
    with pytest.raises(ValueError, match="montage"):
        result.plot_topomap()


@each(EVERYTHING)
def test_raw_or_evoked_in_place_of_epochs(run):
    epochs = make_epochs()
    with pytest.raises(TypeError, match="got RawArray.*mne.Epochs"):
        run(mne.io.RawArray(epochs.get_data()[0], epochs.info))
    with pytest.raises(TypeError, match="got EvokedArray.*Epochs"):
        run(epochs.average())


@each(ANALYSES)
@pytest.mark.parametrize("window", [{"tmin": 100}, {"tmin": -100, "tmax": 300}])
def test_times_in_milliseconds(run, window):
    with pytest.raises(ValueError, match="seconds, not ms"):
        run(make_epochs(), **window)


@each(
    {k: v for k, v in ANALYSES.items() if k not in ("compute_ersp", "learning_curve")}
)
@pytest.mark.filterwarnings("ignore:n_permutations is not used")
def test_a_request_too_big_for_memory(run):
    # The ERSP's default test draws no permutations.
    options = {"test": "shift"} if run is ANALYSES["ersp_significance"] else {}
    with pytest.raises(MemoryError, match="GB.*n_permutations"):
        run(make_epochs(), n_permutations=10**10, **options)


@each(ANALYSES)
def test_one_seed_gives_one_result_for_any_n_jobs(run):
    import joblib

    epochs = make_epochs(effect=0.3)
    options = {"n_permutations": 3} if run in DECODERS.values() else {}
    serial = run(epochs, **options)
    with joblib.parallel_config(backend="threading"):
        parallel = run(epochs, n_jobs=2, **options)
    assert_same(serial, parallel)
    for name in ("null_scores", "p_values"):
        assert_array_equal(getattr(serial, name, 0), getattr(parallel, name, 0))
