"""The arguments that say how trials are split and how labels are permuted."""

from dataclasses import dataclass

import numpy as np

from ..core.arguments import ArgumentGroup
from ..core.checks import (
    Seed,
    check_int,
    check_size,
    resolve_seed,
    warn,
)
from ..core.problem import Problem
from ..core.types import CV, ExchangeName, Scoring
from ..exceptions import ValidityWarning
from ..stats.corrections import (
    Corrector,
    SubjectCorrection,
    correct_p_values,
    warn_if_too_few_permutations,
)
from .averaging import AverageSize
from .design import Design
from .leaks import warn_of_drift, warn_of_uneven_runs
from .permutations import Permutations


@dataclass(frozen=True, kw_only=True)
class Resampling(ArgumentGroup):
    """How a decoder is cross-validated and tested."""

    cv: CV = 5
    scoring: Scoring | None = None
    n_repeats: int = 1
    balance: bool = False
    stratify: bool = True
    n_average: AverageSize = 1

    n_permutations: int = 0
    exchange: ExchangeName = "free"
    correction: SubjectCorrection = None
    alpha: float = 0.05

    random_state: Seed = None
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        self.corrector()  # which checks its options
        check_int("n_permutations", self.n_permutations, 0)
        check_size(8 * self.n_permutations, "The permutations", "Lower n_permutations.")

    def corrector(self) -> Corrector:
        """Give the correction for multiple comparisons."""
        return Corrector(correction=self.correction, alpha=self.alpha, allow_korn=False)

    def plan(
        self, problem: Problem, ignores_class_priors: bool = False
    ) -> Permutations:
        """Give a problem's design with its permutations, and name unused arguments."""
        design = Design(
            problem.labels,
            test_labels=problem.test_labels,
            cv=self.cv,
            seed=resolve_seed(self.random_state),
            scoring=self.scoring,
            n_repeats=self.n_repeats,
            balance=self.balance,
            stratify=self.stratify,
            n_average=self.n_average,
            exchange=self.exchange,
            ignores_class_priors=ignores_class_priors,
        )
        unused = self.call.warn_unused
        if design.has_test_set:
            unused("when other trials are tested", "cv")
        if not design.n_classes:
            unused("in a regression", "stratify", "balance")
        elif design.exchange.blocks:
            unused("if each group holds one class", "stratify")
        if self.n_repeats > 1 and not design.repeats_differ:
            unused("where nothing is drawn at random", "n_repeats")
        if not self.n_permutations:
            unused("without n_permutations", "exchange", "correction", "alpha")
            if not design.has_test_set:  # permutations have a warning of their own
                warn_of_drift(problem.trials.data, design.exchange, design.folds)
                warn_of_uneven_runs(design.exchange)
        warn_if_too_few_permutations(self.n_permutations, self.alpha)
        return Permutations.of(design, self.n_permutations, self.alpha)

    def warn_if_too_strict(self, permutations: Permutations, n_tests: int) -> None:
        """Warn if it is the correction that keeps every p-value from reaching alpha."""
        smallest, correction = permutations.smallest_p, self.correction
        if smallest > self.alpha or self.corrector().permutes:
            return
        best = np.full(min(n_tests, 10**6), smallest)
        if correct_p_values(best, correction, alpha=self.alpha).min() > self.alpha:
            warn(
                f"No p-value can be below {smallest:.2g} here, so with correction="
                f"{correction!r} none of the {n_tests} scores can reach alpha="
                f"{self.alpha:g}. Use correction='max' or 'cluster', or raise "
                "n_permutations.",
                ValidityWarning,
            )
