"""Time of a fit, of a permutation test, and of long epochs."""

from functools import partial

import mne
import numpy as np
import recordings
from common import eeg_like, peak_memory, race, table
from rivals import NO_TOEPLITZ, TOEPLITZ, has_toeplitz, models, riemannian, toeplitz
from sklearn.model_selection import cross_val_score

import mne_erpdecode as erp

_KRONECKER = partial(erp.decode, estimator=erp.KroneckerLDA())
CALLS = {
    "decode with KroneckerLDA": _KRONECKER,
    "The same, scoring='peirce'": partial(_KRONECKER, scoring="peirce"),
    "decode_lmm": erp.decode_lmm,
}


def one_fit():
    epochs, y = recordings.load("p300_bci2003")
    data, every = epochs.get_data(units="uV"), models(epochs.info)
    known, new = data[:864], data[864:]
    names = ["xDAWN + tangent space", "KroneckerLDA", "LMM", "WI"]
    times, _ = race(
        *(lambda m=every[n]: m.fit(known, y[:864]).predict(new) for n in names),
        repeats=5,
    )
    single, _ = race(
        *(lambda m=every[n]: m.predict(new[:1]) for n in names), repeats=200
    )
    measured = list(zip(names, times, single))
    if has_toeplitz():
        fold = np.arange(864), np.arange(864, len(y))
        own = toeplitz(data, y, [fold], epochs.info["sfreq"], repeats=5)[1]
        measured.insert(1, (TOEPLITZ, *own))
    else:
        print(NO_TOEPLITZ, end="\n\n")
    table(
        "p300_bci2003: fit 864 trials and predict 216",
        ("Classifier", "Time", "Speed-up over xDAWN", "One trial"),
        [
            (n, f"{t:.2f} s", f"{times[0] / t:.1f}x", f"{1000 * s:.2f} ms")
            for n, t, s in measured
        ],
    )


def permutations(n_permutations=1000):
    epochs, y = eeg_like(300, 64, 256, 256.0)
    data, rows = epochs.get_data(units="uV"), []
    for name, call in CALLS.items():
        (peer, ours), _ = race(
            lambda: cross_val_score(
                riemannian(epochs.info), data, y, scoring="roc_auc"
            ),
            partial(call, epochs, n_permutations=n_permutations, random_state=0),
            repeats=2,
        )
        rows.append((name, f"{ours:.1f} s", f"{peer:.2f} s", f"{ours / peer:.1f}"))
    table(
        f"{n_permutations} permutations of 300 trials x 64 channels x 256 samples",
        ("Call", "Time", "Peer's one run", "Cost in peer runs"),
        rows,
    )


def long_epochs(lengths=(1, 6, 60)):
    rng, y, rows = np.random.default_rng(0), np.arange(60) % 2, []
    model = erp.KroneckerLDA(info=mne.create_info(32, 256.0, "eeg"))
    for seconds in lengths:
        data = rng.standard_normal((60, 32, 256 * seconds))
        (time,), _ = race(lambda data=data: model.fit(data, y))
        memory = peak_memory(lambda data=data: model.fit(data, y))
        sizes = (f"{size:.0f} MB" for size in (memory, data.nbytes / 1e6))
        rows.append((f"{seconds} s", f"{time:.2f} s", *sizes))
    table(
        "KroneckerLDA: fit 60 trials x 32 channels at 256 Hz",
        ("Epoch", "Time", "Extra memory", "Size of the data"),
        rows,
    )


def main():
    one_fit()
    permutations()
    long_epochs()
