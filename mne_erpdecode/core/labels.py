"""Labels, conditions and groups of the trials."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype, is_string_dtype

from ..exceptions import ValidityWarning
from .cells import unpadded
from .checks import Array, warn
from .conditions import event_masks, selectors_by_class, value_masks
from .overlap import SharedSamples
from .types import Conditions, Confounds, Label, PerEpoch, SingleTrials

#: The metadata column, or None for the events, and each class's selectors there.
Origin = tuple[str | None, dict[Label, list[Label]] | None]
REGRESSION_ADVICE = (
    "run a regression: decode_sliding with estimator='ridge' and regression=True"
)


@dataclass
class Labels:
    """What is known about the trials that take part in an analysis."""

    y: Array  #: indices into ``classes``, or the target of a regression
    classes: list[Label]  #: empty for a regression
    rows: Array  #: the trials' positions in the epochs
    groups: Array | None = None
    period: float | None = None  #: of a circular target
    shared: SharedSamples | None = None
    #: Numbers that rise in the order of recording; None if that is the trials' order.
    sequence: Array | None = None

    origin: Origin = (None, None)  #: how to find the classes of other epochs
    confounds: pd.DataFrame | None = None  #: one row per trial
    n_incomplete: int = 0  #: the trials that were left out for lacking a confound
    #: Each trial's recording, if there are several. ``groups`` lie within recordings.
    recordings: Array | None = None
    regression_advice: str = REGRESSION_ADVICE  #: what messages tell the user to do

    @property
    def recording_order(self) -> Array:
        """The trials, from the first that was recorded to the last."""
        return np.argsort(self.rows if self.sequence is None else self.sequence)

    def among(self, keep: Array) -> "Labels":
        """Keep some of the trials."""
        groups = self.groups
        return replace(
            self,
            y=self.y[keep],
            rows=self.rows[keep],
            groups=groups if groups is None else pd.factorize(groups[keep], True)[0],
            sequence=None if self.sequence is None else self.sequence[keep],
            confounds=None if self.confounds is None else self.confounds.iloc[keep],
            recordings=None if self.recordings is None else self.recordings[keep],
        )

    def on_circle(self, y: Array) -> Array:
        """Give values of a circular target as complex numbers of length 1."""
        assert self.period is not None
        return np.exp(2j * np.pi / self.period * y)

    def targets(self) -> Array:
        """Give a regression's target as columns: itself, or its cosine and sine."""
        if self.period is None:
            return self.y[:, None]
        return self.on_circle(self.y)[:, None].view(float)

    @property
    def names(self) -> Array:
        """The classes as an array, without turning numbers among names into text."""
        mixed = len({isinstance(name, str) for name in self.classes}) > 1
        return np.array(self.classes, dtype=object if mixed else None)

    def counts(self, among: Array | slice = slice(None)) -> list[int]:
        """Count the trials of each class; a regression has one count."""
        y = self.y[among]
        if not self.classes:
            return [len(y)]
        return np.bincount(y, minlength=len(self.classes)).tolist()

    @property
    def has_numeric_classes(self) -> bool:
        """Whether every class is named by a number."""
        return all(isinstance(name, int | float) for name in self.classes)

    @property
    def regression_hint(self) -> str:
        """Advice to end a message with, if the classes may be a measurement."""
        if not self.has_numeric_classes or len(self.classes) <= 3:
            return ""
        return f" If y is a measurement, {self.regression_advice}."

    def describe(self) -> str:
        """List the trials per class, for messages."""
        return ", ".join(
            f"{name!r}: {n}" for name, n in zip(self.classes, self.counts())
        )


def per_epoch(inst: SingleTrials, values: PerEpoch, name: str) -> pd.Series:
    """Return a metadata column, or check that there is one value per epoch."""
    if isinstance(values, str):
        metadata = getattr(inst, "metadata", None)
        columns = [] if metadata is None else list(metadata.columns)
        if metadata is None or values not in columns:
            raise ValueError(
                f"{name}={values!r} is not a column of epochs.metadata. Available "
                f"columns: {columns}."
            )
        values = metadata[values]
    if values is None or np.asarray(values, dtype=object).ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, with one value per epoch.")
    if len(values) != len(inst):
        raise ValueError(
            f"{name} has {len(values)} values but there are {len(inst)} epochs. If "
            "epochs are rejected on loading, call epochs.drop_bad() before building "
            f"{name}, or keep it in epochs.metadata and pass the column's name."
        )
    if getattr(getattr(values, "dtype", None), "ordered", False):
        return pd.Series(pd.Categorical(values))  # its order is that of the classes
    return pd.Series(list(values))


