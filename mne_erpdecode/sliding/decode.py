"""Sliding-window decoding of Epochs and EpochsTFR."""

from dataclasses import dataclass
from typing import get_args

import numpy as np
from scipy import sparse
from sklearn.base import is_regressor

from ..core.checks import (
    Seed,
    check_fraction,
    check_int,
    check_option,
    check_positive,
    resolve_seed,
    warn,
)
from ..core.docs import fill_doc
from ..core.labels import Labels, is_continuous, per_epoch, read_labels
from ..core.neighbourhoods import Mode, Neighbourhoods, Windows
from ..core.overlap import find_shared
from ..core.trials import Trials, extract, load
from ..core.types import (
    CV,
    Conditions,
    Estimator,
    ExchangeName,
    PerEpoch,
    Picks,
    Scoring,
    SingleTrials,
    Verbose,
)
from ..resampling.averaging import AverageSize
from ..resampling.design import Design
from ..resampling.estimators import seeded_clone
from ..resampling.permutations import Permutations
from ..results.base import entry_point
from ..stats.single_subject import CORRECTIONS, Correction, permutation_p_values
from .cross_condition import Selection, read_test_set
from .engine import Engine
from .maps import sensor_maps
from .models import BuiltIn, Model, Scaling
from .result import SlidingDecoding
from .searchlight import Neighbours, searchlights
from .trials import KeptTrials


@dataclass
class _Choice:
    """The arguments that choose the model, checked."""

    estimator: BuiltIn | Estimator
    C: float | None
    scaling: Scaling
    scoring: Scoring | None
    period: float | None

    def __post_init__(self) -> None:
        check_option("scaling", self.scaling, ("standard", "minmax", None))
        name = self.estimator if isinstance(self.estimator, str) else None
        if name is not None:
            check_option(
                "estimator, unless from scikit-learn,", name, get_args(BuiltIn)
            )
        if self.C is not None and name not in ("svm", "svr", "ridge"):
            raise ValueError(
                "C is for the estimators 'svm', 'svr' and 'ridge'. Leave it out."
            )
        if self.period is not None:
            check_positive("period", self.period)
            if name == "lda" or (name is None and not is_regressor(self.estimator)):
                raise ValueError(
                    "period= makes this a regression: use estimator='ridge', 'svr' or "
                    "a scikit-learn regressor."
                )
            self.estimator = "svr" if name == "svm" else self.estimator

    def read_labels(self, epochs: SingleTrials, chosen: Selection) -> Labels:
        """Read classes or a continuous target, whichever the model takes."""
        if not isinstance(self.estimator, str):
            regression = is_regressor(self.estimator)
        elif self.estimator == "ridge" and self.period is None:
            regression = chosen.y is not None and (
                self.scoring in ("fisher_z", "r2")
                or is_continuous(per_epoch(epochs, chosen.y, "y"))
            )
        else:
            regression = self.estimator in ("svr", "ridge")
        labels = read_labels(
            epochs, chosen.y, chosen.conditions, chosen.groups, regression=regression
        )
        if self.period is not None:
            _make_circular(labels, self.period)
        return labels

    def score(self, labels: Labels) -> Scoring:
        """Give the score that was asked for, or the one that suits the labels."""
        default = "fisher_z" if self.period is None else "circular"
        return self.scoring or ("accuracy" if labels.classes else default)

    def model(self, design: Design) -> Model:
        """Give the model to fit in the folds of a design."""
        estimator = self.estimator
        if not isinstance(estimator, str):
            estimator = seeded_clone(estimator, design.seed)
        strength = 0.1 if estimator == "svr" else 1.0
        strength = strength if self.C is None else check_positive("C", self.C)
        return Model(estimator, strength, self.scaling, design.labels, design.priors)


def _make_circular(labels: Labels, period: float) -> None:
    labels.period = period
    if np.ptp(labels.targets(), axis=0).max() < 1e-9:
        raise ValueError(f"Every value of y is the same angle with period={period:g}.")
    if np.ptp(labels.y) < period / 20 or np.ptp(labels.y) > 20 * period:
        warn(
            f"y runs from {labels.y.min():g} to {labels.y.max():g}, but period is "
            f"{period:g}. Give both in one unit, such as degrees or radians."
        )


