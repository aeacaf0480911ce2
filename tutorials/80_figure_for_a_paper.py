"""
A figure for a paper
====================

Every plot draws into your axes, in your style.
"""

# %%
# Four results of one subject.

import matplotlib.pyplot as plt

import mne_erpdecode as erp

epochs = erp.simulation.simulate_erp((100, 100), effect=1.5, random_state=0)
options = {"estimator": "lda", "scoring": "roc_auc", "window": 0.04, "step": 0.02}
options |= {"n_repeats": 1, "tmin": -0.1, "random_state": 0}
course = erp.decode_sliding(epochs, n_permutations=500, **options)
matrix = erp.decode_sliding(epochs, generalize=True, **options)
term = erp.regress(epochs, "condition", n_permutations=200, random_state=0)["condition"]

# %%
# The text for the methods section comes with them.

print(course.methods_text())

# %%
# Lay out the panels, and save the figure as vectors.

from pathlib import Path
from tempfile import mkdtemp

with plt.rc_context({"font.size": 8, "svg.fonttype": "none"}):
    figure = plt.figure(figsize=(7.1, 5.5), layout="constrained")
    a, b, c, d = figure.subfigures(2, 2).flat
    course.plot(axes=a.subplots())
    matrix.plot(axes=b.subplots())
    term.plot(axes=c.subplots())
    term.plot_topomap([0.2, 0.35], axes=d.subplots(1, 2))
    for letter, panel in zip("ABCD", (a, b, c, d)):
        panel.suptitle(letter, x=0.02, fontweight="bold")
    figure.savefig(Path(mkdtemp()) / "figure.svg")
