from dataclasses import replace

import numpy as np
import pytest
from helpers import ANALYSES, make_epochs, sphere_inverse
from numpy.testing import assert_allclose

import mne_erpdecode as erp

LEVELS = {"front": 0.6, "back": 0.8}


@pytest.fixture(scope="module")
def subjects():
    """Give each region a score of its own, and list the regions in either order."""
    epochs = make_epochs(sfreq=64.0, n_times=48).set_eeg_reference(projection=True)
    inverse, regions = sphere_inverse(epochs.info)
    results = []
    for order in (["front", "back"], ["back", "front"]):
        labels = {name: regions[name] for name in order}
        result = ANALYSES["sliding"](
            epochs, estimator="lda", inverse=inverse, labels=labels
        )
        levels = np.array([[LEVELS[name]] for name in result.labels])
        for offset in (-0.01, 0, 0.01):
            scores = np.full_like(result.scores, offset) + levels
            results.append(replace(result, scores=scores))
    assert results[0].labels == results[3].labels[::-1]
    return results


def test_a_group_matches_regions_by_name(subjects):
    group = erp.group_statistics(subjects, against="chance", random_state=0)
    assert sorted(group.axes["label"]) == sorted(LEVELS)
    for name, mean in zip(group.axes["label"], group.mean):
        assert_allclose(mean, LEVELS[name])


def test_a_difference_matches_regions_by_name(subjects):
    assert_allclose((subjects[5] - subjects[0]).values, 0.02)
