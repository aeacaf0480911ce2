"""Finding trials that hold the same samples, and subjects with the same values.

Two trials are versions of each other if they are one trial, preprocessed in two ways.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import mne
import numpy as np
from scipy.ndimage import uniform_filter1d

from ..exceptions import ValidityWarning
from .checks import Array, warn
from .spectra import is_spectrum
from .trials import Trials, channel_types, is_tfr, type_scales
from .types import SingleTrials

#: Overlap at the borders of contiguous folds touches fewer test trials than this.
BORDER_SHARE = 0.2
_N_PAIRS_COMPARED = 12  # overlapping pairs whose samples are compared
_MIN_DISTINCT_VALUES = 6  # with fewer, two subjects' maps can be equal by chance
_MIN_SHARED_SAMPLES = 3  # fewer do not count as an overlap
_MAX_VERSIONS = 6  # of one trial; if more trials are alike, they share a response


@dataclass
class SharedSamples:
    """Pairs of trials, as (pairs, 2) positions among the analysed trials."""

    copies: Array
    overlaps: Array


def find_shared(inst: SingleTrials, trials: Trials, rows: Array) -> SharedSamples:
    """Find the copies among trials, even cleaned ones, and the trials that overlap."""
    overlaps = _overlaps(inst, trials, inst.events[rows, 0])
    if is_spectrum(inst) and len(overlaps):  # such spectra look like versions too
        return SharedSamples(_exact_copies(trials.data), overlaps)
    return SharedSamples(_all_copies(trials.data), overlaps)


def _all_copies(data: Array) -> Array:
    return np.concatenate([_exact_copies(data), find_reprocessed_copies(data)])


def warn_of_copies(data: Array) -> None:
    """Warn of duplicated trials, for a test that takes trials to be independent."""
    if n := len(np.unique(_all_copies(data).max(axis=1, initial=0))):
        warn(
            f"{n} trials are copies of others, which makes p-values and standard "
            "errors too small. Drop them.",
            ValidityWarning,
        )


def warn_of_repeated_subjects(subjects: Iterable[tuple[object, Array]]) -> None:
    """Warn if two subjects, given by name, have exactly the same values.

    That can happen by chance to a single score or a flat map, which are passed over.
    """
    owners: dict[int, object] = {}
    for name, values in subjects:
        sample = np.nan_to_num(np.ravel(values)[:: 1 + np.size(values) // 509])
        if len(np.unique(sample)) < _MIN_DISTINCT_VALUES:
            continue
        if (first := owners.setdefault(hash(sample.tobytes()), name)) != name:
            warn(
                f"The subjects {first} and {name} have the same values. One person "
                "who counts twice makes p-values and standard errors too small. Check "
                "which file was read for each, and leave a copy out.",
                ValidityWarning,
            )
            return


def count_versions(known: Array, new: Array) -> int:
    """Count the new trials that are versions of a known trial."""
    both = np.concatenate([downsample(known), downsample(new)])
    sources = np.repeat([0, 1], [len(known), len(new)])
    return _count_across(find_reprocessed_copies(both, sources), len(known))


def _count_across(pairs: Array, n_known: int) -> int:
    pairs = np.sort(pairs, axis=1)
    across = (pairs[:, 0] < n_known) & (pairs[:, 1] >= n_known)
    return len(np.unique(pairs[across, 1]))


def count_overlapping(
    inst: SingleTrials, known: Trials, new: Trials, onsets: Array
) -> int:
    """Count the new trials that overlap a known one; ``onsets`` lists known first."""
    both = replace(known, data=np.concatenate([known.data, new.data]))
    return _count_across(_overlaps(inst, both, onsets), len(known))


def _exact_copies(data: Array) -> Array:
    """Link each trial to the previous one with the same values."""
    steps = (slice(None, None, -(-size // 8)) for size in data.shape[1:])
    seen: dict[bytes, list[int]] = {}
    pairs = []
    for i, sample in enumerate(data[(slice(None), *steps)]):
        candidates = seen.setdefault(sample.tobytes(), [])
        for j in candidates[:-9:-1]:
            if data[i].any() and np.array_equal(data[i], data[j]):
                pairs.append((j, i))
                break
        candidates.append(i)
    return np.array(pairs, dtype=int).reshape(-1, 2)


def _as_series(data: Array) -> Array:
    """Let the frequencies of power at a single time stand in for times."""
    if data.ndim == 4 and data.shape[-1] == 1:
        return np.log(np.abs(data[..., 0]).clip(1e-300))
    return data


def downsample(data: Array) -> Array:
    """Reduce trials to at most 16 of their channels, averaged in 48 bins of time."""
    data = _as_series(data)
    data = data.reshape(len(data), -1, data.shape[-1])
    data = data[:, :: -(-data.shape[1] // 16)]
    n_times = data.shape[-1]
    bins = np.arange(n_times) * min(48, n_times) // n_times
    member = bins[:, None] == np.arange(bins[-1] + 1)
    return data @ (member / member.sum(axis=0))


def _unit_rms(values: Array, axis: int | tuple[int, ...]) -> Array:
    size = np.sqrt(np.square(values).mean(axis=axis, keepdims=True))
    return values / np.where(size > 0, size, 1)


def _whiten(values: Array) -> Array:
    """Decorrelate the last axis, without blowing up what a filter has removed."""
    rows = values.reshape(-1, values.shape[-1])
    power, axes = np.linalg.eigh(rows.T @ rows)
    weights = axes / np.sqrt(power + 0.003 * power.mean() + 1e-30)
    return (rows @ weights @ axes.T).reshape(values.shape)


def _signatures(data: Array) -> Array:
    """Give vectors of mean square 1 that are uncorrelated between distinct trials.

    Responses, blinks and line noise recur, but span few directions in space and time.
    Whitening and clipping leave the background activity, which never recurs.
    """
    x = downsample(data)
    offset = x.mean(axis=-1, keepdims=True)
    varies = np.ptp(x, axis=-1, keepdims=True) > 1e-9 * np.abs(offset)
    x = _unit_rms(_unit_rms((x - offset) * varies, (0, 2)), (1, 2)).astype(np.float32)
    x = _whiten((x - x.mean(axis=0)) * varies)
    x = _whiten(x.swapaxes(1, 2)).swapaxes(1, 2) * varies
    x = np.clip(_unit_rms(x, (1, 2)), -1.5, 1.5).reshape(len(x), -1)
    return _unit_rms(x, 1)


def _versions_of(rows: Array, signatures: Array) -> Array:
    """Pair ``rows`` with the trials that correlate with them far more than the rest.

    A lower correlation is enough if the neighbouring trials match too, because
    preprocessing keeps the order of the events.
    """
    correlation = signatures[rows] @ signatures.T / signatures.shape[1]
    correlation[np.arange(len(rows)), rows] = 0
    rank = min(_MAX_VERSIONS, len(signatures) // 4)
    usual = np.partition(correlation, -rank, axis=1)[:, [-rank]]
    spread = 1.48 * np.median(np.abs(correlation), axis=1, keepdims=True)
    is_match = correlation > np.maximum(0.3, usual + 5 * spread)
    likely = correlation > np.maximum(0.2, usual + 2 * spread)
    both_likely = likely[1:, 1:] & likely[:-1, :-1]
    is_match[1:, 1:] |= both_likely
    is_match[:-1, :-1] |= both_likely
    first, second = np.nonzero(is_match)
    return np.c_[rows[first], second]


def find_reprocessed_copies(data: Array, sources: Array | None = None) -> Array:
    """Pair the trials that differ only in reference, filter, ICA, baseline or unit.

    Event times are no guide: pooling shifts them, and recordings often share them.
    Artefacts can make a few trials alike, so versions count only where they are many:
    in all the trials, or between two ``sources``, which number each trial's file.
    """
    n, no_pairs, data = len(data), np.empty((0, 2), dtype=int), _as_series(data)
    if n < 12 or data.shape[-1] < 8 or np.iscomplexobj(data):
        return no_pairs
    if not np.isfinite(signatures := _signatures(data)).all():
        return no_pairs
    if sources is None and n > 128:  # most searches find nothing, and can end early
        starts = np.linspace(0, n - 4, 16).astype(int)
        if len(_versions_of((starts[:, None] + np.arange(4)).ravel(), signatures)) < 3:
            return no_pairs
    batches = np.array_split(np.arange(n), -(-n // 256))
    pairs = np.concatenate([_versions_of(rows, signatures) for rows in batches])
    pairs, count = np.unique(np.sort(pairs, axis=1), axis=0, return_counts=True)
    pairs = pairs[count == 2]  # each must stand out for the other
    if sources is None:
        return pairs if len(pairs) >= max(4, n / 16) else no_pairs
    pairs = pairs[sources[pairs[:, 0]] != sources[pairs[:, 1]]]
    _, link, count = np.unique(
        sources[pairs], axis=0, return_inverse=True, return_counts=True
    )
    smaller = np.bincount(sources)[sources[pairs]].min(axis=1)
    return pairs[count[link.ravel()] >= np.maximum(4, smaller / 5)]


def _overlaps(inst: SingleTrials, trials: Trials, onsets: Array) -> Array:
    """Link each trial to the next few whose events are less than a trial later.

    Events are often made up, as in an EpochsArray, so the samples must confirm it.
    """
    times, no_pairs = trials.times, np.empty((0, 2), dtype=int)
    order = np.argsort(onsets, kind="stable")
    pairs = np.concatenate([np.c_[order[:-k], order[k:]] for k in (1, 2, 4, 8)])
    if is_spectrum(inst):
        return _spectra_overlaps(trials, order)
    if len(times) <= _MIN_SHARED_SAMPLES:
        return no_pairs
    if is_tfr(inst):
        trials = _relative_power(trials)
        times = trials.times
    gaps = np.diff(onsets[pairs]).ravel() / (times[1] - times[0])
    # Events count the samples of the recording, whose rate MNE does not make public.
    rate = inst.info["sfreq"]
    rates = [rate, float(np.ravel(getattr(inst, "_raw_sfreq", rate))[0])]
    if is_tfr(inst):  # it forgets that rate when it is decimated
        rates += _likely_rates(trials, pairs, gaps)
    # Power changes at the edges of each epoch, and its lags are less exact.
    limit = 0.5 if is_tfr(inst) else 0.25
    for per_second in dict.fromkeys(rates):
        lags = np.rint(gaps / per_second).astype(int)
        near = np.flatnonzero((lags > 0) & (lags <= len(times) - _MIN_SHARED_SAMPLES))
        if len(near) and _samples_overlap(trials, pairs[near], lags[near], limit):
            return pairs[near]
    return no_pairs


def _relative_power(trials: Trials) -> Trials:
    """Rank a sample of the power over time, which no mode of a baseline changes."""
    steps = -(-np.array(trials.data.shape[1:]) // [4, 6, 200])
    data = trials.data[:, :: steps[0], :: steps[1]]
    if steps[2] > 1:
        data = uniform_filter1d(data, 2 * steps[2])[..., :: steps[2]]
    ranks = data.argsort(axis=-1).argsort(axis=-1).astype(np.float32)
    info = mne.create_info(data.shape[1], trials.info["sfreq"], "misc")
    return Trials(ranks - ranks.mean(axis=0), info, trials.times[:: steps[2]])


def _likely_rates(trials: Trials, pairs: Array, gaps: Array) -> list[float]:
    """Guess the events' rate, from the lag at which some near trials are most alike."""
    lags, rates = np.arange(1, len(trials.times) * 7 // 8), []
    nearest = np.argsort(np.where(gaps > 0, gaps, np.inf), kind="stable")
    for i in nearest[:: max(len(trials) // 8, 1)][:4]:
        a, b = trials.data[pairs[i]]
        spreads = [np.var(a[..., lag:] - b[..., :-lag], axis=-1).mean() for lag in lags]
        rates.append(gaps[i] / lags[np.argmin(spreads)])
    # A lag is a whole number of samples, but so is the factor of a decimation.
    sfreq = trials.info["sfreq"]
    rates += [round(rate / sfreq) * sfreq for rate in rates]
    return [rate for rate in rates if rate > sfreq]


def _spectra_overlaps(trials: Trials, order: Array) -> Array:
    """Link successive trials if their spectra share their fine detail.

    ``order`` is that of the recording. A drift changes whole bands, and a rhythm that
    lasts for a block changes a few frequencies. An overlap makes all of them alike.
    """
    pairs, n = np.c_[order[:-1], order[1:]], len(order)
    if trials.data.shape[2] < 4 or n < 12:
        return pairs[:0]
    detail = np.diff(_as_series(trials.data[order, :32]), axis=-1)
    detail = _unit_rms(detail - detail.mean(axis=0), 0)
    likeness = (detail[1:] * detail[:-1]).mean(axis=(0, 1)) + 1 / n  # 0 by chance
    low, median = np.quantile(likeness, [0.25, 0.5])
    is_overlap = low > 0 and median > max(0.05, 5 / np.sqrt(n * len(likeness)))
    return pairs if is_overlap else pairs[:0]


def _samples_overlap(trials: Trials, pairs: Array, lags: Array, limit: float) -> bool:
    """Tell whether pairs are far more alike at their lag than without one."""
    probes = np.unique(np.linspace(0, len(pairs) - 1, _N_PAIRS_COMPARED).astype(int))
    scales = type_scales(trials.data[:8], channel_types(trials.info))
    scales = scales.reshape(-1, *[1] * (trials.data.ndim - 2))
    is_overlap = []
    for (first, second), lag in zip(pairs[probes], lags[probes]):
        a, b = trials.data[first] / scales, trials.data[second] / scales
        # The variance over time ignores the offsets that baselines leave.
        shifted = (a[..., lag:] - b[..., :-lag]).var(axis=-1).mean()
        aligned = (a[..., lag:] - b[..., lag:]).var(axis=-1).mean()
        is_overlap.append(shifted < limit * aligned)
    return bool(np.mean(is_overlap) >= 0.5)
