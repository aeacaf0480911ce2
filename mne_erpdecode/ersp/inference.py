"""From each channel's test to corrected p-values and a result."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..core.checks import Array, Seed, check_int, check_size, resolve_seed, warn
from ..core.types import Label
from ..exceptions import ValidityWarning
from ..stats.clusters import Grid
from ..stats.corrections import Corrector, SubjectCorrection
from .measure import divide
from .plan import Plan
from .result import ERSPStatistics

#: Points more than this many null SDs from zero can form a cluster.
Z_THRESHOLD = 1.96
#: The measures have no unit, and vary by this little only through rounding.
NEGLIGIBLE_SPREAD = 1e-6

#: A test may miss this share of the obvious points without a warning.
_MAX_MISSED = 0.15

_EMPTY = np.zeros(0)


class Outcome(NamedTuple):
    """One channel's test at the reported points, or all channels' stacked."""

    values: Array  #: the ERSP, or the ITC
    #: Each frequency's ERSP on noise, within the baseline and outside it. A test of
    #: phase puts the PPC here.
    offset: Array
    p: Array
    #: From the null's mean in its SDs, which tells apart points beyond all surrogates.
    distance: Array = _EMPTY
    strength: Array = _EMPTY  #: each point's |statistic|, cluster mass or TFCE
    maxima: Array = _EMPTY  #: the largest strength in each surrogate map
    is_obvious: Array = _EMPTY  #: in a shift test, the points that it should not miss


@dataclass
class Uncorrected:
    """A test of all channels, before the correction."""

    outcome: Outcome
    tested: Array  #: the (freqs, times) points that were tested
    smallest_p: float  #: the smallest p-value that the test can give
    #: What the data have too few of, if more surrogates would not lower that p-value.
    scarce: str | None = None
    settings: dict[str, object] = field(default_factory=dict)  #: for the result
    allows_clusters: bool = True  #: whether the test has valid surrogates of whole maps


def make_corrector(
    correction: SubjectCorrection,
    alpha: float,
    n_permutations: int,
    random_state: Seed,
    *,
    is_parametric: bool = False,
) -> Corrector:
    """Check a test's options. A parametric one needs surrogates only to correct."""
    seed = resolve_seed(random_state)
    corrector = Corrector(
        correction=correction, alpha=alpha, seed=seed, allow_korn=False
    )
    if corrector.permutes or not is_parametric:
        return replace(corrector, n_permutations=n_permutations)
    check_int("n_permutations", n_permutations, 0)
    return corrector


def check_surrogate_size(n_values: float, plan: Plan, corrector: Corrector) -> None:
    """Refuse too many surrogates, if each takes the room of ``n_values`` floats."""
    if corrector.permutes:  # every channel's maxima, as a list and stacked
        n_values += 2 * plan.info["nchan"]
    remedy = "Lower n_permutations, or raise decim."
    check_size(corrector.n_permutations * n_values, "The surrogates", remedy)


def strength_and_maxima(
    pieces: Iterable[Array], corrector: Corrector, threshold: float = Z_THRESHOLD
) -> tuple[Array, Array]:
    """Give the strength at each point of the first map, and every map's largest.

    ``pieces`` yields one channel's (maps, freqs, times) statistic, a few maps at a
    time, with 0 at points that are not tested.
    """
    grid, strength, maxima = None, _EMPTY, []
    for maps in pieces:
        if grid is None:
            grid = Grid(maps.shape[1:])
            strength = corrector.strengths(maps[:1], grid, threshold, tail=0)[0]
        maxima.append(corrector.maxima(maps, grid, threshold, tail=0))
    return strength.astype(float), np.concatenate(maxima, dtype=float)


