"""Oscillatory power and phase consistency.

The standard tests are t-tests of the trials' log power, and Rayleigh's test.
"""

import mne
import numpy as np

import mne_erpdecode as erp

from .data import CHANNELS, SFREQ, simulate
from .options import EXCHANGE, FIRST_AND_LAST, GROUPS, SHIFT
from .rows import Entry, FromData, Outcome, choice
from .standard import N_PERMUTATIONS, Standard, dummies

FREQS = [12.0, 16.0, 20.0]
TIMES = np.arange(-64, 64) / SFREQ
#: When the effect lasts. It is measured in the middle, at 16 Hz in the first channel.
DURING = (TIMES > 0.15) & (TIMES < 0.85)
TRANSFORM = ("method", "n_cycles", "window", "time_bandwidth", "picks", "decim")


def _noise(row, rng):
    return simulate(rng, row.design, 3, len(TIMES), tmin=TIMES[0])


def _in_the_middle(tfr):
    return tfr.data[0, 1, np.abs(tfr.times - 0.5).argmin()]


def _true_change(gain, arguments):
    """Give the ERSP of a gain in power. In z, only that of no gain is known."""
    in_z = 0 if gain == 1 else np.nan
    return {"ratio": gain, "db": 10 * np.log10(gain), "zscore": in_z}[arguments["mode"]]


def _log_changes(epochs, result, arguments):
    """Give each trial's log power where it was tested, less its own baseline."""
    options = {name: arguments[name] for name in TRANSFORM if name in arguments}
    power = erp.compute_ersp(
        epochs, FREQS, mode="ratio", single_trial=None, average=False, **options
    )
    logs, times = np.log(power.data), power.times
    if not arguments.get("common_baseline"):
        baseline = (times > -0.76) & (times < -0.24)
        logs -= logs[..., baseline].mean(axis=-1, keepdims=True)
    return logs[..., np.isin(times, result.ersp.times[result.tested.all(axis=0)])]


def _standard(rng, arguments):
    return Standard(rng, arguments["correction"])


def _smallest_p(result, arguments):
    """Give the smallest p-value of what was corrected together."""
    return result.p_corrected[0 if arguments["per_channel"] else ...].min()


def _with_gain(row, rng, effect):
    trials = _noise(row, rng)
    gain = np.exp(2.4 * effect * row.design.standard_error)
    return trials, gain


def ersp(row, rng, effect):
    trials, gain = _with_gain(row, rng, effect)
    trials.data[:, 0, DURING] *= np.sqrt(gain)
    arguments = row.arguments(trials)
    tfr = erp.compute_ersp(trials.epochs, **arguments)
    return Outcome(estimate=_in_the_middle(tfr), truth=_true_change(gain, arguments))


def against_baseline(row, rng, effect):
    trials = _noise(row, rng)
    gain = np.exp(3 * effect / np.sqrt(len(trials.y)))
    trials.data[:, 0, DURING] *= np.sqrt(gain)
    arguments = row.arguments(trials)
    result = erp.ersp_significance(trials.epochs, random_state=rng, **arguments)
    changes = _log_changes(trials.epochs, result, arguments)
    changes = changes[:, :1] if arguments["per_channel"] else changes
    standard = _standard(rng, arguments).one_sample(changes)
    return Outcome(_smallest_p(result, arguments), standard)


def _first_against_last(rng, design, trials, values, correction):
    """Compare two classes by a t-test that allows for the design, as ours must."""
    used = (trials.y == 0) | (trials.y == trials.y.max())
    values, last = values[used], trials.in_last_class[used]
    groups = trials.columns["group"][used]
    if design.slow_labels:
        runs = dummies(groups)
        standard = Standard(rng, correction, shifts=True, runs=groups)
        return standard.linear(values, last, [runs])
    if design.groups == "blocks":
        weights = dummies(groups).T / dummies(groups).sum(axis=0)[:, None]
        values, last = np.tensordot(weights, values, 1), weights @ last
    return Standard(rng, correction).two_samples(values[last < 0.5], values[last > 0.5])


