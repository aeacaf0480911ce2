"""Every trial is found once, and gets its own condition."""

import edfio
import mne
import numpy as np
import pandas as pd
import pybv
import pytest
from hypothesis import given
from hypothesis import strategies as st
from labfiles import SCALP, SFREQ, UNTOUCHED, make_raw, onsets, trials
from scipy.io import savemat

import mne_erpdecode as erp
from mne_erpdecode.io.triggers import find_triggers, whole_codes

CODES = [1, 3, 3, 1, 1, 3]
EXPECTED = list(enumerate(map(str, CODES)))


def triggers_in(line):
    triggers = find_triggers(np.array(line), SFREQ)
    return list(zip(triggers.samples, triggers.codes))


def pulses(codes, length):
    line = np.zeros(length)
    for sample, code in zip(onsets(len(codes)), codes):
        line[sample : sample + 6] = code
    return line


@given(
    st.lists(
        st.tuples(*[st.integers(1, 255)] * 3, st.integers(2, 5), st.integers(3, 9)),
        min_size=1,
    )
)
def test_bits_may_rise_and_fall_a_sample_apart(events):
    line, expected = [0, 0], []
    for code, early, late, length, pause in events:
        expected.append((len(line) + (not code & early), code))
        line += [code & early, *[code] * length, code & late, *[0] * pause]
    assert triggers_in(line) == expected


@given(st.lists(st.integers(1, 255), min_size=12, max_size=40))
def test_a_port_that_is_never_reset(codes):
    changes = [c for c, before in zip(codes, [0, *codes]) if c != before]
    line = np.repeat([0, *changes], 4)
    if len(changes) > 10:
        assert triggers_in(line) == [(4 * i, c) for i, c in enumerate(changes, 1)]
    assert len(triggers_in(line)) <= len(changes)


@pytest.mark.parametrize(
    ("levels", "codes"),
    [
        ([0, 1, 5, 1, 0], [1, 5]),  # a response while the stimulus is held
        ([0, 1, 5, 4, 0], [1, 5]),
        ([0, 3, 1, 0], [3, 1]),
        ([7, 1, 0, 2, 0], [1, 2]),  # the first state is no event
        ([0xFF00, 0xFF01, 0xFF00, 0xFF02, 0xFF00], [1, 2]),
    ],
)
def test_overlapping_and_stuck_bits(levels, codes):
    assert [code for _, code in triggers_in(np.repeat(levels, 5))] == codes


def test_pulses_of_one_sample_and_signed_codes():
    assert triggers_in([0, 1, 0, 3, 0, 2, 1, 0]) == [(1, 1), (3, 3), (5, 2), (6, 1)]
    assert whole_codes(np.array([0.0, -32767.0])).tolist() == [0, 32769]
    assert whole_codes(np.array([0, 1e-3, 2e-5])).tolist() == [0, 1000, 20]
    assert whole_codes(np.random.default_rng(0).normal(size=99) * 1e-5) is None


@pytest.mark.parametrize(
    ("name", "unit", "every", "options"),
    [
        ("MARKER", "", 1, {}),
        ("Trigger", "uV", 1, {}),
        ("TRIG", "mV", 2, {}),
        ("Ch9", "uV", 1, {"stim_channel": "Ch9"}),
    ],
)
def test_a_trigger_stored_as_a_signal(tmp_path, name, unit, every, options):
    raw = make_raw(CODES, annotate=False)
    signals = [
        edfio.EdfSignal(1e6 * x, SFREQ, label=label, physical_dimension="uV")
        for label, x in zip(SCALP, raw.get_data())
    ]
    line = pulses(CODES, raw.n_times)[::every]
    scale = {"physical_dimension": unit, "physical_range": (-7, 100)}
    signals.append(edfio.EdfSignal(line, SFREQ / every, label=name, **scale))
    edfio.Edf(signals).write(path := tmp_path / "s.edf")
    options = {"conditions": [1, 3], "verbose": "error"} | options
    assert trials(erp.read_recording(path, **options, **UNTOUCHED)) == EXPECTED
    filtered = erp.read_recording(path, **options)
    assert (filtered.ch_names, list(filtered.events[:, 0])) == (SCALP, list(onsets(6)))


