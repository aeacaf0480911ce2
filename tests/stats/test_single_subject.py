from helpers import ANALYSES, make_epochs
from numpy.testing import assert_allclose


def test_the_max_correction_counts_each_permutations_best_score():
    result = ANALYSES["sliding"](
        make_epochs(effect=0.2), estimator="lda", n_permutations=99, correction="max"
    )
    best = result.null_scores.max(axis=1)
    expected = [(1 + (best >= score - 1e-9).sum()) / 100 for score in result.scores]
    assert len(set(expected)) > 2
    assert_allclose(result.p_corrected, expected)
