"""How the laws call each public name, and another value for each of its arguments."""

from dataclasses import dataclass, field, replace
from functools import cache

import mne
import numpy as np
import pandas as pd
from helpers import NAMES, logistic, make_epochs, sphere_inverse, with_data

import mne_erpdecode as erp

AGES = [3, 1, 4, 1.5, 9, 2, 6, 5]


def trials(seed=0, effect=0.3, counts=(24, 24)):
    """Noise with a common component, a rhythm and a wave that set class b apart."""
    epochs = make_epochs(counts, effect, seed, sfreq=64.0, n_times=80, tmin=-0.5)
    rng, t, n = np.random.default_rng([seed, 1]), epochs.times, len(epochs)
    late = rng.normal(0.45, 0.02, (n, 1, 1))
    data = (
        epochs.get_data()
        + 4e-6
        * np.exp(-(((t - late) / 0.05) ** 2))
        * np.c_[[1, 2, -1, -2, 1, -1, 2, -2]]
    )
    b = epochs.events[:, 2] == 2
    data[b, 3] += 2e-6 * effect * np.sin(2 * np.pi * 12 * t) * (t > 0)
    epochs = with_data(epochs, data)
    run = np.zeros(n, int)
    for code in np.unique(epochs.events[:, 2]):
        own = epochs.events[:, 2] == code
        run[own] = rng.permutation(own.sum()) % 3
    epochs.metadata = pd.DataFrame(
        {
            "hand": rng.permutation(np.resize(["left", "right"], n)),
            "run": run,
            "rt": rng.uniform(0.3, 0.8, n),
        }
    )
    return epochs


