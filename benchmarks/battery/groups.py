"""Tests over subjects, on the results of simulated recordings.

Each recording has the row's features, so its last class has the fewer trials and the
larger noise. That class gets the effect. Where two groups are compared, the second has
results of the last class, and with unequal counts also half as many subjects.
"""

from collections import defaultdict
from functools import lru_cache, partial
from itertools import islice

import mne
import numpy as np
import pandas as pd
from scipy import stats

import mne_erpdecode as erp

from .data import CHANNELS, MICROVOLT, SFREQ, Trials, info, simulate
from .decoders import waves
from .options import FIRST_AND_LAST, clusters
from .rows import Entry, Outcome, choice, setting
from .standard import N_PERMUTATIONS, Standard

#: Data sets draw their subjects from a pool, which is made anew after a few of them.
#: The sets of a pool share its chance differences, so a rerun takes more pools.
POOL_SIZE, SETS_PER_POOL = 64, (80, 16)
_TIMES = np.arange(-32, 32) / SFREQ
_TRANSFORM = {"freqs": [12.0, 20.0], "method": "stft", "window": 0.25, "decim": 8}


def _one_class(rng, design, number, n_times, tmin=0.0):
    """Give the trials of one class of a recording, split in halves as a and b."""
    trials = simulate(rng, design, 4, n_times, tmin)
    data = trials.data[trials.y == number]
    return Trials(data, rng.permutation(len(data)) % 2, {}, tmin)


def _evoked(rng, design, number, size):
    average = _one_class(rng, design, number, 6).data.mean(axis=0)
    average[:2, :3] += size
    return mne.EvokedArray(average * MICROVOLT, info(4))


def _power(mode, rng, design, number, size):
    trials = _one_class(rng, design, number, len(_TIMES), _TIMES[0])
    trials.data[:, :2, _TIMES > 0] *= np.exp(size / 2)
    return erp.compute_ersp(trials.epochs, mode=mode, **_TRANSFORM)


def _power_difference(rng, design, number, size):
    """Compare the last class with the first, within the subject."""
    trials = simulate(rng, design, 4, len(_TIMES), _TIMES[0])
    trials.data[..., _TIMES > 0] *= np.exp(size / 2 * trials.in_last_class)[
        :, None, None
    ]
    options = {"conditions": FIRST_AND_LAST.make(trials), "n_permutations": 19}
    return erp.compare_ersp(
        trials.epochs,
        mode="ratio",
        correction="max",
        random_state=rng,
        **options | _TRANSFORM,
    )


def _phase(rng, design, number, size, **transform):
    trials = _one_class(rng, design, number, len(_TIMES), _TIMES[0])
    trials.data[:, :2] += 0.6 * size * np.sin(2 * np.pi * 12 * _TIMES)
    return erp.itc_significance(trials.epochs, **_TRANSFORM | transform)


