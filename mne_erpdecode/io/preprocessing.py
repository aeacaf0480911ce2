"""Filtering one recording, and cutting it into epochs."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np

from ..core.advice import setting
from ..core.checks import Array, warn
from ..core.trials import channel_types
from ..exceptions import InputWarning, ValidityWarning
from . import channels, segments
from .events import Events, event_array
from .preparation import Preparation

_NIRS_TYPES = {"fnirs_cw_amplitude", "fnirs_od", "hbo", "hbr"}


@dataclass
class Log:
    """What was done to the data, and what was decided on the way."""

    steps: list[str]
    notes: list[str]


def to_haemoglobin(inst: channels.Data, log: Log) -> channels.Data:
    """Turn light intensities into the concentrations that fNIRS studies decode."""
    light = {"fnirs_cw_amplitude", "fnirs_od"} & set(inst.get_channel_types())
    if not (light and isinstance(inst, mne.io.BaseRaw)):
        return inst
    pairs = {name.split()[0] for name in inst.info["bads"]}  # both wavelengths go
    inst.info["bads"] = [name for name in inst.ch_names if name.split()[0] in pairs]
    if "fnirs_cw_amplitude" in light:
        inst = mne.preprocessing.nirs.optical_density(inst)
    log.steps.append("converted to haemoglobin (partial pathlength factor 6)")
    return mne.preprocessing.nirs.beer_lambert_law(inst, ppf=6.0)


def check_band(band: Sequence[float | None], sfreq: float) -> None:
    """Raise unless a filter's edges lie below the Nyquist frequency."""
    if (top := max(edge or 0 for edge in band)) >= sfreq / 2:
        raise ValueError(
            f"Data at {sfreq:g} Hz cannot be filtered at {top:g} Hz. Keep "
            f"{setting('band_pass')} below {sfreq / 2:g} Hz."
        )


def apply_filter(inst: channels.Data, band: Sequence[float | None], log: Log) -> None:
    """Filter all channels but the triggers, if the band has an edge."""
    low, high = band
    if low and high:
        step = f"filtered from {low:g} to {high:g} Hz"
    elif low or high:
        step = f"{'high' if low else 'low'}-pass filtered at {low or high:g} Hz"
    else:
        return
    check_band(band, inst.info["sfreq"])
    signals = np.flatnonzero(channel_types(inst.info) != "stim")
    inst.filter(low, high, picks=signals, method="iir")
    log.steps.append(f"{step} (zero-phase Butterworth)")


def crop(
    epochs: mne.BaseEpochs, tmin: float | None, tmax: float | None
) -> mne.BaseEpochs:
    """Shorten a file's epochs, and warn if they do not reach as far as is asked."""
    margin = 0.5 / epochs.info["sfreq"]
    if tmin is not None and tmin < epochs.tmin:
        if tmin < epochs.tmin - margin:
            warn(f"The file's epochs begin at {epochs.tmin:g} s, not at {tmin:g} s.")
        tmin = None
    if tmax is not None and tmax > epochs.tmax:
        if tmax > epochs.tmax + margin:
            warn(f"The file's epochs end at {epochs.tmax:g} s, not at {tmax:g} s.")
        tmax = None
    return epochs.crop(tmin, tmax)


def _drop_coinciding(events: Events, member: Array) -> Array:
    """Keep one of several events at a sample, or none if their conditions differ."""
    _, first, group = np.unique(events.samples, return_index=True, return_inverse=True)
    clash = (member != member[:, first[group]]).any(axis=0)
    rows = first[~np.isin(np.arange(len(first)), group[clash])]
    if len(rows) < len(events):
        warn(f"Left out {len(events) - len(rows)} events that coincide with another.")
    return rows


def _cut_epochs(
    raw: mne.io.BaseRaw, samples: Array, tmin: float, tmax: float
) -> tuple[mne.BaseEpochs | None, Array]:
    """Give the epochs that fit and avoid bad data, and the indices of their samples."""
    if not 0 < tmax - tmin < min(raw.times[-1], 60):
        raise ValueError(f"Cannot cut epochs from {tmin:g} to {tmax:g}: give seconds.")
    inside = np.flatnonzero((samples >= raw.first_samp) & (samples <= raw.last_samp))
    if not len(inside):
        return None, inside
    events = event_array(samples[inside])
    epochs = mne.Epochs(
        raw, events, None, tmin, tmax, None, preload=True, verbose="error"
    )
    return epochs if len(epochs) else None, inside[epochs.selection]


def _remove_trial_annotations(raw: mne.io.BaseRaw, trials: Events) -> None:
    """Remove the trials' annotations, so that MNE keeps a trial called "bad"."""
    names = {*trials.names, *trials.metadata.get("trial_type", [])}
    is_trial = [name in names for name in raw.annotations.description]
    raw.annotations.delete(np.flatnonzero(is_trial))


