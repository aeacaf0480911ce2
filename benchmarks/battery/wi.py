"""Group tests of WI's selection rate, on noise that neighbouring channels share.

Each of 10 subjects has 8 channels. The first has noise of its own, as a temporal
channel largely has. The effect is a brief wave on the first two.
"""

from functools import partial

import mne
import numpy as np

import mne_erpdecode as erp

from .rows import Outcome, Row

NAMES = ["O1", "Oz", "O2", "P3", "Pz", "P4", "C3", "C4"]
INFO = mne.create_info(NAMES, 64.0, "eeg").set_montage("biosemi32")
Y = np.arange(24) % 2


def subject(rng, effect):
    noise = rng.standard_normal((len(Y), len(NAMES), 48))
    data = 0.6 * noise + 1.28 * rng.standard_normal((len(Y), 1, 48))
    data[:, 0] = 2**0.5 * noise[:, 0]
    data[Y == 1, :2, 18:22] += effect
    result = erp.decode_wi(mne.EpochsArray(data, INFO), Y, cv=2, random_state=rng)
    return result.selection_rate


def run(options, rng, effect):
    maps = [subject(rng, effect) for _ in range(10)]
    ours = erp.group_statistics(maps, n_permutations=199, random_state=rng, **options)
    centred = [mne.EvokedArray(rate.data - rate.data.mean(), INFO) for rate in maps]
    plain = erp.group_statistics(centred, correction="fdr", **{"tail": 1} | options)
    return Outcome(ours.p_corrected.min(), plain.p_corrected.min())


ROWS = [
    Row(
        "group_statistics, selection_rate",
        name,
        partial(run, options),
        n_sets=500,
        standard="t-test against the mean, FDR",
    )
    for name, options in {
        "all channels": {},
        "one channel": {"picks": "O1"},
        "one channel, two-sided": {"picks": "O1", "tail": 0},
        "one channel, mean over a window": {
            "picks": "O1",
            "average": True,
            "tmin": 0.25,
            "tmax": 0.36,
        },
        "two channels": {"picks": ["O1", "Oz"]},
        "the mean of all channels": {"average": "channel"},
    }.items()
]
