"""Which files of a folder are read, and what their sidecars say."""

import numpy as np
import pandas as pd
import pytest
from helpers import make_epochs
from labfiles import SCALP, UNTOUCHED, make_raw, onsets, sidecar, trials, write_bids
from numpy.testing import assert_allclose

import mne_erpdecode as erp
from mne_erpdecode.cli import main
from mne_erpdecode.pipeline.flags import Flags

AB = {"conditions": ["a", "b"]}
QUICK = {"methods": "kronecker", "n_permutations": 0, "max_sections": 0}
EXPECTED = list(enumerate("abbaab"))


def pipeline_output(root):
    """Write files as mne-bids-pipeline names them. Cleaning drops 4 trials."""
    for i in 1, 2:
        (folder := root / f"sub-0{i}" / "eeg").mkdir(parents=True)
        name, epochs = f"sub-0{i}_task-odd", make_epochs(effect=0, seed=i)
        epochs.save(folder / f"{name}_epo.fif")
        epochs.average().save(folder / f"{name}_ave.fif")
        epochs[4:].set_eeg_reference().save(folder / f"{name}_proc-clean_epo.fif")
        for run, stage in (1, "filt"), (2, "filt"), (1, "clean"), (2, "clean"):
            raw = make_raw("ab" * 6, seed=10 * i + run)
            raw.save(folder / f"{name}_run-{run}_proc-{stage}_raw.fif")
    (folder := root / "sub-average" / "eeg").mkdir(parents=True)
    epochs.average().save(folder / "sub-average_task-odd_proc-clean_ave.fif")
    return root


@pytest.mark.parametrize(("stage", "n_trials"), [(None, 36), ("filt", 24)])
def test_one_stage_of_a_pipeline_is_read(tmp_path, stage, n_trials, capsys):
    root = pipeline_output(tmp_path / "mne-bids-pipeline")
    study = erp.run_study(root, tmp_path / "out", stage=stage, **AB, **QUICK)
    assert list(study.table["subject"]) == ["sub-01", "sub-02"]
    assert list(study.table["n_trials"]) == [n_trials] * 2
    assert "warning: Not read" not in capsys.readouterr().err
    assert "sub-01_task-odd_epo.fif" in study.report.read_text("utf-8")


def test_versions_under_other_names_are_never_pooled(tmp_path):
    epochs, files = make_epochs(effect=0), [tmp_path / f"{n}-epo.fif" for n in "xy"]
    epochs.save(files[0])
    epochs.set_eeg_reference().filter(None, 20, method="iir").save(files[1])
    with pytest.raises(ValueError, match="same trials"):
        erp.read_recording(files, **AB)


def test_inspect_tells_sessions_and_what_is_left_out(tmp_path, capsys):
    for session in "pre", "post":
        write_bids(
            tmp_path, "abab", session=session, raw=make_raw("abab", seed=len(session))
        )
    assert main(["inspect", str(tmp_path), "--session", "pre"]) == 0
    printed = capsys.readouterr().out
    assert "session pre" in printed and "not of --session pre" in printed


@pytest.mark.parametrize(
    "respell",
    [
        lambda table: table.to_csv(sep=";", decimal=",", index=False),
        lambda table: "\ufeff" + table.to_csv(sep="\t", index=False, quoting=1),
        lambda table: table[::-1].to_csv(sep="\t", index=False) + "\n\n",
        lambda table: (
            table[table.columns[::-1]].assign(extra="n/a").to_csv(sep="\t", index=False)
        ),
    ],
    ids=["semicolons", "quotes", "row order", "column order"],
)
def test_sidecars_as_spreadsheets_save_them(tmp_path, respell):
    file = write_bids(tmp_path, "abbaab")
    for name in "events", "channels":
        table = pd.read_csv(sidecar(file, name), sep="\t", keep_default_na=False)
        if name == "channels":
            table.loc[table["name"] == "Pz", "status"] = "bad"
        sidecar(file, name).write_text(respell(table), "utf-8")
    (tmp_path / "participants.tsv").write_bytes(b"\xff\x00 no table")
    epochs = erp.read_recording(tmp_path, **AB, **UNTOUCHED)
    assert trials(epochs) == EXPECTED
    assert "Pz" not in epochs.copy().pick("eeg", exclude="bads").ch_names


def test_the_lowest_sidecar_that_applies_counts(tmp_path):
    events_file = sidecar(write_bids(tmp_path, "abbaab"), "events")
    swapped = (
        events_file.read_text("utf-8")
        .replace("\ta\t", "\t_\t")
        .replace("\tb\t", "\ta\t")
    )
    (tmp_path / "task-odd_events.tsv").write_text(
        swapped.replace("\t_\t", "\tb\t"), "utf-8"
    )
    (tmp_path / "sub-01" / "sub-01_task-other_events.tsv").write_text("onset\n1\n")
    assert trials(erp.read_recording(tmp_path, **AB, **UNTOUCHED)) == EXPECTED
    events_file.unlink()
    assert trials(erp.read_recording(tmp_path, **AB, **UNTOUCHED)) == list(
        enumerate("baabba")
    )


