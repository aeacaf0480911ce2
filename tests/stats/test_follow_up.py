"""Cluster tables, latencies and Bayes factors."""

import mne
import numpy as np
import pytest
from group_subjects import evokeds, plain
from helpers import assert_holds_level
from numpy.testing import assert_allclose
from scipy import integrate, stats

import mne_erpdecode as erp
from mne_erpdecode.stats.bayes import bayes_factors

TIMES = np.arange(60) / 100


def test_cluster_table():
    data = np.random.default_rng(0).normal(size=(12, 8, 10))
    data[:, [2, 5], 2:5] += 4
    data[:, 0, 8] -= 4
    group = erp.group_statistics(evokeds(data), cluster_alpha=1e-5, random_state=0)
    first, second = group.clusters.itertuples()
    assert (first.channels, first.n_points) == (["Pz", "P3"], 6)
    assert_allclose([first.tmin, first.tmax], [2 / 128, 4 / 128])
    inside = data[:, [2, 5], 2:5]
    means, t = inside.mean((1, 2)), stats.ttest_1samp(inside, 0).statistic
    assert_allclose([first.mass, first.peak_statistic], [t.sum(), t.max()])
    assert first.effect == pytest.approx(means.mean())
    assert first.effect_size == pytest.approx(means.mean() / means.std(ddof=1))
    assert first.p_value == group.p_corrected[2, 2]
    assert (second.peak_channel, second.peak_time) == ("Fz", 8 / 128)
    assert second.effect < 0
    regions = erp.group_statistics(
        evokeds(data), correction="holm", alpha=1e-3
    ).clusters
    assert sorted(regions.n_points) == [1, 6]
    none = erp.group_statistics(
        evokeds(data[..., :2]), correction="holm", alpha=1e-3
    ).clusters
    assert none.empty
    assert list(none) == list(regions)


def wave(centre):
    return np.exp(-0.5 * ((TIMES - centre) / 0.05) ** 2)


@pytest.mark.parametrize("gain", [1, -30])
def test_latencies_of_known_shapes(gain):
    sizes = gain * np.arange(1, 7)[:, None]
    table = erp.group_statistics(plain(sizes * wave(0.303))).latencies()
    expected = [0.303 - 0.05 * np.sqrt(2 * np.log(2)), 0.303, 0.303]
    assert list(table.latency) == ["onset", "peak", "half_area"]
    for column in ("estimate", "low", "high"):
        assert_allclose(table[column], expected, atol=5e-4)
    ramp = np.interp(TIMES, [0.1, 0.5, 0.51], [0, 1, 0])
    ramp[3] = 0.8  # a blip is no onset
    group = erp.group_statistics(plain(sizes * ramp))
    onset, _, half = group.latencies(fraction=0.25).estimate
    assert_allclose([onset, half], [0.2, 0.1 + np.sqrt(0.4 * 0.41 / 2)], atol=1e-3)
    with pytest.warns(RuntimeWarning, match="onset is unknown"):
        assert np.isnan(group.latencies(tmin=0.4).estimate[0])
    with pytest.raises(ValueError, match="no time course"):
        erp.group_statistics(plain(sizes[:, 0])).latencies()


def test_pairs_are_resampled_together():
    centres = np.linspace(0.2, 0.3, 8)[:, None]
    a, b = plain(wave(centres)), plain(3 * wave(centres + 0.04))
    paired, apart = (
        erp.compare_groups(a, b, paired=paired).latencies().query("group == 'b − a'")
        for paired in (True, False)
    )
    assert_allclose(paired[["estimate", "low", "high"]], 0.04, atol=1e-3)
    assert (apart.high - apart.low > 0.03).all()


