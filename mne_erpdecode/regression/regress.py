"""Regression of every channel and time on the trials' metadata."""

from __future__ import annotations

from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from ..core.arguments import Call
from ..core.checks import (
    Array,
    Seed,
    check_int,
    resolve_seed,
    warn,
)
from ..core.docs import fill_doc
from ..core.labels import Labels
from ..core.maps import effective_trials, to_evoked, to_tfr
from ..core.meaning import Meaning
from ..core.parallel import run_tasks
from ..core.problem import Problem
from ..core.selection import Selection
from ..core.types import (
    Conditions,
    ExchangeName,
    Map,
    PerEpoch,
    Picks,
    SingleTrials,
    Verbose,
)
from ..exceptions import ValidityWarning
from ..resampling.relabelling import Exchange, exchange_for
from ..results.entry_point import entry_point
from ..results.terms import Terms
from ..stats.adjacency import GivenAdjacency, given_adjacency, sensor_adjacency
from ..stats.clusters import Grid
from ..stats.corrections import (
    Corrector,
    SubjectCorrection,
    warn_if_too_few_permutations,
)
from .formula import Predictors, read_formula, residuals
from .result import RegressionTerm, regression_text
from .score_test import ScoreTest, unit_columns

#: With fewer effective trials, sign flips reach the largest possible statistic.
_MIN_TRIALS = 12


def _metadata(epochs: SingleTrials, labels: Labels, names: Conditions) -> pd.DataFrame:
    """Give the trials' metadata, with their class as the column ``condition``."""
    table = pd.DataFrame(index=range(len(epochs)))
    table = (table if epochs.metadata is None else epochs.metadata).iloc[labels.rows]
    if "condition" in table and names is None:
        return table
    classes = list(map(str, labels.classes))
    return table.assign(condition=pd.Categorical.from_codes(labels.y, classes))


def _as_labels(term: Array, template: Labels) -> Labels:
    """Describe a term's values as labels, which tells how they can be exchanged."""
    distinct, y = np.unique(term, axis=0, return_inverse=True)
    if len(distinct) <= term.shape[1] + 1:
        return replace(template, y=y.ravel(), classes=list(range(len(distinct))))
    centred = term - term.mean(axis=0)
    return replace(template, y=np.linalg.svd(centred, False)[0][:, 0], classes=[])


def _prepare_term(
    data: Array, X: Array, columns: list[int], labels: Labels, kind: ExchangeName
) -> tuple[Array, Array, Array, Exchange | None]:
    """Give the data, a term's columns, the other columns, and how to permute the term.

    Each group gets an intercept. If the term is constant within groups, their means
    take the place of the trials instead. The formula's intercept cannot be permuted.
    """
    term, others = X[:, columns], np.delete(X, columns, axis=1)
    relabelling = exchange_for(_as_labels(term, labels), kind) if np.ptp(term) else None
    if labels.groups is None:
        return data, term, others, relabelling
    member = np.eye(labels.groups.max() + 1)[labels.groups]
    if relabelling is not None and relabelling.blocks:
        mean = (member / member.sum(axis=0)).T
        # A term that varies within groups is held constant by its slope there.
        within = others - member @ (mean @ others)
        varies = np.linalg.norm(within, axis=0) > 1e-9 * np.linalg.norm(others, axis=0)
        slopes = np.linalg.lstsq(within[:, varies], data)[0]
        data = mean @ data - mean @ others[:, varies] @ slopes
        order = None if labels.sequence is None else mean @ labels.sequence
        units = Labels(labels.y, [], np.arange(len(mean)), sequence=order)
        relabelling = exchange_for(_as_labels(mean @ term, units), kind)
        return data, mean @ term, mean @ others[:, ~varies], relabelling
    if relabelling is None:  # the groups' intercepts must not absorb the formula's
        member = member - member.mean(axis=0)
        within = residuals(others, member)
        # Nor must they absorb the terms that are constant within groups.
        fixed = others[:, np.ptp(within, axis=0) <= 1e-9 * np.abs(others).max(axis=0)]
        member = residuals(member, fixed - fixed.mean(axis=0))
        member[:, np.linalg.norm(member, axis=0) < 1e-9] = 0
    return data, term, np.c_[others, member], relabelling


