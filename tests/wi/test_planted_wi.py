"""A planted component lies at its time, channel and scale in every output of WI."""

import pickle
import re
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal

import mne_erpdecode as erp
from mne_erpdecode.exceptions import ValidityWarning

NAMES = ["Fz", "C3", "C4", "Pz"]
MONTAGE = mne.channels.make_standard_montage("biosemi16")
WIDTH = 0.015  # the component's SD, in seconds


def planted(at=0.3, sfreq=128.0, n=160, size=1.2, seed=0, freq=0, width=WIDTH):
    """Give white noise of 1 µV, with a wave at C4 in the second class."""
    times = np.arange(round(-0.25 * sfreq), round(0.9 * sfreq)) / sfreq
    data = np.random.default_rng(seed).standard_normal((n, len(NAMES), len(times)))
    envelope = size * np.exp(-0.5 * ((times - at) / width) ** 2)
    data[1::2, 2] += envelope * np.cos(2 * np.pi * freq * (times - at))
    return mne.EpochsArray(
        1e-6 * data,
        mne.create_info(NAMES, sfreq, "eeg").set_montage(MONTAGE),
        np.c_[1000 * np.arange(n), np.zeros(n, int), np.arange(n) % 2 + 1],
        times[0],
        {"a": 1, "b": 2},
        metadata=pd.DataFrame({"trial": np.arange(n)}),
    )


def decode(epochs, **options):
    return erp.decode_wi(epochs, **{"cv": 3, "n_coefs": 3, "random_state": 0} | options)


def peak(times, course):
    """Give the time of the maximum, or the middle of a flat one."""
    return np.asarray(times)[course >= course.max() - 1e-9 * np.ptp(course)].mean()


def peaks_in_arrays(result):
    """Yield the name, channel and time of the peak of everything with those axes."""
    for name, array in result.to_xarray().items():
        if {"channel", "time"} <= set(array.dims):
            array = array.mean(set(array.dims) - {"channel", "time"})
            row = array.values.max(axis=1).argmax()
            yield name, NAMES[row], peak(array["time"], array.values[row])
    table = result.coefficients
    best = table.loc[table.query("selected")["information"].idxmax()]
    assert best["information"] == pytest.approx(table["information"].max(), abs=1e-5)
    yield "coefficients", best["channel"], best["time"]


def peaks_in_figures(result):
    """Yield the same of a report's figures; a topomap has a time for each panel."""
    for title, figure in result._figures():
        first = figure.axes[0]
        if "scalp" in title:
            for panel in (panel for panel in figure.axes if panel.images):
                image = np.ma.filled(panel.images[0].get_array(), 0)
                is_right = np.nanmax(image, axis=0, initial=0).argmax() > len(image) / 2
                yield title, is_right and "C4", float(panel.get_title().split()[0])
        elif title == "Selected scales":
            edges = first.collections[0].get_coordinates()[0, :, 0]
            course = first.collections[0].get_array().mean(axis=0)
            yield title, first.get_title(), peak((edges[1:] + edges[:-1]) / 2, course)
        elif title == "Information per coefficient":
            lines = [line for panel in figure.axes for line in panel.lines]
            red = np.vstack(
                [x.get_xydata() for x in lines if x.get_label() == "selected"]
            )
            assert len(red) == result.estimator.n_coefs_
            yield title, "C4", red[red[:, 1].argmax(), 0]
        else:
            assert title == "Performance"
        plt.close(figure)


def assert_at(peaks, at):
    """Allow the coarsest scale's half width, and the component's own."""
    for name, channel, time in peaks:
        assert channel == "C4", name
        assert time == pytest.approx(at, abs=0.064 + WIDTH), name


@pytest.mark.slow
def test_every_output_shows_the_component():
    test = planted(n=30, seed=1)
    result = erp.decode_wi(planted(), n_coefs=3, wavelet="db8", test_epochs=test)
    peaks = [*peaks_in_arrays(result), *peaks_in_figures(result)]
    assert len(peaks) >= 8
    assert_at(peaks, 0.3)
    assert result.to_data_frame()["y_true"].tolist() == ["a", "b"] * 15
    assert [evoked.nave for evoked in result.evokeds.values()] == [80, 80]
    assert result.evokeds["b"].data.max() == pytest.approx(1.2e-6, abs=0.4e-6)
    assert "160 training trials and all 30 test trials" in result.methods_text()


