"""Single-trial latencies, a classifier that allows for them, and transfer."""

from functools import partial

import mne
import numpy as np
import recordings
from common import race, table
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from pyriemann.transfer import TLCenter, encode_domains
from scipy.stats import spearmanr
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

import mne_erpdecode as erp

WINDOW = {"tmin": 0.25, "tmax": 0.65}


def woody(epochs, reach=0.15):
    """Give the shifts at which each trial best matches the aligned mean at Pz."""
    data = epochs.get_data("Pz")[:, 0]
    start, stop = epochs.time_as_index(list(WINDOW.values()))
    reach = round(reach * epochs.info["sfreq"])
    views = np.lib.stride_tricks.sliding_window_view(
        data[:, start - reach : stop + reach], stop - start, axis=1
    )
    best = np.full(len(data), reach)
    for _ in range(10):
        mean = views[np.arange(len(data)), best].mean(axis=0)
        best = (views @ (mean - mean.mean())).argmax(axis=1)
    return best


def without_press(epochs):
    """Subtract what is locked to the press, by least squares on both kinds of event."""
    raw, events, codes = recordings.targets_and_presses()
    events[:, 2] = 1 + (events[:, 2] == codes["press"])
    waves = mne.stats.linear_regression_raw(
        raw,
        events,
        {"target": 1, "press": 2},
        tmin={"target": -0.2, "press": -0.3},
        tmax={"target": 0.9, "press": 0.5},
    )
    press, data = waves["press"], epochs.get_data()
    for trial, rt in zip(data, epochs.metadata["rt"]):
        trial -= [
            np.interp(epochs.times - rt, press.times, c, 0, 0) for c in press.data
        ]
    return mne.EpochsArray(data, epochs.info, tmin=epochs.tmin)


def planted(epochs, rng):
    """Put the average, delayed by 50 ms SD, on the residuals with random signs."""
    data, times = epochs.get_data(), epochs.times
    mean, delays = data.mean(axis=0), rng.normal(0, 0.05, len(data))
    data = (data - mean) * rng.choice([-1, 1], (len(data), 1, 1))
    data += [[np.interp(times - d, times, c) for c in mean] for d in delays]
    return mne.EpochsArray(data, epochs.info, tmin=epochs.tmin), delays


def latencies():
    epochs, rows = recordings.targets_with_rt(), []
    rt = epochs.metadata["rt"]
    for name, (own, truth) in {
        "Reaction time": (epochs, rt),
        "Reaction time, the press's potentials removed": (without_press(epochs), rt),
        "Planted delays": planted(epochs, np.random.default_rng(0)),
    }.items():
        ours = erp.estimate_latencies(own, **WINDOW, random_state=0)
        fits = (spearmanr(found, truth)[0] for found in (ours.latencies, woody(own)))
        rows.append((name, *(f"{r:.2f}" for r in (*fits, ours.reliability))))
    header = ("With", "estimate_latencies", "Woody's filter at Pz", "Our reliability")
    table("Rank correlation of the P3's latency", header, rows)


def jitter():
    rows = []
    for name in recordings.ERP_RECORDINGS:
        epochs, y = recordings.load(name)
        models = [erp.KroneckerLDA(jitter=own) for own in (0, "auto")]
        scores = [
            np.mean(
                [
                    erp.decode(epochs, y, estimator=m, random_state=s).score
                    for s in (0, 1)
                ]
            )
            for m in models
        ]
        times, _ = race(*(partial(m.fit, epochs, y) for m in models))
        rows.append((name, *scores, times[1] / times[0]))
    rows.append(("Mean", *np.mean([row[1:] for row in rows], axis=0)))
    table(
        "KroneckerLDA's AUC, in two repeats of five folds",
        ("Recording", "jitter=0", "jitter='auto'", "Time of a fit"),
        [(*row[:3], f"{row[3]:.1f}x") for row in rows],
    )


def riemannian_transfer(people, positive):
    """Give the mean held-out AUC of xDAWN + tangent space, each person recentred."""
    data = np.concatenate([own.get_data(units="uV") for own in people])
    y = np.concatenate([own.events[:, 2] == own.event_id[positive] for own in people])
    person = np.repeat(np.arange(len(people)), list(map(len, people)))
    scores = []
    for out in range(len(people)):
        train = person != out
        xdawn = XdawnCovariances(4, estimator="oas", xdawn_estimator="oas")
        matrices = xdawn.fit(data[train], y[train]).transform(data)
        # Recentring uses each matrix's domain, and none of the labels.
        coded = encode_domains(matrices, 0 * person, person.astype(str))
        features = TangentSpace().fit_transform(
            TLCenter(str(out)).fit_transform(*coded)
        )
        model = LogisticRegression(max_iter=1000).fit(features[train], y[train])
        scores.append(
            roc_auc_score(y[~train], model.decision_function(features[~train]))
        )
    return np.mean(scores)


def transfer():
    files = sorted((recordings.data_folder() / "uci_objects_60").glob("*.fif"))
    studies = {
        "uci_objects_60": (
            [mne.read_epochs(f)["S2"].pick("eeg") for f in files],
            ["S2/match", "S2/nomatch"],
        ),
        **{
            name: (
                [recordings.load(f"{name}_s{i + 1}")[0] for i in range(n)],
                recordings.ERP_RECORDINGS[f"{name}_s1"],
            )
            for name, n in [("errp", 3), ("p300_gtec", 2)]
        },
    }
    rows = []
    for name, (people, classes) in studies.items():
        options = {"estimator": erp.KroneckerLDA(), "conditions": classes}
        named = {f"s{i}": own for i, own in enumerate(people)}
        ours = [
            erp.decode_across(named, align=a, **options).score for a in (False, True)
        ]
        rows.append((name, len(people), *ours, riemannian_transfer(people, classes[1])))
    header = ("Recordings", "People", "align=False", "align=True", "pyRiemann")
    table("AUC on a person who was left out", header, rows)


def main():
    latencies()
    jitter()
    transfer()
