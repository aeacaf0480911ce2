import numpy as np
import pytest
from helpers import labels, make_epochs, with_data
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import log_softmax, logsumexp
from scipy.stats import norm
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import StratifiedShuffleSplit

import mne_erpdecode as erp
from mne_erpdecode.microstates import evidence, mixture
from mne_erpdecode.simulation import parts, simulate_microstates


def densities(maps, fitted):
    return norm.logpdf(maps[..., None, :], fitted.means, np.sqrt(fitted.variances)).sum(
        -1
    )


def test_mixtures_match_scikit_learn_and_do_not_depend_on_each_other():
    data = simulate_microstates(120, random_state=0).get_data()
    maps = evidence.topographies(data, np.full(32, "eeg")).reshape(-1, 32).astype(float)
    train, test = maps[:13000], maps[13000:]
    together = mixture.fit_mixtures(mixture.design(train), [3, 6], 0)
    assert_allclose(
        mixture.fit_mixtures(mixture.design(train), [6], 0)[0].means,
        together[1].means,
        atol=1e-3,
    )
    reference = (
        GaussianMixture(6, covariance_type="diag", random_state=0)
        .fit(train)
        .score(test)
    )
    ours = logsumexp(
        densities(test, together[1]) + np.log(together[1].weights), axis=1
    ).mean()
    assert ours > reference - 0.1


@pytest.mark.parametrize(("jitter", "half"), [(0.007, 0), (0.024, 1)])
def test_decisions_equal_equations_5_to_9(jitter, half):
    epochs = simulate_microstates(20, random_state=0)
    model, y = (
        erp.MicrostateClassifier(n_maps=(4, 5), jitter=jitter, random_state=0).fit(
            epochs
        ),
        labels(epochs),
    )
    data = epochs.get_data().transpose(0, 2, 1)
    maps = (data - data.mean(2, keepdims=True)) / data.std(2, keepdims=True)
    logs = [densities(maps, fitted) for fitted in model._whole.mixtures]
    best = [
        log_softmax(own[y == k], axis=2).mean(0).argmax(1) for k, own in enumerate(logs)
    ]
    expected = 0
    for h, (i, j) in enumerate(zip(*best)):
        ratio = logs[1][:, :, j] - logs[0][:, :, i]
        shares = (
            (-ratio[y == 0, h] > np.log(20)).mean(),
            (ratio[y == 1, h] > np.log(20)).mean(),
        )
        if max(shares) >= 0.6:
            expected += ratio[:, np.clip(range(h - half, h + half + 1), 0, 64)].mean(
                axis=1
            )
    assert_allclose(model.decision_function(epochs), expected, rtol=1e-4)


def test_planted_maps_and_latencies_are_recovered():
    epochs = simulate_microstates(30, random_state=0)
    holdout = StratifiedShuffleSplit(1, test_size=20)
    result = erp.decode_microstates(
        epochs, cv=holdout, n_maps=range(4, 7), random_state=0
    )
    assert result.score == 1
    assert len(result.y_true) == 20
    assert_allclose(result.periods, [(0.15, 0.3)], atol=0.01)
    assert len(result.estimator.selection_grid_) == 9
    for name, side in (("left", "P8"), ("right", "P7")):
        planted = parts.scalp_blob(epochs.info, side)
        assert np.corrcoef(planted, result.templates[name].data.T)[0, 1:].max() > 0.98
        assert result.gev[name] > 0.85
        assert result.spatial_correlation[name][25] > 0.95
    assert result.plot_topomap([0.2]).axes


def test_each_mixture_is_fitted_once(monkeypatch):
    sizes, fit = [], evidence.fit_mixtures
    monkeypatch.setattr(
        evidence, "fit_mixtures", lambda *a: (sizes.extend(a[1]), fit(*a))[1]
    )
    model = erp.MicrostateClassifier(n_splits=3, random_state=0).fit(
        simulate_microstates(6, random_state=0)
    )
    assert len(model.selection_grid_) == 81
    assert len(sizes) == 2 * (3 * 9 + 1)


@given(st.integers(0, 99))
def test_reference_and_gain_change_nothing(seed):
    rng = np.random.default_rng(seed)
    data = rng.standard_normal((3, 5, 4))
    data[0, :, 0] = 0.1
    changed = (data - data[:, [seed % 5]]) * rng.lognormal(0, 10, (3, 1, 4))
    before, after = (
        evidence.topographies(x, np.full(5, "eeg")) for x in (data, changed)
    )
    assert_allclose(before, after, atol=1e-6)
    assert not before[0, 0].any()


def test_gain_and_noise_decode_at_chance_under_the_nested_search():
    scores = []
    for seed in range(8):
        epochs = make_epochs(effect=0, seed=seed, n_times=20)
        data = epochs.get_data() * (1 + 4 * labels(epochs))[:, None, None]
        data[:, :, 0] = 0
        with pytest.warns(RuntimeWarning, match="fallback") as caught:
            result = erp.decode_microstates(
                with_data(epochs, data),
                n_maps=[3, 4],
                n_splits=3,
                cv=3,
                random_state=seed,
            )
        assert len(caught) == 1
        assert result.fallback
        assert result.periods == []
        scores.append(result.score)
    assert np.mean(scores) == pytest.approx(0.5, abs=0.09)


def test_averages_and_the_average_model():
    epochs = simulate_microstates(60, amplitude=0.7, random_state=0)
    options = {
        "n_maps": 4,
        "latencies": "top",
        "n_splits": 2,
        "cv": 3,
        "random_state": 0,
    }
    single, averaged = (
        erp.decode_microstates(epochs, n_average=n, **options) for n in (1, 5)
    )
    assert len(averaged.y_true) == 24
    assert averaged.score > single.score > 0.55
    assert erp.decode_microstates(epochs, model="average", **options).score > 0.6
    with pytest.raises(ValueError, match="n_average=30"):
        erp.decode_microstates(epochs, n_average=30, **options)


@pytest.mark.filterwarnings("ignore:Fewer than two latencies")
def test_hemifield(hemifield):
    result = erp.decode_microstates(hemifield, tmin=0, tmax=0.5, random_state=0)
    assert result.score > 0.75
    left, right = (
        result.reconstructed[k].get_data(["P7", "P8"], tmin=0.19, tmax=0.23).mean(1)
        for k in result.classes
    )
    assert left[1] - left[0] < right[1] - right[0]  # the N1 is opposite the stimulus
