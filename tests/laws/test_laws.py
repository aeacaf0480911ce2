"""The laws of CONTRIBUTING.md, for the analyses of entry_points.py and the estimators.

Those on arguments and on the methods text are in test_arguments.py.
"""

import inspect
from collections.abc import Mapping

import numpy as np
import pytest
from entry_points import AGES, ENTRIES, Data, call, trials
from helpers import with_data
from laws.comparing import (
    DELAY,
    FACTOR,
    Noise,
    Repeated,
    Shifted,
    assert_alike,
    differ,
    hearing,
    in_other_order,
    in_other_unit,
    maps,
    usual,
    with_a_bad_channel,
    with_every_trial_twice,
    with_offsets,
    without_that_channel,
)
from laws.register import ESTIMATORS, GROUP, parameters, under
from numpy.testing import assert_allclose

import mne_erpdecode as erp
from mne_erpdecode.exceptions import ValidityWarning

SCORED = [name for name in ENTRIES if name.startswith("decode")]
OF_SUBJECTS = [*GROUP, "decode_across", "noise_ceiling", "ersp_density", "ersp_overlap"]

# 1. Order does not matter.


@under("order")
def test_channels_and_codes_in_another_order(name):
    assert_alike(maps(usual(name)), maps(call(name, Data(in_other_order))))


#: The dimensions along which a result lists the subjects as they were given.
SUBJECT_BY_SUBJECT = {
    "group_statistics": ["subject"],
    "compare_groups": ["subject_a", "subject_b"],
    "correlate_group": ["subject"],
}


@under("order", OF_SUBJECTS)
def test_subjects_in_another_order_and_each_with_an_order_of_channels(name):
    rng = np.random.default_rng(0)
    data = Data(
        lambda e: e.reorder_channels(list(rng.permutation(e.ch_names))),
        order=slice(None, None, -1),
    )
    if name not in SUBJECT_BY_SUBJECT:
        expected, found = maps(usual(name)), maps(call(name, data))
        if name == "ersp_overlap":  # Its rows are numbered by position.
            for key in "overlap", "share", "share_others":
                found[key].values = found[key].values[::-1]
        assert_alike(expected, found)
        return
    expected, found = (maps(call(name, d, n_permutations=2000)) for d in (Data(), data))
    for dim in SUBJECT_BY_SUBJECT[name]:
        found = found.isel({dim: slice(None, None, -1)})
        found = found.assign_coords({dim: expected[dim].values})
    if name == "compare_groups":
        both = np.concatenate([found["values_a"], found["values_b"]])
        found["values"].values = both
    # The same seed permutes other subjects. Three standard errors are at most 0.05.
    assert_allclose(found["p_corrected"], expected["p_corrected"], atol=0.05)
    assert_alike(expected.drop_vars("p_corrected"), found.drop_vars("p_corrected"))


# 2. Origin and unit do not matter.

#: The variables that are voltages, and so have the data's offset.
WITH_OFFSET = {"decode_wi": "evokeds", "estimate_latencies": "evoked"}


@under("offset")
def test_a_constant_offset(name):
    expected, found = maps(usual(name)), maps(call(name, Data(with_offsets)))
    offsets = dict(zip(trials().ch_names, 1e-3 * np.arange(1, 9)))
    if name in WITH_OFFSET:
        voltages = found[WITH_OFFSET[name]]
        names = voltages["channel"]
        voltages -= names.copy(data=[offsets[n] for n in names.values])
    elif name == "measure_components":
        found["P"] -= 1e6 * (offsets["Fz"] + offsets["Cz"]) / 2
    elif name == "regress":  # The intercept is a voltage, and is tested against 0.
        expected, found = (d.drop_sel(term="Intercept") for d in (expected, found))
    assert_alike(expected, found)


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        (n, m)
        for n in ENTRIES
        for m in ENTRIES[n].modes
        if m in ("morlet", "multitaper", "stft")
    ],
)
def test_a_constant_offset_under_every_transform(name, mode):
    moved = Data(lambda e: with_data(e, e.get_data() + 3e-3))
    assert_alike(maps(call(name, mode=mode)), maps(call(name, moved, mode)))


_MEANS = {"mean": 1, "sem": 1}
#: The power of the data's unit that each variable has. For all others it is 0.
UNIT_POWERS = {
    "decode_wi": {"evokeds": 1},
    "decode_lmm": {"patterns": 1},
    "decode_sliding": {"patterns": 1},
    "decode_power": {"patterns": 1},
    "regress": {"beta": 1},
    "estimate_latencies": {"evoked": 1, "amplitudes": 1},
    "measure_components": {"P": 1},
    "group_statistics": _MEANS | {"values": 1},
    "compare_groups": _MEANS | {"values": 1, "values_a": 1, "values_b": 1},
    "correlate_group": _MEANS | {"values": 1},
    "anova_group": _MEANS,
}


