"""The advice of the tests over subjects, followed on planted effects."""

import re
import warnings
from dataclasses import replace
from functools import cache, partial

import mne
import numpy as np
import pandas as pd
import pytest
from advised import advised
from group_subjects import study
from helpers import NAMES, make_epochs
from numpy.testing import assert_allclose

import mne_erpdecode as erp
from mne_erpdecode import cli
from mne_erpdecode.core import checks

pytestmark = pytest.mark.slow

QUICK = {"n_permutations": 199, "random_state": 0}
group = partial(erp.group_statistics, **QUICK)
compare = partial(erp.compare_groups, **QUICK)
correlate = partial(erp.correlate_group, **QUICK)
anova = partial(erp.anova_group, **QUICK)

INFO = mne.create_info(NAMES, 50.0, "eeg").set_montage("biosemi32")
TIMES = np.arange(21) / 50
WAVE = np.exp(-(((TIMES - 0.2) / 0.06) ** 2))
#: The mean at the wave's peak, which is the planted size.
AT_PEAK = {"picks": "Fz", "tmin": 0.2, "tmax": 0.2, "average": True}


def evokeds(sizes=(5,) * 8, seed=0, info=INFO):
    """Give each subject a wave of its size in µV, on the first channel at 0.2 s."""
    shape = len(sizes), info["nchan"], len(TIMES)
    data = np.random.default_rng(seed).normal(0, 0.3, shape)
    data[:, 0] += np.outer(sizes, WAVE)
    return [mne.EvokedArray(1e-6 * values, info) for values in data]


def assert_found(result):
    """The wave is significant, and hardly anything on the other channels."""
    assert result.mask[0, np.abs(result.times - 0.2).argmin()]
    assert result.mask[1:].sum() <= 0.02 * result.mask.size


def assert_size(result, size):
    assert result.mask.all()
    assert 1e6 * result.mean.item() == pytest.approx(size, abs=0.4)


@pytest.fixture
def limit_memory(monkeypatch):
    return lambda n_values: monkeypatch.setattr(checks, "MAX_BYTES", 8 * n_values)


# What is passed


def test_a_subject_without_a_result():
    with advised(" has no result. Leave it out."):
        group([*evokeds(), []])
    assert_found(group(evokeds()))


def test_files_in_place_of_results(tmp_path):
    files = [tmp_path / f"{i}.h5" for i in range(6)]
    for result, file in zip(study(n=6, effect=0.2), files):
        result.save(file)
    with advised("Each subject must be a decoding, ERSP or model result"):
        group(files)
    assert group(list(map(erp.read_result, files))).mask.all()


def test_all_terms_of_a_regression():
    fits = [
        erp.regress(make_epochs(seed=seed), "condition", n_permutations=0)
        for seed in range(6)
    ]
    with advised("Pass one term of each subject's result") as message:
        group(fits)
    assert "'condition'" in message.text
    at_peak = AT_PEAK | {"tmin": 0.145, "tmax": 0.15}
    assert_size(group([fit["condition"] for fit in fits], **at_peak), 4)


def test_subjects_with_other_classes():
    epochs = [make_epochs((10, 10, 10), seed=seed) for seed in range(6)]
    options = {"estimator": "lda", "cv": 2, "n_repeats": 1, "tmin": 0.1, "tmax": 0.21}
    decode = partial(erp.decode_sliding, random_state=0, **options)
    results = [decode(own, conditions=["a", "b"]) for own in epochs]
    with advised("Analyse all subjects alike: the same conditions"):
        group(
            [*results[:5], decode(epochs[5], conditions=["a", "c"])], measure="patterns"
        )
    result = group(results, measure="patterns", average="time", correction="max")
    assert result.mask.ravel().tolist() == [name == "Fz" for name in NAMES]


def test_scores_of_other_classes():
    epochs = [make_epochs((10, 10, 10), seed=seed) for seed in range(6)]
    options = {"estimator": "lda", "cv": 2, "n_permutations": 0, "random_state": 0}
    ab, ba, ac = (
        [erp.decode(own, conditions=list(pair), **options) for own in epochs]
        for pair in ("ab", "ba", "ac")
    )
    with advised("same contrast in all subjects, under the same") as message:
        group([*ab[:5], ac[5]], against="chance")
    assert "Subject 5 was analysed for a vs c, but subject 0 for a vs b" in message.text
    with advised("same contrast in all subjects, under the same"):
        compare(ab, [*ab[:1], *ac[1:]], paired=True)
    mean = np.mean([result.score for result in ab])
    assert group(ab, against="chance").mean == pytest.approx(mean)
    # The order of the classes, the same pairs in each subject, and a comparison of two
    # pairs are all quiet.
    group([*ab[:3], *ba[3:]], against="chance")
    group(list(zip(ab, ac)), against="chance")
    compare(ab, ac, paired=True)


