"""An effect at a known channel and time shows there in every output."""

import re

import numpy as np
import pytest
from helpers import ANALYSES, make_epochs, with_data
from hypothesis import given
from hypothesis import strategies as st

import mne_erpdecode as erp
from mne_erpdecode.exceptions import UnusedArgumentWarning
from mne_erpdecode.viz.topomap import strongest_times

FAST = {"estimator": "lda", "n_repeats": 1, "cv": 3, "random_state": 0}


def planted(sfreq=128.0, counts=(25, 25), seed=0):
    """An effect on Pz at 0.15 s, and far stronger noise before the event."""
    epochs = make_epochs(counts, 1.5, seed, sfreq, round(0.75 * sfreq), where=[2])
    return with_data(epochs, epochs.get_data() * np.where(epochs.times < -0.1, 30, 1))


@pytest.mark.parametrize(
    ("sfreq", "options"),
    [
        (128, {"mode": "spatial"}),
        (100, {"mode": "spatiotemporal", "tmin": 0.1}),
        (250, {"mode": "temporal", "tmax": 0.19}),
        (128, {"generalize": True, "test_epochs": planted(counts=(10, 10), seed=1)}),
    ],
)
def test_every_output_shows_the_effect_where_it_is(sfreq, options):
    options = FAST | {"window": 0.03, "step": 0.02, "n_permutations": 39} | options
    if "test_epochs" in options:
        del options["cv"]
    result = erp.decode_sliding(planted(sfreq), scoring="roc_auc", **options)
    data = result.to_xarray()
    assert (
        abs(
            data["scores"].max([d for d in data["scores"].dims if d != "time"]).idxmax()
            - 0.15
        )
        < 0.07
    )
    for name in data:
        if "channel" in data[name].dims and "permutation" not in data[name].dims:
            values = data[name].sel(time=0.15, method="nearest").astype(float)
            best = values.idxmin() if name.startswith("p_") else values.idxmax()
            assert best == "Pz", name
    assert abs(result.clusters["peak_time"][0] - 0.15) < 0.07
    titles = [panel.get_title() for panel in result.plot_topomap(show=False).axes]
    shown = np.array([float(t[:-2]) for t in titles if t.endswith(" s")])
    assert np.sum(np.abs(shown - 0.15) < 0.12) >= min(len(shown), 3)


@given(st.lists(st.tuples(st.floats(0, 1), st.booleans()), min_size=1, max_size=30))
def test_default_times_include_the_strongest_significant_one(points):
    strength, is_significant = map(np.array, zip(*points))
    shown = strongest_times(np.arange(len(points)), strength, is_significant)
    assert len(set(shown)) == min(5, len(points))
    best = max((significant, size) for size, significant in points)
    assert best in [points[i][::-1] for i in shown]
    assert is_significant.sum() < 5 or is_significant[shown].all()


@pytest.mark.parametrize("mode", ["spatiotemporal", "searchlight_samples"])
def test_a_window_of_one_sample_has_no_time_course(mode):
    with pytest.warns(UnusedArgumentWarning, match="window=0.05"):
        result = erp.decode_sliding(planted(), mode=mode, step=0.2, **FAST)
    assert not re.search("Spatiotemporal|every sample", result.methods_text())


def test_the_text_names_the_frequencies():
    psd = planted().compute_psd(fmin=8, fmax=12)
    text = erp.decode_sliding(psd, **FAST).methods_text()
    assert "power spectrum, at each of 4 frequencies from 8 to 12 Hz" in text


@pytest.mark.parametrize(
    "name", [k for k in ANALYSES if k not in ("microstates", "compute_ersp")]
)
def test_no_text_gives_one_thing_a_plural(name):
    options = {"neighbours": 1} if "searchlight" in name else {}
    text = ANALYSES[name](make_epochs(), picks=["Fz"], **options).methods_text()
    assert not re.search(r"(?<![\d.])\b1 [a-z]+s\b(?<! ms)|channels were Fz", text), (
        text
    )


@pytest.mark.parametrize("kind", ["spectrum", "tfr", "bands"])
def test_the_default_topomap_shows_the_band_that_decodes(kind):
    epochs = make_epochs(effect=0, n_times=128)
    data, is_b = 10 * epochs.get_data().cumsum(axis=2), epochs.events[:, 2] == 2
    data[is_b, 2] += 4e-5 * np.sin(2 * np.pi * 30 * epochs.times) * (epochs.times > 0)
    epochs = with_data(epochs, data)
    if kind == "bands":
        bands = {"slow": (4, 8), "fast": (28, 32)}
        result = erp.decode_power(epochs, bands=bands, window=0.25, step=0.05, cv=3)
    elif kind == "tfr":
        tfr = epochs.compute_tfr("morlet", [4, 30], n_cycles=[1, 7], decim=8)
        result = erp.decode_sliding(tfr, **FAST)
    else:
        result = erp.decode_sliding(epochs.compute_psd(fmax=40), **FAST)
    figure = result.plot_topomap(show=False)
    title = figure.get_suptitle() + figure.axes[0].get_title()
    limits = re.search(r"(\d+)(?: to |-)?(\d*) Hz", title)
    assert 26 <= int(limits[1]) <= 30 <= int(limits[2] or limits[1]) <= 34
