"""The paper's comparison of classifiers over growing, unbalanced training sets."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, ClassVar

import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy.stats import rankdata, wilcoxon
from sklearn.base import clone

from .._public import public
from ..core.arguments import Call
from ..core.checks import Array, Seed, check_int, check_size, resolve_seed, warn
from ..core.docs import fill_doc
from ..core.estimator import TrialClassifier
from ..core.labels import Labels
from ..core.parallel import one_blas_thread, run_tasks
from ..core.problem import Problem
from ..core.runner import Exemplars
from ..core.selection import Selection
from ..core.trials import Trials
from ..core.types import Conditions, Estimator, Label, PerEpoch, Picks, Verbose
from ..core.wording import in_words
from ..resampling.draws import Draws, group_counts, plan_draws
from ..resampling.estimators import predict_with, seeded_clone
from ..resampling.leaks import warn_about_leaks
from ..resampling.refit import Refit
from ..resampling.scores import Prediction
from ..results.base import Result
from ..results.codec import storable
from ..results.entry_point import entry_point
from ..results.fields import MAP, derived, labels, result_class, variable
from ..results.maps import Axes
from ..results.tables import long_frame
from ..results.text import span_text
from ..stats.corrections import correct_p_values
from ..viz.canvas import Panels
from .figures import plot_learning_curve, plot_variances
from .rivals import RIVALS, SUBSAMPLED, predict_rivals
from .whole_epoch import name_classes


@storable("LearningCurve")
@result_class
class LearningCurve(Result):
    """Classifiers compared on repeated draws of a training set.

    Its table has one row per size, classifier and draw.

    Attributes
    ----------
    sizes : numpy.ndarray
        Training trials as (sizes, 2): of the rare class, then of the common one.
    names : list of str
        The classifiers: ``"LMM"``, its four rivals, those given as ``estimators``, and
        the three rivals that were trained after sub-sampling.
    classes : list
        The rare class and the common one.
    rates : numpy.ndarray
        Each class's share of correctly classified test trials, shaped (sizes,
        classifiers, draws, 2).
    variances : numpy.ndarray | None
        The LMM's tau² and sigma², shaped (sizes, draws, 2). None if the result was read
        from a file of format 1.
    auc : numpy.ndarray | None
        The area under the ROC curve, shaped (sizes, classifiers, draws). None if the
        result was read from a file of format 1 or 2.
    info : mne.Info
        The channels used.
    settings : dict
        The arguments of the call.
    """

    sizes: Array = variable("size", "class")
    names: list[str]
    classes: list[Label] = labels("class")
    rates: Array = variable(MAP, "draw", "class")
    variances: Array | None = variable("size", "draw", "*_components", default=None)
    auc: Array | None = variable(MAP, "draw", default=None)

    _components: ClassVar[Axes] = {"component": ["tau2", "sigma2"]}

    def _from_format1(self, fields: dict[str, Any]) -> dict[str, Any]:
        return {"variances": None} | fields

    def _from_format2(self, fields: dict[str, Any]) -> dict[str, Any]:
        return {"auc": None} | fields

    @property
    @derived(MAP, "draw")
    def scores(self) -> Array:
        """Peirce's score, shaped (sizes, classifiers, draws)."""
        return self.rates.sum(axis=-1) - 1

    @property
    @derived(MAP)
    def p_uncorrected(self) -> Array:
        """Wilcoxon's test of each classifier against the LMM, as (sizes, classifiers).

        Draws share trials, so this says whether the two differ on this recording's
        trials, not on new data or in other subjects.
        """
        differences = self.scores - self.scores[:, :1]
        return np.array(
            [
                [wilcoxon(d).pvalue if d.any() else 1.0 for d in row]
                for row in differences
            ]
        )

    @property
    def p_values(self) -> Array:
        """The same as ``p_uncorrected``."""
        return self.p_uncorrected

    @property
    @derived(MAP)
    def p_corrected(self) -> Array:
        """Those p-values after Holm's correction over all sizes and classifiers."""
        p = self.p_uncorrected
        if self.names[1:]:
            p[:, 1:] = correct_p_values(p[:, 1:], "holm")
        return p

    @property
    @derived(MAP)
    def mask(self) -> Array:
        """Where ``p_corrected`` is at most 0.05."""
        return self.p_corrected <= 0.05

    @property
    def _axes(self) -> Axes:
        return {"size": self._size_names(), "classifier": self.names}

    def _size_names(self) -> list[str]:
        return [f"{rare}/{common}" for rare, common in self.sizes]

    def _model_text(self) -> str:
        if "model" in self.settings:
            return self.settings["model"]
        # An earlier release recorded only the argument.
        given = f", as {self.settings['lmm']}" if self.settings.get("lmm") else ""
        return (
            "a wavelet-domain linear mixed model (Spinnato et al., 2015, J Neural Eng "
            f"12:036013){given}"
        )

    def _methods_text(self) -> str:
        text = f"Trials were decoded, {span_text(self.settings)}, with "
        text += f"{self._model_text()}."
        has_rivals, others = set(RIVALS) <= set(self.names), self.names[1:]
        if has_rivals:
            others = [name for name in others if name not in (*RIVALS, *SUBSAMPLED)]
            text += f" It was compared with {in_words(RIVALS)} on the same features."
        if set(SUBSAMPLED) <= set(self.names):
            text += (
                " The first three were also trained with the larger class sub-sampled "
                "at random to the size of the smaller."
            )
        if others:
            also = "also " if has_rivals else ""
            text += f" The model was {also}compared with {in_words(others)}."
        (rare, common), n_draws = self.classes, self.rates.shape[2]
        drawn = f"{n_draws} training sets were" if n_draws > 1 else "1 training set was"
        sizes = "each training size" if len(self.sizes) > 1 else "one training size"
        has_groups = self.settings.get("groups") is not None
        rest = "the remaining groups" if has_groups else "all other trials"
        return (
            f"{text} For {sizes} ({', '.join(self._size_names())} trials of {rare}/"
            f"{common}), {drawn} drawn at random, and Peirce's score was computed on "
            f"{rest}."
        )

    def _summary(self) -> dict[str, str]:
        means = zip(self.names, self.scores[0].mean(axis=1))
        return {
            "sizes": ", ".join(self._size_names()),
            "Peirce score at the first": "; ".join(f"{k} {v:.2f}" for k, v in means),
            "seed": str(self.seed),
        }

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Learning curve", self.plot(show=False)
        if self.variances is not None:
            yield "Variance components", self.plot_variances(show=False)

    def _table(self) -> pd.DataFrame:
        return long_frame(
            self._axes | {"draw": range(self.rates.shape[2])},
            rare_rate=self.rates[..., 0],
            common_rate=self.rates[..., 1],
            peirce=self.scores,
            auc=self.auc,
        )

    @fill_doc()
    def plot(self, *, axes: Panels = None, show: bool = True) -> Figure:
        """Plot each class's rate, Peirce's score and the AUC, with their SD over draws.

        Parameters
        ----------
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        panels = {
            f"Hit rate: {k}": self.rates[..., i] for i, k in enumerate(self.classes)
        }
        panels["Peirce score"] = self.scores
        if self.auc is not None:
            panels["ROC AUC"] = self.auc
        return plot_learning_curve(self.sizes, self.names, panels, axes).finish(show)

    @fill_doc()
    def plot_variances(self, *, axes: Panels = None, show: bool = True) -> Figure:
        """Plot the LMM's two variances over the draws of each size (Fig. 7).

        Parameters
        ----------
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        if self.variances is None:
            raise ValueError(
                "This result was saved without the variances. Run learning_curve again."
            )
        return plot_variances(self.sizes, self.variances, axes).finish(show)


