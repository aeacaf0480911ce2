"""Topomaps take MNE's options, and figures claim no more than was measured."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import labels, make_epochs
from laws.returned import RESULTS, result
from matplotlib.colors import TwoSlopeNorm
from numpy.testing import assert_array_equal

import mne_erpdecode as erp
from mne_erpdecode.viz.topomap_style import TopomapOptions

WITH_CHANNELS = (
    "kronecker wi microstates sliding ersp power latencies group_of_patterns"
)


@pytest.mark.parametrize("name", [*WITH_CHANNELS.split(), "source", "spectrum"])
def test_every_topomap_takes_limits_and_colours(name):
    assert name in RESULTS
    figure = result(name).plot_topomap(vlim=(-7, 9), cmap="viridis", show=False)
    panel = figure.axes[0]
    image = panel.images[0] if panel.images else panel.collections[-1]
    assert (image.get_clim(), image.get_cmap().name) == ((-7, 9), "viridis")
    assert figure.axes[-1].get_ylim() == (-7, 9)


OTHER = {
    "average": 0.2,
    "border": 0,
    "cbar_fmt": "%.3f",
    "cnorm": TwoSlopeNorm(0, -1, 9),
    "colorbar": False,
    "contours": 4,
    "extrapolate": "head",
    "image_interp": "nearest",
    "mask_params": {"markersize": 12},
    "ncols": 1,
    "nrows": 2,
    "outlines": None,
    "res": 16,
    "sensors": False,
    "show_names": True,
    "size": 2,
    "sphere": 0.12,
}


def _pixels(**options):
    group = result("group_of_patterns")
    figure = group.plot_topomap([0.1, 0.15], show=False, **options)
    figure.set_dpi(50)
    figure.canvas.draw()
    pixels = np.array(figure.canvas.buffer_rgba())
    plt.close(figure)
    return pixels


@pytest.mark.slow
def test_every_option_changes_the_figure():
    assert OTHER.keys() == TopomapOptions.__annotations__.keys()
    usual = _pixels()
    assert_array_equal(_pixels(vlim="joint"), usual)
    for name, value in (OTHER | {"vlim": (np.min, np.max)}).items():
        assert not np.array_equal(_pixels(**{name: value}), usual), name
    assert_array_equal(_pixels(cmap="interactive", average=[None, None]), usual)
    assert_array_equal(_pixels(cmap=("PuOr", True)), _pixels(cmap="PuOr"))
    with pytest.raises(TypeError, match="no option 'colour'.*contours"):
        _pixels(colour="red")
    with pytest.raises(ValueError, match="vlim"):
        _pixels(vlim=(1e3, None))


def _image(figure):
    return np.ma.filled(figure.axes[0].images[0].get_array(), np.nan)


def test_sensors_without_positions_are_named_and_left_out():
    epochs = make_epochs()
    for channel in epochs.info["chs"][-2:]:
        channel["loc"][:3] = np.nan
    term, placed = (
        erp.regress(epochs, "condition", picks=picks, n_permutations=0)["condition"]
        for picks in (None, range(6))
    )
    with pytest.warns(erp.exceptions.InputWarning, match=r"\['P4', 'Oz'\] have no"):
        figure = term.plot_topomap([0.15], show=False)
    assert_array_equal(_image(figure), _image(placed.plot_topomap([0.15], show=False)))


@pytest.mark.parametrize("gain", [0.4, 2.5])
def test_power_on_gradiometer_pairs_keeps_its_sign(gain):
    eeg = make_epochs(effect=0, n_times=128)
    info = mne.create_info(
        [f"MEG {i:03}{j}" for i in range(4) for j in (2, 3)], 128.0, "grad"
    )
    for i, channel in enumerate(info["chs"]):
        channel["loc"][:12] = np.r_[
            eeg.info["chs"][i // 2]["loc"][:3], np.eye(3).ravel()
        ]
    data = eeg.get_data() * 1e-6
    data[labels(eeg) == 1, :2] *= gain
    epochs = mne.EpochsArray(data, info, eeg.events, event_id=eeg.event_id)
    found = erp.decode_power(epochs, bands=[(10, 30)], window=1, step=1)
    image = _image(found.plot_topomap(show=False))
    assert np.sign(np.nanmax(image) + np.nanmin(image)) == np.sign(gain - 1)


def test_patterns_of_power_get_a_scale_for_each_channel_type():
    eeg = make_epochs(n_times=128)
    info = mne.create_info(8, 128.0, "mag")
    for channel, electrode in zip(info["chs"], eeg.info["chs"]):
        channel["loc"][:12] = np.r_[electrode["loc"][:3], np.eye(3).ravel()]
    meg = mne.EpochsArray(
        eeg.get_data() * 1e-7, info, eeg.events, eeg.tmin, eeg.event_id
    )
    spectrum = eeg.add_channels([meg], force_update_info=True).compute_psd(fmax=9)
    found = erp.decode_sliding(spectrum, estimator="lda", cv=2, n_repeats=1)
    panels = found.plot_topomap(show=False).axes
    volts, teslas = (panel.images[0].get_clim()[1] for panel in panels[:2])
    assert teslas / volts == pytest.approx(1e-14, rel=0.01, abs=0)


def test_bands_are_drawn_by_name():
    bands = {"gamma": (30, 45), "alpha": (8, 13)}

    def subject(seed):
        epochs = make_epochs(seed=seed, n_times=128)
        with pytest.warns(erp.exceptions.InputWarning, match="rising order"):
            return erp.decode_power(epochs, bands=bands, window=0.5, step=0.25, cv=2)

    subjects, names = (
        [subject(i) for i in range(3)],
        ["alpha (8-13 Hz)", "gamma (30-45 Hz)"],
    )
    options = {"correction": None, "against": "chance"}
    for drawn in (
        erp.group_statistics(subjects, **options),
        erp.group_statistics([s.patterns for s in subjects], **options),
        erp.correlate_group([*subjects, subject(3)], [1, 3, 2, 5], correction=None),
        subjects[1] - subjects[0],
    ):
        panel = drawn.plot(show=False).axes[0]
        assert [label.get_text() for label in panel.get_yticklabels()] == names
    assert list(erp.group_statistics(subjects, **options).to_tfr().freqs) == [
        10.5,
        37.5,
    ]


@pytest.mark.filterwarnings("ignore:The bands are not in rising order")
@pytest.mark.parametrize("order", [[2, 0, 1], [2, 1, 0], [0, 2, 1]])
def test_mne_draws_and_crops_bands_in_any_order(order, tmp_path):
    bands, epochs = np.array([(4, 7), (8, 12), (20, 30)]), make_epochs(n_times=128)
    options = {"window": 0.5, "step": 0.25, "cv": 2, "random_state": 0}
    expected = erp.decode_power(epochs, bands=bands, **options).patterns
    erp.decode_power(epochs, bands=bands[order], **options).save(tmp_path / "power.h5")
    found = erp.read_result(tmp_path / "power.h5").patterns
    np.testing.assert_array_equal(found.data, expected.data[:, order])
    image, wanted = (
        tfr.plot([0], show=False)[0].axes[0].images[0].get_array()
        for tfr in (found, expected)
    )
    np.testing.assert_array_equal(image, wanted)
    assert sorted(found.copy().crop(fmin=8).freqs) == [10, 25]
    mask = np.broadcast_to((found.freqs == 10)[:, None], found.shape[1:])
    panel = found.plot([0], mask=mask, mask_style="mask", show=False)[0].axes[0]
    shown = [*panel.images, *panel.collections][-1].get_array()
    np.testing.assert_array_equal(np.ma.compressed(shown), expected.data[0, 1])
    plain = mne.time_frequency.AverageTFRArray(
        found.info, found.data, found.times, found.freqs
    )
    assert not (found - plain).data.any() and not (plain - found).data.any()


@pytest.mark.parametrize(
    ("freqs", "is_to_scale"),
    [([6, 8, 10, 40, 42], False), ([6, 12, 24, 48], True), ([6, 16, 26], True)],
)
def test_frequencies_with_a_gap_are_not_painted_across_it(freqs, is_to_scale):
    epochs = make_epochs(n_times=256, tmin=-1)
    panel = (
        erp.ersp_significance(epochs, freqs, correction=None).plot(show=False).axes[0]
    )
    assert (panel.get_ylim()[1] > freqs[-1]) == is_to_scale
    if not is_to_scale:
        assert [int(label.get_text()) for label in panel.get_yticklabels()] == freqs
