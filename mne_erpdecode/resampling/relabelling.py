"""Which trials may exchange labels under the null hypothesis.

A relabelling is a ``source`` array: trial i takes the place of trial ``source[i]``.
A unit is what moves: a trial or a whole block. A cell is a set of units that exchange
labels only with each other.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import count

import numpy as np
from scipy.special import gammaln

from ..core.checks import Array, check_option, warn
from ..core.labels import Labels
from ..core.types import ExchangeName
from ..exceptions import ValidityWarning
from .cells import cell_means, centred_targets, combine, sum_of_squares
from .coding import confound_columns
from .propensity import Propensity
from .records import ExchangeRecord, Unit
from .serial import changes_slowly, ends_differ

#: Groups count as blocks if less of the labels' variance than this lies inside them.
_MAX_BLOCK_VARIANCE = {"classes": 0.25, "regression": 0.05}
_LOG_ENOUGH_LABELLINGS = np.log(1000)
#: Up to so many shifts are drawn without replacement, as repeats would cost power.
_MAX_LISTED_SHIFTS = 2**12
#: Relabellings with confounds are drawn in batches, and kept up to this many values.
_BATCH, _MAX_KEPT = 50, 2**23


def _log_n_orders(cells: Array) -> float:
    return float(gammaln(np.bincount(cells) + 1).sum())


class Exchange:
    """Trials exchange labels within their group, or blocks exchange them whole.

    Blocks are groups that hold one label, or nearly so: shuffling inside them would
    change next to nothing. This class shuffles freely; :func:`exchange_for` gives the
    one that a user asked for. ``within_groups`` keeps even such labels in their group.
    """

    verb = "permuted"

    def __init__(self, labels: Labels, within_groups: bool = False) -> None:
        self.labels, y = labels, labels.y
        n, one_group = len(y), np.zeros(len(y), dtype=int)
        self.groups = one_group if labels.groups is None else combine(labels.groups)
        values = centred_targets(labels)
        self.sizes = sizes = np.bincount(self.groups)
        inside = sum_of_squares(values, self.groups) / max(n - len(sizes), 1)
        #: The labels' variance within groups, as a share of all their variance.
        self.within_share = inside / ((values**2).sum() / max(n - 1, 1) or 1)
        limit = _MAX_BLOCK_VARIANCE["classes" if labels.classes else "regression"]
        self.blocks = not within_groups and len(sizes) > 1 and self.within_share < limit
        # The units that move, each with its label and the cell that it stays in.
        self._order = np.argsort(self.groups, kind="stable")
        self._starts = np.cumsum(sizes) - sizes
        self._values, self._cells = values, self.groups
        #: The label of each trial or, for blocks, the commonest in each block.
        self.unit_labels = np.unique(y, return_inverse=True)[1]
        if self.blocks:
            sums = np.add.reduceat(values[self._order], self._starts)
            self._values = sums / sizes[:, None]
            self._cells = np.zeros(len(sizes), dtype=int)
            by_block = np.split(self.unit_labels[self._order], self._starts[1:])
            self.unit_labels = np.array(
                [np.bincount(block).argmax() for block in by_block]
            )
        recorded = np.arange(n) if labels.sequence is None else labels.sequence
        if self.blocks:
            recorded = np.minimum.reduceat(recorded[self._order], self._starts)
        #: The units, cell by cell, in the order in which they were recorded.
        self._time_order = np.lexsort((recorded, self._cells))
        self._batches: dict[tuple[int, int, bytes], Array] = {}

    @cached_property
    def propensity(self) -> Propensity | None:
        """How the labels depend on any confounds, if relabellings can preserve that."""
        table = self.labels.confounds
        if table is None or self.blocks or isinstance(self, Shift):
            return None
        return Propensity(self.labels, table, self.groups)

    def _matched_cells(self, cells: Array) -> Array:
        """Divide cells further, by the categories of any confounds."""
        if self.propensity is None:
            return cells
        return combine(cells, self.propensity.cells)

    def _log_count(self, cells: Array) -> float:
        """Give the logarithm of the number of distinct relabellings."""
        return _log_n_orders(cells) - _log_n_orders(combine(cells, self.unit_labels))

    def cells(self, roles: Array) -> Array | None:
        """Give cells of units that have one role; None if a block has several.

        A unit whose role is -1 takes no part, and gets a cell of its own.
        """
        if self.blocks:
            first = roles[self._order[self._starts]]
            if (first[self.groups] != roles).any():
                return None
            roles = first
        return combine(
            self._cells, np.where(roles < 0, -1 - np.arange(len(roles)), roles)
        )

    def cells_inside(self, roles: Array, share: float) -> Array | None:
        """Give cells in which every unit keeps its role, if they make a good null.

        They must leave many relabellings, and move ``share`` of the labels' variance.
        """
        cells, free = self.cells(roles), self.cells(roles.clip(max=0))
        if cells is None or free is None:
            return None
        # With many categories, a fold can have too few trials of each.
        cells, free = self._matched_cells(cells), self._matched_cells(free)
        log_needed = min(_LOG_ENOUGH_LABELLINGS, self._log_count(free))
        enough = self._log_count(cells) >= log_needed - 1e-9
        movable = sum_of_squares(self._values, free)
        moved = sum_of_squares(self._values, cells) >= share * movable
        return cells if enough and moved else None

    def candidates(
        self, seed: int, index: int, cells: Array | None = None
    ) -> Iterator[Array]:
        """Yield relabelling number ``index``, then others in case it cannot be used."""
        if self.propensity is not None and self.propensity.is_weighted:
            cells = self._cells if cells is None else cells
            key = seed, index // _BATCH, cells.tobytes()
            if (batch := self._batches.get(key)) is None:
                rng = np.random.default_rng([seed, 7, index // _BATCH])
                batch = self.propensity.draw(rng, self._matched_cells(cells), _BATCH)
                if len(self._batches) * batch.size > _MAX_KEPT:
                    self._batches = {}
                self._batches[key] = batch
            yield batch[index % _BATCH]
        rng = np.random.default_rng([seed, 1, index])
        while True:
            yield self.draw(rng, cells)

    def labellings(self, n: int, seed: int | list[int]) -> Array:
        """Give (n, trials) labels for a test that has no folds."""
        rng = np.random.default_rng(seed)
        return np.array([self.labels.y[self.draw(rng)] for _ in range(n)])

    def draw(self, rng: np.random.Generator, cells: Array | None = None) -> Array:
        """Draw a relabelling, within ``cells`` if given."""
        cells = self._matched_cells(self._cells if cells is None else cells)
        if self.propensity is not None and self.propensity.is_weighted:
            return self.propensity.draw(rng, cells, 1)[0]
        source = np.empty(len(cells), dtype=int)
        source[np.argsort(cells, kind="stable")] = np.lexsort(
            (rng.random(len(cells)), cells)
        )
        return self._source_trials(source)

    def _source_trials(self, source: Array) -> Array:
        """Turn a relabelling of the units into one of the trials."""
        if not self.blocks:
            return source
        # Each trial stands in for the one that is as far into the other block.
        block = self.groups[self._order]
        place = np.arange(len(block)) - self._starts[block]
        place = place * self.sizes[source[block]] // self.sizes[block]
        trials = np.empty(len(block), dtype=int)
        trials[self._order] = self._order[self._starts[source[block]] + place]
        return trials

    def sizes_follow_labels(self) -> bool:
        """Tell whether one class has longer blocks than exchanging them would give."""
        if not (self.blocks and self.labels.classes and np.ptp(self.sizes)):
            return False
        rng, member = np.random.default_rng(0), np.eye(len(self.labels.classes))
        shuffled = [rng.permutation(self.unit_labels) for _ in range(99)]
        shares = (
            self.sizes
            @ member[np.array([self.unit_labels, *shuffled])]
            / self.sizes.sum()
        )
        distance = np.abs(shares - shares[1:].mean(axis=0)).max(axis=1)
        return bool(distance[0] > max(0.03, np.quantile(distance, 0.9) - 1e-12))

    def _log_arrangements(self) -> float:
        """Give the logarithm of the number of labellings that can be drawn."""
        return self._log_count(self._matched_cells(self._cells))

    def _log_renamings(self) -> float:
        """Give the log count of labellings that equal the true one up to renaming."""
        cells = self._matched_cells(self._cells)
        table = np.zeros((cells.max() + 1, self.unit_labels.max() + 1), dtype=int)
        np.add.at(table, (cells, self.unit_labels), 1)
        if self.labels.classes:
            return _log_n_orders(combine(*table[:, table.any(axis=0)]))
        is_symmetric = self._is_reversible() and (table == table[:, ::-1]).all()
        return np.log(2 if is_symmetric else 1)

    def _is_reversible(self) -> bool:
        """Tell whether a target's values are their own mirror image, as 1, 2, 3 are."""
        steps = np.diff(np.unique(self.labels.y))
        return bool(np.allclose(steps, steps[::-1], rtol=1e-6, atol=0))

    def smallest_p(self, mirrored: bool = True) -> float:
        """Give the p-value that a huge effect gets from very many permutations.

        ``mirrored`` says that renaming the labels leaves the statistic as it is, as it
        does for a cross-validated score or a two-sided difference.
        """
        log_ties = self._log_renamings() if mirrored else 0.0
        return float(np.exp(log_ties - self._log_arrangements()))

    def warn_of_limits(
        self,
        alpha: float = 0.05,
        mirrored: bool = True,
        what: str = "labels",
        others: Array | None = None,
    ) -> None:
        """Warn if a test would have little or no power, or too many false positives.

        ``others`` are (trials, columns) that it allows for, besides any confounds.
        """
        units = "groups" if self.blocks else "trials"
        if (floor := self.smallest_p(mirrored)) > alpha * (1 + 1e-9):
            n = round(np.exp(self._log_arrangements()))
            ways = "1 way" if n == 1 else f"{n} ways"
            warn(
                f"The {what} of these {len(self._cells)} {units} can be {self.verb} in "
                f"only {ways}, so p cannot fall below {floor:.2g}, and the test has no "
                f"power at {alpha:g}. {self._remedy(units)}",
                ValidityWarning,
            )
        elif not self.blocks and self.within_share < 0.5:
            warn(
                f"The {what} differ mostly between groups, but are {self.verb} within "
                "them, so the test has little power: it sees only what differs inside "
                "a group. To test between groups, give each group one label.",
                ValidityWarning,
            )
        if not self.labels_change_slowly:
            return
        no_trend = (
            "keep trials that begin and end with the same label, give the trial's "
            "number as a confound or predictor, or test over subjects who had the "
            "labels in different orders"
        )
        if self.ignores_slow_labels():
            remedy = "Pass exchange='shift'" + (
                "." if self.blocks else ", or each block of one label as a group."
            )
            if self._ends_differ(others):
                remedy += (
                    " They also differ between start and end, "
                    f"so shifts need you to {no_trend}."
                )
            warn(
                f"The {what} change slowly: neighbouring {units} are more alike than "
                "shuffled ones. If the signal drifts too, p-values from free "
                f"permutations are too small. {remedy}",
                ValidityWarning,
            )
        elif floor <= alpha * (1 + 1e-9) and self._ends_differ(others):
            warn(
                f"The {what} change slowly, and differ between the start and the end "
                "of the recording or its groups. Shifts cannot tell that from a long "
                f"drift of the signal, which makes p-values too small. To avoid it, "
                f"{no_trend}.",
                ValidityWarning,
            )

    @cached_property
    def _rings(self) -> list[Array]:
        return np.split(self._time_order, np.bincount(self._cells).cumsum()[:-1])

    def _ends_differ(self, others: Array | None) -> bool:
        """Tell whether even shifts would take a long drift for an effect."""
        values, columns = centred_targets(self.labels), confound_columns(self.labels)
        known = np.column_stack(
            [*columns, *([] if others is None else [others]), values]
        )
        known -= cell_means(known, 0 * self.groups if self.blocks else self.groups)
        known, values = np.hsplit(known, [-values.shape[1]])
        values -= known @ np.linalg.lstsq(known, values)[0]
        if self.blocks:
            values = cell_means(values, self.groups)[self._order[self._starts]]
        return ends_differ([values[ring] for ring in self._rings])

    def neighbours(self) -> Array:
        """Give (pairs, 2) trials of consecutive units that can exchange labels."""
        order = self._time_order
        pairs = np.c_[order[:-1], order[1:]][np.diff(self._cells[order]) == 0]
        return self._order[self._starts[pairs]] if self.blocks else pairs

    def _remedy(self, units: str) -> str:
        return f"Add {units}, or test the scores over subjects."

    def ignores_slow_labels(self) -> bool:
        """Tell whether the labels change slowly, and these exchanges undo that."""
        return self.labels_change_slowly

    @cached_property
    def labels_change_slowly(self) -> bool:
        """Whether neighbouring units have more similar labels than shuffled ones."""
        order = self._time_order
        values = self.unit_labels if self.labels.classes else self._values
        return changes_slowly(values[order], self._cells[order])

    def record(self, inside_folds: bool = False) -> ExchangeRecord:
        """Say how labels are exchanged, given whether they also keep their fold."""
        nesting: list[Unit] = ["group"] if len(self.sizes) > 1 else []
        if (recordings := self.labels.recordings) is not None:
            has_groups = len(self.sizes) > recordings.max() + 1
            nesting = ["recording", "group"] if has_groups else ["recording"]
        unit: Unit = "trial"
        if self.blocks:
            # A recording is a fold, so blocks stay in it only if they keep their fold.
            unit, nesting = nesting[-1], nesting[:-1] if inside_folds else []
        shifted = isinstance(self, Shift)
        return ExchangeRecord(
            shifted=shifted,
            unit=unit,
            within=nesting,
            matched=self.propensity is not None,
            inside_folds=inside_folds and recordings is None,
        )


