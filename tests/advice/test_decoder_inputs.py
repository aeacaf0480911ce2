"""Advice on what a decoder is given: trials, labels, test sets and regions."""

from itertools import product

import mne
import numpy as np
import pytest
from advice.tiny_decoding import (
    PEAK,
    across,
    decode,
    finds_effect,
    finds_nothing,
    peaks_at_the_wave,
    planted,
    sliding,
    tiny,
    with_bad,
    with_columns,
)
from advised import advised
from helpers import NAMES, labels, sphere_inverse, with_data
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import mne_erpdecode as erp
from mne_erpdecode.core.maps import to_tfr

pytestmark = pytest.mark.slow

MEASUREMENT = np.random.default_rng(1).uniform(-1, 1, 40)


@pytest.fixture
def epochs():
    return tiny()


@pytest.fixture
def new():
    return tiny(seed=1)


def as_raw(epochs):
    """Put the trials end to end, and give their events."""
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info)
    return raw, epochs.events + np.array([8, 0, 0])


def cut(raw, events, tmax=23 / 64, **options):
    return mne.Epochs(raw, events, None, -0.125, tmax, baseline=None, **options)


def power(epochs, freqs=(6, 12), **options):
    return epochs.compute_tfr("morlet", np.array(freqs), n_cycles=1, **options)


def predicts(model, trials, epochs):
    """Tell whether a model gives the trials the classes of the epochs."""
    return (model.predict(trials) == model.classes_[labels(epochs)]).mean() > 0.9


# The kind of data


def test_something_other_than_epochs(epochs, tmp_path):
    raw, events = as_raw(epochs)
    with advised("Cut the recording into trials"):
        decode(raw)
    assert finds_effect(decode(cut(raw, events)))
    with advised("An average has no single trials"):
        decode(epochs.average())
    assert finds_effect(decode(epochs))
    epochs.save(file := tmp_path / "a-epo.fif")
    for given in epochs.get_data(), file:
        with advised("Wrap an array in mne.EpochsArray"):
            decode(given, labels(epochs))
    wrapped = mne.EpochsArray(epochs.get_data(), epochs.info)
    assert finds_effect(decode(wrapped, labels(epochs)))
    assert finds_effect(decode(mne.read_epochs(file)))


def test_power_and_spectra(epochs):
    with advised("decode_sliding for time-frequency data"):
        decode(power(epochs))
    assert finds_effect(sliding(power(epochs)))
    with advised("use decode_sliding for spectra"):
        decode(epochs.compute_psd())
    for options in {"output": "complex"}, {"method": "welch", "average": None}:
        with advised("This spectrum is complex"):
            sliding(epochs.compute_psd(**options))
    for method in "multitaper", "welch":
        result = sliding(epochs.compute_psd(method))
        assert result.scores[0] > 0.8 > result.scores[-1]  # the wave is slow


def test_phases(epochs):
    with advised("Pass the band-passed Epochs"):
        sliding(power(epochs, output="phase"))
    assert finds_effect(sliding(epochs.copy().filter(1, 12, method="iir")))
    itc = erp.itc_significance(epochs["b"], freqs=[6], n_cycles=1, picks=["Fz", "Oz"])
    assert itc.mask[0].any() and not itc.mask[1].any()
    tapers = {"method": "multitaper", "freqs": np.array([6.0]), "n_cycles": 1}
    with advised("cannot be averaged over tapers"):
        sliding(epochs.compute_tfr(**tapers, output="phase"))
    assert finds_effect(sliding(epochs.compute_tfr(**tapers, output="power")))


@pytest.mark.parametrize("part", [np.real, np.abs])
def test_complex_data(epochs, part):
    analytic = epochs.copy().apply_hilbert()
    with advised("The epochs are complex"):
        decode(analytic)
    data = part(analytic.get_data())
    assert finds_effect(decode(with_data(epochs, data)))
    with advised("X is complex. Pass"):
        erp.KroneckerLDA().fit(analytic.get_data(), labels(epochs))
    model = erp.KroneckerLDA(info=epochs.info).fit(data, labels(epochs))
    assert predicts(model, part(tiny(seed=1).apply_hilbert().get_data()), tiny(seed=1))