def read_labels(
    inst: SingleTrials,
    y: PerEpoch = None,
    conditions: Conditions = None,
    groups: PerEpoch = None,
    *,
    regression: bool = False,
    min_classes: int = 2,
    discrete: bool = False,
    confounds: Confounds = None,
    regression_advice: str = REGRESSION_ADVICE,
) -> Labels:
    """Work out which trials of loaded epochs take part, and their labels.

    ``discrete`` takes the values of ``y`` as classes even if they look continuous.
    """
    if regression:
        labels = _regression_target(inst, y, conditions)
    else:
        labels = _classes(inst, y, conditions, discrete, regression_advice)
        labels.regression_advice = regression_advice
        if isinstance(y, str | None):
            labels.origin = (
                y,
                None if conditions is None else selectors_by_class(conditions),
            )
        if len(labels.classes) < min_classes:
            raise ValueError(
                f"At least {min_classes} classes are needed, but there is only one "
                f"class ({labels.describe()}). Choose others with conditions= or y=."
            )
    if hasattr(inst, "selection"):  # it stays with the epochs when they are reordered
        labels.sequence = np.asarray(inst.selection)[labels.rows]
    if groups is not None:
        labels.groups = pd.factorize(
            per_epoch(inst, groups, "groups").iloc[labels.rows], sort=True
        )[0]
        if (labels.groups < 0).any():
            raise ValueError(
                f"groups is missing for {(labels.groups < 0).sum()} epochs. Give "
                "every epoch a group, or drop those."
            )
    if confounds is not None:
        labels.confounds = _confound_table(inst, confounds).iloc[labels.rows]
        complete = complete_rows(labels.confounds, "confound")
        labels = replace(
            labels.among(complete), n_incomplete=len(labels.y) - len(complete)
        )
        if not all(labels.counts()):
            raise ValueError(
                f"A class has no trial with every confound ({labels.describe()}). "
                "Leave out a confound that only some classes have."
            )
    return labels


def make_circular(labels: Labels, period: float, name: str) -> None:
    """Give a target its period, checking that both are in the same unit."""
    labels.period = period
    if np.ptp(labels.targets(), axis=0).max() < 1e-9:
        raise ValueError(
            f"Every value of {name} is the same angle with period={period:g}. Check "
            "the values and the period."
        )
    if np.ptp(labels.y) < period / 20 or np.ptp(labels.y) > 20 * period:
        warn(
            f"{name} runs from {labels.y.min():g} to {labels.y.max():g}, but period is "
            f"{period:g}. Give both in one unit, such as degrees or radians.",
            ValidityWarning,
        )


def _confound_table(inst: SingleTrials, confounds: Confounds) -> pd.DataFrame:
    names = [confounds] if isinstance(confounds, str) else confounds
    if isinstance(names, list | tuple) and len(names) != len(inst):
        if not names or not all(isinstance(name, str) for name in names):
            per_epoch(inst, np.zeros(len(names)), "confounds")
        columns = {str(name): name for name in names}
    elif isinstance(names, pd.DataFrame | pd.Series | Mapping):
        columns = dict(pd.DataFrame(names).items())
    else:
        columns = dict(pd.DataFrame(names).infer_objects().items())
    table = {}
    for key, values in columns.items():
        column = per_epoch(inst, values, "confounds")
        original = (
            inst.metadata[values] if isinstance(values, str) else pd.Series(values)
        )
        if 3 * column.nunique() > len(column):  # too many to be categories
            column, original = unpadded(column), unpadded(original)
        is_numeric = is_numeric_dtype(original.dropna().infer_objects())
        name = key if isinstance(key, str) else f"confound {key + 1}"
        table[name] = column.astype(float if is_numeric else "category")
    return pd.DataFrame(table)


def complete_rows(table: pd.DataFrame, what: str) -> Array:
    """Give the rows without a missing value, and count the others in a warning."""
    missing = table.isna() | table.isin([np.inf, -np.inf])
    counts = ", ".join(f"{k}: {n}" for k, n in missing.sum().items() if n)
    incomplete = missing.any(axis=1)
    if counts and incomplete.all():
        raise ValueError(f"Every trial lacks a {what} ({counts}). Choose others.")
    if counts:
        warn(f"Left out {incomplete.sum()} epochs whose {what} is missing ({counts}).")
    return np.flatnonzero(~incomplete)


