"""The laws for the readers of recordings and of results."""

import shutil

import mne
import numpy as np
import pandas as pd
import pytest
from entry_points import Data, call
from foreign_files import binned_dataset, write_set
from labfiles import SCALP, make_raw, onsets
from laws.comparing import (
    DELAY,
    FACTOR,
    assert_alike,
    differ,
    hearing,
    in_other_order,
    maps,
    usual,
)
from laws.register import covers, parameters
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import mne_erpdecode as erp
from mne_erpdecode.exceptions import InputWarning


def content(epochs):
    """Give all that was read, with the channels and the conditions by name."""
    conditions = {code: name for name, code in epochs.event_id.items()}
    found = {
        "times": epochs.times,
        "conditions": [conditions[code] for code in epochs.events[:, 2]],
        "order of conditions": list(epochs.event_id),
    }
    for channel, data in zip(epochs.info["chs"], epochs.get_data().swapaxes(0, 1)):
        found[f"data {channel['ch_name']}"] = data
        found[f"position {channel['ch_name']}"] = channel["loc"][:3]
    return found | {
        f"column {k}": v.astype(str).tolist() for k, v in epochs.metadata.items()
    }


def with_data_changed(found, change):
    return {k: change(v) if k.startswith("data") else v for k, v in found.items()}


# read_ddtbox

#: (runs, conditions, times, channels, epochs), with as many times as channels.
BLOCKS = np.random.default_rng(0).standard_normal((2, 2, 4, 4, 3))
DDTBOX = {"sfreq": 100, "ch_names": SCALP, "conditions": ["a", "b"]}


def _cells(blocks):
    cells = np.empty((2, 2), object)
    for run, condition in np.ndindex(2, 2):
        cells[run, condition] = blocks[run][condition]
    return cells


@pytest.fixture
def ddtbox(tmp_path):
    def read(blocks=BLOCKS, **changed):
        savemat(tmp_path / "data.mat", {"eeg_sorted_cond": _cells(blocks)})
        return erp.read_ddtbox(**{"fname": tmp_path / "data.mat"} | DDTBOX | changed)

    return read


@covers("order", "read_ddtbox")
def test_ddtbox_channels_and_conditions_in_another_order(ddtbox):
    turned = BLOCKS[:, ::-1, :, ::-1]
    found = ddtbox(turned, ch_names=SCALP[::-1], conditions=["b", "a"])
    for condition in "ab":
        assert differ(content(ddtbox()[condition]), content(found[condition])) == []


@covers("offset unit origin", "read_ddtbox")
def test_ddtbox_in_another_unit_with_an_offset_and_another_time_zero(ddtbox):
    expected = content(ddtbox())
    for unit, factor in ("mV", 1e-3), ("V", 1e-6):
        assert differ(expected, content(ddtbox(BLOCKS * factor, unit=unit))) == []
    moved = with_data_changed(expected, lambda data: data + 5e-6)
    assert differ(moved, content(ddtbox(BLOCKS + 5))) == []
    earlier = expected | {"times": expected["times"] - DELAY}
    assert differ(earlier, content(ddtbox(tmin=-DELAY))) == []


@covers("counts", "read_ddtbox")
def test_every_argument_of_read_ddtbox_counts(ddtbox, tmp_path):
    savemat(tmp_path / "other.mat", {"eeg_sorted_cond": _cells(-BLOCKS)})
    savemat(tmp_path / "labels.mat", {"SVR_labels": _cells(BLOCKS[:, :, 0, 0])})
    other = {
        "fname": tmp_path / "other.mat",
        "sfreq": 200,
        "tmin": -0.01,
        "ch_names": None,
        "conditions": None,
        "labels_fname": tmp_path / "labels.mat",
        "unit": "mV",
        "channels_first": True,
    }
    assert set(other) == set(parameters("read_ddtbox"))
    for argument, value in other.items():
        assert differ(content(ddtbox()), content(ddtbox(**{argument: value}))), argument


@covers("missing", "read_ddtbox")
def test_ddtbox_cells_without_trials_or_labels(ddtbox, tmp_path):
    blocks, labels = _cells(BLOCKS), _cells(BLOCKS[:, :, 0, 0])
    blocks[0, 1] = labels[0, 1] = labels[1, 0] = np.empty(0)
    savemat(tmp_path / "labels.mat", {"SVR_labels": labels})
    table = ddtbox(blocks, labels_fname=tmp_path / "labels.mat").metadata
    assert "".join(table["condition"]) == "aaaaaabbb"
    assert_array_equal(table["label"], [*labels[0, 0], *[np.nan] * 3, *labels[1, 1]])


