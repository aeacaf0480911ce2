import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

import mne_erpdecode as erp


def save_v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, cells in variables.items():
            refs = file.create_dataset(name, cells.T.shape, h5py.ref_dtype)
            for (i, j), cell in np.ndenumerate(cells):
                stored = file.create_dataset(
                    f"#refs#/{name}{i}{j}", data=cell.T if cell.size else [0, 0]
                )
                if not cell.size:
                    stored.attrs["MATLAB_empty"] = 1
                refs[j, i] = stored.ref


@pytest.mark.parametrize("save", [savemat, save_v73])
@pytest.mark.parametrize("counts", [[[3, 4]], [[3], [4]], [[1, 2, 0], [2, 3, 4]]])
def test_runs_conditions_and_labels(save, counts, tmp_path):
    counts, rng = np.array(counts), np.random.default_rng(0)
    data, labels = np.empty(counts.shape, object), np.empty(counts.shape, object)
    for index, n in np.ndenumerate(counts):
        data[index] = rng.standard_normal((10, 2, n)).squeeze()
        labels[index] = rng.random((n, 1))
    save(tmp_path / "s.mat", {"eeg_sorted_cond": data, "SVR_labels": labels})
    epochs = erp.read_ddtbox(
        tmp_path / "s.mat", sfreq=100, tmin=-0.02, ch_names=["Fz", "Cz"]
    )
    assert len(epochs) == counts.sum()
    assert epochs.times[2] == 0
    for (run, condition), n in np.ndenumerate(counts):
        if n:
            trials = epochs[f"condition{condition + 1}"][f"run == {run + 1}"]
            assert_allclose(
                trials.get_data() * 1e6, np.atleast_3d(data[run, condition]).T
            )
            assert_allclose(trials.metadata.label, labels[run, condition][:, 0])
    with pytest.raises(ValueError, match="1 names.*2 channels"):
        erp.read_ddtbox(tmp_path / "s.mat", sfreq=100, ch_names=["Fz"])


def test_wrong_files(tmp_path):
    savemat(tmp_path / "other.mat", {"x": 1})
    (tmp_path / "text.mat").write_text("no")
    for name, message in (
        ("other", "no cell array eeg_sorted_cond"),
        ("text", "not a MATLAB file"),
    ):
        with pytest.raises(ValueError, match=message):
            erp.read_ddtbox(tmp_path / f"{name}.mat", sfreq=100)


def test_other_layouts(tmp_path):
    a, b = np.random.default_rng(0).standard_normal((2, 10, 2, 3))
    path, options = tmp_path / "s.mat", {"sfreq": 100, "ch_names": ["Fz", "Cz"]}
    expected = np.concatenate([a.T, b.T]) * 1e-6

    def cells(*arrays):
        out = np.empty((1, len(arrays)), object)
        for i, array in enumerate(arrays):
            out[0, i] = array
        return out

    savemat(path, {"eeg_sorted_cond": np.array([[(a,), (b,)]], [("data", object)])})
    assert_allclose(erp.read_ddtbox(path, **options).get_data(), expected)
    savemat(path, {"eeg_sorted_cond": cells(a.swapaxes(0, 1), b.swapaxes(0, 1))})
    with pytest.warns(RuntimeWarning, match="channels_first=True"):
        assert_allclose(erp.read_ddtbox(path, **options).get_data(), expected)
    turned = erp.read_ddtbox(path, sfreq=100, channels_first=True)
    assert_allclose(turned.get_data(), expected)
    sets = np.arange(6.0).reshape(2, 3)
    for labels in ({"SVR_labels": cells(*sets)}, {"SVR_matrix": sets.T}):
        savemat(path, {"eeg_sorted_cond": cells(a)} | labels)
        metadata = erp.read_ddtbox(path, **options).metadata
        assert_allclose(metadata[["label", "label2"]].T, sets)
