"""Taking one map from each subject's results, on the axes that all share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TypeAlias

import mne
import numpy as np
import xarray as xr

from ..core.arguments import ArgumentGroup
from ..core.checks import warn
from ..core.maps import COHERENCE
from ..core.meaning import Record, read_records, signed_contrast
from ..core.overlap import warn_of_repeated_subjects
from ..core.types import Map, Picks
from ..exceptions import UnusedArgumentWarning, ValidityWarning
from ..results.from_mne import map_from_mne, to_consistency
from ..results.join import class_keys, join
from ..results.mapped import Difference, MapResult
from ..results.maps import (
    axes_of,
    quantity_of,
    select,
    tested_points,
    values_of,
    with_arrays,
    with_quantity,
    without_bias,
)
from ..results.terms import Terms
from .alignment import align_terms, with_coding_of
from .averaging import Average, average_map, dims_to_average
from .pooling import warn_of_model_order, warn_of_other_contrasts, warn_of_other_units
from .subjects import Group

#: One result, or several of one subject.
Subject: TypeAlias = MapResult | Map | Sequence[MapResult | Map]
Results: TypeAlias = Sequence[Subject] | Mapping[str, Subject] | Mapping[int, Subject]
#: The maps of one group or condition, under the names that messages call them by.
_NamedMaps: TypeAlias = dict[str, xr.Dataset]


@dataclass(frozen=True, kw_only=True)
class MapSelection(ArgumentGroup):
    """The part of each subject's map that is tested."""

    picks: Picks
    fmin: float | None
    fmax: float | None
    tmin: float | None
    tmax: float | None
    average: Average


def collect(
    samples: Mapping[str, tuple[Mapping[str, Subject], str | None]],
    selection: MapSelection,
) -> list[Group]:
    """Line up the named samples, each of which is some subjects and their measure."""
    band, span = (selection.fmin, selection.fmax), (selection.tmin, selection.tmax)
    results_by_sample = {
        sample: {key: _as_list(subject) for key, subject in subjects.items()}
        for sample, (subjects, _) in samples.items()
    }
    tfrs = [
        result
        for results_of in results_by_sample.values()
        for result in chain.from_iterable(results_of.values())
        if isinstance(result, mne.time_frequency.AverageTFR)
    ]
    records = dict(zip(map(id, tfrs), read_records(tfrs)))
    named, subject_keys, part_maps = [], [], []
    for sample, results_of in results_by_sample.items():
        named.append(_by_name(sample, results_of))
        subject_keys.append([key for key in results_of for _ in results_of[key]])
        measure = samples[sample][1]
        part_maps.append(
            {
                label: _map_of(part, measure, records.get(id(part)))
                for name, result in named[-1].items()
                for label, part in _parts(name, result).items()
            }
        )
    are_paired = len(set(map(frozenset, subject_keys))) == 1
    sample_maps, infos, subject_values = [], [], []
    whole_maps: _NamedMaps = {}
    for i, aligned in enumerate(align_terms(part_maps, are_paired)):
        maps, parts = {}, iter(aligned.values())
        for key, (name, result) in zip(subject_keys[i], named[i].items()):
            maps[name] = without_bias(
                result._subtract(parts)
                if isinstance(result, Difference)
                else next(parts)
            )
            values = values_of(maps[name])
            # Two people can have one score, but not one decision on every trial.
            if values.ndim == 0:
                values = getattr(result, "decision", values)
            subject_values.append((key, values))
        whole_maps |= maps
        maps = {name: select(maps[name], None, band, span) for name in maps}
        maps = _with_classes_of_results(maps)
        _check_classes(maps)
        sample_maps.append(dict(zip(maps, join(maps, selection.picks))))
        warn_of_other_contrasts(subject_keys[i], list(maps.values()))
        infos.append(quantity_of(next(iter(maps.values()))).info)
    warn_of_repeated_subjects(subject_values)
    warn_of_model_order(whole_maps)
    quantities = [quantity_of(data) for maps in sample_maps for data in maps.values()]
    warn_of_other_units(whole_maps, tested=quantities[0].info)
    for doubt in dict.fromkeys(text for q in quantities for text in q.doubts):
        warn(doubt, ValidityWarning)
    sample_maps = _average_and_join(_without_coherence_bias(sample_maps), selection)
    groups = []
    for maps, keys, info in zip(sample_maps, subject_keys, infos):
        runs: dict[str, list[xr.Dataset]] = {}
        for key, data in zip(keys, maps.values()):
            runs.setdefault(key, []).append(data)
        means = {key: _mean_of_runs(key, runs[key]) for key in runs}
        groups.append(Group(means, len(keys), info))
    return groups


