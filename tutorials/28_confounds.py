"""
Is it really the condition?
===========================

Responses are slower in one condition, and slow trials differ from fast ones anyway.
"""

# %%
# The classes differ at 0.2 and 0.35 s. Reaction time alone acts from 0.55 s on.

import numpy as np

import mne_erpdecode as erp

epochs = erp.simulation.simulate_erp((150, 150), effect=1.5, random_state=0)
second = epochs.events[:, 2] == epochs.events[:, 2].max()
rt = 0.5 + 0.1 * second + np.random.default_rng(0).normal(0, 0.08, len(epochs))
epochs.metadata = epochs.metadata.assign(rt=rt)
late = np.exp(-(((epochs.times - 0.65) / 0.07) ** 2))
epochs.get_data(copy=False)[:, :6] += 6e-5 * (rt - 0.55)[:, None, None] * late

# %%
# Decoding finds both. With the confound, only the condition's own effect remains.

import matplotlib.pyplot as plt

options = {"window": 0.04, "step": 0.02, "n_repeats": 1, "n_permutations": 200}
options |= {"estimator": "lda", "scoring": "roc_auc", "random_state": 0}
figure, panels = plt.subplots(
    1, 2, figsize=(10, 3.5), sharey=True, layout="constrained"
)
for axes, confounds in zip(panels, (None, "rt")):
    erp.decode_sliding(epochs, confounds=confounds, **options).plot(axes=axes)
    axes.set_title(f"confounds={confounds!r}")

# %%
# A regression gives each predictor its own map, beyond the other.

terms = erp.regress(epochs, "condition + rt", n_permutations=200, random_state=0)
terms.plot()

# %%

terms["rt"].clusters.head(2)
