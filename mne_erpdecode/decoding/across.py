"""Decoding recordings that the model has never seen."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import mne
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, is_regressor

from ..core import linalg
from ..core.checks import Array, Seed, resolve_seed, warn
from ..core.docs import fill_doc
from ..core.estimator import TrialClassifier
from ..core.joining import as_key, locate, positions
from ..core.labels import Labels
from ..core.maps import map_info
from ..core.overlap import coarse, find_versions
from ..core.parallel import progress
from ..core.runner import Fold, Prediction, Runner
from ..core.trials import Trials, channel_types, extract, load, type_scales
from ..core.types import Conditions, Estimator, ExchangeName, Picks, Scoring, Verbose
from ..core.units import typical_sizes, warn_if_rescaled
from ..resampling.confounds import Removal
from ..resampling.estimators import fitted, seeded_clone
from ..resampling.relabelling import combine
from ..resampling.validation import cross_validate
from ..results.base import entry_point
from ..results.codec import storable
from .cross_condition import Selection, check_axes
from .problem import Problem
from .result import Decoding
from .whole_epoch import name_classes, runner_of

#: The share of a recording's mean variance that is added before it is whitened.
_SHRINKAGE = 0.5


def aligner(data: Array, types: Array) -> Array:
    """Give the matrix that scales and partly whitens one recording's channels."""
    scales = type_scales(data, types)
    noise = (data - data.mean(axis=0)) / scales[:, None]
    power = np.einsum("nct,nct->n", noise, noise)
    # A few wild trials must not set the scale of all.
    noise *= np.sqrt(np.minimum(np.median(power) / power.clip(1e-300), 1))[
        :, None, None
    ]
    covariance = linalg.row_covariance(noise)
    level = np.trace(covariance) / len(covariance) or 1.0
    shrunk = (1 - _SHRINKAGE) * covariance + _SHRINKAGE * level * np.eye(len(types))
    return linalg.inverse_root(shrunk) / scales


@storable("AcrossDecoding")
@dataclass(kw_only=True, repr=False, eq=False)
class AcrossDecoding(Decoding):
    """A :class:`Decoding` whose folds each leave one recording out.

    Attributes
    ----------
    results : dict
        Each recording's own :class:`Decoding`, by a model of the others. Its p-value is
        for that model and recording. They share training data, so a test over subjects
        does not apply: ``p_value`` is the overall test.
    epoch_index : numpy.ndarray
        Each trial's position in its own recording, which is number ``fold``.
    estimator : object | None
        A classifier of this package, fitted on all recordings. Pass a new recording
        through :meth:`align` before predicting it.
    """

    results: dict[str, Decoding]

    _saved: ClassVar[tuple[str, ...]] = ("results",)

    def _recorded(self) -> None:
        for own in self.results.values():
            own.settings = self.settings | own.settings

    def _methods_text(self) -> str:
        aligned = (
            " Each recording was first centred, scaled and partly whitened, without "
            "its labels."
        )
        return (
            f"Each of {len(self.results)} recordings was decoded by a model of the "
            f"others.{aligned * self.settings['align']} {super()._methods_text()}"
        )

    def _summary(self) -> dict[str, str]:
        scores = [own.score for own in self.results.values()]
        each = f"{len(scores)}, scoring {min(scores):.3f} to {max(scores):.3f}"
        return super()._summary() | {"recordings": each}

    def to_data_frame(self) -> pd.DataFrame:
        """Tabulate the predictions.

        Returns
        -------
        pandas.DataFrame
            One row per trial, with its ``recording``.
        """
        table = super().to_data_frame()
        table.insert(0, "recording", np.array(list(self.results))[self.fold])
        return table

    def align(self, epochs: mne.BaseEpochs) -> mne.BaseEpochs:
        """Prepare a new recording as the training recordings were, without its labels.

        Parameters
        ----------
        epochs : mne.Epochs
            Its trials, at least 10, with the classes in about their usual ratio.

        Returns
        -------
        mne.Epochs
            A copy on the model's channels, for ``estimator.predict``.
        """
        names, s = self.info["ch_names"], self.settings
        epochs = load(epochs)
        good = [name for name in epochs.ch_names if name not in epochs.info["bads"]]
        positions(
            names,
            good,
            "The new recording, without its bad channels,",
            "Interpolate those channels.",
        )
        epochs = epochs.copy().pick(names).reorder_channels(names)
        if not s["align"]:
            return epochs
        if len(epochs) < 10:
            raise ValueError(
                f"Aligning takes a recording's own statistics, which {len(epochs)} "
                "trials do not give. Pass at least 10, or train with align=False."
            )
        trials = extract(epochs, names, s["tmin"], s["tmax"])
        matrix = aligner(_reduced(self.estimator, trials), channel_types(trials.info))
        return epochs.apply_function(
            lambda data: matrix @ (data - data.mean(axis=0)), "all", channel_wise=False
        )