@under("unit")
def test_another_unit(name):
    found = maps(call(name, Data(in_other_unit)))
    for key, power in UNIT_POWERS.get(name, {}).items():
        found[key] = found[key] / FACTOR**power
    changed = differ(maps(usual(name)).variables, found.variables)
    assert not changed, f"{changed} depend on the unit. See UNIT_POWERS."
    assert len(found) > 0


def _called_later(name, delay):
    data, options = Shifted(delay=delay), ENTRIES[name].options
    moved = {key: options[key] + delay for key in ("tmin", "tmax") if key in options}
    if "components" in options:
        window = {"tmin": 0.1 + delay, "tmax": 0.2 + delay}
        moved["components"] = {"P": options["components"]["P"] | window}
    if "ersp" in name and "baseline" in parameters(name):
        moved["baseline"] = data.baseline
    return maps(call(name, data, **moved))


@under("origin")
def test_another_time_zero(name):
    expected = _called_later(name, 0) if "ersp" in name else maps(usual(name))
    found = _called_later(name, DELAY)
    times = [key for key in found.coords if "time" in key]
    found = found.assign_coords({key: found[key].values - DELAY for key in times})
    if name == "estimate_latencies":
        found["latencies"] -= DELAY
        # Amplitudes count from the voltage before time 0, which scales them all alike.
        ratio = float((expected["amplitudes"] / found["amplitudes"]).median())
        assert ratio == pytest.approx(1, abs=0.05)
        found["amplitudes"] *= ratio
    assert_alike(expected, found)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_estimators_take_channels_by_name_and_in_any_unit(name):
    def answers(change, new=lambda epochs: epochs):
        kind = getattr(erp, name)
        light = {"n_maps": 3, "random_state": 0}
        accepted = inspect.signature(kind).parameters
        model = kind(**{key: value for key, value in light.items() if key in accepted})
        train = change(trials(0, effect=1))
        model.fit(train, trials(0).events[:, 2])
        ask = getattr(model, "decision_function", None) or model.transform
        return ask(new(change(trials(1, effect=1))))

    plain = answers(lambda epochs: epochs)
    assert_allclose(answers(lambda epochs: epochs, in_other_order), plain)
    assert_allclose(answers(in_other_unit), plain, rtol=1e-4, atol=1e-6)


# 4. Missing stays missing.


@under("missing", [name for name in ENTRIES if name not in GROUP])
def test_a_bad_channel_without_values_enters_nothing(name):
    expected = maps(call(name, Data(without_that_channel)))
    assert_alike(expected, maps(call(name, Data(with_a_bad_channel))))


@under("missing", ["ersp_significance", "compare_ersp", "itc_significance"])
def test_untested_points_are_never_significant(name):
    mode = "morlet" if "ersp" in name else None  # whose wavelets overhang the epoch
    found = maps(call(name, Data(effect=5), mode))
    untested = ~found["tested"].broadcast_like(found["mask"])
    assert untested.any() and found["mask"].any()
    for key in "p_uncorrected", "p_corrected":
        assert (found[key].where(untested, 1) == 1).all()
    assert not (found["mask"] & untested).any()


@under("missing", GROUP)
def test_untested_edges_stay_out_of_means(name):
    class Tested(Data):
        def ersps(self, numbers):
            return self.tested(numbers)

    inputs = ENTRIES[name].modes["power"]["inputs"](Tested())
    whole, mean = (
        call(name, inputs=lambda _: inputs, average=average, correction="max")
        for average in (False, True)
    )
    whole, mean = (r["load"] if isinstance(r, Mapping) else r for r in (whole, mean))
    found = maps(whole)
    missing = found["statistic"].isnull()
    assert missing.any() and not missing.all()
    assert (found["tested"] == ~missing).all()
    assert not found["mask"].where(missing, False).any()
    kept = found["values"].where(~missing)
    assert_allclose(maps(mean)["values"].squeeze("time"), kept.mean("time"), rtol=1e-6)


# 5. Noise scores chance, and a huge effect is found.


def _assert_zero_on_average(values):
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    assert abs(np.mean(values)) < 3.5 * error


@under("chance", SCORED)
def test_noise_scores_chance(name):
    def above_chance(seed):
        result = hearing(call, name, Data(effect=0, seed=seed), n_permutations=0).result
        score = result.scores if hasattr(result, "scores") else result.score
        return np.mean(score) - result.chance

    _assert_zero_on_average(list(map(above_chance, range(12))))


#: A variable, its mean without an effect, and a value that a huge effect exceeds.
MEASURES = {
    "learning_curve": ("auc", 0.5, 0.95),
    "compute_rdm": ("scores", 0, 1),
    "noise_ceiling": ("lower", 0, 0.5),
    "compute_ersp": ("data", 0, 10),
    "measure_components": ("P", 0, 3),
}


@under("chance", MEASURES)
def test_noise_measures_nothing(name):
    key, chance, _ = MEASURES[name]
    results = [hearing(call, name, Noise(seed=seed)).result for seed in range(8)]
    _assert_zero_on_average([float(maps(r)[key].mean()) - chance for r in results])