def test_latency_intervals_cover_the_truth():
    missed = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        a, b = (
            plain(
                wave(rng.normal(centre, 0.02, (10, 1))) + rng.normal(0, 0.3, (10, 60))
            )
            for centre in (0.25, 0.3)
        )
        result = erp.compare_groups(a, b, paired=False, correction=None, random_state=0)
        table = result.latencies(confidence=0.8, n_bootstraps=200)[6:]
        missed.append((table.low > 0.05) | (table.high < 0.05))
    for own in np.transpose(missed):
        assert_holds_level(np.where(own, 0, 1), 0.2)
    assert np.mean(missed) > 0.03  # or the intervals would be uselessly wide


def integrated(t, dof, weight, scale, tail, smallest=0.0):
    def side(t):
        def density(d):
            likelihood = stats.nct.pdf(t, dof, d * np.sqrt(weight))
            return likelihood * stats.cauchy.pdf(d, scale=scale)

        d = np.linspace(smallest, smallest + 7, 4001)
        return integrate.simpson(density(d), x=d) / stats.cauchy.sf(
            smallest, scale=scale
        )

    return np.mean(
        [side(way * t) for way in ([tail] if tail else [1, -1])]
    ) / stats.t.pdf(t, dof)


@pytest.mark.parametrize(("n", "scale"), [(6, 0.707), (20, 0.2), (60, 1.0)])
@pytest.mark.parametrize(("tail", "smallest"), [(0, 0), (1, 0), (1, 0.5), (0, 0.3)])
def test_bayes_factors_equal_numerical_integration(n, scale, tail, smallest):
    t = np.array([-1.5, 0, 1, 4])
    expected = [integrated(own, n - 1, n, scale, tail, smallest) for own in t]
    assert_allclose(bayes_factors(t, n - 1, n, scale, tail, smallest), expected, 1e-4)


def test_bayes_factors_of_many_and_extreme_statistics():
    t = np.r_[-1e6, np.linspace(-30, 30, 3001), 1e6]
    many = bayes_factors(t, 19, 20, 0.707, 1)
    assert np.isfinite(many).all()
    assert (np.diff(many) > 0).all()
    assert_allclose(many[1:-1:500], bayes_factors(t[1:-1:500], 19, 20, 0.707, 1), 1e-4)


def test_bayes_factors_of_results():
    a, b = np.random.default_rng(0).normal(0.53, 0.05, (2, 10, 2))
    group = erp.group_statistics(plain(a, score=True), against="chance")
    expected = integrated(group.statistic[0], 9, 10, 0.707, 1, 0.5)
    for interval in (0.5, (0, 0.5), (-0.5, 0.5)):
        assert_allclose(group.bayes_factors(null_interval=interval)[0], expected, 1e-4)
    with pytest.raises(ValueError, match="too small to count"):
        group.bayes_factors(null_interval=(0.5, np.inf))
    t = stats.ttest_ind(b[:7], a).statistic[0]
    between = erp.compare_groups(plain(a), plain(b[:7]), paired=False)
    assert_allclose(
        between.bayes_factors()[0], integrated(t, 15, 70 / 17, 0.707, 0), 1e-4
    )


def test_a_cluster_across_sensor_types_has_no_single_unit():
    info = mne.create_info(2, 100.0, ["eeg", "mag"])
    noise = np.random.default_rng(0).normal(5, 1, (8, 2, 4)) * [[1e-6], [1e-15]]
    maps = [mne.EvokedArray(values, info) for values in noise]
    apart = erp.group_statistics(maps, adjacency=np.eye(2)).clusters
    expected = {"µV": noise[:, 0].mean() * 1e6, "fT": noise[:, 1].mean() * 1e15}
    assert dict(zip(apart["unit"], apart["value"])) == pytest.approx(expected)
    joined = erp.group_statistics(maps, adjacency=np.ones((2, 2))).clusters
    assert joined["unit"].tolist() == ["mixed"] and joined["value"].isna().all()


def test_korns_correction_states_the_smallest_p_that_it_gives():
    values = np.random.default_rng(0).normal(size=(5, 8, 4))
    values[:, 0, 0] += 100
    result = erp.group_statistics(evokeds(values), correction="korn", n_false=1)
    assert result.p_corrected.min() == result.settings["smallest_p"] == 1 / 2**5
