"""A methods paragraph for a result, written from its actual settings."""

from typing import Any

import numpy as np

from .core.maps import SELECTION
from .core.scores import SCORE_NAMES
from .decoding import Decoding
from .ersp.result import ERSPStatistics
from .group.result import GroupStatistics
from .lmm.decode import LMMDecoding
from .lmm.kronecker import KroneckerLDA
from .microstates.decode import MicrostateDecoding
from .sliding.result import SlidingDecoding
from .wi.decode import WIDecoding

_CORRECTIONS = {
    None: "without correction for multiple comparisons",
    "bonferroni": "with Bonferroni correction",
    "holm": "with Holm's correction",
    "fdr": "controlling the false discovery rate (Benjamini-Hochberg)",
    "fdr_by": "controlling the false discovery rate (Benjamini-Yekutieli)",
    "fdr_bky": "controlling the false discovery rate (Benjamini-Krieger-Yekutieli)",
    "max": "corrected by the maximum statistic",
    "cluster": "corrected by cluster mass",
    "korn": "controlling the number of false discoveries (Korn et al., 2004)",
}


def _level(s: dict[str, Any]) -> str:
    return f"{_CORRECTIONS[s['correction']]}, at alpha = {s['alpha']:g}"


def _validation(result: Any) -> str:
    s = result.settings
    if s.get("test_epochs"):
        scheme = "on a separate set of test trials"
    elif isinstance(s["cv"], int):
        scheme = f"by {s['cv']}-fold cross-validation"
    elif s["cv"] == "loo":
        scheme = f"by leaving one {'trial' if s['groups'] is None else 'group'} out"
    else:
        scheme = f"with {s['cv'] if isinstance(s['cv'], str) else 'given folds'}"
    if s.get("n_repeats", 1) > 1:
        scheme += f", repeated {s['n_repeats']} times"
    text = f"{SCORE_NAMES.get(result.scoring, result.scoring)} was estimated {scheme}."
    if s.get("n_average", 1) != 1:
        size = "each group's" if s["n_average"] == "groups" else s["n_average"]
        text += f" Averages of {size} trials were classified."
    if s["n_permutations"]:
        level = f", {_level(s)}" if "correction" in s else ""
        text += (
            f" It was tested against {s['n_permutations']} label permutations{level}."
        )
    return text


def _model(result: Decoding) -> str:
    s = result.settings
    if isinstance(result, WIDecoding):
        number = "an automatic number of" if s["n_coefs"] == "auto" else s["n_coefs"]
        spatial = f" after spatial filtering ({s['spatial_filter']})"
        return (
            "the Wavelet-Information method (Lopes-dos-Santos et al., 2018, J Neurosci "
            f"Methods 296:12): naive Bayes on {number} {s['wavelet']} wavelet "
            f"coefficients, selected by mutual information ({s['information']} "
            f"estimate) in each training set{spatial if s['spatial_filter'] else ''}"
        )
    if isinstance(result, LMMDecoding):
        return (
            "a wavelet-domain linear mixed model (Spinnato et al., 2015, J Neural Eng "
            f"12:036013) on {s['wavelet']} scales below about {s['fmax']:g} Hz, with "
            f"{'whitened features and ' if s['whiten'] else ''}{s['priors']} priors"
        )
    if isinstance(result, MicrostateDecoding):
        rule = (
            f"latencies with a Bayes factor above {s['bayes_factor']:g} in at least "
            f"{s['min_share']:.0%} of trials, or failing that"
        )
        maps = s["n_maps"]
        if isinstance(maps, range | list):
            maps = f"{min(maps)} to {max(maps)} (chosen by nested cross-validation)"
        return (
            "Gaussian mixtures of normalised topographies (Tzovara et al., 2012, "
            f"Pattern Recognit 45:2109) with {maps} maps per class, using "
            f"{'' if s['latencies'] == 'top' else rule + ' '}the most discriminative "
            "tenth of the latencies"
        )
    if isinstance(result.estimator, KroneckerLDA):
        return (
            "a discriminant with a space-by-time noise covariance and singular-value "
            "shrinkage (Gavish and Donoho, 2017, IEEE Trans Inf Theory 63:2137) on "
            f"{1000 * result.estimator.bin_width:g} ms bins"
        )
    return str(s["estimator"])


