"""Relating dissimilarities to models."""

from dataclasses import asdict, dataclass
from typing import Protocol

import mne
import numpy as np
from scipy.spatial.distance import squareform
from scipy.stats import binom

from ..core.checks import (
    Array,
    check_int,
    check_option,
    check_size,
    warn,
)
from ..core.parallel import progress
from ..core.types import Label
from ..exceptions import ValidityWarning
from ..results.maps import Axes
from ..stats.corrections import (
    Corrector,
    SubjectCorrection,
    warn_if_too_few_permutations,
)
from .comparison import RDMComparison
from .models import Models, read_models, upper_triangle
from .orders import ClassOrders, missing_sets
from .similarity import METHODS, Method, ModelFit, standardised


class Dissimilarities(Protocol):
    """What a comparison reads of an ``RDM``, whose module imports this one."""

    data: Array
    classes: list[Label]
    n_trials: list[int]
    times: Array
    info: mne.Info
    settings: dict[str, object]
    places: Axes
    _adjacent_pairs: Array | None

    def _channel_adjacency(self) -> Array | None: ...


@dataclass(frozen=True)
class CompareSettings:
    """The options of ``RDM.compare``."""

    method: Method
    partial: bool
    n_permutations: int
    correction: SubjectCorrection
    alpha: float
    random_state: int

    def __post_init__(self) -> None:
        check_option("method", self.method, METHODS)
        self.corrector()  # which checks its options
        if self.partial and self.method == "rho_a":
            raise ValueError("rho_a has no partial form. Use method='spearman'.")
        check_int("n_permutations", self.n_permutations, 0)

    def corrector(self) -> Corrector:
        """Give the correction for multiple comparisons."""
        return Corrector(correction=self.correction, alpha=self.alpha, allow_korn=False)


class _ObservedPairs:
    """The data in the pairs of classes that some models have values for."""

    def __init__(self, rdm: Dissimilarities, present: Array, method: Method) -> None:
        self.present, self._method = present, method
        self._has_pairs = present.any(axis=0)  # a class without any is left out
        self.n_trials = np.array(rdm.n_trials)[self._has_pairs]
        self.has_value = upper_triangle(self._without_empty_classes(present))
        self.data = self.vectors(rdm.data.reshape(-1, *present.shape))
        #: A model of the sets of classes, such as runs, that explain the missing pairs.
        self.sets: Array | None = None
        if not self.has_value.all():
            self.sets = missing_sets(squareform(self.has_value))

    def _without_empty_classes(self, matrices: Array) -> Array:
        keep = self._has_pairs
        return matrices if keep.all() else matrices[..., keep, :][..., keep]

    def vectors(self, matrices: Array) -> Array:
        matrices = self._without_empty_classes(matrices)
        return standardised(matrices, self._method, self.has_value)

    def orders(self, others: Array, n_permutations: int, seed: int) -> ClassOrders:
        """Give the permutations that change neither the other models nor the sets."""
        size, mask = len(self.n_trials), self.has_value
        fixed = [squareform(mask * (v - v[mask].min())).round(12) for v in others]
        if self.sets is not None:
            fixed.append(self.sets)
        matrices = np.reshape(fixed if n_permutations else [], (-1, size, size))
        return ClassOrders(matrices, n_permutations, seed, swap=self.sets is None)