def _neighbourhoods(
    epochs: SingleTrials,
    trials: Trials,
    mode: Mode,
    windows: Windows,
    neighbours: Neighbours,
) -> tuple[Neighbourhoods, sparse.csr_array | None]:
    """Lay out the problems, and say which channels a cluster can join."""
    subsets, links = None, None
    if mode == "searchlight":
        subsets, links = searchlights(neighbours, trials.info, epochs.info)
    elif mode == "temporal":
        links = sparse.eye_array(trials.info["nchan"], format="csr")
    return Neighbourhoods.over(trials, mode, windows, subsets), links


@entry_point
@fill_doc()
def decode_sliding(
    epochs: SingleTrials,
    y: PerEpoch = None,
    *,
    conditions: Conditions = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    mode: Mode = "spatial",
    window: float | None = None,
    step: float | None = None,
    neighbours: Neighbours = 7,
    estimator: BuiltIn | Estimator = "svm",
    C: float | None = None,
    period: float | None = None,
    cv: CV = 10,
    groups: PerEpoch = None,
    n_repeats: int = 10,
    stratify: bool = True,
    balance: bool = True,
    scaling: Scaling = "standard",
    n_average: AverageSize = 1,
    scoring: Scoring | None = None,
    generalize: bool = False,
    test_epochs: SingleTrials | None = None,
    test_y: PerEpoch = None,
    test_conditions: Conditions = None,
    test_groups: PerEpoch = None,
    keep_trials: bool = False,
    n_permutations: int = 0,
    exchange: ExchangeName = "free",
    correction: Correction = "max",
    alpha: float = 0.05,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> SlidingDecoding:
    """Decode in a window that slides through the epoch.

    The single-subject analyses of DDTBOX :footcite:p:`Bode2019`, with temporal
    generalisation and time-frequency input besides.

    Parameters
    ----------
    epochs : mne.Epochs | mne.time_frequency.EpochsTFR
        The trials. An EpochsTFR is decoded at each frequency separately.
    %(y conditions picks tmin tmax)s
    mode : str
        The features: ``"spatial"`` takes each channel's mean in the window,
        ``"temporal"`` the window's samples of one channel at a time,
        ``"spatiotemporal"`` all samples of all channels, and ``"searchlight"`` the
        means of one sensor's ``neighbours`` at a time.
    window, step : None | float
        The window's length and step in seconds, rounded to whole samples. None is one
        sample.
    neighbours : int | array-like | scipy.sparse.sparray
        The searchlight's size: the number of nearest sensors of one type, the centre
        included. Or an adjacency matrix, whose row for a channel marks its neighbours,
        alone or with its channel names as ``mne.channels.find_ch_adjacency`` gives it.
    estimator : str | object
        ``"svm"`` (linear), ``"lda"`` (with shrinkage), ``"svr"`` (linear regression),
        ``"ridge"`` (regression for a continuous ``y``, else classification), or any
        scikit-learn estimator of 2-D data.
    C : None | float
        Inverse regularisation of ``"svm"``, ``"svr"`` and ``"ridge"``. None is 1, or
        0.1 for ``"svr"``, whose target is standardised in each training fold.
    period : None | float
        Makes ``y`` an angle that repeats after this much: 180 for orientation in
        degrees, 360 for direction or hue. Its cosine and sine are then regressed, by
        ``"svr"`` in place of ``"svm"``.
    %(cv groups)s
    n_repeats : int
        How often folds, balancing and pseudo-trials are drawn anew. If none of them
        is random, there is one pass.
    stratify : bool
        False draws folds that ignore the labels, and balances the classes by weight
        instead of dropping trials; accuracy is then balanced accuracy. All repeats can
        then share the work of the permutations. Groups that each hold one label are
        always stratified.
    balance : bool
        Whether to make the classes count alike, by dropping random trials.
    scaling : None | str
        ``"standard"`` or ``"minmax"``, learnt per feature in the training fold. With
        None the named estimators still get each channel type divided by one number,
        so that units do not matter; other estimators get the data as they are.
    n_average : int | str
        Decode pseudo-trials of this many trials, formed within the training and the
        test set. ``"groups"`` averages each class within each group.
    scoring : None | str | callable
        As in :func:`decode`. None is ``"accuracy"``, ``"fisher_z"`` for regression, and
        ``"circular"`` with ``period``.
    generalize : bool
        Whether to test each window's model on every window.
    test_epochs : None | mne.Epochs | mne.time_frequency.EpochsTFR
        Other trials to test on, after training on all of ``epochs``; ``cv`` is unused.
    test_y : None | str | array-like
        Their labels, if not found the same way as ``y``.
    test_conditions : None | list | dict
        Their conditions, if named otherwise; matched to the classes in order.
    test_groups : None | str | array-like
        Their blocks or runs, if not in the metadata column that ``groups`` names.
    keep_trials : bool
        Whether the result keeps each trial's out-of-fold ``decision``.
    n_permutations : int
        Number of label permutations, each serving all windows, folds and repeats. They
        are far faster with ``"lda"`` or ``"ridge"``, and ``n_repeats=1`` or
        ``stratify=False``. With ``test_epochs``, the test labels are permuted.
    %(exchange)s
    correction : None | str
        Correction over windows: ``"max"``, ``"cluster"``, ``"tfce"`` or a method of
        :func:`correct_p_values`.
    alpha : float
        The significance level.
    %(random_state n_jobs verbose)s

    Returns
    -------
    SlidingDecoding
        Scores, p-values and patterns for every window.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> import mne_erpdecode as erp
    >>> epochs = erp.simulation.simulate_ddtbox(50, signal=1.0, random_state=0)
    >>> result = erp.decode_sliding(epochs, window=0.05, step=0.05, random_state=0)
    >>> result.times
    array([0.0245, 0.0745])
    """
    check_option("correction", correction, CORRECTIONS)
    check_fraction("alpha", alpha)
    check_int("n_permutations", n_permutations, 0)
    choice = _Choice(estimator, C, scaling, scoring, period)

    tested = epochs = load(epochs, allow_tfr=True)
    chosen = Selection(y, conditions, groups)
    labels = choice.read_labels(epochs, chosen)
    trials = extract(epochs, picks, tmin, tmax, labels.rows)
    test_data, test_labels = None, None
    if test_epochs is None:
        labels.shared = find_shared(epochs, trials, labels.rows)
    else:
        own = Selection(test_y, test_conditions, test_groups)
        tested, test_data, test_labels = read_test_set(
            epochs, test_epochs, own, chosen, trials, labels, (tmin, tmax)
        )

    windows = Windows.over(trials, window, step)
    hoods, links = _neighbourhoods(epochs, trials, mode, windows, neighbours)
    design = Design(
        labels,
        test_labels=test_labels,
        cv=cv,
        seed=resolve_seed(random_state),
        scoring=choice.score(labels),
        n_repeats=n_repeats,
        balance=balance,
        stratify=stratify,
        n_average=n_average,
        exchange=exchange,
    )
    model, test = choice.model(design), Permutations.of(design, n_permutations, alpha)
    engine = Engine(trials.data, test_data, hoods, test, model, generalize, keep_trials)
    outcome = engine.run(n_jobs)

    scores = outcome.scores.reshape(-1, *hoods.shape * (1 + generalize))
    p_uncorrected, p_values = permutation_p_values(scores, correction, alpha, links)
    patterns, weights, coef = sensor_maps(outcome.maps, hoods, trials)
    kept = None
    if outcome.decisions is not None:
        kept = KeptTrials.collect(outcome.decisions, scores.shape[1:], design, tested)
    return SlidingDecoding(
        info=trials.info,
        times=windows.times,
        freqs=trials.freqs,
        scores=scores[0],
        null_scores=scores[1:],
        scoring=design.scorer.name,
        chance=design.chance,
        classes=labels.classes,
        n_trials=labels.counts(),
        p_uncorrected=p_uncorrected,
        _pairs=None if links is None else np.array(links.nonzero()),
        p_values=p_values,
        patterns=patterns,
        weights=weights,
        coef=coef,
        _trials=kept,
        settings=test.record()
        | {
            "window": windows.length * windows.period,
            "step": windows.stride * windows.period,
            "estimator": choice.estimator,
            "neighbours": neighbours if np.isscalar(neighbours) else "adjacency",
            "n_repeats": design.n_repeats,
            "test_epochs": test_epochs is not None or None,
        },
    )