def _halves_differ(rng, design, number, size, n_times=6):
    trials = _one_class(rng, design, number, n_times)
    trials.data[:, 0, : n_times // 2] += 2.5 * size * trials.y[:, None]
    return trials.epochs


def _scores(rng, *subject):
    options = {"estimator": "lda", "cv": 2, "n_repeats": 1, "n_permutations": 19}
    return erp.decode_sliding(
        _halves_differ(rng, *subject), random_state=rng, **options
    )


def _distances(rng, *subject):
    return erp.compute_rdm(_halves_differ(rng, *subject), cv=2, random_state=rng)


def _betas(rng, *subject):
    return erp.regress(_halves_differ(rng, *subject), "condition")["condition"]


def _selections(rng, *subject):
    return erp.decode_wi(
        _halves_differ(rng, *subject, 16), n_coefs=5, cv=2, random_state=rng
    )


def _evidence(rng, *subject):
    options = {"n_maps": 2, "n_splits": 2, "cv": 2, "latencies": "top"}
    return erp.decode_microstates(
        _halves_differ(rng, *subject), random_state=rng, **options
    )


RESULTS = {
    "averages": _evoked,
    "ERSPs in z": partial(_power, "zscore"),
    "power ratios": partial(_power, "ratio"),
    "ERSPs in dB": partial(_power, "db"),
    "phase consistency": _phase,
    "scores": _scores,
    "distances": _distances,
    "betas": _betas,
    "patterns": _scores,
    "differences of ratios": _power_difference,
    "multitaper phase consistency": partial(
        _phase, method="multitaper", window=None, n_cycles=3
    ),
    "selection rates": _selections,
    "microstate evidence": _evidence,
}


@lru_cache(maxsize=16)
def _pool(kind, design, number, size, seed):
    rng = np.random.default_rng([*seed, number, int(size > 0)])
    return [RESULTS[kind](rng, design, number, size) for _ in range(POOL_SIZE)]


class Subjects:
    """Draws the results of one data set, none of them twice."""

    def __init__(self, row, rng):
        self._row, self._rng = row, rng
        self._unused = defaultdict(lambda: iter(rng.permutation(POOL_SIZE)))

    def draw(self, number, effect, n):
        """Give results of class ``number`` for ``n`` subjects."""
        kind, design = self._row.settings["results"], self._row.design
        size = effect * planted_size(self._row)
        if kind == "averages":  # these are quick, and their mean's error is judged
            return [_evoked(self._rng, design, number, size) for _ in range(n)]
        key, attempt, _, position = self._rng.bit_generator.seed_seq.entropy
        seed = key, attempt, position // SETS_PER_POOL[attempt > 0]
        pool = _pool(kind, design, number, size, seed)
        return [pool[i] for i in islice(self._unused[number, size], n)]


def planted_size(row):
    return row.design.standard_error * np.sqrt(12 / row.settings["subjects"])


def _last(row):
    return len(row.design.counts) - 1


def _group_sizes(row):
    n = row.settings["subjects"]
    return (3 * n // 2, 3 * n // 4) if row.design.unequal_counts else (n, n)


def _standard(rng, result, arguments, tails=2):
    """Give the standard tests, and the subjects' values at the tested points."""
    tested = np.broadcast_to(result.tested, result.statistic.shape)
    values = result.values.reshape(-1, *(tested.shape or (1,)))
    if not tested.all():
        values = values[..., tested.reshape(-1, tested.shape[-1]).all(axis=0)]
    standard = Standard(
        rng,
        arguments["correction"],
        1 if arguments.get("tail") == 1 else tails,
        arguments.get("cluster_alpha", 0.05),
        "channel" in result.axes,
    )
    return standard, values


def _test_outcome(row, result, standard_p):
    """Read the smallest p-value; of Korn's, which allow one error, the second."""
    p_values = np.sort(result.p_corrected, axis=None)
    if row.declared["correction"] == "korn":
        return Outcome(p_values[min(1, len(p_values) - 1)])
    return Outcome(p_values[0], standard_p)


def _outcome(row, result, standard_p, effect):
    """Read also the mean and its error, at a point that has the effect."""
    outcome = _test_outcome(row, result, standard_p)
    if row.settings["results"] != "averages" or row.declared["average"]:
        return outcome
    point = result.to_data_frame().iloc[0]
    return outcome._replace(
        estimate=point["value"],
        truth=effect * planted_size(row),
        error=point["sem"] / MICROVOLT,
        low=point["ci_low"],
        high=point["ci_high"],
    )


def one_sample(row, rng, effect):
    subjects = Subjects(row, rng).draw(_last(row), effect, row.settings["subjects"])
    arguments, kind = row.arguments(), row.settings["results"]
    result = erp.group_statistics(subjects, random_state=rng, **arguments)
    is_signed = kind not in _OVER_TIME and "phase" not in kind
    standard, values = _standard(rng, result, arguments, 2 if is_signed else 1)
    p = np.nan
    if arguments["test"] != "prevalence" and kind != "selection rates":
        no_effect = {"scores": 0.5, "power ratios": 1}.get(kind, 0)
        p = standard.one_sample(values - no_effect, arguments["test"])
    return _outcome(row, result, p, effect)


def two_samples(row, rng, effect):
    arguments = row.arguments()
    sizes = [row.settings["subjects"]] * 2 if arguments["paired"] else _group_sizes(row)
    draw = Subjects(row, rng).draw
    a, b = draw(0, 0, sizes[0]), draw(_last(row), effect, sizes[1])
    result = erp.compare_groups(a, b, random_state=rng, **arguments)
    standard, values = _standard(rng, result, arguments)
    p = np.nan
    if arguments["paired"]:
        p = standard.one_sample(values, arguments["test"])
    elif arguments["test"] != "sign":
        p = standard.two_samples(*np.split(values, [len(a)]), arguments["test"])
    return _outcome(row, result, p, effect)


def correlation(row, rng, effect):
    """Give a skewed symptom score, which is high in the subjects of the last class."""
    sizes, arguments = _group_sizes(row), row.arguments()
    draw = Subjects(row, rng).draw
    subjects = draw(0, 0, sizes[0]) + draw(_last(row), effect, sizes[1])
    score = rng.gamma(np.repeat([2, 10], sizes))
    result = erp.correlate_group(subjects, score, random_state=rng, **arguments)
    standard, values = _standard(rng, result, arguments)
    if arguments["method"] == "spearman":
        values, score = (
            x.argsort(axis=0).argsort(axis=0) * 1.0 for x in (values, score)
        )
    p = standard.linear(values, score, [np.ones(len(score))])
    return _test_outcome(row, result, p)


def anova(row, rng, effect):
    """Cross the classes, within subjects, with two groups."""
    term, arguments, sizes = row.settings["term"], row.arguments(), _group_sizes(row)
    group, n_levels = np.repeat([0, 1], sizes), _last(row) + 1
    n, cells = len(group), []
    age, draw = rng.standard_normal(n), Subjects(row, rng).draw
    for level in range(n_levels):
        is_last = level == n_levels - 1
        # Between groups, it is the second group whose trials are few and noisy.
        has_effect = {
            "load": [is_last] * 2,
            "group": [0, 1],
            "group:load": [0, is_last],
        }[term]
        numbers = [0, n_levels - 1] if term == "group" else [level] * 2
        results = [
            result
            for number, planted, size in zip(numbers, has_effect, sizes)
            for result in draw(number, effect * planted, size)
        ]
        cells += [
            {
                "subject": i,
                "group": group[i],
                "age": age[i],
                "load": level,
                "result": result,
            }
            for i, result in enumerate(results)
        ]
    result = erp.anova_group(pd.DataFrame(cells), random_state=rng, **arguments)[term]
    if row.settings["reads"] == "pairs":
        pairs = result.pairwise().values()
        return Outcome(min(np.min(pair.p_corrected) for pair in pairs))
    standard, values = _standard(rng, result, arguments)
    age = (age - age.mean()) * bool(arguments["covariates"])
    if term == "group":
        p = standard.linear(values, group, [np.ones(n), age])
    else:  # the classical F, which assumes sphericity and one variance
        subject, level = np.divmod(np.arange(n * n_levels), n_levels)
        load = np.eye(n_levels)[level, 1:] - np.eye(n_levels)[level, :1]
        crossed = load * (group[subject, None] - 0.5)
        tested, other = (load, crossed) if term == "load" else (crossed, load)
        others = [np.eye(n)[subject], other, load * age[subject, None]]
        p = standard.linear(values, tested, others)
    return _test_outcome(row, result, p)


def group_latency(row, rng, effect):
    """Estimate when a component peaks, which with the effect is 40 ms later."""
    times, evokeds = np.arange(48) / SFREQ, []
    peak, reads = 0.35 + 0.04 * effect, row.settings["reads"]
    for _ in range(row.settings["subjects"]):
        noise = _one_class(rng, row.design, _last(row), len(times)).data.mean(axis=0)
        wave = np.exp(
            -(((times - peak - 0.03 * rng.standard_normal()) / 0.07) ** 2) / 2
        )
        wave *= 5 * row.design.standard_error
        evokeds.append(mne.EvokedArray((noise + wave) * MICROVOLT, info(4)))
    arguments = row.arguments()
    if "fmin" in arguments:
        evokeds = [
            mne.time_frequency.AverageTFRArray(
                e.info, e.data[:, None] * [[1], [0.5]], times, [8, 12]
            )
            for e in evokeds
        ]
    table = erp.group_statistics(evokeds, correction="fdr").latencies(
        random_state=rng, **arguments
    )
    found = table.set_index("latency").loc[reads]
    if reads == "onset":  # the mean of the subjects' waves is wider than each
        peak -= np.hypot(0.07, 0.03) * np.sqrt(-2 * np.log(arguments["fraction"]))
    return Outcome(
        estimate=found["estimate"], truth=peak, low=found["low"], high=found["high"]
    )


def adjusted(row, rng, effect):
    """Correct the p-values of Welch's t-tests between the first class and the last."""
    trials = waves(rng, row.design, effect)
    first, last = (trials.data[trials.y == k] for k in (0, trials.y.max()))
    p = stats.ttest_ind(first, last, equal_var=False).pvalue
    method = row.declared["method"]
    ours = erp.correct_p_values(p, **row.arguments())
    if method == "fdr_by":
        return Outcome(
            ours.min(), stats.false_discovery_control(p, axis=None, method="by").min()
        )
    return Outcome(ours.min(), Standard(rng, method[:3]).adjusted(p))


def _results(kinds):
    measures = {
        "patterns": "patterns",
        "selection rates": "selection_rate",
        "microstate evidence": "evidence",
    }
    return [choice(k, {"results": k}, measure=measures.get(k)) for k in kinds]


_SUBJECTS = [
    choice("12 subjects", {"subjects": 12}),
    choice("8 subjects", {"subjects": 8}),
]
#: The standard test's p-values are parametric here, so ours must be about as fine.
_FDR = choice("correction='fdr'", correction="fdr", n_permutations=999)
_SHARED = {
    "results": _results(list(RESULTS)[:-4]),
    "correction": clusters(
        "cluster", "max", "tfce", _FDR, choice("Korn", correction="korn", n_false=1)
    ),
    "subjects": _SUBJECTS,
    "average": [False, "time", "channel", "freq"],
    "selection": [
        choice("all"),
        choice("a window", tmin=0.0, tmax=0.25),
        choice("two channels", picks=CHANNELS[:2]),
        choice("a band", fmin=10, fmax=14),
    ],
}
_OVER_TIME = ["scores", "distances", "microstate evidence"]
_NO_FREQS = [*_OVER_TIME, "averages", "betas", "patterns", "selection rates"]
_CLASHES = {
    "two channels": [*_OVER_TIME, "clusters at 0.01"],
    "a band": _NO_FREQS,
    "average='freq'": _NO_FREQS,
    "average='channel'": [*_OVER_TIME, "clusters at 0.01"],
    "clusters at 0.01": _OVER_TIME,
}
_FIXED = {"n_permutations": N_PERMUTATIONS, "alpha": 0.05}
_TESTS = ["t", choice("Yuen", test="yuen", trim=0.2), "sign"]
#: What scores alone cannot be combined with.
_NO_SCORES = [*RESULTS.keys() - {"scores"}, *_CLASHES]
ENTRIES = [
    Entry(
        "group_statistics",
        one_sample,
        _SHARED
        | {
            "results": _results(RESULTS),
            "test": [*_TESTS, "prevalence"],
            "against": ["permutations", "chance"],
            "tail": [None, 1],
        },
        _FIXED,
        _CLASHES
        | {
            "test='prevalence'": [
                *_NO_SCORES,
                "against='chance'",
                "Korn",
                "correction='fdr'",
            ],
            "against='chance'": _NO_SCORES,
        },
    ),
    Entry(
        "compare_groups",
        two_samples,
        _SHARED
        | {
            "paired": [True, False],
            "test": _TESTS,
            "equal_var": [False, True],
            "tail": [0, 1],
        },
        _FIXED,
        # Who passes equal_var=True vouches for equal variances.
        _CLASHES
        | {
            "equal_var=True": [
                "paired=True",
                "Yuen",
                "test='sign'",
                "unequal counts",
                "unequal noise",
            ]
        },
    ),
    Entry(
        "correlate_group",
        correlation,
        _SHARED | {"method": ["spearman", "pearson"], "tail": [0, 1]},
        _FIXED,
        _CLASHES,
    ),
    Entry(
        "anova_group",
        anova,
        _SHARED
        | {
            "term": setting("term", "load", "group", "group:load"),
            "reads": setting("reads", "the term", "pairs"),
            "covariates": [None, "age"],
        },
        _FIXED | {"within": "load", "between": "group"},
        _CLASHES | {"pairs": ["Korn", "group:load"]},
    ),
    Entry(
        "GroupStatistics.latencies",
        group_latency,
        {
            "reads": setting("reads", "peak", "half_area", "onset"),
            "subjects": _SUBJECTS,
            "fraction": [0.5, 0.3],
            "picks": [None, CHANNELS[:2]],
            "sign": [None, 1],
            "band": [choice("averages"), choice("a band", fmin=8, fmax=12)],
            "selection": [choice("all"), choice("a window", tmin=0.05, tmax=0.7)],
        },
        {"confidence": 0.95, "n_bootstraps": 400},
    ),
    Entry(
        "correct_p_values",
        adjusted,
        {"method": ["fdr", "fdr_by", "fdr_bky", "holm", "bonferroni"]},
        {"alpha": 0.05},
        n_sets=1000,
    ),
]
