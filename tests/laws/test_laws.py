"""The laws of CONTRIBUTING.md, for every name that the package exports.

A new name or argument fails here until entry_points.py has a row for it, or this file
has the reason why a law cannot apply.
"""

import inspect
import warnings
from collections.abc import Mapping
from functools import cache

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from entry_points import AGES, ENTRIES, OTHER, Data, call, trials
from examples import EXAMPLES
from helpers import with_data
from numpy.testing import assert_allclose

import mne_erpdecode as erp

#: Names that compute nothing from trials, with the tests that hold them to the laws.
ELSEWHERE = {
    "add_to_report": "draws results: core/test_storage.py adds every kind",
    "correct_p_values": "takes bare numbers: stats/test_corrections.py",
    "plot_ersp_density": "draws ersp_density",
    "plot_ersp_trials": "draws the trials of compute_ersp",
    "plot_rdm_comparisons": "draws results: rsa/test_models.py",
    "read_ddtbox": "reads files: reading/test_ddtbox.py",
    "read_recording": "reads files: reading/",
    "read_result": "reads files: core/test_storage.py",
    "read_study": "reads files: pipeline/",
    "run_study": "reads files and calls the entry points: pipeline/",
    "simulation": "makes data",
    "exceptions": "holds the classes of warnings",
    "__version__": "is a string",
}
GROUP = ["group_statistics", "compare_groups", "correlate_group", "anova_group"]
#: Arguments that promise to change nothing, or nothing but the random draws.
NEUTRAL = {"verbose", "n_jobs", "random_state"}
#: (law, function or argument, or both) with the reason why the law does not apply.
EXEMPT = {
    ("offset", "decode_lmm"): "the paper's random effect scales the whole class mean",
    ("offset", "decode_microstates"): "an offset per channel is a topography",
    ("told", "test_epochs"): "other trials are other data, not another setting",
    ("told", "test_y"): "as an array, likewise",
    ("counts", "decode_sliding[source].balance"): "these classes are equal already",
    ("counts", "group_statistics[power].against"): "is next to this map's own level",
    **{
        ("counts", f"{name}[scores].n_permutations"): "this noise forms no cluster"
        for name in ("compare_groups", "correlate_group")
    },
    ("offset", "learning_curve"): "as decode_lmm",
    ("offset", "measure_components"): "an amplitude counts from the data's own zero",
    ("offset", "regress"): "so does the intercept; regression/ checks the other terms",
    **{
        ("origin", name): "a baseline that ends at 0 keeps its windows off the stimulus"
        for name in ENTRIES
        if "ersp" in name
    },
    ("told", "keep_trials"): "keeps more numbers, and changes none",
    ("counts", "compare_groups.names"): "labels the figures and the text",
    ("counts", "decode_across[untested].groups"): "limits the permutations alone",
    ("counts", "decode_microstates.exchange"): "acts on the test of the periods",
    ("counts", "decode_microstates.n_splits"): "acts on the estimator's `stability_`",
    ("counts", "decode_microstates.jitter"): "acts on the periods, which are no map",
    ("counts", "decode_microstates.compare_average"): "adds `comparison`",
    ("counts", "decode_sliding[regression].conditions"): "names every trial here",
    ("counts", "decode_sliding[regression].regression"): "says what was found already",
    ("counts", "measure_components.y"): "fills a column of text",
    **{
        ("counts", f"{n}[source].inverse"): "is the mode's own"
        for n in ("decode_sliding", "compute_rdm")
    },
    **{
        ("counts", f"{name}[fdr].adjacency"): "joins significant points into `clusters`"
        for name in GROUP
    },
}

FUNCTIONS = {n for n in erp.__all__ if inspect.isfunction(getattr(erp, n))}
CLASSES = {n for n in erp.__all__ if inspect.isclass(getattr(erp, n))}
ESTIMATORS = sorted(n for n in CLASSES if hasattr(getattr(erp, n), "fit"))


def exempt(law, name, argument=None, mode=None):
    keys = (name, argument, f"{name}.{argument}", f"{name}[{mode}].{argument}")
    return any((law, key) in EXEMPT for key in keys)


def under(law, names=ENTRIES):
    return pytest.mark.parametrize("name", [n for n in names if not exempt(law, n)])


def arguments(name):
    entry = ENTRIES[name]
    every = list(inspect.signature(getattr(erp, name)).parameters)
    return [a for a in every[len(entry.inputs(Data())) :] if a not in NEUTRAL]


