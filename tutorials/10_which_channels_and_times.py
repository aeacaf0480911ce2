"""
Do my conditions differ, and where?
===================================

Wavelet-Information decoding searches all channels, times and time scales at once,
and gives one score with one p-value.
"""

# %%
# In this simulated oddball experiment, targets have a frontal negativity at 0.2 s
# and a parietal positivity at 0.35 s. Your own :class:`mne.Epochs` work the same way.

# sphinx_gallery_thumbnail_number = 2
import mne_erpdecode as erp

epochs = erp.simulation.simulate_erp(effect=1.5, random_state=0)
result = erp.decode_wi(
    epochs,
    conditions=["standard", "target"],
    tmin=0,
    n_permutations=200,
    random_state=0,
)
result

# %%
# Each trial was classified by a model that never saw it. The p-value compares that
# accuracy with the same analysis on shuffled labels.

result.plot_performance()

# %%
# The selection rate shows which coefficients the classifier relied on. It is an
# ordinary Evoked, ``result.selection_rate``. Unless you give times, the maps are at
# its peaks.

result.plot_topomap()

# %%
# At one channel, the rows are time scales.

result.plot("Pz")

# %%
# Each dot is one wavelet coefficient, and the red ones carry enough information to be
# selected. ``result.coefficients`` has the same as a table.

result.plot_information()

# %%
# Neighbouring channels share their noise. Whitening them first, inside each fold,
# often helps; the maps stay on the sensors. Choose such options before you look at
# the scores, or on other data.

erp.decode_wi(epochs, tmin=0, spatial_filter="whiten", cv=5, random_state=0).score
