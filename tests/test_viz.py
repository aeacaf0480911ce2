import mne
import numpy as np
import pytest
from helpers import DECODERS, make_epochs

import mne_erpdecode as erp
from mne_erpdecode.viz.topomap import plot_maps


def colour_bar(figure):
    axes = figure.axes[-1]
    return axes.get_ylabel(), axes.get_ylim()


def test_maps_carry_their_own_unit():
    epochs = make_epochs()
    label, (low, high) = colour_bar(DECODERS["wi"](epochs).plot_topomap([0.15]))
    assert label == "Selection rate"
    assert 0 == low < high <= 1
    label, (low, high) = colour_bar(DECODERS["kronecker"](epochs).plot_topomap([0.15]))
    assert label == "b − a (µV)"
    assert -low == high == pytest.approx(4, abs=1)


@pytest.mark.parametrize(
    ("mode", "unit", "centre"), [("db", "dB", 0), ("ratio", "ratio", 1)]
)
def test_ersp_scales_are_symmetric_about_no_change(mode, unit, centre):
    result = erp.ersp_significance(
        make_epochs(), mode=mode, correction=None, random_state=0
    )
    for figure in (
        result.plot(["Fz", "Cz"]),
        result.plot_topomap([(0.1, 0.2)], fmin=8, fmax=14),
    ):
        label, limits = colour_bar(figure)
        assert unit in label
        assert np.mean(limits) == pytest.approx(centre)


@pytest.mark.parametrize(
    ("ch_type", "unit"), [("mag", "fT)"), (None, "fT/cm)"), ("grad", "fT/cm)")]
)
def test_meg_with_gradiometer_pairs(ch_type, unit):
    epochs = make_epochs(types=["mag", "grad", "grad"] * 5)
    for i, channel in enumerate(epochs.info["chs"]):
        channel["loc"][:3] = (
            *(
                0.015
                * (2 + i // 3)
                * np.array([np.cos(i // 3 * 2), np.sin(i // 3 * 2)])
            ),
            0.06,
        )
    figure = DECODERS["sliding"](epochs).plot_topomap([0.15], ch_type=ch_type)
    assert colour_bar(figure)[0].endswith(unit)


@pytest.mark.parametrize("field", [True, False])
@pytest.mark.parametrize("gap", [0, 1e-3])
def test_opposite_values_at_one_position_do_not_cancel(field, gap):
    info = mne.create_info(10, 100.0, "mag")
    for i, channel in enumerate(info["chs"]):
        site = 0.04 * (1 + i // 2 / 5) * np.exp(1j * (i // 2))
        channel["loc"][:3] = site.real, site.imag, 0.05 + gap * i
    values = np.zeros((10, 1))
    values[:2, 0] = 500e-15, -500e-15
    figure = plot_maps(info, values, ["map"], label="Field", field=field).figure
    assert colour_bar(figure)[1][1] == pytest.approx(500 if field else 500e-15, 1e-6, 0)


@pytest.mark.parametrize("names", ["Fz Cz Pz Oz", "Fz C3 C4 Pz"])
def test_sensors_exactly_on_a_line_or_circle_get_a_topomap(names):
    places = {"Fz": (0, 61, 59), "Cz": (0, 0, 85), "Pz": (0, -61, 59)}
    places |= {"Oz": (0, -85, -3), "C3": (-61, 0, 59), "C4": (61, 0, 59)}
    info = mne.create_info(names.split(), 100.0, "eeg")
    for channel in info["chs"]:
        channel["loc"][:3] = np.array(places[channel["ch_name"]]) / 1000
    canvas = plot_maps(info, np.arange(4.0)[:, None], [""], label="")
    pixels = np.ma.filled(canvas.panels[0].images[0].get_array(), np.nan)
    assert (np.nanmin(pixels), np.nanmax(pixels)) == pytest.approx((0, 3), abs=0.2)
