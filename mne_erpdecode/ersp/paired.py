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


def _changes_from_baseline(power: Array, layout: Layout) -> tuple[Array, Array]:
    """Give the cube root of normalised power less each trial's baseline mean.

    Power is exponentially distributed, and its cube root nearly normal. Also gives
    the (freqs, 1) mean of the roots in the baseline.
    """
    roots = np.cbrt(power)
    # Dividing by a trial's own baseline would bias the change upward, so the whole
    # epoch serves for single_trial="baseline" too.
    if layout.measure.single_trial is not None:
        roots *= divide(np.ones(()), np.cbrt(power.mean(axis=-1, keepdims=True)))
    baseline_mean = masked_mean(roots, layout.baseline)
    changes = roots[..., layout.output]
    changes -= baseline_mean
    return changes, baseline_mean.mean(axis=1)


def _t_from_sums(sums: Array, n: int) -> Array:
    """Give Student's t from the sum of ``n`` values whose squares sum to 1."""
    least = 16 * n * np.finfo(sums.dtype).eps
    return sums * np.sqrt((n - 1) / np.maximum(n - sums**2, least))


def _flipped_t_maps(changes: Array, weights: Array, signs: Array) -> Iterator[Array]:
    """Yield the t maps of the trials with each row of ``signs``, in pieces."""
    n_freqs, n, n_times = changes.shape
    table = (changes * weights[:, None]).transpose(1, 0, 2).astype(np.float32, "C")
    for chunk in chunks(len(signs), 2**21 / max(weights.size, n)):
        sums = signs[chunk].astype(np.float32) @ table.reshape(n, -1)
        yield _t_from_sums(sums, n).reshape(-1, n_freqs, n_times)


def _draw_signs(corrector: Corrector, n_trials: int) -> tuple[Array, Array]:
    """Give the distinct patterns of signs, and which of them each surrogate has.

    Equal and opposite patterns share one map, so that they tie exactly. The observed
    pattern comes first.
    """
    rng = np.random.default_rng(corrector.seed)
    shape = 1 + corrector.n_permutations, n_trials
    flips = rng.integers(2, size=shape, dtype=np.int8)
    flips[0] = 0
    packed = np.packbits(flips ^ flips[:, :1], axis=1)
    packed, patterns = np.unique(packed, axis=0, return_inverse=True)
    flips = np.unpackbits(packed, axis=1, count=n_trials).view(np.int8)
    return 1 - 2 * flips, patterns.ravel()[1:]


class _PairedTest:
    """Tests a batch of channels. All channels get the same sign flips."""

    def __init__(self, corrector: Corrector, n_trials: int) -> None:
        self.corrector = corrector
        if corrector.permutes:
            self.signs, self.patterns = _draw_signs(corrector, n_trials)

    def __call__(self, layout: Layout, parts: list[Array]) -> list[Outcome]:
        return [self._test_channel(power, layout) for power in layout.power(parts)]

    def _test_channel(self, power: Array, layout: Layout) -> Outcome:
        n = power.shape[1]
        changes, size = _changes_from_baseline(power, layout)
        norm = np.sqrt(np.einsum("fkt,fkt->ft", changes, changes))
        # Constant power, or a baseline's only sample, changes by rounding alone.
        varies = norm > 1e-10 * size * np.sqrt(n)
        weights = divide(varies & layout.tested, norm)
        t = _t_from_sums(changes.sum(axis=1) * weights, n)
        ersp = layout.ersp(layout.measure.normalise(power, layout.baseline))
        outcome = Outcome(*ersp, 2 * stdtr(n - 1, -np.abs(t)))
        if not self.corrector.permutes:
            return outcome
        maps = _flipped_t_maps(changes, weights, self.signs)
        threshold = stdtrit(n - 1, 0.975)
        strength, maxima = strength_and_maxima(maps, self.corrector, threshold)
        return outcome._replace(strength=strength, maxima=maxima[self.patterns])


def paired_test(plan: Plan, corrector: Corrector, n_jobs: int | None) -> Uncorrected:
    """Run the t-test. A correction that permutes flips the signs of whole trials."""
    n, layout = plan.n_trials, plan.layout
    check_surrogate_size(n / 2 + 4, plan, corrector)
    outcome = Outcome(*plan.run(_PairedTest(corrector, n), n_jobs))
    if not corrector.permutes:
        return Uncorrected(outcome, layout.tested, 0.0, settings={"n_permutations": 0})
    smallest_p = 1 / (1 + corrector.n_permutations)
    if 2.0 ** (1 - n) > smallest_p:
        return Uncorrected(outcome, layout.tested, 2.0 ** (1 - n), scarce="trials")
    return Uncorrected(outcome, layout.tested, smallest_p)