def _skip_dropouts(raw: mne.io.BaseRaw, picks: list[str] | None, log: Log) -> None:
    """Mark stretches of NaN as bad, so that the filter and the trials skip them."""
    missing = np.zeros(raw.n_times, dtype=bool)
    for i in mne.pick_types(raw.info, **channels.DATA):
        name, kind = raw.ch_names[i], mne.channel_type(raw.info, i)
        if not picks or channels.find(name, picks) or {kind, "meg", "data"} & {*picks}:
            is_nan = ~np.isfinite(raw.get_data([i])[0])
            missing |= is_nan & ~is_nan.all()  # an all-NaN channel needs --bads
    starts, stops = np.flatnonzero(np.diff(np.r_[0, missing, 0])).reshape(-1, 2).T
    if len(starts):
        sfreq = raw.info["sfreq"]
        onsets, lengths = raw.first_time + starts / sfreq, (stops - starts) / sfreq
        raw.annotations.append(onsets, lengths, "BAD_ACQ_SKIP")
        log.notes.append(
            f"Samples are NaN in {len(starts)} stretches, of {lengths.sum():.1f} s in "
            "all, which count as bad."
        )


def _split_at_joins(raw: mne.io.BaseRaw, log: Log) -> Array:
    """Keep the filter from running over joins between segments; give their times."""
    is_join = [name in segments.JOINS for name in raw.annotations.description]
    joins, sfreq = raw.annotations.onset[is_join], raw.info["sfreq"]
    starts = np.unique(np.ceil(joins * sfreq - 0.25))  # EEGLAB's lie between samples
    starts = starts[(starts > raw.first_samp) & (starts <= raw.last_samp)]
    if len(starts):
        raw.annotations.append(starts / sfreq, 0, "EDGE boundary")
        log.notes.append(f"The recording is made of {len(starts) + 1} segments.")
    return joins


def _avoids_joins(epochs: mne.BaseEpochs, joins: Array) -> Array:
    """Tell which epochs to keep: those within one segment, unless they are too few."""
    margin = 1 / epochs.info["sfreq"]
    lags = joins - epochs.events[:, :1] / epochs.info["sfreq"]
    spans = ((lags > epochs.tmin + margin) & (lags < epochs.tmax)).any(axis=1)
    are_kept = spans.mean() > 0.5
    if spans.any():
        fate = "hold samples from another time" if are_kept else "were left out"
        warn(
            f"{spans.sum()} epochs reach over a boundary between segments, and {fate}. "
            f"Shorten them with {setting('tmin')} and {setting('tmax')}.",
            ValidityWarning if are_kept else InputWarning,
        )
    return ~spans | are_kept


def epoch_raw(
    raw: mne.io.BaseRaw, events: Events, member: Array, settings: Preparation, log: Log
) -> tuple[mne.BaseEpochs | None, Array]:
    """Filter a recording; give its epochs, and the indices of their events.

    ``member`` is the (conditions, events) mask of each event's condition.
    """
    types = set(raw.get_channel_types())
    low, high, tmin, tmax = 0.5, 40.0, -0.5, 1.0
    if types & _NIRS_TYPES and "eeg" not in types:
        low, high, tmin, tmax = 0.01, 0.5, -5.0, 15.0
    band = [low, high if raw.info["sfreq"] > 2.5 * high else None]
    tmin = tmin if settings.tmin is None else settings.tmin
    tmax = tmax if settings.tmax is None else settings.tmax
    _skip_dropouts(raw, settings.picks, log)
    _remove_trial_annotations(raw, events)
    joins = _split_at_joins(raw, log)
    apply_filter(raw, settings.band_pass or band, log)
    distinct = _drop_coinciding(events, member)
    epochs, fitting = _cut_epochs(raw, events.samples[distinct], tmin, tmax)
    if epochs is not None:
        keep = _avoids_joins(epochs, joins)
        epochs, fitting = epochs.drop(~keep, "boundary", verbose=False), fitting[keep]
    return epochs, distinct[fitting]


def resample_and_baseline(
    epochs: mne.BaseEpochs, settings: Preparation, is_raw: bool, log: Log
) -> None:
    """Resample epochs, and subtract their baseline."""
    if settings.resample:
        epochs.resample(settings.resample)
        log.steps.append(f"resampled to {settings.resample:g} Hz")
        if settings.n_samples and settings.n_samples < len(epochs.times):
            epochs.crop(tmax=epochs.times[settings.n_samples - 1])
    log.steps.append(f"cut into epochs from {epochs.tmin:.2f} to {epochs.tmax:.2f} s")
    if settings.drop_marked and not is_raw:
        log.steps.append(
            "cleared of any epochs marked for rejection in EEGLAB or ERPLAB"
        )
    baseline = settings.baseline
    if baseline is None and is_raw and epochs.tmin < 0 < epochs.tmax:
        baseline = [None, 0]
    if baseline:
        start, stop = epochs.apply_baseline(tuple(baseline)).baseline
        log.steps.append(f"baseline-corrected from {start:.2f} to {stop:.2f} s")
