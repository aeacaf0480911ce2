"""Following the advice on saving results, and on joining their maps."""

import shutil

import mne
import numpy as np
import pytest
from advised import advised, not_advice
from helpers import NAMES, make_epochs, sphere_inverse
from numpy.testing import assert_allclose, assert_array_equal

import mne_erpdecode as erp
from mne_erpdecode.results import codec, storage

pytestmark = pytest.mark.slow
not_advice("leave one out", "It is the name of a scheme of folds.")
not_advice(" test trials were scored", "It is a sentence of the methods text.")

QUICK = {"cv": 3, "random_state": 0}
WINDOWS = {"window": 0.1, "step": 0.1, "n_repeats": 1, "estimator": "lda", **QUICK}
AT_THE_WAVE = {"tmin": 0.1, "tmax": 0.2}


def sliding(seed=0, counts=(12, 12), **options):
    """Decode a wave at Fz that only the second class has."""
    return erp.decode_sliding(make_epochs(counts, seed=seed), **WINDOWS | options)


def group_of(results, **options):
    return erp.group_statistics(results, correction=None, **options)


def waves(names=("Fz", "Cz"), types="eeg", sfreq=100.0, n=6):
    """Give Evoked objects in which the channels are at 1, 2 ... µV."""
    info, rng = mne.create_info(list(names), sfreq, types), np.random.default_rng(0)
    noise = 1e-4 * rng.normal(size=(n, len(names), round(sfreq / 10)))
    return [mne.EvokedArray(1e-6 * (np.c_[1 : len(x) + 1] + x), info) for x in noise]


# Files


def assert_reads_back(file, result):
    assert_array_equal(erp.read_result(file).scores, result.scores)


def test_saving(tmp_path):
    first, second, file = sliding(0), sliding(1), tmp_path / "new" / "result.h5"
    with advised(" does not exist: create it"):
        first.save(file)
    file.parent.mkdir()
    with advised("is a folder. Add a file name to it"):
        first.save(file.parent)
    first.save(file)
    with advised("exists. Pass overwrite=True to replace it"):
        second.save(file)
    assert_reads_back(file, first)
    second.save(file, overwrite=True)
    assert_reads_back(file, second)


def test_a_damaged_file_is_restored_or_made_again(tmp_path):
    result, file, copy = sliding(), tmp_path / "result.h5", tmp_path / "copy.h5"
    result.save(copy)
    for mend in (
        lambda: shutil.copy(copy, file),
        lambda: sliding().save(file, overwrite=True),
    ):
        file.write_bytes(copy.read_bytes()[:-100])
        with advised("Restore it from a copy, or run the analysis again"):
            erp.read_result(file)
        mend()
        assert_reads_back(file, result)


def test_files_of_a_later_release(tmp_path, monkeypatch):
    """This release stands for the later one, and is made to know less."""
    result, file = sliding(), tmp_path / "result.h5"
    result.save(file)
    with monkeypatch.context() as earlier:
        earlier.setattr(storage, "FORMAT_VERSION", storage.FORMAT_VERSION - 1)
        with advised("that this release reads. Upgrade mne_erpdecode"):
            erp.read_result(file)
    with monkeypatch.context() as earlier:
        earlier.delitem(codec._CLASSES, "SlidingDecoding")
        with advised("which this release does not know. Upgrade"):
            erp.read_result(file)
    assert_reads_back(file, result)


def test_an_estimator_that_was_saved_as_text(tmp_path):
    class Own(erp.KroneckerLDA):
        def predict(self, X):
            return super().predict(X)

    def decode():
        return erp.decode(make_epochs(), estimator=Own(), **QUICK)

    with pytest.warns(RuntimeWarning, match="saved only as text"):
        decode().save(tmp_path / "result.h5")
    new = make_epochs(seed=1)
    with advised("it was saved only as text. Run the analysis again to use it"):
        erp.read_result(tmp_path / "result.h5").estimator.predict(new)
    result = decode()
    predicted = result.estimator.predict(new) == result.estimator.classes_[1]
    assert np.mean(predicted == (new.events[:, 2] == 2)) > 0.9


