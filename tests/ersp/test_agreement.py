from dataclasses import replace

import numpy as np
import pytest
from helpers import make_epochs
from numpy.testing import assert_allclose
from sklearn.metrics import jaccard_score

import mne_erpdecode as erp

# The subjects below share one ERSP, and differ in their masks alone.
pytestmark = pytest.mark.filterwarnings("ignore:The subjects .* have the same values")


@pytest.fixture(scope="module")
def methods():
    """Two methods' results for three subjects, with masks drawn at random."""
    rng, epochs = np.random.default_rng(0), make_epochs(n_times=192, tmin=-0.75)
    result = erp.ersp_significance(epochs, [15, 20], picks=[0, 1, 2], method="morlet")
    return [
        {
            name: replace(
                result, mask=(rng.random(result.mask.shape) < share) & result.tested
            )
            for name in "xyz"
        }
        for share in (0.3, 0.6)
    ]


def test_density_counts_subjects_and_matches_channels_by_name(methods):
    results = list(methods[0].values())
    expected = np.mean([result.mask for result in results], axis=0)
    assert_allclose(erp.ersp_density(results).data, expected)
    last = results.pop()
    results.append(
        replace(last, ersp=last.ersp.copy().pick([2, 0]), mask=last.mask[[2, 0]])
    )
    with pytest.warns(RuntimeWarning, match="Cz"):
        density = erp.ersp_density(results)
    assert (density.ch_names, density.nave) == (["Fz", "Pz"], 3)
    assert_allclose(density.data, expected[[0, 2]])


def test_overlap_is_the_jaccard_index(methods):
    a, b = methods
    table = erp.ersp_overlap(a, dict(reversed(b.items()))).set_index("subject")
    by_freq = erp.ersp_overlap(a, b, by="freq", picks="Cz").set_index(
        ["subject", "freq"]
    )
    for name in "xyz":
        first, second = a[name].mask, b[name].mask
        assert_allclose(
            table.overlap[name], jaccard_score(first.ravel(), second.ravel())
        )
        assert_allclose(table.share_others[name], second[:, b[name].tested].mean())
        assert_allclose(
            by_freq.overlap[name, 20], jaccard_score(first[1, 1], second[1, 1])
        )
    nothing = replace(a["x"], mask=a["x"].mask & False)
    assert erp.ersp_overlap(nothing, nothing).overlap.isna().all()


def test_results_that_do_not_match(methods):
    a, b = methods
    with pytest.raises(ValueError, match=r"\['z'\] have a result by one method only"):
        erp.ersp_overlap(a, {name: b[name] for name in "xy"})
    with pytest.raises(ValueError, match="Subject 'w' has other times"):
        erp.ersp_density(a | {"w": erp.ersp_significance(make_epochs())})
    with pytest.raises(TypeError, match="ersp_significance.*AverageTFR"):
        erp.ersp_density([a["x"].ersp])


def test_density_figures(methods):
    image = erp.plot_ersp_density(methods[0], picks="Cz").axes[0].collections[0]
    assert_allclose(image.get_array().filled(0), erp.ersp_density(methods[0]).data[1])
    *panels, key = erp.plot_ersp_density(*methods, picks=[0, 2], names=("A", "B")).axes
    assert [axes.get_title() for axes in panels] == ["Fz", "Pz"]
    assert (key.get_xlabel(), key.get_ylabel()) == ("A", "B")


@pytest.mark.parametrize("single_trial", [None, "baseline", "full"])
@pytest.mark.parametrize("mode", ["zscore", "ratio"])
def test_single_trials_average_to_the_ersp(mode, single_trial):
    epochs = make_epochs()[3:]
    options = {"mode": mode, "single_trial": single_trial, "tmin": 0, "picks": [0, 1]}
    trials = erp.compute_ersp(epochs, [10, 20], average=False, **options)
    ersp = erp.compute_ersp(epochs, [10, 20], **options)
    assert_allclose(trials.average().data, ersp.data, atol=1e-12)
    assert_allclose(trials.times, ersp.times)
    assert len(trials["a"]) == len(epochs["a"])


def test_traces_name_the_noisy_trials():
    epochs = erp.simulation.simulate_ersp(random_state=0)
    classical, _, full = erp.plot_ersp_trials(epochs, 35).axes
    labels = classical.get_legend_handles_labels()[1][:3]
    assert epochs.metadata.noisy[[int(text[6:].split(":")[0]) for text in labels]].all()
    assert_allclose(
        full.lines[-2].get_ydata(), erp.compute_ersp(epochs, [35]).data[0, 0]
    )
    with pytest.raises(ValueError, match="mode='ratio'"):
        erp.plot_ersp_trials(epochs, 35, mode="db")
