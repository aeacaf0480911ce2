"""An Evoked or AverageTFR as a map, with the value that it has without an effect."""

import re
from copy import copy
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from ..core import maps
from ..core.baseline import (
    could_be_trial_by_trial,
    find_baseline,
    fits_better_elsewhere,
)
from ..core.checks import Array
from ..core.fingerprint import Verdict, verdict_of
from ..core.meaning import (
    Meaning,
    Place,
    Record,
    read_record,
    without_record,
)
from ..core.spectra import holds_phases
from ..core.types import Map
from ..core.units import has_si_unit
from ..core.wavelets import whole_blocks
from .comments import (
    AMPLITUDE,
    full_comment,
    keeps_contrast,
    meaning_in_comment,
    meaning_of_evoked,
)
from .fields import mne_axes
from .maps import (
    Quantity,
    new_map,
    quantity_of,
    restrict_to,
    values_of,
    with_arrays,
    with_quantity,
)

_CROPPED = (
    "Pass maps that still hold their baseline, and choose times with tmin and tmax"
)
_WHOLE = "Pass uncropped maps, and select with picks, fmin, fmax, tmin and tmax"
_UNKNOWN_SHIFT = (
    "Nothing confirms that these maps are still at their original times, as they were "
    "both changed and cropped, or were made before release 0.4. If they were moved in "
    "time with shift_time, their baseline and the epoch's edges are misplaced, and the "
    f"test may be biased. {_WHOLE}; compute older maps again."
)
_UNKNOWN_BASELINE = (
    "These maps seem to have been moved in time. MNE does not move the limits of "
    "apply_baseline with them, so the test may use the wrong baseline. Test them "
    "without shift_time."
)
_OTHER_RECORD = (
    "These maps were taken for {0!r}, but a FIF file describes only its first map, and "
    "their comments and values do not confirm it. Save each map from its result to a "
    "file of its own, or set the comment of each to what it is: {0!r} if that is "
    "right, and for scores as in 'AUC (chance 0.5)'."
)
_TOO_FEW_VALUES = (
    "These maps hold too few values to tell for sure an ERSP from a difference of two. "
    f"They were taken for ERSPs, whose bias is removed. {_WHOLE}."
)
_UNCHANGED = (
    "pass the maps unchanged, as a list per subject to average them or to "
    "compare_groups to subtract them"
)
_BIAS_REMAINS = (
    "An ERSP is biased even without an effect. These maps were averaged, subtracted or "
    "otherwise changed, and have no baseline of their own to tell their bias, so it "
    "stays in the test. {}."
)
#: A bias of z-scores or ratios below this gets no warning.
_NEGLIGIBLE_BIAS = 1e-3
#: Below this, a single map is enough to suspect that it was moved in time.
_MIN_FIT = 0.8
#: Above this mean selection rate, the zeros where a scale has no coefficient at the
#: epoch's end would lower the mean enough to make all other points stand out.
_HIGH_RATE = 0.25


def _undeclared(inst: mne.time_frequency.AverageTFR) -> Record:
    """Describe one of MNE's own maps, or one of release 0.1, which has a comment."""
    comment = str(inst.comment or "")
    if (stated := meaning_in_comment(comment)) and stated != AMPLITUDE:
        return Record(stated)
    if "ERSP (" in comment:
        meaning = Meaning(comment, float(comment == "ERSP (ratio to baseline)"))
        before = np.broadcast_to(inst.times < 0, inst.data.shape[1:])
        is_db = comment.endswith("(dB)")
        return Record(meaning, before, logarithmic=is_db, place=Place(fit=0.0))
    # MNE has no public way to tell the coherence that compute_tfr returns from power.
    named = f"{getattr(inst, '_data_type', '')} {inst.method}".lower()
    if (
        re.search("coherence|itc", named)
        and 0 <= inst.data.min() <= inst.data.max() <= 1
    ):
        return Record(maps.COHERENCE)
    return Record(Meaning("Power", None))