def test_channels_are_renamed_before_the_analysis_or_in_a_copy():
    def strongest(patterns):
        return str(abs(patterns).max("time").idxmax("channel").item())

    result = sliding()
    copy = result.patterns.copy().rename_channels({"Fz": "new"})
    assert copy.get_peak()[0] == "new"
    assert strongest(result.to_xarray()["patterns"]) == "Fz"
    result.patterns.rename_channels({"Fz": "new"})
    with advised("Rename or reorder channels before the analysis, or in a copy"):
        result.to_xarray()
    renamed = erp.decode_sliding(
        make_epochs().rename_channels({"Fz": "new"}), **WINDOWS
    )
    assert strongest(renamed.to_xarray()["patterns"]) == "new"


# Joining subjects


def test_keys_that_read_alike():
    maps = waves()
    with advised("read alike as text. Rename one"):
        group_of(dict(zip([1, "1", 2, 3, 4, 5], maps)))
    group = group_of(dict(zip([1, "1b", 2, 3, 4, 5], maps)))
    assert_array_equal(group.values[group.subjects.index("1b")], maps[1].data)


def test_different_methods_get_one_scoring():
    epochs = make_epochs()
    kronecker = erp.decode(epochs, estimator=erp.KroneckerLDA(), **QUICK)
    with advised("and give different methods the same scoring"):
        erp.decode_lmm(epochs, **QUICK) - kronecker
    lmm = erp.decode_lmm(epochs, scoring="roc_auc", **QUICK)
    assert (lmm - kronecker).values == pytest.approx(lmm.score - kronecker.score)


def test_different_measures_are_analysed_alike():
    epochs = make_epochs()
    first = erp.compute_rdm(epochs, **QUICK)
    with advised("Analyse all alike") as message:
        erp.compute_rdm(epochs, metric="accuracy", **QUICK) - first
    assert "scoring" not in message.text  # which compute_rdm does not take
    assert_allclose((erp.compute_rdm(epochs, **QUICK) - first).values, 0)


def test_one_sampling_rate_and_time_range():
    for odd in waves(sfreq=200.0)[0], waves()[0].crop(0.02):
        maps = [odd, *waves(n=7)[2:]]
        with advised("Analyse all at one sampling rate"):
            group_of(maps)
        maps = [wave.resample(100.0, pad="edge").crop(0.02) for wave in maps]
        assert_allclose(1e6 * group_of(maps).mean.T, [[1, 2]] * 8, rtol=1e-3)


def test_the_same_windows_and_frequencies():
    with advised("Analyse all at one sampling rate") as message:
        sliding(step=0.05) - sliding()
    assert "step" in message.text
    assert_allclose((sliding() - sliding()).values, 0)
    epochs, options = make_epochs(), {"n_cycles": 2, "method": "morlet"}
    low, high, again = (
        erp.itc_significance(epochs, [f], **options) for f in (20, 30, 20)
    )
    with advised("Analyse all at one sampling rate") as message:
        high - low
    assert "frequencies" in message.text
    assert np.nanmax(abs((again - low).values)) == 0


def test_the_same_order_of_conditions():
    """The last class has its wave at Cz."""

    def decode(seed, conditions):
        epochs = make_epochs((12, 12, 12), seed=seed)
        options = {"estimator": erp.KroneckerLDA(), "scoring": "accuracy"}
        return erp.decode(epochs, conditions=list(conditions), **options, **QUICK)

    results = [decode(seed, "abc") for seed in range(3)] + [decode(3, "acb")]
    with advised("Give every analysis the same conditions=, in the same order"):
        group_of(results, measure="patterns")
    results[3] = decode(3, "abc")
    values = group_of(results, measure="patterns", **AT_THE_WAVE).values
    assert_array_equal(values.mean(axis=2).argmax(axis=1), NAMES.index("Cz"))


