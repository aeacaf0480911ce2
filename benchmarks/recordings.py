"""The real recordings, prepared alike for every benchmark."""

import os
from pathlib import Path

import mne
import numpy as np
import pandas as pd

#: Each two-class ERP recording, with its rare or target class last.
ERP_RECORDINGS = {
    "hemifield": ["left", "right"],
    "errp_s1": ["correct", "error"],
    "errp_s2": ["correct", "error"],
    "errp_s3": ["correct", "error"],
    "p300_gtec_s1": ["nontarget", "target"],
    "p300_gtec_s2": ["nontarget", "target"],
    "p300_bci2003": ["nontarget", "target"],
    "p300_bi2012": ["nontarget", "target"],
    "n170_muse": ["house", "face"],
}


def data_folder():
    if "MNE_ERPDECODE_DATA" not in os.environ:
        raise SystemExit("Set MNE_ERPDECODE_DATA to the folder of the recordings.")
    return Path(os.environ["MNE_ERPDECODE_DATA"])


def load(name):
    """Give a recording's epochs from 0 s on, and whether each is of the last class."""
    classes = ERP_RECORDINGS[name]
    if name == "hemifield":
        epochs = mne.read_epochs(data_folder() / "hemifield-epo.fif").pick("eeg")
    else:
        raw = mne.io.read_raw(data_folder() / f"{name}_raw.fif", preload=True)
        raw.filter(0.5, 20, method="iir")
        codes = {label: code for code, label in enumerate(classes, 1)}
        events, _ = mne.events_from_annotations(raw, codes)
        epochs = mne.Epochs(
            raw,
            events,
            codes,
            -0.1,
            0.8,
            picks="eeg",
            preload=True,
            event_repeated="drop",
        )
    y = (epochs.events[:, 2] == epochs.event_id[classes[1]]).astype(int)
    return epochs.crop(0), y


def targets_and_presses(folder=None):
    """Give EEGLAB's continuous recording at 0.5 to 10 Hz, with events and codes."""
    path = (folder or data_folder()) / "eeglab_continuous_raw.fif"
    raw = mne.io.read_raw(path, preload=True).pick("eeg").filter(0.5, 10)
    return raw, *mne.events_from_annotations(raw)


def targets_with_rt(folder=None):
    """Give its targets that were answered, with their ``rt``."""
    raw, events, codes = targets_and_presses(folder)
    pressed = events[1:, 2] == codes["press"]
    rt = np.diff(events[:, 0])[pressed] / raw.info["sfreq"]
    metadata = pd.DataFrame({"rt": rt})
    return mne.Epochs(
        raw, events[:-1][pressed], None, -0.3, 1.0, metadata=metadata, preload=True
    )


def audvis(folder=None):
    """Give the sounds and sights of MNE's sample, on MEG and EEG."""
    path = (folder or data_folder()) / "meg_sample" / "audvis_raw.fif"
    raw = mne.io.read_raw(path, preload=True).pick(["meg", "eeg"], exclude="bads")
    raw.set_eeg_reference(projection=True).filter(None, 40)
    kinds = {"auditory": 1, "visual": 2}
    events, _ = mne.events_from_annotations(raw, lambda k: kinds.get(k.split("/")[0]))
    return mne.Epochs(raw, events, kinds, -0.2, 0.4, preload=True)
