"""Cluster mass and threshold-free cluster enhancement for stacks of maps.

MNE's cluster tests draw their own permutations, so they cannot take a null that is
already computed, and they visit one map at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..core.checks import Array
from ..core.parallel import chunks

Adjacency: TypeAlias = Array | sparse.sparray | sparse.spmatrix

#: The distance between TFCE's thresholds, for a statistic on the scale of z or t.
TFCE_STEP = 0.2
#: Higher points count as this many steps, which bounds the work.
_MAX_TFCE_STEPS = 2**15 - 1


@dataclass(frozen=True, eq=False)
class Grid:
    """The points of a map, and which of them are neighbours.

    Points are neighbours if they are one step apart along one axis. Along the first
    axis, ``adjacency`` can say otherwise: that of the sensors, or an identity matrix to
    keep its rows apart. Maps come stacked, as (maps, *shape) or (maps, points). With
    ``two_sided``, points of opposite sign never join and all values are positive. NaN
    is in no cluster.
    """

    shape: tuple[int, ...]
    adjacency: Adjacency | None = None

    @cached_property
    def _links(self) -> sparse.csr_array:
        """The (points, points) links, each listed once."""
        size, starts, stops = prod(self.shape), [], []
        points = np.arange(size).reshape(self.shape)
        for axis, n in enumerate(self.shape):
            pairs = np.array([np.arange(n - 1), np.arange(1, n)])
            if axis == 0 and self.adjacency is not None:
                pairs = np.sort(sparse.coo_array(self.adjacency).nonzero(), axis=0)
                pairs = pairs[:, pairs[0] < pairs[1]]
            starts.append(points.take(pairs[0], axis).ravel())
            stops.append(points.take(pairs[1], axis).ravel())
        ends = np.concatenate(starts), np.concatenate(stops)
        return sparse.csr_array((np.ones(len(ends[0]), bool), ends), (size, size))

    def _pieces(self, maps: Array) -> Iterator[tuple[slice, Array]]:
        flat = maps.reshape(len(maps), prod(self.shape))
        for chunk in chunks(len(flat), 2**19 / (self._links.nnz + flat.shape[1])):
            yield chunk, flat[chunk]

    def _graph(self, maps: Array, active: Array) -> tuple[Array, Array, Array]:
        """Give the active points, and the ends of the links among those of one sign."""
        points = np.flatnonzero(active)
        in_map = points % maps.shape[1]
        links = self._links[in_map]
        node = np.full(maps.size, -1, dtype=np.int32)
        node[points] = np.arange(len(points))
        a = np.repeat(np.arange(len(points), dtype=np.int32), np.diff(links.indptr))
        b = node[(points - in_map)[a] + links.indices]
        sign = np.append(np.sign(maps.ravel()[points]).astype(np.int8), np.int8(2))
        linked = np.flatnonzero(sign[a] == sign[b])
        return points, a[linked], b[linked]

    def _clusters(
        self, maps: Array, threshold: float, two_sided: bool
    ) -> tuple[Array, Array]:
        active = (np.abs(maps) if two_sided else maps) > threshold
        points, a, b = self._graph(maps if two_sided else active.view(np.int8), active)
        return points, _components(a, b, len(points))

    def _masses(
        self, maps: Array, threshold: float, two_sided: bool
    ) -> tuple[Array, Array]:
        points, labels = self._clusters(maps, threshold, two_sided)
        heights = maps.ravel()[points]
        masses = np.bincount(labels, np.abs(heights) if two_sided else heights)
        return points, masses[labels]

    def _enhanced(self, maps: Array, two_sided: bool) -> tuple[Array, Array]:
        steps = (np.abs(maps) if two_sided else maps) / TFCE_STEP
        points, a, b = self._graph(maps, steps >= 1)
        steps = steps.ravel()[points].clip(max=_MAX_TFCE_STEPS).astype(np.int16)
        return points, _tfce(steps, a, b)

    def labels(self, t: Array, threshold: float, *, two_sided: bool = False) -> Array:
        """Label the clusters of the map ``t`` from 1; other points get 0."""
        points, clusters = self._clusters(t.reshape(1, -1), threshold, two_sided)
        labels = np.zeros(t.size, dtype=int)
        labels[points] = clusters + 1
        return labels.reshape(t.shape)

    def regions(self, mask: Array, direction: Array | float) -> Array:
        """Label the connected points of ``mask`` that have one sign."""
        if not mask.any():
            return np.zeros(mask.shape, dtype=int)
        signs = mask * np.where(direction < 0, -1.0, 1.0)
        return self.labels(signs, 0.5, two_sided=True)

    def among(self, mask: Array) -> "Grid":
        """Give a one-dimensional grid of just the points in a flat mask."""
        if mask.all():
            return self
        return Grid((int(mask.sum()),), self._links[mask][:, mask])

    def values(
        self, maps: Array, threshold: float | None, *, two_sided: bool = False
    ) -> Array:
        """Give each point the mass of its cluster above ``threshold``, or else 0.

        A threshold of None gives the point's TFCE (Smith and Nichols, 2009): the sum of
        ``extent(h) ** 0.5 * h ** 2 * step`` over the multiples h of the step that it
        reaches.
        """
        values = np.zeros((len(maps), prod(self.shape)))
        for chunk, piece in self._pieces(maps):
            if threshold is None:
                points, strengths = self._enhanced(piece, two_sided)
            else:
                points, strengths = self._masses(piece, threshold, two_sided)
            values[chunk].ravel()[points] = strengths
        return values.reshape(maps.shape)

    def maxima(
        self, maps: Array, threshold: float | None, *, two_sided: bool = False
    ) -> Array:
        """Give the largest of each map's :meth:`values`, in bounded memory."""
        maxima = np.zeros(len(maps))
        for chunk, piece in self._pieces(maps):
            maxima[chunk] = self.values(piece, threshold, two_sided=two_sided).max(1)
        return maxima


