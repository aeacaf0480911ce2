"""Advice on folds, averages, permutations, scores and confounds."""

import numpy as np
import pytest
from advice.tiny_decoding import (
    PEAK,
    decode,
    finds_effect,
    finds_nothing,
    planted,
    sliding,
    tiny,
)
from advised import advised, not_advice
from helpers import labels, with_data
from mne.decoding import Vectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, LeaveOneOut
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

import mne_erpdecode as erp

pytestmark = pytest.mark.slow

not_advice("leave one out", "It names a scheme of folds in a record.")

RUN = np.arange(40) // 10
PERMUTED = {"n_permutations": 39}


def shuffled(n, n_classes=2, seed=0):
    return np.random.default_rng(seed).permutation(n) % n_classes


def drifting(epochs, seed=0):
    """Add a random walk over the trials to each channel."""
    steps = np.random.default_rng(seed).standard_normal((len(epochs), 8, 1))
    return with_data(epochs, epochs.get_data() + 1e-6 * steps.cumsum(axis=0))


def is_significant(result):
    return finds_effect(result) and result.p_value <= 0.05


def holds_over_subjects(y, **options):
    """Tell whether a test of six subjects' scores finds the wave, and only that."""
    options = {"step": 0.05} | options
    results = [sliding(planted(y(i), seed=i), "y", **options) for i in range(6)]
    group = erp.group_statistics(results, against="chance", random_state=0)
    return group.mask[np.abs(group.times - PEAK).argmin()] and not group.mask[0]


# Folds


def test_too_few_trials_for_the_folds():
    epochs = tiny((20, 3), effect=4)
    with advised("Use fewer folds with cv=") as message:
        decode(epochs)
    assert "with cv=3," in message.text
    for cv in 3, "loo":
        assert finds_effect(decode(epochs, cv=cv))
    for n in 1, 2:  # for which no number of folds is small enough
        with advised("2 to train on and 1 to test"):
            decode(tiny((20, 20, n)))
    assert finds_effect(decode(tiny((20, 20, 2)), conditions=["a", "b"]))


def test_too_few_trials_to_train_on():
    epochs = tiny((20, 20, 3), effect=4)
    in_order = epochs[np.argsort(labels(epochs))]
    for trials, cv in (epochs, 2), (in_order, KFold(3)):
        with advised("Use stratified folds or more folds"):
            decode(trials, cv=cv)
        assert finds_effect(decode(trials, cv=3))
    assert finds_effect(decode(tiny((20, 20, 8), effect=4), cv=2))
    assert finds_effect(decode(epochs, cv=2, conditions=["a", "b"]))


def test_too_few_groups():
    with advised("to leave one group out"):
        decode(tiny(), groups=RUN)
    for cv in 4, "loo":
        assert finds_effect(decode(tiny(), groups=RUN, cv=cv))
    with advised("All trials are in one group"):
        decode(tiny(), groups=0 * RUN)
    for groups in None, np.arange(40) // 8:
        assert finds_effect(decode(tiny(), groups=groups))


def test_folds_that_are_given():
    noise, trials = tiny((60, 60), effect=0), np.arange(120)
    with advised("Make them disjoint"):
        decode(noise, cv=[(trials, trials[60:])])
    assert finds_nothing(decode(noise, cv=[(trials[:60], trials[60:])]))
    trials = trials[:40]
    folds = KFold(4).split(trials)
    first = decode(tiny(), cv=folds)
    with advised("Pass a list, not a used generator"):
        decode(tiny(), cv=folds)
    again = decode(tiny(), cv=list(KFold(4).split(trials)))
    assert finds_effect(again) and np.array_equal(again.decision, first.decision)


def test_folds_that_split_a_group():
    with advised("To keep groups whole, pass an int"):
        decode(tiny(), groups=RUN, cv=KFold(3))
    for cv in 4, "loo", GroupKFold(4):
        result = decode(tiny(), groups=RUN, cv=cv)
        assert len(set(zip(result.fold, RUN[result.epoch_index]))) == 4
        assert finds_effect(result)


