"""Diagonal Gaussian mixtures of several sizes, fitted together.

With the design [x, x^2, 1], the E step and the M step of all mixtures are one
matrix product each. Each mixture is still initialised and stopped separately, so
it comes out as if fitted alone. While they are fitted, their components are stacked in
one ``Mixture``, and ``sizes`` says how many belong to each.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..core.checks import Array
from ..core.parallel import chunks
from ..results.codec import storable

#: Added to every variance. Topographies are normalised, so this has no unit.
VARIANCE_FLOOR = 1e-4
_MOMENTUM = 0.75
# The gain in mean log likelihood at which EM stops. With momentum, this ends about
# where scikit-learn's plain EM does with 0.001.
_TOLERANCE = 2e-3
_MAX_ITERATIONS = 100
_KMEANS_SAMPLES, _KMEANS_ITERATIONS = 2048, 10
#: With more rows than this, each EM step but the last takes a fresh batch of them.
_MAX_UNBATCHED = 4096
#: Early steps are long and need few rows; later ones need more, to converge.
_BATCHES = [2048] * 16 + [4096] * 2 + [8192]
_CHUNK = 2048


@storable("Mixture")
@dataclass
class Mixture:
    """A fitted mixture; ``means`` and ``variances`` are (maps, channels)."""

    weights: Array
    means: Array
    variances: Array

    _saved: ClassVar[tuple[str, ...]] = ("weights", "means", "variances")

    def coefficients(self) -> Array:
        """Give the matrix that turns the design into each map's log density."""
        precision = 1 / self.variances
        constant = np.log(2 * np.pi * self.variances) + self.means**2 * precision
        parts = self.means * precision, -precision / 2, -constant.sum(axis=1) / 2
        return np.column_stack(parts).astype(np.float32)

    def __getitem__(self, rows: slice | Array) -> "Mixture":
        return Mixture(self.weights[rows], self.means[rows], self.variances[rows])


def design(maps: Array) -> Array:
    """Expand (..., channels) topographies to [x, x^2, 1]."""
    n = maps.shape[-1]
    expanded = np.empty((*maps.shape[:-1], 2 * n + 1), dtype=np.float32)
    expanded[..., :n], expanded[..., -1] = maps, 1
    np.square(maps, out=expanded[..., n:-1])
    return expanded


def _blocks(sizes: Array) -> list[slice]:
    ends = sizes.cumsum().tolist()
    return [slice(end - n, end) for n, end in zip(sizes.tolist(), ends)]


def _normalised_weights(mass: Array, sizes: Array) -> Array:
    """Scale each mixture's weights to sum to 1."""
    return mass / np.add.reduceat(mass, sizes.cumsum() - sizes).repeat(sizes)


def _maximisation(sums: Array, sizes: Array) -> Mixture:
    """Do the M step, given each component's weighted sum of the design."""
    mass, n = sums[:, -1:] + 1e-10, sums.shape[1] // 2
    means, squares = sums[:, :n] / mass, sums[:, n:-1] / mass
    variances = np.maximum(squares - means**2, 0) + VARIANCE_FLOOR
    return Mixture(_normalised_weights(mass[:, 0], sizes), means, variances)


def _kmeans_plus_plus(points: Array, norms: Array, sizes: Array, seed: int) -> Array:
    """Choose the points that start each mixture, by k-means++."""
    chosen = np.zeros((len(sizes), sizes.max()), dtype=int)
    draws = np.zeros(chosen.shape)
    for i, size in enumerate(sizes):
        rng = np.random.default_rng([seed, size])
        chosen[i, 0], draws[i, 1:size] = rng.integers(len(points)), rng.random(size - 1)
    nearest = np.full((len(sizes), len(points)), np.inf)
    for step in range(1, sizes.max()):
        last = chosen[:, step - 1]
        distance = norms + norms[last, None] - 2 * points[last] @ points.T
        np.minimum(nearest, np.maximum(distance, 0), out=nearest)
        total = nearest.cumsum(axis=1)
        chosen[:, step] = (total < draws[:, [step]] * total[:, -1:]).sum(axis=1)
    return chosen[np.arange(sizes.max()) < sizes[:, None]]


