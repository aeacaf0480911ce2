import warnings

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import N_NULL, assert_holds_level
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import mne_erpdecode as erp

INFO = mne.create_info(["Cz"], 100.0, "eeg")


def table(data, groups=None, **columns):
    """Lay out (subjects, *levels, times) values, whose factors are A, B and C."""
    rows = []
    for s, *cell in np.ndindex(data.shape[:-1]):
        row = {"subject": s, "result": mne.EvokedArray(data[s, *cell][None], INFO)}
        row |= dict(zip("ABC", cell)) | {k: v[s] for k, v in columns.items()}
        rows.append(row if groups is None else row | {"group": groups[s]})
    return pd.DataFrame(rows)


def anova(*args, **kwargs):
    options = {"correction": None, "random_state": 0}
    return erp.anova_group(*args, **options | kwargs)


@given(st.lists(st.integers(2, 4), min_size=1, max_size=3), st.integers(0, 99))
@settings(max_examples=8)
def test_f_equals_mne(levels, seed):
    data = np.random.default_rng(seed).standard_normal((9, *levels, 3))
    ours = anova(table(data), correction="max", n_permutations=19)
    for name, term in ours.items():
        flat = data.reshape(9, -1, 3)
        f, _ = mne.stats.f_mway_rm(flat, levels, name)
        assert_allclose(term.statistic[0], f)
    assert len(ours) == 2 ** len(levels) - 1


def test_a_mixed_design_equals_pingouin():
    pingouin = pytest.importorskip("pingouin")
    data = np.random.default_rng(0).standard_normal((18, 3, 2))
    cells = table(data, np.arange(18) % 3)
    ours = anova(cells, correction="max", n_permutations=19)
    cells["y"] = [own.data[0, 0] for own in cells["result"]]
    with warnings.catch_warnings(action="ignore"):
        theirs = pingouin.mixed_anova(
            cells.drop(columns="result"), "y", "A", "subject", "group"
        )
    assert list(ours) == ["group", "A", "group:A"]
    assert_allclose([t.statistic[0, 0] for t in ours.values()], theirs["F"])
    assert_allclose([t.effect_size[0, 0] for t in ours.values()], theirs["np2"])
    assert ours["A:group"].dof == (4, 30)
    with warnings.catch_warnings(action="ignore"):
        theirs = pingouin.rm_anova(
            cells.drop(columns="result"), "y", "A", "subject", correction=True
        )
    ours = anova(cells, within="A", correction="max", n_permutations=19)
    assert ours["A"].p_uncorrected[0, 0] == pytest.approx(
        theirs.filter(like="GG").iloc[0, 0]
    )


def test_effects_are_differences_and_slopes():
    rng = np.random.default_rng(0)
    group, age = np.arange(20) < 8, rng.normal(30, 5, 20)
    data = rng.standard_normal((20, 2, 2, 2))
    ours = anova(
        table(data, group, age=age),
        within=["A", "B"],
        between="group",
        correction="max",
        n_permutations=19,
    )
    d = data[:, 1].mean(1) - data[:, 0].mean(1)
    welch = stats.ttest_ind(d[group], d[~group], equal_var=False)
    assert_allclose(ours["group:A"].statistic[0], welch.statistic**2)
    assert_allclose(ours["group:A"].p_uncorrected[0], welch.pvalue)
    assert_allclose(ours["group:A"].mean[0], d[group].mean(0) - d[~group].mean(0))
    assert_allclose(ours["A"].mean[0], (d[group].mean(0) + d[~group].mean(0)) / 2)
    ours = anova(
        table(data, age=age), covariates="age", correction="max", n_permutations=19
    )
    line = stats.linregress(age, d[:, 0])
    assert ours["age:A"].mean[0, 0] == pytest.approx(line.slope)
    assert ours["age:A"].sem[0, 0] == pytest.approx(line.stderr)
    assert ours["age:A"].plot_interaction(show=False)


def test_pairs_are_t_tests_with_bonferronis_correction(tmp_path):
    data = np.random.default_rng(0).standard_normal((10, 3, 5))
    data[:, 2, 1] += 5
    anova(table(data), correction="max", n_permutations=1023).save(tmp_path / "a.h5")
    pairs = erp.read_result(tmp_path / "a.h5")["A"].pairwise()
    assert list(pairs) == ["1 - 0", "2 - 0", "2 - 1"]
    a, b = ([mne.EvokedArray(x[None], INFO) for x in data[:, i]] for i in (0, 2))
    alone = erp.compare_groups(a, b, paired=True, correction="max")
    assert_allclose(pairs["2 - 0"].statistic, alone.statistic**2)
    assert_allclose(pairs["2 - 0"].p_corrected, (3 * alone.p_corrected).clip(max=1))
    assert [own.mask.sum() for own in pairs.values()] == [0, 1, 1]


def test_simple_effects_of_an_interaction():
    data = np.random.default_rng(0).standard_normal((20, 2, 4))
    data[10:, 1] += 4
    term = anova(
        table(data, ["a"] * 10 + ["b"] * 10), correction="cluster", n_permutations=199
    )["group:A"]
    pairs = term.pairwise()
    assert {k: v.mask.any() for k, v in pairs.items()} == {
        "1 - 0 at group=a": False,
        "1 - 0 at group=b": True,
    }
    assert_allclose(
        pairs["1 - 0 at group=b"].mean[0], np.diff(data[10:], axis=1).mean(0)[0]
    )
    assert pairs["1 - 0 at group=b"].plot_interaction(tmin=0, tmax=0.02, show=False)
    assert len(term.pairwise("group").to_data_frame()) == 8


def test_faulty_tables_name_the_subject_and_the_remedy():
    cells = table(
        np.ones((6, 2, 3, 1)) * np.arange(6)[:, None, None, None], np.arange(6) % 2
    )
    with pytest.raises(ValueError, match="subject 1 in A=0, B=1.*drop those"):
        anova(cells.drop(index=7))
    with pytest.raises(ValueError, match="'A' is a between factor.*within="):
        anova(cells, between="A")
    with pytest.raises(ValueError, match="group=1 has 1"):
        anova(cells[cells["subject"] < 3])
    with pytest.raises(ValueError, match="follow from the groups"):
        anova(cells.assign(x=cells["group"] * 2.0), covariates="x")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:These values are skewed")
@pytest.mark.filterwarnings("ignore:.* the group of 6 subjects is allowed its own")
@pytest.mark.parametrize("loud", ["none", "others"])
def test_every_term_holds_its_level(loud):
    """No sphericity, and the small group varies three times as much."""
    group, p = np.arange(20) < 6, []
    names = ["group", "A", "group:A"] if loud == "none" else ["group:A"]
    for seed in range(N_NULL):
        data = np.random.default_rng(seed).standard_normal((20, 3, 6))
        data *= np.array([1, 1, 4])[:, None] * (1 + 2 * group)[:, None, None]
        if loud == "others":
            data += 20 * np.arange(3)[:, None] + 30 * group[:, None, None]
        found = anova(
            table(data, group), correction="max", n_permutations=99, random_state=seed
        )
        p.append([found[name].p_corrected.min() for name in names])
    for own in np.transpose(p):
        assert_holds_level(own)
