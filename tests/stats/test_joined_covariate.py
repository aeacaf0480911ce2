import numpy as np
import pandas as pd
import pytest
from group_subjects import evokeds
from numpy.testing import assert_allclose
from scipy.stats import pearsonr

import mne_erpdecode as erp


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_a_covariate_in_another_order_is_matched_by_subject(kind):
    rng, names = np.random.default_rng(0), list("stuvwxyz")
    values, ages = rng.normal(0, 1e-6, (8, 8, 3)), rng.uniform(20, 60, 8)
    shuffled = kind({names[i]: ages[i] for i in rng.permutation(8)})
    result = erp.correlate_group(
        dict(zip(names, evokeds(values))), shuffled, method="pearson", correction=None
    )
    assert_allclose(result.statistic, pearsonr(values, ages[:, None, None]).statistic)
