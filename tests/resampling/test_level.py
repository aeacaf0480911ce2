"""Error rates and chance levels, on tiny experiments."""

import mne
import numpy as np
import pytest
from battery.decoders import NaiveBayes
from helpers import assert_holds_level
from small_experiments import simulate, splitter

import mne_erpdecode as erp

pytestmark = pytest.mark.filterwarnings(
    "ignore:The classes are imbalanced", "ignore:The labels change slowly"
)


def null_p_values(decoder, layout, kind, **options):
    p_values = []
    for seed in range(120):
        rng = np.random.default_rng(seed)
        epochs, y, groups = simulate(layout, rng, 0)
        if kind == "transfer":  # the training set has an effect
            options |= {"test_epochs": epochs, "test_y": y, "test_groups": groups}
            epochs, y, groups = simulate(layout, rng, 1)
        else:
            options["cv"] = splitter(kind, y, groups)
        options |= {"groups": groups, "n_permutations": 4, "random_state": rng}
        p_values.append(np.min(decoder(epochs, y, **options).p_corrected))
    return p_values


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
    defaults = {"estimator": "lda", "n_repeats": 1}
    if "regression" in layout or layout == "circular":
        defaults["estimator"] = "ridge"
        defaults |= {"period": 180} if layout == "circular" else {"scoring": "fisher_z"}
    p_values = null_p_values(erp.decode_sliding, layout, kind, **defaults | options)
    assert_holds_level(p_values, 0.2)
    assert min(p_values) == 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    "design", [("blocked", "listed"), ("unbalanced", "contiguous")]
)
def test_decode_holds_its_level(design):
    assert_holds_level(null_p_values(erp.decode, *design, estimator=NaiveBayes()), 0.2)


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

    def run(rng):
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

    results = [run(np.random.default_rng(seed)) for seed in range(230)]
    assert_holds_level([r.p_values.min() for r in results], 0.1)
    true = np.std([r.scores.mean() for r in results])
    permuted = np.std([r.null_scores.mean(axis=(1, 2)) for r in results])
    assert permuted == pytest.approx(true, rel=0.15)
