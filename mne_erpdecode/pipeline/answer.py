"""What a method found, in one sentence and one sketch."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import combine_pvalues

from .._methods import METHODS
from ..core.checks import Array
from ..core.trials import channel_types
from ..core.wording import in_words
from ..decoding.result import Decoding
from ..group.alignment import align_terms
from ..group.compare import GroupComparison
from ..group.periods import period_table
from ..group.result import GroupStatistics
from ..group.term import AnovaTerm
from ..results.figures import name_and_factor
from ..results.maps import Quantity, axes_of, quantity_of, values_of, with_arrays
from ..results.terms import Terms
from ..stats.nulls import Flips
from ..viz.style import runs
from ..viz.topomap import has_montage
from .figures import Sketch
from .groups import Finding
from .keys import Key
from .messages import collecting_warnings, one_line
from .methods import held_out, parameters
from .table import correction_text, eyes_explain


class Significance(NamedTuple):
    """The p-value that an answer rests on."""

    p_value: float
    #: None for a single test. Otherwise the p-value is the smallest of many, and this
    #: names their correction, or is "none".
    correction: str | None = None
    spans: Sequence[tuple[float, float]] = ()  #: of significant clusters, in seconds
    per_channel: bool = False  #: whether each channel was corrected on its own
    digits: int = 2

    @property
    def p_text(self) -> str:
        """The p-value alone."""
        return f"{self.p_value:.{self.digits}g}"

    @property
    def kind(self) -> str:
        """Whether and how the p-value is corrected."""
        if self.correction is None:
            return "single test"
        text = f"smallest, {correction_text(self.correction)}"
        if self.per_channel and self.correction != "none":
            text += " within each channel, but uncorrected across channels"
        return text

    @property
    def spans_text(self) -> str:
        """The times that significant clusters reach."""
        return " and ".join(f"{a:.2f} to {b:.2f} s" for a, b in self.spans)

    def __str__(self) -> str:
        text = f"p = {self.p_text}"
        if self.correction is not None:
            text = f"smallest {correction_text(self.correction)} {text}"
        return f"{text}, in clusters within {self.spans_text}" if self.spans else text


@dataclass
class Answer:
    """A verdict with its numbers, its figures and its warnings."""

    verdict: str
    details: str = ""
    sketch: Sketch | None = None
    warnings: list[str] = field(default_factory=list)
    control: str = ""  #: the score of the eye channels, if it gives no cause to warn
    significance: Significance | None = None
    factors: list[str] = field(default_factory=list)  #: of a term of an ANOVA
    #: The maps that locate the effect on the scalp or in time, with any test's mask.
    maps: dict[str, xr.Dataset] = field(default_factory=dict)
    periods: pd.DataFrame | None = None  #: each recording's periods of difference
    held_at: str = ""  #: as " at rt = 0", for a term beside an interaction

    @property
    def sentence(self) -> str:
        """The answer as plain text."""
        return f"{self.verdict}: {self.details}." if self.details else self.verdict

    def topic(self, term: str) -> str:
        """Give the name to show for the term of an ANOVA that this answers."""
        return " × ".join(self.factors) or term


def _first_map(finding: Finding) -> xr.Dataset:
    return next(o.measure for o in finding.outcomes if o.measure is not None)


def _held_at(finding: Finding) -> str:
    """Say at which values of other predictors a term is the effect, to follow it."""
    maps = {
        str(i): outcome.levels[-1] if outcome.levels else outcome.measure
        for i, outcome in enumerate(finding.outcomes)
        if outcome.measure is not None
    }
    if len({quantity_of(data).held_at for data in maps.values()}) > 1:
        with suppress(ValueError), collecting_warnings():  # the test reports those
            (maps,) = align_terms([maps], True)
    places = sorted({quantity_of(data).held_at for data in maps.values()} - {""})
    return f" at {' or '.join(places)}" if places else ""


def _claim(finding: Finding, y: str | None, held_at: str) -> str:
    """Say what a significant result would show."""
    classes = finding.outcomes[0].classes
    names = f"the {len(classes)} conditions" if len(classes) > 4 else in_words(classes)
    if any(set(outcome.classes) != set(classes) for outcome in finding.outcomes):
        names = "each subject's own conditions"
    if claim := METHODS[finding.key.method].claim:
        return claim.format(conditions=names, term=finding.key.term) + held_at
    if classes:
        return f"{names} can be told apart"
    if y and "y" in parameters(finding.key.method):
        return f"{y} can be predicted"
    return "there is an effect"


def _verdict(claim: str, is_significant: bool) -> str:
    return f"Evidence that {claim}" if is_significant else f"No evidence that {claim}"


def _group_verdict(claim: str, test: GroupStatistics) -> str:
    if test.settings.get("smallest_p", 0) > test.settings["alpha"]:
        uses_permutations = any(
            name != Flips.name for name in test.settings.get("nulls", {})
        )
        lacking = "subjects or permutations" if uses_permutations else "subjects"
        return f"Too few {lacking} to tell whether {claim}"
    return _verdict(claim, bool(test.mask.any()))


def _sketch(
    sets: Mapping[str, Array],
    strength: Array,
    mask: Array | None,
    data: xr.Dataset,
) -> Sketch:
    """Take the time course through the strongest point, a significant one if any."""
    axes, quantity = axes_of(data), quantity_of(data)
    if not axes:
        return Sketch(sets, quantity.label, quantity.null_value)
    label, factor = name_and_factor(data)
    if quantity.in_sensor_units and "channel" in axes:
        # Units differ between types of channels, so only the first type is searched.
        types = channel_types(quantity.info)
        strength = np.where((types == types[0])[:, None], strength, np.nan)
    strength = np.nan_to_num(strength, nan=-np.inf)
    if mask is not None and (mask & np.isfinite(strength)).any():
        strength = np.where(mask, strength, -np.inf)
    *row, peak = map(int, np.unravel_index(strength.argmax(), strength.shape))
    formats = {
        "channel": "{}",
        "label": "{}",
        "freq": "{:.3g} Hz",
        "train_time": "trained at {:.2f} s",
    }
    location = ", ".join(formats[k].format(axes[k][i]) for k, i in zip(axes, row))
    return Sketch(
        {k: factor * np.moveaxis(values, 0, -2)[*row] for k, values in sets.items()},
        label,
        quantity.null_value,
        axes["time"],
        None if mask is None else mask[*row],
        peak,
        location,
    )


def _strength(values: Array, quantity: Quantity) -> Array:
    """Give the values or, if they are signed, their distance from no effect."""
    return np.abs(values - (quantity.null_value or 0)) if quantity.is_signed else values


def _means_at_peak(sketch: Sketch) -> list[str]:
    at = () if sketch.times is None else (sketch.peak,)
    means = [values.mean(axis=0)[at] for values in sketch.sets.values()]
    return [f"{mean:.2f}" if abs(mean) >= 0.1 else f"{mean:.2g}" for mean in means]


def _peak_text(sketch: Sketch) -> str:
    if sketch.times is None:
        return ""
    time = f" at {sketch.times[sketch.peak]:.2f} s"
    return f"{time} ({sketch.location})" if sketch.location else time


def _significance(test: GroupStatistics) -> Significance:
    """Give the smallest p-value, and the time spans of the significant points."""
    p = float(np.nanmin(test.p_corrected))
    if np.size(test.p_corrected) == 1:
        return Significance(p)
    times = test.axes["time"]
    spans = times[runs(test.mask.reshape(-1, len(times)).max(axis=0))].tolist()
    spans = spans if len(spans) < 4 else [(spans[0][0], spans[-1][1])]
    return Significance(p, test.settings["correction"] or "none", spans)


def _chance_text(quantity: Quantity) -> str:
    has_chance = quantity.is_score and quantity.null_value
    return f" (chance {quantity.null_value:.2g})" if has_chance else ""


def _with_scalp(data: xr.Dataset) -> dict[str, xr.Dataset]:
    """Give a result's own map, if it can be drawn on the scalp."""
    is_drawable = "channel" in data.dims and has_montage(quantity_of(data).info)
    return {"": data} if is_drawable else {}


