"""Result files: what is saved, earlier formats, and failures of writing and reading."""

import datetime
import functools
import hashlib
import inspect
import json
import os
import subprocess
import sys
from pathlib import Path

import h5io
import h5py
import mne
import numpy as np
import pandas as pd
import pytest
from examples import EXAMPLES, content, example_epochs, new_trials, predicts
from helpers import DECODERS, ESTIMATORS, labels, make_epochs
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, clone

import mne_erpdecode as erp
from mne_erpdecode.results import codec, container, storage
from mne_erpdecode.results.base import Result
from mne_erpdecode.results.plain_hdf5 import PlainFile

TESTS = Path(__file__).parents[1]
FORMAT1 = TESTS / "data" / "format1"
SAMPLES = sorted((TESTS / "data").glob("format*/*.h5"))
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs its limits")


@functools.cache
def example(name):
    return EXAMPLES[name]()


def stored_objects(value):
    """Yield every storable object in a value."""
    if hasattr(value, "_saved"):
        yield value
        value = vars(value)
    if isinstance(value, dict | list | tuple) and not isinstance(value, mne.Info):
        for item in value.values() if isinstance(value, dict) else value:
            yield from stored_objects(item)


def assert_same(a, b):
    """Compare attribute by attribute, without the codec's help."""
    if hasattr(a, "_saved"):
        assert type(a) is type(b)
        assert_same(vars(a), vars(b))
    elif isinstance(a, mne.Info):
        assert mne.utils.object_diff(a, b) == ""
    elif isinstance(a, mne.Evoked | mne.time_frequency.AverageTFR):
        for name in "data", "info", "comment", "nave":
            assert_same(getattr(a, name), getattr(b, name))
        assert_allclose(a.times, b.times, rtol=0, atol=1e-12)
    elif isinstance(a, dict):
        assert a.keys() == b.keys()
        for key in a:
            assert_same(a[key], b[key])
    elif isinstance(a, list | tuple):
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    elif isinstance(a, pd.DataFrame):
        pd.testing.assert_frame_equal(a, b)
    else:
        assert_array_equal(a, b, strict=isinstance(a, np.ndarray))


def saved(result, path):
    result.save(path, overwrite=True)
    return erp.read_result(path)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.h5"


@pytest.mark.parametrize("name", EXAMPLES)
def test_round_trip(name, path):
    result = example(name)
    back = saved(result, path)
    assert_same(result, back)
    assert back._repr_html_() == result._repr_html_()
    assert "<i>" not in back._repr_html_()
    assert len(repr(back)) < 300
    pd.testing.assert_frame_equal(back.to_data_frame(), result.to_data_frame())
    if predicts(result):
        new = new_trials(result)
        assert_array_equal(
            back.estimator.predict_proba(new), result.estimator.predict_proba(new)
        )


def test_no_attribute_goes_undeclared():
    epochs = make_epochs((12, 12, 12))
    fitted = [
        clone(model).fit(X, labels(epochs))
        for model in ESTIMATORS.values()
        for X in (epochs, epochs.get_data())
    ]
    for item in stored_objects([fitted, [example(name) for name in EXAMPLES]]):
        declared = set(codec.saved_fields(type(item)))
        assert set(vars(item)) <= declared, type(item)


def test_every_public_class_is_storable_and_has_an_example():
    classes = [getattr(erp, name) for name in erp.__all__ if name[0].isupper()]
    wanted = {c for c in classes if issubclass(c, Result | BaseEstimator)}
    found = {type(x) for name in EXAMPLES for x in stored_objects(example(name))}
    assert wanted <= found
    assert found == set(codec._NAMES)
    for cls in found:
        assert set(inspect.signature(cls).parameters) <= set(codec.saved_fields(cls))


def test_only_declared_fields_are_saved(path):
    result = erp.read_result(FORMAT1 / "peaks.h5")
    result._cache = result.estimator._cache = object()
    back = saved(result, path)
    assert not hasattr(back, "_cache") and not hasattr(back.estimator, "_cache")


@pytest.mark.parametrize(
    "sample",
    [
        p if p.parent == FORMAT1 else pytest.param(p, marks=pytest.mark.slow)
        for p in SAMPLES
    ],
    ids=lambda p: f"{p.parent.name}-{p.stem}",
)
def test_released_files_open_whole(sample, path):
    """These files are never rewritten: every release must read, draw and use them."""
    old, new = erp.read_result(sample), example(sample.stem)
    fields = {type(item): set(vars(item)) for item in stored_objects(new)}
    for item in stored_objects(old):
        assert set(vars(item)) == fields[type(item)]
    assert old.seed == new.seed
    assert len(old.to_data_frame())
    report = mne.Report()
    erp.add_to_report(report, old)
    assert "<img" in "".join(report.html)
    assert_same(old, saved(old, path))
    if predicts(old):
        expected = np.loadtxt(sample.with_name(f"{sample.stem}-decisions.txt"))
        assert_allclose(
            old.estimator.decision_function(new_trials(old)),
            expected,
            rtol=1e-3,
            atol=1e-3,
        )


