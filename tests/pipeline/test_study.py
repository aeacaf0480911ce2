"""A study from its folder to its report."""

import os
import re
import shlex
import signal
import subprocess
import sys
import tomllib

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import make_epochs
from labfiles import SCALP, make_raw, sidecar, write_bids
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import roc_auc_score

import mne_erpdecode as erp
from mne_erpdecode._methods import METHODS
from mne_erpdecode.cli import main
from mne_erpdecode.io.subjects import Subject
from mne_erpdecode.pipeline import dispatch, worker
from mne_erpdecode.pipeline.config import read_config
from mne_erpdecode.pipeline.participants import read_groups

QUICK = {"methods": ["lmm"], "n_permutations": 0, "max_sections": 0}
AB = {"conditions": ["a", "b"]}


def save_subjects(folder, effects, names=None):
    names = names or [f"sub-{i:02}" for i in range(1, len(effects) + 1)]
    files = [folder / f"{name}-epo.fif" for name in names]
    for seed, (file, effect) in enumerate(zip(files, effects)):
        make_epochs((8, 8), effect, seed, n_times=48, tmin=-0.125).save(file)
    return files


def text_of(study):
    page = study.report.read_text(encoding="utf-8")
    return re.sub(r'src="data[^"]*"', "", page[page.index('id="content"') :])


def reused(capsys):
    lines = capsys.readouterr().out.splitlines()
    return ["reused" in line for line in lines if re.match(r"sub-\S+  ", line)]


