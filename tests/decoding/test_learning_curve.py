import subprocess
import sys

import numpy as np
import pytest
from helpers import labels, logistic, make_epochs, with_data
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import mne_erpdecode as erp
from mne_erpdecode.core.labels import Labels
from mne_erpdecode.resampling.draws import plan_draws


def draws(y, groups, sizes, n_draws, seed=0):
    known = Labels(y, [0, 1], np.arange(len(y)), groups)
    runs = plan_draws(known, [1, 0], np.array(sizes), n_draws, seed)
    return [draw for run in runs for draw in run]


@given(st.integers(0, 99), st.sampled_from([None, "mixed", "blocked"]))
def test_draws_have_their_sizes_and_keep_groups_whole(seed, design):
    y = np.repeat([0, 1], [48, 24])
    groups = {None: None, "mixed": np.arange(72) % 6, "blocked": np.arange(72) // 6}
    groups, sizes = groups[design], [(3, 9), (10, 7)]
    made = draws(y, groups, sizes, 20, seed)
    assert len({draw.train.tobytes() for draw in made}) == 40
    for (train, test, balanced), size in zip(made, np.repeat(sizes, 20, axis=0)):
        assert_array_equal(np.bincount(y[train])[::-1], size)
        assert_array_equal(np.bincount(y[balanced]), [size.min()] * 2)
        assert set(balanced) <= set(train)
        assert set(y[test]) == {0, 1}
        units = np.arange(72) if groups is None else groups
        assert not set(units[train]) & set(units[test])


def test_each_column_is_the_classifier_that_it_names():
    epochs = make_epochs((40, 20), 0.25, n_times=32, tmin=0)
    curve = erp.learning_curve(
        epochs,
        sizes=[(6, 30)],
        n_draws=3,
        estimators={"own": logistic()},
        random_state=0,
    )
    assert curve.names == [
        *("LMM", "LDA", "shrinkage LDA", "diagonal LDA", "diagonal QDA", "own"),
        *(f"{kind}LDA, sub-sampled" for kind in ("", "shrinkage ", "diagonal ")),
    ]
    y = labels(epochs)
    for i, (train, test, balanced) in enumerate(draws(y, None, [(6, 30)], 3)):
        lmm = erp.LMMClassifier().fit(epochs[train], y[train])
        assert_allclose(curve.variances[0, i], [lmm.tau2_, lmm.sigma2_])
        values = lmm.features_.transform(epochs)
        for column, rows in (2, train), (7, balanced):
            lda = LinearDiscriminantAnalysis("lsqr", "auto").fit(values[rows], y[rows])
            hits = lda.predict(values[test]) == y[test]
            expected = [hits[y[test] == k].mean() for k in (1, 0)]
            assert_allclose(curve.rates[0, column, i], expected)
    assert "sub-sampled" in curve._methods_text()
    assert "3 training sets" in curve._methods_text()


@pytest.mark.parametrize(
    ("counts", "largest"),
    [((211, 169), [135, 168]), ((600, 32), [25, 480]), ((400, 60), [30, 300])],
)
def test_the_default_curve_has_several_sizes(counts, largest):
    epochs = make_epochs(counts, n_times=16, tmin=0)
    curve = erp.learning_curve(epochs, n_draws=1, rivals=False, random_state=0)
    assert len(curve.sizes) > 1
    assert curve.sizes[-1].tolist() == largest
    assert f"{counts[1]} trials of b and {counts[0]} trials" in curve.methods_text()
    assert "1 training set was drawn" in curve.methods_text()


def test_groups_stop_a_leak():
    epochs = make_epochs((48, 48), 0, n_times=32, tmin=0)
    blocks = np.argsort(np.argsort(labels(epochs), kind="stable")) // 6
    quirks = np.random.default_rng(0).normal(0, 3e-6, (16, 8, 32))
    epochs = with_data(epochs, epochs.get_data() + quirks[blocks])
    options = {"sizes": [(24, 24)], "n_draws": 8, "random_state": 0}
    with pytest.warns(RuntimeWarning, match="exact copy, or nearly one"):
        assert erp.learning_curve(epochs, **options).scores[0, 0].mean() > 0.5
    assert (
        erp.learning_curve(epochs, groups=blocks, **options).scores[0, 0].mean() < 0.25
    )
    with pytest.raises(ValueError, match="smaller sizes"):
        erp.learning_curve(epochs, groups=labels(epochs), **options)


def test_copies_on_both_sides_get_a_warning():
    epochs = make_epochs((12, 12), n_times=32, tmin=0)
    first = np.argsort(labels(epochs), kind="stable")[::2]
    pairs = np.argsort(np.argsort(labels(epochs), kind="stable")) // 2
    epochs = with_data(epochs, epochs.get_data()[first[pairs]])
    options = {"sizes": [(5, 5)], "n_draws": 1, "random_state": 0}
    with pytest.warns(RuntimeWarning, match="groups="):
        erp.learning_curve(epochs, **options)
    erp.learning_curve(epochs, groups=pairs, **options)


def test_the_lmm_beats_its_rivals_on_its_own_model_at_moderate_noise():
    epochs = erp.simulation.simulate_lmm((400, 120), random_state=0)
    curve = erp.learning_curve(epochs, sizes=[(20, 200)], n_draws=8, random_state=0)
    assert curve.classes == ["error", "correct"]
    assert curve.scores[0].mean(axis=1).argmax() == 0
    assert (curve.p_values[0, 1:5] < 0.05).all()


CAPPED = """
import resource
import mne, numpy as np, pytest
from mne_erpdecode import LMMClassifier, learning_curve
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30,) * 2)
rng, y = np.random.default_rng(0), np.arange(12) % 2
for shape, rate, options, remedy in [
    ((2, 32), 128, {"n_draws": 10**8}, "Lower n_draws"),
    ((1, 150_000), 128, {}, "The wavelets"),
    ((40, 1000), 32, {"lmm": LMMClassifier(filter_share=1)}, "covariances"),
]:
    info = mne.create_info(shape[0], rate, "eeg")
    epochs = mne.EpochsArray(rng.standard_normal((12, *shape)), info)
    with pytest.raises(MemoryError, match=remedy):
        learning_curve(epochs, y, sizes=[(3, 3)], **options)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on address space")
@pytest.mark.slow
def test_oversized_requests_are_refused_before_allocating():
    run = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
