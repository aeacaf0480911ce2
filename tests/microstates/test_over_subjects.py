"""A topography that is planted at a known time shows there, alone and in a group."""

from functools import cache

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import NAMES, assert_holds_level
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.model_selection import KFold

import mne_erpdecode as erp

pytestmark = pytest.mark.filterwarnings("ignore:Fewer than two latencies")
SHAPE = np.array([3.0, -1, -1, 1, -1, 0, 0, -1])
START, STOP = 0.2, 0.3
LIGHT = {"n_maps": 2, "n_splits": 3, "cv": 3, "random_state": 0}


def planted(seed, counts=(24, 24), sfreq=50.0, effect=2.0):
    """White noise, plus one topography in class b from START to STOP."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.repeat(np.arange(len(counts)), counts))
    times = np.arange(round(-0.1 * sfreq), round(0.5 * sfreq)) / sfreq
    data = rng.standard_normal((len(y), len(NAMES), len(times)))
    data[y == 1] += effect * np.outer(SHAPE, is_planted(times))
    info = mne.create_info(NAMES, sfreq, "eeg").set_montage("biosemi32")
    events = np.c_[np.arange(len(y)) * 1000, 0 * y, y + 1]
    names = dict(zip("abc", range(1, len(counts) + 1)))
    return mne.EpochsArray(1e-6 * data, info, events, times[0], names)


def is_planted(times, margin=1e-6):
    return (times > START - margin) & (times < STOP + margin)


@cache
def subjects():
    results = {f"s{i}": erp.decode_microstates(planted(i), **LIGHT) for i in range(6)}
    return results | {"none": erp.decode_microstates(planted(9, effect=0), **LIGHT)}


def drawn_times(figure):
    titles = [panel.get_title() for panel in figure.axes]
    return np.array([float(title[:-2]) for title in titles if title.endswith(" s")])


@pytest.mark.parametrize(
    ("sfreq", "options"),
    [
        (50, {}),
        (62.5, {"tmin": 0.18, "tmax": 0.44}),
        (50, {"tmax": 0.3, "cv": 5, "test_epochs": planted(1, (9, 40))}),
        pytest.param(512, {"tmin": 0.1, "n_maps": [2]}, marks=pytest.mark.slow),
    ],
)
def test_every_output_shows_the_effect_at_its_time(sfreq, options):
    result = erp.decode_microstates(planted(0, sfreq=sfreq), **LIGHT | options)
    data = result.to_xarray()
    courses = [name for name in data if "time" in data[name].dims]
    assert {"evidence", "pattern", "reconstructed"} <= set(courses)
    for name in courses:
        values = (
            data[name].sel({"class": "b"}) if "class" in data[name].dims else data[name]
        )
        size = np.abs(values).max([dim for dim in values.dims if dim != "time"])
        if name != "spatial_correlation":  # which noise can make as large
            assert is_planted(size.idxmax().item()), name
    assert_allclose(result.periods, [(START, STOP)], atol=0.8 / sfreq + 0.004)
    inside = result.pattern.data[:, is_planted(result.times)].mean(axis=1)
    assert np.corrcoef(inside, SHAPE)[0, 1] > 0.98
    (scalp,) = [figure for title, figure in result._figures() if "scalp" in title]
    assert is_planted(drawn_times(scalp), 0.005).all()
    assert len(result.to_data_frame()) == len(options.get("test_epochs", range(48)))
    assert ("smoothed over 5.86 ms" in result.methods_text()) == (sfreq == 512)
    assert ("smoothed" in result.methods_text()) == (sfreq == 512)


@pytest.mark.parametrize("counts", [(12, 30), (12, 20, 16)])
def test_evidence_is_the_log_likelihood_ratio_of_held_out_trials(counts):
    epochs, test = planted(0, counts), planted(1, counts[::-1])
    result = erp.decode_microstates(epochs, test_epochs=test, n_maps=2, random_state=0)
    model, y = result.estimator._whole, test.events[:, 2] - 1
    data = test.get_data()
    maps = stats.zscore(data, axis=1).transpose(0, 2, 1)
    logs = np.array(
        [
            stats.norm.logpdf(maps, m.means[choice], np.sqrt(m.variances[choice])).sum(
                -1
            )
            for m, choice in zip(model.mixtures, model.choices)
        ]
    )
    ratios = [(logs[k] - np.delete(logs, k, 0).mean(0))[y == k].mean(0) for k in set(y)]
    assert_allclose(result.evidence, np.mean(ratios, axis=0), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("cv", [3, KFold(4)])
def test_noise_gives_no_evidence_even_with_unequal_classes(cv):
    options = LIGHT | {"cv": cv, "n_splits": 2}
    means = [
        erp.decode_microstates(
            planted(i, (12, 36), effect=0), **options
        ).evidence.mean()
        for i in range(8)
    ]
    assert stats.ttest_1samp(means, 0, alternative="greater").pvalue > 0.01
    assert abs(np.mean(means)) < 0.15


@pytest.mark.slow
def test_the_test_of_evidence_holds_its_level():
    """The noise is white, so each group's ten latencies are as good as independent."""
    options = LIGHT | {"cv": 2, "n_splits": 2, "tmin": 0.3, "latencies": "top"}
    results = [
        erp.decode_microstates(planted(i, (10, 20), effect=0), **options)
        for i in range(60)
    ]
    groups = [
        erp.group_statistics(results[i::10], measure="evidence", correction=None)
        for i in range(10)
    ]
    assert_holds_level(np.ravel([group.p_uncorrected for group in groups]), 0.2)


