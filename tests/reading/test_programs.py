"""What other programs' files mean: pauses, boundaries, marks, streams and states."""

import edfio
import mne
import numpy as np
import pytest
from foreign_files import (
    binned_dataset,
    cells,
    continuous_dataset,
    line_of,
    markers,
    structs,
    write_bci2000,
    write_lines,
    write_muse,
    write_paused_edf,
    write_set,
    write_xdf,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from labfiles import SCALP, SFREQ, UNTOUCHED, make_raw, onsets, trials
from numpy.testing import assert_allclose
from scipy.io import loadmat, savemat

import mne_erpdecode as erp
from mne_erpdecode.exceptions import InputWarning, UnusedArgumentWarning
from mne_erpdecode.io.event_sources import best_source
from mne_erpdecode.io.matlab import may_hold_trials
from mne_erpdecode.io.opening import open_run
from mne_erpdecode.io.preparation import Preparation

CODES = [1, 2, 2, 1, 1, 2]
KEYS = [2, 2, 1, 1, 2, 1]
LABELS = list(map(str, CODES))
ALL = list(enumerate(LABELS))
BINS = [(k, f"B{code}") for k, code in ALL]


def read(path, conditions=("1", "2"), **options):
    return erp.read_recording(path, conditions=list(conditions), **UNTOUCHED | options)


def source_of(path, **options):
    preparation = Preparation(**options)
    return best_source(open_run(path, preparation).sources, preparation)


@settings(max_examples=8)
@given(
    st.dictionaries(st.integers(1, 12), st.sampled_from([0.013, 0.5, 7, 4000])),
    st.sampled_from(["edf", "bdf"]),
    st.sampled_from([0, 0.25]),
)
def test_events_meet_their_samples_after_pauses(
    tmp_path_factory, pauses, suffix, start
):
    path = tmp_path_factory.mktemp("edf") / f"s.{suffix}"
    write_paused_edf(path, make_raw(CODES), pauses, start=start)
    assert trials(read(path)) == ALL
    whole = [k for k in range(6) if 2 * k + 2 not in pauses]
    if {CODES[k] for k in whole} == {1, 2}:
        assert trials(read(path, tmax=1.2)) == [ALL[k] for k in whole]


def test_an_event_within_a_pause_is_no_trial(tmp_path):
    path = write_paused_edf(tmp_path / "s.edf", make_raw(CODES), {4: 9}, [(6, "1")])
    assert trials(read(path)) == ALL


@pytest.mark.parametrize("code", ["boundary", "-99", -99.0])
def test_nothing_crosses_a_boundary(tmp_path, code):
    labels = CODES if code == -99 else LABELS
    joins = [(code, 1.0), (code, onsets(6)[2] + 10.5), (code, onsets(6)[4] - 59.5)]
    data = make_raw(CODES).get_data()
    path = write_set(tmp_path / "s.set", continuous_dataset(labels, joins, data))
    with pytest.warns(InputWarning, match="1 epochs reach over"):
        assert trials(read(path)) == ALL[:2] + ALL[3:]
        level = read(path, band_pass=(0.5, 30)).get_data()
        data[:, onsets(6)[4] - 60 :] += 0.01  # the amplifier's offset changed
        write_set(path, continuous_dataset(labels, joins, data))
        assert_allclose(read(path, band_pass=(0.5, 30)).get_data(), level, atol=1e-8)


def test_the_fields_of_continuous_events(tmp_path):
    rt, side = [0.4, np.empty(0), 0.6, 0.7, 0.8, 0.9], list("lrrllr")
    others = [("key", 150.0), ("late", 9999.0), ("never", np.nan)]
    eeg = continuous_dataset(["go"] * 6, others, rt=rt, side=side)
    with pytest.warns(RuntimeWarning, match="NaN|Omitted"):
        epochs = read(write_set(tmp_path / "s.set", eeg), "lr", y="side")
    assert trials(epochs) == list(enumerate(side))
    assert_allclose(epochs.metadata.rt, [0.4, np.nan, 0.6, 0.7, 0.8, 0.9])


@pytest.mark.parametrize("is_continuous", [True, False])
def test_fields_of_numbers_and_text(tmp_path, is_continuous):
    rt = [560.0, "n/a", 8.232, 300.0, 400.0, 500.0]
    fields = {"rt": rt, "text": list(map(str, rt)), "level": LABELS}
    fields["text"][2] = "8.2320"
    eeg = continuous_dataset(LABELS, **fields)
    if not is_continuous:
        events = [
            {"type": LABELS[i], "latency": 40 * i + 1.0, "epoch": i + 1.0}
            | {name: values[i] for name, values in fields.items()}
            for i in range(6)
        ]
        eeg = binned_dataset(CODES) | {"event": structs(events)}
    metadata = read(write_set(tmp_path / "s.set", eeg)).metadata
    for name in "rt", "text":
        assert_allclose(metadata[name], [560, np.nan, *rt[2:]])
    assert metadata["level"].tolist() == LABELS


@pytest.mark.slow
def test_the_fields_of_eeglabs_own_sample(recordings):
    if not (path := next(recordings.glob("originals/sccn/**/eeglab_data.set"), None)):
        pytest.skip("EEGLAB's sample is not among the recordings.")
    stored = loadmat(path, simplify_cells=True)
    squares = [e for e in stored.get("EEG", stored)["event"] if e["type"] == "square"]
    epochs = read(path, y="position", conditions=["square"])
    assert epochs.metadata.position.tolist() == [e["position"] for e in squares]
    raw = mne.io.read_raw_eeglab(path)
    events, _ = mne.events_from_annotations(raw, {"square": 1})
    assert epochs.events[:, 0].tolist() == events[:, 0].tolist()


@pytest.mark.parametrize("layout", ["EEG", "flat", "renamed", "workspace"])
@pytest.mark.slow
def test_a_dataset_saved_as_mat(tmp_path, layout):
    for eeg, expected in (
        (continuous_dataset(LABELS), ALL),
        (binned_dataset(CODES), BINS),
    ):
        variables = {"flat": eeg, "renamed": {"clean": eeg}}.get(layout, {"EEG": eeg})
        if layout == "workspace":
            variables |= {"ALLEEG": structs([eeg, eeg]), "i": 3}
        savemat(path := tmp_path / "s.mat", variables)
        assert may_hold_trials(path)
        assert trials(read(path, [name for _, name in expected[:2]])) == expected


MARKS = np.array([0, 1, 0, 0, 1, 0.0])
PER_EPOCH = [
    {"eventflag": cells([1, f]), "eventlatency": cells([-90, 0])} for f in MARKS
]
LISTED = [{"flag": flag} for mark in MARKS for flag in (1, 4 * mark)]


@pytest.mark.parametrize(
    "fields",
    [
        {"reject": {"rejjp": MARKS, "rejjpcol": [1, 1, 0.8], "gcompreject": [1, 1]}},
        {"reject": {"rejthresh": np.eye(6)[1], "icarejkurt": np.eye(6)[4] > 0}},
        {"reject": {"rejfreq": np.empty(0), "rejfreqE": np.outer([0, 1, 0, 1], MARKS)}},
        {"flags": [256, 3, 0, 512, 128, 0]},
        {"epoch": structs(PER_EPOCH)},
        {"EVENTLIST": {"eventinfo": structs(LISTED)}},
    ],
)
def test_epochs_marked_by_any_test(tmp_path, fields):
    path = write_set(tmp_path / "s.set", binned_dataset(CODES, **fields))
    with pytest.warns(InputWarning, match="^2 epochs are marked.*drop_marked=True"):
        assert trials(read(path, ["B1", "B2"])) == BINS
    kept = trials(read(path, ["B1", "B2"], drop_marked=True))
    assert kept == [BINS[k] for k in (0, 2, 3, 5)]


def test_nothing_to_drop(tmp_path):
    path = write_set(tmp_path / "s.set", binned_dataset(CODES))
    with pytest.warns(UnusedArgumentWarning, match="drop_marked=True has no effect"):
        assert trials(read(path, ["B1", "B2"], drop_marked=True)) == BINS


def test_measurements_are_no_markers(tmp_path):
    rng, task = np.random.default_rng(0), markers("task", CODES, kind="")
    gaze = np.c_[np.minimum(1, rng.uniform(0.5, 1.2, 99)), rng.random(99)]
    others = [
        ("tracker", "Gaze", 0, np.linspace(0, 12, 99), gaze),
        ("unnamed", "", 0, np.linspace(0, 12, 99), gaze),
        ("wheel", "", 0, np.linspace(0, 12, 600), rng.integers(1, 3, (600, 1))),
    ]
    path = write_xdf(tmp_path / "s.xdf", 6, *others, task)
    assert trials(read(path)) == ALL
    assert source_of(path).origin == "the stream task"


@pytest.mark.slow
def test_streams_that_need_no_choice(tmp_path):
    path, task = tmp_path / "s.xdf", markers("task", LABELS)
    ones, twos = markers("a", "111", [0, 3, 4]), markers("b", "222", [1, 2, 5])
    restarted = markers("task", LABELS[:3]), markers("task", LABELS[3:], [3, 4, 5])
    keys, copy = markers("keys", "xyxyxy", lag=0.4), markers("copy", LABELS, lag=0.01)
    for streams in (ones, twos), restarted, (keys, task), (task, copy):
        assert trials(read(write_xdf(path, 6, *streams))) == ALL
    write_xdf(path, 6, keys, task)
    assert source_of(path, conditions=["1", "2"]).notes == [
        "The trials were taken from the stream task."
    ]
    (listed,) = source_of(path).notes
    assert "task: '1' (3), '2' (3); the stream keys: 'x' (3)" in listed


@pytest.mark.parametrize(
    ("kind", "rate", "labels"), [("Markers", 1, LABELS), ("Events", 100, CODES)]
)
def test_markers_that_declare_a_rate(tmp_path, kind, rate, labels):
    pushed = "task", kind, rate, *markers("task", labels)[3:]
    assert trials(read(write_xdf(tmp_path / "s.xdf", 6, pushed))) == ALL
    line = line_of(CODES)
    held = "task", "Markers", SFREQ, np.arange(len(line)) / SFREQ, line[:, None]
    assert trials(read(write_xdf(tmp_path / "s.xdf", 6, held))) == ALL


@pytest.mark.slow
def test_an_eeg_stream_that_was_restarted(tmp_path):
    path, raw = tmp_path / "s.xdf", make_raw(CODES[3:])
    task = markers("task", [*CODES[:3], 1, 1, *CODES[3:]], [0, 1, 2, 3, 4, 5, 6, 7])

    def read_with(offset, **options):  # the first part ends at 7 s
        second = "amp", "EEG", SFREQ, raw.times + 10, raw.get_data().T * 1e6 + offset
        return read(write_xdf(path, 3, second, task), **options)

    assert trials(read_with(0)) == [(k % 3, label) for k, label in ALL]
    level, stepped = (read_with(x, band_pass=(0.5, 30)).get_data() for x in (0, 1e4))
    assert_allclose(stepped, level, atol=1e-8)


def test_streams_of_one_name_are_told_apart(tmp_path):
    streams = markers("m", LABELS), markers("m", KEYS, lag=0.4)
    path = write_xdf(tmp_path / "s.xdf", 6, *streams)
    with pytest.raises(ValueError, match='stim_channel="m-2"'):
        read(path)
    assert trials(read(path, stim_channel="m")) == ALL


@pytest.mark.slow
def test_lines_that_need_no_choice(tmp_path):
    path, line = tmp_path / "s_raw.fif", line_of(CODES)
    for lines in (
        {"STI001": line & 1, "STI002": line >> 1, "STI101": line},
        {"keys": line_of([8] * 6, 40), "port": line},
        {"port": line, "keys": line_of([1] * 6, 40)},
        {"port": line, "copy": line_of(CODES, 1)},
        {"port": line, "annotate": True},
    ):
        assert trials(read(write_lines(path, CODES, **lines))) == ALL


@pytest.mark.filterwarnings("ignore:There are different trials")  # an error is due
def test_key_presses_are_never_the_trials_unsaid(tmp_path):
    path, keys = tmp_path / "s_raw.fif", line_of(KEYS, 40)
    write_lines(path, CODES, keys=keys, port=line_of(CODES))
    with pytest.raises(ValueError, match='stim_channel="keys" or stim_channel="port"'):
        read(path)
    write_lines(path, CODES, port=line_of(CODES), keys=keys)
    with pytest.warns(InputWarning, match="taken from the channel port"):
        assert trials(read(path)) == ALL
    write_lines(
        path, CODES, port=line_of([1] * 6), keys=keys
    )  # a block of one condition
    with pytest.warns(InputWarning, match="taken from the channel keys"):
        read(path)


def test_bci2000(tmp_path):
    raw, kinds = make_raw(CODES), [1, 0, 0, 1, 0, 0]
    states = {"PhaseInSequence": line_of(KEYS, 40), "StimulusCode": line_of(CODES)}
    states |= {
        "StimulusType": line_of(kinds),
        "SourceTime": np.arange(raw.n_times) % 32,
    }
    path = write_bci2000(tmp_path / "s.dat", raw, **states)
    epochs = read(path)
    assert (trials(epochs), epochs.ch_names) == (ALL, SCALP)
    assert_allclose(epochs.get_data()[0], raw.get_data()[:, 100:131], atol=6e-8)
    targets = read(path, ["0", "1"], y="StimulusType")
    assert trials(targets) == list(enumerate(map(str, kinds)))


def test_muse_without_a_name_for_its_markers(tmp_path):
    assert trials(read(write_muse(tmp_path / "s.csv", CODES))) == ALL


def test_emotiv(tmp_path):
    raw = make_raw(CODES)
    signals = [
        edfio.EdfSignal(1e6 * x, SFREQ, label=name, physical_dimension="uV")
        for name, x in zip(SCALP, raw.get_data())
    ]
    numbers = np.arange(1, 7)
    columns = {"MarkerIndex": line_of(numbers) - line_of(numbers, 50)}
    columns["MarkerType"] = line_of([1] * 6) + line_of([2] * 6, 50)
    columns["MarkerValueInt"] = line_of(CODES) + line_of(CODES, 50)
    for name in "EQ_Fz", "EQ_SampleRateQua", "OR_TIME_STAMP_s", "FwBufferSize":
        columns[name] = line_of(KEYS)
    exact = {"physical_range": (-99, 99), "digital_range": (-99, 99)}
    signals += [
        edfio.EdfSignal(1.0 * x, SFREQ, label=name, physical_dimension="uV", **exact)
        for name, x in columns.items()
    ]
    edfio.Edf(signals).write(path := tmp_path / "s.edf")
    epochs = read(path)
    assert (trials(epochs), epochs.ch_names) == (ALL, SCALP)