def _evaluate(
    trials: Trials,
    lmm: TrialClassifier,
    others: list[Estimator],
    rivals: bool,
    draws: Draws,
) -> tuple[Array, Array]:
    """Give each draw's (classifiers, 3) rates and AUC, and the LMM's variances."""
    y, scores, variances = draws.labels.y, [], []
    refits = [Refit(other, trials, groups=draws.labels.groups) for other in others]
    with one_blas_thread:
        for draw in draws:
            train, test, _ = draw
            model = clone(lmm).fit(trials[train], y[train])
            by_rivals: list[Prediction] = []
            by_subsampled: list[Prediction] = []
            if rivals:
                by_rivals, by_subsampled = predict_rivals(
                    model.features_.transform(trials), y, draw
                )
            fits = (refit.fit(y[None], Exemplars(train)) for refit in refits)
            by_others = [fit.predict(Exemplars(test)) for fit in fits]
            by_lmm = predict_with(model, trials[test], test)
            predictions = [by_lmm, *by_rivals, *by_others, *by_subsampled]
            scores.append([_scores(p, y[test], draws.order) for p in predictions])
            variances.append((model.tau2_, model.sigma2_))
    return np.array(scores), np.array(variances)


def _scores(prediction: Prediction, y: Array, order: list[int]) -> list[float]:
    rates = [(prediction.predicted[y == k] == k).mean() for k in order]
    ranks, n = rankdata(prediction.decision), y.sum()
    return [*rates, (ranks[y == 1].mean() - (n + 1) / 2) / (len(y) - n)]


def _rare_first(labels: Labels) -> list[int]:
    if len(labels.classes) != 2:
        raise ValueError(
            f"learning_curve is for two classes, got {labels.describe()}. Choose two "
            "with conditions=."
        )
    counts = np.bincount(labels.y)
    return [1, 0] if counts[1] <= counts[0] else [0, 1]


