import mne
import numpy as np
import pytest
from helpers import assert_holds_level, labels, make_epochs, with_data
from hypothesis import given
from hypothesis import strategies as st
from mne.decoding import CSP
from numpy.testing import assert_allclose
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline

import mne_erpdecode as erp

MIXING = np.array([0.2, 1, 0.8, 0, -0.5, 0.1, 0, 0.3])
BANDS = {"alpha": (8, 13), "beta": (20, 30)}


def rhythm(seed=0, gain=2.0, counts=(40, 40), strengths=None):
    """A 10 Hz source of random phase, stronger in later classes after 0.5 s."""
    epochs = make_epochs(counts, 0, seed, n_times=256, tmin=-0.5)
    rng = np.random.default_rng([seed, 1])
    strengths = gain ** labels(epochs) if strengths is None else strengths
    sizes = np.where(epochs.times > 0.5, strengths[:, None], 1) * rng.lognormal(
        0, 0.2, (len(epochs), 1)
    )
    waves = sizes * np.sin(
        20 * np.pi * epochs.times + rng.uniform(0, 7, sizes[:, :1].shape)
    )
    return with_data(
        epochs, epochs.get_data() + 5e-7 * MIXING[:, None] * waves[:, None]
    )


def decode(epochs, y=None, **options):
    defaults = {"bands": BANDS, "window": 0.5, "step": 0.5, "random_state": 0}
    return erp.decode_power(epochs, y, **defaults | options)


def test_the_band_time_and_topography_are_found_and_the_score_is_csps():
    epochs = rhythm()
    folds = list(StratifiedKFold(5).split(labels(epochs), labels(epochs)))
    result = decode(epochs, cv=folds, n_permutations=99)
    assert result.mask.tolist() == [[False, False, True, True], [False] * 4]
    assert np.corrcoef(result.patterns.data[:, 0, 2], np.abs(MIXING))[0, 1] > 0.9
    X = epochs.copy().filter(8, 13, method="iir").get_data(tmin=0.5, tmax=1.0)
    peer = make_pipeline(CSP(4), LinearDiscriminantAnalysis())
    theirs = cross_val_score(
        peer, X, labels(epochs), cv=folds, scoring="roc_auc"
    ).mean()
    assert result.scores[0, 2] > theirs - 0.04
    across = decode(epochs, cv=folds, bands=[(8, 13)], generalize=True)
    assert_allclose(across.scores[0].diagonal(), result.scores[0], atol=1e-3)
    assert across.scores[0, 2, 3] > 0.75
    assert across.plot(show=False)


def test_a_shared_permutation_equals_a_run_on_those_labels():
    from mne_erpdecode.core.labels import read_labels
    from mne_erpdecode.resampling.design import Design
    from mne_erpdecode.resampling.permutations import Permutations

    epochs = rhythm()
    design = Design(read_labels(epochs), cv=5, seed=0, scoring="roc_auc")
    ((repeat,),) = Permutations.of(design, 3).repeats(np.arange(3))
    alone = decode(epochs, repeat.y[2], cv=list(design.folds))
    assert_allclose(
        decode(epochs, n_permutations=3).null_scores[2], alone.scores, atol=2e-3
    )


@pytest.mark.filterwarnings("ignore:The labels change slowly")
@pytest.mark.slow
def test_the_level_holds():
    options = {"n_permutations": 19, "tmin": 0, "tmax": 0.5, "cv": 3}
    p = [
        decode(rhythm(s, 1, (9, 15)), random_state=s, **options).p_corrected.min()
        for s in range(100)
    ]
    assert_holds_level(p, 0.2)


def test_a_measurement_three_classes_and_a_confound():
    strengths = np.random.default_rng(0).uniform(1, 3, 80)
    epochs = rhythm(strengths=strengths)
    assert decode(epochs, strengths, regression=True).scores[0, 2] > 0.7
    y = strengths + np.random.default_rng(1).normal(0, 0.4, 80) > 2
    assert decode(epochs, y).scores[0, 2] > 0.75
    assert decode(epochs, y, confounds=strengths).scores[0, 2] < 0.65
    assert decode(rhythm(counts=(30, 30, 30))).scores[0, 2] > 0.75


def test_a_response_that_all_trials_share_can_be_subtracted():
    epochs = rhythm()
    loud = with_data(
        epochs, epochs.get_data() + 2e-5 * MIXING[:, None] * np.sin(63 * epochs.times)
    )
    quiet, same = (decode(data, subtract_evoked=True).scores for data in (epochs, loud))
    assert_allclose(same, quiet, atol=2e-3)
    assert decode(loud).scores[0, 2] < quiet[0, 2] - 0.1


@given(st.sampled_from(["morlet", "multitaper"]), st.integers(1, 4), st.integers(0, 9))
def test_coherence_equals_mne_and_ppc_its_definition(method, decim, seed):
    epochs = (
        make_epochs((9,), seed=seed).pick([0]).apply_function(lambda x: x - x.mean())
    )
    options = {"n_cycles": 3, "decim": decim}
    ours = erp.itc_significance(epochs, [12, 20], method=method, **options)
    if method == "morlet":
        itc = epochs.compute_tfr(
            method, [12, 20], average=True, return_itc=True, **options
        )[1]
        assert_allclose(ours.itc.data, itc.data, atol=1e-9)
    angles = np.angle(
        epochs.compute_tfr(method, [12, 20], output="complex", **options).data
    )
    pairs = np.cos(angles[:, None] - angles)[np.triu_indices(9, 1)].mean(axis=0)
    assert_allclose(
        ours.ppc.data, pairs if pairs.ndim == 3 else pairs.mean(axis=1), atol=1e-9
    )


@pytest.mark.parametrize("correction", ["fdr", "max", "cluster", "tfce"])
def test_the_phase_test_holds_its_level_and_finds_a_response(correction):
    data = np.random.default_rng(0).standard_normal((12, 101, 96))
    data[:, 0] += 3 * np.sin(np.arange(96) * 2 * np.pi * 15 / 128)
    epochs = mne.EpochsArray(data, mne.create_info(101, 128, "eeg"))
    options = {} if correction == "fdr" else {"n_permutations": 99}
    result = erp.itc_significance(
        epochs,
        [15, 20, 30],
        n_cycles=4,
        correction=correction,
        per_channel=True,
        random_state=0,
        **options,
    )
    assert_holds_level(result.p_corrected[1:].min(axis=(1, 2)), 0.2)
    assert result.mask[0, 0, result.tested[0]].all()
    assert abs(result.ppc.data[1:].mean()) < 0.005
