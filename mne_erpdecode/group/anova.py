"""Factorial tests over subjects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..core.arguments import Call
from ..core.checks import Seed
from ..core.docs import fill_doc
from ..core.parallel import progress
from ..core.types import Picks, Verbose
from ..results.entry_point import entry_point
from ..results.maps import tested_points, values_of
from ..results.terms import Terms
from ..stats.adjacency import GivenAdjacency
from ..stats.corrections import Correction
from . import text
from .averaging import Average
from .collect import MapSelection, collect
from .factors import Covariates, Names, read_design
from .inference import OPTIONS, corrector_of, grid_of, warn_of_groups, warn_of_unused
from .subjects import common_null_value, expects_skew, warn_of_bias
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
    average: Average = False,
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
    call = Call(anova_group, locals())
    corrector, selection = corrector_of(call.arguments), MapSelection.of(call)
    factors, samples = read_design(cells, within, between, covariates)
    groups = collect({name: (samples[name], measure) for name in samples}, selection)
    template, order = groups[0].first, groups[0].order
    warn_of_bias(groups, np.concatenate([group.n_trials() for group in groups]))
    common_null_value(groups, list(samples))
    factors.subjects = factors.subjects.iloc[order]
    values = np.stack([group.values[order] for group in groups], axis=1)
    if factors.between:
        means = values.mean(axis=1).reshape(len(order), -1)
        means = means[:, tested_points(template).ravel()]
        by_group = [means[factors.cells == cell] for cell in set(factors.cells)]
        warn_of_groups(by_group, corrector)
    n_levels = map(len, factors.within.values())
    values = values.reshape(len(order), *n_levels, *values_of(template).shape)
    grid = grid_of(groups[0], adjacency)
    experiment = Experiment(
        factors, values, template, grid, corrector, expects_skew(groups)
    )
    terms = {
        ":".join(names): experiment.test_term(names)
        for names in progress(factors.terms(), "Terms")
    }
    first = next(iter(terms.values()))
    warn_of_unused(call, first)
    settings = {
        "asked_correction": correction,
        "within": list(factors.within),
        "within_levels": factors.within,
        "between": list(factors.between),
        "covariates": factors.covariates,
        "n_results": sum(group.n_results for group in groups) / len(groups),
    }
    methods = describe_terms(list(terms.values()), call.arguments | settings)
    return Terms(info=first.info, settings=settings, _terms=terms, _text=methods)


def describe_terms(terms: Sequence[AnovaTerm], settings: Mapping[str, object]) -> str:
    """Write one methods paragraph for all terms of an ANOVA."""
    first = terms[0]
    nulls = {k: n for term in terms for k, n in term.settings["nulls"].items()}
    ran = {**settings, **first.settings, "nulls": nulls}
    ran["exhaustive"] = all(term.settings["exhaustive"] for term in terms)
    ran["measured_skew"] = max(
        (t.settings.get("measured_skew", 0) for t in terms), key=abs
    )
    design = text.anova_text(ran, first.label, first._subject_table, first._between)
    test = text.details(ran, first.axes, np.asarray(first.tested), len(first.subjects))
    return f"{design} Each term was tested {test}"
