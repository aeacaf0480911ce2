"""Error rates and chance levels, on the null battery's tiny experiments."""

import mne
import numpy as np
import pytest
from battery import decoders, sliding
from battery._designs import simulate
from helpers import assert_holds_level

import mne_erpdecode as erp

pytestmark = pytest.mark.filterwarnings(
    "ignore:The classes are imbalanced", "ignore:The labels change slowly"
)


def null(run, n):
    return [run(np.random.default_rng(seed), 0) for seed in range(n)]


@pytest.mark.parametrize(
    ("layout", "kind", "options"),
    [
        ("shuffled", "4 folds", {}),
        ("blocked", "listed", {}),
        ("unbalanced", "4 folds", {"stratify": False, "n_repeats": 2}),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("blocked", "contiguous", {}),
                ("blocked", "shuffle splits", {}),
                ("blocked", "transfer", {}),
                ("nearly blocked", "4 folds", {}),
                ("unbalanced", "4 folds", {"n_repeats": 2}),
                ("shuffled", "4 folds", {"n_average": 2}),
                ("blocked regression", "leave one out", {}),
                ("circular", "4 folds", {}),
                (
                    "shuffled",
                    "4 folds",
                    {"mode": "searchlight", "correction": "cluster"},
                ),
            ]
        ),
    ],
    ids=str,
)
def test_sliding_holds_its_level(layout, kind, options):
    row = sliding.row(layout, kind, n_permutations=4, **options)
    p_values = [outcome.p for outcome in null(row.run, 120)]
    assert_holds_level(p_values, 0.2)
    assert min(p_values) == 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    "design", [("blocked", "listed"), ("unbalanced", "contiguous")]
)
def test_decode_holds_its_level(design):
    outcomes = null(decoders.row("decode", *design, level=0.2).run, 120)
    assert_holds_level([outcome.p for outcome in outcomes], 0.2)


def mean_score(layout, n, **options):
    """Give the mean score on noise, and its standard error."""
    scores = []
    for seed in range(n):
        epochs, y, groups = simulate(layout, np.random.default_rng(seed), 0)
        result = erp.decode_sliding(
            epochs, y, groups=groups, n_repeats=1, random_state=seed, **options
        )
        scores.append(result.scores.mean() - result.chance)
    return np.mean(scores), np.std(scores) / np.sqrt(n)


_WEAK = {"estimator": "ridge", "C": 1e-4}  # it follows the training set's mean


@pytest.mark.parametrize(
    ("layout", "options"),
    [
        ("blocked", {"cv": "loo", **_WEAK}),
        ("blocked", {"cv": "loo", "scoring": "roc_auc", "balance": False, **_WEAK}),
        ("blocked 8:4", {"cv": "loo", "n_average": "groups", **_WEAK}),
        ("blocked regression", {"cv": "loo", "scoring": "fisher_z", **_WEAK}),
        ("shuffled", {"stratify": False, **_WEAK}),
        ("shuffled", {"stratify": False, "balance": False, **_WEAK}),
        ("unbalanced", {"stratify": False, "cv": 6, "estimator": "lda"}),
        ("circular", {"period": 180, "cv": 4, **_WEAK}),
    ],
    ids=str,
)
def test_noise_scores_at_chance(layout, options):
    bias, error = mean_score(layout, 30, **options)
    assert abs(bias) < 3 * error + 0.03


@pytest.mark.slow
def test_the_null_across_conditions_is_no_transfer():
    """Real models agree over time, so their errors on noise cluster as well."""
    y, info = np.arange(30) % 2, mne.create_info(6, 100.0, "eeg")

    def run(rng, _):
        train, test = rng.standard_normal((2, 30, 6, 8))
        train[y == 1, :3] += 3
        test[:] = 0.3 * test + test[..., :1]
        return erp.decode_sliding(
            mne.EpochsArray(train, info),
            y,
            test_epochs=mne.EpochsArray(test, info),
            test_y=y,
            estimator="lda",
            scoring="roc_auc",
            generalize=True,
            correction="cluster",
            n_permutations=19,
            random_state=rng,
        )

    results = null(run, 230)
    assert_holds_level([r.p_values.min() for r in results], 0.1)
    true = np.std([r.scores.mean() for r in results])
    permuted = np.std([r.null_scores.mean(axis=(1, 2)) for r in results])
    assert permuted == pytest.approx(true, rel=0.15)
