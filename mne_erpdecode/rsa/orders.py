"""The orders of the classes that a model is tested against.

The error in a class's pattern changes its distances most where they are large. If
other models hold, a class can therefore only stand in for one that they make alike:
free permutations give partial correlations two to three times their error rate.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..core.checks import Array
from ..core.parallel import chunks

#: How many cells of reordered matrices a batch holds.
_CHUNK = 2**20
#: The mean size of strata of models that are no categories. Larger ones reject too
#: often, and smaller ones leave so much of the tested model in place that it is missed.
_STRATUM = 4
#: As many as two sets of three classes have.
_FEWEST_ORDERS = 36


def _kinds(rows: Array) -> Array:
    """Give equal rows one number."""
    return np.unique(rows, axis=0, return_inverse=True)[1].ravel()


def _best_split(rows: Array, kinds: Array, members: Array) -> tuple[float, list[Array]]:
    """Cut classes along their main axis into two sets of at least two.

    Gives the variance that this explains, or 0 if equal rows would be parted.
    """
    kinds = kinds[members]
    if len(members) < 4 or not np.ptp(kinds):
        return 0.0, []
    centred = rows[members] - rows[members].mean(axis=0)
    axis = np.linalg.eigh(centred @ centred.T)[1][:, -1]
    position = np.bincount(kinds, axis)[kinds] / np.bincount(kinds)[kinds]
    order = np.lexsort((kinds, position))
    cuts = np.arange(2, len(members) - 1)
    gains = (centred[order].cumsum(axis=0)[cuts - 1] ** 2).sum(axis=1)
    gains *= len(members) / (cuts * (len(members) - cuts))
    gains *= kinds[order[cuts - 1]] != kinds[order[cuts]]
    parts = np.split(members[order], [cuts[gains.argmax()]])
    return float(gains.max()), [np.sort(part) for part in parts]


def _strata(others: Array) -> list[Array]:
    """Split the classes into the models' categories, or else into sets of neighbours.

    At least as many orders are left as the matrix has cells.
    """
    rows, size = np.hstack(list(others)), others.shape[1]
    kinds = _kinds(rows)
    most = size if np.bincount(kinds).min() > 1 else max(round(size / _STRATUM), 2)
    n_orders, everyone = math.factorial(size), np.arange(size)
    strata: list[Array] = []
    queue = [(*_best_split(rows, kinds, everyone), everyone)]
    while queue:
        queue.sort(key=lambda item: item[0])
        gain, parts, members = queue.pop()
        fewer = n_orders // math.comb(len(members), len(parts[0])) if gain else 0
        if fewer < size**2 or len(strata) + len(queue) + 1 >= most:
            strata.append(members)
        else:
            n_orders = fewer
            queue += [(*_best_split(rows, kinds, part), part) for part in parts]
    return strata


def as_categories(kept: Array) -> Array | None:
    """Give a model of the sets, such as runs, by which a matrix's cells are missing.

    None if there are no such sets, or if they leave too few orders.
    """
    for matrix in kept, ~kept:
        matrix = matrix & ~np.eye(len(kept), dtype=bool)
        sizes = np.bincount(_kinds(matrix))
        n_orders = math.prod(map(math.factorial, sizes))
        if sizes.min() > 1 and len(sizes) > 1 and n_orders >= _FEWEST_ORDERS:
            return matrix.astype(float)
    return None


def _interchangeable(a: Array, b: Array, others: Array) -> bool:
    """Tell whether two strata are categories that can swap without changing a model."""
    if len(a) != len(b):
        return False
    order = np.arange(others.shape[1])
    order[a], order[b] = b, a
    return np.array_equal(others[:, b][..., order], others[:, a])


def _families(categories: list[Array], others: Array) -> list[list[Array]]:
    """Group the categories that are interchangeable."""
    families: list[list[Array]] = []
    for category in categories:
        for family in families:
            if _interchangeable(family[0], category, others):
                family.append(category)
                break
        else:
            families.append([category])
    return families


class ClassOrders:
    """Permutes classes within the strata that the other models, if any, make alike.

    ``others`` are (models, classes, classes) matrices on one scale, whose diagonal is
    their least value. With ``swap``, categories that they treat alike swap as wholes.
    """

    def __init__(
        self, others: Array, n_permutations: int, seed: int, swap: bool = True
    ) -> None:
        self._size, self._seed = others.shape[1], seed
        strata = _strata(others) if len(others) else [np.arange(self._size)]
        categories = [s for s in strata if not np.ptp(others[:, s], axis=1).any()]
        #: Whether no order changes the other models.
        self.exact = len(categories) == len(strata)
        families = _families(categories, others) if swap else []
        #: Each is (units, classes), and its units are permuted among themselves.
        self._factors = [stratum[:, None] for stratum in strata]
        self._factors += [np.array(family) for family in families if len(family) > 1]
        n_others = math.prod(math.factorial(len(units)) for units in self._factors) - 1
        #: Whether there are so few orders that each is used once.
        self.complete = n_others <= n_permutations
        self._n = min(n_permutations, n_others)
        self._batch = max(min(_CHUNK // self._size**2, 1024), 1)
        self.n_batches = 1 + math.ceil(self._n / self._batch)

    def __len__(self) -> int:
        """Count the orders, the true one included."""
        return 1 + self._n

    def __iter__(self) -> Iterator[Array]:
        """Yield (orders, classes) batches, starting with the true order."""
        yield np.arange(self._size)[None]
        rng, sizes = np.random.default_rng(self._seed), list(map(len, self._factors))
        each = [itertools.permutations(range(n)) for n in sizes if self.complete]
        every = itertools.islice(itertools.product(*each), 1, None)
        # Many small strata are slow to draw, so that is done for more orders at once.
        for part in chunks(self._n, self._batch * (1 if self.exact else 64)):
            count = part.stop - part.start
            if self.complete:
                draws = [np.array(d) for d in zip(*itertools.islice(every, count))]
            else:
                draws = [rng.random((count, n)).argsort(axis=1) for n in sizes]
            orders = np.tile(np.arange(self._size), (count, 1))
            for units, draw in zip(self._factors, draws):
                source = units[draw].reshape(count, -1)
                orders[:, units.ravel()] = np.take_along_axis(orders, source, axis=1)
            yield from (orders[own] for own in chunks(count, self._batch))