def _as_list(subject: Subject) -> Sequence[object]:
    return subject if isinstance(subject, list | tuple) else [subject]


def _by_name(
    sample: str, results_of: Mapping[str, Sequence[object]]
) -> dict[str, object]:
    """Give each result of a sample the name that messages call it by."""
    named = {}
    for key, results in results_of.items():
        if not results:
            raise ValueError(f"Subject {key} has no result. Leave it out.")
        name = f"subject {key} of {sample}" if sample else f"subject {key}"
        for i, result in enumerate(results):
            named[f"{name} (result {i})" if len(results) > 1 else name] = result
    return named


def _parts(name: str, result: object) -> dict[str, object]:
    """Take a difference apart, as its sides are aligned with all other subjects'."""
    if not isinstance(result, Difference):
        return {name: result}
    return {f"{name} (side {side})": part for side, part in result._parts().items()}


def _map_of(result: object, measure: str | None, record: Record | None) -> xr.Dataset:
    if isinstance(result, xr.Dataset) and "quantity" in result.attrs:
        return result
    if isinstance(result, mne.Evoked | mne.time_frequency.AverageTFR):
        if measure is not None:
            warn(
                "measure is not used for an Evoked or AverageTFR.",
                UnusedArgumentWarning,
            )
        return with_coding_of(result, map_from_mne(result, record))
    if isinstance(result, Terms):
        raise TypeError(f"Pass one term of each subject's result: {list(result)}.")
    if not hasattr(result, "_get_map"):
        raise TypeError(
            "Each subject must be a decoding, ERSP or model result, an Evoked or an "
            f"AverageTFR, got {type(result).__name__}. Open files with read_result."
        )
    if is_held_out(result):
        warn(
            "Scores of decode_across share their training data, so they are not "
            "independent, and this test's p-values are too small.",
            ValidityWarning,
        )
    if isinstance(result, MapResult):
        return result._map_to_align(measure)
    return result._get_map(measure)


def is_held_out(result: object) -> bool:
    """Tell a result whose model was trained on the other subjects."""
    return "held_out" in getattr(result, "settings", {})


def _with_classes_of_results(maps: _NamedMaps) -> _NamedMaps:
    """Give MNE objects among results those results' classes, if they record them."""
    result = next((q for q in map(quantity_of, maps.values()) if q.classes), None)
    if result is None or not result.classes:
        return maps
    classes, contrast = result.classes, result.contrast
    orders = {signed_contrast(contrast, classes[-1]): classes, contrast: classes}
    if len(classes) == 2:
        orders[signed_contrast(contrast, classes[0])] = classes[::-1]
    labelled = dict(maps)
    for name, data in maps.items():
        quantity = quantity_of(data)
        if quantity.classes is None and quantity.contrast in orders:
            order = orders[quantity.contrast]
            labelled[name] = with_quantity(data, classes=order, contrast=contrast)
    return labelled


def _check_classes(maps: _NamedMaps) -> None:
    first_name, first = next(iter(maps.items()))
    expected = quantity_of(first)
    for name, data in maps.items():
        quantity = quantity_of(data)
        has_same_classes = set(class_keys(data)) == set(class_keys(first))
        if quantity.label != expected.label or has_same_classes:
            continue
        if (quantity.classes is None) != (expected.classes is None):
            raise ValueError(
                f"Of {name} and {first_name}, one is a result and one is an Evoked or "
                "AverageTFR, whose sign cannot be aligned with it. Pass a result for "
                "every subject, or a map for every subject."
            )
        raise ValueError(
            f"S{name[1:]} has the classes {quantity.classes}, but {first_name} has "
            f"{expected.classes}. Analyse all subjects alike: the same conditions, "
            "under the same names."
        )


