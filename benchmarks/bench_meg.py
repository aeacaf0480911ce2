"""Every method at the size of MEG, and brain regions."""

from functools import partial

import mne
import numpy as np
import pandas as pd
import recordings
from bench_sliding import LDA, ours, peer, row
from common import peak_memory, race, ratio, table
from mne.minimum_norm import apply_inverse_epochs, make_inverse_operator
from sklearn.model_selection import StratifiedKFold
from sklearn.svm import SVC

import mne_erpdecode as erp


def trials(n_times, sfreq):
    """Give 600 trials of noise with the covariance of a recording's 306 sensors."""
    path = recordings.data_folder() / "meg_sample" / "audvis_raw.fif"
    raw = mne.io.read_raw(path, preload=True).pick("meg").filter(1, 40).resample(sfreq)
    raw.info["bads"], rng, y = [], np.random.default_rng(0), np.arange(600) % 2
    values, vectors = np.linalg.eigh(np.corrcoef(raw.get_data()))
    mixing = raw.get_data().std(axis=1)[:, None] * vectors * np.sqrt(values.clip(0.01))
    sources = rng.standard_normal((600, 306, n_times))
    sources[y == 1, -10:, n_times // 2 :] += 0.3
    events = np.c_[np.arange(600) * 2 * n_times, 0 * y, y + 1]
    metadata = pd.DataFrame({"rt": rng.uniform(size=600)})
    epochs = mne.EpochsArray(
        mixing @ sources,
        raw.info,
        events,
        -0.4 * n_times / sfreq,
        metadata=metadata,
        proj=False,
    )
    return epochs, y


def sliding():
    rows, cv = [], StratifiedKFold(10, shuffle=True, random_state=0)
    for name, model, n_times in ("lda", LDA, 60), ("svm", SVC(kernel="linear"), 20):
        epochs, y = trials(n_times, 100.0)
        slow = partial(peer, epochs.get_data(), y, cv, model)
        title = f"{name.upper()}, {n_times} samples"
        rows.append(row(title, partial(ours, epochs, y, cv, name), slow))
    header = ("Analysis", "Speed-up", "First call", "Mean score difference")
    table("600 trials x 306 sensors, 10 folds, both with 2 jobs", header, rows)


def regions():
    folder = recordings.data_folder() / "meg_sample"
    epochs = trials(100, 100.0)[0]
    inverse = make_inverse_operator(
        epochs.info,
        mne.read_forward_solution(folder / "audvis-fsaverage5-ico3-fwd.fif"),
        mne.read_cov(folder / "audvis-cov.fif"),
    )
    labels = mne.read_labels_from_annot("fsaverage5", subjects_dir=folder / "subjects")
    labels = [own for own in labels if "unknown" not in own.name]
    options = {
        "estimator": "lda",
        "cv": 5,
        "n_repeats": 1,
        "window": 0.05,
        "step": 0.05,
    }
    fast = partial(
        erp.decode_sliding, epochs, inverse=inverse, labels=labels, **options
    )

    def plain(some=labels[::17]):
        for label in some:
            stcs = apply_inverse_epochs(
                epochs, inverse, 1 / 9, "MNE", label, pick_ori="vector"
            )
            data = np.array([own.data.reshape(-1, 100) for own in stcs])
            axes = np.linalg.eigh(np.tensordot(data, data, ([0, 2], [0, 2])))[1][:, -8:]
            windows = (axes.T @ data).reshape(600, 8, -1, 5).mean(axis=3)
            peer(windows, epochs.events[:, 2], 5, LDA)

    (own, theirs), _ = race(fast, plain, repeats=2)
    memory = peak_memory(fast) * 1e6 / epochs.get_data(copy=False).nbytes
    table(
        f"{len(labels)} regions of 600 trials x 306 sensors x 100 samples",
        ("Speed-up over apply_inverse_epochs and mne.decoding", "Extra memory"),
        [(ratio(own, theirs * len(labels) / 4), f"{memory:.2f} of the epochs")],
    )


def every_method():
    epochs, rows = trials(100, 100.0)[0], []
    windows, tf = (
        {"window": 0.04, "step": 0.02},
        {"freqs": [10, 15, 20, 25], "n_cycles": 2},
    )
    lda = windows | {"estimator": "lda", "n_repeats": 1}
    for name, options in {
        "decode, KroneckerLDA": {"estimator": erp.KroneckerLDA()},
        "decode_sliding, LDA": lda,
        "decode_sliding, searchlight": lda | {"mode": "searchlight"},
        "decode_wi": {},
        "decode_lmm": {},
        "decode_microstates, 5 maps": {
            "n_maps": 5,
            "latencies": "top",
            "tmin": 0.1,
            "tmax": 0.3,
        },
        "decode_power, one band": {"bands": [(13, 30)], "window": 0.25, "step": 0.25},
        "compute_rdm": windows,
        "regress, 1000 permutations": {
            "formula": "condition",
            "n_permutations": 1000,
            "correction": "max",
        },
        "estimate_latencies": {"tmin": 0.1, "tmax": 0.3},
        "ersp_significance": tf | {"method": "morlet"},
        "itc_significance": tf,
    }.items():
        call = partial(getattr(erp, name.split(",")[0]), epochs, **options)
        (seconds,), _ = race(call, repeats=1)
        rows.append((name, f"{seconds:.1f} s", f"{peak_memory(call):.0f} MB"))
    title = "600 trials x 306 sensors x 100 samples (147 MB), with one job"
    table(title, ("Call", "Time", "Extra memory"), rows)


def main():
    sliding()
    regions()
    every_method()
