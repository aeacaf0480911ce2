"""What a method found, in one sentence and one sketch."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.stats import combine_pvalues

from .._methods import METHODS
from ..core.checks import Array
from ..group.compare import GroupComparison
from ..group.result import GroupStatistics
from ..results.labelled import LabelledMap
from ..viz.style import runs
from .figures import Sketch
from .groups import Finding
from .table import correction_text, eyes_explain


@dataclass
class Answer:
    """A verdict with its numbers, and what to beware of."""

    verdict: str
    details: str = ""
    sketch: Sketch | None = None
    warnings: list[str] = field(default_factory=list)
    control: str = ""  #: the score of the eye channels, if it gives no cause to warn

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
    if METHODS[finding.method].kind == "power":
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
    strength = np.nan_to_num(strength, nan=-np.inf)
    if mask is not None and mask.any():
        strength = np.where(mask, strength, -np.inf)
    *row, peak = map(int, np.unravel_index(strength.argmax(), strength.shape))
    names = {"channel": "{}", "freq": "{:.3g} Hz", "train_time": "trained at {:.2f} s"}
    where = ", ".join(names[k].format(axes[k][i]) for k, i in zip(axes, row))
    return Sketch(
        {name: np.moveaxis(values, 0, -2)[*row] for name, values in sets.items()},
        like.label,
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


def _of_group(finding: Finding, test: GroupStatistics, claim: str) -> Answer:
    like, n = _first_measure(finding), len(test.subjects)
    strength = np.abs(test.mean - (like.reference or 0)) if like.signed else test.mean
    sketch = _sketch(
        {f"{n} subjects": test.values}, test.axes, strength, test.mask, like
    )
    verb = "is strongest with" if like.signed else "peaks with"
    mean = f"a mean of {_means(sketch)[0]}{_chance(like)}{_place(sketch)}"
    details = f"{like.label} in {n} subjects {verb if test.axes else 'has'} {mean}"
    return Answer(
        _group_verdict(claim, test),
        f"{details}, {_extent(test)}",
        sketch,
        list(test.settings["pipeline"]["warnings"]),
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
    if finding.overall is None:
        answer = _of_one(finding, claim)
    elif isinstance(finding.overall, str):
        answer = Answer(finding.overall)
    else:
        answer = _of_group(finding, finding.overall, claim)
    answer.warnings += finding.warnings
    _add_eye_control(answer, finding)
    return answer


def answer_between(finding: Finding) -> Answer:
    """Say whether a method's result differs between the groups."""
    test, like = finding.between, _first_measure(finding)
    if not isinstance(test, GroupComparison):
        return Answer(str(test or "No group test: too few results."))
    (a, b), first, second = test.names, test.values_a, test.values_b
    sketch = _sketch({a: first, b: second}, test.axes, abs(test.mean), test.mask, like)
    means = _means(sketch)
    largest = f"where they differ most,{_place(sketch)}, " * bool(test.axes)
    return Answer(
        _group_verdict(f"the {a} and {b} groups differ", test),
        f"{largest}{like.label} is {means[0]} in {a} (n = {len(first)}) and "
        f"{means[1]} in {b} (n = {len(second)}), {_extent(test)}",
        sketch,
        list(test.settings["pipeline"]["warnings"]),
    )
