"""The decoders.

The standard test shuffles the labels and runs the same analysis again. The estimate is
the score on noise, whose truth is the stated chance level.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from sklearn import model_selection
from sklearn.base import BaseEstimator, ClassifierMixin

import mne_erpdecode as erp

from .data import MICROVOLT, SFREQ, simulate
from .options import (
    CONDITIONS,
    CONFOUNDS,
    EXCHANGE,
    FIRST_AND_LAST,
    GROUPS,
    REGIONS,
    SHIFT,
    selection,
)
from .rows import Entry, FromData, Outcome, choice


class NaiveBayes(ClassifierMixin, BaseEstimator):
    """A quick nonlinear classifier, such as a user brings. It heeds class sizes."""

    def fit(self, X, y):
        """Learn each class's share, mean and overall variance."""
        X = X.reshape(len(X), -1)
        self.classes_, self.counts_ = np.unique(y, return_counts=True)
        self.means_ = np.array([X[y == k].mean(axis=0) for k in self.classes_])
        variances = np.array([X[y == k].var(axis=0).mean() for k in self.classes_])
        self.variances_ = (variances + X.var(axis=0).mean()) / 2
        return self

    def _log_posterior(self, X):
        squares = (X.reshape(len(X), 1, -1) - self.means_) ** 2 / self.variances_[
            :, None
        ]
        spread = self.means_.shape[1] * np.log(self.variances_)
        return np.log(self.counts_) - (squares.sum(axis=2) + spread) / 2

    def decision_function(self, X):
        """Give each class's evidence against the mean of all."""
        evidence = self._log_posterior(X)
        evidence -= evidence.mean(axis=1, keepdims=True)
        return evidence[:, 1] if len(self.classes_) == 2 else evidence

    def predict(self, X):
        """Give the likeliest class."""
        return self.classes_[self._log_posterior(X).argmax(axis=1)]


def waves(rng, design, effect, n_channels=4, n_times=8, size=4.0):
    """Give each class but the first a topography, in the second half of the epoch."""
    trials = simulate(rng, design, n_channels, n_times, noise_tells_class=False)
    topographies = np.zeros((3, n_channels))
    topographies[1, :2], topographies[2, :3] = (1, -1), (1, 0, -1)
    late = np.arange(n_times) >= n_times // 2
    size *= effect * replace(design, unequal_noise=False).standard_error / 2
    size *= 1.5 if design.unequal_noise else 1
    return trials.plus(size * topographies[trials.y, :, None] * late)


def rhythms(rng, design, effect):
    """Give each class but the first more power in one channel."""
    trials = simulate(rng, design, 4, 64, noise_tells_class=False)
    gain = np.exp(1.6 * effect * design.standard_error)
    trials.data[trials.y == 1, 0] *= gain
    trials.data[trials.y == 2, 1] *= gain
    return trials


def run(call, make_trials, row, rng, effect):
    trials, training = make_trials(rng, row.design, effect), None
    if row.settings.get("test set"):  # the training set always has an effect
        training = make_trials(rng, row.design, 1)

    def decode(trials, **changed):
        arguments = row.arguments(trials) | changed
        epochs = (training or trials).epochs
        if row.settings.get("spectrum"):
            epochs = epochs.compute_psd("welch", n_fft=8)
        if "inverse" in arguments:
            epochs.set_eeg_reference(projection=True)
        if training:
            arguments["test_groups"] = arguments.get("groups")
            arguments["test_y"] = arguments.get("y")
            arguments["test_conditions"] = arguments.get("conditions")
        return call(epochs, random_state=rng, **arguments)

    return _outcome(row, effect, decode, trials, trials.shuffled(rng))


def _scores(result):
    return np.atleast_1d(result.scores if hasattr(result, "scores") else result.score)


def _outcome(row, effect, decode, trials, shuffled):
    result = decode(trials)
    scores = _scores(result)
    outcome = Outcome(
        estimate=scores[..., -1].mean() if effect else scores.mean(),
        truth=np.nan if effect or result.chance is None else result.chance,
    )
    if not row.declared["n_permutations"]:
        return outcome
    outcome = outcome._replace(p=np.min(result.p_corrected))
    if row.declared.get("correction") == "fdr":  # the standard one takes the maximum
        return outcome
    return outcome._replace(
        score=scores.max(),
        shuffled_score=_scores(decode(shuffled, n_permutations=0)).max(),
    )


