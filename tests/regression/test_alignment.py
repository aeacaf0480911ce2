"""Subjects' coefficients measure one contrast in a group test, or it is refused."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mne_erpdecode as erp

INFO = mne.create_info(["Cz"], 100, "eeg")
MEANS = {"x": 1.0, "y": 3.0, "z": 8.0}
QUICK = {"n_permutations": 20, "random_state": 0, "correction": "max"}
pytestmark = pytest.mark.filterwarnings("ignore:.*nothing can be significant")


def fit(formula, truth, kinds="xyz", sides="lr", rts=(0.3, 0.9), seed=0, **options):
    """Regress trials that follow ``truth`` all but exactly."""
    rng, n = np.random.default_rng(seed), 48
    table = pd.DataFrame(
        {
            "kind": pd.Categorical(np.resize(list(kinds), n), list(kinds)),
            "side": pd.Categorical(np.repeat(list(sides), n // 2), list(sides)),
            "rt": rng.permutation(np.linspace(*rts, n)),
        }
    )
    table["load"] = table["kind"].map({"x": 1, "y": 2, "z": 4}).astype(int)
    signal = truth(
        table["kind"].map(MEANS).astype(float), table["side"] == "r", table.rt
    )
    data = signal.to_numpy()[:, None, None] + 1e-6 * rng.normal(size=(n, 1, 2))
    epochs = mne.EpochsArray(data, INFO, metadata=table, verbose="error")
    return erp.regress(epochs, formula, **options)


def values(terms, name, measure=None):
    group = erp.group_statistics([t[name] for t in terms], measure=measure, **QUICK)
    return group.values[:, 0, 0], group


def crossed(mean, is_right, rt):
    return mean * (1 + 2 * is_right) + 10 * is_right


@settings(max_examples=2)
@given(st.permutations("xyz"), st.permutations("lr"))
def test_any_order_of_levels_gives_the_contrasts_of_the_majority(kinds, sides):
    orders = [(kinds, sides), ("xyz", "lr"), ("xyz", "lr")]
    terms = [fit("kind * side", crossed, *o, seed=i) for i, o in enumerate(orders)]
    for name, measure, expected in [
        ("Intercept", None, 1),
        ("side", None, 12),
        ("kind", "kind[T.z]", 7),
        ("kind:side", "kind[T.y]:side[T.r]", 4),
    ]:
        assert_allclose(values(terms, name, measure)[0], expected, rtol=1e-4)


def test_a_missing_reference_gives_way_to_one_that_all_have():
    kinds = ["yz", "xyz", "xyz"]
    terms = [fit("kind", lambda m, *_: m, k, seed=i) for i, k in enumerate(kinds)]
    with pytest.warns(RuntimeWarning, match="Not all levels occur in subject 0"):
        found, group = values(terms, "kind", "kind[T.z]")
    assert_allclose(found, MEANS["z"] - MEANS["y"], rtol=1e-4)
    assert "order y, z" in group.methods_text()
    with pytest.raises(ValueError, match="Leave out subject 0"):
        values(terms, "kind", "kind[T.y]")
    with pytest.raises(ValueError, match="measure"):
        values(terms, "kind", "kind[T.w]")


def test_two_levels_that_differ_are_refused():
    kinds = ["xz", "xz", "yz"]
    terms = [fit("kind", lambda m, *_: m, k, seed=i) for i, k in enumerate(kinds)]
    with pytest.raises(ValueError, match="Leave out subject 2"):
        values(terms, "kind")
    with pytest.raises(ValueError, match="Leave out subject 2"):
        erp.group_statistics([term["kind"].beta for term in terms], **QUICK)


def test_bare_betas_are_checked(tmp_path):
    kinds = ["xyz", "xyz", "yxz"]
    terms = [fit("kind", lambda m, *_: m, k, seed=i) for i, k in enumerate(kinds)]
    terms[2]["kind"].betas["kind[T.z]"].save(tmp_path / "z-ave.fif")
    betas = [term["kind"].betas["kind[T.z]"] for term in terms[:2]]
    with pytest.raises(ValueError, match="Pass the terms"):
        erp.group_statistics(betas + mne.read_evokeds(tmp_path / "z-ave.fif"), **QUICK)


@pytest.mark.parametrize(
    ("formula", "name", "measure", "expected"),
    [
        ("side * center(rt)", "side", None, 3 * 0.7),
        ("side * center(rt)", "Intercept", None, 2 * 0.7),
        ("side * poly(rt, 2)", "side:poly(rt, 2)", "side[T.r]:poly(rt, 2)[1]", None),
        ("side * scale(rt)", "scale(rt)", None, None),
        ("side * bs(rt, df=3)", "bs(rt, df=3)", "bs(rt, df=3)[3]", 2 * (0.8 - 0.4)),
        ("0 + side + side:center(rt)", "side", "side[r]", 5 * 0.7),
    ],
)
def test_centres_scales_and_bases_are_made_one(formula, name, measure, expected):
    terms = [
        fit(formula, lambda _, right, rt: (2 + 3 * right) * rt, rts=rts, seed=i)
        for i, rts in enumerate([(0.2, 0.8), (0.4, 1.4)])
    ]
    found = values(terms, name, measure)[0]
    assert_allclose(found, expected or found[0], rtol=1e-4)


@pytest.mark.parametrize(
    "curve", ["bs(rt, df=5)", "cr(rt, df=3, constraints='center')"]
)
@pytest.mark.slow
def test_other_knots_warn_only_for_the_terms_that_depend_on_them(curve):
    terms = [
        fit(f"side + {curve}", lambda _, right, rt: right + 2 * rt, rts=rts, seed=i)
        for i, rts in enumerate([(0.2, 0.8), (0.4, 1.4)])
    ]
    assert_allclose(values(terms, "side")[0], 1, rtol=1e-4)
    with pytest.warns(RuntimeWarning, match="different knots"):
        found = values(terms, curve, list(terms[0][curve].betas)[-1])[0]
    assert_allclose(found, 2 * (0.8 - 0.4) if "bs" in curve else found[0], rtol=1e-4)


@pytest.mark.slow
def test_sum_coding_is_of_the_levels_that_all_have():
    formula = "side * C(load, contr.sum)"
    terms = [fit(formula, crossed, k, seed=i) for i, k in enumerate(["xyz", "xy"])]
    with pytest.warns(RuntimeWarning, match="Not all levels"):
        assert_allclose(values(terms, "side")[0], 10 + 2 * (1 + 3) / 2, rtol=1e-4)


def test_every_group_function_aligns_saved_terms(tmp_path):
    terms = []
    for i, sides in enumerate(["lr", "lr", "lr", "rl"]):
        fit("kind * side", crossed, sides=sides, seed=i)["side"].save(
            tmp_path / f"{i}.h5"
        )
        terms.append(erp.read_result(tmp_path / f"{i}.h5"))
    compared = erp.compare_groups(terms[:2], terms[2:], paired=False, **QUICK)
    correlated = erp.correlate_group(terms, [1, 2, 4, 3], **QUICK)
    cells = pd.DataFrame({"subject": range(4), "group": list("aabb"), "result": terms})
    anova = erp.anova_group(cells, **QUICK)["group"]
    for result in compared, correlated, anova:
        assert_allclose(result.values, 12, rtol=1e-4)


@pytest.mark.slow
def test_the_levels_of_a_factor_can_be_compared():
    orders = list(enumerate(["xyz", "xyz", "zyx"]))
    terms = [fit("kind", lambda m, *_: m, k, seed=i)["kind"] for i, k in orders]
    measure = ("kind[T.y]", "kind[T.z]")
    result = erp.compare_groups(terms, terms, paired=True, measure=measure, **QUICK)
    assert_allclose(result.values, 5, rtol=1e-4)
    means = [fit("0 + kind", lambda m, *_: m, k, seed=i)["kind"] for i, k in orders]
    cells = pd.DataFrame(
        {"subject": i, "level": level, "result": beta}
        for i, term in enumerate(means)
        for level, beta in term.betas.items()
    )
    found = erp.anova_group(cells, **QUICK)["level"].values[..., 0, 0]
    assert_allclose(found, [[1, 3, 8]] * 3, rtol=1e-4)
