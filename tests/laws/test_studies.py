"""The laws for run_study and read_study."""

import shutil

import pandas as pd
import pytest
from entry_points import Data, trials
from laws.comparing import (
    DELAY,
    Noise,
    differ,
    hearing,
    in_other_order,
    in_other_unit,
    maps,
    with_every_trial_twice,
    with_offsets,
)
from laws.register import covers, parameters

import mne_erpdecode as erp

USUAL = {"methods": "kronecker", "n_permutations": 19, "max_sections": 0}


def save_subjects(folder, data, n=2):
    folder.mkdir(parents=True, exist_ok=True)
    files = [folder / f"sub-{i + 1:02}-epo.fif" for i in range(n)]
    for i, file in enumerate(files):
        data.epochs(i).save(file, fmt="double")
    return files


def study_of(folder, data, n=2, **options):
    files = save_subjects(folder / "in", data, n)[data.order]
    return erp.run_study(files, folder / "out", **USUAL | options)


def page(study):
    text = study.report.read_text(encoding="utf-8")
    return text[text.index('id="content"') :]


def numbers(study):
    """Give a study's tables and the arrays of all its results."""
    found = {}
    for title, table in {"table": study.table, "components": study.components}.items():
        for key, column in (
            {} if table is None else table.sort_values("recording")
        ).items():
            is_number = column.dtype.kind == "f"
            found[f"{title} {key}"] = column if is_number else list(map(str, column))
    tests = {"group": study.group, "between": study.between, "anova": study.anova}
    for title, results in (study.results | tests).items():
        for method, result in results.items():
            arrays = maps(result)
            arrays = arrays.sortby([dim for dim in arrays.dims if dim == "subject"])
            for key, values in arrays.items():
                found[f"{title} {method} {key}"] = values
    return found


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    return study_of(tmp_path_factory.mktemp("usual"), Data())


@covers("order", "run_study")
def test_files_channels_and_codes_in_another_order(usual, tmp_path):
    study = study_of(tmp_path, Data(in_other_order, order=slice(None, None, -1)))
    assert differ(numbers(usual), numbers(study)) == []
    assert study.answers == usual.answers


@covers("offset unit origin", "run_study")
@pytest.mark.slow
def test_another_offset_unit_and_time_zero(usual, tmp_path):
    data = Data(lambda epochs: in_other_unit(with_offsets(epochs)).shift_time(DELAY))
    # A study's classifiers start at time 0 unless they are told otherwise.
    study = study_of(tmp_path, data, options={"kronecker": {"tmin": DELAY}})
    assert differ(numbers(usual), numbers(study)) == []


@covers("missing", "run_study", "read_study")
@pytest.mark.slow
def test_a_recording_that_fails_has_no_score_and_enters_no_mean(usual, tmp_path):
    files = save_subjects(tmp_path / "in", Data(), 3)
    files[2].write_bytes(b"damaged")
    study = erp.run_study(files, tmp_path / "out", **USUAL)
    for found in study, erp.read_study(tmp_path / "out"):
        failed = found.table.iloc[2]
        assert (
            pd.isna(failed["score"]) and pd.isna(failed["p_value"]) and failed["error"]
        )
        assert not found.ok and not found.results[failed["recording"]]
        assert differ(*(maps(s.group["kronecker"]) for s in (usual, found))) == []


@covers("chance found", "run_study")
@pytest.mark.slow
def test_noise_scores_chance_and_a_huge_effect_is_found(tmp_path):
    class OneEffect(Noise):
        def epochs(self, number=0):
            return super().epochs(number) if number else trials(effect=5)

    table = study_of(tmp_path, OneEffect(), 7).table
    assert table["score"][0] == 1 and table["p_value"][0] == 0.05
    excess = (table["score"] - table["chance"])[1:]
    assert abs(excess.mean()) < 3.5 * excess.sem()


@covers("once", "run_study")
@pytest.mark.slow
def test_copies_of_trials_and_of_subjects_are_noticed(tmp_path, capsys):
    study = study_of(tmp_path / "trials", Data(with_every_trial_twice), 1)
    assert "have an exact copy" in capsys.readouterr().err
    assert "have an exact copy" in page(study)
    files = save_subjects(tmp_path / "in", Data(), 3)
    shutil.copy(files[0], files[2])
    erp.run_study(files, tmp_path / "out", **USUAL)
    assert "hold the same trials" in capsys.readouterr().err


