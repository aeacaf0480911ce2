"""Rearrangements of the subjects that are equally likely without an effect."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations, islice, permutations, product
from math import comb, factorial, prod
from typing import ClassVar

import numpy as np

from ..core.checks import Array
from ..core.parallel import progress

#: So many subjects have enough patterns of signs for a p-value below 0.01.
FLIPPABLE = 8


@dataclass
class Null(ABC):
    """A statistic's null distribution. An arrangement has one entry per subject."""

    #: From (arrangements, subjects) to (arrangements, points) statistics.
    statistic: Callable[[Array], Array]
    #: How many values ``statistic`` holds at once for one arrangement.
    cost: int

    name: ClassVar[str]

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of arrangements, the observed one included."""

    @property
    def mirrored(self) -> bool:
        """Whether each arrangement has another that negates the statistic."""
        return False

    @abstractmethod
    def _every(self) -> Iterable[Iterable[int]]:
        """List the arrangements, the observed one first."""

    @abstractmethod
    def _sample(self, rng: np.random.Generator, n: int) -> Array:
        """Draw ``n`` arrangements."""

    def smallest_p(self, tail: int) -> float:
        """Give the smallest p-value that any number of permutations could give."""
        return (2 if self.mirrored and not tail else 1) / self.count

    def draw(self, n_permutations: int, seed: int) -> Iterator[Array]:
        """Yield the statistics of all other arrangements, or of a sample, in pieces."""
        size = min(max(2**20 // self.cost, 1), 2**12)
        if self.count - 1 <= n_permutations:
            others = islice(self._every(), 1, None)
            for _ in progress(range(0, self.count - 1, size), "Permutations"):
                yield self.statistic(np.array(list(islice(others, size))))
        else:
            rng = np.random.default_rng(seed)
            for done in progress(range(0, n_permutations, size), "Permutations"):
                n = min(size, n_permutations - done)
                yield self.statistic(self._sample(rng, n))


@dataclass
class Exchanges(Null):
    """Each subject contributes one of its versions; number 0 is the observed one."""

    sizes: list[int]

    name = "exchanges"

    @property
    def count(self) -> int:
        """The number of arrangements, the observed one included."""
        return prod(self.sizes)

    def _every(self) -> Iterable[Iterable[int]]:
        return product(*map(range, self.sizes))

    def _sample(self, rng: np.random.Generator, n: int) -> Array:
        return rng.integers(self.sizes, size=(n, len(self.sizes)))


@dataclass
class Flips(Exchanges):
    """Each subject keeps its sign (0) or takes the opposite one (1)."""

    name = "flips"

    @property
    def mirrored(self) -> bool:
        """Whether each arrangement has another that negates the statistic."""
        return True


@dataclass
class Turns(Null):
    """Subjects are flipped or, in a cell with few of them, rotated among each other.

    Both keep each cell's variance. Flips alone cannot tell a few subjects that all lie
    on one side from chance. An arrangement is a (subjects, subjects) matrix.
    """

    cells: Array
    name = "turns"

    @property
    def count(self) -> int:
        """The number of arrangements, which has no end."""
        return 2**62

    def _every(self) -> Iterable[Iterable[int]]:
        raise NotImplementedError

    def _sample(self, rng: np.random.Generator, n: int) -> Array:
        size = len(self.cells)
        turns = np.eye(size) * (1.0 - 2 * rng.integers(2, size=(n, 1, size)))
        for cell in np.flatnonzero(np.bincount(self.cells) < FLIPPABLE):
            own = np.flatnonzero(self.cells == cell)
            q, r = np.linalg.qr(rng.standard_normal((n, len(own), len(own))))
            turns[:, own[:, None], own] = q * np.sign(r.diagonal(0, 1, 2))[:, None]
        return turns


@dataclass
class Regroupings(Null):
    """The subjects are dealt anew into group a (0) and group b (1)."""

    n_a: int
    n_b: int

    name = "regroupings"

    @property
    def count(self) -> int:
        """The number of arrangements, the observed one included."""
        return comb(self.n_a + self.n_b, self.n_a)

    @property
    def mirrored(self) -> bool:
        """Whether each arrangement has another that negates the statistic."""
        return self.n_a == self.n_b

    def _every(self) -> Iterable[Iterable[int]]:
        everyone = range(self.n_a + self.n_b)
        for a in combinations(everyone, self.n_a):
            yield [int(i not in a) for i in everyone]

    def _sample(self, rng: np.random.Generator, n: int) -> Array:
        observed = np.repeat([0, 1], [self.n_a, self.n_b])
        return rng.permuted(np.tile(observed, (n, 1)), axis=1)


@dataclass
class Shuffles(Null):
    """Each subject takes the covariate of the subject whose number it has."""

    n: int
    alike: int = 1  #: how many arrangements tie with the observed one

    name = "shuffles"

    @property
    def count(self) -> int:
        """The number of arrangements, the observed one included."""
        return factorial(self.n)

    def smallest_p(self, tail: int) -> float:
        """Give the smallest p-value that any number of permutations could give."""
        return self.alike / self.count

    def _every(self) -> Iterable[Iterable[int]]:
        return permutations(range(self.n))

    def _sample(self, rng: np.random.Generator, n: int) -> Array:
        return rng.permuted(np.tile(np.arange(self.n), (n, 1)), axis=1)