@pytest.mark.parametrize("conditions", [["1", "3"], ["65281", "65283"]])
def test_biosemi_status_bits(tmp_path, conditions):
    raw = make_raw(CODES, annotate=False)
    status = pulses(CODES, raw.n_times) + 0xFF00 + 2**20
    status[onsets(6)[2] - 20 : onsets(6)[2] + 20] += 2**16
    whole = {"physical_range": (-(2**23), 2**23 - 1)}
    signals = [
        edfio.BdfSignal(1e6 * x, SFREQ, label=label, physical_dimension="uV")
        for label, x in zip(SCALP, raw.get_data())
    ]
    signals.append(edfio.BdfSignal(status, SFREQ, label="Status", **whole))
    edfio.Bdf(signals).write(path := tmp_path / "s.bdf")
    epochs = erp.read_recording(path, conditions=conditions, **UNTOUCHED)
    assert trials(epochs) == [(k, conditions[c > 1]) for k, c in enumerate(CODES)]


@pytest.mark.parametrize(
    "conditions",
    [
        ["a=11,12", "b=21"],
        ["a=Stimulus/S 11, Stimulus/S  12", "b=S21"],
        {"a": [11, 12], "b": "S 21"},
    ],
)
@pytest.mark.parametrize("suffix", ["vhdr", "eeg"])
def test_pooled_brainvision_markers(tmp_path, conditions, suffix):
    codes = [11, 21, 12, 1, 21, 112]
    pybv.write_brainvision(
        data=make_raw(codes).get_data(),
        sfreq=SFREQ,
        ch_names=SCALP,
        fname_base="s",
        folder_out=tmp_path,
        events=np.c_[onsets(6), codes],
    )
    path = tmp_path / f"s.{suffix}"
    epochs = erp.read_recording(path, conditions=conditions, **UNTOUCHED)
    assert trials(epochs) == [(0, "a"), (1, "b"), (2, "a"), (4, "b")]
    assert epochs.metadata.event[2] == "Stimulus/S 12"


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # MNE, with pandas 3.1
def test_names_queries_and_mistakes(tmp_path):
    raw = make_raw(["x=1", "x=2", "y"] * 2)
    raw.annotations.append(onsets(1)[0] / SFREQ, 0, "z")
    raw.save(path := tmp_path / "s_raw.fif")

    def read(*conditions):
        return erp.read_recording(path, conditions=conditions, **UNTOUCHED)

    assert trials(read("x=2", "x=1"))[:2] == [(0, "x=1"), (1, "x=2")]
    with pytest.warns(RuntimeWarning, match="Left out 2 events that coincide"):
        assert [k for k, _ in trials(read("x=1", "b=y,z"))] == [2, 3, 5]
    with pytest.warns(RuntimeWarning, match=r"no events \['w'\]"):
        assert len(read("x=1", "b=y,w")) == 4
    with pytest.raises(ValueError, match="overlap in 2 trials"):
        read("a=y", "b=y")
    with pytest.raises(ValueError, match=r"\['w'\] were not found.*'y' \(2\)"):
        read("y", "w")

    epochs = read("y", "x=1")
    epochs.metadata = pd.DataFrame({"rt": [0.2, 0.7, 0.9, 0.1]})
    epochs.save(path := tmp_path / "s-epo.fif")
    assert [name for _, name in trials(read("rt>=0.5", "fast=rt<0.5"))] == [
        *("fast", "rt>=0.5", "rt>=0.5", "fast")
    ]


def write_set(path, per_epoch):
    """Write EEGLAB epochs from -0.2 to 0.79 s, each with its (type, seconds)."""
    data = np.zeros((4, SFREQ, len(per_epoch)), "f4")
    data[0] = 1 + np.arange(len(per_epoch))
    events = [
        (kind, SFREQ * (i + 0.2 + time) + 1, i + 1.0, 10.0 * i)
        for i, epoch_events in enumerate(per_epoch)
        for kind, time in epoch_events
    ]
    fields = [(name, object) for name in ("type", "latency", "epoch", "rt")]
    eeg = {"data": data, "nbchan": 4, "trials": len(per_epoch), "pnts": SFREQ}
    eeg |= {"srate": float(SFREQ), "xmin": -0.2, "xmax": 0.79}
    eeg["chanlocs"] = np.array([(name,) for name in SCALP], [("labels", object)])
    savemat(path, {"EEG": eeg | {"event": np.array(events, fields)}})
    return path