def _components(a: Array, b: Array, n: int) -> Array:
    """Label the connected components of ``n`` nodes with links from a to b."""
    if not len(a):
        return np.arange(n)
    graph = sparse.csr_array((np.ones(len(a)), (a, b)), shape=(n, n))
    return connected_components(graph, directed=False)[1]


def _tfce(steps: Array, a: Array, b: Array) -> Array:
    """Enhance points that reach ``steps`` thresholds and are linked from a to b.

    As the threshold falls, clusters only merge, so they form a tree with the points as
    leaves. Each link is visited once, at the threshold where it appears.
    """
    n = end = len(steps)
    appears = np.minimum(steps[a], steps[b])
    order = np.argsort(-appears, kind="stable")
    root, slot = np.arange(2 * n), np.empty(2 * n, dtype=int)
    size, born, died = np.ones(2 * n), np.zeros(2 * n), np.zeros(2 * n)
    born[:n] = steps
    merges = []
    for links in np.split(order, np.flatnonzero(np.diff(appears[order])) + 1):
        left, right = root[root[a[links]]], root[root[b[links]]]
        apart = np.flatnonzero(left != right)
        if not len(apart):
            continue
        ends = np.concatenate([left[apart], right[apart]])
        slot[ends] = places = np.arange(len(ends))
        children = ends[slot[ends] == places]  # each once, without sorting
        slot[children] = places[: len(children)]
        left, right = slot[ends].reshape(2, -1)
        labels = _components(left, right, len(children))
        sizes = np.bincount(labels, size[children])
        new = slice(end, end + len(sizes))
        size[new] = sizes
        born[new] = died[children] = appears[links[0]]
        root[children] = parents = end + labels
        root[n:end] = root[root[n:end]]  # so that two hops lead from a leaf to its root
        merges.append((children, parents))
        end = new.stop

    def squares(k: Array) -> Array:
        return k * (k + 1) * (2 * k + 1) / 6

    total = np.sqrt(size[:end]) * (squares(born[:end]) - squares(died[:end]))
    for children, parents in reversed(merges):
        total[children] += total[parents]
    return total[:n] * TFCE_STEP**3


def p_from_maxima(observed: Array, maxima: Array) -> Array:
    """Give the p-values of observed values among the permutations' maxima."""
    # Equal statistics can differ in the last bits through the order of summation.
    floor = observed - 1e-9 * np.abs(observed) - 1e-14
    below = np.searchsorted(np.sort(maxima), floor)
    return (1 + len(maxima) - below) / (1 + len(maxima))
