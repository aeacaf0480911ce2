"""Choosing one order of levels, scale and spline basis for all subjects."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..core.checks import warn
from ..core.joining import listing
from ..exceptions import ValidityWarning
from ..results.coding import Coding, Levels, State
from .design import mentions


class NoCommonCodingError(ValueError):
    """The subjects have no coefficient of the kind in common."""

    def __init__(self, text: str, is_certain: bool = False) -> None:
        super().__init__(text)
        self.is_certain = is_certain  #: that their own are of different contrasts


def own_factors(codings: Sequence[Coding]) -> set[str]:
    """Name the factors outside a term for which all subjects keep their own levels.

    Those are blocks or items, of which subjects share few or none. Where most levels
    are shared, an average is taken over those, as some subjects merely lack the rest.
    """
    own = set()
    for name in sorted({k for coding in codings for k in coding.deciding_levels}):
        fitted = [c for c in codings if name in c.deciding_levels]
        sets = {frozenset(coding.levels[name]) for coding in fitted}
        shared, occurring = frozenset.intersection(*sets), frozenset.union(*sets)
        term = fitted[0].term
        if all(name in coding.averaged for coding in fitted):
            if len(sets) > 1 and 2 * len(shared) > len(occurring):
                continue
            if len(occurring) < sum(map(len, sets)):
                warn(
                    f"The subjects have partly different levels of {name!r}, and "
                    f"{term!r} is each one's average over their own. If the levels "
                    "differ in their effect, regress only trials of the same levels.",
                    ValidityWarning,
                )
            own.add(name)
        elif not (shared or mentions(term, name)):
            column = name if name.isidentifier() else f"`{name}`"
            warn(
                f"The subjects have no level of {name!r} in common, so {term!r} is the "
                "effect at each one's own first level. For the average over their "
                f"levels, write C({column}, contr.sum).",
                ValidityWarning,
            )
            own.add(name)
    return own


def candidate_levels(codings: Sequence[Coding]) -> Iterator[Levels]:
    """Yield the subjects' orders of levels, the commonest first, and then shorter."""
    orders = [coding.deciding_levels for coding in codings]

    def shared(order: Levels) -> Levels:
        return {
            name: [k for k in levels if all(k in o.get(name, levels) for o in orders)]
            for name, levels in order.items()
        }

    distinct = {repr(order): order for order in orders}
    reduced = {key: shared(order) for key, order in distinct.items()}
    counts = Counter(repr(order) for order in orders)
    reduced_counts = Counter(repr(reduced[key]) for key in counts.elements())

    def rank(key: str) -> tuple[int, int, int, str]:
        n_levels = sum(map(len, distinct[key].values()))
        return -reduced_counts[repr(reduced[key])], -n_levels, -counts[key], key

    ranked = sorted(distinct, key=rank)
    candidates = [distinct[key] for key in ranked] + [reduced[key] for key in ranked]
    yield from {repr(order): order for order in candidates}.values()


def _mean(values: Sequence[object]) -> object:
    """Average the numbers in several states, or in their parts."""
    first = values[0]
    if all(value == first for value in values):
        return first
    if isinstance(first, dict):
        dicts = [value for value in values if isinstance(value, dict)]
        return {key: _mean([value[key] for value in dicts]) for key in first}
    return np.mean(np.array(values, float), axis=0).tolist()


def common_states(codings: Sequence[Coding]) -> dict[str, State]:
    """Give the mean scales, and splines over the range that all share."""
    common = {}
    for call in sorted({call for coding in codings for call in coding.deciding_states}):
        states = [coding.states[call] for coding in codings if call in coding.states]
        state = {key: _mean([state[key] for state in states]) for key in states[0]}
        state.pop("center", None)  # each subject keeps their own
        if "knots" in state:
            bounds = np.array([[s["lower_bound"], s["upper_bound"]] for s in states])
            low, high = bounds[:, 0].max(), bounds[:, 1].min()
            if low >= high:
                raise NoCommonCodingError(
                    f"The subjects have no range of values in common for {call}, so "
                    "their curves cannot be compared. Fit a straight line instead."
                )
            knots = np.interp(
                np.array(state["knots"]), bounds.mean(axis=0), [low, high]
            )
            state |= {"lower_bound": low, "upper_bound": high, "knots": knots.tolist()}
        common[call] = state
    return common


def spline_ranges(codings: Sequence[Coding]) -> dict[str, tuple[float, float]]:
    """Give the subjects' shared range of each predictor whose knots differ."""
    ranges = {}
    for call in {call for coding in codings for call in coding.deciding_states}:
        fitted = [coding for coding in codings if call in coding.states]
        if len({repr(coding.states[call].get("knots")) for coding in fitted}) > 1:
            for name in (name for name in fitted[0].values if mentions(call, name)):
                ends = np.array([[c.values[name][i] for i in (0, -1)] for c in fitted])
                ranges[name] = ends[:, 0].max(), ends[:, 1].min()
    return ranges


def coding_text(levels: Levels, states: Mapping[str, State]) -> str:
    """Describe the common coding, for a methods section."""
    parts = [f"the levels of {k} in the order {listing(levels[k])}" for k in levels]
    for call, state in states.items():
        if "knots" in state:
            low, high = state["lower_bound"], state["upper_bound"]
            parts.append(f"{call} over the shared range from {low:.4g} to {high:.4g}")
        elif isinstance(state.get("scale"), float):
            parts.append(f"{call} with a scale of {state['scale']:.4g}")
        else:
            parts.append(f"{call} with the mean basis of all subjects")
    return f"All coefficients were expressed in one coding: {'; '.join(parts)}."
