"""Decoding Epochs with the linear mixed model."""

from __future__ import annotations

import mne
import numpy as np

from ..core.arguments import Call
from ..core.checks import Array, Seed
from ..core.docs import fill_doc
from ..core.priors import Priors, in_class_order
from ..core.problem import Problem
from ..core.selection import Selection
from ..core.types import (
    CV,
    Conditions,
    Confounds,
    ExchangeName,
    PerEpoch,
    Picks,
    Scoring,
    Verbose,
)
from ..decoding.epoch_model import EpochModel
from ..decoding.whole_epoch import decode_epochs, name_classes, without_confounds
from ..resampling.options import Resampling
from ..results.entry_point import entry_point
from .basis import Boundary
from .classifier import OPTIONS, Gamma, LMMClassifier
from .result import LMMDecoding


@entry_point
@fill_doc(OPTIONS)
def decode_lmm(
    epochs: mne.BaseEpochs,
    y: PerEpoch = None,
    *,
    conditions: Conditions = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    cv: CV = 5,
    groups: PerEpoch = None,
    n_repeats: int = 1,
    scoring: Scoring = "peirce",
    wavelet: str = "db3",
    fmax: float = 16.0,
    boundary: Boundary = "auto",
    filter_share: float | None = None,
    whiten: bool = False,
    priors: Priors = "empirical",
    gamma: Gamma = None,
    confounds: Confounds = None,
    test_epochs: mne.BaseEpochs | None = None,
    test_y: PerEpoch = None,
    test_conditions: Conditions = None,
    test_groups: PerEpoch = None,
    n_permutations: int = 0,
    exchange: ExchangeName = "free",
    alpha: float = 0.05,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> LMMDecoding:
    """Decode conditions with the wavelet-domain linear mixed model.

    Cross-validates an :class:`LMMClassifier`, and refits it on all trials.

    Parameters
    ----------
    %(epochs y conditions picks tmin tmax cv groups n_repeats scoring)s
    %(wavelet fmax boundary filter_share whiten priors gamma)s
    %(confounds test_epochs test_y test_conditions test_groups)s
    %(n_permutations exchange alpha random_state n_jobs verbose)s

    Returns
    -------
    LMMDecoding
        The score, its p-value, the class patterns and each trial's amplitude.

    Examples
    --------
    >>> import mne_erpdecode as erp
    >>> epochs = erp.simulation.simulate_lmm((200, 20), random_state=0)
    >>> erp.decode_lmm(epochs, random_state=0).estimator.n_coefs_
    24
    """
    call = Call(decode_lmm, locals())
    problem = Problem.read(epochs, Selection.of(call))
    trials, test_trials = without_confounds(problem, within_classes=True)
    labels = problem.labels
    model = call.build(
        LMMClassifier,
        priors=in_class_order(priors, labels.classes, "priors"),
        gamma=in_class_order(gamma, labels.classes, "gamma"),
    )
    epoch_model = EpochModel.of(model, problem, groups=None)
    fields = decode_epochs(problem, Resampling.of(call), epoch_model).fields
    amplitudes = model.fit(trials, labels.y).amplitudes(trials, labels.y)
    test_amplitudes: Array | None = None
    if (test := problem.test_labels) is not None:
        rows = np.searchsorted(test.rows, fields["epoch_index"])
        test_amplitudes = model.amplitudes(test_trials, test.y)[rows]
    patterns = name_classes(model, labels).get_patterns()
    return LMMDecoding(
        info=trials.info,
        estimator=model,
        patterns={name: patterns[name] for name in labels.classes},
        amplitudes=amplitudes,
        amplitude_index=labels.rows,
        test_amplitudes=test_amplitudes,
        **fields,
    )