def test_no_data_channels():
    epochs = tiny(types=["misc"] * 3)
    with advised("There are no good data channels"):
        decode(epochs)
    assert finds_effect(decode(epochs, picks="misc"))
    epochs.set_channel_types({"0": "eeg"}, on_unit_change="ignore")
    assert finds_effect(decode(epochs))


def test_flat_channels_or_times(epochs):
    data = epochs.get_data()
    data[:, 7] = data[..., :8] = 0
    flat = with_data(epochs, data)
    for where in {"picks": ["Oz"]}, {"tmax": -0.02}:
        with advised("do not vary from trial to trial"):
            erp.decode_lmm(flat, **where)
    assert finds_effect(erp.decode_lmm(flat, picks=["Fz"], tmin=0, random_state=0))


def test_missing_values(epochs):
    data = epochs.get_data()
    data[7, 2, 5] = np.nan
    damaged = with_data(epochs, data)
    with advised("holds NaN or infinity. Drop") as message:
        decode(damaged)
    assert message.text.startswith("Epoch 7, channel 'Pz'")
    assert finds_effect(decode(damaged.copy().drop(7)))
    assert finds_effect(decode(with_bad(damaged, "Pz")))


def test_times_in_milliseconds(epochs):
    for tmin, tmax in (100, 200), (0.2, 0.1):
        with advised("not ms, and the earlier one first"):
            decode(epochs, tmin=tmin, tmax=tmax)
    assert finds_effect(decode(epochs, tmin=0.1, tmax=0.2))
    for name in "window", "step":
        with advised("being analysed. Give it in seconds"):
            sliding(epochs, **{name: 50})
        assert finds_effect(sliding(epochs, **{name: 0.05}))


def test_frequencies_that_a_map_lacks(epochs):
    result = sliding(power(epochs), mode="temporal", window=0.05, step=0.05)
    with advised("There is no frequency from fmin=") as message:
        result.plot_topomap(PEAK, fmin=20, fmax=30, show=False)
    assert message.text.endswith("from 6 to 12 Hz.")
    figure = result.plot_topomap(PEAK, fmin=6, fmax=12, show=False)
    assert figure.axes[0].images[0].get_array().max() > 0.75


def test_a_baseline_without_values(epochs):
    data = np.random.default_rng(0).uniform(size=(8, 2, 32))
    data[:, 0, :8] = np.nan  # the edge that is too short for the lower frequency

    def make_map():
        return to_tfr(data.copy(), epochs.info, epochs.times, np.array([6, 12]), "Map")

    with advised("Make the map again, and choose a baseline") as message:
        make_map().apply_baseline((None, 0))
    assert "within 0.0 to 0.359375 s" in message.text
    expected = data - data[..., 8:].mean(axis=-1, keepdims=True)
    assert_allclose(make_map().apply_baseline((0.0, 0.359375)).data, expected)


# Labels, groups and confounds


def test_labels_of_epochs_that_are_rejected_on_loading(epochs):
    raw, events = as_raw(epochs)
    raw[3, 40] = 1e-3
    lazy = cut(raw, events, reject={"eeg": 1e-4})
    with advised("epochs are rejected on loading"):
        decode(lazy, lazy.events[:, 2])
    lazy.metadata = with_columns(epochs).metadata
    assert finds_effect(decode(lazy, "y"))
    assert finds_effect(decode(lazy.drop_bad(), lazy.events[:, 2]))


def test_one_class_or_none(epochs):
    with_columns(epochs, same=1, empty=np.nan)
    with advised("classes are needed, but there is only one"):
        decode(epochs, conditions=["a"])
    assert finds_effect(decode(epochs, conditions=["a", "b"]))
    with advised("classes are needed, but there is only one"):
        decode(epochs, "same")
    with advised("Every label in y is missing"):
        decode(epochs, "empty")
    assert finds_effect(decode(epochs, "y"))