def maps(result):
    """Give a result's numbers with their labels, in an order of their own."""
    if isinstance(result, pd.DataFrame | pd.Series):
        found = pd.DataFrame(result).select_dtypes("number").to_xarray()
    elif isinstance(result, mne.time_frequency.AverageTFR):
        places = {
            "channel": result.ch_names,
            "freq": result.freqs,
            "time": result.times,
        }
        found = xr.Dataset({"data": (tuple(places), result.data)}, places)
    elif hasattr(result, "to_xarray"):
        found = result.to_xarray()
    else:
        found = xr.Dataset({"value": xr.DataArray(result)})
    return found.sortby([d for d in found.dims if str(d).startswith("channel")])


def differ(a, b):
    """Name the variables that are not the same in two Datasets."""
    return [
        key
        for key in {*a.data_vars, *b.data_vars}
        if key not in a or key not in b or not _same(a[key], b[key])
    ]


def _same(a, b):
    if a.shape != b.shape:
        return False
    if a.dtype.kind not in "fc":
        return bool((a.values == b.values).all())
    size = np.abs(a.values[np.isfinite(a.values)]).max(initial=0)
    return np.allclose(a.values, b.values, 1e-4, 1e-5 * size, equal_nan=True)


def text(result):
    return result.methods_text() if hasattr(result, "methods_text") else None


