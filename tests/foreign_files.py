"""Writers of other programs' files, which follow those programs' specifications."""

import struct

import mne
import numpy as np
from labfiles import SCALP, SFREQ, make_raw, onsets
from scipy.io import savemat


def cells(values):
    """Make a row of MATLAB cells."""
    row = np.empty((1, len(values)), object)
    for i, value in enumerate(values):
        row[0, i] = value
    return row


def structs(rows):
    """Make a MATLAB struct array from dicts."""
    array = np.empty((1, len(rows)), [(key, object) for key in rows[0]])
    for i, row in enumerate(rows):
        array[0, i] = tuple(row.values())
    return array


def eeglab_dataset(data, events, **fields):
    """Make EEG from volts, as (channels, times) or (channels, times, epochs)."""
    n_epochs = data.shape[2] if data.ndim == 3 else 1
    eeg = {"data": data * 1e6, "nbchan": 4.0, "trials": float(n_epochs), "xmin": 0.0}
    eeg |= {"pnts": float(data.shape[1]), "srate": float(SFREQ)}
    eeg |= {"xmax": (data.shape[1] - 1) / SFREQ, "event": structs(events)}
    return eeg | {"chanlocs": structs([{"labels": name} for name in SCALP])} | fields


def continuous_dataset(labels, others=(), data=None, **columns):
    """Make EEG with the labels as events, and others as (type, latency)."""
    events = [
        {"type": label, "latency": at + 1.0} | {k: v[i] for k, v in columns.items()}
        for i, (label, at) in enumerate(zip(labels, onsets(len(labels))))
    ]
    empty = dict.fromkeys(columns, np.empty(0))
    events += [{"type": kind, "latency": at} | empty for kind, at in others]
    data = make_raw(labels).get_data() if data is None else data
    return eeglab_dataset(data, sorted(events, key=lambda event: event["latency"]))


def binned_dataset(bins, flags=None, **fields):
    """Make ERPLAB's epochs, of which the kth is k + 1 µV on the first channel."""
    data = 1e-5 * np.random.default_rng(0).standard_normal((4, 40, len(bins)))
    data[0, 0] = 1e-6 * (1 + np.arange(len(bins)))
    events = [
        {"type": f"B{b}(1{b})", "latency": 40 * i + 1.0, "epoch": i + 1.0, "bini": b}
        | {"item": 2.0 * i + 2, "flag": flags[i] if flags else 0}
        for i, b in enumerate(bins)
    ]
    return eeglab_dataset(data, events, **fields)


def write_set(path, eeg):
    savemat(path, {"EEG": eeg}, appendmat=False)
    return path


def write_paused_edf(path, raw, pauses, extra=(), start=0.0):
    """Write EDF+D or BDF+D, with records of 1 s. ``pauses`` maps records to seconds.

    ``extra`` holds further annotations as (time on the clock, text).
    """
    width, kind = (3, "BDF") if path.suffix == ".bdf" else (2, "EDF")
    n, n_records = len(raw.ch_names), raw.n_times // SFREQ
    clock = start + np.arange(n_records, dtype=float)
    for record, seconds in pauses.items():
        clock[record:] += seconds

    def fields(size, *values):
        return "".join(f"{value:<{size}}" for value in values)

    header = fields(80, "X X X X", "Startdate X X X X") + "01.01.2012.00.00"
    header += fields(8, 256 * (n + 2)) + fields(44, f"{kind}+D")
    header += fields(8, n_records, 1) + fields(4, n + 1)
    header += fields(16, *raw.ch_names, f"{kind} Annotations") + " " * 80 * (n + 1)
    header += fields(8, *["uV"] * n, "")
    for limit in -3276.8, 3276.7, -32768, 32767:
        header += fields(8, *[limit] * (n + 1))
    header += " " * 80 * (n + 1) + fields(8, *[SFREQ] * n, 60) + " " * 32 * (n + 1)
    content = (b"\xffBIOSEMI" if width == 3 else b"0       ") + header.encode()
    digital = np.round(raw.get_data() * 1e7).astype("<i4")
    for i in range(n_records):
        record = digital[:, i * SFREQ : (i + 1) * SFREQ].copy()
        content += record.view("u1").reshape(-1, 4)[:, :width].tobytes()
        marks = [(a["onset"] - i, a["description"]) for a in raw.annotations]
        marks = [(clock[i] + lag, text) for lag, text in marks if 0 <= lag < 1]
        marks = [(clock[i], ""), *marks, *(extra if i == 0 else ())]
        text = "".join(f"+{time:.4f}\x14{text}\x14\0" for time, text in marks)
        content += text.encode().ljust(60 * width, b"\0")
    path.write_bytes(content)
    return path


