"""The templates, posteriors and periods of the model that is fitted on all trials."""

from typing import TypedDict

import mne
import numpy as np

from ..core.checks import Array
from ..core.labels import Labels
from ..core.maps import TOPOGRAPHY, TOPOGRAPHY_DIFFERENCE, effective_trials
from ..core.trials import Trials
from ..core.types import Label
from ..resampling.relabelling import Exchange
from ..resampling.scores import correlation
from ..viz.style import runs
from .classifier import MicrostateClassifier
from .evidence import log_posteriors, topographies
from .periods import latency_p_values
from .result import Periods

#: The paper keeps a latency that meets the rule in this share of the splits.
_STABLE_SHARE = 0.8


class Description(TypedDict):
    """Fields of the result. Its dicts keep the order of ``conditions``."""

    templates: dict[Label, mne.Evoked]
    trial_posteriors: dict[Label, Array]
    posteriors: dict[Label, Array]
    log_posteriors: dict[Label, Array]
    reconstructed: dict[Label, mne.Evoked]
    spatial_correlation: dict[Label, Array]
    gev: dict[Label, float]
    uncorrected_periods: Periods
    periods: Periods
    pattern: mne.Evoked


def _gev(erp: Array, agreement: Array, model: MicrostateClassifier) -> float:
    """Give the global explained variance, from the spatial correlation at each time."""
    weight = np.zeros(len(agreement))  # squared global field power, per channel type
    for kind in np.unique(model._types):
        power = erp[model._types == kind].var(axis=0)
        weight += power / (power.sum() or 1)
    if model.times_[-1] > 0:
        weight *= model.times_ >= -1e-9
    return float(weight @ agreement**2 / (weight.sum() or 1))


def _mean_difference(
    maps: Array, labels: Labels, model: MicrostateClassifier
) -> mne.Evoked:
    """Give the last class's mean topography minus that of the other trials."""
    is_last = labels.y == len(labels.classes) - 1
    last, rest = (maps[rows].mean(axis=0, dtype=float) for rows in (is_last, ~is_last))
    nave = effective_trials([1, -1], [is_last.sum(), (~is_last).sum()])
    return model._evoked((last - rest).T, TOPOGRAPHY_DIFFERENCE, nave=nave)


def describe(
    model: MicrostateClassifier,
    trials: Trials,
    exchange: Exchange,
    seed: int,
    alpha: float,
) -> Description:
    """Give each class's posteriors and reconstruction, and the periods."""
    maps, templates = topographies(trials.data, model._types), model.get_templates()
    labels = exchange.labels
    assert model.stability_ is not None
    is_stable = (model.stability_ >= _STABLE_SHARE) & (not model.fallback_)
    is_confirmed = is_stable
    if is_stable.any():
        is_confirmed = is_stable & (latency_p_values(maps, exchange, seed) <= alpha)
    description = Description(
        templates={name: templates[name] for name in labels.classes},
        trial_posteriors={},
        posteriors={},
        log_posteriors={},
        reconstructed={},
        spatial_correlation={},
        gev={},
        uncorrected_periods=[tuple(trials.times[r].tolist()) for r in runs(is_stable)],
        periods=[tuple(trials.times[r].tolist()) for r in runs(is_confirmed)],
        pattern=_mean_difference(maps, labels, model),
    )
    mixtures = dict(zip(model.classes_.tolist(), model._whole.mixtures))
    for k, name in enumerate(labels.classes):
        mixture, erp = mixtures[name], trials.data[labels.y == k].mean(axis=0)
        logs = log_posteriors(maps[labels.y == k], mixture)
        description["log_posteriors"][name] = logs.mean(axis=0, dtype=float)
        description["trial_posteriors"][name] = posteriors = np.exp(logs)
        description["posteriors"][name] = mean = posteriors.mean(axis=0, dtype=float)
        reconstructed = mixture.means.T @ mean
        description["reconstructed"][name] = model._evoked(
            reconstructed, TOPOGRAPHY, nave=len(logs), comment=str(name)
        )
        erp_maps = topographies(erp[None], model._types)[0].astype(float)
        agreement = correlation(erp_maps, reconstructed.T)
        description["spatial_correlation"][name] = agreement
        description["gev"][name] = _gev(erp, agreement, model)
    return description