def recognise_classes(
    inst: SingleTrials, classes: list[Label], origin: Origin
) -> Array:
    """Give each epoch's index in ``classes``, or -1 where it cannot be told.

    They are looked for as the training labels were, or else among the events' names.
    """
    column, selectors = origin
    member = np.zeros((len(classes), len(inst)), dtype=bool)
    if column is not None or selectors is not None:
        wanted = [selectors[name] if selectors else [name] for name in classes]
        member[:] = [_mask_of(inst, column, entry) for entry in wanted]
    if not member.any():
        names = {code: name for name, code in inst.event_id.items()}
        events = [names[code] for code in inst.events[:, 2]]
        member[:] = [[event == name for event in events] for name in classes]
        unmatched = ~member.any(axis=0)
        for row, name in zip(member, classes):
            if isinstance(name, str):  # it may be one tag of an event, as in "a/b"
                row |= _mask_of(inst, None, [name]) & unmatched
    return np.where(member.sum(axis=0) == 1, member.argmax(axis=0), -1)


def _mask_of(inst: SingleTrials, column: str | None, selectors: list[Label]) -> Array:
    """Mark the epochs that any selector finds; it is no error to find none."""
    mask = np.zeros(len(inst), dtype=bool)
    for selector in selectors:
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            mask[_classes(inst, column, [selector], discrete=True).rows] = True
    return mask


def _has_label(values: pd.Series) -> Array:
    present = values.notna().to_numpy()
    if not present.any():
        raise ValueError("Every label in y is missing. Choose another column.")
    if not present.all():
        warn(f"Left out {(~present).sum()} epochs whose label is missing.")
    return present


def _regression_target(
    inst: SingleTrials, y: PerEpoch, conditions: Conditions
) -> Labels:
    values = None if y is None else unpadded(per_epoch(inst, y, "y"))
    if values is None or not is_numeric_dtype(
        values.dropna().astype(object).infer_objects()
    ):
        raise ValueError(
            "Regression needs a numeric target: pass y= as a metadata column or one "
            "number per epoch, or choose a classifier."
        )
    rows = np.flatnonzero(_has_label(values))
    if conditions is not None:
        rows = np.intersect1d(rows, _classes(inst, None, conditions).rows)
    target = values.iloc[rows].to_numpy(dtype=float)
    if not np.isfinite(target).all() or len(np.unique(target)) < 2:
        raise ValueError("The regression target y must be finite and must vary.")
    return Labels(target, [], rows)


def is_continuous(values: pd.Series) -> bool:
    """Tell a measurement, such as a reaction time, from class codes."""
    values = unpadded(values).dropna().infer_objects()
    if not is_numeric_dtype(values) or values.dtype == bool:
        return False
    n_unique = values.nunique()
    fractional = bool((values % 1 != 0).any())
    return n_unique > max(len(values) / 2, 2) or (fractional and n_unique > 10)


def _classes(
    inst: SingleTrials,
    y: PerEpoch,
    conditions: Conditions,
    discrete: bool = False,
    advice: str = REGRESSION_ADVICE,
) -> Labels:
    if y is None:
        if not hasattr(inst, "event_id"):
            raise ValueError("An array has no events: pass y, one label per trial.")
        masks = event_masks(inst, conditions)
    else:
        values = per_epoch(inst, y, "y")
        are_chosen_names = conditions is not None and is_string_dtype(values.dropna())
        if not (discrete or are_chosen_names) and is_continuous(values):
            raise ValueError(
                f"y looks continuous ({values.nunique()} distinct values in "
                f"{len(values)} epochs), but a classifier needs classes. Bin y first, "
                f"or {advice}."
            )
        _has_label(values)
        masks = value_masks(values, conditions)
    classes, member = list(masks), np.array(list(masks.values()))
    shared = member.sum(axis=0) > 1
    if shared.any():
        names = [name for name, mask in masks.items() if mask[shared].any()]
        raise ValueError(
            f"The conditions {names} overlap in {shared.sum()} epochs. Make them "
            f"exclusive. Available events: {list(map(str, inst.event_id))}."
        )
    rows = np.flatnonzero(member.any(axis=0))
    return Labels(member.argmax(axis=0)[rows], classes, rows)
