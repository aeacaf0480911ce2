"""Slow labels, confounds, regression, transfer, rhythms and real EEG."""

from functools import cache, partial

import mne
import numpy as np
import pandas as pd
import recordings
from scipy.signal import lfilter

import mne_erpdecode as erp

from . import _standard
from .decoders import NearestMean
from .rows import Outcome, Row

_LDA = {"estimator": "lda", "cv": 4, "n_repeats": 1, "scoring": "roc_auc"}
CALLS = {
    "decode_sliding": partial(erp.decode_sliding, **_LDA),
    "decode": partial(erp.decode, estimator=NearestMean(), cv=4),
    "decode, KroneckerLDA": partial(erp.decode, estimator=erp.KroneckerLDA(), cv=4),
    "decode_power": partial(
        erp.decode_power, bands=[(8, 14)], window=0.5, step=0.5, cv=4, n_components=2
    ),
}


@cache
def _info(n_channels, sfreq):
    names = ["Fz", "C3", "C4", "Pz"][:n_channels]
    return mne.create_info(names, sfreq, "eeg").set_montage("biosemi32")


def _epochs(data, sfreq=32.0, **columns):
    metadata = pd.DataFrame(columns) if columns else None
    return mne.EpochsArray(data * 1e-6, _info(data.shape[1], sfreq), metadata=metadata)


def _outcome(result, standard=np.nan):
    score = result.scores.mean() if hasattr(result, "scores") else result.score
    return Outcome(np.min(result.p_corrected), standard, score, result.chance)


def _decode(call, epochs, y, rng, **options):
    return CALLS[call](epochs, y, n_permutations=19, random_state=rng, **options)


def _slow(rng, shape, memory=0.9):
    """Give noise of unit SD in which each trial resembles the last."""
    noise = rng.standard_normal((shape[0] + 50, *shape[1:]))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[50:]


def slow_labels(call, rng, effect):
    level = _slow(rng, (120,))
    y = (level > np.median(level)).astype(int)
    data = rng.standard_normal((120, 4, 2)) + 0.7 * _slow(rng, (120, 4, 2))
    data[:, 0] += 1.2 * effect * y[:, None]
    shifted, free = (
        _decode(call, _epochs(data), y, rng, exchange=way) for way in ("shift", "free")
    )
    return _outcome(shifted, np.min(free.p_corrected))


def confounded(call, kind, rng, effect):
    """Let the confounds follow the label, and only them reach the second channel."""
    y = rng.permutation(np.arange(120) % 2)
    z = y[:, None] + rng.standard_normal((120, 2))
    confounds = {
        "continuous": pd.DataFrame(z[:, :1]),
        "categorical": pd.DataFrame({"z": np.where(z[:, 0] > 0.5, "long", "short")}),
        "two": pd.DataFrame(z),
        "nonlinear": pd.DataFrame(z[:, :1]),
    }[kind]
    acts = {
        "continuous": z[:, 0],
        "categorical": 2.0 * (z[:, 0] > 0.5),
        "two": z.sum(axis=1) / 2,
        "nonlinear": 2 * np.tanh(2 * z[:, 0] - 1),
    }[kind]
    data = rng.standard_normal((120, 4, 2))
    data[:, 1] += 2 * acts[:, None]
    data[:, 0] += 0.9 * effect * y[:, None]
    ours = _decode(call, _epochs(data), y, rng, confounds=confounds)
    return _outcome(ours, np.min(_decode(call, _epochs(data), y, rng).p_corrected))


def regression(kind, correction, rng, effect):
    n, options = 80, {}
    x, other = rng.standard_normal((2, n))
    data = rng.standard_normal((n, 4, 4))
    if kind == "a rare class with twice the noise":
        x = rng.permutation(np.arange(n) < 12) * 2.0
        data[x > 0] *= 2
        effect *= 2
    elif kind == "runs that differ":
        options["groups"] = run = np.arange(n) // 20
        x += rng.standard_normal(4)[run]
        data += rng.standard_normal((4, 4, 4))[run]
    elif kind == "a slow predictor, exchange='shift'":
        options["exchange"], x = "shift", _slow(rng, (n,), 0.8)
        data = (data + _slow(rng, data.shape, 0.8)) / np.sqrt(2)
    other += x
    data += 2 * other[:, None, None]
    data[:, :2, :2] += 0.5 * effect * x[:, None, None]
    terms = erp.regress(
        _epochs(data, x=x, other=other),
        "x + other",
        n_permutations=99,
        correction=correction,
        random_state=rng,
        **options,
    )
    known = np.c_[np.ones(n), other]
    rest = np.eye(n) - known @ np.linalg.pinv(known)
    standard = _standard.association(np.tensordot(rest, data, 1), rest @ x, "max", rng)
    return Outcome(terms["x"].p_corrected.min(), standard)


def across(align, rng, effect):
    """Each person has a gain, an offset and a share of the classes of their own."""
    people = {}
    for person in range(4):
        y = rng.permutation(np.arange(24) < 8 + 2 * person)
        data = rng.standard_normal((24, 4, 2)) + rng.standard_normal((4, 1))
        data[:, 0] += 0.8 * effect * y[:, None]
        people[f"s{person}"] = _epochs(data * rng.uniform(0.7, 1.4), label=y)
    options = {"align": align, "n_permutations": 19, "random_state": rng}
    return _outcome(
        erp.decode_across(people, "label", estimator=NearestMean(), **options)
    )


