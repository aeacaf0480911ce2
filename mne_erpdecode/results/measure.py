"""An Evoked or AverageTFR as a labelled map, with the level that it really has."""

import re
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from scipy import stats

from ..core import maps
from ..core.checks import Array
from ..core.meaning import Meaning, Record, read_record, without_record
from ..core.types import Map
from .labelled import LabelledMap

_OF_COMMENT = {
    meaning.label: meaning
    for meaning in (maps.SELECTION, maps.INFORMATION, maps.PATTERN, maps.WEIGHTS)
}
_CROPPED = (
    "Pass maps that still hold their baseline, and choose times with tmin and tmax"
)


def _undeclared(inst: Map) -> Record:
    """Describe one of MNE's own maps, or one of release 0.1, which has a comment."""
    comment = str(inst.comment or "")
    if comment in _OF_COMMENT:
        return Record(_OF_COMMENT[comment])
    if isinstance(inst, mne.Evoked):
        return Record(Meaning("Amplitude", field=True))
    if "ERSP (" in comment:
        meaning = Meaning(comment, float(comment == "ERSP (ratio to baseline)"))
        before = np.broadcast_to(inst.times < 0, inst.data.shape[1:])
        return Record(meaning, before, logarithmic=comment.endswith("(dB)"))
    # MNE has no public way to tell the coherence that compute_tfr returns from power.
    named = f"{getattr(inst, '_data_type', '')} {inst.method}".lower()
    if (
        re.search("coherence|itc", named)
        and 0 <= inst.data.min() <= inst.data.max() <= 1
    ):
        return Record(maps.COHERENCE)
    return Record(Meaning("Power", None))


def map_measure(inst: Map) -> LabelledMap:
    """Describe an Evoked or AverageTFR, checking what it declares against its data."""
    record = read_record(inst) or _undeclared(inst)
    axes: dict[str, Any] = {"channel": list(inst.ch_names)}
    if not isinstance(inst, mne.Evoked):
        axes["freq"] = np.array(inst.freqs)
    axes["time"] = np.array(inst.times)
    if np.iscomplexobj(inst.data) or inst.data.ndim != len(axes):
        raise ValueError("A map must hold real values, without tapers. Pass its power.")
    meaning = record.meaning
    measure = LabelledMap(
        inst.data,
        axes,
        without_record(inst.info),
        meaning.label,
        meaning.level,
        score=meaning.score,
        signed=meaning.signed,
        field=meaning.field and isinstance(inst, mne.Evoked),
        n_trials=inst.nave,
        bare=True,
    )
    good = np.isin(inst.ch_names, inst.info["bads"], invert=True)
    good &= np.isfinite(inst.data).reshape(len(good), -1).all(axis=1)
    if not good.any():
        return measure
    if inst.baseline is not None:
        measure = _after_apply_baseline(measure, inst, record, good)
    elif record.uncertain and meaning.level is not None:
        measure = _unknown(
            replace(measure, biased=True, n_trials=None),
            "the values are too few, or too coarsely rounded, to tell an ERSP from a "
            "difference of two",
            "Pass whole maps, and select with picks, fmin, fmax, tmin and tmax",
        )
    else:
        if not record.untouched or meaning.level is None:
            measure = _checked(measure, record, inst.data[good])
        if record.strays or record.logarithmic:
            measure = _with_bias(measure, record)
    # Points at the epoch's edges are biased alike in every subject.
    return measure if record.clean is None else measure.only(record.clean)


def _difference(measure: LabelledMap) -> LabelledMap:
    return replace(measure, reference=0.0, signed=True, score=False)


def _unknown(measure: LabelledMap, doubt: str, remedy: str) -> LabelledMap:
    return replace(measure, reference=None, doubt=doubt, remedy=remedy)


def _mean_over(values: Array, mask: Array) -> Array:
    """Give the mean over the masked times at every time."""
    mean = values.mean(axis=-1, where=mask, keepdims=True)
    return np.broadcast_to(mean, values.shape)


