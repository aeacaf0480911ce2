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

#: The fewest subjects whose sign flips can give a p-value below 0.01.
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
    def is_mirrored(self) -> bool:
        """Whether each arrangement has another that negates the statistic."""
        return False

    @abstractmethod
    def _list_all(self) -> Iterable[Iterable[int]]:
        """List the arrangements, the observed one first."""

    @abstractmethod
    def _sample(self, rng: np.random.Generator, n: int) -> Array:
        """Draw ``n`` arrangements."""

    def smallest_p(self, tail: int) -> float:
        """Give the smallest p-value that any number of permutations could give."""
        return (2 if self.is_mirrored and not tail else 1) / self.count

    def draw(self, n_permutations: int, seed: int) -> Iterator[Array]:
        """Yield the statistics of all other arrangements, or of a sample, in pieces."""
        size = min(max(2**20 // self.cost, 1), 2**12)
        if self.count - 1 <= n_permutations:
            arrangements = islice(self._list_all(), 1, None)
            for _ in progress(range(0, self.count - 1, size), "Permutations"):
                yield self.statistic(np.array(list(islice(arrangements, size))))
        else:
            rng = np.random.default_rng(seed)
            for done in progress(range(0, n_permutations, size), "Permutations"):
                n = min(size, n_permutations - done)
                yield self.statistic(self._sample(rng, n))


@dataclass
class Exchanges(Null):
    """Each subject contributes its observed score (0) or one of its permuted ones."""

    sizes: list[int]

    name = "exchanges"

    @property
    def count(self) -> int:
        """The number of arrangements, the observed one included."""
        return prod(self.sizes)

    def _list_all(self) -> Iterable[Iterable[int]]:
        return product(*map(range, self.sizes))

    def _sample(self, rng: np.random.Generator, n: int) -> Array:
        return rng.integers(self.sizes, size=(n, len(self.sizes)))


@dataclass
class Flips(Exchanges):
    """Each subject keeps its sign (0) or takes the opposite one (1)."""

    name = "flips"

    @property
    def is_mirrored(self) -> bool:
        """Whether each arrangement has another that negates the statistic."""
        return True


@dataclass
class Turns(Null):
    """Subjects are flipped or, in a cell with few of them, rotated among each other.

    Both keep each cell's variance. Flips alone cannot tell a few subjects that all lie
    on one side from chance. An arrangement is a (subjects, subjects) matrix.
    """

    cells: Array
    fewest_flipped: int = FLIPPABLE  #: smaller cells are rotated

    name = "turns"

    @property
    def count(self) -> int:
        """The number of arrangements: infinite, so they are always sampled."""
        return 2**62

    def _list_all(self) -> Iterable[Iterable[int]]:
        raise NotImplementedError

    def _sample(self, rng: np.random.Generator, n: int) -> Array:
        size = len(self.cells)
        turns = np.eye(size) * (1.0 - 2 * rng.integers(2, size=(n, 1, size)))
        for cell in np.flatnonzero(np.bincount(self.cells) < self.fewest_flipped):
            members = np.flatnonzero(self.cells == cell)
            q, r = np.linalg.qr(rng.standard_normal((n, len(members), len(members))))
            turns[:, members[:, None], members] = (
                q * np.sign(r.diagonal(0, 1, 2))[:, None]
            )
        return turns


@dataclass
class Regroupings(Null):
    """The subjects are reassigned to group a (0) and group b (1)."""

    n_a: int
    n_b: int

    name = "regroupings"

    @property
    def count(self) -> int:
        """The number of arrangements, the observed one included."""
        return comb(self.n_a + self.n_b, self.n_a)

    @property
    def is_mirrored(self) -> bool:
        """Whether each arrangement has another that negates the statistic."""
        return self.n_a == self.n_b

    def _list_all(self) -> Iterable[Iterable[int]]:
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
    n_ties: int = 1  #: how many arrangements tie with the observed one

    name = "shuffles"

    @property
    def count(self) -> int:
        """The number of arrangements, the observed one included."""
        return factorial(self.n)

    def smallest_p(self, tail: int) -> float:
        """Give the smallest p-value that any number of permutations could give."""
        return self.n_ties / self.count

    def _list_all(self) -> Iterable[Iterable[int]]:
        return permutations(range(self.n))

    def _sample(self, rng: np.random.Generator, n: int) -> Array:
        return rng.permuted(np.tile(np.arange(self.n), (n, 1)), axis=1)