def hearing(function):
    """Give a call's result, and what it warned of or was refused for."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = function()
        except (TypeError, ValueError) as error:
            return None, str(error)
    return result, " ".join(str(w.message) for w in caught)


@cache
def usual(name):
    return call(name)  # warnings are errors here, which is the law of quiet


def test_every_name_is_under_the_laws():
    assert FUNCTIONS | {"exceptions", "simulation", "__version__"} == {
        *ENTRIES,
        *ELSEWHERE,
    }
    shown = {type(make()) for make in EXAMPLES.values()}
    shown |= {type(t) for k in ("anova", "regression") for t in EXAMPLES[k]().values()}
    assert CLASSES - {*ESTIMATORS, "Study"} == {kind.__name__ for kind in shown}
    for name, entry in ENTRIES.items():
        assert not set(arguments(name)) - {*OTHER, *entry.other}, name


# 1. Order does not matter.


def _other_order(epochs):
    epochs = epochs.reorder_channels(epochs.ch_names[3:] + epochs.ch_names[2::-1])
    epochs.events[:, 2] *= 7
    epochs.event_id = {k: 7 * code for k, code in epochs.event_id.items()}
    return epochs


@under("order")
def test_channels_and_codes_in_another_order(name):
    assert not differ(maps(usual(name)), maps(call(name, Data(_other_order))))


@pytest.mark.parametrize(
    "name", [*GROUP, "decode_across", "noise_ceiling", "ersp_density"]
)
def test_subjects_in_another_order_and_each_with_an_order_of_channels(name):
    rng = np.random.default_rng(0)
    data = Data(
        lambda e: e.reorder_channels(list(rng.permutation(e.ch_names))),
        order=slice(None, None, -1),
    )
    ours, theirs = maps(usual(name)), maps(call(name, data))
    drawn = (
        "p_",
        "mask",
        "value",
        "covariate",
    )  # from other permutations, or subject by subject
    assert not [
        key
        for key in differ(ours, theirs)
        if not key.startswith(drawn) or name not in GROUP
    ]


# 2. Origin and unit do not matter.


@under("offset")
def test_a_constant_offset(name):
    offset = 1e-3 * np.arange(1, 9)[:, None]
    moved = call(name, Data(lambda e: with_data(e, e.get_data() + offset)))
    assert set(differ(maps(usual(name)), maps(moved))) <= {"evoked", "evokeds"}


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
    assert not differ(maps(call(name, mode=mode)), maps(call(name, moved, mode)))


@under("unit")
def test_another_unit(name):
    ours = maps(usual(name))
    theirs = maps(call(name, Data(lambda e: with_data(e, 16 * e.get_data()))))
    for key in differ(ours, theirs):  # amplitudes, powers and weights have that unit
        assert any(_same(ours[key] * 16.0**k, theirs[key]) for k in (1, 2, -1)), key


@under("origin", [n for n in ENTRIES if n not in GROUP])
def test_another_time_zero(name):
    options = ENTRIES[name].options
    moved = {key: options[key] + 2 for key in ("tmin", "tmax") if key in options}
    if "components" in options:
        moved["components"] = {
            "P": options["components"]["P"] | {"tmin": 2.1, "tmax": 2.2}
        }
    theirs = maps(call(name, Data(lambda e: e.shift_time(2)), **moved))
    ours = maps(usual(name))
    for key in differ(ours, theirs):
        # An amplitude counts from the level before time 0.
        assert key == "amplitudes" or _same(ours[key] + 2, theirs[key]), key


# 3. No argument is ignored. 7. The text tells what ran.


def _modes():
    for name, entry in ENTRIES.items():
        yield pytest.param(name, None, id=name)
        for mode in entry.modes:
            yield pytest.param(name, mode, id=f"{name}, {mode}", marks=pytest.mark.slow)


@pytest.mark.parametrize(("name", "mode"), list(_modes()))
def test_every_argument_counts_and_is_told(name, mode):
    entry, faults = ENTRIES[name], []
    given = entry.options | entry.modes.get(mode, {})
    inputs = given.get("inputs", entry.inputs)(Data())
    base = call(name, mode=mode, inputs=lambda _: inputs)
    defaults = inspect.signature(getattr(erp, name)).parameters
    for argument in arguments(name):
        value = (OTHER | entry.other)[argument]
        now = given.get(argument, defaults[argument].default)
        if (np.isscalar(value) and np.isscalar(now) and value == now) or value is now:
            continue  # the mode is this value, and the first mode has tried it
        changed = {argument: value, "inputs": lambda _: inputs}
        result, said = hearing(lambda: call(name, mode=mode, **changed))  # noqa: B023
        if result is None:
            if not any(sign in said for sign in ("'", "=", "_", argument)):
                faults.append(f"{argument} is refused without a remedy: {said}")
        elif not differ(maps(base), maps(result)):
            cutoff = argument == "alpha" and text(base) != text(result)  # of the mask
            if not (
                cutoff or argument in said or exempt("counts", name, argument, mode)
            ):
                faults.append(f"{argument} is ignored")
        elif (
            text(base)
            and text(base) == text(result)
            and not exempt("told", name, argument, mode)
        ):
            faults.append(f"{argument} is not in the text")
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_estimators_take_channels_by_name_and_in_any_unit(name):
    def answers(change, new=lambda epochs: epochs):
        kind = getattr(erp, name)
        light = {"n_maps": 3, "random_state": 0}
        own = inspect.signature(kind).parameters
        model = kind(**{key: value for key, value in light.items() if key in own})
        train = change(trials(0, effect=1))
        model.fit(train, trials(0).events[:, 2])
        ask = getattr(model, "decision_function", None) or model.transform
        return ask(new(change(trials(1, effect=1))))

    plain = answers(lambda epochs: epochs)
    assert_allclose(answers(lambda epochs: epochs, _other_order), plain)
    if not exempt("unit", name):
        larger = answers(lambda e: with_data(e, 16 * e.get_data()))
        assert_allclose(larger, plain, rtol=1e-4, atol=1e-6)


# 4. Missing stays missing.


@pytest.mark.parametrize("name", GROUP)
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

SCORED = [name for name in ENTRIES if name.startswith("decode")]


@pytest.mark.parametrize("name", SCORED)
def test_noise_scores_chance(name):
    def above_chance(seed):
        data = Data(effect=0, seed=seed)
        result, _ = hearing(lambda: call(name, data, n_permutations=0))
        return (
            np.mean(result.scores if hasattr(result, "scores") else result.score)
            - result.chance
        )

    excess = list(map(above_chance, range(12)))
    assert abs(np.mean(excess)) < 3.5 * np.std(excess, ddof=1) / np.sqrt(12)


@under(
    "found",
    [
        n
        for n in ENTRIES
        if "n_permutations" in inspect.signature(getattr(erp, n)).parameters
    ],
)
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

    result, _ = hearing(lambda: call(name, Planted(), n_permutations=n))
    assert (maps(result)["p_corrected"] <= 0.05).any()


@pytest.mark.parametrize("name", [*SCORED, *GROUP, "regress", "compare_ersp"])
def test_too_few_permutations_are_said(name):
    result, said = hearing(lambda: call(name, n_permutations=5))
    results = list(result.values()) if isinstance(result, Mapping) else [result]
    assert "below" in f"{said} {results[-1]!r}"


# 6. A trial counts once.


@under(
    "once",
    [n for n in SCORED if n != "decode_across"]
    + [
        "compute_rdm",
        "regress",
        "compare_ersp",
        "learning_curve",
        "ersp_significance",
        "itc_significance",
    ],
)
def test_a_trial_that_is_there_twice_is_noticed(name):
    def twice(epochs):
        again = epochs.copy().set_eeg_reference("average")
        both = np.concatenate([epochs.get_data(), again.get_data()])
        events = np.r_[epochs.events, epochs.events + np.array([10**6, 0, 0])]
        table = pd.concat([epochs.metadata] * 2, ignore_index=True)
        return mne.EpochsArray(
            both, epochs.info, events, epochs.tmin, epochs.event_id, metadata=table
        )

    _, said = hearing(lambda: call(name, Data(twice)))
    assert any(word in said for word in ("same", "cop", "twice")), said
