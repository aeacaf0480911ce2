"""
Do rhythms tell the trials apart? Is their phase consistent?
============================================================

Power that is not locked in phase leaves no trace in the average, or in a decoder of
amplitudes.
"""

# %%
# From 0.5 s on, one class has more alpha at the back of the head, at a random phase.

import mne
import numpy as np

import mne_erpdecode as erp

rng = np.random.default_rng(0)
montage = mne.channels.make_standard_montage("biosemi32")
info = mne.create_info(montage.ch_names, 128, "eeg").set_montage(montage)
times, y = np.arange(-96, 256) / 128, rng.permutation(np.arange(100) % 2)
places = np.array([channel["loc"][:3] for channel in info["chs"]])
back = np.exp(-((places - places[info["ch_names"].index("Oz")]) ** 2).sum(1) / 0.06**2)

alpha = np.sin(2 * np.pi * (10 * times + rng.uniform(size=(100, 1))))
alpha *= 0.3 + 0.5 * y[:, None] * (times > 0.5)
theta = 0.4 * np.sin(2 * np.pi * 6 * times) * np.exp(-(((times - 0.2) / 0.15) ** 2))
data = (
    rng.standard_normal((100, 32, len(times)))
    + back[:, None] * (alpha + theta)[:, None]
)
events = np.c_[np.arange(100) * 400, 0 * y, y + 1]
epochs = mne.EpochsArray(5e-6 * data, info, events, times[0], {"open": 1, "closed": 2})

# %%
# Decode each band's power. The p-values are corrected over bands and windows.

result = erp.decode_power(
    epochs,
    bands={"alpha": (8, 13), "beta": (15, 30)},
    window=0.6,
    step=0.15,
    tmin=-0.4,
    tmax=1.6,
    n_permutations=200,
    random_state=0,
)
result.plot()

# %%
# Windows and filters smear an effect by up to so many seconds each way.

result.smear

# %%

result.plot_topomap([0.0, 1.0], band="alpha")

# %%
# All trials also share a theta burst at 0.2 s, with one phase. The alpha has none.

phase = erp.itc_significance(epochs, np.arange(4, 21), n_cycles=3, random_state=0)
phase.plot("Oz")
