"""Studies with contrasts, sessions, groups, covariates and transfer."""

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import make_epochs
from labfiles import SCALP, make_raw
from numpy.testing import assert_allclose
from scipy import stats

import mne_erpdecode as erp
from mne_erpdecode.cli import main

pytestmark = pytest.mark.slow

QUICK = {"n_permutations": 0, "max_sections": 0}
AB = {"conditions": ["a", "b"]}


def subject(seed, counts=(10, 10, 10), effect=1.0):
    epochs = make_epochs(counts, effect, seed, n_times=48, tmin=-0.125)
    times = np.random.default_rng(seed).uniform(0.3, 0.7, len(epochs))
    epochs.metadata = pd.DataFrame({"rt": times})
    return epochs


def save(folder, n, **options):
    folder.mkdir(exist_ok=True)
    for i in range(n):
        subject(i, **options).save(folder / f"sub-{i:02}-epo.fif")
    rows = "".join(f"sub-{i:02}\t{'xyz'[i % 3]}\n" for i in range(n))
    (folder / "participants.tsv").write_text("participant_id\tgroup\n" + rows)
    return folder


def test_contrasts_equal_separate_runs_and_are_compared(tmp_path, capsys):
    data, out = save(tmp_path / "data", 9), tmp_path / "out"
    flags = (
        "--contrast one=a,b --contrast two=a,b+c --between group --methods kronecker"
    )
    flags += " --component P=0.1,0.2,Fz,Cz --n-permutations 0 --max-sections 0"
    assert main(["run", str(data), "--out", str(out), *flags.split()]) == 0
    study = erp.read_study(out)
    alone = erp.run_study(data, tmp_path / "ab", methods="kronecker", **AB, **QUICK)
    table = study.table.set_index("contrast")
    assert_allclose(table.loc["one", "score"], alone.table["score"])
    assert set(table.loc["two", "n_trials"]) == {30}
    assert list(table.loc["one", "group"]) == list("xyz" * 3)
    terms = study.anova["kronecker"]
    assert set(terms) == {"group", "contrast", "group:contrast"}
    scores = study.table.pivot(index="subject", columns="contrast", values="score")
    change = (scores["two"] - scores["one"]).to_numpy().reshape(3, 3)
    assert terms["group:contrast"].statistic == pytest.approx(
        stats.f_oneway(*change.T).statistic
    )

    measured = study.components.query("subject == 'sub-04'")
    window = subject(4).pick(["Fz", "Cz"]).crop(0.1, 0.2).get_data()
    assert_allclose(measured["P"], 1e6 * window.mean(axis=(1, 2)), atol=1e-4)
    assert set(measured["group"]) == {"y"}
    drawn = {file.stem for file in (out / "figures").glob("*.svg")}
    assert drawn and drawn == {file.stem for file in (out / "figures").glob("*.csv")}

    capsys.readouterr()
    assert main(["run", "--config", str(study.config)]) == 0
    assert capsys.readouterr().out.count("(reused)") == 18
    pd.testing.assert_frame_equal(erp.read_study(out).components, study.components)


def test_sessions_are_kept_apart(tmp_path):
    (data := tmp_path / "data").mkdir()
    for i in range(7):
        for j, (session, effect) in enumerate([("pre", 0), ("post", 2)]):
            file = data / f"sub-{i}_ses-{session}_epo.fif"
            subject(2 * i + j, (10, 10), effect).save(file)
    study = erp.run_study(
        data, tmp_path / "out", methods="kronecker", within="session", **QUICK
    )
    scores = study.table.pivot(index="subject", columns="session", values="score")
    term = study.anova["kronecker"]["session"]
    t = stats.ttest_rel(scores["post"], scores["pre"]).statistic
    assert term.statistic == pytest.approx(t**2)
    assert term.mask
    assert len(study.group["kronecker"].values) == 7


def test_erp_and_regress_equal_the_library(tmp_path):
    data = save(tmp_path / "data", 7)
    study = erp.run_study(
        data,
        tmp_path / "out",
        methods=["erp", "regress"],
        formula="condition + rt",
        **AB,
        **QUICK | {"max_sections": 1},
    )
    assert study.ok
    waves = [
        epochs["b"].average().data - epochs["a"].average().data
        for epochs in map(subject, range(7))
    ]
    (ours,) = (test for key, test in study.group.items() if key.startswith("erp"))
    assert_allclose(
        ours.statistic, stats.ttest_1samp(waves, 0).statistic, rtol=1e-3, atol=1e-4
    )
    assert ours.mask[0].any()
    term = erp.regress(subject(3)[["a", "b"]], "condition + rt")["rt"]
    assert_allclose(study.group["regress:rt"].values[3], term.beta.data, atol=1e-10)


def test_trial_counts_are_equalised(tmp_path):
    for i, counts in enumerate([(8, 20), (14, 9)]):
        subject(i, counts).save(tmp_path / f"s{i}-epo.fif")
    study = erp.run_study(
        tmp_path, tmp_path / "out", methods="kronecker", equalize_trials=True, **QUICK
    )
    assert list(study.table["n_trials"]) == [17, 17]


@pytest.mark.parametrize("method", ["power", "itc", "sliding"])
def test_rhythms_and_confounds(tmp_path, method):
    for seed in range(2):
        epochs = make_epochs((12, 12), seed=seed, n_times=192)
        epochs.metadata = subject(seed, (12, 12)).metadata
        epochs.save(tmp_path / f"s{seed}-epo.fif")
    confounds = None if method == "itc" else ["rt"]
    study = erp.run_study(
        tmp_path,
        tmp_path / "out",
        methods=method,
        confounds=confounds,
        n_permutations=19,
        max_sections=1,
    )
    assert study.ok and len(study.group[method].values) == 2
    result = next(iter(study.results.values()))[method]
    assert ("confound" in result.methods_text()) == bool(confounds)
    assert "failed" not in study.report.read_text("utf-8").split('id="content"')[1]


@pytest.mark.parametrize("model", ["group/across.h5", "recordings/*/kronecker.h5"])
def test_a_model_predicts_the_next_recording(tmp_path, model, capsys):
    (data := tmp_path / "data").mkdir()
    for seed in range(3):
        make_raw("ab" * 12, SCALP, seed=seed, effect_on=SCALP[:2]).save(
            data / f"s{seed}_raw.fif"
        )
    out, table = tmp_path / "out", tmp_path / "trials.csv"
    study = erp.run_study(data, out, methods=["across", "kronecker"], **AB, **QUICK)
    assert study.group["across"].score > 0.9
    new = (
        make_raw("abba" * 5, SCALP, seed=9, effect_on=SCALP[:2])
        .crop(0.5)
        .reorder_channels(SCALP[::-1])
    )
    onsets = new.annotations.onset - new.first_time
    new.resample(2 * new.info["sfreq"]).save(file := tmp_path / "new_raw.fif")
    command = ["predict", str(next(out.glob(model))), str(file), "--out", str(table)]
    assert main(command) == 0
    assert "Resampled" in capsys.readouterr().err
    trials = pd.read_csv(table)
    assert_allclose(trials["onset"], onsets, atol=0.011)
    assert (trials["predicted"] == list("abba" * 5)).mean() > 0.85
    assert ((trials["probability"] > 0.5) == (trials["decision"] > 0)).all()

    mne.io.read_raw(file).drop_channels(SCALP[0]).save(
        file := tmp_path / "less_raw.fif"
    )
    assert main([*command[:2], str(file), *command[3:]]) != 0
    assert SCALP[0] in capsys.readouterr().err
