"""Law 9: what comes out goes back in, through MNE, a file and scikit-learn."""

import inspect
import pickle
from copy import deepcopy
from pathlib import Path
from uuid import uuid4

import mne
import numpy as np
import pytest
from helpers import ESTIMATORS, labels, make_epochs, sphere_inverse
from laws.register import CLASSES, FUNCTIONS
from laws.register import ESTIMATORS as ESTIMATOR_NAMES
from laws.returned import (
    CALLS,
    RESULTS,
    Refusal,
    mismatches,
    natives,
    outcome,
    public_members,
    result,
    slow_except,
    use,
)
from mne.time_frequency import AverageTFRArray, EpochsTFR, EpochsTFRArray
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_checks

import mne_erpdecode as erp

SOURCES = [*RESULTS, *CALLS]
#: The quick tests take one source of each class, on and off the grid of samples.
QUICK = ["kronecker", "sliding_trials", "reconstruct", "compute_ersp", "single_trials"]


def plain_twin(inst):
    """Build the same data with MNE alone. Its first time is a whole sample."""
    info, data = inst.info.copy(), inst.get_data(picks="all").copy()
    info["description"] = None
    if isinstance(inst, mne.Evoked):
        return mne.EvokedArray(data, info, inst.tmin, inst.comment, inst.nave)
    if isinstance(inst, mne.BaseEpochs | EpochsTFR):
        trials = {k: getattr(inst, k) for k in ("events", "event_id", "metadata")}
        if isinstance(inst, mne.BaseEpochs):
            return mne.EpochsArray(data, info, tmin=inst.tmin, **trials)
        axes = inst.times, inst.freqs
        return EpochsTFRArray(info, data, *axes, method=inst.method, **trials)
    named = {k: getattr(inst, k) for k in ("nave", "comment", "method")}
    return AverageTFRArray(info, data, inst.times, inst.freqs, **named)


