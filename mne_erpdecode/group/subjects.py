"""Lining up the subjects of a group."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import mne
import numpy as np

from ..core.checks import Array, check_size, warn
from ..core.maps import COHERENCE
from ..core.overlap import warn_of_repeated_subjects
from ..core.types import Map, Picks
from ..exceptions import UnusedArgumentWarning, ValidityWarning
from ..results.join import class_keys, join
from ..results.labelled import NAMED, LabelledMap
from ..results.mapped import MapResult
from ..results.measure import map_measure, to_consistency
from ..results.terms import Terms

#: One result, or several of one subject.
Subject: TypeAlias = MapResult | Map | Sequence[MapResult | Map]
Results: TypeAlias = Sequence[Subject] | Mapping[str, Subject] | Mapping[int, Subject]


@dataclass(frozen=True)
class Selection:
    """The part of each result that is tested."""

    picks: Picks
    band: tuple[float | None, float | None]
    span: tuple[float | None, float | None]
    average: bool

    @property
    def averaged(self) -> list[str]:
        """The axes to average over."""
        dims = ["train_time", "time", *NAMED * (self.picks is not None)]
        return [*dims, *["freq"] * (self.band != (None, None))] * bool(self.average)


@dataclass
class Group:
    """One measure of each subject, all on the same axes and free of known bias."""

    measures: dict[str, LabelledMap]
    n_results: int
    whole: mne.Info  #: the first subject's channels, before any was left out

    @property
    def first(self) -> LabelledMap:
        """The first subject's measure, which describes them all."""
        return next(iter(self.measures.values()))

    @cached_property
    def values(self) -> Array:
        """The (subjects, ...) values."""
        size = len(self.measures) * self.first.values.size
        check_size(6 * size, "Testing these maps", "Crop, decimate or pick channels.")
        values = np.array([m.values for m in self.measures.values()], dtype=float)
        faulty = ~np.isfinite(values) & self.first.tested
        if faulty.any():
            key = list(self.measures)[np.argwhere(faulty)[0, 0]]
            raise ValueError(
                f"Subject {key} holds NaN or infinity. Mark its bad channels."
            )
        return values

    @property
    def order(self) -> list[int]:
        """The subjects by name, so that a seed permutes them alike in any order."""
        keys = [re.split(r"(\d+)", key, flags=re.ASCII) for key in self.measures]
        parts = [[int(s) if i % 2 else s for i, s in enumerate(key)] for key in keys]
        return sorted(range(len(parts)), key=lambda i: (parts[i], keys[i]))

    def flat(self, values: Array) -> Array:
        """Give what a test takes: (subjects in ``order``, points that have values)."""
        rows, tested = values.reshape(len(values), -1), self.first.tested.ravel()
        rows = rows if self.order == sorted(self.order) else rows[self.order]
        return rows if tested.all() else rows[:, tested]

    def permuted(self, remedy: str) -> list[Array]:
        """Give each subject's permuted scores."""
        nulls = []
        for key, measure in self.measures.items():
            if measure.null is None or not len(measure.null):
                raise ValueError(
                    f"Subject {key} has no permuted scores. Decode with n_permutations "
                    f"above 0, or {remedy}."
                )
            nulls.append(measure.null)
        return nulls

    def per_subject(self, numbers: Sequence[float | None]) -> Array:
        """Shape one number per subject to broadcast with ``values``; None is NaN."""
        return np.array(numbers, float).reshape(-1, *[1] * len(self.first.axes))

    def levels(self) -> Array:
        """Give each subject's level without an effect, or NaN where it is unknown.

        For scores that is the mean over permutations, if every subject has some.
        """
        nulls = [m.null for m in self.measures.values()]
        if all(null is not None and len(null) for null in nulls):
            return np.array(
                [own.mean(axis=0, dtype=float) for own in self.permuted("")]
            )
        return self.per_subject([m.reference for m in self.measures.values()])

    def n_trials(self) -> Array:
        """Give each subject's number of trials, or NaN where it is unknown."""
        return np.array([m.n_trials for m in self.measures.values()], float)


