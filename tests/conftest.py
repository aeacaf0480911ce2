import os
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import mne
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
