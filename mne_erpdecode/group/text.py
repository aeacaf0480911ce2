"""The methods paragraph of a group test, from the settings that really ran."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..core.checks import Array
from ..core.joining import listing
from ..results.text import level_text
from ..stats.clusters import TFCE_STEP
from ..stats.one_sample import SKEW

_NULLS = {
    "exchanges": "exchanges of each subject's true and permuted scores",
    "flips": "flips of the subjects' signs",
    "turns": "flips or, in small groups, rotations of the subjects' residuals",
    "regroupings": "permutations of the group labels",
    "shuffles": "permutations of the covariate",
}
_SIDES = {0: "two-sided", 1: "one-sided", -1: "one-sided for smaller values"}


def name_of_test(s: Mapping[str, Any]) -> str:
    """Name a one-sample, paired or two-sample test."""
    trimming = f"({s['trim']:.0%} trimming)"
    if s["test"] == "prevalence":
        return "prevalence inference (Allefeld et al., 2016)"
    if not s.get("paired", True):
        t_test = "Student's t-test" if s.get("equal_var") else "Welch's t-test"
        names = {"t": t_test, "sign": "Mood's median test"}
        name = names.get(s["test"], f"Yuen's test {trimming}")
        if not s.get("equal_var"):
            return name
        return f"{name}, taking the groups to vary alike"
    if s["test"] == "yuen":
        return f"Yuen's test on the differences {trimming}"
    kind = "t-test" if s["test"] == "t" else "sign test"
    return f"a paired {kind}" if s.get("paired") else f"a {kind}"


def _null_text(s: Mapping[str, Any]) -> str:
    names = dict(_NULLS)
    if "within" in s:
        names["flips"] = "sign flips of the subjects' residuals without the term"
        names["shuffles"] = "permutations of the residuals, where subjects are compared"
    elif len(s["nulls"]) > 1:
        names["flips"] = "sign flips of each subject's deviation from the common mean"
    every = "all " if s.get("exhaustive") else ""
    sources = " and from ".join(
        f"{every}{n + bool(every)} {names[name]}" if n else names[name]
        for name, n in s["nulls"].items()
    )
    larger = ", and the larger was kept" if len(s["nulls"]) > 1 else ""
    if s["correction"] in (None, "cluster", "tfce", "max", "korn"):
        return f"P-values came from {sources}{larger}."
    return (
        "Before the correction, each p-value was raised to that from "
        f"{sources}, pooled over the points, where that was larger."
    )


def _region_text(s: Mapping[str, Any]) -> list[str]:
    verb, sentences = "averaged" if s["average"] else "tested", []
    if s.get("picks") is not None:
        names = listing(np.ravel(s["picks"]).tolist(), 16)
        sentences.append(f"The channels {names} were {verb}.")
    if s.get("fmin") is not None or s.get("fmax") is not None:
        low, high = (
            f"the {name}" if s[key] is None else f"{s[key]:g} Hz"
            for key, name in (("fmin", "lowest"), ("fmax", "highest"))
        )
        sentences.append(f"Frequencies were {verb} from {low} to {high}.")
    return sentences


def details(s: Mapping[str, Any], tested: Array, n_subjects: int) -> str:
    """Finish the sentence that names the test, and say how it was corrected."""
    sentences = [
        f"{_SIDES[s['tail']]}{', ' + level_text(s) if tested.sum() > 1 else ''}."
    ]
    if s["tmin"] is not None or s["tmax"] is not None or s["average"]:
        start, stop = (
            f"the {name}" if s[key] is None else f"{s[key]:g} s"
            for key, name in (("tmin", "start"), ("tmax", "end"))
        )
        verb = "averaged" if s["average"] else "tested"
        sentences.append(f"Values were {verb} from {start} to {stop}.")
    sentences += _region_text(s)
    if not tested.all():
        sentences.append("Points at the epoch's edges were left out.")
    if classes := s.get("classes"):
        others = classes[0] if len(classes) == 2 else "the rest"
        sentences.append(f"Each subject's map was of {classes[-1]} against {others}.")
    if s.get("n_results", 0) > n_subjects:
        sentences.append("Several results of one subject were averaged first.")
    if s["correction"] in ("cluster", "tfce") and s["adjacency"] is not None:
        sentences.append("Which channels are neighbours was given.")
    if s["correction"] == "cluster":
        sentences.append(f"Clusters were formed at p < {s['cluster_alpha']:g}.")
    elif s["correction"] == "tfce":
        sentences.append(f"TFCE used E = 0.5, H = 2 and steps of {TFCE_STEP:g}.")
    elif s["correction"] == "korn":
        sentences.append(f"Up to {s['n_false']} false discoveries were allowed.")
    if s.get("nulls"):
        sentences.append(_null_text(s))
    if s.get("skew_allowed"):
        skew, what = (s["skew"], "ratios") if "skew" in s else (SKEW, "scores")
        sentences.append(f"The test allowed for a skewness of {skew:g} in the {what}.")
    if s.get("smallest_p", 0) > s["alpha"] and (s["nulls"] or n_subjects <= 3):
        sentences.append(
            f"So few subjects allow no p-value below {s['smallest_p']:.2g}."
        )
    return " ".join(sentences)


def anova_text(
    s: Mapping[str, Any],
    label: str,
    subjects: pd.DataFrame,
    between: Mapping[str, list[str]],
) -> str:
    """Describe the design of an ANOVA."""
    parts = [f"{k} within ({', '.join(v)})" for k, v in s["within_levels"].items()]
    for name, levels in between.items():
        sizes = (f"{(subjects[name] == level).sum()} {level}" for level in levels)
        parts.append(f"{name} between subjects ({', '.join(sizes)})")
    parts += [f"the covariate {name}" for name in s["covariates"]]
    return (
        f"{label} in {len(subjects)} subjects entered an ANOVA with "
        f"{' and '.join(parts)}, whose F allowed each group its own variance (Brunner "
        "et al., 1997, J Am Stat Assoc 92:1494)."
    )
