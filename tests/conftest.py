import os
import sys
import traceback
import zlib
from collections import Counter
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from hypothesis import settings

from mne_erpdecode.core.parallel import one_blas_thread

plt.switch_backend("agg")
mne.set_log_level("warning")
settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=25, database=None
)
settings.load_profile("quick")
# Hypothesis mixes in the constants of whichever modules are loaded. Its examples would
# then depend on the tests that ran before in the same worker.
providers = sys.modules.get("hypothesis.internal.conjecture.providers")
if hasattr(providers, "_get_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants

_default_rng = np.random.default_rng
_n_unseeded_calls = Counter()


def _repeatable_rng(seed=None):
    """Give a call without a seed the same numbers in every run of the tests.

    Calls are counted for each function of the tests, so that a shared fixture gets the
    same numbers whichever test asks for it first.
    """
    if seed is None:
        folder = os.path.dirname(__file__)
        codes = (frame.f_code for frame, _ in traceback.walk_stack(sys._getframe(1)))
        caller = next(
            (c.co_name for c in codes if c.co_filename.startswith(folder)), ""
        )
        _n_unseeded_calls[caller] += 1
        seed = [zlib.crc32(caller.encode()), _n_unseeded_calls[caller]]
    return _default_rng(seed)


np.random.default_rng = _repeatable_rng


def _start_random_numbers_anew():
    _n_unseeded_calls.clear()
    np.random.seed(0)  # noqa: NPY002 (scikit-learn draws from it)


pytest_fixture_setup = pytest_runtest_call = _start_random_numbers_anew


@pytest.fixture(autouse=True)
def _tidy():
    mne.set_log_level("warning")  # importing the benchmarks hides MNE's warnings
    with one_blas_thread:  # the tests themselves run in parallel
        yield
    plt.close("all")


@pytest.fixture(scope="session")
def recordings():
    if "MNE_ERPDECODE_DATA" not in os.environ:
        pytest.skip("Set MNE_ERPDECODE_DATA to the folder of the real recordings.")
    return Path(os.environ["MNE_ERPDECODE_DATA"])


@pytest.fixture
def hemifield(recordings):
    return mne.read_epochs(recordings / "hemifield-epo.fif")