def warn_of_bias(groups: Sequence[Group], n_trials: Sequence[float] | Array) -> None:
    """Warn if unequal numbers of trials can make subjects differ by themselves."""
    biased = [m for group in groups for m in group.measures.values() if m.biased]
    if biased and not np.max(n_trials) <= 1.2 * np.min(n_trials):
        warn(
            f"{biased[0].label} can differ through bias alone unless all subjects have "
            f"equally many trials: {biased[0].doubt}. Equalise the "
            "trials or, for power, keep the baseline in the maps.",
            ValidityWarning,
        )


def common_level(groups: Sequence[Group], names: Sequence[str]) -> float | None:
    """Give the level that all sides have without an effect; warn if they differ."""
    first = groups[0].first
    levels = [[m.reference for m in group.measures.values()] for group in groups]
    means = np.array([np.array(own, float).mean() for own in levels])
    if np.ptp(means) > 0.01 and not first.relative:
        each = " and ".join(f"{mean:.3g} for {k}" for k, mean in zip(names, means))
        warn(
            f"Without any effect, {first.label} is {each}, so they differ anyway. "
            "Analyse them alike.",
            ValidityWarning,
        )
        return None
    return None if np.isnan(means.sum()) else float(means.mean())


def collect(
    sides: Mapping[str, tuple[Mapping[str, Subject], str | None]], selection: Selection
) -> list[Group]:
    """Take a measure from each named group of subjects, on the axes that all share."""
    groups, owners, wholes, values = [], [], [], []
    for side, (subjects, measure) in sides.items():
        maps, keys = {}, []
        for key, subject in subjects.items():
            results = subject if isinstance(subject, list | tuple) else [subject]
            if not results:
                raise ValueError(f"Subject {key} has no result. Leave it out.")
            for i, result in enumerate(results):
                name = f"subject {key}{side and ' of '}{side}"
                whole = _measure(result, measure)
                # Two people can have one score, but not one decision on every trial.
                per_trial = None if whole.axes else getattr(result, "decision", None)
                values.append((key, whole.values if per_trial is None else per_trial))
                own = whole.select(None, selection.band, selection.span)
                maps[f"{name} (result {i})" if results[1:] else name] = own
                keys.append(key)
        _check_classes(maps)
        groups.append(dict(zip(maps, join(maps, selection.picks))))
        owners.append(keys)
        wholes.append(next(iter(maps.values())).info)
    warn_of_repeated_subjects(values)
    groups = _of_any_trial_count(groups)
    # Means over time alone can be compared even if their sampling rates differ.
    first = next(iter(groups[0].values()))
    if "tested" in first.layers or "channel" in selection.averaged:
        groups = _joined(groups)
    groups = _joined(
        [
            {k: m.mean_over(*selection.averaged) for k, m in own.items()}
            for own in groups
        ]
    )
    if not next(iter(groups[0].values())).tested.any():
        raise ValueError(
            "All of these points lie at the epoch's edges, where power is biased. "
            "Choose times further from them, or cut longer epochs."
        )
    found = []
    for maps, keys, whole in zip(groups, owners, wholes):
        runs: dict[str, list[LabelledMap]] = {}
        for key, own in zip(keys, maps.values()):
            runs.setdefault(key, []).append(own)
        measures = {key: _averaged(key, own) for key, own in runs.items()}
        found.append(Group(measures, len(keys), whole))
    return found


