"""
How late is the response in each trial?
=======================================

The P3 comes later in some trials than in others, which flattens its average.
"""

# %%
# The recording is EEGLAB's tutorial if ``MNE_ERPDECODE_DATA`` names its folder.
# Otherwise a simulated response is delayed by half of a made-up reaction time.

import os

import mne
import numpy as np
import pandas as pd

import mne_erpdecode as erp

if folder := os.environ.get("MNE_ERPDECODE_DATA"):
    raw = mne.io.read_raw(f"{folder}/eeglab_continuous_raw.fif", preload=True)
    raw.pick("eeg").filter(0.5, 10)
    events, codes = mne.events_from_annotations(raw)
    answered = events[1:, 2] == codes["press"]
    rt = np.diff(events[:, 0])[answered] / raw.info["sfreq"]
    epochs = mne.Epochs(raw, events[:-1][answered], tmin=-0.3, tmax=1, preload=True)
else:
    epochs = erp.simulation.simulate_erp((10, 80), effect=5, random_state=0)["target"]
    rt = np.random.default_rng(0).normal(0.45, 0.07, len(epochs))
    for trial, late in zip(epochs.get_data(copy=False), (rt - 0.45) / 2):
        trial[:] = np.roll(trial, round(late * epochs.info["sfreq"]), axis=1)
epochs.metadata = pd.DataFrame({"rt": rt})

# %%
# Check the reliability first: aligning noise would make a wave too.

p3 = erp.estimate_latencies(epochs, tmin=0.25, tmax=0.65, random_state=0)
p3

# %%
# Sorting by reaction time, which the estimate never saw, is the honest picture. Part of
# the link is the button press itself; see :doc:`/validation/single_trials`.

p3.plot(sort_by="rt")

# %%
# The estimates join the table of mean amplitudes.

window = {"tmin": 0.3, "tmax": 0.5, "picks": ["Pz"]}
table = erp.measure_components(epochs, {"mean": window, "P3": p3})
table[["rt", "mean", "P3_latency", "P3_amplitude"]].corr("spearman").round(2)

# %%
# Latencies keep the size of their effects, so their means can be compared. We split
# the trials at the median reaction time. The first error includes that of the template;
# the second is the one for comparing the two means.

speed = np.where(rt > np.median(rt), "slow", "fast")
means = erp.measure_components(epochs, {"P3": p3}, per="condition", y=speed)
means[["condition", "P3_latency", "P3_latency_sme", "P3_latency_relative_sme"]].round(3)