@pytest.mark.parametrize(
    "wavelet",
    ["haar", "db4"]
    + [pytest.param(w, marks=pytest.mark.slow) for w in ("db8", "sym8", "coif3")],
)
@pytest.mark.parametrize("sfreq", [128.0, pytest.param(250.0, marks=pytest.mark.slow)])
@pytest.mark.parametrize("window", [(None, None), (0.27, 0.8), (-0.1, 0.33)])
def test_the_component_stays_in_place_near_the_ends(wavelet, sfreq, window):
    epochs = planted(sfreq=sfreq)
    result = decode(epochs, wavelet=wavelet, tmin=window[0], tmax=window[1])
    assert_at(peaks_in_arrays(result), 0.3)


@pytest.mark.parametrize("wavelet", ["haar", "sym8"])
@pytest.mark.parametrize(("freq", "scale"), [(12, "D3"), (24, "D2")])
def test_a_burst_lies_at_its_frequency(wavelet, freq, scale):
    epochs = planted(freq=freq, width=0.06, size=0.6)
    result = decode(epochs, wavelet=wavelet, n_coefs=1, cv="loo")
    best = result.coefficients.sort_values("information").iloc[-1]
    assert best["scale"] == scale and best["fmin"] < freq < best["fmax"]
    row = result.selection_tfr.data.max(axis=(0, 2)).argmax()
    assert result.selection_tfr.freqs[row] == freq
    assert result.scales[row] == f"{scale} ({freq * 2 // 3}–{freq * 4 // 3} Hz)"


def test_the_table_holds_what_the_maps_do():
    result = decode(planted(), tmin=0.01, n_coefs=7)
    table, tfr = result.coefficients, result.selection_tfr
    assert table["selected"].sum() == 7
    assert table["selection_rate"].sum() == pytest.approx(7)
    assert table.nlargest(7, "information")["selected"].all()
    names = [label.split()[0] for label in result.scales]
    for row in table.itertuples():
        span = (row.tmin - 1e-9 <= tfr.times) & (tfr.times <= row.tmax + 1e-9)
        rates = tfr.data[NAMES.index(row.channel), names.index(row.scale), span]
        assert span.any() and np.allclose(rates, row.selection_rate)


def test_the_table_names_a_spatial_filters_components():
    epochs = planted().apply_function(lambda x: 0 * x, "C3")
    whitened = decode(epochs, spatial_filter="whiten").coefficients
    assert whitened["channel"].unique().tolist() == ["Fz", "C4", "Pz"]
    assert whitened["channel"][whitened["information"].idxmax()] == "C4"
    assert whitened["selection_rate"].isna().all()
    result = decode(epochs, spatial_filter="fisher")
    assert result.coefficients["channel"][0] == "Component 1"
    with pytest.raises(ValueError, match="Component 1"):
        result.plot_information("C4")


def texts(figure):
    found = " | ".join(text.get_text() for text in figure.findobj(Text))
    plt.close(figure)
    return found


def test_no_output_claims_a_band_that_was_filtered_out():
    results = [
        decode(planted(n=40, seed=seed).filter(None, 12, method="iir"))
        for seed in range(3)
    ]
    result, above = results[0], "above the 12 Hz low-pass"
    assert result.scales[2:] == ["D3 (8–12 Hz)", f"D2 ({above})", f"D1 ({above})"]
    assert result.to_xarray()["scales"].values.tolist() == result.scales
    table = result.coefficients
    assert table["fmax"].max() == 12
    assert set(table["scale"][table["fmin"].isna()]) == {"D1", "D2"}
    for figure in result.plot(), result.plot_information():
        assert above in (said := texts(figure)) and "64 Hz" not in said
    assert f"scales D1 and D2 lie {above}" in result.methods_text()
    assert result.selection_tfr.comment == "Selection rate"  # as read_tfrs asks
    assert above in texts(result.plot_topomap(0.3, measure="selection_tfr", fmin=40))
    options = {"correction": None, "picks": "C4", "alpha": 0.3}
    for group in (
        erp.group_statistics(results, measure="selection_tfr", **options),
        erp.group_statistics([r.selection_tfr for r in results], **options),
    ):
        assert re.search(f"A4 .*D3.*D2, {above}.*D1, {above}", texts(group.plot()))


def test_a_scale_below_the_high_pass_says_so():
    result = decode(planted(n=40).filter(5, None, method="iir"))
    assert result.scales[:2] == ["A4 (below the 5 Hz high-pass)", "D4 (5–8 Hz)"]
    assert "band of scale A4 lies below the 5 Hz high-pass" in result.methods_text()
    assert "leakage" not in decode(planted(n=40)).methods_text()