def _trial_weights(term: Array, others: Array) -> Array:
    """Give the (columns, trials) weights that turn data into a term's coefficients."""
    return np.linalg.pinv(residuals(term, unit_columns(others), 1e-9))


@entry_point
@fill_doc()
def regress(
    epochs: SingleTrials,
    formula: str,
    *,
    conditions: Conditions = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    groups: PerEpoch = None,
    n_permutations: int = 0,
    exchange: ExchangeName = "free",
    correction: SubjectCorrection = "cluster",
    alpha: float = 0.05,
    cluster_alpha: float = 0.05,
    adjacency: GivenAdjacency | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Terms[RegressionTerm]:
    """Regress every channel and time on the trials' metadata, and test each term.

    Parameters
    ----------
    epochs : mne.Epochs | mne.time_frequency.EpochsTFR
        The trials. Those that lack a predictor are left out, with a warning.
    formula : str
        The predictors, in formulaic's notation: ``"rare + rt"``, ``"rare *
        center(rt)"``, ``"C(load) + bs(rt, df=4)"``. ``condition`` is the trial's event
        or class. Only columns, arithmetic and the functions listed in :ref:`regression`
        are allowed.
    conditions : None | list | dict
        The trials to take, and the levels of ``condition``, as in :func:`decode`.
    %(picks tmin tmax)s
    groups : None | str | array-like
        Blocks or runs, each of which gets its own intercept. A term that is constant
        within them is estimated and tested on their means.
    n_permutations : int
        Number of sign flips, and of permutations. 0 runs no test.
    %(exchange)s
    correction : None | str
        Over each term's points: ``"cluster"``, ``"tfce"``, ``"max"`` or a method of
        :func:`correct_p_values`.
    %(alpha)s
    cluster_alpha : float
        Points whose own p-value is below this can form clusters.
    adjacency : None | tuple | scipy.sparse.sparray
        Which channels are neighbours. None finds them from their positions.
    %(random_state n_jobs verbose)s

    Returns
    -------
    Terms
        A :class:`RegressionTerm` for ``"Intercept"`` and each term of the formula.

    Examples
    --------
    >>> import mne_erpdecode as erp
    >>> epochs = erp.simulation.simulate_erp(random_state=0)
    >>> list(erp.regress(epochs, "condition"))
    ['Intercept', 'condition']
    """
    call = Call(regress, locals())
    corrector = Corrector(
        correction=correction,
        alpha=alpha,
        cluster_alpha=cluster_alpha,
        n_permutations=check_int("n_permutations", n_permutations, 0) or 1,
        seed=resolve_seed(random_state),
        allow_korn=False,
    )
    predictors: Predictors

    def complete_trials(loaded: SingleTrials, labels: Labels) -> Array:
        nonlocal predictors
        predictors = read_formula(formula, _metadata(loaded, labels, conditions))
        return predictors.rows

    problem = Problem.read(
        epochs,
        Selection.of(call),
        "conditions",
        purpose="test" if n_permutations and groups is None else "description",
        allow_tfr=True,
        usable=complete_trials,
    )
    trials, labels = problem.trials, problem.labels
    info, shape = trials.info, trials.data.shape[1:]
    links = sensor_adjacency(info)
    if adjacency is not None:
        links = given_adjacency(adjacency, info, epochs.info, "adjacency")
    if not n_permutations:
        call.warn_unused("without n_permutations", "exchange", "correction", "alpha")
    if not n_permutations or correction != "cluster":
        call.warn_unused("without a cluster test", "cluster_alpha")
    if not n_permutations or correction not in ("cluster", "tfce"):
        call.warn_unused("without a cluster or TFCE test", "adjacency")
    if corrector.permutes or correction is None:  # the others pool their null maps
        warn_if_too_few_permutations(n_permutations, alpha)
    grid, flat = Grid(shape, links), trials.data.reshape(len(trials), -1)

    def to_map(column: str, values: Array, nave: int) -> Map:
        meaning = Meaning(f"Coefficient of {column}", field=trials.freqs is None)
        axes = values.reshape(shape), info, trials.times
        if trials.freqs is None:
            return to_evoked(*axes, meaning, nave)
        return to_tfr(*axes, trials.freqs, meaning, nave)

    def fit(name: str) -> RegressionTerm:
        columns = predictors.terms[name]
        data, term, others, relabelling = _prepare_term(
            flat, predictors.matrix, columns, labels, exchange
        )
        test, p, corrected = ScoreTest(data, term, others), None, None
        if test.dof < 1:
            raise ValueError(
                f"{name!r} is constant within groups, and {len(data)} groups are too "
                "few to estimate it beside the other terms. Leave out groups=."
            )
        units = labels if relabelling is None else relabelling.labels
        recorded = units.rows if units.sequence is None else units.sequence
        recording_order = np.argsort(recorded) if exchange == "shift" else None
        contrast = test.contrast(relabelling, recording_order, corrector.seed)
        if n_permutations:
            _warn_of_limits(name, test, relabelling, corrector)
            corrected = corrector.correct(contrast, grid).p_corrected
            p = test.counted_p(contrast, n_permutations, corrector.seed).reshape(shape)
            corrected = p if correction is None else corrected.reshape(shape)
        # A row of the data is one trial, or the mean of a group.
        counts = 1 if len(data) == len(flat) else np.bincount(np.asarray(labels.groups))
        weights, betas = _trial_weights(term, others), {}
        for i, row, beta in zip(columns, weights, weights @ data):
            column = predictors.columns[i]
            betas[column] = to_map(column, beta, effective_trials(row, counts))
        smallest_p = max(contrast.smallest_p, 1 / (1 + n_permutations))
        settings: dict[str, object] = {"term": name, "smallest_p": smallest_p}
        if name in predictors.levels:
            settings["levels"] = predictors.levels[name]
        return RegressionTerm(
            info=info,
            betas=betas,
            statistic=contrast.statistic.reshape(shape),
            p_uncorrected=p,
            p_corrected=corrected,
            _adjacent_pairs=np.array(links.nonzero()),
            settings=settings,
        )

    names = list(predictors.terms)
    fits = run_tasks(fit, names, n_jobs, "Terms", prefer_threads=True)
    terms = dict(zip(names, fits))
    extent = {
        "n_trials": len(trials),
        "n_channels": info["nchan"],
        "times": trials.times[[0, -1]].tolist(),
        "has_freqs": trials.freqs is not None,
    }
    arguments = {"formula": formula, "groups": groups, "exchange": exchange}
    arguments |= {"adjacency": adjacency, "n_permutations": n_permutations}
    text = regression_text(asdict(corrector) | arguments | extent, "Each term")
    return Terms(info=info, settings=extent, _terms=terms, _text=text)


def _warn_of_limits(
    name: str, test: ScoreTest, relabelling: Exchange | None, corrector: Corrector
) -> None:
    if relabelling is not None:
        relabelling.warn_of_limits(corrector.alpha, what=f"values of {name!r}")
    is_pointwise = corrector.correction not in ("cluster", "tfce", None)
    if is_pointwise and test.n_effective < _MIN_TRIALS and test.observed.size > 1:
        warn(
            f"The test of {name!r} rests on about {test.n_effective:.0f} trials, so "
            f"even a huge effect can fail correction={corrector.correction!r}. Use "
            "'cluster', or add trials.",
            ValidityWarning,
        )