@pytest.mark.parametrize("sample", sorted(FORMAT1.glob("*.h5")), ids=lambda p: p.stem)
def test_the_plain_reader_agrees_with_h5py(sample):
    def compare(address, item):
        if isinstance(item, h5py.Dataset):
            assert_array_equal(plain.dataset(address), item[...], strict=True)
            return
        members = plain.members(address)
        assert set(members) == set(item)
        for name in item:
            compare(members[name], item[name])

    with open(sample, "rb") as file, h5py.File(sample) as expected:
        plain = PlainFile(file)
        compare(plain.root, expected)


def write_format1(path, tree, arrays):
    """Write as the releases of format 1 do."""
    tree = json.dumps(tree)
    data = b"".join(arrays[name].tobytes() for name in sorted(arrays))
    digest = hashlib.sha256(tree.encode() + data).hexdigest()
    fields = {"format_version": 1, "tree": tree, "arrays": arrays, "sha256": digest}
    h5io.write_hdf5(path, fields, title="mne_erpdecode", overwrite=True)


def test_large_files_of_format_1(path):
    """Hundreds of arrays and a long tree need B-trees of several levels."""
    types = ["?", "u1", "<i2", ">i4", "<u4", "<f2", "<f4", ">f8"]
    arrays = {
        f"array{i}": np.arange(i, i + 24).reshape(2, 12, 1).astype(types[i % 8])
        for i in range(300)
    }
    text = np.random.default_rng(0).bytes(2_000_000).hex()
    write_format1(
        path, [text, *({"type": "array", "value": k} for k in arrays)], arrays
    )
    assert_same([text, *arrays.values()], erp.read_result(path))


