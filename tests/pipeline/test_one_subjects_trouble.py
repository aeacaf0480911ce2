"""What goes wrong with one subject, name or figure stops nothing else."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from tiny_studies import run, save_tiny, skip_drawing, tiny_epochs

import mne_erpdecode as erp
from mne_erpdecode.pipeline import answer, groups, page, worker
from mne_erpdecode.pipeline.keys import Key, file_stems


@pytest.fixture(autouse=True)
def _no_drawing(monkeypatch):
    skip_drawing(monkeypatch)


@pytest.mark.parametrize(
    "poor",
    [
        [(9, 3)],
        pytest.param([(9,)], marks=pytest.mark.slow),
        pytest.param([(9, 1)] * 3, marks=pytest.mark.slow),
    ],
)
def test_too_few_trials_set_no_limit_for_the_others(tmp_path, poor):
    data = save_tiny(tmp_path / "data", [*poor, (12, 8), (10, 9)])
    methods = ["kronecker", "across"]
    study = run(data, tmp_path / "out", equalize_trials=True, methods=methods)
    failed, analysed = study.table[: 2 * len(poor)], study.table[2 * len(poor) :]
    assert failed["error"].str.contains("Left out.* 'b' trials").all()
    assert list(analysed["n_trials"]) == [18] * 4
    assert len(study.group["kronecker"].subjects) == 2
    assert "evenly spread: 10 of a, 8 of b." in study.report.read_text("utf-8")


@pytest.mark.slow
def test_too_few_trials_cost_only_the_contrasts_that_need_them(tmp_path):
    data = save_tiny(tmp_path / "data", [(7, 7, 2), (9, 9, 9), (9, 9, 8)])
    contrasts = {"ab": ["a", "b"], "ac": ["a", "c"]}
    study = run(data, tmp_path / "out", equalize_trials=True, contrasts=contrasts)
    assert_allclose(study.table["n_trials"], [14, np.nan, 14, 15, 14, 15])
    pooled = {"pooled": ["a", "b+c"]}
    study = run(data, tmp_path / "out", equalize_trials=True, contrasts=pooled)
    assert list(study.table["n_trials"]) == [16] * 3


def save_sessions(folder, sessions):
    folder.mkdir()
    cells = [(i, k) for i, labels in enumerate(sessions, 1) for k in labels]
    for seed, (i, k) in enumerate(cells):
        tiny_epochs(seed, effect=0.5).save(folder / f"sub-{i}_ses-{k}_epo.fif")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sessions", "compared", "named"),
    [
        (["12", "12", "12", "123"], "1234", "only for sub-4"),
        (["12", "12", "12", "13"], "123", "Left out sub-4"),
        (["12", "12", "12", "1", "1", "1", "1"], "123", "Left out sub-4, sub-5"),
        (["1", "1", "12"], None, "only for sub-3"),
    ],
)
def test_an_extra_or_missing_session(tmp_path, capsys, sessions, compared, named):
    data = save_sessions(tmp_path / "data", sessions)
    study = run(data, tmp_path / "out", within="session", verbose=True)
    assert named in "".join(capsys.readouterr())
    assert named in study.report.read_text("utf-8")
    assert len(study.group["kronecker"].subjects) == len(sessions)
    if compared:
        scores = study.table.pivot(index="subject", columns="session", values="score")
        scores = scores.loc[[f"sub-{i}" for i in compared]]
        t = stats.ttest_rel(scores["1"], scores["2"]).statistic
        assert study.anova["kronecker"]["session"].statistic == pytest.approx(t**2)


@pytest.mark.slow
def test_across_goes_on_without_a_subject_who_has_one_condition(tmp_path):
    data = save_tiny(tmp_path / "data", [(8,), (6, 6), (6, 6)])
    study = run(data, tmp_path / "out", methods="across")
    assert "only one condition" in study.table["error"][0]
    assert list(study.table["n_trials"][1:]) == [12, 12]


@pytest.mark.slow
def test_across_names_a_session_that_cannot_be_read(tmp_path):
    data = save_sessions(tmp_path / "data", ["123", "12"])
    (data / "sub-1_ses-1_epo.fif").write_bytes(b"damaged")
    study = run(data, tmp_path / "out", within="session", methods="across")
    assert list(study.table["subject"]) == ["sub-1", "sub-1", "sub-2"]
    assert list(study.table["error"].notna()) == [True, False, False]
    held = [found["across"] for found in study.results.values() if found]
    assert [len(result.y_true) for result in held] == [24, 24]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "name"),
    [
        (groups, "group_statistics"),
        (worker.Outcome, "_get_map"),
        (answer, "_answer_group"),
        (page, "result_html"),
        (page, "encoded_png"),
    ],
)
def test_a_test_or_figure_that_fails_is_named(tmp_path, monkeypatch, module, name):
    def fail(*arguments, **_):
        if (
            name == "_get_map" and arguments[1] is None
        ):  # Only the patterns' test fails.
            return arguments[0].measure
        raise RuntimeError("planted fault")

    monkeypatch.setattr(module, name, fail)
    study = run(save_tiny(tmp_path / "data", [(6, 6)] * 2), tmp_path / "out")
    assert study.ok and "planted fault" in study.report.read_text("utf-8")


NAMES = st.text("aA_-é", min_size=1, max_size=3) | st.sampled_from(
    ["x" * 300, "x" * 301, "語" * 90]
)


@given(st.lists(st.builds(Key, st.just("regress"), NAMES, NAMES), unique=True))
def test_any_names_get_legal_and_distinct_files(keys):
    stems = file_stems(keys)
    assert stems == file_stems(reversed(keys))
    assert len({stem.lower() for stem in stems.values()}) == len(keys)
    for key, stem in stems.items():
        assert len(f"{stem}.h5.swap".encode()) <= 255
        is_alone = sum(other.stem.lower() == key.stem.lower() for other in keys) == 1
        assert stem == key.stem or not is_alone or len(key.stem) > 80


@pytest.mark.slow
def test_contrasts_and_terms_with_like_names_keep_their_own_results(tmp_path):
    (data := tmp_path / "data").mkdir()
    terms = ["x", "X", "x_between", "y" * 300]
    for i in range(4):
        epochs = tiny_epochs(i, (8, 8, 8))
        values = np.random.default_rng(i).normal(size=(24, 4))
        epochs.metadata = pd.DataFrame(values, columns=terms)
        epochs.save(data / f"sub-{i}_epo.fif")
    (data / "participants.tsv").write_text("participant_id\tg\n0\tp\n1\tp\n2\tq\n3\tq")
    contrasts, formula = {"n2_": ["a", "b"], "n2": ["a", "c"]}, " + ".join(terms)
    settings = {"contrasts": contrasts, "formula": formula, "between": "g"}
    study = run(data, out := tmp_path / "out", methods="regress", **settings)
    names = [str(file).lower() for file in out.rglob("*")]
    assert len(set(names)) == len(names)
    assert len(list(out.glob("figures/*_between*.csv"))) >= 8
    epochs = mne.read_epochs(data / "sub-0_epo.fif")
    for contrast, conditions in contrasts.items():
        fit = erp.regress(epochs[conditions], formula, n_permutations=0)
        saved = next(iter(study.results.values()))[f"regress/{contrast}"]
        for term in terms:
            key, beta = f"regress/{contrast}:{term}", fit[term].beta.data
            assert_allclose(saved[term].beta.data, beta, atol=1e-12)
            assert_allclose(study.group[key].values[0], beta, atol=1e-12)
            assert_allclose(study.between[key].values_a[0], beta, atol=1e-12)
    assert len(list(out.glob("recordings/*/regress-n2.h5"))) == 4


@pytest.mark.slow
def test_an_edited_montage_file_is_noticed(tmp_path):
    data, file = save_tiny(tmp_path / "data", [(6, 6)]), tmp_path / "cap.sfp"
    for y in 0.06, 0.07:
        file.write_text(f"Fz 0 {y} 0.06\nCz 0 0 0.09\nPz 0 -0.06 0.06\n")
        (results,) = run(data, tmp_path / "out", montage=file).results.values()
        assert len(list(tmp_path.glob("out/earlier/*/*"))) == (y == 0.07)
        assert results["kronecker"].score == 1
