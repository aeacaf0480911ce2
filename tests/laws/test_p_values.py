"""The laws for correct_p_values."""

import numpy as np
import pytest
from laws.comparing import hearing, same
from laws.register import covers, parameters
from numpy.testing import assert_allclose, assert_array_equal

from mne_erpdecode import correct_p_values

METHODS = ["bonferroni", "holm", "fdr", "fdr_by", "fdr_bky", None]
P = np.array([0.03, 0.001, 0.2, 0.004, 0.03, 0.9, 0.012, 0.5])
every_method = pytest.mark.parametrize("method", METHODS)


@covers("order", "correct_p_values")
@every_method
def test_p_values_in_another_order_and_shape(method):
    order = np.random.default_rng(0).permutation(8).reshape(2, 4)
    expected = correct_p_values(P, method)[order]
    assert_allclose(correct_p_values(P[order], method), expected)


@covers("counts", "correct_p_values")
def test_every_argument_counts():
    other = {"p": P / 2, "method": "holm", "alpha": 0.2}
    assert set(other) == set(parameters("correct_p_values"))
    usual = {"p": P, "method": "fdr_bky"}  # Only this method depends on alpha.
    for argument, value in other.items():
        changed = correct_p_values(**usual | {argument: value})
        assert not same(correct_p_values(**usual), changed), argument
    assert len({tuple(correct_p_values(P, m)) for m in METHODS}) == len(METHODS)


@covers("missing", "correct_p_values")
@every_method
def test_a_test_that_was_not_made_is_not_counted(method):
    found = correct_p_values(np.insert(P, [0, 3, 3], np.nan), method)
    assert_array_equal(found, np.insert(correct_p_values(P, method), [0, 3, 3], np.nan))


@covers("chance found", "correct_p_values")
@pytest.mark.parametrize("method", METHODS[:-1])
def test_noise_is_seldom_significant_and_a_tiny_p_value_always(method):
    families = np.random.default_rng(0).uniform(size=(500, 20))
    n_errors = sum((correct_p_values(p, method) <= 0.05).any() for p in families)
    assert n_errors <= 40  # 25 are expected, and twice the rate gives 50.
    assert correct_p_values([1e-9, *families[0]], method)[0] < 1e-6


@covers("quiet", "correct_p_values")
@every_method
def test_an_ordinary_call_is_quiet(method, capsys):
    heard = hearing(correct_p_values, [*P, 0, 1, np.nan], method)
    assert (heard.refusal, heard.said(), *capsys.readouterr()) == (None, "", "", "")