@covers("counts told", "read_study")
def test_a_folder_gives_its_study_wherever_it_is(usual, tmp_path):
    assert parameters("read_study") == ["folder"]
    moved = erp.read_study(shutil.copytree(usual.report.parent, tmp_path / "moved"))
    assert moved.report.parent == tmp_path / "moved"
    assert differ(numbers(usual), numbers(moved)) == []
    assert f"{usual.table['score'].mean():.2f}" in moved.answers["kronecker"]


@covers("told quiet", "run_study")
@covers("quiet", "read_study")
def test_an_ordinary_study_is_quiet_and_its_report_tells_what_ran(
    usual, tmp_path, capsys
):
    options = {"n_permutations": 39, "band_pass": (None, 20), "conditions": ["a", "b"]}
    heard = hearing(study_of, tmp_path, Data(), 1, **options)
    assert (heard.refusal, heard.said(), *capsys.readouterr()) == (None, "", "", "")
    for phrase in "39 label permutations", "20 Hz":
        assert phrase in page(heard.result) and phrase not in page(usual)
    heard = hearing(erp.read_study, tmp_path / "out")
    assert (heard.refusal, heard.said(), *capsys.readouterr()) == (None, "", "", "")


_GROUPS = {
    "inputs": "four",
    "between": "group",
    "participants": "four/participants.tsv",
}
#: For each argument, another value and the arguments that it needs. Paths are relative.
OTHER = {
    "inputs": ("four", {}),
    "conditions": (["b", "a"], {}),
    "contrasts": ({"first": ["a", "b"], "second": ["b", "a"]}, {}),
    "methods": ("lmm", {}),
    "formula": ("hand", {"methods": "regress", "formula": "rt"}),
    "confounds": ("rt", {}),
    "components": ({"P": {"tmin": 0.1, "tmax": 0.2, "picks": ["Fz"]}}, {}),
    "options": ({"kronecker": {"cv": 3}}, {}),
    "n_permutations": (39, {}),
    "exchange": ("shift", {}),
    "subject": ("(sub)", {}),
    "task": ("b", {"inputs": "tasks", "task": "a"}),
    "session": ("2", {"inputs": "sessions", "session": "1"}),
    "stage": ("raw_epo", {"inputs": "stages"}),
    "between": ("hand", _GROUPS),
    "within": ("session", {"inputs": "sessions"}),
    "equalize_trials": (True, {"inputs": "four"}),
    "participants": ("other.tsv", _GROUPS),
    "max_sections": (1, {}),
    "config": ("other.toml", {}),
    "flags": ({"picks": ["Fz", "Cz", "Oz"]}, {}),
}
STEMS = {
    "two": ["sub-01", "sub-02"],
    "four": ["sub-01", "sub-02", "sub-03", "sub-04"],
    "tasks": ["sub-01_task-a", "sub-01_task-b"],
    "sessions": [f"sub-0{i}_ses-{j}" for i in (1, 2) for j in (1, 2)],
    "stages": ["sub-01_raw", "sub-01_clean"],
}


def test_every_argument_of_run_study_has_another_value():
    # Every test here finds the results in its ``out``.
    assert {*OTHER, "out"} == set(parameters("run_study"))


@covers("counts", "run_study")
@pytest.mark.slow
@pytest.mark.parametrize("argument", OTHER)
def test_every_argument_of_run_study_counts(argument, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    value, needed = OTHER[argument]
    options = {"inputs": "two"} | USUAL | needed
    changed = options | (value if argument == "flags" else {argument: value})
    for folder in {options["inputs"], changed["inputs"]}:
        (tmp_path / folder).mkdir()
        for i, stem in enumerate(STEMS[folder]):
            trials(i, counts=(20 + i, 24)).save(tmp_path / folder / f"{stem}-epo.fif")
    people = pd.DataFrame({"participant_id": STEMS["four"], "hand": list("lrlr")})
    people.assign(group=list("xyyx")).to_csv("other.tsv", sep="\t", index=False)
    if options["inputs"] == "four":
        table = people.assign(group=list("xxyy"))
        table.to_csv("four/participants.tsv", sep="\t", index=False)
    (tmp_path / "other.toml").write_text("tmax = 0.4\n")

    before = erp.run_study(out="before", **options)
    after = erp.run_study(out="after", **changed)
    assert before.ok and after.ok
    if argument == "max_sections":
        assert page(after).count("<img") > page(before).count("<img")
    else:
        assert differ(numbers(before), numbers(after))