@pytest.mark.parametrize(
    ("per_epoch", "conditions"),
    [
        ([[("a", 0), ("b", 0.5)], [("a", -0.1), ("b", 0)], [("a", 0.004)]], ["a", "b"]),
        ([[(1.0, 0), (2.0, 0.5)], [(2.0, 0)], [(1.0, 0)]], ["1", "2"]),
        (
            [[("B1(11)", 0)], [("B1(11)", -0.1), ("B2,3(21)", 0)], [("B1,3(12)", 0)]],
            ["B1", "B2"],
        ),
        ([[("B1(11)", 0)], [("B11(1)", 0)], [("B1(12)", 0)]], ["B1", "B11"]),
    ],
)
def test_an_eeglab_epoch_is_its_event_at_zero(tmp_path, per_epoch, conditions):
    path = write_set(tmp_path / "s.set", per_epoch)
    epochs = erp.read_recording(path, conditions=conditions)
    assert trials(epochs) == list(enumerate([*conditions, conditions[0]]))
    assert epochs.metadata.rt.tolist() == [0, 10, 20]


def test_other_events_of_eeglab_epochs_need_a_warning(tmp_path):
    per_epoch = [[("go", 0), (answer, 0.4)] for answer in ("hit", "miss")]
    path = write_set(tmp_path / "s.set", per_epoch)
    with pytest.warns(RuntimeWarning, match="not the events at 0 s"):
        epochs = erp.read_recording(path, conditions=["miss", "go/hit"])
    assert trials(epochs) == [(0, "go/hit"), (1, "miss")]


def test_annotations_of_a_cropped_recording(tmp_path):
    raw = make_raw(CODES).set_meas_date(0)
    raw.annotations.append(onsets(6)[3] / SFREQ, 0.1, "BAD_blink")
    raw.crop(2).save(path := tmp_path / "s_raw.fif")
    epochs = erp.read_recording(path, conditions=[1, 3], **UNTOUCHED)
    assert isinstance(epochs, mne.BaseEpochs)
    assert trials(epochs) == [EXPECTED[k] for k in (1, 2, 4, 5)]


def read_with_table(tmp_path, rows, conditions):
    """Read a recording whose events.tsv has these types and values."""
    path = tmp_path / "sub-01_task-a_eeg.fif"
    make_raw(range(len(rows)), annotate=False).save(path, overwrite=True)
    lines = [f"{2 * i + 1}\t{row}\n" for i, row in enumerate(rows)]
    table = "onset\ttrial_type\tvalue\n" + "".join(lines).replace(" ", "\t")
    (tmp_path / "sub-01_task-a_events.tsv").write_text(table)
    return trials(erp.read_recording(path, conditions=conditions, **UNTOUCHED))


@pytest.mark.parametrize("types", [("1", "2"), ("01", "02"), ("go/1", "go/2")])
def test_key_presses_are_no_trials_of_a_type(tmp_path, types):
    rows = [f"{types[0]} 11", "n/a 2", f"{types[1]} 12", "n/a 1"]
    assert read_with_table(tmp_path, rows, [1, 2]) == [(0, "1"), (2, "2")]
    assert read_with_table(tmp_path, rows, [11, 12]) == [(0, "11"), (2, "12")]
    keys = {"left": "n/a/1", "right": "n/a/2"}
    assert read_with_table(tmp_path, rows, keys) == [(1, "right"), (3, "left")]


def test_rows_without_a_type_go_by_their_value(tmp_path):
    rows = ["a 11", "n/a 2", "null 12"]
    assert read_with_table(tmp_path, rows, ["a", "2", "null"]) == [
        *((0, "a"), (1, "2"), (2, "null"))
    ]


@pytest.mark.parametrize("names", [["01", "1"], ["1.1", "1.10"], ["1,2", "1e2"]])
def test_types_that_look_like_numbers_stay_apart(tmp_path, names):
    rows = [f"{name} 5" for name in names]
    assert read_with_table(tmp_path, rows, names) == list(enumerate(names))
