import numpy as np
from helpers import ANALYSES, make_epochs
from numpy.testing import assert_allclose

import mne_erpdecode as erp


def test_a_pattern_of_reversed_classes_enters_a_group_with_the_others_sign():
    def group(orders):
        results = [
            ANALYSES["sliding"](
                make_epochs(seed=seed), estimator="lda", conditions=list(order)
            )
            for seed, order in enumerate(orders)
        ]
        return erp.group_statistics(results, measure="patterns", correction=None)

    mixed, alike = group(["ab", "ba", "ab", "ba", "ab"]), group(["ab"] * 5)
    # Class b has a positive wave on the first channel.
    peak = np.abs(mixed.axes["time"] - 0.15).argmin()
    assert (mixed.values[:, 0, peak] > 0).all()
    assert_allclose(mixed.values[:, 0, peak], alike.values[:, 0, peak], rtol=0.1)
