"""A formula gives the fit that its author meant."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import mne_erpdecode as erp

N = 60
RT = np.random.default_rng(0).uniform(0.3, 1, N).round(3)
KIND = np.random.default_rng(1).permutation(np.arange(N) % 2)
RUN = np.arange(N) // 20


def trials(signal, noise=1e-6, **columns):
    data = signal[:, None, None] + noise * np.random.default_rng(2).normal(
        size=(N, 1, 2)
    )
    info, table = mne.create_info(1, 100, "eeg"), pd.DataFrame(columns)
    return mne.EpochsArray(data, info, metadata=table, verbose="error")


def betas(term):
    return [beta.data.mean() for beta in term.betas.values()]


def test_powers_of_large_whole_numbers():
    sample = 60_000 * np.arange(N)
    epochs = trials(2 * (sample / 1e6) ** 3 + sample / 1e6, sample=sample, load=RUN)
    term = erp.regress(epochs, "poly(sample, 3, raw=True) + C(load)")
    first, _, third = betas(term["poly(sample, 3, raw=True)"])
    assert_allclose([first, third], [1e-6, 2e-18], rtol=1e-4)
    assert list(term["C(load)"].betas) == ["C(load)[T.1]", "C(load)[T.2]"]


@pytest.mark.parametrize(("gap", "mark"), [("n/a", "."), ("timeout", ","), (None, ".")])
def test_numbers_stored_as_text_are_numbers(gap, mark):
    text = [gap] + [str(rt).replace(".", mark) for rt in RT[1:]]
    with (
        pytest.warns(RuntimeWarning, match="'rt' holds numbers as text"),
        pytest.warns(RuntimeWarning, match="Left out 1 epochs"),
    ):
        terms = erp.regress(trials(4 * RT, rt=text), "rt")
    assert_allclose(betas(terms["rt"]), [4], rtol=1e-4)


def test_a_few_numbered_labels_stay_categories():
    term = erp.regress(trials(RUN**2.0, item=RUN.astype(str)), "item")["item"]
    assert_allclose(betas(term), [1, 4], rtol=1e-4)
    padded = trials(RUN**2.0, item=np.array(["01", "02", "NA"])[RUN])
    with pytest.warns(RuntimeWarning, match="'item' has leading zeros"):
        assert_allclose(betas(erp.regress(padded, "item")["item"]), [1, 4], rtol=1e-4)


def test_too_many_columns_name_their_term():
    words = [f"w{i % 20}" for i in range(N)]
    with pytest.raises(ValueError, match="361 of them for 'a:b'"):
        erp.regress(trials(RT, a=words, b=words[::-1]), "a * b")


@pytest.mark.parametrize(("name", "ends"), [("cr", "natural"), ("cc", "periodic")])
def test_natural_and_cyclic_splines_give_the_curve_at_their_knots(name, ends):
    heights = np.array([2, 5, 1, 2])
    curve = CubicSpline([0.3, 0.5, 0.8, 1], heights, bc_type=ends)
    formula = f"{name}(rt, knots=[0.5, 0.8], lower_bound=0.3, upper_bound=1)"
    intercept, term = erp.regress(trials(curve(RT), rt=RT), formula).values()
    found = betas(intercept) + betas(term)
    assert_allclose(found, [2, 3, -1, 0][: 3 + (name == "cr")], atol=1e-4)


def test_a_cycle_needs_its_bounds():
    with pytest.warns(RuntimeWarning, match="Give the whole cycle"):
        erp.regress(trials(RT, rt=RT), "cc(rt, df=3)")


@pytest.mark.parametrize("groups", [RUN, RUN + 3 * KIND], ids=["runs", "blocks"])
def test_cell_means_keep_their_level_with_groups(groups):
    signal = 5 + KIND + 2 * RT + np.array([-1, 0, 1])[RUN]
    epochs = trials(signal, kind=np.array(["x", "y"])[KIND], rt=RT)
    terms = erp.regress(epochs, "0 + kind + rt", groups=groups)
    assert_allclose(betas(terms["kind"]) + betas(terms["rt"]), [5, 6, 2], rtol=1e-4)


def test_cell_means_have_the_test_of_the_factor():
    epochs = trials(5 + 0.5 * KIND, noise=1, kind=np.array(["x", "y"])[KIND])
    options = {"n_permutations": 99, "random_state": 0, "groups": RUN}
    a, b = (erp.regress(epochs, f, **options)["kind"] for f in ("0 + kind", "kind"))
    assert_allclose(a.statistic, b.statistic**2, rtol=1e-3)
    assert_allclose(a.p_uncorrected, b.p_uncorrected)


def test_an_effect_beside_an_interaction_says_where_it_holds():
    side = np.array(["l", "r"])[np.arange(N) % 2]
    epochs = trials(KIND * (side == "r") * 2.0, kind=KIND, side=side)
    terms = erp.regress(epochs, "kind * side")
    for text in terms.methods_text(), repr(terms), repr(terms["kind"]):
        assert "at side = l" in text
    assert terms["side"].settings["held_at"] == "kind = 0"
    main = erp.regress(epochs, "kind * C(side, contr.sum)")["kind"]
    assert "held_at" not in main.settings
    assert_allclose(betas(terms["kind"]) + betas(main), [0, 1], atol=1e-4)


def test_a_level_with_runs_of_its_own_is_named_as_untested():
    kind = np.where(RUN == 2, "z", np.array(["x", "y"])[KIND])
    epochs = trials(3.0 * (kind == "z") + (kind == "y"), kind=kind)
    with pytest.warns(RuntimeWarning) as caught:
        term = erp.regress(epochs, "kind", groups=RUN, n_permutations=19)["kind"]
    assert any("never share a group" in str(item.message) for item in caught)
    assert_allclose(betas(term), [1, 3], rtol=1e-4)


@pytest.mark.filterwarnings("ignore:The values of 'kind'")
@pytest.mark.parametrize("exchange", ["free", "shift"])
def test_rare_trials_that_swap_roles_are_compared_within_runs(exchange):
    kind = np.isin(np.arange(N), [7, 23, 56]) ^ (RUN == 1)
    epochs = trials(kind + 9.0 * (RUN == 1), noise=0.01, kind=kind)
    options = {"n_permutations": 39, "random_state": 0, "exchange": exchange}
    term = erp.regress(epochs, "kind", groups=RUN, **options)["kind"]
    plain = np.linalg.lstsq(np.c_[kind, np.eye(3)[RUN]], epochs.get_data()[:, 0])[0]
    assert_allclose(term.beta.data[0], plain[0])
    assert term.mask.all()


@pytest.mark.filterwarnings("ignore:.*nearly collinear")
def test_the_other_terms_decide_whether_a_term_varies_within_groups():
    block = np.arange(N) // 10
    kind, offsets = block % 2, np.array([3, -1, 0, 2, -3, -1])[block]
    epochs = trials(2 * kind * RT + offsets, kind=kind, rt=RT + 20)
    terms = erp.regress(epochs, "kind * rt", groups=block)
    assert_allclose(betas(terms["kind:rt"]), [2], rtol=1e-4)
    epochs = trials(2 * (kind + RT) + 3 * RT, total=kind + RT, rt=RT)
    terms = erp.regress(epochs, "total + rt", groups=block)
    assert_allclose(betas(terms["total"]) + betas(terms["rt"]), [2, 3], rtol=1e-4)


@pytest.mark.filterwarnings("ignore:The column 'name' is text")
@pytest.mark.parametrize(
    "names",
    [["none", "10", "20"], ["n/a", "1", "2"], range(30), [*range(100, 119), "n/a"]],
)
def test_text_that_names_levels_keeps_all_its_trials(names):
    text = np.resize(list(map(str, names)), N)
    term = erp.regress(trials(RT, name=text), "name")["name"]
    means = pd.Series(RT).groupby(text).mean().to_numpy()
    assert_allclose(betas(term), means[1:] - means[0], atol=1e-4)


def test_milliseconds_as_text_are_numbers_however_many_are_missing():
    text = np.where(RUN == 1, "none", (1000 * RT).round().astype(int).astype(str))
    with pytest.warns(RuntimeWarning, match="numbers as text|Left out 20 epochs"):
        terms = erp.regress(trials(4000 * RT, rt=text), "rt")
    assert_allclose(betas(terms["rt"]), [4], rtol=1e-4)


def test_knots_in_milliseconds_are_not_taken_for_degrees_of_freedom():
    spline = "bs(ms, knots=[500, 700], lower_bound=300, upper_bound=1000)"
    term = erp.regress(trials(2 * RT, ms=1000 * RT), spline)[spline]
    assert_allclose(betas(term)[-1], 2 * (1 - 0.3), rtol=1e-4)