def _checked_sizes(sizes: ArrayLike | None, labels: Labels, order: list[int]) -> Array:
    per_group = group_counts(labels)[:, order]
    counts = per_group.sum(axis=0)
    if sizes is None:
        rare, common = counts - per_group.max(axis=0).clip(10)
        sizes = [(n, 10 * n) for n in range(20, min(rare, common // 10) + 1, 10)]
        if len(sizes) < 2:  # fifths of what leaves a fifth, or a group, for testing
            largest = counts - np.maximum(per_group.max(axis=0), -(-counts // 5))
            sizes = np.unique((np.arange(1, 6)[:, None] * largest // 5).clip(3), axis=0)
    pairs = np.array(sizes, ndmin=2)
    are_totals = np.ndim(sizes) < 2 and pairs.dtype.kind == "i"
    if are_totals and pairs.size == 2 and (pairs < counts).all():
        if not isinstance(sizes, tuple):
            warn(
                f"sizes={pairs[0].tolist()} is taken as one (rare, common) pair. For "
                "two sizes, pass two pairs."
            )
    elif are_totals:
        rare = np.round(pairs[0] * counts[0] / counts.sum()).astype(int)
        pairs = np.c_[rare, pairs[0] - rare]
    if (
        pairs.dtype.kind != "i"
        or pairs.shape[1:] != (2,)
        or not ((pairs >= 2) & (pairs < counts)).all()
    ):
        raise ValueError(
            f"sizes={pairs.tolist()} must be (rare, common) counts of at least 2 that "
            f"leave test trials; there are {labels.describe()}. Pass smaller sizes."
        )
    return pairs


@entry_point
@fill_doc()
def learning_curve(
    epochs: mne.BaseEpochs,
    y: PerEpoch = None,
    *,
    conditions: Conditions = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    groups: PerEpoch = None,
    sizes: ArrayLike | None = None,
    n_draws: int = 100,
    lmm: TrialClassifier | None = None,
    estimators: Mapping[str, Estimator] | None = None,
    rivals: bool = True,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> LearningCurve:
    """Compare the LMM with its rivals as the training set grows.

    Each draw trains on random trials and tests on all the others. The rivals (LDA,
    shrinkage LDA, diagonal LDA and diagonal QDA) get the LMM's own features. The
    first three are also trained on equal classes, by sub-sampling the common one.

    Parameters
    ----------
    %(epochs y conditions picks tmin tmax)s
    groups : None | str | array-like
        Blocks, runs or sessions: a metadata column or one value per epoch. A draw then
        trains on trials of some groups, and tests on the other groups only.
    sizes : None | array-like
        Numbers of training trials, shared between the classes as in the data, or
        (rare, common) pairs; two numbers alone are one pair. None is the paper's
        20/200, 30/300, ... while 10 test trials per class remain, or with ``groups``
        the largest group. If that gives fewer than two sizes, it is five sizes up to
        80 % of the trials.
    n_draws : int
        Draws per size.
    lmm : None | LMMClassifier
        The model and its preprocessing. None is the paper's.
    estimators : None | dict
        More classifiers of 3-D data to compare, by name.
    rivals : bool
        Whether to include the paper's rivals.
    %(random_state n_jobs verbose)s

    Returns
    -------
    LearningCurve
        The rates of every draw.
    """
    problem = Problem.read(epochs, Selection.of(Call(learning_curve, locals())))
    trials, labels = problem.trials, problem.labels
    order, seed = _rare_first(labels), resolve_seed(random_state)
    pairs = _checked_sizes(sizes, labels, order)
    estimators = estimators or {}
    names = (
        ["LMM", *RIVALS, *estimators, *SUBSAMPLED] if rivals else ["LMM", *estimators]
    )
    shape = len(pairs), check_int("n_draws", n_draws)
    check_size(
        6 * shape[0] * shape[1] * (len(names) + 1),
        f"The rates of {shape[0]} x {shape[1]} draws",
        "Lower n_draws, or pass fewer sizes.",
    )
    others = [seeded_clone(other, seed) for other in estimators.values()]
    model = lmm or public("LMMClassifier")()
    work = partial(_evaluate, trials, model, others, rivals)
    tasks = plan_draws(labels, order, pairs, n_draws, seed)
    train, test, _ = next(iter(tasks[-1]))
    warn_about_leaks(labels, [(train, test)])
    outputs = run_tasks(work, tasks, n_jobs, "Learning curve")
    scores, variances = map(np.concatenate, zip(*outputs))
    scores = scores.reshape(*shape, -1, 3).swapaxes(1, 2)
    example = name_classes(clone(model).fit(trials[train], labels.y[train]), labels)
    totals = pairs.sum(axis=1)
    return LearningCurve(
        settings={
            "model": example._description(totals.min(), totals.max()),
            "class_counts": [int(labels.counts()[k]) for k in order],
        },
        info=trials.info,
        sizes=pairs,
        names=names,
        classes=[labels.classes[k] for k in order],
        rates=scores[..., :2].copy(),
        auc=scores[..., 2].copy(),
        variances=variances.reshape(*shape, 2),
    )