def test_overlapping_conditions():
    epochs = tiny((15, 15, 15))
    with advised("Make them exclusive. Available"):
        decode(epochs, conditions={"x": ["a", "c"], "y": ["b", "c"]})
    assert finds_effect(decode(epochs, conditions={"x": ["a", "c"], "y": ["b"]}))


def test_missing_groups(epochs):
    run = np.arange(40.0) // 8
    with_columns(epochs, run=np.r_[np.nan, run[1:]])
    with advised("Give every epoch a group"):
        decode(epochs, groups="run")
    assert finds_effect(decode(epochs, groups=run))
    assert finds_effect(decode(epochs[1:], groups="run"))


def test_missing_confounds(epochs):
    rt = np.where(labels(epochs), MEASUREMENT, np.nan)
    with_columns(epochs, rt=rt, empty=np.nan, length=MEASUREMENT)
    with advised("A class has no trial with every confound"):
        decode(epochs, confounds=["rt", "length"])
    with advised("Every trial lacks a "):
        decode(epochs, confounds="empty")
    assert finds_effect(decode(epochs, confounds="length"))


def test_a_measurement_for_a_classifier():
    epochs = planted(MEASUREMENT)
    with advised("run a regression: decode_sliding with"):
        erp.decode_wi(epochs, "y")
    assert finds_effect(sliding(epochs, "y", estimator="ridge", regression=True))
    with advised("run a regression with estimator='ridge'"):
        decode(epochs, "y")
    assert finds_effect(decode(epochs, "y", estimator="ridge", scoring="fisher_z"))
    with advised("but a classifier needs classes. Bin y first"):
        decode(epochs, "y")
    assert finds_effect(decode(epochs, MEASUREMENT > 0))


def test_a_score_of_classes_in_a_regression():
    epochs, options = planted(MEASUREMENT), {"estimator": "ridge", "regression": True}
    with advised("needs classes. For regression use 'fisher_z'"):
        sliding(epochs, "y", scoring="balanced_accuracy", **options)
    assert finds_effect(sliding(epochs, "y", scoring="fisher_z", **options))


def test_classes_for_a_regression(epochs):
    with advised("Regression needs a numeric target"):
        sliding(epochs, estimator="svr")
    for y in "y", labels(epochs):
        assert finds_effect(sliding(with_columns(epochs), y, estimator="svr"))
    assert finds_effect(sliding(epochs, estimator="svm"))


def test_a_rating_may_be_classes_or_a_measurement():
    epochs = planted(np.random.default_rng(0).permutation(48) % 6)
    with advised("Pass scoring='fisher_z' if they are"):
        decode(epochs, "y", estimator="ridge")
    assert finds_effect(decode(epochs, "y", estimator="ridge", scoring="fisher_z"))
    with advised("Pass regression=True if they are"):
        sliding(epochs, "y", estimator="ridge")
    assert finds_effect(sliding(epochs, "y", estimator="ridge", regression=True))
    as_classes = sliding(epochs, "y", estimator="ridge", regression=False)
    assert as_classes.scores.max() > 2 * as_classes.chance == 2 / 6


def test_angles():
    angle = np.random.default_rng(0).uniform(0, 2 * np.pi, 40)
    epochs = planted(np.cos(angle))
    data = epochs.get_data()
    data[:, 1] = planted(np.sin(angle), seed=1).get_data()[:, 0]
    epochs, degrees = with_data(epochs, data), np.degrees(angle)
    with advised("Give both in one unit, such as degrees"):
        sliding(epochs, angle, estimator="ridge", period=360)
    with advised("is the same angle with period="):
        sliding(epochs, degrees.round(), estimator="ridge", period=1)
    with advised("period= makes this a regression"):
        sliding(epochs, degrees, period=360)
    with advised("and scoring='circular' go together"):
        decode(epochs, degrees, estimator="ridge", scoring="circular")
    for estimator in "ridge", "svr", Ridge():
        assert finds_effect(sliding(epochs, degrees, estimator=estimator, period=360))