def run_across(row, rng, effect):
    """Give each of three people a gain, an offset and reaction times of their own."""
    people = {}
    for person in range(3):
        is_even = person > 0 and row.settings.get("class ratios differ")
        design = replace(row.design, unequal_counts=False) if is_even else row.design
        trials = waves(rng, design, effect, size=2.2)
        offset, slowness = rng.standard_normal((4, 1)), rng.standard_normal()
        if design.confound in ("rt", "rt spread"):
            trials.columns["rt"] += slowness
            trials.data[:, 2:4] += slowness
        people[f"s{person}"] = replace(
            trials, data=(trials.data + offset) * rng.uniform(0.7, 1.4)
        )

    def decode(people, **changed):
        recordings = {name: own.epochs for name, own in people.items()}
        arguments = row.arguments(trials) | changed
        return erp.decode_across(recordings, random_state=rng, **arguments)

    shuffled = {name: own.shuffled(rng) for name, own in people.items()}
    return _outcome(row, effect, decode, people, shuffled)


def run_curve(row, rng, effect):
    """Read the LMM's AUC. The curve's p-values claim nothing about new trials."""
    trials = waves(rng, row.design, effect, n_times=32, size=3.0)
    curve = erp.learning_curve(trials.epochs, random_state=rng, **row.arguments(trials))
    return Outcome(estimate=curve.auc[:, 0].mean(), truth=np.nan if effect else 0.5)


def run_microstate_claims(row, rng, effect):
    """Read whether any period is claimed, or the test against the average-ERP model."""
    trials, arguments = waves(rng, row.design, 0, 8), row.arguments()
    signal = rng.standard_normal((8, 1)) * (np.arange(8) >= 4)
    sizes = 8 * effect * row.design.standard_error * trials.in_last_class
    if arguments["compare_average"]:  # a random polarity hides it from the average
        sizes *= rng.choice([-1, 1], len(sizes))
    trials = trials.plus(sizes[:, None, None] * signal)
    result = erp.decode_microstates(trials.epochs, random_state=rng, **arguments)
    if arguments["compare_average"]:
        return Outcome(result.comparison["p_value"])
    return Outcome(0.0 if result.periods else 1.0)


def _of_estimator(estimator, epochs, **arguments):
    """Call `decode` with an estimator, which takes the arguments that are its own."""
    names = estimator().get_params()
    own = {name: arguments.pop(name) for name in names if name in arguments}
    return erp.decode(epochs, estimator=estimator(**own), **arguments)


def _splits(ungrouped, grouped):
    return FromData(lambda t: grouped if t.columns["group"].any() else ungrouped)


FOLDS = [
    3,
    choice("leave-one-out", {"is_slow": True}, cv="loo"),
    choice("contiguous folds", cv=_splits(*(model_selection.KFold(4),) * 2)),
    choice(
        "ShuffleSplit",
        cv=_splits(
            model_selection.ShuffleSplit(3, test_size=0.3),
            model_selection.GroupShuffleSplit(3, test_size=0.25),
        ),
    ),
    choice(
        "a test set",
        {"test set": True},
        test_epochs=FromData(lambda trials: trials.epochs),
        test_y=None,  # these three follow the training set's
        test_conditions=None,
        test_groups=None,
    ),
]
SCORINGS = ["roc_auc", "accuracy", "balanced_accuracy", "peirce"]
_UNTESTED = {"n_permutations": 0}
_SLOW = {"is_slow": True}
CLASHES = {
    SHIFT: ["blocks"],
    "n_repeats=2": ["leave-one-out", "contiguous folds", "a test set"],
    "leave-one-out": ["no few trials", "n_average=2"],  # many trials take too long
    "stratify=False": ["n_average=2"],
}


def _shared(n_channels, n_times):
    return {
        "cv": FOLDS,
        "scoring": SCORINGS,
        "n_repeats": [1, 2],
        "groups": GROUPS,
        "exchange": EXCHANGE,
        "confounds": CONFOUNDS,
        "selection": selection(
            n_channels, 1, n_times - 1, y="label", conditions=CONDITIONS
        ),
    }


