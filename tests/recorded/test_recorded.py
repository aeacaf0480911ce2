"""Seeded analyses give the numbers that release 0.3 (commit 68edf65) gave.

Running this file adds the calls that ``recorded.npz`` lacks. It replaces the numbers
of a call that is named as an argument, which is for correcting a wrong result.
"""

import sys
import tempfile
import warnings
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from entry_points import Data, call, trials
from helpers import logistic
from mne.decoding import CSP, Vectorizer
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import ShuffleSplit
from sklearn.pipeline import make_pipeline

import mne_erpdecode as erp

FILE = Path(__file__).parents[1] / "data" / "recorded.npz"
#: Of a longer array, so many evenly spaced values are kept, and its mean.
MOST_VALUES = 400

BLOCKS = np.arange(48) // 4
IN_BLOCKS = {"y": np.array(["x", "y"])[BLOCKS % 2], "groups": BLOCKS}
TRANSFER = {"test_epochs": lambda: trials(50)}
RIDGE = make_pipeline(Vectorizer(), Ridge())
DESIGNS = {
    "groups": {"groups": "run"},
    "blocks": IN_BLOCKS,
    "shift": {"exchange": "shift"},
    "confounds": {"confounds": "rt"},
    "four classes": {"inputs": lambda data: (data.four(),)},
    "shuffled splits": {"cv": ShuffleSplit(3, test_size=0.3, random_state=0)},
}
SLIDING = {"inputs": lambda data: (data.epochs(),), "n_permutations": 9}
TF = {"freqs": [8.0, 16.0], "n_cycles": 1}


def _power(data):
    return (data.epochs().compute_tfr("morlet", decim=4, **TF),)


#: Options by function, beyond those of its row in entry_points.py.
OPTIONS = {
    "decode": DESIGNS
    | {
        "leave one out": {"cv": "loo", "n_permutations": 2},
        "transfer, confounds": TRANSFER | {"confounds": "rt"},
        "sklearn, confounds": {"estimator": logistic(), "confounds": "rt"},
        "sklearn, transfer": TRANSFER | {"estimator": logistic()},
        "regression": {"estimator": RIDGE, "y": "rt", "scoring": "fisher_z"},
        "regression in blocks": {"estimator": RIDGE, "scoring": "fisher_z"}
        | {"y": np.cos(BLOCKS), "groups": BLOCKS, "cv": 6},
        "log loss": {"scoring": "neg_log_loss"},
        "peaks": {"estimator": erp.PeakClassifier()},
        "jitter": {"estimator": erp.KroneckerLDA(jitter=0.02), "n_permutations": 3},
    },
    "decode_wi": DESIGNS
    | {
        "leave one out": {"cv": "loo"},
        "leave one out, confounds": {"cv": "loo", "confounds": "rt"}
        | {"n_permutations": 2},
        "whitened": {"spatial_filter": "whiten"},
    },
    "decode_lmm": DESIGNS,
    "decode_microstates": {
        "permuted": {"n_permutations": 3, "n_splits": 2},
        "averages": {"n_average": 2, "compare_average": True, "n_splits": 2},
        "transfer, confounds": TRANSFER | {"confounds": "rt", "n_permutations": 9},
    },
    "decode_across": {
        "groups, confounds": {"groups": "run", "confounds": "rt"},
        "sklearn, shift": {"estimator": logistic(), "exchange": "shift"}
        | {"align": False, "n_permutations": 3},
    },
    "decode_sliding": {name: SLIDING | own for name, own in DESIGNS.items()}
    | {
        "repeats": {"n_repeats": 3, "keep_trials": True},
        "unstratified": {"n_repeats": 2, "stratify": False, "scoring": None},
        "averages": {"n_average": 2, "n_permutations": 9},
        "group averages": {"n_average": "groups", "groups": "run"},
        "generalised": {"generalize": True, "correction": "cluster"},
        "generalised transfer": TRANSFER
        | {"generalize": True, "confounds": "rt", "keep_trials": True},
        "repeated transfer": TRANSFER | {"n_repeats": 2, "estimator": "svm"},
        "temporal": {"mode": "temporal", "correction": "tfce"},
        "unscaled searchlight": {"mode": "searchlight", "scaling": None},
        "circular": {"y": "rt", "period": 0.5, "estimator": "ridge", "scoring": None},
        "regression in blocks": SLIDING
        | {"y": np.cos(BLOCKS), "groups": BLOCKS, "cv": 6, "keep_trials": True}
        | {"estimator": "ridge", "scoring": None},
        "sklearn": {"estimator": LogisticRegression(), "n_permutations": 2},
        "csp": {"estimator": make_pipeline(CSP(2), LogisticRegression())}
        | {"window": 0.5, "step": 0.5, "n_permutations": 0},
        "time-frequency": {"inputs": _power},
    },
    "decode_power": DESIGNS
    | {
        "generalised": {"generalize": True, "keep_trials": True},
        "regression": {"y": "rt", "regression": True},
        "two bands": {"bands": [(6, 9), (9, 15)], "tmin": -0.25, "n_repeats": 2},
    },
    "compute_rdm": {
        "accuracy": {"metric": "accuracy"},
        "groups, confounds": {"groups": "run", "confounds": "rt"},
        "searchlight": {"neighbours": 3},
    },
    "regress": {"groups": {"groups": "run"}, "shift": {"exchange": "shift"}},
    "compare_ersp": {"groups": {"groups": "run"}, "max": {"correction": "max"}},
    "ersp_significance": {
        **{
            test: {"test": test, "n_permutations": 99}
            for test in ("shift", "baseline", "polarity")
        },
        "cluster": {"correction": "cluster", "n_permutations": 99},
    },
    "learning_curve": {"rivals": {"rivals": True, "estimators": {"a": logistic()}}},
    "group_statistics": {"tfce": {"correction": "tfce"}, "yuen": {"test": "yuen"}},
    "compare_groups": {"max": {"correction": "max"}},
}
#: The modes of entry_points.py that are recorded beside each function's usual call.
MODES = {
    "decode": "untested transfer sklearn",
    "decode_wi": "transfer paper",
    "decode_lmm": "transfer",
    "decode_sliding": "source transfer svm searchlight regression",
    "compute_rdm": "source correlation",
    "regress": "max",
    "measure_components": "means",
    "compute_ersp": "morlet multitaper ratio",
    "itc_significance": "stft",
    **dict.fromkeys(
        ["group_statistics", "compare_groups", "correlate_group", "anova_group"],
        "fdr power scores",
    ),
    **dict.fromkeys(["estimate_latencies", "noise_ceiling"], ""),
    **dict.fromkeys(["ersp_density", "ersp_overlap"], ""),
}
#: The options that restore a release's numbers, where a default has been corrected.
AS_RELEASED = {
    "decode_lmm": {"boundary": "drop"},
    "learning_curve": {"lmm": erp.LMMClassifier(boundary="drop")},
}


