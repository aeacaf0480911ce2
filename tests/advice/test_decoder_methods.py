"""Advice on each decoder's own options, on memory, and on results."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from advice.tiny_decoding import (
    PEAK,
    TWO_SAMPLES,
    decode,
    finds_effect,
    finds_nothing,
    peaks_at_the_wave,
    planted,
    sliding,
    tiny,
)
from advised import advised, not_advice
from helpers import NAMES, labels, with_data
from mne.decoding import Vectorizer
from mne.time_frequency import read_tfrs
from numpy.testing import assert_allclose
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline

import mne_erpdecode as erp
from mne_erpdecode.core import checks
from mne_erpdecode.core.runner import ModelTags

pytestmark = pytest.mark.slow

not_advice("test trials were classified.", "It is a sentence of the methods text.")


@pytest.fixture
def epochs():
    return tiny()


@pytest.fixture
def limit_memory(monkeypatch):
    """Lower the limit on an array to so many values, which tiny data can exceed."""
    return lambda n_values: monkeypatch.setattr(checks, "MAX_BYTES", 8 * n_values)


# Any decoder


def test_an_estimator_without_a_map(epochs):
    nonlinear = decode(epochs, estimator=make_pipeline(Vectorizer(), GaussianNB()))
    with advised("This estimator gives no map"):
        nonlinear.plot_topomap(show=False)
    linear, kronecker = decode(epochs), decode(epochs, estimator=erp.KroneckerLDA())
    wi = erp.decode_wi(epochs, random_state=0)
    for evoked in linear.pattern, kronecker.estimator.patterns_, wi.information:
        assert evoked.get_peak()[0] == "Fz"
    for result in linear, kronecker, wi:
        assert result.plot_topomap(show=False).axes[0].images


def test_a_classifier_that_claims_to_share_work(epochs):
    class WithoutRunner(erp.PeakClassifier):
        _tags = ModelTags(max_labellings=10)

    class WithoutTag(erp.PeakClassifier):
        _tags = ModelTags()

    class WithRunner(erp.KroneckerLDA):
        _can_share_folds = True

    with advised("but has no _runner. Give it one"):
        decode(epochs, estimator=WithoutRunner(), n_permutations=19)
    for estimator in WithoutTag(), WithRunner():
        result = decode(epochs, estimator=estimator, n_permutations=19, cv=2)
        assert finds_effect(result) and result.p_value == 0.05


# Sliding windows


def test_options_that_do_not_suit_the_estimator(epochs):
    with advised("C is for the estimators"):
        sliding(epochs, C=1)
    assert finds_effect(sliding(epochs))
    for estimator, regression in ("lda", True), ("svr", False):
        with advised("Use estimator='ridge', which does either"):
            sliding(epochs, labels(epochs), estimator=estimator, regression=regression)
        ridge = sliding(
            epochs, labels(epochs), estimator="ridge", regression=regression
        )
        assert finds_effect(ridge) and bool(ridge.classes) != regression


def test_an_estimator_of_whole_trials_in_windows(epochs):
    estimator, windows = erp.KroneckerLDA(), {"window": 0.1, "step": 0.1}
    with advised("the searchlight gives a table of features"):
        sliding(epochs, estimator=estimator, mode="searchlight", **windows)
    with advised("but a window is one sample long"):
        sliding(epochs, estimator=estimator)
    assert finds_effect(sliding(epochs, estimator=estimator, **windows))
    for picks in None, ["Fz", "Cz"]:
        assert finds_effect(decode(epochs, estimator=estimator, picks=picks))


def test_a_window_of_one_sample(epochs):
    with advised("Use that, or give a length in seconds"):
        same = sliding(epochs, mode="spatiotemporal")
    assert_allclose(sliding(epochs, mode="spatial").scores, same.scores)
    assert finds_effect(sliding(epochs, mode="spatiotemporal", window=0.05))


def test_what_a_sliding_result_lacks(epochs):
    result = sliding(epochs)
    with advised("score_map needs a score per channel"):
        _ = result.score_map
    for options in {"mode": "searchlight", "neighbours": 1}, {"mode": "temporal"}:
        assert peaks_at_the_wave(sliding(epochs, window=0.05, **options).score_map)
    for trials_of in (lambda r: r.decision), (lambda r: r.to_epochs().get_data()[:, 0]):
        with advised("No trials were kept."):
            trials_of(result)
        decisions = trials_of(sliding(epochs, keep_trials=True))
        assert np.mean((decisions[:, 18] > 0) == labels(epochs)) > 0.9
    with advised("A regression has no confusion matrix"):
        _ = sliding(epochs, labels(epochs), estimator="svr").confusion
    kept = sliding(epochs, labels(epochs), estimator="svr", keep_trials=True)
    assert np.corrcoef(kept.decision[:, 18], labels(epochs))[0, 1] > 0.8


def test_generalising_several_series(epochs):
    tfr = epochs.compute_tfr("morlet", np.array([6, 8]), n_cycles=1)
    with advised("Pick one, or average over a band first"):
        sliding(tfr, generalize=True)
    for one in tfr.copy().crop(fmin=6, fmax=6), tfr.average(dim="freqs"):
        assert finds_effect(sliding(one, generalize=True))
    with advised("or 'spatiotemporal', at one frequency"):
        sliding(epochs, generalize=True, mode="temporal", window=0.05)
    for mode in "spatial", "spatiotemporal":
        assert finds_effect(sliding(epochs, generalize=True, mode=mode, window=0.05))


def test_windows_that_take_too_much_memory(epochs, limit_memory):
    def each_works(options, *remedies, trials=epochs):
        return all(finds_effect(sliding(trials, **options | r)) for r in remedies)

    larger_step, shorter = {"step": TWO_SAMPLES}, {"window": TWO_SAMPLES}
    limit_memory(2000)
    with advised("Raise step, or lower n_permutations"):
        sliding(epochs, **(options := {"n_permutations": 99}))
    assert each_works(options, larger_step, {"n_permutations": 39})
    with advised("Raise step, or leave keep_trials out"):
        sliding(epochs, **(options := {"keep_trials": True}))
    assert each_works(options, larger_step, {"keep_trials": False})

    limit_memory(3000)
    options = {"mode": "spatiotemporal", "window": 4 / 64, "step": 0.1}
    with advised("Shorten window, or use fewer channels"):
        sliding(epochs, **options)
    assert each_works(options, shorter, {"picks": NAMES[:4]})
    options = {"generalize": True, "picks": "Fz", "cv": 2}
    with advised("test fewer trials at once with more folds"):
        sliding(epochs, **options)
    assert each_works(options, larger_step, {"cv": 5})

    limit_memory(5000)
    four, options = tiny((12,) * 4, effect=4), {"estimator": "svm"}
    with advised("or for many classes use estimator='lda'"):
        sliding(four, **options)
    assert each_works(options, larger_step, {"estimator": "lda"}, trials=four)

    limit_memory(25000)
    options = {"generalize": True, "mode": "spatiotemporal", "window": 4 / 64}
    with advised("Raise step, or shorten window"):
        sliding(epochs, **options)
    assert each_works(options, larger_step, shorter)


# Band power


def rhythm():
    """A second of noise, with 10 Hz of a random phase at Fz in class b."""
    epochs = tiny(effect=0, n_times=64)
    data, phase = epochs.get_data(), np.random.default_rng(1).uniform(0, 7, (40, 1))
    data[:, 0] += 3e-6 * labels(epochs)[:, None] * np.sin(63 * epochs.times + phase)
    return with_data(epochs, data)


def band_power(bands, **options):
    options = {"window": 0.25, "step": 0.25, "random_state": 0} | options
    return erp.decode_power(rhythm(), bands=bands, **options)


def test_bands_that_cannot_be_decoded_together():
    with advised("Two bands have one centre"):
        band_power([(8, 12), (6, 14)])
    for band in (8, 12), (6, 14):
        assert band_power([band]).scores.min() > 0.8
    with advised("generalize=True is for one band"):
        band_power([(8, 12), (20, 28)], generalize=True)
    assert band_power([(8, 12)], generalize=True).scores.min() > 0.8
    assert finds_nothing(band_power([(20, 28)], generalize=True))


def test_a_window_shorter_than_a_cycle():
    with advised("so its power there depends on the phase") as message:
        band_power([(7, 13)], window=0.1)
    assert message.text.endswith("Use window=0.143 or longer.")
    assert band_power([(7, 13)], window=0.143).scores.min() > 0.8


def test_bands_out_of_order(tmp_path):
    with advised("List the bands from low to high"):
        band_power([(20, 28), (8, 12)])
    band_power([(8, 12), (20, 28)]).patterns.save(file := tmp_path / "a-tfr.h5")
    (figure,) = read_tfrs(file).plot("Fz", show=False)
    alpha, beta = np.abs(figure.axes[0].collections[0].get_array()).reshape(2, -1)
    assert alpha.min() > beta.max()


# Kronecker LDA, Wavelet-Information and peaks


def test_lengths_in_milliseconds(epochs):
    with advised("exceeds the epoch. Give it in seconds"):
        decode(epochs, estimator=erp.KroneckerLDA(bin_width=40))
    with advised("is too long. Give it in seconds"):
        decode(epochs, estimator=erp.KroneckerLDA(jitter=20))
    in_seconds = erp.KroneckerLDA(bin_width=0.04, jitter=0.02)
    assert finds_effect(decode(epochs, estimator=in_seconds))


def test_too_many_wavelet_levels(epochs):
    with advised("samples. Lower it, or use 'auto'"):
        erp.decode_wi(epochs, n_levels=6)
    for n_levels in 5, "auto":
        assert finds_effect(erp.decode_wi(epochs, n_levels=n_levels, random_state=0))


def test_wavelet_maps_of_an_earlier_release(epochs):
    result = erp.decode_wi(epochs, wavelet="db2", random_state=0)
    with advised("Run decode_wi again for the maps"):
        pickle.loads(pickle.dumps(replace(result, _coefficient_rates=None)))
    bits = pickle.loads(pickle.dumps(result)).information.get_data("Fz")[0]
    assert bits[np.abs(epochs.times - PEAK).argmin()] > 0.9 * bits.max() > bits[0]


def test_reconstructing_without_denoising(epochs):
    with advised("This classifier does not denoise"):
        erp.PeakClassifier(denoise=False).fit(epochs).reconstruct(epochs)
    denoised = erp.PeakClassifier(denoise=True).fit(epochs).reconstruct(epochs)
    assert peaks_at_the_wave(denoised["b"].average())
    assert denoised["a"].get_data().std() < epochs["a"].get_data().std() / 2


# The linear mixed model


def lmm(epochs, **options):
    return erp.decode_lmm(epochs, **{"scoring": "roc_auc", "random_state": 0} | options)


def test_an_effect_at_the_end_of_the_papers_window():
    noise = tiny(effect=0, sfreq=256.0, n_times=205, tmin=0)
    data = noise.get_data()
    data[labels(noise) == 1, 0, -6:] += 2e-6
    with advised("The classes differ at an end of the window"):
        lmm(with_data(noise, data))
    assert finds_effect(lmm(with_data(noise, data), boundary="keep"))


def test_wavelets_that_take_too_much_memory(epochs, limit_memory):
    limit_memory(40_000)
    options = {"whiten": True, "filter_share": 1}
    with advised("Lower filter_share or fmax"):
        lmm(epochs, **options)
    for remedy in {"filter_share": 0.5}, {"fmax": 8}:
        assert finds_effect(lmm(epochs, **options | remedy))
    limit_memory(10_000)
    with advised("with tmin= and tmax=, or lower fmax"):
        lmm(epochs)
    for remedy in {"tmin": 0.05, "tmax": 0.25}, {"fmax": 8}:
        assert finds_effect(lmm(epochs, **remedy))


def test_checks_of_the_model(epochs):
    model, new = erp.LMMClassifier().fit(epochs), tiny((60, 60), seed=1)
    with advised("This needs at least 2 trials of each class"):
        model.box_m(tiny((20, 1)))
    with advised("Lower n_permutations."):
        model.box_m(new, n_permutations=10**10)
    data, names = new.get_data(), np.array(["a", "b"])[labels(new)]
    with advised("so their predicted classes are used"):
        model.box_m(data, n_permutations=19)
    with advised("Drop those trials."):
        model.box_m(data, np.r_[["c"], names[1:]])
    options = {"n_filters": 1, "n_permutations": 39, "random_state": 0}
    assert model.box_m(data[1:], names[1:], **options).p_value > 0.05
    data[names == "b"] *= 3
    assert model.box_m(data, names, **options).p_value <= 0.05


def test_amplitudes_that_an_earlier_release_did_not_save():
    size = np.random.default_rng(0).uniform(1, 3, 40)
    train, test = (tiny(effect=0, seed=seed) for seed in (0, 1))
    train, test = (
        with_data(noise, planted(size * labels(noise), seed=seed).get_data())
        for seed, noise in enumerate([train, test])
    )
    result = lmm(train, test_epochs=test)
    earlier = replace(result, test_amplitudes=None)
    with advised("saved without the test trials' amplitudes"):
        earlier.plot(show=False)
    has_wave = labels(test) == 1
    for amplitudes in result.test_amplitudes, earlier.estimator.amplitudes(test):
        assert np.corrcoef(amplitudes[has_wave], size[has_wave])[0, 1] > 0.8


# Learning curves


def curve(epochs, **options):
    options = {"sizes": [(10, 10)], "n_draws": 2, "rivals": False} | options
    return erp.learning_curve(epochs, random_state=0, **options)


def learns(result):
    return result.auc[:, 0].mean(axis=-1).min() > 0.8


def test_sizes_of_a_learning_curve(epochs):
    with advised("learning_curve is for two classes"):
        curve(tiny((20, 20, 20)))
    assert learns(curve(tiny((20, 20, 20)), conditions=["a", "b"]))
    with advised("For two sizes, pass two pairs"):
        curve(epochs, sizes=[10, 15])
    two = curve(epochs, sizes=[(10, 10), (15, 15)])
    assert learns(two) and two.sizes.tolist() == [[10, 10], [15, 15]]
    with advised("that leave test trials; there are"):
        curve(epochs, sizes=[(20, 20)])
    halves = np.arange(40) // 20
    with advised("Pass smaller sizes, or smaller groups"):
        curve(epochs, sizes=[(14, 14)], groups=halves)
    assert learns(curve(epochs, sizes=[(7, 7)], groups=halves))
    assert learns(curve(epochs, sizes=[(14, 14)], groups=np.arange(40) // 4))


def test_a_learning_curve_that_takes_too_much_memory(epochs, limit_memory):
    limit_memory(100_000)
    options = {"rivals": True, "lmm": erp.LMMClassifier(filter_share=1)}
    with advised("or lower the LMM's fmax"):
        curve(epochs, **options)
    coarser = {"lmm": erp.LMMClassifier(filter_share=1, fmax=8)}
    for remedy in {"tmin": 0.05, "tmax": 0.25}, coarser:
        assert learns(curve(epochs, **options | remedy))
    with advised("Lower n_draws, or pass fewer sizes"):
        curve(epochs, n_draws=10**4)
    with advised("Lower n_draws, or pass fewer sizes"):
        curve(epochs, sizes=[(10, 10)] * 10**4)
    assert learns(curve(epochs))


def test_variances_that_an_earlier_release_did_not_save(epochs):
    with advised("Run learning_curve again"):
        replace(curve(epochs), variances=None).plot_variances(show=False)
    again = curve(epochs)
    assert again.plot_variances(show=False).axes
    assert_allclose(again.variances[..., 1], 1, atol=0.3)  # the noise is standardised


# Microstates


def microstates(epochs, y=None, **options):
    light = {"n_maps": 2, "latencies": "top", "n_splits": 2, "cv": 2, "random_state": 0}
    return erp.decode_microstates(epochs, y, **light | options)


def test_too_few_latencies_for_the_bayes_factor_rule():
    with advised("to choose that deliberately"):
        fallen_back = microstates(tiny(), latencies="bayes_factor", bayes_factor=1e30)
    chosen = microstates(tiny(), latencies="top")
    assert finds_effect(chosen) and np.array_equal(
        chosen.decision, fallen_back.decision
    )


def test_too_little_data_for_microstates(epochs):
    with advised("A topography needs at least 3 channels"):
        microstates(epochs, picks=["Fz"])
    assert finds_effect(microstates(epochs, picks=NAMES[:5]))
    assert finds_effect(erp.decode_wi(epochs, picks=["Fz"], random_state=0))
    one_sample = {"tmin": PEAK, "tmax": PEAK, "n_maps": 6}
    with advised("topographies that are not flat"):
        microstates(tiny(effect=4), **one_sample)
    for remedy in {"n_maps": 1}, {"tmin": 0.1, "tmax": 0.2}:
        assert finds_effect(microstates(tiny(effect=4), **one_sample | remedy))
    with advised("trials of each class in every test fold"):
        microstates(epochs, n_average=5, cv=5)
    for n_average, cv in (4, 5), (5, 2):
        assert finds_effect(microstates(epochs, n_average=n_average, cv=cv))


def test_comparing_the_single_trial_and_the_average_model(epochs):
    with advised("Leave model at 'single_trial'"):
        microstates(epochs, compare_average=True, model="average")
    options = {"compare_average": True, "model": "single_trial"}
    comparison = microstates(epochs, **options, cv=4).comparison
    assert comparison["single_trial"] > 0.8 and 0 < comparison["p_value"] <= 1
    options |= {"test_epochs": tiny(seed=9), "cv": 5}
    with advised("cannot be tested against each other on one pooled score"):
        results = [microstates(tiny(seed=seed), **options) for seed in range(3)]
    measure = "scores", "average_scores"
    group = erp.compare_groups(
        results, results, paired=True, measure=measure, correction=None, alpha=0.3
    )
    differences = [r.comparison["average"] - r.score for r in results]
    assert group.mean == pytest.approx(np.mean(differences))


def test_evidence_of_labels_in_blocks():
    block = np.arange(64) // 8

    def evidence(**options):
        subjects = [planted(block % 2, seed=seed) for seed in range(3)]
        results = [microstates(subject, "y", **options) for subject in subjects]
        return erp.group_statistics(
            results, measure="evidence", correction=None, alpha=0.3
        )

    with advised("Decode with each block of one label as a group"):
        evidence()
    group = evidence(groups=block)
    assert abs(group.times[group.mean.argmax()] - PEAK) < 0.07


def test_template_maps_have_no_times(epochs):
    model = erp.MicrostateClassifier(n_maps=2, latencies="top")
    result = decode(epochs, estimator=model, cv=2)
    with advised("Template maps have no times or frequencies"):
        result.plot_topomap(PEAK, show=False)
    assert any(panel.images for panel in result.plot_topomap(show=False).axes)
    assert result.estimator.get_templates()["b"].get_peak()[0] == "Fz"


def test_what_an_earlier_release_did_not_save_of_microstates(epochs):
    result = microstates(epochs)
    earlier = replace(result, evidence=None, trial_posteriors=None)
    with advised("Decode it again."):
        earlier.plot(kind="evidence", show=False)
    assert abs(result.times[result.evidence.argmax()] - PEAK) < 0.07
    with advised("saved without single-trial posteriors"):
        earlier.plot_trials(show=False)
    posteriors = earlier.estimator.get_posteriors(epochs["b"])["b"]
    assert_allclose(posteriors, result.trial_posteriors["b"], atol=1e-3)
    assert result.plot_trials(show=False).axes
