"""Dissimilarities of several subjects: their noise ceiling, and models beneath it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, TypeAlias

import numpy as np
from matplotlib.figure import Figure

from ..core.checks import Array, check_option, warn
from ..core.docs import fill_doc
from ..core.joining import as_key, locate
from ..core.overlap import warn_of_repeated_subjects
from ..core.parallel import chunks
from ..core.types import Label
from ..results.base import Result
from ..results.codec import storable
from ..results.entry_point import entry_point
from ..results.fields import labels, result_class, variable
from ..results.join import by_subject, check_same_axes
from ..results.maps import Axes, Quantity, new_map
from ..stats.intervals import interval
from ..viz.canvas import Panels
from . import figures
from .comparison import RDMComparison
from .result import RDM
from .similarity import METHODS, Method, ceiling_bounds, standardised

Comparisons: TypeAlias = Mapping[str, RDMComparison]


@storable("NoiseCeiling")
@result_class
class NoiseCeiling(Result):
    """The mean correlation that the true model would reach, between two bounds.

    Attributes
    ----------
    lower, upper : numpy.ndarray
        The mean over subjects of each one's correlation with the mean matrix of the
        others, and with that of all. Shaped (times,).
    times : numpy.ndarray
        The windows' centres in seconds.
    subjects, classes : list
        The subjects' names, and the classes that all of them have.
    info : mne.Info
        The channels of the first subject.
    settings : dict
        The arguments of the call.
    """

    lower: Array = variable("time")
    upper: Array = variable("time")
    times: Array = labels("time")
    subjects: list[str]
    classes: list[Label]

    _columns: ClassVar[tuple[str, ...]] = ("lower", "upper")

    @property
    def _axes(self) -> Axes:
        return {"time": self.times}

    @property
    def _label(self) -> str:
        return f"{METHODS[self.settings['method']]} correlation"

    def _methods_text(self) -> str:
        return (
            f"The noise ceiling of {len(self.subjects)} subjects was estimated as the "
            f"mean {self._label} of each subject's dissimilarities with the mean of "
            "the others' (lower bound) and of all (upper bound), after Nili et al. "
            "(2014, PLoS Comput Biol 10:e1003553)."
        )

    def _summary(self) -> dict[str, str]:
        i = self.lower.argmax()
        peak = f"{self.lower[i]:.3f} to {self.upper[i]:.3f} at {self.times[i]:.3f} s"
        return {
            f"{self._label} (peak)": peak,
            "subjects": str(len(self.subjects)),
            "classes": str(len(self.classes)),
        }

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Noise ceiling", self.plot(show=False)

    @fill_doc()
    def plot(self, *, axes: Panels = None, show: bool = True) -> Figure:
        """Plot the band between the bounds.

        Parameters
        ----------
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure. :func:`plot_rdm_comparisons` adds the models.
        """
        band = self.lower, self.upper
        return figures.courses(self.times, [], self._label, band, axes).finish(show)


def _runs_of_subjects(
    results: Mapping[str, RDM | Sequence[RDM]] | Sequence[RDM],
) -> dict[str, list[RDM]]:
    subjects: dict[str, list[Any]] = {
        key: list(runs) if isinstance(runs, list | tuple) and runs else [runs]
        for key, runs in by_subject(results).items()
    }
    first = next(iter(subjects.values()))[0]
    for key, runs in subjects.items():
        for rdm in runs:
            if not isinstance(rdm, RDM):
                raise TypeError(
                    f"Subject {key} is a {type(rdm).__name__}. Pass results of "
                    "compute_rdm, and open files with read_result."
                )
            if rdm.places:
                raise ValueError(
                    "A noise ceiling is of one sensor, region or frequency. Choose it "
                    "with RDM.at."
                )
            maps = {"the first": first._get_map(), f"subject {key}": rdm._get_map()}
            check_same_axes(maps)
    warn_of_repeated_subjects(
        (key, rdm.data) for key, runs in subjects.items() for rdm in runs
    )
    return subjects


def _common_classes(rdms: list[RDM]) -> list[Label]:
    first = rdms[0].classes
    shared = np.all([locate(first, rdm.classes) >= 0 for rdm in rdms], axis=0)
    classes = [name for name, everywhere in zip(first, shared) if everywhere]
    if len(classes) < 3:
        remedy = "Name the classes alike."
        if min(len(rdm.classes) for rdm in rdms) < 3:
            remedy = "Compute every RDM with more classes."
        raise ValueError(
            "A noise ceiling needs at least 3 classes that all subjects have, but they "
            f"share only {classes}. {remedy}"
        )
    every = {as_key(name) for rdm in rdms for name in rdm.classes}
    if left_out := sorted(every - set(map(as_key, classes))):
        warn(f"Left out the classes {left_out}, which not every subject has.")
    return classes


def _matrices(rdm: RDM, classes: list[Label], windows: slice) -> Array:
    order = locate(classes, rdm.classes)
    return rdm.data[windows].take(order, axis=1).take(order, axis=2)


@entry_point
def noise_ceiling(
    results: Mapping[str, RDM | Sequence[RDM]] | Sequence[RDM],
    *,
    method: Method = "spearman",
) -> NoiseCeiling:
    """Estimate how well any model could correlate with the subjects' dissimilarities.

    Noise and differences between subjects keep even the true model below 1. Its mean
    correlation is expected between the two bounds of :footcite:t:`Nili2014`.

    Parameters
    ----------
    results : list | dict
        One :class:`RDM` per subject. In a dict from subjects' names, a list of several
        is averaged and counts once. Classes are matched by name.
    method : str
        ``"spearman"``, ``"pearson"`` or ``"rho_a"``, as in :meth:`.RDM.compare`.

    Returns
    -------
    NoiseCeiling
        The bounds in each window.

    References
    ----------
    .. footbibliography::
    """
    check_option("method", method, METHODS)
    subjects = _runs_of_subjects(results)
    rdms = [rdm for runs in subjects.values() for rdm in runs]
    classes, times = _common_classes(rdms), rdms[0].times
    bounds = np.empty((2, len(times)))
    for windows in chunks(len(times), 2**20 / (len(subjects) * len(classes) ** 2)):
        means = (
            np.mean([_matrices(rdm, classes, windows) for rdm in runs], axis=0)
            for runs in subjects.values()
        )
        vectors = np.array([standardised(matrix, method) for matrix in means])
        bounds[:, windows] = np.mean(ceiling_bounds(vectors, method), axis=1)
    return NoiseCeiling(
        info=rdms[0].info,
        lower=bounds[0],
        upper=bounds[1],
        times=times,
        subjects=list(subjects),
        classes=classes,
    )


@fill_doc()
def plot_rdm_comparisons(
    comparisons: Comparisons | Sequence[Comparisons] | Mapping[str, Comparisons],
    *,
    ceiling: NoiseCeiling | None = None,
    axes: Panels = None,
    show: bool = True,
) -> Figure:
    """Plot the time courses of several models.

    Parameters
    ----------
    comparisons : dict | list
        What :meth:`.RDM.compare` gives, drawn with a bar where a model is significant.
        A list or dict of those, one per subject, is drawn as the mean with its 95 %
        confidence interval.
    ceiling : None | NoiseCeiling
        A band to draw behind them. It does not apply to partial correlations.
    %(axes show)s

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    subjects = _comparisons_of_subjects(comparisons)
    models = next(iter(subjects.values()))
    first = next(iter(models.values()))
    if first.places:
        raise ValueError(
            "This plot shows one sensor, region or frequency. Choose it with RDM.at, "
            "and then call compare."
        )
    maps = {"the first": first._get_map()}
    for key, results in subjects.items():
        if results.keys() != models.keys():
            raise ValueError(
                f"Subject {key} has the models {list(results)}, not {list(models)}."
            )
        for name, result in results.items():
            maps[f"The model {name!r} of subject {key}"] = result._get_map()
    if ceiling is not None:
        quantity = Quantity(ceiling._label, ceiling.info, 0.0)
        maps["The ceiling"] = new_map(ceiling.lower, ceiling._axes, quantity)
    check_same_axes(maps)
    lines = [
        _course(name, [results[name] for results in subjects.values()])
        for name in models
    ]
    label = first._quantity().label + (" (mean, 95 % CI)" if len(subjects) > 1 else "")
    band = None if ceiling is None else (ceiling.lower, ceiling.upper)
    return figures.courses(first.times, lines, label, band, axes).finish(show)


def _is_comparisons(value: object) -> bool:
    results = value.values() if isinstance(value, Mapping) else []
    return bool(results) and all(isinstance(r, RDMComparison) for r in results)


def _comparisons_of_subjects(comparisons: Any) -> dict[str, Comparisons]:
    comparisons = [comparisons] if _is_comparisons(comparisons) else comparisons
    subjects = (
        by_subject(comparisons, minimum=0)
        if isinstance(comparisons, Mapping | list | tuple)
        else {}
    )
    if not subjects or not all(map(_is_comparisons, subjects.values())):
        raise TypeError(
            "comparisons must be the dict that RDM.compare gives, or a list of those."
        )
    warn_of_repeated_subjects(
        (key, fit.scores) for key, fits in subjects.items() for fit in fits.values()
    )
    return subjects


def _course(name: str, results: list[RDMComparison]) -> figures.Course:
    if len(results) == 1:
        return figures.Course(name, results[0].scores, None, results[0].mask)
    mean, *band = interval(np.array([result.scores for result in results]))
    return figures.Course(name, mean, band, None)