def test_help_imports_nothing_heavy():
    code = (
        "import sys, mne_erpdecode.cli as cli; cli._parser().format_help(); "
        "print({'numpy', 'mne'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"set()"


@pytest.mark.slow
@pytest.mark.parametrize("method", ["searchlight", "rdm", "ersp_difference"])
def test_the_methods_that_the_demo_lacks(tmp_path, method):
    files = [tmp_path / f"s{seed}-epo.fif" for seed in range(2)]
    for seed, file in enumerate(files):
        make_epochs((10, 10), seed=seed).save(file)
    options = {"n_permutations": 39} if METHODS[method].kind == "time_frequency" else {}
    study = erp.run_study(
        files,
        tmp_path / "out",
        methods=method,
        n_permutations=19,
        options={method: options},
        max_sections=1,
    )
    assert study.ok and study.group[method].values.shape[0] == 2
    if METHODS[method].kind == "time_course":
        assert np.abs(study.table.time - 0.15).max() < 0.1
    assert text_of(study).count(METHODS[method].title) >= 4
    assert "failed" not in text_of(study)


def test_a_bids_study_equals_the_library(tmp_path, capsys):
    root, out = tmp_path / "bids", tmp_path / "out"
    for subject in ("01", "02"):
        for run in (1, 2):
            seed = int(subject) * run**2
            raw = make_raw(
                "ab" * 5, [*SCALP, "HEOG"], seed=seed, effect_on=["HEOG", "Fz"]
            )
            file = write_bids(root, "ab", subject, raw=raw, run=run)
    assert main(["inspect", str(root)]) == 0
    told = capsys.readouterr().out
    assert all(
        x in told for x in ("sub-02, 2 runs", "eye (1): HEOG", "'a' (10)", "100 Hz")
    )
    command = shlex.split(told.strip().splitlines()[-1])
    assert command[1:-2] == ["run", str(root), "--conditions", "a", "b"]

    options = (
        AB | QUICK | {"methods": "kronecker", "n_permutations": 19, "groups": "run"}
    )
    study = erp.run_study(root, out, verbose=True, **options)
    assert "HEOG (eye)" in capsys.readouterr().out
    row = study.table.iloc[1]
    assert (row.recording, row.n_trials, row.n_folds) == ("sub-02", 20, 2)
    same = {"estimator": erp.KroneckerLDA(), "tmin": 0, "cv": 2, "groups": "run"}
    for picks, score in ((SCALP, row.score), (["HEOG"], row.eye_score)):
        epochs = erp.read_recording(root, subject="02", picks=picks, **AB)
        assert erp.decode(epochs, picks=picks, random_state=0, **same).score == score
    assert study.results["sub-02"]["kronecker"].score == row.score
    page = text_of(study)
    order = (
        "Eye movements may explain",
        "Data quality",
        "HEOG (eye)",
        "Data were",
        "Folds",
    )
    assert (np.diff([page.index(text) for text in order]) > 0).all()
    assert "not tested" not in page

    events = sidecar(file, "events")
    events.write_text("".join(events.read_text().splitlines(True)[:-2]))
    study = erp.run_study(config=study.config, verbose=True)
    assert (reused(capsys), study.table.n_trials.tolist()) == ([True, False], [20, 18])


def test_still_eyes_are_not_blamed(tmp_path):
    raw = make_raw("ab" * 15, [*SCALP, "VEOG"], effect_on=["Pz"])
    raw.save(path := tmp_path / "s_raw.fif")
    options = AB | QUICK | {"methods": "kronecker", "n_permutations": 39}
    study = erp.run_study(path, tmp_path / "out", **options)
    assert study.table.eyes_explain.tolist() == [False]
    assert "Control: the eye channels" in text_of(study)
    assert study.answers["kronecker"].startswith("Evidence that a and b can be told")


def test_a_marker_file_of_another_name_is_watched(tmp_path):
    make_raw("ab" * 6).export(tmp_path / "rec.vhdr", verbose="error")
    header = (tmp_path / "rec.vhdr").rename(tmp_path / "s.vhdr")
    counts = []
    for _ in range(2):
        counts += erp.run_study(
            header, tmp_path / "o", **AB, **QUICK
        ).table.n_trials.tolist()
        lines = (tmp_path / "rec.vmrk").read_bytes().splitlines(True)
        (tmp_path / "rec.vmrk").write_bytes(b"".join(lines[:-2]))
    assert counts == [12, 10]


def test_listed_runs_count_once_and_classifiers_share_a_score(tmp_path):
    names = ["sub-1_run-1", "sub-1_run-2", "sub-2_run-1"]
    files = save_subjects(tmp_path, [0.2] * 3, names)
    study = erp.run_study(files, tmp_path / "out", **QUICK | {"methods": ["lmm", "wi"]})
    scores = study.table.query("method == 'lmm'").score.to_numpy()
    assert_allclose(study.group["lmm"].values, [scores[:2].mean(), scores[2]])
    assert study.group["lmm"].p_corrected >= 0.25  # all that two subjects can give
    frame = study.results[files[0].name]["lmm"].to_data_frame()
    folds = [
        roc_auc_score(f.y_true == "b", f.decision) for _, f in frame.groupby("fold")
    ]
    assert study.table.auc[0] == pytest.approx(np.mean(folds))
    assert "The classifiers on one score" in text_of(study)
    assert study.answers["lmm"].startswith("Too few subjects")


def test_the_table_says_what_ran(tmp_path):
    (file,) = save_subjects(tmp_path, [1.0])
    for correction in (None, "cluster"):
        options = {
            "methods": "sliding",
            "options": {"sliding": {"correction": correction}},
        }
        study = erp.run_study(
            file, tmp_path / "o", **QUICK | options | {"n_permutations": 39}
        )
        row = pd.read_csv(tmp_path / "o" / "scores.csv").iloc[0]
        result = study.results[file.name]["sliding"]
        assert (row.n_folds, row.correction) == (8, correction or "none")
        assert row.p_value == pytest.approx(result.p_values.min())
        assert ("are corrected" in text_of(study)) == bool(correction)


def test_regression(tmp_path):
    epochs = make_epochs((15, 15), 0, n_times=32, tmin=0)
    epochs.metadata = pd.DataFrame({"rt": 1e6 * epochs.get_data()[:, 0, 10:15].mean(1)})
    epochs.save(file := tmp_path / "s-epo.fif")
    study = erp.run_study(
        file, tmp_path / "o", y="rt", n_permutations=19, max_sections=0
    )
    assert study.table.method.tolist() == ["sliding"]
    assert study.answers["sliding"].startswith("Evidence that rt can be predicted")
    with pytest.raises(ValueError, match="continuous.*'sliding'"):
        erp.run_study(file, tmp_path / "o", y="rt", **QUICK)


def test_earlier_outputs_step_aside_and_others_stay(tmp_path, capsys):
    files, out = save_subjects(tmp_path, [1, 1]), tmp_path / "out"
    erp.run_study(files, out, **QUICK)
    mine = [out / "group" / "wi.h5", out / "recordings" / "sub-02-epo_fif" / "x.h5"]
    for file in [*mine, out / "study.toml"]:
        file.write_text("mine")
    study = erp.run_study(files[0], out, tmax=0.2, **QUICK)
    assert [f.parent.name for f in out.rglob("lmm.h5")] == ["sub-01-epo_fif"]
    assert study.config.name == "study.run.toml"
    erp.run_study(files, out, verbose=True, **QUICK)
    assert reused(capsys) == [True, True]
    with pytest.raises(ValueError, match="not found"):
        erp.run_study(files, out, conditions=["no", "such"], **QUICK)
    assert erp.read_study(out).ok
    assert {file.read_text() for file in [*mine, out / "study.toml"]} == {"mine"}


def test_a_wrong_folder_fails_before_any_work(tmp_path, monkeypatch):
    monkeypatch.delattr(dispatch, "analyse")
    files = save_subjects(tmp_path, [1])
    (tmp_path / "report.html").write_text("my thesis")
    with pytest.raises(ValueError, match="report.html is not a study's"):
        erp.run_study(files, tmp_path)
    with pytest.raises(OSError, match="cannot be written"):
        erp.run_study(files, tmp_path / "report.html" / "out")


@pytest.mark.slow
def test_a_killed_worker_costs_only_its_subject(tmp_path, monkeypatch):
    def die_on_second(job):
        if "02" in job.subject.name:
            os.kill(os.getpid(), signal.SIGKILL)
        return worker.analyse(job)

    monkeypatch.setattr(dispatch, "analyse", die_on_second)
    with joblib.parallel_config(n_jobs=2):  # unless honoured, the test itself dies
        study = erp.run_study(save_subjects(tmp_path, [1] * 3), tmp_path / "o", **QUICK)
    assert study.table.error.notna().tolist() == [False, True, False]
    assert "memory" in study.table.error[1] and len(study.group["lmm"].subjects) == 2


def test_a_settings_file_and_flags(tmp_path, capsys):
    (file,) = save_subjects(tmp_path, [1])
    settings = """
        files = "sub-*.fif"
        out = 'results'
        methods = ["lmm", "wi"]
        n-permutations = 0
        max_sections = 0
        band-pass = ["none", 30]
        no-baseline = true
        seed = 3
        [conditions]
        second = "b"
        first = ["a"]
        [option.wi]
        n_coefs = 5
    """
    (config := tmp_path / "s.toml").write_text(settings, "utf-16", newline="\r\n")
    flags = ["--methods", "wi", "--seed", "0", "--option", "wi.spatial_filter=None"]
    assert main(["run", "--config", str(config), *flags]) == 0
    result = erp.read_result(next(tmp_path.glob("results/recordings/*/wi.h5")))
    assert (result.classes, result.seed) == (["second", "first"], 0)
    assert result.settings["n_coefs"] == 5
    written = tmp_path / "results" / "study.toml"
    assert tomllib.loads(written.read_text())["inputs"] == [file.as_posix()]
    capsys.readouterr()
    assert main(["run", "--config", str(written)]) == 0
    assert reused(capsys) == [True]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("condtions = ['a']", "Did you mean 'conditions'"),
        ("methods = ['slidding']", "Did you mean 'sliding'"),
        ("tmin = '-0,2'", "tmin takes a number"),
        ("jobs = 1\nn_jobs = 2", "given twice"),
        ('out = "C:\\temp"', "single quotes"),
        ("task = odd", "not valid TOML.*line 1"),
    ],
)
def test_mistakes_in_a_settings_file(tmp_path, line, message):
    (config := tmp_path / "s.toml").write_text(line)
    with pytest.raises(ValueError, match=message):
        read_config(config)


