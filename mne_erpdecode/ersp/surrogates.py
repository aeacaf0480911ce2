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
    distance_in_sds,
    two_sided_p,
)
from .measure import single_precision
from .plan import Layout, Plan


class _SurrogateTest:
    """Gives p-values and distances for a channel's (freqs, trials, times) power."""

    #: The smallest p-value is this over (1 + surrogates).
    n_tails = 2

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


class _BaselineTest(_SurrogateTest):
    """Permute the baseline values across time and trials."""

    def _draw(self, size: int, rng: np.random.Generator) -> Array:
        # Each permutation of the values yields one surrogate per baseline time.
        pool = np.arange(self.n_trials * size, dtype=np.int32)
        permuted = [rng.permutation(pool) for _ in range(-(-self.n // size))]
        return np.reshape(permuted, (-1, self.n_trials))[: self.n]

    def __call__(self, trials: Array) -> tuple[Array, Array]:
        """Test all frequencies that share their baseline samples at once."""
        measure = self.layout.measure
        observed = measure.combine(trials)[:, 0]
        p, distance = np.empty_like(observed), np.empty_like(observed)
        masks, mask_index = np.unique(self.layout.baseline, axis=0, return_inverse=True)
        for i, mask in enumerate(masks):
            rows, used = np.flatnonzero(mask_index == i), np.flatnonzero(mask)
            pool = trials[rows, :, used[0] : used[-1] + 1].reshape(len(rows), -1)
            nulls = measure.combine_rows(pool.T.copy(), self.draws(len(used)))
            distance[rows] = distance_in_sds(observed[rows].T, nulls).T
            for f, null in zip(rows, np.sort(nulls.T, axis=1)):
                slack = 1e-12 * np.abs(observed[f])
                n_above = self.n - np.searchsorted(null, observed[f] - slack, "left")
                n_below = np.searchsorted(null, observed[f] + slack, "right")
                p[f] = two_sided_p(n_above, n_below, self.n)
        return p, distance


class _PolarityTest(_SurrogateTest):
    """Invert the sign of random baseline-corrected trials."""

    n_tails = 1

    def _draw(self, size: int, rng: np.random.Generator) -> Array:
        return rng.integers(2, size=(self.n, self.n_trials), dtype=np.int32)

    def __call__(self, trials: Array) -> tuple[Array, Array]:
        p, distance = np.ones_like(trials[:, 0]), np.zeros_like(trials[:, 0])
        for f, is_interior in enumerate(self.layout.is_interior):
            baseline = self.layout.baseline[f, is_interior]
            power = trials[f][:, is_interior]
            p[f, is_interior], distance[f, is_interior] = self._test_frequency(
                power, baseline
            )
        return p, distance

    def _test_frequency(self, trials: Array, baseline: Array) -> tuple[Array, Array]:
        measure, (n, size) = self.layout.measure, trials.shape
        change = single_precision(trials - measure.combine(trials)[0, baseline].mean())
        observed, n_beyond = measure.combine(change)[0], np.zeros(size)
        for chunk in chunks(self.n, 2**21 / max(n, size)):
            flips = self.draws(0)[chunk]
            if measure.average == "mean":
                null = (1 - 2 * flips).astype(np.float32) / n @ change
            else:
                signed = np.vstack([change, -change])
                null = measure.combine_rows(signed, np.arange(n) + n * flips)
            n_beyond += (np.abs(null) >= np.abs(observed) * (1 - 1e-5)).sum(axis=0)
            if chunk.start == 0:
                distance = distance_in_sds(observed, null)
        return (1 + n_beyond) / (1 + self.n), distance


PAPER_TESTS: dict[str, type[_SurrogateTest]] = {
    "baseline": _BaselineTest,
    "polarity": _PolarityTest,
}


def _test_channels(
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
    """Run the test of that name in every channel."""
    check_surrogate_size(2 * plan.n_trials + 4 * len(plan.freqs), plan, corrector)
    outcome = Outcome(*plan.run(partial(_test_channels, name, corrector), n_jobs))
    smallest_p = PAPER_TESTS[name].n_tails / (1 + corrector.n_permutations)
    return Uncorrected(outcome, plan.layout.tested, smallest_p, allows_clusters=False)
