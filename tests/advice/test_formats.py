"""Law 11 for the readers: formats, sources of events, channels and positions."""

import mne
import numpy as np
import pytest
from advised import advised, not_advice
from foreign_files import (
    binned_dataset,
    cells,
    continuous_dataset,
    line_of,
    markers,
    write_bci2000,
    write_lines,
    write_muse,
    write_paused_edf,
    write_set,
    write_xdf,
)
from labfiles import SCALP, SFREQ, UNTOUCHED, make_raw, onsets, trials, write_bids
from numpy.testing import assert_allclose
from scipy.io import savemat

import mne_erpdecode as erp

pytestmark = pytest.mark.slow

CODES = [1, 2, 2, 1, 1, 2]
KEYS = [2, 2, 1, 1, 2, 1]
LABELS = list(map(str, CODES))
ALL = list(enumerate(LABELS))
NUMBERED = ["E1", "E2", "E3", "E4"]
#: Front, left, back and right, in metres.
CAP = 0.09 * np.array([[0, 0.6, 0.8], [-0.8, 0, 0.6], [0, -1, 0], [0.8, 0, 0.6]])

not_advice("hold measurements, and give no events", "A note on what was read.")
not_advice("cut into epochs from", "A step of the methods text.")


def read(path, conditions=("1", "2"), **options):
    options = UNTOUCHED | {"verbose": True} | options
    return erp.read_recording(path, conditions=list(conditions), **options)


def saved(tmp_path, raw):
    raw.save(path := tmp_path / "s_raw.fif", overwrite=True)
    return path


def points(epochs):
    return np.array([channel["loc"][:3] for channel in epochs.info["chs"]])


def write_cap(path, names, positions):
    rows = [",".join(map(str, [name, *xyz])) for name, xyz in zip(names, positions)]
    path.write_text("\n".join(["name,x,y,z", *rows]))
    return path


# Sources of events


def test_two_lines_or_streams(tmp_path):
    lines = {"keys": line_of(KEYS, 40), "task": line_of(CODES)}
    streams = markers("keys", KEYS, lag=0.4), markers("task", CODES)
    for path in (
        write_lines(tmp_path / "s_raw.fif", CODES, **lines),
        write_xdf(tmp_path / "s.xdf", 6, *streams),
    ):
        with advised("Choose the right ones with") as message:
            read(path)
        assert 'stim_channel="task"' in message.text
        assert trials(read(path, stim_channel="task")) == ALL
        keys = read(path, stim_channel="keys")
        assert keys.events.T[[0, 2]].tolist() == [list(onsets(6) + 40), KEYS]


def test_annotations_that_differ_from_the_line(tmp_path):
    path = write_lines(tmp_path / "s_raw.fif", KEYS, True, port=line_of(CODES))
    with advised("to settle which.") as message:
        read(path)
    assert 'stim_channel="annotations" or stim_channel="port"' in message.text
    assert trials(read(path, stim_channel="port")) == ALL
    annotated = read(path, stim_channel="annotations")
    assert trials(annotated) == list(enumerate(map(str, KEYS)))


def test_streams_that_follow_each_other(tmp_path):
    streams = markers("practice", CODES[:2]), markers("task", CODES[2:], range(2, 6))
    path = write_xdf(tmp_path / "s.xdf", 6, *streams)
    with advised("to take only one of them"):
        assert trials(read(path)) == ALL
    assert trials(read(path, stim_channel="task")) == ALL[2:]


def test_another_state_of_bci2000(tmp_path):
    states = {"StimulusCode": line_of([7] * 6, 40), "Cue": line_of(CODES)}
    path = write_bci2000(tmp_path / "s.dat", make_raw(CODES), **states)
    with advised("which may not mark stimuli"):
        read(path)
    assert trials(read(path, stim_channel="Cue")) == ALL


def test_a_line_without_codes(tmp_path):
    path = write_lines(tmp_path / "s_raw.fif", CODES, port=line_of(CODES))
    with advised("holds no whole-number codes"):
        read(path, stim_channel="Oz")
    assert trials(read(path, stim_channel="port")) == ALL


