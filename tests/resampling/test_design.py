"""Folds, balancing and relabelling, on labels alone."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn import model_selection as ms

from mne_erpdecode.core.labels import Labels
from mne_erpdecode.resampling.design import Design
from mne_erpdecode.resampling.folds import Folds
from mne_erpdecode.resampling.permutations import Permutations
from mne_erpdecode.resampling.relabelling import Exchange

BLOCK = np.arange(120) // 10


def labelled(y, groups=None):
    return Labels(y, list(range(y.max() + 1)), np.arange(len(y)), groups)


def with_permutations(design, n=10):
    test = Permutations.of(design, n)
    return [design.observed, *(next(test.repeats(np.array([i]))) for i in range(n))]


def counts(repeat):
    """The (folds, train and test, classes) numbers of exemplars."""
    return np.array(
        [
            [np.bincount(repeat.y[0, side.rows], minlength=2) for side in fold]
            for fold in repeat
        ]
    )


@pytest.mark.filterwarnings("ignore:The labels change slowly")
@pytest.mark.parametrize("groups", [None, BLOCK])
@pytest.mark.parametrize(
    "cv",
    [
        4,
        "loo",
        ms.KFold(4),
        ms.PredefinedSplit(BLOCK // 2),
        ms.PredefinedSplit(np.where(BLOCK < 8, -1, 0)),
        [
            (np.flatnonzero(k != BLOCK % 5), np.flatnonzero(k == BLOCK % 5))
            for k in (0, 1, 0)
        ],
    ],
    ids=range(6),
)
def test_every_fold_keeps_its_class_counts_under_permutation(cv, groups):
    design = Design(labelled(BLOCK % 2, groups), cv=cv, seed=0)
    (true,), *permuted = with_permutations(design)
    for (repeat,) in permuted:
        assert sorted(counts(repeat).tolist()) == sorted(counts(true).tolist())
        for train, test in repeat.folds:
            assert not set(train) & set(test)
            assert groups is None or not set(BLOCK[train]) & set(BLOCK[test])
        assert groups is None or not np.ptp(repeat.y.reshape(12, 10), axis=1).any()
    assert len({repeat.y.tobytes() for (repeat,) in permuted}) > 8


@pytest.mark.parametrize("n_average", [1, 3, "groups"])
def test_balancing_is_drawn_anew_and_never_shares_a_trial(n_average):
    y = np.random.default_rng(0).permutation(120) % 3 // 2
    groups = np.arange(120) // 30 if n_average == "groups" else None
    design = Design(
        labelled(y, groups),
        cv=4,
        seed=0,
        n_repeats=3,
        balance=True,
        n_average=n_average,
    )

    def trials(exemplars):
        return set(exemplars.rows if n_average == 1 else exemplars.averaging.indices)

    for repeats in with_permutations(design, 2):
        for repeat in repeats:
            assert all(not trials(train) & trials(test) for train, test in repeat)
            assert np.ptp(counts(repeat)[:, 1].sum(axis=0)) == 0
    used = [
        frozenset().union(*(trials(test) for _, test in r)) for r in design.observed
    ]
    assert len(set(used)) == 3


def test_leaving_a_block_out_trains_on_as_many_blocks_of_each_class():
    block = np.arange(96) // 24
    design = Design(labelled(block % 2, block), cv="loo", seed=0)
    assert_array_equal(counts(design.observed[0])[:, 0], 24)
    assert all(len(set(block[train])) == 2 for train, _ in design.folds)
    with pytest.warns(RuntimeWarning, match="4 groups.*only 6 ways"):
        Permutations.of(design, 99)


def test_chance_is_the_real_level_or_none():
    def chance(y, groups=None, cv=4, **options):
        labels = labelled(y, groups)
        return Design(labels, cv=cv, seed=0, scoring="accuracy", **options).chance

    nearly = (np.arange(100) < 48).astype(int)
    assert chance(nearly) is None
    assert chance(nearly, balance=True) == chance(np.arange(100) % 2) == 0.5
    assert chance(np.arange(100) % 2, cv=ms.ShuffleSplit(3)) == 0.5
    rare = (BLOCK % 4 == 0).astype(int)
    options = {"seed": 0, "cv": "loo", "n_average": "groups", "scoring": "accuracy"}
    averaged = Design(labelled(rare, BLOCK), balance=True, **options)
    assert averaged.chance == 0.5
    assert counts(averaged.observed[0])[:, 1].sum(axis=0).tolist() == [3, 3]
    with pytest.warns(RuntimeWarning, match="imbalanced"):
        assert Design(labelled(rare, BLOCK), **options).chance is None


@pytest.mark.filterwarnings("ignore:The labels change slowly")
def test_nearly_pure_blocks_exchange_labels_whole_and_less_pure_ones_warn():
    y = BLOCK % 2
    y[0] = 1
    for row in Exchange(labelled(y, BLOCK)).labellings(5, 0):
        assert sorted(row.reshape(12, 10).sum(axis=1)) == [0] * 5 + [1] + [10] * 6
        assert (row != y).sum() > 5
    y = BLOCK % 2
    y[::10] ^= 1
    with pytest.warns(RuntimeWarning, match="little power"):
        Exchange(labelled(y, BLOCK)).warn_of_limits()


def test_plain_accuracy_is_refused_where_one_class_has_the_long_blocks():
    block = np.repeat(np.arange(12), [15, 8] * 6)
    design = Design(labelled(block % 2, block), cv=3, seed=0, scoring="accuracy")
    with pytest.raises(ValueError, match="longer blocks.*balanced_accuracy"):
        Permutations.of(design, 99)


def test_blocks_that_cannot_be_held_out_name_a_design_that_works():
    with pytest.raises(ValueError, match="at least 2 groups"):
        Design(labelled(BLOCK // 6, BLOCK // 6), cv="loo", seed=0)


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2)), max_size=10),
    st.integers(0, 99),
)
def test_relabelling_keeps_each_groups_counts(rows, seed):
    y, groups = np.array([*np.ndindex(3, 3), *np.ndindex(3, 3), *rows]).T
    (shuffled,) = Exchange(labelled(y, groups)).labellings(1, seed)
    assert sorted(zip(groups, shuffled)) == sorted(zip(groups, y))


@given(st.permutations(range(12)))
def test_carried_folds_give_each_trial_its_sources_role(source):
    folds = Folds.of(
        ms.ShuffleSplit(3, train_size=6, test_size=3, random_state=0).split(source), 12
    )
    for old, new in zip(folds, folds.permuted(np.array(source))):
        for before, after in zip(old, new):
            assert sorted(np.array(source)[after]) == sorted(before)


def test_masks_equal_indices():
    early = np.arange(60) < 40
    ((train, test),) = Folds.of([(early, ~early)], 60)
    assert_array_equal(np.r_[train, -1, test], np.r_[0:40, -1, 40:60])
    with pytest.raises(ValueError, match="60 values, but 50 trials"):
        Folds.of([(early, ~early)], 50)


def test_leave_one_out_keeps_no_list_of_training_trials():
    tracemalloc.start()
    design = Design(labelled(np.arange(2000) % 2), cv="loo", seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000**2 * 8 / 10
    assert_array_equal(design.folds[7][0], np.delete(np.arange(2000), 7))
