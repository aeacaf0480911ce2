"""Results are dataclasses whose fields can be set and replaced, as in release 0.3."""

import copy
import dataclasses
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pytest
import xarray as xr
from examples import EXAMPLES, content
from numpy.testing import assert_array_equal

import mne_erpdecode as erp
from mne_erpdecode.results.maps import dataset

#: The public fields of each class at the release. None may become a mere property.
RELEASED_FIELDS = Path(__file__).parent / "data" / "fields.txt"

_DECODING = {"score": ("score", None), "fold_scores": ("fold_scores", None)}
_DECODING |= {"decision": ("decision", "decision")}
_TESTED = {
    "p_uncorrected": ("p_uncorrected", "p_uncorrected"),
    "p_corrected": ("p_corrected", "p_corrected"),
}
_TIMES = {"times": ("time", "time")}
_SCORES = _TIMES | {"scores": ("scores", "score")}
_COURSE = _SCORES | {
    "null_scores": ("null_scores", None),
    "p_values": ("p_corrected", "p_corrected"),
    "p_uncorrected": _TESTED["p_uncorrected"],
}
_UNCORRECTED = {
    "p_values": _TESTED["p_uncorrected"],
    "p_corrected": _TESTED["p_corrected"],
}
_STATISTIC = {"statistic": ("statistic", "statistic")}
_GROUP = (
    _UNCORRECTED | _STATISTIC | {"values": ("values", None), "mean": ("mean", "mean")}
)
_SEM = {"sem": ("sem", "sem")}
#: By class and field, the variable of to_xarray and the column of to_data_frame.
DERIVED = {
    "Decoding": _DECODING,
    "WIDecoding": _DECODING,
    "LMMDecoding": _DECODING | {"amplitudes": ("amplitudes", "amplitude")},
    "MicrostateDecoding": _DECODING,
    "AcrossDecoding": _DECODING | {"p_value": ("p_corrected", None)},
    "LearningCurve": {"auc": ("auc", "auc"), "rates": ("rates", "rare_rate")},
    "SlidingDecoding": _COURSE,
    "PowerDecoding": _COURSE,
    "SourceDecoding": _SCORES,
    "RDMComparison": _COURSE,
    "ERSPStatistics": _UNCORRECTED,
    "ITCStatistics": _TESTED,
    "RegressionTerm": _TESTED | _STATISTIC,
    "GroupStatistics": _GROUP | _SEM | {"prevalence": ("prevalence", "prevalence")},
    "GroupComparison": _GROUP | _SEM | {"values_a": ("values_a", "mean_a")},
    "GroupCorrelation": _GROUP | _SEM | {"covariate": ("covariate", None)},
    "AnovaTerm": _GROUP | {"effect_size": ("effect_size", "effect_size")},
    "RDM": _TIMES | {"data": ("data", "dissimilarity")},
    "NoiseCeiling": _TIMES | {"lower": ("lower", "lower"), "upper": ("upper", "upper")},
    "Latencies": {
        "latencies": ("latencies", "latency"),
        "uncertainties": ("uncertainties", "uncertainty"),
        "amplitudes": ("amplitudes", None),
    },
}
#: The field from which ``mask`` follows. In other classes it is a field of its own.
MASKED_BY = {
    "SlidingDecoding": "p_values",
    "PowerDecoding": "p_values",
    "RDMComparison": "p_values",
    "AcrossDecoding": "p_value",
    "ITCStatistics": "p_corrected",
    "RegressionTerm": "p_corrected",
}


@cache
def results_of(name):
    """Give an example and the terms within. No test may change them."""
    result = EXAMPLES[name]()
    return [result, *(result.values() if isinstance(result, erp.Terms) else [])]


def public_fields(result):
    return [f.name for f in dataclasses.fields(result) if not f.name.startswith("_")]


def assigned(result, **values):
    result = copy.deepcopy(result)
    for field, value in values.items():
        setattr(result, field, value)
    return result


def filled(like, value):
    return np.full(np.shape(like), value) if np.ndim(like) else value


either_way = pytest.mark.parametrize("change", [assigned, dataclasses.replace])


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_released_fields_are_there(name):
    released = dict(
        line.split(": ") for line in RELEASED_FIELDS.read_text().splitlines()
    )
    for result in results_of(name):
        fields = released.get(type(result).__name__, "info settings").split()
        assert set(fields) <= set(public_fields(result))


