"""
Can I detect a rare error, and how large was each response?
===========================================================

Errors are rare, so a classifier must learn them from a few dozen trials.
"""

# %%
# We simulate 400 correct trials and 60 errors whose amplitude varies. Accuracy would
# reward always answering "correct", so the default score is Peirce's: hits minus
# false alarms.

import numpy as np

import mne_erpdecode as erp

epochs = erp.simulation.simulate_lmm((400, 60), noise_sd=10, random_state=0)
result = erp.decode_lmm(epochs, conditions=["correct", "error"], random_state=0)
result

# %%
# The mixed model estimates each trial's amplitude, and from it the trial's response.

result.plot("Fz")
errors = result.y_true == "error"
r = np.corrcoef(result.amplitudes[errors], epochs.metadata["amplitude"][errors])[0, 1]
print(f"Estimated and true amplitudes correlate at {r:.2f}.")

# %%
# The adjusted trials are Epochs, in volts.

result.estimator.reconstruct(epochs)

# %%
# The model keeps only the slow wavelet coefficients. The scaling coefficients hold an
# average's general waveform, and the wavelet coefficients its details.

result.estimator.plot_averages(epochs, channel="Fz")

# %%
# These are the spatial filters behind the features.

result.estimator.features_.plot()

# %%
# Does the model fit? Its random amplitude should make a coefficient vary more where the
# mean is large, and a test tells whether it is needed at all.

result.estimator.plot_variability(epochs)
result.estimator.random_effect_test(epochs, random_state=0)

# %%
# The paper's protocol compares classifiers as the training set grows. We add
# :class:`~mne_erpdecode.KroneckerLDA`, which is the better choice on real recordings.

curve = erp.learning_curve(
    epochs,
    sizes=[(10, 100), (20, 200), (30, 300)],
    n_draws=10,
    estimators={"KroneckerLDA": erp.KroneckerLDA()},
    random_state=0,
)
curve.plot()

# %%
# Its pattern is a denoised difference wave.

erp.decode(epochs, estimator=erp.KroneckerLDA(), random_state=0).plot_topomap(
    [0, 0.15, 0.28]
)