def map_from_mne(inst: Map, record: Record | None = None) -> xr.Dataset:
    """Convert an Evoked or AverageTFR, checking what it declares against its data.

    ``record`` is the map's, if it was read together with those of other subjects.
    """
    record, axes, is_certain = record or read_record(inst), mne_axes(inst), True
    if np.ma.isMaskedArray(inst.data):
        inst = copy(inst)
        inst.data = inst.data.filled(np.nan)
    if np.iscomplexobj(inst.data) or inst.data.ndim != len(axes):
        raise ValueError(
            "A map must hold real values, without tapers. Compute it with "
            "output='power', or for apply_hilbert with envelope=True."
        )
    if isinstance(inst, mne.Evoked):
        meaning, is_certain = meaning_of_evoked(
            inst, record.meaning if record else None
        )
        record = Record(meaning)
    elif holds_phases(inst):
        raise ValueError(
            "This map holds phases, which have no mean. Compute it with "
            "output='power', or test the phases with itc_significance."
        )
    record = record or _undeclared(inst)
    meaning = record.meaning
    if (meaning.contrast or meaning.label_column) and not keeps_contrast(inst):
        meaning = replace(meaning, contrast="", label_column="")
    quantity = Quantity(
        meaning.label,
        without_record(inst.info),
        meaning.level,
        is_score=meaning.score,
        is_signed=meaning.signed,
        in_sensor_units=meaning.field and isinstance(inst, mne.Evoked),
        contrast=meaning.contrast,
        label_column=meaning.label_column,
        n_trials=inst.nave,
        from_mne=True,
        bands=meaning.bands,
        coarsest=meaning.coarsest,
        epoch_span=meaning.epoch_span,
        has_long_wavelet=meaning.has_long_wavelet,
        doubts=() if is_certain else (_OTHER_RECORD.format(full_comment(meaning)),),
    )
    good = np.isin(inst.ch_names, inst.info["bads"], invert=True)
    is_known = np.isfinite(inst.data)
    if record.is_interior is not None:  # a group's map has no values at the edges
        is_known |= ~record.is_interior
    good &= is_known.reshape(len(good), -1).all(axis=1)
    if not good.any():
        return new_map(inst.data, axes, quantity)
    if record.place.fit < _MIN_FIT:
        quantity = _with_doubt(quantity, _UNKNOWN_SHIFT)
    if (
        meaning.label == maps.COHERENCE.label
        and getattr(inst, "method", "") == "multitaper"
    ):
        quantity = replace(
            quantity, taper_noise=_taper_noise(inst.data[good], inst.nave)
        )
    quantity, bias = _null_value_and_bias(quantity, inst, record, good)
    data = new_map(inst.data, axes, quantity, bias=bias)
    # Points at the epoch's edges are biased alike in every subject.
    return data if record.is_interior is None else restrict_to(data, record.is_interior)


def _taper_noise(coherence: Array, n_trials: int) -> float:
    """Estimate the mean of the trials times the squared coherence, on noise.

    That is 1 for one taper, and falls to pi / 4 as the mean over more tapers varies
    less. MNE does not record their number, so the variance is taken from the lowest
    values of the map, which an effect hardly reaches.
    """
    lowest = np.nanquantile(coherence, 0.1) * np.sqrt(n_trials)
    mean = np.sqrt(np.pi) / 2
    spread = max(mean - lowest, 0) / 1.23  # a tenth lies so many SDs below the mean
    return float(min(mean**2 + spread**2, 1))


def _null_value_and_bias(
    quantity: Quantity, inst: Map, record: Record, good: Array
) -> tuple[Quantity, Array | None]:
    """Find what a map would be without an effect, from the frequencies with values."""
    rows = np.isfinite(inst.data[good]).any(axis=(0, -1))
    if rows.any() and not rows.all():
        state = {"data": inst.data[:, rows], "freqs": inst.freqs[rows]}
        part = mne.time_frequency.AverageTFR(inst=inst.__getstate__() | state)
        quantity, bias = _null_value_and_bias(quantity, part, record.at(rows), good)
        if bias is None:
            return quantity, None
        whole = np.zeros(inst.data.shape)
        whole[:, rows] = bias
        return quantity, whole
    if inst.baseline is not None:
        return _after_apply_baseline(quantity, inst, record, good)
    verdict = verdict_of(record.place.false_match_chance)
    if verdict == "changed" or record.meaning.level is None:
        quantity = _checked_against_data(quantity, record, inst.data[good], inst.times)
    if record.has_baseline_bias or record.logarithmic:
        return _ersp_bias(quantity, record, inst.data, verdict)
    return quantity, None