def test_over_subjects_the_scales_are_tested_alike_as_results_and_as_tfrs():
    results = [decode(planted(seed=s), tmin=-0.25, tmax=0.742) for s in range(8)]
    group = erp.group_statistics(results, measure="selection_tfr", correction=None)
    bare = erp.group_statistics([r.selection_tfr for r in results], correction=None)
    assert_allclose(group.p_uncorrected, bare.p_uncorrected)
    table = group.to_data_frame().query("significant")
    assert set(table["channel"]) == {"C4"}
    assert table["time"].mean() == pytest.approx(0.3, abs=0.064)


@pytest.mark.slow
@pytest.mark.parametrize("wavelet", ["haar", "db4"])
def test_noise_is_selected_at_that_level_at_every_scale(wavelet):
    results = [
        decode(planted(n=24, size=0, seed=seed), wavelet=wavelet, n_coefs=60)
        for seed in range(60)
    ]
    group = erp.group_statistics(results, measure="selection_tfr", correction=None)
    assert_allclose(group.mean.mean(axis=(0, 2)), group._null_values.mean(), rtol=0.2)
    assert group.mask.mean() <= 0.05


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({"n_coefs": 1, "n_levels": 1}, "the coefficient with", "1 (lev|coef)"),
        ({"n_coefs": 9999}, "All coefficients were used", "9999|utual"),
        ({"n_coefs": "auto"}, "saturated", "auto"),
        ({"spatial_filter": "whiten"}, "spatially whitened", r"\(whiten"),
        ({"spatial_filter": "whiten", "picks": "C4"}, "Haar", "whiten"),
        ({"information": "resample", "subaverage_size": 1}, "single", "1 trials"),
    ],
)
def test_the_methods_text_says_what_ran(options, said, unsaid):
    text = decode(planted(n=24), tmin=0, tmax=0.2, **options).methods_text()
    assert said in text and not re.search(unsaid, text)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_old_file_gives_the_new_outputs(version):
    result = erp.read_result(Path(__file__).parents[1] / f"data/format{version}/wi.h5")
    assert result.coefficients["selected"].sum() == result.estimator.n_coefs_
    assert len(result.scales) == len(result.selection_tfr.freqs)
    assert "selected" in texts(result.plot_information())


def test_an_old_result_of_a_long_wavelet_says_that_its_maps_are_wrong():
    result = decode(planted(n=24), wavelet="db4")
    pickle.loads(pickle.dumps(result))
    result._coefficient_rates = None
    with pytest.warns(ValidityWarning, match="Run decode_wi again"):
        pickle.loads(pickle.dumps(result))


@pytest.mark.parametrize("sfreq", [128.0, 250.0])
@pytest.mark.parametrize("window", [(None, None), (0.1, 0.6)])
def test_denoised_trials_keep_their_times_and_events(sfreq, window):
    options = {"sfreq": sfreq, "size": 2, "width": 0.03}
    model = erp.decode(
        planted(**options),
        estimator=erp.PeakClassifier(polarity="positive"),
        picks=["Pz", "C4"],
        tmin=window[0],
        tmax=window[1],
        cv=2,
        random_state=0,
    ).estimator
    new = planted(n=61, seed=1, **options).drop([3])
    denoised = model.reconstruct(new)
    assert denoised.ch_names == ["Pz", "C4"]
    assert_allclose(denoised.times, new.copy().crop(*window).times, atol=1e-9)
    assert_array_equal(denoised.events, new.events)
    assert denoised.event_id == new.event_id
    pd.testing.assert_frame_equal(denoised.metadata, new.metadata)
    channel, time, size = denoised["b"].average().get_peak(return_amplitude=True)
    assert (channel, time) == ("C4", pytest.approx(0.3, abs=0.02))
    assert size == pytest.approx(2e-6, rel=0.25)
    assert denoised["a"].get_data("C4").std() < 0.5e-6
    # The classifier's evidence is linear in the peaks of these very trials.
    peaks = np.c_[denoised.get_data().max(axis=2) * 1e6, np.ones(len(new))]
    evidence = model.decision_function(new)
    assert_allclose(peaks @ np.linalg.lstsq(peaks, evidence, None)[0], evidence)


def test_denoising_after_a_fit_on_arrays_or_without_denoising():
    epochs = planted(n=40)
    X, y = epochs.get_data(), epochs.events[:, 2]
    for info in None, epochs.info:
        denoised = erp.PeakClassifier(info=info).fit(X, y).reconstruct(epochs)
        assert denoised.ch_names == NAMES
        assert_allclose(denoised.times, epochs.times)
    with pytest.raises(ValueError, match="denoise=True"):
        erp.PeakClassifier(denoise=False).fit(epochs).reconstruct(epochs)