def _argument(name, inst, folder):
    """Give a value for a parameter of MNE's, by its name."""
    times, sfreq, first = inst.times, inst.info["sfreq"], inst.ch_names[0]
    kind = {"Evoked": "-ave.fif", "Epochs": "-epo.fif"}.get(type(inst).__name__[:6])
    kind = "-tfr.h5" if hasattr(inst, "freqs") else kind
    return {
        "baseline": (None, times[len(times) // 3] + 0.5 / sfreq),
        "ch_names": [first],
        "decim": 2,
        "fname": folder / f"{uuid4().hex}{kind}",
        "fun": np.negative,
        "h_freq": sfreq / 4,
        "indices": [0],
        "l_freq": None,
        "mapping": {first: "new"},
        "picks": [first],
        "sfreq": sfreq * 2,
        "times": times[-1],
        "tshift": 0.25,
    }[name]


#: Optional arguments without which a method does little.
WORKING = {
    "apply_baseline": lambda inst: {"baseline": _argument("baseline", inst, Path())},
    "crop": lambda inst: {"tmin": inst.times[len(inst.times) // 2]},
    "compute_tfr": lambda inst: (
        {"method": "morlet", "freqs": [inst.info["sfreq"] / 4]} | {"n_cycles": 1}
    ),
}
#: These need a screen, or depend on the sub-sample start that a twin cannot have.
NOT_WALKED = {"animate_topomap", "plot_field", "time_as_index"}


def call_method(inst, name, folder):
    """Call a method on a copy, and give what it returns and what it leaves."""
    inst = inst.copy()
    method, arguments = getattr(inst, name), WORKING.get(name, lambda _: {})(inst)
    for p in inspect.signature(method).parameters.values():
        is_needed = p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD
        if is_needed and p.name not in arguments:
            arguments[p.name] = _argument(p.name, inst, folder)
    returned = method(**arguments)
    if name == "save" or name.startswith("plot"):
        return None, inst
    return returned, inst


def _read_back(inst, folder):
    inst.save(path := _argument("fname", inst, folder), overwrite=True)
    if hasattr(inst, "freqs"):
        return mne.time_frequency.read_tfrs(path)
    return (mne.read_evokeds if isinstance(inst, mne.Evoked) else mne.read_epochs)(path)


def _in_a_report(evoked, folder):
    report = mne.Report()
    report.add_evokeds(evoked, n_time_points=2, projs=False)
    return len(report)


def _in_sources(evoked, folder):
    evoked = evoked.copy().set_eeg_reference(projection=True)
    return mne.minimum_norm.apply_inverse(evoked, sphere_inverse(evoked.info)[0])


FUNCTIONS_OF_MNE = {
    "decimate after crop": lambda x, _: x.copy().crop(x.times[1]).decimate(2),
    "file": _read_back,
    "pickle": lambda x, _: pickle.loads(pickle.dumps(x)).decimate(3),
    "combine_evoked": lambda x, _: mne.combine_evoked([x, x], "nave").decimate(2),
    "grand_average": lambda x, _: mne.grand_average([x, x]).decimate(2),
    "concatenate_epochs": lambda x, _: mne.concatenate_epochs([x, x]).average(),
    "average": lambda x, _: x.average().decimate(2),
    "plot_compare_evokeds": lambda x, _: len(mne.viz.plot_compare_evokeds(x, [0])),
    "plot in a report": _in_a_report,
    "plot of sources": _in_sources,
}


def _breaches(inst, folder, with_plots):
    """Compare an object with its twin, giving the calls that work and that differ."""
    inst = inst[:1] if with_plots and isinstance(inst, EpochsTFR) else inst.copy()
    mne.rename_channels(inst.info, lambda name: name.replace("é", "e"))  # for FIF
    twin, calls = plain_twin(inst), dict(FUNCTIONS_OF_MNE)
    for name, _ in inspect.getmembers(type(twin), inspect.isfunction):
        if not name.startswith("_") and name not in NOT_WALKED:
            calls[name] = lambda x, folder, name=name: call_method(x, name, folder)
    slack, worked, found = 1.01 * abs(inst.tmin - twin.tmin), set(), []
    for name, call in calls.items():
        if name.startswith("plot") == with_plots:
            expected = outcome(call, twin, folder)
            found += mismatches(outcome(call, inst, folder), expected, slack, name)
            worked |= set() if isinstance(expected, Refusal) else {name}
    return worked, found


@pytest.mark.parametrize("source", slow_except(SOURCES, QUICK))
def test_mne_treats_what_we_return_as_its_own(source, tmp_path):
    for name, inst in natives(source).items():
        worked, found = _breaches(inst, tmp_path, with_plots=False)
        assert found == [], name
        assert worked >= {"crop", "shift_time", "pick", "file", "to_data_frame"}
        if len(inst.times) > 2:
            kept = inst.copy().decimate(2, verbose="error").times
            assert "decimate" in worked and np.isin(kept, inst.times).all()


@pytest.mark.slow
@pytest.mark.parametrize("source", [*QUICK, "group_of_ersps"])
def test_mne_draws_what_we_return(source, tmp_path):
    worked, found = _breaches(next(iter(natives(source).values())), tmp_path, True)
    assert worked and found == []


@pytest.mark.slow
def test_every_class_of_result_is_walked():
    results = {n for n in CLASSES if hasattr(getattr(erp, n), "to_xarray")}
    assert results == {type(result(name)).__name__ for name in RESULTS}


@pytest.mark.parametrize("name", slow_except(RESULTS, ["group_of_scores"]))
def test_a_saved_or_pickled_result_does_all_that_it_did(name, tmp_path):
    original = result(name)
    original.save(tmp_path / "result.h5")
    copies = (
        erp.read_result(tmp_path / "result.h5"),
        pickle.loads(pickle.dumps(original)),
    )
    for member in [*public_members(original), "__repr__", "_repr_html_"]:
        expected = outcome(use, original, member)
        if isinstance(expected, Refusal):  # this kind of result has no such thing
            assert expected.kind in ("AttributeError", "ValueError"), member
        for copy in copies:
            assert mismatches(outcome(use, copy, member), expected, 0, member) == []


WRAPPERS = {
    "pipeline": lambda model: make_pipeline(FunctionTransformer(), model),
    "search": lambda model: GridSearchCV(model, {}, cv=2),
    "candidate": lambda model: GridSearchCV(
        Pipeline([("model", LogisticRegression())]), {"model": [model]}, cv=2
    ),
    "calibration": lambda model: CalibratedClassifierCV(model, cv=2, ensemble=False),
}
MODELS = ESTIMATORS | {
    "peaks": erp.PeakClassifier(window=(0.1, 0.2)),
    "microstates": clone(ESTIMATORS["microstates"]).set_params(jitter=0.05),
}


def _at_100_hz(seed=0):
    return make_epochs(effect=0.8, seed=seed, sfreq=100.0, n_times=64, tmin=-0.3)


def test_every_estimator_is_wrapped():
    wrapped = {type(model).__name__ for model in MODELS.values()}
    assert set(ESTIMATOR_NAMES) == wrapped | {"WaveletFisherFeatures"}


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("name", MODELS)
def test_a_wrapped_estimator_decodes_as_it_does_alone(name, wrapper):
    epochs, model, wrap = _at_100_hz(), MODELS[name], WRAPPERS[wrapper]
    alone, wrapped = (
        erp.decode(epochs, estimator=estimator, cv=2, random_state=0)
        for estimator in (model, wrap(model))
    )
    if wrapper == "calibration":  # a sigmoid keeps the order, or reverses it
        assert_allclose(abs(wrapped.fold_scores - 0.5), abs(alone.fold_scores - 0.5))
        return
    assert_allclose(wrapped.decision, alone.decision, rtol=1e-3, atol=1e-3)
    # Outside decode, scikit-learn hands the Epochs on.
    inside, outside = (
        clone(m).fit(epochs, labels(epochs)) for m in (wrap(model), model)
    )
    new = _at_100_hz(1)
    assert_allclose(inside.decision_function(new), outside.decision_function(new))


def test_a_transformer_in_a_pipeline_has_the_rate():
    epochs = _at_100_hz()
    decisions = [
        erp.decode(
            epochs,
            estimator=make_pipeline(
                erp.WaveletFisherFeatures(info=info), LogisticRegression()
            ),
            random_state=0,
        ).decision
        for info in (None, epochs.info)
    ]
    assert_allclose(*decisions)


OTHER_CALLERS = {
    "across": lambda model: (
        erp.decode_across(
            {"a": _at_100_hz(), "b": _at_100_hz(1)}, estimator=model, align=False
        ).decision
    ),
    "sliding": lambda model: (
        erp.decode_sliding(
            _at_100_hz(),
            estimator=model,
            window=0.5,
            step=0.5,
            cv=2,
            n_repeats=1,
            keep_trials=True,
            random_state=0,
        ).decision
    ),
    "learning_curve": lambda model: (
        erp.learning_curve(
            _at_100_hz(),
            sizes=[(9, 9)],
            n_draws=2,
            estimators={"m": model},
            rivals=False,
            random_state=0,
        ).scores
    ),
}


@pytest.mark.parametrize("caller", OTHER_CALLERS)
def test_every_caller_tells_a_wrapped_estimator_the_rate(caller):
    model, run = erp.LMMClassifier(), OTHER_CALLERS[caller]
    assert_allclose(run(make_pipeline(model)), run(model), rtol=1e-6, atol=1e-9)


def test_a_step_that_hides_the_rate_gets_a_warning_whose_advice_works():
    epochs = _at_100_hz()
    halved = epochs.copy().decimate(2, verbose="error")

    def decisions(info):
        steps = FunctionTransformer(lambda X: X[..., ::2]), erp.LMMClassifier(info=info)
        return erp.decode(
            epochs, estimator=make_pipeline(*steps), random_state=0
        ).decision

    with pytest.warns(erp.exceptions.InputWarning, match="256 Hz is assumed"):
        decisions(None)
    expected = erp.decode(halved, estimator=erp.LMMClassifier(), random_state=0)
    assert_allclose(decisions(halved.info), expected.decision, atol=1e-6)


@pytest.mark.parametrize("name", ESTIMATOR_NAMES)
@pytest.mark.parametrize(
    "check",
    [
        "parameters_default_constructible",
        "no_attributes_set_in_init",
        "get_params_invariance",
        "set_params",
        "estimator_cloneable",
        "estimator_repr",
    ],
)
def test_the_checks_of_scikit_learn_that_need_no_table(name, check):
    model = getattr(erp, name)()
    before = deepcopy(model.get_params())
    getattr(estimator_checks, f"check_{check}")(name, model)
    assert model.get_params() == before


@pytest.mark.parametrize("name", sorted(FUNCTIONS | CLASSES))
def test_a_signature_can_be_read(name):
    item = getattr(erp, name)
    methods = inspect.getmembers(item, inspect.isfunction) if name in CLASSES else []
    for member, function in [(name, item), *methods]:
        if not member.startswith("_"):
            text = str(inspect.signature(function))
            assert len(text) < 2000 and "numpy._" not in text, member