@under(
    "chance",
    [*GROUP, "regress", "ersp_significance", "compare_ersp", "itc_significance"],
)
def test_noise_is_seldom_significant(name):
    found = maps(call(name, Noise()))
    p = found["p_uncorrected"].where(found.get("tested", True)).values
    p = p[~np.isnan(p)]
    assert p.size > 100 and np.mean(p <= 0.05) < 0.12 and 0.4 < p.mean() < 0.6


#: The variable that holds a share of significant points.
SHARES = {"ersp_density": "data", "ersp_overlap": "share"}


@under("chance found", SHARES)
def test_the_share_that_is_significant_follows_the_effect(name):
    noise, effect = (
        maps(call(name, d))[SHARES[name]] for d in (Noise(), Data(effect=5))
    )
    assert noise.mean() < 0.1
    assert effect.mean() > 2 * noise.mean()


@under("chance found", ["estimate_latencies"])
def test_latencies_are_reliable_only_if_there_is_a_wave(name):
    with pytest.warns(ValidityWarning, match="reliability of only"):
        call(name, Noise())
    planted = np.random.default_rng([0, 1]).normal(0.45, 0.02, 48)
    assert np.corrcoef(usual(name).latencies, planted)[0, 1] > 0.9


@under("found", MEASURES)
def test_a_huge_effect_is_measured(name):
    key, _, least = MEASURES[name]
    assert maps(call(name, Data(effect=5)))[key].max() > least


@under("found", [name for name in ENTRIES if "n_permutations" in parameters(name)])
def test_a_huge_effect_is_found(name):
    n = ENTRIES[name].options.get("n_permutations", 19 if name in SCORED else 2000)

    class Planted(Data):
        """Only the subjects or cells that are to differ have the effect."""

        def epochs(self, number=0, **options):
            size = {
                "compare_groups": number >= 7,
                "anova_group": number % 2,
                "correlate_group": AGES[number % 8] / 5,
            }
            return trials(number, 5 * size.get(name, 1), **options)

    found = maps(hearing(call, name, Planted(), n_permutations=n).result)
    # The effect is at Fz and 0.15 s, in the term that is named here.
    term = {"regress": "condition", "anova_group": "load"}.get(name)
    p = found["p_corrected"].sel(term=term) if term else found["p_corrected"]
    if "channel" in p.dims:
        p = p.sel(channel="Fz")
    if "time" in p.dims:
        p = p.sel(time=slice(0, 0.3))
    assert (p <= 0.05).any()


@pytest.mark.parametrize(
    "name", [name for name in ENTRIES if "n_permutations" in parameters(name)]
)
def test_too_few_permutations_get_a_warning(name):
    permutes_only_so = name in ("ersp_significance", "itc_significance")
    options = {"correction": "max"} if permutes_only_so else {}
    heard = hearing(call, name, n_permutations=5, **options)
    assert "below" in heard.said(ValidityWarning)


@pytest.mark.parametrize("name", [*SCORED, "regress"])
def test_too_few_permutations_are_said_in_the_summary(name):
    result = hearing(call, name, n_permutations=5).result
    last = list(result.values())[-1] if isinstance(result, Mapping) else result
    assert "below" in repr(last)


@pytest.mark.parametrize(("alpha", "n_needed"), [(0.05, 19), (0.03, 33), (0.1, 9)])
def test_the_permutations_that_the_warning_asks_for_are_enough(alpha, n_needed):
    few, enough = (
        hearing(call, "decode_sliding", Data(effect=5), n_permutations=n, alpha=alpha)
        for n in (n_needed - 1, n_needed)
    )
    assert f"at least {n_needed}." in few.said() and not few.result.mask.any()
    assert not enough.said() and enough.result.mask.any()


def test_too_few_permutations_of_a_prevalence_test_get_a_warning():
    options = {"test": "prevalence", "n_permutations": 5}
    heard = hearing(erp.group_statistics, Data().scores(range(3)), **options)
    assert "at least 19" in heard.said(ValidityWarning)


def test_too_few_permutations_of_a_model_rdm_get_a_warning():
    rdm, model = usual("compute_rdm"), np.abs(np.subtract.outer(*[[0, 1, 3, 7]] * 2))
    assert "at least 19" in hearing(rdm.compare, {"a": model}, n_permutations=5).said()


# 6. A trial counts once.


@under("once", [name for name in ENTRIES if name not in OF_SUBJECTS])
def test_a_trial_that_is_there_twice_is_noticed(name):
    said = hearing(call, name, Data(with_every_trial_twice)).said(ValidityWarning)
    assert "have an exact copy" in said or "are copies of others" in said


@under("once", OF_SUBJECTS)
def test_a_subject_who_is_there_twice_is_noticed(name):
    heard = hearing(call, name, Repeated())
    assert "the same" in (heard.refusal or heard.said(ValidityWarning))


# 8. An ordinary analysis is quiet.


@under("quiet")
def test_an_ordinary_call_is_quiet(name, capsys):
    heard = hearing(call, name)
    assert (heard.refusal, heard.said(), *capsys.readouterr()) == (None, "", "", "")