@either_way
@pytest.mark.parametrize("name", EXAMPLES)
def test_every_field_takes_a_new_value_and_the_original_stays(name, change):
    for result in results_of(name):
        before, changed = content(result), change(result)
        for field in public_fields(result):
            old = getattr(result, field)
            is_number = (
                isinstance(old, float | np.ndarray)
                and np.asarray(old).dtype.kind == "f"
            )
            new = old / 2 + 0.125 if is_number else copy.deepcopy(old)
            if change is assigned:
                setattr(changed, field, new)
            else:
                changed = change(result, **{field: new})
            found = getattr(changed, field)
            if isinstance(new, np.ndarray | float):
                assert_array_equal(found, new, err_msg=field)
            else:
                assert found is new or found == new, field
        assert content(result) == before


@either_way
@pytest.mark.parametrize("name", [name for name in EXAMPLES if name != "difference"])
def test_tables_and_labelled_arrays_follow_the_fields(name, change):
    n_checked = 0
    for result in (r for r in results_of(name) if not isinstance(r, erp.Terms)):
        for field, (variable, column) in DERIVED[type(result).__name__].items():
            if (old := getattr(result, field)) is None:
                continue
            new = old + 8 if field == "times" else filled(old, 0.125)
            changed = change(result, **{field: new})
            assert set(changed.to_xarray()[variable].values.flat) == set(np.ravel(new))
            if column:
                assert set(changed.to_data_frame()[column]) == set(np.ravel(new)), field
            n_checked += 1
    assert n_checked > 0


@either_way
@pytest.mark.parametrize(
    "name",
    [
        "sliding",
        "searchlight",
        "power",
        "rdm_comparison",
        "across",
        "itc",
        "regression",
        "ersp",
        "ersp_difference",
        "group",
        "group_comparison",
        "group_correlation",
        "anova",
    ],
)
def test_the_mask_follows_its_field(name, change):
    result = results_of(name)[-1]
    field = MASKED_BY.get(type(result).__name__, "mask")
    for is_significant, p in (True, 1e-6), (False, 0.9):
        new = filled(getattr(result, field), is_significant if field == "mask" else p)
        changed = change(result, **{field: new})
        expected = np.full(np.shape(result.mask), is_significant)
        if name == "itc":
            expected &= result.tested
        assert_array_equal(changed.mask, expected)
        assert_array_equal(changed.to_xarray()["mask"], expected)
        if name != "across":  # Its table has a row for each trial.
            assert changed.to_data_frame()["significant"].mean() == expected.mean()


@either_way
def test_a_difference_follows_its_two_results(change):
    (result,) = results_of("difference")
    swapped = change(result, a=result.b, b=result.a)
    assert result.values.any()
    assert_array_equal(swapped.values, -result.values)
    assert_array_equal(swapped.to_xarray()["values"], -result.values)
    assert_array_equal(swapped.to_data_frame()["difference"], -result.values)


@pytest.mark.parametrize("name", ["anova", "regression"])
def test_a_change_to_a_term_shows_in_the_table_of_all_terms(name):
    terms = copy.deepcopy(results_of(name)[0])
    key = list(terms)[-1]
    terms[key].statistic = filled(terms[key].statistic, 0.125)
    assert (terms.to_xarray()["statistic"].sel(term=key) == 0.125).all()
    table = terms.to_data_frame()
    assert_array_equal(table["statistic"] == 0.125, table["term"] == key)


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name != "difference"])
def test_the_arrays_live_in_one_dataset(name):
    """This fails if the dimensions that a class declares do not fit its arrays."""
    result = EXAMPLES[name]()
    for part in result.values() if isinstance(result, erp.Terms) else [result]:
        stored = [variable.data for variable in part._dataset.variables.values()]
        values = [getattr(part, field.name) for field in dataclasses.fields(part)]
        arrays = [value for value in values if isinstance(value, np.ndarray)]
        assert arrays
        assert all(any(array is data for data in stored) for array in arrays)