def _entry(
    name, call, options, clashes=None, *, alpha=0.1, trials=waves, apart=(), **fixed
):
    n_times, n_channels = fixed.pop("n_times", 8), fixed.pop("n_channels", 4)
    n_sets = fixed.pop("n_sets", 40 if alpha < 0.2 else 30)
    if trials is waves:
        sizes = {"n_times": n_times, "n_channels": n_channels}
        trials = partial(waves, size=fixed.pop("size", 4.0), **sizes)
    return Entry(
        name,
        partial(run, call, trials),
        _shared(n_channels, n_times) | options,
        fixed | {"alpha": alpha, "n_permutations": round(1 / alpha) - 1},
        CLASHES | (clashes or {}),
        apart,
        alpha=alpha,
        n_sets=n_sets,
        untested=_UNTESTED,
    )


_OWN = choice("a nonlinear estimator", estimator=NaiveBayes())
_FDR = choice("FDR", _SLOW, correction="fdr", n_permutations=39)
_MEASUREMENT = {"y": "value", "conditions": None, "scoring": "fisher_z"}
_SVM = choice("svm", _SLOW, estimator="svm")
_SVR = choice("svr", _SLOW, estimator="svr", **_MEASUREMENT)
_FOR_CLASSES = [f"scoring={name!r}" for name in SCORINGS[1:]]
_OF_CLASSES = [
    *_FOR_CLASSES,
    "blocks",
    "n_average=2",
    "balance=False",
    "stratify=False",
]
_WAVEFORMS = FromData(
    lambda trials: np.ones((trials.y.max() + 1, 4, 1)) * np.hanning(32) * MICROVOLT
)
_PRIORS = ["empirical", "uniform"]

