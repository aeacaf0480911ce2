"""The laws for the functions that draw, judged by the data of their artists."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from entry_points import Data, call
from laws.comparing import (
    DELAY,
    Noise,
    Repeated,
    Shifted,
    differ,
    hearing,
    in_other_order,
    in_other_unit,
    with_a_bad_channel,
    with_offsets,
    without_that_channel,
)
from laws.register import covers, parameters, under
from matplotlib.collections import QuadMesh
from numpy.testing import assert_array_equal

import mne_erpdecode as erp
from mne_erpdecode.exceptions import ValidityWarning

APART = np.abs(np.arange(4) - np.arange(4)[:, None])
#: With an effect, class a is nearer to each other class than those are to one another.
MODELS = {
    "planted": (APART > 0) * (1 + np.outer(*[np.arange(4) > 0] * 2)),
    "line": APART,
}


def _rdms(data):
    def rdm(i):
        return call("compute_rdm", inputs=lambda _: (data.four(i),))

    return data.each(rdm, range(3))


def _trials(data):
    baseline = {"baseline": data.baseline} if isinstance(data, Shifted) else {}
    return {"inst": data.epochs()["b"], "freq": 12.0, "channel": "C3"} | baseline


#: From Data to the arguments of an ordinary call.
INPUTS = {
    "plot_ersp_density": lambda data: {"results": data.tested(range(3))},
    "plot_ersp_trials": _trials,
    "plot_rdm_comparisons": lambda data: {
        "comparisons": [rdm.compare(MODELS) for rdm in _rdms(data)]
    },
}
OF_SUBJECTS = ["plot_ersp_density", "plot_rdm_comparisons"]


@cache
def usual_inputs(name):
    return INPUTS[name](Data())


def drawn(figure, delay=0.0):
    """Give what a figure shows, with its times earlier by ``delay``, and close it."""
    found = {"texts": [text.get_text() for text in figure.texts]}
    for i, axes in enumerate(figure.axes):
        shift = np.array([delay if "Time" in axes.get_xlabel() else 0, 0])
        labels = axes.get_legend_handles_labels()[1]
        found[f"{i} texts"] = [axes.get_title(), axes.get_xlabel(), axes.get_ylabel()]
        found[f"{i} legend"] = labels
        # The other lines span the panel, as the mark at time 0 does.
        curves = [c for c in axes.lines if c.get_transform() is axes.transData]
        for j, curve in enumerate(curves):
            x, y = (curve.get_xydata() - shift).T
            found[f"{i} line {j} x"], found[f"{i} line {j} y"] = x, y
        for j, image in enumerate(axes.images):
            found[f"{i} image {j}"] = np.ma.filled(image.get_array(), np.nan)
        for j, collection in enumerate(axes.collections):
            if isinstance(collection, QuadMesh):
                found[f"{i} mesh {j}"] = np.ma.filled(collection.get_array(), np.nan)
                found[f"{i} edges {j}"] = collection.get_coordinates() - shift
            else:
                for k, path in enumerate(collection.get_paths()):
                    found[f"{i} path {j} {k}"] = path.vertices - shift
    plt.close(figure)
    return found


def plot(name, data=None, **changed):
    inputs = usual_inputs(name) if data is None else INPUTS[name](data)
    return getattr(erp, name)(**{"show": False} | inputs | changed)


def numbers(shown):
    return {k: v for k, v in shown.items() if not k.endswith(("texts", "legend"))}


@cache
def usual(name):
    shown = drawn(plot(name))
    assert len(numbers(shown)) > 1
    return shown


@under("order", INPUTS)
def test_subjects_and_channels_in_another_order(name):
    data = Data(in_other_order, order=slice(None, None, -1))
    assert differ(usual(name), drawn(plot(name, data))) == []


@covers("order", "plot_rdm_comparisons")
def test_models_are_matched_by_name():
    first, *rest = usual_inputs("plot_rdm_comparisons")["comparisons"]
    turned = [first, *(dict(reversed(models.items())) for models in rest)]
    found = drawn(plot("plot_rdm_comparisons", comparisons=turned))
    assert differ(usual("plot_rdm_comparisons"), found) == []


@under("offset", INPUTS)
def test_a_constant_offset(name):
    assert differ(usual(name), drawn(plot(name, Data(with_offsets)))) == []


@under("unit", INPUTS)
def test_another_unit(name):
    assert differ(usual(name), drawn(plot(name, Data(in_other_unit)))) == []


@under("origin", INPUTS)
@pytest.mark.filterwarnings("ignore:These epochs leave room")
def test_another_time_zero(name):
    expected, found = (drawn(plot(name, Shifted(delay=d)), d) for d in (0, DELAY))
    assert differ(expected, found) == []


#: For each argument, a function that gives another value, and what else it needs.
OTHER = {
    "plot_ersp_density": {
        "results": lambda: {"results": Data().tested([3])},
        "others": lambda: {"others": usual_inputs("plot_ersp_density")["results"]},
        "picks": lambda: {"picks": ["Cz", "Oz"]},
        "tmin": lambda: {"tmin": 0.0},
        "tmax": lambda: {"tmax": 0.3},
        "combine": lambda: {"combine": "mean"},
        "vlim": lambda: {"vlim": (0, 2)},
        "names": lambda: (
            {"names": ("old", "new")}
            | {"others": usual_inputs("plot_ersp_density")["results"]}
        ),
    },
    "plot_ersp_trials": {
        "inst": lambda: {"inst": Data().epochs()["a"]},
        "freq": lambda: {"freq": 16.0},
        "channel": lambda: {"channel": "Oz"},
        "baseline": lambda: {"baseline": (-0.3, -0.1)},
        "mode": lambda: {"mode": "ratio"},
        "method": lambda: {"method": "morlet"},
        "n_cycles": lambda: {"n_cycles": 1.5, "method": "morlet"},
        "window": lambda: {"window": 0.2},
        "tmin": lambda: {"tmin": 0.0},
        "tmax": lambda: {"tmax": 0.3},
    },
    "plot_rdm_comparisons": {
        "comparisons": lambda: {
            "comparisons": usual_inputs("plot_rdm_comparisons")["comparisons"][0]
        },
        "ceiling": lambda: {"ceiling": erp.noise_ceiling(_rdms(Data()))},
    },
}


@under("counts", INPUTS)
@pytest.mark.filterwarnings("ignore:These epochs leave room")
def test_every_argument_counts(name):
    assert {*OTHER[name], "axes", "show"} == set(parameters(name))
    for argument, make in OTHER[name].items():
        changed = make()
        needed = {key: value for key, value in changed.items() if key != argument}
        base = drawn(plot(name, **needed)) if needed else usual(name)
        found = drawn(plot(name, **changed))
        if argument != "names":  # Another label alone would not do.
            base, found = numbers(base), numbers(found)
        assert differ(base, found), argument


@covers("counts", "plot_ersp_density")
def test_names_without_a_second_method_are_said_to_be_unused():
    with pytest.warns(erp.exceptions.UnusedArgumentWarning, match="names is not used"):
        plot("plot_ersp_density", names=("old", "new"))


@under("counts", INPUTS)
def test_axes_and_show_count(name, monkeypatch):
    n_axes = 3 if name == "plot_ersp_trials" else 1
    figure, axes = plt.subplots(n_axes, squeeze=False)
    assert plot(name, axes=axes[:, 0]) is figure
    assert all(panel.has_data() for panel in axes[:, 0])
    shown = []
    monkeypatch.setattr(plt, "get_backend", lambda: "qtagg")
    monkeypatch.setattr("matplotlib.get_backend", lambda: "qtagg")
    monkeypatch.setattr(plt, "show", lambda *args, **kwargs: shown.append(True))
    for show in False, True:
        plot(name, show=show)
        assert len(shown) == show


@under("missing", INPUTS)
def test_a_bad_channel_without_values_enters_nothing(name):
    expected = drawn(plot(name, Data(without_that_channel)))
    assert differ(expected, drawn(plot(name, Data(with_a_bad_channel)))) == []


def _shares(figure):
    return np.ma.filled(figure.axes[0].collections[0].get_array(), np.nan)


def _course(axes, label):
    (line,) = (line for line in axes.lines if line.get_label() == label)
    return line.get_xydata().T


@covers("missing", "plot_ersp_density")
def test_untested_points_are_not_drawn_as_a_share_of_zero():
    results = Data().tested(range(2), method="morlet", window=None, n_cycles=1.5)
    shares = _shares(erp.plot_ersp_density(results, show=False))
    assert not results[0].tested.all()
    assert_array_equal(np.isnan(shares), ~results[0].tested)


@covers("missing", "plot_rdm_comparisons")
def test_an_untested_model_is_not_drawn_as_tested():
    rdm = _rdms(Data())[0]
    tested = hearing(rdm.compare, MODELS, n_permutations=23).result
    for comparisons, is_tested in (rdm.compare(MODELS), False), (tested, True):
        figure = erp.plot_rdm_comparisons(comparisons, show=False)
        labels = figure.axes[0].get_legend_handles_labels()[1]
        assert ("significant" in labels) == is_tested


@covers("chance found", "plot_ersp_density")
def test_the_density_is_low_for_noise_and_full_for_an_effect():
    assert np.nanmean(_shares(plot("plot_ersp_density", Noise(), picks="C3"))) < 0.15
    figure = plot("plot_ersp_density", Data(effect=5), picks="C3")
    assert np.nanmin(_shares(figure)[1, -6:]) == 1  # at 12 Hz, late in the epoch


@covers("chance found", "plot_ersp_trials")
def test_the_mean_power_changes_only_with_an_effect():
    def late_ratio(data):
        figure = plot("plot_ersp_trials", data, mode="ratio")
        times, power = _course(figure.axes[0], "Mean")
        return power[times > 0.2].mean() / power[times < -0.15].mean()

    assert late_ratio(Noise()) == pytest.approx(1, abs=0.5)
    assert late_ratio(Data(effect=5)) > 50


@covers("chance found", "plot_rdm_comparisons")
def test_a_model_fits_only_where_it_was_planted():
    def course(data):
        return _course(plot("plot_rdm_comparisons", data).axes[0], "planted")

    assert abs(course(Noise())[1].mean()) < 0.25  # three standard errors
    times, fit = course(Data(effect=5))
    assert fit[np.abs(times - 0.15).argmin()] > 0.8


@under("once", OF_SUBJECTS)
def test_a_subject_who_is_there_twice_is_noticed(name):
    heard = hearing(plot, name, Repeated())
    assert "the same" in (heard.refusal or heard.said(ValidityWarning))


@under("told", INPUTS)
def test_the_labels_tell_what_is_drawn(name):
    def words(**changed):
        shown = drawn(plot(name, **changed))
        return " ".join(t for k in shown.keys() - numbers(shown) for t in shown[k])

    inputs = usual_inputs(name)
    if name == "plot_ersp_trials":
        changed = {"freq": 16.0, "channel": "Oz", "mode": "ratio"}
        told = ["Oz, 16 Hz", "ratio to baseline"]
    elif name == "plot_ersp_density":
        changed = {"results": inputs["results"][:2], "picks": "Oz"}
        told = ["2 subjects", "Oz"]
    else:
        fits = _rdms(Data())[0].compare({"steps": APART}, method="pearson")
        changed, told = {"comparisons": fits}, ["steps", "Pearson"]
    before, after = words(), words(**changed)
    for phrase in told:
        assert phrase in after and phrase not in before


@under("quiet", INPUTS)
def test_an_ordinary_figure_is_quiet(name, capsys):
    heard = hearing(lambda: plot(name).canvas.draw())
    assert (heard.refusal, heard.said(), *capsys.readouterr()) == (None, "", "", "")
