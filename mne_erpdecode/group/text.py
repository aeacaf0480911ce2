"""The methods paragraph of a group test, from the settings that really ran."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from mne.io import get_channel_type_constants

from ..core.checks import Array
from ..core.joining import listing
from ..results.maps import omissions
from ..results.text import significance_text
from ..stats.clusters import TFCE_STEP
from ..stats.one_sample import SKEW
from .averaging import dims_to_average
from .reference import SKEWED_KINDS

_NULLS = {
    "exchanges": "exchanges of each subject's true and permuted scores",
    "flips": "flips of the subjects' signs",
    "turns": "flips or, in small groups, rotations of the subjects' residuals",
    "regroupings": "permutations of the group labels",
    "shuffles": "permutations of the covariate",
}
_SIDES = {0: "two-sided", 1: "one-sided", -1: "one-sided for smaller values"}


def name_of_test(settings: Mapping[str, Any]) -> str:
    """Name a one-sample, paired or two-sample test."""
    trimming = f"({settings['trim']:.0%} trimming)"
    if settings["test"] == "prevalence":
        return "prevalence inference (Allefeld et al., 2016)"
    if not settings.get("paired", True):
        t_test = "Student's t-test" if settings.get("equal_var") else "Welch's t-test"
        names = {"t": t_test, "sign": "Mood's median test"}
        name = names.get(settings["test"], f"Yuen's test {trimming}")
        if not settings.get("equal_var"):
            return name
        return f"{name}, taking the groups to vary alike"
    if settings["test"] == "yuen":
        return f"Yuen's test on the differences {trimming}"
    kind = "t-test" if settings["test"] == "t" else "sign test"
    return f"a paired {kind}" if settings.get("paired") else f"a {kind}"


def _null_text(settings: Mapping[str, Any]) -> str:
    names = dict(_NULLS)
    if "within" in settings:
        names["flips"] = "sign flips of the subjects' residuals without the term"
        names["shuffles"] = "permutations of the residuals, where subjects are compared"
    elif len(settings["nulls"]) > 1:
        names["flips"] = "sign flips of each subject's deviation from the common mean"
    if settings.get("reference") in SKEWED_KINDS:
        names["exchanges"] = "exchanges of each subject's rate with those"
        names["exchanges"] += f" at {settings['reference']}"
    counted = []
    for name, n in settings["nulls"].items():
        count = f"all {n + 1}" if settings.get("exhaustive") else n
        counted.append(f"{count} {names[name]}" if n else names[name])
    sources = " and from ".join(counted)
    larger = ", and the larger was kept" if len(settings["nulls"]) > 1 else ""
    if settings["correction"] in (None, "cluster", "tfce", "max", "korn"):
        return f"P-values came from {sources}{larger}."
    return (
        "Before the correction, each p-value was raised to that from "
        f"{sources}, pooled over the points, where that was larger."
    )


def _region_text(settings: Mapping[str, Any], dims: Collection[str]) -> list[str]:
    """Say which times, channels and frequencies were tested or averaged."""
    averaged, sentences = dims_to_average(settings, dims), []

    def verb(dim: str) -> str:
        return "averaged" if dim in averaged else "tested"

    def describe_range(
        dim: str, subject: str, unit: str, ends: Mapping[str, str]
    ) -> None:
        is_limited = any(settings.get(key) is not None for key in ends)
        if dim not in dims or not (is_limited or dim in averaged):
            return
        # Earlier releases recorded only the limits that were asked for.
        limits = settings.get("spans", {}).get(dim) or map(settings.get, ends)
        low, high = (
            f"the {end}" if limit is None else f"{round(limit, 3) + 0:g} {unit}"
            for limit, end in zip(limits, ends.values())
        )
        if low == high:
            sentences.append(f"Values were tested at {low}.")
        else:
            sentences.append(f"{subject} were {verb(dim)} from {low} to {high}.")

    describe_range("time", "Values", "s", {"tmin": "start", "tmax": "end"})
    dim, noun = ("label", "region") if "label" in dims else ("channel", "channel")
    if settings.get("picks") is not None:
        names = np.ravel(settings["picks"]).tolist()
        if len(names) > 1:
            sentences.append(f"The {noun}s {listing(names, 16)} were {verb(dim)}.")
        elif names[0] in (*get_channel_type_constants(), "meg", "data", "all"):
            sentences.append(f"The channels of type {names[0]} were {verb(dim)}.")
        else:
            sentences.append(f"The {noun} {names[0]} was tested.")
    elif dim in averaged:
        sentences.append(f"All {noun}s were averaged.")
    describe_range("freq", "Frequencies", "Hz", {"fmin": "lowest", "fmax": "highest"})
    return sentences


def details(
    settings: Mapping[str, Any], dims: Collection[str], tested: Array, n_subjects: int
) -> str:
    """Finish the sentence that names the test, and say how it was corrected."""
    sides = _SIDES[settings["tail"]]
    steps = {*settings.get("steps", ()), *omissions(tested, dims)}
    sentences = [
        f"{sides}, {significance_text(settings)}." if tested.sum() > 1 else f"{sides}."
    ]
    if settings.get("each_side"):
        sentences.append("Each side was tested on its own, and the p-values doubled.")
    if "bias removed" in steps:
        sentences.append(
            "The bias that each subject's map has without any effect was estimated "
            "from its baseline, and subtracted first."
        )
    sentences += _region_text(settings, dims)
    if "frequencies left out" in steps:
        sentences.append("Frequencies that had no values were left out.")
    if "edges left out" in steps:
        sentences.append("Points at the epoch's edges were left out.")
    if classes := settings.get("classes"):
        others = classes[0] if len(classes) == 2 else "the rest"
        sentences.append(f"Each subject's map was of {classes[-1]} against {others}.")
    if condition := settings.get("condition"):
        sentences.append(f"Each subject's map was of the condition {condition}.")
    if caveat := settings.get("caveat"):
        sentences.append(caveat)
    if settings.get("n_results", 0) > n_subjects:
        sentences.append("Several results of one subject were averaged first.")
    if (
        settings["correction"] in ("cluster", "tfce")
        and settings["adjacency"] is not None
    ):
        sentences.append(
            "Neighbouring channels were defined by a given adjacency matrix."
        )
    if settings["correction"] == "cluster":
        sentences.append(f"Clusters were formed at p < {settings['cluster_alpha']:g}.")
    elif settings["correction"] == "tfce":
        sentences.append(f"TFCE used E = 0.5, H = 2 and steps of {TFCE_STEP:g}.")
    elif settings["correction"] == "korn":
        sentences.append(
            f"The false discoveries were limited to {settings['n_false']}."
        )
    if settings.get("nulls"):
        sentences.append(_null_text(settings))
    if settings.get("skew_allowed"):
        skew, what = (
            (settings["skew"], "ratios") if "skew" in settings else (SKEW, "scores")
        )
        sentences.append(f"The test allowed for a skewness of {skew:g} in the {what}.")
    if skew := settings.get("measured_skew"):
        sentences.append(
            f"The values had a skewness of up to {skew:g} over subjects, and the "
            "statistic was reduced by as much as that inflates it."
        )
    if settings.get("smallest_p", 0) > settings["alpha"] and (
        settings["nulls"] or n_subjects <= 3 or settings.get("test") == "sign"
    ):
        sentences.append(
            f"So few subjects allow no p-value below {settings['smallest_p']:.2g}."
        )
    return " ".join(sentences)


def shown_factor(settings: Mapping[str, Any], factor: str) -> str:
    """Give a factor's name for text and figures.

    A study numbers the conditions, as the levels of a factor of its own. It records
    what they stand for in ``factor_names`` and ``level_names``.
    """
    return settings.get("factor_names", {}).get(factor, factor)


def shown_level(settings: Mapping[str, Any], factor: str, level: str) -> str:
    """Give the name of a factor's level for text and figures."""
    return settings.get("level_names", {}).get(factor, {}).get(level, level)


def pair_title(first: str, second: str, at: Mapping[str, str]) -> str:
    """Name the comparison of two levels, with other factors ``at`` one level each."""
    title = f"{second} - {first}"
    if at:
        title += " at " + ", ".join(f"{name}={level}" for name, level in at.items())
    return title


def anova_text(
    settings: Mapping[str, Any],
    label: str,
    subjects: pd.DataFrame,
    between: Mapping[str, list[str]],
) -> str:
    """Describe the design of an ANOVA."""
    parts = []
    for name, levels in settings["within_levels"].items():
        shown = ", ".join(shown_level(settings, name, level) for level in levels)
        parts.append(f"{shown_factor(settings, name)} within ({shown})")
    for name, levels in between.items():
        sizes = (f"{(subjects[name] == level).sum()} {level}" for level in levels)
        parts.append(f"{name} between subjects ({', '.join(sizes)})")
    parts += [f"the covariate {name}" for name in settings["covariates"]]
    return (
        f"{label} in {len(subjects)} subjects entered an ANOVA with "
        f"{' and '.join(parts)}, whose F allowed each group its own variance (Brunner "
        "et al., 1997, J Am Stat Assoc 92:1494)."
    )
