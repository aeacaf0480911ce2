"""The classifier of single-trial topographies."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import ClassVar, Literal, Self, TypeAlias

import mne
import numpy as np
import pandas as pd
from scipy.special import softmax

from ..core.checks import (
    Array,
    Seed,
    check_fraction,
    check_int,
    check_option,
    check_positive,
    resolve_seed,
    warn,
    warn_unused,
)
from ..core.docs import fill_doc
from ..core.estimator import TrialClassifier
from ..core.maps import TOPOGRAPHY
from ..core.parallel import one_blas_thread
from ..core.trials import Trials
from ..core.types import Label, PerEpoch, TrialData
from ..exceptions import ValidityWarning
from ..resampling.folds import inner_folds
from ..results.codec import storable
from ..viz.canvas import Canvas, Panels
from ..viz.topomap_style import TopomapStyle
from . import evidence
from .evidence import Latencies
from .figures import plot_templates
from .search import Model, Trainer, Training

NMaps: TypeAlias = int | Sequence[int] | Literal["auto"]
FittedOn: TypeAlias = Literal["single_trial", "average"]

_AUTO_MAPS = range(3, 12)

OPTIONS = """
n_maps : int | tuple | range | list | str
    Template maps per class. An int, or a tuple with one per class, fixes them. A
    range or list is searched by inner cross-validation: all pairs for two classes,
    one common number for more. ``"auto"`` is ``range(3, 12)``.
latencies : str
    ``"bayes_factor"`` is the paper's rule. If fewer than two latencies meet it, the
    most discriminative tenth are used, with a warning. ``"top"`` always uses those.
bayes_factor : float
    The rule's threshold on the likelihood ratio of the two chosen maps.
min_share : float
    The share of a class's trials that must exceed it.
jitter : float
    Length in seconds of the window over which each latency's evidence is averaged.
    Arrays without ``info`` are taken to be sampled at 512 Hz.
model : str
    ``"single_trial"``, or ``"average"`` to fit the mixtures on each class's ERP.
n_splits : int
    Number of inner splits; fewer if a class has fewer trials, or there are fewer
    groups.
refit : bool
    What classifies after a search. False averages the evidence of the inner splits'
    models, which is steadier. True uses one model refitted on all training trials,
    as a fixed ``n_maps`` does.
"""


def warn_fallback(where: str) -> None:
    """Warn that the paper's rule gave too few latencies."""
    warn(
        f"Fewer than two latencies met the Bayes-factor rule {where}, so the fallback "
        "was used: the most discriminative tenth of the latencies. Pass "
        "latencies='top' to choose that deliberately.",
        ValidityWarning,
    )


