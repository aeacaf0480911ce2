"""
Does it hold across subjects?
=============================

Analyse every subject alike, and pass the list of results.
"""

# %%
# Each subject's permutations serve as their own chance level.

import numpy as np

import mne_erpdecode as erp

results = [
    erp.decode_sliding(
        erp.simulation.simulate_erp(effect=1.5, random_state=subject),
        estimator="lda",
        window=0.05,
        step=0.025,
        n_repeats=1,
        n_permutations=200,
        random_state=subject,
    )
    for subject in range(10)
]
erp.group_statistics(results, random_state=0).plot()

# %%
# That t-test shows that some subjects have the effect. Prevalence inference gives a
# lower bound on their share in the population.

group = erp.group_statistics(results, test="prevalence", random_state=0)
best = np.nanargmax(group.prevalence)
print(f"At {group.times[best]:.2f} s, at least {group.prevalence[best]:.0%} have it.")

# %%
# Which channels stand out? Clusters now also spread over neighbouring sensors.

weights = erp.group_statistics(results, measure="weights", random_state=0)
weights.plot()
weights.plot_topomap([0.1, 0.2, 0.35], threshold=True)

# %%
# Every result has a tidy table.

group.to_data_frame().query("significant").head()