def test_denoised_trials_are_not_projected_again_when_read(tmp_path):
    epochs = planted(n=40).set_eeg_reference(projection=True).apply_proj()
    clean = erp.PeakClassifier(denoise=True).fit(epochs).reconstruct(epochs)
    clean.save(tmp_path / "clean-epo.fif", fmt="double")
    assert_allclose(
        mne.read_epochs(tmp_path / "clean-epo.fif").get_data(), clean.get_data()
    )


def noise_maps(n_subjects, n_times, **options):
    rng, info = np.random.default_rng(0), mne.create_info(["Cz"], 128.0, "eeg")
    for _ in range(n_subjects):
        epochs = mne.EpochsArray(rng.standard_normal((12, 1, n_times)), info)
        yield erp.decode_wi(epochs, np.arange(12) % 2, cv=2, random_state=0, **options)


@pytest.mark.parametrize("options", [{}, {"tail": 0}, {"correction": "fdr"}])
@pytest.mark.parametrize("measure", ["selection_rate", "selection_tfr"])
def test_no_time_stands_out_if_every_coefficient_is_selected(measure, options):
    """The last 8 of 24 samples have no coefficient of the coarsest detail."""
    results = list(noise_maps(10, 24, n_coefs=24))
    for maps, name in (
        (results, measure),
        ([getattr(r, measure) for r in results], None),
    ):
        group = erp.group_statistics(maps, measure=name, random_state=0, **options)
        assert not group.mask.any()


@pytest.mark.slow
@pytest.mark.parametrize(("n_times", "n_levels"), [(24, "auto"), (96, 6), (100, 7)])
def test_one_channel_holds_its_level_at_any_length_and_depth(n_times, n_levels):
    results = noise_maps(1000, n_times, n_levels=n_levels, n_coefs=n_times // 4)
    maps = [result.selection_tfr for result in results]
    groups = [
        erp.group_statistics(maps[i::100], n_permutations=99, random_state=i)
        for i in range(100)
    ]
    assert np.mean([group.mask.any() for group in groups]) < 0.12


@pytest.mark.parametrize("correction", ["cluster", "max"])
def test_a_two_sided_test_of_a_picked_channel_finds_its_effect(correction):
    results = [decode(planted(n=40, seed=seed)) for seed in range(10)]
    options = {"measure": "selection_rate", "picks": "C4", "random_state": 0}
    options |= {"correction": correction, "n_permutations": 199}
    both = erp.group_statistics(results, tail=0, **options)
    upper, lower = (
        erp.group_statistics(results, tail=tail, **options) for tail in (1, -1)
    )
    assert both.mask[0, np.abs(both.times - 0.3).argmin()]
    assert both.clusters["significant"][0] and "two-sided" in both.methods_text()
    doubled = 2 * np.minimum(upper.p_values, lower.p_values)
    assert_allclose(both.p_values, doubled.clip(max=1))


def test_a_mean_over_time_names_its_scales_and_its_times():
    results = [
        decode(planted(n=40, seed=seed).filter(None, 12, method="iir"))
        for seed in range(6)
    ]
    options = {"measure": "selection_tfr", "average": "time", "correction": None}
    options |= {"tmin": 0.25, "tmax": 0.375}
    for picks in "C4", None:
        group = erp.group_statistics(results, picks=picks, **options)
        assert "low-pass" in texts(group.plot())
    assert "0.25 to 0.38 s" in texts(group.plot_topomap())
    assert_allclose(group.clusters.loc[0, ["tmin", "tmax"]].tolist(), [0.25, 0.375])


@pytest.mark.parametrize("start", [3, 8, 16, 21])
def test_cropped_maps_are_shifted_by_their_own_coefficients(start):
    """Every coefficient is selected, and the last 8 of 72 samples lack one."""
    maps = [r.selection_tfr for r in noise_maps(10, 72, n_coefs=72)]
    cropped = [tfr.crop(tfr.times[start]) for tfr in maps]
    group = erp.group_statistics(cropped, tail=0, random_state=0)
    assert not group.mask.any() and not group.statistic[..., :-8].any()


def test_a_long_wavelets_mean_over_time_gets_a_warning():
    results = list(noise_maps(6, 64, wavelet="sym8"))
    options = {"average": "time", "tmin": 0.1, "tmax": 0.3}
    with pytest.warns(ValidityWarning, match="but Haar"):
        erp.group_statistics(results, measure="selection_rate", **options)
    with pytest.warns(ValidityWarning, match="but Haar"):
        erp.group_statistics([r.selection_tfr for r in results], **options)
