"""The permutations, or orders, of the classes that a model is tested against.

The error in a class's pattern changes its distances most where they are large. If
other models hold, a class can therefore only swap with one that they treat alike; such
classes form a stratum. With free permutations, a test of partial correlations has two
to three times the false positives that alpha allows.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..core.checks import Array
from ..core.parallel import chunks

#: How many cells of reordered matrices a batch holds.
_CHUNK = 2**20
#: The mean size of a stratum if the other models are not categorical. Larger strata
#: reject too often. Smaller ones change the tested model so little that it is missed.
_STRATUM_SIZE = 4
#: Two sets of three classes have this many orders.
_MIN_ORDERS = 36


def _row_ids(rows: Array) -> Array:
    """Give each row a number, which is the same for equal rows."""
    return np.unique(rows, axis=0, return_inverse=True)[1].ravel()


def _best_split(rows: Array, ids: Array, members: Array) -> tuple[float, list[Array]]:
    """Cut classes along their main axis into two sets of at least two.

    Gives the variance that this explains, or 0 if equal rows would be separated.
    """
    ids = ids[members]
    if len(members) < 4 or not np.ptp(ids):
        return 0.0, []
    centred = rows[members] - rows[members].mean(axis=0)
    axis = np.linalg.eigh(centred @ centred.T)[1][:, -1]
    position = np.bincount(ids, axis)[ids] / np.bincount(ids)[ids]
    order = np.lexsort((ids, position))
    cuts = np.arange(2, len(members) - 1)
    gains = (centred[order].cumsum(axis=0)[cuts - 1] ** 2).sum(axis=1)
    gains *= len(members) / (cuts * (len(members) - cuts))
    gains *= ids[order[cuts - 1]] != ids[order[cuts]]
    halves = np.split(members[order], [cuts[gains.argmax()]])
    return float(gains.max()), [np.sort(half) for half in halves]


def _strata(others: Array) -> list[Array]:
    """Split the classes into the models' categories, or else into sets of neighbours.

    At least as many orders are left as the matrix has cells.
    """
    rows, size = np.hstack(list(others)), others.shape[1]
    ids = _row_ids(rows)
    is_categorical = np.bincount(ids).min() > 1
    max_strata = size if is_categorical else max(round(size / _STRATUM_SIZE), 2)
    n_orders, all_classes = math.factorial(size), np.arange(size)
    strata: list[Array] = []
    queue = [(*_best_split(rows, ids, all_classes), all_classes)]
    while queue:
        queue.sort(key=lambda split: split[0])
        gain, halves, members = queue.pop()
        n_left = n_orders // math.comb(len(members), len(halves[0])) if gain else 0
        if n_left < size**2 or len(strata) + len(queue) + 1 >= max_strata:
            strata.append(members)
        else:
            n_orders = n_left
            queue += [(*_best_split(rows, ids, half), half) for half in halves]
    return strata


def missing_sets(has_value: Array) -> Array | None:
    """Give a model of the sets, such as runs, by which pairs of classes are missing.

    None if there are no such sets, or if they leave too few orders.
    """
    for mask in has_value, ~has_value:
        matrix = mask & ~np.eye(len(has_value), dtype=bool)
        sizes = np.bincount(_row_ids(matrix))
        n_orders = math.prod(map(math.factorial, sizes))
        if sizes.min() > 1 and len(sizes) > 1 and n_orders >= _MIN_ORDERS:
            return matrix.astype(float)
    return None


def _are_interchangeable(a: Array, b: Array, others: Array) -> bool:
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
            if _are_interchangeable(family[0], category, others):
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
        self.is_exact = len(categories) == len(strata)
        families = _families(categories, others) if swap else []
        #: Each is (units, classes); its units, classes or categories, are permuted.
        self._sets = [stratum[:, None] for stratum in strata]
        self._sets += [np.array(family) for family in families if len(family) > 1]
        n_others = math.prod(math.factorial(len(units)) for units in self._sets) - 1
        #: Whether there are so few orders that each is used once.
        self.is_complete = n_others <= n_permutations
        self._n = min(n_permutations, n_others)
        self._batch_size = max(min(_CHUNK // self._size**2, 1024), 1)
        self.n_batches = 1 + math.ceil(self._n / self._batch_size)

    def __len__(self) -> int:
        """Count the orders, the true one included."""
        return 1 + self._n

    def __iter__(self) -> Iterator[Array]:
        """Yield (orders, classes) batches, starting with the true order."""
        yield np.arange(self._size)[None]
        rng, sizes = (np.random.default_rng(self._seed), list(map(len, self._sets)))
        per_set = [itertools.permutations(range(n)) for n in sizes if self.is_complete]
        all_orders = itertools.islice(itertools.product(*per_set), 1, None)
        # Many small strata are slow to draw, so that is done for more orders at once.
        for chunk in chunks(self._n, self._batch_size * (1 if self.is_exact else 64)):
            count = chunk.stop - chunk.start
            if self.is_complete:
                draws = [np.array(d) for d in zip(*itertools.islice(all_orders, count))]
            else:
                draws = [rng.random((count, n)).argsort(axis=1) for n in sizes]
            orders = np.tile(np.arange(self._size), (count, 1))
            for units, draw in zip(self._sets, draws):
                source = units[draw].reshape(count, -1)
                orders[:, units.ravel()] = np.take_along_axis(orders, source, axis=1)
            yield from (orders[batch] for batch in chunks(count, self._batch_size))
