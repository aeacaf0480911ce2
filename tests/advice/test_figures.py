"""Following the advice of plots."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from advised import advised, not_advice
from helpers import NAMES, make_epochs
from matplotlib import font_manager
from numpy.testing import assert_allclose

import mne_erpdecode as erp
from mne_erpdecode.viz import fonts

pytestmark = pytest.mark.slow
not_advice("Test time (s)", "It is the label of an axis.")
WINDOWS = {"window": 0.1, "step": 0.1, "cv": 3, "random_state": 0}


def effect(epochs=None, **options):
    """Give the difference between the classes: a wave of 4 µV at Fz and 0.15 s."""
    epochs = make_epochs() if epochs is None else epochs
    return erp.regress(epochs, "condition", **options)["condition"]


@cache
def sliding(seed):
    epochs = make_epochs((12, 12), seed=seed)
    return erp.decode_sliding(epochs, estimator="lda", n_repeats=1, **WINDOWS)


def at_sensors(panel):
    """Read a topomap's values where it draws the sensors."""
    image = panel.images[0]
    pixels, (left, right, bottom, top) = image.get_array(), image.get_extent()
    places = (panel.collections[-1].get_offsets() - [left, bottom]) / (
        [right - left, top - bottom]
    )
    columns, rows = np.rint(np.asarray(places).T * (len(pixels) - 1)).astype(int)
    return np.ma.filled(pixels[rows, columns], np.nan)


def assert_peak_at_fz(panel, n_sensors=8):
    values = at_sensors(panel)
    assert len(values) == n_sensors and NAMES[values.argmax()] == "Fz"


@pytest.mark.parametrize("n_axes", [3, 4, 1])
def test_the_number_of_axes(n_axes):
    times = [0.12, 0.15, 0.18]
    with advised("Pass one Axes for each, and perhaps one more for a colour bar"):
        effect().plot_topomap(times, axes=plt.subplots(1, 2)[1])
    figure, axes = plt.subplots(1, n_axes)
    effect().plot_topomap(times, axes=axes)
    panels = [panel for panel in figure.axes if panel.images]
    assert len(panels) == 3 and len(figure.axes) == 4
    for panel in panels:
        assert_peak_at_fz(panel)


def test_a_montage_and_enough_channels():
    epochs = make_epochs().set_montage(None)
    with advised("Call epochs.set_montage(...) before the analysis"):
        effect(epochs).plot_topomap(0.15)
    epochs.set_montage("biosemi32")
    with advised("keep at least 3 scalp channels, without averaging over them"):
        effect(epochs, picks=NAMES[:2]).plot_topomap(0.15)
    assert_peak_at_fz(effect(epochs, picks=NAMES[:4]).plot_topomap(0.15).axes[0], 4)


def test_a_position_for_every_channel():
    epochs = make_epochs()
    epochs.info["chs"][0]["loc"][:] = np.nan
    with advised("Call set_montage with all positions before the analysis"):
        effect(epochs).plot_topomap(0.15)
    epochs.set_montage("biosemi32")
    assert_peak_at_fz(effect(epochs).plot_topomap(0.15).axes[0])


@pytest.mark.parametrize("average", [0.05, [0.05, 0.05]])
def test_the_width_of_each_topomap(average):
    term = effect()
    with advised("average must be one number of seconds, or one for each time"):
        term.plot_topomap([0.0, 0.15], average=[0.05] * 3)
    panel = term.plot_topomap([0.0, 0.15], average=average).axes[1]
    expected = 1e6 * term.beta.copy().crop(0.125, 0.175).data.mean(axis=1)
    assert_allclose(at_sensors(panel), expected, atol=0.15)


def test_both_limits_of_the_colours():
    with advised("Give both limits, the lower first, in the unit of the colour bar"):
        effect().plot_topomap(0.15, vlim=(10, None))
    panel = effect().plot_topomap(0.15, vlim=(-10, 10)).axes[0]
    assert panel.images[0].get_clim() == (-10, 10)
    assert at_sensors(panel)[0] == pytest.approx(4, abs=0.8)


