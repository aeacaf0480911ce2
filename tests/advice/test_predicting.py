"""Which trials and files ``predict`` takes, and its advice on the command line."""

import re
import shlex

import mne
import numpy as np
import pandas as pd
import pytest
from advised import advised
from labfiles import SCALP, make_raw, onsets
from numpy.testing import assert_allclose
from tiny_studies import skip_drawing

from mne_erpdecode.cli import main

pytestmark = pytest.mark.slow

NEW = "abba" * 5
QUICK = "--n-permutations 0 --max-sections 0 --out out"
OWN, ACROSS = "out/recordings/s1_raw_fif/kronecker.h5", "out/group/across.h5"


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skip_drawing(monkeypatch)
    for folder in "data", "new":
        (tmp_path / folder).mkdir()


def command(text):
    return main(shlex.split(text))


def raw_of(labels=NEW, seed=9):
    return make_raw(labels, seed=seed, effect_on=["Cz"])


def train(flags="", n=1):
    for k in range(1, n + 1):
        raw_of("ab" * 20, k).save(f"data/s{k}_raw.fif", overwrite=True)
    method = "kronecker" if n == 1 else "across"
    assert command(f"run data --conditions a b --methods {method} {QUICK} {flags}") == 0


def predict(model=OWN, flags=""):
    return command(f"predict {model} new --out t.csv {flags}")


def assert_right(model=OWN, flags="", labels=NEW):
    assert predict(model, flags) == 0
    table = pd.read_csv("t.csv")
    assert "".join(table["predicted"]) == labels
    assert_allclose(table["onset"], onsets(len(labels)) / 100)
    return table


def save_with_log(name, items, seed):
    """Save trials whose code is 1 for a or 2 for b, and then one of the items."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(list("ab" * 30))
    codes = np.where(labels == "a", 10, 20) + rng.choice(items, 60)
    raw = raw_of(labels, seed)
    raw.set_annotations(mne.Annotations(onsets(60) / 100, 0, codes.astype(str)))
    raw.save(f"{name}_raw.fif")
    pd.DataFrame({"code": codes, "kind": labels}).to_csv(f"{name}.csv", index=False)
    return "".join(labels)


def train_on_lists(flags):
    """Train on two subjects who saw other items, and save one who saw all."""
    save_with_log("data/s1", [0, 1], 1)
    save_with_log("data/s2", [1, 2], 2)
    methods = "--methods kronecker across"
    assert command(f"run data --metadata data {methods} {QUICK} {flags}") == 0
    return save_with_log("new/s3", [0, 1, 2], 3)


@pytest.mark.parametrize(
    "flags", ["a=10,11,12 b=20,21,22", "a=10,11,12 b=20,21,22 --y kind"]
)
def test_conditions_that_name_events_stay_as_they_are(flags, capsys):
    flags = flags.replace("a=", "x=").replace("b=", "z=") if "--y" in flags else flags
    labels = train_on_lists(f"--conditions {flags}")
    for model in OWN, ACROSS:
        capsys.readouterr()
        conditions = assert_right(model, labels=labels)["condition"].tolist()
        assert conditions == (["unknown"] * 60 if "--y" in flags else list(labels))
        assert "warning" not in capsys.readouterr().err


@pytest.mark.parametrize("flags", ["--y kind", "--y kind --conditions a b"])
def test_events_that_only_a_log_can_tell_from_trials(flags, capsys):
    labels = train_on_lists(flags)
    assert_right(ACROSS, labels=labels)
    with advised("If some are trials, give the recording's log", capsys) as message:
        assert predict() == 0
    left_out = dict(re.findall(r"'(\d+)' \((\d+)\)", message.text))
    assert set(left_out) == {"12", "22"}
    assert len(pd.read_csv("t.csv")) + sum(map(int, left_out.values())) == 60
    assert_right(flags="--metadata new", labels=labels)
    assert_right(flags="--conditions 10 11 12 20 21 22", labels=labels)
    assert "warning" not in capsys.readouterr().err


def test_each_file_is_named_and_fails_alone(capsys):
    train()
    raw_of().drop_channels("Oz").save("new/p1_raw.fif")
    raw_of().set_eeg_reference().save("new/p2_raw.fif")
    raw_of().save("new/p3_raw.fif")
    capsys.readouterr()
    assert predict() == 1
    out, err = capsys.readouterr()
    assert "error: p1_raw.fif: The channels ['Oz']" in err
    assert "warning: p2_raw.fif: These data are referenced" in err
    assert "p3" not in err and "without those of p1_raw.fif" in out
    predicted = pd.read_csv("t.csv").groupby("file")["predicted"].sum()
    assert list(predicted.index) == ["p2_raw.fif", "p3_raw.fif"]
    assert predicted["p3_raw.fif"] == NEW


@pytest.mark.parametrize(("model", "n"), [(OWN, 1), (ACROSS, 2)])
def test_channels_in_another_spelling_or_missing(model, n, capsys):
    def save(raw):
        raw.save("new/p_raw.fif", overwrite=True)

    train(n=n)
    save(raw := raw_of().set_montage("biosemi32"))  # whose names no reader respells
    expected = assert_right(model)["decision"]
    save(raw.copy().rename_channels(str.upper).pick([3, 1, 0, 2]))
    assert_allclose(assert_right(model)["decision"], expected)
    save(raw.copy().rename_channels(dict(zip(SCALP, "WXYZ"))))
    with advised("Save the recording with the model's names", capsys):
        assert predict(model) == 2
    save(raw.drop_channels("Oz"))
    with advised("other bad channels, and predict with the new model", capsys) as said:
        assert predict(model) == 2
    train(re.search("--bads [^,]*", said.text)[0], n)
    assert_right(model)


def test_another_unit(capsys):
    train()
    raw_of().apply_function(lambda x: 1e6 * x).save("new/p_raw.fif")
    with advised("Save the recordings in one unit", capsys) as message:
        predict()
    assert "values of the new trials" in message.text
    raw_of().save("new/p_raw.fif", overwrite=True)
    assert_right()


def test_epochs_that_are_shorter_than_the_models(capsys):
    def save(tmin, tmax):
        epochs = mne.Epochs(raw_of(), tmin=tmin, tmax=tmax)
        epochs.save("new/p-epo.fif", overwrite=True)

    train()
    save(-0.2, 1)
    capsys.readouterr()
    assert_right()
    said = capsys.readouterr().err
    assert "epochs begin at -0.2 s, not at -0.5 s." in said and "<class" not in said
    assert_right(flags=re.search(r"--band-pass \S+ \S+", said)[0])
    assert "--band-pass" not in capsys.readouterr().err
    save(-0.2, 0.6)
    with advised("Give the continuous recording or longer epochs", capsys):
        assert predict() == 2
    train("--tmin -0.2 --tmax 0.6")
    assert_right()


def test_too_few_trials_to_align(capsys):
    train(n=2)
    raw_of("abba").save("new/p_raw.fif")
    assert predict(ACROSS) == 2
    train(re.search(r"--option \S+False", capsys.readouterr().err)[0], 2)
    assert_right(ACROSS, labels="abba")


def test_the_recording_in_place_of_the_model(capsys):
    train()
    raw_of().save("new/p_raw.fif")
    for recording in "new/p_raw.fif", "new":
        assert command(f"predict {recording} {OWN} --out t.csv") == 2
        assert "name it before the recordings" in capsys.readouterr().err
    assert_right()
