"""Regression, dissimilarities, latencies and amplitudes: each has a planted truth."""

import mne
import numpy as np
from scipy import stats
from scipy.spatial.distance import pdist, squareform

import mne_erpdecode as erp

from .data import (
    CHANNELS,
    MICROVOLT,
    SFREQ,
    Trials,
    channel_covariance,
    simulate,
    slow_noise,
)
from .options import (
    CONDITIONS,
    CONFOUNDS,
    EXCHANGE,
    GROUPS,
    REGIONS,
    SHIFT,
    clusters,
    selection,
)
from .rows import Entry, FromData, Outcome, choice, setting
from .standard import N_PERMUTATIONS, Standard, dummies


def regression(row, rng, effect):
    """Plant a term beside an effect of reaction time, which goes with the class."""
    trials = simulate(rng, row.design, 4, 6)
    rt, last, term = trials.columns["rt"], trials.in_last_class, row.settings["term"]
    size, ones = 3 * effect * row.design.standard_error, np.ones(len(rt))
    classes, others = dummies(trials.y), [ones, rt]
    if term == "Intercept":  # a mean of all trials, so more precise than a difference
        size, planted, rt = size / 2, ones, rt - rt.mean()
    elif term == "condition":
        planted, tested = last, classes[:, 1:]
    elif term == "condition:rt":
        planted, tested = last * rt, classes[:, 1:] * rt[:, None]
        others.append(classes)
    else:  # a number whose larger values come with the last class, and so its noise
        memory = 0.9 if row.design.slow_labels else 0
        planted = tested = last + 0.3 * slow_noise(rng, rt.shape, memory)
        trials.columns["x"] = planted
        if term != "x":
            tested = planted[:, None] ** [1, 2, 3]
    if row.design.groups == "runs":
        others.append(dummies(trials.columns["group"]))
    trials = trials.plus(rt[:, None, None])
    trials.data[:, :2, 2:4] += size * planted[:, None, None]
    arguments = row.arguments(trials)
    result = erp.regress(trials.epochs, random_state=rng, **arguments)[term]
    beta = list(result.betas.values())[-1]
    seen = trials.epochs.get_data(beta.ch_names, tmin=beta.tmin)[..., : len(beta.times)]
    standard = Standard(
        rng,
        arguments["correction"],
        cluster_alpha=arguments.get("cluster_alpha", 0.05),
        shifts=row.design.slow_labels,
        runs=trials.columns["group"],
    )
    if term == "Intercept":
        slopes = np.tensordot(rt, seen, 1) / (rt @ rt)
        standard_p = standard.one_sample(seen - np.multiply.outer(rt, slopes))
    else:
        standard_p = standard.linear(seen, tested, others)
    return Outcome(
        p=result.p_corrected.min(),
        standard_p=standard_p,
        estimate=beta.data[0, beta.time_as_index(2 / SFREQ, True)[0]] / MICROVOLT,
        truth=np.nan if term.startswith("bs") else size,
    )


def distances(row, rng, effect):
    """Measure the distance between the first class and the last, beside any third."""
    design = row.design
    trials = simulate(rng, design, 4, 6)
    step = 4 * effect * design.standard_error * np.array([1, -1, 0, 0]) / 2
    trials = trials.plus(trials.in_last_class[:, None, None] * step[:, None])
    if design.three_classes:
        trials.data[trials.y == 1, 3] += 2
    arguments = row.arguments(trials)
    if "inverse" in arguments:
        trials.epochs.set_eeg_reference(projection=True)
    rdm = erp.compute_rdm(trials.epochs, random_state=rng, **arguments)
    truth = np.nan
    if not effect:
        truth = 0.5 if arguments["metric"] == "accuracy" else 0
    elif _has_known_distance(design, arguments):
        n = len(rdm.info.ch_names)
        truth = step[:n] @ np.linalg.solve(channel_covariance(n), step[:n]) / n
    return Outcome(estimate=rdm.data[..., 0, -1].mean(), truth=truth)


def _has_known_distance(design, arguments):
    """Tell whether the distance is in units of the simulation's plain noise."""
    if arguments["metric"] != "crossnobis" or "inverse" in arguments:
        return False
    is_plain = not (
        design.unequal_noise
        or design.drift
        or design.outliers
        or design.real_noise
        or design.groups
        or design.confound == "rt spread"
        or arguments["window"]
    )
    is_given = arguments["noise_cov"] is not None
    return arguments["neighbours"] is None and (is_plain or is_given)


def _known_noise(trials):
    covariance = channel_covariance(4) * MICROVOLT**2
    return mne.Covariance(covariance, CHANNELS[:4], [], [], 1000)


def _with_items(rng, design):
    """Divide two recordings' trials among 12 items, each of which lies in one class."""
    parts = [simulate(rng, design, 4, 4) for _ in range(2)]
    y = np.concatenate([part.y for part in parts])
    per_class, rank = 12 // len(design.counts), y.argsort(stable=True).argsort()
    trials = Trials(np.concatenate([part.data for part in parts]), y, {})
    return trials, per_class * y + rank % per_class


