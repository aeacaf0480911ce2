"""Subjects' coefficients measure one contrast in a group test, or it is named."""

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


def test_two_levels_that_differ_are_named():
    kinds = ["xz", "xz", "yz", "xy"]
    terms = [fit("kind", lambda m, *_: m, k, seed=i) for i, k in enumerate(kinds)]
    with pytest.warns(RuntimeWarning, match="Leave out subject 2"):
        assert_allclose(values(terms[:3], "kind")[0], [7, 7, 5], rtol=1e-4)
    with pytest.raises(ValueError, match="Leave out subject"):
        erp.group_statistics([term["kind"].beta for term in terms], **QUICK)
    terms[0] = fit("kind", lambda m, *_: m)  # who shows that x and y differ
    with pytest.raises(ValueError, match="Leave out subject"):
        values(terms[:3], "kind", "kind[T.z]")


def test_bare_betas_are_checked(tmp_path):
    kinds = ["xyz", "xyz", "yxz"]
    terms = [fit("kind", lambda m, *_: m, k, seed=i) for i, k in enumerate(kinds)]
    terms[2]["kind"].betas["kind[T.z]"].save(tmp_path / "z-ave.fif")
    betas = [term["kind"].betas["kind[T.z]"] for term in terms[:2]]
    with pytest.warns(RuntimeWarning, match="pass the terms"):
        erp.group_statistics(betas + mne.read_evokeds(tmp_path / "z-ave.fif"), **QUICK)


@pytest.mark.parametrize(
    ("formula", "name", "measure", "expected"),
    [
        ("side * poly(rt, 2)", "side:poly(rt, 2)", "side[T.r]:poly(rt, 2)[1]", None),
        ("side * scale(rt)", "scale(rt)", None, None),
        ("side * bs(rt, df=3)", "bs(rt, df=3)", "bs(rt, df=3)[3]", 2 * (0.8 - 0.4)),
    ],
)
def test_scales_and_bases_are_made_one(formula, name, measure, expected):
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


@pytest.mark.parametrize("curve", ["center(rt)", "scale(rt)", "poly(rt, 2)"])
def test_a_slower_subject_keeps_their_own_centre(curve):
    def truth(_, is_right, rt):
        return 5 + is_right + 10 * (rt - rt.mean())

    subjects = [("lr", (0.2, 0.8)), ("lr", (0.4, 1.4)), ("rl", (0.9, 1.2))]
    terms = [fit(f"side + {curve}", truth, sides=s, rts=rts) for s, rts in subjects]
    assert_allclose(values(terms, "Intercept")[0], 5, rtol=1e-4)


def test_each_subject_is_averaged_over_blocks_of_their_own():
    recordings = []
    for i, sides in enumerate(["lr", "lr", "rl"]):
        side = pd.Categorical(np.resize(list(sides), 24), list(sides))
        block = np.arange(24) // 8
        data = ((block + 1.0) * (1 + (side == "r")))[:, None, None]
        data = data + 1e-6 * np.random.default_rng(i).normal(size=(24, 1, 2))
        table = pd.DataFrame({"side": side, "block": [f"s{i}b{k}" for k in block]})
        recordings.append(mne.EpochsArray(data, INFO, metadata=table, verbose="error"))
    averaged = [
        erp.regress(epochs, "side * C(block, contr.sum)") for epochs in recordings
    ]
    for name in "side", "Intercept":
        assert_allclose(values(averaged, name)[0], 2, rtol=1e-4)
    at_first = [erp.regress(epochs, "side * block") for epochs in recordings]
    with pytest.warns(RuntimeWarning, match=r"C\(block, contr.sum\)"):
        assert_allclose(values(at_first, "side")[0], 1, rtol=1e-4)