def test_groups_in_nested_searches():
    def searches(inner_cv):
        inner = GridSearchCV(LogisticRegression(), {"C": [1]}, cv=inner_cv)
        outer = GridSearchCV(inner, {"estimator__tol": [1e-3]}, cv=GroupKFold(2))
        return make_pipeline(Vectorizer(), outer)

    with advised("groups reach only the outermost search"):
        decode(tiny(), estimator=searches(GroupKFold(2)), groups=RUN, cv=4)
    assert finds_effect(decode(tiny(), estimator=searches(2), groups=RUN, cv=4))


def distances(epochs, y=None, **options):
    """Give the dissimilarities at the wave's peak, and those before it."""
    rdm = erp.compute_rdm(epochs, y, window=0.05, step=0.05, random_state=0, **options)
    return rdm.data[np.abs(rdm.times - PEAK).argmin()], rdm.data[0]


def test_folds_of_dissimilarities():
    epochs = tiny((12, 12))
    y = labels(epochs)
    for folds in [(y == 0, y == 1)], [(np.arange(2, 24), [0])]:
        with advised("which spreads every class"):
            distances(epochs, cv=folds)
    with advised("so their accuracy would be biased"):
        distances(epochs, metric="accuracy", cv=LeaveOneOut())
    for options in {"cv": 5}, {"cv": LeaveOneOut()}, {"metric": "accuracy", "cv": 2}:
        at_peak, before = distances(epochs, **options)
        assert at_peak[0, 1] > before[0, 1] + 0.3


def test_dissimilarities_of_a_lone_trial():
    epochs = tiny((12, 12, 1))
    with advised("Leave those out with conditions=, pool them"):
        distances(epochs)
    for conditions in ["a", "b"], [["a", "c"], "b"]:
        at_peak, before = distances(epochs, conditions=conditions)
        assert at_peak[0, 1] > before[0, 1] + 0.3
    twins = tiny((12, 12, 1), effect=5, where=(0, 0))
    at_peak, _ = distances(twins, metric="correlation")
    assert at_peak[1, 2] < 0.2 < at_peak[0, 1]


# Averages


def test_averages_larger_than_a_fold():
    with advised("needs that many trials of each class in every fold"):
        sliding(tiny(), n_average=4, cv=10)
    assert finds_effect(sliding(tiny(), n_average=2, cv=10))
    assert finds_effect(sliding(tiny(), n_average=4, cv=4))
    with advised("Averages need every class in every fold"):
        sliding(tiny(), n_average=2, stratify=False)
    assert finds_effect(sliding(tiny(), n_average=2, stratify=True))


def test_averages_in_a_regression():
    epochs = planted(np.random.default_rng(0).uniform(-1, 1, 40))
    with advised("Only trials of one class can be averaged"):
        sliding(epochs, "y", estimator="ridge", n_average=2)
    assert finds_effect(sliding(epochs, "y", estimator="ridge", n_average=1))


@pytest.mark.parametrize("n_average", [1, "groups"])
def test_groups_of_a_test_set(n_average):
    options = {"test_epochs": tiny(seed=1), "groups": RUN, "n_average": n_average}
    options |= {"cv": 10, "step": 0.05, **PERMUTED}
    if n_average == 1:
        with advised("but the test trials have none"):
            sliding(tiny(), **options)
    else:
        with advised("To average test_epochs by group"):
            sliding(tiny(), **options)
    assert finds_effect(sliding(tiny(), test_groups=RUN, **options))


# Labels in blocks, and permutations


def test_slow_labels_in_drifting_data():
    y = np.repeat([0, 1, 0, 1, 0, 1, 0], [8, 17, 12, 9, 16, 14, 4])
    block, noise = np.r_[0, np.diff(y) != 0].cumsum(), drifting(planted(y, effect=0))
    with advised("The labels change slowly and the data drift"):
        assert decode(noise, "y").score > 0.75
    with advised("neighbouring {} are more alike than shuffled ones"):
        assert decode(noise, "y", **PERMUTED).p_value <= 0.05
    assert decode(noise, "y", groups=block, cv=3).score < 0.7
    shifts = {"exchange": "shift", **PERMUTED}
    assert decode(noise, "y", **shifts).p_value > 0.05
    assert is_significant(decode(drifting(planted(y, effect=6)), "y", **shifts))