def _locating_maps(
    test: GroupStatistics, others: Mapping[str, GroupStatistics]
) -> dict[str, xr.Dataset]:
    maps = {measure: other._map_with_test() for measure, other in others.items()}
    return maps or _with_scalp(test._map_with_test())


def _warnings(test: GroupStatistics, maps: Mapping[str, GroupStatistics]) -> list[str]:
    """List a test's warnings, and those that hold only for the tests of its maps."""
    own = test.settings["pipeline"]["warnings"]
    return own + [
        f"In the test of the {measure.replace('_', ' ')}: {note}"
        for measure, other in maps.items()
        for note in other.settings["pipeline"]["warnings"]
        if note not in own
    ]


def answer_term(term: AnovaTerm, claim: str | None = None) -> Answer:
    """Say whether a term of an ANOVA is significant."""
    names = term._shown_factors()
    if claim is None and len(names) > 1:
        claim = f"{in_words(names)} interact"
    peak = np.nanargmax(term.statistic)
    sketch = _sketch(term._samples(), term.statistic, term.mask, term._mean_map())
    sketch.codes = [", ".join(cell) or "all" for cell in term._cell_levels()]
    f, effect_size = (np.ravel(v)[peak] for v in (term.statistic, term.effect_size))
    significance, at_most = _significance(term), "at most " if term.axes else ""
    return Answer(
        _group_verdict(claim or f"the result depends on {names[0]}", term),
        f"{at_most}F{term.dof} = {f:.1f}, partial eta squared "
        f"{effect_size:.2f}, {significance}",
        sketch,
        significance=significance,
        factors=names,
        maps=_locating_maps(term, {}),
    )