@pytest.mark.parametrize(
    "array",
    [np.arange(-20, 20), np.arange(40), np.linspace(0, 1, 40), np.arange(40) > 9],
)
def test_no_flip_in_an_arrays_description_of_format_1_goes_unseen(array, path):
    array = array.reshape(4, 10, 1)
    write_format1(path, {"type": "array", "value": "array0"}, {"array0": array})
    with h5py.File(path) as file:
        start = h5py.h5o.get_info(file["mne_erpdecode/key_arrays/key_array0"].id).addr
    whole, refused = path.read_bytes(), 0
    for bit in range(8 * start, 8 * (start + 160)):
        flipped = bytearray(whole)
        flipped[bit // 8] ^= 1 << bit % 8
        path.write_bytes(flipped)
        try:
            assert_array_equal(erp.read_result(path), array, strict=True)
        except ValueError:
            refused += 1
    assert refused > 500


def test_migrations_run_from_the_base_class_and_only_on_format_1(path, monkeypatch):
    def step(name):
        return lambda self, fields: fields | {"scoring": f"{fields['scoring']} {name}"}

    old = erp.read_result(FORMAT1 / "wi.h5")
    for cls in erp.WIDecoding, erp.Decoding:
        monkeypatch.setattr(cls, "_from_format1", step(cls.__name__), raising=False)
    assert erp.read_result(FORMAT1 / "wi.h5").scoring == "roc_auc Decoding WIDecoding"
    assert saved(old, path).scoring == "roc_auc"


def test_h5py_opens_a_file_and_readers_of_format_1_see_its_version(path):
    example("peaks").save(path)
    with h5py.File(path) as file:
        fields = json.loads(file["tree"][()])["fields"]
        decision = file["arrays"][fields["decision"]["value"][0]]
        assert_array_equal(decision, example("peaks").decision)
    assert h5io.read_hdf5(path, title="mne_erpdecode") == {"format_version": 4}


def test_a_rich_info_comes_back(path):
    epochs = make_epochs(sfreq=600.615, types=["mag"] * 4)
    epochs.info.set_meas_date(1e9)
    epochs.info["subject_info"] = {"birthday": datetime.date(1990, 1, 2), "hand": 1}
    epochs.info["dev_head_t"] = mne.Transform("meg", "head")
    result = DECODERS["wi"](epochs)
    back = saved(result, path)
    assert mne.utils.object_diff(back.info, result.info) == ""
    back.selection_rate.save(path.with_name("rate-ave.fif"))


def test_generators_and_series_as_parameters(path):
    result = erp.read_result(FORMAT1 / "wi.h5")
    result.estimator.random_state = rng = np.random.default_rng(0)
    assert saved(result, path).estimator.random_state.random() == rng.random()
    result = DECODERS["lmm"](example_epochs(), priors=pd.Series([0.3, 0.7]))
    assert list(saved(result, path).estimator.priors) == [0.3, 0.7]


def test_a_subclass_is_saved_as_its_base_only_if_it_predicts_alike(path):
    class Renamed(erp.KroneckerLDA):
        def fit(self, X, y=None):
            return super().fit(X, y)

        def describe(self):
            return "mine"

    class Contrary(erp.KroneckerLDA):
        def decision_function(self, X):
            return -super().decision_function(X)

    epochs = example_epochs()
    result = DECODERS["kronecker"](epochs, estimator=Renamed())
    with pytest.warns(RuntimeWarning, match="estimator .a Renamed. is saved as a Kron"):
        back = saved(result, path)
    assert_array_equal(
        back.estimator.predict_proba(epochs), result.estimator.predict_proba(epochs)
    )
    result = DECODERS["kronecker"](epochs, estimator=Contrary())
    with pytest.warns(RuntimeWarning, match="Contrary in estimator is saved only as"):
        back = saved(result, path)
    assert (back.score, back.estimator) == (result.score, "Contrary()")
    with pytest.raises(AttributeError, match="Contrary.*saved only as text"):
        back.estimator.predict(epochs)
    assert "Contrary()" in saved(back, path)._methods_text()
    erp.add_to_report(mne.Report(), back)


def test_a_subclass_of_a_result_is_saved_as_its_base(path):
    result = erp.read_result(FORMAT1 / "peaks.h5")
    mine = type("Mine", (erp.Decoding,), {"plot": None})(**vars(result))
    with pytest.warns(RuntimeWarning, match="the result .a Mine. is saved as a Decod"):
        assert_same(result, saved(mine, path))


@linux_only
def test_a_path_that_is_not_utf8(tmp_path):
    path = tmp_path / os.fsdecode(b"caf\xe9.h5")
    assert content(saved(example("peaks"), path)) == content(example("peaks"))
    path.write_bytes((FORMAT1 / "peaks.h5").read_bytes())
    assert erp.read_result(os.fsencode(path)).classes == ["a", "b"]


def test_wrong_places(path):
    result = example("peaks")
    with pytest.raises(FileNotFoundError, match="no file"):
        erp.read_result(path)
    with pytest.raises(FileNotFoundError, match="folder.*create it"):
        result.save(path / "result.h5")
    with pytest.raises(IsADirectoryError, match="file name"):
        result.save(path.parent, overwrite=True)
    result.save(path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        result.save(path)


@linux_only
@pytest.mark.parametrize("room", [0, 0.1, 0.5, 0.999])
def test_a_full_disk_is_an_oserror_and_leaves_the_old_file(room, path):
    import resource

    example("peaks").save(path)
    whole, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(room * len(whole)), limits[1]))
    try:
        with pytest.raises(OSError, match="nothing was written.*result.h5"):
            example("peaks").save(path, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == whole


@linux_only
@pytest.mark.parametrize("n", [30, pytest.param(300, marks=pytest.mark.slow)])
def test_a_damaged_file_gives_the_true_result_or_a_clear_error(n, tmp_path):
    for name in EXAMPLES:
        example(name).save(tmp_path / f"{name}.h5")
    files = [*FORMAT1.glob("*.h5"), *tmp_path.iterdir()]
    command = [sys.executable, TESTS / "damage.py", str(n), *files]
    sweep = subprocess.run(command, capture_output=True, text=True)
    assert sweep.returncode == 0, sweep.stderr


def test_foreign_files(path):
    whole = (FORMAT1 / "peaks.h5").read_bytes()
    for data in (b"", b"not HDF5", whole[:2000]):
        path.write_bytes(data)
        with pytest.raises(ValueError, match="not an mne_erpdecode result, or it is d"):
            erp.read_result(path)
    h5io.write_hdf5(path, {"other": 1}, overwrite=True)
    with pytest.raises(ValueError, match="not an mne_erpdecode result"):
        erp.read_result(path)


@pytest.mark.parametrize(
    ("version", "key", "message"),
    [
        (1, "mne_erpdecode/key_arrays/key_array0", "checksum"),
        (2, "arrays/0", "checksum"),
        (1, "mne_erpdecode/key_format_version", "version 5, newer.*Upgrade"),
        (2, "mne_erpdecode/key_format_version", "version 8, newer.*Upgrade"),
    ],
)
def test_edited_and_newer_files(version, key, message, path):
    path.write_bytes((FORMAT1 / "peaks.h5").read_bytes())
    if version == 2:
        saved(erp.read_result(path), path)
    with h5py.File(path, "r+") as file:
        file[key][0] += 4
    with pytest.raises(ValueError, match=message):
        erp.read_result(path)


@pytest.mark.parametrize(
    ("tree", "message"),
    [
        ({"type": "Later", "fields": {}}, "class 'Later'"),
        ({"type": "later", "value": []}, "type 'later'"),
        ({"type": "Decoding", "fields": {"later": 1}}, "Decoding with.*'later'"),
    ],
)
def test_what_only_a_later_release_knows(tree, message, path):
    path.write_bytes(container.pack(storage.FORMAT_VERSION, json.dumps(tree), {}))
    with pytest.raises(ValueError, match=f"{message}.*Upgrade"):
        erp.read_result(path)


def test_an_unknown_class_in_format_1(path):
    write_format1(path, {"type": "Mine", "value": {"type": "dict", "value": []}}, {})
    with pytest.raises(ValueError, match="class 'Mine'.*does not know"):
        erp.read_result(path)
