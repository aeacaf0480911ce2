import mne
import numpy as np
import pandas as pd
import pytest
from helpers import assert_holds_level, make_epochs, with_data
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import mne_erpdecode as erp


def trials(seed=0, n=60, **columns):
    rng = np.random.default_rng(seed)
    epochs = make_epochs((n // 2, n // 2), 0, seed, n_times=12, tmin=0)
    drawn = {"rt": rng.normal(size=n), "word length": rng.integers(3, 9, n)}
    epochs.metadata = pd.DataFrame(
        drawn | {"kind": rng.permutation(["x", "y", "z"] * (n // 3))} | columns
    )
    return epochs


@given(st.integers(0, 99), st.floats(-6, 6))
def test_coefficients_equal_mne(seed, log_unit):
    epochs = trials(seed)
    epochs.metadata["rt"] *= 10**log_unit
    rt, length = epochs.metadata["rt"], epochs.metadata["word length"]
    names = ["Intercept", "rt", "word length", "rt:word length"]
    theirs = mne.stats.linear_regression(
        epochs, np.c_[np.ones(60), rt / rt.std(), length, rt / rt.std() * length], names
    )
    ours = erp.regress(epochs, "rt * `word length`")
    assert list(ours) == names
    for name in names:
        scale = rt.std() if "rt" in name.split(":") else 1
        assert_allclose(
            ours[name].beta.data * scale, theirs[name].beta.data, atol=1e-14
        )
    assert ours["rt"].mask is None


def test_the_statistic_is_the_score_written_out():
    epochs = trials()
    y, m = epochs.get_data()[:, 2, 3], epochs.metadata
    Z = np.c_[np.ones(60), m["word length"]]
    M = np.eye(60) - Z @ np.linalg.pinv(Z)
    scores = (M @ m["rt"]) * (M @ y)
    ours = erp.regress(epochs, "rt + Q('word length')")["rt"].statistic[2, 3]
    assert ours == pytest.approx(
        scores.sum() / np.sqrt((scores**2 / M.diagonal()).sum()), rel=1e-4
    )


def test_a_term_of_several_columns_has_one_test_whatever_its_coding():
    epochs = trials()
    data = epochs.get_data()
    data[epochs.metadata["kind"] == "y", 1, 4:8] += 3e-6
    epochs, options = with_data(epochs, data), {"n_permutations": 99, "random_state": 0}
    (_, term), (_, recoded) = (
        erp.regress(epochs, f, **options).values()
        for f in ("kind", "C(kind, contr.sum)")
    )
    assert list(term.beta) == ["kind[T.y]", "kind[T.z]"]
    assert_allclose(term.statistic, recoded.statistic, rtol=1e-3, atol=1e-5)
    assert term.mask[1, 4:8].all()
    assert term.clusters["p_corrected"][0] == 0.01
    with pytest.raises(ValueError, match="measure="):
        erp.group_statistics([term, term])
    assert erp.regress(epochs, "bs(rt, df=4)")["bs(rt, df=4)"].plot(show=False)


def test_terms_of_power_go_into_group_tests():
    tfrs = [trials(s).compute_tfr("morlet", [40, 50], n_cycles=1) for s in range(6)]
    fits = [erp.regress(tfr, "rt")["rt"] for tfr in tfrs]
    group = erp.group_statistics(fits, random_state=0)
    assert_allclose(group.mean, np.mean([fit.beta.data for fit in fits], axis=0))
    assert list(group.axes) == ["channel", "freq", "time"]


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os').getcwd()",
        "{rt.to_csv('x')}",
        "I(rt.__class__)",
        "I([x for x in rt])",
        "np.load('x')",
        "I(lambda: 0)",
        "C(kind)[0]",
    ],
)
def test_a_formula_runs_no_code(formula):
    with pytest.raises(ValueError, match="formula"):
        erp.regress(trials(), formula)


def test_collinear_and_missing_predictors_are_named():
    epochs = trials()
    rt = epochs.metadata["rt"]
    epochs.metadata = epochs.metadata.assign(
        ms=1000 * rt, near=rt + 0.01 * np.sin(rt.index), late=rt.where(rt < 1)
    )
    with pytest.raises(ValueError, match=r"\['rt', 'ms'\] are collinear"):
        erp.regress(epochs, "kind + rt + ms")
    with pytest.warns(RuntimeWarning, match=r"\['rt', 'near'\] are nearly collinear"):
        erp.regress(epochs, "kind + rt + near")
    with pytest.warns(RuntimeWarning, match=f"late: {(rt >= 1).sum()}"):
        assert erp.regress(epochs, "late").settings["n_trials"] == (rt < 1).sum()
    with pytest.raises(ValueError, match="names .'word'.*backticks|cannot be read"):
        erp.regress(epochs, "word + rt")


def hard_design(name, rng, n=80):
    x, z = rng.standard_normal((2, n))
    data, options = rng.standard_normal((n, 2, 5)), {}
    if name == "correlated":
        x = z + 0.5 * x
        data += 5 * z[:, None, None]
    elif name == "rare and noisy":
        x = rng.permutation(n) < 14
        data[x] *= 2.5
    elif name in ("within runs", "between runs"):
        runs = np.arange(n) // 5
        x = rng.standard_normal(16)[runs] + x * (name == "within runs")
        data += 2 * rng.standard_normal((16, 2, 5))[runs]
        options = {"groups": runs}
    else:
        x, data = (lfilter([1], [1, -0.8], noise, axis=0) for noise in (x, data))
        options = {"exchange": "shift"}
    metadata = pd.DataFrame({"x": x, "z": z})
    return mne.EpochsArray(
        data, mne.create_info(2, 100, "eeg"), metadata=metadata
    ), options


@pytest.mark.filterwarnings("ignore:The (values of|test of)")
@pytest.mark.parametrize(
    "name", ["correlated", "rare and noisy", "within runs", "between runs", "drift"]
)
@pytest.mark.slow
def test_hard_designs_hold_their_level(name):
    p = []
    for seed in range(100):
        epochs, options = hard_design(name, np.random.default_rng(seed))
        terms = erp.regress(
            epochs,
            "x + z",
            n_permutations=39,
            correction="max",
            random_state=seed,
            **options,
        )
        p.append(terms["x"].p_corrected.min())
    assert_holds_level(p, 0.2)


def test_clusters_give_their_effect_in_microvolts():
    epochs = erp.simulation.simulate_erp(effect=2, random_state=0)
    term = erp.regress(epochs, "condition", n_permutations=99, random_state=0)
    clusters = term["condition"].clusters
    assert set(clusters["unit"]) == {"µV"}
    total = (clusters["value"] * clusters["n_points"]).sum()
    betas = term["condition"].beta.data[term["condition"].mask]
    assert total == pytest.approx(1e6 * betas.sum())