SUBJECTS = [
    Subject(name, (), name) for name in ("sub-01", "sub-02", "sub-03", "sub-10")
]
TABLE = (
    "participant_id\tgroup\nsub-01\tpré\nsub-02\tb\nsub-03\tpré\nsub-10\tb\nsub-11\tc\n"
)


@pytest.mark.parametrize(
    "content",
    [
        TABLE.encode("utf-8-sig"),
        TABLE.replace("\n", "\r\n").encode("utf-16"),
        ("sep=;\nMy study, 2024;\n\n" + TABLE.replace("\t", " ; ") + ";\n").encode(),
        TABLE.replace("\t", ",").replace("sub-0", "").replace("2,b", '2,"b"').encode(),
        TABLE.replace("group", "Group").replace("10\tb", "10\tB").encode(),
    ],
)
def test_participants_as_spreadsheets_save_them(tmp_path, content):
    (file := tmp_path / "p.csv").write_bytes(content)
    members = read_groups("group", file, SUBJECTS).members
    assert members == {"b": ["sub-02", "sub-10"], "pré": ["sub-01", "sub-03"]}


def test_a_legacy_code_page_is_named(tmp_path):
    mixed = TABLE.encode().replace("01\tpré".encode(), "01\tpré".encode("cp1252"))
    (file := tmp_path / "p.tsv").write_bytes(mixed)
    with pytest.warns(RuntimeWarning, match="Windows-1252. If line 2"):
        assert read_groups("group", file, SUBJECTS).members["pré"] == [
            "sub-01",
            "sub-03",
        ]


