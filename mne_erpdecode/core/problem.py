"""The one way from Epochs to labelled arrays, with every guard on the input."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from .checks import Array
from .labels import Labels
from .overlap import find_shared, warn_of_copies
from .regions import Regions, read_regions
from .selection import Selection, Target
from .spectra import warn_of_phases
from .transfer import SeparateSet, read_test_set
from .trials import Trials, extract, is_tfr, load, time_slice
from .types import SingleTrials


@dataclass
class Problem:
    """Labelled trials, and perhaps others to test on."""

    trials: Trials
    labels: Labels
    #: What the trials were read from, loaded; None for several recordings.
    epochs: SingleTrials | None = None
    test_set: SeparateSet | None = None
    regions: Regions | None = None
    #: The trials before ``tmin`` and ``tmax`` were applied, if they were asked for.
    uncropped: Trials | None = None

    @classmethod
    def read(
        cls,
        epochs: SingleTrials,
        selection: Selection,
        target: Target = "classes",
        *,
        purpose: Literal["folds", "test", "description"] = "folds",
        allow_tfr: bool = False,
        refuses_phases: bool = False,
        keep_uncropped: bool = False,
        usable: Callable[[SingleTrials, Labels], Array] | None = None,
    ) -> "Problem":
        """Read and check what a call selects of its epochs.

        The ``purpose`` decides what is done about duplicated trials. They can leak
        between ``"folds"``, so they are noted for the design. They invalidate a
        ``"test"`` or a standard error that takes trials to be independent, so they get
        a warning. For a ``"description"`` they are not looked for.

        Phases get a warning, unless the caller ``refuses_phases`` itself.
        ``usable`` gives the positions, among the labelled trials, of those to keep.
        """
        epochs = load(epochs, allow_tfr=allow_tfr)
        if is_tfr(epochs) and not refuses_phases:
            warn_of_phases(epochs)
        regions, selection = _with_regions(epochs, selection)
        labels = selection.read_labels(epochs, target)
        if usable is not None:
            labels = labels.among(usable(epochs, labels))
        window, uncropped = (selection.tmin, selection.tmax), None
        if keep_uncropped:
            uncropped = extract(epochs, selection.picks, rows=labels.rows)
            span = time_slice(uncropped.times, *window)
            data, times = uncropped.data[..., span], uncropped.times[span]
            trials = replace(uncropped, data=data, times=times)
        else:
            trials = extract(epochs, selection.picks, *window, labels.rows)
        problem = cls(trials, labels, epochs, None, regions, uncropped)
        if selection.has_test_set:
            problem.test_set = read_test_set(
                epochs, trials, labels, selection, allow_tfr
            )
            return problem
        when = "without test_epochs or test_conditions"
        selection.call.warn_unused(when, "test_groups")
        if purpose == "folds":
            labels.shared = find_shared(epochs, trials, labels.rows)
        elif purpose == "test":
            warn_of_copies(trials.data)
        return problem

    @property
    def test_labels(self) -> Labels | None:
        """The labels of a separate test set."""
        return None if self.test_set is None else self.test_set.labels


def _with_regions(
    epochs: SingleTrials, selection: Selection
) -> tuple[Regions | None, Selection]:
    """Read any regions, and pick the channels of their inverse operator."""
    if not selection.has_regions:
        if "inverse" in selection.call.arguments:
            selection.call.warn_unused("without an inverse", "n_components", "lambda2")
        return None, selection
    selection.call.warn_unused("with an inverse, which has its own", "picks")
    regions, picks = read_regions(
        epochs,
        selection.inverse,
        selection.labels,
        selection.n_components,
        selection.lambda2,
    )
    return regions, replace(selection, picks=picks)
