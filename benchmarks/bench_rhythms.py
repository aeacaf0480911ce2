"""Band power beside MNE's CSP."""

from functools import partial

import mne
import numpy as np
import recordings
from common import race, table
from mne.decoding import CSP
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline

import mne_erpdecode as erp

CV = StratifiedKFold(5, shuffle=True, random_state=0)


def fists():
    files = mne.datasets.eegbci.load_data(
        1, [3, 4, 7, 8, 11, 12], path=recordings.data_folder(), update_path=False
    )
    raw = mne.concatenate_raws([mne.io.read_raw(file, preload=True) for file in files])
    return mne.Epochs(
        raw, event_id=["T1", "T2"], tmin=-0.5, tmax=3.5, baseline=None, preload=True
    )


def one_rhythm():
    """Mix 32 sources of noise, of which one is 20 % stronger in the second class."""
    rng, y = np.random.default_rng(0), np.arange(160) % 2
    sources = rng.standard_normal((160, 32, 641))
    sources[:, 0] *= 1 + 0.2 * y[:, None]
    data = 1e-6 * rng.standard_normal((32, 32)) @ sources
    events = np.c_[np.arange(160) * 700, 0 * y, y + 1]
    return mne.EpochsArray(data, mne.create_info(32, 160.0, "eeg"), events, -0.5)


def peer(epochs, band):
    data = epochs.copy().filter(*band, method="iir").crop(0.5, 2.5).get_data()
    model = make_pipeline(CSP(4, log=True), LinearDiscriminantAnalysis())
    return cross_val_score(
        model, data, epochs.events[:, 2], cv=CV, scoring="roc_auc"
    ).mean()


def main():
    rows, real = [], fists()
    for name, epochs, band in [
        ("EEGBCI, 8-13 Hz", real, (8, 13)),
        ("EEGBCI, 13-30 Hz", real, (13, 30)),
        ("One simulated rhythm", one_rhythm(), (8, 13)),
    ]:
        options = {"window": 2.0, "step": 2.0, "tmin": 0.5, "tmax": 2.5, "cv": CV}
        ours = partial(
            erp.decode_power, epochs, bands=[band], n_permutations=1000, **options
        )
        times, (result, auc) = race(ours, partial(peer, epochs, band), repeats=2)
        cost = f"{times[0] / times[1]:.1f} ({times[0]:.1f} s against {times[1]:.2f} s)"
        rows.append((name, result.scores.item(), auc, cost))
    header = ("Data", "Our AUC", "CSP's AUC", "1000 permutations, in runs of CSP")
    table("One band and window, five folds", header, rows)
