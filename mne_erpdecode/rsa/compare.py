"""Relating dissimilarities to models."""

from dataclasses import asdict, dataclass
from typing import Protocol

import mne
import numpy as np
from scipy.spatial.distance import squareform
from scipy.stats import binom

from ..core.checks import (
    Array,
    check_fraction,
    check_int,
    check_option,
    check_size,
    warn,
)
from ..core.parallel import progress
from ..core.types import Label
from ..exceptions import ValidityWarning
from ..results.labelled import Axes
from ..stats.single_subject import CORRECTIONS, Correction, permutation_p_values
from .comparison import RDMComparison
from .models import Models, cells, read_models
from .orders import ClassOrders, as_categories
from .similarity import METHODS, Method, ModelFit, standardised


class Dissimilarities(Protocol):
    """What a comparison reads of an ``RDM``."""

    data: Array
    classes: list[Label]
    n_trials: list[int]
    times: Array
    info: mne.Info
    settings: dict[str, object]
    places: Axes
    _pairs: Array | None

    def _links(self) -> Array | None: ...


@dataclass(frozen=True)
class CompareSettings:
    """The options of ``RDM.compare``."""

    method: Method
    partial: bool
    n_permutations: int
    correction: Correction
    alpha: float
    random_state: int

    def __post_init__(self) -> None:
        check_option("method", self.method, METHODS)
        check_option("correction", self.correction, CORRECTIONS)
        if self.partial and self.method == "rho_a":
            raise ValueError("rho_a has no partial form. Use method='spearman'.")
        check_fraction("alpha", self.alpha)
        check_int("n_permutations", self.n_permutations, 0)


class _Observed:
    """The data in the pairs of classes that some models have values for."""

    def __init__(self, rdm: Dissimilarities, present: Array, method: Method) -> None:
        self.present, self._method = present, method
        self._classes = present.any(axis=0)  # one without any pair takes no part
        self.n_trials = np.array(rdm.n_trials)[self._classes]
        self.kept = cells(self._of_classes(present))
        self.data = self.vectors(rdm.data.reshape(-1, *present.shape))
        #: The sets of classes, as a model, whose pairs are missing as wholes.
        self.sets = None if self.kept.all() else as_categories(squareform(self.kept))

    def _of_classes(self, matrices: Array) -> Array:
        own = self._classes
        return matrices if own.all() else matrices[..., own, :][..., own]

    def vectors(self, matrices: Array) -> Array:
        return standardised(self._of_classes(matrices), self._method, self.kept)

    def orders(self, others: Array, s: CompareSettings) -> ClassOrders:
        """Give orders that keep the other models, and the sets, as they are."""
        size, kept = len(self.n_trials), self.kept
        alike = [squareform(kept * (v - v[kept].min())).round(12) for v in others]
        if self.sets is not None:
            alike.append(self.sets)
        matrices = np.reshape(alike if s.n_permutations else [], (-1, size, size))
        swap = self.sets is None
        return ClassOrders(matrices, s.n_permutations, s.random_state, swap)