def test_labels_that_differ_between_start_and_end():
    y = np.repeat([0, 1, 0, 1], [40, 10, 10, 40])
    shifts = {"exchange": "shift", **PERMUTED}
    with advised("keep trials that begin and end with the same label"):
        decode(planted(y), "y", **shifts)
    with advised("which makes p-values too small. To avoid it"):
        decode(planted(y), "y", **shifts)
    assert is_significant(decode(planted(y)[:60], "y", **shifts))
    assert is_significant(
        decode(planted(y, 6), "y", confounds=np.arange(100), **shifts)
    )
    assert holds_over_subjects(lambda i: y if i % 2 else 1 - y)


def test_too_few_blocks_to_permute():
    def blocks(n):
        block = np.arange(6 * n) // 6
        return block % 2, {"groups": block, "cv": 2}

    y, options = blocks(4)
    with advised(", or test the scores over subjects."):
        decode(planted(y), "y", **options, **PERMUTED)
    assert holds_over_subjects(lambda i: y, **options)
    y, options = blocks(12)
    assert is_significant(decode(planted(y), "y", **options, **PERMUTED))


def test_too_few_different_shifts():
    y, shifts = np.arange(96) // 3 % 2, {"exchange": "shift", **PERMUTED}
    with advised("in an order that does not repeat"):
        decode(planted(y), "y", **shifts)
    assert is_significant(decode(planted(np.r_[y, shuffled(20)]), "y", **shifts))
    runs = np.arange(96) // 24
    assert is_significant(decode(planted(y), "y", groups=runs, cv=4, **shifts))
    assert holds_over_subjects(lambda i: y)


def test_groups_that_mostly_hold_one_class():
    block = np.arange(120) // 10
    y = (block + (np.arange(120) % 10 == 0)) % 2
    with advised("To test between groups, give each group one label"):
        decode(planted(y), "y", groups=block, cv=3, **PERMUTED)
    pure = y == block % 2
    options = {"groups": block[pure], "cv": 3, **PERMUTED}
    assert is_significant(decode(planted(y)[pure], "y", **options))


def test_runs_that_lack_a_class():
    run = np.arange(80) // 20
    y, options = np.where(run % 3, shuffled(80), run > 0), {"groups": run, "cv": "loo"}
    with advised("Some groups lack a class"):
        decode(planted(y), "y", **options)
    assert is_significant(decode(planted(y), "y", **options, **PERMUTED))
    assert decode(planted(y, effect=0), "y", **options, **PERMUTED).p_value > 0.05


def test_permutations_that_empty_a_training_fold():
    y = np.empty(60, dtype=int)  # 15 classes, which these two folds happen to halve
    for _, test in KFold(2, shuffle=True, random_state=0).split(y):
        y[test] = np.arange(30) % 15
    epochs, options = planted(y, effect=4), {"n_permutations": 19, "step": 0.05}
    with advised("Shuffled labels keep leaving a training fold"):
        sliding(epochs, "y", cv=2, stratify=False, **options)
    result = sliding(epochs, "y", cv=2, stratify=True, **options)
    at_peak = np.abs(result.times - PEAK).argmin()
    assert result.scores[at_peak] > result.null_scores[:, at_peak].max()


def test_a_correction_that_nothing_can_survive():
    options = {"correction": "bonferroni", "n_permutations": 39, "step": 0.05}
    with advised("Use correction='max' or 'cluster', or raise"):
        sliding(tiny(), **options)
    remedies = [{"correction": "max"}, {"correction": "cluster"}]
    for remedy in [*remedies, {"n_permutations": 299}]:
        result = sliding(tiny(), **options | remedy)
        assert result.mask[np.abs(result.times - PEAK).argmin()] and not result.mask[0]


def test_too_many_permutations_or_repeats():
    with advised("Lower n_permutations."):
        decode(tiny(), n_permutations=10**10)
    with advised("Lower n_repeats."):
        decode(tiny(), n_repeats=10**9)
    assert is_significant(decode(tiny(), n_repeats=2, **PERMUTED))


# Scores


@pytest.mark.parametrize("scoring", ["balanced_accuracy", "roc_auc"])
def test_accuracy_of_unequal_classes(scoring):
    noise = tiny((60, 15), effect=0)
    with advised("The classes are imbalanced"):
        assert decode(noise, scoring="accuracy").score > 0.7
    assert finds_nothing(decode(noise, scoring=scoring))
    with advised("The classes are imbalanced"):
        tested = decode(noise, scoring="accuracy", **PERMUTED)
    assert tested.p_value > 0.05
    block = np.repeat(np.arange(12), [15, 8] * 6)
    epochs, options = planted(block % 2), {"groups": block, "cv": 3, **PERMUTED}
    with advised("One class has longer blocks"):
        decode(epochs, "y", scoring="accuracy", **options)
    assert is_significant(decode(epochs, "y", scoring=scoring, **options))