def _answer_joint(result: Decoding, claim: str) -> Answer:
    quantity, p = result._quantity(), result.p_value
    scores = np.array([decoding.score for decoding in held_out(result).values()])
    details = f"{quantity.label} is {result.score:.2f}{_chance_text(quantity)}"
    details += f" over {len(scores)} recordings"
    lowest_p = max(
        result.settings.get("smallest_p", 0), 1 / (1 + len(result.null_scores))
    )
    verdict = f"Too few permutations to tell whether {claim}"
    if lowest_p <= 0.05:
        verdict = _verdict(claim, bool(result.mask))
    significance = None if p is None else Significance(p)
    return Answer(
        verdict,
        details if significance is None else f"{details}, {significance}",
        Sketch(
            {f"{len(scores)} held out": scores}, quantity.label, quantity.null_value
        ),
        list(result.settings["pipeline"]["warnings"]),
        significance=significance,
    )


def _answer_group(finding: Finding, test: GroupStatistics, claim: str) -> Answer:
    if isinstance(test, AnovaTerm):
        return answer_term(test, claim)
    data, n = test._mean_map(), len(test.subjects)
    quantity = quantity_of(data)
    strength = _strength(test.mean, quantity)
    sets = {f"{n} subjects": test.values}
    sketch = _sketch(sets, strength, test.mask, data)
    verb = "is strongest with" if quantity.is_signed else "peaks with"
    mean = f"a mean of {_means_at_peak(sketch)[0]}"
    mean += _chance_text(quantity) + _peak_text(sketch)
    details = f"{sketch.label} in {n} subjects {verb if test.axes else 'has'} {mean}"
    significance = _significance(test)
    return Answer(
        _group_verdict(claim, test),
        f"{details}, {significance}",
        sketch,
        significance=significance,
        maps=_locating_maps(test, finding.overall_maps),
    )


def _answer_one_subject(finding: Finding, claim: str) -> Answer:
    """Describe a single subject, whose recordings may be several."""
    data, outcomes = _first_map(finding), finding.outcomes
    quantity = quantity_of(data)
    rows = [outcome.row for outcome in outcomes]
    texts = []
    for row in rows:
        text = f"{row.measure} {row.value}{_chance_text(quantity)}{row.p_clause}"
        texts.append(f"{row.recording} has {text}" if len(rows) > 1 else text)
    outcome, strength = outcomes[0], _strength(values_of(data), quantity)
    sets = {rows[0].recording: values_of(data)[None]}
    sketch = _sketch(sets, strength, outcome.mask, data)
    answer = Answer("One subject", "; ".join(texts), sketch)
    p, correction = outcome.row.p_value, outcome.row.correction
    if len(rows) > 1 or p is None:
        return answer
    answer.significance = Significance(p, correction, (), outcome.per_channel, digits=3)
    if correction == "none":
        return answer
    if outcome.per_channel:
        answer.details += "; the correction holds within each channel only"
    claim = f"{claim} in this subject"
    is_significant = (
        p <= outcome.alpha if outcome.mask is None else np.any(outcome.mask)
    )
    answer.verdict = _verdict(claim, bool(is_significant))
    if not is_significant and outcome.smallest_p > outcome.alpha:
        answer.verdict = f"Too few permutations to tell whether {claim}"
        answer.details += f"; this test gives no p below {outcome.smallest_p:.2g}"
    return answer