def compare(
    rdm: Dissimilarities, models: Models, s: CompareSettings
) -> dict[str, RDMComparison]:
    """Correlate each model with the dissimilarities, and test that."""
    matrices, names = read_models(models, rdm.classes), list(models)
    missing = np.isnan(matrices) | np.eye(len(rdm.classes), dtype=bool)
    results, observed = {}, None
    for i, name in enumerate(names):
        others = [j for j in range(len(names)) if s.partial and j != i]
        present = ~missing[[i, *others]].max(axis=0)
        if (n_pairs := present.sum() // 2) < len(others) + 3:
            raise ValueError(
                f"{n_pairs} dissimilarities are too few for the partial correlations "
                f"of {len(others) + 1} models. Leave a model out, or use partial=False."
            )
        if observed is None or not np.array_equal(observed.present, present):
            observed = _Observed(rdm, present, s.method)
        vectors = observed.vectors(matrices[[i, *others]])
        fit = ModelFit(observed.data, vectors[0], vectors[1:], observed.kept)
        if not fit.own.any():
            raise ValueError(
                f"The model {name!r} is a combination of the others, so nothing is "
                "left of it once they are partialled out. Leave a model out, or use "
                "partial=False."
            )
        metric, tested = rdm.settings["metric"], s.n_permutations > 0
        _warn_of_class_sizes(observed.n_trials, metric, fit, name, tested)
        orders = observed.orders(vectors[1:], s)
        n_scores = len(names) * len(orders) * len(observed.data)
        check_size(n_scores, "The scores", "Lower n_permutations.")
        statistics = _statistics(fit, orders, len(observed.data), name, s.alpha)
        statistics = statistics.reshape(*statistics.shape[:2], *rdm.data.shape[:-2])
        if s.method == "rho_a":  # a model with ties is shorter than 1
            statistics *= np.linalg.norm(vectors[0])
        p_uncorrected, p_values = _p_values(statistics, s, rdm._links())
        settings = {
            "others": [names[j] for j in others],
            "n_missing": int(cells(~present).sum()),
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
            _pairs=rdm._pairs,
            scores=statistics[0, 0],
            null_scores=statistics[0, 1:],
            p_values=p_values,
            p_uncorrected=p_uncorrected,
            settings=asdict(s) | settings,
        )
    return results


def _p_values(
    statistics: Array, s: CompareSettings, links: Array | None
) -> tuple[Array, Array] | tuple[None, None]:
    """Give uncorrected and corrected p-values: the largest that any statistic gives."""
    if not s.n_permutations:
        return None, None
    each = [
        permutation_p_values(own, s.correction, s.alpha, links) for own in statistics
    ]
    uncorrected, corrected = np.max(np.array(each), axis=0)
    return uncorrected, corrected


def _statistics(
    fit: ModelFit, orders: ClassOrders, n_times: int, name: str, alpha: float
) -> Array:
    """Give (statistics, orders, windows), with the correlations and true order first.

    Where the orders only nearly keep the other models, correlations alone reject a
    little too often. Their studentised form must then agree.
    """
    result = np.empty((1 if orders.exact else 2, len(orders), n_times))
    done = n_same = 0
    for batch in progress(orders, f"Permutations of {name}", total=orders.n_batches):
        models = fit.reordered(batch)
        own = fit.correlations(models) if orders.exact else fit.studentised(models)
        result[:, done : done + len(batch)] = own
        done += len(batch)
        n_same += int(fit.unchanged(models).sum())
    if orders.complete:
        powerless = n_same > alpha * done
    else:
        powerless = binom.sf(n_same - 2, done - 1, alpha) < 0.01
    if powerless:
        warn(
            f"The classes have too few orders that change the model {name!r}: no "
            f"p-value can be below {n_same / done:.2g}. Use more classes, or test over "
            "subjects with group_statistics.",
            ValidityWarning,
        )
    return result


def _warn_of_class_sizes(
    n_trials: Array, metric: object, fit: ModelFit, name: str, tested: bool
) -> None:
    """Warn if the model singles out pairs by how noisy their class means are."""
    error = 1 / n_trials
    if error.max() < 1.5 * error.min():
        return
    noise, model = cells(error[:, None] + error)[fit.kept], fit.own[fit.kept]
    if metric == "crossnobis":
        # The variance of a distance under the null grows with the square of that.
        doubtful = tested and model**2 @ noise**2 > 1.5 * np.mean(noise**2)
        cause = "vary more, which can make p-values too small"
    else:
        shift = noise - noise.mean()
        doubtful = abs(model @ shift) > 0.3 * np.linalg.norm(shift)
        cause = "are biased, unlike those of metric='crossnobis'"
    if doubtful:
        warn(
            f"The model {name!r} follows the sizes of the classes ({min(n_trials)} "
            f"to {max(n_trials)} trials). The dissimilarities of small classes "
            f"{cause}. Even out the classes with epochs.equalize_event_counts.",
            ValidityWarning,
        )