def _sliding(result: SlidingDecoding) -> str:
    s = result.settings
    models = {
        "svm": "a linear support vector machine",
        "svr": "linear support vector regression",
        "lda": "shrinkage LDA",
        "ridge": "a ridge model",
    }
    balanced = " Classes were equalised by dropping random trials."
    return (
        f"{s['mode'].capitalize()} patterns in windows of {1000 * s['window']:.0f} ms, "
        f"moved in steps of {1000 * s['step']:.0f} ms, were decoded with "
        f"{models.get(s['estimator'], s['estimator'])} (after Bode et al., 2019, "
        "Neuroinformatics "
        f"17:27).{balanced if s['balance'] and result.classes else ''} "
        f"{_validation(result)}"
    )


def _ersp(result: ERSPStatistics) -> str:
    s = result.settings
    start, stop = (
        f"the epoch's {name}" if time is None else f"{time:g} s"
        for name, time in zip(("start", "end"), s["baseline"])
    )
    transform = f"{s['method']}"
    if s["window"]:
        transform = f"a sliding Hann window of {1000 * s['window']:.0f} ms"
    elif np.ndim(s["n_cycles"]):
        cycles = dict.fromkeys(f"{n:g}" for n in s["n_cycles"][[0, -1]])
        transform += f" with {' to '.join(cycles)} cycles"
    normalised = {
        None: "",
        "full": " Each trial was normalised over the whole epoch.",
        "baseline": " Each trial was normalised by its own baseline.",
    }
    tests = {
        "baseline": "permutations of the baseline",
        "polarity": "random polarity inversions",
        "shift": "circular time shifts of each trial",
    }
    test = "permutations of the two conditions" if result.classes else tests[s["test"]]
    return (
        f"Power from {s['freqs'][0]:g} to {s['freqs'][-1]:g} Hz was estimated by "
        f"{transform}.{normalised[s['single_trial']]} The {s['average']} over trials "
        f"was expressed ({s['mode']}) against a baseline from {start} to {stop} "
        "(Grandchamp and Delorme, 2011, Front Psychol 2:236), and tested two-sided "
        f"with {s['n_permutations']} {test}, {_level(s)}"
        f"{' within each channel' if s['per_channel'] else ''}."
    )


def _group(result: GroupStatistics) -> str:
    s = result.settings
    tests = {
        "t": "a t-test",
        "yuen": f"Yuen's test ({s['trim']:.0%} trimming)",
        "prevalence": "prevalence inference (Allefeld et al., 2016)",
    }
    against = "the scores of permuted labels"
    if result.null_mean is None:
        against = f"{result._traits['reference']:.3g}"
    if result.label == SELECTION and isinstance(s["against"], str):
        against = "the rate elsewhere in the same subject's map"
    null = ""
    if s["correction"] in ("cluster", "max", "korn"):
        source = "exchanging each subject's true and permuted scores"
        if result.null_mean is None:
            source = "flipping the signs of subjects"
        null = f" The correction's null came from {source}."
    return (
        f"{result.label} in {len(result.subjects)} subjects was compared with "
        f"{against} by {tests[s['test']]}, {'one' if s['tail'] else 'two'}-sided"
        f"{', ' + _level(s) if result.mean.size > 1 else ''}.{null}"
    )


def methods_text(result: Any) -> str:
    """Describe how a result was obtained; empty if there is nothing to say."""
    if isinstance(result, Decoding):
        s = result.settings
        start = "the start" if s["tmin"] is None else f"{s['tmin']:g} s"
        stop = "the end" if s["tmax"] is None else f"{s['tmax']:g} s"
        return (
            f"Trials were decoded, from {start} to {stop} of the epoch, with "
            f"{_model(result)}. {_validation(result)}"
        )
    writers = {
        SlidingDecoding: _sliding,
        ERSPStatistics: _ersp,
        GroupStatistics: _group,
    }
    writer: Any = writers.get(type(result))
    return writer(result) if writer else ""