@pytest.mark.parametrize("kind", ["target", "column", "sides", "test", "model", "RDM"])
def test_other_contrasts_in_one_group(kind):
    quick = {"cv": 2, "random_state": 0, "window": 0.1, "step": 0.1}
    sliding = partial(erp.decode_sliding, n_repeats=1, estimator="lda", **quick)

    def analyse(seed, which):
        epochs, rng = make_epochs((8, 8, 8, 8), seed=seed), np.random.default_rng(seed)
        name = ("one", "other")[which]
        values = rng.permutation(32) % (2 if kind == "column" else 32)
        epochs.metadata = pd.DataFrame({name: values})
        if kind == "target":
            return sliding(epochs, name, estimator="ridge", regression=True)
        if kind == "column":
            return sliding(epochs, name)
        pairs = [["a", "b"], ["c", "d"]]
        if kind == "sides":
            first, second = (sliding(epochs, conditions=pair) for pair in pairs)
            return first - second if which else second - first
        if kind == "test":
            test = {"test_epochs": make_epochs((8, 8, 8, 8), seed=seed + 9), "cv": 10}
            tested = dict(zip("ab", pairs[which]))
            return sliding(epochs, conditions=pairs[0], test_conditions=tested, **test)
        if kind == "RDM":
            return erp.compute_rdm(epochs, conditions=pairs[which], **quick)
        model = np.abs(np.subtract.outer(*[np.arange(4.0)] * 2))
        rdm = erp.compute_rdm(epochs, **quick)
        return rdm.compare({name: model}, n_permutations=0)[name]

    options = {"against": "chance"} if kind in ("target", "column", "test") else {}
    results = [analyse(seed, 0) for seed in range(6)]
    with advised("same contrast in all subjects, under the same") as message:
        group([*results[:5], analyse(5, 1)], **options)
    assert message.text.startswith("Subject 5 ")
    assert len(group(results, **options).subjects) == 6


@pytest.mark.parametrize("name", ["score_map", "patterns"])
def test_mne_maps_of_other_classes(name, tmp_path):
    def maps_of(pair):
        options = {"mode": "temporal", "cv": 2, "n_repeats": 1, "estimator": "lda"}
        epochs = (make_epochs((8, 8, 8), seed=seed) for seed in range(6))
        options |= {"window": 0.1, "step": 0.1, "conditions": list(pair)}
        return [getattr(erp.decode_sliding(e, **options), name) for e in epochs]

    ab, ba, ac = map(maps_of, ("ab", "ba", "ac"))
    options = {"against": "chance"} if name == "score_map" else {}
    ac[5].save(tmp_path / "one-ave.fif")
    for other in ac[5], mne.read_evokeds(tmp_path / "one-ave.fif", 0):
        with advised("same contrast in all subjects, under the same") as message:
            group([*ab[:5], other], **options)
        assert "Subject 5 was analysed for a vs c" in message.text
    if name == "score_map":
        group([*ab[:3], *ba[3:]], **options)
        return
    with advised("same contrast in all subjects, under the same"):
        group([*ab[:3], *ba[3:]])  # whose signs are opposite
    ba[5].save(tmp_path / "ba-ave.fif")
    cropped = mne.read_evokeds(tmp_path / "ba-ave.fif", 0).crop(0.1)
    with advised("same contrast in all subjects, under the same"):
        group([*(evoked.copy().crop(0.1) for evoked in ab[:5]), cropped])
    negated = ba[4].copy()
    negated.data *= -1
    group([*ab[:4], negated, mne.combine_evoked([ba[5]], [-1])])
    # A file's record describes its first map, and must not be taken for the second's.
    mne.write_evokeds(tmp_path / "two-ave.fif", [ac[5], ab[5]])
    group([*ab[:5], mne.read_evokeds(tmp_path / "two-ave.fif", 1)])


def test_ersps_of_other_conditions_and_results_among_maps():
    options = {"conditions": ["a", "b"], "n_permutations": 19, "correction": None}
    epochs = (erp.simulation.simulate_ersp(16, random_state=seed) for seed in range(6))
    y = np.resize(["a", "b"], 16)
    results = [erp.compare_ersp(own, [20], y=y, **options) for own in epochs]
    first = [result.ersps["a"] for result in results]
    with advised("same contrast in all subjects, under the same"):
        group([*first[:5], results[5].ersps["b"]])
    with advised("Pass a result for every subject, or a map for every subject"):
        group([*results[:5], results[5].ersp * -1])
    maps = [result.ersp for result in results]
    last = erp.simulation.simulate_ersp(16, random_state=5)
    swapped = erp.compare_ersp(last, [20], y=y, **options | {"conditions": ["b", "a"]})
    for other in maps[5], swapped.ersp:
        assert_allclose(
            group([*results[:5], other]).mean, group(results).mean, atol=0.01
        )
    assert_allclose(group(maps).mean, group(results).mean)
    assert len(group(first).subjects) == 6


def test_labels_as_a_column_and_as_an_array_are_one_contrast():
    options = {"estimator": "lda", "cv": 2, "n_permutations": 0}
    results, labels = [], np.arange(20) % 2
    for seed in range(6):
        epochs = make_epochs((10, 10), seed=seed)
        epochs.metadata = pd.DataFrame({"seen": labels})
        results.append(erp.decode(epochs, y="seen" if seed else labels, **options))
    assert len(group(results, against="chance").subjects) == 6  # with no warning


def test_a_study_of_subjects_with_other_conditions(tmp_path):
    for seed in range(6):
        epochs = make_epochs(seed=seed)
        if seed == 4:
            epochs.event_id = dict(zip("cd", epochs.event_id.values()))
        epochs.save(tmp_path / f"sub-{seed}-epo.fif")
    methods = ["kronecker", "rdm", "erp"]
    options = {"methods": methods, "n_permutations": 0, "max_sections": 0}
    erp.run_study(tmp_path, tmp_path / "out", **options)
    for method in methods:
        [file] = (tmp_path / "out" / "group").glob(f"{method}.h5")
        said = erp.read_result(file).settings["pipeline"]["warnings"]
        assert any("4 was analysed for c vs d" in text for text in said)
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "own conditions can be told apart" in report


