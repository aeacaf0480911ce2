"""The t-test over trials of each point against the same trial's baseline."""

from collections.abc import Iterator

import numpy as np
from scipy.special import stdtr, stdtrit

from ..core.checks import Array
from ..core.parallel import chunks
from ..stats.corrections import Corrector
from .inference import Outcome, Uncorrected, check_surrogate_size, strength_and_maxima
from .measure import divide, masked_mean
from .plan import Layout, Plan


def _changes(power: Array, layout: Layout) -> tuple[Array, Array]:
    """Give the cube root of normalised power less each trial's baseline mean.

    Power is exponentially distributed, and its cube root nearly normal. Also gives
    the (freqs, 1) size of the roots.
    """
    roots = np.cbrt(power)
    # Dividing by a trial's own baseline would bias the change upward, so the whole
    # epoch serves for single_trial="baseline" too.
    if layout.measure.single_trial is not None:
        roots *= divide(np.ones(()), np.cbrt(power.mean(axis=-1, keepdims=True)))
    level = masked_mean(roots, layout.baseline)
    changes = roots[..., layout.output]
    changes -= level
    return changes, level.mean(axis=1)


def _t(sums: Array, n: int) -> Array:
    """Give Student's t from the sum of ``n`` values whose squares sum to 1."""
    least = 16 * n * np.finfo(sums.dtype).eps
    return sums * np.sqrt((n - 1) / np.maximum(n - sums**2, least))


def _flipped(changes: Array, weights: Array, signs: Array) -> Iterator[Array]:
    """Yield the t maps of the trials with each row of ``signs``, in pieces."""
    n_freqs, n, n_times = changes.shape
    table = (changes * weights[:, None]).transpose(1, 0, 2).astype(np.float32, "C")
    for part in chunks(len(signs), 2**21 / max(weights.size, n)):
        sums = signs[part].astype(np.float32) @ table.reshape(n, -1)
        yield _t(sums, n).reshape(-1, n_freqs, n_times)


class _Paired:
    def __init__(self, corrector: Corrector, n_trials: int) -> None:
        self.corrector = corrector
        if corrector.permutes:
            rng = np.random.default_rng(corrector.seed)
            shape = 1 + corrector.n_permutations, n_trials
            flips = rng.integers(2, size=shape, dtype=np.int8)
            flips[0] = 0
            # Equal and opposite patterns share one map, so that they tie exactly. The
            # true pattern sorts first.
            packed = np.packbits(flips ^ flips[:, :1], axis=1)
            packed, self.pattern = np.unique(packed, axis=0, return_inverse=True)
            flips = np.unpackbits(packed, axis=1, count=n_trials).view(np.int8)
            self.signs = 1 - 2 * flips

    def __call__(self, layout: Layout, parts: list[Array]) -> list[Outcome]:
        return [self._channel(power, layout) for power in layout.power(parts)]

    def _channel(self, power: Array, layout: Layout) -> Outcome:
        n = power.shape[1]
        changes, size = _changes(power, layout)
        norm = np.sqrt(np.einsum("fkt,fkt->ft", changes, changes))
        # Constant power, or a baseline's only sample, changes by rounding alone.
        varies = norm > 1e-10 * size * np.sqrt(n)
        weights = divide(varies & layout.tested, norm)
        t = _t(changes.sum(axis=1) * weights, n)
        ersp = layout.ersp(layout.measure.normalise(power, layout.baseline))
        outcome = Outcome(*ersp, 2 * stdtr(n - 1, -np.abs(t)))
        if not self.corrector.permutes:
            return outcome
        strength, maxima = strength_and_maxima(
            _flipped(changes, weights, self.signs),
            self.corrector,
            stdtrit(n - 1, 0.975),
        )
        maxima = maxima[self.pattern.ravel()[1:]]
        return outcome._replace(strength=strength, maxima=maxima)


def paired_test(plan: Plan, corrector: Corrector, n_jobs: int | None) -> Uncorrected:
    """Run the t-test, flipping whole trials' signs for a correction by maps."""
    n, floor, scarce = plan.n_trials, 0.0, None
    check_surrogate_size(n / 2 + 4, plan, corrector)
    if corrector.permutes:
        floor = 1 / (1 + corrector.n_permutations)
        if 2.0 ** (1 - n) > floor:
            floor, scarce = 2.0 ** (1 - n), "trials"
    outcome = Outcome(*plan.run(_Paired(corrector, n), n_jobs))
    settings: dict[str, object] = {} if corrector.permutes else {"n_permutations": 0}
    return Uncorrected(outcome, plan.layout.tested, floor, scarce, settings)