def test_a_table_of_events_beside_a_paused_file(tmp_path):
    path = write_paused_edf(tmp_path / "sub-1_task-a_eeg.edf", make_raw(CODES), {10: 1})
    times = [1, 3, 5, 7, 9, 12]
    rows = [f"{time}\t0\t{code}" for time, code in zip(times, CODES)]
    table = "\n".join(["onset\tduration\ttrial_type", *rows])
    (tmp_path / "sub-1_task-a_events.tsv").write_text(table)
    with advised("to use the file's own events, whose times are certain"):
        read(path)
    assert trials(read(path, stim_channel="annotations")) == ALL


# Epochs


def test_marked_epochs(tmp_path):
    marks = np.arange(24) % 6 == 0
    eeg = binned_dataset(CODES * 4, reject={"rejmanual": marks * 1.0})
    path = write_set(tmp_path / "s.set", eeg)
    with advised("to leave out those epochs") as message:
        read(path, ["B1", "B2"])
    assert "drop_marked=True" in message.text
    kept = trials(read(path, ["B1", "B2"], drop_marked=True))
    assert kept == [(k, f"B{CODES[k % 6]}") for k in np.flatnonzero(~marks)]
    study = erp.run_study(
        path,
        tmp_path / "out",
        conditions=["B1", "B2"],
        drop_marked=True,
        methods="lmm",
        n_permutations=0,
    )
    assert study.table.n_trials.tolist() == [20]
    (report,) = (tmp_path / "out").glob("*.html")
    assert "cleared of any epochs marked for rejection" in report.read_text("utf-8")


@pytest.mark.parametrize("n_joins", [1, 6])
def test_epochs_that_reach_over_a_boundary(tmp_path, n_joins):
    joins = [("boundary", at + 60.5) for at in onsets(n_joins)]
    path = write_set(tmp_path / "s.set", continuous_dataset(LABELS, joins))
    with advised("epochs reach over a boundary between segments"):
        assert len(read(path, tmax=1)) == (5 if n_joins == 1 else 6)
    assert trials(read(path, tmax=0.5)) == ALL


def test_times_in_milliseconds(tmp_path):
    path = saved(tmp_path, make_raw(CODES))
    with advised("Cannot cut epochs from"):
        read(path, tmax=300)
    assert trials(read(path, tmax=0.3)) == ALL


def test_brainvision_averages(tmp_path):
    raw = make_raw(CODES).crop(1, 12.99)
    raw = mne.io.RawArray(raw.get_data(), raw.info)
    raw.set_annotations(mne.Annotations(2 * np.arange(6), 0, LABELS))
    raw.export(path := tmp_path / "s.vhdr", verbose="error")
    header = path.read_text("utf-8")

    def export(averaged):
        fields = "SegmentationType=MARKERBASED\nSegmentDataPoints=200\nAveraged="
        text = header.replace("DataFormat=", f"{fields}{averaged}\nDataFormat=", 1)
        path.write_text(text, "utf-8")

    export("YES")
    with advised("export the segments before averaging"):
        read(path)
    export("NO")
    assert trials(read(path)) == ALL


# Formats


def test_xdf_signals(tmp_path, capsys):
    raw = make_raw(CODES)
    twice = raw.get_data().T * 2e6
    second = "other", "EEG", SFREQ, raw.times, twice
    path = write_xdf(tmp_path / "s.xdf", 6, second, markers("task", CODES))
    with advised("choose one of its signals"):
        read(path)
    assert trials(read(path, reader_options={"stream": "amp"})) == ALL
    write_xdf(path, 6, ("other", "misc", *second[2:]), markers("task", CODES))
    with advised("Of the signals ", capsys):
        assert trials(read(path)) == ALL
    other = read(path, reader_options={"stream": "other"})
    assert_allclose(other.get_data()[:, 0, 0], 2e-6 * np.arange(1, 7))


def test_two_amplifiers_of_one_name(tmp_path):
    raw = make_raw(CODES)
    second = "amp", "EEG", SFREQ, raw.times, raw.get_data().T * 2e6
    path = write_xdf(tmp_path / "s.xdf", 6, second, markers("task", CODES))
    with advised("choose one of its signals") as message:
        read(path)
    assert "['amp', 'amp-2']" in message.text
    assert trials(read(path, reader_options={"stream": "amp"})) == ALL
    other = read(path, reader_options={"stream": "amp-2"})
    assert_allclose(other.get_data()[:, 0, 0], 2e-6 * np.arange(1, 7))


