"""How an analysis declares its options, and the rows that follow from them."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .data import Design
from .pairs import cover_pairs


class Outcome(NamedTuple):
    """What one data set gave. NaN is what does not apply."""

    p: float = np.nan  #: our p-value, or the smallest corrected one of a map
    standard_p: float = np.nan  #: the same from the standard test
    estimate: float = np.nan
    truth: float = np.nan  #: what was planted, or a decoder's stated chance level
    error: float = np.nan  #: the estimate's stated standard error
    low: float = np.nan  #: the ends of its stated 95 % interval
    high: float = np.nan
    #: A decoder's largest score, for the true and for shuffled labels. The standard
    #: test compares the first with the second of other data sets, which saves refits.
    score: float = np.nan
    shuffled_score: float = np.nan


@dataclass(frozen=True)
class Choice:
    """One value of an option."""

    label: str
    arguments: dict  #: of the call; see `Row.arguments`
    settings: dict  #: fields of `Design`, or anything else that the entry's run reads

    def __repr__(self):
        return self.label


def choice(label, settings=None, **arguments):
    """Name a value that takes several arguments, or a design that suits it."""
    return Choice(label, arguments, settings or {})


def setting(name, *values):
    """Declare values that are no argument of the call."""
    return [choice(str(value), {name: value}) for value in values]


@dataclass(frozen=True)
class FromData:
    """An argument that is made from each data set."""

    make: Callable


#: The features of real data, which every entry point meets.
FEATURES = {
    name: [choice(f"no {label}"), choice(label, {name: True})]
    for name, label in {
        "unequal_counts": "unequal counts",
        "unequal_noise": "unequal noise",
        "drift": "drift",
        "outliers": "outlying trials",
        "few_trials": "few trials",
        "three_classes": "three classes",
        "real_noise": "real EEG",
    }.items()
}


@dataclass(frozen=True)
class Entry:
    """A public function or method, and its options.

    ``run(row, rng, effect)`` simulates a data set and gives its `Outcome`. ``effect``
    is 0 for the null, and 1 for the planted effect.

    ``options`` gives each option's values, the plainest first. A value is a `Choice`,
    or else the value of the argument that has the option's name.
    """

    name: str
    run: Callable
    options: dict
    fixed: dict = field(default_factory=dict)  #: arguments, unless a value sets them
    #: From a value's label to those of the values that it cannot be combined with.
    clashes: dict = field(default_factory=dict)
    #: Values that get one plain row each: those that suit few others, and those that
    #: are known to be invalid, which would hide other faults.
    apart: tuple = ()
    alpha: float = 0.05
    #: Data sets of noise for each row, and half as many with an effect. They suit the
    #: call's cost, and are never changed to move a figure.
    n_sets: int = 80
    #: Arguments that skip the test, so that a bias can be measured on more data sets.
    untested: dict | None = None

    @cached_property
    def lists(self):
        """The choices of each option and feature."""
        return [
            [
                value
                if isinstance(value, Choice)
                else choice(f"{name}={value!r}", **{name: value})
                for value in values
            ]
            for name, values in (self.options | FEATURES).items()
        ]

    def clash(self, a, b):
        """Tell whether two choices cannot be combined."""
        return any(
            second.label in self.clashes.get(first.label, ())
            for first, second in [(a, b), (b, a)]
        )

    @cached_property
    def rows(self):
        """Rows that cover every pair of values."""
        plainest = [choices[0] for choices in self.lists]
        rows = cover_pairs(self.lists, self.clash)
        rows += [(*plainest, value) for value in self.apart]
        return [
            Row(self, choices, ", ".join(c.label for c in choices if c not in plainest))
            for choices in rows
        ]


@dataclass(frozen=True)
class Row:
    """One value of each option of an entry point, and of each feature of the data."""

    entry: Entry
    choices: tuple
    name: str  #: the values that are not the plainest

    @cached_property
    def settings(self):
        """What the choices set besides arguments."""
        return {k: v for choice in self.choices for k, v in choice.settings.items()}

    @cached_property
    def design(self):
        """The experiment that this row simulates."""
        names = {field.name for field in fields(Design)}
        return Design(**{k: v for k, v in self.settings.items() if k in names})

    @cached_property
    def declared(self):
        """The call's arguments, some of which are still `FromData`."""
        chosen = {k: v for choice in self.choices for k, v in choice.arguments.items()}
        return self.entry.fixed | chosen

    @property
    def n_sets(self):
        """The number of data sets of noise, of which slow values take fewer."""
        n_slow = sum("is_slow" in choice.settings for choice in self.choices)
        return self.entry.n_sets // (1 + n_slow)

    def untested(self):
        """Give the same row without its test."""
        return replace(self, choices=(*self.choices, choice("", **self.entry.untested)))

    def arguments(self, data=None):
        """Give the call's arguments for a data set."""
        return {
            name: value.make(data) if isinstance(value, FromData) else value
            for name, value in self.declared.items()
        }
