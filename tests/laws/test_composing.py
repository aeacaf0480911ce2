"""What every result offers: the caller's axes, labelled arrays and its p-values."""

import inspect
import re

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from examples import EXAMPLES
from helpers import ANALYSES, make_epochs, with_data
from numpy.testing import assert_allclose, assert_array_equal

import mne_erpdecode as erp


def _plots(item):
    return [name for name in dir(item) if name.startswith("plot")]


def test_every_plot_takes_axes():
    for name in erp.__all__:
        item = getattr(erp, name)
        methods = (
            [getattr(item, own) for own in _plots(item)]
            if inspect.isclass(item)
            else []
        )
        for plot in [*methods, *[item] * name.startswith("plot")]:
            assert "axes" in inspect.signature(plot).parameters, plot


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_result_draws_into_given_axes_and_labels_its_arrays(name):
    result = EXAMPLES[name]()
    with pytest.raises(ValueError, match="axes") as refusal:
        result.plot(axes=[], show=False)
    n = int(re.search(r"\d+", str(refusal.value))[0])
    plt.close("all")
    figure = plt.figure()
    axes = figure.subplots(1, n, squeeze=False)[0]
    assert result.plot(axes=axes) is figure
    assert plt.get_fignums() == [figure.number]
    assert axes[0].has_data()

    found = result.to_xarray()
    assert found.attrs["methods"] == result.methods_text()
    if "p_corrected" in found and hasattr(result, "p_corrected"):
        assert_array_equal(found["p_corrected"], result.p_corrected)
        assert_array_equal(
            result.mask, result.p_corrected <= result.settings.get("alpha", 0.05)
        )


@pytest.mark.filterwarnings("ignore:The subjects .* have the same values")
def test_a_difference_matches_channels_by_name():
    epochs = make_epochs()
    turned = with_data(epochs, 3 * epochs.get_data()).reorder_channels(
        epochs.ch_names[::-1]
    )
    a, b = (ANALYSES["sliding"](own, estimator="lda") for own in (epochs, turned))
    group = erp.group_statistics([b - a, b - a], measure="patterns", correction=None)
    order = [group.info["ch_names"].index(name) for name in a.info["ch_names"]]
    assert_allclose(group.mean[order], 2 * a.patterns.data, rtol=1e-6)


def test_a_name_in_another_script_gets_at_most_one_warning(recwarn):
    result = ANALYSES["wi"](make_epochs(), conditions={"面孔": "a", "房子": "b"})
    result.plot(show=False).canvas.draw()
    assert len(recwarn) <= 1


def test_an_effect_in_the_eeg_of_an_meg_recording_is_drawn():
    epochs = make_epochs()
    info = mne.create_info(4, epochs.info["sfreq"], "mag")
    for channel, eeg in zip(info["chs"], epochs.info["chs"]):
        channel["loc"][:12] = np.r_[1.2 * eeg["loc"][:3], np.eye(3).ravel()]
    noise = 1e-13 * np.random.default_rng(0).standard_normal((40, 4, 96))
    meg = mne.EpochsArray(noise, info, epochs.events, epochs.tmin, epochs.event_id)
    both = epochs.add_channels([meg], force_update_info=True)
    figure = ANALYSES["kronecker"](both).plot_topomap([0.15], show=False)
    units = " ".join(axes.get_ylabel() for axes in figure.axes)
    assert "µV" in units and "fT" in units


def test_positions_in_millimetres_give_the_same_map():
    images = []
    for factor in 1, 1000:
        epochs = make_epochs()
        for channel in epochs.info["chs"]:
            channel["loc"][:3] *= factor
        figure = erp.regress(epochs, "condition")["condition"].plot_topomap(
            [0.15], show=False
        )
        images.append(np.ma.filled(figure.axes[0].images[0].get_array(), np.nan))
    assert np.isfinite(images[1]).mean() > 0.2
    assert np.nanmax(images[1]) == pytest.approx(np.nanmax(images[0]), rel=0.05)
