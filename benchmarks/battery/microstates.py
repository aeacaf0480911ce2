"""Microstate decoding, on smooth noise from a few sources.

With groups, each group has a topography of its own. A data set counts for ``periods``
if there is any. The effect is one class's topography in the second half of the epoch.
"""

from functools import partial

import mne
import numpy as np

import mne_erpdecode as erp

from .rows import Outcome, Row

N_CHANNELS, N_TIMES = 12, 12
INFO = mne.create_info(N_CHANNELS, 100.0, "eeg")
TRIAL = np.arange(36)
DESIGNS = {
    "shuffled": (TRIAL % 2, None),
    "unbalanced": (1 * (TRIAL % 4 == 0), None),
    "multiclass": (TRIAL % 3, None),
    "blocked": (TRIAL // 3 % 2, TRIAL // 3),
    "runs": (1 * (TRIAL % 9 < 3 + TRIAL // 9), TRIAL // 9),
}


def decode(design, rng, effect, polarity=1, **options):
    y, groups = DESIGNS[design]
    sources = rng.standard_normal((len(y), 4, N_TIMES + 4)).cumsum(axis=2)[..., 4:] / 3
    if groups is not None:
        sources += rng.standard_normal((12, 4, 1))[groups]
    data = rng.standard_normal((N_CHANNELS, 4)) @ sources
    data += 0.3 * rng.standard_normal(data.shape)
    shape = 3 * effect * rng.standard_normal((N_CHANNELS, 1))
    data[..., N_TIMES // 2 :] += ((y == 1) * polarity)[:, None, None] * shape
    return erp.decode_microstates(
        mne.EpochsArray(data, INFO),
        y,
        groups=groups,
        random_state=rng,
        **{"n_maps": 2, "n_splits": 2, "cv": 2} | options,
    )


def score(design, rng, effect, **options):
    result = decode(design, rng, effect, n_permutations=9, **options)
    return Outcome(result.p_value, score=result.score, chance=result.chance)


def periods(design, rng, effect):
    """Use a rule so lax that noise meets it nearly everywhere."""
    lax = {"bayes_factor": 1.0, "min_share": 0.3}
    return 0.0 if decode(design, rng, effect, **lax).periods else 1.0


def average_model(rng, effect):
    """Give the effect a random polarity, which hides it from the average ERP."""
    polarity = rng.choice([-1, 1], len(TRIAL))
    options = {"cv": 4, "n_maps": 1, "compare_average": True}
    result = decode("shuffled", rng, effect, polarity, **options)
    return result.comparison["p_value"]


def evidence(design, rng, effect, correction="cluster", **options):
    """Test eight subjects' held-out evidence, beside their scores against chance."""
    options["latencies"] = "top"
    results = [decode(design, rng, effect / 3, **options) for _ in range(8)]
    ours = erp.group_statistics(
        results, measure="evidence", correction=correction, random_state=rng
    )
    scores = erp.group_statistics(results, against="chance", correction=None)
    return Outcome(ours.p_corrected.min(), scores.p_corrected)


CALL = "decode_microstates"
SCORED = ("shuffled", "unbalanced", "multiclass", "blocked")
ROWS = [
    *(Row(CALL, name, partial(score, name), 0.1, 230) for name in SCORED),
    Row(CALL, "averaged", partial(score, "shuffled", n_average=3), 0.1, 230),
    *(
        Row(f"{CALL}, periods", name, partial(periods, name))
        for name in ("shuffled", "blocked")
    ),
    Row(f"{CALL}, compare_average", "shuffled", average_model),
    *(
        Row(
            "group_statistics, evidence",
            name,
            partial(evidence, design, **options),
            n_sets=500,
            standard="t-test of the scores",
        )
        for name, design, options in [
            ("shuffled", "shuffled", {}),
            ("unbalanced, max", "unbalanced", {"correction": "max"}),
            ("multiclass, fdr", "multiclass", {"correction": "fdr"}),
            ("blocked", "blocked", {}),
        ]
    ),
]