# Estimators


def test_training_an_estimator(epochs, new):
    with advised("is not fitted: call fit"):
        erp.KroneckerLDA().predict(new)
    lone = tiny((20, 20, 1))
    with advised("Each class needs at least 2 training trials"):
        erp.KroneckerLDA().fit(lone)
    for enough in lone[["a", "b"]], tiny((20, 20, 8)):
        assert predicts(erp.KroneckerLDA().fit(enough), new, new)
    with advised("An array has no events"):
        erp.KroneckerLDA().fit(epochs.get_data())
    data, y = epochs.get_data(picks=NAMES[:4]), labels(epochs)
    with advised("Pass the Info that matches the array"):
        erp.KroneckerLDA(info=epochs.info).fit(data, y)
    model = erp.KroneckerLDA(info=epochs.pick(NAMES[:4]).info).fit(data, y)
    assert predicts(model, new, new)


def test_maps_of_an_array(epochs):
    data, y = epochs.get_data(), labels(epochs)
    with advised("patterns_ needs channel names"):
        _ = erp.KroneckerLDA().fit(data, y).patterns_
    with advised("Maps need channel names and a montage"):
        erp.LMMClassifier().fit(data, y).get_patterns()
    for trials, info, start in (epochs, None, 0), (data, epochs.info, epochs.tmin):
        kronecker = erp.KroneckerLDA(info=info).fit(trials, y).patterns_
        lmm = erp.LMMClassifier(info=info).fit(trials, y).get_patterns()[1]
        assert peaks_at_the_wave(kronecker.shift_time(start))
        assert peaks_at_the_wave(lmm.shift_time(start))


def test_a_pipeline_that_crops(epochs):
    def cropping(**options):
        crop = FunctionTransformer(lambda data: data[..., 8:])
        return make_pipeline(crop, erp.KroneckerLDA(**options))

    with advised("so their rate is unknown"):
        decode(epochs, estimator=cropping())
    given = decode(epochs, estimator=cropping(info=epochs.info))
    cropped = decode(epochs.crop(0), estimator=erp.KroneckerLDA())
    assert finds_effect(given)
    assert_allclose(given.decision, cropped.decision, rtol=1e-3)


def test_new_trials_unlike_the_training_trials(epochs, new):
    model = erp.KroneckerLDA().fit(epochs.copy().pick(NAMES[:4]).crop(0))
    with advised("Pick and crop the trials as in training"):
        model.predict(new.get_data())
    assert predicts(model, new.get_data(NAMES[:4], tmin=0), new)
    faster = tiny(seed=1, sfreq=128.0, n_times=64)
    with advised("Hz. Resample the epochs."):
        model.predict(faster)
    assert predicts(model, faster.resample(64), faster)
    raw, events = as_raw(new)
    with advised("Cut epochs that hold that window"):
        model.predict(cut(raw, events, tmax=0.2))
    assert predicts(model, cut(raw, events), new)
    with advised("Give both in one unit; after"):
        model.predict(with_data(new, 1e6 * new.get_data()))
    assert predicts(model, new, new)


def test_a_channel_that_went_bad(epochs, new):
    bad = with_bad(new)
    with advised("were used in training but are missing"):
        erp.KroneckerLDA().fit(epochs).predict(bad)
    assert predicts(erp.KroneckerLDA().fit(epochs), interpolated(bad), new)
    assert predicts(erp.KroneckerLDA().fit(with_bad(epochs)), bad, new)
    with advised("are missing or bad in test_epochs"):
        decode(epochs, test_epochs=bad)
    assert finds_effect(decode(epochs, test_epochs=bad, picks=NAMES[:7]))


def interpolated(epochs):
    return epochs.copy().interpolate_bads(origin=(0, 0, 0.04))


# Trials that count twice, and separate test sets


