"""Every MNE object that the package returns, and what calling something gives."""

import inspect
import warnings
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from examples import EXAMPLES, example_epochs
from laws.test_figures import drawn
from matplotlib.figure import Figure
from mne.time_frequency import BaseTFR

import mne_erpdecode as erp

NATIVE = mne.Evoked | mne.BaseEpochs | BaseTFR


def _ersps():
    options = {"correction": None, "random_state": 0}
    return [erp.ersp_significance(example_epochs(i), **options) for i in range(3)]


def _psd(seed=0, **options):
    spectrum = example_epochs(seed).compute_psd(fmin=4, fmax=20)
    options = {
        "estimator": "lda",
        "cv": 3,
        "n_repeats": 1,
        "n_permutations": 3,
    } | options
    return erp.decode_sliding(spectrum, random_state=0, **options)


def _searchlight(seed=0):
    return _psd(seed, mode="searchlight", neighbours=2, keep_trials=True)


def _group(make, **options):
    return lambda: erp.group_statistics(
        [make(i) for i in range(6)], random_state=0, **options
    )


def _whole(seed):
    epochs = example_epochs(seed)
    return erp.decode(epochs, estimator="lda", n_permutations=3, random_state=0)


#: One result of every kind, and of every shape that a group result can have.
RESULTS = EXAMPLES | {
    "named": lambda: _whole(0),
    "spectrum": _psd,
    "spectrum_searchlight": _searchlight,
    "group_of_scores": _group(_whole),
    "group_of_spectra": _group(_psd),
    "group_of_searchlights": _group(_searchlight),
    "group_of_patterns": _group(_whole, measure="patterns"),
    "group_of_ersps": _group(lambda i: erp.compute_ersp(example_epochs(i))),
    "anova_term": lambda: EXAMPLES["anova"]()["group"],
    "regression_term": lambda: EXAMPLES["regression"]()["rt"],
}
#: What gives such objects other than through a result's attributes.
CALLS = {
    "compute_ersp": lambda: erp.compute_ersp(example_epochs()),
    "single_trials": lambda: erp.compute_ersp(example_epochs(), average=False),
    "ersp_density": lambda: erp.ersp_density(_ersps()),
    "reconstruct": lambda: result("lmm").estimator.reconstruct(example_epochs()),
    "denoised": lambda: result("peaks").estimator.reconstruct(example_epochs()),
    "features": lambda: result("lmm").estimator.features_.get_patterns(),
    "simulation": lambda: erp.simulation.simulate_erp((3, 3), random_state=0),
}


@cache
def result(name):
    return RESULTS[name]()


def slow_except(names, quick):
    return [n if n in quick else pytest.param(n, marks=pytest.mark.slow) for n in names]


def public_members(item):
    """Yield the name of each attribute and of each method that needs no argument."""
    for name in dir(item):
        member = getattr(type(item), name, None)
        if name.startswith("_"):
            continue
        if not inspect.isfunction(member) or all(
            p.default is not p.empty or p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
            for p in list(inspect.signature(member).parameters.values())[1:]
        ):
            yield name


def use(item, name):
    member = getattr(item, name)
    return member() if inspect.ismethod(member) else member


@cache
def natives(source):
    """Find the MNE objects of a result, and of its estimator, by name."""
    if source in CALLS:
        return {source: CALLS[source]()}
    found = {}
    for item in result(source), getattr(result(source), "estimator", None):
        for name in public_members(item):
            if name.startswith("plot"):
                continue
            try:
                value = use(item, name)
            except (AttributeError, ValueError):  # this result has no such thing
                continue
            if isinstance(value, dict) and value:
                value = next(iter(value.values()))
            if isinstance(value, NATIVE):
                found[name] = value
    return found


class Refusal(NamedTuple):
    kind: str


def _contents(value):
    """Reduce anything to nested dicts of plain values and arrays."""
    if isinstance(value, Figure):
        return drawn(value)
    if isinstance(value, mne.Info):
        return {"names": value["ch_names"], "sfreq": value["sfreq"]}
    if hasattr(value, "get_data") and hasattr(value, "info"):
        names = "times", "freqs", "nave", "info", "events"
        parts = {name: getattr(value, name, None) for name in names}
        data = value.get_data(picks=np.arange(value.info["nchan"]))
        return _contents(parts | {"data": data})
    if isinstance(value, pd.DataFrame | xr.Dataset):
        return {str(name): _contents(value[name].to_numpy()) for name in value}
    if isinstance(value, Mapping):
        return {str(key): _contents(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value
    if isinstance(value, list | tuple | np.ndarray):
        return _contents(dict(enumerate(value)))
    if hasattr(value, "data") and isinstance(value.data, np.ndarray):
        return _contents({"data": value.data, "times": getattr(value, "times", None)})
    is_plain = value is None or np.isscalar(value)
    return value if is_plain else type(value).__name__


def outcome(function, *args):
    """Give the contents of what a call returns, or the kind of its error."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _contents(function(*args))
    except Exception as error:
        return Refusal(type(error).__name__)
    finally:
        plt.close("all")


def mismatches(a, b, slack=0.0, path=""):
    """List where two outcomes differ. Times may do so by ``slack`` seconds."""
    if isinstance(a, dict) and isinstance(b, dict) and a.keys() == b.keys():
        return [m for k in a for m in mismatches(a[k], b[k], slack, f"{path}/{k}")]
    if isinstance(a, dict | Refusal) or isinstance(b, dict | Refusal):
        return [] if a is b or str(a) == str(b) else [f"{path}: {a!s:.50} != {b!s:.50}"]
    a, b = np.asarray(a), np.asarray(b)
    if a.shape != b.shape or a.dtype.kind not in "fc" or b.dtype.kind not in "fc":
        return [] if np.array_equal(a, b) else [path]
    size = np.abs(b[np.isfinite(b)]).max(initial=0)
    is_time = "time" in path or not b.ndim
    tolerance = 1e-6 * size + (slack if is_time else 0)
    return [] if np.allclose(a, b, 0, tolerance, equal_nan=True) else [path]