def _reduced(model: object, trials: Trials) -> Array:
    return model._reduced(trials) if isinstance(model, TrialClassifier) else trials.data


class _Known(Runner):
    """Gives a prediction that has been made already."""

    def __init__(self, prediction: Prediction) -> None:
        self.prediction = prediction

    def __call__(self, y: Array, folds: Sequence[Fold]) -> list[Prediction]:
        return [replace(self.prediction, test=folds[0][1])]


def _read(
    recordings: Mapping[str, mne.BaseEpochs],
    chosen: Selection,
    picks: Picks,
    window: tuple[float | None, float | None],
    model: BaseEstimator,
) -> dict[str, tuple[Trials, Labels]]:
    """Reduce the recordings one by one, onto the channels and classes of all."""
    found: dict[str, tuple[Trials, Labels]] = {}
    keys = {as_key(key): key for key in recordings}
    for name in progress(sorted(keys), "Recordings"):
        try:
            epochs = load(recordings[keys[name]])
            labels = chosen.labels(epochs, is_regressor(model))
            trials = extract(epochs, picks, *window, labels.rows)
            if found:
                first, known = next(iter(found.values()))
                check_axes(first, trials, f"It and {next(iter(found))}")
                if sorted(map(str, labels.classes)) != sorted(map(str, known.classes)):
                    raise ValueError(
                        f"It has the classes {labels.classes}, and others have "
                        f"{known.classes}. Choose the same with conditions=."
                    )
                if known.classes:
                    codes = locate(labels.classes, known.classes)[labels.y]
                    labels = replace(labels, y=codes, classes=known.classes)
        except (TypeError, ValueError) as error:
            raise type(error)(f"Recording {name}: {error}") from None
        found[name] = replace(trials, data=np.array(_reduced(model, trials))), labels
        del epochs, trials
    every = [trials.info["ch_names"] for trials, _ in found.values()]
    if not (names := [n for n in every[0] if all(n in own for own in every)]):
        raise ValueError("The recordings have no good channel name in common.")
    if lost := sorted(set().union(*every) - set(names)):
        warn(f"Left out the channels {lost}, which not every recording has.")
    for trials, _ in found.values():
        rows = locate(names, trials.info["ch_names"])
        trials.data, trials.info = trials.data[:, rows], map_info(trials.info, rows)
    return found


def _pooled(
    found: Mapping[str, tuple[Trials, Labels]], align: bool
) -> tuple[Trials, Labels, Array]:
    """Join the recordings; also give the number of each trial's recording."""
    sets, parts = zip(*found.values())
    source = np.repeat(np.arange(len(sets)), list(map(len, sets)))
    pairs = find_versions(np.concatenate([coarse(own.data) for own in sets]), source)
    if len(pairs):
        a, b = (list(found)[i] for i in source[pairs[0]])
        raise ValueError(f"{a} and {b} hold the same trials. Leave one out.")
    types = channel_types(sets[0].info)
    sizes = typical_sizes(sets[0].data, types)
    for name, own in zip(found, sets):
        if align:
            own.data = aligner(own.data, types) @ (own.data - own.data.mean(axis=0))
        else:
            warn_if_rescaled(sizes, typical_sizes(own.data, types), name)
    runs = [0 * own.rows if own.groups is None else own.groups for own in parts]
    tables = [own.confounds for own in parts if own.confounds is not None]
    labels = replace(
        parts[0],
        y=np.concatenate([own.y for own in parts]),
        rows=np.arange(len(source)),
        n_incomplete=sum(own.n_incomplete for own in parts),
        groups=combine(source, np.concatenate(runs)),
        sequence=source * 2**32 + np.concatenate([own.sequence for own in parts]),
        confounds=pd.concat(tables, ignore_index=True) if tables else None,
    )
    data = np.concatenate([own.data for own in sets])
    return replace(sets[0], data=data), labels, source


