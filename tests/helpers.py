"""Small data with a known answer, and one uniform way to call every analysis."""

import mne
import numpy as np
from scipy.stats import binom
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import mne_erpdecode as erp
from mne_erpdecode._methods import METHODS

NAMES = ["Fz", "Cz", "Pz", "C3", "C4", "P3", "P4", "Oz"]


def make_epochs(
    counts=(20, 20),
    effect=2.0,
    seed=0,
    sfreq=128.0,
    n_times=96,
    types=None,
    where=(0, 1, 2),
    tmin=-0.375,
):
    """White noise, plus a wave at 0.15 s on channel where[k] for class k + 1."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.repeat(np.arange(len(counts)), counts))
    info = mne.create_info(
        NAMES if types is None else len(types), sfreq, types or "eeg"
    )
    if types is None:
        info.set_montage("biosemi32")
    data = rng.standard_normal((len(y), info["nchan"], n_times))
    times = round(tmin * sfreq) / sfreq + np.arange(n_times) / sfreq
    for k in range(1, len(counts)):
        data[y == k, where[k - 1]] += (
            2 * effect * np.exp(-(((times - 0.15) / 0.07) ** 2))
        )
    events = np.c_[np.arange(len(y)) * n_times, 0 * y, y + 1]
    event_id = {name: code for code, name in zip(range(1, len(counts) + 1), "abcd")}
    return mne.EpochsArray(data * 1e-6, info, events, tmin, event_id)


def labels(epochs):
    return epochs.events[:, 2] - 1


def with_data(epochs, data):
    return mne.EpochsArray(
        data,
        epochs.info,
        epochs.events,
        epochs.tmin,
        epochs.event_id,
        metadata=epochs.metadata,
    )


def sphere_inverse(info):
    """A coarse inverse operator in a sphere, and the vertices of its two halves."""
    sphere = mne.make_sphere_model((0, 0, 0.04), 0.095)
    # MNE fits these with an optimiser, which stops elsewhere on another processor.
    sphere["mu"] = np.array([0.945, 0.668, -0.291])
    sphere["lambda"] = np.array([0.415, 2.072, -0.031])
    src = mne.setup_volume_source_space(sphere=sphere, pos=35)
    forward = mne.make_forward_solution(info, None, src, sphere)
    inverse = mne.minimum_norm.make_inverse_operator(
        info, forward, mne.make_ad_hoc_cov(info), depth=None
    )
    used = inverse["src"][0]["vertno"]
    front = inverse["src"][0]["rr"][used, 1] > 0
    return inverse, {"front": used[front], "back": used[~front]}


def flatten(X):
    return X.reshape(len(X), -1)


def logistic():
    return make_pipeline(FunctionTransformer(flatten), LogisticRegression())


def _call(function, **defaults):
    return lambda *args, **kwargs: function(
        *args, **{"random_state": 0} | defaults | kwargs
    )


_AUC = {"cv": 3, "scoring": "roc_auc"}
_WINDOWS = {"window": 0.1, "step": 0.1, "n_repeats": 1, **_AUC}


def _searchlight(epochs, *args, **kwargs):
    """Without positions, the neighbours are the channels next in the list."""
    if isinstance(epochs, mne.BaseEpochs) and not epochs.get_montage():
        index = np.arange(epochs.info["nchan"])
        kwargs["neighbours"] = abs(index[:, None] - index) < 2
    options = {"mode": "searchlight", "estimator": "lda", "neighbours": 3} | _WINDOWS
    return _call(erp.decode_sliding, **options)(epochs, *args, **kwargs)


#: Lighter settings than a method's own, where it has any.
_LIGHT = {"microstates": {"n_maps": 3, "latencies": "top", "n_splits": 2}}


def _classifier(name, method):
    own = {"estimator": getattr(erp, method.estimator)()} if method.estimator else {}
    return _call(getattr(erp, method.function), **own, **_LIGHT.get(name, {}), **_AUC)


DECODERS = {
    "sklearn": _call(erp.decode, estimator=logistic(), **_AUC),
    "peaks": _call(erp.decode, estimator=erp.PeakClassifier(), **_AUC),
    **{
        k: _classifier(k, m)
        for k, m in METHODS.items()
        if m.kind == "classifier" and not m.joint
    },
    "sliding": _call(erp.decode_sliding, **_WINDOWS),
    "sliding, searchlight": _searchlight,
    "sliding, unstratified": _call(
        erp.decode_sliding,
        estimator="lda",
        stratify=False,
        keep_trials=True,
        **_WINDOWS,
    ),
}
LABELLED = DECODERS | {
    "compare_ersp": lambda inst, y=None, **kwargs: erp.compare_ersp(
        inst,
        y=y,
        **{
            "conditions": None,
            "random_state": 0,
            "n_permutations": 39,
            "correction": None,
        }
        | kwargs,
    ),
    "learning_curve": _call(erp.learning_curve, sizes=[(8, 12)], n_draws=2),
}
ANALYSES = LABELLED | {
    "compute_ersp": erp.compute_ersp,
    "ersp_significance": _call(erp.ersp_significance, correction=None),
}
ESTIMATORS = {
    "wi": erp.WIClassifier(),
    "peaks": erp.PeakClassifier(),
    "lmm": erp.LMMClassifier(),
    "kronecker": erp.KroneckerLDA(),
    "microstates": erp.MicrostateClassifier(n_maps=3, latencies="top", random_state=0),
}


def numbers(result):
    """The values of a result that no change of unit or of label coding may alter."""
    result = getattr(result, "ersp", result)
    return next(
        getattr(result, k) for k in ("decision", "scores", "data") if hasattr(result, k)
    )


def best(result):
    return result.scores.max() if hasattr(result, "scores") else result.score


#: The data sets that assert_holds_level needs at alpha = 0.05. At 0.2, 100 do.
N_NULL = 500


def assert_holds_level(p_values, alpha=0.05):
    """Fail if more independent p-values are at most alpha than chance explains.

    There must be so many that a doubled error rate fails at least 9 times in 10.
    """
    p_values, n = np.asarray(p_values), len(p_values)
    limit = binom.ppf(0.998, n, alpha)
    assert binom.sf(limit, n, 2 * alpha) >= 0.9, f"{n} data sets prove too little"
    assert (p_values <= alpha).sum() <= limit
