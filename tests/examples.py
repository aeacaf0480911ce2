"""One small result of every kind. Run this to write the files of a new format."""

import json
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from helpers import ANALYSES, make_epochs, sphere_inverse, with_data

import mne_erpdecode as erp
from mne_erpdecode.results.codec import Encoder
from mne_erpdecode.results.storage import FORMAT_VERSION


def example_epochs(seed=0):
    epochs = make_epochs(seed=seed, sfreq=64.0, n_times=48, effect=1.0).pick(range(4))
    return epochs.rename_channels({"Fz": "Fz $é$ <b>"})


@cache
def _subjects():
    return [
        ANALYSES["sliding"](example_epochs(i), estimator="lda", n_permutations=3)
        for i in range(6)
    ]


def _group():
    return erp.group_statistics(_subjects()[:5], test="prevalence", random_state=0)


def _sliding(y=None, **options):
    epochs, rng = example_epochs(), np.random.default_rng(0)
    epochs.metadata = pd.DataFrame(
        {
            "angle": rng.uniform(0, 180, 40),
            "hand": pd.Categorical(["left", "right"] * 20),
            "word": ["é", None] * 20,
            "rating": pd.array([1, None] * 20, dtype="Int64"),
        }
    )
    return ANALYSES["sliding"](epochs, y, **{"estimator": "lda"} | options)


def _rdm(seed=0, **options):
    y = np.array(["a", r"$\bad{$", "_<i>", "d", "e"] * 8)
    return erp.compute_rdm(
        example_epochs(seed), y, window=0.1, step=0.1, random_state=0, **options
    )


def _rdm_comparison():
    apart = np.abs(np.arange(5) - np.arange(5)[:, None])
    models = {"line": apart, "parity": apart % 2}
    return _rdm().compare(models, partial=True, n_permutations=9)["line"]


def _measured():
    epochs, rng = example_epochs(), np.random.default_rng(0)
    hands = rng.choice(["left", "right", "both"], 40)
    epochs.metadata = pd.DataFrame({"rt": rng.uniform(0.3, 0.8, 40), "hand": hands})
    return epochs


def _anova():
    cells = [
        {"subject": i, "load": load, "group": "ab"[i % 2]}
        | {"result": example_epochs(3 * i + j).average()}
        for i in range(8)
        for j, load in enumerate(["low", "mid", "high"])
    ]
    return erp.anova_group(
        pd.DataFrame(cells),
        within="load",
        between="group",
        n_permutations=39,
        random_state=0,
    )


def _latencies():
    epochs = example_epochs()
    late = np.random.default_rng(0).normal(0.2, 0.03, (40, 1, 1))
    bump = np.exp(-(((epochs.times - late) / 0.05) ** 2)) * np.c_[[1, 2, -1, -2]]
    data = epochs.get_data() + 5 * epochs.get_data().std() * bump
    return erp.estimate_latencies(
        with_data(epochs, data), tmin=0.1, tmax=0.3, max_shift=0.08, random_state=0
    )


def _source():
    epochs = make_epochs(sfreq=64.0, n_times=48, effect=1.0)
    epochs.set_eeg_reference(projection=True)
    inverse, regions = sphere_inverse(epochs.info)
    return ANALYSES["sliding"](epochs, estimator="lda", inverse=inverse, labels=regions)


def _example(name, **options):
    return lambda: ANALYSES[name](example_epochs(), **options)


EXAMPLES = {
    "peaks": _example("peaks"),
    "kronecker": _example("kronecker", n_permutations=3),
    "wi": _example(
        "wi", spatial_filter="whiten", conditions={r"$\bad{$": "a", "_<i>": "b"}
    ),
    "lmm": _example("lmm", whiten=True, filter_share=0.5),
    "learning_curve": _example("learning_curve"),
    "microstates": _example("microstates", n_maps=range(3, 5)),
    "sliding": _example("sliding", n_permutations=3),
    "ersp": _example("ersp_significance"),
    "group": _group,
    "group_comparison": lambda: erp.compare_groups(
        _subjects()[:3], _subjects()[3:], paired=False, alpha=0.2, random_state=0
    ),
    "group_correlation": lambda: erp.correlate_group(
        _subjects(), [3, 1, 4, 1.5, 9, 2], n_permutations=99, random_state=0
    ),
    "ersp_difference": _example("compare_ersp"),
    "searchlight": lambda: _sliding(mode="searchlight", neighbours=2, n_permutations=3),
    "sliding_trials": lambda: _sliding(keep_trials=True),
    "circular": lambda: _sliding("angle", estimator="ridge", period=180, scoring=None),
    "difference": lambda: _subjects()[1] - _subjects()[0],
    "rdm": _rdm,
    "rdm_comparison": _rdm_comparison,
    "anova": _anova,
    "regression": lambda: erp.regress(
        _measured(), "rt + hand", n_permutations=19, random_state=0
    ),
    "confounds": lambda: erp.decode(
        _measured(),
        estimator=erp.KroneckerLDA(),
        confounds="rt",
        random_state=0,
    ),
    "jitter": lambda: erp.decode(
        example_epochs(), estimator=erp.KroneckerLDA(jitter=0.02), random_state=0
    ),
    "across": lambda: erp.decode_across(
        {f"day {i}": example_epochs(i) for i in range(3)},
        estimator=erp.KroneckerLDA(),
        n_permutations=3,
        random_state=0,
    ),
    "latencies": _latencies,
    "power": lambda: erp.decode_power(
        example_epochs(),
        bands=[(8, 14), (14, 24)],
        window=0.25,
        step=0.125,
        n_permutations=3,
        random_state=0,
    ),
    "itc": lambda: erp.itc_significance(
        example_epochs(), [10, 20], n_cycles=2, random_state=0
    ),
    "source": _source,
    "rdm_searchlight": lambda: _rdm(neighbours=2),
    "noise_ceiling": lambda: erp.noise_ceiling([_rdm(seed) for seed in range(3)]),
}


def predicts(result):
    return hasattr(getattr(result, "estimator", None), "decision_function")


def new_trials(result):
    epochs = example_epochs(1)
    return result.align(epochs) if isinstance(result, erp.AcrossDecoding) else epochs


def content(result):
    """Everything that is saved of a result, in a form that == compares."""
    encoder = Encoder()
    tree = json.dumps(encoder.encode(result))
    return tree, [(a.dtype.str, a.shape, a.tobytes()) for a in encoder.arrays.values()]


if __name__ == "__main__":
    mne.set_log_level("warning")
    folder = Path(__file__).parent / "data" / f"format{FORMAT_VERSION}"
    folder.mkdir()
    for name, make in EXAMPLES.items():
        make().save(folder / f"{name}.h5")
        result = erp.read_result(folder / f"{name}.h5")
        if predicts(result):
            decisions = result.estimator.decision_function(new_trials(result))
            np.savetxt(folder / f"{name}-decisions.txt", decisions, "%.6g")