def _without_coherence_bias(samples: list[_NamedMaps]) -> list[_NamedMaps]:
    """Replace coherence, which falls with the number of trials, if that differs."""
    quantities = [quantity_of(data) for maps in samples for data in maps.values()]
    counts = {quantity.n_trials or 1 for quantity in quantities}
    is_coherence = all(
        quantity.label == COHERENCE.label and not quantity.is_signed
        for quantity in quantities
    )
    if len(counts) == 1 or not is_coherence:
        return samples
    warn(
        f"These maps are of {min(counts):g} to {max(counts):g} trials, and fewer "
        "have more coherence. Its unbiased form, the pairwise phase consistency, is "
        "tested instead; itc_significance gives that as ppc.",
        ValidityWarning,
    )
    if any(quantity.taper_noise for quantity in quantities):
        warn(
            "Coherence that was averaged over tapers gives that form only roughly, so "
            "some bias remains where the phase is consistent. For a valid test, pass "
            "the results of itc_significance(method='multitaper'), without measure.",
            ValidityWarning,
        )
    return [{name: to_consistency(maps[name]) for name in maps} for maps in samples]


def _average_and_join(
    samples: list[_NamedMaps], selection: MapSelection
) -> list[_NamedMaps]:
    """Average over the selected points, which must be the same ones in all samples."""
    # Means over time alone can be compared even if their sampling rates differ.
    first = next(iter(samples[0].values()))
    dims = dims_to_average(vars(selection), axes_of(first))
    if "tested" in first or "channel" in dims:
        samples = _join_samples(samples)
    samples = _join_samples(
        [{name: average_map(maps[name], dims) for name in maps} for maps in samples]
    )
    if not tested_points(next(iter(samples[0].values()))).any():
        raise ValueError(
            "All of these points lie at the epoch's edges, where power is biased, or "
            "at frequencies too low for the window. Choose others, or cut longer "
            "epochs."
        )
    return samples


def _join_samples(samples: list[_NamedMaps]) -> list[_NamedMaps]:
    if len(samples) == 1:
        return samples
    joined = iter(join({name: maps[name] for maps in samples for name in maps}))
    return [{name: next(joined) for name in maps} for maps in samples]


def _mean_of_runs(key: str, runs: list[xr.Dataset]) -> xr.Dataset:
    """Average a subject's results, and their permutations one by one."""
    if len(runs) == 1:
        return runs[0]
    quantities = [quantity_of(data) for data in runs]
    first = quantities[0]
    null_values = [q.null_value for q in quantities if q.null_value is not None]
    may_differ = first.is_score or first.null_is_mean
    if any(q.is_signed != first.is_signed for q in quantities) or (
        len(set(null_values)) > 1 and not may_differ
    ):
        raise ValueError(
            f"The results of subject {key} have different no-change levels, as a map "
            "and a difference of maps do. Pass results of one kind."
        )
    null = None
    if n := min(len(data.get("null", ())) for data in runs):
        null = sum(values_of(data, "null")[:n] for data in runs) / len(runs)
    mean = np.mean([values_of(data) for data in runs], axis=0)
    unknown = next((q for q in quantities if q.why_null_unknown), first)
    is_known = len(null_values) == len(runs)
    periods = {period for q in quantities for period in q.periods or ()}
    return with_quantity(
        with_arrays(runs[0], value=mean, null=null),
        null_value=float(np.mean(null_values)) if is_known else None,
        why_null_unknown=unknown.why_null_unknown,
        remedy=unknown.remedy,
        depends_on_n_trials=any(q.depends_on_n_trials for q in quantities),
        periods=None if first.periods is None else tuple(sorted(periods)),
    )