ENTRIES = [
    _entry(
        "decode",
        erp.decode,
        {"estimator": ["lda", "ridge", _SVM, _OWN, _SVR], "scale": [True, False]},
        {"svr": _OF_CLASSES},
    ),
    _entry(
        "KroneckerLDA",
        partial(_of_estimator, erp.KroneckerLDA),
        {
            "bin_width": [0.04, 0.02],
            "adaptive": [True, False],
            "jitter": [0, 0.015, "auto"],
            "priors": _PRIORS[::-1],
        },
        alpha=0.2,
        size=3.0,
    ),
    _entry(
        "PeakClassifier",
        partial(_of_estimator, erp.PeakClassifier),
        {
            "window": [None, (0.1, 0.2)],
            "polarity": ["auto", "positive", "negative"],
            "latency": [False, True],
            "denoise": [True, False],
            "detrend": [False, True],
        },
        alpha=0.2,
        n_times=16,
    ),
    _entry(
        "decode_wi",
        erp.decode_wi,
        {
            "wavelet": ["haar", "db2"],
            "n_levels": ["auto", 2],
            "n_coefs": [5, "auto"],
            "information": [
                "analytic",
                choice(
                    "information='resample'",
                    information="resample",
                    n_subaverages=20,
                    subaverage_size=4,
                    n_bins=3,
                ),
            ],
            "variance": ["pooled", "class"],
            "spatial_filter": [None, "whiten", "fisher"],
        },
        alpha=0.2,
        n_times=16,
        size=3.0,
    ),
    _entry(
        "decode_lmm",
        erp.decode_lmm,
        {
            "wavelet": ["db3", "haar"],
            "fmax": [16.0, 8.0],
            "boundary": ["auto", "keep", "drop"],
            "filter_share": [None, 0.9],
            "whiten": [False, True],
            "priors": _PRIORS,
            "gamma": [None, choice("a given waveform", gamma=_WAVEFORMS)],
        },
        {"a given waveform": ["a selection"]},
        alpha=0.2,
        n_times=32,
        size=2.0,
    ),
    _entry(
        "decode_microstates",
        erp.decode_microstates,
        {
            "n_maps": [2, [2, 3]],
            "latencies": [
                "top",
                choice("Bayes factors", latencies="bayes_factor", bayes_factor=3.0),
            ],
            "min_share": [0.6, 0.4],
            "jitter": [0.007, 0.02],
            "model": ["single_trial", "average"],
            "refit": [False, True],
            "n_average": [1, 2],
        },
        alpha=0.2,
        n_channels=8,
        apart=(choice("n_maps='auto'", _SLOW, n_maps="auto"),),
        n_splits=2,
        n_sets=20,
        size=5.0,
    ),
    _entry(
        "decode_sliding",
        erp.decode_sliding,
        {
            "mode": [
                "spatial",
                "temporal",
                "spatiotemporal",
                choice("searchlight", mode="searchlight", neighbours=2),
                choice("searchlight_samples", mode="searchlight_samples", neighbours=2),
                REGIONS,
            ],
            "estimator": [
                "lda",
                choice("svm", _SLOW, estimator="svm", C=0.1),
                "ridge",
                _OWN,
                choice(
                    "regression", estimator="ridge", regression=True, **_MEASUREMENT
                ),
                choice(
                    "svr of an angle",
                    _SLOW,
                    estimator="svr",
                    period=180,
                    **_MEASUREMENT | {"y": "angle", "scoring": "circular"},
                ),
            ],
            "correction": ["max", "cluster", "tfce", _FDR],
            "stratify": [True, False],
            "balance": [True, False],
            "scaling": ["standard", "minmax", None],
            "n_average": [1, 2],
            "generalize": [False, True],
        },
        {
            "regression": _OF_CLASSES,
            "svr of an angle": _OF_CLASSES,
            "generalize=True": [
                "mode='temporal'",
                "searchlight",
                "searchlight_samples",
                "brain regions",
            ],
            "brain regions": ["a selection"],
        },
        apart=(
            choice("a spectrum", {"spectrum": True}, window=None, step=None),
            choice(
                "averages of runs",
                {"groups": "runs"},
                groups="group",
                n_average="groups",
            ),
        ),
        window=3 / SFREQ,
        step=2 / SFREQ,
        size=4.5,
    ),
    _entry(
        "decode_power",
        erp.decode_power,
        {
            "bands": [[(8, 16)], [(8, 16), (16, 24)]],
            "n_components": [2, 4],
            "subtract_evoked": [False, True],
            "regression": [
                False,
                choice("regression", regression=True, **_MEASUREMENT),
            ],
            "generalize": [False, True],
            "correction": ["max", "cluster", "tfce", _FDR],
        },
        {
            "regression": _OF_CLASSES,
            "generalize=True": ["bands=[(8, 16), (16, 24)]"],
        },
        trials=rhythms,
        n_times=64,
        window=0.4,
        step=0.4,
    ),
    Entry(
        "MicrostateDecoding.periods and comparison",
        run_microstate_claims,
        {"compare_average": [False, True], "groups": GROUPS},
        # This rule is so lax that noise meets it nearly everywhere.
        {"bayes_factor": 1.0, "min_share": 0.3, "n_maps": 2, "n_splits": 2, "cv": 3},
    ),
    Entry(
        "learning_curve",
        run_curve,
        {
            "groups": GROUPS,
            "lmm": [
                None,
                choice("a whitening LMM", lmm=erp.LMMClassifier(whiten=True)),
            ],
            "estimators": [
                None,
                choice("another estimator", estimators={"own": NaiveBayes()}),
            ],
            "rivals": [False, True],
            "selection": selection(4, 1, 31, y="label"),
        },
        {"sizes": [(4, 6)], "n_draws": 2, "conditions": FIRST_AND_LAST},
    ),
    Entry(
        "decode_across",
        run_across,
        {
            name: values
            for name, values in _shared(4, 8).items()
            if name not in ("cv", "n_repeats")
        }
        | {
            "estimator": [
                "lda",
                "ridge",
                _SVM,
                _SVR,
                _OWN,
                choice("KroneckerLDA", estimator=erp.KroneckerLDA()),
            ],
            "align": [True, False],
            "ratios": [
                choice("equal ratios"),
                choice("class ratios differ", {"class ratios differ": True}),
            ],
        },
        {"alpha": 0.1, "n_permutations": 9},
        CLASHES | {"svr": _OF_CLASSES, "class ratios differ": ["no unequal counts"]},
        alpha=0.1,
        n_sets=40,
        untested=_UNTESTED,
    ),
]
