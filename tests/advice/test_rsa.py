"""Following the advice of compute_rdm and of what takes its results."""

import mne
import numpy as np
import pandas as pd
import pytest
from advised import advised
from helpers import NAMES, sphere_inverse
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist, squareform

import mne_erpdecode as erp
from mne_erpdecode.core import checks

pytestmark = pytest.mark.slow
#: The classes lie on a line, so that no two pairs are equally far apart.
PLACES = np.array([0, 1, 4, 10, 18, 23, 25.0])
DIRECTION = np.array([1, -1, 1, -1, 1, -1, 1, -1.0])
NOISE_COV = 1e-12 * np.eye(8)


def model(n=4):
    """Give the true squared distances, per channel and in µV²."""
    return squareform(pdist(PLACES[:n, None], "sqeuclidean"))


def trials(n=4, counts=10, seed=0, noise=0.05, names="abcdefg", n_times=4):
    """Give epochs whose channels all show the class's place."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.repeat(np.arange(n), counts))
    data = noise * rng.normal(size=(len(y), 8, n_times))
    data += PLACES[y, None, None] * DIRECTION[:, None]
    info = mne.create_info(NAMES, 100.0, "eeg").set_montage("biosemi32")
    events = np.c_[10 * np.arange(len(y)), 0 * y, y + 1]
    event_id = dict(zip(names, range(1, n + 1)))
    return mne.EpochsArray(1e-6 * data, info, events, event_id=event_id)


def rdm_of(epochs=None, *args, **options):
    epochs = trials() if epochs is None else epochs
    return erp.compute_rdm(epochs, *args, random_state=0, **options)


def subjects(n=4, **options):
    return [rdm_of(trials(n, seed=seed), **options) for seed in range(6)]


def assert_fits(rdm, matrix=None, **options):
    """Check that a model, by default the true one, explains the distances."""
    matrix = model(len(rdm.classes)) if matrix is None else matrix
    assert rdm.compare({"true": matrix}, **options)["true"].scores.min() > 0.99


def power_of(epochs):
    data = epochs.get_data()[:, :, None].repeat(2, axis=2) * 1e6 + 30
    options = {"events": epochs.events, "event_id": epochs.event_id}
    return mne.time_frequency.EpochsTFRArray(
        epochs.info, data, epochs.times, np.array([6.0, 10.0]), **options
    )


# compute_rdm


def test_smaller_matrices(monkeypatch):
    epochs = trials(7, n_times=64).pick([0, 1])
    monkeypatch.setattr(checks, "MAX_BYTES", 8 * 2000)
    with advised("Raise step, narrow tmin and tmax, or pool classes"):
        rdm_of(epochs)
    assert_fits(rdm_of(epochs, step=0.04))
    assert_fits(rdm_of(epochs, tmin=0.1, tmax=0.2))
    pools = {"near": ["a", "b"], "middle": ["c", "d"], "far": ["f", "g"]}
    assert_fits(rdm_of(epochs, conditions=pools), squareform([6.5, 23.5, 17]))


def test_fewer_folds(monkeypatch):
    monkeypatch.setattr(checks, "MAX_BYTES", 8 * 2000)
    with advised("Use fewer folds."):
        rdm_of(cv="loo")
    assert_fits(rdm_of(cv=3))


def test_noise_cov_is_left_out():
    with advised("on the sensors of Epochs. Leave it out"):
        rdm_of(power_of(trials()), noise_cov=NOISE_COV)
    assert_fits(rdm_of(power_of(trials())))


def test_noise_cov_of_fewer_channels():
    cov = mne.Covariance(NOISE_COV[:6, :6], NAMES[:6], [], [], 100)
    with advised("noise_cov lacks the channels"):
        rdm_of(noise_cov=cov)
    assert_allclose(rdm_of(noise_cov=cov, picks=NAMES[:6]).data[0], model(), rtol=0.05)


@pytest.mark.filterwarnings("ignore:.*have an exact copy")  # as all trials then are
def test_data_without_noise():
    with advised("of simulated Epochs, pass noise_cov="):
        rdm_of(trials(noise=0))
    assert_allclose(rdm_of(trials(noise=0), noise_cov=NOISE_COV).data[0], model())
    epochs = trials().apply_function(np.sign, picks=["Oz"]).drop_channels("Fz")
    epochs = epochs["b", "c", "d"]
    with advised("no noise to measure distances in. Check picks="):
        rdm_of(epochs, picks=["Oz"])
    assert_fits(rdm_of(epochs, picks=["Cz", "Pz"]), model()[1:, 1:])


@pytest.mark.parametrize("binned", [lambda y: pd.qcut(y, 4), lambda y: np.round(y)])
def test_a_continuous_y_is_binned_or_predicted(binned, tmp_path):
    epochs = trials()
    y = PLACES[epochs.events[:, 2] - 1] + np.linspace(0.01, 0.02, 40)
    with advised("but dissimilarities need classes. Bin y first"):
        rdm_of(epochs, y)
    rdm_of(epochs, binned(y)).save(tmp_path / "rdm.h5")
    assert_fits(erp.read_result(tmp_path / "rdm.h5"))
    options = {"estimator": "ridge", "regression": True, "cv": 3, "n_repeats": 1}
    predicted = erp.decode_sliding(epochs, y, random_state=0, **options)
    assert np.tanh(predicted.scores).min() > 0.95


@pytest.mark.parametrize("option", ["picks", "neighbours", "n_components"])
def test_a_correlation_gets_more_channels(option):
    """The first two classes have one pattern, and the third has its opposite."""
    epochs, more = trials(3, noise=0), {}
    signs = np.array([1, 2, -1])[epochs.events[:, 2] - 1, None, None]
    pattern = np.random.default_rng(0).normal(size=(8, 1))
    noise = 0.01 * np.random.default_rng(1).normal(size=(30, 8, 4))
    epochs.apply_function(
        lambda _: 1e-6 * (signs * pattern + noise), channel_wise=False
    )
    few, many = (NAMES[:2], NAMES) if option == "picks" else (2, 5)
    if option == "n_components":
        epochs.set_eeg_reference(projection=True)
        more = dict(zip(["inverse", "labels"], sphere_inverse(epochs.info)))
    with advised("Include more with picks=, or with neighbours= or n_components="):
        rdm_of(epochs, metric="correlation", **{option: few}, **more)
    data = rdm_of(epochs, metric="correlation", **{option: many}, **more).data
    assert_allclose(data - squareform([0, 2, 2]), 0, atol=0.02)
    assert_fits(rdm_of(epochs, **{option: few}, **more), squareform([1, 4, 9]))


# Models


def test_rho_a_becomes_spearman():
    rdm, models = rdm_of(trials(7)), {"true": model(7), "other": np.sin(model(7))}
    with advised("rho_a has no partial form. Use method='spearman'"):
        rdm.compare(models, method="rho_a", partial=True)
    fits = rdm.compare(models, method="spearman", partial=True)
    assert fits["true"].scores.min() > 0.98


def test_models_that_cannot_be_partialled_out():
    rdm, other = rdm_of(), np.sin(model())
    many = {"true": model()} | {str(k): np.sin(k * model()) for k in range(1, 5)}
    with advised(" models. Leave a model out, or use partial=False"):
        rdm.compare(many, partial=True)
    combined = {"true": model(), "other": other, "sum": model() + 50 * other}
    options = {"method": "pearson", "partial": True}
    with advised("once they are partialled out. Leave a model out"):
        rdm.compare(combined, **options)
    for models in many, combined:
        assert rdm.compare(models, partial=False)["true"].scores.min() > 0.99
        models.popitem()
        assert rdm.compare(models, **options)["true"].scores.min() > 0.99


def test_fewer_models_or_permutations(monkeypatch):
    rdm, models = rdm_of(trials(7)), {"true": model(7), "other": np.sin(model(7))}
    monkeypatch.setattr(checks, "MAX_BYTES", 8 * 2000)
    with advised("Compare fewer models at once, or lower n_permutations"):
        rdm.compare(models, n_permutations=400)
    assert rdm.compare(models, n_permutations=200)["true"].mask.all()
    assert rdm.compare({"true": model(7)}, n_permutations=400)["true"].mask.all()


def test_too_few_classes_for_a_test():
    with advised("Use more classes, or test over subjects with group_statistics"):
        fits = [r.compare({"m": model(3)}, n_permutations=99)["m"] for r in subjects(3)]
    group = erp.group_statistics(fits, average=True)
    assert group.mask.all()
    assert_allclose(group.mean, 1)
    assert rdm_of(trials(6)).compare({"m": model(6)}, n_permutations=99)["m"].mask.all()


@pytest.mark.parametrize("are_events", [True, False])
def test_classes_get_equal_sizes(are_events):
    epochs, options = trials(6, [6, 6, 30, 30, 30, 30]), {"n_permutations": 99}
    is_small = np.arange(6) < 2
    models = {"small": 1.0 * (is_small[:, None] & is_small) * (1 - np.eye(6))}
    y = None if are_events else epochs.events[:, 2]
    with advised("Drop trials until all classes have equally many"):
        rdm_of(epochs, y).compare(models, **options)
    if are_events:
        epochs.equalize_event_counts()
    else:
        kept = pd.Series(y).groupby(y).sample(6, random_state=0).index.sort_values()
        epochs, y = epochs[kept.to_numpy()], y[kept]
    rdm = rdm_of(epochs, y)
    assert rdm.n_trials == [6] * 6
    assert rdm.compare({"true": model(6)}, **options)["true"].mask.all()


def test_models_are_labelled_or_ordered():
    rdm, backwards = rdm_of(), model()[::-1, ::-1]
    with advised("Label its index and its columns with the classes"):
        rdm.compare({"true": pd.DataFrame(backwards)})
    assert_fits(rdm, pd.DataFrame(backwards, list("dcba"), list("dcba")))
    with advised(" matrix in the order of `classes`"):
        rdm.compare({"true": squareform(model())})
    assert_fits(rdm, model())

    rdm = rdm_of(trials(names=["s1", "s10", "s2", "s3"]))
    order, names = [0, 2, 3, 1], ["s1", "s2", "s3", "s10"]
    with advised("Pass DataFrames whose index and columns name the classes"):
        rdm.compare({"true": model()[order][:, order]})
    assert_fits(rdm, pd.DataFrame(model()[order][:, order], names, names))


def test_one_matrix_of_a_result_is_a_model():
    rdm = rdm_of(trials(seed=1))
    with advised("Take one matrix of an RDM result as"):
        rdm_of().compare({"other": rdm})
    assert_fits(rdm_of(), pd.DataFrame(rdm.data[2], rdm.classes, rdm.classes))


def test_one_matrix_of_rsatoolbox_is_a_model():
    rdms = pytest.importorskip("rsatoolbox.rdm").RDMs(model()[None])
    with advised("rsatoolbox's RDMs as rdms.get_matrices()[i]"):
        rdm_of().compare({"true": rdms})
    assert_fits(rdm_of(), rdms.get_matrices()[0])


def test_both_triangles_are_filled():
    upper = np.triu(model())
    upper[0, 1] = np.inf
    with advised("Fill both of its triangles, with NaN for pairs to leave out"):
        rdm_of().compare({"true": upper})
    upper[0, 1] = np.nan
    assert_fits(rdm_of(), upper + upper.T)


def test_similarities_are_turned_round():
    similarity = np.exp(-model() / 50)
    with advised("Pass dissimilarities, such as 1 minus it"):
        rdm_of().compare({"true": similarity})
    assert_fits(rdm_of(), 1 - similarity)


def test_any_difference_is_tested_with_crossnobis():
    correlations = subjects(metric="correlation")
    with advised("To test for any difference, pass the RDMs themselves"):
        correlations[0].compare({"any": 1 - np.eye(4)})
    with advised("Use metric='crossnobis', or test the results of RDM.compare"):
        erp.group_statistics(correlations)
    group = erp.group_statistics(subjects(noise_cov=NOISE_COV), average=True)
    assert group.mask.all()
    assert_allclose(group.mean, squareform(model()).mean(), rtol=0.01)
    # Only the first class, which is noise alone, lacks the others' pattern.
    first = {"first": squareform([1, 1, 1, 0, 0, 0])}
    fits = [rdm.compare(first, method="pearson")["first"] for rdm in correlations]
    group = erp.group_statistics(fits, average=True)
    assert group.mask.all() and group.mean > 0.95


# Figures and noise ceilings


@pytest.mark.parametrize("times", [0.02, None])
def test_times_of_a_plot(times):
    rdm = rdm_of(noise_cov=NOISE_COV)
    with advised("times is empty. Pass times in seconds, or None"):
        rdm.plot([])
    drawn = rdm.plot(times).axes[0].images[0].get_array()
    assert_allclose(np.ma.filled(drawn, 0), model(), rtol=0.1)


def test_a_category_for_each_class():
    categories = {"a": "near", "b": "near", "c": "near"}
    with advised("classes. Give one value for each"):
        rdm_of().plot_embedding(categories=categories)
    panel = rdm_of().plot_embedding(categories=categories | {"d": "far"}).axes[0]
    points = {dots.get_label(): dots.get_xydata() for dots in panel.lines}
    assert len(points["near"]) == 3
    assert abs(points["far"][0, 0]) > np.abs(points["near"][:, 0]).max()


def test_a_ceiling_of_files(tmp_path):
    files = [tmp_path / f"{i}.h5" for i in range(6)]
    for file, rdm in zip(files, subjects()):
        rdm.save(file)
    with advised("Pass results of compute_rdm, and open files with read_result"):
        erp.noise_ceiling(files)
    assert_allclose(erp.noise_ceiling(list(map(erp.read_result, files))).lower, 1)


def test_a_ceiling_of_shared_classes():
    rdms = [rdm_of(), rdm_of(trials(seed=1, names="ABCD"))]
    with advised("Name the classes alike."):
        erp.noise_ceiling(rdms)
    renamed = rdm_of(trials(seed=1, names="ABCD"), conditions=dict(zip("abcd", "ABCD")))
    assert_allclose(erp.noise_ceiling([rdms[0], renamed]).lower, 1)
    with advised("Compute every RDM with more classes"):
        erp.noise_ceiling(subjects(2))
    assert_allclose(erp.noise_ceiling(subjects(3)).lower, 1)


@pytest.mark.parametrize("place", [{"picks": "Cz"}, {"freq": 10}])
def test_one_place_is_chosen(place):
    epochs = [trials(seed=seed) for seed in range(2)]
    if "freq" in place:
        rdms = [rdm_of(power_of(one)) for one in epochs]
    else:
        rdms = [rdm_of(one, neighbours=3) for one in epochs]
    with advised("A noise ceiling is of one sensor, region or frequency. Choose it"):
        erp.noise_ceiling(rdms)
    with advised("Choose it with RDM.at, and then call compare"):
        erp.plot_rdm_comparisons(rdms[0].compare({"true": model()}))
    ceiling = erp.noise_ceiling([rdm.at(**place) for rdm in rdms])
    assert_allclose(ceiling.lower, 1)
    fits = rdms[0].at(**place).compare({"true": model()})
    lines = erp.plot_rdm_comparisons(fits, ceiling=ceiling).axes[0].lines
    assert_allclose(next(x for x in lines if x.get_label() == "true").get_ydata(), 1)
