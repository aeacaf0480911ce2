"""Following the advice on time-frequency maps whose baseline or bias is in doubt."""

from functools import cache

import mne
import numpy as np
import pytest
from advised import advised
from numpy.testing import assert_allclose

import mne_erpdecode as erp
from mne_erpdecode.core import fingerprint

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:These values are skewed"),
]
TIMES = np.arange(192) / 64 - 1
LATE = {"tmin": 0.5, "tmax": 1.0}
BASELINE = (-0.7, -0.2)


@cache
def trials(seed, n=40, gain=2.0):
    """Give noise, which grows by ``gain`` after 0.1 s in the first channel."""
    data = 1e-6 * np.random.default_rng(seed).normal(size=(n, 4, len(TIMES)))
    data[:, 0, TIMES > 0.1] *= gain
    return mne.EpochsArray(data, mne.create_info(4, 64.0, "eeg"), tmin=-1)


def ersps(seeds=range(6), mode="db", gain=2.0, **options):
    options |= {"mode": mode, "decim": 8}
    return [erp.compute_ersp(trials(s, gain=gain), [10, 20], **options) for s in seeds]


def power(epochs, **options):
    options |= {"n_cycles": 3, "decim": 8, "average": True}
    return epochs.compute_tfr("morlet", [10, 20], **options)


def group_of(maps, **options):
    return erp.group_statistics(maps, correction=None, **options)


def assert_decibels(group, factor=1):
    """Check that the first channel's power rose fourfold, and the others' did not."""
    assert_allclose(factor * group.mean.mean(axis=(1, 2)), [6, 0, 0, 0], atol=0.8)


def test_complex_values_and_phases():
    epochs = [trials(seed) for seed in range(6)]
    options = {"method": "morlet", "freqs": [10, 20], "n_cycles": 3, "decim": 8}

    def of_average(output):
        tfrs = [one.compute_tfr(output=output, **options) for one in epochs]
        return [
            mne.time_frequency.AverageTFRArray(t.info, t.data[0], t.times, t.freqs)
            for t in tfrs
        ]

    with advised("Compute it with output='power', or for apply_hilbert"):
        group_of(of_average("complex"))
    with advised("or test the phases with itc_significance"):
        group_of(
            [one.average().compute_tfr(output="phase", **options) for one in epochs]
        )
    maps = [power(one, output="power") for one in epochs]
    maps = [tfr.apply_baseline(BASELINE, "logratio") for tfr in maps]
    assert_decibels(group_of(maps, **LATE), 10)

    rhythm = 3e-6 * np.sin(2 * np.pi * 10 * TIMES)
    locked = [one.copy().apply_function(lambda x: x + rhythm) for one in epochs]
    consistency = group_of([erp.itc_significance(e, **options) for e in locked], **LATE)
    assert consistency.mean[:, 0].min() > 0.85

    with advised("for apply_hilbert with envelope=True"):
        group_of([one.average().apply_hilbert() for one in locked])
    envelopes = [one.average().apply_hilbert(envelope=True) for one in locked]
    assert_allclose(group_of(envelopes, **LATE).mean.mean(), 3e-6, rtol=0.05)


def test_plain_power_is_compared_between_conditions():
    before = [power(trials(seed, gain=1)) for seed in range(6)]
    after = [power(trials(seed)) for seed in range(6)]
    with advised("Compare two conditions or groups with compare_groups"):
        group_of(after)
    found = erp.compare_groups(before, after, paired=True, correction=None, **LATE).mean
    level = np.mean([tfr.data for tfr in before])
    assert_allclose(found.mean(axis=(1, 2)) / level, [3, 0, 0, 0], atol=0.4)


def test_trials_are_normalised_over_the_whole_epoch():
    with advised("Use single_trial='full'"):
        group_of(ersps(single_trial="baseline"))
    found = group_of(ersps(single_trial="full"), **LATE)
    assert_decibels(found)


def test_maps_as_they_were_made():
    with advised("Pass the maps as they were made"):
        group_of([tfr * 100 for tfr in ersps(mode="ratio")])
    found = group_of(ersps(mode="ratio"), **LATE).mean.mean(axis=(1, 2))
    assert_allclose(found, [4, 1, 1, 1], rtol=0.15)


