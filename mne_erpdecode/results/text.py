"""Phrases that the methods paragraphs of several results share."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from ..resampling.scores import SCORE_NAMES
from .design_text import resampling_text

_CORRECTIONS = {
    None: "without correction for multiple comparisons",
    "bonferroni": "with Bonferroni correction",
    "holm": "with Holm's correction",
    "fdr": "controlling the false discovery rate (Benjamini-Hochberg)",
    "fdr_by": "controlling the false discovery rate (Benjamini-Yekutieli)",
    "fdr_bky": "controlling the false discovery rate (Benjamini-Krieger-Yekutieli)",
    "max": "corrected by the maximum statistic",
    "cluster": "corrected by cluster mass",
    "tfce": "corrected by threshold-free cluster enhancement",
    "korn": "controlling the number of false discoveries (Korn et al., 2004)",
}


class Validated(Protocol):
    """A result whose score was estimated on held-out trials."""

    scoring: str
    settings: dict[str, Any]


def level_text(s: Mapping[str, Any]) -> str:
    """Name the correction and the level in a result's settings."""
    return f"{_CORRECTIONS[s['correction']]}, at alpha = {s['alpha']:g}"


def trials_text(
    classes: Sequence[object], counts: Sequence[int], s: Mapping[str, Any]
) -> str:
    """Count each class's trials, and those that were used if balancing left fewer."""
    phrases = []
    for name, n, n_used in zip(classes or [""], counts, s.get("n_used", counts)):
        count = f"{n_used} of {n}" if n_used < n else str(n)
        phrases.append(f"{name} {count}".strip())
    return ", ".join(phrases)


def _asked_scheme(s: Mapping[str, Any]) -> str:
    """Describe the folds from the arguments, which is all that format 1 records."""
    if s.get("test_epochs"):
        scheme = "on a separate set of test trials"
    elif isinstance(s["cv"], int):
        scheme = f"by {s['cv']}-fold cross-validation"
    elif s["cv"] == "loo":
        scheme = f"by leaving one {'trial' if s['groups'] is None else 'group'} out"
    else:
        scheme = f"with {s['cv'] if isinstance(s['cv'], str) else 'given folds'}"
    if s.get("n_repeats", 1) > 1:
        scheme += f", repeated {s['n_repeats']} times"
    if s.get("n_average", 1) != 1:
        size = "each group's" if s["n_average"] == "groups" else s["n_average"]
        scheme += f". Averages of {size} trials were classified"
    return scheme


def validation_text(result: Validated) -> str:
    """Say how a score was estimated and tested."""
    s = result.settings
    if "design_record" in s:
        text = resampling_text(s["design_record"], s.get("test_record"))
    else:  # an earlier release saved the sentences alone
        score = SCORE_NAMES.get(result.scoring, result.scoring)
        text = s.get("design") or f"{score} was estimated {_asked_scheme(s)}."
    if s["n_permutations"]:
        level = f", {level_text(s)}" if "correction" in s else ""
        n = s["n_permutations"]
        text += f" The score was tested against {n} label permutations{level}."
    return text


def span_text(s: Mapping[str, Any]) -> str:
    """Name the part of the epoch that was analysed."""
    start = "the start" if s.get("tmin") is None else f"{s['tmin']:g} s"
    stop = "the end" if s.get("tmax") is None else f"{s['tmax']:g} s"
    return f"from {start} to {stop} of the epoch"
