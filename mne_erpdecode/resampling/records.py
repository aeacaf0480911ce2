"""What a design and its test did, as plain data that a result keeps in its settings.

``results/design_text.py`` makes sentences of these. They are saved, so a key that
is renamed or given another meaning needs a migration. A text may print a count,
but not compute with it: a study's report puts a range in its place.
"""

from typing import Literal, NotRequired, TypeAlias, TypedDict

Scheme: TypeAlias = Literal[
    "k-fold",
    "stratified k-fold",
    "leave one out",
    "splitter",
    "given folds",
    "test set",
]
#: What is held out or exchanged as a whole.
Unit: TypeAlias = Literal["trial", "group", "recording"]


class FoldsRecord(TypedDict):
    """How the trials were split."""

    scheme: Scheme
    unit: Unit
    splitter: str | None  #: the class of a scikit-learn splitter
    n_folds: int


class DesignRecord(FoldsRecord):
    """Which trials trained and tested the models, and how these were scored."""

    n_repeats: int | None  #: None for a single pass
    pooled: bool  #: whether several folds were scored as one
    relative: bool  #: whether decisions were relative to the training trials'
    scoring: str
    confounds: list[str]
    n_incomplete: int  #: the trials that lacked a confound
    balancing: Literal["dropping", "equal weights", "fixed weights"] | None
    n_trimmed: int | None  #: the training sets' mean size, if they were trimmed
    n_average: int | Literal["groups"] | None
    #: How many trials there were, and how many a repeat used if it was not all.
    n_trials: int
    n_used: int | None
    #: Likewise for a separate test set.
    n_test_trials: int | None
    n_test_used: int | None
    #: Only if scoring allowed for the confounds: how many trials were tested, or None
    #: for a regression, whose target was adjusted instead.
    n_matched: NotRequired[int | None]
    #: Only if the confounds were fitted anew in a separate test set.
    has_test_slopes: NotRequired[bool]


class ExchangeRecord(TypedDict):
    """How labels were moved to build a null distribution."""

    shifted: bool  #: whether they were shifted circularly, rather than permuted
    unit: Unit
    within: list[Unit]  #: what they stayed inside
    matched: bool  #: whether only trials that are alike in the confounds exchanged them
    inside_folds: bool