def test_the_group_finds_the_period_and_lists_every_subject(tmp_path):
    erp.group_statistics(subjects(), measure="evidence").save(tmp_path / "group.h5")
    group = erp.read_result(tmp_path / "group.h5")
    assert_array_equal(
        group.values, [result.evidence for result in subjects().values()]
    )
    assert group.mask[is_planted(group.times)].all()
    assert not group.mask[~is_planted(group.times, 0.07)].any()
    periods = group.periods.set_index("subject")
    confirmed = periods[periods["confirmed"]]
    assert list(confirmed.index) == [f"s{i}" for i in range(6)]
    assert_allclose(confirmed[["tmin", "tmax"]], [(START, STOP)] * 6)
    assert "none" in periods.index
    panel = group.plot_periods(show=False).axes[0]
    assert [label.get_text() for label in panel.get_yticklabels()] == list(subjects())
    bars = [(b.get_x(), b.get_x() + b.get_width()) for b in panel.containers[-1]]
    assert_allclose(bars, [(START, STOP)] * 6)
    of_scores = erp.group_statistics(subjects(), against="chance")
    pd.testing.assert_frame_equal(of_scores.periods, group.periods)
    with pytest.raises(ValueError, match="decode_microstates"):
        erp.group_statistics([r.pattern for r in subjects().values()]).plot_periods()


def test_the_sign_of_the_pattern_follows_the_names_of_the_classes():
    turned = erp.decode_microstates(planted(0), conditions=["b", "a"], **LIGHT)
    group = erp.group_statistics(subjects() | {"s0": turned}, measure="patterns")
    assert_allclose(group.values[0], subjects()["s0"].pattern.data, atol=1e-6)


def test_the_text_counts_the_folds_that_fell_back():
    strong = subjects()["s0"].methods_text()
    assert "tenth" not in strong
    options = LIGHT | {"bayes_factor": 1e30}
    weak = erp.decode_microstates(planted(0, effect=0), **options).methods_text()
    assert "in 3 of the 3 training sets" in weak
    assert "confirmed" not in weak


def test_templates_that_were_fitted_across_people_are_drawn():
    people = {f"s{i}": planted(i) for i in range(3)}
    model = erp.MicrostateClassifier(n_maps=2)
    result = erp.decode_across(people, estimator=model, align=False, random_state=0)
    templates = result.estimator.get_templates()["b"].data
    best = np.argmax(SHAPE @ templates)
    assert np.corrcoef(SHAPE, templates[:, best])[0, 1] > 0.98
    assert f"b {best}" in [a.get_title() for a in result.plot_topomap(show=False).axes]
    assert "Template maps" in dict(result._figures())
    with pytest.raises(ValueError, match="no times"):
        result.plot_topomap(0.25)


@pytest.mark.slow
def test_a_study_reports_scalp_maps_evidence_and_periods(tmp_path):
    for i in range(6):
        planted(i).save(tmp_path / f"sub-0{i}-epo.fif")
    options = {"microstates": {"n_maps": 2, "n_splits": 3}, "wi": {"n_permutations": 0}}
    out = tmp_path / "out"
    erp.run_study(tmp_path, out, methods=list(options), options=options)

    def table(name):
        return pd.read_csv(out / "figures" / f"{name}.csv")

    periods = table("microstates_group_periods").query("confirmed")
    assert_allclose(periods[["tmin", "tmax"]], [(START, STOP)] * 6)
    evidence = table("microstates_group_evidence")
    assert evidence["significant"][is_planted(evidence["time"])].all()
    for method in options:
        scalp = table(f"{method}_group_scalp")
        peak = scalp.loc[scalp["value"].idxmax()]
        assert SHAPE[NAMES.index(peak["channel"])] and is_planted(peak["time"], 0.05)


def test_evidence_of_slow_labels_gets_a_warning_whose_advice_works():
    blocks = np.arange(96) // 12

    def group(**options):
        options = LIGHT | {"y": blocks % 2, "cv": 2, "tmax": 0} | options
        results = [erp.decode_microstates(planted(i, (96,)), **options) for i in (0, 1)]
        return erp.group_statistics(
            results, measure="evidence", correction=None, alpha=0.3
        )

    with pytest.warns(erp.exceptions.ValidityWarning, match="change slowly"):
        group()
    assert np.isfinite(group(groups=blocks).mean).all()
