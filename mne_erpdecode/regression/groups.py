"""The rows and columns on which one term is estimated and tested, given the groups."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orth

from ..core.checks import Array
from ..core.labels import Labels
from ..core.types import ExchangeName
from ..resampling.relabelling import Exchange, exchange_for
from ..stats.nulls import FLIPPABLE
from ..stats.thinning import some_points
from .formula import Predictors, residuals
from .score_test import unit_columns

#: What is left of a column of length 1 counts as zero below this.
_TOLERANCE = 1e-9
#: A term is as good as constant within groups if less of its variance lies there.
_LEAST_WITHIN = 0.01


@dataclass(frozen=True)
class TermData:
    """A term's columns and all others, with a row for each trial or each group."""

    data: Array
    term: Array
    others: Array
    labels: Labels
    relabelling: Exchange | None  #: None for an intercept, which cannot be permuted
    n_trials: Array | int = 1  #: in each row
    note: str = ""  #: for the methods text, if the test is not the usual one
    is_partial: bool = False  #: whether the groups hide some of the term's contrasts

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        """What a test takes."""
        return self.data, self.term, self.others

    def weights(self) -> Array:
        """Give the (columns, rows) weights that turn the data into coefficients."""
        length = np.linalg.norm(self.term, axis=0)
        unique = residuals(self.term / length, unit_columns(self.others), _TOLERANCE)
        return np.linalg.pinv(unique) / length[:, None]

    def beyond(self, columns: Array) -> "TermData":
        """Add columns to the others, and keep what they leave of the term."""
        others = np.c_[self.others, columns]
        unique = residuals(unit_columns(self.term), unit_columns(others), _TOLERANCE)
        basis, sizes, _ = np.linalg.svd(unique, full_matrices=False)
        is_left = sizes > _TOLERANCE
        term = self.term if is_left.all() else basis[:, is_left]
        return replace(self, term=term, others=others)


def _as_labels(term: Array, template: Labels) -> Labels:
    """Describe a term's values as labels, which tells how they can be exchanged."""
    distinct, y = np.unique(term, axis=0, return_inverse=True)
    if len(distinct) <= term.shape[1] + 1:
        return replace(template, y=y.ravel(), classes=list(range(len(distinct))))
    centred = term - term.mean(axis=0)
    return replace(template, y=np.linalg.svd(centred, False)[0][:, 0], classes=[])


def _between(X: Array, member: Array) -> Array:
    """Give the combinations of the columns that are constant within groups."""
    unit = unit_columns(X)
    _, sizes, directions = np.linalg.svd(residuals(unit, member), full_matrices=False)
    return unit @ directions[sizes < _TOLERANCE].T


def _varies_within(trials: TermData, member: Array) -> bool:
    """Tell whether what the other terms leave of a term varies within groups."""
    others = unit_columns(np.c_[trials.others, np.ones(len(member))])
    unique = orth(residuals(unit_columns(trials.term), others, _TOLERANCE), 1e-6)
    within = residuals(unique, unit_columns(np.c_[others, member]), _TOLERANCE)
    return bool((within**2).sum() > _LEAST_WITHIN * unique.shape[1])


def _on_means(
    trials: TermData, member: Array, kind: ExchangeName
) -> tuple[TermData, TermData]:
    """Replace the trials by their groups' means, to estimate a term and to test it."""
    sizes = member.sum(axis=0)
    mean, others = (member / sizes).T, unit_columns(trials.others)
    # A term that varies within groups is held constant by its slope there.
    u, spread, v = np.linalg.svd(residuals(others, member), full_matrices=False)
    varies = spread >= _TOLERANCE
    shares, fitted = mean @ others @ v[varies].T / spread[varies], u[:, varies]
    data, term = (mean @ x - shares @ (fitted.T @ x) for x in trials.arrays[:2])
    sequence = trials.labels.sequence
    order = None if sequence is None else mean @ sequence
    labels = Labels(trials.labels.y, [], np.arange(len(mean)), sequence=order)
    values = _as_labels(mean @ trials.term, labels)
    relabelling = trials.relabelling and exchange_for(values, kind)
    means = TermData(
        data, term, mean @ others @ v[~varies].T, labels, relabelling, sizes
    )
    if not varies.any():
        return means, means
    # The slopes' errors reach all means together, so the test first undoes that link.
    within = _variances(trials.data, np.c_[member, fitted])
    between = _variances(data, unit_columns(np.c_[term, means.others]))
    ratio = np.sum(within / (within + between).clip(1e-300))
    ratio /= np.sum(between / (within + between).clip(1e-300)).clip(1e-12)
    axes, lengths, _ = np.linalg.svd(shares, full_matrices=False)
    shrinkage = 1 - (1 + ratio * lengths**2) ** -0.5
    whiten = np.eye(len(mean)) - axes * shrinkage @ axes.T
    data, term, others = (whiten @ values for values in means.arrays)
    return means, replace(means, data=data, term=term, others=others)


def _variances(data: Array, model: Array) -> Array:
    """Give the residual variance of each point, or of a thousand of them."""
    left = residuals(some_points(data), model)
    return (left**2).sum(axis=0) / max(len(model) - np.linalg.matrix_rank(model), 1)


def prepare_term(
    data: Array, predictors: Predictors, name: str, labels: Labels, kind: ExchangeName
) -> tuple[TermData, TermData]:
    """Give what a term is estimated on, and what it is tested on."""
    X, columns = predictors.matrix, predictors.terms[name]
    term, others = X[:, columns], np.delete(X, columns, axis=1)
    relabelling = None
    if np.ptp(term):
        relabelling = exchange_for(_as_labels(term, labels), kind, within_groups=True)
    fitted = tested = trials = TermData(data, term, others, labels, relabelling)
    hidden = 0
    if labels.groups is not None:
        member = np.eye(labels.groups.max() + 1)[labels.groups]
        between = _between(X, member)
        # The groups' intercepts must leave the formula what is constant within groups.
        offsets = residuals(member, between)
        offsets[:, np.linalg.norm(offsets, axis=0) < _TOLERANCE] = 0
        fitted = tested = replace(trials, others=np.c_[others, offsets])
        if relabelling is None:
            tested = trials  # its test then allows for the differences between runs
            if between.shape[1] > 1 or member.shape[1] >= FLIPPABLE:
                note = f"The {name} was tested on the groups' means."
                tested = replace(_on_means(trials, member, kind)[1], note=note)
        elif member.shape[1] > 1 and not _varies_within(trials, member):
            fitted, tested = _on_means(trials, member, kind)
        else:
            tested = trials.beyond(member)
            hidden = len(columns) - tested.term.shape[1]
    if len(columns) > 1:
        # Without an intercept, a factor has a column for every level's mean.
        contrasts = fitted.beyond(np.ones(len(fitted.data)))
        if contrasts.term.shape[1] < len(columns):
            note = f"The test of {name} was of whether the signal varies with it."
            tested = replace(tested if hidden else contrasts, note=note)
            hidden -= 1
    n_columns = np.linalg.matrix_rank(unit_columns(np.c_[tested.term, tested.others]))
    if not tested.term.size or len(tested.data) <= n_columns:
        raise ValueError(
            f"The groups are too few, or have too few trials, to estimate {name!r} "
            "beside the other terms. Leave out groups=. If the term differs only "
            "between the groups, run no permutations, and test it over subjects."
        )
    return fitted, replace(tested, is_partial=hidden > 0)
