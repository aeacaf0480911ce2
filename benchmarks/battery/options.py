"""The options that several entry points share."""

from functools import cache

import mne
import numpy as np
from helpers import sphere_inverse

from .data import CHANNELS, CLASSES, SFREQ, info
from .rows import FromData, choice
from .standard import channel_adjacency

GROUPS = [
    choice("no groups"),
    choice("runs", {"groups": "runs"}, groups="group"),
    choice("blocks", {"groups": "blocks"}, groups="group"),
]
SHIFT = "slow labels and shifts"
EXCHANGE = ["free", choice(SHIFT, {"slow_labels": True}, exchange="shift")]
CONFOUNDS = [
    None,
    choice("a confound", {"confound": "rt"}, confounds="rt"),
    choice("a confound of the spread", {"confound": "rt spread"}, confounds="rt"),
    choice("a confound of many levels", {"confound": "item"}, confounds="item"),
]
#: Each class by name, as ``conditions`` takes them.
CONDITIONS = FromData(lambda trials: CLASSES[: trials.y.max() + 1])
FIRST_AND_LAST = FromData(lambda trials: [CLASSES[0], CLASSES[trials.y.max()]])


def clusters(*corrections, n_channels=4):
    """Give these corrections, and clusters with their own threshold and neighbours."""
    neighbours = FromData(lambda _: channel_adjacency(n_channels))
    options = {"correction": "cluster", "cluster_alpha": 0.01, "adjacency": neighbours}
    return [*corrections, choice("clusters at 0.01", **options)]


def selection(n_channels, first, last, **more):
    """Give the option to leave out the last channel, and samples at both ends."""
    window = {"tmin": first / SFREQ, "tmax": last / SFREQ}
    picks = CHANNELS[: n_channels - 1]
    return [choice("all"), choice("a selection", picks=picks, **window, **more)]


@cache
def _regions(n_channels):
    """Give a coarse inverse operator in a sphere, and the vertices of each half."""
    referenced = mne.EvokedArray(np.zeros((n_channels, 1)), info(n_channels))
    return sphere_inverse(referenced.set_eeg_reference(projection=True).info)


REGIONS = choice(
    "brain regions",
    inverse=FromData(lambda trials: _regions(trials.data.shape[1])[0]),
    labels=FromData(lambda trials: _regions(trials.data.shape[1])[1]),
    n_components=2,
    lambda2=0.2,
)