def test_subtracted_terms_have_one_coding_within_and_between_subjects():
    def intercept(sides, gain, seed):
        terms = fit(
            "side", lambda _, r, __: gain * (1 + 4 * r), "xyz", sides, seed=seed
        )
        return terms["Intercept"]

    orders = [("lr", "lr"), ("lr", "lr"), ("lr", "rl"), ("rl", "rl"), ("rl", "lr")]
    changes = [
        intercept(b, 3, i) - intercept(a, 1, 9 + i) for i, (b, a) in enumerate(orders)
    ]
    assert_allclose(changes[2].values, 2, rtol=1e-4)
    assert not (intercept("lr", 1, 0) - intercept("lr", 1 + 1e-15, 0)).values.any()
    assert "order l, r" in changes[2].methods_text()
    assert_allclose((changes[3] - changes[0]).values, 0, atol=1e-4)
    assert_allclose(erp.group_statistics(changes, **QUICK).values, 2, rtol=1e-4)


def test_betas_that_were_changed_in_place(tmp_path):
    def double(terms, name):
        for term in terms:
            term[name].beta.crop(0.01).data *= 2

    def fresh():
        orders = enumerate(["lr", "lr", "rl"])
        return [fit("side", crossed, sides=sides, seed=i) for i, sides in orders]

    double(terms := fresh(), "side")
    assert_allclose(values(terms, "side")[0], 2 * 18, rtol=1e-4)
    double(terms, "Intercept")
    assert_allclose(values(terms, "Intercept")[0], 2 * 4, rtol=1e-4)
    fresh()[2].save(tmp_path / "terms.h5")
    for term in (terms := [*fresh()[:2], erp.read_result(tmp_path / "terms.h5")]):
        term["Intercept"].beta.data *= 2
    with pytest.warns(RuntimeWarning, match="subject 2 were changed in place"):
        assert_allclose(values(terms, "Intercept")[0], [8, 8, 44], rtol=1e-4)


def test_contrasts_of_bare_betas_need_no_common_reference():
    def cells(formula):
        for i, sides in enumerate(["lr", "lr", "rl"]):
            terms = fit(formula, lambda m, r, _: m + r, sides=sides, rts=(0, i + 1))
            for level, beta in terms["kind"].betas.items():
                yield {"subject": i, "level": level, "result": beta}

    erp.anova_group(pd.DataFrame(cells("0 + kind + center(rt)")), **QUICK)
    table = pd.DataFrame(cells("0 + kind + side"))
    with pytest.warns(RuntimeWarning, match="another reference level"):
        found = erp.anova_group(table, **QUICK)["level"].values[..., 0, 0]
    assert_allclose(np.diff(found), [[2, 5]] * 3, rtol=1e-4)
    x, y = (table["result"][i::3] for i in range(2))
    contrasts = [mne.combine_evoked([b, a], [1, -1]) for a, b in zip(x, y)]
    with pytest.warns(RuntimeWarning, match="another reference level"):
        assert_allclose(erp.group_statistics(contrasts, **QUICK).values, 2, rtol=1e-4)


def test_terms_that_record_no_coding_are_named_where_it_matters():
    def without_coding(term):
        term.beta.info["description"] = term.beta.info["description"].split("\n")[0]
        return term

    terms = [fit("side + rt", crossed, seed=i) for i in range(3)]
    for name in terms[2]:
        without_coding(terms[2][name])
    values(terms, "rt"), values(terms, "side")
    with pytest.warns(RuntimeWarning, match="of subject 2 do not record"):
        values(terms, "Intercept")
    recordings = [erp.simulation.simulate_erp((5, 5), random_state=i) for i in range(2)]
    old = [without_coding(erp.regress(e, "condition")["Intercept"]) for e in recordings]
    with pytest.warns(RuntimeWarning, match="do not record at which condition"):
        erp.group_statistics(old, **QUICK)


def test_long_names_stay_inside_the_figure():
    formula = "C(side, contr.treatment) * standardize(rt)"
    figure = fit(formula, crossed).plot(show=False)
    figure.draw_without_rendering()
    for axes in figure.axes:
        assert axes.yaxis.label.get_window_extent().height < figure.bbox.height / 2