@dataclass
class Data:
    """The inputs of a call. The laws change them, and compare the answers."""

    change: object = None  #: applied to every Epochs
    effect: float = 0.3
    seed: int = 0
    order: slice = field(default_factory=lambda: slice(None))  #: of subjects and rows

    def epochs(self, number=0, **options):
        epochs = trials(100 * self.seed + number, self.effect, **options)
        return self.change(epochs) if self.change else epochs

    def four(self, number=0):
        return self.epochs(number, counts=(12,) * 4)

    def each(self, make, numbers):
        return [make(i) for i in numbers][self.order]

    def waves(self, numbers):
        def wave(i):
            own = self.epochs(i)
            return mne.combine_evoked([own["b"].average(), own["a"].average()], [1, -1])

        return self.each(lambda i: wave(i).crop(0.05, 0.3), numbers)

    def ersps(self, numbers):
        return self.each(
            lambda i: erp.compute_ersp(self.epochs(i)["b"], **_TF), numbers
        )

    def tested(self, numbers, **options):
        options = _TF | {"random_state": 0, "correction": None} | options
        return self.each(
            lambda i: erp.ersp_significance(self.epochs(i)["b"], **options), numbers
        )

    def scores(self, numbers):
        options = _WINDOWS | {"n_permutations": 19, "correction": None}
        return self.each(
            lambda i: erp.decode_sliding(self.epochs(i), **options), numbers
        )

    def cells(self, make):
        results = getattr(replace(self, order=slice(None)), make)(range(20))
        table = pd.DataFrame(
            {
                "subject": np.arange(20) // 2,
                "load": ["low", "high"] * 10,
                "group": ["x"] * 10 + ["y"] * 10,
                "age": (np.arange(20) // 2 * 7) % 10,
            }
        )
        return table.assign(result=pd.Series(results, dtype=object))[self.order]


@dataclass
class Entry:
    """A function, what it is called on, and the modes in which arguments are tried."""

    inputs: object  #: from Data to the leading arguments
    options: dict = field(default_factory=dict)
    other: dict = field(default_factory=dict)  #: values that differ from OTHER's
    modes: dict = field(default_factory=dict)  #: options; "inputs" replaces those


def _one(data):
    return (data.epochs(),)


def _unequal(data):
    return (data.epochs(counts=(21, 30)),)


def _b(data):
    return (data.epochs()["b"],)


_SEEDED = {"random_state": 0}
_TESTED = _SEEDED | {"n_permutations": 39}
_UNTESTED = {"untested": {"n_permutations": 0}}
_TF = {"freqs": [8.0, 12.0, 16.0], "window": 0.25, "decim": 4}
_TF_MODES = {
    "morlet": {"method": "morlet", "window": None, "n_cycles": 1.5},
    "multitaper": {"method": "multitaper", "window": None, "n_cycles": 2},
}
_TF_OTHER = {"method": "morlet", "window": 0.2, "tmax": 0.5, "correction": "bonferroni"}
_WINDOWS = _SEEDED | {
    "estimator": "lda",
    "window": 0.125,
    "step": 0.125,
    "cv": 3,
    "n_repeats": 1,
    "scoring": "roc_auc",
}
_WHOLE = _TESTED | {"cv": 3, "n_permutations": 19}
_GROUP = _SEEDED | {"n_permutations": 99}
_GROUP_OTHER = {"tmin": 0.12, "tmax": 0.2, "average": True, "against": 1e-7}


def _group_modes(inputs):
    return {
        "fdr": {"correction": "fdr", "n_permutations": 5000},
        "power": {"inputs": lambda data: inputs(data, "ersps")},
        "scores": {"inputs": lambda data: inputs(data, "scores")},
    }


def _subjects(data, make="waves"):
    return (getattr(data, make)(range(8)),)


def _two_groups(data, make="waves"):
    return getattr(data, make)(range(7)), getattr(data, make)(range(7, 13))


def _with_ages(data, make="waves"):
    return *_subjects(data, make), AGES[data.order]


def _cells(data, make="waves"):
    return (data.cells(make),)


@cache
def _next_recording():
    return trials(50)


@cache
def _inverse():
    return sphere_inverse(trials().set_eeg_reference(projection=True).info)


def _referenced(data):
    return (data.four().set_eeg_reference(projection=True),)


_TRANSFER = {"transfer": {"test_epochs": _next_recording, "cv": 5}}
_SOURCE = {
    "source": {
        "inputs": _referenced,
        "inverse": lambda: _inverse()[0],
        "labels": lambda: _inverse()[1],
        "n_components": 3,
    }
}

ENTRIES = {
    "decode": Entry(
        _one,
        _WHOLE | {"estimator": erp.KroneckerLDA()},
        {"estimator": erp.KroneckerLDA(jitter=0.02)},
        _UNTESTED | _TRANSFER | {"sklearn": {"estimator": logistic()}},
    ),
    "decode_wi": Entry(
        _one,
        _WHOLE,
        {"wavelet": "db2", "scoring": "roc_auc"},
        _UNTESTED
        | {
            "transfer": {"test_epochs": _next_recording, "cv": "loo"},
            "paper": {
                "information": "resample",
                "subaverage_size": 5,
                "n_subaverages": 20,
                "n_permutations": 0,
            },
        },
    ),
    "decode_lmm": Entry(
        _one, _WHOLE, {"fmax": 8.0, "boundary": "drop"}, _UNTESTED | _TRANSFER
    ),
    "decode_microstates": Entry(
        _one,
        _SEEDED | {"cv": 3, "n_maps": 3, "latencies": "top", "tmin": 0.0, "tmax": 0.3},
        {"tmin": 0.1, "tmax": 0.2, "n_permutations": 19, "latencies": "bayes_factor"},
    ),
    "decode_across": Entry(
        lambda data: (
            dict(data.each(lambda i: (f"day {i}", data.epochs(i)), range(3))),
        ),
        _TESTED | {"estimator": erp.KroneckerLDA()},
        {"estimator": erp.KroneckerLDA(bin_width=0.08), "groups": "run"},
        _UNTESTED,
    ),
    "learning_curve": Entry(
        _one, _SEEDED | {"sizes": [(10, 12)], "n_draws": 2, "rivals": False}
    ),
    "decode_sliding": Entry(
        _unequal,
        _WINDOWS | _TESTED,
        {"estimator": "ridge", "mode": "spatiotemporal"},
        _UNTESTED
        | _SOURCE
        | {
            "transfer": {"test_epochs": _next_recording, "cv": 10},
            "svm": {"estimator": "svm", "n_permutations": 0},
            "searchlight": {"mode": "searchlight", "neighbours": 3},
            "regression": {"y": "rt", "estimator": "ridge", "scoring": None},
        },
    ),
    "decode_power": Entry(
        _one,
        _TESTED | {"bands": [(9, 15)], "window": 0.5, "step": 0.25, "cv": 3},
        {"window": 0.4, "step": 0.125},
        _UNTESTED,
    ),
    "compute_rdm": Entry(
        lambda data: (data.four(),),
        _SEEDED | {"window": 0.125, "step": 0.125, "cv": 3},
        {"conditions": ["a", "b", "c"]},
        _SOURCE | {"correlation": {"metric": "correlation", "cv": 5}},
    ),
    "regress": Entry(
        _one,
        _TESTED | {"formula": "condition + rt"},
        {},
        _UNTESTED | {"max": {"correction": "max"}},
    ),
    "estimate_latencies": Entry(
        _one,
        _SEEDED | {"tmin": 0.35, "tmax": 0.55, "max_shift": 0.08},
        {"tmin": 0.3, "tmax": 0.6, "conditions": ["b"]},
    ),
    "measure_components": Entry(
        _one,
        {"components": {"P": {"tmin": 0.1, "tmax": 0.2, "picks": ["Fz", "Cz"]}}},
        {"conditions": ["b"]},
        {"means": {"per": "condition"}},
    ),
    "compute_ersp": Entry(_b, _TF, _TF_OTHER, _TF_MODES | {"ratio": {"mode": "db"}}),
    "ersp_significance": Entry(
        _b,
        _TF | _SEEDED | {"correction": None},
        _TF_OTHER | {"test": "bootstrap"},
        _TF_MODES,
    ),
    "compare_ersp": Entry(
        _one,
        _TF | _TESTED | {"conditions": ["a", "b"], "correction": None},
        _TF_OTHER | {"common_baseline": True},
        _TF_MODES,
    ),
    "itc_significance": Entry(
        _b,
        _SEEDED | {"freqs": [8.0, 12.0], "n_cycles": 2, "decim": 4},
        _TF_OTHER | {"method": "multitaper"},
        {"stft": {"method": "stft", "n_cycles": None, "window": 0.25}},
    ),
    "group_statistics": Entry(_subjects, _GROUP, _GROUP_OTHER, _group_modes(_subjects)),
    "compare_groups": Entry(
        _two_groups, _GROUP | {"paired": False}, _GROUP_OTHER, _group_modes(_two_groups)
    ),
    "correlate_group": Entry(
        _with_ages,
        _GROUP,
        _GROUP_OTHER | {"method": "pearson"},
        _group_modes(_with_ages),
    ),
    "anova_group": Entry(
        _cells,
        _GROUP | {"within": "load", "between": "group"},
        _GROUP_OTHER,
        _group_modes(_cells),
    ),
    "noise_ceiling": Entry(
        lambda data: (
            data.each(lambda i: erp.compute_rdm(data.four(i), **_SEEDED), range(4)),
        ),
        other={"method": "pearson"},
    ),
    "ersp_density": Entry(lambda data: (data.tested(range(3)),)),
    "ersp_overlap": Entry(
        lambda data: (data.tested(range(3)), data.tested(range(3), alpha=0.2)),
        other={"by": "freq"},
    ),
}

#: Another value for each argument. A function without arguments stands for its result.
OTHER = {
    "adjacency": lambda: np.eye(8, dtype=bool),
    "against": "chance",
    "align": False,
    "alpha": 0.999,
    "average": "median",
    "balance": False,
    "bands": [(16, 24)],
    "baseline": (-0.3, -0.1),
    "baseline_epochs": lambda: trials(60),
    "baseline_sd": "average",
    "bayes_factor": 3.0,
    "between": None,
    "C": 0.01,
    "cluster_alpha": 0.3,
    "compare_average": True,
    "components": {"P": {"tmin": 0.2, "tmax": 0.3, "picks": ["Fz"]}},
    "conditions": ["b", "a"],
    "confounds": "rt",
    "correction": None,
    "covariates": "age",
    "cv": 4,
    "decim": 2,
    "edges": "include",
    "equal_var": True,
    "estimators": {"Kronecker": erp.KroneckerLDA()},
    "exchange": "shift",
    "filter_share": 0.99,
    "fmax": 12.0,
    "fmin": 12.0,
    "formula": "condition + hand",
    "freqs": [10.0, 14.0],
    "gamma": 0.5,
    "generalize": True,
    "groups": "run",
    "information": "resample",
    "inverse": lambda: _inverse()[0],
    "jitter": 0.03,
    "keep_trials": True,
    "labels": lambda: {"front": _inverse()[1]["front"]},
    "lambda2": 3.0,
    "lmm": erp.LMMClassifier(fmax=8.0),
    "max_shift": 0.05,
    "measure": "pattern",
    "metric": "euclidean",
    "min_share": 0.9,
    "mode": "ratio",
    "model": "average",
    "n_average": 2,
    "n_bins": 3,
    "n_coefs": 5,
    "n_components": 2,
    "n_cycles": 1.0,
    "n_draws": 3,
    "n_false": 3,
    "n_levels": 2,
    "n_maps": 4,
    "n_permutations": 59,
    "n_repeats": 2,
    "n_splits": 3,
    "n_subaverages": 30,
    "name": "age",
    "names": ("old", "young"),
    "neighbours": 4,
    "noise_cov": lambda: mne.Covariance(
        np.diag(np.arange(1.0, 9)) * 1e-12, NAMES, [], [], 99
    ),
    "paired": True,
    "per": "condition",
    "per_channel": True,
    "period": 0.4,
    "picks": ["Fz", "Cz", "C3", "P3", "Oz"],
    "priors": [0.2, 0.8],
    "refit": True,
    "regression": True,
    "rivals": True,
    "scale": False,
    "scaling": "minmax",
    "scoring": "balanced_accuracy",
    "single_trial": None,
    "sizes": [(12, 14)],
    "spatial_filter": "whiten",
    "step": 0.25,
    "stratify": False,
    "subaverage_size": 4,
    "subtract_evoked": True,
    "tail": -1,
    "test": "yuen",
    "test_conditions": ["b", "a"],
    "test_epochs": lambda: trials(51),
    "test_groups": "run",
    "test_y": lambda: np.resize(["a", "b"], 48),
    "time_bandwidth": 3.0,
    "tmax": 0.4,
    "tmin": -0.25,
    "trim": 0.3,
    "variance": "class",
    "wavelet": "haar",
    "whiten": True,
    "window": 0.25,
    "within": None,
    "y": "hand",
}


def call(name, data=None, mode=None, **changed):
    entry = ENTRIES[name]
    options = entry.options | entry.modes.get(mode, {}) | changed
    inputs = options.pop("inputs", entry.inputs)(data or Data())
    options = {
        key: value() if callable(value) else value for key, value in options.items()
    }
    return getattr(erp, name)(*inputs, **options)
