"""Factorial tests over subjects."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from ..core.checks import Seed, resolve_seed
from ..core.docs import fill_doc
from ..core.parallel import progress
from ..core.types import Picks, Verbose
from ..results.base import entry_point
from ..results.terms import Terms
from ..stats.adjacency import GivenAdjacency
from ..stats.corrections import Correction, Corrector
from . import text
from .factors import Covariates, Names, read_design
from .inference import OPTIONS, grid_of, warn_of_groups, warn_of_unused
from .subjects import Selection, collect, common_level, warn_of_bias
from .term import AnovaTerm, Experiment


@entry_point
@fill_doc(OPTIONS)
def anova_group(
    cells: pd.DataFrame,
    *,
    within: Names = None,
    between: Names = None,
    covariates: Covariates = None,
    measure: str | None = None,
    correction: Correction = "cluster",
    n_permutations: int = 5000,
    alpha: float = 0.05,
    picks: Picks = None,
    fmin: float | None = None,
    fmax: float | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    average: bool = False,
    cluster_alpha: float = 0.05,
    adjacency: GivenAdjacency | None = None,
    n_false: int = 1,
    random_state: Seed = None,
    verbose: Verbose = None,
) -> Terms[AnovaTerm]:
    """Test every main effect and interaction of a design, at every point.

    Neither sphericity nor equal variances are assumed. Groups count alike whatever
    their size, as with type III sums of squares.

    Parameters
    ----------
    cells : pandas.DataFrame
        One row per subject and cell, with the columns ``subject``, ``result`` and one
        per factor. A result is anything that :func:`group_statistics` takes; several
        in one cell are averaged. Levels are sorted, unless the column is categorical.
    within, between : None | str | list of str
        The factors that vary within subjects, at most three, and those that do not. If
        both are None, every other column is a factor, of the kind that its values show.
    covariates : None | str | list of str | pandas.DataFrame | dict
        Numbers per subject: columns of ``cells``, a table indexed by subject, or a dict
        of what :func:`correlate_group` takes. All groups share one slope, and other
        terms are tested at the covariate's mean.
    %(measure correction n_permutations alpha picks fmin fmax tmin tmax)s
    %(average cluster_alpha adjacency n_false random_state verbose)s

    Returns
    -------
    Terms
        An :class:`AnovaTerm` for each name, such as ``"load"`` and ``"group:load"``.

    Examples
    --------
    >>> import pandas as pd
    >>> import mne_erpdecode as erp
    >>> rows = []
    >>> for s in range(8):
    ...     epochs = erp.simulation.simulate_erp((5, 5), random_state=s)
    ...     rows += [(s, s % 2, k, epochs[k].average()) for k in epochs.event_id]
    >>> cells = pd.DataFrame(rows, columns=["subject", "group", "kind", "result"])
    >>> list(erp.anova_group(cells, n_permutations=99, random_state=0))
    ['group', 'kind', 'group:kind']
    """
    level = Corrector(
        correction=correction,
        alpha=alpha,
        cluster_alpha=cluster_alpha,
        n_false=n_false,
        n_permutations=n_permutations,
        seed=resolve_seed(random_state),
    )
    selection = Selection(picks, (fmin, fmax), (tmin, tmax), average)
    factors, sides = read_design(cells, within, between, covariates)
    groups = collect({side: (own, measure) for side, own in sides.items()}, selection)
    first, order = groups[0], groups[0].order
    warn_of_bias(groups, np.concatenate([group.n_trials() for group in groups]))
    common_level(groups, list(sides))
    factors.subjects = factors.subjects.iloc[order]
    shape = *map(len, factors.within.values()), *np.shape(first.first.values)
    values = np.stack([group.values[order] for group in groups], axis=1)
    if factors.between:
        means = values.mean(axis=1).reshape(len(order), -1)
        means = means[:, first.first.tested.ravel()]
        warn_of_groups([means[factors.cells == k] for k in set(factors.cells)], level)
    values = values.reshape(len(order), *shape)
    study = Experiment(factors, values, first.first, grid_of(first, adjacency), level)
    terms = {":".join(t): study.term(t) for t in progress(factors.terms(), "Terms")}
    one = next(iter(terms.values()))
    warn_of_unused(anova_group, one.settings, one.axes, one.mask, level, selection)
    ran = {
        "asked_correction": correction,
        "within": list(factors.within),
        "within_levels": factors.within,
        "between": list(factors.between),
        "covariates": factors.covariates,
        "n_results": sum(group.n_results for group in groups) / len(groups),
    }
    region: dict[str, object] = {"picks": picks, "fmin": fmin, "fmax": fmax}
    region |= {"tmin": tmin, "tmax": tmax, "average": average, "adjacency": adjacency}
    nulls = {k: n for own in terms.values() for k, n in own.settings["nulls"].items()}
    s = asdict(level) | region | one.settings | ran | {"nulls": nulls}
    described = (
        f"{text.anova_text(ran, one.label, factors.subjects, factors.between)} Each "
        f"term was tested {text.details(s, np.asarray(one.tested), len(order))}"
    )
    return Terms(info=one.info, settings=ran, _terms=terms, _text=described)