def model_fit(row, rng, effect):
    """Let the items' patterns follow two features, the first of which is a model too.

    With one feature, that model is true however the noise is shared among channels.
    """
    trials, items = _with_items(rng, row.design)
    features, is_partial = rng.standard_normal((12, 2)), row.declared["partial"]
    sizes = 3 * row.design.standard_error * np.array([is_partial, effect])
    trials.data[:, :2, 2:] += (features * sizes)[items, :, None]
    arguments = row.arguments()
    metric = arguments.pop("metric")
    rdm = erp.compute_rdm(trials.epochs, items, metric=metric, random_state=rng)
    models = {
        name: squareform(pdist(features[:, columns], "sqeuclidean"))
        for name, columns in {"tested": [0, 1], "true": [0]}.items()
    }
    ours = rdm.compare(models, **arguments)["tested"].p_corrected.min()
    if is_partial:
        return Outcome(ours)
    return Outcome(ours, _mantel(rng, rdm.data, models["tested"], arguments["method"]))


def ceiling(row, rng, effect):
    """Find the nearest value within the bounds to the true model's mean correlation."""
    features, rdms, method = rng.standard_normal((12, 1)), [], row.declared["method"]
    size = (1 + 3 * effect) * row.design.standard_error
    for _ in range(5):
        trials, items = _with_items(rng, row.design)
        trials.data[:, :3] += size * features[items, :, None]
        rdms.append(erp.compute_rdm(trials.epochs, items, cv=2, random_state=rng))
    model = {"true": squareform(pdist(features, "sqeuclidean"))}
    fits = [rdm.compare(model, method=method, n_permutations=0)["true"] for rdm in rdms]
    truth = np.mean([fit.scores for fit in fits])
    bounds = erp.noise_ceiling(rdms, method=method)
    return Outcome(
        estimate=truth.clip(bounds.lower.mean(), bounds.upper.mean()), truth=truth
    )


def _mantel(rng, data, model, method):
    """Permute the model's items, for the largest correlation at any time."""
    cells = np.triu_indices(len(model), 1)
    orders = [np.arange(12), *(rng.permutation(12) for _ in range(N_PERMUTATIONS))]
    sides = data[:, *cells], np.array([model[np.ix_(o, o)][cells] for o in orders])
    if method != "pearson":
        sides = [stats.rankdata(side, axis=1) for side in sides]
    data, models = (stats.zscore(side, axis=1) for side in sides)
    largest = (models @ data.T).max(axis=1)
    return np.mean(largest >= largest[0] - 1e-9)


_TOPOGRAPHY = np.array([0.2, 0.6, 0.4, 1, 0.4, 0.7, 0.7, 0.5])


def _with_component(rng, design, delay, gain, height=3.0):
    """Add a P3 at Pz, which in the last class is later and larger by so much."""
    trials = simulate(rng, design, 8, 64, tmin=-0.125)
    last, times = trials.in_last_class, np.arange(64) / SFREQ - 0.125
    latencies = 0.42 + delay * last + 0.04 * rng.standard_normal(len(last))
    waves = np.exp(-(((times - latencies[:, None]) / 0.07) ** 2) / 2)
    waves *= height + gain * last[:, None]
    return trials.plus(_TOPOGRAPHY[:, None] * waves[:, None])


def _with_interval(outcome, df):
    half = stats.t.isf(0.025, df) * outcome.error
    return outcome._replace(low=outcome.estimate - half, high=outcome.estimate + half)


def latencies(row, rng, effect):
    """Estimate latencies, and compare the first class with the last as users do."""
    reads, design = row.settings["reads"], row.design
    delay = 0.04 * effect * ("latenc" in reads)
    gain = 1.5 * effect * ("amplitude" in reads)
    trials = _with_component(rng, design, delay, gain, row.settings["height"])
    epochs = trials.epochs
    found = erp.estimate_latencies(epochs, random_state=rng, **row.arguments(trials))
    table = erp.measure_components(epochs, {"P3": found}, per="condition")
    if reads == "a mean latency":
        mean, error = table[["P3_latency", "P3_latency_sme"]].iloc[-1]
        outcome = Outcome(estimate=mean, truth=0.42 + delay, error=error)
        return _with_interval(outcome, design.counts[-1] - 1)
    values, column, truth = found.latencies, "P3_latency", delay
    if "amplitude" in reads:
        values, column = found.amplitudes, "P3_amplitude"
        truth = gain * _TOPOGRAPHY[CHANNELS.index(found.channel)]
    first, last = values[trials.y == 0], values[trials.y == trials.y.max()]
    outcome = Outcome(
        p=stats.ttest_ind(first, last, equal_var=False).pvalue,
        estimate=table[column].iloc[-1] - table[column].iloc[0],
        truth=truth,
        error=np.hypot(*table[f"{column}_relative_sme"].iloc[[0, -1]]),
    )
    return _with_interval(outcome, design.counts[-1] - 1)