def test_a_class_that_is_never_tested():
    noise = tiny((40, 40, 6), effect=0)
    is_tested = (np.arange(86) < 40) & (labels(noise) < 2)
    options = {"scoring": "balanced_accuracy", "cv": [(~is_tested, is_tested)]}
    with advised("Use folds that test every class"):
        assert decode(noise, **options, **PERMUTED).p_value > 0.05
    result = decode(noise, scoring="balanced_accuracy")
    assert result.chance == 1 / 3 == pytest.approx(result.score, abs=0.12)


# Confounds


def test_a_confound_of_too_many_categories():
    length = np.arange(40) % 20
    with advised("merge rare categories, or give a number"):
        decode(tiny(), confounds=length.astype(str))
    for confound in (length // 7).astype(str), length:
        assert finds_effect(decode(tiny(), confounds=confound))


def test_a_confound_that_is_nearly_the_label():
    y, overlap = shuffled(300), np.arange(300) % 10 == 0
    rt = np.where(overlap, 0, 2 * y - 1) + np.random.default_rng(1).normal(0, 0.1, 300)
    with advised("Choose trials in which they overlap"):
        decode(planted(y), "y", confounds=rt)
    assert finds_effect(decode(planted(y)[overlap], "y", confounds=rt[overlap]))


def confounded(n, separation, effect=2.0):
    """Epochs with an effect of y, and a column rt that differs between the classes."""
    y = shuffled(n)
    rt = separation * y + np.random.default_rng(1).standard_normal(n)
    return planted(y, effect, rt=rt)


def nonlinear(epochs, **options):
    options = {"estimator": erp.PeakClassifier(), "confounds": "rt", "cv": 2} | options
    return decode(epochs, "y", **options)


def linear(epochs, **options):
    return decode(epochs, "y", confounds="rt", scoring="roc_auc", **options)


def test_confounds_with_a_nonlinear_estimator():
    with advised("To score them all, use"):
        nonlinear(confounded(80, 1))
    with advised("The classes overlap so little"):
        nonlinear(confounded(24, 1))
    with advised("To score them all, use"):  # what is left after adding trials
        assert finds_effect(nonlinear(confounded(200, 1, effect=4)))
    for n, separation in (80, 1), (24, 1):
        result = linear(confounded(n, separation, effect=4))
        assert result.score > 0.7 and len(result.y_true) == n


def test_confounds_that_leave_no_trials_to_match():
    with advised("Compare it with null_scores"):
        result = nonlinear(confounded(24, 2, effect=0), **PERMUTED)
    assert result.p_value > 0.05
    assert finds_nothing(linear(confounded(24, 2, effect=0)))


def test_confounds_with_a_nonlinear_regression():
    y, other = np.random.default_rng(0).standard_normal((2, 60))
    epochs = planted(y, rt=y + 2 * other)
    options = {"confounds": "rt", "scoring": "fisher_z"}
    neighbours = make_pipeline(Vectorizer(), KNeighborsRegressor())
    with advised("To score the whole target, use"):
        decode(epochs, "y", estimator=neighbours, **options)
    assert finds_effect(decode(epochs, "y", estimator="ridge", **options))


@pytest.mark.filterwarnings("ignore:.*To score them all")
def test_confounds_with_accuracy_or_averages():
    y = shuffled(120, 3) // 2
    epochs = planted(y, 4, rt=y + np.random.default_rng(1).standard_normal(120))
    shifts = {"exchange": "shift", "n_permutations": 19}
    with advised("how often a model predicts the commoner class"):
        nonlinear(epochs, scoring="accuracy", **shifts)
    assert is_significant(nonlinear(epochs, scoring="balanced_accuracy", **shifts))
    options = {"confounds": "rt", "estimator": GaussianNB(), "step": 0.05}
    with advised("With so few averages the test has little power"):
        sliding(epochs, "y", n_average=9, **options)
    assert finds_effect(sliding(epochs, "y", n_average=1, **options))
