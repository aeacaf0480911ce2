"""Following the advice of regress, and of the group tests of its terms."""

import mne
import numpy as np
import pandas as pd
import pytest
from advised import advised
from numpy.testing import assert_allclose

import mne_erpdecode as erp

pytestmark = pytest.mark.slow
N = 48
MEANS = {"x": 1.0, "y": 3.0, "z": 8.0}
TEST = {"n_permutations": 99, "random_state": 0, "correction": "max"}


def table(seed=0, kinds="xyz", sides="lr", rts=(0.3, 0.9)):
    """Give shuffled trials in which kind and side are crossed."""
    rng = np.random.default_rng(seed)
    columns = {
        "kind": pd.Categorical(np.resize(list(kinds), N), list(kinds)),
        "side": pd.Categorical(np.repeat(list(sides), N // 2), list(sides)),
        "rt": rng.permutation(np.linspace(*rts, N)),
    }
    trials = pd.DataFrame(columns).iloc[rng.permutation(N)].reset_index(drop=True)
    trials["mean"] = trials["kind"].map(MEANS).astype(float)
    return trials.assign(right=1.0 * (trials["side"] == "r"))


def epochs_of(trials, signal, noise=1e-6, n_times=2):
    """Give one channel that follows an expression of the trials' columns."""
    values = np.array(trials.eval(signal), float)[:, None, None]
    rng = np.random.default_rng(trials["rt"].argsort().tolist())
    data = values + noise * rng.normal(size=(len(trials), 1, n_times))
    info = mne.create_info(["Cz"], 100, "eeg")
    return mne.EpochsArray(data, info, metadata=trials)


def subjects(signal, **third):
    """Give six subjects, of whom the third has other levels or reaction times."""
    tables = [table(i, **(third if i == 2 else {})) for i in range(6)]
    return [epochs_of(trials, signal) for trials in tables]


def terms(recordings, formula, name, **options):
    return [erp.regress(epochs, formula, **options)[name] for epochs in recordings]


def assert_betas(term, *expected):
    found = [beta.data.mean() for beta in term.betas.values()]
    assert_allclose(found, expected, atol=1e-3)


def assert_group(results, expected, measure=None):
    group = erp.group_statistics(results, measure=measure, correction=None)
    assert_allclose(group.values, expected, atol=1e-3)


# Formulas


def test_what_a_formula_cannot_compute_goes_into_a_column():
    epochs = epochs_of(table(), "2 * tanh(rt) + 3 * right")
    with advised("Put anything else into a column"):
        erp.regress(epochs, "np.tanh(rt) + side")
    with advised(". Put it into a column."):
        erp.regress(epochs, "I(side[0]) + rt")
    epochs.metadata["squashed"] = np.tanh(epochs.metadata["rt"])
    fit = erp.regress(epochs, "squashed + right")
    assert_betas(fit["squashed"], 2)
    assert_betas(fit["right"], 3)


@pytest.mark.parametrize("formula", ["eeg ~ rt", "rt + (1 | run)"])
def test_only_predictors_and_groups(formula):
    epochs = epochs_of(table().assign(run=np.arange(N) // 12), "2 * rt + run ** 2")
    with advised("Give only the predictors, as in"):
        erp.regress(epochs, formula)
    assert_betas(erp.regress(epochs, "rt", groups="run")["rt"], 2)


@pytest.mark.parametrize("name", ["reaction time", "reaction-time"])
@pytest.mark.parametrize("form", ["{}", "center({})"])
def test_backticks(name, form):
    epochs = epochs_of(table(), "2 * rt")
    epochs.metadata = epochs.metadata.rename(columns={"rt": name})
    with advised("Put a name with spaces or hyphens in `backticks`"):
        erp.regress(epochs, form.format(name))
    assert_betas(erp.regress(epochs, form.format(f"`{name}`"))[form.format(name)], 2)


def test_a_term_that_cannot_be_estimated_is_left_out():
    epochs = epochs_of(table().assign(age=30, ms=lambda t: 1000 * t["rt"]), "2 * rt")
    with advised("is the same in all trials. Leave it out"):
        erp.regress(epochs, "rt + age")
    with advised("one follows from the others. Leave one out"):
        erp.regress(epochs, "rt + ms")
    with advised("Leave that term out, or give it fewer levels"):
        erp.regress(epochs, "rt + C(ms):kind")
    assert_betas(erp.regress(epochs, "rt")["rt"], 2)


def test_fewer_levels_or_degrees_of_freedom():
    trials = table().assign(item=np.arange(N), half=np.arange(N) // 24)
    epochs = epochs_of(trials, "2 * rt + 5 * half")
    for formula in "rt * C(item)", "half + bs(rt, df=60)", "half + bs(rt, 60)":
        with advised("Leave that term out, or give it fewer levels"):
            erp.regress(epochs, formula)
    assert_betas(erp.regress(epochs, "rt * C(half)")["rt"], 2)
    assert_betas(erp.regress(epochs, "half + bs(rt, df=4)")["half"], 5)


def test_an_empty_cell_is_merged():
    trials = table().query("kind != 'z' or side == 'l'")
    epochs = epochs_of(trials, "4 * (kind != 'x') * right")
    with advised("merge levels until every combination of them has trials"):
        erp.regress(epochs, "kind * side")
    epochs.metadata["kind"] = epochs.metadata["kind"].astype(str).replace("z", "y")
    assert_betas(erp.regress(epochs, "kind * side")["kind:side"], 4)


def test_the_logarithm_of_zero():
    epochs = epochs_of(table().assign(n=np.arange(N) % 7), "2 * log(n + 1)")
    with advised("Transform them otherwise, or drop those trials"):
        erp.regress(epochs, "log(n)")
    assert_betas(erp.regress(epochs, "log(n + 1)")["log(n + 1)"], 2)
    epochs = epochs_of(epochs.metadata, "2 * log(n + (n == 0))")
    assert_betas(erp.regress(epochs["n > 0"], "log(n)")["log(n)"], 2)


def test_nearly_collinear_terms():
    epochs = epochs_of(table(rts=(10, 11)), "2 * rt + 3 * right")
    with advised("Leave one out, or use center() on the numbers"):
        erp.regress(epochs, "side * rt")
    for formula in "side + rt", "side * center(rt)":
        assert_betas(erp.regress(epochs, formula)["side"], 3)


def test_a_cyclic_spline_gets_its_cycle():
    trials = table().assign(angle=45.0 * (np.arange(N) % 8))
    epochs = epochs_of(trials, f"cos(angle * {np.pi / 180})")
    with advised("Give the whole cycle, as in") as message:
        erp.regress(epochs, "cc(angle, df=4)")
    spline = message.text.partition("as in ")[2].rstrip(".")
    at_zero, *_ = erp.regress(epochs, f"0 + {spline}")[spline].betas.values()
    assert_allclose(at_zero.data, 1, atol=0.03)  # joined with 315°, it would be 0.87


# Tests within a subject


def test_a_term_of_too_few_groups_is_tested_over_subjects():
    recordings = subjects("2 * right")
    with advised("Leave out groups=. If the term differs only between"):
        erp.regress(recordings[0], "side", groups="side", **TEST)
    assert_group(terms(recordings, "side", "side"), 2)


def test_a_test_of_few_groups_is_run_over_subjects():
    tables = [table(i).assign(run=np.arange(N) // 12) for i in range(6)]
    recordings = [epochs_of(trials, "2 + 0 * rt") for trials in tables]
    options = {"groups": "run"}
    with advised("Test this term over subjects") as message:
        erp.regress(recordings[0], "I(run % 2)", **options, **TEST)
    assert "'Intercept'" in message.text
    assert_group(terms(recordings, "I(run % 2)", "Intercept", **options), 2)


def test_levels_that_share_groups_are_merged():
    trials = pd.concat([table(i, "xy") for i in range(4)], ignore_index=True)
    trials["run"] = np.arange(len(trials)) // 12
    has_z = np.isin(trials["run"], [1, 2, 4, 7, 9, 10, 13, 15])
    trials["kind"] = trials["kind"].astype(str).mask(has_z, "z")
    epochs = epochs_of(trials, "5 * (kind == 'z')", noise=1e-3)
    with advised("merge the levels that share groups, and run it again"):
        erp.regress(epochs, "kind", groups="run", **TEST)
    epochs.metadata["kind"] = epochs.metadata["kind"].replace("y", "x")
    term = erp.regress(epochs, "kind", groups="run", **TEST)["kind"]
    assert_betas(term, 5)
    assert term.mask.all()


@pytest.mark.parametrize("correction", ["max", "cluster"])
def test_few_groups_need_a_correction_by_permutation(correction):
    trials = table().assign(run=np.arange(N) // 4)
    trials["rare"] = 1.0 * np.isin(trials["run"], [1, 2, 4, 7, 9, 10])
    epochs = epochs_of(trials, "5 * rare", noise=1e-3, n_times=100)
    options = TEST | {"groups": "run", "n_permutations": 199}
    with advised(". Use 'max' or 'cluster'."):
        erp.regress(epochs, "rare", **options | {"correction": "holm"})
    term = erp.regress(epochs, "rare", **options | {"correction": correction})["rare"]
    assert_betas(term, 5)
    assert term.mask.all()


# Tests over subjects


def test_a_term_of_several_columns():
    recordings = subjects("mean")
    kinds = terms(recordings, "kind", "kind")
    with advised("Choose one with measure= in a group function"):
        erp.group_statistics(kinds)
    assert_group(kinds, 7, "kind[T.z]")

    doubled = terms(
        [epochs_of(table(i), "2 * mean") for i in range(6, 12)], "kind", "kind"
    )
    with advised("in place of subtracting two such terms, use compare_groups"):
        doubled[0] - kinds[0]
    options = {"paired": True, "measure": "kind[T.z]", "correction": None}
    assert_allclose(erp.compare_groups(kinds, doubled, **options).mean, 7, atol=1e-3)

    cells = pd.DataFrame(
        {"subject": subject, "level": level, "result": beta}
        for subject, term in enumerate(terms(recordings, "0 + kind + rt", "kind"))
        for level, beta in term.betas.items()
    )
    level = erp.anova_group(cells, **TEST)["level"]
    assert_allclose(level.values[..., 0, 0], [[1, 3, 8]] * 6, atol=1e-3)
    assert level.mask.all()


@pytest.mark.parametrize(("unit", "knots"), [(1, [0.5]), (1000, [500, 700])])
def test_splines_get_one_basis(unit, knots):
    """On a straight line, the last coefficient is the rise between the bounds."""
    ranges = unit * np.c_[np.linspace(0.25, 0.35, 6), np.linspace(0.9, 1.4, 6)]
    tables = [table(i, rts=rts) for i, rts in enumerate(ranges)]
    recordings = [epochs_of(trials, f"2 * rt / {unit}") for trials in tables]
    spline = "bs(rt, df=5)"
    with advised("Give all subjects one basis, as in"):
        erp.group_statistics(terms(recordings, spline, spline), measure=f"{spline}[5]")
    bounds = f"lower_bound={0.2 * unit}, upper_bound={1.5 * unit}"
    spline = f"bs(rt, knots={knots}, {bounds})"
    fits = terms(recordings, spline, spline)
    group = erp.group_statistics(fits, measure=list(fits[0].betas)[-1], correction=None)
    assert_allclose(group.values, 2 * (1.5 - 0.2), atol=0.01)


def test_curves_without_a_common_range_become_lines():
    recordings, spline = subjects("2 * rt", rts=(1, 2)), "bs(rt, df=4)"
    with advised("cannot be compared. Fit a straight line instead"):
        erp.group_statistics(terms(recordings, spline, spline), measure=f"{spline}[4]")
    assert_group(terms(recordings, "rt", "rt"), 2)


def test_a_subject_who_lacks_a_level():
    recordings = subjects("mean", kinds="yz") + subjects("mean + 1e-3 * rt")[:1]
    kinds = terms(recordings, "kind", "kind")
    with advised("To keep the other subjects' coding of this term, leave those out"):
        erp.group_statistics(kinds, measure="kind[T.z]")
    with advised(", but not in ") as message:
        erp.group_statistics(kinds, measure="kind[T.y]")
    assert "Leave out subject 2" in message.text
    del kinds[2]
    assert_group(kinds, 7, "kind[T.z]")
    assert_group(kinds, 2, "kind[T.y]")


def test_the_levels_that_all_have():
    recordings = subjects("mean", kinds="xy")
    with advised("regress only the trials of the levels that all subjects have"):
        erp.group_statistics(terms(recordings, "kind", "kind"), measure="kind[T.z]")
    shared = [epochs["kind != 'z'"] for epochs in recordings]
    assert_group(terms(shared, "kind", "kind"), 2)


def test_a_single_shared_level_is_not_advised():
    recordings = [epochs["kind != 'y'"] for epochs in subjects("mean")]
    recordings.append(epochs_of(table(6, "yz"), "mean"))
    kinds = terms(recordings, "kind", "kind")
    with pytest.warns(RuntimeWarning, match=r"Leave out subject 6\.$"):
        erp.group_statistics(kinds, correction=None)
    assert_group(kinds[:6], 7)


@pytest.mark.parametrize("name", ["block", "block name"])
def test_levels_of_their_own_are_averaged(name):
    block = np.arange(N) // 16
    recordings = [
        epochs_of(table(i).assign(gain=block + 1.0), "gain * right") for i in range(6)
    ]
    for i, epochs in enumerate(recordings):
        epochs.metadata[name] = [f"subject {i}, block {k}" for k in block]
    with advised("For the average over their levels, write") as message:
        erp.group_statistics(terms(recordings, f"side * `{name}`", "side"))
    factor = message.text.partition("write ")[2].rstrip(".")
    assert_group(terms(recordings, f"side * {factor}", "side"), 2)


def test_partly_different_levels():
    formula, recordings = "side * C(kind, contr.sum)", subjects("mean * right")
    recordings = [e["kind != 'y'"] for e in recordings[:3]] + [
        e["kind != 'x'"] for e in recordings[3:]
    ]
    with advised("regress only trials of the same levels"):
        erp.group_statistics(terms(recordings, formula, "side"))
    same = [epochs["kind == 'z'"] for epochs in recordings]
    assert_group(terms(same, "side", "side"), 8)


def coded_by_events(recordings):
    """Make kind the event, with codes in each subject's own order of its levels."""
    for epochs in recordings:
        kind = epochs.metadata["kind"].cat
        epochs.events[:, 2] = kind.codes + 1
        epochs.event_id = {name: i + 1 for i, name in enumerate(kind.categories)}
    return recordings


def test_bare_betas_of_other_reference_levels():
    def betas(name, **options):
        fits = terms(recordings, name, name, **options)
        return [term.betas[f"{name}[T.z]"] for term in fits]

    recordings = coded_by_events(subjects("mean", kinds="yxz"))
    with advised("Give all fits the same levels in the same order"):
        erp.group_statistics(betas("condition"))
    assert_group(betas("condition", conditions=["x", "y", "z"]), 7)
    with advised("Or, to test one column, pass the terms themselves"):
        erp.group_statistics(betas("kind"))
    assert_group(terms(recordings, "kind", "kind"), 7, "kind[T.z]")
    for epochs in recordings:
        epochs.metadata["kind"] = pd.Categorical(epochs.metadata["kind"], list("xyz"))
    assert_group(betas("kind"), 7)


def test_bare_betas_of_other_scales():
    recordings = subjects("2 * rt", rts=(0, 3))
    betas = [term.beta for term in terms(recordings, "scale(rt)", "scale(rt)")]
    with advised("and numbers that you have scaled yourself"):
        erp.group_statistics(betas)
    scaled = terms(recordings, "I(rt / 0.25)", "I(rt / 0.25)")
    assert_group([term.beta for term in scaled], 0.5)


def test_betas_are_changed_alike():
    recordings = subjects("1 + 4 * right", sides="rl")
    fits = [erp.regress(epochs, "side") for epochs in recordings]
    for fit in fits:
        fit["Intercept"].beta.data *= 2
    with advised("Change the epochs before regress, or the betas of all"):
        erp.group_statistics([fit["Intercept"] for fit in fits])
    for fit in fits:
        fit["side"].beta.data *= 2
    assert_group([fit["Intercept"] for fit in fits], 2)
    doubled = [epochs.apply_function(lambda data: 2 * data) for epochs in recordings]
    assert_group(terms(doubled, "side", "Intercept"), 2)


def test_terms_of_an_earlier_release_are_fitted_again():
    recordings = coded_by_events(subjects("mean", kinds="zyx"))
    fits = terms(recordings, "condition", "Intercept")
    info = fits[2].beta.info
    info["description"] = info["description"].split("\n")[0]  # as releases left it
    with advised("of another contrast than the others. Run regress again for them"):
        erp.group_statistics(fits)
    with advised("If the subjects' event codes differ, run regress again"):
        erp.group_statistics(fits)
    fits[2] = erp.regress(recordings[2], "condition")["Intercept"]
    assert_group(fits, 1)


def test_the_table_of_one_subject():
    fit = erp.regress(epochs_of(table(), "2 * rt"), "rt")
    with advised("These terms are of one subject. Leave out subjects=True"):
        fit.to_data_frame(subjects=True)
    assert_allclose(fit.to_data_frame().query("term == 'rt'")["beta"], 2, atol=1e-3)
