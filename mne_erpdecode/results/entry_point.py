"""The decorator of every analysis, which records its arguments in the result."""

import functools
import inspect
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any, ParamSpec, TypeVar

import mne
import numpy as np
import pandas as pd

from ..core.checks import resolve_seed
from .base import Result

P = ParamSpec("P")
T = TypeVar("T")

#: Arguments that hold data, or that cannot change a result.
_NOT_SETTINGS = {"epochs", "inst", "results", "cells", "recordings"}
_NOT_SETTINGS |= {"n_jobs", "verbose"}


def _savable(value: object) -> Any:
    """Keep a plain value as it is, and describe anything else in words."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str | range):
        return value
    if isinstance(value, np.ndarray | pd.Series | pd.Categorical):
        array = np.array(value)
        if array.dtype.kind in "biufU":
            return array
        return np.array([str(item) for item in array.flat], str).reshape(array.shape)
    if isinstance(value, pd.DataFrame):
        return {str(name): _savable(column) for name, column in value.items()}
    if isinstance(value, Mapping):
        return {_savable(key): _savable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [_savable(item) for item in value]
        return items if isinstance(value, list) else tuple(items)
    return " ".join(repr(value).split())


def entry_point(function: Callable[P, T]) -> Callable[P, T]:
    """Apply ``verbose``, fix the seed, and record the arguments in the result."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            bound = signature.bind(*args, **kwargs)
        except TypeError as error:
            raise TypeError(f"{function.__name__}() {error}") from None
        bound.apply_defaults()
        arguments = bound.arguments
        if "random_state" in arguments:
            arguments["random_state"] = resolve_seed(arguments["random_state"])
        verbose = arguments.get("verbose")
        with nullcontext() if verbose is None else mne.use_log_level(verbose):
            result = function(*bound.args, **bound.kwargs)
        if isinstance(result, Result):
            settings = {k: v for k, v in arguments.items() if k not in _NOT_SETTINGS}
            result.settings = _savable(settings | result.settings)
            result._finish()
        return result

    return call