def test_other_options_are_left_to_mne():
    with advised("For the others, plot an Evoked with MNE"):
        effect().plot_topomap(0.15, time_unit="ms")
    panel = effect().beta.plot_topomap(0.15, time_unit="ms", show=False).axes[0]
    assert panel.get_title() == "150 ms"
    assert panel.images[0].get_clim()[1] == pytest.approx(4, abs=0.8)


def test_scores_without_channels():
    results = [sliding(seed) for seed in range(4)]
    with advised("or one of a decoder's maps, such as measure='patterns'"):
        results[0].plot_topomap(0.15, measure="scores")
    assert_peak_at_fz(results[0].plot_topomap(0.15, measure="patterns").axes[0])
    with advised("For a test over subjects, give the measure to the test"):
        erp.group_statistics(results, against="chance", correction=None).plot_topomap(
            0.15
        )
    group = erp.group_statistics(results, measure="patterns", correction=None)
    assert_peak_at_fz(group.plot_topomap(0.15).axes[0])


def test_dissimilarities_need_a_searchlight():
    def rdms(**options):
        recordings = [make_epochs(seed=seed) for seed in range(4)]
        return [erp.compute_rdm(epochs, **WINDOWS, **options) for epochs in recordings]

    with advised("A topomap needs compute_rdm(..., neighbours=7)"):
        rdms()[0].plot_topomap(0.15)
    with advised("These values have no channels. Use a searchlight"):
        erp.group_statistics(rdms(), correction=None).plot_topomap(0.15)
    lights = rdms(neighbours=7)
    for result in lights[0], erp.group_statistics(lights, correction=None):
        values = at_sensors(result.plot_topomap(0.15).axes[0])
        assert values[NAMES.index("Fz")] > 1 > values[NAMES.index("Oz")]


def with_rhythm(freq, n_times, tmin):
    """Give epochs whose second class has a rhythm at Fz, from time zero on."""
    epochs = make_epochs(effect=0, n_times=n_times, tmin=tmin)
    rhythm = 3e-6 * np.sin(2 * np.pi * freq * epochs.times) * (epochs.times > 0)
    has_it = (epochs.events[:, 2] == 2)[:, None, None]
    return epochs.apply_function(
        lambda x: x + has_it * rhythm, "Fz", channel_wise=False
    )


def test_a_band_of_a_spectrum():
    spectrum = with_rhythm(10, 64, 0).compute_psd(fmin=4, fmax=20)
    result = erp.decode_sliding(spectrum, cv=3, n_repeats=1, random_state=0)
    with advised("A spectrum has no times. Leave them out, and choose a band"):
        result.plot_topomap(10)
    assert_peak_at_fz(result.plot_topomap(fmin=9, fmax=11).axes[0])


@pytest.mark.filterwarnings("ignore:.*cycle")
def test_a_band_without_values():
    def topomap(epochs, freq, window):
        options = {"window": window, "correction": None}
        result = erp.ersp_significance(epochs["b"], [3, 20], random_state=0, **options)
        return result.plot_topomap(0.5, fmin=freq, fmax=freq).axes[0]

    with advised("Choose higher frequencies, or run the analysis on longer epochs"):
        topomap(with_rhythm(3, 160, -0.5), 3, 0.2)
    assert_peak_at_fz(topomap(with_rhythm(20, 160, -0.5), 20, 0.2))
    assert_peak_at_fz(topomap(with_rhythm(3, 384, -1.5), 3, 0.7))


def test_a_font_is_installed(monkeypatch):
    """A font of matplotlib's stands for the new one, and is hidden at first."""

    def title():
        fonts._font_with.cache_clear()  # as a restart does
        epochs = make_epochs()
        epochs.event_id = {"a": 1, name: 2}
        figure = effect(epochs).plot()
        figure.canvas.draw()  # which warns of a missing glyph
        return figure.axes[-1].get_ylabel()

    name, manager = "\N{SCRIPT SMALL G}", font_manager.fontManager
    usual = [font for font in manager.ttflist if font.name == "DejaVu Sans"]
    with monkeypatch.context() as before:
        before.setattr(manager, "ttflist", usual)
        with advised("Install one, such as Noto Sans CJK, delete the fontlist"):
            assert "<U+210A>" in title()
    assert name in title()