@covers("quiet", "read_ddtbox")
def test_read_ddtbox_is_quiet(ddtbox, capsys):
    heard = hearing(ddtbox)
    assert (heard.refusal, heard.said(), *capsys.readouterr()) == (None, "", "", "")


# read_recording

AB = {"conditions": ["a", "b"]}


def save(path, raw):
    path.parent.mkdir(parents=True, exist_ok=True)
    raw.save(path, fmt="double")
    return path


def run(seed=0, labels="abbaab"):
    return make_raw(labels, seed=seed)


def read(fname, **options):
    return content(erp.read_recording(fname, **AB | options))


@covers("order", "read_recording")
def test_runs_and_their_channels_in_another_order(tmp_path):
    files = [save(tmp_path / "x" / f"s_run-{i}_raw.fif", run(i)) for i in (1, 2)]
    turned = [
        save(tmp_path / "y" / "s_run-2_raw.fif", run(2).reorder_channels(SCALP[::-1])),
        save(tmp_path / "y" / "s_run-1_raw.fif", run(1)),
    ]
    expected, found = (erp.read_recording(f, **AB) for f in (files, turned))
    for query in "run == 1", "run == 2":
        assert differ(content(expected[query]), content(found[query])) == []


@covers("offset unit origin", "read_recording")
def test_a_recording_in_another_unit_with_an_offset_or_a_later_start(tmp_path):
    def changed(name, data, first_samp=0):
        raw = mne.io.RawArray(data, run().info, first_samp)
        raw.set_annotations(run().annotations)
        return read(save(tmp_path / name / "s_raw.fif", raw))

    data = run().get_data()
    expected = changed("usual", data)
    assert differ(expected, changed("offset", data + 1e-3)) == []
    assert differ(expected, changed("later", data, first_samp=1234)) == []
    larger = with_data_changed(expected, lambda values: FACTOR * values)
    assert differ(larger, changed("unit", FACTOR * data)) == []


def _with_metadata(path, hands):
    epochs = Data().epochs(counts=(4, 4))
    epochs.metadata = pd.DataFrame({"hand": hands, "side": hands[::-1]})
    return save(path, epochs)


def _other_values(folder):
    """Give, for each argument, another value and the arguments that it needs."""
    plain = save(folder / "s_raw.fif", run())

    def two(name, first, second):
        for seed, stem in enumerate([first, second]):
            save(folder / name / f"{stem}_raw.fif", run(seed))
        return folder / name

    noisy = run()
    noisy[1, onsets(6)[2] + 20] = 1e-2
    triggered = run()
    codes = np.zeros((2, triggered.n_times))
    codes[0, onsets(6)], codes[1, onsets(6) + 9] = [1, 2] * 3, [2, 1] * 3
    info = mne.create_info(["STI 001", "STI 002"], triggered.info["sfreq"], "stim")
    triggered.set_annotations(None)
    triggered.add_channels([mne.io.RawArray(codes, info)], force_update_info=True)
    blocks = [
        save(folder / "blocks" / f"s_run-{i}_raw.fif", run(i, label * 6))
        for i, label in enumerate("abab")
    ]
    run().export(folder / "exported.vhdr", verbose="error")
    hands = _with_metadata(folder / "hands-epo.fif", ["left", "right"] * 4)
    log = pd.DataFrame({"kind": [*"abbaab"], "rt": np.arange(6) / 10})
    two_ways = pd.concat([log, log.rename(columns={"kind": "later"}).assign(rt=1.0)])
    marked = binned_dataset([1, 2] * 3, flags=[0, 1, 0, 0, 0, 0])
    return plain, {
        "fname": (save(folder / "other_raw.fif", run(1)), {}),
        "conditions": (["b", "a"], {}),
        "y": ("hand", {"fname": hands, "conditions": ["left", "right"], "y": "side"}),
        "groups": ("run", {"fname": blocks}),
        "subject": ("02", {"fname": two("x", "sub-01", "sub-02"), "subject": "01"}),
        "task": (
            "b",
            {"fname": two("y", "sub-01_task-a", "sub-01_task-b"), "task": "a"},
        ),
        "session": ("2", {"fname": two("z", "sub-01_ses-1", "sub-01_ses-2")}),
        "stage": ("raw", {"fname": two("w", "sub-01", "sub-01_clean")}),
        "stim_channel": (
            "STI 002",
            {"fname": save(folder / "triggers_raw.fif", triggered)}
            | {"conditions": ["1", "2"], "stim_channel": "STI 001"},
        ),
        "metadata": (log, {}),
        "metadata_column": ("later", {"metadata": two_ways, "metadata_column": "kind"}),
        "drop_marked": (
            True,
            {"fname": write_set(folder / "marked.set", marked)}
            | {"conditions": ["B1", "B2"]},
        ),
        "band_pass": ((1, 20), {}),
        "tmin": (-0.2, {}),
        "tmax": (0.5, {}),
        "baseline": (False, {}),
        "reject": (500, {"fname": save(folder / "noisy_raw.fif", noisy)}),
        "montage": ("biosemi32", {}),
        "picks": (["Fz", "Cz"], {}),
        "bads": ("Oz", {}),
        "channel_types": ({"Oz": "eog"}, {}),
        "average_reference": (True, {}),
        "resample": (90, {}),
        "reader_options": (
            {"scale": 2},
            {
                "fname": folder / "exported.vhdr",
                "conditions": ["Comment/a", "Comment/b"],
            },
        ),
    }


