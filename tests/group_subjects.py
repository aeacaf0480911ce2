"""Subjects with known values, for the group tests."""

from dataclasses import replace
from functools import cache

import mne
import numpy as np
from helpers import make_epochs
from scipy.ndimage import gaussian_filter1d

import mne_erpdecode as erp
from mne_erpdecode.results.maps import Quantity, new_map

INFO = make_epochs().info


@cache
def template():
    return erp.decode_sliding(
        make_epochs(n_times=12), estimator="lda", n_repeats=1, random_state=0
    )


def study(seed=0, n=8, effect=0.0, n_permutations=5):
    """Time courses of smooth noise around 0.5, whose permutations are alike."""
    noise = np.random.default_rng(seed).normal(0, 0.05, (n, 1 + n_permutations, 12))
    scores = 0.5 + gaussian_filter1d(noise, 1)
    scores[:, 0] += effect
    return [replace(template(), scores=own[0], null_scores=own[1:]) for own in scores]


class Plain:
    """The least that a group test takes: one value or a time course."""

    def __init__(self, values, null=None, score=False):
        axes = {"time": np.arange(len(values)) / 100} if np.ndim(values) else {}
        quantity = Quantity("Value", INFO, 0.5 * score, score, is_signed=not score)
        self.map = new_map(values, axes, quantity, null=null)

    def _get_map(self, measure):
        return self.map


def plain(values, **options):
    return [Plain(own, **options) for own in values]


def evokeds(values):
    """Wrap (subjects, 8, times) values."""
    return [mne.EvokedArray(own, INFO) for own in values]
