"""Checking a study's settings against what a subject's files hold, before decoding."""

import inspect
import sys
import typing
from collections.abc import Iterator, Sequence
from contextlib import suppress
from types import NoneType, SimpleNamespace, UnionType

import mne
import numpy as np
import pandas as pd

from .._methods import METHODS
from .._public import public
from ..core.advice import setting
from ..core.checks import Array, check_int, is_int
from ..core.trials import time_slice
from ..io import channels
from ..io.conditions import check_column
from ..io.options import did_you_mean, items
from ..io.preparation import Preparation
from ..io.preprocessing import check_band
from ..io.recording import check_channels
from ..regression.formula import needed_columns
from .methods import parameters
from .settings import Settings

_SMALLEST = {"cv": 2, "n_permutations": 0, "n_repeats": 1}


def _alternatives(hint: object) -> Iterator[object]:
    """Give each type that an annotation allows, and each of its literal values."""
    if typing.get_origin(hint) in (typing.Union, UnionType, typing.Literal):
        for argument in typing.get_args(hint):
            yield from _alternatives(argument)
    else:
        yield hint


def _allowed_words(method: str, option: str) -> list[str] | None:
    """List the quoted words and the numbers that an option takes; None for any."""
    for name in filter(None, [METHODS[method].function, METHODS[method].estimator]):
        with suppress(NameError, ValueError, KeyError):  # some types are not imported
            function = public(name)
            signature = inspect.signature(function)
            hint = signature.parameters[option].annotation
            alone = SimpleNamespace(__annotations__={option: hint})
            hints = typing.get_type_hints(alone, vars(sys.modules[function.__module__]))
            allowed = list(_alternatives(hints[option]))
            words = [word for word in allowed if isinstance(word, str)]
            if all(a in (*words, int, float, None, NoneType) for a in allowed):
                number = ["a number"] if int in allowed or float in allowed else []
                return [*map(repr, words), *number]
            break
    return None


def check_options(settings: Settings) -> None:
    """Refuse the values of methods' options that are wrong for any recording."""
    for method, options in settings.options.items():
        for option, value in options.items():
            name = f"{method}.{option} in {setting('options')}"
            if option in _SMALLEST and is_int(value):
                check_int(name, value, _SMALLEST[option])
            words = _allowed_words(method, option) if isinstance(value, str) else None
            if words is not None and repr(str(value)) not in words:
                wanted = " or ".join(words)
                raise ValueError(f"{name} takes {wanted}, got {value!r}.")


def _channels_of(info: mne.Info, picks: Sequence[str], what: str) -> list[str]:
    """Give the channels that some names or types stand for, or raise."""
    types = dict(zip(info["ch_names"], info.get_channel_types()))
    found = []
    for pick in picks:
        names = [name for name, kind in types.items() if kind == pick]
        if pick in ("all", "data", "meg", "fnirs"):
            names = list(types)
        if not (names := names or list(filter(None, [channels.find(pick, types)]))):
            raise ValueError(
                f"{what} names {pick!r}, which is not among the channels to analyse. "
                f"{did_you_mean(pick, types)}"
            )
        found += names
    return found


def _times(inst: channels.Data, preparation: Preparation) -> Array:
    """Give the times that the epochs will have."""
    tmin, tmax = preparation.tmin, preparation.tmax
    if isinstance(inst, mne.BaseEpochs):
        what = f"{setting('tmin')} with {setting('tmax')}"
        start = None if tmin is None else max(tmin, inst.tmin)  # as cropping does
        stop = None if tmax is None else min(tmax, inst.tmax)
        return inst.times[time_slice(inst.times, start, stop, what)]
    tmin, tmax = -0.5 if tmin is None else tmin, 1.0 if tmax is None else tmax
    if not 0 < tmax - tmin < 60:
        raise ValueError(
            f"{setting('tmin')} and {setting('tmax')} are in seconds, with the earlier "
            f"first, but epochs would last from {tmin:g} to {tmax:g}."
        )
    sfreq = inst.info["sfreq"]
    return np.arange(round(tmin * sfreq), round(tmax * sfreq) + 1) / sfreq


def _check_baseline(times: Array, sfreq: float, preparation: Preparation) -> None:
    """Refuse a baseline that MNE would, once the epochs have been cut."""
    start, stop = preparation.baseline or (None, None)
    start = times[0] if start is None else start
    stop = times[-1] if stop is None else stop
    margin = 2 / min(sfreq, preparation.resample or sfreq)
    if not times[0] - margin <= start <= stop <= times[-1] + margin:
        raise ValueError(
            f"{setting('baseline')} asks for {start:g} to {stop:g}, but the epochs "
            f"last from {times[0]:g} to {times[-1]:g} s. Choose a part of them, in "
            "seconds."
        )


def check_channels_and_times(inst: channels.Data, settings: Settings) -> Array | None:
    """Check the settings against one file, and give the times of its epochs."""
    check_band(settings.preparation.band_pass or [None], inst.info["sfreq"])
    if any(kind.startswith(("fnirs", "hb")) for kind in inst.get_channel_types()):
        return None  # fNIRS channels get their names once their data are converted
    info, preparation = inst.info, settings.preparation
    times = _times(inst, preparation)
    if preparation.picks:
        names = set(_channels_of(info, preparation.picks, setting("picks")))
        analysed = mne.pick_channels(info["ch_names"], list(names), ordered=False)
    else:
        analysed = mne.pick_types(info, **channels.DATA)
    check_channels(info, preparation)
    _check_baseline(times, info["sfreq"], preparation)
    if len(analysed):
        info = mne.pick_info(info, analysed)
    for name, (tmin, tmax, *picks) in settings.components.items():
        what = f"The component {name!r}"
        _channels_of(info, picks, what)
        time_slice(times, float(tmin), float(tmax), what)
    for method, options in settings.options.items():
        what = f"{setting('options')} for {method}"
        picks = [p for p in items(options.get("picks", [])) if isinstance(p, str)]
        _channels_of(info, picks, what)
        start, stop = (options.get(key) for key in ("tmin", "tmax"))
        if (
            isinstance(start, int | float | None)
            and isinstance(stop, int | float | None)
            and METHODS[method].kind != "time_frequency"
        ):
            time_slice(times, start, stop, what)
    return times


def check_columns(metadata: pd.DataFrame, settings: Settings) -> None:
    """Check the confounds and the formulas against a subject's metadata."""
    for method, options in settings.method_options().items():
        if METHODS[method].term or "confounds" in parameters(method):
            for column in items(options.get("confounds", settings.confounds) or []):
                if isinstance(column, str):
                    check_column(metadata, setting("confounds"), column)
        if METHODS[method].needs_formula and isinstance(f := options["formula"], str):
            for column in set(needed_columns(f, list(metadata))) - {"condition"}:
                check_column(metadata, f"In {setting('formula')},", column)