@storable("MicrostateClassifier")
@fill_doc(OPTIONS)
class MicrostateClassifier(TrialClassifier):
    """Classify trials by which template map they show at which latency.

    The method of :footcite:t:`Tzovara2012`. It sees only the shape of each
    topography, so neither the reference nor the gain matters.

    Parameters
    ----------
    %(n_maps latencies bayes_factor min_share jitter model n_splits refit)s
    n_average : int
        The search for ``n_maps`` scores averages of this many trials, for when such
        averages are to be classified.
    %(info random_state)s

    Attributes
    ----------
    classes_ : numpy.ndarray
        The classes.
    n_maps_ : tuple
        The number of maps of each class.
    latencies_ : numpy.ndarray
        For each latency, the share of the classifying models (see ``refit``) using it.
    fallback_ : bool
        Whether at least half of them use the most discriminative tenth of the
        latencies rather than the rule's.
    stability_ : numpy.ndarray | None
        After a search, the share of splits in which each latency met the rule.

    References
    ----------
    .. footbibliography::
    """

    _default_sfreq = 512.0
    _depends_on_unit = False

    _saved: ClassVar[tuple[str, ...]] = (
        "n_maps",
        "latencies",
        "bayes_factor",
        "min_share",
        "jitter",
        "model",
        "n_splits",
        "refit",
        "n_average",
        "random_state",
        "_candidates",
        "_aucs",
        "stability_",
        "n_maps_",
        "_whole",
        "_voters",
        "_jitter",
        "latencies_",
        "fallback_",
    )

    def __init__(
        self,
        *,
        n_maps: NMaps = "auto",
        latencies: Latencies = "bayes_factor",
        bayes_factor: float = 20.0,
        min_share: float = 0.6,
        jitter: float = 0.007,
        model: FittedOn = "single_trial",
        n_splits: int = 10,
        refit: bool = False,
        n_average: int = 1,
        info: mne.Info | None = None,
        random_state: Seed = None,
    ) -> None:
        self.n_maps = n_maps
        self.latencies = latencies
        self.bayes_factor = bayes_factor
        self.min_share = min_share
        self.jitter = jitter
        self.model = model
        self.n_splits = n_splits
        self.refit = refit
        self.n_average = n_average
        self.info = info
        self.random_state = random_state

    def _list_candidates(self, n_classes: int) -> Array:
        n_maps = self.n_maps if np.iterable(self.n_maps) else [self.n_maps]
        if isinstance(n_maps, str):
            check_option("n_maps, unless one or more numbers,", n_maps, ["auto"])
            n_maps = _AUTO_MAPS
        sizes = [check_int("n_maps", n) for n in n_maps]
        if not sizes or (isinstance(n_maps, tuple) and len(sizes) != n_classes):
            raise ValueError(
                f"n_maps must be an int, a tuple of {n_classes} ints (one per class), "
                f"or a range or list to search, got {self.n_maps!r}."
            )
        if isinstance(n_maps, tuple):
            return np.array([sizes])
        sizes = sorted(set(sizes))
        if n_classes == 2:
            return np.array(list(product(sizes, repeat=2)))
        return np.array([[size] * n_classes for size in sizes])

    def _trainer(self) -> Trainer:
        check_option("latencies", self.latencies, ("bayes_factor", "top"))
        check_option("model", self.model, ("single_trial", "average"))
        check_int("n_splits", self.n_splits, 2)
        if not 0 <= self.jitter < 1:
            raise ValueError(f"jitter is in seconds, such as 0.007, got {self.jitter}.")
        kinds, counts = np.unique(self._types, return_counts=True)
        if counts.min() < 3:
            raise ValueError(
                "A topography needs at least 3 channels of a type, but there are "
                f"{counts.min()} of type '{kinds[counts.argmin()]}'. Change picks=, or "
                "use decode_wi, which works on one channel."
            )
        rule = evidence.Rule(
            self.latencies,
            check_positive("bayes_factor", self.bayes_factor),
            check_fraction("min_share", self.min_share),
        )
        return Trainer(
            self._types,
            rule,
            max(round((self.jitter * self.info_["sfreq"] - 1) / 2), 0),
            self.model == "average",
            check_int("n_average", self.n_average),
            resolve_seed(self.random_state),
        )

    @fill_doc()
    def fit(
        self, X: TrialData | Trials, y: PerEpoch = None, *, groups: PerEpoch = None
    ) -> Self:
        """Fit to labelled trials.

        Parameters
        ----------
        %(X)s
        y : None | str | array-like
            One label per trial. For Epochs, None takes the events' names and a string
            names a metadata column.
        groups : None | str | array-like
            Blocks or runs that the search for ``n_maps`` keeps whole, given like ``y``.

        Returns
        -------
        object
            This estimator.
        """
        trials, labels, codes = self._training_set(X, y, groups)
        self._warn_unused(n_splits=self.n_splits, n_average=self.n_average)
        self._train(trials.data, codes, labels.groups)
        if self.fallback_ and self.latencies != "top":
            warn_fallback("in these trials")
        return self

    @property
    def _has_search(self) -> bool:
        return np.iterable(self.n_maps) and not isinstance(self.n_maps, tuple)

    def _warn_unused(self, **search_options: object) -> None:
        """Warn of options that have no effect without the rule, or without a search."""
        if self.latencies == "top":
            rule = {"bayes_factor": self.bayes_factor, "min_share": self.min_share}
            warn_unused(
                MicrostateClassifier, "to classify with latencies='top'", **rule
            )
        if not self._has_search:
            when = "unless n_maps is a range or list to search"
            warn_unused(MicrostateClassifier, when, refit=self.refit, **search_options)

    def _train(
        self,
        data: Array,
        y: Array,
        groups: Array | None,
        *,
        always_split: bool = False,
        n_jobs: int | None = 1,
    ) -> None:
        trainer = self._trainer()
        self._candidates = candidates = self._list_candidates(y.max() + 1)
        trials = Training(data, evidence.topographies(data, self._types), y)
        self._aucs, best = np.array([np.nan]), 0
        splits: list[Model] = []
        if self._has_search or always_split:
            folds = inner_folds(y, groups, self.n_splits, trainer.seed)
            self._aucs, best, splits = trainer.search(trials, candidates, folds, n_jobs)
        self.stability_ = np.mean([m.met for m in splits], axis=0) if splits else None
        self.n_maps_ = tuple(candidates[best].tolist())
        with one_blas_thread:  # _whole is fitted on all trials, and _voters classify
            self._whole = trainer.fit(trials, np.arange(len(y)), candidates[[best]])[0]
        self._voters = splits if self._has_search and not self.refit else [self._whole]
        self._jitter = trainer.jitter
        self.latencies_ = np.mean([model.used for model in self._voters], axis=0)
        share_unmet = np.mean([not model.met.any() for model in self._voters])
        self.fallback_ = bool(self.latencies == "top" or share_unmet >= 0.5)

    def _reorder(self, order: Array) -> None:
        self._whole = self._whole.reordered(order)
        self._voters = [model.reordered(order) for model in self._voters]
        self._candidates = self._candidates[:, order]
        self.n_maps_ = tuple(self.n_maps_[i] for i in order)
        if isinstance(self.n_maps, tuple):  # so that a clone fits the same model
            self.n_maps = self.n_maps_

    def _model_text(self, with_fallback: bool = True) -> str:
        maps = _AUTO_MAPS if isinstance(self.n_maps, str) else self.n_maps
        if isinstance(maps, tuple):
            sizes = ", ".join(f"{n} for {k}" for n, k in zip(maps, self.classes_))
        elif np.iterable(maps):
            sizes = (
                f"{', '.join(map(str, sorted(set(maps))))} per class, chosen in up to "
                f"{self.n_splits} inner splits"
            )
            if self.n_average > 1:
                sizes += f" on averages of {self.n_average} trials"
            sizes += (
                ", and then refitted" if self.refit else ", whose evidence was averaged"
            )
        else:
            sizes = f"{maps} per class"
        rule = fallback = "the most discriminative tenth of the latencies"
        if self.latencies != "top":
            rule = (
                f"latencies with a Bayes factor above {self.bayes_factor:g} in at "
                f"least {self.min_share:.0%} of trials"
            )
            if with_fallback:
                rule += f", or failing that {fallback}"
        text = (
            "Gaussian mixtures of the normalised topographies of "
            f"{'the average ERPs' if self.model == 'average' else 'single trials'} "
            f"(Tzovara et al., 2012, Pattern Recognit 45:2109; maps: {sizes}), using "
            f"{rule}"
        )
        if self._jitter:  # at a low rate, the window holds a single sample
            length = 1000 * (2 * self._jitter + 1) / self.info_["sfreq"]
            text += f", with the evidence smoothed over {length:.3g} ms"
        return text

    def _score_classes(self, data: Array) -> Array:
        maps = evidence.topographies(data, self._types)
        return np.mean([m.scores(maps, self._jitter) for m in self._voters], axis=0)

    def _evidence(self, data: Array, y: Array) -> Array:
        """Give (trials, times) log likelihood ratios of class ``y`` to the others."""
        maps, trials = evidence.topographies(data, self._types), np.arange(len(y))
        logs = sum(
            (m.log_likelihoods(maps, self._jitter) for m in self._voters), np.zeros(1)
        )
        others = (logs.sum(axis=0) - logs[y, trials]) / (len(logs) - 1)
        return (logs[y, trials] - others) / len(self._voters)

    def _maps_at(self, latencies: Array) -> dict[Label, Array]:
        """List each class's maps that decisions rest on, and those at ``latencies``."""
        shown = self._whole.used | latencies
        choices = zip(self.classes_.tolist(), self._whole.choices)
        return {name: np.unique(choice[shown]) for name, choice in choices}

    def _plot_templates(
        self, ch_type: str | None, axes: Panels, style: TopomapStyle
    ) -> Canvas:
        """Draw the templates that decisions rest on."""
        used = self._maps_at(self._whole.used)
        return plot_templates(self.get_templates(), used, ch_type, axes, style)

    @fill_doc()
    def predict_proba(self, X: TrialData) -> Array:
        """Compute class probabilities from the mean evidence per latency.

        Neighbouring latencies are highly correlated, so their summed evidence would be
        far too confident. Even so, these probabilities are not calibrated.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        numpy.ndarray
            Shaped (trials, classes), in the order of ``classes_``.
        """
        return softmax(self._log_scores(X) / self.latencies_.sum(), axis=1)

    @property
    def selection_grid_(self) -> pd.DataFrame:
        """A table of every candidate for ``n_maps_`` with its mean inner AUC.

        That is NaN if there was no choice. The best AUC is optimistic: do not report
        it as a score.
        """
        self._check_fitted()
        columns = [f"n_maps_{name}" for name in self.classes_]
        return pd.DataFrame(self._candidates, columns=columns).assign(auc=self._aucs)

    def get_templates(self) -> dict[Label, mne.Evoked]:
        """Give each class's template maps, fitted on all training trials.

        Returns
        -------
        dict
            From class to unitless Evoked; map number i, from 0, stands at time i.
        """
        self._check_fitted()
        return {
            name: self._evoked(
                m.means.T,
                TOPOGRAPHY,
                np.arange(len(m.means)),
                self._n_trials(name),
                f"{name} templates",
            )
            for name, m in zip(self.classes_.tolist(), self._whole.mixtures)
        }

    @fill_doc()
    def get_posteriors(self, X: TrialData) -> dict[Label, Array]:
        """Give the posterior probability of each template map, in every trial.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        dict
            From class to a (trials, maps, times) array for all of ``X``, which sums to
            1 over that class's maps. As in the paper, the maps have equal priors.
        """
        maps = evidence.topographies(self._read(X), self._types)
        return {
            name: np.exp(evidence.log_posteriors(maps, mixture))
            for name, mixture in zip(self.classes_.tolist(), self._whole.mixtures)
        }
