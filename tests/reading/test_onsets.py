import pandas as pd
import pytest
from labfiles import SFREQ, UNTOUCHED, onsets, sidecar, trials, write_bids

import mne_erpdecode as erp


@pytest.mark.parametrize("error", [-0.3, 0.3])
def test_a_bids_onset_goes_to_the_nearest_sample(tmp_path, error):
    labels = list("abbaabab")
    file = write_bids(tmp_path, labels)
    table = pd.read_csv(sidecar(file, "events"), sep="\t").drop(columns="sample")
    table["onset"] = (onsets(len(labels)) + error) / SFREQ
    table.to_csv(sidecar(file, "events"), sep="\t", index=False)
    epochs = erp.read_recording(file, conditions=["a", "b"], **UNTOUCHED)
    assert trials(epochs) == list(enumerate(labels))