class Shift(Exchange):
    """The labels of each group, or of the blocks, are shifted circularly.

    That keeps their order, so slowly changing labels correlate with drifting noise as
    much under the null as the true labels do. A ring is a cell in its recorded order.
    """

    verb = "circularly shifted"

    def cells_inside(self, roles: Array, share: float) -> Array | None:
        """Give the rings, if all units of each have one role."""
        cells = self.cells(np.where(roles < 0, roles.max() + 1, roles))
        whole = cells is not None and cells.max() == self._cells.max()
        return cells if whole else None

    def candidates(
        self, seed: int, index: int, cells: Array | None = None
    ) -> Iterator[Array]:
        """Go through all shifts in a random order before any comes up again."""
        sizes = [len(ring) for ring in self._rings]
        if (total := math.prod(sizes)) <= _MAX_LISTED_SHIFTS:
            rng = np.random.default_rng([seed, 6])
            order = np.r_[1 + rng.permutation(total - 1), 0]
            number, steps = order[index % total], np.cumprod([1, *sizes[:-1]])
            yield self._shifted(number // steps % sizes)
        yield from super().candidates(seed, index)

    def labellings(self, n: int, seed: int | list[int]) -> Array:
        """Give (n, trials) labels for a test that has no folds."""
        seed = int(np.random.default_rng(seed).integers(2**31))
        sources = [next(self.candidates(seed, i)) for i in range(n)]
        return np.array([self.labels.y[source] for source in sources])

    def draw(self, rng: np.random.Generator, cells: Array | None = None) -> Array:
        """Draw a shift for each ring."""
        return self._shifted(rng.integers([len(ring) for ring in self._rings]))

    def _shifted(self, shifts: Array) -> Array:
        source = np.empty(len(self._cells), dtype=int)
        for ring, shift in zip(self._rings, shifts):
            source[ring] = np.roll(ring, shift)
        return self._source_trials(source)

    @cached_property
    def _periods(self) -> list[int]:
        return [_period(self.unit_labels[ring]) for ring in self._rings]

    def _log_arrangements(self) -> float:
        return float(np.log(self._periods).sum())

    def _log_renamings(self) -> float:
        labels, shared = self.unit_labels, None
        for ring, period in zip(self._rings, self._periods):
            cycle, renamings = labels[ring][:period], set()
            if len(np.unique(cycle)) <= labels.max():
                continue  # a ring that lacks a label cannot show how that is renamed
            for shift in range(period):
                names, shifted = np.empty(labels.max() + 1, int), np.roll(cycle, shift)
                names[cycle] = shifted
                if np.array_equal(names[cycle], shifted) and self._scores_alike(names):
                    renamings.add(names.tobytes())
            shared = renamings if shared is None else shared & renamings
        return float(np.log(len(shared or [0])))

    def _scores_alike(self, names: Array) -> bool:
        """Tell whether giving the labels these new names leaves a score as it is."""
        steps = np.diff(names)
        is_reversed = (steps < 0).all() and self._is_reversible()
        return bool(self.labels.classes or (steps > 0).all() or is_reversed)

    def _remedy(self, units: str) -> str:
        return (
            f"Add {units} in an order that does not repeat, or pass runs as groups so "
            "that each is shifted on its own. Or test the scores over subjects."
        )

    def ignores_slow_labels(self) -> bool:
        """Give False, as shifts keep the order of the labels."""
        return False


def _period(labels: Array) -> int:
    """Give the smallest circular shift that leaves the labels as they are."""
    divisors = (shift for shift in count(1) if len(labels) % shift == 0)
    return next(k for k in divisors if np.array_equal(labels, np.roll(labels, k)))


def exchange_for(
    labels: Labels, exchange: ExchangeName = "free", within_groups: bool = False
) -> Exchange:
    """Give the way of exchanging labels that a user's ``exchange`` names."""
    check_option("exchange", exchange, ("free", "shift"))
    return (Shift if exchange == "shift" else Exchange)(labels, within_groups)
