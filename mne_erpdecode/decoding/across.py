"""Decoding recordings that the model has never seen."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import mne
import numpy as np
import pandas as pd

from ..core.advice import is_on_command_line, setting
from ..core.arguments import Call
from ..core.checks import Array, Seed, resolve_seed
from ..core.docs import fill_doc
from ..core.estimator import TrialClassifier, check_training_channels
from ..core.labels import Labels
from ..core.parallel import chunks
from ..core.problem import Problem
from ..core.runner import Prediction
from ..core.selection import Selection
from ..core.trials import Trials, channel_types, extract, load
from ..core.types import Conditions, Estimator, ExchangeName, Picks, Scoring, Verbose
from ..resampling.design import Design
from ..resampling.options import Resampling
from ..resampling.permutations import Permutations
from ..results.codec import storable
from ..results.entry_point import entry_point
from ..results.fields import result_class
from .fields import decoding_fields
from .recentring import Recentring
from .recordings import aligner, read_recordings
from .result import Decoding
from .whole_epoch import decode_with, read_estimator
from .window_model import BuiltIn


@storable("AcrossDecoding")
@result_class
class AcrossDecoding(Decoding):
    """A :class:`Decoding` whose folds each leave one recording out.

    Its table names each trial's ``recording``.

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

    def _finish(self) -> None:
        for result in self.results.values():
            result.settings = self.settings | result.settings

    def _methods_text(self) -> str:
        n = len(self.results)
        text = f"Each of {n} recordings was decoded by a model of the others."
        if self.settings["align"]:
            text += (
                " Each recording was first centred, scaled and partly whitened, "
                "without its labels."
            )
        if self.settings.get("corrected_ratios"):
            text += (
                " As the recordings differed in their ratio of the classes, each was "
                "then shifted by the training recordings' class means, to the centre "
                "that it would have had with the overall ratio."
            )
        return f"{text} {super()._methods_text()}"

    def _summary(self) -> dict[str, str]:
        scores = [result.score for result in self.results.values()]
        text = f"{len(scores)}, scoring {min(scores):.3f} to {max(scores):.3f}"
        return super()._summary() | {"recordings": text}

    def _table(self) -> pd.DataFrame:
        table = super()._table()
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
        names, settings = self.info["ch_names"], self.settings
        epochs = load(epochs)
        check_training_channels(epochs, names)
        epochs = epochs.copy().pick(names).reorder_channels(names)
        if not settings["align"]:
            return epochs
        if len(epochs) < 10:
            unaligned = "align=False"
            if is_on_command_line():
                unaligned = setting("options", {"across.align": False})
            raise ValueError(
                f"Aligning takes a recording's own statistics, which {len(epochs)} "
                f"trials do not give. Pass at least 10, or train with {unaligned}."
            )
        trials = extract(epochs, names, settings["tmin"], settings["tmax"])
        matrix = aligner(_reduced(self.estimator, trials), channel_types(trials.info))
        return epochs.apply_function(
            lambda data: matrix @ (data - data.mean(axis=0)), "all", channel_wise=False
        )


def _reduced(model: object, trials: Trials) -> Array:
    return model._reduced(trials) if isinstance(model, TrialClassifier) else trials.data


def _test_recording(
    problem: Problem,
    resampling: Resampling,
    number: int,
    labels: Labels,
    prediction: Prediction,
    is_matched: bool,
) -> Decoding:
    """Test one recording's prediction, which the other recordings' model has made."""
    is_own = np.asarray(problem.labels.recordings) == number
    others = problem.labels.among(~is_own)
    n_trials, labels = len(labels.y), labels.among(prediction.test - is_own.argmax())
    with warnings.catch_warnings(action="ignore"):  # the overall analysis gave them
        design = Design(
            replace(others, groups=None, recordings=None),
            test_labels=labels,
            cv=resampling.cv,
            seed=resolve_seed(resampling.random_state),
            scoring=resampling.scoring,
            exchange=resampling.exchange,
        )
        permutations = Permutations.of(design, resampling.n_permutations)
        if is_matched and not labels.classes:  # classes come with matched trials only
            permutations = permutations.matched() or permutations
        predictions = [replace(prediction, test=np.arange(len(labels.y)))]
        null = np.empty(0)
        for batch in chunks(permutations.n, 2**20 / len(labels.y)):
            numbers = np.arange(permutations.n)[batch]
            scores = [
                repeat.mean_score(design.scorer, predictions)
                for (repeat,) in permutations.repeats(numbers)
            ]
            null = np.concatenate([null, *scores])
        fields = decoding_fields(permutations, predictions, null)
    result = Decoding(info=problem.trials.info, **fields)
    if (n_used := len(labels.y)) < n_trials:
        record = result.settings["design_record"]
        record |= {"n_test_trials": n_trials, "n_test_used": n_used}
        record |= {"n_matched": n_used} if is_matched else {}
    return result


@entry_point
@fill_doc()
def decode_across(
    recordings: Mapping[str, mne.BaseEpochs],
    y: str | None = None,
    *,
    estimator: BuiltIn | Estimator,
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
    alpha: float = 0.05,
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
    estimator : str | object
        As in :func:`decode`.
    align : bool
        Whether each recording is first centred, scaled and partly whitened, from all
        its own trials and without their labels. A recording with another ratio of the
        classes has another mean, which is then allowed for from its class counts.
    %(conditions picks tmin tmax)s
    groups : None | str
        A metadata column of blocks or runs, within which labels are permuted.
    confounds : None | str | list of str
        Metadata columns, as in :func:`decode`.
    %(scoring)s
    n_permutations : int
        How often every recording's labels are permuted, and all models refitted.
    %(exchange alpha random_state n_jobs verbose)s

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
    call = Call(decode_across, locals())
    if not isinstance(recordings, Mapping) or len(recordings) < 2:
        raise ValueError("recordings must be a dict of at least 2 Epochs, by name.")
    model, target = read_estimator(estimator, scoring, random_state)
    problem, by_name = read_recordings(
        recordings,
        Selection.of(call),
        target,
        partial(_reduced, model),
        align,
    )
    labels, resampling = problem.labels, Resampling.of(call)
    recentring = Recentring.of(labels) if align else None
    fields, predictions, design = decode_with(
        model,
        problem,
        resampling,
        labels.recordings,
        has_unit=not align,
        recentring=recentring,
    )
    if recentring is not None:
        fields["settings"]["corrected_ratios"] = True
    if scoring == "roc_auc":  # which stands for another score in a named regression
        resampling = replace(resampling, scoring=fields["scoring"])
    results, is_matched = {}, design.matching is not None
    for i, (name, tested) in enumerate(by_name.items()):
        results[name] = _test_recording(
            problem, resampling, i, tested, predictions[i], is_matched
        )
        results[name].settings |= {"held_out": name}
    fields["epoch_index"] = np.concatenate([r.epoch_index for r in results.values()])
    return AcrossDecoding(info=problem.trials.info, results=results, **fields)