@pytest.mark.parametrize("mode", ["db", "zscore"])
def test_averaged_maps_keep_their_baseline_or_stay_apart(mode):
    pairs = list(zip(ersps(mode=mode), ersps(range(6, 12), mode)))
    means = [mne.grand_average(list(pair)) for pair in pairs]
    with advised("Pass maps that still hold their baseline, and choose times"):
        group_of([tfr.copy().crop(**LATE) for tfr in means])
    with advised("pass the maps unchanged, as a list per subject to average them"):
        group_of([tfr.copy().crop(**LATE) for tfr in means])
    for maps in means, pairs:
        found = group_of(maps, **LATE)
        assert abs(found.mean[1:].mean()) < 0.2 and found.mask[0].all()
        if mode == "db":
            assert_decibels(found)


def test_subtracted_maps_go_to_compare_groups():
    a, b = ersps(range(6, 12), gain=1), ersps()
    with advised("or to compare_groups to subtract them"):
        group_of([(y - x).crop(**LATE) for x, y in zip(a, b)])
    assert_decibels(erp.compare_groups(a, b, paired=True, correction=None, **LATE))


def test_maps_of_mne_keep_their_baseline():
    maps = [
        power(trials(s, gain=1)).apply_baseline(BASELINE, "logratio") for s in range(6)
    ]
    with advised("Pass maps that still hold their baseline, and choose times"):
        group_of([tfr.copy().crop(**LATE) for tfr in maps])
    assert abs(group_of(maps, **LATE).mean.mean()) < 0.03


def test_shifted_maps_stay_uncropped():
    differences = [b - a for a, b in zip(ersps(range(6, 12), gain=1), ersps())]
    parts = [tfr.copy().crop(-0.75, 1).shift_time(0.5) for tfr in differences]
    with advised("their baseline and the epoch's edges are misplaced"):
        group_of(parts)
    shifted = [tfr.shift_time(0.5) for tfr in differences]
    assert_decibels(group_of(shifted, tmin=1.0, tmax=1.5))


def test_older_maps_are_computed_again():
    maps = ersps()
    for tfr in maps:
        tfr.info["description"], tfr.comment = None, "ERSP (dB)"  # as in release 0.1
    with advised("; compute older maps again"):
        group_of(maps, **LATE)
    assert_decibels(group_of(ersps(), **LATE))


def test_a_few_values_are_selected_in_the_test(monkeypatch):
    monkeypatch.setattr(fingerprint, "_TOTAL_BITS", 1)  # as for a large map
    maps = ersps(range(4))
    points = [tfr.copy().pick([0]).crop(0.5, 0.5, 10, 10) for tfr in maps]
    with advised("Pass uncropped maps, and select with picks, fmin, fmax") as message:
        group_of(points)
    assert "too few values" in message.text
    found = group_of(maps, picks=["0"], fmin=10, fmax=10, tmin=0.5, tmax=0.5)
    assert found.mean.item() == pytest.approx(6, abs=1.2)


def test_maps_of_mne_are_not_shifted():
    maps = [power(trials(s)).apply_baseline(BASELINE, "logratio") for s in range(12)]
    means = [mne.grand_average(maps[i : i + 2]) for i in range(0, 12, 2)]
    with advised("may use the wrong baseline. Test them without shift_time"):
        group_of([tfr.copy().shift_time(-0.25) for tfr in means])
    assert_decibels(group_of(means, **LATE), 10)


def test_ratios_of_unequally_many_trials():
    def compared(make):
        few = [make(trials(seed, 6, 1)) for seed in range(12)]
        many = [make(trials(seed, 24, 1)) for seed in range(12, 24)]
        group = erp.compare_groups(many, few, paired=False, correction=None, **LATE)
        return group.mean.mean()

    with advised("mode='logratio' or compute_ersp"):
        compared(lambda e: power(e).apply_baseline(BASELINE, "ratio"))
    logratio = compared(lambda e: power(e).apply_baseline(BASELINE, "logratio"))
    ours = compared(lambda e: erp.compute_ersp(e, [10, 20], mode="db", decim=8))
    assert_allclose([10 * logratio, ours], 0, atol=0.5)