@entry_point
@fill_doc()
def decode_across(
    recordings: Mapping[str, mne.BaseEpochs],
    y: str | None = None,
    *,
    estimator: Estimator,
    align: bool = True,
    conditions: Conditions = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    groups: str | None = None,
    confounds: str | Sequence[str] | None = None,
    scoring: Scoring = "roc_auc",
    n_permutations: int = 0,
    exchange: ExchangeName = "free",
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> AcrossDecoding:
    """Train on all recordings but one and test on that, for each in turn.

    Parameters
    ----------
    recordings : dict
        The Epochs of each subject or day, by name. Channels and classes are matched by
        name. With :class:`KroneckerLDA` only their bins are kept, so Epochs that are
        not preloaded are in memory one at a time.
    y : None | str
        A metadata column of labels. None takes the events' names.
    estimator : object
        As in :func:`decode`.
    align : bool
        Whether each recording is first centred, scaled and partly whitened, from all
        its own trials and without their labels.
    %(conditions picks tmin tmax)s
    groups : None | str
        A metadata column of blocks or runs, within which labels are permuted.
    confounds : None | str | list of str
        Metadata columns, as in :func:`decode`.
    %(scoring)s
    n_permutations : int
        How often every recording's labels are permuted, and all models refitted.
    %(exchange random_state n_jobs verbose)s

    Returns
    -------
    AcrossDecoding
        The mean score over recordings, its p-value, and each recording's result.

    Examples
    --------
    >>> import mne_erpdecode as erp
    >>> days = {f"day {i}": erp.simulation.simulate_erp(random_state=i) for i in (1, 2)}
    >>> list(erp.decode_across(days, estimator=erp.KroneckerLDA()).results)
    ['day 1', 'day 2']
    """
    if not isinstance(recordings, Mapping) or len(recordings) < 2:
        raise ValueError("recordings must be a dict of at least 2 Epochs, by name.")
    seed = resolve_seed(random_state)
    model = seeded_clone(estimator, seed)
    chosen = Selection(y, conditions, groups, confounds)
    found = _read(recordings, chosen, picks, (tmin, tmax), model)
    trials, labels, source = _pooled(found, align)
    parts = {name: own for name, (_, own) in found.items()}
    del found
    problem = Problem(trials, labels)
    if (removal := Removal.of(labels)) is not None:
        removal.warn_if_nonlinear(model, whole=True)
    validate = partial(
        cross_validate,
        scoring=scoring,
        n_permutations=n_permutations,
        seed=seed,
        n_jobs=n_jobs,
        exchange=exchange,
    )
    fields, predictions = validate(
        problem.runner(partial(runner_of, model, scoring, True, source)),
        labels,
        cv=[(source != i, source == i) for i in range(len(parts))],
    )
    design = fields["settings"]["design"]
    fields["settings"]["design"] = design.replace(
        "cross-validation with given folds", "leaving one recording out"
    ).replace(
        "within groups, inside each fold",
        "within recordings" + " and groups" * (groups is not None),
    )
    results = {}
    for i, (name, own) in enumerate(parts.items()):
        others = replace(labels.among(source != i), groups=None)
        with warnings.catch_warnings(action="ignore"):  # the whole has had them
            held = validate(_Known(predictions[i]), others, cv=2, test_labels=own)[0]
        held["settings"] |= {"held_out": name, "estimator": repr(estimator)}
        results[name] = Decoding(info=trials.info, **held)
    fields["epoch_index"] = np.concatenate([own.rows for own in parts.values()])
    if isinstance(model, TrialClassifier):
        final = fitted(model, problem.cleaned, labels.y, source)
        fields["estimator"] = name_classes(final, labels)
    return AcrossDecoding(info=trials.info, results=results, **fields)