def test_copies_of_trials():
    noise = tiny((50, 50), effect=0)
    trial = np.random.default_rng(0).permutation(np.r_[:100, :100])
    doubled, y = mne.EpochsArray(noise.get_data()[trial], noise.info), labels(noise)
    with advised("Drop the duplicates, or pass"):
        assert decode(doubled, y[trial]).score > 0.8
    assert finds_nothing(decode(doubled, y[trial], groups=trial))
    first = np.sort(np.unique(trial, return_index=True)[1])
    assert finds_nothing(decode(doubled[first], y[trial[first]]))
    doubled.metadata = planted(y[trial]).metadata
    with advised("trials are copies of others"):
        erp.regress(doubled, "y", n_permutations=19)
    single = erp.regress(doubled[first], "y", n_permutations=39, random_state=0)
    assert not single["y"].mask.any()


def test_a_subject_who_counts_twice():
    results = {f"s{seed}": sliding(tiny(seed=seed), step=0.05) for seed in range(6)}
    with advised("Check which file was read for each") as message:
        erp.group_statistics(results | {"copy": results["s2"]}, against="chance")
    assert "s2" in message.text and "copy" in message.text
    group = erp.group_statistics(results, against="chance", random_state=0)
    assert_allclose(group.mean, np.mean([r.scores for r in results.values()], axis=0))
    assert group.mask[np.abs(group.times - PEAK).argmin()] and not group.mask[0]


def test_training_trials_among_the_test_trials(epochs, new):
    four = tiny((12,) * 4, where=(0, 7, 0))
    with advised("are selected both to train and to test"):
        decode(four, conditions=["a", "b"], test_conditions=["a", "d"])
    assert finds_effect(decode(four, conditions=["a", "b"], test_conditions=["c", "d"]))
    assert finds_effect(decode(epochs, test_conditions=["a", "b"], test_epochs=new))
    noise = tiny(effect=0)
    with advised("trials are in both epochs and test_epochs"):
        decode(noise, test_epochs=noise)
    assert finds_nothing(decode(noise))
    with advised("are training trials, cleaned in another way"):
        decode(noise, test_epochs=noise.copy().apply_baseline((None, 0)))
    assert finds_nothing(decode(noise, test_epochs=tiny(effect=0, seed=1)))


