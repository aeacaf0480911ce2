"""Every method on a real recording with three types of sensor, and its sources."""

import mne
import numpy as np
import pytest
from helpers import ANALYSES, DECODERS, best, labels, numbers
from mne.minimum_norm import apply_inverse, apply_inverse_epochs, make_inverse_operator
from numpy.testing import assert_allclose
from recordings import audvis

import mne_erpdecode as erp

OPTIONS = {
    "estimator": "lda",
    "cv": 3,
    "n_repeats": 1,
    "scoring": "roc_auc",
    "random_state": 0,
}


@pytest.fixture(scope="module")
def epochs(recordings):
    return audvis(recordings)


def inverse(recordings, epochs, space):
    folder = recordings / "meg_sample"
    forward = mne.read_forward_solution(folder / f"audvis-{space}-fwd.fif")
    noise = mne.read_cov(folder / "audvis-cov.fif")
    return make_inverse_operator(epochs.info, forward, noise, verbose="error")


@pytest.fixture(scope="module")
def cortex(recordings, epochs):
    pytest.importorskip("nibabel")
    atlas = mne.read_labels_from_annot(
        "fsaverage5", subjects_dir=recordings / "meg_sample" / "subjects"
    )
    return inverse(recordings, epochs, "fsaverage5-ico3"), [
        label for label in atlas if "unknown" not in label.name
    ]


@pytest.mark.filterwarnings("ignore:.*overlap a training epoch")
@pytest.mark.filterwarnings("ignore:Frequencies below", "ignore:These epochs leave")
@pytest.mark.parametrize("name", ANALYSES)
def test_every_analysis_runs(epochs, name):
    options = {"sizes": [(8, 8)]} if name == "learning_curve" else {}
    result = ANALYSES[name](epochs, **options)
    assert set(result.info.get_channel_types()) == {"mag", "grad", "eeg"}
    assert np.isfinite(numbers(result)).all()
    if name in DECODERS:
        assert best(result) > 0.75


def test_so_do_the_newer_ones(epochs):
    term = erp.regress(epochs, "condition", tmin=0, n_permutations=99, random_state=0)[
        "condition"
    ]
    assert term.clusters["tmin"][0] < 0.1 < term.clusters["tmax"][0]
    assert erp.itc_significance(epochs, [10, 14], n_cycles=2).mask.any()
    power = erp.decode_power(
        epochs, bands=[(5, 15)], window=0.2, step=0.2, tmin=0, cv=3
    )
    assert power.plot_topomap(show=False)


@pytest.mark.filterwarnings("ignore:The subjects .* have the same values")
def test_sensory_cortex_tells_sounds_from_sights_at_100_ms(epochs, cortex):
    result = erp.decode_sliding(
        epochs,
        inverse=cortex[0],
        labels=cortex[1],
        window=0.02,
        step=0.02,
        tmax=0.3,
        **OPTIONS,
    )
    top = result.to_data_frame().query("0 < time < 0.13").nlargest(2, "score")
    # The insula lies against Heschl's gyrus, which leaks into it.
    assert set(top["label"]) == {"transversetemporal-rh", "insula-rh"}
    assert top["time"].between(0.07, 0.12).all()
    assert (top["score"] > 0.9).all()
    stc = result.to_stc()
    assert_allclose(stc.in_label(cortex[1][5]).data[0], result.scores[5])
    assert_allclose(stc.times, result.times)
    assert result.plot_topomap(show=False)
    backward = erp.decode_sliding(
        epochs,
        inverse=cortex[0],
        labels=cortex[1][::-1],
        window=0.02,
        step=0.02,
        tmax=0.3,
        **OPTIONS,
    )
    picks = result.labels[3:5]
    assert not (backward - result).values.any()
    group = erp.group_statistics(
        [result, backward] * 3, against="chance", picks=picks, average=True
    )
    assert group.mean.item() == pytest.approx(result.scores[3:5].mean())


def test_regions_equal_the_route_through_source_estimates(recordings, epochs, cortex):
    operator, label = cortex[0], cortex[1][20]
    options = {"lambda2": 1 / 9, "method": "MNE", "label": label, "pick_ori": "vector"}
    sources = np.array(
        [
            s.data.reshape(-1, len(epochs.times))
            for s in apply_inverse_epochs(epochs, operator, **options)
        ]
    )
    noise = operator["noise_cov"]
    scales = np.sqrt(noise.data.diagonal())
    values, vectors = np.linalg.eigh(noise.data / np.outer(scales, scales))
    root = mne.EvokedArray(
        scales[:, None] * vectors * np.sqrt(values.clip(0)),
        epochs.copy().pick(noise.ch_names).info,
    )
    axes = np.linalg.svd(
        apply_inverse(root, operator, **options).data.reshape(sources.shape[1], -1)
    )[0]
    plain = mne.EpochsArray(
        axes[:, :8].T @ sources,
        mne.create_info(8, epochs.info["sfreq"], "eeg"),
        tmin=epochs.tmin,
    )
    ours = erp.decode_sliding(epochs, inverse=operator, labels=[label], **OPTIONS)
    assert_allclose(
        ours.scores[0],
        erp.decode_sliding(plain, labels(epochs), **OPTIONS).scores,
        atol=1e-6,
    )
    rdm = erp.compute_rdm(
        epochs, inverse=operator, labels=cortex[1][19:21], random_state=0
    )
    assert_allclose(
        rdm.at(picks=label.name).data,
        erp.compute_rdm(plain, labels(epochs), random_state=0).data,
        rtol=1e-4,
        atol=1e-6,
    )


def test_a_volume_and_a_pattern_through_the_inverse(recordings, epochs):
    operator = inverse(recordings, epochs, "vol12")
    (space,) = operator["src"]
    back = space["rr"][space["vertno"], 1] < -0.04
    regions = {"back": space["vertno"][back], "rest": space["vertno"][~back]}
    result = erp.decode_sliding(
        epochs, inverse=operator, labels=regions, window=0.05, step=0.05, **OPTIONS
    )
    assert result.scores[0, result.times > 0.05].mean() > 0.6
    assert isinstance(result.to_stc(), mne.VolSourceEstimate)
    for pattern in (
        erp.decode_sliding(epochs, **OPTIONS).patterns,
        DECODERS["kronecker"](epochs).estimator.patterns_,
    ):
        assert len(pattern.info["projs"]) == len(epochs.info["projs"]) > 0
        assert np.isfinite(apply_inverse(pattern, operator).data).all()