def _chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def _xdf_stream(number, name, kind, rate, stamps, rows):
    is_text, key = isinstance(rows[0][0], str), struct.pack("<I", number)
    header = {"name": name, "type": kind, "channel_count": len(rows[0])}
    header |= {"nominal_srate": rate}
    header |= {"channel_format": "string" if is_text else "double64"}
    xml = "".join(f"<{tag}>{value}</{tag}>" for tag, value in header.items())
    samples = [struct.pack("<BI", 4, len(rows))]
    for stamp, row in zip(stamps, rows):
        samples.append(struct.pack("<Bd", 8, stamp))
        if is_text:
            samples += [bytes([1, len(text)]) + text.encode() for text in row]
        else:
            samples.append(np.asarray(row, "<f8").tobytes())
    return (
        _chunk(2, key + f"<info>{xml}</info>".encode())
        + _chunk(3, key + b"".join(samples))
        + _chunk(4, key + struct.pack("<dd", stamps[0], 0))
    )


def markers(name, labels, trials=None, lag=0.0, kind="Markers"):
    """Make a marker stream for some of the trials."""
    trials = range(len(labels)) if trials is None else trials
    stamps = onsets(max(trials) + 1)[list(trials)] / SFREQ + lag
    return name, kind, 0, stamps, [[label] for label in labels]


def write_xdf(path, n_trials, *streams):
    """Write EEG and streams of (name, type, rate, time stamps, rows)."""
    raw = make_raw("a" * n_trials)
    streams = ("amp", "EEG", SFREQ, raw.times, raw.get_data().T * 1e6), *streams
    content = b"XDF:" + _chunk(1, b"<info><version>1.0</version></info>")
    chunks = (_xdf_stream(i, *stream) for i, stream in enumerate(streams, 1))
    path.write_bytes(content + b"".join(chunks))
    return path


def line_of(codes, lag=0, n_trials=None):
    """Give a trigger line with a pulse ``lag`` samples after each trial's onset."""
    line = np.zeros(onsets(n_trials or len(codes))[-1] + 2 * SFREQ, int)
    for sample, code in zip(onsets(len(codes)) + lag, codes):
        line[sample : sample + 5] = code
    return line


def write_lines(path, labels, annotate=False, **lines):
    """Write a FIF file with trigger channels."""
    raw = make_raw(labels, annotate=annotate)
    info = mne.create_info(list(lines), SFREQ, "stim")
    raw.add_channels([mne.io.RawArray(np.array(list(lines.values()), float), info)])
    raw.save(path, overwrite=True)
    return path


def write_bci2000(path, raw, **states):
    """Write 16-bit samples with gains and offsets, and states of 5 bits, unaligned."""
    gains, offsets = np.array([0.1, 0.02, 0.05, 0.1]), np.array([7, 0, -3, 100])
    lines = ["[ State Vector Definition ]"]
    vector = np.zeros(raw.n_times, "<u4")
    for i, (name, values) in enumerate(states.items()):
        lines.append(f"{name} 5 0 {(5 * i + 1) // 8} {(5 * i + 1) % 8}")
        vector |= values.astype("<u4") << 5 * i + 1
    lines += [
        "[ Parameter Definition ]",
        f"Source:Signal%20Properties int SamplingRate= {SFREQ}Hz 256Hz 1 % // rate",
        f"Source list ChannelNames= 4 {' '.join(raw.ch_names)} % % % // names",
        "Source floatlist SourceChGain= 4 0.1 0.02muV 0.00005mV 1e-1 0.003 % % // gain",
        "Source floatlist SourceChOffset= { a b c d } 7 0 -3 100 0 % % // offset",
    ]
    rest = "\r\n".join([*lines, "", ""])
    first = "BCI2000V= 1.1 HeaderLen= {:5} SourceCh= 4 StatevectorLen= 4 "
    first += "DataFormat= int16\r\n"
    frames = np.zeros(raw.n_times, [("signal", "<i2", 4), ("states", "<u4")])
    frames["signal"] = np.round(raw.get_data().T * 1e6 / gains + offsets)
    frames["states"] = vector
    header = first.format(len(first.format(0) + rest)) + rest
    path.write_bytes(header.encode() + frames.tobytes())
    return path


def write_muse(path, labels, sfreq=256, n_unmarked=12):
    """Write as muselsl does if the first marker comes after the header is written."""
    data = make_raw(labels).get_data().T * 1e6
    codes = dict(zip(onsets(len(labels)), labels))
    rows = ["timestamps,TP9,AF7,AF8,TP10"]
    for i, values in enumerate(data):
        marker = [codes.get(i, 0)] if i >= n_unmarked else []
        rows.append(",".join(map(str, [1.6e9 + i / sfreq, *values, *marker])))
    path.write_text("\n".join(rows) + "\n")
    return path