def test_epochs_that_overlap_in_time():
    raw, _ = as_raw(tiny(effect=0))
    block = np.arange(120) // 10
    events = np.c_[8 + 10 * np.arange(120), 0 * block, 1 + block % 2]
    epochs = cut(raw.filter(None, 4, method="iir"), events, preload=True)
    with advised("Take the two sets from different runs"):
        decode(epochs[::2], test_epochs=epochs[1::2])
    assert finds_nothing(decode(epochs[:60], test_epochs=epochs[60:]))
    with advised("Shorten the epochs, or pass groups="):
        decode(epochs)
    assert finds_nothing(decode(epochs, groups=block // 4, cv=3))
    assert finds_nothing(decode(cut(as_raw(tiny(effect=0))[0], events, tmax=0)))


def test_labels_and_axes_of_a_test_set(epochs, new):
    with advised("so test_epochs need their own"):
        decode(epochs, labels(epochs), test_epochs=new)
    tested = decode(epochs, labels(epochs), test_epochs=new, test_y=labels(new))
    assert finds_effect(tested)
    with advised("Compute both with the same freqs"):
        sliding(power(epochs), test_epochs=power(new, [8]), cv=10)
    assert finds_effect(sliding(power(epochs), test_epochs=power(new), cv=10))
    faster, shorter = tiny(seed=1, sfreq=128.0, n_times=64), new.copy().crop(0, 0.3)
    for other in faster, shorter:
        with advised("Resample them, or choose a common window"):
            decode(epochs, test_epochs=other)
    assert finds_effect(decode(epochs, test_epochs=faster.resample(64)))
    assert finds_effect(decode(epochs, test_epochs=shorter, tmin=0, tmax=0.3))


# Several recordings


def test_recordings_that_do_not_match(epochs, new):
    three = {"x": epochs, "y": tiny((15, 15, 15), seed=1)}
    with advised("Choose the same with conditions="):
        across(three)
    assert finds_effect(across(three, conditions=["a", "b"]))
    with advised("have no good channel name in common"):
        across({"x": epochs, "y": new.rename_channels("EEG {}".format)})
    new.rename_channels(lambda name: name.removeprefix("EEG "))
    with advised("hold the same trials. Leave one out"):
        across({"x": epochs, "y": new, "z": epochs})
    assert finds_effect(across({"x": epochs, "y": new}))


def test_applying_a_model_of_several_recordings(new):
    recordings = {"x": tiny(seed=2), "y": tiny(seed=3)}
    result = across(recordings)
    with advised("Give both in one unit; after"):
        result.estimator.predict(new)
    with advised("Interpolate them, or fit again without"):
        result.align(with_bad(new))
    assert predicts(result.estimator, result.align(interpolated(with_bad(new))), new)
    with advised("Aligning takes a recording's own statistics"):
        result.align(new[:5])
    assert predicts(result.estimator, result.align(new[:10]), new[:10])
    unaligned = across(recordings, align=False)
    assert predicts(unaligned.estimator, unaligned.align(new[:5]), new[:5])


# Regions


def test_regions_of_a_volume(epochs):
    epochs.set_eeg_reference(projection=True)
    inverse, regions = sphere_inverse(epochs.info)
    with advised("No label holds a source"):
        sliding(epochs, inverse=inverse, labels={"of another subject": [10**6]})
    with advised("Give one of the labels in each call"):
        sliding(epochs, inverse=inverse, labels=regions, generalize=True)
    front = {"front": regions["front"]}
    assert finds_effect(sliding(epochs, inverse=inverse, labels=front, generalize=True))
    with advised("Make the inverse from these epochs' info"):
        sliding(with_bad(epochs), inverse=inverse, labels=regions)
    inverse, regions = sphere_inverse(with_bad(epochs).info)
    result = sliding(with_bad(epochs), inverse=inverse, labels=regions)
    assert finds_effect(result)
    with advised("score_map needs a score per channel"):
        _ = result.score_map
    assert result.to_stc().data.max() == result.scores.max()


def test_regions_of_a_surface(epochs, tmp_path):
    pytest.importorskip("nibabel")
    points = np.random.default_rng(0).standard_normal((40, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    triangles = ConvexHull(points).simplices
    for subject, hemi in product(["ann", "bob"], ["lh", "rh"]):
        (folder := tmp_path / subject / "surf").mkdir(parents=True, exist_ok=True)
        white = 25 * points + [30 if hemi == "rh" else -30, 0, 40]
        mne.write_surface(folder / f"{hemi}.white", white, triangles)
        mne.write_surface(folder / f"{hemi}.sphere.reg", 100 * points, triangles)
    src = mne.setup_source_space("ann", "all", subjects_dir=tmp_path, add_dist=False)
    info = epochs.set_eeg_reference(projection=True).info
    sphere = mne.make_sphere_model((0, 0, 0.04), 0.095)
    forward = mne.make_forward_solution(info, None, src, sphere)
    inverse = mne.minimum_norm.make_inverse_operator(
        info, forward, mne.make_ad_hoc_cov(info), depth=None
    )

    def label(subject, hemi="lh", name="front"):
        front = np.flatnonzero(points[:, 1] > 0)
        return mne.Label(front, hemi=hemi, name=name, subject=subject)

    with advised("Read that subject's labels, or morph them"):
        sliding(epochs, inverse=inverse, labels=[label("bob")])
    morphed = label("bob").morph("bob", "ann", 1, None, tmp_path)
    for own in label("ann"), morphed:
        assert finds_effect(sliding(epochs, inverse=inverse, labels=[own]))
    both = [label("ann"), label("ann", "rh")]
    with advised("Two labels have the same name"):
        sliding(epochs, inverse=inverse, labels=both)
    both[1].name = "right"
    result = sliding(epochs, inverse=inverse, labels=both)
    assert result.labels == ["front", "right"] and finds_effect(result)
