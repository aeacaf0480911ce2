"""What a method found, in one sentence and one sketch."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from scipy.stats import combine_pvalues

from .._methods import METHODS
from ..core.checks import Array
from ..core.trials import channel_types
from ..decoding.across import AcrossDecoding
from ..group.compare import GroupComparison
from ..group.result import GroupStatistics
from ..group.term import AnovaTerm
from ..results.figures import in_unit
from ..results.labelled import LabelledMap
from ..results.terms import Terms
from ..viz.style import runs
from ..viz.topomap import has_montage
from .figures import Sketch
from .groups import Finding
from .keys import Key
from .table import correction_text, eyes_explain


@dataclass
class Answer:
    """A verdict with its numbers, and what to beware of."""

    verdict: str
    details: str = ""
    sketch: Sketch | None = None
    warnings: list[str] = field(default_factory=list)
    control: str = ""  #: the score of the eye channels, if it gives no cause to warn
    test: GroupStatistics | None = None
    scalp: LabelledMap | None = None  #: where, with any significant sensors

    @property
    def sentence(self) -> str:
        """The answer as plain text."""
        return f"{self.verdict}: {self.details}." if self.details else self.verdict


def _first_measure(finding: Finding) -> LabelledMap:
    return next(o.measure for o in finding.outcomes if o.measure is not None)


def _claim(finding: Finding, y: str | None) -> str:
    """Say what a significant result would show."""
    classes = (finding.outcomes[0].row.classes or "").split(" | ")
    names = " and ".join([", ".join(classes[:-1]), classes[-1]])
    names = f"the {len(classes)} conditions" if len(classes) > 4 else names
    key = finding.key
    if key.method == "itc":
        return "the phase is consistent over trials"
    if METHODS[key.method].kind == "terms":
        return (
            f"the signal depends on {key.term}"
            if key.term
            else f"the ERPs of {names} differ"
        )
    if key.method == "across":
        return f"{names} can be told apart in an unseen recording"
    if METHODS[key.method].kind == "power":
        return f"power differs between {names}" if classes[0] else "power changes"
    return f"{names} can be told apart" if classes[0] else f"{y} can be predicted"


def _verdict(claim: str, significant: bool) -> str:
    return f"Evidence that {claim}" if significant else f"No evidence that {claim}"


def _group_verdict(claim: str, test: GroupStatistics) -> str:
    if test.settings.get("smallest_p", 0) > test.settings["alpha"]:
        drawn = any("flip" not in name for name in test.settings.get("nulls", {}))
        few = "subjects or permutations" if drawn else "subjects"
        return f"Too few {few} to tell whether {claim}"
    return _verdict(claim, bool(test.mask.any()))


def _sketch(
    sets: Mapping[str, Array],
    axes: Mapping[str, Any],
    strength: Array,
    mask: Array | None,
    like: LabelledMap,
) -> Sketch:
    """Cut the course in time through the strongest point, a significant one if any."""
    if not axes:
        return Sketch(sets, like.label, like.reference)
    label, factor = like.label, 1.0
    if like.field:  # among the channels of the first type, as units differ
        label, factor = in_unit(like)
        types = channel_types(like.info)
        strength = np.where((types == types[0])[:, None], strength, np.nan)
    strength = np.nan_to_num(strength, nan=-np.inf)
    if mask is not None and (mask & np.isfinite(strength)).any():
        strength = np.where(mask, strength, -np.inf)
    *row, peak = map(int, np.unravel_index(strength.argmax(), strength.shape))
    names = {
        "channel": "{}",
        "label": "{}",
        "freq": "{:.3g} Hz",
        "train_time": "trained at {:.2f} s",
    }
    where = ", ".join(names[k].format(axes[k][i]) for k, i in zip(axes, row))
    return Sketch(
        {k: factor * np.moveaxis(values, 0, -2)[*row] for k, values in sets.items()},
        label,
        like.reference,
        axes["time"],
        None if mask is None else mask[*row],
        peak,
        where,
    )


def _means(sketch: Sketch) -> list[str]:
    at = () if sketch.times is None else (sketch.peak,)
    means = [values.mean(axis=0)[at] for values in sketch.sets.values()]
    return [f"{mean:.2f}" if abs(mean) >= 0.1 else f"{mean:.2g}" for mean in means]


def _place(sketch: Sketch) -> str:
    if sketch.times is None:
        return ""
    return f" at {sketch.times[sketch.peak]:.2f} s" + f" ({sketch.where})" * bool(
        sketch.where
    )


def _extent(test: GroupStatistics) -> str:
    """Give the p-value, and how far the significant points reach."""
    p = f"p = {np.nanmin(test.p_corrected):.2g}"
    if not test.axes:
        return p
    p = f"smallest {correction_text(test.settings['correction'])} {p}"
    times = test.axes["time"]
    spans = times[runs(test.mask.reshape(-1, len(times)).max(axis=0))]
    if not len(spans):
        return p
    spans = spans if len(spans) < 4 else [(spans[0, 0], spans[-1, 1])]
    listed = " and ".join(f"{start:.2f} to {stop:.2f} s" for start, stop in spans)
    return f"{p}, in clusters within {listed}"


def _chance(like: LabelledMap) -> str:
    return f" (chance {like.reference:.2g})" if like.score and like.reference else ""


def _scalp(test: GroupStatistics, patterns: object = None) -> LabelledMap | None:
    own = patterns if isinstance(patterns, GroupStatistics) else test
    return own._shown() if "channel" in own.axes and has_montage(own.info) else None


def answer_term(term: AnovaTerm, claim: str | None = None) -> Answer:
    """Say whether a term of an ANOVA is significant."""
    names = [name.replace("level", "condition") for name in term.factors]
    if claim is None and names[1:]:
        claim = f"{', '.join(names[:-1])} and {names[-1]} interact"
    like, peak = term._map(term.mean), np.nanargmax(term.statistic)
    sketch = _sketch(term._samples(), term.axes, term.statistic, term.mask, like)
    f, size = (np.ravel(v)[peak] for v in (term.statistic, term.effect_size))
    return Answer(
        _group_verdict(claim or f"the result depends on {names[0]}", term),
        f"{'at most ' * bool(term.axes)}F{term.dof} = {f:.1f}, partial eta squared "
        f"{size:.2f}, {_extent(term)}",
        sketch,
        test=term,
        scalp=_scalp(term),
    )


def _of_joint(result: AcrossDecoding, claim: str) -> Answer:
    like, p = result._measure(None), result.p_value
    scores = np.array([own.score for own in result.results.values()])
    details = f"{like.label} is {result.score:.2f}{_chance(like)}"
    details += f" over {len(scores)} recordings"
    floor = max(result.settings.get("smallest_p", 0), 1 / (1 + len(result.null_scores)))
    verdict = f"Too few permutations to tell whether {claim}"
    if floor <= 0.05:
        verdict = _verdict(claim, bool(result.mask))
    return Answer(
        verdict,
        details if p is None else f"{details}, p = {p:.2g}",
        Sketch({f"{len(scores)} held out": scores}, like.label, like.reference),
        list(result.settings["pipeline"]["warnings"]),
    )


def _of_group(finding: Finding, test: GroupStatistics, claim: str) -> Answer:
    if isinstance(test, AnovaTerm):
        return answer_term(test, claim)
    like, n = test._map(test.mean), len(test.subjects)
    strength = np.abs(test.mean - (like.reference or 0)) if like.signed else test.mean
    sketch = _sketch(
        {f"{n} subjects": test.values}, test.axes, strength, test.mask, like
    )
    verb = "is strongest with" if like.signed else "peaks with"
    mean = f"a mean of {_means(sketch)[0]}{_chance(like)}{_place(sketch)}"
    details = f"{sketch.label} in {n} subjects {verb if test.axes else 'has'} {mean}"
    return Answer(
        _group_verdict(claim, test),
        f"{details}, {_extent(test)}",
        sketch,
        list(test.settings["pipeline"]["warnings"]),
        test=test,
        scalp=_scalp(test, finding.where.get("")),
    )


def _of_one(finding: Finding, claim: str) -> Answer:
    """Describe a single subject, whose recordings may be several."""
    like, outcomes = _first_measure(finding), finding.outcomes
    rows = [outcome.row for outcome in outcomes]
    details = "; ".join(
        f"{row.recording} has " * (len(rows) > 1)
        + f"{row.measure} {row.value}{_chance(like)}"
        + (row.p_text and f", p = {row.p_text}")
        for row in rows
    )
    strength = (
        np.abs(like.values - (like.reference or 0)) if like.signed else like.values
    )
    sets = {rows[0].recording: like.values[None]}
    sketch = _sketch(sets, like.axes, strength, outcomes[0].mask, like)
    p = rows[0].p_value
    if len(rows) > 1 or p is None or rows[0].correction == "none":
        return Answer("One subject", details, sketch)
    own, claim = outcomes[0], f"{claim} in this subject"
    significant = p <= own.alpha if own.mask is None else bool(np.any(own.mask))
    if not significant and own.smallest_p > own.alpha:
        details += f"; this test gives no p below {own.smallest_p:.2g}"
        return Answer(f"Too few permutations to tell whether {claim}", details, sketch)
    return Answer(_verdict(claim, significant), details, sketch)


def _add_eye_control(answer: Answer, finding: Finding) -> None:
    rows = [o.row for o in finding.outcomes if o.row.eye_score is not None]
    if not rows:
        return
    score, eyes = np.array([(row.score, row.eye_score) for row in rows]).mean(axis=0)
    flagged = [row.recording for row in rows if row.eyes_explain]
    text = (
        f"the eye channels alone give {rows[0].measure} {eyes:.2f}, against {score:.2f}"
        + f", on average over {len(rows)} recordings" * (len(rows) > 1)
    )
    # An effect too weak to show in one subject's eyes may still be the group's.
    p_values = [row.eye_p_value for row in rows if row.eye_p_value is not None]
    p = float(combine_pvalues(p_values).pvalue) if p_values else None
    if eyes_explain(score, eyes, rows[0].chance, p, peak=rows[0].time is not None):
        answer.warnings.append(f"Eye movements may explain this result: {text}.")
    else:
        only = f" They may explain the result of {', '.join(flagged)}." * bool(flagged)
        answer.control = f"Control: {text}.{only}"


def answer_overall(finding: Finding, y: str | None) -> Answer:
    """Say whether a method found an effect."""
    claim = _claim(finding, y)
    if finding.joint is not None:
        answer = _of_joint(finding.joint, claim)
    elif finding.overall is None:
        answer, own = _of_one(finding, claim), finding.outcomes[0]
        scalp = own.pattern or _first_measure(finding).layered(mask=own.mask)
        if "channel" in scalp.axes and has_montage(scalp.info):
            answer.scalp = scalp
    elif isinstance(finding.overall, str):
        answer = Answer(finding.overall)
    else:
        answer = _of_group(finding, finding.overall, claim)
    answer.warnings += finding.warnings
    _add_eye_control(answer, finding)
    return answer


def answer_between(finding: Finding) -> Answer:
    """Say whether a method's result differs between the groups."""
    test = finding.between
    if not isinstance(test, GroupComparison):
        return Answer(str(test or "No group test: too few results."))
    like = test._map(test.mean)
    (a, b), first, second = test.names, test.values_a, test.values_b
    sketch = _sketch({a: first, b: second}, test.axes, abs(test.mean), test.mask, like)
    means = _means(sketch)
    largest = f"where they differ most,{_place(sketch)}, " * bool(test.axes)
    return Answer(
        _group_verdict(f"the {a} and {b} groups differ", test),
        f"{largest}{sketch.label} is {means[0]} in {a} (n = {len(first)}) and "
        f"{means[1]} in {b} (n = {len(second)}), {_extent(test)}",
        sketch,
        list(test.settings["pipeline"]["warnings"]),
        test=test,
        scalp=_scalp(test, finding.where.get("between")),
    )


#: The answers of a report: for each section, by what they are about.
Sections: TypeAlias = dict[str, dict[tuple[Key, str], Answer]]


def answer_all(
    findings: Mapping[Key, Finding],
    anovas: Mapping[Key, Terms[AnovaTerm] | str],
    y: str | None,
) -> Sections:
    """Answer every question of a study."""
    factorial = {}
    for key, terms in anovas.items():
        if isinstance(terms, str):
            factorial[key, "ANOVA"] = Answer(terms)
            continue
        for name, term in terms.items():
            factorial[key, name] = answer_term(term)
            # That no p-value can be small enough holds for single terms only.
            hopeless = term.settings.get("smallest_p", 0) > term.settings["alpha"]
            factorial[key, name].warnings = [
                note
                for note in terms.settings["pipeline"]["warnings"]
                if (
                    hopeless
                    if "no p-value below" in note
                    else name == next(iter(terms))
                )
            ]
    items = findings.items()
    return {
        "group": {(key, ""): answer_overall(own, y) for key, own in items},
        "between": {
            (key, ""): answer_between(own) for key, own in items if own.between
        },
        "anova": factorial,
    }