def between_conditions(row, rng, effect):
    """Let all trials respond, and those of the last class more."""
    trials, gain = _with_gain(row, rng, effect)
    if row.declared["common_baseline"] and row.design.unequal_noise:
        # More noise is more power, which a common baseline is meant to find.
        trials = simulate(rng, row.design, 3, len(TIMES), TIMES[0], False)
    last = trials.y == trials.y.max()
    trials.data[:, 0, DURING] *= np.sqrt(1.5 * np.where(last, gain, 1))[:, None]
    arguments = row.arguments(trials)
    result = erp.compare_ersp(trials.epochs, random_state=rng, **arguments)
    changes = _log_changes(trials.epochs, result, arguments)
    changes = changes[:, :1] if arguments["per_channel"] else changes
    correction = arguments["correction"]
    standard = _first_against_last(rng, row.design, trials, changes, correction)
    truth = _true_change(1.5 * gain, arguments) - _true_change(1.5, arguments)
    return Outcome(
        _smallest_p(result, arguments),
        standard,
        estimate=_in_the_middle(result.ersp),
        truth=truth if effect else 0,
    )


def phases(row, rng, effect):
    trials = _noise(row, rng)
    size = 0.9 * effect * row.design.standard_error
    trials.data[:, 0] += size * DURING * np.sin(2 * np.pi * 16 * TIMES)
    arguments = row.arguments(trials)
    result = erp.itc_significance(trials.epochs, random_state=rng, **arguments)
    n_channels = 1 if arguments["per_channel"] else result.itc.info["nchan"]
    coherence = mne.time_frequency.tfr_array_morlet(
        trials.data[:, :n_channels], SFREQ, FREQS, n_cycles=4, output="itc"
    )[..., np.isin(TIMES, result.itc.times[result.tested.all(axis=0)])]
    n = len(trials.y)  # Rayleigh's test, in Zar's approximation
    p = np.exp(np.sqrt(1 + 4 * n + 4 * n**2 * (1 - coherence**2)) - 1 - 2 * n)
    return Outcome(
        _smallest_p(result, arguments),
        _standard(rng, arguments).adjusted(p),
        estimate=_in_the_middle(result.ppc),
        truth=np.nan if effect else 0,
    )


_TRANSFORMS = {
    "method": [
        choice("stft", method="stft", window=0.25),
        choice("Morlet", method="morlet", n_cycles=4),
        choice("multitaper", method="multitaper", n_cycles=4, time_bandwidth=3.0),
    ],
    "edges": ["exclude", "keep"],
    "selection": [
        choice("all"),
        choice("a selection", picks=CHANNELS[:2], tmin=0.0, tmax=0.75),
    ],
}
_MEASURES = _TRANSFORMS | {
    "mode": ["zscore", "ratio", "db"],
    "single_trial": ["full", None],
    "average": ["mean", "median"],
    "baseline_sd": ["pooled", "average"],
    "baseline": [
        (None, 0),
        (-0.75, -0.25),
        choice("baseline_epochs", baseline_epochs=FromData(lambda t: t.epochs)),
    ],
}
_TESTS = {
    "correction": [
        "max",
        "cluster",
        "tfce",
        choice("FDR", {"is_slow": True}, correction="fdr", n_permutations=1999),
    ],
    "per_channel": [False, True],
}
_FIXED = {"freqs": FREQS, "decim": 8}
_TESTED = _FIXED | {"n_permutations": N_PERMUTATIONS, "alpha": 0.05}
_ONLY_Z = {"baseline_sd='average'": ["mode='ratio'", "mode='db'"]}
_OWN_BASELINE = choice("single_trial='baseline'", single_trial="baseline")
_PAPER_TESTS = [
    choice(f"test={name!r}", test=name, correction="fdr", n_permutations=1999)
    for name in ("baseline", "polarity")
]
ENTRIES = [
    Entry(
        "compute_ersp", ersp, _MEASURES, _FIXED, _ONLY_Z, (_OWN_BASELINE,), n_sets=300
    ),
    Entry(
        "ersp_significance",
        against_baseline,
        _MEASURES | _TESTS | {"test": ["paired", "shift"]},
        _TESTED,
        _ONLY_Z,
        (_OWN_BASELINE, *_PAPER_TESTS),
    ),
    Entry(
        "compare_ersp",
        between_conditions,
        _MEASURES
        | _TESTS
        | {
            "groups": GROUPS,
            "exchange": EXCHANGE,
            "common_baseline": [False, True],
            "y": [None, "label"],
        },
        _TESTED | {"conditions": FIRST_AND_LAST},
        _ONLY_Z | {SHIFT: ["blocks"]},
        (_OWN_BASELINE,),
    ),
    Entry("itc_significance", phases, _TRANSFORMS | _TESTS, _TESTED),
]
