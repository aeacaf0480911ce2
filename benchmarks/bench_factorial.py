"""ANOVA, regression and confounds, beside MNE and nilearn."""

from functools import partial

import mne
import numpy as np
import pandas as pd
from common import eeg_like, peak_memory, race, ratio, table
from nilearn.mass_univariate import permuted_ols
from scipy.ndimage import gaussian_filter1d

import mne_erpdecode as erp

TERMS = ("A", "B", "A:B")


def anova(n_peer=50):
    info = eeg_like(10, 64, 200, 200.0)[0].info
    noise = np.random.default_rng(0).standard_normal((24, 6, 64, 200))
    data = gaussian_filter1d(noise, 3)
    data[:, :3, :10, 80:120] += 0.1
    cells = pd.DataFrame(
        {"subject": i, "A": j // 3, "B": j % 3, "result": mne.EvokedArray(own, info)}
        for i, subject in enumerate(data)
        for j, own in enumerate(subject)
    )
    links = mne.channels.find_ch_adjacency(info, "eeg")

    def peer():
        for term in TERMS:
            mne.stats.spatio_temporal_cluster_test(
                list(data.transpose(1, 0, 3, 2)),
                mne.stats.f_threshold_mway_rm(24, [2, 3], term),
                n_peer,
                tail=1,
                stat_fun=lambda *x, term=term: mne.stats.f_mway_rm(
                    np.swapaxes(x, 0, 1), [2, 3], term, return_pvals=False
                )[0],
                adjacency=links[0],
                buffer_size=None,
            )

    ours = partial(
        erp.anova_group, cells, within=["A", "B"], n_permutations=1000, adjacency=links
    )
    (own, theirs), _ = race(ours, peer, repeats=1)
    name = "anova_group, 24 x 6 x 64 x 200, three terms"
    return (
        name,
        "MNE",
        ratio(own, theirs * 1000 / n_peer),
        f"{peak_memory(ours):.0f} MB",
    )


def regression(epochs, y):
    rt, flat = epochs.metadata[["rt"]].to_numpy(), epochs.get_data().reshape(300, -1)
    ours = partial(
        erp.regress, epochs, "condition + rt", n_permutations=1000, correction="max"
    )
    peer = partial(permuted_ols, 1.0 * y[:, None], flat, rt, n_perm=1000, verbose=0)
    (own, theirs), (terms, _) = race(ours, peer, repeats=1)
    times = ratio(own / len(terms), theirs)
    return (
        "regress, 300 x 64 x 256, per term",
        "nilearn",
        times,
        f"{peak_memory(ours):.0f} MB",
    )


def confounds(epochs):
    options = {"window": 0.04, "step": 0.02, "n_repeats": 1, "n_permutations": 1000}
    plain = partial(erp.decode_sliding, epochs, estimator="lda", **options)
    ours = partial(plain, confounds="rt")
    times, _ = race(ours, plain)
    return (
        "decode_sliding with a confound",
        "Without",
        ratio(*times),
        f"{peak_memory(ours):.0f} MB",
    )


def main():
    epochs, y = eeg_like(300, 64, 256, 256.0)
    rt = y + np.random.default_rng(1).standard_normal(300)
    epochs.metadata = pd.DataFrame({"rt": rt})
    table(
        "1000 permutations, with one job",
        ("Call", "Peer", "Speed-up", "Our peak memory"),
        [anova(), regression(epochs, y), confounds(epochs)],
    )
