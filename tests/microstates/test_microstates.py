import numpy as np
import pytest
from helpers import labels, make_epochs, with_data
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import log_softmax, logsumexp
from scipy.stats import norm, ttest_rel
from scipy.stats import t as student
from sklearn.metrics import get_scorer
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import (
    StratifiedKFold,
    StratifiedShuffleSplit,
    cross_val_score,
)

import mne_erpdecode as erp
from mne_erpdecode.microstates import evidence, mixture
from mne_erpdecode.microstates.search import Trainer
from mne_erpdecode.simulation import parts, simulate_microstates


def densities(maps, fitted):
    return norm.logpdf(maps[..., None, :], fitted.means, np.sqrt(fitted.variances)).sum(
        -1
    )


@pytest.mark.parametrize("n_rows", [4000, 13000])
def test_mixtures_match_scikit_learn_and_do_not_depend_on_each_other(n_rows):
    data = simulate_microstates(120, random_state=0).get_data()
    maps = evidence.topographies(data, np.full(32, "eeg")).reshape(-1, 32).astype(float)
    train, test = maps[:n_rows], maps[13000:]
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
        log_softmax(log[y == k], axis=2).mean(0).argmax(1) for k, log in enumerate(logs)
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


def test_each_candidates_auc_equals_that_of_a_model_of_its_own():
    epochs = simulate_microstates(12, amplitude=0.8, random_state=0)
    data, y = epochs.get_data(), labels(epochs)
    options = {"latencies": "top", "random_state": 0}
    grid = (
        erp.MicrostateClassifier(n_maps=[2, 4], n_splits=3, **options)
        .fit(data, y)
        .selection_grid_
    )
    folds = StratifiedKFold(3, shuffle=True, random_state=0)
    for first, second, auc in grid.itertuples(index=False):
        model = erp.MicrostateClassifier(n_maps=(first, second), **options)
        assert_allclose(
            auc, cross_val_score(model, data, y, cv=folds, scoring="roc_auc").mean()
        )


@pytest.mark.parametrize("blocked", [False, True])
@pytest.mark.parametrize("call", ["decode_microstates", "decode"])
def test_the_search_keeps_groups_whole(monkeypatch, call, blocked):
    epochs, seen, search = make_epochs((24, 24), 0, n_times=8), [], Trainer.search
    groups = np.arange(48) // 6
    y = (groups if blocked else np.arange(48)) % 2
    data = epochs.get_data()
    data[:, 0, 0] = groups

    def spy(self, trials, candidates, folds, n_jobs):
        marks = trials.data[:, 0, 0]
        seen.extend(set(marks[train]) & set(marks[test]) for train, test in folds)
        return search(self, trials, candidates, folds, n_jobs)

    monkeypatch.setattr(Trainer, "search", spy)
    options = {"n_maps": [2, 3], "latencies": "top"}
    if call == "decode":
        options = {"estimator": erp.MicrostateClassifier(**options)}
    result = getattr(erp, call)(
        with_data(epochs, data), y, groups=groups, cv=4, random_state=0, **options
    )
    assert len(seen) > 8
    assert not any(seen)
    assert result.estimator.selection_grid_.auc.nunique() > 1


def test_the_estimators_classes_are_sorted_and_the_results_are_not():
    epochs, new = (simulate_microstates(12, random_state=s) for s in (0, 1))
    plain, result = (
        erp.decode_microstates(
            epochs,
            conditions=dict(zip(names, ["left", "right"])),
            n_maps=(4, 5),
            cv=2,
            random_state=0,
        )
        for names in ("ab", "za")
    )
    model = result.estimator
    assert result.classes == list(result.templates) == list(result.gev) == ["z", "a"]
    assert_allclose(result.decision, plain.decision)
    assert result._summary()["maps"] == "(4, 5)"
    assert (model.classes_.tolist(), model.n_maps_) == (["a", "z"], (5, 4))
    assert model.selection_grid_.n_maps_z.tolist() == [4]
    assert "5 for a, 4 for z" in result._methods_text()
    assert_allclose(result.templates["z"].data, plain.templates["a"].data)
    assert_allclose(result.posteriors["z"], plain.posteriors["a"])
    assert_allclose(result._maps_in_use()["z"], plain._maps_in_use()["a"])
    truth = np.array(["z", "a"])[labels(new)]
    assert model.score(new, truth) == get_scorer("roc_auc")(model, new, truth) == 1


def test_single_trial_posteriors_equal_equations_3_and_4():
    epochs = simulate_microstates(12, amplitude=1.5, random_state=0)
    result = erp.decode_microstates(
        epochs, n_maps=4, cv=2, latencies="top", random_state=0
    )
    data = epochs["right"].get_data().transpose(0, 2, 1)
    maps = (data - data.mean(2, keepdims=True)) / data.std(2, keepdims=True)
    logs = log_softmax(densities(maps, result.estimator._whole.mixtures[1]), axis=2)
    expected = np.exp(logs).transpose(0, 2, 1)
    assert_allclose(result.trial_posteriors["right"], expected, atol=1e-4)
    assert_allclose(
        result.estimator.get_posteriors(epochs["right"])["right"], expected, atol=1e-4
    )
    assert_allclose(result.log_posteriors["right"], logs.mean(axis=0).T, atol=1e-4)
    lines = result.plot(kind="log").axes[0].lines
    curves = np.array([line.get_ydata() for line in lines])
    assert (curves.min(), curves.max()) == (0, 1)
    assert [axes.get_title() for axes in result.plot_trials().axes] == ["left", "right"]


def test_comparison_with_the_average_model():
    epochs = simulate_microstates(30, amplitude=0.9, random_state=0)
    options = {"n_maps": 3, "latencies": "top", "n_splits": 2, "random_state": 0}
    result = erp.decode_microstates(epochs, compare_average=True, **options)
    average = erp.decode_microstates(epochs, model="average", **options)
    assert_allclose(result.average_fold_scores, average.fold_scores)
    plain = ttest_rel(average.fold_scores, result.fold_scores).statistic
    t = plain * np.sqrt(1 / 5 / (1 / 5 + 1 / 4))
    assert result.comparison == pytest.approx(
        {
            "single_trial": result.score,
            "average": average.score,
            "relative_change": average.score / result.score - 1,
            "t": t,
            "p_value": 2 * student.sf(abs(t), 4),
        }
    )
    assert result._get_map("average_scores")["value"] == average.score
    holdout = StratifiedShuffleSplit(1, test_size=20)
    with pytest.warns(RuntimeWarning, match="cannot be tested"):
        result = erp.decode_microstates(
            epochs, compare_average=True, cv=holdout, **options
        )
    assert np.isnan(result.comparison["p_value"])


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


@pytest.mark.filterwarnings("ignore::mne_erpdecode.exceptions.ValidityWarning")
def test_averages_shrink_where_matching_leaves_a_fold_few_trials():
    epochs = simulate_microstates(20, random_state=0)
    y = labels(epochs)
    confound = 1.5 * y + np.random.default_rng(0).normal(size=len(y))
    options = {"n_maps": 2, "latencies": "top", "n_splits": 2, "random_state": 0}
    options["confounds"] = confound
    with pytest.warns(RuntimeWarning, match="smaller than n_average=4"):
        result = erp.decode_microstates(epochs, n_average=4, **options)
    assert result.score > 0.8
    assert "Averages of up to 4 test trials" in result.methods_text()
    with pytest.raises(ValueError, match=r"n_average=5 .* \[4, 4\]"):
        erp.decode_microstates(epochs, n_average=5, **options)
