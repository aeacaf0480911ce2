"""The settings that turn recordings into Epochs."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Self

import mne

from ..core.advice import setting
from . import options
from .logs.owners import Owners
from .logs.patterns import patterns


def _conditions(name: str, value: object) -> list[str] | dict[str, list[str]]:
    if isinstance(value, Mapping):
        return {str(key): options.texts(name, entry) for key, entry in value.items()}
    groups = [options.texts(name, entry) for entry in options.items(value)]
    if all(len(group) == 1 for group in groups):
        return [group[0] for group in groups]
    return {"+".join(group): group for group in groups}


def _contrasts(name: str, value: object) -> dict[str, list[str]]:
    """Take {"match": ["a", "b"]} or ["match=a,b"]."""
    contrasts = options.lists(setting("contrasts"), value, "NAME=A,B")
    for key, conditions in contrasts.items():
        are_distinct = len(set(conditions)) == len(conditions) >= 2
        if not (re.fullmatch(r"[\w-]+", key) and are_distinct):
            wanted = "a plain name and different conditions, as match=a,b"
            raise options.refuse(
                setting("contrasts"), wanted, f"{key}={','.join(conditions)}"
            )
    return contrasts


def _band(name: str, value: object) -> list[float | None]:
    low, high = options.limits(name, value) or (None, None)
    if low and high and low >= high:
        raise ValueError(f"{setting('band_pass')} takes the lower frequency first.")
    return [low, high]


def is_montage_file(text: str) -> bool:
    """Tell a file of positions from the name of a montage, which may hold a dot."""
    return bool(Path(text).suffix) and text not in mne.channels.get_builtin_montages()


def _montage(name: str, value: object) -> str:
    """Take the name of a montage, or a file, which is kept with its full path."""
    if isinstance(value, str) and not is_montage_file(value):
        return value
    return str(options.path(name, value))


def _types(name: str, value: object) -> dict[str, str]:
    return {k: str(v).lower() for k, v in options.assignments(name, value).items()}


CONVERTERS: dict[str, options.Converter] = {
    "conditions": _conditions,
    "contrasts": _contrasts,
    "y": options.label,
    "groups": options.label,
    "band_pass": _band,
    "tmin": options.number,
    "tmax": options.number,
    "baseline": options.limits,
    "reject": options.positive,
    "montage": _montage,
    "picks": options.texts,
    "bads": options.texts,
    "average_reference": options.flag,
    "resample": options.positive,
    "stim_channel": options.text,
    "channel_types": _types,
    "reader_options": options.assignments,
    "metadata": patterns,
    "metadata_column": options.label,
    "drop_marked": options.flag,
}


@dataclass(frozen=True)
class Preparation:
    """How recordings become Epochs. None means the default for the kind of file."""

    conditions: list[str] | dict[str, list[str]] | None = None
    contrasts: dict[str, list[str]] = field(default_factory=dict)
    y: str | None = None
    groups: str | None = None
    band_pass: list[float | None] | None = None
    tmin: float | None = None
    tmax: float | None = None
    baseline: list[float | None] | None = None  #: empty for none
    reject: float | None = None
    montage: str | None = None
    picks: list[str] | None = None
    bads: list[str] | None = None
    average_reference: bool = False
    resample: float | None = None
    stim_channel: str | None = None
    channel_types: dict[str, str] = field(default_factory=dict)
    reader_options: dict[str, object] = field(default_factory=dict)
    metadata: list[str] | None = None
    metadata_column: str | None = None
    drop_marked: bool = False
    #: Whether ``y`` is continuous, if a study has decided that for all its subjects.
    continuous: bool | None = None
    #: The samples to keep after resampling, if a study's files would differ in them.
    n_samples: int | None = None
    #: Whether conditions may be absent, as in a recording that is to be predicted.
    lenient: bool = False
    #: Whether the settings were given for one subject, and not for a study.
    is_one_subject: bool = False
    #: Whose the recordings and logs are, which is found out and is no setting.
    owners: Owners = field(default_factory=Owners, compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.contrasts and self.conditions:
            raise ValueError(
                f"{setting('conditions')} and {setting('contrasts')} cannot choose the "
                "trials at once. Give only one of them."
            )

    @property
    def named(self) -> list[str]:
        """The conditions, or those of all contrasts."""
        pooled = (name for contrast in self.contrasts.values() for name in contrast)
        return list(dict.fromkeys(self.conditions or pooled))

    def record(self) -> dict[str, object]:
        """Give the settings as plain values, to save or to compare."""
        values = asdict(replace(self, owners=Owners()))
        del values["owners"]
        return values

    @classmethod
    def checked(cls, **settings: object) -> Self:
        """Make the settings from a user's options."""
        return cls(**options.convert(settings, CONVERTERS))