def test_onsets_in_samples_are_refused_by_name(tmp_path):
    events_file = sidecar(write_bids(tmp_path, "abbaab"), "events")
    pd.read_csv(events_file, sep="\t").assign(onset=onsets(6)).to_csv(
        events_file, sep="\t", index=False
    )
    with pytest.raises(ValueError, match="events.tsv"):
        erp.read_recording(tmp_path, **AB)


def test_a_muse_file_loses_only_the_trial_at_a_gap(tmp_path):
    rng, n, at = np.random.default_rng(0), 256 * 14, 256 * np.arange(1, 13, 2)
    table = pd.DataFrame(
        rng.normal(0, 10, (n, 4)), columns=["TP9", "AF7", "AF8", "TP10"]
    )
    table.insert(0, "timestamps", 1.5e9 + np.arange(n) / 256)
    table["Marker0"] = 0
    table.loc[at, "Marker0"], table.loc[at, "TP9"] = (
        [1, 2, 2, 1, 1, 2],
        np.arange(1.0, 7),
    )
    table.drop(range(at[2] + 20, at[2] + 80)).to_csv(tmp_path / "muse.csv", index=False)
    epochs = erp.read_recording(
        tmp_path, conditions={"a": ["1"], "b": ["2"]}, **UNTOUCHED
    )
    assert epochs.info["sfreq"] == pytest.approx(256, abs=0.01)
    assert trials(epochs) == EXPECTED[:2] + EXPECTED[3:]


def _xdf_chunk(tag, content):
    return (
        b"\x04"
        + (len(content) + 2).to_bytes(4, "little")
        + tag.to_bytes(2, "little")
        + content
    )


def test_xdf_markers_meet_the_samples_by_their_clock(tmp_path):
    pytest.importorskip("pyxdf")
    raw = make_raw("abbaab")
    labels = "".join(
        f"<channel><label>{name}</label><unit>microvolts</unit></channel>"
        for name in SCALP
    )
    samples = [row.tobytes() for row in np.ascontiguousarray(1e6 * raw.get_data().T)]
    streams = [
        ("EEG", 4, 100, "double64", labels, 50 + raw.times, samples),
        (
            "Markers",
            1,
            0,
            "string",
            "",
            50 + onsets(6) / 100,
            [b"\x01\x01" + k.encode() for k in "abbaab"],
        ),
    ]
    content = b"XDF:" + _xdf_chunk(1, b"<info><version>1.0</version></info>")
    for i, (kind, n, rate, form, channels, stamps, values) in enumerate(streams, 1):
        header = (
            f"<info><name>{kind}</name><type>{kind}</type>"
            f"<channel_count>{n}</channel_count><nominal_srate>{rate}</nominal_srate>"
            f"<channel_format>{form}</channel_format>"
            f"<desc><channels>{channels}</channels></desc></info>"
        )
        number, count = i.to_bytes(4, "little"), len(values).to_bytes(4, "little")
        rows = b"".join(b"\x08" + t.tobytes() + v for t, v in zip(stamps, values))
        content += _xdf_chunk(2, number + header.encode())
        content += _xdf_chunk(3, number + b"\x04" + count + rows)
    (tmp_path / "stream.xdf").write_bytes(content)
    epochs = erp.read_recording(tmp_path, **AB, **UNTOUCHED)
    assert trials(epochs) == EXPECTED
    assert_allclose(epochs.get_data()[0], raw.get_data()[:, 100:131])


def test_flat_and_noisy_data_are_flagged():
    epochs = make_epochs(effect=0)
    assert not any(Flags.of(epochs).cells().values())
    data = epochs.get_data(copy=False)
    data[:, 1] *= 2.5
    data[:, 7] = data[4, 2:5] = 0
    data[9] *= 6
    flags = Flags.of(epochs)
    assert (flags.flat_channels, list(flags.noisy_channels)) == (["Oz"], ["Cz"])
    assert (flags.flat_trials, list(flags.noisy_trials)) == ({"5": 3}, ["10"])


def test_doubtful_events_are_named(tmp_path):
    events_file = sidecar(write_bids(tmp_path, "abbaab"), "events")
    table = pd.read_csv(events_file, sep="\t")
    table.assign(trial_type=list("Abbaab")).to_csv(events_file, sep="\t", index=False)
    with pytest.warns(RuntimeWarning, match="1 events 'A'"):
        erp.read_recording(tmp_path, **AB)
    table.assign(sample=table["sample"] + 30).to_csv(events_file, sep="\t", index=False)
    with pytest.warns(RuntimeWarning, match="0.300 s apart"):
        assert trials(erp.read_recording(tmp_path, **AB, **UNTOUCHED)) == EXPECTED