def compare(
    rdm: Dissimilarities, models: Models, settings: CompareSettings
) -> dict[str, RDMComparison]:
    """Correlate each model with the dissimilarities, and test that."""
    matrices, names = read_models(models, rdm.classes), list(models)
    missing = np.isnan(matrices) | np.eye(len(rdm.classes), dtype=bool)
    warn_if_too_few_permutations(settings.n_permutations, settings.alpha)
    results, observed = {}, None
    for i, name in enumerate(names):
        others = [j for j in range(len(names)) if settings.partial and j != i]
        present = ~missing[[i, *others]].max(axis=0)
        if (n_pairs := present.sum() // 2) < len(others) + 3:
            raise ValueError(
                f"{n_pairs} dissimilarities are too few for the partial correlations "
                f"of {len(others) + 1} models. Leave a model out, or use partial=False."
            )
        if observed is None or not np.array_equal(observed.present, present):
            observed = _ObservedPairs(rdm, present, settings.method)
        vectors = observed.vectors(matrices[[i, *others]])
        fit = ModelFit(observed.data, vectors[0], vectors[1:], observed.has_value)
        if not fit.unique.any():
            raise ValueError(
                f"The model {name!r} is a combination of the others, so nothing is "
                "left of it once they are partialled out. Leave a model out, or use "
                "partial=False."
            )
        metric, n_permutations = rdm.settings["metric"], settings.n_permutations
        _warn_of_class_sizes(observed.n_trials, metric, fit, name, n_permutations > 0)
        orders = observed.orders(vectors[1:], n_permutations, settings.random_state)
        n_scores = len(names) * len(orders) * len(observed.data)
        remedy = "Compare fewer models at once, or lower n_permutations."
        check_size(n_scores, "The scores", remedy)
        statistics = _statistics(fit, orders, len(observed.data), name, settings.alpha)
        statistics = statistics.reshape(*statistics.shape[:2], *rdm.data.shape[:-2])
        if settings.method == "rho_a":  # a model with ties is shorter than 1
            statistics *= np.linalg.norm(vectors[0])
        p_uncorrected, p_values = _p_values(
            statistics, settings, rdm._channel_adjacency()
        )
        details = {
            "others": [names[j] for j in others],
            "n_missing": int(upper_triangle(~present).sum()),
            "within_sets": observed.sets is not None,
            "rdm": dict(rdm.settings),
        }
        results[name] = RDMComparison(
            info=rdm.info,
            name=name,
            model=matrices[i],
            classes=list(rdm.classes),
            times=rdm.times,
            places=rdm.places,
            _adjacent_pairs=rdm._adjacent_pairs,
            scores=statistics[0, 0],
            null_scores=statistics[0, 1:],
            p_values=p_values,
            p_uncorrected=p_uncorrected,
            settings=asdict(settings) | details,
        )
    return results


def _p_values(
    statistics: Array, settings: CompareSettings, links: Array | None
) -> tuple[Array, Array] | tuple[None, None]:
    """Give uncorrected and corrected p-values: the largest that any statistic gives."""
    if not settings.n_permutations:
        return None, None
    p_values = [
        settings.corrector().correct_scores(scores, links, two_sided=False)
        for scores in statistics
    ]
    uncorrected, corrected = np.max(np.array(p_values), axis=0)
    return uncorrected, corrected


def _statistics(
    fit: ModelFit, orders: ClassOrders, n_times: int, name: str, alpha: float
) -> Array:
    """Give (statistics, orders, windows), with the correlations and true order first.

    If the permutations change the other models slightly, a test of the correlations
    alone rejects a little too often. Their studentised form must then agree.
    """
    result = np.empty((1 if orders.is_exact else 2, len(orders), n_times))
    statistics_of = fit.correlations if orders.is_exact else fit.studentised
    n_done = n_unchanged = 0
    for batch in progress(orders, f"Permutations of {name}", total=orders.n_batches):
        models = fit.reordered(batch)
        result[:, n_done : n_done + len(batch)] = statistics_of(models)
        n_done += len(batch)
        n_unchanged += int(fit.is_unchanged(models).sum())
    if orders.is_complete:
        cannot_reach_alpha = n_unchanged > alpha * n_done
    else:
        cannot_reach_alpha = binom.sf(n_unchanged - 2, n_done - 1, alpha) < 0.01
    if cannot_reach_alpha:
        warn(
            f"The classes have too few orders that change the model {name!r}: no "
            f"p-value can be below {n_unchanged / n_done:.2g}. Use more classes, or "
            "test over subjects with group_statistics.",
            ValidityWarning,
        )
    return result


def _warn_of_class_sizes(
    n_trials: Array, metric: object, fit: ModelFit, name: str, is_tested: bool
) -> None:
    """Warn if the model singles out pairs by how noisy their class means are."""
    error = 1 / n_trials
    if error.max() < 1.5 * error.min():
        return
    noise = upper_triangle(error[:, None] + error)[fit.has_value]
    model = fit.unique[fit.has_value]
    if metric == "crossnobis":
        # The variance of a distance under the null grows with the square of that.
        is_doubtful = is_tested and model**2 @ noise**2 > 1.5 * np.mean(noise**2)
        cause = "vary more, which can make p-values too small"
    else:
        shift = noise - noise.mean()
        is_doubtful = abs(model @ shift) > 0.3 * np.linalg.norm(shift)
        cause = "are biased, unlike those of metric='crossnobis'"
    if is_doubtful:
        warn(
            f"The model {name!r} follows the sizes of the classes ({min(n_trials)} "
            f"to {max(n_trials)} trials). The dissimilarities of small classes "
            f"{cause}. Drop trials until all classes have equally many, as "
            "epochs.equalize_event_counts() does if the classes are the events.",
            ValidityWarning,
        )
