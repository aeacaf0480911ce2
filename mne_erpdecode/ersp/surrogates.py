"""The paper's two surrogate tests.

All channels and frequencies share the random draws, so a result does not depend on
how the work is split.
"""

from functools import partial

import numpy as np

from ..core.checks import Array
from ..core.parallel import chunks
from ..stats.corrections import Corrector
from .inference import (
    Outcome,
    Uncorrected,
    check_surrogate_size,
    distance_from,
    two_tails,
)
from .measure import single_precision
from .plan import Layout, Plan


class _Test:
    """Gives p-values and distances for a channel's (freqs, trials, times) power."""

    #: The smallest p-value is this over (1 + surrogates).
    tails = 2

    def __init__(self, layout: Layout, n_trials: int, n: int, seed: int) -> None:
        self.layout, self.n_trials, self.n, self.seed = layout, n_trials, n, seed
        self._drawn: dict[int, Array] = {}

    def draws(self, size: int) -> Array:
        """Give the (surrogates, trials) random choices for this many time points."""
        if size not in self._drawn:
            if len(self._drawn) * self.n * self.n_trials > 2**24:
                self._drawn.clear()
            rng = np.random.default_rng([self.seed, size])
            self._drawn[size] = self._draw(size, rng)
        return self._drawn[size]

    def _draw(self, size: int, rng: np.random.Generator) -> Array:
        raise NotImplementedError

    def __call__(self, trials: Array) -> tuple[Array, Array]:
        raise NotImplementedError


class _BaselineTest(_Test):
    """Permute the baseline values across time and trials."""

    def _draw(self, size: int, rng: np.random.Generator) -> Array:
        # Each permutation deals the values into one surrogate per baseline time.
        pool = np.arange(self.n_trials * size, dtype=np.int32)
        deals = [rng.permutation(pool) for _ in range(-(-self.n // size))]
        return np.reshape(deals, (-1, self.n_trials))[: self.n]

    def __call__(self, trials: Array) -> tuple[Array, Array]:
        """Test all frequencies that share their baseline samples at once."""
        measure = self.layout.measure
        observed = measure.combine(trials)[:, 0]
        p, distance = np.empty_like(observed), np.empty_like(observed)
        masks, kind = np.unique(self.layout.baseline, axis=0, return_inverse=True)
        for i, mask in enumerate(masks):
            rows, used = np.flatnonzero(kind == i), np.flatnonzero(mask)
            pool = trials[rows, :, used[0] : used[-1] + 1].reshape(len(rows), -1)
            nulls = measure.combine_rows(pool.T.copy(), self.draws(len(used)))
            distance[rows] = distance_from(observed[rows].T, nulls).T
            for f, null in zip(rows, np.sort(nulls.T, axis=1)):
                slack = 1e-12 * np.abs(observed[f])
                n_above = self.n - np.searchsorted(null, observed[f] - slack, "left")
                n_below = np.searchsorted(null, observed[f] + slack, "right")
                p[f] = two_tails(n_above, n_below, self.n)
        return p, distance


class _PolarityTest(_Test):
    """Invert the sign of random baseline-corrected trials."""

    tails = 1

    def _draw(self, size: int, rng: np.random.Generator) -> Array:
        return rng.integers(2, size=(self.n, self.n_trials), dtype=np.int32)

    def __call__(self, trials: Array) -> tuple[Array, Array]:
        p, distance = np.ones_like(trials[:, 0]), np.zeros_like(trials[:, 0])
        for f, clean in enumerate(self.layout.clean):
            baseline = self.layout.baseline[f, clean]
            p[f, clean], distance[f, clean] = self._one(trials[f][:, clean], baseline)
        return p, distance

    def _one(self, trials: Array, baseline: Array) -> tuple[Array, Array]:
        measure, (n, size) = self.layout.measure, trials.shape
        change = single_precision(trials - measure.combine(trials)[0, baseline].mean())
        observed, n_beyond = measure.combine(change)[0], np.zeros(size)
        for part in chunks(self.n, 2**21 / max(n, size)):
            flips = self.draws(0)[part]
            if measure.average == "mean":
                null = (1 - 2 * flips).astype(np.float32) / n @ change
            else:
                both = np.vstack([change, -change])
                null = measure.combine_rows(both, np.arange(n) + n * flips)
            n_beyond += (np.abs(null) >= np.abs(observed) * (1 - 1e-5)).sum(axis=0)
            if part.start == 0:
                distance = distance_from(observed, null)
        return (1 + n_beyond) / (1 + self.n), distance


PAPER_TESTS: dict[str, type[_Test]] = {
    "baseline": _BaselineTest,
    "polarity": _PolarityTest,
}


def _channels(
    name: str, corrector: Corrector, layout: Layout, parts: list[Array]
) -> list[Outcome]:
    n_trials, n = len(parts[0]), corrector.n_permutations
    test = PAPER_TESTS[name](layout, n_trials, n, corrector.seed)
    return [
        Outcome(*layout.ersp(trials), *(x[:, layout.output] for x in test(trials)))
        for trials in layout.trials(parts)
    ]


def paper_test(
    name: str, plan: Plan, corrector: Corrector, n_jobs: int | None
) -> Uncorrected:
    """Run one of the two."""
    check_surrogate_size(2 * plan.n_trials + 4 * len(plan.freqs), plan, corrector)
    outcome = Outcome(*plan.run(partial(_channels, name, corrector), n_jobs))
    floor = PAPER_TESTS[name].tails / (1 + corrector.n_permutations)
    return Uncorrected(outcome, plan.layout.tested, floor)