def _of_any_trial_count(
    groups: list[dict[str, LabelledMap]],
) -> list[dict[str, LabelledMap]]:
    """Replace coherence, which falls with the number of trials, if that differs."""
    maps = [own for group in groups for own in group.values()]
    counts = {own.n_trials or 1 for own in maps}
    if len(counts) == 1 or any(m.label != COHERENCE.label or m.signed for m in maps):
        return groups
    warn(
        f"These maps are of {min(counts):g} to {max(counts):g} trials, and fewer "
        "have more coherence. Its unbiased form, the pairwise phase consistency, is "
        "tested instead; itc_significance gives that as ppc.",
        ValidityWarning,
    )
    return [{k: to_consistency(own) for k, own in group.items()} for group in groups]


def _joined(groups: list[dict[str, LabelledMap]]) -> list[dict[str, LabelledMap]]:
    if len(groups) == 1:
        return groups
    maps = iter(join({key: own for group in groups for key, own in group.items()}))
    return [{key: next(maps) for key in group} for group in groups]


def _measure(result: object, name: str | None) -> LabelledMap:
    if isinstance(result, mne.Evoked | mne.time_frequency.AverageTFR):
        if name is not None:
            warn(
                "measure is not used for an Evoked or AverageTFR.",
                UnusedArgumentWarning,
            )
        return map_measure(result).unbiased()
    if isinstance(result, Terms):
        raise TypeError(f"Pass one term of each subject's result: {list(result)}.")
    if not hasattr(result, "_measure"):
        raise TypeError(
            "Each subject must be a decoding, ERSP or model result, an Evoked or an "
            f"AverageTFR, got {type(result).__name__}. Open files with read_result."
        )
    if is_held_out(result):
        warn(
            "Scores of decode_across share their training data, so they are not "
            "independent, and this test's p-values are too small.",
            ValidityWarning,
        )
    return result._measure(name).unbiased()


def is_held_out(result: object) -> bool:
    """Tell a result whose model was trained on the other subjects."""
    return "held_out" in getattr(result, "settings", {})


def _check_classes(maps: Mapping[str, LabelledMap]) -> None:
    first_key, first = next(iter(maps.items()))
    for key, own in maps.items():
        if own.label == first.label and set(class_keys(own)) != set(class_keys(first)):
            raise ValueError(
                f"S{key[1:]} has the classes {own.classes}, but {first_key} has "
                f"{first.classes}. Analyse all subjects alike."
            )


def _averaged(key: str, runs: list[LabelledMap]) -> LabelledMap:
    """Average a subject's results, and their permutations one by one."""
    first = runs[0]
    if len(runs) == 1:
        return first
    if any(m.signed != first.signed for m in runs) or (
        not first.score
        and not first.relative
        and len({m.reference for m in runs} - {None}) > 1
    ):
        raise ValueError(
            f"The results of subject {key} have different no-change levels, as a map "
            "and a difference of maps do. Pass results of one kind."
        )
    n = min(0 if m.null is None else len(m.null) for m in runs)
    nulls = (m.null[:n] for m in runs if m.null is not None)
    levels = [m.reference for m in runs if m.reference is not None]
    doubtful = next((m for m in runs if m.doubt), first)
    return replace(
        first,
        values=np.asarray(np.mean([m.values for m in runs], axis=0)),
        null=np.asarray(sum(nulls)) / len(runs) if n else None,
        reference=float(np.mean(levels)) if len(levels) == len(runs) else None,
        doubt=doubtful.doubt,
        remedy=doubtful.remedy,
        biased=any(m.biased for m in runs),
    )


def swap_channels(group: Group, seed: int) -> Array:
    """Swap random pairs of channels in each subject, or reverse a lone one in time.

    Selection rates are mostly zero, so their distance from the mean is far from
    symmetric. Their distance from this is symmetric if no channel is preferred, as
    flipping signs requires.
    """
    values = group.values
    if values.shape[1] == 1:
        return values[..., ::-1]
    rng, swapped = np.random.default_rng(seed), np.empty_like(values)
    by_name = np.argsort(group.first.axes["channel"])
    for i in group.order:
        order = rng.permutation(by_name)
        swapped[i, order] = values[i, order[::-1]]
    return swapped