def _with_bias(measure: LabelledMap, record: Record) -> LabelledMap:
    """Find the bias of an ERSP: without an effect, it stays as in the baseline."""
    values, level = measure.values, measure.reference
    if level is None:
        return measure
    if record.untouched and record.offset is not None:
        expected = np.broadcast_to(record.offset[..., None], values.shape)
        if level and record.baseline is not None:  # a ratio is exact in its baseline
            expected = np.where(record.baseline, level, expected)
        return replace(measure, bias=expected - level)
    if record.baseline is not None and record.baseline.any(axis=-1).all():
        return replace(measure, bias=_mean_over(values, record.baseline) - level)
    if not record.logarithmic:
        return measure
    return _unknown(
        replace(measure, biased=True, n_trials=None),
        "dB values lie below 0 without any effect, and after arithmetic only their "
        "baseline tells how far",
        _CROPPED,
    )


def _after_apply_baseline(
    measure: LabelledMap, inst: Map, record: Record, good: Array
) -> LabelledMap:
    """Find the level that MNE's correction left. MNE does not record its mode."""
    if isinstance(inst, mne.Evoked):
        return _difference(measure)
    start, stop = inst.baseline
    within, data = (inst.times >= start) & (inst.times <= stop), inst.data[good]
    if record.clean is not None:
        within = within & record.clean
    if within.any(axis=-1).all() and within.sum(axis=-1).min() > 1:
        mean = _mean_over(inst.data, within)
        level = float(data.min() >= 0 and abs(np.median(mean[good]) - 1) < 0.25)
        return replace(_difference(measure), reference=level, bias=mean - level)
    if data.min() > 0 and 0.5 < np.median(data) < 1.5:
        return replace(_difference(measure), reference=1.0)
    # Power is skewed upward. Its logarithm, which is biased, is skewed downward, and
    # has no unit that could make it tiny.
    tiny = np.abs(data).max() < 1e-4
    if data.min() < 0 and (tiny or stats.skew(data, axis=None) > 0):
        return _difference(measure)
    return _unknown(
        replace(measure, biased=True),
        "MNE does not record the mode of apply_baseline",
        _CROPPED,
    )


def _checked(measure: LabelledMap, record: Record, data: Array) -> LabelledMap:
    """Tell a map, or an average of such, from a difference, which has the level 0."""
    meaning, level = record.meaning, record.meaning.level
    if level == 0:
        return measure
    if level is None:
        if meaning.score:
            return measure
        if record.strays:
            return _unknown(
                measure,
                "correcting each trial by its own baseline raises the rest of the "
                "epoch on noise alone",
                "Use single_trial='full'",
            )
        # An estimate of information can fall below 0; the other quantities cannot.
        if data.min() < 0 and meaning != maps.INFORMATION:
            return _difference(measure)
        if meaning.relative:
            return replace(measure, reference=float(data.mean()), relative=True)
        kind = "are not corrected for a baseline" if meaning.signed else "have no sign"
        return _unknown(
            replace(measure, biased=not meaning.signed),
            f"these values {kind}, so noise alone puts them above 0",
            "Compare two conditions or groups with compare_groups",
        )
    in_baseline = record.baseline is not None and record.baseline.any()
    typical = np.median(data[:, record.baseline] if in_baseline else data) / level
    reach = 0.25 if in_baseline else 0.5
    if data.min() >= 0 and 1 - reach < typical < (
        np.inf if meaning.score else 1 + reach
    ):
        return measure
    if (data.min() < 0 and abs(typical) < reach) or not data.any():
        return _difference(measure)
    return _unknown(
        measure,
        f"the values lie neither around {level:.3g}, as they did when they were made, "
        "nor around 0, as a difference does",
        "Pass the maps as they were made",
    )


def to_consistency(coherence: LabelledMap) -> LabelledMap:
    """Turn coherence into the pairwise phase consistency (Vinck et al., 2010)."""
    n = coherence.n_trials or 1
    return replace(
        coherence,
        values=(n * coherence.values**2 - 1) / max(n - 1, 1),
        label=maps.CONSISTENCY.label,
        reference=0.0,
        biased=False,
        doubt="",
        remedy="",
    )