def test_a_result_is_an_ordinary_object():
    result = copy.deepcopy(results_of("sliding")[0])
    attributes, twin = vars(result), object.__new__(type(result))
    result.to_xarray()
    assert attributes["scores"] is result.scores
    twin.__dict__ = attributes
    assert content(twin) == content(result)
    result = copy.deepcopy(result)
    del result.null_scores
    assert not hasattr(result, "null_scores")


def test_masked_scores_are_missing_in_the_table():
    (result,) = results_of("sliding")
    hidden = np.arange(len(result.scores)) < 2
    changed = assigned(result, scores=np.ma.masked_where(hidden, result.scores))
    assert_array_equal(changed.to_data_frame()["score"].isna(), hidden)


def test_a_partly_cropped_result_still_prints():
    (result,) = results_of("sliding")
    names = "times", "scores", "p_values", "p_uncorrected"
    cropped = assigned(result, **{name: getattr(result, name)[:3] for name in names})
    assert f"{result.scores[:3].max():.3f}" in repr(cropped)
    assert cropped.clusters is not None
    with pytest.raises(ValueError, match="no permuted scores"):
        erp.group_statistics(
            [assigned(result, null_scores=None, scores=result.scores / 2), result]
        )
    ersp = copy.deepcopy(results_of("ersp")[0])
    ersp.ersp.crop(0.1)
    assert "no longer have the same shape" in repr(ersp)


def test_a_pickle_without_the_later_fields_gets_their_defaults():
    (result,) = results_of("rdm")
    state, old = result.__getstate__(), object.__new__(erp.RDM)
    del state["places"], state["_adjacent_pairs"]
    old.__setstate__(state)
    assert content(old) == content(result)


def test_a_map_is_the_dataset_that_xarrays_constructor_gives():
    values, labels = np.ones((2, 3)), {"channel": ["a", "b"], "time": [0.0, 0.1, 0.2]}
    variables = {"value": xr.Variable(list(labels), values)}
    coords = xr.Coordinates({k: (k, v) for k, v in labels.items()}, indexes={})
    xr.testing.assert_identical(
        dataset(variables, labels), xr.Dataset(variables, coords)
    )
    with pytest.raises(ValueError, match="conflicting sizes"):
        dataset(variables, labels | {"time": [0.0]})


def test_a_score_that_is_not_a_number_prints_and_goes_into_a_report():
    result = assigned(results_of("peaks")[0], score=np.nan)
    assert ": nan |" in repr(result)
    report = mne.Report()
    erp.add_to_report(report, result)
    assert ">nan<" in "".join(report.html)


@pytest.mark.parametrize("name", ["lmm", "microstates", "wi", "searchlight", "ersp"])
def test_a_channel_renamed_in_one_part_only_is_noticed(name):
    result = copy.deepcopy(results_of(name)[0])
    mapping = {result.info["ch_names"][0]: "new"}
    mne.rename_channels(result.info, mapping)
    with pytest.warns(RuntimeWarning, match="Parts of this result.*'new'"):
        channels = result.to_xarray()["channel"]
    assert ("new" in channels) == (name not in ("wi", "ersp"))  # as released
    for value in vars(result).values():
        for part in value.values() if isinstance(value, dict) else [value]:
            if isinstance(part, mne.Evoked | mne.time_frequency.AverageTFR):
                mne.rename_channels(part.info, mapping)
    assert "new" in result.to_xarray()["channel"]


@pytest.mark.parametrize("name", EXAMPLES)
def test_printing_hides_no_other_error(name, monkeypatch):
    def fail(self):
        raise ValueError("another cause")

    for result in results_of(name):
        monkeypatch.setattr(type(result), "_summary", fail)
        with pytest.raises(ValueError, match="another cause"):
            repr(result)


def test_channels_reordered_in_one_map_are_noticed():
    result = copy.deepcopy(results_of("itc")[0])
    result.ppc.reorder_channels(result.ppc.ch_names[::-1])
    with pytest.warns(RuntimeWarning, match="labels may be wrong"):
        result.to_xarray()


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_result_prints_with_any_one_array_cropped(name):
    result = results_of(name)[-1]
    for field in public_fields(result):
        if isinstance(old := getattr(result, field), np.ndarray) and old.ndim:
            assert repr(dataclasses.replace(result, **{field: old[..., :1]}))