def _study():
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"sub-0{i}-epo.fif") for i in range(3)]
        for i, file in enumerate(files):
            trials(i, counts=(20 + i, 24)).save(file)
        return erp.run_study(
            files,
            Path(folder, "out"),
            methods=["kronecker", "sliding", "erp", "across"],
            n_permutations=9,
            equalize_trials=True,
            max_sections=0,
        ).table


def _model_fit():
    apart = np.abs(np.arange(4) - np.arange(4)[:, None])
    return call("compute_rdm").compare({"line": apart}, n_permutations=9)["line"]


def _calls():
    for name in dict.fromkeys([*OPTIONS, *MODES]):
        run = partial(call, name, **AS_RELEASED.get(name, {}))
        yield name, run
        for mode in MODES.get(name, "").split():
            yield f"{name}: {mode}", partial(run, Data(), mode)
        for title, options in OPTIONS.get(name, {}).items():
            yield f"{name}: {title}", partial(run, **options)
    yield "run_study", _study
    yield "RDM.compare", _model_fit
    p = np.linspace(0.001, 0.2, 12)
    yield "correct_p_values", partial(erp.correct_p_values, p, "fdr_bky")


CALLS = dict(_calls())


def _arrays(result):
    """Yield a result's arrays and the columns of its tables, by name."""
    if isinstance(result, pd.DataFrame | pd.Series):
        table = pd.DataFrame(result).drop(
            columns=["file", "recording"], errors="ignore"
        )
        for name, column in table.items():
            if column.dtype.kind in "biuf":
                yield f"column {name}", column.to_numpy(float, na_value=np.nan)
    elif hasattr(result, "to_xarray"):
        for name, values in result.to_xarray().variables.items():
            if values.dtype.kind in "biuf":
                yield name, values.values
        for table in "to_data_frame", "clusters":
            found = getattr(result, table, None)
            if (found := found() if callable(found) else found) is not None:
                yield from ((f"{table} {k}", v) for k, v in _arrays(found))
        for name in "chance", "confound_score":
            if isinstance(value := getattr(result, name, None), float):
                yield name, value
        inner = result if isinstance(result, Mapping) else {}
        for key, part in getattr(result, "results", inner).items():
            yield from ((f"{key} {k}", v) for k, v in _arrays(part))
    else:
        yield "data", result if isinstance(result, np.ndarray) else result.data


def numbers(title):
    with warnings.catch_warnings(action="ignore"):
        arrays = dict(_arrays(CALLS[title]()))
    for name, values in arrays.items():
        flat = np.ravel(values).astype(float)
        if len(flat) > MOST_VALUES:
            kept = np.linspace(0, len(flat) - 1, MOST_VALUES).astype(int)
            flat = np.r_[flat[kept], np.nan_to_num(flat).mean()]
        yield name, flat


@cache
def recorded():
    """Give each call's arrays by name. The file holds them end to end."""
    found = {}
    if FILE.exists():
        with np.load(FILE) as file:
            parts = np.split(file["values"].astype(float), file["ends"][:-1])
            for (title, name), values in zip(file["names"].tolist(), parts):
                found.setdefault(title, {})[name] = values
    return found


@pytest.mark.parametrize("title", CALLS)
def test_the_numbers_are_the_recorded_ones(title):
    now = dict(numbers(title))
    assert recorded()[title]
    # Mixtures are fitted in single precision, which processors round differently.
    share = 1e-4 if title.startswith("decode_microstates") else 1e-6
    for name, then in recorded()[title].items():
        if "clusters column" in name:  # rounding decides the order of equal clusters
            now[name], then = np.sort(now[name]), np.sort(then)
        assert_array_equal(np.isnan(now[name]), np.isnan(then), name)
        size = np.abs(then[np.isfinite(then)]).max(initial=0)
        assert_allclose(now[name], then, rtol=0, atol=share * size, err_msg=name)


if __name__ == "__main__":
    mne.set_log_level("error")
    found = recorded()
    for title in CALLS:
        if title not in found or title in sys.argv[1:]:
            found[title] = dict(numbers(title))
    parts = [values for arrays in found.values() for values in arrays.values()]
    np.savez_compressed(
        FILE,
        names=[(title, name) for title, arrays in found.items() for name in arrays],
        ends=np.cumsum([len(part) for part in parts]),
        values=np.concatenate(parts).astype(np.float32),
    )
