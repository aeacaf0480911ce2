"""Running a model over neighbourhoods, under a design."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from ..core.checks import Array, check_size
from ..core.neighbourhoods import Neighbourhoods, Piece, columns_of
from ..core.parallel import chunks, one_blas_thread, run_tasks
from ..core.runner import Prediction
from ..resampling.design import Design
from ..resampling.permutations import Permutations
from ..resampling.repeat import Exemplars, Repeat
from .linear import Products
from .models import Model

_CHUNK_VALUES = 2**18  # features handled at once; sized to stay in the CPU's cache
_BATCH_VALUES = 2**22  # predictions and weights that are held together

Task = tuple[Piece, Array | None]


class Fit(Protocol):
    """The fitted models of some neighbourhoods."""

    def predict(self, X: Array, test: Array, across: bool) -> Prediction:
        """Predict (problems, trials, features)."""

    def maps(self) -> Array:
        """Give the patterns, and perhaps the weights."""


@dataclass
class Outcome:
    """What the models gave. The neighbourhoods run along one flat axis."""

    scores: Array  #: (1 + permutations, neighbourhoods[, tested neighbourhoods])
    #: Each piece's (1 or 2, neighbourhoods, outputs, features) patterns and weights
    maps: list[tuple[Piece, Array]] = field(default_factory=list)
    #: (trials, neighbourhoods[, tested neighbourhoods][, classes]), if they were kept
    decisions: Array | None = None


@dataclass
class _Sums:
    """What is added up over the models of the true labels."""

    maps: Array | float = 0.0
    n_models: int = 0
    decisions: Array | None = None


@dataclass
class Engine:
    """The work of ``decode_sliding`` on arrays."""

    data: Array
    test_data: Array | None
    neighbourhoods: Neighbourhoods
    permutations: Permutations
    model: Model
    generalize: bool
    keep_trials: bool
    _everywhere: Array | None = None  #: the test trials' features, when generalising
    _known: Array | None = None  #: the training trials', to remove confounds from those

    @property
    def design(self) -> Design:
        """The folds of the true labels."""
        return self.permutations.design

    def run(self, n_jobs: int | None) -> Outcome:
        """Score every neighbourhood for the true labels and each permutation."""
        n_permutations, n = self.permutations.n, len(self.neighbourhoods)
        if self.generalize and n > self.neighbourhoods.shape[-1]:
            raise ValueError(
                "generalize=True needs one series of windows, but here each channel or "
                "frequency has its own. Use a spatial or spatiotemporal mode, and pick "
                "one frequency or average over a band first."
            )
        shape = (n, n) if self.generalize else (n,)
        self._check_size(float(np.prod(shape, dtype=float)), n_permutations)
        if self.generalize:
            source = self.data if self.test_data is None else self.test_data
            self._known = self._everywhere = self.neighbourhoods.features(
                source, slice(None)
            )
            if self.test_data is not None and self.design.removal is not None:
                self._known = self.neighbourhoods.features(self.data, slice(None))
        outcome = Outcome(np.empty((1 + n_permutations, *shape)))
        tasks = self._tasks(n_permutations)
        # The other models spend too long in Python to share one interpreter.
        threads = self.model.batched
        outputs = run_tasks(
            self._work,
            tasks,
            n_jobs,
            "Decoding",
            prefer_threads=threads,
            quicker=self._quicker(),
        )
        for (scores, sums), (piece, permutations) in zip(outputs, tasks):
            rows = np.zeros(1, dtype=int) if permutations is None else 1 + permutations
            outcome.scores[np.ix_(rows, piece.numbers)] = scores
            if sums is not None:
                outcome.maps.append((piece, np.divide(sums.maps, sums.n_models)))
            if sums is not None and (own := sums.decisions) is not None:
                if outcome.decisions is None:
                    outcome.decisions = np.empty(
                        (len(own), n, *own.shape[2:]), own.dtype
                    )
                outcome.decisions[:, piece.numbers] = own
        return outcome

    def _quicker(self) -> str:
        """Name the options that would shorten this run most."""
        batched, n = self.model.batched, self.permutations.n
        options = {
            "estimator='lda'": not batched,
            "stratify=False, which shares the folds between permutations": batched
            and n
            and not self.permutations.shared,
            "a lower n_repeats": self.design.n_repeats > 1,
            "a larger step": True,
        }
        return (
            f"Quicker: {'; '.join(name for name, of_use in options.items() if of_use)}."
        )

    def _check_size(self, n_scores: float, n_permutations: int) -> None:
        size, n_test = (
            len(self.neighbourhoods.column_types),
            len(self.design.test_labels.y),
        )
        k, remedy = self.model.n_classes, "Raise step, or lower n_permutations."
        check_size((1 + n_permutations) * n_scores, "The scores", remedy)
        remedy = "Shorten window, or use fewer channels."
        check_size(4 * len(self.data) * size, "One window", remedy)
        if self.generalize:
            n_values = n_test * size * len(self.neighbourhoods)
            check_size(n_values, "The test windows", "Raise step, or shorten window.")
            n_values = 4 * self._n_tested() * len(self.neighbourhoods) * max(k, 1)
            remedy = "Raise step, or test fewer trials at once with more folds."
            check_size(n_values, "One model's decisions in all windows", remedy)
        n_outputs = self.model.n_outputs
        n_values = n_outputs * (
            4 * k + 4 * len(self.neighbourhoods) * self._n_features()
        )
        remedy = "Raise step, or for many classes use estimator='lda'."
        check_size(n_values, "The weights and patterns", remedy)
        if self.keep_trials:
            n_kept = n_scores * n_test * max(k, 2)
            check_size(n_kept, "The decisions", "Raise step, or leave keep_trials out.")

    def _n_features(self) -> int:
        """Count the features of the largest neighbourhood."""
        hoods = self.neighbourhoods
        return max(map(len, hoods.subsets or [hoods.column_types]))

    def _n_tested(self) -> int:
        """Count the most trials that are scored together."""
        return max(
            sum(map(len, r.held_out)) if r.pooled else max(map(len, r.held_out))
            for r in self.design.observed
        )

    def _tasks(self, n_permutations: int) -> list[Task]:
        """Cut the work into pieces of bounded memory, true labels first."""
        design, hoods, n = self.design, self.neighbourhoods, len(self.data)
        size, n_tested = self._n_features(), self._n_tested()
        n_outputs = self.model.n_outputs
        across = len(hoods) if self.generalize else 1
        held = len(design.test_labels.y) if self.keep_trials else n_tested
        at_most: float = _BATCH_VALUES / (held * across * n_outputs + n * size)
        if not self.model.batched:
            at_most = min(at_most, _CHUNK_VALUES / (n * size))
        pieces = hoods.pieces(_CHUNK_VALUES / n, at_most)
        batch: float = -(-n_permutations // 32)
        if design.transfer or (self.permutations.shared and self.model.batched):
            most = max(len(piece.numbers) for piece in pieces)
            per_labelling = (
                most * n_outputs * (4 * n_tested * across + 3 * size) + 2 * n
            )
            batch = _BATCH_VALUES / per_labelling
        indices = np.arange(n_permutations)
        groups = [None, *(indices[rows] for rows in chunks(n_permutations, batch))]
        return [(piece, group) for group in groups for piece in pieces]

    def _work(self, task: Task) -> tuple[Array, _Sums | None]:
        """Score a piece for some permutations, or with None for the true labels."""
        piece, permutations = task
        X = X_test = self.neighbourhoods.features(self.data, piece.sheets)
        if self._everywhere is not None:
            X_test = self._everywhere
        elif self.test_data is not None:
            X_test = self.neighbourhoods.features(self.test_data, piece.sheets)
        run = _Run(self, piece, X, X_test, _Sums() if permutations is None else None)
        with one_blas_thread:
            if permutations is None:
                return run.scores(self.design.observed), run.sums
            together = self.model.batched or self.design.transfer
            batches = [permutations] if together else permutations[:, None]
            designs = (d for batch in batches for d in self.permutations.repeats(batch))
            return np.concatenate([run.scores(repeats) for repeats in designs]), None


@dataclass
class _Run:
    """The models of one piece."""

    engine: Engine
    piece: Piece
    X: Array
    X_test: Array
    sums: _Sums | None
    #: Across conditions, the models of each repeat, which no permutation changes.
    fits: dict[int, Fit] = field(default_factory=dict)
    #: The test trials' confounds, and their slopes in the present training set.
    confounding: tuple[Array, Array] | None = None

    @cached_property
    def products(self) -> Products:
        """What all training sets share."""
        return Products(self.X)

    def scores(self, repeats: list[Repeat]) -> Array:
        """Give (labellings, neighbourhoods, ...) means over folds and repeats."""
        scorer = self.engine.design.scorer
        total = sum(
            repeat.mean_score(scorer, self._predictions(number, repeat))
            for number, repeat in enumerate(repeats)
        )
        return np.divide(total, len(repeats))

    def _predictions(self, number: int, repeat: Repeat) -> Iterator[Prediction]:
        sums, keep = self.sums, self.sums is not None and self.engine.keep_trials
        for (train, test), held_out in zip(repeat, repeat.held_out):
            if not len(test.rows) and not keep:
                continue
            fit = self._fit(number, train, repeat.y)
            known = self._predict(fit, train).decision if repeat.relative else None
            if sums is not None and keep:
                own = self._predict(fit, Exemplars(held_out), known).decision[0]
                own = np.moveaxis(own, 1 + self.engine.generalize, 0)
                if sums.decisions is None:
                    shape = (self.X_test.shape[1], *own.shape[1:])
                    sums.decisions = np.zeros(shape, own.dtype)
                sums.decisions[held_out] += own
            if len(test.rows):
                if sums is not None:
                    sums.maps, sums.n_models = sums.maps + fit.maps(), sums.n_models + 1
                yield self._predict(fit, test, known)

    def _fit(self, number: int, train: Exemplars, Y: Array) -> Fit:
        engine, rows, removal = self.engine, train.rows, self.engine.design.removal
        if removal is not None and not engine.model.removes_confounds:
            weights, basis, test_basis = removal.weights(train.trials)
            spread = np.zeros((len(weights), len(basis)))
            spread[:, train.trials] = weights
            slopes = spread @ self.X
            everywhere = slopes if engine._known is None else spread @ engine._known
            self.confounding = test_basis, everywhere
        if number in self.fits:
            return self.fits[number]
        types = engine.neighbourhoods.column_types
        X, Y = train.of(self.X), Y.take(rows, axis=1)
        products = None
        if self.confounding is not None:
            X -= train.of(basis[None]) @ slopes
        elif (
            train.averaging is None
            and engine.model.takes_products
            and Products.repay(self.X, rows)
        ):
            products = self.products.of(rows)
        fit = engine.model.fit(X, self.piece.members, types, Y, rows, products)
        if engine.design.transfer:
            self.fits[number] = fit
        return fit

    def _predict(
        self, fit: Fit, test: Exemplars, known: Array | None = None
    ) -> Prediction:
        X = test.of(self.X_test)
        if self.confounding is not None:
            X -= test.of(self.confounding[0][None]) @ self.confounding[1]
        X = columns_of(X, self.piece.members)
        prediction = fit.predict(X, test.rows, self.engine.generalize)
        return prediction if known is None else prediction.relative_to(known)
