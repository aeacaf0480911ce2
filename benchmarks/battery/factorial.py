"""The terms of a 3 x 2 mixed ANOVA."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import mne_erpdecode as erp
from mne_erpdecode.results.maps import values_of, with_arrays

from ._subjects import Subject, maps
from .rows import Outcome, Row

DESIGNS = {
    "10 and 10": ((10, 10), 1, (1, 1, 1), 0),
    "no sphericity": ((10, 10), 1, (0.3, 0.6, 2), 0),
    "16 and 8, SD 1 and 2": ((16, 8), 2, (1, 1, 1), 0),
    "other terms large": ((10, 10), 1, (1, 1, 1), 5),
}


def _classical(values, group, term):
    """Give the textbook p-values, whose F assumes sphericity and one variance."""
    n = len(group)
    if term == "group":
        means = values.mean(axis=1)
        return stats.f_oneway(means[group == 0], means[group == 1]).pvalue
    within = values - values.mean(axis=1, keepdims=True)
    cells = np.array([within[group == g].mean(axis=0) for g in (0, 1)])
    error = ((within - cells[group]) ** 2).sum(axis=(0, 1)) / (2 * (n - 2))
    part = cells[1] + (1 if term == "load" else -1) * cells[0]
    F = (part**2).sum(axis=0) / (1 / np.bincount(group)).sum() / 2 / error
    return stats.f.sf(F, 2, 2 * (n - 2))


def run(design, term, correction, rng, effect):
    sizes, sd, spreads, large = DESIGNS[design]
    group = np.repeat([0, 1], sizes)
    n, like = len(group), maps(rng, 1)[0].map
    noise = np.array([values_of(s.map) for s in maps(rng, 4 * n)]).reshape(n, 4, 5, -1)
    values = noise[:, :3] * np.reshape(spreads, (3, 1, 1)) + noise[:, 3:]
    values *= np.where(group, sd, 1)[:, None, None, None]
    g, load = group[:, None] - 0.5, np.arange(3) - 1.0
    for name, shape in {
        "group": 2 * g + 0 * load,
        "load": 0.6 * load + 0 * g,
        "group:load": 1.2 * g * load,
    }.items():
        values[..., :2, :4] += (effect if name == term else large) * shape[
            ..., None, None
        ]
    cells = pd.DataFrame(
        {
            "subject": i,
            "group": group[i],
            "load": j,
            "result": Subject(with_arrays(like, value=values[i, j])),
        }
        for i in range(n)
        for j in range(3)
    )
    options = {} if correction == "fdr" else {"n_permutations": 99}
    terms = erp.anova_group(
        cells,
        within="load",
        between="group",
        correction=correction,
        random_state=rng,
        **options,
    )
    standard = stats.false_discovery_control(_classical(values, group, term), axis=None)
    return Outcome(terms[term].p_corrected.min(), standard.min())


ROWS = [
    Row(
        "anova_group",
        f"{design}; {term}, {correction}",
        partial(run, design, term, correction),
        n_sets=500,
        standard="classical F, FDR",
    )
    for design, terms, corrections in [
        ("10 and 10", "group load group:load", "cluster"),
        ("10 and 10", "group:load", "fdr max"),
        ("no sphericity", "load group:load", "cluster"),
        ("no sphericity", "load", "fdr"),
        ("16 and 8, SD 1 and 2", "group load group:load", "cluster"),
        ("16 and 8, SD 1 and 2", "group:load", "max"),
        ("other terms large", "group load group:load", "cluster"),
    ]
    for term in terms.split()
    for correction in corrections.split()
]
