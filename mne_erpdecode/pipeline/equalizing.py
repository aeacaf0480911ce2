"""Choosing how many trials of each class every recording keeps."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import median

from ..core.advice import setting
from ..core.checks import warn
from .quality import Quality
from .worker import Job

#: A recording may not cut the others to fewer trials of a condition than this, which
#: is one for each of five folds.
_FEWEST_TRIALS = 5


def _too_few_trials(
    qualities: Mapping[str, Quality], contrast: str | None
) -> dict[str, str]:
    """Name the recordings to leave out of an analysis, each with the reason."""
    counts: dict[str, dict[str, int]] = defaultdict(lambda: dict.fromkeys(qualities, 0))
    for name, quality in qualities.items():
        for condition, n in quality.counts(contrast).items():
            counts[condition][name] = n
    shared = {k: n_trials for k, n_trials in counts.items() if all(n_trials.values())}
    reasons = {}
    # A condition that some recordings lack is dropped from all, if two others remain.
    for condition, n_trials in (shared if len(shared) > 1 else counts).items():
        usual = median(n_trials.values())
        for name, n in n_trials.items():
            count = f"only {n} of the {condition!r} trials (the median is {usual:g})"
            is_unusual = 2 * n < usual
            # A single trial cannot be analysed, however many recordings have just one.
            is_single = n == 1 and max(n_trials.values()) >= _FEWEST_TRIALS
            if is_single or (is_unusual and n < _FEWEST_TRIALS):
                reasons[name] = (
                    f"Left out, as it has {count}, and {setting('equalize_trials')} "
                    "would cut every recording to that."
                )
            elif is_unusual:
                warn(
                    f"{name} has {count}, so no recording keeps more. Leave its files "
                    "out to keep more trials of the others."
                )
    return reasons


def equalized(
    jobs: Sequence[Job], qualities: Mapping[str, Quality]
) -> tuple[list[Job], dict[str, int]]:
    """Limit the jobs to the trials that every recording has, and give those numbers.

    A recording with too few is left out of the contrasts concerned, and sets no limit.
    """
    contrasts: list[str | None] = [*jobs[0].preparation.contrasts] or [None]
    reasons = {k: _too_few_trials(qualities, k) for k in contrasts}
    most_trials: dict[str, int] = {}
    classes_used: dict[str, list[str]] = defaultdict(list)
    for contrast in contrasts:
        included = {k: q for k, q in qualities.items() if k not in reasons[contrast]}
        for name, quality in included.items():
            for classes in quality.conditions(contrast).values():
                classes_used[name] += classes
                for k in classes:
                    fewest = min(other.kept.get(k, 0) for other in included.values())
                    most_trials[k] = min(fewest, most_trials.get(k, fewest))
    limited = []
    for job in jobs:
        name = job.subject.name
        left_out = {k: why[name] for k, why in reasons.items() if name in why}
        if len(left_out) == len(contrasts):
            limited.append(replace(job, left_out=left_out, components={}))
            continue
        limits = most_trials
        if left_out:
            limits = {k: n for k, n in most_trials.items() if k in classes_used[name]}
        limited.append(replace(job, left_out=left_out, most_trials=limits))
    return limited, most_trials
