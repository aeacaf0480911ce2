"""Decoding the power of frequency bands."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TypeAlias

import mne
import numpy as np
from scipy import signal, sparse

from ..core.arguments import Call
from ..core.checks import Array, Seed, check_int, check_positive, warn
from ..core.docs import fill_doc
from ..core.maps import WEIGHTS, to_tfr
from ..core.meaning import Meaning
from ..core.neighbourhoods import Neighbourhoods, Windows
from ..core.parallel import chunks, progress
from ..core.problem import Problem
from ..core.selection import Selection, Target
from ..core.trials import Trials, extract, time_slice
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
from ..exceptions import ValidityWarning
from ..resampling.options import Resampling
from ..results.entry_point import entry_point
from ..sliding.maps import combine_outputs, z_by_type
from ..sliding.windows import Sliding, sliding_fields
from ..stats.corrections import SubjectCorrection
from .model import PowerModel
from .result import PowerDecoding

Band: TypeAlias = tuple[float, float]
_CHANGE = "Root of the change in power"


def _split_at_edges(
    bands: Mapping[str, Band] | Sequence[Band],
) -> list[tuple[str, Band]]:
    """Name each band. One with more than two edges stands for those between them."""
    if isinstance(bands, Mapping):
        entries = [(str(name), edges) for name, edges in bands.items()]
    elif all(map(np.isscalar, bands)):  # one band, or the limits of several in a row
        shape = (1, -1) if len(bands) % 2 else (-1, 2)
        entries = [("", edges) for edges in np.reshape(bands, shape)]
    else:
        entries = [("", edges) for band in bands for edges in np.atleast_2d(band)]
    named = []
    for name, edges in entries:
        numbers = np.array(edges, dtype=float).ravel().tolist()
        if len(numbers) < 2:
            raise ValueError("A band needs two edges.")
        for low, high in pairwise(numbers):
            with_limits = f"{name} {low:g}-{high:g} Hz".strip()
            named.append(
                (name if name and len(numbers) == 2 else with_limits, (low, high))
            )
    return named


def _read_bands(
    bands: Mapping[str, Band] | Sequence[Band], sfreq: float
) -> dict[str, Band]:
    try:
        named = _split_at_edges(bands)
    except (TypeError, ValueError):
        named = []
    low, high = np.reshape([limits for _, limits in named], (-1, 2)).T
    if not len(low) or not ((low > 0) & (low < high) & (high < sfreq / 2)).all():
        raise ValueError(
            "bands must be like {'alpha': (8, 12)} or [(8, 12)], between 0 and the "
            f"Nyquist frequency of {sfreq / 2:g} Hz, got {bands!r}."
        )
    if len(set(low + high)) < len(low):
        raise ValueError("Two bands have one centre. Decode them in separate calls.")
    return dict(named)


def _warn_of_bands(bands: dict[str, Band], window: float, info: mne.Info) -> None:
    """Warn of bands that are too slow for the window, unsorted or filtered out."""
    low, high = np.transpose(list(bands.values()))
    if window * low.min() < 0.999:
        warn(
            f"A window of {window:g} s holds less than one cycle of {low.min():g} Hz, "
            "so its power there depends on the phase. Use "
            f"window={np.ceil(1000 / low.min()) / 1000:g} or longer.",
            ValidityWarning,
        )
    if (np.diff(low + high) < 0).any():
        warn(
            "The bands are not in rising order. If you write the patterns or weights "
            "to a -tfr.h5 file, MNE's figures of that file will leave some out. List "
            "the bands from low to high."
        )
    if (outside := (low >= info["lowpass"]) | (high <= info["highpass"])).any():
        warn(
            f"The data were filtered to exclude {np.array(list(bands))[outside]}.",
            ValidityWarning,
        )


def _band_pass(problem: Problem, band: Band) -> tuple[Problem, float]:
    """Filter whole epochs and crop them; also give the filter's reach in seconds.

    99 % of the impulse response's energy lies within that reach of its centre.
    """
    cropped, test_set = problem.trials, problem.test_set
    sfreq = cropped.info["sfreq"]
    sos = signal.butter(3, band, "bandpass", fs=sfreq, output="sos")
    centre = int(8 * sfreq / min(band[0], band[1] - band[0]))
    energy = signal.sosfiltfilt(sos, signal.unit_impulse(2 * centre + 1, "mid")) ** 2
    reach = int(np.searchsorted(energy.cumsum() / energy.sum(), 0.995)) - centre

    def filtered(trials: Trials) -> Array:
        span = time_slice(trials.times, *cropped.times[[0, -1]])
        data = np.empty((len(trials), *cropped.data.shape[1:]))
        margin = min(3 * reach, len(trials.times) - 1)
        for rows in chunks(len(data), 2**20 / trials.data[0].size):
            data[rows] = signal.sosfiltfilt(
                sos, trials.data[rows], padtype="even", padlen=margin
            )[..., span]
        return data

    if test_set is not None:
        whole = extract(
            test_set.epochs, cropped.info["ch_names"], rows=test_set.labels.rows
        )
        test_set = test_set._replace(data=filtered(whole))
    trials = replace(cropped, data=filtered(problem.uncropped or cropped))
    return replace(problem, trials=trials, test_set=test_set), reach / sfreq


@entry_point
@fill_doc()
def decode_power(
    epochs: mne.BaseEpochs,
    y: PerEpoch = None,
    *,
    bands: Mapping[str, Band] | Sequence[Band],
    window: float,
    step: float,
    conditions: Conditions = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    n_components: int = 4,
    subtract_evoked: bool = False,
    regression: bool = False,
    cv: CV = 5,
    groups: PerEpoch = None,
    confounds: Confounds = None,
    n_repeats: int = 1,
    scoring: Scoring = "roc_auc",
    generalize: bool = False,
    test_epochs: mne.BaseEpochs | None = None,
    test_y: PerEpoch = None,
    test_conditions: Conditions = None,
    test_groups: PerEpoch = None,
    keep_trials: bool = False,
    n_permutations: int = 0,
    exchange: ExchangeName = "free",
    correction: SubjectCorrection = "max",
    alpha: float = 0.05,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> PowerDecoding:
    """Decode the spatial pattern of power, in each band and window.

    Parameters
    ----------
    %(epochs y)s
    bands : dict | list
        The (low, high) limits in Hz, by name or in a list. More edges, such as
        ``{"alpha": (8, 10, 12)}``, give the bands between them. Whole epochs are
        filtered, so leave some time before ``tmin`` and after ``tmax``.
    window, step : float
        The window's length and step in seconds.
    %(conditions picks tmin tmax)s
    n_components : int
        The number of spatial filters; with three or more classes, per class.
    subtract_evoked : bool
        Whether the average of all training trials is subtracted from every trial. What
        the classes' evoked responses do not share remains.
    regression : bool
        Whether ``y`` is a measurement. ``"roc_auc"`` then stands for ``"fisher_z"``.
    %(cv groups confounds)s
    n_repeats : int
        How often the folds are drawn anew. With 1, permutations share most work.
    %(scoring)s
    generalize : bool
        Whether to test each window's model on every window, for a single band.
    %(test_epochs test_y test_conditions test_groups)s
    %(keep_trials n_permutations exchange)s
    correction : None | str
        Over bands and windows: ``"max"``, ``"cluster"``, ``"tfce"`` or a method of
        :func:`correct_p_values`.
    %(alpha random_state n_jobs verbose)s

    Returns
    -------
    PowerDecoding
        Scores, p-values and patterns for every band and window.

    Examples
    --------
    >>> import mne_erpdecode as erp
    >>> epochs = erp.simulation.simulate_erp(random_state=0)
    >>> bands = {"theta": (4, 8), "alpha": (8, 13)}
    >>> erp.decode_power(epochs, bands=bands, window=0.6, step=0.4).scores.shape
    (2, 3)
    """
    call = Call(decode_power, locals())
    if regression and scoring == "roc_auc":
        scoring = "fisher_z"
    sliding, resampling = Sliding.of(call), Resampling.of(call, scoring=scoring)
    target: Target = "measurement" if regression else "classes"
    problem = Problem.read(epochs, Selection.of(call), target, keep_uncropped=True)
    trials, labels, info = problem.trials, problem.labels, problem.trials.info
    named_bands = _read_bands(bands, info["sfreq"])
    if generalize and len(named_bands) > 1:
        raise ValueError(
            "generalize=True is for one band. Choose one at a time with bands=."
        )
    check_positive("window", window)
    windows = Windows.over(trials, window, step)
    _warn_of_bands(named_bands, window, info)
    permutations = resampling.plan(problem)
    design, n_windows = permutations.design, len(windows.times)
    n_tests = n_windows**2 if generalize else n_windows
    resampling.warn_if_too_strict(permutations, len(named_bands) * n_tests)
    neighbourhoods = Neighbourhoods.over(trials, "spatiotemporal", windows)
    n_classes, priors = len(labels.classes), None
    if n_classes and design.scorer.ignores_class_sizes:
        priors = np.full(n_classes, 1 / n_classes)
    model = PowerModel(
        estimator="lda",
        C=1.0,
        scaling=None,
        labels=labels,
        priors=priors,
        types=neighbourhoods.column_types,
        shape=(info["nchan"], windows.length),
        n_components=check_int("n_components", n_components),
        subtract_evoked=bool(subtract_evoked),
        removal=design.removal,
    )
    outcomes, reaches = [], []
    for band in progress(named_bands.values(), "Bands"):
        filtered, reach = _band_pass(problem, band)
        outcomes.append(sliding.run(filtered, permutations, model, neighbourhoods))
        reaches.append(reach)
    scores, decisions = np.stack([outcome.scores for outcome in outcomes], axis=1), None
    if keep_trials:
        decisions = np.stack([np.asarray(o.decisions) for o in outcomes], axis=1)
    no_links = sparse.eye_array(len(named_bands), format="csr")
    fields = sliding_fields(
        problem, resampling, permutations, windows, scores, decisions, no_links
    )
    fields["settings"]["mode"] = "power"
    maps = [np.concatenate([m for _, m in band.maps], axis=1) for band in outcomes]
    changes = np.concatenate(maps)  # (bands, windows, outputs, channels)
    change = combine_outputs(changes)
    pattern = np.moveaxis(np.sign(change) * np.sqrt(np.abs(change)), 2, 0)
    weights = z_by_type(np.abs(pattern), neighbourhoods.types)
    freqs = np.mean(list(named_bands.values()), axis=1)
    is_signed = changes.shape[2] == 1
    meaning = Meaning(_CHANGE, 0.0 if is_signed else None, is_signed, bands=named_bands)
    of_weights = replace(WEIGHTS, bands=named_bands)
    return PowerDecoding(
        freqs=freqs,
        bands=named_bands,
        smear=np.array(reaches) + windows.length * windows.period / 2,
        patterns=to_tfr(pattern, info, windows.times, freqs, meaning, len(trials)),
        weights=to_tfr(weights, info, windows.times, freqs, of_weights, len(trials)),
        coef=None,
        **fields,
    )