def amplitudes(row, rng, effect):
    """Measure the last class's mean amplitude, which is a step in the window."""
    trials = simulate(rng, row.design, 4, 8)
    size = 3 * effect * row.design.standard_error
    trials.data[:, :2, 2:6] += size * trials.in_last_class[:, None, None]
    table = erp.measure_components(trials.epochs, **row.arguments(trials))
    if row.declared["per"] == "trial":
        mean = table["P"][trials.y == trials.y.max()].mean()
        return Outcome(estimate=mean, truth=size)
    mean, error = table[["P", "P_sme"]].iloc[-1]
    outcome = Outcome(estimate=mean, truth=size, error=error)
    return _with_interval(outcome, row.design.counts[-1] - 1)


def model_check(row, rng, effect):
    """Check the LMM on its training trials. The effect is a random amplitude."""
    trials = simulate(rng, row.design, 4, 16, noise_tells_class=False)
    waves = slow_noise(rng, (16, 3, 4), 0.8).transpose(1, 2, 0)[trials.y]
    spread = 2 * effect * row.design.standard_error * trials.in_last_class
    trials = trials.plus(waves * rng.normal(1, spread)[:, None, None])
    check = getattr(
        erp.LMMClassifier(fmax=8).fit(trials.epochs), row.entry.name.split(".")[1]
    )
    return Outcome(check(trials.epochs, random_state=rng, **row.arguments()).p_value)


def _term(term, formula):
    return choice(f"the term {term}", {"term": term}, formula=formula)


_COMPONENT = {"tmin": 2 / SFREQ, "tmax": 5 / SFREQ, "picks": CHANNELS[:2]}
_CORRELATIONS = ["spearman", "pearson", "rho_a"]
_BY_COLUMN = [choice("events"), choice("a column", y="label", conditions=CONDITIONS)]
ENTRIES = [
    Entry(
        "regress",
        regression,
        {
            "formula": [
                _term("condition", "condition + rt"),
                _term("x", "x + rt"),
                _term("condition:rt", "condition * rt"),
                _term("bs(x, df=3)", "bs(x, df=3) + rt"),
                _term("Intercept", "center(rt)"),
            ],
            "correction": clusters("cluster", "max", "tfce", "fdr", "holm"),
            "groups": GROUPS,
            "exchange": EXCHANGE,
            "selection": selection(4, 1, 4, conditions=CONDITIONS),
        },
        {"n_permutations": N_PERMUTATIONS, "alpha": 0.05},
        {SHIFT: ["blocks"], "clusters at 0.01": ["a selection"]},
    ),
    Entry(
        "compute_rdm",
        distances,
        {
            "metric": ["crossnobis", "accuracy"],
            "cv": [3, "loo"],
            "groups": GROUPS,
            "confounds": CONFOUNDS,
            "noise_cov": [
                None,
                choice("known noise", noise_cov=FromData(_known_noise)),
            ],
            "neighbours": [None, 2, REGIONS],
            "window": [None, choice("windows", window=2 / SFREQ, step=2 / SFREQ)],
            "selection": selection(4, 1, 4, y="label", conditions=CONDITIONS),
        },
        {"neighbours": None},
        {"brain regions": ["a selection", "known noise"]},
    ),
    Entry(
        "RDM.compare",
        model_fit,
        {
            "metric": ["crossnobis", "accuracy", "correlation"],
            "method": _CORRELATIONS,
            "partial": [False, True],
            "correction": ["max", "cluster", "tfce", "fdr"],
        },
        {"n_permutations": N_PERMUTATIONS, "alpha": 0.05},
        {"partial=True": ["method='rho_a'"]},
    ),
    Entry("noise_ceiling", ceiling, {"method": _CORRELATIONS}, n_sets=20),
    Entry(
        "estimate_latencies",
        latencies,
        {
            "reads": setting(
                "reads",
                "a difference of latencies",
                "a mean latency",
                "a difference of amplitudes",
            ),
            "height": [
                choice("a strong component", {"height": 3.0}),
                choice("a weak component", {"height": 1.5}),
            ],
            "max_shift": [0.15, 0.2],
            "selection": [
                choice("all"),
                choice("a selection", picks=CHANNELS[1:], conditions=CONDITIONS),
            ],
        },
        {"tmin": 0.25, "tmax": 0.62},
    ),
    Entry(
        "measure_components",
        amplitudes,
        {"per": ["condition", "trial"], "labels": _BY_COLUMN},
        {"components": {"P": _COMPONENT}},
        n_sets=400,
    ),
    Entry(
        "LMMClassifier.random_effect_test",
        model_check,
        {"exchange": EXCHANGE, "y": [None, "label"]},
        {"n_permutations": 19},
        n_sets=200,
    ),
    Entry(
        "LMMClassifier.box_m",
        model_check,
        {"exchange": EXCHANGE, "y": [None, "label"]},
        {"n_permutations": 19, "n_filters": 1},
        n_sets=200,
    ),
]
