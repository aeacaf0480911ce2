"""Warnings of subjects whose maps fit together, but do not measure the same thing."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import median_low

import mne
import numpy as np
import xarray as xr

from ..core.checks import warn
from ..core.joining import as_key, listing
from ..core.trials import channel_types
from ..core.units import is_other_unit
from ..exceptions import ValidityWarning
from ..results.maps import quantity_of, values_of

#: Fewer values can all be near zero by chance.
_MIN_VALUES = 16


def _odd_one_out(keys: Sequence[str], texts: Iterable[str]) -> str:
    """Name a subject whose texts are not the usual ones. An empty one is unknown."""
    by_subject: dict[str, frozenset[str]] = defaultdict(frozenset)
    for key, text in zip(keys, texts):
        if text:
            by_subject[key] |= {text}
    counts = Counter(by_subject.values())
    if len(counts) < 2:
        return ""
    usual = max(by_subject, key=lambda key: counts[by_subject[key]])
    other = next(key for key in by_subject if by_subject[key] != by_subject[usual])
    names = {key: "; ".join(sorted(by_subject[key])) for key in (other, usual)}
    return (
        f"Subject {other} was analysed for {names[other]}, but subject {usual} for "
        f"{names[usual]}"
    )


def warn_of_other_contrasts(keys: Sequence[str], maps: Sequence[xr.Dataset]) -> None:
    """Warn unless all subjects of a sample have the same contrast, or set of them."""
    quantities = [quantity_of(data) for data in maps]
    problem = _odd_one_out(keys, (quantity.contrast for quantity in quantities))
    problem = problem or _odd_one_out(keys, (q.label_column for q in quantities))
    if problem:
        warn(
            f"{problem}, and the test pools them. Unless that is meant, analyse the "
            "same contrast in all subjects, under the same names.",
            ValidityWarning,
        )


def warn_of_other_units(maps: Mapping[str, xr.Dataset], tested: mne.Info) -> None:
    """Warn if one subject's voltages or fields are far from the others' in size.

    Only the types of channel that are ``tested`` count.
    """
    sizes: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    for name, data in maps.items():
        quantity = quantity_of(data)
        if not (quantity.in_sensor_units and "channel" in data.dims):
            continue
        types = channel_types(quantity.info)
        for kind in np.intersect1d(types, channel_types(tested)):
            values = np.abs(values_of(data)[types == kind])
            if (values := values[values > 0]).size >= _MIN_VALUES:
                sizes[quantity.label, kind][name] = float(np.median(values))
    for (_, kind), size_of in sizes.items():
        usual = median_low(size_of.values())
        for name, size in size_of.items():
            if is_other_unit(size / usual):
                warn(
                    f"The {kind} values of {name} are about {size / usual:.0g} times "
                    "the others', so they seem to be in another unit. That can hide an "
                    "effect. Bring all recordings to one unit, or leave this one out.",
                    ValidityWarning,
                )
                return


def warn_of_model_order(maps: Mapping[str, xr.Dataset]) -> None:
    """Warn if one RSA model's rows stood for other classes in some of these fits."""
    first_with: dict[bytes, tuple[str, list[str]]] = {}
    for name, data in maps.items():
        if (model := quantity_of(data).model) is None:
            continue
        matrix, classes = model.to_numpy(), list(map(as_key, model.index))
        other, order = first_with.setdefault(matrix.tobytes(), (name, classes))
        if set(order) != set(classes):
            continue
        rows = [classes.index(key) for key in order]
        if not np.allclose(matrix[rows][:, rows], matrix, atol=0, equal_nan=True):
            warn(
                f"One model array was fitted to the classes {listing(order)} of "
                f"{other}, and to {listing(classes)} of {name}. Its rows follow each "
                "subject's event codes, so these are fits of different models. Unless "
                "that is meant, pass the model to RDM.compare as "
                "pandas.DataFrame(model, index=names, columns=names).",
                ValidityWarning,
            )
            return
