"""The front page's figure, from a simulated oddball experiment."""

import matplotlib.pyplot as plt

import mne_erpdecode as erp

epochs = erp.simulation.simulate_erp((150, 150), effect=1.5, random_state=0)
options = {"estimator": "lda", "scoring": "roc_auc", "n_repeats": 1, "random_state": 0}
options |= {"tmin": -0.15, "tmax": 0.7, "window": 0.04, "step": 0.015}
course = erp.decode_sliding(epochs, n_permutations=500, **options)
matrix = erp.decode_sliding(epochs, generalize=True, **options)
light = erp.decode_sliding(
    epochs, mode="searchlight", neighbours=4, n_permutations=100, **options
)

figure = plt.figure(figsize=(11.5, 3.1), layout="constrained")
when, across, where = figure.subfigures(1, 3, width_ratios=[4, 3.6, 4.6])
course.plot(axes=(axes := when.subplots()))
axes.get_legend().remove()
matrix.plot(axes=across.subplots())
light.plot_topomap([0.2, 0.35], axes=where.subplots(1, 2))
for part, title in (when, "When?"), (across, "With the same code?"), (where, "Where?"):
    part.suptitle(title, fontweight="bold")