@pytest.mark.parametrize(
    ("between", "table", "message"),
    [
        ("grup", TABLE, "Did you mean 'group'"),
        ("group", TABLE.replace("sub-10", "sub-100"), r"no row for \['sub-10'\]"),
        ("group", TABLE + "sub-1\tb\n", "sub-01 several groups"),
        ("group", TABLE.replace("10\tb", "10\tc"), "two subjects in each"),
        ("group=b,c", TABLE.replace("10\tb", "10\tc"), "two subjects in each"),
    ],
)
def test_mistakes_in_the_participants(tmp_path, between, table, message):
    (file := tmp_path / "p.tsv").write_text(table, "utf-8")
    with pytest.raises(ValueError, match=message):
        read_groups(between, file, SUBJECTS)


def test_the_report_leads_with_the_groups(tmp_path):
    save_subjects(tmp_path, [0, 0.45] * 7)
    groups = {"participant_id": range(1, 15), "group": ["patient", "control"] * 7}
    pd.DataFrame(groups).to_csv(tmp_path / "participants.tsv", sep="\t", index=False)
    options = QUICK | {"methods": "kronecker", "between": "group=patient,control"}
    study = erp.run_study(tmp_path, tmp_path / "out", **options)
    patients, controls = study.table.score[::2], study.table.score[1::2]
    welch = stats.ttest_ind(controls, patients, equal_var=False).statistic
    assert study.between["kronecker"].statistic == pytest.approx(welch)
    page = text_of(study)
    lead = page.index("Evidence that the patient and control groups differ")
    assert lead < page.index("told apart")
    assert f"{patients.mean():.2f} in patient" in page
