"""Channels get their roles and positions, and the participant is forgotten."""

import datetime
import logging

import mne
import numpy as np
import pytest
from labfiles import SCALP, UNTOUCHED, make_raw
from numpy.testing import assert_allclose

import mne_erpdecode as erp
from mne_erpdecode.io.channels import role_by_name

ROLES = {
    "eye": "EOG, HEOG, vEOG, EOG left, EOG-L, EEG EOG1-REF, VEO, HEOR, LOC, ROC-A1, "
    "LO1, IO2, SO1, IO, LHEye, VEOGR, eog_v",
    "heart": "ECG, EKG1, ECG II, POL EKG",
    "muscle": "EMG, EMG chin, Chin1, lEMG",
    "motion": "GYROX, Accel X, ACC_Z, AccY, x_dir, Gyroscope Y, Acc1",
    "external": "EXG1, EXG 8, EX3, AUX1, Right AUX, Erg1",
    "trigger": "Status, TRIGGER, TRIG, Trg1, STI 014, STI101, Marker, MKR+, Event, "
    "Events, Event marker, DIN1, TTL, stim_channel, StimTrak, StimulusCode, Label",
    "other sensor": "GSR1, Resp, Plet, Temp, Photodiode, COUNTER, CQ_AF3, SpO2, "
    "SCL, SCR, BVP, Skin conductance, GSR_left, PulseOx, Breathing",
}


def read(tmp_path, raw, **options):
    raw.save(path := tmp_path / "s_raw.fif", overwrite=True)
    return erp.read_recording(path, conditions=["a", "b"], **options)


@pytest.mark.parametrize("role", ROLES)
def test_usual_spellings(role):
    roles = {name: role_by_name(name) for name in ROLES[role].split(", ")}
    assert {
        name: implied
        for name, implied in roles.items()
        if not implied or implied[0] != role
    } == {}


def test_no_electrode_of_any_cap_is_taken():
    names = {"LOC1", "Temporal1", "Fp1-F7", "EEG 001", "Ch1", "HIP3", "ROC5"}
    for montage in mne.channels.get_builtin_montages():
        if not montage.startswith("standard") or mne.__version__ < "1.13":
            names |= set(mne.channels.make_standard_montage(montage).ch_names)
    assert [name for name in names if role_by_name(name)] == []


def test_roles_are_said_and_can_be_overruled(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("mne"), "propagate", True)
    raw = make_raw("abab", [*SCALP, "HEOG", "EXG1"])
    assert read(tmp_path, raw, verbose=True).ch_names == SCALP
    assert "HEOG (eye), EXG1 (external)" in caplog.text
    types = {"exg1": "eeg", "Oz": "emg"}
    assert read(tmp_path, raw, channel_types=types).ch_names == [*SCALP[:3], "EXG1"]
    assert read(tmp_path, raw, picks=["Cz", "HEOG"]).ch_names == ["Cz", "HEOG"]
    depth = [f"ACC{i}" for i in range(1, 5)]
    assert read(tmp_path, make_raw("abab", depth)).ch_names == depth
    inputs = ["EXG Channel 0", "EXG Channel 1"]
    assert read(tmp_path, make_raw("abab", [*inputs, "Accel X"])).ch_names == inputs


def test_positions_by_name(tmp_path):
    raw = make_raw("abab", ["EEG FZ-REF", "Cz..", " pz", "T3-LE", "Oz."])
    epochs = read(tmp_path, raw, bads=["Oz."])
    assert epochs.ch_names == ["Fz", "Cz", "Pz", "T3"]
    front, top, back, left = epochs.get_montage().get_positions()["ch_pos"].values()
    assert front[1] > top[1] > back[1] and left[0] < -0.05
    assert read(tmp_path, raw, picks=["Cz..", "pz"]).ch_names == ["Cz", "Pz"]
    assert (
        "Fz"
        not in read(
            tmp_path, raw, montage="biosemi64", bads=["EEG FZ-REF", "T3"]
        ).ch_names
    )
    counted = [f"{bank}{i}" for bank in "ABC" for i in range(1, 9)]
    assert read(tmp_path, make_raw("abab", counted)).get_montage() is None


def test_the_average_reference_leaves_out_eyes_and_bads_of_any_run(tmp_path):
    files = [tmp_path / f"{run}_raw.fif" for run in "12"]
    for file, bads in zip(files, ([], ["Oz"])):
        raw = make_raw("abab", [*SCALP, "VEOG"])
        raw.info["bads"] = bads
        raw.save(file)
    epochs = erp.read_recording(files, conditions=["a", "b"], average_reference=True)
    assert epochs.ch_names == SCALP[:3]
    assert_allclose(epochs.get_data().sum(axis=1), 0, atol=1e-18)
    assert np.ptp(epochs.get_data()) > 1e-5


@pytest.mark.parametrize("is_applied", [False, True])
@pytest.mark.parametrize("is_raw", [False, True])
def test_an_eye_channel_leaves_the_average_reference(tmp_path, is_raw, is_applied):
    inst = make_raw("abab", [*SCALP, "HEOG"])
    scalp = inst.get_data(SCALP)[:, 100:131]
    inst.set_eeg_reference(projection=True)
    if not is_raw:
        events, names = mne.events_from_annotations(inst)
        inst = mne.Epochs(inst, events, names, 0, 0.3, None, proj=False, preload=True)
    path = tmp_path / ("s_raw.fif" if is_raw else "s-epo.fif")
    (inst.apply_proj() if is_applied else inst).save(path)
    epochs = erp.read_recording(path, conditions=["a", "b"], **UNTOUCHED)
    assert_allclose(epochs.get_data()[0], scalp - scalp.mean(axis=0), atol=1e-11)


def test_the_participant_is_forgotten(tmp_path):
    raw = make_raw("abab").set_meas_date(10**9)
    born = datetime.date(1971, 2, 3)
    raw.info["subject_info"] = {"last_name": "SECRET", "birthday": born}
    raw.info["experimenter"] = raw.info["description"] = "SECRET"
    epochs = read(tmp_path, raw)
    epochs.save(tmp_path / "out-epo.fif")
    assert b"SECRET" not in (tmp_path / "out-epo.fif").read_bytes()
    assert epochs.info["subject_info"] is epochs.info["meas_date"] is None