def test_a_rate_that_no_muse_has(tmp_path):
    path = write_muse(tmp_path / "s.csv", CODES, sfreq=100)
    with advised("a rate that no Muse has") as message:
        read(path)
    assert 'reader_options={"sfreq": 100}' in message.text
    assert trials(read(path, reader_options={"sfreq": 100})) == ALL
    assert trials(read(write_muse(path, CODES))) == ALL


def fieldtrip(lengths):
    data = [np.full((4, n), k + 1.0) + np.arange(n) % 2 for k, n in enumerate(lengths)]
    struct = {"label": cells(SCALP), "fsample": 100.0, "trial": cells(data)}
    times = cells([np.arange(n) / 100 for n in lengths])
    return struct | {"time": times, "trialinfo": np.array(CODES, float)[:, None]}


def test_fieldtrip_trials_of_unequal_length(tmp_path):
    savemat(path := tmp_path / "s.mat", {"data": fieldtrip([40, 50] * 3)})
    with advised("cut them alike with ft_redefinetrial"):
        read(path)
    savemat(path, {"data": fieldtrip([40] * 6)})
    assert trials(read(path)) == ALL


@pytest.mark.parametrize("dataset", [fieldtrip([40] * 6), continuous_dataset(LABELS)])
def test_several_variables(tmp_path, dataset):
    savemat(path := tmp_path / "s.mat", {"first": dataset, "second": dataset})
    with advised("choose one of its variables"):
        read(path)
    assert trials(read(path, reader_options={"data_name": "first"})) == ALL


