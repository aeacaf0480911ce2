"""From each channel's test to corrected p-values and a result."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..core.checks import (
    Array,
    check_fraction,
    check_int,
    check_option,
    check_size,
    warn,
)
from ..core.types import Label
from ..exceptions import ValidityWarning
from ..stats.clusters import Grid, p_from_maxima
from ..stats.corrections import P_VALUE_METHODS, correct_p_values
from .plan import Plan
from .result import ERSPStatistics
from .settings import BY_MAPS, Correction

#: Points more than this many null SDs from zero can form a cluster.
Z_THRESHOLD = 1.96

_NOTHING = np.zeros(0)


class Outcome(NamedTuple):
    """One channel's test at the reported points, or all channels' stacked."""

    ersp: Array
    offset: Array  #: each frequency's mean ERSP over the baseline
    p: Array
    #: In null SDs, to judge how far beyond all surrogates a point lies.
    distance: Array = _NOTHING
    strength: Array = _NOTHING  #: each point's |statistic|, cluster mass or TFCE
    maxima: Array = _NOTHING  #: the largest strength in each surrogate map


@dataclass(frozen=True)
class Inference:
    """How p-values are obtained and corrected."""

    n_permutations: int
    correction: Correction
    alpha: float
    per_channel: bool
    seed: int
    parametric: bool = False  #: whether the p-values of points need no surrogates

    def __post_init__(self) -> None:
        check_option("correction", self.correction, (*P_VALUE_METHODS, *BY_MAPS))
        check_fraction("alpha", self.alpha)
        fewest = int(self.by_maps or not self.parametric)
        check_int("n_permutations", self.n_permutations, fewest)

    @property
    def by_maps(self) -> bool:
        """Whether the correction needs whole surrogate maps."""
        return self.correction in BY_MAPS

    def check_size(self, n_values: float, plan: Plan) -> None:
        """Refuse too many surrogates, if each takes the room of ``n_values`` floats."""
        if self.by_maps:  # every channel's maxima, as a list and stacked
            n_values += 2 * plan.info["nchan"]
        remedy = "Lower n_permutations, or raise decim."
        check_size(self.n_permutations * n_values, "The surrogates", remedy)

    def strengths(
        self, stacks: Iterable[Array], threshold: float = Z_THRESHOLD
    ) -> tuple[Array, Array]:
        """Give the strength at each point of the first map, and every map's largest.

        ``stacks`` yields one channel's (maps, freqs, times) statistic in pieces, with
        0 at points that are not tested.
        """
        height = None if self.correction == "tfce" else threshold
        grid, strength, maxima = None, _NOTHING, []
        for maps in stacks:
            if grid is None:
                grid, strength = Grid(maps.shape[1:]), np.abs(maps[0]).astype(float)
                if self.correction != "max":
                    strength = grid.values(maps[:1], height, two_sided=True)[0]
            if self.correction == "max":
                maxima.append(np.maximum(maps.max((1, 2)), -maps.min((1, 2))))
            else:
                maxima.append(grid.maxima(maps, height, two_sided=True))
        return strength, np.concatenate(maxima, dtype=float)

    def _adjusted(self, p: Array, tested: Array) -> Array:
        values = np.where(tested, p, np.nan)
        adjusted = [
            correct_p_values(family, self.correction, alpha=self.alpha)
            for family in (values if self.per_channel else [values])
        ]
        return np.nan_to_num(np.reshape(adjusted, p.shape), nan=1.0)

    def corrected(self, outcome: Outcome, tested: Array) -> Array:
        """Give the corrected p-values of all channels."""
        if not self.by_maps:
            return self._adjusted(outcome.p, tested)
        maxima = outcome.maxima
        if not self.per_channel:
            maxima = np.broadcast_to(maxima.max(axis=0), maxima.shape)
        return np.array([p_from_maxima(*own) for own in zip(outcome.strength, maxima)])

    def _is_held_back(self, outcome: Outcome, tested: Array, floor: float) -> bool:
        """Tell whether the smallest possible p-value is why nothing is significant."""
        if floor > self.alpha:
            return True
        if self.by_maps or not outcome.distance.size:
            return False
        # Would the points beyond every surrogate survive with a Gaussian tail's p?
        p = outcome.p
        at_floor = p <= floor * (1 + 1e-9)
        finer = np.where(at_floor, np.minimum(2 * ndtr(-outcome.distance), p), p)
        return bool(self._adjusted(finer, tested).min() <= self.alpha)

    def conclude(
        self,
        plan: Plan,
        outcome: Outcome,
        tested: Array,
        floor: float,
        *,
        classes: list[Label] | None = None,
        scarce: str | None = None,
    ) -> ERSPStatistics:
        """Correct the p-values of the tested points, and build the result.

        ``floor`` is the smallest p-value that the test can give. ``scarce`` names what
        the data have too few of, if more surrogates would not lower it.
        """
        p_corrected = self.corrected(outcome, tested)
        mask = (p_corrected <= self.alpha) & tested
        if not mask.any() and self._is_held_back(outcome, tested, floor):
            cause = (
                f"so few {scarce}" if scarce else f"{self.n_permutations} surrogates"
            )
            remedy = f"Add {scarce}" if scarce else "Raise n_permutations"
            warn(
                f"Nothing is significant, but {cause} give no p-value below "
                f"{floor:.2g}, which is too large to survive "
                f"correction={self.correction!r} here. {remedy}, or test fewer "
                "channels, frequencies or times.",
                ValidityWarning,
            )
        return ERSPStatistics(
            info=plan.info,
            ersp=plan.to_tfr(outcome.ersp, outcome.offset, difference=bool(classes)),
            p_values=np.where(tested, outcome.p, 1.0),
            p_corrected=p_corrected,
            mask=mask,
            tested=tested,
            classes=classes or [],
            settings=dict(plan.resolved),
        )


def standardise(maps: Array, tested: Array, centre: bool) -> None:
    """Scale each point of (maps, freqs, times) in place by its SD over the maps.

    The true map counts like any other, so a test of the outcome stays exact.
    """
    if centre:
        maps -= maps.mean(axis=0, dtype=float).astype(maps.dtype)
    spread = np.sqrt(np.einsum("pft,pft->ft", maps, maps) / len(maps))
    # The measures have no unit, and vary by this little only through rounding.
    maps /= np.where(tested & (spread > 1e-6), spread, np.inf)


def two_tails(n_above: Array, n_below: Array, n: int) -> Array:
    """Double the smaller tail, since the null of power is skewed."""
    return np.minimum(2 * (1 + np.minimum(n_above, n_below)) / (1 + n), 1)


def distance_from(observed: Array, null: Array) -> Array:
    """Give the distance from the mean of ``null`` along axis 0, in its SDs."""
    spread = null.std(axis=0)
    return np.abs(observed - null.mean(axis=0)) / np.where(spread > 0, spread, np.inf)