def _add_eye_control(answer: Answer, finding: Finding) -> None:
    rows = [o.row for o in finding.outcomes if o.row.eye_score is not None]
    if not rows:
        return
    score, eyes = np.array([(row.score, row.eye_score) for row in rows]).mean(axis=0)
    flagged = [row.recording for row in rows if row.eyes_explain]
    measure = rows[0].measure
    text = f"the eye channels alone give {measure} {eyes:.2f}, against {score:.2f}"
    if len(rows) > 1:
        text += f", on average over {len(rows)} recordings"
    # An effect too weak to show in one subject's eyes may still be the group's.
    p_values = [row.eye_p_value for row in rows if row.eye_p_value is not None]
    p = float(combine_pvalues(p_values).pvalue) if p_values else None
    if eyes_explain(score, eyes, rows[0].chance, p, peak=rows[0].time is not None):
        answer.warnings.append(f"Eye movements may explain this result: {text}.")
    else:
        answer.control = f"Control: {text}."
        if flagged:
            answer.control += f" They may explain the result of {', '.join(flagged)}."


def answer_overall(finding: Finding, y: str | None) -> Answer:
    """Say whether a method found an effect."""
    held_at = _held_at(finding)
    claim = _claim(finding, y, held_at)
    if finding.joint is not None:
        answer = _answer_joint(finding.joint, claim)
    elif finding.overall is None:
        answer, outcome = _answer_one_subject(finding, claim), finding.outcomes[0]
        tested = with_arrays(_first_map(finding), mask=outcome.mask)
        answer.maps = outcome.maps or _with_scalp(tested)
    elif isinstance(finding.overall, str):
        answer = Answer(finding.overall)
    else:
        answer = _answer_group(finding, finding.overall, claim)
        answer.warnings += _warnings(finding.overall, finding.overall_maps)
    answer.periods = period_table(
        {o.row.recording: o.measure for o in finding.outcomes if o.measure is not None}
    )
    answer.warnings += finding.warnings
    answer.held_at = held_at
    _add_eye_control(answer, finding)
    return answer


def answer_between(finding: Finding) -> Answer:
    """Say whether a method's result differs between the groups."""
    test = finding.between
    if not isinstance(test, GroupComparison):
        return Answer(str(test or "No group test: too few results."))
    (a, b), first, second = test.names, test.values_a, test.values_b
    sketch = _sketch({a: first, b: second}, abs(test.mean), test.mask, test._mean_map())
    means = _means_at_peak(sketch)
    largest = f"where they differ most,{_peak_text(sketch)}, " if test.axes else ""
    significance = _significance(test)
    return Answer(
        _group_verdict(f"the {a} and {b} groups differ{_held_at(finding)}", test),
        f"{largest}{sketch.label} is {means[0]} in {a} (n = {len(first)}) and "
        f"{means[1]} in {b} (n = {len(second)}), {significance}",
        sketch,
        _warnings(test, finding.between_maps),
        significance=significance,
        maps=_locating_maps(test, finding.between_maps),
    )


#: The sections of a report that hold answers, in their order.
SECTION_TITLES = {
    "between": "Difference between groups",
    "group": "Result",
    "anova": "Factorial tests",
}
#: The answers of a report: for each section, by what they are about.
Sections: TypeAlias = dict[str, dict[tuple[Key, str], Answer]]


def _or_failure(give_answer: Callable[[], Answer]) -> Answer:
    try:
        return give_answer()
    except Exception as error:  # the other answers are still given
        return Answer(f"The result could not be summarised: {one_line(error)}")


def answer_all(
    findings: Mapping[Key, Finding],
    anovas: Mapping[Key, Terms[AnovaTerm] | str],
    y: str | None,
) -> Sections:
    """Answer every question of a study."""
    anova_answers = {}
    for key, terms in anovas.items():
        if isinstance(terms, str):
            anova_answers[key, "ANOVA"] = Answer(terms)
            continue
        for name, term in terms.items():
            anova_answers[key, name] = _or_failure(partial(answer_term, term))
            anova_answers[key, name].warnings += term.settings["warnings"]
        # The warnings that no single term has recorded are given with the first.
        recorded = {
            note for term in terms.values() for note in term.settings["warnings"]
        }
        shared = [
            n for n in terms.settings["pipeline"]["warnings"] if n not in recorded
        ]
        anova_answers[key, next(iter(terms))].warnings[:0] = shared
    sections: Sections = {"group": {}, "between": {}, "anova": anova_answers}
    for key, finding in findings.items():
        sections["group"][key, ""] = _or_failure(partial(answer_overall, finding, y))
        if finding.between:
            sections["between"][key, ""] = _or_failure(partial(answer_between, finding))
    for (key, _), answer in sections["between"].items():
        answer.held_at = sections["group"][key, ""].held_at
    for (key, _), answer in anova_answers.items():  # whose keys have no contrast
        tested = (f for k, f in findings.items() if k._replace(contrast=None) == key)
        answer.held_at = " and".join(sorted(set(map(_held_at, tested))))
    return sections
