"""Regression of every channel and time on the trials' metadata."""

from __future__ import annotations

from dataclasses import asdict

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
from ..results.coding import LABEL, checksum
from ..results.entry_point import entry_point
from ..results.terms import Terms
from ..stats.adjacency import GivenAdjacency, given_adjacency, sensor_adjacency
from ..stats.clusters import Grid
from ..stats.contrasts import Contrast
from ..stats.corrections import (
    Corrector,
    SubjectCorrection,
    warn_if_too_few_permutations,
)
from .formula import Predictors, read_formula
from .groups import TermData, prepare_term
from .intercept import allow_for_skew_and_drift
from .result import RegressionTerm, regression_text
from .score_test import ScoreTest, p_values


def _metadata(epochs: SingleTrials, labels: Labels, names: Conditions) -> pd.DataFrame:
    """Give the trials' metadata, with their class as the column ``condition``."""
    table = pd.DataFrame(index=range(len(epochs)))
    table = (table if epochs.metadata is None else epochs.metadata).iloc[labels.rows]
    if "condition" in table and names is None:
        return table
    classes = list(map(str, labels.classes))
    return table.assign(condition=pd.Categorical.from_codes(labels.y, classes))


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
        are allowed. Beside an interaction, a term is the effect at the other
        predictor's reference level or zero; write ``"a * C(b, contr.sum)"`` for the
        main effect of ``a``.
    conditions : None | list | dict
        The trials to take, and the levels of ``condition``, as in :func:`decode`.
    %(picks tmin tmax)s
    groups : None | str | array-like
        Blocks or runs, each of which gets its own intercept. A term that is constant
        within them is estimated and tested on their means. The ``"Intercept"`` is the
        mean over all of them.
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
        meaning = Meaning(LABEL + column, field=trials.freqs is None)
        axes = values.reshape(shape), info, trials.times
        if trials.freqs is None:
            return to_evoked(*axes, meaning, nave)
        return to_tfr(*axes, trials.freqs, meaning, nave)

    def fit(name: str) -> RegressionTerm:
        coding = predictors.codings[name]
        fitted, tested = prepare_term(flat, predictors, name, labels, exchange)
        test, p, corrected = ScoreTest(*tested.arrays), None, None
        is_intercept, note = tested.relabelling is None, tested.note
        is_shifted = exchange == "shift" and not is_intercept
        recording_order = tested.labels.recording_order if is_shifted else None
        contrast = test.contrast(tested.relabelling, recording_order, corrector.seed)
        if n_permutations and is_intercept:
            contrast, drift_note = allow_for_skew_and_drift(contrast, tested)
            note = f"{note} {drift_note}".strip()
        if n_permutations:
            _warn_of_limits(name, tested, contrast, corrector)
            p, corrected = (
                p.reshape(shape) for p in p_values(contrast, corrector, grid)
            )
        weights, betas = fitted.weights(), {}
        for column, row, beta in zip(coding.columns, weights, weights @ fitted.data):
            nave = effective_trials(row, fitted.n_trials)
            betas[column] = coding.attach(to_map(column, beta, nave))
        smallest_p = max(contrast.smallest_p, 1 / (1 + n_permutations))
        settings: dict[str, object] = {"term": name, "smallest_p": smallest_p}
        if name in predictors.levels:
            settings["levels"] = predictors.levels[name]
        if coding.held_at:
            settings["held_at"] = coding.held_at
        if note:
            settings["note"] = note
        return RegressionTerm(
            info=info,
            betas=betas,
            statistic=test.statistic(as_f=len(betas) > 1).reshape(shape),
            p_uncorrected=p,
            p_corrected=corrected,
            _adjacent_pairs=np.array(links.nonzero()),
            settings=settings,
        )

    names = list(predictors.terms)
    fits = list(run_tasks(fit, names, n_jobs, "Terms", prefer_threads=True))
    terms = dict(zip(names, fits))
    betas = {column: beta for term in fits for column, beta in term.betas.items()}
    checksums = {column: checksum(beta) for column, beta in betas.items()}
    for name, term in terms.items():
        related = predictors.codings[name].related
        term._related = {k: betas[k] for k in related if k not in term.betas}
        term._checksums = {k: checksums[k] for k in [*term.betas, *term._related]}
    extent = {
        "n_trials": len(trials),
        "n_channels": info["nchan"],
        "times": trials.times[[0, -1]].tolist(),
        "has_freqs": trials.freqs is not None,
    }
    arguments = {"formula": formula, "groups": groups, "exchange": exchange}
    arguments |= {"adjacency": adjacency, "n_permutations": n_permutations}
    text = regression_text(asdict(corrector) | arguments | extent, fits, "Each term")
    return Terms(info=info, settings=extent, _terms=terms, _text=text)


def _warn_of_limits(
    name: str, tested: TermData, contrast: Contrast, corrector: Corrector
) -> None:
    alpha, smallest_p = corrector.alpha, contrast.smallest_p
    if tested.relabelling is not None:
        tested.relabelling.warn_of_limits(
            alpha, what=f"values of {name!r}", others=tested.others
        )
    units = f"{len(tested.data)} {'groups' if np.ndim(tested.n_trials) else 'trials'}"
    if tested.is_partial:
        warn(
            f"Some levels of {name!r} never share a group with the others, and its "
            "test sees only what differs within groups. To compare those levels, "
            "merge the levels that share groups, and run it again.",
            ValidityWarning,
        )
    if smallest_p > alpha:
        if tested.relabelling is None or tested.relabelling.smallest_p() <= alpha:
            warn(
                f"The test of {name!r} rests on {units}, so p cannot fall below "
                f"{smallest_p:.2g}. Test this term over subjects.",
                ValidityWarning,
            )
    elif (
        corrector.correction in ("bonferroni", "holm")
        and smallest_p * len(contrast.observed) > alpha
    ):
        warn(
            f"The test of {name!r} rests on {units}, which have so few rearrangements "
            f"that even a huge effect can fail correction={corrector.correction!r}. "
            "Use 'max' or 'cluster'.",
            ValidityWarning,
        )