def test_neuroscan_sample_size(recordings, tmp_path, capsys):
    original = recordings / "formats" / "scan41_short.cnt"
    content, start = original.read_bytes(), 900 + 75 * 128
    end = int.from_bytes(content[886:890], "little")
    options = {"conditions": ["7", "109"], "picks": ["1"]}
    try:
        mne.io.read_raw_cnt(original, verbose="error")
        pytest.skip("This MNE assumes 16 bits.")
    except RuntimeError:
        pass
    with advised("the signal shows it to be", capsys):
        guessed = read(original, **options)
    stated = read(original, reader_options={"data_format": "int16"}, **options)
    assert_allclose(stated.get_data(), guessed.get_data())

    noise = np.random.default_rng(0).integers(-99, 99, (end - start) // 2, "<i2")
    path = tmp_path / "noise.cnt"
    path.write_bytes(content[:start] + noise.tobytes() + content[end:])
    with advised("does not give the size of a sample"):
        read(path, **options)
    epochs = read(path, reader_options={"data_format": "int16"}, **options)
    first = noise[::128][epochs.events[0, 0] :][:121]
    assert np.corrcoef(epochs.get_data()[0, 0], first)[0, 1] > 0.999


# DDTBOX

SORTED = np.random.default_rng(0).standard_normal((2, 10, 4, 3))
DDTBOX = {"sfreq": 100, "ch_names": SCALP}


def assert_is_sorted_data(epochs):
    assert_allclose(epochs.get_data() * 1e6, np.concatenate([x.T for x in SORTED]))


def test_ddtbox_times(tmp_path):
    savemat(path := tmp_path / "s.mat", {"eeg_sorted_cond": cells(SORTED)})
    with advised("DDTBOX's files hold no times"):
        erp.read_recording(path)
    epochs = erp.read_recording(path, reader_options={"sfreq": 500, "tmin": -0.1})
    assert_is_sorted_data(epochs)
    assert (epochs.info["sfreq"], epochs.tmin) == (500, -0.1)
    with advised("is far outside the epoch"):
        erp.read_ddtbox(path, tmin=-100, **DDTBOX)
    assert erp.read_ddtbox(path, tmin=-0.1, **DDTBOX).tmin == -0.1


def test_ddtbox_files(tmp_path):
    savemat(path := tmp_path / "s.mat", {"eeg_sorted_cond": cells(SORTED)})
    savemat(labels := tmp_path / "l.mat", {"SVR_labels": cells([[1, 2, 3], [4, 5, 6]])})
    with advised("Pass the file of sorted data"):
        erp.read_ddtbox(labels, **DDTBOX)
    with advised("Check labels_fname"):
        erp.read_ddtbox(path, labels_fname=path, **DDTBOX)
    epochs = erp.read_ddtbox(path, labels_fname=labels, **DDTBOX)
    assert_is_sorted_data(epochs)
    assert epochs.metadata.label.tolist() == [1, 2, 3, 4, 5, 6]


def test_ddtbox_channels_first(tmp_path):
    turned = cells(SORTED.swapaxes(1, 2))
    savemat(path := tmp_path / "s.mat", {"eeg_sorted_cond": turned})
    with advised("Pass channels_first=True to confirm"):
        erp.read_ddtbox(path, **DDTBOX)
    assert_is_sorted_data(erp.read_ddtbox(path, channels_first=True, **DDTBOX))


# Channels and positions


def test_a_channel_that_is_eeg_after_all(tmp_path, capsys):
    path = saved(tmp_path, make_raw(CODES, [*SCALP, "SCL"]))
    with advised("Not taken for EEG, going by their names", capsys):
        assert read(path).ch_names == SCALP
    assert read(path, channel_types={"SCL": "eeg"}).ch_names == [*SCALP, "SCL"]


def test_positions_by_name_are_overridden(tmp_path, capsys):
    names = ["Fz", "C3", "Oz", "C4"]
    path = saved(tmp_path, make_raw(CODES, names))
    with advised("electrodes were placed by their 10-05", capsys):
        read(path)
    cap = write_cap(tmp_path / "cap.csv", names, CAP)
    assert_allclose(points(read(path, montage=cap)), CAP)


def test_a_turned_frame(tmp_path):
    names = ["Fz", "C3", "Oz", "C4"]
    turned = dict(zip(names, CAP[:, [1, 0, 2]] * [1, -1, 1]))
    montage = mne.channels.make_dig_montage(turned, coord_frame="head")
    path = saved(tmp_path, make_raw(CODES, names).set_montage(montage))
    with advised("are in a turned or mirrored"):
        read(path)
    front, left, back, right = points(read(path, montage="standard_1005"))
    assert front[1] > 0.05 and back[1] < -0.05 and left[0] < -0.05 < 0.05 < right[0]


def test_unknown_axes(tmp_path, capsys):
    file = write_bids(tmp_path / "bids", LABELS, raw=make_raw(CODES, NUMBERED))
    turned = CAP[:, [1, 0, 2]] * [1, -1, 1]
    table = write_cap(file.with_name("sub-01_electrodes.tsv"), NUMBERED, turned)
    table.write_text(table.read_text().replace(",", "\t"))
    with advised("whose axes are unknown, so topomaps"):
        read(file)
    right = write_cap(tmp_path / "right.csv", NUMBERED, CAP)
    assert_allclose(points(read(file, montage=right)), CAP)

    cap = write_cap(tmp_path / "cap.csv", NUMBERED, turned)
    with advised("points Nz, LPA and RPA to it if its axes", capsys):
        read(file, montage=cap)
    landmarks = 0.09 * np.array([[1, 0, 0], [0, 1, 0], [0, -1, 0]])
    write_cap(cap, [*NUMBERED, "Nz", "LPA", "RPA"], [*turned, *landmarks])
    assert_allclose(points(read(file, montage=cap)), CAP, atol=1e-8)


def test_files_of_positions_that_do_not_fit(tmp_path):
    path = saved(tmp_path, make_raw(CODES, NUMBERED))
    for name in "cap.lay", "cap.elc", "cap.ced":
        (tmp_path / name).write_text("front left\nback right\n")
        with advised("Save them as a table with the columns"):
            read(path, montage=tmp_path / name)
    cap = write_cap(tmp_path / "cap.csv", "ABCD", CAP)
    with advised("Name the electrodes in it"):
        read(path, montage=cap)
    assert_allclose(points(read(path, montage=write_cap(cap, NUMBERED, CAP))), CAP)


def test_electrodes_without_a_position(tmp_path, capsys):
    names = ["Fz", "C3", "Oz", "X9"]
    path = saved(tmp_path, make_raw(CODES, names))
    with advised("The montage has no position for"):
        read(path, montage="biosemi64")
    assert np.isfinite(points(read(path, montage="biosemi64", bads=["X9"]))).all()
    with advised(", or name them in", capsys):
        read(path)
    assert np.isfinite(points(read(path, bads=["X9"]))).all()
    cap = write_cap(tmp_path / "cap.csv", names, CAP)
    assert_allclose(points(read(path, montage=cap)), CAP)
