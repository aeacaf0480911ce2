"""Cluster mass and TFCE against their definitions."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mne_erpdecode.stats.clusters import TFCE_STEP, Grid, p_from_maxima


def clusters_of(active, adjacency):
    """Flood-fill, one point at a time."""
    left = set(map(tuple, np.argwhere(active)))
    while left:
        cluster = [left.pop()]
        for p in cluster:
            for q in list(left):
                steps = np.abs(np.subtract(p, q))
                if adjacency is not None and steps[0]:
                    steps[0] = 1 if adjacency[p[0], q[0]] else 2
                if steps.sum() == 1:
                    left.remove(q)
                    cluster.append(q)
        yield tuple(np.transpose(cluster))


def defined(t, threshold, adjacency):
    values = np.zeros(t.shape)
    if threshold is not None:
        for cluster in clusters_of(t > threshold, adjacency):
            values[cluster] = t[cluster].sum()
        return values
    for h in TFCE_STEP * np.arange(1, 40):
        for cluster in clusters_of(t >= h, adjacency):
            values[cluster] += len(cluster[0]) ** 0.5 * h**2 * TFCE_STEP
    return values


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    shape=st.lists(st.integers(1, 4), min_size=1, max_size=3),
    threshold=st.sampled_from([None, 0.5, 9.0]),
    sensors=st.booleans(),
    two_sided=st.booleans(),
    seed=st.integers(0, 999),
)
def test_values_equal_the_definition(shape, threshold, sensors, two_sided, seed):
    rng = np.random.default_rng(seed)
    maps = rng.normal(0.3, 1, (3, *shape))
    maps[rng.random(maps.shape) < 0.05] = np.nan
    links = rng.random((shape[0],) * 2) < 0.3
    adjacency = links | links.T if sensors else None
    expected = np.array([defined(t, threshold, adjacency) for t in maps])
    if two_sided:
        expected += [defined(-t, threshold, adjacency) for t in maps]
    grid = Grid(tuple(shape), adjacency)
    assert_allclose(grid.values(maps, threshold, two_sided=two_sided), expected)
    maxima = grid.maxima(maps, threshold, two_sided=two_sided)
    assert_allclose(maxima, expected.reshape(3, -1).max(axis=1))


def test_stacks_larger_than_a_piece():
    maps = np.random.default_rng(0).normal(size=(50, 60, 90))
    grid = Grid((60, 90))
    for threshold in (None, 1.0):
        alone = grid.values(maps[-1:], threshold)
        assert_allclose(grid.values(maps, threshold)[-1:], alone)


@pytest.mark.filterwarnings("ignore:.*permutations")
def test_labels_equal_mne():
    data = np.random.default_rng(0).normal(size=(8, 6, 20))
    t, clusters, *_ = mne.stats.permutation_cluster_1samp_test(
        data, 1.0, n_permutations=2, out_type="mask", verbose=False
    )
    labels = Grid(t.shape).labels(t, 1.0, two_sided=True)
    assert labels.max() == len(clusters)
    for cluster in clusters:
        assert_array_equal(labels == labels[cluster][0], cluster)


def test_ties_count_against_the_observed_value():
    p = p_from_maxima(np.array([0.3, 5.0, 0.0]), np.array([0.3 - 1e-16, 0.0, 1.0]))
    assert_allclose(p, [3 / 4, 1 / 4, 1])