def test_a_subject_at_another_rate_on_the_command_line(tmp_path, capsys):
    for seed in range(6):
        epochs = make_epochs(seed=seed)
        epochs.resample(epochs.info["sfreq"] * (2 if seed == 4 else 1))
        epochs.save(tmp_path / f"sub-{seed}-epo.fif")
    command = ["run", str(tmp_path), "--out", str(tmp_path / "out"), "--methods", "erp"]
    command += ["--n-permutations", "0", "--max-sections", "0"]
    cli.main(command)
    assert "at one sampling rate (--resample)" in "".join(capsys.readouterr())
    assert cli.main([*command, "--resample", "50"]) == 0
    result = erp.read_result(tmp_path / "out" / "group" / "erp.h5")
    assert len(result.subjects) == 6 and result.mask.any()


@pytest.mark.parametrize("factor", [1e3, 1e-6])
def test_a_subject_in_another_unit(factor):
    results = evokeds()
    results[2].data *= factor
    with advised("Bring all recordings to one unit, or leave this one out") as message:
        group(results, **AT_PEAK)
    assert "of subject 2 " in message.text
    assert_size(group(results[:2] + results[3:], **AT_PEAK), 5)
    results[2].data /= factor
    assert_size(group(results, **AT_PEAK), 5)


def test_the_unit_of_untested_channels_does_not_matter():
    info = INFO.copy().set_channel_types({NAMES[-1]: "eog"})
    results = evokeds(info=info)
    results[2].data[-1] *= 1e-4
    assert_size(group(results, **AT_PEAK), 5)


def test_trimming_that_hides_a_large_effect():
    options = {"correction": "max", "n_permutations": 4096}
    with advised("Use test='t', or add subjects") as message:
        group(evokeds((5,) * 10), test="yuen", **options)
    assert "With 10 subjects, trimming" in message.text
    assert_found(group(evokeds((5,) * 10), test="t", **options))
    assert_found(group(evokeds((5,) * 14), test="yuen", **options))


@pytest.mark.parametrize(
    ("n", "size", "correction"), [(10, 2.5, "fdr"), (10, 2.5, "tfce"), (13, 10, "holm")]
)
def test_trimming_that_hides_part_of_an_effect(n, size, correction):
    data = np.random.default_rng(0).normal(size=(n, 1, 60))
    data[..., 20:30] += size
    info = mne.create_info(["Cz"], 100.0, "eeg")
    maps = [mne.EvokedArray(1e-6 * values, info) for values in data]
    run = partial(erp.group_statistics, maps, correction=correction, random_state=0)
    with advised("Use test='t', or add subjects"):
        assert run(test="yuen").mask[:, 20:30].mean() < 0.85
    assert run(test="t").mask[:, 20:30].all()


def test_a_subject_with_missing_values():
    results = evokeds()
    results[2].data[5, 3] = np.nan
    with advised("Mark the channels that do so as bad, or leave the subject out"):
        group(results)
    assert_found(group(results[:2] + results[3:]))
    results[2].info["bads"] = ["P3"]
    with pytest.warns(erp.exceptions.InputWarning, match="Left out.*P3"):
        assert_found(group(results))


def test_an_axis_that_is_not_there():
    with advised(" out of average."):
        group(evokeds(), **AT_PEAK | {"average": ["time", "freq"]})
    assert_size(group(evokeds(), **AT_PEAK | {"average": ["time"]}), 5)


def test_pairs_without_a_partner():
    """Dropping the last of the longer list would shift the pairs after the gap."""
    sizes = 10 * np.arange(8)
    a, b = dict(enumerate(evokeds(sizes))), dict(enumerate(evokeds(sizes + 2, 1)))
    del b[2]
    with advised("Pass two dicts with the same subjects as keys, or use paired=False"):
        compare(list(a.values()), list(b.values()), paired=True)
    assert_size(compare({key: a[key] for key in b}, b, paired=True, **AT_PEAK), 2)
    assert_size(compare(evokeds(), evokeds([7] * 7, 1), paired=False, **AT_PEAK), 2)


def test_scores_that_share_their_training_data():
    recordings = {str(seed): make_epochs(seed=seed) for seed in range(3)}
    across = partial(erp.decode_across, recordings, estimator="lda", random_state=0)
    with advised("Use its own p_value, with n_permutations"):
        group(across().results)
    assert across(n_permutations=19).p_value == 0.05


def test_one_model_array_for_classes_in_other_orders():
    names = list("abcd")
    model = 1.0 * np.not_equal.outer([0, 0, 1, 1], [0, 0, 1, 1])
    rdms = []
    for seed in range(6):
        order = list("acbd" if seed % 2 else "abcd")
        epochs = make_epochs((8,) * 4, seed=seed, effect=0, n_times=2, tmin=0)
        epochs.event_id = {name: 1 + i for i, name in enumerate(order)}
        is_c_or_d = np.isin(epochs.events[:, 2], [epochs.event_id[k] for k in "cd"])
        epochs.get_data(copy=False)[is_c_or_d, 0] += 5e-6
        rdms.append(erp.compute_rdm(epochs, cv=2, random_state=0))

    def fits(model):
        return [rdm.compare({"m": model}, method="pearson")["m"] for rdm in rdms]

    with advised("pandas.DataFrame(model, index=names, columns=names)"):
        group(fits(model))
    result = group(fits(pd.DataFrame(model, index=names, columns=names)))
    assert result.mask.all() and result.values.min() > 0.8


# Chance levels