def test_regions_of_one_atlas():
    def rdm(seed, labels):
        epochs = make_epochs(seed=seed).set_eeg_reference(projection=True)
        options = {"window": 0.1, **AT_THE_WAVE, **QUICK}
        return erp.compute_rdm(epochs, inverse=inverse, labels=labels, **options)

    info = make_epochs().set_eeg_reference(projection=True).info
    inverse, atlas = sphere_inverse(info)
    results = [rdm(seed, atlas) for seed in range(3)]
    other = {name.upper(): vertices for name, vertices in atlas.items()}
    with advised("no label name in common. Use one atlas"):
        group_of([*results, rdm(3, other)])
    results.append(rdm(3, atlas))
    with advised("Pick among those.") as message:
        group_of(results, picks="FRONT")
    assert "It has front, back" in message.text
    group = group_of(results, picks="front")
    assert_allclose(group.values[:, 0], [result.scores[0] for result in results])
    assert group.values.min() > 1


def test_channels_in_common():
    maps = waves(["Fz", "Cz"])[:3] + waves(["FZ", "Cz"])[3:]
    with advised("channel name in common. Rename them, or pick others"):
        group_of(maps, picks=["Fz"])
    assert_allclose(group_of(maps, picks=["Cz"]).mean, 2e-6, rtol=1e-3)
    for wave in maps[3:]:
        wave.rename_channels({"FZ": "Fz"})
    assert_allclose(group_of(maps, picks=["Fz"]).mean, 1e-6, rtol=1e-3)


def test_a_mean_over_one_channel_type():
    maps = waves(["Fz", "Cz", "MEG"], ["eeg", "eeg", "mag"])
    with advised("Channels of several types have no mean. Pass picks of one type"):
        group_of(maps, average=True, picks="all")
    assert_allclose(group_of(maps, average=True, picks="eeg").mean, 1.5e-6, rtol=1e-3)


def test_axes_that_scores_lack():
    results = [sliding(seed) for seed in range(4)]
    with advised("has no channel axis. Leave out picks"):
        group_of(results, picks=["Fz"])
    with advised("has no freq axis. Leave out fmin and fmax"):
        group_of(results, fmin=4, fmax=8)
    group = group_of(results, against="chance")
    assert_allclose(group.values, [result.scores for result in results])
    assert 0.05 < group.axes["time"][group.mean.argmax()] < 0.25


# Differences


def test_a_difference_at_one_chance_level():
    three = {"counts": (12, 12, 12), "scoring": "balanced_accuracy"}
    two = sliding(conditions=["a", "b"], **three)
    with advised("in the other, so they differ anyway. Analyse them alike"):
        sliding(**three) - two
    difference = sliding(conditions=["a", "c"], **three) - two
    assert abs(difference.values.mean()) < 0.08


def test_a_difference_of_equally_many_trials():
    def coherence(epochs):
        return erp.itc_significance(epochs, [20, 30], n_cycles=2, method="morlet")

    def mean_difference(pairs):
        differences = [coherence(few) - coherence(many) for few, many in pairs]
        return np.nanmean(group_of(differences, measure="itc").mean)

    pairs = [(e["a"], e["b"]) for e in (make_epochs((10, 40), 0, s) for s in range(4))]
    with advised("equally many trials. Equalise them"):
        assert mean_difference(pairs) > 0.1
    for pair in pairs:
        mne.epochs.equalize_epoch_counts(pair)
    assert abs(mean_difference(pairs)) < 0.02


# Evoked objects from files


@pytest.mark.parametrize("remedy", ["own file", "comment"])
def test_maps_that_shared_a_file(remedy, tmp_path):
    results, maps = [sliding(seed, mode="temporal") for seed in range(4)], []
    for i, result in enumerate(results):
        scores = result.score_map.copy()
        scores.comment = "mine"
        mne.write_evokeds(tmp_path / f"{i}-ave.fif", [result.patterns, scores])
        maps.append(mne.read_evokeds(tmp_path / f"{i}-ave.fif")[1])
    with advised("Save each map from its result to a file of its own"):
        group_of(maps)
    for i, result in enumerate(results):
        if remedy == "comment":
            maps[i].comment = "Accuracy (chance 0.5)"
        else:
            result.score_map.save(tmp_path / f"{i}-ave.fif", overwrite=True)
            maps[i] = mne.read_evokeds(tmp_path / f"{i}-ave.fif")[0]
    expected = group_of(results, against="chance").statistic
    assert_allclose(group_of(maps, against="chance").statistic, expected, atol=1e-3)