def correct_channels(
    outcome: Outcome, tested: Array, corrector: Corrector, per_channel: bool
) -> Array:
    """Give the corrected p-values of all channels, with 1 at untested points."""
    p = np.where(tested, outcome.p, np.nan)
    strength, maxima = outcome.strength, outcome.maxima
    if per_channel:
        corrected = np.array(list(map(corrector.p_corrected, p, strength, maxima)))
    else:
        corrected = corrector.p_corrected(p, strength, maxima.max(axis=0))
    return np.nan_to_num(corrected, nan=1.0)


def conclude(
    test: Uncorrected,
    plan: Plan,
    corrector: Corrector,
    per_channel: bool,
    classes: list[Label] | None = None,
    common_baseline: bool = False,
) -> ERSPStatistics:
    """Correct the p-values of the tested points, and build the result."""
    outcome, tested, smallest_p = test.outcome, test.tested, test.smallest_p
    p, alpha = outcome.p, corrector.alpha
    p_corrected = correct_channels(outcome, tested, corrector, per_channel)
    mask = (p_corrected <= alpha) & tested

    def would_pass_with_smaller_p() -> bool:
        """Give the points beyond every surrogate the p-value of a Gaussian tail."""
        if corrector.permutes or not outcome.distance.size:
            return False
        if test.scarce:  # an effect widens its few surrogates, so distances say little
            n_tests = tested.sum() * (1 if per_channel else len(p))
            return corrector.correction is not None and smallest_p * n_tests > alpha
        gaussian = np.minimum(2 * ndtr(-outcome.distance), p)
        finer = outcome._replace(p=np.where(p <= smallest_p * (1 + 1e-9), gaussian, p))
        return correct_channels(finer, tested, corrector, per_channel).min() <= alpha

    if not mask.any() and (smallest_p > alpha or would_pass_with_smaller_p()):
        cause, remedy = f"{corrector.n_permutations} surrogates", "Raise n_permutations"
        if test.scarce:
            cause, remedy = f"so few {test.scarce}", f"Add {test.scarce}"
        if smallest_p <= alpha:
            if test.allows_clusters:
                remedy += ", use correction='cluster'"
            remedy += ", or test fewer channels, frequencies or times"
        warn(
            f"Nothing is significant, but {cause} give no p-value below "
            f"{smallest_p:.2g}, which is too large to survive "
            f"correction={corrector.correction!r} here. {remedy}.",
            ValidityWarning,
        )
    elif outcome.is_obvious.size:
        is_obvious = outcome.is_obvious & tested
        if (is_obvious & ~mask).sum() > _MAX_MISSED * is_obvious.sum():
            warn(
                "Some very large changes are not significant. The shift test has "
                "little power for a response that fills much of the epoch, above all "
                "with few trials. Use test='paired'.",
                ValidityWarning,
            )
    return ERSPStatistics(
        info=plan.info,
        ersp=plan.to_tfr(
            outcome.values,
            outcome.offset,
            difference=bool(classes),
            common_baseline=common_baseline,
        ),
        p_values=np.where(tested, p, 1.0),
        p_corrected=p_corrected,
        mask=mask,
        tested=tested,
        classes=classes or [],
        settings=plan.resolved | test.settings,
    )


def standardise(maps: Array, tested: Array) -> None:
    """Turn each point of (maps, freqs, times) in place into z-scores over the maps.

    The observed map counts like any other, which keeps the test exact.
    """
    maps -= maps.mean(axis=0, dtype=float).astype(maps.dtype)
    spread = np.sqrt(np.einsum("pft,pft->ft", maps, maps) / len(maps))
    maps /= np.where(tested & (spread > NEGLIGIBLE_SPREAD), spread, np.inf)


def two_sided_p(n_above: Array, n_below: Array, n: int) -> Array:
    """Give twice the smaller tail, as the null distribution of power is skewed."""
    return np.minimum(2 * (1 + np.minimum(n_above, n_below)) / (1 + n), 1)


def distance_in_sds(observed: Array, null: Array) -> Array:
    """Give the distance from the mean of ``null`` along axis 0, in its SDs."""
    return divide(np.abs(observed - null.mean(axis=0)), null.std(axis=0))