def _kmeans(rows: Array, sizes: Array, seed: int) -> Mixture:
    """Start the mixtures from k-means on rows of the design."""
    points = np.ascontiguousarray(rows[:, : rows.shape[1] // 2])
    norms, blocks = np.vecdot(points, points), _blocks(sizes)
    centres = points[_kmeans_plus_plus(points, norms, sizes, seed)]
    member = np.empty((len(centres), len(points)), np.float32)
    min_gain = 1e-4 * norms.sum()
    previous = dict.fromkeys(range(len(sizes)), -np.inf)  # of those still moving
    for _ in range(_KMEANS_ITERATIONS):
        closeness = centres @ points.T
        closeness -= np.vecdot(centres, centres)[:, None] / 2
        for i, before in list(previous.items()):
            best = closeness[blocks[i]].max(axis=0)
            np.equal(closeness[blocks[i]], best, out=member[blocks[i]])
            previous[i] = best.sum()
            if previous[i] - before < min_gain:
                del previous[i]
        sums = member @ points
        centres = sums / np.maximum(member.sum(axis=1, keepdims=True), 1)
        if not previous:
            break
    return _maximisation((member @ rows).astype(float), sizes)


def fit_mixtures(rows: Array, sizes: list[int], seed: int) -> list[Mixture]:
    """Fit one mixture of each size to (samples, design) rows."""
    counts, order = np.array(sizes), np.random.default_rng(seed).permutation(len(rows))
    stack = extrapolated = _kmeans(rows[order[:_KMEANS_SAMPLES]], counts, seed)
    if len(rows) <= _MAX_UNBATCHED:
        return _fit_until_converged(rows, stack, counts)
    for i, (size, end) in enumerate(zip(_BATCHES, np.cumsum(_BATCHES))):
        batch = order.take(np.arange(end - min(size, len(rows)), end), mode="wrap")
        sums, _ = _expectation(rows.take(batch, 0), extrapolated, counts)
        updated = _maximisation(sums, counts)
        momentum = np.full(len(counts), _MOMENTUM if i > 0 else 0.0)
        stack, extrapolated = updated, _extrapolate(stack, updated, momentum, counts)
    stack = _maximisation(_expectation(rows, extrapolated, counts)[0], counts)
    return [stack[block] for block in _blocks(counts)]


def _extrapolate(old: Mixture, new: Mixture, momentum: Array, sizes: Array) -> Mixture:
    """Continue in the direction of the last step, as plain EM converges slowly."""
    per_component = momentum.repeat(sizes)

    def grown(before: Array, after: Array, by: Array) -> Array:
        return after * np.exp(by * np.log((after / before).clip(0.5, 2)))

    return Mixture(
        _normalised_weights(grown(old.weights, new.weights, per_component), sizes),
        new.means + per_component[:, None] * (new.means - old.means),
        grown(old.variances, new.variances, per_component[:, None]),
    )


def _fit_until_converged(rows: Array, stack: Mixture, sizes: Array) -> list[Mixture]:
    """Run EM on all rows, until each mixture's likelihood has stopped rising."""
    active, previous = np.arange(len(sizes)), np.full(len(sizes), -np.inf)
    extrapolated = stack
    converged: dict[int, Mixture] = {}
    for n_left in reversed(range(_MAX_ITERATIONS)):
        sums, likelihood = _expectation(rows, extrapolated, sizes)
        updated, gains = _maximisation(sums, sizes), likelihood - previous
        momentum = np.where((gains > 0) & (gains < np.inf), _MOMENTUM, 0.0)
        stack, extrapolated = updated, _extrapolate(stack, updated, momentum, sizes)
        is_moving, previous = (np.abs(gains) >= _TOLERANCE) & (n_left > 0), likelihood
        if not is_moving.all():
            blocks = _blocks(sizes)
            for i in np.flatnonzero(~is_moving):
                converged[active[i]] = stack[blocks[i]]
            components = is_moving.repeat(sizes)
            stack, extrapolated = stack[components], extrapolated[components]
            active, previous = active[is_moving], previous[is_moving]
            sizes = sizes[is_moving]
        if not len(active):
            break
    return [converged[i] for i in range(len(converged))]


def _expectation(rows: Array, stack: Mixture, sizes: Array) -> tuple[Array, Array]:
    """Give the responsibility-weighted sums, and each mixture's mean log likelihood."""
    matrix, blocks = stack.coefficients(), _blocks(sizes)
    matrix[:, -1] += np.log(stack.weights)
    sums, likelihood = np.zeros(matrix.shape), np.zeros(len(sizes))
    for chunk in chunks(len(rows), _CHUNK):
        joint = matrix @ rows[chunk].T
        by_mixture = [joint[block] for block in blocks]
        peaks, totals = np.empty((2, len(sizes), joint.shape[1]), dtype=np.float32)
        for block, peak in zip(by_mixture, peaks):
            block -= np.maximum.reduce(block, out=peak)
        # The floor keeps clear of subnormal numbers, which are very slow.
        np.exp(np.maximum(joint, -50, out=joint), out=joint)
        for block, total in zip(by_mixture, totals):
            block /= np.add.reduce(block, out=total)
        likelihood += (peaks + np.log(totals)).sum(axis=1, dtype=float)
        sums += joint @ rows[chunk]
    return sums, likelihood / len(rows)
