"""Representational similarity."""

from functools import cache, partial

import mne
import numpy as np
from scipy.spatial.distance import pdist, squareform
from scipy.stats import rankdata, zscore
from sklearn.model_selection import StratifiedKFold

import mne_erpdecode as erp

from . import _standard
from .rows import Outcome, Row

N_CHANNELS, N_TIMES = 6, 4
EQUAL, UNEQUAL = (6,) * 10, (2, 2, 3, 4, 5, 6, 8, 10, 14, 20)


@cache
def _container(n_trials):
    info = mne.create_info(N_CHANNELS, 100.0, "eeg")
    return mne.EpochsArray(np.zeros((n_trials, N_CHANNELS, N_TIMES)), info)


def _rdm(rng, means, counts, blocks=None, **options):
    """Simulate correlated noise around class means that appear halfway through."""
    y = rng.permutation(np.repeat(np.arange(len(counts)), counts))
    data = rng.standard_normal((len(y), N_CHANNELS, N_TIMES))
    data[..., N_TIMES // 2 :] += means[y, :, None]
    if blocks:
        rank = np.argsort(np.argsort(y, kind="stable")) % 3
        options["groups"] = groups = 3 * y + rank if blocks == "pure" else rank
        data += 0.7 * rng.standard_normal((groups.max() + 1, N_CHANNELS, 1))[groups]
    epochs = _container(len(y))
    common = np.linspace(-2, 2, N_CHANNELS)[:, None]
    epochs.get_data(copy=False)[:] = (np.eye(N_CHANNELS) + 0.3) @ data + common
    return erp.compute_rdm(epochs, y, random_state=rng, **options)


def _distances(features):
    return squareform(pdist(features, "sqeuclidean"))


def _means(rng, features):
    """Lay the features along random orthogonal patterns."""
    patterns = np.linalg.qr(rng.standard_normal((N_CHANNELS, N_CHANNELS)))[0]
    return features @ patterns[: features.shape[1]]


def model(
    rng, effect, counts=EQUAL, own=0.0, correction="max", halves=False, **options
):
    """Let classes differ as the model says, and by ``own`` in other ways."""
    features = rng.standard_normal((len(counts), 2))
    if halves:
        features = 2.0 * (rng.permutation(len(counts))[:, None] % 2)
    means = effect * _means(rng, features)
    means += own * rng.standard_normal(means.shape)
    rdm = _rdm(rng, means, counts, **options)
    models = {"model": _distances(features)}
    ours = rdm.compare(models, n_permutations=99, correction=correction)["model"]
    return Outcome(ours.p_corrected.min(), _mantel(rng, rdm, models["model"]))


def _mantel(rng, rdm, tested, other=None, ranks=True):
    """Permute the model's classes freely, for the largest (partial) correlation."""
    n, cells = len(tested), np.triu_indices(len(tested), 1)
    orders = [np.arange(n), *(rng.permutation(n) for _ in range(99))]
    data = rdm.to_xarray()["data"].transpose("time", ...).values[:, *cells]
    sides = [data, np.array([tested[np.ix_(o, o)][cells] for o in orders])]
    known = np.ones((1, len(cells[0])))
    known = known if other is None else np.vstack([known, other[cells]])
    if ranks:
        known, *sides = (rankdata(own, axis=1) for own in (known, *sides))
    data, models = (
        zscore(own - own @ np.linalg.pinv(known) @ known, axis=1) for own in sides
    )
    largest = (models @ data.T).max(axis=1)
    return np.mean(largest >= largest[0] - 1e-9)


def beyond(rng, effect, method, categories=False):
    """Let classes follow a model that shares a feature with the tested one."""
    counts = (4,) * 14
    features = rng.standard_normal((len(counts), 3))
    if categories:  # two splits, which agree on all but four classes
        first = rng.permutation(len(counts))
        features = 2.0 * np.c_[first < 7, 0 * first, (first + 2) % len(counts) < 7]
    rdm = _rdm(rng, _means(rng, features * [1, 1, effect]), counts)
    models = {
        "tested": _distances(features[:, 1:]),
        "true": _distances(features[:, :2]),
    }
    results = rdm.compare(models, method=method, partial=True, n_permutations=99)
    standard = _mantel(rng, rdm, *models.values(), ranks=method == "spearman")
    return Outcome(results["tested"].p_corrected.min(), standard)


def group(rng, effect, counts, compare=False, **options):
    features = rng.standard_normal((len(counts), 2))
    results = [
        _rdm(rng, effect * _means(rng, features), counts, cv=3, **options)
        for _ in range(8)
    ]
    if compare:
        results = [r.compare({"m": _distances(features)})["m"] for r in results]
    ours = erp.group_statistics(results, random_state=rng)
    values = ours.values - (0.5 if options.get("metric") == "accuracy" else 0)
    return Outcome(
        ours.p_corrected.min(), _standard.one_sample(values, "cluster", rng, 1)
    )


def _rows(call, function, designs):
    return [
        Row(call, name, partial(function, **own), standard="free permutation")
        for name, own in designs.items()
    ]


ROWS = [
    *_rows(
        "RDM.compare",
        model,
        {
            "crossnobis, noise alone": {},
            "crossnobis, unrelated differences": {"own": 0.5},
            "crossnobis, cluster correction": {"correction": "cluster"},
            "crossnobis, two categories": {"halves": True},
            "crossnobis, 2 to 20 trials a class": {"counts": UNEQUAL},
            "crossnobis, 2 trials a class": {"counts": (2,) * 20},
            "crossnobis, runs with offsets": {"blocks": "mixed", "cv": "loo"},
            "crossnobis, one class a block": {"blocks": "pure"},
            "crossnobis, StratifiedKFold": {"cv": StratifiedKFold(3)},
            "accuracy, 2 to 20 trials a class": {
                "metric": "accuracy",
                "counts": UNEQUAL,
            },
            "correlation, unrelated differences": {"metric": "correlation", "own": 0.5},
        },
    ),
    *_rows(
        "RDM.compare, partial",
        beyond,
        {
            "Pearson, a related model holds": {"method": "pearson"},
            "Spearman, a related model holds": {"method": "spearman"},
            "Spearman, related categories": {"method": "spearman", "categories": True},
        },
    ),
    *_rows(
        "group_statistics of RDMs",
        group,
        {
            "crossnobis, 2 to 12 trials a class": {"counts": (2, 4, 6, 12)},
            "accuracy, one class a block": {
                "counts": (6,) * 4,
                "metric": "accuracy",
                "blocks": "pure",
            },
            "correlations with a model": {"counts": (4,) * 6, "compare": True},
        },
    ),
]
