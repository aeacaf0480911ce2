"""ERSP tests, on 1/f noise with unequal trial gains.

Without a correction the rate is that of one point, at 16 Hz and 0.5 s; with one, that
of any significant point in two channels. The effect is a 16 Hz burst at 0.5 s.
"""

from functools import partial

import mne
import numpy as np

import mne_erpdecode as erp

from .rows import Row

INFO, TIMES = mne.create_info(2, 64.0, "eeg"), np.arange(-64, 64) / 64
BURST = np.exp(-(((TIMES - 0.5) / 0.2) ** 2))
MORLET = {"method": "morlet", "n_cycles": 4}


def noise(rng, n_trials):
    spectrum = np.fft.rfft(rng.standard_normal((n_trials, 2, 256)))
    return np.fft.irfft(spectrum / np.sqrt(np.arange(129).clip(2)))[..., :128]


def analyse(function, data, rng, correction, **options):
    data = data * rng.lognormal(0, 0.7, (len(data), 1, 1))
    result = function(
        mne.EpochsArray(data, INFO, tmin=-1),
        [12, 16, 20],
        decim=8,
        correction=correction,
        random_state=rng,
        **{"n_permutations": 199} | options,
    )
    if correction is None:
        return result.p_values[0, 1, np.abs(result.ersp.times - 0.5).argmin()]
    return result.p_corrected.min()


def bursts(rng, n_trials):
    phases = rng.uniform(0, 2 * np.pi, (n_trials, 1))
    return BURST * np.sin(2 * np.pi * 16 * TIMES + phases)


def against_baseline(correction, rng, effect, n_trials=30, **options):
    data = noise(rng, n_trials)
    data[:, 0] += 0.07 * effect * bursts(rng, n_trials)
    return analyse(erp.ersp_significance, data, rng, correction, **options)


def between_conditions(design, correction, rng, effect, **options):
    """All trials respond, and with groups each group does so to its own degree."""
    trial, groups = np.arange(60), None
    y = rng.permutation(trial < (10 if design == "unbalanced" else 30))
    size = np.full(60, 0.1)
    if design in ("blocked", "nearly blocked", "runs"):
        groups, y = trial // 5, trial // 5 % 2 == 1
        if design == "nearly blocked":
            y[[2, 27]] = ~y[[2, 27]]
        elif design == "runs":
            groups, y = trial // 15, trial % 15 < 5 + 2 * (trial // 15)
        size *= rng.lognormal(0, 0.5, 12)[groups]
    data = noise(rng, 60)
    data[:, 0] += (size + 0.1 * effect * y)[:, None] * bursts(rng, 60)
    if design == "steady power differs":
        data *= 1 + y[:, None, None]
    options |= {"y": y, "conditions": None, "groups": groups}
    return analyse(erp.compare_ersp, data, rng, correction, **options)


def significance(test, correction, design="", **options):
    return Row(
        f"ersp_significance, {test}",
        (correction or "uncorrected") + design,
        partial(against_baseline, correction, test=test, **options),
    )


def comparison(design, correction, detail="", **options):
    run = partial(between_conditions, design, correction, **options)
    return Row("compare_ersp", f"{design}, {correction or 'uncorrected'}{detail}", run)


CORRECTIONS = (None, "fdr", "max", "cluster", "tfce")
ROWS = [
    *(significance("paired", correction) for correction in CORRECTIONS),
    significance("paired", "max", ", 10 trials", n_trials=10),
    significance("paired", "cluster", ", 300 trials, Morlet", n_trials=300, **MORLET),
    *(significance("shift", c, n_permutations=399) for c in (None, "max", "tfce")),
    significance("shift", "fdr", n_permutations=1999),
    significance("shift", "cluster", ", Morlet", n_permutations=399, **MORLET),
    significance("baseline", None),
    significance("polarity", None),
    comparison("shuffled", None),
    comparison("shuffled", "tfce"),
    comparison("unbalanced", "cluster", ", dB", mode="db"),
    comparison("runs", "fdr", n_permutations=499),
    comparison("steady power differs", "max", ", classical", single_trial=None),
    comparison(
        "unbalanced", "max", ", common baseline", mode="db", common_baseline=True
    ),
    comparison("runs", "cluster", ", common baseline", common_baseline=True),
    comparison("blocked", "max"),
    comparison("nearly blocked", "cluster"),
]
