import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

from mne_erpdecode import correct_p_values
from mne_erpdecode.stats.corrections import Corrector

PEERS = {
    "bonferroni": "bonferroni",
    "holm": "holm",
    "fdr": "fdr_bh",
    "fdr_by": "fdr_by",
    "fdr_bky": "fdr_tsbky",
}


@pytest.mark.parametrize("method", PEERS)
@given(st.lists(st.floats(0, 1).map(lambda p: p**4), min_size=1, max_size=30))
def test_corrections_equal_statsmodels(method, p):
    assert_allclose(
        correct_p_values(p, method),
        multipletests(p, method=PEERS[method])[1],
        atol=1e-12,
    )


def test_bky_keeps_a_first_stage_that_rejects_everything():
    assert (correct_p_values([0.01, 0.02, 0.04], "fdr_bky") <= 0.05).all()


def test_shape_untested_points_and_mistakes():
    assert_allclose(
        correct_p_values([[0.01, np.nan], [0.2, 0.6]], "bonferroni"),
        [[0.03, np.nan], [0.6, 1]],
    )
    with pytest.raises(ValueError, match="group_statistics"):
        correct_p_values([0.1], "cluster")
    with pytest.raises(ValueError, match="between 0 and 1"):
        correct_p_values([5])


@pytest.mark.parametrize("correction", [None, "fdr", "max", "cluster", "tfce"])
def test_a_score_that_is_not_a_number_is_not_significant(correction):
    scores = np.random.default_rng(0).normal(size=(100, 6))
    scores[0, 2] = np.nan
    corrector = Corrector(correction=correction, alpha=0.05)
    p, corrected = corrector.correct_scores(scores, None, two_sided=False)
    assert p[2] == corrected[2] == 1