def _as_difference(quantity: Quantity, null_value: float = 0.0) -> Quantity:
    return replace(quantity, null_value=null_value, is_signed=True, is_score=False)


def _with_unknown_null(quantity: Quantity, reason: str, remedy: str) -> Quantity:
    return replace(quantity, null_value=None, why_null_unknown=reason, remedy=remedy)


def _with_doubt(quantity: Quantity, warning: str) -> Quantity:
    return replace(quantity, doubts=(*quantity.doubts, warning))


def _mean_in(values: Array, mask: Array) -> Array:
    """Give the mean over the masked times at every time."""
    mean = values.mean(axis=-1, where=mask, keepdims=True)
    return np.broadcast_to(mean, values.shape)


def _ersp_bias(
    quantity: Quantity, record: Record, values: Array, verdict: Verdict
) -> tuple[Quantity, Array | None]:
    """Find the bias of an ERSP: without an effect, it stays as in the baseline."""
    null_value = quantity.null_value
    if null_value is None:
        return quantity, None
    if verdict != "changed" and record.offset is not None:
        if verdict == "uncertain":
            quantity = _with_doubt(quantity, _TOO_FEW_VALUES)
        expected = np.broadcast_to(record.offset[..., None], values.shape)
        if record.baseline_offset is not None and record.baseline is not None:
            within = record.baseline_offset[..., None]
            expected = np.where(record.baseline, within, expected)
        return quantity, expected - null_value
    baseline = None if record.is_baseline_shared else record.baseline
    if baseline is not None and baseline.any(axis=-1).all():
        return quantity, _mean_in(values, baseline) - null_value
    remedy = f"{_CROPPED}; or {_UNCHANGED}"
    if record.is_baseline_shared:
        remedy = f"As their conditions share one baseline, {_UNCHANGED}"
    if record.logarithmic:
        quantity = _with_unknown_null(
            replace(quantity, depends_on_n_trials=True, n_trials=None),
            "dB values lie below 0 without any effect, and after arithmetic, or after "
            "shift_time on only a few values, only their baseline tells how far",
            remedy,
        )
    elif record.offset is None or not np.allclose(
        record.offset, record.meaning.level or 0, rtol=0, atol=_NEGLIGIBLE_BIAS
    ):
        quantity = _with_doubt(quantity, _BIAS_REMAINS.format(remedy))
    return quantity, None


def _after_apply_baseline(
    quantity: Quantity, inst: Map, record: Record, good: Array
) -> tuple[Quantity, Array | None]:
    """Find the null value and the bias after MNE's correction, of unknown mode."""
    if isinstance(inst, mne.Evoked):
        return _as_difference(quantity), None
    values = inst.data[good]
    in_baseline, is_confirmed = find_baseline(inst, good)
    if not is_confirmed and (
        abs(record.place.shift) > 1e-7 or fits_better_elsewhere(inst, good, in_baseline)
    ):
        quantity = _with_doubt(quantity, _UNKNOWN_BASELINE)
    if could_be_trial_by_trial(inst, good):
        change = _change(inst, good, in_baseline, is_confirmed)
        quantity = replace(quantity, baseline_change=change)
    if record.is_interior is not None:
        in_baseline = in_baseline & record.is_interior
    if in_baseline.any(axis=-1).all() and in_baseline.sum(axis=-1).min() > 1:
        mean = _mean_in(inst.data, in_baseline)
        is_ratio = values.min() >= 0 and abs(np.median(mean[good]) - 1) < 0.25
        is_percent = (
            values.min() >= -1
            and not has_si_unit(values)
            and np.abs(mean[good]).max() < 1e-6 * np.abs(values).max()
        )
        if is_ratio or is_percent:
            remedy = "Use mode='logratio' or compute_ersp"
            quantity = replace(quantity, depends_on_n_trials=True, remedy=remedy)
        return _as_difference(quantity, float(is_ratio)), mean - float(is_ratio)
    if values.min() > 0 and 0.5 < np.median(values) < 1.5:
        return _as_difference(quantity, 1.0), None
    # Power is skewed upward. Its logarithm, which is biased, is skewed downward, and
    # has no unit that could make it tiny.
    is_tiny = np.abs(values).max() < 1e-4
    if values.min() < 0 and (is_tiny or stats.skew(values, axis=None) > 0):
        return _as_difference(quantity), None
    reason = "MNE does not record the mode of apply_baseline"
    quantity = replace(quantity, depends_on_n_trials=True)
    return _with_unknown_null(quantity, reason, _CROPPED), None