@cache
def accuracies(scoring="accuracy", n_permutations=0):
    """Decode unequal classes, on which plain accuracy has no known chance level."""
    options = {"scoring": scoring, "n_permutations": n_permutations, "cv": 2}
    options |= {"window": 0.05, "step": 0.05, "balance": False, "n_repeats": 1}
    epochs = [make_epochs((30, 10), seed=seed, n_times=48, tmin=0) for seed in range(6)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The classes are imbalanced")
        return [
            erp.decode_sliding(own, estimator="lda", random_state=0, **options)
            for own in epochs
        ]


def assert_decoded(result):
    peak = np.abs(result.times - 0.15).argmin()
    assert result.mask[peak] and not result.mask[-1]


def test_an_unknown_chance_level():
    with advised("Decode with a balanced score; or decode with n_permutations"):
        group(accuracies(), against="chance")
    assert_decoded(group(accuracies("balanced_accuracy"), against="chance"))
    assert_decoded(group(accuracies(n_permutations=19), against="permutations"))
    assert_decoded(group(accuracies(), against=0.75))


@pytest.mark.parametrize("test", ["t", "prevalence"])
@pytest.mark.parametrize(
    ("scoring", "said", "against"),
    [
        ("balanced_accuracy", "against='chance'", "chance"),
        ("accuracy", "the chance level as against=", 0.75),
    ],
)
def test_scores_without_permutations(test, scoring, said, against):
    with advised("Decode with n_permutations above 0, or pass ") as message:
        group(accuracies(scoring), test=test)
    assert said in message.text
    assert ("test='t' and" in message.text) == (test == "prevalence")
    assert_decoded(group(accuracies(scoring), test="t", against=against))
    assert_decoded(group(accuracies(n_permutations=19), test=test))


@pytest.mark.parametrize("test", ["t", "yuen"])
def test_the_prevalence_of_a_voltage(test):
    with advised("For anything else use test='t' or 'yuen'"):
        group(evokeds(), test="prevalence")
    assert_found(group(evokeds(), test=test))


def test_permuted_scores_above_chance():
    results = [
        replace(own, scores=own.scores + 0.1, null_scores=own.null_scores + 0.1)
        for own in study(effect=0.2 * (np.arange(12) < 4))
    ]
    with advised("gives false positives. Use against='permutations'"):
        assert group(results, against="chance").mask.all()
    mask = group(results, against="permutations").mask
    assert mask[:4].all() and not mask[6:].any()


def test_groups_with_other_chance_levels():
    def decode(seed, counts, **options):
        epochs = make_epochs(counts, effect=0, seed=seed, n_times=4)
        options |= {"estimator": "lda", "scoring": "balanced_accuracy", "cv": 2}
        return erp.decode(epochs, random_state=0, **options)

    two = [decode(seed, (20, 20)) for seed in range(6)]
    with advised("Analyse all groups and conditions alike"):
        compare(two, [decode(seed, (20,) * 4) for seed in range(6, 12)], paired=False)
    alike = [decode(seed, (20,) * 4, conditions=["a", "b"]) for seed in range(6, 12)]
    assert not compare(two, alike, paired=False).mask


# Power and phase


@cache
def trials(seed, n=20, size=2.0, tmax=0.8):
    """White noise, and from 0.2 s on a rhythm of 12 Hz on Fz."""
    times = np.arange(-40, round(50 * tmax) + 1) / 50
    data = np.random.default_rng(seed).standard_normal((n, 2, len(times)))
    data[:, 0] += size * np.sin(2 * np.pi * 12 * times) * (times > 0.2)
    info = mne.create_info(["Fz", "Pz"], 50.0, "eeg")
    return mne.EpochsArray(1e-6 * data, info, tmin=times[0])


def ersps(seeds=range(8), n=20, size=2.0, tmax=0.8, **options):
    options = {"freqs": [12, 20], "window": 0.25} | options
    return [erp.compute_ersp(trials(seed, n, size, tmax), **options) for seed in seeds]


def mne_power(seeds=range(8), n=20, size=2.0, average=True):
    options = {"freqs": [8.0, 12.0, 16.0, 20.0], "n_cycles": 3, "average": average}
    maps = [trials(seed, n, size).compute_tfr("morlet", **options) for seed in seeds]
    return [tfr.crop(-0.6, 0.6) for tfr in maps]


def corrected(maps, mode):
    return [tfr.copy().apply_baseline((-0.6, -0.2), mode) for tfr in maps]


#: Each channel's mean where the rhythm is.
RHYTHM = {"fmin": 12, "fmax": 12, "tmin": 0.4, "tmax": 0.6, "average": ["freq", "time"]}
RHYTHM |= {"correction": "max"}


def assert_rhythm(result):
    assert result.mask.ravel().tolist() == [True, False]


def test_power_at_the_edges_only():
    wavelets = {"method": "morlet", "window": None, "freqs": [12]}
    late = RHYTHM | {"tmin": 0.7, "tmax": 0.8}
    with advised("Choose others, or cut longer epochs"):
        group(ersps(**wavelets), **late)
    assert_rhythm(group(ersps(**wavelets), **RHYTHM))
    assert_rhythm(group(ersps(tmax=1.4, **wavelets), **late))


def test_power_without_a_baseline():
    with advised(" If you know the level, pass it as against=."):
        group(mne_power(), **RHYTHM)
    level = np.mean([tfr.data[1, 1].mean() for tfr in mne_power(range(8, 40))])
    assert_rhythm(group(mne_power(), against=level, **RHYTHM))


def test_ratios_of_few_trials():
    few = {"seeds": range(16), "n": 4}
    with advised("Compute the maps with mode='db', or with mode='logratio'"):
        group(ersps(mode="ratio", **few))
    assert_rhythm(group(ersps(mode="db", **few), **RHYTHM))
    with advised("Compute the maps with mode='db', or with mode='logratio'"):
        group(corrected(mne_power(**few), "ratio"))
    assert_rhythm(group(corrected(mne_power(**few), "logratio"), **RHYTHM))


def test_a_baseline_that_was_applied_to_single_trials():
    single = corrected(mne_power(average=False), "ratio")
    with advised("If so, average the trials first, or use compute_ersp"):
        group([tfr.average() for tfr in single])
    assert_rhythm(group(corrected(mne_power(), "ratio"), **RHYTHM))
    assert_rhythm(group(ersps(), **RHYTHM))


def test_maps_with_other_no_change_levels():
    ratios, percents = (corrected(mne_power(), mode) for mode in ("ratio", "percent"))
    with advised("Pass maps of one kind. If they are, give their common"):
        group(ratios[:4] + percents[4:])
    assert_rhythm(group(ratios, **RHYTHM))
    with advised("as a map and a difference of maps do. Pass results of one kind"):
        group([list(pair) for pair in zip(ratios, percents)])
    second_runs = corrected(mne_power(range(8, 16)), "ratio")
    assert_rhythm(group([list(pair) for pair in zip(ratios, second_runs)], **RHYTHM))


def test_changes_in_percent_that_pass_for_ratios():
    """Without its baseline, a map that has doubled lies around 1, as ratios do."""
    maps = [tfr.crop(0.4) for tfr in corrected(mne_power(size=0.0), "percent")]
    maps[0].data += 1
    for tfr in maps[1:]:
        tfr.data[0] += 2
    with advised("Pass maps of one kind. If they are, give their common"):
        group(maps)
    assert_rhythm(group(maps, against=0, **RHYTHM))


def test_a_bias_that_depends_on_the_number_of_trials():
    few, many = mne_power(n=5, size=0.0), mne_power(range(8, 16))
    unpaired = partial(compare, paired=False, **RHYTHM)
    with advised(". Equalise the trials") as message:
        unpaired(corrected(few, "ratio"), corrected(many, "ratio"))
    assert "or else use mode='logratio' or compute_ersp" in message.text
    equal = mne_power(range(8, 16), n=5)
    assert_rhythm(unpaired(corrected(few, "ratio"), corrected(equal, "ratio")))
    assert_rhythm(unpaired(corrected(few, "logratio"), corrected(many, "logratio")))
    assert_rhythm(unpaired(ersps(n=5, size=0.0), ersps(range(8, 16))))


def test_conditions_with_unequal_numbers_of_trials():
    def sides(equalise):
        maps = []
        for seed in range(8):
            both = [trials(seed, 10, 0.0).copy(), trials(8 + seed, 40).copy()]
            if equalise:
                mne.epochs.equalize_epoch_counts(both)
            maps.append([erp.compute_ersp(own, [12], mode="db") for own in both])
        return map(list, zip(*maps))

    with advised("The p-values can be too small. Give the conditions equally many"):
        compare(*sides(False), paired=True, **RHYTHM)
    assert_rhythm(compare(*sides(True), paired=True, **RHYTHM))


def test_coherence_of_several_tapers():
    options = {"method": "multitaper", "n_cycles": 4}
    few = [erp.itc_significance(trials(s, 8, 0.0), [12], **options) for s in range(8)]
    many = [erp.itc_significance(trials(s), [12], **options) for s in range(8, 16)]
    with advised("pass the results of itc_significance(method='multitaper'), without"):
        compare(few, many, paired=False, measure="itc", **RHYTHM)
    assert_rhythm(compare(few, many, paired=False, **RHYTHM))


def skewed_power(scales, counts=20):
    """Log-normal power, which varies more where it is higher."""
    data = np.random.default_rng(0).lognormal(size=(len(scales), 8, 1, len(TIMES)))
    data *= np.reshape(scales, (-1, 1, 1, 1))
    counts = np.broadcast_to(counts, len(scales))
    return [
        mne.time_frequency.AverageTFRArray(INFO, own, TIMES, [10.0], nave=int(n))
        for own, n in zip(data, counts)
    ]


def in_db(maps):
    for tfr in maps:
        tfr.data = 10 * np.log10(tfr.data)
    return maps


def test_skewed_values_that_vary_more_in_one_group():
    maps = skewed_power([1] * 10 + [10] * 10)
    with advised("If one group has fewer trials, give all subjects the same number"):
        compare(maps[:10], maps[10:], paired=False)
    result = compare(in_db(maps[:10]), in_db(maps[10:]), paired=False)
    assert result.mask.mean() > 0.9 and result.mean.mean() == pytest.approx(10, abs=0.5)
    few, many = mne_power(range(12), 2, 0.0), mne_power(range(12, 24), 40, 0.0)
    with advised("If one group has fewer trials, give all subjects the same number"):
        compare(few, many, paired=False)
    assert not compare(few, mne_power(range(12, 24), 2, 0.0), paired=False).mask.any()


def test_skewed_values_that_vary_more_at_one_end_of_a_covariate():
    age = np.arange(20)
    with advised("Test on a scale that evens out the spread, such as dB for power"):
        correlate(skewed_power(1.3**age), age)
    result = correlate(in_db(skewed_power(1.3**age)), age)
    assert result.mask.mean() > 0.9 and result.statistic.mean() > 0.7
    with advised("Give all subjects equally many trials") as message:
        correlate(in_db(skewed_power(np.ones(20), 5 + 5 * age)), age)
    assert "dB" not in message.text  # which these values already are in
    assert not correlate(in_db(skewed_power(np.ones(20))), age).mask.any()


# Selection rates


@cache
def selections(n_times=128, wavelet="haar", shuffled=False):
    """Decode a wave on Fz at 0.15 s, or labels that are shuffled."""
    results = []
    for seed in range(8):
        epochs = make_epochs((10, 10), seed=seed, n_times=n_times, tmin=0)
        y = epochs.events[:, 2]
        y = np.random.default_rng(99 + seed).permutation(y) if shuffled else y
        options = {"wavelet": wavelet, "n_coefs": 4, "cv": 2, "random_state": 0}
        results.append(erp.decode_wi(epochs.pick(NAMES[:4]), y, **options))
    return results


RATE = {"measure": "selection_rate", "picks": "Fz"}
WINDOW = {"tmin": 0.1, "tmax": 0.2, "average": "time"}


def assert_selected_on_fz_only(analyse, **options):
    assert analyse(**RATE | WINDOW | options).mask.all()
    assert not analyse(**RATE | WINDOW | options | {"picks": "Pz"}).mask.any()


def test_rates_without_other_times():
    with advised("Decode a longer epoch, and choose a part of it here with tmin"):
        group(selections(32), **RATE | WINDOW)
    assert_selected_on_fz_only(partial(group, selections()))
    with advised("nearly all of them leaves none, so nothing can be significant"):
        group(selections(32), measure="selection_rate", average=["channel", "time"])
    everywhere = WINDOW | {"average": ["channel", "time"]}
    assert group(selections(), measure="selection_rate", **everywhere).mask.all()


@pytest.mark.parametrize("decoded", [(32, "haar"), (128, "db2")])
def test_rates_that_need_shuffled_labels(decoded):
    with advised("decode each subject again with shuffled labels, and pass both"):
        group(selections(*decoded), **RATE | WINDOW)
    sides = selections(*decoded, shuffled=True), selections(*decoded)
    assert_selected_on_fz_only(partial(compare, *sides, paired=True), tail=1)


def test_two_sided_bayes_factors_of_rates():
    result = group(selections(), tail=0, **RATE)
    with advised("take noise for a low rate. Use tail=1"):
        result.bayes_factors()
    factors = result.bayes_factors(tail=1)[0]
    assert factors[np.abs(result.times - 0.15).argmin()] > 10
    assert factors[result.times > 0.5].max() < 1


# Memory


@pytest.mark.parametrize(
    "remedy", [{"picks": ["Fz", "Oz"]}, {"tmin": 0.1, "tmax": 0.3}]
)
def test_maps_that_are_too_big(limit_memory, remedy):
    limit_memory(6000)
    with advised("Choose fewer points with picks, tmin, tmax, fmin or fmax"):
        group(evokeds())
    assert_found(group(evokeds(), **remedy))


def test_permuted_scores_that_are_too_big(limit_memory):
    results = study(effect=0.3, n_permutations=50)
    limit_memory(3000)
    with advised("Crop with tmin, tmax."):
        group(results, test="prevalence")
    assert group(results, test="prevalence", tmax=results[0].times[3]).mask.all()


def test_rates_of_too_many_channels(limit_memory):
    epochs = [
        make_epochs(seed=s, types=["eeg"] * 40, n_times=32, tmin=0) for s in range(6)
    ]
    results = [erp.decode_wi(own, n_coefs=4, cv=2, random_state=0) for own in epochs]
    limit_memory(50_000)
    with advised("Pick fewer channels."):
        group(results, measure="selection_rate", picks=range(20))
    with pytest.warns(erp.exceptions.ValidityWarning, match="so few other times"):
        mask = group(results, measure="selection_rate", picks=[0, 1]).mask
    assert mask[0].any() and not mask[1].any()


def test_too_many_permutations_or_resamples():
    with advised("Lower n_permutations: some thousands are usually enough"):
        group(evokeds(), n_permutations=10**12)
    assert_found(result := group(evokeds(), n_permutations=5000))
    with advised("Lower n_bootstraps."):
        result.latencies(n_bootstraps=10**12)
    assert_latencies(result.latencies(n_bootstraps=200))


# Corrections


def test_p_values_alone_for_clusters():
    with advised("needs permutations, not just p-values. Use group_statistics"):
        erp.correct_p_values([0.01, 0.2], "cluster")
    assert_found(group(evokeds(), correction="cluster"))


def test_more_false_discoveries_than_tests():
    with advised(" tests to be false. Lower it."):
        group(evokeds(), correction="korn", n_false=500)
    assert_found(group(evokeds(), correction="korn", n_false=1))


@pytest.mark.parametrize(
    ("n", "options"),
    [(5, {}), (5, {"test": "sign"}), (6, {"test": "sign", "alpha": 0.01})],
)
def test_too_few_subjects_to_permute(n, options):
    with advised("call group_statistics or compare_groups with test='t' and"):
        group(evokeds([9] * n), **options)
    with advised("Add subjects"):
        group(evokeds([9] * n), **options)
    assert_found(group(evokeds([9] * 12), **options | {"n_permutations": 999}))
    options = options | {"test": "t", "correction": "holm"}
    assert_found(erp.group_statistics(evokeds([9] * n), **options))


def test_too_few_subjects_to_count_signs():
    with advised(", or use test='t'"):
        erp.group_statistics(evokeds(), test="sign", correction="holm")
    assert_found(erp.group_statistics(evokeds(), test="t", correction="holm"))
    assert_found(
        erp.group_statistics(evokeds([5] * 16), test="sign", correction="holm")
    )


def test_a_very_small_group():
    sides = evokeds([0] * 12), evokeds([5] * 4, 1)
    with advised("Use 'cluster', or, if the groups can be taken to vary alike"):
        compare(*sides, paired=False, correction="max")
    assert_found(compare(*sides, paired=False, correction="cluster"))
    assert_found(compare(*sides, paired=False, correction="max", equal_var=True))


# Neighbours


def test_neighbours_of_scores():
    with advised(" has no channels. Leave out adjacency."):
        group(study(effect=0.2), adjacency=np.eye(8))
    assert group(study(effect=0.2)).mask.all()


def test_neighbours_of_other_channels():
    matrix, names = mne.channels.find_ch_adjacency(INFO, "eeg")
    with advised("Pass a matrix in their order, or the (adjacency, names) of"):
        group(evokeds(), adjacency=np.eye(5))
    assert_found(group(evokeds(), adjacency=matrix))
    with advised("Pass one that covers every analysed channel"):
        group(evokeds(), adjacency=(np.eye(5), NAMES[:5]))
    assert_found(group(evokeds(), adjacency=(matrix, names)))


def test_neighbours_in_another_order():
    names = mne.channels.make_standard_montage("biosemi32").ch_names
    cap = mne.create_info(names, 50.0, "eeg").set_montage("biosemi32")
    matrix, _ = mne.channels.find_ch_adjacency(cap, "eeg")
    order = np.random.default_rng(0).permutation(names).tolist()
    results = evokeds(info=cap)
    expected = group(results, adjacency=matrix)
    results = [evoked.reorder_channels(order) for evoked in results]
    with advised("Pass it with its names, as (adjacency, names)"):
        group(results, adjacency=matrix)
    result = group(results, adjacency=(matrix, names))
    assert_found(expected)
    rows = list(map(order.index, names))
    np.testing.assert_allclose(result.p_corrected[rows], expected.p_corrected)


def test_a_searchlight_without_positions():
    epochs = make_epochs().crop(0.14, 0.16).set_montage(None)
    options = {"mode": "searchlight", "estimator": "lda", "cv": 2, "n_repeats": 1}
    searchlight = partial(erp.decode_sliding, random_state=0, **options)
    with advised("Set a montage with epochs.set_montage(...), or pass an adjacency"):
        searchlight(epochs, neighbours=2)
    for result in (
        searchlight(epochs, neighbours=np.eye(8) + np.eye(8, k=1)),
        searchlight(epochs.set_montage("biosemi32"), neighbours=2),
    ):
        on_fz, *_, on_oz = result.score_map.data.mean(axis=1)
        assert on_fz > 0.9 and abs(on_oz - 0.5) < 0.2


def test_box_m_of_too_many_features():
    epochs = make_epochs((30, 30), n_times=64, tmin=0)
    epochs.get_data(copy=False)[epochs.events[:, 2] == 2] *= 3
    options = {"n_permutations": 39, "random_state": 0}
    model = erp.LMMClassifier(filter_share=1.0).fit(epochs)
    with advised("Lower n_filters, or fit the model with a lower fmax"):
        model.box_m(epochs, **options)
    assert model.box_m(epochs, n_filters=1, **options).p_value <= 0.05
    slower = erp.LMMClassifier(filter_share=1.0, fmax=4).fit(epochs)
    assert slower.box_m(epochs, **options).p_value <= 0.05


# Covariates and factors


def test_a_covariate_that_names_no_subjects():
    table = pd.DataFrame({"subject": list("hgfedcbaz"), "size": np.arange(9.0)})
    results = dict(zip("abcdefgh", evokeds(3 * table["size"][7::-1])))
    with advised("Index it by subject, as with table.set_index('subject')"):
        correlate(results, table["size"])
    with advised("Index it by subject, to be sure"):
        correlate(results, table["size"][:8])
    with advised("Key it like the results"):
        correlate(results, dict(zip("HGFEDCBX", range(8))))
    result = correlate(results, table.set_index("subject")["size"], **AT_PEAK)
    assert result.statistic.item() == pytest.approx(1) and result.mask.all()


def cells(n=12):
    """Patients have 3 µV more than controls, and a high load adds 2 µV."""
    table = pd.DataFrame({"subject": np.repeat(range(n), 2), "load": [0, 1] * n})
    is_patient = table["subject"] % 2
    table["group"] = np.where(is_patient, "patient", "control")
    table["result"] = evokeds(3 * is_patient + 2 * table["load"])
    return table


def assert_terms(table, **options):
    terms = anova(table, **AT_PEAK | options)
    assert_size(terms["group"], 3)
    assert_size(terms["load"], 2)
    assert not terms["group:load"].mask.any()


def test_a_covariate_of_names():
    table = cells()
    with advised("To compare groups, use compare_groups, or between= in anova_group"):
        anova(table, covariates="group")
    assert_terms(table, within="load", between="group")
    low = table.query("load == 0")
    with advised("To compare groups, use compare_groups, or between= in anova_group"):
        correlate(list(low["result"]), low["group"])
    sides = (list(rows["result"]) for _, rows in low.groupby("group"))
    assert_size(compare(*sides, paired=False, **AT_PEAK), 3)


def test_a_missing_level():
    table = cells(14)
    table.loc[table["subject"] == 3, "group"] = None
    with advised("has missing values. Fill them in, or drop those subjects' rows"):
        anova(table)
    assert_terms(table.fillna({"group": "patient"}))
    assert_terms(table.query("subject != 3"))


def test_a_missing_cell():
    with advised("add the missing ones, or drop those subjects' rows"):
        anova(cells(14).drop(index=5))
    assert_terms(cells(14))
    assert_terms(cells(14).query("subject != 2"))


def test_a_group_of_one():
    table = cells()
    table.loc[table["subject"] == 3, "group"] = "relapsed"
    with advised("Merge levels, or leave a factor out"):
        anova(table)
    assert_terms(table.replace({"group": {"relapsed": "patient"}}))
    assert_size(anova(table.drop(columns="group"), **AT_PEAK)["load"], 2)


def test_a_factor_of_one_level():
    table = cells().assign(site="Bern")
    for named in {}, {"within": "load", "between": ["group", "site"]}:
        with advised("Name only the other factors, with within= and between="):
            anova(table, **named)
    assert_terms(table, within="load", between="group")


def test_covariates_that_follow_from_each_other():
    table = cells().eval("years = 20 + subject // 2").eval("months = 12 * years")
    factors = {"within": "load", "between": "group"}
    with advised(" subjects. Leave one out."):
        anova(table, covariates=["years", "months"], **factors)
    assert_terms(table, covariates="years", **factors)


def test_several_values_of_one_subject():
    table = cells().eval("rt = subject // 2 + load / 10")
    with advised("have several values of it. Give each subject one value, ") as message:
        anova(table, between=["group", "load"])
    assert "move it from between= to within=" in message.text
    assert_terms(table, between="group", within="load")
    with advised("have several values of it. Give each subject one value, ") as message:
        anova(table, covariates="rt")
    assert message.text.endswith("such as its mean.")
    table["rt"] = table.groupby("subject")["rt"].transform("mean")
    assert_terms(table, covariates="rt")


def four_loads():
    table = pd.DataFrame(
        {"subject": np.repeat(range(14), 4), "load": [0, 1, 2, 3] * 14}
    )
    return table.assign(result=evokeds(2 * table["load"]))


def test_too_few_permutations_for_all_pairs():
    term = anova(four_loads(), n_permutations=99, **AT_PEAK)["load"]
    with advised("Run anova_group again, with n_permutations of at least ") as message:
        term.pairwise()
    n_needed = int(re.findall(r"\d+", message.text)[-1])
    term = anova(four_loads(), n_permutations=n_needed, **AT_PEAK)["load"]
    assert_size(term.pairwise()["3 - 0"], 6)


def test_pairs_that_are_not_permuted_need_no_more_permutations():
    term = anova(four_loads(), n_permutations=99, correction=None, **AT_PEAK)["load"]
    assert_size(term.pairwise()["3 - 0"], 6)


# What a result gives


def assert_latencies(table):
    """The wave peaks at 0.2 s, and is half as high 0.05 s before."""
    assert table["estimate"].tolist() == pytest.approx([0.15, 0.2, 0.2], abs=0.01)


def test_an_interaction_with_a_small_group():
    def interaction(n_patients):
        subject, load = np.divmod(np.arange(3 * (14 + n_patients)), 3)
        table = pd.DataFrame({"subject": subject, "load": load, "group": subject >= 14})
        table["result"] = evokeds(2 * load)
        return anova(table, **AT_PEAK)["group:load"]

    with advised("Add subjects to that group"):
        interaction(6)
    assert not interaction(10).mask.any()


def test_latencies_of_an_anova():
    table = cells()
    with advised("Take them from group_statistics or compare_groups of the cells"):
        anova(table)["load"].latencies()
    high = list(table.query("load == 1")["result"])
    assert_latencies(group(high).latencies())
    loads = compare(list(table.query("load == 0")["result"]), high, paired=True)
    assert loads.bayes_factors()[0, 10] > 100


@pytest.mark.parametrize("average", [True, "time"])
def test_the_time_course_of_a_mean(average):
    mean = group(evokeds(), average=average)
    with advised("or maps, and do not average them over time"):
        mean.latencies()
    assert_latencies(group(evokeds()).latencies())
    with advised("This result has no time course. Leave out tmin, tmax"):
        mean.plot(tmin=0.1, show=False)
    assert mean.plot(show=False).axes and mean.mask[0].all()


def test_a_window_that_cuts_the_effect():
    result = group(evokeds())
    with advised("so its onset is unknown. Include earlier times"):
        result.latencies(tmin=0.18)
    assert_latencies(result.latencies(tmin=0.06))
    with advised("that part of the effect. Widen the window"):
        result.latencies(tmax=0.18)
    assert_latencies(result.latencies(tmax=0.34))


def test_latencies_from_an_unknown_level():
    with advised("Decode with permutations or a balanced score, or correct power"):
        correlate(accuracies(), range(6)).latencies()
    for results in accuracies(n_permutations=19), accuracies("balanced_accuracy"):
        table = correlate(results, range(6)).latencies().set_index("latency")
        assert table["estimate"]["half_area"] == pytest.approx(0.15, abs=0.03)
    sides = mne_power(), mne_power(range(8, 16))
    with advised("Decode with permutations or a balanced score, or correct power"):
        compare(*sides, paired=False).latencies()
    result = compare(*(corrected(maps, "mean") for maps in sides), paired=False)
    onsets = result.latencies("Fz", fmin=12, fmax=12).query("latency == 'onset'")
    assert onsets["estimate"][:2].tolist() == pytest.approx([0.22, 0.22], abs=0.04)


def test_the_wrong_kind_of_mne_object():
    with advised("frequencies. Use ") as message:
        group(evokeds()).to_tfr()
    assert "to_evoked()" in message.text
    assert group(evokeds()).to_evoked().get_peak() == ("Fz", 0.2)
    with advised("frequencies. Use ") as message:
        group(ersps()).to_evoked()
    assert "to_tfr()" in message.text
    assert group(ersps()).to_tfr().crop(0.4, 0.5).data[0, 0].min() > 1


@pytest.mark.parametrize("method", ["to_evoked", "to_tfr"])
def test_a_result_that_mne_has_no_object_for(method):
    options = {"estimator": "lda", "cv": 2, "n_repeats": 1, "generalize": True}
    epochs = [make_epochs(seed=seed).crop(0.14, 0.16) for seed in range(6)]
    matrices = [erp.decode_sliding(own, random_state=0, **options) for own in epochs]
    result = group(matrices, against="chance")
    with advised(". Use to_xarray()."):
        getattr(result, method)()
    assert (result.to_xarray()["mean"] > 0.8).all()
