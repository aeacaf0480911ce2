"""The maps of a group of subjects, as the arrays that a test takes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np
import xarray as xr

from ..core.advice import is_on_command_line
from ..core.checks import Array, check_size, warn
from ..exceptions import ValidityWarning
from ..results.maps import Quantity, quantity_of, tested_points, values_of


@dataclass
class Group:
    """One map of each subject, all on the same axes and free of known bias."""

    maps: dict[str, xr.Dataset]
    n_results: int  #: before a subject's several results were averaged
    full_info: mne.Info  #: the first subject's channels, before any was left out

    @property
    def first(self) -> xr.Dataset:
        """The first subject's map, which describes them all."""
        return next(iter(self.maps.values()))

    @property
    def quantities(self) -> list[Quantity]:
        """What each subject's values are."""
        return [quantity_of(data) for data in self.maps.values()]

    @cached_property
    def values(self) -> Array:
        """The (subjects, ...) values."""
        size = len(self.maps) * values_of(self.first).size
        remedy = "Choose fewer points with picks, tmin, tmax, fmin or fmax."
        check_size(6 * size, "Testing these maps", remedy)
        values = np.array([values_of(data) for data in self.maps.values()], dtype=float)
        is_missing = ~np.isfinite(values) & tested_points(self.first)
        if is_missing.any():
            key = list(self.maps)[np.argwhere(is_missing)[0, 0]]
            raise ValueError(
                f"Subject {key} holds NaN or infinity. Mark the channels that do so as "
                "bad, or leave the subject out."
            )
        return values

    @cached_property
    def order(self) -> list[int]:
        """The subjects by name, so that a seed permutes them alike in any order."""
        names = [re.split(r"(\d+)", key, flags=re.ASCII) for key in self.maps]
        # Every other part is a number, so that "sub-2" comes before "sub-10".
        keys = [[int(s) if i % 2 else s for i, s in enumerate(name)] for name in names]
        return sorted(range(len(keys)), key=lambda i: (keys[i], names[i]))

    def for_testing(self, values: Array) -> Array:
        """Give what a test takes: (subjects in ``order``, points that have values)."""
        rows = values.reshape(len(values), -1)
        if self.order != sorted(self.order):
            rows = rows[self.order]
        tested = tested_points(self.first).ravel()
        return rows if tested.all() else rows[:, tested]

    def permuted_scores(self, for_prevalence: bool = False) -> list[Array]:
        """Give each subject's permuted scores, or raise an error if one has none."""
        for key, data in self.maps.items():
            if not len(data.get("null", ())):
                other = "against='chance'"
                if any(quantity.null_value is None for quantity in self.quantities):
                    other = "the chance level as against="
                if for_prevalence:
                    other = f"test='t' and {other}"
                raise ValueError(
                    f"Subject {key} has no permuted scores. Decode with n_permutations "
                    f"above 0, or pass {other}."
                )
        return [values_of(data, "null") for data in self.maps.values()]

    def broadcastable(self, numbers: Sequence[float | None]) -> Array:
        """Shape one number per subject to broadcast with ``values``; None is NaN."""
        return np.array(numbers, float).reshape(-1, *[1] * values_of(self.first).ndim)

    def null_values(self) -> Array:
        """Give each subject's value without an effect, or NaN where it is unknown.

        For scores that is the mean over permutations, if every subject has some.
        """
        if all(len(data.get("null", ())) for data in self.maps.values()):
            nulls = self.permuted_scores()
            return np.array([null.mean(axis=0, dtype=float) for null in nulls])
        return self.broadcastable([quantity.null_value for quantity in self.quantities])

    def n_trials(self) -> Array:
        """Give each subject's number of trials, or NaN where it is unknown."""
        return np.array([quantity.n_trials for quantity in self.quantities], float)


def expects_skew(groups: Sequence[Group]) -> bool:
    """Tell whether the same subjects' conditions differ in their numbers of trials.

    A mean voltage is nearly normal with any number, unlike power or a distance. This
    also warns if the subjects are too few to show which points are skewed.
    """
    counts = np.array([np.median(group.n_trials()) for group in groups])
    if quantity_of(groups[0].first).in_sensor_units:
        return False
    n_subjects, n_points = len(groups[0].values), groups[0].values[0].size
    if counts.max() > 2 * counts.min() and n_subjects < 12 and n_points > 1:
        how = "" if is_on_command_line() else ", as epochs.equalize_event_counts() does"
        warn(
            f"The conditions have about {counts.min():.0f} and {counts.max():.0f} "
            f"trials, which skews their difference, and {n_subjects} subjects are too "
            "few to show where. The p-values can be too small. Give the conditions "
            f"equally many trials{how}.",
            ValidityWarning,
        )
    return bool(counts.max() > 1.2 * counts.min())


def warn_of_bias(groups: Sequence[Group], n_trials: Sequence[float] | Array) -> None:
    """Warn if unequal numbers of trials can make subjects differ by themselves."""
    biased = [q for group in groups for q in group.quantities if q.depends_on_n_trials]
    if not biased:
        return
    reason, remedy, tolerance = biased[0].why_null_unknown, biased[0].remedy, 1.2
    if biased[0].null_value is not None:  # this bias is slight, and adds up in means
        reason = "dividing by a noisy baseline raises power, more so with few trials"
        n_trials, tolerance = [np.median(group.n_trials()) for group in groups], 1.5
    if not np.max(n_trials) <= tolerance * np.min(n_trials):
        if remedy and biased[0].is_signed:
            remedy = f", or else {remedy[0].lower()}{remedy[1:]}"
        else:
            remedy = ""
        warn(
            f"{biased[0].label} can differ through bias alone unless all subjects have "
            f"equally many trials: {reason}. Equalise the trials{remedy}.",
            ValidityWarning,
        )


def common_null_value(groups: Sequence[Group], names: Sequence[str]) -> float | None:
    """Give the value that all groups have without an effect; warn if they differ."""
    first = quantity_of(groups[0].first)
    null_values = [[q.null_value for q in group.quantities] for group in groups]
    means = np.array([np.array(values, float).mean() for values in null_values])
    if np.ptp(means) > 0.01 and not first.null_is_mean:
        text = " and ".join(f"{mean:.3g} for {k}" for k, mean in zip(names, means))
        warn(
            f"Without any effect, {first.label} is {text}, so they differ anyway. "
            "Analyse all groups and conditions alike.",
            ValidityWarning,
        )
        return None
    return None if np.isnan(means.sum()) else float(means.mean())
