"""Tests over subjects."""

from dataclasses import replace
from functools import partial

import numpy as np

import mne_erpdecode as erp
from mne_erpdecode.results.maps import tested_points, values_of

from . import _standard
from ._subjects import ersps, maps, scores
from .rows import Outcome, Row


def _p(call, rng, *data, **options):
    """Give the smallest p-value; for Korn's, which allows one error, the second."""
    result = call(*data, n_permutations=199, random_state=rng, **options)
    return np.sort(result.p_corrected, None)[int(options.get("correction") == "korn")]


def _values(subjects):
    return np.nan_to_num([values_of(subject.map) for subject in subjects])


def _one_sample(rng, subjects, values, tails=2, **options):
    ours = _p(erp.group_statistics, rng, subjects, **options)
    correction = options.get("correction", "cluster")
    return Outcome(ours, _standard.one_sample(values, correction, rng, tails))


def _two_samples(rng, a, b, paired=False, **options):
    ours = _p(erp.compare_groups, rng, a, b, paired=paired, **options)
    a, b, correction = _values(a), _values(b), options.get("correction", "cluster")
    if paired:
        return Outcome(ours, _standard.one_sample(b - a, correction, rng))
    return Outcome(ours, _standard.two_samples(a, b, correction, rng))


def of_scores(rng, effect, n=12, n_times=10, runs=1, **options):
    subjects = [scores(rng, n, 0.06 * effect, n_times) for _ in range(runs)]
    values = np.mean([_values(run) for run in subjects], axis=0) - 0.5
    return _one_sample(rng, list(zip(*subjects)), values, 1, **options)


def of_maps(rng, effect, **options):
    subjects = maps(rng, 12, effect)
    return _one_sample(rng, subjects, _values(subjects), **options)


def of_ersps(rng, effect, mode, n_trials=15):
    subjects = ersps(rng, 20, mode, n_trials, effect)
    values = (_values(subjects) - (mode == "ratio")) * tested_points(subjects[0].map)
    return _one_sample(rng, subjects, values)


def paired(rng, effect, **options):
    a, b = scores(rng, 12, 0), scores(rng, 12, 0.1 * effect)
    return _two_samples(rng, a, b, paired=True, **options)


def between(rng, effect, sd=2.0, n=(20, 10), skewed=False, gain=2, **options):
    a, b = maps(rng, n[0], skewed=skewed), maps(rng, n[1], gain * effect, sd, skewed)
    return _two_samples(rng, a, b, **options)


def between_scores(rng, effect):
    return _two_samples(rng, scores(rng, 20, 0, 1), scores(rng, 10, 0.08 * effect, 1))


def between_ersps(rng, effect):
    return _two_samples(
        rng, ersps(rng, 20, "db", 15, 0), ersps(rng, 20, "db", 60, effect)
    )


def correlated(rng, effect, method, correction):
    x = rng.exponential(size=12)
    subjects = maps(rng, 12, 1.5 * effect * x, skewed=True)
    ours = _p(
        erp.correlate_group, rng, subjects, x, method=method, correction=correction
    )
    ranks = method == "spearman"
    return Outcome(
        ours, _standard.association(_values(subjects), x, correction, rng, ranks)
    )


def _rows(call, design, run, tests, key="test", **fixed):
    """Make a row of each test's corrections."""
    return [
        Row(
            call,
            f"{design}; {test}, {correction}",
            partial(run, correction=correction, **{key: test}, **fixed),
            standard=_standard.NAMES[_standard.kind_of(correction)],
        )
        for test, corrections in tests.items()
        for correction in corrections.split()
    ]


_one = partial(_rows, "group_statistics")
_two = partial(_rows, "compare_groups")
ROWS = [
    *_one(
        "12 scores, permutations",
        of_scores,
        {
            "t": "cluster tfce max korn bonferroni holm fdr fdr_by fdr_bky",
            "yuen": "cluster holm",
            "sign": "cluster fdr",
            "prevalence": "max",
        },
    ),
    *_one(
        "12 scores, chance",
        of_scores,
        {"t": "cluster max holm fdr", "yuen": "cluster", "sign": "cluster"},
        against="chance",
    ),
    *_one("5 scores, chance", of_scores, {"t": "fdr"}, n=5, against="chance"),
    *_one("2 scores, permutations", of_scores, {"t": "fdr"}, n=2),
    *_one("12 scores of 2 runs", of_scores, {"t": "cluster"}, runs=2),
    *_one("12 single scores", of_scores, {"t": "max fdr", "sign": "max"}, n_times=1),
    *_one("12 maps", of_maps, {"t": "cluster holm", "yuen": "fdr"}),
    *(
        Row("group_statistics", f"20 ERSPs, {mode}", partial(of_ersps, mode=mode))
        for mode in ("zscore", "ratio", "db")
    ),
    Row(
        "group_statistics",
        "20 ERSPs, zscore, 200 trials",
        partial(of_ersps, mode="zscore", n_trials=200),
    ),
    *_two(
        "12 paired scores", paired, {"t": "cluster fdr", "yuen": "max", "sign": "max"}
    ),
    *_two(
        "20 and 10 maps, SD 1 and 2",
        between,
        {
            "t": "cluster tfce max korn holm fdr",
            "yuen": "max fdr",
            "sign": "cluster fdr",
        },
    ),
    *_two("20 and 10 maps, SD 1 and 0.5", between, {"t": "max"}, sd=0.5),
    *_two("20 and 10 skewed maps", between, {"t": "max holm"}, sd=1, skewed=True),
    *_two("20 and 5 maps, SD 1 and 2", between, {"t": "max holm"}, n=(20, 5)),
    *_two(
        "30 and 4 maps, 5 SDs apart",
        between,
        {"t": "cluster max"},
        sd=1,
        n=(30, 4),
        gain=5,
    ),
    *_two(
        "30 and 3 maps, 10 SDs apart",
        between,
        {"t": "cluster"},
        sd=1,
        n=(30, 3),
        gain=10,
    ),
    *_two(
        "30 and 4 maps, equal_var=True",
        between,
        {"t": "max fdr"},
        sd=1,
        n=(30, 4),
        gain=5,
        equal_var=True,
    ),
    *_two(
        "20 and 10 skewed maps, SD 1 and 2", between, {"t": "cluster max"}, skewed=True
    ),
    Row("compare_groups", "20 and 10 single scores", between_scores),
    Row("compare_groups", "20 and 20 ERSPs in dB, 15 and 60 trials", between_ersps),
    *_rows(
        "correlate_group",
        "12 skewed maps",
        correlated,
        {"spearman": "cluster tfce holm", "pearson": "max fdr"},
        key="method",
    ),
]

#: The default test, and the map that is most prone to bias, are measured more finely.
_MORE_SETS = {"12 scores, permutations; t, cluster": 6000, "20 ERSPs, ratio": 4000}
ROWS = [
    replace(
        row,
        n_sets=_MORE_SETS.get(row.design, row.n_sets),
        standard=row.standard or _standard.NAMES["cluster"],
    )
    for row in ROWS
]