def _change(
    inst: Map, good: Array, in_baseline: Array, is_confirmed: bool
) -> pd.Series | None:
    """Give each channel's and frequency's median change after MNE's correction.

    Its sign is that of the bias that a correction of single trials would leave.
    """
    values = inst.data[good]
    if in_baseline.all():
        return None
    level = np.full((*values.shape[:2], 1), float(values.min() >= 0))
    if in_baseline.any():
        level = values.mean(axis=-1, where=in_baseline, keepdims=True)
    change = np.median(values[..., ~in_baseline] - level, axis=-1)
    # Averaged logarithms lie below 0 in the baseline, and so do medians of differences.
    # Both are biased downward after it.
    sign = (
        -1 if not is_confirmed and np.mean(level < -0.01 * values.std()) > 0.75 else 1
    )
    rows = pd.MultiIndex.from_product([np.array(inst.ch_names)[good], inst.freqs])
    return pd.Series(sign * change.ravel(), rows)


def _mean_rate(quantity: Quantity, rates: Array, times: Array) -> float:
    """Give the selection rate that any coefficient has without an effect."""
    if rates.mean() > _HIGH_RATE:
        sfreq = quantity.info["sfreq"]
        blocks = whole_blocks(sfreq, times, quantity.coarsest, quantity.epoch_span)
        rates = rates[..., : blocks.stop]
    return float(rates.mean())


def _checked_against_data(
    quantity: Quantity, record: Record, data: Array, times: Array
) -> Quantity:
    """Tell a map, or an average of maps, from a difference, whose null value is 0."""
    meaning, null_value = record.meaning, record.meaning.level
    if null_value == 0:
        return quantity
    has_baseline = record.baseline is not None and record.baseline.any()
    values = data[np.isfinite(data)]  # a group's map has none at the edges
    if null_value is None:
        if meaning.score:
            return quantity
        if record.has_baseline_bias:
            return _with_unknown_null(
                replace(quantity, depends_on_n_trials=True),
                "correcting each trial by its own baseline raises the rest of the "
                "epoch on noise alone",
                "Use single_trial='full'",
            )
        # An estimate of information can fall below 0; the other quantities cannot.
        if values.min() < 0 and meaning.label != maps.INFORMATION.label:
            return _as_difference(quantity)
        if meaning.relative:
            mean = _mean_rate(quantity, data, times)
            return replace(quantity, null_value=mean, null_is_mean=True)
        kind = "are not corrected for a baseline" if meaning.signed else "have no sign"
        return _with_unknown_null(
            replace(quantity, depends_on_n_trials=not meaning.signed),
            f"these values {kind}, so noise alone puts them above 0",
            "Compare two conditions or groups with compare_groups",
        )
    median = np.nanmedian(data[:, record.baseline] if has_baseline else values)
    share, tolerance = median / null_value, 0.25 if has_baseline else 0.5
    highest = np.inf if meaning.score else 1 + tolerance
    if values.min() >= 0 and 1 - tolerance < share < highest:
        return quantity
    if (values.min() < 0 and abs(share) < tolerance) or not values.any():
        return _as_difference(quantity)
    return _with_unknown_null(
        quantity,
        f"the values lie neither around {null_value:.3g}, as they did when they were "
        "made, nor around 0, as a difference does",
        "Pass the maps as they were made",
    )


def to_consistency(coherence: xr.Dataset) -> xr.Dataset:
    """Turn coherence into the pairwise phase consistency (Vinck et al., 2010)."""
    quantity = quantity_of(coherence)
    n, noise = quantity.n_trials or 1, quantity.taper_noise or 1
    values = (n * values_of(coherence) ** 2 - noise) / max(n - noise, 1)
    return with_quantity(
        with_arrays(coherence, value=values),
        label=maps.CONSISTENCY.label,
        null_value=0.0,
        depends_on_n_trials=False,
        why_null_unknown="",
        remedy="",
    )