@covers("counts", "read_recording")
def test_every_argument_of_read_recording_counts(tmp_path):
    def outcome(**options):
        heard = hearing(read, **options)
        assert heard.refusal is None, options
        return heard.result, heard.said()

    plain, other = _other_values(tmp_path)
    assert set(other) == set(parameters("read_recording"))
    for argument, (value, needed) in other.items():
        options = {"fname": plain} | needed
        before, warned = outcome(**options)
        after, said = outcome(**options | {argument: value})
        if argument == "groups":  # It settles the doubt about classes in blocks.
            assert warned and not said
        else:
            assert differ(before, after), argument


@covers("missing", "read_recording")
def test_trials_without_a_label_and_bad_channels_are_left_out(tmp_path):
    hands = ["left", None, "right", "left", None, "right", "left", "right"]
    file = _with_metadata(tmp_path / "s-epo.fif", hands)
    kept = mne.read_epochs(file).get_data()[pd.notna(hands)]
    with pytest.warns(InputWarning, match="Left out 2 trials"):
        assert_allclose(erp.read_recording(file, y="hand").get_data(), kept)

    broken = run()
    broken[3, :], broken.info["bads"] = np.nan, ["Oz"]
    expected, found = (
        read(save(tmp_path / name / "s_raw.fif", raw), average_reference=True)
        for name, raw in {"x": run().drop_channels("Oz"), "y": broken}.items()
    )
    assert differ(expected, found) == []


@covers("once", "read_recording")
def test_a_run_that_is_there_twice_is_not_pooled(tmp_path):
    raw = run(labels="ab" * 10)
    file = save(tmp_path / "s_run-1_raw.fif", raw)
    assert differ(read(file), read([file, file])) == []
    copy = save(tmp_path / "s_run-2_raw.fif", raw.set_eeg_reference("average"))
    with pytest.raises(ValueError, match="hold the same trials"):
        read([file, copy])


@covers("quiet", "read_recording")
def test_read_recording_is_quiet(tmp_path, capsys):
    heard = hearing(read, save(tmp_path / "s_raw.fif", run()))
    assert (heard.refusal, heard.said(), *capsys.readouterr()) == (None, "", "", "")


# read_result


def reread(result, path):
    result.save(path)
    return erp.read_result(path)


@covers("order", "read_result")
def test_channels_keep_their_values_in_whatever_order_they_were_saved(tmp_path):
    turned = call("regress", Data(in_other_order))
    assert_alike(maps(usual("regress")), maps(reread(turned, tmp_path / "result.h5")))


@covers("counts told", "read_result")
def test_a_file_gives_the_numbers_and_the_text_that_it_holds_now(tmp_path):
    assert parameters("read_result") == ["fname"]
    results = usual("decode"), call("decode", cv=4)
    assert results[0].methods_text() != results[1].methods_text()
    for i, result in enumerate(results):
        result.save(tmp_path / f"{i}.h5")
        shutil.copy(tmp_path / f"{i}.h5", tmp_path / "latest.h5")
        for name in f"{i}.h5", "latest.h5":
            found = erp.read_result(tmp_path / name)
            assert_alike(maps(result), maps(found))
            assert found.methods_text() == result.methods_text()


@covers("missing", "read_result")
def test_what_was_not_tested_is_read_as_not_tested(tmp_path):
    assert reread(call("decode", n_permutations=0), tmp_path / "a.h5").p_value is None
    found = reread(usual("itc_significance"), tmp_path / "b.h5")
    assert not found.tested.all()
    assert_alike(maps(usual("itc_significance")), maps(found))


@covers("quiet", "read_result")
def test_read_result_is_quiet(tmp_path, capsys):
    heard = hearing(reread, usual("decode_sliding"), tmp_path / "result.h5")
    assert (heard.refusal, heard.said(), *capsys.readouterr()) == (None, "", "", "")
