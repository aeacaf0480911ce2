"""The methods text follows from the records of the design and the test."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DECODERS, labels, make_epochs

import mne_erpdecode as erp

pytestmark = pytest.mark.filterwarnings(
    "ignore::mne_erpdecode.exceptions.ValidityWarning"
)


def day(seed):
    epochs = make_epochs((12, 12), seed=seed, n_times=16, tmin=0)
    in_class_order = np.argsort(np.argsort(labels(epochs), kind="stable"))
    rt = np.random.default_rng(seed).uniform(size=24)
    columns = {"run": in_class_order % 2, "block": in_class_order // 3, "rt": rt}
    epochs.metadata = pd.DataFrame(columns)
    return epochs


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "permuted within recordings."),
        ({"exchange": "shift"}, "circularly shifted within recordings."),
        ({"groups": "run"}, "permuted within recordings and groups."),
        ({"groups": "block"}, "permuted between whole groups, within recordings."),
        (
            {"groups": "run", "exchange": "shift"},
            "circularly shifted within recordings and groups.",
        ),
        (
            {"confounds": "rt"},
            "permuted within recordings, keeping their relation to the confounds.",
        ),
    ],
)
def test_across_recordings(options, words):
    days = {f"day {i}": day(i) for i in range(3)}
    model = erp.KroneckerLDA()
    result = erp.decode_across(days, estimator=model, n_permutations=2, **options)
    assert "by leaving one recording out (3 folds)" in result.methods_text()
    assert f"Labels were {words}" in result.methods_text()


def test_the_record_counts_what_ran_and_the_text_follows_it():
    epochs = make_epochs((20, 12), n_times=16, tmin=0)
    result = DECODERS["sliding"](epochs, estimator="lda", cv=4, n_repeats=2)
    record = result.settings["design_record"]
    assert (record["n_folds"], record["n_used"], record["n_trials"]) == (4, 24, 32)
    assert "4-fold cross-validation, repeated 2 times" in result.methods_text()
    assert "Each repeat used 24 of the 32 trials" in result.methods_text()
    assert result.settings["design"] in result.methods_text()  # as it was released
    record["n_folds"] = 7
    assert "7-fold" in result.methods_text()


@pytest.mark.parametrize("name", ["kronecker", "sliding", "rdm", "ersp_difference"])
def test_a_file_that_saved_sentences_keeps_them(name):
    result = erp.read_result(Path(__file__).parents[1] / f"data/format3/{name}.h5")
    saved = result.settings.get("design") or result.settings["exchanged"]
    assert saved in result.methods_text()