def _rhythms(rng, effect, counts=(24, 24)):
    y = rng.permutation(np.repeat([0, 1], counts))
    data = rng.standard_normal((48, 4, 80)) * rng.lognormal(0, 0.2, (48, 1, 1))
    data[:, 0] *= 1 + 0.5 * effect * y[:, None]
    return _epochs(data, 64.0), y


def rhythm(rng, effect, counts=(24, 24)):
    return _outcome(_decode("decode_power", *_rhythms(rng, effect, counts), rng))


def rhythm_in_a_test_set(rng, effect):
    """Train on trials that always have an effect."""
    epochs, y = _rhythms(rng, effect)
    options = {"bands": [(8, 14)], "window": 0.5, "step": 0.5, "n_components": 2}
    options |= {"test_epochs": epochs, "test_y": y, "n_permutations": 19}
    return _outcome(erp.decode_power(*_rhythms(rng, 1), random_state=rng, **options))


def spectrum(correction, rng, effect):
    epochs, y = _rhythms(rng, effect)
    psd = epochs.compute_psd(fmin=8, fmax=14)
    return _outcome(_decode("decode_sliding", psd, y, rng, correction=correction))


def phases(correction, n, rng, effect):
    times = np.arange(64) / 64
    data = rng.standard_normal((n, 2, 64)) * rng.lognormal(0, 0.7, (n, 1, 1))
    data[:, 0] += effect * 1.3 / np.sqrt(n) * np.sin(2 * np.pi * 12 * times)
    options = {"n_permutations": 199} if correction != "fdr" else {}
    result = erp.itc_significance(
        _epochs(data, 64.0),
        [12, 20],
        n_cycles=4,
        decim=8,
        correction=correction,
        random_state=rng,
        **options,
    )
    return np.nanmin(result.p_corrected)


@cache
def _real():
    epochs = recordings.targets_with_rt().pick("eeg")
    return epochs.pick(epochs.ch_names[::4]).resample(32).crop(0, 0.5)


def real(call, exchange, rng, effect):
    """Labels that carry nothing, on a real recording with its drifts and artefacts."""
    epochs = _real().copy()
    level = _slow(rng, (len(epochs),), 0.9 if exchange == "shift" else 0)
    y = (level > np.median(level)).astype(int)
    data = epochs.get_data(copy=False)
    data[:, 3] += 0.7 * effect * data.std() * y[:, None]
    if call == "regress":
        epochs.metadata = pd.DataFrame({"x": level})
        terms = erp.regress(
            epochs, "x", n_permutations=99, exchange=exchange, random_state=rng
        )
        return terms["x"].p_corrected.min()
    options = {"window": 0.125, "step": 0.125} if call == "decode_sliding" else {}
    return _outcome(_decode(call, epochs, y, rng, exchange=exchange, **options))


_FREE, _IGNORED = "free permutation", "confounds ignored"
ROWS = [
    *(
        Row(
            call,
            "slow labels, exchange='shift'",
            partial(slow_labels, call),
            n_sets=500,
            standard=_FREE,
        )
        for call in ("decode_sliding", "decode")
    ),
    *(
        Row(
            call,
            f"confounds: {kind}",
            partial(confounded, call, kind),
            n_sets=500,
            standard=_IGNORED,
        )
        for call, kinds in {
            "decode_sliding": ("continuous", "categorical", "two", "nonlinear"),
            "decode, KroneckerLDA": ("continuous",),
        }.items()
        for kind in kinds
    ),
    *(
        Row(
            "regress",
            f"{kind}; {correction}",
            partial(regression, kind, correction),
            standard="permuted residuals, max",
        )
        for kind, correction in [
            ("correlated predictors", "max"),
            ("correlated predictors", "cluster"),
            ("a rare class with twice the noise", "max"),
            ("runs that differ", "max"),
            ("a slow predictor, exchange='shift'", "max"),
        ]
    ),
    *(
        Row(
            "decode_across",
            f"4 people, align={align}",
            partial(across, align),
            n_sets=500,
        )
        for align in (True, False)
    ),
    Row("decode_power", "24 and 24 trials", rhythm, n_sets=500),
    Row(
        "decode_power", "36 and 12 trials", partial(rhythm, counts=(36, 12)), n_sets=500
    ),
    Row("decode_power", "test_epochs", rhythm_in_a_test_set, n_sets=500),
    *(
        Row("decode_sliding", f"a spectrum, {way}", partial(spectrum, way), n_sets=500)
        for way in ("max", "cluster")
    ),
    *(
        Row(
            "itc_significance",
            f"{n} trials, {correction}",
            partial(phases, correction, n),
        )
        for correction, n in [("fdr", 10), ("fdr", 60), ("max", 30), ("cluster", 30)]
    ),
    *(
        Row(
            call,
            f"real EEG, {labels} labels",
            partial(real, call, exchange),
            n_sets=500,
        )
        for call in ("decode_sliding", "decode, KroneckerLDA", "regress")
        for labels, exchange in {"random": "free", "slow, shifted": "shift"}.items()
    ),
]
