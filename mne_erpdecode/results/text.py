"""Phrases that the methods paragraphs of several results share."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from ..core.wording import counted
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


def significance_text(settings: Mapping[str, Any]) -> str:
    """Name the correction and alpha in a result's settings."""
    return f"{_CORRECTIONS[settings['correction']]}, at alpha = {settings['alpha']:g}"


def trials_text(
    classes: Sequence[object], counts: Sequence[int], settings: Mapping[str, Any]
) -> str:
    """Count each class's trials, and those that were used if balancing left fewer."""
    phrases = []
    for name, n, n_used in zip(classes or [""], counts, settings.get("n_used", counts)):
        count = f"{n_used} of {n}" if n_used < n else str(n)
        phrases.append(f"{name} {count}".strip())
    return ", ".join(phrases)


def _asked_scheme(settings: Mapping[str, Any]) -> str:
    """Describe the folds from the arguments, which is all that format 1 records."""
    cv, n_average = settings.get("cv"), settings.get("n_average", 1)
    if settings.get("test_epochs"):
        scheme = "on a separate set of test trials"
    elif isinstance(cv, int):
        scheme = f"by {cv}-fold cross-validation"
    elif cv == "loo":
        unit = "trial" if settings["groups"] is None else "group"
        scheme = f"by leaving one {unit} out"
    else:
        scheme = f"with {cv if isinstance(cv, str) else 'given folds'}"
    if settings.get("n_repeats", 1) > 1:
        scheme += f", repeated {settings['n_repeats']} times"
    if n_average != 1:
        size = "each group's" if n_average == "groups" else n_average
        scheme += f". Averages of {size} trials were classified"
    return scheme


def validation_text(result: Validated) -> str:
    """Say how a score was estimated and tested."""
    settings = result.settings
    if "design_record" in settings:
        text = resampling_text(settings["design_record"], settings.get("test_record"))
    else:  # an earlier release saved the sentences alone
        score = SCORE_NAMES.get(result.scoring, result.scoring)
        saved = settings.get("design")
        text = saved or f"{score} was estimated {_asked_scheme(settings)}."
    if settings["n_permutations"]:
        correction = ""
        if "correction" in settings:
            correction = f", {significance_text(settings)}"
        elif "alpha" in settings:
            correction = f", at alpha = {settings['alpha']:g}"
        permutations = counted(settings["n_permutations"], "label permutation")
        text += f" The score was tested against {permutations}{correction}."
    return text


def span_text(settings: Mapping[str, Any]) -> str:
    """Name the part of the epoch that was analysed."""
    start = "the start" if settings.get("tmin") is None else f"{settings['tmin']:g} s"
    stop = "the end" if settings.get("tmax") is None else f"{settings['tmax']:g} s"
    return f"from {start} to {stop} of the epoch"
