"""
Do load and group interact? A 2 x 3 design
==========================================

Patients and controls each do a task at three loads.
"""

# %%
# The oddball effect grows with load in the controls only. Each cell is a difference
# wave; a decoding result or an ERSP would do as well.

import mne
import pandas as pd

import mne_erpdecode as erp

loads, rows = ["low", "medium", "high"], []
for subject in range(20):
    group = "control" if subject < 10 else "patient"
    for level, load in enumerate(loads):
        effect = 1 + level * (group == "control")
        epochs = erp.simulation.simulate_erp(
            (30, 30), effect=effect, random_state=3 * subject + level
        )
        wave = mne.combine_evoked(epochs.average(by_event_type=True), [-1, 1])
        rows.append({"subject": subject, "group": group, "load": load, "result": wave})
cells = pd.DataFrame(rows).astype({"load": pd.CategoricalDtype(loads, ordered=True)})

# %%
# Every term is tested at every channel and time, and corrected by clusters.

terms = erp.anova_group(
    cells, within="load", between="group", tmin=0, n_permutations=500, random_state=0
)
terms.plot()

# %%

interaction = terms["group:load"]
interaction.plot_topomap([0.2, 0.35, 0.6])

# %%
# Look at the cells in a region that was chosen beforehand.

interaction.plot_interaction(picks=["Pz"], tmin=0.3, tmax=0.4)

# %%
# Which loads differ, in which group?

interaction.pairwise("load")
